"""Two ways to discount cash, and the rate at which each gives a value. Arrays have dates last."""

import math
from dataclasses import dataclass

import numpy as np

from indenture.analytics.arguments import Floats
from indenture.runtime.net_yield import continuous_yield

HALF_CENT = 0.005


def _worth(cash: Floats, logs: Floats) -> Floats:
    """The present value of each payment, from the logs of discount factors.

    Those may overflow on dates that have no cash.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(cash != 0, cash * np.exp(logs), 0.0)


@dataclass(frozen=True)
class Compounded:
    """Discounts at one yield: cash after `years` is worth (1 + rate / per_year) ** -(per_year * years)."""

    years: Floats
    per_year: int

    def _present(self, cash: Floats, rate: float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _worth(cash, -self.per_year * self.years * np.log1p(rate / self.per_year))

    def value(self, cash: Floats, rate: float) -> Floats:
        """The present value of each series of cash."""
        return np.asarray(self._present(cash, rate).sum(-1))

    def time_weighted_value(self, cash: Floats, rate: float) -> Floats:
        """Value times Macaulay duration."""
        return np.asarray((self._present(cash, rate) * self.years).sum(-1))

    def minus_slope(self, cash: Floats, rate: float) -> Floats:
        """Minus the value's slope in the rate."""
        return self.time_weighted_value(cash, rate) / (1 + rate / self.per_year)

    def curvature(self, cash: Floats, rate: float) -> Floats:
        """The value's second derivative in the rate."""
        weights = self.years * (self.years + 1 / self.per_year)
        return np.asarray((self._present(cash, rate) * weights).sum(-1) / (1 + rate / self.per_year) ** 2)

    def solve(self, cash: Floats, value: float) -> Floats:
        """The rate at which each series of cash is worth `value`, or NaN where there is none.

        Where cash is never negative, at most one rate does. This is Newton's method on
        log(sum(cash * exp(-r * years)) / value), in the continuous rate r. That is convex in r, so the method
        converges from anywhere.
        """
        if (cash <= -HALF_CENT).any():
            return self._solve_with_outlays(cash, value)
        later_cash = np.where(self.years > 0, cash, 0.0)
        later_value = value - (cash - later_cash).sum(-1)
        exists = (later_cash.sum(-1) >= HALF_CENT) & (later_value > 0)
        # Where no rate exists, ones stand in, so that the arithmetic stays finite.
        later_cash = np.where(exists[..., None], np.maximum(later_cash, 0), 1.0)
        later_value = np.where(exists, later_value, 1)
        with np.errstate(divide="ignore", over="ignore"):
            log_shares = np.log(later_cash / later_value[..., None])
            rate = np.zeros(exists.shape)
            for _ in range(200):
                exponents = log_shares - rate[..., None] * self.years
                # Taking out the largest exponent keeps the sum from overflowing.
                largest = exponents.max(-1)
                weights = np.exp(exponents - largest[..., None])
                total = weights.sum(-1)
                time_weighted = np.where(exists, (weights * self.years).sum(-1), 1)
                step = np.where(exists, (largest + np.log(total)) * total / time_weighted, 0.0)
                rate = rate + step
                if (np.abs(step) <= 1e-11 * (1 + np.abs(rate))).all():
                    break
            return np.where(exists, self.per_year * np.expm1(rate / self.per_year), np.nan)

    def _solve_with_outlays(self, cash: Floats, value: float) -> Floats:
        cost = np.full((*cash.shape[:-1], 1), -value)
        rate = continuous_yield(np.concatenate([cost, cash], -1), np.append(0.0, self.years))
        return np.where(np.isfinite(rate), self.per_year * np.expm1(rate / self.per_year), np.nan)


@dataclass(frozen=True)
class OverIndex:
    """Discounts period by period, at simple interest on the index plus a margin.

    A period's cash is divided by the product of 1 + (index + margin) * fraction over the periods up to it.
    """

    fractions: Floats
    index: Floats

    def growth(self, margin: float) -> Floats:
        """What 1 grows to in each period."""
        return 1 + (self.index + margin) * self.fractions

    def _present(self, cash: Floats, margin: float) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return _worth(cash, -np.log(self.growth(margin)).cumsum(-1))

    def value(self, cash: Floats, margin: float) -> Floats:
        """The present value of each series of cash."""
        return np.asarray(self._present(cash, margin).sum(-1))

    def minus_slope(self, cash: Floats, margin: float) -> Floats:
        """Minus the value's slope in the margin."""
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = self._present(cash, margin) * (self.fractions / self.growth(margin)).cumsum(-1)
        return np.asarray(np.where(cash != 0, terms, 0.0).sum(-1))

    def solve(self, cash: Floats, value: float) -> float:
        """The margin at which one series of cash is worth `value`, or NaN if there is none.

        This is Brent's method, on the log of the margin's gap above the lowest that can be discounted at.
        """
        from scipy.optimize import brentq

        if (cash <= -HALF_CENT).any():
            return self._solve_with_outlays(cash, value)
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

    def _solve_with_outlays(self, cash: Floats, value: float) -> float:
        """Value need not fall steadily with the margin, so search outwards from zero for a change of sign."""
        from scipy.optimize import brentq

        def excess(margin: float) -> float:
            return float(self.value(cash, margin)) - value

        direction = 1 if excess(0.0) > 0 else -1
        near = 0.0
        for far in direction * np.geomspace(0.01, 100, 80):
            if self.growth(far).min() <= 0:
                break
            if direction * excess(far) <= 0:
                return float(brentq(excess, near, far, xtol=1e-15, maxiter=500))
            near = far
        return math.nan
