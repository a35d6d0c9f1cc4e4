"""A loan as a run holds it, with the source of each figure that a gradient can move."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.files.loan import Loan


class FromSetting(NamedTuple):
    """A figure that a scenario's setting gives."""

    key: str
    date: int | None = None
    """For a setting that varies by date, the position of the date that was read."""


class PoolAverage(NamedTuple):
    """A figure that is the mean, weighted by par at closing, of the loans that have their own."""

    field: str


class Compounded(NamedTuple):
    """A yearly rate that comes from a monthly one."""

    monthly_rate: n.Expr


Origin = n.Expr | FromSetting | PoolAverage | Compounded


@dataclass(frozen=True, slots=True)
class Holding:
    loan: Loan
    origins: Mapping[str, Origin] = field(default_factory=dict)
    """By the loan's field. A figure that was read from a tape has none."""
    stops_at_maturity: bool = False
    """Whether interest stops on the loan's maturity date, and not at the end of that period."""
    purchased: bool = False
    """Whether `reinvest` bought it. Its credit then comes from `precedence.py`, not from its own fields."""
    bought_on: int = -1
    """The position of the date on which this run bought it, or -1 if it was held at the start."""
