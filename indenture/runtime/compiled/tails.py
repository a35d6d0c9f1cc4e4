"""Value at risk, expected shortfall and their standard errors, from a histogram of losses.

Replicates are independent, but the paths within one are not. So errors come from three sums over each
replicate: W, its weight; S, the weight of its paths that lose more than some threshold; and T, their weight
times their loss. The threshold that matters is not known until the last path has run. So each path adds to
its bin what it adds to S * S, S * T and so on as the threshold falls past its loss. The bins above any
threshold then add up to the sums of those products over replicates.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.runtime.compiled.estimates import BINS
from indenture.runtime.results import Estimate

# Rows of a `Tail`. When each path is a replicate, S * W is S * S and T * W is S * T, so two are left out.
_S, _T, _SS, _ST, _TT, _SW, _TW = range(7)

_NORMAL_POINTS = np.array([NormalDist().inv_cdf((point + 0.5) / 40) for point in range(40)])
"""Equally likely values of a standard normal."""


class Losses(NamedTuple):
    """The paths of a chunk that have a loss."""

    losses: Floats
    weights: Floats
    products: Floats | None = None
    """What each adds to the rows from `_SS` on. None if each path is a replicate."""

    @classmethod
    def of(cls, losses: Floats, has_loss: Floats, weights: Floats, replicate: int) -> "Losses":
        """From all of a chunk's paths in order, of which each `replicate` are stratified together."""
        losing = np.flatnonzero(has_loss > 0)
        if replicate == 1 or not len(losing):
            return cls(losses[losing], weights[losing])

        def by_replicate(values: Floats) -> Floats:
            return np.append(values, np.zeros(-len(values) % replicate)).reshape(-1, replicate)

        replicate_weight = by_replicate(weights).sum(1, keepdims=True)
        loss = by_replicate(losses * has_loss)
        largest_first = np.argsort(-loss, axis=1, kind="stable")
        loss = np.take_along_axis(loss, largest_first, 1)
        weight = np.take_along_axis(by_replicate(weights), largest_first, 1)
        weighted_loss = weight * loss
        # S and T, with this path counted.
        weight_so_far = weight.cumsum(1)
        loss_so_far = weighted_loss.cumsum(1)
        products = [
            weight * (2 * weight_so_far - weight),
            weight * loss_so_far + weighted_loss * (weight_so_far - weight),
            weighted_loss * (2 * loss_so_far - weighted_loss),
            weight * replicate_weight,
            weighted_loss * replicate_weight,
        ]
        kept = loss > 0
        return cls(loss[kept], weight[kept], np.array([product[kept] for product in products]))


class Tail:
    """A histogram of a loss from 0 to 1. Each bin keeps its mean, so a total loss or other atom is exact."""

    def __init__(self, *, stratified: bool = False) -> None:
        """`stratified` is whether a replicate has several paths."""
        self.stratified = stratified
        self.bins = np.zeros(((_TW if stratified else _TT) + 1, BINS + 1))
        self.hits = 0
        """How many paths had a loss."""

    def add(self, losses: Floats, weights: Floats, products: Floats | None = None) -> None:
        """Add the fields of some `Losses`."""
        if not len(losses):
            return
        bin_numbers = np.minimum((losses * BINS).astype(np.intp), BINS)
        rows = [weights, weights * losses]
        if products is None:
            squared_weights = weights * weights
            rows += [squared_weights, squared_weights * losses, squared_weights * losses * losses]
        else:
            rows += list(products)
        for sums, row in zip(self.bins, rows, strict=True):
            np.add.at(sums, bin_numbers, row)
        self.hits += len(losses)

    def edge(self, level: float, weight: float) -> tuple[int, float]:
        """The bin that holds the value at risk, or -1 if that is zero, and the share of it in the tail.

        Args:
            level: Of the value at risk, such as 0.99.
            weight: Of all paths, with a loss or without.
        """
        if not self.hits:
            return -1, 0.0
        chance_beyond = np.cumsum(self.bins[_S, ::-1]) / weight
        from_top = _bins_within(chance_beyond, 1 - level)
        if from_top > BINS:
            return -1, 0.0
        edge = BINS - from_top
        surplus = chance_beyond[from_top] - (1 - level)
        return edge, 1 - surplus * weight / self.bins[_S, edge]

    def measures(self, level: float, weight: float, weight_squared: float) -> tuple[Estimate, Estimate]:
        """Value at risk, and expected shortfall, which is VaR + mean(max(loss - VaR, 0)) / (1 - level).

        Args:
            level: Such as 0.99.
            weight: Of all paths, with a loss or without.
            weight_squared: The sum of the squares of the replicates' weights.
        """
        chance = 1 - level
        ranked = _Ranked(self.bins, weight, weight_squared)
        edge = ranked.within(chance)
        value_at_risk = ranked.losses[edge]
        shortfall = value_at_risk + ranked.excess(edge) / chance

        errors = _stratified_errors if self.stratified else _independent_errors
        risk_se, shortfall_se = errors(ranked, chance)
        return Estimate(float(value_at_risk), float(risk_se)), Estimate(float(shortfall), float(shortfall_se))


