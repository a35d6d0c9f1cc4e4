"""Numba kernels for random draws.

A draw is a hash of the seed, the path's number and the name of what is drawn. So a path is the same
on any thread or machine, and an obligor's draw is the same in every deal that holds it.
"""

import math
from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel

_U = np.uint64
_GOLDEN = _U(0x9E3779B97F4A7C15)
_UNIT = 2.0**-53

# Marsaglia and Tsang's ziggurat, with 1,024 layers of equal area under exp(-x*x/2).
_LAYERS, _TAIL = 1024, 4.038849846109505


def _edges() -> Any:
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


EDGES = _edges()


@inner
def mix(x: Any) -> Any:
    """The finaliser of SplitMix64."""
    x = (x ^ (x >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> _U(27))) * _U(0x94D049BB133111EB)
    return x ^ (x >> _U(31))


@inner
def _candidate(bits: Any) -> Any:
    return (np.int64(bits) >> 11) * (2 * _UNIT) * EDGES[bits & _U(_LAYERS - 1)]


@inner
def _retry(bits: Any) -> Any:
    while True:
        layer, x = bits & _U(_LAYERS - 1), _candidate(bits)
        if abs(x) < EDGES[layer + _U(1)]:
            return x
        bits = mix(bits + _GOLDEN)
        uniform = ((bits >> _U(11)) + 0.5) * _UNIT
        if layer == 0:
            while True:
                bits = mix(bits + _GOLDEN)
                beyond = -math.log(uniform) / _TAIL
                if -2 * math.log(((bits >> _U(11)) + 0.5) * _UNIT) > beyond * beyond:
                    return math.copysign(_TAIL + beyond, x)
                bits = mix(bits + _GOLDEN)
                uniform = ((bits >> _U(11)) + 0.5) * _UNIT
        low, high = math.exp(-0.5 * EDGES[layer] ** 2), math.exp(-0.5 * EDGES[layer + _U(1)] ** 2)
        if low + uniform * (high - low) < math.exp(-0.5 * x * x):
            return x
        bits = mix(bits + _GOLDEN)


@inner
def normal(stream: Any, key: Any) -> Any:
    bits = mix(stream + key)
    x = _candidate(bits)
    return x if abs(x) < EDGES[(bits & _U(_LAYERS - 1)) + _U(1)] else _retry(bits)


@kernel
def streams(seed: Any, paths: Any, out: Any) -> None:
    for p in range(len(paths)):
        out[p] = mix(seed + _U(paths[p]) * _GOLDEN)


@kernel
def normals(stream: Any, keys: Any, out: Any) -> None:
    for k in range(len(keys)):
        for p in range(len(stream)):
            out[k, p] = normal(stream[p], keys[k])
