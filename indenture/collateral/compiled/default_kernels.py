"""Numba kernels that turn draws into each path's defaults, and their adjoint.

Nothing here branches on a draw, since no processor could predict it. Work that only some obligors need
goes in rounds, over a list that each round cuts down. The kernels share these arrays:

- `obligors`: each one's row in the tables, industry, life in dates, and first position in `thresholds`;
- `keys`: each obligor's, then each industry's;
- `loadings`: of the factor, of the industry, of the own draw with and without an industry; then half
  the width of the soft ramp;
- `limits`: each obligor's last threshold, the loading of its own draw, and one over that;
- `thresholds`: curves that rise by date, each padded with infinity to a power of two;
- `flows`: (rows, dates x columns), with columns a multiple of four, and then `RUN` zeros;
- `exposure`: (rows, dates, 2);
- `work` and `lists`: scratch rows, as long as `keys` and one more.
"""

from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel, subtract_run
from indenture.compiler.layout import RUN
from indenture.numerics.draws import normal, quantile, uniform

_U = np.uint64
GROUP = 8
"""Paths are written out a cache line at a time."""

# Rows of `work`, and of `lists`.
_LEVEL, _CENTRE, _DRAW, _VARIABLE, _GONE, _SHARE = range(6)
_NEAR, _WHO, _AT, _START, _END, _ROW = range(6)


@inner
def _above_phi(z: float) -> float:
    """Never below the normal distribution function: Abramowitz and Stegun 26.2.18, plus its error."""
    a = abs(z)
    base = 1.0 + a * (0.196854 + a * (0.115194 + a * (0.000344 + a * 0.019527)))
    tail = 0.5 / ((base * base) * (base * base))
    return (tail if z < 0.0 else 1.0 - tail) + 3e-4


@inner
def _find(
    stream: Any, factor: float, scale: float, obligors: Any, keys: Any, loadings: Any, limits: Any,
    thresholds: Any, width: int, work: Any, lists: Any,
) -> Any:  # fmt: skip
    """List who defaults, with each one's variable and the position of its first threshold above that."""
    count, common, half = _U(obligors.shape[1]), loadings[0] * factor, loadings[4]
    level, centre, draw, variable = work[_LEVEL], work[_CENTRE], work[_DRAW], work[_VARIABLE]
    near, who, at = lists[_NEAR], lists[_WHO], lists[_AT]
    industry, limit, spread, narrowing = obligors[1], limits[0], limits[1], limits[2]
    industries = _U(len(keys)) - count
    for j in range(industries):
        level[j] = common + loadings[1] * normal(stream, keys[count + j])
    level[industries] = common
    for i in range(count):
        centre[i] = level[industry[i]]
    # This loop vectorises, and spares nearly every survivor the normal quantile.
    for i in range(count):
        draw[i] = u = uniform(stream, keys[i])
        near[i] = u < _above_phi((limit[i] * scale + half - centre[i]) * narrowing[i])
    candidates = _U(0)
    for i in range(count):
        who[candidates] = i
        candidates += _U(near[i])
    hits = _U(0)
    for k in range(candidates):
        which = who[k]
        x = centre[which] + spread[which] * quantile(draw[which])
        variable[hits], who[hits], at[hits], draw[hits] = x, which, obligors[3, which], (x - half) / scale
        work[_GONE, hits] = 0.0
        hits += _U(x < limit[which] * scale + half)
    step = _U(width >> 1)
    while step:
        for hit in range(hits):
            position = _U(at[hit])
            at[hit] = position + step * _U(thresholds[position + step - _U(1)] <= draw[hit])
        step >>= _U(1)
    return hits


@inner
def _defaulted(threshold: float, x: float, sharpness: float) -> tuple[float, float]:
    """The share of an obligor that has defaulted, on a ramp centred on its threshold, and its slope."""
    u = min(max((threshold - x) * sharpness + 0.5, 0.0), 1.0)
    return u * u * (3.0 - 2.0 * u), 6.0 * u * (1.0 - u) * sharpness


@inner
def _subtract(runs: Any, work: Any, lists: Any, mine: Any, table: Any, reverse: bool) -> None:
    """Take each listed share of a row of `table` from `mine`, between two positions; or the reverse."""
    starts, ends, rows, shares = lists[_START], lists[_END], lists[_ROW], work[_SHARE]
    while runs:
        left = _U(0)
        for k in range(runs):
            start, end, row, share = np.int64(starts[k]), ends[k], np.int64(rows[k]), shares[k]
            if reverse:
                subtract_run(table, row + start, share, mine, start)
            else:
                subtract_run(mine, start, share, table, row + start)
            starts[left], ends[left], rows[left], shares[left] = start + RUN, end, row, share
            left += _U(start + RUN < end)
        runs = left


@inner
def _spacing(column: int, columns: int, size: int) -> tuple[int, int]:
    """Where a column starts in a path's row of `left`, and its stride. The exposure follows the flows."""
    return (column, columns) if column < columns else (size + column - columns, 2)


