"""One payment date of a deal as terms in its opening state, its collections and its place in the calendar."""

from collections.abc import Collection, Hashable
from fractions import Fraction
from functools import cached_property
from math import inf
from typing import Any

from indenture.compiler.closing import Stated
from indenture.compiler.expressions import Cell, Reader
from indenture.compiler.free_figures import FreeFigure
from indenture.compiler.ir import Port, Value
from indenture.compiler.lower import lower
from indenture.compiler.pooled_purchases import PER_COST, PER_PAR, SUMS
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.reads import declared, definition, lookup_called, nodes_read, parts
from indenture.dsl.vocabulary import (
    HISTORY,
    MONEY,
    POOL_HOLDINGS,
    POOL_MEASURES,
    RATIO,
    SCENARIO_SETTINGS,
    STATED_DAYS,
    TRUTH,
    Rule,
    Unit,
)
from indenture.runtime.compiled import step_inputs
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.terms import Algebra, Term, exact
from indenture.verify.proofs.translate import Translation
from indenture.verify.search.stated_date import POOL_FIGURES, PRICE

POSITION = Port("series", "position")

_PURCHASE_FEEDS = (
    *("hazard", "survival", "prepayment", "index", "recovery", "spread"),
    *(measure + per for measure in ("market_value", "ccc_value") for per in (PER_PAR, PER_COST)),
)
_POOL_MODEL = {
    *(Port("state", ("pool", name)) for name in ("bought", *SUMS, "queued recoveries", "queued defaults")),
    *(Port("feed", f"purchase:{name}") for name in _PURCHASE_FEEDS),
    *(Port("feed", name) for name in ("pool:recoverable", "pool:defaulted_price")),
    *(Port("series", name) for name in ("defaults are priced", "pool is modelled", "recovers at once")),
}
"""With these at zero the pool reports its feeds. Those are free, so they cover every pool model."""


def _meaning(contract: Contract, expr: n.Expr) -> Hashable:
    """A key that is equal in two deals only if the expression reads the same inputs in the same way."""
    expr = definition(contract, expr)
    if isinstance(expr, n.Name | n.Value):
        return expr, type(declared(contract, expr)).__name__
    if isinstance(expr, n.Attribute) or _looks_back(expr):
        return expr, contract
    operation = getattr(expr, "operator", None) or getattr(expr, "function", None)
    if isinstance(expr, n.Call):
        operation = lookup_called(contract, expr) or operation
    operands = (_meaning(contract, part) for part in parts(expr) if isinstance(part, n.Expr))
    return type(expr), operation, *operands


def _looks_back(node: n.Node) -> bool:
    return isinstance(node, n.Call) and node.function.key in HISTORY


class Lowering:
    """A deal's compiled programs, with the values that proofs speak of, those of `extra` among them."""

    def __init__(self, contract: Contract, extra: list[n.Expr]) -> None:
        self.contract = contract
        self.extra = extra
        self.start, self.step = lower(contract, self._observe, extra)
        self.states = [port for port in self.step.outputs if port.kind == "state" and port not in _POOL_MODEL]

    def _observe(self, reader: Reader) -> dict[Port, Value]:
        self.reader = reader
        self.readings = {expr: reader.read(expr) for expr in self.extra}
        kept = [*self.readings.values(), *reader.cells.values()]
        # State that no output reads would be dropped.
        kept += [
            value
            for value in reader.graph.values
            if value.operation == "input" and value.port.kind == "state"
        ]
        return {Port("output", position): value for position, value in enumerate(kept)}


