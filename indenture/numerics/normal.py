"""Numba kernels for the standard normal distribution function and its density."""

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
def normal_density(x: float) -> Any:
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
