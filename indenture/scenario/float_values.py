"""A scenario's values as floats, with their slopes in each parameter when a gradient is wanted."""

from decimal import Decimal
from typing import Any

import numpy as np

from indenture.dsl import nodes as n
from indenture.dsl.printer import format_expr
from indenture.dsl.reads import lookup_called
from indenture.dsl.settings import single
from indenture.dsl.state_settings import POOL_LISTS
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.timeline import Dated
from indenture.scenario.values import Length

_WITHOUT_SLOPE = {"degrees_of_freedom", "discount_threshold", "draws.seed", "draws.path", *POOL_LISTS} - {
    "pool.pending_recoveries"
}
"""Numeric settings that are not parameters of a gradient."""

_KEY_STEP = Decimal("1e-10")


class FloatValues:
    """Mirrors the readers of `Assumptions`, but gives each value as a `Dual`."""

    def __init__(self, assumptions: Assumptions, *, differentiate: bool = False) -> None:
        self.assumptions = assumptions
        self.contract = assumptions.contract
        self.differentiate = differentiate
        self.parameters: dict[str, str] = self._parameters() if differentiate else {}
        """The name of each parameter of the gradient, by its key."""
        self._values: dict[n.Expr, Dual] = {}
        self._timelines: dict[str, Dual] = {}

    def _parameters(self) -> dict[str, str]:
        assumptions = self.assumptions
        names = {}
        for key, setting in assumptions.settings.items():
            numeric = assumptions.rule(key).unit in (MONEY, RATIO)
            if not numeric or key in _WITHOUT_SLOPE or assumptions.supplies(key):
                continue
            if key in self.contract.names:
                names[key] = self.contract.names[key].name.text
            elif assumptions.has(key):
                names[key] = format_expr(setting.target)
        for note in self.contract.all(n.Note):
            if note.size:
                names[f"{note.key}.size"] = f"{note.name.text}.size"
        return names

    def as_parameter(self, key: str, value: Dual) -> Dual:
        """A parameter moves with whatever defines it, and also by itself."""
        if key not in self.parameters:
            return value
        return value + Dual(0.0, {self.parameters[key]: 1.0})

    def value(self, expr: n.Expr) -> Dual:
        """A constant expression. Its value comes from the exact evaluator, and only its slopes from here."""
        if expr not in self._values:
            moves = self.parameters and self.contract.unit(expr) in (MONEY, RATIO)
            slopes = self._with_slopes(expr).slopes if moves else None
            self._values[expr] = Dual(_as_float(self.assumptions.read(expr)), slopes)
        return self._values[expr]

    def _with_slopes(self, expr: n.Expr) -> Dual:
        if isinstance(expr, n.Name):
            declared = self.contract.names.get(expr.key)
            if isinstance(declared, n.Define):
                return self.value(declared.value)
            return self.as_parameter(expr.key, self.value(single(self.assumptions.settings[expr.key])))
        if isinstance(expr, n.Attribute):
            if expr.field.key == "size":
                return dual.stack(self.size(note) for note in self.contract.members(expr.subject)).sum()
            return self._original_par()
        if isinstance(expr, n.Unary):
            return -self.value(expr.operand)
        if isinstance(expr, n.Binary):
            return _arithmetic(expr.operator, self.value(expr.left), self.value(expr.right))
        if isinstance(expr, n.Conditional):
            return self.value(expr.then if self.assumptions.read(expr.condition) else expr.otherwise)
        if isinstance(expr, n.Call) and (
            lookup_called(self.contract, expr) or expr.function.key == "notches"
        ):
            return self._table_slopes(expr)
        if isinstance(expr, n.Call) and expr.function.key in ("round", "truncate"):
            return self.value(expr.arguments[0])
        if isinstance(expr, n.Call):
            return _function(expr.function.key, [self.value(argument) for argument in expr.arguments])
        return Dual(0.0)

    def _table_slopes(self, call: n.Call) -> Dual:
        """A table is straight between its keys, so a small step gives its slope exactly."""
        lookup = lookup_called(self.contract, call)
        total = Dual(0.0)
        for position, axis in enumerate(lookup.axes if lookup else ()):
            if axis.between != "interpolated":
                continue
            keys = [self.assumptions.read(argument) for argument in call.arguments]
            before = self.assumptions.apply(call, keys)
            assert lookup
            last_key = self.contract.table(lookup).axes[position].values[-1]
            step = -_KEY_STEP if keys[position] + _KEY_STEP > last_key else _KEY_STEP
            keys[position] += step
            slope = (self.assumptions.apply(call, keys) - before) / step
            total += self.value(call.arguments[position]) * float(slope)
        return total

    def _original_par(self) -> Dual:
        if self.assumptions.has("pool.original_par"):
            return self.constant("pool.original_par")
        terms = self.assumptions.collateral.par_terms()
        return dual.stack(self.value(par) if isinstance(par, n.Expr) else float(par) for par in terms).sum()

    def size(self, note: n.Named) -> Dual:
        assert isinstance(note, n.Note)
        key = f"{note.key}.size"
        if self.assumptions.has(key) or not note.size:
            return self.constant(key)
        return self.as_parameter(key, self.value(note.size))

    def constant(self, key: str, default: float = 0.0) -> Dual:
        return self.entry(key, 0) if self.assumptions.has(key) else Dual(default)

    def entry(self, key: str, position: int) -> Dual:
        """One entry of a setting that takes a list. Its own slope is that of a shift in them all."""
        self.assumptions.usage.read_key(key)
        return self.as_parameter(key, self.value(self.assumptions.entry_expression(key, position)))

    def timeline(self, key: str) -> Dual:
        """A setting's value on each date. Its own slope is that of a parallel shift on every date."""
        items = self.assumptions.dated(key)
        if key not in self._timelines:
            self._timelines[key] = self._timeline(key, items)
        return self._timelines[key]

    def _timeline(self, key: str, items: list[Dated]) -> Dual:
        if any(item.blend is not None for item in items):
            return dual.stack(self._blended(key, item) for item in items)
        values = dual.stack(self.value(item.expr) if item.expr else _as_float(item.value) for item in items)
        if self.assumptions.has(key) or key in self.contract.names:
            return self.as_parameter(key, values)
        return values

    def _blended(self, key: str, item: Dated) -> Dual:
        """A value that is a weighted sum of written ones. Only those move, and not the zeros after them."""
        parts = [(1.0, item.expr)] if item.blend is None else item.blend
        terms = (self.as_parameter(key, self.value(expr)) * weight for weight, expr in parts if expr)
        return Dual(_as_float(item.value), sum(terms, Dual(0.0)).slopes)


def _arithmetic(operator: str, left: Dual, right: Dual) -> Dual:
    if operator == "+":
        return left + right
    if operator == "-":
        return left - right
    if operator == "/":
        return dual.quotient(left, right)
    return left * right


def _function(name: str, arguments: list[Dual]) -> Dual:
    """`abs`, `max` or `min`. Any other has one argument, and passes its slope through."""
    if name == "abs":
        return arguments[0] * np.sign(arguments[0].value)
    choose = max if name == "max" else min
    return choose(arguments, key=lambda argument: float(argument.value))


def _as_float(value: Any) -> float:
    """Dates reach a kernel only through comparisons, which are worked out beforehand."""
    if isinstance(value, Length):
        return float(value.in_months)
    return float(value) if isinstance(value, Decimal | bool) else 0.0
