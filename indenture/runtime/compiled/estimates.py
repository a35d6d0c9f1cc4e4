"""Means, tail measures and their standard errors, from sums whose size does not grow with the paths."""

from dataclasses import dataclass

import numpy as np

from indenture.compiler import cache
from indenture.compiler.kernels import Floats
from indenture.runtime.compiled.metric_rows import REPLICATE_SUM, SUM, SUM_SQUARED, SUM_TIMES_WEIGHT
from indenture.runtime.results import Estimate

_KERNELS = "indenture.runtime.compiled.metric_kernels"
_MOMENTS = "void(f8[:, ::1], f8[::1], f8[::1], i8, f8[:, ::1])"

BINS = 2**16
"""Value at risk is exact to a note's size over this."""

# Rows of a `Tail`: sums over the paths in each bin, where w is a path's weight and x is its loss.
_W, _WX, _WW, _WWX, _WWXX = range(5)


@dataclass
class Moments:
    """Sums over independent replicates, for weighted means of many figures at once.

    With W a replicate's weight and S its weighted sum of a figure, the mean is sum(S) / sum(W). That is a
    ratio of sums, so its variance comes from the residuals S - mean * W.
    """

    count: int = 0
    """Of replicates."""
    weight: float = 0.0
    """sum(W)"""
    weight_squared: float = 0.0
    """sum(W * W)"""
    total: Floats | float = 0.0
    """sum(S)"""
    crossed: Floats | float = 0.0
    """sum(S * W)"""
    squared: Floats | float = 0.0
    """sum(S * S)"""

    @classmethod
    def of(cls, values: Floats, weights: Floats, replicate: int, centres: Floats | float = 0.0) -> "Moments":
        """The sums for some paths.

        Args:
            values: Figures of any shape, with paths as the last axis.
            weights: By path.
            replicate: How many paths make a replicate.
            centres: Taken from the figures first, so that the squares keep their digits. `mean` is then
                measured from these.
        """
        shape = values.shape[:-1]
        by_path = np.ascontiguousarray(np.moveaxis(values, -1, 0), dtype=float).reshape(len(weights), -1)
        sums = np.zeros((REPLICATE_SUM + 1, by_path.shape[1]))
        add_up = cache.library(_KERNELS, "moments", _MOMENTS)
        add_up(by_path, (np.zeros(shape) + centres).ravel(), weights, replicate, sums)
        if replicate > 1:
            weights = np.add.reduceat(weights, np.arange(0, len(weights), replicate))
        return cls(
            count=len(weights),
            weight=weights.sum(),
            weight_squared=(weights * weights).sum(),
            total=sums[SUM].reshape(shape),
            crossed=sums[SUM_TIMES_WEIGHT].reshape(shape),
            squared=sums[SUM_SQUARED].reshape(shape),
        )

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            count=self.count + other.count,
            weight=self.weight + other.weight,
            weight_squared=self.weight_squared + other.weight_squared,
            total=self.total + other.total,
            crossed=self.crossed + other.crossed,
            squared=self.squared + other.squared,
        )

    @property
    def mean(self) -> Floats:
        return np.asarray(self.total / self.weight)

    @property
    def se(self) -> Floats:
        """The standard error of `mean`. NaN with only one replicate."""
        mean = self.mean
        squared_residuals = self.squared - 2 * mean * self.crossed + mean * mean * self.weight_squared
        correction = self.count / (self.count - 1) if self.count > 1 else np.nan
        return np.asarray(np.sqrt(np.maximum(squared_residuals, 0.0) * correction) / self.weight)


