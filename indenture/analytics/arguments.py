"""Checks on the numbers that callers pass in. Every error names the argument and its value."""

import reprlib
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indenture.dsl.diagnostics import error

Floats = NDArray[np.float64]
Values = float | Floats
"""A float for a number, and an array of the same shape for an array."""
Seed = int | np.random.Generator | None


class Rule(NamedTuple):
    """Which numbers an argument may be: in words for the error, and as a test of an array."""

    wanted: str
    allows: Callable[[Floats], NDArray[np.bool_]]
    is_fraction: bool = False
    """If so, a value from 1 to 100 gets the hint that it may be a percentage."""


FINITE = Rule("a finite number", np.isfinite)
POSITIVE = Rule("a finite number above 0", lambda values: np.isfinite(values) & (values > 0))
NOT_NEGATIVE = Rule("a finite number, 0 or more", lambda values: np.isfinite(values) & (values >= 0))
FRACTION = Rule("from 0 to 1", lambda values: (values >= 0) & (values <= 1), is_fraction=True)
CORRELATION = Rule("at least 0 and below 1", lambda values: (values >= 0) & (values < 1), is_fraction=True)
RATE = Rule("above -1 and below 1", lambda values: np.abs(values) < 1, is_fraction=True)
# A loss that was added up in floats may miss its range by dust.
POOL_LOSS = Rule("from 0 to 1", lambda values: (values >= -1e-12) & (values <= 1 + 1e-12), is_fraction=True)


def quoted(value: object) -> str:
    """A value in backticks, cut short if it is long, for a message."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return f"`{repr(value).removesuffix('.0')}`"
    return f"`{reprlib.repr(value)}`"


def numbers(name: str, value: object, rule: Rule) -> Floats:
    """The argument `name` as an array of floats, if `rule` allows every one."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "iuf":
            for index, item in np.ndenumerate(np.asarray(value, dtype=object)):
                if isinstance(item, bool) or not isinstance(item, Real | Decimal):
                    raise error(f"{_entry(name, index)} must be a number, not {quoted(item)}")
        array = array.astype(np.float64)
    except (ValueError, OverflowError):
        raise error(f"`{name}` must be {rule.wanted}, not {quoted(value)}") from None
    allowed = rule.allows(array)
    if not allowed.all():
        index = tuple(np.argwhere(~allowed)[0])
        bad = array[index]
        help = f"write {bad:g}% as {bad / 100:g}" if rule.is_fraction and 1 < bad <= 100 else ""
        raise error(f"{_entry(name, index)} must be {rule.wanted}, not {quoted(bad)}", help=help)
    return array


def number(name: str, value: object, rule: Rule) -> float:
    """The argument `name` as one float, if `rule` allows it."""
    array = numbers(name, value, rule)
    if array.ndim:
        raise error(f"`{name}` must be one number, not {quoted(array.tolist())}")
    return float(array)


def whole(name: str, value: object, least: int, most: int) -> int:
    """The argument `name` as a whole number from `least` to `most`."""
    wanted = f"a whole number from {least} to {most:,}"
    rule = Rule(wanted, lambda values: (values >= least) & (values <= most) & (values == np.floor(values)))
    return int(number(name, value, rule))


def generator(seed: Seed) -> np.random.Generator:
    """NumPy's random generator for a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise error(f"`seed` must be a whole number, 0 or more, not {quoted(seed)}") from None


def plain(values: Any) -> Values:
    """A float for one value, and otherwise an array."""
    array = np.asarray(values, dtype=np.float64)
    return array if array.ndim else float(array)


def _entry(name: str, index: tuple[int, ...]) -> str:
    return f"`{name}[{', '.join(map(str, index))}]`" if index else f"`{name}`"
