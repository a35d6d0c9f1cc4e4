"""Numba kernels for random draws and for the defaults that follow from them.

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


@inner
def _find(
    stream: Any,
    factor: float,
    bound: float,
    obligors: Any,
    keys: Any,
    loadings: Any,
    limits: Any,
    work: Any,
    found: Any,
) -> int:
    """List the obligors whose variable is below `bound` times their last threshold, with no branch on it."""
    count, industries = len(obligors), len(keys) - len(obligors)
    shared = work[count:]
    for j in range(industries):
        shared[j] = loadings[0] * factor + loadings[1] * normal(stream, keys[count + j])
    shared[industries] = loadings[0] * factor
    hits = _U(0)
    for i in range(count):
        industry = obligors[i, 1]
        own = loadings[2] if industry < industries else loadings[3]
        x = shared[industry] + own * normal(stream, keys[i])
        work[hits], found[hits] = x, i
        hits += _U(x < limits[i] * bound + loadings[4])
    return np.int64(hits)


@inner
def _first(thresholds: Any, life: int, x: float) -> int:
    """The first date whose threshold is above x. Thresholds rise, and counting beats a search."""
    date = 0
    for t in range(life):
        date += thresholds[t] <= x
    return date


@inner
def _defaulted(threshold: float, x: float, width: float) -> float:
    """The share of an obligor that has defaulted: a ramp of this width, centred on its threshold."""
    u = min(max((threshold - x) / width + 0.5, 0.0), 1.0)
    return u * u * (3.0 - 2.0 * u)


@kernel
def defaults(
    stream: Any, factor: Any, scale: Any, obligors: Any, keys: Any, loadings: Any, limits: Any, thresholds: Any,
    flows: Any, exposure: Any, total: Any, signed: Any, work: Any, found: Any, left: Any, out: Any,
) -> None:  # fmt: skip
    """Each path's flows: `total` less what defaulted obligors would have paid, then what defaults.

    `obligors` holds each one's row in the tables, its industry and its life in dates. `loadings` holds
    the weights of the factor, the industry, the own draw with and without an industry, and half the
    width of the soft ramp. `flows` is (rows, dates x columns) and `exposure` (rows, dates, 2).
    """
    dates, half = thresholds.shape[1], loadings[4]
    columns = flows.shape[1] // dates
    lost = left[dates * columns :]
    for p in range(len(stream)):
        for j in range(len(total)):
            left[j] = total[j]
        for hit in range(
            _find(stream[p], factor[p], scale[p], obligors, keys, loadings, limits, work, found)
        ):
            row, life, x = obligors[found[hit], 0], np.int64(obligors[found[hit], 2]), work[hit]
            gone = 0.0
            for date in range(_first(thresholds[row], life, (x - half) / scale[p]), life):
                share = (_defaulted(thresholds[row, date] * scale[p], x, 2 * half) if half else 1.0) - gone
                lost[2 * date] += share * exposure[row, date, 0]
                lost[2 * date + 1] += share * exposure[row, date, 1]
                unpaid, into = flows[row, date * columns : life * columns], left[date * columns :]
                for j in range(len(unpaid)):
                    into[j] -= share * unpaid[j]
                gone += share
                if gone >= 1.0:
                    break
        for column in range(columns):
            least = -np.inf if signed[column] else 0.0
            for date in range(dates):
                out[column, date, p] = max(left[date * columns + column], least)
        for date in range(dates):
            out[columns, date, p], out[columns + 1, date, p] = lost[2 * date], lost[2 * date + 1]


@kernel
def defaults_reverse(
    stream: Any, factor: Any, scale: Any, obligors: Any, keys: Any, loadings: Any, limits: Any, thresholds: Any,
    flows: Any, exposure: Any, work: Any, found: Any, left: Any, bar: Any,
    flows_bar: Any, exposure_bar: Any, thresholds_bar: Any, loadings_bar: Any,
) -> None:  # fmt: skip
    """The adjoint of `defaults` in its soft form, summed over paths."""
    dates, width, count = thresholds.shape[1], 2 * loadings[4], len(obligors)
    columns = flows.shape[1] // dates
    for p in range(len(stream)):
        for column in range(columns):
            for date in range(dates):
                left[date * columns + column] = bar[column, date, p]
        for hit in range(
            _find(stream[p], factor[p], scale[p], obligors, keys, loadings, limits, work, found)
        ):
            i, x = found[hit], work[hit]
            row, industry, life = obligors[i, 0], np.int64(obligors[i, 1]), np.int64(obligors[i, 2])
            before, x_bar = 0.0, 0.0
            for date in range(_first(thresholds[row], life, (x - width / 2) / scale[p]), life):
                gone = _defaulted(thresholds[row, date] * scale[p], x, width)
                for k in range(2):
                    exposure_bar[row, date, k] += (gone - before) * bar[columns + k, date, p]
                start, stop = date * columns, (life if gone >= 1.0 else date + 1) * columns
                into, seeds = flows_bar[row, start:stop], left[start:stop]
                for j in range(len(into)):
                    into[j] -= gone * seeds[j]
                if gone >= 1.0:
                    break
                gone_bar, before = 0.0, gone
                for j in range(start, stop):
                    gone_bar -= flows[row, j] * left[j]
                for k in range(2):
                    gone_bar += exposure[row, date, k] * bar[columns + k, date, p]
                    if date + 1 < life:
                        gone_bar -= exposure[row, date + 1, k] * bar[columns + k, date + 1, p]
                u = max((thresholds[row, date] * scale[p] - x) / width + 0.5, 0.0)
                slope = gone_bar * 6.0 * u * (1.0 - u) / width
                thresholds_bar[row, date] += slope * scale[p]
                x_bar -= slope
            if x_bar != 0.0:
                grouped = count + industry < len(keys)
                loadings_bar[0] += x_bar * factor[p]
                loadings_bar[1] += x_bar * normal(stream[p], keys[count + industry]) if grouped else 0.0
                loadings_bar[2 if grouped else 3] += x_bar * normal(stream[p], keys[i])