@kernel
def defaults(
    obligors: Any, keys: Any, loadings: Any, limits: Any, thresholds: Any, width: int, flows: Any,
    exposure: Any, work: Any, lists: Any, left: Any, total: Any,
    stream: Any, factor: Any, scale: Any, out: Any,
) -> None:  # fmt: skip
    """Write each path's flows: `total` less what defaulted obligors would have paid, then the exposure."""
    dates, half, size = exposure.shape[1], loadings[4], flows.shape[1]
    columns, sharpness = (size - RUN) // dates, 0.5 / half
    tables = obligors, keys, loadings, limits, thresholds, width, work, lists
    who, at, variable, before = lists[_WHO], lists[_AT], work[_VARIABLE], work[_GONE]
    for first in range(0, len(stream), GROUP):
        for lane in range(GROUP):
            p, mine, lost = first + lane, left[lane], left[lane, size:]
            for j in range(len(total)):
                mine[j] = total[j]
            hits = _find(stream[p], factor[p], scale[p], *tables)
            while hits:
                going = _U(0)
                for hit in range(hits):
                    i, position, x = who[hit], _U(at[hit]), variable[hit]
                    row, life = _U(obligors[0, i]), _U(obligors[2, i])
                    date = min(position - _U(obligors[3, i]), life - _U(1))
                    gone = _defaulted(thresholds[position] * scale[p], x, sharpness)[0] if half else 1.0
                    share = gone - before[hit]
                    lost[date + date] += share * exposure[row, date, 0]
                    lost[date + date + _U(1)] += share * exposure[row, date, 1]
                    lists[_START, hit], lists[_END, hit] = date * _U(columns), life * _U(columns)
                    lists[_ROW, hit], work[_SHARE, hit] = row * _U(size), share
                    who[going], at[going], variable[going], before[going] = i, position + _U(1), x, gone
                    going += _U((gone < 1.0) & (date + _U(1) < life))
                _subtract(hits, work, lists, mine, flows, False)
                hits = going
        for column in range(columns + 2):
            # Only interest, the first column, can be negative. In the rest that would be float dust.
            least = 0.0 if column else -np.inf
            start, stride = _spacing(column, columns, size)
            for t in range(dates):
                into, place = out[column, t, first:], _U(start + t * stride)
                for lane in range(GROUP):
                    into[lane] = max(left[lane, place], least)


@kernel
def defaults_reverse(
    obligors: Any, keys: Any, loadings: Any, limits: Any, thresholds: Any, width: int, flows: Any,
    exposure: Any, work: Any, lists: Any, left: Any, stream: Any, factor: Any, scale: Any, bar: Any,
    flows_bar: Any, exposure_bar: Any, thresholds_bar: Any, loadings_bar: Any,
) -> None:  # fmt: skip
    """The adjoint of `defaults` in its soft form, summed over paths. `thresholds_bar` is by row."""
    dates, sharpness, size = exposure.shape[1], 0.5 / loadings[4], flows.shape[1]
    columns, industries = (size - RUN) // dates, len(keys) - obligors.shape[1]
    tables = obligors, keys, loadings, limits, thresholds, width, work, lists
    who, at, variable, before = lists[_WHO], lists[_AT], work[_VARIABLE], work[_GONE]
    for first in range(0, len(stream), GROUP):
        for column in range(columns + 2):
            start, stride = _spacing(column, columns, size)
            for t in range(dates):
                for lane in range(GROUP):
                    left[lane, start + t * stride] = bar[column, t, first + lane]
        for lane in range(GROUP):
            p, seeds, lost = first + lane, left[lane], left[lane, size:]
            hits = _find(stream[p], factor[p], scale[p], *tables)
            common, moved, shared, own, alone = loadings[0] * factor[p], 0.0, 0.0, 0.0, 0.0
            while hits:
                going = _U(0)
                for hit in range(hits):
                    i, position, x = who[hit], _U(at[hit]), variable[hit]
                    row, life = _U(obligors[0, i]), _U(obligors[2, i])
                    date = min(position - _U(obligors[3, i]), life - _U(1))
                    gone, slope = _defaulted(thresholds[position] * scale[p], x, sharpness)
                    share, following, gone_bar = gone - before[hit], min(date + _U(1), life - _U(1)), 0.0
                    for j in range(date * _U(columns), (date + _U(1)) * _U(columns)):
                        gone_bar -= flows[row, j] * seeds[j]
                    for k in (_U(0), _U(1)):
                        exposure_bar[row, date, k] += share * lost[date + date + k]
                        later = exposure[row, following, k] * lost[following + following + k]
                        gone_bar += exposure[row, date, k] * lost[date + date + k] - later * (
                            following - date
                        )
                    x_bar, centre = -gone_bar * slope, work[_CENTRE, i]
                    thresholds_bar[row, date] -= x_bar * scale[p]
                    drawn, grouped = x_bar * (x - centre) * limits[2, i], obligors[1, i] < industries
                    moved, shared = moved + x_bar, shared + x_bar * (centre - common)
                    own, alone = own + drawn * grouped, alone + drawn * (not grouped)
                    lists[_START, hit], lists[_END, hit] = date * _U(columns), life * _U(columns)
                    lists[_ROW, hit], work[_SHARE, hit] = row * _U(size), share
                    who[going], at[going], variable[going], before[going] = i, position + _U(1), x, gone
                    going += _U((gone < 1.0) & (date + _U(1) < life))
                _subtract(hits, work, lists, seeds, flows_bar, True)
                hits = going
            loadings_bar[0] += moved * factor[p]
            loadings_bar[1] += shared / loadings[1] if industries else 0.0
            loadings_bar[2] += own
            loadings_bar[3] += alone
