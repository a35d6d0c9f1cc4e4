"""Numba kernels that turn draws into each path's defaults, and their adjoint.

The model is a factor copula. On a path with factor Z, obligor i in industry j has the variable

    x = factor loading * Z + industry loading * normal(j) + own loading * normal(i)

and has defaulted by the first date on which x < threshold(date) * scale. `scale` is 1 under the Gaussian
copula. A path's flows are the whole pool's, less what each defaulted obligor would have paid from then on.
In the soft form an obligor defaults by degrees, along a ramp that is centred on the threshold.

Nothing here branches on a draw, since no processor could predict it. Work that only some obligors need
goes in rounds, over a list that each round cuts down: every item is written to the next free place, and
the count goes up only if the item is to stay. Indices are unsigned, which spares a check for negative ones.

The kernels share these arguments. The constants below name their rows.

- `obligors`, `limits`: a column for each obligor;
- `keys`: of each obligor's draw, then of each industry's;
- `loadings`: the weights in the formula above, and the width of the ramp;
- `thresholds`: curves that rise by date, each padded with infinity to `curve_width`, a power of two;
- `flows`: (rows, dates x columns), with columns a multiple of four, and then `RUN` zeros;
- `exposure`: (rows, dates, 2): the par that a default on that date takes, and the part to be recovered;
- `work`, `lists`: scratch rows of floats and of integers, as long as `keys` and one more;
- `group`: a scratch row for each of `GROUP` paths, laid out as a row of `flows` and then one of `exposure`.
"""

from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel, subtract_run
from indenture.compiler.layout import RUN
from indenture.numerics.draws import normal, quantile, uniform

_U = np.uint64
GROUP = 8
"""Paths are written out a cache line at a time."""

# Rows of `obligors`.
_TABLE_ROW = 0  # In `flows` and `exposure`.
_INDUSTRY = 1  # For an obligor with none, the number of industries.
_LIFE = 2  # In dates.
_CURVE_START = 3  # In `thresholds`.

# Rows of `limits`.
_LAST_THRESHOLD = 0
_OWN_LOADING = 1
_INVERSE_OWN_LOADING = 2  # One over it.

# Positions in `loadings`.
_FACTOR_LOADING = 0
_INDUSTRY_LOADING = 1
_OWN_LOADING_IN_INDUSTRY = 2
_OWN_LOADING_ALONE = 3
_HALF_RAMP = 4  # Zero in the hard form.

# The last axis of `exposure`.
_PAR = 0
_RECOVERABLE = 1
_EXPOSURES = 2

# Rows of `work`.
_INDUSTRY_MEAN = 0  # By industry: the part of the variable that its obligors share.
_MEAN = 1  # The same, by obligor.
_DRAW = 2  # By obligor: its uniform draw. Later, by defaulter: the level to seek among its thresholds.
_VARIABLE = 3  # By defaulter: x.
_DEFAULTED = 4  # By defaulter: the share that has defaulted on earlier dates.
_SPAN_SHARE = 5  # By span of `flows` to subtract: how much of it.

# Rows of `lists`.
_MAY_DEFAULT = 0  # By obligor: 1 or 0.
_OBLIGOR = 1  # By defaulter: which obligor it is.
_POSITION = 2  # By defaulter: its current place in `thresholds`.
_SPAN_START = 3  # By span: where it starts and ends within a row, and where that row starts in `flows`.
_SPAN_END = 4
_SPAN_ROW = 5


@inner
def _normal_cdf_bound(z: float) -> float:
    """Never below the normal distribution function: Abramowitz and Stegun 26.2.18, plus its error."""
    size = abs(z)
    base = 1.0 + size * (0.196854 + size * (0.115194 + size * (0.000344 + size * 0.019527)))
    tail = 0.5 / ((base * base) * (base * base))
    return (tail if z < 0.0 else 1.0 - tail) + 3e-4


