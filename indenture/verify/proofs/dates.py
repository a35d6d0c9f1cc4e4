"""One payment date of a deal as terms in its opening state, its collections and its place in the calendar."""

from collections.abc import Collection, Hashable, Iterator
from fractions import Fraction
from functools import cached_property
from math import inf

from indenture.compiler.expressions import Cell, Reader
from indenture.compiler.ir import Port, Value
from indenture.compiler.lower import Stated, lower
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.vocabulary import (
    HISTORY,
    POOL_CASH,
    POOL_HOLDINGS,
    POOL_MEASURES,
    RATIO,
    SCENARIO_SETTINGS,
    TRUTH,
    Rule,
)
from indenture.runtime.compiled import step_inputs
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import Figures
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.terms import Algebra, Term, exact
from indenture.verify.proofs.translate import Translation

POOL_FIGURES = tuple(dict.fromkeys((*POOL_CASH, "defaults", *POOL_HOLDINGS)))
POSITION = Port("series", "position")
PRICE = Port("feed", "purchase:price")

_POOL_MODEL = {
    *(Port("state", ("pool", name)) for name in ("bought", "margin", "queued recoveries", "queued defaults")),
    *(Port("feed", f"purchase:{name}") for name in ("hazard", "survival", "prepayment", "index", "recovery")),
    *(Port("feed", name) for name in ("pool:recoverable", "pool:defaulted_price", "purchase:spread")),
    *(Port("series", f"defaults are {how}") for how in ("queued", "priced")),
    *(Port("series", name) for name in ("purchases are modelled", "recovers at once")),
}
"""With these at zero the pool reports its feeds. Those are free, so they cover every pool model."""


def written_out(contract: Contract, expr: n.Node) -> Iterator[n.Node]:
    """Every node of an expression, and of the terms and tables that it names."""
    seen, stack = set(), [expr]
    while stack:
        for node in stack.pop().walk():
            yield node
            if isinstance(node, n.Name) and node.key not in seen:
                seen.add(node.key)
                if isinstance(found := contract.names.get(node.key), n.Define | n.Table):
                    stack.append(found)


def _meaning(contract: Contract, expr: n.Expr) -> Hashable:
    """Equal in two deals only if the expression reads the same inputs in the same way."""
    found = contract.names.get(expr.key) if isinstance(expr, n.Name) else None
    if isinstance(found, n.Define):
        return _meaning(contract, found.value)
    if isinstance(expr, n.Name | n.Value):
        return expr, type(found).__name__
    if isinstance(expr, n.Attribute) or (isinstance(expr, n.Call) and expr.function.key in HISTORY):
        return expr, contract
    parts = expr.arguments if isinstance(expr, n.Call) else expr.children()
    how = getattr(expr, "operator", None) or getattr(expr, "function", None)
    return type(expr), how, *(_meaning(contract, part) for part in parts if isinstance(part, n.Expr))


class Lowering:
    """A deal's programs, with the values that proofs speak of."""

    def __init__(self, contract: Contract, extra: list[n.Expr]) -> None:
        self.contract, self.extra = contract, extra
        self.start, self.step = lower(contract, self._observe, extra)
        self.states = [port for port in self.step.outputs if port.kind == "state" and port not in _POOL_MODEL]

    def _observe(self, reader: Reader) -> dict[Port, Value]:
        self.reader = reader
        self.readings = {expr: reader.read(expr) for expr in self.extra}
        kept = [*self.readings.values(), *reader.cells.values()]
        # State that no output reads would be dropped.
        kept += [
            value for value in reader.g.values if value.operation == "input" and value.port.kind == "state"
        ]
        return {Port("output", position): value for position, value in enumerate(kept)}


class Date:
    """Dates that share an algebra share their variables, unless `names` renames them or one is `earlier`."""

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
        self.lowering, self.contract, self.a = lowering, lowering.contract, assumptions
        self.algebra, self.solver, self.earlier, self.names = algebra, solver, earlier, names or {}
        self.empty = empty
        """State that is taken to be zero."""
        self.figures = Figures(assumptions)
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

    def translate(self) -> None:
        for value in self.lowering.step.values:
            self.step.add(value)

    def translate_checked(self) -> None:
        # The simplifier may have dropped a value because of its sign, so unused values count too.
        reader = self.lowering.reader
        for value in reader.g.values:
            self.step.add_checked(value)
        self.step.relate_shares(reader.movements)

    @cached_property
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
        if isinstance(port.name, Stated):
            return self.algebra.zero
        if port == Port("feed", "start:par"):
            return self.algebra.number(Fraction(self.a.starting_par))
        if port.kind == "series" and not self._set_by_scenario(port.name):
            return self.algebra.number(step_inputs.series(self.figures, port.name, at_start=True)[0])
        return self.input(port._replace(kind="series at closing") if port.kind == "series" else port)

    def input(self, port: Port) -> Term:
        x, name = self.algebra, port.name
        if port in _POOL_MODEL or port in self.empty or port.kind == "delayed":
            return x.zero
        if port.kind == "constant":
            assert isinstance(name, n.Expr)
            return x.number(Fraction(self.a.read(name)))
        if port.kind == "series" and not self._set_by_scenario(name):
            values = step_inputs.series(self.figures, name)
            return x.series(self.position, [values[0], *values[:-1]] if self.earlier else values)
        if port not in self.variables:
            self.variables[port] = self._variable(port)
        return self.variables[port]

    def _set_by_scenario(self, name: Hashable) -> bool:
        """Whether a comparison of dates reads more than the calendar, and so could come out either way."""
        return isinstance(name, n.Expr) and any(
            (isinstance(node, n.Name) and isinstance(self.contract.names.get(node.key), n.Input | n.Index))
            or (isinstance(node, n.Call) and node.function.key in HISTORY)
            for node in written_out(self.contract, name)
        )

    def _variable(self, port: Port) -> Term:
        x, contract, name = self.algebra, self.contract, port.name
        label = self.names.get(port, port), self.earlier
        if port.kind == "state":
            assert isinstance(name, tuple)
            owner, figure = name
            if figure in ("occurred", "held"):
                return x.flag(label)
            if not isinstance(owner, n.Call):
                declared = contract.names.get(owner)
                signed = figure == "hurdle" or isinstance(declared, n.Ledger)
                return x.variable(
                    label, -inf if signed else 0, whole=bool(declared and contract.terms.rounding)
                )
            name = owner
        elif isinstance(name, str) and name in contract.names:
            name = contract.names[name].name
        if isinstance(name, n.Expr):
            if port.kind.startswith("series"):
                label = Port(port.kind, _meaning(contract, name)), self.earlier
            return x.flag(label) if contract.unit(name) == TRUTH else x.variable(label)
        if port == PRICE:
            rule = SCENARIO_SETTINGS["purchase_price"]
            assert rule.low and rule.high
            return x.variable(label, exact(rule.low), exact(rule.high))
        source, _, figure = str(name).partition(":")
        reported = {"pool": POOL_FIGURES, "start": POOL_HOLDINGS, "purchase": POOL_MEASURES}.get(source, ())
        return x.variable(label, 0 if figure in reported else -inf)
