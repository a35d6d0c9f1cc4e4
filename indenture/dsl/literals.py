"""Write a Python value as deal text that the parser reads back as the same value.

No function here does Decimal arithmetic, so the caller's precision cannot round a digit away. Only
digits that the parser has no room for are lost: a number has at most `limits.NUMBER_LENGTH` characters.
"""

import datetime
from collections.abc import Iterable
from decimal import Decimal
from numbers import Integral, Real
from typing import Protocol, runtime_checkable

from indenture.dsl import limits
from indenture.dsl.vocabulary import CURRENCY_SIGNS, DURATION, MONEY, RATIO, TRUTH, Unit


@runtime_checkable
class _Length(Protocol):
    """A scenario's `Length`, which this package cannot import."""

    @property
    def in_months(self) -> Decimal: ...


def literal(value: object, unit: Unit | None = None, currency: str = "USD") -> str:
    """A value as a deal writes it: `$1,250.50`, `1.3%`, `2026-01-15`, `6 months`, `true` or `[1%, 2%]`.

    Args:
        value: A number, truth, date or length of time, or a list or array of them. A float is the shortest
            decimal that gives it back, so 0.1 is one tenth. A string is taken to be deal text already.
        unit: What a number means. A duration counts months. With None it is a plain number, such as a count.
        currency: The deal's currency, which gives money its sign.

    Raises:
        ValueError: If the language has no way to write it, as for None, NaN or infinity.
    """
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, datetime.date):
        return value.isoformat()[: len("2026-01-15")]
    if isinstance(value, _Length):
        return months(value.in_months)
    if isinstance(value, Iterable):
        return f"[{', '.join(literal(item, unit, currency) for item in value)}]"
    number = as_decimal(value)
    if unit == MONEY:
        return money(number, CURRENCY_SIGNS[currency])
    if unit == RATIO:
        return percent(number)
    if unit == DURATION:
        return months(number)
    if unit == TRUTH:
        return literal(number != 0)
    return plain_number(number)


def as_decimal(value: object) -> Decimal:
    """A finite number as a Decimal. Raises ValueError for anything else."""
    if isinstance(value, Decimal):
        number = value
    elif isinstance(value, Integral):
        number = Decimal(int(value))
    elif isinstance(value, Real):
        number = Decimal(repr(float(value)))
    else:
        raise ValueError(f"{value!r} is not a number")
    if not number.is_finite():
        raise ValueError(f"{value!r} is not finite")
    return number


def plain_number(number: Decimal) -> str:
    """As in `-0.25`."""
    return _minus(number) + _digits(number)


def percent(ratio: Decimal) -> str:
    """As in `1.3%`, for 0.013."""
    sign, digits, exponent = ratio.as_tuple()
    return plain_number(Decimal((sign, digits, int(exponent) + 2))) + "%"


def months(count: Decimal) -> str:
    """As in `6 months`."""
    return f"{plain_number(count)} months"


def money(amount: Decimal, symbol: str) -> str:
    """As in `$1,250` or `-$1,250.50`."""
    return _minus(amount) + symbol + with_cents(_digits(amount, grouping=","))


def with_cents(digits: str) -> str:
    """Pad an amount's decimals. Cents take two places, and three would be taken for thousands."""
    _, _, decimals = digits.partition(".")
    return digits + "0" if len(decimals) in (1, 3) else digits


def _minus(number: Decimal) -> str:
    return "-" if number < 0 else ""


def _digits(number: Decimal, grouping: str = "") -> str:
    """A number's size with no trailing zeros, to as many decimals as a number in a deal can hold."""
    size = number.copy_abs()
    whole = format(size, f"{grouping}.0f")
    # Leave room for the point, and for the zero that `with_cents` may add.
    places = max(0, limits.NUMBER_LENGTH - len(whole) - 2)
    digits = format(size, f"{grouping}.{places}f")
    return digits.rstrip("0").rstrip(".") if places else digits
