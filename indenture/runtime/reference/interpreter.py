"""Run a deal date by date."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from indenture.collateral.reference.pool import Pool
from indenture.dsl import nodes as n
from indenture.dsl.dependencies import Accruing
from indenture.dsl.settings import memory_length, single, target_key
from indenture.dsl.vocabulary import POOL_CASH, POOL_HOLDINGS, SCENARIO_SETTINGS
from indenture.runtime import trace
from indenture.runtime.reference.clauses import Payer, dry_run
from indenture.runtime.reference.state import Cells, State
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.schedule import Period
from indenture.scenario.values import ZERO, to_cents

_CARRIED = frozenset(
    {
        "principal",
        "deferred_interest",
        "written_down",
        "unpaid",
        "arrears_interest",
        "balance",
        "occurred",
        "sold",
    }
)


class Interpreter:
    """Call this inside `localcontext(PRECISION)`."""

    def __init__(
        self,
        assumptions: Assumptions,
        pool: Pool,
        extra: Iterable[n.Expr] = (),
        path: Mapping[str, Sequence[Decimal]] | None = None,
    ) -> None:
        """`extra` holds any expressions beyond the deal's own that will be read from its states."""
        self.a, self.contract, self.pool = assumptions, assumptions.contract, pool
        self.memories = self.contract.memories(extra)
        self.events: list[trace.Event] = []
        self.state = self._closing(path or {})

    def round(self, amount: Decimal) -> Decimal:
        return to_cents(amount, self.contract.terms.rounding)

    def dates(self, given: Mapping[int, Mapping[str, Decimal]] | None = None) -> Iterator[State]:
        """The state at the end of each date. `given` replaces the pool's figures on some of them."""
        for position in range(len(self.a.periods)):
            self.state = self._date(position, (given or {}).get(position, {}))
            yield self.state

    def _closing(self, path: Mapping[str, Sequence[Decimal]]) -> State:
        a, first = self.a, self.a.periods[0]
        instant = Period(
            first.number - 1, first.start, first.start, first.scheduled_start, first.scheduled_start, ZERO
        )
        state = State(self.contract, a, 0, instant, path=path)
        cells = state.cells

        def stated(item: n.Named, figure: str, default: Any = ZERO) -> Decimal:
            return self.round(a.constant(f"{item.key}.{figure}", default))

        for item in self.contract.names.values():
            key = item.key
            if isinstance(item, n.Note):
                cells[key, "deferred_interest"] = deferred = stated(item, "deferred_interest")
                cells[key, "written_down"] = written = stated(item, "written_down")
                cells[key, "principal"] = max(
                    ZERO, stated(item, "balance", a.size(item) + deferred - written) - deferred
                )
                cells[key, "unpaid"] = stated(item, "interest_unpaid")
            elif isinstance(item, n.Fee):
                cells[key, "unpaid"] = stated(item, "unpaid")
            elif isinstance(item, n.Account | n.Ledger):
                cells[key, "balance"] = stated(
                    item, "balance", a.read(item.opening) if item.opening else ZERO
                )
            elif isinstance(item, n.Event):
                # A line such as `defaults = ...` gives the setting, even if an event has that name.
                cells[key, "occurred"] = Decimal(key not in SCENARIO_SETTINGS and a.constant(key, False))
        for note, rate in self.contract.hurdles:
            cells[(note.key, rate), "hurdle"] = a.constant(f"{note.key}.irr_balance", a.size(note))
        cells.update({("pool", figure): value for figure, value in self.pool.at_start().items()})
        cells["pool", "opening_par"] = cells["pool", "par"]

        for call in self.memories:
            if setting := a.settings.get(target_key(call)):
                value = single(setting)
                items = value.items if isinstance(value, n.List) else [value] * memory_length(call)
                state.memory[call] = [a.read(item) for item in items]
        blank = {call: state.remember_closing(call) or [ZERO] * memory_length(call) for call in self.memories}
        state.memory = blank | state.memory
        return state

    def _date(self, position: int, given: Mapping[str, Decimal]) -> State:
        last, period = self.state, self.a.periods[position]
        cells: Cells = defaultdict(
            Decimal, {key: value for key, value in last.cells.items() if key[1] in _CARRIED}
        )
        memory = {call: last.carried(call) for call in self.memories} if position else last.memory
        state = replace(
            last, position=position, period=period, cells=cells, memory=memory, opening=None, dry_run=dry_run
        )
        for note, rate in self.contract.hurdles:
            owed = last.cells[(note.key, rate), "hurdle"] - last.figure(note, "paid")
            cells[(note.key, rate), "hurdle"] = owed * (1 + self.a.read(rate)) ** (
                Decimal((period.end - period.start).days) / 365
            )

        self._collect(state, last, given)
        for note in self.contract.all(n.Note):
            cells[note.key, "opening_balance"] = state.figure(note, "balance")
        for item in self.contract.accruals:
            self._accrue(item, state, last)
        state.opening = state.fork()
        for waterfall in self.contract.all(n.Waterfall):
            payer = Payer(state, waterfall.account.key, self.events)
            if replace(payer, clauses=(waterfall.span,)).holds(waterfall.condition):
                for clause in waterfall.clauses:
                    payer.run(clause)
        self._defer(state)
        if cells["pool", "purchases"] and not cells["pool", "sold"]:
            self.pool.buy(cells["pool", "purchases"], position)
        return state

    def _collect(self, state: State, last: State, given: Mapping[str, Decimal]) -> None:
        cells = state.cells
        figures = defaultdict(Decimal, {} if cells["pool", "sold"] else self.pool.perform(state.position))
        figures["interest"] = max(ZERO, figures["interest"])
        figures["opening_par"] = last.cells["pool", "par"]
        recoverable = (
            figures["recoveries"] + figures["pending_recoveries"] - last.cells["pool", "pending_recoveries"]
        )
        figures["losses"] = figures["defaults"] - recoverable
        if "principal" in given:
            figures["scheduled_principal"], figures["prepayments"] = given["principal"], ZERO
        figures.update({figure: value for figure, value in given.items() if figure != "principal"})
        for figure in {*figures, *POOL_HOLDINGS}:
            cells["pool", figure] = self.round(figures[figure]) if figure in POOL_CASH else figures[figure]
        for figure, weight in self.pool.purchase_weights(state.position).items():
            cells["purchase", figure] = weight
        for flow, account in self.contract.collectors.items():
            Payer(state, account.key, self.events).receive(flow.replace("_", " "), cells["pool", flow])

    def _accrue(self, item: Accruing, state: State, last: State) -> None:
        cells, key = state.cells, item.key
        if isinstance(item, n.Event):
            lasts = cells[key, "occurred"] and not (item.until and state.read(item.until))
            cells[key, "occurred"] = Decimal(bool(lasts or state.read(item.when)))
            return
        years = state.period.year_fraction(getattr(item, "day_count", None) or self.contract.terms.day_count)
        if isinstance(item, n.Account):
            if item.rate:
                earned = last.cells[key, "balance"] * state.read(item.rate) * years
                cells[key, "earnings"] = Payer(state, key, self.events).receive("earnings", earned)
            return
        arrears = cells[key, "unpaid"] - cells[key, "arrears_interest"]
        current = on_arrears = ZERO
        if isinstance(item, n.Note) and item.coupon:
            cells[key, "coupon"] = coupon = max(ZERO, state.read(item.coupon))
            base = cells[key, "opening_balance"] + (arrears if item.arrears == "compound" else ZERO)
            current = base * coupon * years
            on_arrears = arrears * coupon * years if item.arrears == "simple" else ZERO
        elif isinstance(item, n.Fee) and item.amount:
            if item.basis != "once" or state.period.number == 1:
                current = state.read(item.amount) * (years if item.basis == "per year" else 1)
            on_arrears = arrears * state.read(item.arrears_rate) * years if item.arrears_rate else ZERO
        cells[key, "current"] = current = self.round(max(ZERO, current))
        on_arrears = self.round(max(ZERO, on_arrears))
        cells[key, "arrears_interest"] += on_arrears
        cells[key, "due"] = cells[key, "unpaid"] = cells[key, "unpaid"] + current + on_arrears

    def _defer(self, state: State) -> None:
        cells = state.cells
        for note in [
            note for note in self.contract.all(n.Note) if note.deferrable and state.read(note.deferrable)
        ]:
            if unpaid := cells[note.key, "unpaid"]:
                cells[note.key, "deferred_interest"] += unpaid
                cells.update(
                    {(note.key, figure): ZERO for figure in ("unpaid", "current", "arrears_interest")}
                )
                self.events.append(trace.Entry(state.period.end, (), note.name.text, "deferral", unpaid))
