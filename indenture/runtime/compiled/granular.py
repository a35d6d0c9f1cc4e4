"""Numba kernels for lines of loans so many that a known share defaults, given the copula's factor."""

import math
from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel

_U = np.uint64

# The normal distribution and its density on a grid. A short series from the nearest point is as exact
# as the library's function, and several times as fast.
_STEPS, _LOWEST, _HIGHEST = 128, -37, 9
_POINTS = [k / _STEPS for k in range(_LOWEST * _STEPS, _HIGHEST * _STEPS + 1)]
_NORMAL = np.array(
    [(math.erfc(-x / math.sqrt(2)) / 2, math.exp(-x * x / 2) / math.sqrt(2 * math.pi)) for x in _POINTS]
)


@inner
def normal_cdf(x: float) -> Any:
    x = min(max(x, _LOWEST), _HIGHEST)
    k = np.int64((x - _LOWEST) * _STEPS + 0.5)
    near = k * (1 / _STEPS) + _LOWEST
    d, square = x - near, near * near
    series = 1.0 + d * (-0.5 * near + d * ((square - 1.0) * (1 / 6) + d * near * (3.0 - square) * (1 / 24)))
    return _NORMAL[_U(k), 0] + _NORMAL[_U(k), 1] * d * series


@inner
def _density(x: float) -> Any:
    """The slope of `normal_cdf`."""
    if not _LOWEST < x < _HIGHEST:
        return 0.0
    k = np.int64((x - _LOWEST) * _STEPS + 0.5)
    near = k * (1 / _STEPS) + _LOWEST
    d, square = x - near, near * near
    return _NORMAL[_U(k), 1] * (
        1.0 + d * (-near + d * ((square - 1.0) * 0.5 + d * near * (3.0 - square) / 6))
    )


@kernel
def normal_cdfs(points: Any, out: Any) -> None:
    for k in range(len(points)):
        out[k] = normal_cdf(points[k])


@inner
def _alive(thresholds: Any, loading: float, factor: Any, scale: Any, alive: Any) -> None:
    for t in range(len(thresholds)):
        for p in range(len(factor)):
            alive[t, p] = normal_cdf(loading * factor[p] - thresholds[t] * scale[p])


@kernel
def purchases(
    thresholds: Any, loading: float, bought: Any, lasted: Any,
    factor: Any, scale: Any, hazard: Any, survival: Any,
) -> None:  # fmt: skip
    """What `Feeds` works out for granular purchases, in one pass."""
    _alive(thresholds, loading, factor, scale, survival)
    for t in range(len(thresholds) - 1, -1, -1):
        alive, before, then, into = (
            survival[t],
            survival[max(t - 1, 0)],
            survival[max(bought[t], 0)],
            hazard[t],
        )
        for p in range(len(factor)):
            into[p] = 1.0 - min(alive[p] / before[p] if t else alive[p], 1.0)
        for p in range(len(factor)):
            alive[p] = alive[p] / then[p] * lasted[t] if bought[t] >= 0 else 0.0


@kernel
def purchases_reverse(
    thresholds: Any, loading: float, bought: Any, lasted: Any,
    factor: Any, scale: Any, hazard_bar: Any, survival_bar: Any, work: Any, bars: Any,
) -> float:  # fmt: skip
    """Add the adjoints of `thresholds` and `lasted` to `bars`, and give that of `loading`."""
    # `logs` is the adjoint of the log of `alive`, which stays finite when nearly nothing is.
    alive, logs, loading_bar = work[0], work[1], 0.0
    _alive(thresholds, loading, factor, scale, alive)
    for t in range(len(thresholds)):
        then, lasted_bar = bought[t], 0.0
        for p in range(len(factor)):
            kept = alive[t, p] / alive[t - 1, p] if t else alive[t, p]
            logs[t, p] = bar = -kept * hazard_bar[t, p] if kept <= 1.0 else 0.0
            if t:
                logs[t - 1, p] -= bar
            if then >= 0:
                bar = alive[t, p] / alive[then, p] * survival_bar[t, p]
                lasted_bar += bar
                logs[t, p] += bar * lasted[t]
                logs[then, p] -= bar * lasted[t]
        bars[1, t] += lasted_bar
    for t in range(len(thresholds)):
        threshold_bar = 0.0
        for p in range(len(factor)):
            bar = logs[t, p] * _density(loading * factor[p] - thresholds[t] * scale[p]) / alive[t, p]
            threshold_bar -= bar * scale[p]
            loading_bar += bar * factor[p]
        bars[0, t] += threshold_bar
    return loading_bar
