"""Pool losses with a density."""

import math

import numpy as np
from scipy.special import betaincc, betaincinv, ndtr, ndtri

from indenture.analytics.arguments import CORRELATION, FRACTION, POSITIVE, Floats, number, whole
from indenture.analytics.losses.discrete import MOST_LOANS
from indenture.analytics.losses.distribution import LossDistribution, tidy
from indenture.analytics.losses.quadrature import average_of_decreasing
from indenture.analytics.losses.tranche import Tranche


class _Continuous(LossDistribution):
    """A tranche's expected loss is the mean of the tail probability between its two ends."""

    def _expected_loss(self, tranche: Tranche) -> float:
        # A difference of two closed-form stop losses would cancel on a thin tranche.
        end = min(tranche.detach, self._most)
        if end <= tranche.attach:
            return 0.0
        reachable = (end - tranche.attach) / tranche.width
        return reachable * average_of_decreasing(self._tail, tranche.attach, end)


class Beta(_Continuous):
    """A pool loss with the beta distribution, whose mean is a / (a + b)."""

    def __init__(self, a: float, b: float) -> None:
        self._a = number("a", a, POSITIVE)
        self._b = number("b", b, POSITIVE)
        super().__init__(1 / (1 + self._b / self._a), 0.0, 1.0)

    def __repr__(self) -> str:
        return f"Beta(a={self._a}, b={self._b})"

    def _deviation(self) -> float:
        return math.sqrt(self.mean / (1 + self._a / self._b) / (self._a + self._b + 1))

    def _tail(self, losses: Floats) -> Floats:
        return np.asarray(betaincc(self._a, self._b, losses))

    def _quantile(self, levels: Floats) -> Floats:
        return np.asarray(betaincinv(self._a, self._b, levels))

    def _sample(self, paths: int, random: np.random.Generator) -> Floats:
        return random.beta(self._a, self._b, paths)


class NormalApproximation(_Continuous):
    """The normal distribution with the mean and deviation of `Binomial(loans, pd, recovery)`.

    Outcomes below 0 count as 0 and those above 1 as 1. `mean` and `deviation` are from before that cut.

    Args:
        loans: How many there are.
        pd: Each one's probability of default by the horizon.
        recovery: The share of a defaulted loan that is recovered.
    """

    def __init__(self, loans: int, pd: float, recovery: float) -> None:
        loans = whole("loans", loans, 1, MOST_LOANS)
        pd = number("pd", pd, FRACTION)
        recovery = number("recovery", recovery, FRACTION)
        self._arguments = f"{loans=}, {pd=}, {recovery=}"
        mean = tidy(pd * (1 - recovery))
        self._scale = (1 - recovery) * math.sqrt(pd * (1 - pd) / loans)
        least, most = (0.0, 1.0) if self._scale else (mean, mean)
        super().__init__(mean, least, most)

    def __repr__(self) -> str:
        return f"NormalApproximation({self._arguments})"

    def _deviation(self) -> float:
        return self._scale

    def _tail(self, losses: Floats) -> Floats:
        return np.asarray(ndtr((self.mean - losses) / self._scale))

    def _quantile(self, levels: Floats) -> Floats:
        return np.asarray(np.clip(self.mean + self._scale * ndtri(levels), 0, 1))


class Vasicek(_Continuous):
    """Infinitely many equal loans under a one-factor Gaussian copula.

    With N the normal distribution function and Z a standard normal factor, the pool loses
    (1 - recovery) * N((inverse_N(pd) + sqrt(correlation) * Z) / sqrt(1 - correlation)).

    Args:
        pd: Each loan's probability of default by the horizon.
        recovery: The share of a defaulted loan that is recovered.
        correlation: Between any two loans' latent variables.
    """

    def __init__(self, pd: float, recovery: float, correlation: float) -> None:
        pd = number("pd", pd, FRACTION)
        recovery = number("recovery", recovery, FRACTION)
        correlation = number("correlation", correlation, CORRELATION)
        self._arguments = f"{pd=}, {recovery=}, {correlation=}"
        self._threshold = float(ndtri(pd))
        self._correlation = correlation
        self._factor_loading = math.sqrt(correlation)
        self._own_loading = math.sqrt(1 - correlation)
        mean = tidy(pd * (1 - recovery))
        varies = correlation > 0 and 0 < pd < 1
        least, most = (0.0, tidy(1 - recovery)) if varies else (mean, mean)
        super().__init__(mean, least, most)

    def __repr__(self) -> str:
        return f"Vasicek({self._arguments})"

    def _deviation(self) -> float:
        # Two loans' covariance is the bivariate normal density integrated over correlation = sin(angle).
        top = math.asin(self._correlation)
        density = average_of_decreasing(
            lambda angle_below_top: np.exp(-(self._threshold**2) / (1 + np.sin(top - angle_below_top))),
            0,
            top,
        )
        return self._most * math.sqrt(density * top / (2 * math.pi))

    def _tail(self, losses: Floats) -> Floats:
        return np.asarray(
            ndtr((self._threshold - self._own_loading * ndtri(losses / self._most)) / self._factor_loading)
        )

    def _quantile(self, levels: Floats) -> Floats:
        return np.asarray(
            self._most * ndtr((self._threshold + self._factor_loading * ndtri(levels)) / self._own_loading)
        )