@inner
def _find_defaulters(
    stream: Any, factor: float, scale: float, obligors: Any, keys: Any, loadings: Any, limits: Any,
    thresholds: Any, curve_width: int, work: Any, lists: Any,
) -> Any:  # fmt: skip
    """List the obligors that default on one path, and give how many there are.

    Fills `_OBLIGOR`, `_VARIABLE`, `_DEFAULTED` and `_POSITION`, which is that of the first date of default.
    """
    obligor_count = _U(obligors.shape[1])
    industry_count = _U(len(keys)) - obligor_count
    half_ramp = loadings[_HALF_RAMP]
    industry = obligors[_INDUSTRY]
    last_threshold = limits[_LAST_THRESHOLD]
    own_loading = limits[_OWN_LOADING]
    over_own_loading = limits[_INVERSE_OWN_LOADING]
    industry_mean = work[_INDUSTRY_MEAN]
    mean = work[_MEAN]
    draw = work[_DRAW]
    variables = work[_VARIABLE]
    may_default = lists[_MAY_DEFAULT]
    listed = lists[_OBLIGOR]
    positions = lists[_POSITION]

    # 1. The part of each variable that comes from the factor and the industry.
    systematic = loadings[_FACTOR_LOADING] * factor
    for j in range(industry_count):
        industry_mean[j] = systematic + loadings[_INDUSTRY_LOADING] * normal(stream, keys[obligor_count + j])
    industry_mean[industry_count] = systematic
    for obligor in range(obligor_count):
        mean[obligor] = industry_mean[industry[obligor]]

    # 2. Screen the uniform draws. This loop vectorises, and spares nearly every survivor the quantile.
    for obligor in range(obligor_count):
        own_draw = uniform(stream, keys[obligor])
        draw[obligor] = own_draw
        room = last_threshold[obligor] * scale + half_ramp - mean[obligor]
        may_default[obligor] = own_draw < _normal_cdf_bound(room * over_own_loading[obligor])
    candidate_count = _U(0)
    for obligor in range(obligor_count):
        listed[candidate_count] = obligor
        candidate_count += _U(may_default[obligor])

    # 3. Work out each candidate's variable, and keep those that default before they mature.
    defaulter_count = _U(0)
    sought = draw  # A draw is read before its place is written over.
    for k in range(candidate_count):
        candidate = listed[k]
        variable = mean[candidate] + own_loading[candidate] * quantile(draw[candidate])
        variables[defaulter_count] = variable
        listed[defaulter_count] = candidate
        positions[defaulter_count] = obligors[_CURVE_START, candidate]
        sought[defaulter_count] = (variable - half_ramp) / scale
        work[_DEFAULTED, defaulter_count] = 0.0
        defaulter_count += _U(variable < last_threshold[candidate] * scale + half_ramp)

    # 4. A binary search of each defaulter's thresholds, all in step, for the first above its variable.
    step = _U(curve_width >> 1)
    while step:
        for k in range(defaulter_count):
            position = _U(positions[k])
            positions[k] = position + step * _U(thresholds[position + step - _U(1)] <= sought[k])
        step >>= _U(1)
    return defaulter_count


@inner
def _ramp(threshold: float, variable: float, sharpness: float) -> tuple[float, float]:
    """The share of an obligor that has defaulted in the soft form, and its slope in the threshold.

    The share is the smoothstep 3u^2 - 2u^3, where u goes from 0 to 1 across the ramp. `sharpness` is one
    over the ramp's width.
    """
    u = min(max((threshold - variable) * sharpness + 0.5, 0.0), 1.0)
    return u * u * (3.0 - 2.0 * u), 6.0 * u * (1.0 - u) * sharpness


@inner
def _subtract_spans(count: Any, work: Any, lists: Any, path_row: Any, table: Any, reverse: bool) -> None:
    """Take each listed share of a span of `table` from `path_row`. In reverse, take it the other way.

    Each round does `RUN` floats of every span that has any left.
    """
    starts = lists[_SPAN_START]
    ends = lists[_SPAN_END]
    rows = lists[_SPAN_ROW]
    shares = work[_SPAN_SHARE]
    while count:
        unfinished = _U(0)
        for k in range(count):
            start = np.int64(starts[k])
            end = ends[k]
            row = np.int64(rows[k])
            share = shares[k]
            if reverse:
                subtract_run(table, row + start, share, path_row, start)
            else:
                subtract_run(path_row, start, share, table, row + start)
            starts[unfinished] = start + RUN
            ends[unfinished] = end
            rows[unfinished] = row
            shares[unfinished] = share
            unfinished += _U(start + RUN < end)
        count = unfinished


@inner
def _column_spacing(column: int, flow_columns: int, row_size: int) -> tuple[int, int]:
    """Where a column starts in a row of `group`, and the step from one date to the next."""
    if column < flow_columns:
        return column, flow_columns
    return row_size + column - flow_columns, _EXPOSURES


