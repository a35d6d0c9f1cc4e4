"""Lower a deal to two programs: one that gives its state at the start, and one that runs a date."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple, assert_never

from indenture.compiler.calendar_series import share_before
from indenture.compiler.clauses import dry_run, run_waterfall
from indenture.compiler.closing import StartingState
from indenture.compiler.expressions import HALF_CENT, Cell, Reader
from indenture.compiler.free_figures import free_figure
from indenture.compiler.ir import Graph, Port, Program, Value
from indenture.compiler.loan_sums import LoanShape, StartingColumns, StepColumns
from indenture.compiler.metrics import record_stakes
from indenture.compiler.movements import Books
from indenture.compiler.pool import PoolStep, PurchaseShape
from indenture.compiler.simplify import drop_unread, simpler
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Accruing
from indenture.dsl.settings import memory_length
from indenture.dsl.vocabulary import TRUTH


class Lowered(NamedTuple):
    start: Program
    step: Program


Observer = Callable[[Reader], Mapping[Port, Value]]
"""Reads the end of a date and gives outputs. It may keep state under the owner `result:`."""


def lower(
    contract: Contract,
    observe: Observer,
    extra: Iterable[n.Expr] = (),
    *,
    simplify: bool = True,
    vintages: PurchaseShape | None = None,
    loans: LoanShape | None = None,
) -> Lowered:
    """Both programs, not yet in the hard or the soft form.

    Args:
        contract: The deal.
        observe: Gives the step's outputs.
        extra: Any expressions of its own that `observe` reads.
        simplify: False to keep every operation, for tests of the simplifier.
        vintages: Given if the step must keep each date's purchases apart, or those in each state.
        loans: What the terms about loans are made of. Without it each is an unknown, which suits a proof.
    """
    memories = contract.memories(extra)
    simplifier = simpler if simplify else None
    reader = Reader(contract, Graph(simplifier), dry_run=dry_run, gather=free_figure)
    closing = Reader(contract, Graph(simplifier), gather=free_figure)
    columns = None
    if loans:
        columns = StepColumns(loans)
        reader.gather = columns.gather
        starting_columns = StartingColumns(loans)
        closing.gather = starting_columns.gather
        starting_columns.fill(closing)
    step = _Step(reader, memories).lower(observe, vintages, columns)
    StartingState(closing).fill(memories)
    record_stakes(closing)
    start = {port: closing[_cell(port.name)] for port in step.outputs if port.kind == "state"}
    return Lowered(Program(start), step)


def observe_expressions(exprs: Iterable[n.Expr]) -> Observer:
    """Output each expression, under itself as a name."""
    return lambda reader: {Port("output", expr): reader.read(expr) for expr in exprs}


def _cell(name: Hashable) -> Cell:
    assert isinstance(name, tuple)
    owner, figure = name
    return owner, figure


def _carried_figures(contract: Contract, owner: n.Named) -> list[str]:
    """The figures of a declaration that last from one date to the next."""
    figures = []
    if isinstance(owner, n.Note):
        figures = ["principal", "unpaid", *contract.extra_balances(owner)]
        if owner.arrears == "simple":
            figures.append("arrears_interest")
    elif isinstance(owner, n.Fee):
        figures = ["unpaid", "arrears_interest"] if owner.arrears_rate else ["unpaid"]
    elif isinstance(owner, n.Account | n.Ledger):
        figures = ["balance"]
    elif isinstance(owner, n.Event):
        figures = ["occurred"]
    return figures


class _Step:
    """One payment date, in the order that docs/language.md gives."""

    def __init__(self, reader: Reader, memories: list[n.Call]) -> None:
        self.reader = reader
        self.graph = reader.graph
        self.contract = reader.contract
        self.memories = memories
        self.carried: list[Cell] = []
        self.outputs: dict[Port, Value] = {}

    def lower(
        self, observe: Observer, vintages: PurchaseShape | None, columns: StepColumns | None
    ) -> Program:
        reader = self.reader
        graph = self.graph
        self._bring_forward()

        graph.clause = "collateral"
        pool = PoolStep(reader, self.outputs, vintages)
        pool.perform()
        if columns:
            columns.perform(pool)
        for flow, account in self.contract.collectors.items():
            Books(reader).add((account.key, "balance"), reader["pool", flow])

        for note in self.contract.all(n.Note):
            reader[note.key, "opening_balance"] = reader.figure(note, "balance")
        for item in self.contract.accruals:
            graph.clause = f"{item.kind} {item.name.text}"
            self._accrue(item)

        reader.opening = reader.fork()
        for waterfall in self.contract.all(n.Waterfall):
            run_waterfall(reader, waterfall)

        graph.clause = "end of date"
        self._defer()
        pool.carry()
        if columns:
            columns.carry()
        self._carry_forward()
        graph.clause = "results"
        return drop_unread(Program(self.outputs | dict(observe(reader))))

    def _state(self, cell: Cell, *, signed: bool = False) -> Value:
        return self.graph.input("state", cell, signed=signed)

    def _bring_forward(self) -> None:
        reader = self.reader
        for owner in self.contract.names.values():
            for figure in _carried_figures(self.contract, owner):
                cell = (owner.key, figure)
                self.carried.append(cell)
                reader[cell] = self._state(cell, signed=isinstance(owner, n.Ledger))
        for call in self.memories:
            signed = self.contract.unit(call) != TRUTH
            cells = ((call, str(position)) for position in range(memory_length(call)))
            reader.memory[call] = [self._state(cell, signed=signed) for cell in cells]
        for note, rate in self.contract.hurdles:
            hurdle = ((note.key, rate), "hurdle")
            growth = self.graph.apply("power", reader.read(rate) + 1.0, self.graph.input("series", "act/365"))
            reader[hurdle] = self._state(hurdle, signed=True) * growth

    def _carry_forward(self) -> None:
        reader = self.reader
        closing = {cell: reader[cell] for cell in self.carried}
        for note, rate in self.contract.hurdles:
            closing[(note.key, rate), "hurdle"] = reader.hurdle_left(note, rate)
        for call in self.memories:
            if call.function.key in ("cumulative", "year_to_date"):
                remembered = [reader.read(call)]
            else:
                remembered = [*reader.memory[call], reader.read(call.arguments[0])][1:]
            for position, value in enumerate(remembered):
                closing[call, str(position)] = value
        for cell, value in closing.items():
            self.outputs[Port("state", cell)] = value

    def _accrue(self, item: Accruing) -> None:
        match item:
            case n.Event():
                self._decide(item)
            case n.Account():
                self._earn(item)
            case n.Note():
                self._accrue_interest(item)
            case n.Fee():
                self._accrue_fee(item)
            case _:
                assert_never(item)

    def _years(self, day_count: str | None = None) -> Value:
        return self.graph.input("series", day_count or self.contract.terms.day_count)

    def _decide(self, event: n.Event) -> None:
        reader = self.reader
        still_holds = reader[event.key, "occurred"]
        if event.until:
            still_holds = self.graph.minimum(still_holds, self.graph.negate(reader.read(event.until)))
        reader[event.key, "occurred"] = self.graph.maximum(still_holds, reader.read(event.when))

    def _earn(self, account: n.Account) -> None:
        reader = self.reader
        years = self._years()
        if account.rate:
            earned = self._state((account.key, "balance")) * reader.read(account.rate) * years
            reader[account.key, "earnings"] = reader.round(self.graph.positive(earned))
            Books(reader).add((account.key, "balance"), reader[account.key, "earnings"])

    def _arrears(self, key: str) -> Value:
        return self.graph.positive(self.reader[key, "unpaid"] - self.reader[key, "arrears_interest"])

    def _accrue_interest(self, note: n.Note) -> None:
        reader = self.reader
        years = self._years(note.day_count)
        arrears = self._arrears(note.key)
        current = on_arrears = self.graph.number(0.0)
        if note.coupon:
            coupon = self._coupon(note)
            rate = coupon * years
            reader[note.key, "coupon"] = coupon
            reader[note.key, "accrual"] = rate
            bearing_interest = reader[note.key, "opening_balance"]
            if note.arrears == "compound":
                bearing_interest += arrears
            current = bearing_interest * rate
            if note.arrears == "simple":
                on_arrears = arrears * rate
            if note.bonds:
                current = self._rounded_on_each_bond(current, note.bonds)
                on_arrears = self._rounded_on_each_bond(on_arrears, note.bonds)
                # Losses are measured at the rate that was charged, so that rounding is not one.
                charged = current / self.graph.maximum(bearing_interest, HALF_CENT)
                is_repaid = self.graph.less(bearing_interest, HALF_CENT)
                reader[note.key, "accrual"] = self.graph.select(is_repaid, rate, charged)
        self._charge(note.key, current, on_arrears)

    def _coupon(self, note: n.Note) -> Value:
        """The period's rate. If it steps, that is the mean of its rates, weighted by the time at each."""
        graph = self.graph
        rates = [graph.positive(self.reader.read(rate)) for rate in note.coupons]
        if not note.steps:
            return rates[0]
        day_count = note.day_count or self.contract.terms.day_count
        # Each rate has the share between its own start and the next.
        boundaries = [graph.number(0.0)]
        for step in note.steps:
            share = graph.input("series", share_before(step.start, day_count))
            boundaries.append(graph.maximum(boundaries[-1], share))
        shares = (graph.positive(end - start) for start, end in pairwise([*boundaries, graph.number(1.0)]))
        return graph.total(rate * share for rate, share in zip(rates, shares, strict=True))

    def _rounded_on_each_bond(self, interest: Value, bonds: n.Expr) -> Value:
        reader = self.reader
        count = self.graph.maximum(reader.read(bonds), 1.0)
        return reader.snap(reader.round(interest / count, self.contract.terms.rounding or "half_up") * count)

    def _accrue_fee(self, fee: n.Fee) -> None:
        reader = self.reader
        years = self._years(fee.day_count)
        arrears = self._arrears(fee.key)
        current = on_arrears = self.graph.number(0.0)
        if fee.amount:
            current = reader.read(fee.amount)
            if fee.basis == "per year":
                current *= years
            elif fee.basis == "once":
                current *= self.graph.less(self.graph.input("series", "period"), 1.5)
            if fee.arrears_rate:
                on_arrears = arrears * reader.read(fee.arrears_rate) * years
        self._charge(fee.key, current, on_arrears)

    def _charge(self, key: str, current: Value, on_arrears: Value) -> None:
        reader = self.reader
        current = reader.round(self.graph.positive(current))
        on_arrears = reader.round(self.graph.positive(on_arrears))
        reader[key, "current"] = current
        reader[key, "accrued"] = current + on_arrears
        Books(reader).add((key, "arrears_interest"), on_arrears)
        reader[key, "unpaid"] = reader.snap(reader[key, "unpaid"] + current + on_arrears)
        reader[key, "due"] = reader[key, "unpaid"]

    def _defer(self) -> None:
        """Every condition is read before any interest is deferred."""
        reader = self.reader
        deferrable = (note for note in self.contract.all(n.Note) if note.deferrable)
        conditions = {note.key: reader.read(note.deferrable) for note in deferrable if note.deferrable}
        for key, defers in conditions.items():
            Books(reader).add((key, "deferred_interest"), defers * reader[key, "unpaid"])
            for figure in ("unpaid", "current", "arrears_interest"):
                reader[key, figure] *= self.graph.negate(defers)
