"""Numba kernels that turn draws into each path's defaults, and their adjoint.

They share these arrays:

- `obligors`: each one's row in the tables, industry, life in dates, and row in `thresholds`;
- `keys`: each obligor's, then each industry's;
- `loadings`: of the factor, of the industry, of the own draw with and without an industry; then half
  the width of the soft ramp;
- `limits`: each obligor's last threshold;
- `thresholds`: rising by date, and padded with infinity to a power of two;
- `flows`: (rows, dates x columns), with columns a multiple of four; and `exposure`: (rows, dates, 2).
"""

import math
from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel, subtract_four
from indenture.runtime.compiled.draws import normal

_U = np.uint64
GROUP = 8
"""Paths are written out a cache line at a time."""


@inner
def _find(
    stream: Any, factor: float, scale: float, obligors: Any, keys: Any, loadings: Any, limits: Any,
    thresholds: Any, work: Any, found: Any,
) -> Any:  # fmt: skip
    """List who defaults: the variable in `work`, and the obligor and first date in `found`.

    Nothing here branches on a draw, since no processor could predict it.
    """
    count, industries = _U(len(obligors)), _U(len(keys) - len(obligors))
    common, shared, own, alone, half = (
        loadings[0] * factor,
        loadings[1],
        loadings[2],
        loadings[3],
        loadings[4],
    )
    for j in range(industries):
        work[count + j] = common + shared * normal(stream, keys[count + j])
    work[count + industries] = common
    hits = _U(0)
    for i in range(count):
        industry = _U(obligors[i, 1])
        x = work[count + industry] + (own if industry < industries else alone) * normal(stream, keys[i])
        work[hits], found[hits, 0] = x, i
        hits += _U(x < limits[i] * scale + half)
    for hit in range(hits):
        found[hit, 1] = 0
    step, inverse = _U(thresholds.shape[1] >> 1), 1.0 / scale
    while step:
        for hit in range(hits):
            date, kind = _U(found[hit, 1]), obligors[found[hit, 0], 3]
            passed = thresholds[kind, date + step - _U(1)] <= (work[hit] - half) * inverse
            found[hit, 1] = date + step * _U(passed)
        step >>= _U(1)
    return hits


@inner
def _defaulted(threshold: float, x: float, width: float) -> float:
    """The share of an obligor that has defaulted: a ramp of this width, centred on its threshold."""
    u = min(max((threshold - x) / width + 0.5, 0.0), 1.0)
    return u * u * (3.0 - 2.0 * u)


@kernel
def defaults(
    stream: Any, factor: Any, scale: Any, obligors: Any, keys: Any, loadings: Any, limits: Any,
    thresholds: Any, flows: Any, exposure: Any, total: Any, work: Any, found: Any, left: Any, out: Any,
) -> None:  # fmt: skip
    """Write each path's flows: `total` less what defaulted obligors would have paid, then the exposure."""
    dates, half = exposure.shape[1], loadings[4]
    columns, size = flows.shape[1] // dates, len(total)
    for first in range(0, len(stream), GROUP):
        for lane in range(GROUP):
            p, mine, lost = first + lane, left[lane], left[lane, flows.shape[1] :]
            for j in range(size):
                mine[j] = total[j]
            hits = _find(
                stream[p], factor[p], scale[p], obligors, keys, loadings, limits, thresholds, work, found
            )
            for hit in range(hits):
                i, gone = found[hit, 0], 0.0
                row, life, kind = obligors[i, 0], _U(obligors[i, 2]), obligors[i, 3]
                for date in range(_U(found[hit, 1]), life):
                    share = (
                        _defaulted(thresholds[kind, date] * scale[p], work[hit], 2 * half) if half else 1.0
                    ) - gone
                    lost[date + date] += share * exposure[row, date, 0]
                    lost[date + date + _U(1)] += share * exposure[row, date, 1]
                    for j in range(np.int64(date) * columns, np.int64(life) * columns, 4):
                        subtract_four(mine, j, share, flows, row * flows.shape[1] + j)
                    gone += share
                    if gone >= 1.0:
                        break
        for column in range(columns + 2):
            # Only interest, the first column, can be negative. In the rest that would be float dust.
            least = 0.0 if column else -np.inf
            start, stride = (column, columns) if column < columns else (flows.shape[1] + column - columns, 2)
            for date in range(dates):
                into, at = out[column, date, first:], _U(start + date * stride)
                for lane in range(GROUP):
                    into[lane] = max(left[lane, at], least)


