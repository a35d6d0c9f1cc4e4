"""Integration rules that keep their relative accuracy where the answer is tiny."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import Legendre, leggauss
from scipy.special import log_ndtr

from indenture.analytics.arguments import Floats

_LEGENDRE = Legendre.basis(11)
_LOBATTO_NODES = np.concatenate([[-1.0], _LEGENDRE.deriv().roots().real, [1.0]])
_LOBATTO_WEIGHTS = 1 / _LEGENDRE(_LOBATTO_NODES) ** 2
_LOBATTO_WEIGHTS /= _LOBATTO_WEIGHTS.sum()
_GAUSS_NODES, _GAUSS_WEIGHTS = leggauss(32)
_FACTOR_LIMIT = 39.0  # The normal density underflows beyond this.


def average_of_decreasing(function: Callable[[Floats], Floats], start: float, end: float) -> float:
    """The mean over [start, end] of a function that never rises and is never negative.

    Each panel is halved until its halves add up to it, by a 12-point Gauss-Lobatto rule.
    That rule reads both ends of each panel, so no cliff can hide from it as one can from `quad`.
    """

    def panels(left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Each panel's part of the mean, and a floor on that from the value at its right end."""
        points = left[:, None] + (right - left)[:, None] * (_LOBATTO_NODES + 1) / 2
        values = function(np.minimum(points, right[:, None])) * ((right - left) / (end - start))[:, None]
        return values @ _LOBATTO_WEIGHTS, values[:, -1]

    left = np.array([start])
    right = np.array([end])
    coarse, _ = panels(left, right)
    total = 0.0
    # Ends because a panel one float wide is its own half.
    while left.size:
        middle = (left + right) / 2
        first, first_floor = panels(left, middle)
        second, second_floor = panels(middle, right)
        at_least = total + first_floor.sum() + second_floor.sum()
        # So many open panels can only be chasing the function's own rounding.
        tolerance = 1e-14 if left.size < 1000 else 1e-10
        split = np.abs(first + second - coarse) > max(tolerance * at_least, 1e-320)
        total += float((first + second)[~split].sum())
        left = np.append(left[split], middle[split])
        right = np.append(middle[split], right[split])
        coarse = np.append(first[split], second[split])
    return total


def factor_nodes(thresholds: Floats, correlation: float) -> tuple[Floats, Floats]:
    """Values and weights of the common factor that resolve the probability of every number of defaults.

    This is a 32-point Gauss-Legendre rule against the normal density, on panels that are narrow only where
    they must be. `thresholds` holds each loan's inverse normal of its default probability.
    """
    distinct, counts = np.unique(thresholds[np.isfinite(thresholds)], return_counts=True)
    if correlation == 0 or not distinct.size:
        return np.zeros(1), np.ones(1)
    factor_loading = math.sqrt(correlation)
    own_loading = math.sqrt(1 - correlation)

    # Every outcome's weight lies between that of "all default" and that of "none does".
    scan = np.arange(-_FACTOR_LIMIT, _FACTOR_LIMIT + 0.25, 0.5)
    distances = (distinct - factor_loading * scan[:, None]) / own_loading
    all_default = log_ndtr(distances) @ counts - scan**2 / 2
    none_does = log_ndtr(-distances) @ counts - scan**2 / 2
    low = scan[all_default > all_default.max() - 40][0] - 0.5
    high = scan[none_does > none_does.max() - 40][-1] + 0.5
    edges = np.linspace(low, high, math.ceil((high - low) / 4) + 1)

    # No outcome's weight is a narrower bell than this, and it is narrow only near a threshold.
    step = 16 / math.sqrt(1 + counts.sum() * correlation / (1 - correlation))
    if step < 4:
        reach = (10 + np.abs(distinct).max()) * own_loading / factor_loading
        firsts = np.floor(np.clip(distinct / factor_loading - reach, low, high) / step)
        lasts = np.ceil(np.clip(distinct / factor_loading + reach, low, high) / step)
        fine = np.concatenate(
            [np.arange(first, last + 1) for first, last in set(zip(firsts, lasts, strict=True))]
        )
        needed = ~np.isin(np.floor(edges / step), fine) | ~np.isin(np.ceil(edges / step), fine)
        edges = np.union1d(edges[needed], fine * step)

    halves = np.diff(edges)[:, None] / 2
    nodes = edges[:-1, None] + halves * (_GAUSS_NODES + 1)
    weights = halves * _GAUSS_WEIGHTS * np.exp(-(nodes**2) / 2) / math.sqrt(2 * math.pi)
    return nodes.ravel(), weights.ravel()
