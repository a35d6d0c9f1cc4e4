"""Means, tail measures and their standard errors, from sums whose size does not grow with the paths."""

from dataclasses import dataclass

import numpy as np

from indenture.compiler import cache
from indenture.compiler.kernels import Floats
from indenture.runtime.results import Estimate

_KERNELS = "indenture.runtime.compiled.metric_kernels"

BINS = 2**16
"""Value at risk is exact to a note's size over this."""


@dataclass
class Moments:
    """Sums over independent replicates, for weighted means of many figures at once.

    A mean is a ratio of sums, so its variance comes from the residuals `sum - mean * weight`.
    """

    count: int = 0
    weight: float = 0.0
    weight_squared: float = 0.0
    total: Floats | float = 0.0
    crossed: Floats | float = 0.0
    squared: Floats | float = 0.0

    @classmethod
    def of(cls, values: Floats, weights: Floats, replicate: int, centres: Floats | float = 0.0) -> "Moments":
        """`values` has paths last. Sums are taken from `centres`, so that the squares keep their digits."""
        shape = values.shape[:-1]
        rows = np.ascontiguousarray(np.moveaxis(values, -1, 0), dtype=float).reshape(len(weights), -1)
        sums = np.zeros((4, rows.shape[1]))
        run = cache.library(_KERNELS, "moments", "void(f8[:, ::1], f8[::1], f8[::1], i8, f8[:, ::1])")
        run(rows, (np.zeros(shape) + centres).ravel(), weights, replicate, sums)
        if replicate > 1:
            weights = np.add.reduceat(weights, np.arange(0, len(weights), replicate))
        return cls(len(weights), weights.sum(), (weights * weights).sum(), *sums[:3].reshape(3, *shape))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            *(mine + theirs for mine, theirs in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def mean(self) -> Floats:
        return np.asarray(self.total / self.weight)

    @property
    def se(self) -> Floats:
        mean = self.mean
        residual = np.maximum(self.squared - 2 * mean * self.crossed + mean * mean * self.weight_squared, 0.0)
        factor = self.count / (self.count - 1) if self.count > 1 else np.nan
        return np.asarray(np.sqrt(residual * factor) / self.weight)


class Tail:
    """A histogram of a loss from 0 to 1. Each bin keeps its mean, so a total loss or other atom is exact."""

    def __init__(self) -> None:
        self.bins = np.zeros((5, BINS + 1))
        """Sums of w, w x, w w, w w x and w w x x, over paths with weight w and loss x above zero."""
        self.hits = 0

    def add(self, losses: Floats, weights: Floats) -> None:
        if not len(losses):
            return
        where = np.minimum((losses * BINS).astype(np.intp), BINS)
        squared = weights * weights
        parts = weights, weights * losses, squared, squared * losses, squared * losses * losses
        for row, part in zip(self.bins, parts, strict=True):
            np.add.at(row, where, part)
        self.hits += len(losses)

    def edge(self, level: float, weight: float) -> tuple[int, float]:
        """The bin that holds the value at risk, or -1 if that is zero, and the share of it in the tail."""
        if not self.hits:
            return -1, 0.0
        beyond = np.cumsum(self.bins[0, ::-1]) / weight
        at = int(np.searchsorted(beyond, (1 - level) * (1 + 1e-12), side="right"))
        return (
            (BINS - at, 1 - (beyond[at] - (1 - level)) * weight / self.bins[0, BINS - at])
            if at <= BINS
            else (-1, 0.0)
        )

    def measures(self, level: float, weight: float, weight_squared: float) -> tuple[Estimate, Estimate]:
        """Value at risk and expected shortfall. Their errors take paths as independent, which overstates
        them, up to severalfold, when sampling is stratified or by importance."""
        bins, chance = self.bins[:, self.bins[0] > 0][:, ::-1], 1 - level
        beyond, losses = np.cumsum(bins[0]) / weight, np.append(bins[1] / bins[0], 0.0)

        def position(probability: float) -> int:
            return int(np.searchsorted(beyond, probability * (1 + 1e-12), side="right"))

        at = position(chance)
        risk, (w, wx, ww, wwx, wwxx) = losses[at], bins[:, :at].sum(1)
        excess = (wx - risk * w) / weight
        spread = (
            wwxx - 2 * risk * wwx + risk**2 * ww - 2 * excess * (wwx - risk * ww) + excess**2 * weight_squared
        )
        # The chance of passing the quantile has an error, and the quantiles that far to each side bound it.
        typical = bins[2, : at + 1].sum() / bins[0, : at + 1].sum() if bins.size else 1.0
        error = np.sqrt(chance * (typical * weight * (1 - 2 * chance) + chance * weight_squared)) / weight
        above, below = position(max(chance - 2 * error, 0.0)), position(chance + 2 * error)
        # Next to an atom, such as a total loss, all of the doubt lies on one side.
        width = max(losses[above] - risk, risk - losses[below])
        wider = losses[below] + (bins[1, :below] - losses[below] * bins[0, :below]).sum() / weight / (
            chance + 2 * error
        )
        shortfall = risk + excess / chance
        se = max(np.sqrt(max(spread, 0.0)) / weight / chance, (shortfall - wider) / 2)
        return Estimate(float(risk), float(width / 2)), Estimate(float(shortfall), float(se))


def estimate(mean: float, se: float) -> Estimate:
    return Estimate(
        *(float(value) if np.isfinite(value) else None for value in (mean, se if np.isfinite(mean) else mean))
    )


def deviation(loss: float, squared: float, squared_se: float, centre: float) -> Estimate:
    """From the mean loss and the mean of its squared distance from a centre near that."""
    variance = max(squared - (loss - centre) ** 2, 0.0)
    if variance < 1e-24:
        return estimate(0.0, squared_se * 0.0)
    return estimate(np.sqrt(variance), squared_se / (2 * np.sqrt(variance)))
