"""Two ways to discount cash, and the rate at which each gives a value. Arrays have dates last."""

import math
from dataclasses import dataclass

import numpy as np

from indenture.analytics.arguments import Floats

HALF_CENT = 0.005


def _worth(cash: Floats, logs: Floats) -> Floats:
    """From the logs of discount factors, which may overflow on dates with no cash."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(cash > 0, cash * np.exp(logs), 0.0)


@dataclass(frozen=True)
class Compounded:
    """At one yield, compounded `per_year` times a year."""

    years: Floats
    per_year: int

    def _present(self, cash: Floats, rate: float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _worth(cash, -self.per_year * self.years * np.log1p(rate / self.per_year))

    def value(self, cash: Floats, rate: float) -> Floats:
        return np.asarray(self._present(cash, rate).sum(-1))

    def timed(self, cash: Floats, rate: float) -> Floats:
        """Value times Macaulay duration."""
        return np.asarray((self._present(cash, rate) * self.years).sum(-1))

    def fall(self, cash: Floats, rate: float) -> Floats:
        """Minus the value's slope in the rate."""
        return self.timed(cash, rate) / (1 + rate / self.per_year)

    def bend(self, cash: Floats, rate: float) -> Floats:
        """The value's second derivative in the rate."""
        weights = self.years * (self.years + 1 / self.per_year)
        return np.asarray((self._present(cash, rate) * weights).sum(-1) / (1 + rate / self.per_year) ** 2)

    def solve(self, cash: Floats, value: float) -> Floats:
        """NaN where no rate gives the value. Cash is never negative, so at most one does."""
        later = np.where(self.years > 0, cash, 0.0)
        left = value - (cash - later).sum(-1)
        exists = (later.sum(-1) >= HALF_CENT) & (left > 0)
        with np.errstate(divide="ignore", over="ignore"):
            logs = np.log(
                np.where(exists[..., None], np.maximum(later, 0), 1.0) / np.where(exists, left, 1)[..., None]
            )
            # The log of value is convex in the continuous rate, so Newton's method converges from anywhere.
            rate = np.zeros(exists.shape)
            for _ in range(200):
                powers = logs - rate[..., None] * self.years
                top = powers.max(-1)
                weights = np.exp(powers - top[..., None])
                total, timed = weights.sum(-1), (weights * self.years).sum(-1)
                step = np.where(exists, (top + np.log(total)) * total / np.where(exists, timed, 1), 0.0)
                rate = rate + step
                if (np.abs(step) <= 1e-11 * (1 + np.abs(rate))).all():
                    break
            return np.where(exists, self.per_year * np.expm1(rate / self.per_year), np.nan)


@dataclass(frozen=True)
class OverIndex:
    """Period by period, at simple interest on the index plus a margin."""

    fractions: Floats
    index: Floats

    def growth(self, margin: float) -> Floats:
        return 1 + (self.index + margin) * self.fractions

    def _present(self, cash: Floats, margin: float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _worth(cash, -np.log(self.growth(margin)).cumsum(-1))

    def value(self, cash: Floats, margin: float) -> Floats:
        return np.asarray(self._present(cash, margin).sum(-1))

    def fall(self, cash: Floats, margin: float) -> Floats:
        """Minus the value's slope in the margin."""
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = self._present(cash, margin) * (self.fractions / self.growth(margin)).cumsum(-1)
        return np.asarray(np.where(cash > 0, terms, 0.0).sum(-1))

    def solve(self, cash: Floats, value: float) -> float:
        """For one series of cash. NaN if no margin gives the value."""
        from scipy.optimize import brentq

        later = self.fractions.cumsum() > 0
        if cash[later].sum() < HALF_CENT or value <= cash[~later].sum():
            return math.nan
        live = (np.arange(len(cash)) <= np.flatnonzero(cash > 0)[-1]) & (self.fractions > 0)
        # At this margin one period's discount factor is infinite.
        least = float((-1 / self.fractions[live] - self.index[live]).max())

        def excess(log_gap: float) -> float:
            return min(float(self.value(cash, least + math.exp(log_gap))) / value, 1e300) - 1

        if not excess(-25) > 0 > excess(60):
            return math.nan
        return least + math.exp(brentq(excess, -25, 60, xtol=1e-15, maxiter=500))
