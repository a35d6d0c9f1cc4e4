"""Exact arithmetic on the language's values, and the part of evaluation that needs no cash."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import ROUND_DOWN, ROUND_HALF_EVEN, ROUND_HALF_UP, Context, Decimal, localcontext
from functools import wraps
from typing import Any, ParamSpec, TypeVar, assert_never

from indenture.dsl import limits, reads
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InternalError, error
from indenture.dsl.loan_vocabulary import RATING_COMPARISONS, RATING_FUNCTIONS
from indenture.dsl.lookups import text_key
from indenture.dsl.ratings import Rating, as_rating
from indenture.dsl.vocabulary import MONEY, RATIO, Unit
from indenture.scenario.schedule import add_months, months_between

PRECISION = Context(prec=50)
ZERO = Decimal(0)
ONE = Decimal(1)
CENT = Decimal("0.01")
HALF_CENT = Decimal("0.005")
DUST = {MONEY: HALF_CENT, RATIO: Decimal("1e-12")}
"""Differences below these count as nothing, so that the two engines compare alike."""

_MODES = {"half_up": ROUND_HALF_UP, "half_even": ROUND_HALF_EVEN, "down": ROUND_DOWN}
_DAYS_A_MONTH = Decimal(365) / 12
_LIMIT = Decimal(limits.MAGNITUDE)
_WIDE = Context(prec=120)
_LARGEST_EXPONENT = 60
_MONTHS = {"month": 1, "year": 12}
_PLAIN_FUNCTIONS = frozenset({"min", "max", "abs", "round", "truncate", *RATING_FUNCTIONS})
"""Those whose value depends on their arguments alone."""

Leaf = n.Name | n.Attribute | n.Call | n.Under
"""An expression whose value depends on where it is read."""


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
    """Round as a deal's `rounding` says. With None the amount is left as it is."""
    if mode is None or not amount.is_finite():
        return amount
    return _rounded(amount, CENT, mode)


def _rounded(number: Decimal, step: Decimal, mode: str) -> Decimal:
    # A quotient such as 31/365 never ends, so an exact cent can arrive as 0.00999...
    return number.quantize(Decimal("1e-24"), context=_WIDE).quantize(step, _MODES[mode], _WIDE)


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
        months = None if self.months is None else self.months * factor
        days = None if self.days is None else self.days * factor
        return Length(months, days)

    __rmul__ = __mul__

    def __neg__(self) -> "Length":
        return self * -ONE

    def __lt__(self, other: "Length") -> bool:
        return bool(operator.lt(*self.alike(other)))

    def __add__(self, other: "Length") -> "Length":
        months = None if self.months is None or other.months is None else self.months + other.months
        days = None if self.days is None or other.days is None else self.days + other.days
        if months is None and days is None:
            return Length(self.in_months + other.in_months)
        return Length(months, days)

    def after(self, day: date) -> date:
        if self.days is not None:
            return day + timedelta(days=round(self.days))
        whole = round(self.in_months)
        return add_months(day, whole) + timedelta(days=round((self.in_months - whole) * _DAYS_A_MONTH))


