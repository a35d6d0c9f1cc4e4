"""Numba kernels for random draws.

A draw is a hash of the seed, the path's number and the name of what is drawn. So a path is the same
on any thread or machine, and an obligor's draw is the same in every deal that holds it.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from indenture.compiler.lanes import greater, inner, kernel
from indenture.compiler.strips import as_floats, as_words, read

_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)
"""SplitMix64's increment: 2^64 over the golden ratio."""
_BITS_OF_ONE = np.float64(1).view(_U)
_NEARLY_ONE = 1.0 - 2.0**-53

# The normal quantile is a spline of cubics. The exponent and the first six fraction bits of a probability
# choose its piece, so the pieces crowd into the tail. The other bits are its position within the piece.
_POWERS_OF_TWO = 52  # From 2^-53 to a half.
_PIECES_A_POWER = 2**6
_POSITION_BITS = 52 - 6
_POSITION_MASK = _U(2**_POSITION_BITS - 1)
_FIRST_PIECE = np.float64(2.0**-53).view(_U) >> _U(_POSITION_BITS)


def _cubics() -> Any:
    """Each piece's four coefficients, for powers of the position, from the lowest.

    A piece is a Hermite cubic: it meets the quantile and its slope at both ends. It strays less than 1e-9
    between them.
    """
    pieces = _FIRST_PIECE + np.arange(_POWERS_OF_TWO * _PIECES_A_POWER + 1, dtype=_U)
    ends = (pieces << _U(_POSITION_BITS)).view(np.float64)
    quantiles = np.array([NormalDist().inv_cdf(end) for end in ends.tolist()])
    slopes = math.sqrt(2 * math.pi) * np.exp(quantiles * quantiles / 2)
    rise = np.diff(quantiles)
    # These are for a position from 0 to 1.
    start_slope = slopes[:-1] * np.diff(ends)
    end_slope = slopes[1:] * np.diff(ends)
    quadratic = 3 * rise - 2 * start_slope - end_slope
    cubic = start_slope + end_slope - 2 * rise
    coefficients = np.stack([quantiles[:-1], start_slope, quadratic, cubic], axis=1)
    return coefficients * (2.0**-_POSITION_BITS) ** np.arange(4)


_CUBICS = _cubics()


@inner
def mix(x: Any) -> Any:
    """Hash 64 bits, by the finaliser of SplitMix64."""
    x = (x ^ (x >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> _U(27))) * _U(0x94D049BB133111EB)
    return x ^ (x >> _U(31))


@inner
def uniform(stream: Any, key: Any) -> Any:
    """A path's uniform draw for a key. It is an odd multiple of 2^-53, and so never 0, a half or 1."""
    # The hash's top 52 bits become the fraction of a float from 1 to 2.
    one_to_two = _U(mix(stream + key) >> _U(12) | _BITS_OF_ONE).view(np.float64)
    return one_to_two - _NEARLY_ONE


@inner
def uniforms(path_streams: Any, first_path: int, key: Any) -> Any:
    """`uniform` for a strip of paths."""
    hashes = mix(as_words(read(path_streams, first_path)) + key)
    return as_floats(hashes >> _U(12) | _BITS_OF_ONE) - _NEARLY_ONE


@inner
def quantile(probability: float) -> Any:
    """The standard normal quantile of a result of `uniform`. The upper half mirrors the lower."""
    tail = probability if probability < 0.5 else 1.0 - probability
    bits = np.float64(tail).view(np.uint64)
    piece = (bits >> _U(_POSITION_BITS)) - _FIRST_PIECE
    position = np.float64(np.int64(bits & _POSITION_MASK))
    # Each mention of a global array is compiled as another copy of it.
    cubics = _CUBICS
    # Horner's rule.
    value = cubics[piece, 2] + position * cubics[piece, 3]
    value = cubics[piece, 1] + position * value
    value = cubics[piece, 0] + position * value
    return math.copysign(value, probability - 0.5)


@inner
def normal(stream: Any, key: Any) -> Any:
    """A path's standard normal draw for a key."""
    return quantile(uniform(stream, key))


@kernel
def streams(seed: Any, path_numbers: Any, out: Any) -> None:
    """Write each path's stream: the hash of the seed and its number, from which all its draws come."""
    for path in range(len(path_numbers)):
        out[path] = mix(seed + _U(path_numbers[path]) * _GOLDEN)


@kernel
def normals(path_streams: Any, keys: Any, out: Any) -> None:
    """Write a normal draw to `out[key, path]`."""
    for key in range(len(keys)):
        for path in range(len(path_streams)):
            out[key, path] = normal(path_streams[path], keys[key])


@kernel
def decayed_normals(path_streams: Any, keys: Any, decay: float, counts: Any, out: Any) -> None:
    """Write to `out[date, path]` a sum of the normal draws for the first `counts[date]` keys.

    The last of them weighs 1, and each before it `decay` times as much as the next. `counts` must not fall.
    """
    key = 0
    for date in range(len(counts)):
        sums = out[date]
        earlier = out[greater(date - 1, 0)]
        for path in range(len(path_streams)):
            sums[path] = earlier[path] if date else 0.0
        while key < counts[date]:
            for path in range(len(path_streams)):
                sums[path] = sums[path] * decay + normal(path_streams[path], keys[key])
            key += 1
