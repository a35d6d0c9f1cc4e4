"""Check the state that a scenario starts from, and warn of all that a start in mid-life leaves unsaid."""

from collections.abc import Iterator
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import error, listing, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import memory_length, target_key
from indenture.dsl.state_settings import AWAITED
from indenture.dsl.vocabulary import POOL_DEFAULTED
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.carried_figures import Carried, carried_figures, hurdle_rates
from indenture.scenario.emptied_accounts import always_emptied
from indenture.scenario.note_terms import review_note_terms
from indenture.scenario.scenario_values import counts_time
from indenture.scenario.values import ZERO

_WHY_NOT = {
    "deferred_interest": "it is not `deferrable`",
    "written_down": "no clause writes notes down",
    "arrears_interest": "its arrears earn no simple interest",
}
_PART_OF = {"deferred_interest": ("balance",), "arrears_interest": ("interest_unpaid", "unpaid")}
_NIL_UNLESS_STATED = ("deferred_interest", "written_down", "interest_unpaid", "unpaid", "arrears_interest")
_STATE_ON = "`run --state-on DATE` prints a whole state"


def review_start(assumptions: Assumptions, extra: list[n.Expr], *, modelled: bool) -> None:
    review_note_terms(assumptions)
    _review_stated_figures(assumptions)
    _review_lengths(assumptions)
    if assumptions.constant("pool.sold"):
        _review_sold_pool(assumptions, modelled=modelled)
    if not assumptions.mid_life:
        return
    _warn_of_unstated(assumptions, extra, modelled=modelled)
    _warn_of_restarted_clock(assumptions, modelled=modelled)
    if modelled and (assumed := list(_assumed_of_the_pool(assumptions, extra))):
        message = f"the run assumes that {'; that '.join(assumed)}"
        assumptions.warn(warning("assumed-pool", message, assumptions.place("start"), _STATE_ON))


def _review_stated_figures(assumptions: Assumptions) -> None:
    contract = assumptions.contract
    carried = {figure.key for figure in carried_figures(contract)}
    owners: list[n.Named] = [*contract.all(n.Note), *contract.all(n.Fee)]
    for owner in owners:
        for figure, reason in _WHY_NOT.items():
            key = f"{owner.key}.{figure}"
            amount = assumptions.constant(key, ZERO)
            if amount and key not in carried:
                raise error(f"`{owner.name.text}` can have no `{figure}`: {reason}", assumptions.place(key))
            for whole in _PART_OF.get(figure, ()):
                unstated = Decimal("Infinity") if whole == "balance" else ZERO
                whole_key = f"{owner.key}.{whole}"
                if whole_key in carried and amount > assumptions.constant(whole_key, unstated):
                    part = "deferred interest" if figure == "deferred_interest" else "interest on arrears"
                    message = f"`{owner.name.text}.{whole}` includes {part}, so cannot be less"
                    raise error(message, assumptions.place(key))


def _review_lengths(assumptions: Assumptions) -> None:
    contract = assumptions.contract
    for call in contract.memories():
        key = target_key(call)
        if assumptions.is_list(key) and len(assumptions.entries(key)) != memory_length(call):
            message = f"`{format_expr(call)}` remembers {memory_length(call)} earlier values"
            raise error(message, assumptions.settings[key].segments[0].value.span)
    for note in contract.all(n.Note):
        key = f"{note.key}.irr_balance"
        hurdles = len(hurdle_rates(contract, note))
        if assumptions.is_list(key) and len(assumptions.entries(key)) != hurdles:
            message = (
                f"`{note.name.text}.irr_balance` needs one entry for each of the note's {hurdles} hurdles"
            )
            raise error(message, assumptions.place(key))


def _review_sold_pool(assumptions: Assumptions, *, modelled: bool) -> None:
    """A sale takes all that the pool holds, so a state that has both contradicts itself."""
    place = assumptions.place("pool.sold")
    if not any(isinstance(node, n.Sell) for node in assumptions.contract.nodes):
        raise error("`pool.sold` cannot be true, since no clause of the deal sells the pool", place)
    still_held = [key for key in AWAITED if any(assumptions.entries(key))]
    if modelled and assumptions.defaulted_holdings:
        still_held.append("pool.pending_recoveries")
    if assumptions.starting_par:
        still_held.insert(0, "pool.par")
    if still_held:
        hint = f"state {listing(still_held, 'and')} as zero, or remove `pool.sold`"
        raise error("a pool that has been sold holds nothing", place, hint)


