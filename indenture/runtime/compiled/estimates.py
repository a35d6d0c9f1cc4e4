"""Means and their standard errors, from sums whose size does not grow with the paths."""

import math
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
        by_path = np.ascontiguousarray(np.moveaxis(values, -1, 0), dtype=float).reshape(
            len(weights), math.prod(shape)
        )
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