class _Ranked:
    """The bins that hold any path, from the largest loss down. `count` is a number of them from the top."""

    def __init__(self, bins: Floats, weight: float, weight_squared: float) -> None:
        self.bins = bins[:, bins[_S] > 0][:, ::-1]
        self.weight = weight
        self.weight_squared = weight_squared
        # Past the last of them the loss is zero.
        self.losses = np.append(self.bins[_T] / self.bins[_S], 0.0)
        self.chance_beyond = np.cumsum(self.bins[_S]) / weight

    def within(self, chance: float) -> int:
        """How many lie wholly in a tail of this chance."""
        return _bins_within(self.chance_beyond, chance)

    def _sums(self, count: int) -> Floats:
        sums: Floats = self.bins[:, :count].sum(1)
        return sums if len(sums) > _SW else np.append(sums, sums[[_SS, _ST]])

    def _se(self, mean: float, squared: float, times_weight: float) -> float:
        """Of sum(Y) / sum(W), from sum(Y * Y) and sum(Y * W), by way of the residuals Y - mean * W."""
        squared_residuals = squared - 2 * mean * times_weight + mean**2 * self.weight_squared
        return float(np.sqrt(max(squared_residuals, 0.0)) / self.weight)

    def excess(self, count: int) -> float:
        """The mean of max(loss - threshold, 0), where the threshold is the next bin's loss."""
        sums = self._sums(count)
        return float((sums[_T] - self.losses[count] * sums[_S]) / self.weight)

    def excess_se(self, count: int) -> float:
        """The standard error of `excess`. A replicate's sum of it is T - threshold * S."""
        sums = self._sums(count)
        threshold = self.losses[count]
        squared = sums[_TT] - 2 * threshold * sums[_ST] + threshold**2 * sums[_SS]
        return self._se(self.excess(count), squared, sums[_TW] - threshold * sums[_SW])

    def chance_se(self, count: int) -> float:
        """The standard error of the chance of a loss in these bins."""
        sums = self._sums(count)
        return self._se(sums[_S] / self.weight, sums[_SS], sums[_SW])

    def independent_chance_se(self, edge: int, chance: float) -> float:
        """The same for independent paths, for a tail of just this chance that ends in the bin `edge`."""
        sums = self._sums(edge + 1)
        usual_weight = sums[_SS] / sums[_S] if sums[_S] else 1.0
        squared = chance * self.weight * usual_weight
        return self._se(chance, squared, squared)


def _independent_errors(ranked: _Ranked, chance: float) -> tuple[float, float]:
    """The errors of value at risk and expected shortfall, when each path is a replicate."""
    edge = ranked.within(chance)
    value_at_risk = ranked.losses[edge]
    # The chance of passing the quantile has an error, and the quantiles that far to each side bound it.
    chance_se = ranked.independent_chance_se(edge, chance)
    wider_chance = chance + 2 * chance_se
    upper = ranked.within(max(chance - 2 * chance_se, 0.0))
    lower = ranked.within(wider_chance)
    # Next to an atom, such as a total loss, all of the doubt lies on one side.
    risk_se = max(ranked.losses[upper] - value_at_risk, value_at_risk - ranked.losses[lower]) / 2
    shortfall = value_at_risk + ranked.excess(edge) / chance
    wider_shortfall = ranked.losses[lower] + ranked.excess(lower) / wider_chance
    return risk_se, max(ranked.excess_se(edge) / chance, (shortfall - wider_shortfall) / 2)


def _stratified_errors(ranked: _Ranked, chance: float) -> tuple[float, float]:
    """The same from replicates. The quantile's is its spread as the tail's chance moves by its own error."""
    edge = ranked.within(chance)
    # The quantile rises if the bins above it hold more than they seem to, and falls if it and they hold less.
    shifts = _NORMAL_POINTS * np.where(_NORMAL_POINTS < 0, ranked.chance_se(edge), ranked.chance_se(edge + 1))
    other_edges = [ranked.within(max(chance + shift, 0.0)) for shift in shifts]
    risk_se = np.sqrt(np.mean((ranked.losses[other_edges] - ranked.losses[edge]) ** 2))
    # Nothing exceeds an atom at the top, so there the error comes from the lowest of those quantiles.
    excess_se = max(ranked.excess_se(edge), ranked.excess_se(other_edges[-1]) / 2)
    return risk_se, excess_se / chance


def _bins_within(chance_beyond: Floats, chance: float) -> int:
    """How many bins, from the largest loss down, lie wholly in a tail of this chance, float dust aside."""
    return int(np.searchsorted(chance_beyond, chance * (1 + 1e-12), side="right"))
