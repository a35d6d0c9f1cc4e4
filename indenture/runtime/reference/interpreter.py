"""Run a deal date by date."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import assert_never

from indenture.collateral.reference.pool import Pool
from indenture.dsl import nodes as n
from indenture.dsl.dependencies import Accruing
from indenture.dsl.vocabulary import POOL_CASH, POOL_HOLDINGS
from indenture.runtime import trace
from indenture.runtime.reference.clauses import Payer, dry_run
from indenture.runtime.reference.starting_state import starting_state
from indenture.runtime.reference.state import Cells, State
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.note_terms import coupon_shares
from indenture.scenario.supplied_collections import BlankInput
from indenture.scenario.values import HALF_CENT, ONE, ZERO, to_cents
from indenture.terms.dated_pool import DatedPool, RunLoans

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
"""The cells that last from one date to the next."""


class Interpreter:
    def __init__(
        self,
        assumptions: Assumptions,
        pool: Pool,
        extra: Iterable[n.Expr] = (),
        path: Mapping[str, Sequence[Decimal]] | None = None,
    ) -> None:
        """`extra` holds any expressions beyond the deal's own that will be read from its states."""
        self.assumptions = assumptions
        self.contract = assumptions.contract
        self.pool = pool
        extra = list(extra)
        self.memories = self.contract.memories(extra)
        self.events: list[trace.Event] = []
        self._loans = RunLoans(assumptions, extra) if self.contract.loan_calls(extra) else None
        held = self._held(0, assumptions.periods[0].start, pool.at_start())
        self.state = starting_state(assumptions, pool, self.memories, path or {}, held)

    def _held(self, position: int, day: date, figures: Mapping[str, Decimal]) -> DatedPool | None:
        """The loans as the pool has them now, if any term reads them. `figures` are what it reports."""
        return self._loans.on_date(position, day, self.pool.positions(), figures) if self._loans else None

    def round(self, amount: Decimal) -> Decimal:
        return to_cents(amount, self.contract.terms.rounding)

    def dates(self, given: Mapping[int, Mapping[str, Decimal]] | None = None) -> Iterator[State]:
        """The state at the end of each date. `given` replaces the pool's figures on some of them."""
        for position in range(len(self.assumptions.periods)):
            self.state = self._date(position, (given or {}).get(position, {}))
            yield self.state

    def _date(self, position: int, given: Mapping[str, Decimal]) -> State:
        """The four steps of a payment date: collect, accrue, pay, defer."""
        last = self.state
        state = self._bring_forward(last, position)
        self._collect(state, last, given)

        for note in self.contract.all(n.Note):
            state.cells[note.key, "opening_balance"] = state.figure(note, "balance")
        for item in self.contract.accruals:
            self._accrue(item, state, last)

        state.opening = state.fork()
        for waterfall in self.contract.all(n.Waterfall):
            payer = Payer(state, waterfall.account.key, self.events)
            if replace(payer, clauses=(waterfall.span,)).holds(waterfall.condition):
                for clause in waterfall.clauses:
                    payer.run(clause)

        self._defer(state)
        if state.cells["pool", "purchases"] and not state.cells["pool", "sold"]:
            self.pool.buy(state.cells["pool", "purchases"], position)
        return state

    def _bring_forward(self, last: State, position: int) -> State:
        period = self.assumptions.periods[position]
        cells: Cells = defaultdict(Decimal)
        for (owner, figure), value in last.cells.items():
            if figure in _CARRIED:
                cells[owner, figure] = value
        years = Decimal((period.end - period.start).days) / 365
        for note, rate in self.contract.hurdles:
            growth = (1 + self.assumptions.read(rate)) ** years
            cells[(note.key, rate), "hurdle"] = last.hurdle_left(note, rate) * growth
        memory = {call: last.carried(call) for call in self.memories} if position else last.memory
        return replace(
            last, position=position, period=period, cells=cells, memory=memory, opening=None, dry_run=dry_run
        )

    def _collect(self, state: State, last: State, given: Mapping[str, Decimal]) -> None:
        cells = state.cells
        figures = defaultdict(Decimal, {} if cells["pool", "sold"] else self.pool.perform(state.position))
        figures["interest"] = max(ZERO, figures["interest"])
        figures["opening_par"] = last.cells["pool", "par"]
        newly_expected = (
            figures["recoveries"] + figures["pending_recoveries"] - last.cells["pool", "pending_recoveries"]
        )
        figures["losses"] = figures["defaults"] - newly_expected
        figures.update(_as_cells(given))
        state.held = self._held(state.position, state.period.end, figures)

        for figure in {*figures, *POOL_HOLDINGS}:
            cells["pool", figure] = self.round(figures[figure]) if figure in POOL_CASH else figures[figure]
        if self.assumptions.buys:
            for figure, weight in self.pool.purchase_weights(state.position).items():
                cells["purchase", figure] = weight
        for flow, account in self.contract.collectors.items():
            Payer(state, account.key, self.events).receive(flow.replace("_", " "), cells["pool", flow])

    def _accrue(self, item: Accruing, state: State, last: State) -> None:
        match item:
            case n.Event():
                still_holds = state.cells[item.key, "occurred"] and not (
                    item.until and state.read(item.until)
                )
                state.cells[item.key, "occurred"] = Decimal(bool(still_holds or state.read(item.when)))
            case n.Account():
                if item.rate:
                    earned = last.cells[item.key, "balance"] * state.read(item.rate) * self._years(state)
                    state.cells[item.key, "earnings"] = Payer(state, item.key, self.events).receive(
                        "earnings", earned
                    )
            case n.Note():
                self._accrue_interest(item, state)
            case n.Fee():
                self._accrue_fee(item, state)
            case _:
                assert_never(item)

    def _years(self, state: State, day_count: str | None = None) -> Decimal:
        return state.period.year_fraction(day_count or self.contract.terms.day_count)

    def _accrue_interest(self, note: n.Note, state: State) -> None:
        current = on_arrears = ZERO
        if note.coupon:
            years = self._years(state, note.day_count)
            arrears = state.figure(note, "arrears")
            try:
                coupon = self._coupon(note, state)
            except BlankInput:
                # A note that has been repaid needs no rate.
                earning_arrears = arrears if note.arrears in ("simple", "compound") else ZERO
                if state.cells[note.key, "opening_balance"] + earning_arrears >= HALF_CENT:
                    raise
                coupon = ZERO
                state.cells[note.key, "blank coupon"] = ONE
            state.cells[note.key, "coupon"] = coupon
            bearing_interest = state.cells[note.key, "opening_balance"]
            if note.arrears == "compound":
                bearing_interest += arrears
            current = bearing_interest * coupon * years
            if note.arrears == "simple":
                on_arrears = arrears * coupon * years
        if note.bonds:
            bonds = state.read(note.bonds)
            mode = self.contract.terms.rounding or "half_up"
            current = to_cents(current / bonds, mode) * bonds
            on_arrears = to_cents(on_arrears / bonds, mode) * bonds
        self._charge(state.cells, note.key, current, on_arrears)

    def _coupon(self, note: n.Note, state: State) -> Decimal:
        """The period's rate. If it steps, that is the mean of its rates, weighted by the time at each."""
        shares = coupon_shares(self.assumptions, note, state.period)
        parts = zip(note.coupons, shares, strict=True)
        return sum((share * max(ZERO, state.read(rate)) for rate, share in parts if share), ZERO)

    def _accrue_fee(self, fee: n.Fee, state: State) -> None:
        current = on_arrears = ZERO
        if fee.amount:
            years = self._years(state, fee.day_count)
            if fee.basis == "per year":
                current = state.read(fee.amount) * years
            elif fee.basis == "per payment" or state.period.number == 1:
                current = state.read(fee.amount)
            if fee.arrears_rate:
                on_arrears = state.figure(fee, "arrears") * state.read(fee.arrears_rate) * years
        self._charge(state.cells, fee.key, current, on_arrears)

    def _charge(self, cells: Cells, key: str, current: Decimal, on_arrears: Decimal) -> None:
        current = self.round(max(ZERO, current))
        on_arrears = self.round(max(ZERO, on_arrears))
        cells[key, "current"] = current
        cells[key, "accrued"] = current + on_arrears
        cells[key, "arrears_interest"] += on_arrears
        cells[key, "unpaid"] = cells[key, "unpaid"] + current + on_arrears
        cells[key, "due"] = cells[key, "unpaid"]

    def _defer(self, state: State) -> None:
        """Every condition is read before any interest is deferred."""
        notes = self.contract.all(n.Note)
        deferring = [note for note in notes if note.deferrable and state.read(note.deferrable)]
        for note in deferring:
            if unpaid := state.cells[note.key, "unpaid"]:
                state.cells[note.key, "deferred_interest"] += unpaid
                for figure in ("unpaid", "current", "arrears_interest"):
                    state.cells[note.key, figure] = ZERO
                self.events.append(trace.Entry(state.period.end, (), note.name.text, "deferral", unpaid))


def _as_cells(given: Mapping[str, Decimal]) -> dict[str, Decimal]:
    """An example's `given` figures, under the names of the cells that hold them."""
    figures = {}
    if "principal" in given:
        figures["scheduled_principal"] = given["principal"]
        figures["prepayments"] = ZERO
    if "pending_recoveries" in given:
        # With no other price, defaulted loans are worth their recoveries, and a sale brings that.
        figures["defaulted_value"] = given["pending_recoveries"]
    return figures | {figure: value for figure, value in given.items() if figure != "principal"}