@kernel
def defaults(
    obligors: Any, keys: Any, loadings: Any, limits: Any, thresholds: Any, curve_width: int, flows: Any,
    exposure: Any, work: Any, lists: Any, group: Any, total: Any,
    streams: Any, factors: Any, scales: Any, out: Any,
) -> None:  # fmt: skip
    """Write each path's flows, then its defaulted and recoverable par, to `out[column, date, path]`.

    `total` is a row of `group` with no defaults. `streams`, `factors` and `scales` are by path.
    """
    dates = exposure.shape[1]
    row_size = flows.shape[1]
    flow_columns = (row_size - RUN) // dates
    half_ramp = loadings[_HALF_RAMP]
    sharpness = 0.5 / half_ramp
    tables = obligors, keys, loadings, limits, thresholds, curve_width, work, lists
    listed = lists[_OBLIGOR]
    positions = lists[_POSITION]
    variables = work[_VARIABLE]
    defaulted_before = work[_DEFAULTED]
    for first_path in range(0, len(streams), GROUP):
        for lane in range(GROUP):
            path = first_path + lane
            path_row = group[lane]
            path_exposure = group[lane, row_size:]
            for j in range(len(total)):
                path_row[j] = total[j]
            defaulter_count = _find_defaulters(streams[path], factors[path], scales[path], *tables)
            # Each round takes every defaulter one date along its ramp. The hard form needs one round.
            while defaulter_count:
                still_defaulting = _U(0)
                for k in range(defaulter_count):
                    obligor = listed[k]
                    position = _U(positions[k])
                    variable = variables[k]
                    row = _U(obligors[_TABLE_ROW, obligor])
                    life = _U(obligors[_LIFE, obligor])
                    date = min(position - _U(obligors[_CURVE_START, obligor]), life - _U(1))
                    defaulted = 1.0
                    if half_ramp:
                        defaulted, _ = _ramp(thresholds[position] * scales[path], variable, sharpness)
                    share = defaulted - defaulted_before[k]

                    place = date * _U(_EXPOSURES)
                    path_exposure[place + _U(_PAR)] += share * exposure[row, date, _PAR]
                    path_exposure[place + _U(_RECOVERABLE)] += share * exposure[row, date, _RECOVERABLE]

                    # That share pays nothing from this date to its maturity.
                    lists[_SPAN_START, k] = date * _U(flow_columns)
                    lists[_SPAN_END, k] = life * _U(flow_columns)
                    lists[_SPAN_ROW, k] = row * _U(row_size)
                    work[_SPAN_SHARE, k] = share

                    listed[still_defaulting] = obligor
                    positions[still_defaulting] = position + _U(1)
                    variables[still_defaulting] = variable
                    defaulted_before[still_defaulting] = defaulted
                    still_defaulting += _U((defaulted < 1.0) & (date + _U(1) < life))
                _subtract_spans(defaulter_count, work, lists, path_row, flows, False)
                defaulter_count = still_defaulting

        for column in range(flow_columns + _EXPOSURES):
            # Only interest, the first column, can be negative. In the rest that would be float dust.
            least = 0.0 if column else -np.inf
            start, stride = _column_spacing(column, flow_columns, row_size)
            for t in range(dates):
                by_lane = out[column, t, first_path:]
                cell = _U(start + t * stride)
                for lane in range(GROUP):
                    by_lane[lane] = max(group[lane, cell], least)


