"""Pool losses that come in whole units."""

import math

import numpy as np

from indenture.analytics.arguments import FRACTION, Floats, number, whole
from indenture.analytics.losses.distribution import DUST, LossDistribution, as_ratio, tidy
from indenture.analytics.losses.tranche import Tranche

MOST_LOANS = 1_000_000_000


class Discrete(LossDistribution):
    """Rising `losses` with their `probabilities`. Every sum is of positive terms, so none cancels."""

    def __init__(self, losses: Floats, probabilities: Floats, mean: float, least: float, most: float) -> None:
        super().__init__(mean, least, most)
        self._losses = losses
        self._probabilities = probabilities / probabilities.sum()
        self._at_most = np.cumsum(self._probabilities)
        summed_from_the_top = np.cumsum(self._probabilities[::-1])[::-1]
        self._at_least = np.minimum(np.append(summed_from_the_top, 0.0), 1.0)

    def _deviation(self) -> float:
        return math.sqrt(self._probabilities @ (self._losses - self.mean) ** 2)

    def _expected_loss(self, tranche: Tranche) -> float:
        return float(np.sum(self._probabilities * tranche.loss(self._losses)))

    def _tail(self, losses: Floats) -> Floats:
        return np.asarray(self._at_least[np.searchsorted(self._losses, losses * (1 + DUST), side="right")])

    def _quantile(self, levels: Floats) -> Floats:
        # Count from the nearer end, and let a level that meets a step but for rounding stop there.
        from_below = np.searchsorted(self._at_most, levels * (1 - 1e-12))
        from_above = np.searchsorted(-self._at_least[1:], -((1 - levels) * (1 + 1e-12) + 2.0**-54))
        return self._losses[np.where(levels < 0.5, from_below, from_above)]


class Binomial(Discrete):
    """Equal loans that default independently.

    Args:
        loans: How many there are.
        pd: Each one's probability of default by the horizon.
        recovery: The share of a defaulted loan that is recovered.
    """

    def __init__(self, loans: int, pd: float, recovery: float) -> None:
        from scipy.stats import binom

        loans = whole("loans", loans, 1, MOST_LOANS)
        pd = number("pd", pd, FRACTION)
        recovery = number("recovery", recovery, FRACTION)
        self._arguments = f"{loans=}, {pd=}, {recovery=}"
        # By Bernstein's inequality, every probability further from the mean than this underflows.
        reach = 39 * math.sqrt(loans * pd * (1 - pd)) + 500
        defaults = np.arange(max(0, int(loans * pd - reach)), min(loans, int(loans * pd + reach)) + 1.0)
        severity = tidy(1 - recovery)
        super().__init__(
            share_of(severity, defaults, loans),
            binom.pmf(defaults, loans, pd),
            mean=tidy(pd * severity),
            least=severity if pd == 1 else 0.0,
            most=severity if pd > 0 else 0.0,
        )

    def __repr__(self) -> str:
        return f"Binomial({self._arguments})"


def share_of(total: float, units: Floats, steps: int) -> Floats:
    """`total * units / steps`, rounded only once where it can be, so that 3% comes out as 0.03."""
    ratio = as_ratio(total)
    return units * ratio.numerator / (ratio.denominator * steps) if ratio else total * (units / steps)
