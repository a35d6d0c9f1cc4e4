"""A scenario's figures as floats, with their slopes in each parameter when a gradient is wanted."""

from decimal import Decimal
from typing import Any

import numpy as np

from indenture.dsl import nodes as n
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import single
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.timeline import Dated
from indenture.scenario.values import Length

_STEPS = ("degrees_of_freedom", "discount_threshold")
"""Numeric settings that have no derivative here."""


class Figures:
    """Use this inside `localcontext(PRECISION)`."""

    def __init__(self, assumptions: Assumptions, *, differentiate: bool = False) -> None:
        self.a, self.contract, self.differentiate = assumptions, assumptions.contract, differentiate
        self.parameters: dict[str, str] = self._parameters() if differentiate else {}
        """The name of each parameter, by its key."""
        self._known: dict[n.Expr, Dual] = {}
        self._timelines: dict[str, Dual] = {}

    def _parameters(self) -> dict[str, str]:
        a, found = self.a, {}
        for key, setting in a.settings.items():
            numeric = a.rule(key).unit in (MONEY, RATIO)
            supplied = a.collections and key in a.collections.columns
            if numeric and key not in _STEPS and not supplied and (a.has(key) or key in self.contract.names):
                found[key] = (
                    self.contract.names[key].name.text
                    if key in self.contract.names
                    else format_expr(setting.target)
                )
        return found | {
            f"{note.key}.size": f"{note.name.text}.size" for note in self.contract.all(n.Note) if note.size
        }

    def as_parameter(self, key: str, value: Dual) -> Dual:
        """A parameter moves with whatever defines it, and also by itself."""
        return value + Dual(0.0, {self.parameters[key]: 1.0}) if key in self.parameters else value

    def value(self, expr: n.Expr) -> Dual:
        if expr not in self._known:
            moves = self.parameters and self.contract.unit(expr) in (MONEY, RATIO)
            self._known[expr] = Dual(_number(self.a.read(expr)), self._slopes(expr).slopes if moves else None)
        return self._known[expr]

    def _slopes(self, expr: n.Expr) -> Dual:
        match expr:
            case n.Name() if isinstance(term := self.contract.names.get(expr.key), n.Define):
                return self.value(term.value)
            case n.Name():
                return self.as_parameter(expr.key, self.value(single(self.a.settings[expr.key])))
            case n.Attribute() if expr.field.key == "size":
                return dual.stack(self.size(note) for note in self.contract.members(expr.subject)).sum()
            case n.Attribute() if self.a.has("pool.original_par"):
                return self.constant("pool.original_par")
            case n.Attribute():
                terms = self.a.collateral.par_terms()
                return dual.stack(
                    self.value(par) if isinstance(par, n.Expr) else float(par) for par in terms
                ).sum()
            case n.Unary():
                return -self.value(expr.operand)
            case n.Binary():
                a, b = self.value(expr.left), self.value(expr.right)
                return {"+": a + b, "-": a - b, "/": dual.quotient(a, b)}.get(expr.operator, a * b)
            case n.Conditional():
                return self.value(expr.then if self.a.read(expr.condition) else expr.otherwise)
            case n.Call():
                parts = [self.value(argument) for argument in expr.arguments]
                if expr.function.key == "abs":
                    return parts[0] * np.sign(parts[0].value)
                return (max if expr.function.key == "max" else min)(parts, key=lambda part: float(part.value))
        return Dual(0.0)

    def size(self, note: n.Named) -> Dual:
        assert isinstance(note, n.Note)
        key = f"{note.key}.size"
        return (
            self.constant(key)
            if self.a.has(key) or not note.size
            else self.as_parameter(key, self.value(note.size))
        )

    def constant(self, key: str, default: float = 0.0) -> Dual:
        return (
            self.as_parameter(key, self.value(single(self.a.settings[key])))
            if self.a.has(key)
            else Dual(default)
        )

    def timeline(self, key: str) -> Dual:
        """A setting's own slope is that of a parallel shift on every date."""
        if key not in self._timelines:
            items = self.a.dated(key)
            if any(item.blend is not None for item in items):
                self._timelines[key] = dual.stack(self._blended(key, item) for item in items)
                return self._timelines[key]
            found = dual.stack(self.value(item.expr) if item.expr else _number(item.value) for item in items)
            self._timelines[key] = (
                self.as_parameter(key, found) if self.a.has(key) or key in self.contract.names else found
            )
        return self._timelines[key]

    def _blended(self, key: str, item: Dated) -> Dual:
        """Only the values that were written move, and not the zeros after them."""
        parts = [(1.0, item.expr)] if item.blend is None else item.blend
        terms = (self.as_parameter(key, self.value(expr)) * weight for weight, expr in parts if expr)
        return Dual(_number(item.value), sum(terms, Dual(0.0)).slopes)


def _number(value: Any) -> float:
    """Dates and durations reach a kernel only through comparisons, which are series."""
    if isinstance(value, Length):
        return float(value.in_months)
    return float(value) if isinstance(value, Decimal | bool) else 0.0
