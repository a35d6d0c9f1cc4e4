"""What the pool model is told of the deal's own sums over loans. See `runtime/compiled/loan_feeds.py`."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Self

from indenture.numerics.dual import Dual
from indenture.scenario.holdings import Holding

Weigh = Callable[[Sequence[Holding]], Dual]
"""Gives what a unit of each performing loan's par weighs, in the shape (dates, loans)."""


class TermMeasure(str):
    """The name of a measure like those of `POOL_MEASURES`, which brings its own weights."""

    weigh: Weigh
    of_survivors: bool
    """Whether it is of the par after a date's defaults, and not of the par at the date's end."""

    @classmethod
    def of(cls, name: str, weigh: Weigh, *, of_survivors: bool) -> Self:
        measure = cls(name)
        measure.weigh = weigh
        measure.of_survivors = of_survivors
        return measure


class TermColumns(NamedTuple):
    measures: Sequence[TermMeasure]
    feeds: Mapping[str, Dual]
    """Those that are the same on every path, by name and then by date."""