class Evaluator:
    """Evaluates operators. A subclass says what names, attributes and history stand for."""

    contract: Contract

    def leaf(self, expr: Leaf) -> Any:
        raise NotImplementedError

    def divided_by_zero(self, expr: n.Expr) -> None:
        raise error("this divides by zero", expr.span)

    def read(self, expr: n.Expr) -> Any:
        match expr := n.concrete(expr):
            case n.Name() | n.Attribute() | n.Under():
                return self.leaf(expr)
            case n.Binary():
                return self._binary(self._as_scheduled(expr))
            case n.Number() | n.Money() | n.Date() | n.Truth() | n.Text():
                return expr.value
            case n.Duration():
                if expr.unit == "day":
                    return Length(days=expr.count)
                return Length(expr.count * _MONTHS[expr.unit])
            case n.Unary():
                operand = self.read(expr.operand)
                return not operand if expr.operator == "not" else -operand
            case n.Conditional():
                return self.read(expr.then if self.read(expr.condition) else expr.otherwise)
            case n.Call():
                return self._call(expr)
            case n.List() | n.Range():
                raise InternalError(f"a list has no value of its own, at {expr.span}")
            case _:
                assert_never(expr)

    def _call(self, call: n.Call) -> Any:
        if call.function.key in _PLAIN_FUNCTIONS or reads.lookup_called(self.contract, call):
            return self.apply(call, [self.read(argument) for argument in call.arguments])
        return self.leaf(call)

    def apply(self, call: n.Call, arguments: Sequence[Any]) -> Any:
        """The value of a lookup table or a plain function, given those of its arguments."""
        if lookup := reads.lookup_called(self.contract, call):
            return self.contract.table(lookup).value(arguments, call)
        first = arguments[0]
        last = arguments[-1]
        match call.function.key:
            case "min":
                return min(arguments)
            case "max":
                return max(arguments)
            case "abs":
                return max(first, -first)
            case "round" | "truncate" if len(arguments) == 2:
                return _rounded(
                    first, ONE.scaleb(-last), "half_up" if call.function.key == "round" else "down"
                )
            case "round":
                return to_cents(
                    first, "half_even" if self.contract.terms.rounding == "half_even" else "half_up"
                )
            case "truncate":
                return to_cents(first, "down")
            case "rating":
                return as_rating(first, call.span)
            case "notch":
                if last % 1:
                    raise error(f"a rating moves by whole notches, not by {last:.6g}", call.arguments[1].span)
                return as_rating(first, call.span).notched(int(last))
            case "notches":
                return Decimal(as_rating(first, call.span) - as_rating(last, call.span))
        raise InternalError(f"no plain function is called at {call.span}")

    def _binary(self, expr: n.Binary) -> Any:
        left = self.read(expr.left)
        # The right side is read only if it matters, so that a condition can guard a division.
        match expr.operator:
            case "and":
                return bool(left) and self.read(expr.right)
            case "or":
                return bool(left) or self.read(expr.right)
            case "implies":
                return not left or self.read(expr.right)
        return self.operate(expr, left, self.read(expr.right))

    def operate(self, expr: n.Binary, left: Any, right: Any) -> Any:
        """The value of arithmetic or of a comparison, given those of its sides."""
        if expr.operator in ("+", "-", "*", "of"):
            return _arithmetic(left, right, expr)
        if expr.operator == "/":
            return self._divide(left, right, expr)
        if expr.operator in RATING_COMPARISONS or isinstance(left, Rating) or isinstance(right, Rating):
            sign = RATING_COMPARISONS.get(expr.operator, expr.operator)
            return _compare(sign, as_rating(left, expr.span), as_rating(right, expr.span), Unit.RATING)
        if isinstance(left, str):
            return _compare(expr.operator, text_key(left), text_key(right), Unit.TEXT)
        return _compare(expr.operator, left, right, self.contract.unit(expr.left))

    def _as_scheduled(self, expr: n.Binary) -> n.Binary:
        """`date >= maturity` must hold on the last date, even if that was moved back to a business day."""
        if not (isinstance(expr.left, n.Name) and isinstance(expr.right, n.Name)) or expr.operator == "-":
            return expr
        for side, this, other in (("left", expr.left, expr.right), ("right", expr.right, expr.left)):
            if this.key == "date" and other.key in ("maturity", "first_payment"):
                hidden = self.contract.names.keys() & {other.key, "scheduled_date"}
                return expr if hidden else expr.but(**{side: n.Name(text="scheduled_date")})
        return expr

    def _divide(self, dividend: Any, divisor: Any, expr: n.Binary) -> Any:
        if isinstance(divisor, Length):
            dividend, divisor = dividend.alike(divisor)
        dust = DUST.get(self.contract.unit(expr.right), DUST[RATIO])
        if abs(divisor) >= dust:
            return dividend * (1 / divisor) if isinstance(dividend, Length) else dividend / divisor
        if isinstance(dividend, Length):
            raise error("this divides by zero", expr.span)
        if abs(dividend) < DUST.get(self.contract.unit(expr.left), dust):
            return ZERO
        self.divided_by_zero(expr)
        return _LIMIT.copy_sign(dividend)


def _arithmetic(left: Any, right: Any, expr: n.Binary) -> Any:
    if isinstance(left, date) or isinstance(right, date):
        return _date_arithmetic(left, right, expr)
    if expr.operator == "+":
        result = left + right
    elif expr.operator == "-":
        result = left + -right
    else:
        result = left * right
    if isinstance(result, Decimal) and result.adjusted() > _LARGEST_EXPONENT:
        raise error("this number is too large", expr.span)
    return result


def _date_arithmetic(left: Any, right: Any, expr: n.Binary) -> date | Length:
    if isinstance(left, date) and isinstance(right, date):
        return Length(months_between(right, left), Decimal((left - right).days))
    day, length = (left, right) if isinstance(left, date) else (right, left)
    signed: Length = length if expr.operator == "+" else -length
    try:
        return signed.after(day)
    except (ValueError, OverflowError):
        raise error("this date is out of range", expr.span) from None


def _compare(comparison: str, left: Any, right: Any, unit: Unit) -> bool:
    if isinstance(left, Length):
        left, right = left.alike(right)
    if unit in DUST:
        above = left - right >= DUST[unit]
        below = right - left >= DUST[unit]
    else:
        above = left > right
        below = left < right
    outcomes = {
        ">": above,
        "<": below,
        ">=": not below,
        "<=": not above,
        "!=": above or below,
        "==": not (above or below),
    }
    return bool(outcomes[comparison])
