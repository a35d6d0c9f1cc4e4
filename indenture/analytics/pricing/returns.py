"""The IRR and the weighted average life of one series of cash.

Simulations get the same figures for each path from the compiled kernels.
"""

from collections.abc import Iterable
from datetime import date

import numpy as np

from indenture.analytics.arguments import Floats
from indenture.analytics.pricing.discounting import Compounded


def irr_discounting(start: date, dates: Iterable[date]) -> Compounded:
    """The convention of an IRR and of an average life: annual, on actual days from `start` over 365."""
    return Compounded(np.array([(day - start).days / 365 for day in dates]), per_year=1)


def irr_or_total_loss(discounting: Compounded, cash: Floats, cost: float) -> Floats:
    """The IRR of each series of cash for a `cost` above zero. One that pays nothing returns -100%."""
    rates = discounting.solve(cash, cost)
    return np.where(np.isnan(rates), -1.0, rates)


def average_life(principal: Floats, years: Floats, never_repaid: float = 0.0) -> float:
    """The mean of `years`, weighted by `principal`. What is never repaid counts on the last date."""
    return float((principal @ years + never_repaid * years[-1]) / (principal.sum() + never_repaid))


def time_of_issue(issued: Floats, years: Floats, at_start: float) -> float:
    """The mean time at which a note's money was lent. A life is counted from then."""
    total = at_start + issued.sum()
    return float(issued @ years / total) if total > 0 else 0.0
