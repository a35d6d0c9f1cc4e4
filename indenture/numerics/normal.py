"""Numba kernels for the standard normal distribution function and its density.

Both are kept on a grid. From the nearest point z, at a distance d, Taylor's series is

    cdf(z + d) = cdf(z) + density(z) * d * (1 - z d / 2 + (z^2 - 1) d^2 / 6 + z (3 - z^2) d^3 / 24)

This is as exact as the library's function, and several times as fast.
"""

import math
from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel

_U = np.uint64

_POINTS_A_UNIT = 128
_LOWEST = -37
_HIGHEST = 9
_POINTS = [k / _POINTS_A_UNIT for k in range(_LOWEST * _POINTS_A_UNIT, _HIGHEST * _POINTS_A_UNIT + 1)]
_GRID = np.array(
    [(math.erfc(-z / math.sqrt(2)) / 2, math.exp(-z * z / 2) / math.sqrt(2 * math.pi)) for z in _POINTS]
)
# Its columns.
_CDF, _DENSITY = range(2)


@inner
def normal_cdf(x: float) -> Any:
    """The probability that a standard normal is below `x`."""
    x = _LOWEST if x < _LOWEST else x
    x = _HIGHEST if x > _HIGHEST else x
    nearest = np.int64((x - _LOWEST) * _POINTS_A_UNIT + 0.5)
    z = nearest * (1 / _POINTS_A_UNIT) + _LOWEST
    d = x - z
    square = z * z
    series = 1.0 + d * (-0.5 * z + d * ((square - 1.0) * (1 / 6) + d * z * (3.0 - square) * (1 / 24)))
    # Each mention of a global array is compiled as another copy of it.
    grid = _GRID
    return grid[_U(nearest), _CDF] + grid[_U(nearest), _DENSITY] * d * series


@inner
def normal_density(x: float) -> Any:
    """The slope of `normal_cdf`."""
    if not _LOWEST < x < _HIGHEST:
        return 0.0
    nearest = np.int64((x - _LOWEST) * _POINTS_A_UNIT + 0.5)
    z = nearest * (1 / _POINTS_A_UNIT) + _LOWEST
    d = x - z
    square = z * z
    series = 1.0 + d * (-z + d * ((square - 1.0) * 0.5 + d * z * (3.0 - square) / 6))
    return _GRID[_U(nearest), _DENSITY] * series


@kernel
def normal_cdfs(points: Any, out: Any) -> None:
    """Write `normal_cdf` of each point."""
    for k in range(len(points)):
        out[k] = normal_cdf(points[k])
