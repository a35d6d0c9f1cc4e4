"""Exact arithmetic on the language's values, and the part of evaluation that needs no cash."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, ROUND_HALF_UP, Context, Decimal, localcontext
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InternalError, error
from indenture.dsl.vocabulary import MONEY, RATIO, Unit
from indenture.scenario.schedule import add_months, months_between

PRECISION = Context(prec=50)
ZERO, ONE = Decimal(0), Decimal(1)
CENT, HALF_CENT = Decimal("0.01"), Decimal("0.005")
DUST = {MONEY: HALF_CENT, RATIO: Decimal("1e-12")}
"""Differences below these count as nothing, so that the two engines compare alike."""

_MODES = {"half_up": ROUND_HALF_UP, "half_even": ROUND_HALF_EVEN, "down": ROUND_DOWN}
_DAYS_A_MONTH = Decimal(365) / 12
_LIMIT = Decimal(limits.MAGNITUDE)
_WIDE = Context(prec=120)


_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def exact_arithmetic(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Run a function in our own Decimal context, whatever the caller's is.

    It goes on entry points: public functions and methods, and work that starts on another thread.
    Everything that they call takes the context as given.
    """

    @wraps(function)
    def in_context(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with localcontext(PRECISION):
            return function(*args, **kwargs)

    return in_context


def to_cents(amount: Decimal, mode: str | None) -> Decimal:
    if mode is None or not amount.is_finite():
        return amount
    # A quotient such as 31/365 never ends, so an exact cent can arrive as 0.00999...
    return amount.quantize(Decimal("1e-24"), context=_WIDE).quantize(CENT, _MODES[mode], _WIDE)


@dataclass(frozen=True)
class Length:
    """A duration. One between two dates is known both in months and in days."""

    months: Decimal | None = None
    days: Decimal | None = None

    @property
    def in_months(self) -> Decimal:
        return self.months if self.months is not None else (self.days or ZERO) / _DAYS_A_MONTH

    def alike(self, other: "Length") -> tuple[Decimal, Decimal]:
        """Both lengths in one measure."""
        if self.days is not None and other.days is not None:
            return self.days, other.days
        return self.in_months, other.in_months

    def __mul__(self, factor: Decimal) -> "Length":
        return Length(*(part if part is None else part * factor for part in (self.months, self.days)))

    __rmul__ = __mul__

    def __neg__(self) -> "Length":
        return self * -ONE

    def __lt__(self, other: "Length") -> bool:
        return bool(operator.lt(*self.alike(other)))

    def __add__(self, other: "Length") -> "Length":
        pairs = (self.months, other.months), (self.days, other.days)
        months, days = (None if a is None or b is None else a + b for a, b in pairs)
        return (
            Length(self.in_months + other.in_months)
            if months is None and days is None
            else Length(months, days)
        )

    def after(self, day: date) -> date:
        if self.days is not None:
            return day + timedelta(days=round(self.days))
        whole = round(self.in_months)
        return add_months(day, whole) + timedelta(days=round((self.in_months - whole) * _DAYS_A_MONTH))


class Evaluator:
    """Evaluates operators. A subclass says what names, attributes and history stand for."""

    contract: Contract

    def leaf(self, expr: n.Expr) -> Any:
        raise NotImplementedError

    def divided_by_zero(self, expr: n.Expr) -> None:
        raise error("this divides by zero", expr.span)

    def read(self, expr: n.Expr) -> Any:
        match expr:
            case n.Number() | n.Money() | n.Date() | n.Truth() | n.Text():
                return expr.value
            case n.Duration():
                return (
                    Length(days=expr.count) if expr.unit == "day" else Length(expr.count * _MONTHS[expr.unit])
                )
            case n.Unary():
                return not self.read(expr.operand) if expr.operator == "not" else -self.read(expr.operand)
            case n.Binary():
                return self._binary(expr)
            case n.Conditional():
                return self.read(expr.then if self.read(expr.condition) else expr.otherwise)
            case n.Call() if expr.function.key in _FUNCTIONS:
                return _FUNCTIONS[expr.function.key](self.contract, *map(self.read, expr.arguments))
        return self.leaf(expr)

    def _binary(self, expr: n.Binary) -> Any:
        expr = self._as_scheduled(expr)
        sign, left = expr.operator, self.read(expr.left)
        if sign in ("and", "or", "implies"):
            settled = left if sign == "or" else not left
            return sign != "and" if settled else self.read(expr.right)
        right = self.read(expr.right)
        if sign == "/":
            return self._divide(left, right, expr)
        if sign not in ("+", "-", "*", "of"):
            return _compare(sign, left, right, self.contract.unit(expr.left))
        if isinstance(left, date) and isinstance(right, date):
            return Length(months_between(right, left), Decimal((left - right).days))
        if isinstance(left, date) or isinstance(right, date):
            day, length = (left, right) if isinstance(left, date) else (right, left)
            try:
                return (length if sign == "+" else -length).after(day)
            except (ValueError, OverflowError):
                raise error("this date is out of range", expr.span) from None
        result = left + right if sign == "+" else left + -right if sign == "-" else left * right
        if isinstance(result, Decimal) and result.adjusted() > 60:
            raise error("this number is too large", expr.span)
        return result

    def _as_scheduled(self, expr: n.Binary) -> n.Binary:
        """`date >= maturity` must hold on the last date, even if that was moved back to a business day."""
        if not (isinstance(expr.left, n.Name) and isinstance(expr.right, n.Name)) or expr.operator == "-":
            return expr
        for side, other in (("left", expr.right.key), ("right", expr.left.key)):
            terms = ("maturity", "first_payment")
            if getattr(expr, side).key == "date" and other in terms:
                hidden = self.contract.names.keys() & {other, "scheduled_date"}
                return expr if hidden else expr.but(**{side: n.Name(text="scheduled_date")})
        return expr

    def _divide(self, left: Any, right: Any, expr: n.Binary) -> Any:
        if isinstance(right, Length):
            left, right = left.alike(right)
        dust = DUST.get(self.contract.unit(expr.right), DUST[RATIO])
        if abs(right) >= dust:
            return left * (1 / right) if isinstance(left, Length) else left / right
        if isinstance(left, Length):
            raise error("this divides by zero", expr.span)
        if abs(left) < DUST.get(self.contract.unit(expr.left), dust):
            return ZERO
        self.divided_by_zero(expr)
        return _LIMIT.copy_sign(left)


def _compare(sign: str, left: Any, right: Any, unit: Unit) -> bool:
    if isinstance(left, Length):
        left, right = left.alike(right)
    if unit in DUST:
        above, below = left - right >= DUST[unit], right - left >= DUST[unit]
    else:
        above, below = left > right, left < right
    outcomes = {">": above, "<": below, ">=": not below, "<=": not above, "!=": above or below}
    if sign not in (*outcomes, "=="):
        raise InternalError(f"no comparison `{sign}`")
    return bool(outcomes.get(sign, not (above or below)))


def _round(contract: Contract, amount: Decimal) -> Decimal:
    return to_cents(amount, "half_even" if contract.terms.rounding == "half_even" else "half_up")


_MONTHS = {"month": 1, "year": 12}
_FUNCTIONS: dict[str, Any] = {
    "min": lambda _, *values: min(values),
    "max": lambda _, *values: max(values),
    "abs": lambda _, value: abs(value),
    "round": _round,
    "truncate": lambda _, amount: to_cents(amount, "down"),
}