class Tail:
    """A histogram of a loss from 0 to 1. Each bin keeps its mean, so a total loss or other atom is exact."""

    def __init__(self) -> None:
        self.bins = np.zeros((_WWXX + 1, BINS + 1))
        self.hits = 0
        """How many paths had a loss."""

    def add(self, losses: Floats, weights: Floats) -> None:
        """Add paths whose loss is above zero."""
        if not len(losses):
            return
        bin_numbers = np.minimum((losses * BINS).astype(np.intp), BINS)
        squared_weights = weights * weights
        np.add.at(self.bins[_W], bin_numbers, weights)
        np.add.at(self.bins[_WX], bin_numbers, weights * losses)
        np.add.at(self.bins[_WW], bin_numbers, squared_weights)
        np.add.at(self.bins[_WWX], bin_numbers, squared_weights * losses)
        np.add.at(self.bins[_WWXX], bin_numbers, squared_weights * losses * losses)
        self.hits += len(losses)

    def edge(self, level: float, weight: float) -> tuple[int, float]:
        """The bin that holds the value at risk, or -1 if that is zero, and the share of it in the tail.

        Args:
            level: Of the value at risk, such as 0.99.
            weight: Of all paths, with a loss or without.
        """
        if not self.hits:
            return -1, 0.0
        chance_beyond = np.cumsum(self.bins[_W, ::-1]) / weight
        from_top = _bins_within(chance_beyond, 1 - level)
        if from_top > BINS:
            return -1, 0.0
        edge = BINS - from_top
        surplus = chance_beyond[from_top] - (1 - level)
        return edge, 1 - surplus * weight / self.bins[_W, edge]

    def measures(self, level: float, weight: float, weight_squared: float) -> tuple[Estimate, Estimate]:
        """Value at risk, and expected shortfall, which is VaR + mean(max(loss - VaR, 0)) / (1 - level).

        Their errors take paths as independent, which overstates them, up to severalfold, when sampling is
        stratified or by importance.

        Args:
            level: Such as 0.99.
            weight: Of all paths, with a loss or without.
            weight_squared: The sum of the squares of their weights.
        """
        chance = 1 - level
        # The bins that hold any path, from the largest loss down. Past the last of them the loss is zero.
        bins = self.bins[:, self.bins[_W] > 0][:, ::-1]
        losses = np.append(bins[_WX] / bins[_W], 0.0)
        chance_beyond = np.cumsum(bins[_W]) / weight

        edge = _bins_within(chance_beyond, chance)
        value_at_risk = losses[edge]
        w, wx, ww, wwx, wwxx = bins[:, :edge].sum(1)
        excess = (wx - value_at_risk * w) / weight
        shortfall = value_at_risk + excess / chance
        # The sum over all paths of (w * (max(x - VaR, 0) - excess))^2.
        squared_residuals = (
            wwxx
            - 2 * value_at_risk * wwx
            + value_at_risk**2 * ww
            - 2 * excess * (wwx - value_at_risk * ww)
            + excess**2 * weight_squared
        )
        excess_se = np.sqrt(max(squared_residuals, 0.0)) / weight

        # The chance of passing the quantile has an error, and the quantiles that far to each side bound it.
        tail_weight = bins[_WW, : edge + 1].sum() / bins[_W, : edge + 1].sum() if bins.size else 1.0
        chance_se = (
            np.sqrt(chance * (tail_weight * weight * (1 - 2 * chance) + chance * weight_squared)) / weight
        )
        wider_chance = chance + 2 * chance_se
        upper = _bins_within(chance_beyond, max(chance - 2 * chance_se, 0.0))
        lower = _bins_within(chance_beyond, wider_chance)
        # Next to an atom, such as a total loss, all of the doubt lies on one side.
        risk_se = max(losses[upper] - value_at_risk, value_at_risk - losses[lower]) / 2
        wider_excess = (bins[_WX, :lower] - losses[lower] * bins[_W, :lower]).sum() / weight
        wider_shortfall = losses[lower] + wider_excess / wider_chance
        shortfall_se = max(excess_se / chance, (shortfall - wider_shortfall) / 2)
        return Estimate(float(value_at_risk), float(risk_se)), Estimate(float(shortfall), float(shortfall_se))


def _bins_within(chance_beyond: Floats, chance: float) -> int:
    """How many bins, from the largest loss down, lie wholly in a tail of this chance, float dust aside."""
    return int(np.searchsorted(chance_beyond, chance * (1 + 1e-12), side="right"))


def estimate(mean: float, se: float) -> Estimate:
    """An `Estimate`, with None for a figure that is not finite."""
    if not np.isfinite(mean):
        return Estimate(None, None)
    return Estimate(float(mean), float(se) if np.isfinite(se) else None)


def deviation(loss: float, squared: float, squared_se: float, centre: float) -> Estimate:
    """The standard deviation of a loss, with its error by the delta method.

    Args:
        loss: The mean loss.
        squared: The mean of (loss - centre)^2.
        squared_se: The standard error of that.
        centre: Any figure near the mean loss.
    """
    variance = max(squared - (loss - centre) ** 2, 0.0)
    if variance < 1e-24:
        return Estimate(0.0, 0.0 if np.isfinite(squared_se) else None)
    return estimate(np.sqrt(variance), squared_se / (2 * np.sqrt(variance)))