class SymbolicDate:
    """One payment date, as terms. Dates that share an algebra share their variables.

    Args:
        earlier: Whether this is the date before another, and so has variables of its own.
        names: The other deal's port for each figure of the state that the two share.
        empty: FloatValues of the state that are taken to be zero.
    """

    def __init__(
        self,
        lowering: Lowering,
        assumptions: Assumptions,
        algebra: Algebra,
        solver: Solver,
        *,
        earlier: bool = False,
        names: dict[Port, Port] | None = None,
        empty: Collection[Port] = (),
    ) -> None:
        self.lowering = lowering
        self.contract = lowering.contract
        self.assumptions = assumptions
        self.algebra = algebra
        self.solver = solver
        self.earlier = earlier
        self.names = names or {}
        self.empty = empty
        self.figures = FloatValues(assumptions)
        for _, rate in self.contract.hurdles:
            assumptions.checked(rate, Rule(RATIO, low=-0.99, high=10), "irr")
        self.position = algebra.variable(POSITION, 0, len(assumptions.periods) - 1)
        self.variables: dict[Port, Term] = {}
        self.step = Translation(algebra, solver, lowering.reader, self.input)

    def __getitem__(self, cell: Cell) -> Term:
        """A figure at the end of the date."""
        value = self.lowering.reader.cells.get(cell)
        return self.step.terms[value] if value else self.algebra.zero

    def opening(self, cell: Cell) -> Term:
        """A figure as the last date left it."""
        port = Port("state", cell)
        return self.input(port) if port in self.lowering.states else self.algebra.zero

    def unit(self, port: Port) -> Unit:
        """The unit of one of the date's variables."""
        contract = self.contract
        name = port.name
        if self.variables[port].truth:
            return TRUTH
        if isinstance(name, FreeFigure):
            return name.unit
        if isinstance(name, tuple):
            owner, _ = name
            return contract.unit(owner) if isinstance(owner, n.Call) else MONEY
        if isinstance(name, str) and name in contract.names:
            return contract.unit(contract.names[name].name)
        return MONEY if str(name).startswith(("pool:", "start:")) else RATIO

    def translate(self) -> None:
        for value in self.lowering.step.values:
            self.step.add(value)

    def translate_checked(self) -> None:
        # The simplifier may have dropped a value because of its sign, so unused values count too.
        """Translate, and prove each sign that the compiler relies on."""
        reader = self.lowering.reader
        for value in reader.graph.values:
            self.step.add_checked(value)
        self.step.relate_shares(reader.movements)

    @property
    def carried(self) -> dict[Port, Term]:
        """The state that this date hands to the next."""
        return {port: self.step.terms[self.lowering.step.outputs[port]] for port in self.lowering.states}

    @cached_property
    def closing(self) -> dict[Port, Term]:
        """The state before the first date."""
        start = Translation(self.algebra, self.solver, self.lowering.reader, self._at_closing)
        for value in self.lowering.start.values:
            start.add(value)
        return {port: start.terms[self.lowering.start.outputs[port]] for port in self.lowering.states}

    def _at_closing(self, port: Port) -> Term:
        is_stated_date = isinstance(port.name, n.Call) and port.name.function.key == STATED_DAYS
        if isinstance(port.name, Stated) or is_stated_date:
            return self.algebra.zero
        if port == Port("feed", "start:par"):
            return self.algebra.number(Fraction(self.assumptions.starting_par))
        if port.kind == "series" and not self._set_by_scenario(port.name):
            return self.algebra.number(step_inputs.series(self.figures, port.name, at_start=True)[0])
        return self.input(port._replace(kind="series at closing") if port.kind == "series" else port)

    def input(self, port: Port) -> Term:
        """An input of the step: a number or series if the deal fixes it, or else a variable."""
        algebra = self.algebra
        name = port.name
        if port in _POOL_MODEL or port in self.empty or port.kind == "delayed":
            return algebra.zero
        if port.kind == "constant":
            assert isinstance(name, n.Expr)
            return algebra.number(Fraction(self.assumptions.read(name)))
        if port.kind == "series" and not self._set_by_scenario(name):
            values = step_inputs.series(self.figures, name)
            return algebra.series(self.position, [values[0], *values[:-1]] if self.earlier else values)
        if port not in self.variables:
            self.variables[port] = self._variable(port)
        return self.variables[port]

    def _set_by_scenario(self, name: Hashable) -> bool:
        """Whether a comparison of dates reads more than the calendar, and so could come out either way."""
        if not isinstance(name, n.Expr):
            return False
        return any(
            isinstance(declared(self.contract, node), n.Input | n.Index) or _looks_back(node)
            for node in nodes_read(self.contract, [name], through=(n.Define, n.Table))
        )

    def _variable(self, port: Port) -> Term:
        """A new variable, with the bounds that every proof assumes of it."""
        name = port.name
        label = self.names.get(port, port), self.earlier
        if isinstance(name, FreeFigure):
            return self.algebra.variable(label)
        if port.kind == "state":
            assert isinstance(name, tuple)
            return self._state_variable(label, *name)
        if isinstance(name, str) and name in self.contract.names:
            name = self.contract.names[name].name
        if isinstance(name, n.Expr):
            if port.kind.startswith("series"):
                label = Port(port.kind, _meaning(self.contract, name)), self.earlier
            return self._any_value(label, name)
        if port == PRICE:
            rule = SCENARIO_SETTINGS["purchase_price"]
            assert rule.low and rule.high
            return self.algebra.variable(label, exact(rule.low), exact(rule.high))
        source, _, figure = str(name).partition(":")
        never_negative = {"pool": POOL_FIGURES, "start": POOL_HOLDINGS, "purchase": POOL_MEASURES}
        return self.algebra.variable(label, 0 if figure in never_negative.get(source, ()) else -inf)

    def _state_variable(self, label: Hashable, owner: Any, figure: str) -> Term:
        if figure in ("occurred", "held"):
            return self.algebra.flag(label)
        if isinstance(owner, n.Call):
            return self._any_value(label, owner)
        party = self.contract.names.get(owner)
        may_be_negative = figure == "hurdle" or isinstance(party, n.Ledger)
        in_whole_cents = bool(party and self.contract.terms.rounding)
        return self.algebra.variable(label, -inf if may_be_negative else 0, whole=in_whole_cents)

    def _any_value(self, label: Hashable, expr: n.Expr) -> Term:
        if self.contract.unit(expr) == TRUTH:
            return self.algebra.flag(label)
        return self.algebra.variable(label)