def _warn_of_unstated(assumptions: Assumptions, extra: list[n.Expr], *, modelled: bool) -> None:
    contract = assumptions.contract
    reads_par = not assumptions.collections or assumptions.supplies("pool.par")
    missing = [] if assumptions.has("pool.par") or not reads_par else ["pool.par"]
    if _may_await_recoveries(assumptions, modelled=modelled) and not assumptions.has(
        "pool.pending_recoveries"
    ):
        missing.append("pool.pending_recoveries")
    missing += [
        carried.name
        for carried in carried_figures(contract)
        if not assumptions.has(carried.key) and _must_be_stated(contract, carried)
    ]
    missing += [
        format_expr(call)
        for call in contract.memories(extra)
        if memory_length(call) and not assumptions.has(target_key(call))
    ]
    start = assumptions.periods[0].start
    if missing:
        message = f"the run starts on {start}, but does not state {listing(missing, 'and')}"
        hint = "each starts as it would at closing, and nothing is in arrears; state it in the scenario"
        assumptions.warn(warning("unstated-balance", message, assumptions.place("start"), hint))
    for note in contract.all(n.Note):
        key = f"{note.key}.irr_balance"
        if len(hurdle_rates(contract, note)) > 1 and assumptions.has(key) and not assumptions.is_list(key):
            message = f"`{note.name.text}` has several hurdles, and the run takes this balance for each"
            hint = "give a list, in the order of the clauses"
            assumptions.warn(warning("unstated-balance", message, assumptions.place(key), hint))


def _may_await_recoveries(assumptions: Assumptions, *, modelled: bool) -> bool:
    if not modelled:
        return assumptions.supplies("pool.pending_recoveries")
    return bool(assumptions.months("recovery_lag")) or any(loan.defaulted for loan in assumptions.loans)


def _must_be_stated(contract: Contract, carried: Carried) -> bool:
    owner = carried.owner
    if carried.figure in _NIL_UNLESS_STATED:
        # A statement of balances lists arrears only when there are some.
        return False
    if isinstance(owner, n.Note) and carried.figure == "balance":
        return not owner.residual or contract.is_issued(owner) or _is_repaid_by_a_clause(contract, owner)
    if isinstance(owner, n.Account):
        return not always_emptied(contract, owner)
    return True


def _is_repaid_by_a_clause(contract: Contract, note: n.Note) -> bool:
    payees = (payee for node in contract.nodes if isinstance(node, n.Pay) for payee in contract.payees(node))
    return any(payee.party.key == note.key and payee.debt == "principal" for payee in payees)


def _warn_of_restarted_clock(assumptions: Assumptions, *, modelled: bool) -> None:
    if assumptions.has("clock.start"):
        return
    restarted = [
        format_expr(setting.target)
        for key, setting in assumptions.settings.items()
        if assumptions.rule(key).by_date
        and counts_time(setting)
        and not assumptions.supplies(key)
        and (key in assumptions.contract.names or (modelled and assumptions.has(key)))
    ]
    if modelled and assumptions.default_curve:
        restarted.append(assumptions.default_curve)
    if restarted:
        start = assumptions.periods[0].start
        message = f"lists and `for` start again from {start}, in {listing(restarted, 'and')}"
        closing = assumptions.contract.terms.closing
        hint = (
            f"set `clock.start = {closing}` to count from closing, or `clock.start = {start}` to confirm this"
        )
        assumptions.warn(warning("restarted-clock", message, assumptions.place("start"), hint))


def _assumed_of_the_pool(assumptions: Assumptions, extra: list[n.Expr]) -> Iterator[str]:
    if assumptions.constant("pool.sold"):
        return
    rows = sum(not loan.defaulted for loan in assumptions.portfolio.loans)
    if rows > 1 and assumptions.par_scale != 1 and not assumptions.has("pool.loan_par"):
        yield "the loans that have not matured have all run off alike (`pool.loan_par`)"
    if assumptions.buys and not assumptions.has("pool.purchased_par"):
        yield "none of the pool was bought by `reinvest` (`pool.purchased_par`)"
    if any(assumptions.entries("pool.pending_recoveries")):
        if not assumptions.is_list("pool.pending_recoveries") and assumptions.first_recovery:
            yield "`pool.pending_recoveries` arrive in equal parts over `recovery_lag`"
        read = assumptions.contract.pool_figures(extra).keys()
        if not assumptions.has("pool.defaulted_par") and (
            read & POOL_DEFAULTED or assumptions.has("defaulted_price")
        ):
            yield "defaulted loans are worth the recoveries that are pending (`pool.defaulted_par`)"
        if assumptions.constant("advances") and not assumptions.has("pool.advanced_interest"):
            yield "no interest is advanced on earlier defaults (`pool.advanced_interest`)"
    if assumptions.default_curve and assumptions.earlier_periods and not assumptions.has("clock.par"):
        yield f"`{assumptions.default_curve}` is a share of the par at `start` (`clock.par`)"
    if assumptions.migrates and not (
        assumptions.has("pool.loan_state") or assumptions.has("migration.column")
    ):
        yield "each loan is in the state that the collateral gives it (`pool.loan_state`)"
    if assumptions.migrates and assumptions.earlier_purchases and not assumptions.has("pool.purchased_state"):
        yield "no purchase has migrated (`pool.purchased_state`)"
