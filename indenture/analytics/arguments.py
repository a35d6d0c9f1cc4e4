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
    wanted: str
    allows: Callable[[Floats], NDArray[np.bool_]]
    is_fraction: bool = False


FINITE = Rule("a finite number", np.isfinite)
POSITIVE = Rule("a finite number above 0", lambda x: np.isfinite(x) & (x > 0))
NOT_NEGATIVE = Rule("a finite number, 0 or more", lambda x: np.isfinite(x) & (x >= 0))
FRACTION = Rule("from 0 to 1", lambda x: (x >= 0) & (x <= 1), True)
CORRELATION = Rule("at least 0 and below 1", lambda x: (x >= 0) & (x < 1), True)
RATE = Rule("above -1 and below 1", lambda x: np.abs(x) < 1, True)
# A loss that was added up in floats may miss its range by dust.
POOL_LOSS = Rule("from 0 to 1", lambda x: (x >= -1e-12) & (x <= 1 + 1e-12), True)


def quoted(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return f"`{repr(value).removesuffix('.0')}`"
    return f"`{reprlib.repr(value)}`"


def numbers(name: str, value: object, rule: Rule) -> Floats:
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
    array = numbers(name, value, rule)
    if array.ndim:
        raise error(f"`{name}` must be one number, not {quoted(array.tolist())}")
    return float(array)


def whole(name: str, value: object, least: int, most: int) -> int:
    wanted = f"a whole number from {least} to {most:,}"
    return int(number(name, value, Rule(wanted, lambda x: (x >= least) & (x <= most) & (x == np.floor(x)))))


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise error(f"`seed` must be a whole number, 0 or more, not {quoted(seed)}") from None


def plain(values: Any) -> Values:
    array = np.asarray(values, dtype=np.float64)
    return array if array.ndim else float(array)


def _entry(name: str, index: tuple[int, ...]) -> str:
    return f"`{name}[{', '.join(map(str, index))}]`" if index else f"`{name}`"
