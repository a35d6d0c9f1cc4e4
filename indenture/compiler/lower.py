"""Lower a deal to two programs: one that gives its state at the start, and one that runs a date."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import NamedTuple

from indenture.compiler.clauses import dry_run, run_waterfall
from indenture.compiler.expressions import Cell, Reader
from indenture.compiler.ir import Graph, Port, Program, Value
from indenture.compiler.metrics import record_stakes
from indenture.compiler.movements import Books
from indenture.compiler.pool import PoolStep
from indenture.compiler.simplify import drop_unread, simpler
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Accruing
from indenture.dsl.settings import memory_length, target_key
from indenture.dsl.vocabulary import POOL_HOLDINGS, SCENARIO_SETTINGS, TRUTH


class Stated(NamedTuple):
    """Names a constant: a balance that a scenario may state, or whether it does."""

    key: str
    position: int = 0
    flag: bool = False


class Lowered(NamedTuple):
    start: Program
    step: Program


Observer = Callable[[Reader], Mapping[Port, Value]]
"""Reads the end of a date and gives outputs. It may keep state under the owner `result:`."""


def lower(
    contract: Contract, observe: Observer, extra: Iterable[n.Expr] = (), *, simplify: bool = True
) -> Lowered:
    """Both programs, still marked. `extra` holds any expressions of its own that `observe` reads."""
    memories = contract.memories(extra)
    step = _Step(Reader(contract, Graph(simpler if simplify else None), dry_run=dry_run), memories).lower(
        observe
    )
    closing = _closing(Reader(contract, Graph(simpler if simplify else None)), memories)
    record_stakes(closing)
    start = {port: closing[_cell(port.name)] for port in step.outputs if port.kind == "state"}
    return Lowered(Program(start), step)


def observe_expressions(exprs: Iterable[n.Expr]) -> Observer:
    """Output each expression, under itself as a name."""
    return lambda reader: {Port("output", expr): reader.read(expr) for expr in exprs}


def _cell(name: Hashable) -> Cell:
    assert isinstance(name, tuple)
    return name[0], name[1]


def _carried(contract: Contract) -> dict[Cell, bool]:
    """The figures that last from one date to the next, and whether each can be negative."""
    cells: dict[Cell, bool] = {}
    for item in contract.names.values():
        figures: list[str] = []
        if isinstance(item, n.Note):
            figures = ["principal", "unpaid", *contract.extra_balances(item)]
            figures += ["arrears_interest"] * (item.arrears == "simple")
        elif isinstance(item, n.Fee):
            figures = ["unpaid"] + ["arrears_interest"] * bool(item.arrears_rate)
        elif isinstance(item, n.Account | n.Ledger | n.Event):
            figures = ["occurred" if isinstance(item, n.Event) else "balance"]
        cells |= {(item.key, figure): isinstance(item, n.Ledger) for figure in figures}
    return cells


def _closing(reader: Reader, memories: list[n.Call]) -> Reader:
    g, contract, zero = reader.g, reader.contract, reader.g.number(0.0)

    def stated(key: str, default: Value, position: int = 0) -> Value:
        given = g.input("constant", Stated(key, position), signed=True)
        return g.select(g.input("constant", Stated(key, flag=True)), given, default)

    def balance(item: n.Named, figure: str, default: Value = zero) -> Value:
        return reader.round(stated(f"{item.key}.{figure}", default))

    for item in contract.names.values():
        key = item.key
        if isinstance(item, n.Note):
            reader[key, "deferred_interest"] = deferred = balance(item, "deferred_interest")
            reader[key, "written_down"] = written = balance(item, "written_down")
            whole = balance(item, "balance", reader.size(item) + deferred - written)
            reader[key, "principal"] = reader.snap(g.positive(whole - deferred))
            reader[key, "unpaid"] = balance(item, "interest_unpaid")
        elif isinstance(item, n.Fee):
            reader[key, "unpaid"] = balance(item, "unpaid")
        elif isinstance(item, n.Account | n.Ledger):
            reader[key, "balance"] = balance(
                item, "balance", reader.read(item.opening) if item.opening else zero
            )
        elif isinstance(item, n.Event):
            reader[key, "occurred"] = zero if key in SCENARIO_SETTINGS else stated(key, zero)
    for note, rate in contract.hurdles:
        reader[(note.key, rate), "hurdle"] = stated(f"{note.key}.irr_balance", reader.size(note))
    for figure in POOL_HOLDINGS:
        reader["pool", figure] = g.input("feed", f"start:{figure}")
    reader["pool", "opening_par"], reader["pool", "held"] = reader["pool", "par"], 1.0

    # One call's starting value can rest on another's, which may itself be stated.
    reader.restate = lambda call, first: stated(target_key(call), first)
    for call in memories:
        if call.function.key != "previous":
            reader.memory[call] = [stated(target_key(call), zero, k) for k in range(memory_length(call))]
    for call in memories:
        for k, value in enumerate(reader.memory[call] if call in reader.memory else [reader.read(call)]):
            reader[call, str(k)] = value
    return reader


class _Step:
    def __init__(self, reader: Reader, memories: list[n.Call]) -> None:
        self.reader, self.g, self.contract, self.memories = reader, reader.g, reader.contract, memories
        self.outputs: dict[Port, Value] = {}

    def state(self, cell: Cell, signed: bool = False) -> Value:
        return self.g.input("state", cell, signed=signed)

    def lower(self, observe: Observer) -> Program:
        reader, g, contract = self.reader, self.g, self.contract
        carried = _carried(contract)
        reader.cells |= {cell: self.state(cell, signed) for cell, signed in carried.items()}
        for call in self.memories:
            signed = contract.unit(call) != TRUTH
            reader.memory[call] = [self.state((call, str(k)), signed) for k in range(memory_length(call))]
        for note, rate in contract.hurdles:
            growth = g.apply("power", reader.read(rate) + 1.0, g.input("series", "act/365"))
            reader[(note.key, rate), "hurdle"] = self.state(((note.key, rate), "hurdle"), True) * growth

        g.clause = "collateral"
        pool = PoolStep(reader, self.outputs)
        pool.perform()
        for flow, account in contract.collectors.items():
            Books(reader).add((account.key, "balance"), reader["pool", flow])
        for note in contract.all(n.Note):
            reader[note.key, "opening_balance"] = reader.figure(note, "balance")
        for item in contract.accruals:
            g.clause = f"{item.kind} {item.name.text}"
            self._accrue(item)
        reader.opening = reader.fork()
        for waterfall in contract.all(n.Waterfall):
            run_waterfall(reader, waterfall)
        g.clause = "end of date"
        self._defer()

        pool.carry()
        ends = {cell: reader[cell] for cell in carried}
        for note, rate in contract.hurdles:
            ends[(note.key, rate), "hurdle"] = reader[(note.key, rate), "hurdle"] - reader.figure(
                note, "paid"
            )
        for call in self.memories:
            running = call.function.key in ("cumulative", "year_to_date")
            kept = (
                [reader.read(call)] if running else [*reader.memory[call], reader.read(call.arguments[0])][1:]
            )
            ends |= {(call, str(k)): value for k, value in enumerate(kept)}
        self.outputs |= {Port("state", cell): value for cell, value in ends.items()}
        g.clause = "results"
        return drop_unread(Program(self.outputs | dict(observe(reader))))

    def _accrue(self, item: Accruing) -> None:
        reader, g, key = self.reader, self.g, item.key
        if isinstance(item, n.Event):
            lasts = reader[key, "occurred"]
            if item.until:
                lasts = g.minimum(lasts, g.negate(reader.read(item.until)))
            reader[key, "occurred"] = g.maximum(lasts, reader.read(item.when))
            return
        years = g.input("series", getattr(item, "day_count", None) or self.contract.terms.day_count)
        if isinstance(item, n.Account):
            if item.rate:
                earned = self.state((key, "balance")) * reader.read(item.rate) * years
                reader[key, "earnings"] = reader.round(g.positive(earned))
                Books(reader).add((key, "balance"), reader[key, "earnings"])
            return
        arrears = g.positive(reader[key, "unpaid"] - reader[key, "arrears_interest"])
        current = on_arrears = g.number(0.0)
        if isinstance(item, n.Note) and item.coupon:
            reader[key, "coupon"] = coupon = g.positive(reader.read(item.coupon))
            reader[key, "accrual"] = rate = coupon * years
            current = (reader[key, "opening_balance"] + arrears * float(item.arrears == "compound")) * rate
            on_arrears = arrears * rate * float(item.arrears == "simple")
        elif isinstance(item, n.Fee) and item.amount:
            times = {"per year": years, "once": g.less(g.input("series", "period"), 1.5)}.get(
                item.basis or "", 1.0
            )
            current = reader.read(item.amount) * times
            if item.arrears_rate:
                on_arrears = arrears * reader.read(item.arrears_rate) * years
        reader[key, "current"] = current = reader.round(g.positive(current))
        on_arrears = reader.round(g.positive(on_arrears))
        Books(reader).add((key, "arrears_interest"), on_arrears)
        reader[key, "due"] = reader[key, "unpaid"] = reader.snap(reader[key, "unpaid"] + current + on_arrears)

    def _defer(self) -> None:
        reader, g = self.reader, self.g
        notes = [
            (note.key, reader.read(note.deferrable)) for note in self.contract.all(n.Note) if note.deferrable
        ]
        for key, defers in notes:
            Books(reader).add((key, "deferred_interest"), defers * reader[key, "unpaid"])
            for figure in ("unpaid", "current", "arrears_interest"):
                reader[key, figure] *= g.negate(defers)
