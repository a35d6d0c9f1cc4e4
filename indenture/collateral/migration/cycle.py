"""The path of the systematic factor, which is the credit cycle.

The factor is a standard normal in every period, and follows

    Z[t] = kept[t] Z[t-1] + sqrt(1 - kept[t]^2) shock[t],     kept[t] = persistence ^ (the period's years)

A period's shock is the scaled sum of one draw for each calendar month, so deals with other dates share it.

Stratified and importance sampling choose one number for each path, `Paths.factor`. Here that is the path's
*summary*: the mean of the factor over ten years, weighted to the early ones and scaled to unit variance. It
is a weighted sum of the draws, so adding `weight * (chosen - drawn summary)` to each draw gives exactly the
distribution of a path that has the chosen summary.
"""

from collections.abc import Sequence
from datetime import date

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.numerics.sampling import Paths, keys, normals
from indenture.scenario.schedule import Period

_SUMMARY_MONTHS = 120
_SUMMARY_DECAY_MONTHS = 48
"""A month's weight in the summary falls by a factor of e in this time, much as a pool's par does."""


def _month(day: date) -> int:
    return 12 * day.year + day.month


def period_name(period: Period) -> str:
    """What a period's draws are keyed by: its last month, or its last day if it lies within one month."""
    end = period.scheduled_end
    return f"month {_month(end)}" if _month(end) > _month(period.scheduled_start) else f"day {end}"


class Cycle:
    def __init__(self, periods: Sequence[Period], persistence: float) -> None:
        self.kept = np.array([persistence ** (float(period.months) / 12) for period in periods])
        """The correlation of each period's factor with the last one's."""
        first_month = _month(periods[0].scheduled_start)
        last_month = max(_month(periods[-1].scheduled_end), first_month + _SUMMARY_MONTHS)
        # The first draw is the factor before the run. The summary weighs it and those that follow it.
        names = [f"before month {first_month}"]
        names += [f"month {month}" for month in range(first_month + 1, last_month + 1)]
        self._draws_of_period: list[slice] = []
        for period in periods:
            first = _month(period.scheduled_start) + 1 - first_month
            stop = _month(period.scheduled_end) + 1 - first_month
            if stop <= first:
                first, stop = len(names), len(names) + 1
                names.append(period_name(period))
            self._draws_of_period.append(slice(first, stop))
        self._keys = keys(f"factor {name}" for name in names)
        self._weights = _summary_weights(persistence ** (1 / 12))

    def draw(self, paths: Paths) -> Floats:
        """The factor by date and path."""
        draws = normals(paths.streams, self._keys)
        weighed = draws[: len(self._weights)]
        drawn_summary = np.einsum("m,mp->p", self._weights, weighed)
        weighed += self._weights[:, None] * (paths.factor - drawn_summary)

        factor = np.empty((len(self.kept), len(paths.streams)))
        last = draws[0]
        for position, (kept, months) in enumerate(zip(self.kept, self._draws_of_period, strict=True)):
            loading = ((1 - kept * kept) / (months.stop - months.start)) ** 0.5
            last = factor[position] = kept * last + loading * draws[months].sum(0)
        return factor


def _summary_weights(monthly_kept: float) -> Floats:
    """What each draw adds to the summary: the factor before the run, and then each month's."""
    months = np.arange(_SUMMARY_MONTHS + 1)
    importance = np.exp(-months / _SUMMARY_DECAY_MONTHS) * (months > 0)
    lag = months[None, :] - months[:, None]
    weights: Floats = (monthly_kept ** np.maximum(lag, 0) * (lag >= 0) * importance).sum(1)
    weights[1:] *= (1 - monthly_kept**2) ** 0.5
    weights /= np.sqrt((weights * weights).sum())
    return weights
