"""The state that a run starts from: as at closing, unless the scenario states it."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

from indenture.collateral.reference.pool import Pool
from indenture.dsl import nodes as n
from indenture.dsl.settings import memory_length, target_key
from indenture.runtime.reference.state import HeldLoans, State
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.carried_figures import hurdle_rates
from indenture.scenario.values import ZERO, to_cents


def starting_state(
    assumptions: Assumptions,
    pool: Pool,
    memories: Sequence[n.Call],
    path: Mapping[str, Sequence[Decimal]],
    held: HeldLoans | None = None,
) -> State:
    contract = assumptions.contract
    state = State(contract, assumptions, 0, assumptions.periods[0].opening_instant, path=path, held=held)
    for owner in contract.names.values():
        _fill_owner(state, owner)

    for figure, value in pool.at_start().items():
        state.cells["pool", figure] = value
    state.cells["pool", "opening_par"] = state.cells["pool", "par"]
    state.cells["pool", "sold"] = Decimal(assumptions.constant("pool.sold", False))

    for call in memories:
        key = target_key(call)
        if assumptions.has(key):
            stated = assumptions.entries(key)
            state.memory[call] = stated if assumptions.is_list(key) else stated * memory_length(call)
    unstated = {call: state.remember_closing(call) or [ZERO] * memory_length(call) for call in memories}
    state.memory = unstated | state.memory
    return state


def _fill_owner(state: State, owner: n.Named) -> None:
    assumptions = state.assumptions
    cells = state.cells
    key = owner.key

    def stated(figure: str, default: Decimal = ZERO) -> Decimal:
        return to_cents(assumptions.constant(f"{key}.{figure}", default), state.contract.terms.rounding)

    if isinstance(owner, n.Note):
        deferred = stated("deferred_interest")
        written_down = stated("written_down")
        balance = stated("balance", assumptions.size(owner) + deferred - written_down)
        cells[key, "deferred_interest"] = deferred
        cells[key, "written_down"] = written_down
        cells[key, "principal"] = max(ZERO, balance - deferred)
        cells[key, "unpaid"] = stated("interest_unpaid")
        cells[key, "arrears_interest"] = stated("arrears_interest")
        for position, rate in enumerate(hurdle_rates(state.contract, owner)):
            cells[(key, rate), "hurdle"] = _hurdle_balance(assumptions, owner, position)
    elif isinstance(owner, n.Fee):
        cells[key, "unpaid"] = stated("unpaid")
        cells[key, "arrears_interest"] = stated("arrears_interest")
    elif isinstance(owner, n.Account | n.Ledger):
        cells[key, "balance"] = stated("balance", assumptions.read(owner.opening) if owner.opening else ZERO)
    elif isinstance(owner, n.Event):
        cells[key, "occurred"] = Decimal(assumptions.constant(f"{key}.occurred", False))


def _hurdle_balance(assumptions: Assumptions, note: n.Note, position: int) -> Decimal:
    key = f"{note.key}.irr_balance"
    if not assumptions.has(key):
        return assumptions.size(note)
    return Decimal(assumptions.entries(key)[position if assumptions.is_list(key) else 0])
