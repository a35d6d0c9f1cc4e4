"""Numba kernels for random draws.

A draw is a hash of the seed, the path's number and the name of what is drawn. So a path is the same
on any thread or machine, and an obligor's draw is the same in every deal that holds it.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel

_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)
_ONE = np.float64(1).view(_U)

# The leading bits of a float from 2^-53 to a half choose one of these cubics, so they crowd into the tail.
_PIECES, _SHIFT = 64, 52 - 6
_FIRST = np.float64(2.0**-53).view(_U) >> _U(_SHIFT)


def _cubics() -> Any:
    """Each meets the normal quantile and its slope at both ends, and strays less than 1e-9 between them."""
    ends = ((_FIRST + np.arange(52 * _PIECES + 1, dtype=_U)) << _U(_SHIFT)).view(np.float64)
    x = np.array([NormalDist().inv_cdf(end) for end in ends.tolist()])
    slope, width, rise = math.sqrt(2 * math.pi) * np.exp(x * x / 2), np.diff(ends), np.diff(x)
    a, b = slope[:-1] * width, slope[1:] * width
    return np.stack([x[:-1], a, 3 * rise - 2 * a - b, a + b - 2 * rise], axis=1) * (
        2.0**-_SHIFT
    ) ** np.arange(4)


_CUBICS = _cubics()


@inner
def mix(x: Any) -> Any:
    """The finaliser of SplitMix64."""
    x = (x ^ (x >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> _U(27))) * _U(0x94D049BB133111EB)
    return x ^ (x >> _U(31))


@inner
def uniform(stream: Any, key: Any) -> Any:
    """An odd multiple of 2^-53, and so never 0, a half or 1."""
    return _U(mix(stream + key) >> _U(12) | _ONE).view(np.float64) - (1.0 - 2.0**-53)


@inner
def quantile(u: float) -> Any:
    bits = np.float64(min(u, 1.0 - u)).view(np.uint64)
    k, t = (bits >> _U(_SHIFT)) - _FIRST, np.float64(np.int64(bits & _U(2**_SHIFT - 1)))
    x = _CUBICS[k, 0] + t * (_CUBICS[k, 1] + t * (_CUBICS[k, 2] + t * _CUBICS[k, 3]))
    return math.copysign(x, u - 0.5)


@inner
def normal(stream: Any, key: Any) -> Any:
    return quantile(uniform(stream, key))


@kernel
def streams(seed: Any, paths: Any, out: Any) -> None:
    for p in range(len(paths)):
        out[p] = mix(seed + _U(paths[p]) * _GOLDEN)


@kernel
def normals(stream: Any, keys: Any, out: Any) -> None:
    for k in range(len(keys)):
        for p in range(len(stream)):
            out[k, p] = normal(stream[p], keys[k])