@kernel
def defaults_reverse(
    stream: Any, factor: Any, scale: Any, obligors: Any, keys: Any, loadings: Any, limits: Any,
    thresholds: Any, flows: Any, exposure: Any, work: Any, found: Any, left: Any, bar: Any,
    flows_bar: Any, exposure_bar: Any, thresholds_bar: Any, loadings_bar: Any,
) -> None:  # fmt: skip
    """The adjoint of `defaults` in its soft form, summed over paths. `thresholds_bar` is by row."""
    dates, width, count = exposure.shape[1], 2 * loadings[4], len(obligors)
    columns, seeds = flows.shape[1] // dates, left[0]
    for p in range(len(stream)):
        for column in range(columns):
            for date in range(dates):
                seeds[date * columns + column] = bar[column, date, p]
        hits = _find(
            stream[p], factor[p], scale[p], obligors, keys, loadings, limits, thresholds, work, found
        )
        for hit in range(hits):
            i, x = found[hit, 0], work[hit]
            row, industry, life = obligors[i, 0], np.int64(obligors[i, 1]), np.int64(obligors[i, 2])
            before, x_bar = 0.0, 0.0
            for date in range(np.int64(found[hit, 1]), life):
                threshold = thresholds[obligors[i, 3], date] * scale[p]
                gone = _defaulted(threshold, x, width)
                for k in range(2):
                    exposure_bar[row, date, k] += (gone - before) * bar[columns + k, date, p]
                start, stop = date * columns, (life if gone >= 1.0 else date + 1) * columns
                for j in range(start, stop, 4):
                    subtract_four(flows_bar, row * flows.shape[1] + j, gone, seeds, j)
                if gone >= 1.0:
                    break
                gone_bar, before = 0.0, gone
                for j in range(start, stop):
                    gone_bar -= flows[row, j] * seeds[j]
                for k in range(2):
                    gone_bar += exposure[row, date, k] * bar[columns + k, date, p]
                    if date + 1 < life:
                        gone_bar -= exposure[row, date + 1, k] * bar[columns + k, date + 1, p]
                u = max((threshold - x) / width + 0.5, 0.0)
                slope = gone_bar * 6.0 * u * (1.0 - u) / width
                thresholds_bar[row, date] += slope * scale[p]
                x_bar -= slope
            if x_bar != 0.0:
                grouped = count + industry < len(keys)
                loadings_bar[0] += x_bar * factor[p]
                loadings_bar[1] += x_bar * normal(stream[p], keys[count + industry]) if grouped else 0.0
                loadings_bar[2 if grouped else 3] += x_bar * normal(stream[p], keys[i])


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


@kernel
def normal_cdfs(points: Any, out: Any) -> None:
    for k in range(len(points)):
        out[k] = normal_cdf(points[k])


@kernel
def purchases(
    thresholds: Any,
    loading: float,
    factor: Any,
    scale: Any,
    bought: Any,
    lasted: Any,
    hazard: Any,
    survival: Any,
) -> None:
    """What `Feeds` works out for granular purchases, in one pass and without slopes."""
    for t in range(len(thresholds)):
        alive, into = survival[t], hazard[t]
        for p in range(len(factor)):
            alive[p] = normal_cdf(loading * factor[p] - thresholds[t] * scale[p])
        before = survival[max(t - 1, 0)]
        for p in range(len(factor)):
            into[p] = 1.0 - min(alive[p] / before[p] if t else alive[p], 1.0)
    for t in range(len(thresholds) - 1, -1, -1):
        alive, then = survival[t], survival[max(bought[t], 0)]
        for p in range(len(factor)):
            alive[p] = alive[p] / then[p] * lasted[t] if bought[t] >= 0 else 0.0