@kernel
def defaults_reverse(
    obligors: Any, keys: Any, loadings: Any, limits: Any, thresholds: Any, curve_width: int, flows: Any,
    exposure: Any, work: Any, lists: Any, group: Any, streams: Any, factors: Any, scales: Any, out_bar: Any,
    flows_bar: Any, exposure_bar: Any, thresholds_bar: Any, loadings_bar: Any,
) -> None:  # fmt: skip
    """The adjoint of `defaults` in its soft form: add each table's cotangent, summed over paths.

    A name that ends in `_bar` is a cotangent. `thresholds_bar` is by row of the tables and date.

    Let D be the share of an obligor that has defaulted by some date. A rise in D takes away that date's
    flows, and moves exposure from the next date to this one. That gives the cotangent of D, and the ramp's
    slope passes it on to the threshold and, with the other sign, to the obligor's variable.
    """
    dates = exposure.shape[1]
    row_size = flows.shape[1]
    flow_columns = (row_size - RUN) // dates
    industry_count = len(keys) - obligors.shape[1]
    sharpness = 0.5 / loadings[_HALF_RAMP]
    tables = obligors, keys, loadings, limits, thresholds, curve_width, work, lists
    listed = lists[_OBLIGOR]
    positions = lists[_POSITION]
    variables = work[_VARIABLE]
    defaulted_before = work[_DEFAULTED]
    for first_path in range(0, len(streams), GROUP):
        for column in range(flow_columns + _EXPOSURES):
            start, stride = _column_spacing(column, flow_columns, row_size)
            for t in range(dates):
                for lane in range(GROUP):
                    group[lane, start + t * stride] = out_bar[column, t, first_path + lane]

        for lane in range(GROUP):
            path = first_path + lane
            path_row_bar = group[lane]
            path_exposure_bar = group[lane, row_size:]
            defaulter_count = _find_defaulters(streams[path], factors[path], scales[path], *tables)
            systematic = loadings[_FACTOR_LOADING] * factors[path]
            # Sums of each variable's cotangent: alone, times its industry term, and times its own draw.
            variable_sum = 0.0
            industry_term_sum = 0.0
            own_sum_in_industry = 0.0
            own_sum_alone = 0.0
            while defaulter_count:
                still_defaulting = _U(0)
                for k in range(defaulter_count):
                    obligor = listed[k]
                    position = _U(positions[k])
                    variable = variables[k]
                    row = _U(obligors[_TABLE_ROW, obligor])
                    life = _U(obligors[_LIFE, obligor])
                    date = min(position - _U(obligors[_CURVE_START, obligor]), life - _U(1))
                    defaulted, slope = _ramp(thresholds[position] * scales[path], variable, sharpness)
                    share = defaulted - defaulted_before[k]

                    defaulted_bar = 0.0
                    for j in range(date * _U(flow_columns), (date + _U(1)) * _U(flow_columns)):
                        defaulted_bar -= flows[row, j] * path_row_bar[j]
                    next_date = min(date + _U(1), life - _U(1))
                    has_next_date = next_date - date  # 1 or 0.
                    for kind in (_U(_PAR), _U(_RECOVERABLE)):
                        bar = path_exposure_bar[date * _U(_EXPOSURES) + kind]
                        next_bar = path_exposure_bar[next_date * _U(_EXPOSURES) + kind]
                        exposure_bar[row, date, kind] += share * bar
                        later = exposure[row, next_date, kind] * next_bar
                        defaulted_bar += exposure[row, date, kind] * bar - later * has_next_date

                    variable_bar = -defaulted_bar * slope
                    thresholds_bar[row, date] -= variable_bar * scales[path]
                    mean = work[_MEAN, obligor]
                    own_bar = variable_bar * (variable - mean) * limits[_INVERSE_OWN_LOADING, obligor]
                    in_industry = obligors[_INDUSTRY, obligor] < industry_count
                    variable_sum += variable_bar
                    industry_term_sum += variable_bar * (mean - systematic)
                    own_sum_in_industry += own_bar if in_industry else 0.0
                    own_sum_alone += 0.0 if in_industry else own_bar

                    lists[_SPAN_START, k] = date * _U(flow_columns)
                    lists[_SPAN_END, k] = life * _U(flow_columns)
                    lists[_SPAN_ROW, k] = row * _U(row_size)
                    work[_SPAN_SHARE, k] = share

                    listed[still_defaulting] = obligor
                    positions[still_defaulting] = position + _U(1)
                    variables[still_defaulting] = variable
                    defaulted_before[still_defaulting] = defaulted
                    still_defaulting += _U((defaulted < 1.0) & (date + _U(1) < life))
                _subtract_spans(defaulter_count, work, lists, path_row_bar, flows_bar, True)
                defaulter_count = still_defaulting

            loadings_bar[_FACTOR_LOADING] += variable_sum * factors[path]
            if industry_count:
                loadings_bar[_INDUSTRY_LOADING] += industry_term_sum / loadings[_INDUSTRY_LOADING]
            loadings_bar[_OWN_LOADING_IN_INDUSTRY] += own_sum_in_industry
            loadings_bar[_OWN_LOADING_ALONE] += own_sum_alone
