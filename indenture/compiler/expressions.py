"""Lower expressions against the deal's figures at one instant."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import NamedTuple

from indenture.compiler.ir import Graph, Operand, Value
from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InternalError
from indenture.dsl.vocabulary import DATE, DURATION, MONEY, TRUTH, Unit

HALF_CENT = 0.005
Cell = tuple[Hashable, str]
ORIGINAL_PAR = n.Attribute(subject=n.Name(text="pool"), field=n.Name(text="original_par"))


def dust(unit: Unit) -> float:
    return HALF_CENT if unit == MONEY else 1e-12


def just_above(bound: float) -> float:
    """A float is less than this exactly when it is at most `bound`."""
    return math.nextafter(bound, math.inf)


class Coverage(NamedTuple):
    numerator: Value
    denominator: Value
    trigger: Value
    slack: Value
    dust: float
    applies: Value
    guarded: bool
    """Whether the test can pass by its denominator alone, and not also by its slack."""


class Movement(NamedTuple):
    """One payment or write-down, kept so that a proof can speak of it."""

    clause: str
    amount: Value
    claims: Sequence[Value | None]
    shares: Sequence[Value]
    left: Value
    """In the paying account, or still to be written down."""
    curing: bool = False


@dataclass
class Reader:
    contract: Contract
    g: Graph
    cells: dict[Cell, Value] = field(default_factory=dict)
    """A figure that is not here is zero."""
    memory: dict[n.Call, list[Value]] = field(default_factory=dict)
    opening: "Reader | None" = None
    account: str = ""
    dry_run: "Callable[[Reader, n.Citation], Value] | None" = None
    restate: Callable[[n.Call, Value], Value] = lambda call, first: first
    """At closing, lets a scenario replace what `previous` starts from."""
    movements: list[Movement] = field(default_factory=list)

    def fork(self) -> "Reader":
        return replace(self, cells=dict(self.cells), movements=[])

    def __getitem__(self, cell: Cell) -> Value:
        return self.cells.get(cell) or self.g.number(0.0)

    def __setitem__(self, cell: Cell, value: Operand) -> None:
        self.cells[cell] = self.g.number(value)

    def round(self, amount: Value, mode: str | None = None) -> Value:
        mode = mode or self.contract.terms.rounding
        return self.g.apply("cents", amount, data=mode) if mode else amount

    def snap(self, amount: Value) -> Value:
        """Keep a sum of whole cents on the nearest float, so that its error cannot build up."""
        return self.round(amount, "nearest") if self.contract.terms.rounding else amount

    def margin(self, dust: float) -> float:
        """The least difference that counts. Whole cents can meet it exactly, where floats fall short."""
        return dust * (1 - 2e-4)

    def size(self, note: n.Named) -> Value:
        return self.g.input("constant", n.Attribute(subject=note.name, field=n.Name(text="size")))

    def read(self, expr: n.Expr) -> Value:
        g = self.g
        match expr:
            case n.Number() | n.Money() | n.Truth():
                return g.number(float(expr.value))
            case n.Name():
                return self._name(expr)
            case n.Attribute():
                return self._attribute(expr)
            case n.Unary():
                operand = self.read(expr.operand)
                return g.negate(operand) if expr.operator == "not" else -operand
            case n.Binary() if self.contract.unit(expr.left) in (DATE, DURATION):
                # The calendar is the same on every path, so it is worked out beforehand.
                return g.input("series", expr, signed=expr.operator == "/")
            case n.Binary():
                return self._binary(expr)
            case n.Conditional():
                return g.blend(self.read(expr.condition), self.read(expr.then), self.read(expr.otherwise))
            case n.Call():
                return self._call(expr)
            case n.Under(measure="paid"):
                return self._paid_under(expr.citation)
            case n.Under():
                start = self if expr.measure == "unpaid" else self.opening or self
                return self.dry_run(start, expr.citation) if self.dry_run else g.number(0.0)
        raise InternalError(f"cannot lower the expression at {expr.span}")

    def _paid_under(self, citation: n.Citation) -> Value:
        spans = [clause.span for clause in self.contract.cited(citation)]
        total = self.g.total(self[span, "paid"] for span in spans)
        # If one cited clause runs another again, both have counted the payment.
        for (chain, figure), amount in self.cells.items():
            if figure == "paid again" and isinstance(chain, tuple) and (both := len({*spans} & {*chain})) > 1:
                total -= amount * float(both - 1)
        return total

    def _name(self, name: n.Name) -> Value:
        signed = self.contract.unit(name) != TRUTH
        match found := self.contract.names.get(name.key):
            case n.Define():
                return self.read(found.value)
            case n.Event():
                return self[found.key, "occurred"]
            case n.Param():
                return self.g.input("constant", name, signed=signed)
            case n.Index() | n.Input():
                return self.g.input("feed", found.key, signed=signed)
            case None if name.key == "available":
                return self.g.positive(self[self.account, "balance"])
        return self.g.input("series", name, signed=signed and found is not None)

    def _attribute(self, expr: n.Attribute) -> Value:
        subject, figure = expr.subject, expr.field.key
        if isinstance(subject, n.Name) and subject.key == "pool":
            if figure == "principal":
                return self["pool", "scheduled_principal"] + self["pool", "prepayments"]
            return self.g.input("constant", ORIGINAL_PAR) if expr == ORIGINAL_PAR else self["pool", figure]
        if isinstance(subject, n.Name) and isinstance(test := self.contract.names[subject.key], n.Test):
            found = self.coverage(test)
            if figure in ("passes", "fails"):
                fails = self.g.both(self.shortfall(found), found.applies)
                return fails if figure == "fails" else self.g.negate(fails)
            if figure == "ratio":
                top, bottom, *_ = self.contract.coverage(test)
                return self.read(n.Binary(operator="/", left=top, right=bottom) if bottom else top)
            value: Value = getattr(found, figure)
            return value
        return self.g.total(self.figure(party, figure) for party in self.contract.members(subject))

    def figure(self, party: n.Named, figure: str) -> Value:
        g, key = self.g, party.key
        match figure:
            case "size":
                return self.size(party)
            case "balance" if isinstance(party, n.Note):
                return self[key, "principal"] + self[key, "deferred_interest"]
            case "paid":
                return self[key, "interest_paid"] + self[key, "principal_paid"]
            case "arrears":
                return g.positive(self[key, "unpaid"] - self[key, "current"] - self[key, "arrears_interest"])
            case "pro_forma_interest":
                opening = self[key, "opening_balance"]
                rate = g.select(
                    g.less(opening, HALF_CENT), 0.0, self[key, "due"] / g.maximum(opening, HALF_CENT)
                )
                return self.figure(party, "balance") * rate
            case "controlling" if isinstance(party, n.Note):
                ahead = g.total(self.figure(senior, "balance") for senior in self.contract.seniors(party))
                return g.negate(self.exceeds(ahead, g.number(0.0), MONEY))
        return self[key, {"interest_due": "due", "interest_unpaid": "unpaid"}.get(figure, figure)]

    def exceeds(self, a: Value, b: Value, unit: Unit) -> Value:
        return self.g.apply("above", a - b - self.margin(dust(unit)), self._scale(a, b, unit))

    def _scale(self, a: Value, b: Value, unit: Unit) -> Value:
        """The width of a soft gate, over tau. Its floor keeps a comparison with zero gradual."""
        g = self.g
        floor = g.input("constant", ORIGINAL_PAR) * 0.01 if unit == MONEY else g.number(0.01)
        return g.maximum(g.magnitude(a), g.magnitude(b)) + floor

    def coverage(self, test: n.Test) -> Coverage:
        top, bottom, level, sign = self.contract.coverage(test)
        numerator, trigger = self.read(top), self.read(level)
        denominator = self.read(bottom) if bottom else self.g.number(1.0)
        required = trigger * denominator
        return Coverage(
            numerator,
            denominator,
            trigger,
            numerator - required if sign > 0 else required - numerator,
            dust(self.contract.unit(top)),
            self.read(test.when) if test.when else self.g.number(1.0),
            sign < 0 or numerator.signed or denominator.signed,
        )

    def shortfall(self, test: Coverage, *, gradual: bool = True) -> Value:
        """Whether a test's figures fail it."""
        g = self.g
        if gradual:
            unit = MONEY if test.dust == HALF_CENT else Unit.RATIO
            scale = self._scale(test.trigger * test.denominator, g.number(0.0), unit)
            short = g.apply("above", -self.margin(test.dust) - test.slack, scale)
        else:
            short = g.less(test.slack, just_above(-self.margin(test.dust)))
        return g.select(g.less(test.denominator, HALF_CENT), 0.0, short) if test.guarded else short

    def _binary(self, expr: n.Binary) -> Value:
        g, sign, unit = self.g, expr.operator, self.contract.unit(expr.left)
        a, b = self.read(expr.left), self.read(expr.right)
        match sign:
            case "+" | "-":
                return a + b if sign == "+" else a - b
            case "*" | "of":
                return a * b
            case "/":
                return self._divide(a, b, dust(unit), dust(self.contract.unit(expr.right)))
            case "and":
                return g.minimum(a, b)
            case "or" | "implies":
                return g.maximum(a if sign == "or" else g.negate(a), b)
            case ">" | "<=":
                differs = self.exceeds(a, b, unit)
            case "<" | ">=":
                differs = self.exceeds(b, a, unit)
            case _:
                differs = (
                    g.magnitude(a - b)
                    if unit == TRUTH
                    else self.exceeds(a, b, unit) + self.exceeds(b, a, unit)
                )
        return differs if sign in (">", "<", "!=") else g.negate(differs)

    def _divide(self, a: Value, b: Value, dust_a: float, dust_b: float) -> Value:
        g = self.g
        if b.constant is not None and abs(b.constant) >= dust_b:
            return a / b
        empty = g.less(g.magnitude(b), dust_b)
        limit = (g.less(dust_a, a) - g.less(a, -dust_a)) * float(limits.MAGNITUDE)
        return g.select(empty, limit, a / g.select(empty, 1.0, b))

    def _call(self, call: n.Call) -> Value:
        g, name, first = self.g, call.function.key, call.arguments[0]
        match name:
            case "min" | "max":
                return reduce(g.minimum if name == "min" else g.maximum, map(self.read, call.arguments))
            case "abs":
                return g.magnitude(self.read(first))
            case "round":
                half_even = self.contract.terms.rounding == "half_even"
                return self.round(self.read(first), "half_even" if half_even else "half_up")
            case "truncate":
                return self.round(self.read(first), "down")
            case "opening":
                return (self.opening or self).read(first)
            case "previous":
                return (
                    self.memory[call][0]
                    if call in self.memory
                    else self.restate(call, self._at_closing(call))
                )
        earlier = g.total(self.memory.get(call, ()))
        if name == "year_to_date":
            earlier = earlier * g.input("series", "same year")
        total = self.read(first) + earlier
        if name == "average":
            period = g.input("series", "period")
            return total / g.maximum(g.minimum(period, self.read(call.arguments[1])), 1.0)
        return total

    def _at_closing(self, call: n.Call) -> Value:
        """What `previous` gives on the first date."""
        if len(call.arguments) > 1:
            return self.read(call.arguments[1])
        return self.g.number(0.0) if self.contract.refers_to_itself(call) else self.read(call.arguments[0])
