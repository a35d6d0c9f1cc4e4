"""Numba kernels that turn draws into each path's defaults, and their adjoint.

The model is a factor copula. On a path with factor Z, obligor i in industry j has the variable

    x = factor loading * Z + industry loading * normal(j) + own loading * normal(i)

and has defaulted by the first date on which x < threshold(date) * scale. `scale` is 1 under the Gaussian
copula. A path's flows are the whole pool's, less what each defaulted obligor would have paid from then on.

That is the *hard* form, in which an obligor defaults all at once. Its flows jump as a threshold moves, so it
has no gradient. In the *soft* form an obligor defaults by degrees, along a ramp that is centred on the
threshold. The hard form is the soft one with a ramp of no width.

Paths are taken `STRIP` at a time, as the lanes of a vector, so their number must be a multiple of that.
Obligors are taken a *batch* at a time, so that the lists below stay in cache. For each batch:

1. Every obligor is screened on every lane, cheaply, for the few *candidates* that may default.
2. Each candidate's variable is worked out exactly, and the date of its default.
3. Each default's flows are taken from its path's.

These are separate loops so that no branch waits on a long calculation. Indices are unsigned, which spares a
check for negative ones. A *pair* is an obligor on a lane, as the one number `obligor * STRIP + lane`.

The kernels share these arguments.

- `obligors`: a record for each, with the fields of `obligors.py`'s `_OBLIGOR`;
- `industry_keys`: what each industry's draw is hashed from;
- `loadings`: the weights in the formula above, and half the width of the ramp;
- `thresholds`: curves that rise by date, each padded with infinity to `curve_width`, a power of two that is
  at least `STRIP`;
- `flows`: (rows, dates x columns). They are subtracted a strip at a time, and the last strip can pass the
  last date, so each row ends in `STRIP` zeros;
- `exposure`: (rows, dates, 2): the par that a default on that date takes, and the part to be recovered;
- `means`: scratch, (industries + 1, lanes): the part of the variable that an industry's obligors share;
- `candidates`: scratch, with a bit for each pair of a batch. Its length sets the batch's. It starts as zeros;
- `listed`: scratch, with a record for each pair of a batch. Its fields are those of `_DEFAULT`;
- `lane_flows`: scratch, with a row like those of `flows` for each lane;
- `lane_exposure`: scratch, (2, dates, lanes).
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from indenture.compiler.lanes import greater, inner, kernel, lesser
from indenture.compiler.layout import STRIP
from indenture.compiler.strips import count_lanes, lane_bits, read, read_across, strip_of, where, write
from indenture.numerics.draws import normal, uniforms

_U = np.uint64
_ONE = _U(1)
_LANES = _U(STRIP)
_WORD_BITS = _U(64)
_OBLIGORS_A_WORD = 64 // STRIP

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

# The normal distribution function at z is never above max(intercept + slope * z, 0)^4 + margin. That lets
# through about 7% more candidates than default.
_BOUND_INTERCEPT = 0.865
_BOUND_SLOPE = 0.233
_BOUND_MARGIN = 0.0007


@inner
def _list_defaults(
    obligors: Any, industry_keys: Any, loadings: Any, thresholds: Any, curve_width: int, means: Any,
    candidates: Any, listed: Any, streams: Any, factors: Any, scales: Any,
    first_path: Any, first_obligor: Any,
) -> Any:  # fmt: skip
    """Fill `listed` with one batch's defaults on a strip of paths, and give how many there are."""
    half_ramp = loadings[_HALF_RAMP]
    industry_count = _U(len(industry_keys))
    if not first_obligor:
        for lane in range(_LANES):
            systematic = loadings[_FACTOR_LOADING] * factors[first_path + lane]
            means[industry_count, lane] = systematic
            for industry in range(industry_count):
                draw = normal(streams[first_path + lane], industry_keys[industry])
                means[industry, lane] = systematic + loadings[_INDUSTRY_LOADING] * draw

    # A pair is a candidate if its uniform draw is below a bound on its chance of default.
    strip_scales = read(scales, first_path)
    batch_size = lesser(_U(len(candidates) * _OBLIGORS_A_WORD), _U(len(obligors)) - first_obligor)
    for place in range(batch_size):
        obligor = obligors[first_obligor + place]
        room = obligor.last_threshold * strip_scales + half_ramp - read(means, obligor.industry * _LANES)
        root = room * (_BOUND_SLOPE * obligor.inverse_own_loading) + _BOUND_INTERCEPT
        root = where(root > 0.0, root, 0.0)
        square = root * root
        may_default = uniforms(streams, first_path, obligor.key) < square * square + _BOUND_MARGIN
        candidates[place * _LANES // _WORD_BITS] |= lane_bits(may_default) << place * _LANES % _WORD_BITS

    candidate_count = _U(0)
    for word in range(_U(len(candidates))):
        bits = candidates[word]
        candidates[word] = 0
        while bits:
            listed[candidate_count].pair = first_obligor * _LANES + word * _WORD_BITS + trailing_zeros(bits)
            candidate_count += _ONE
            bits &= bits - _ONE

    # No processor could predict which default. So each is written to the next free place, and kept or not.
    default_count = _U(0)
    for k in range(candidate_count):
        pair = listed[k].pair
        obligor = obligors[pair // _LANES]
        lane = pair % _LANES
        own_part = obligor.own_loading * normal(streams[first_path + lane], obligor.key)
        variable = means[obligor.industry, lane] + own_part
        listed[default_count].pair = pair
        listed[default_count].variable = variable
        default_count += _U(variable < obligor.last_threshold * scales[first_path + lane] + half_ramp)

    # The date is how many thresholds are not above the variable. Halve the curve down to a strip, and count.
    for k in range(default_count):
        default = listed[k]
        obligor = obligors[default.pair // _LANES]
        sought = (default.variable - half_ramp) / scales[first_path + default.pair % _LANES]
        position = obligor.curve_start
        half = _U(curve_width) >> _ONE
        while half >= _LANES:
            position += half * _U(thresholds[position + half - _ONE] <= sought)
            half >>= _ONE
        position += _LANES - count_lanes(read(thresholds, position) > sought)
        default.first_date = lesser(position - obligor.curve_start, obligor.life - _ONE)
    return default_count


@inner
def _ramp(threshold: float, variable: float, half_ramp: float) -> tuple[float, float]:
    """The share of an obligor that has defaulted in the soft form, and its slope in the threshold.

    The share is the smoothstep 3u^2 - 2u^3, where u goes from 0 to 1 across the ramp. The hard form never
    calls this, so `half_ramp` is not zero.
    """
    sharpness = 0.5 / half_ramp
    u = lesser(greater((threshold - variable) * sharpness + 0.5, 0.0), 1.0)
    return u * u * (3.0 - 2.0 * u), 6.0 * u * (1.0 - u) * sharpness


@inner
def _subtract(
    target: Any, target_row: Any, share: float, source: Any, source_row: Any, start: Any, end: Any
) -> None:
    """From one row, take a share of another between two columns. It goes on to the end of the last strip."""
    target_start = target_row * _U(target.shape[1])
    source_start = source_row * _U(source.shape[1])
    while start < end:
        taken = share * read(source, source_start + start)
        write(target, target_start + start, read(target, target_start + start) - taken)
        start += _LANES


@kernel
def defaults(
    obligors: Any, industry_keys: Any, loadings: Any, thresholds: Any, curve_width: int, flows: Any,
    exposure: Any, means: Any, candidates: Any, listed: Any, lane_flows: Any, lane_exposure: Any, total: Any,
    streams: Any, factors: Any, scales: Any, out: Any,
) -> None:  # fmt: skip
    """Write each path's flows, then its defaulted and recoverable par, to `out[column, date, path]`.

    `total` is a row of `flows` for the whole pool. `streams`, `factors` and `scales` are by path.
    `lane_exposure` must start as zeros.
    """
    dates = exposure.shape[1]
    flow_columns = (flows.shape[1] - STRIP) // dates
    lane_size = lane_flows.shape[1]
    half_ramp = loadings[_HALF_RAMP]
    tables = obligors, industry_keys, loadings, thresholds, curve_width, means, candidates, listed
    for first_path in range(0, len(streams), STRIP):
        for start in range(0, dates * flow_columns, STRIP):
            for lane_start in range(0, STRIP * lane_size, lane_size):
                write(lane_flows, lane_start + start, read(total, start))

        for first_obligor in range(0, len(obligors), len(candidates) * _OBLIGORS_A_WORD):
            for k in range(
                _list_defaults(*tables, streams, factors, scales, _U(first_path), _U(first_obligor))
            ):
                default = listed[k]
                obligor = obligors[default.pair // _LANES]
                lane = default.pair % _LANES
                row = obligor.table_row
                defaulted_before = 0.0
                # Each turn goes one date along the ramp. The hard form needs one turn.
                for date in range(default.first_date, obligor.life):
                    defaulted = 1.0
                    if half_ramp:
                        threshold = thresholds[obligor.curve_start + date] * scales[_U(first_path) + lane]
                        defaulted, _ = _ramp(threshold, default.variable, half_ramp)
                    share = defaulted - defaulted_before
                    lane_exposure[_PAR, date, lane] += share * exposure[row, date, _PAR]
                    lane_exposure[_RECOVERABLE, date, lane] += share * exposure[row, date, _RECOVERABLE]
                    # That share pays nothing from this date to its maturity.
                    end = obligor.life * _U(flow_columns)
                    _subtract(lane_flows, lane, share, flows, row, date * _U(flow_columns), end)
                    if defaulted >= 1.0:
                        break
                    defaulted_before = defaulted

        for column in range(flow_columns + _EXPOSURES):
            # Only interest, the first column, can be negative. In the rest that would be float dust.
            least = 0.0 if column else -np.inf
            for step in range(dates):
                if column < flow_columns:
                    amounts = read_across(lane_flows, step * flow_columns + column, lane_size)
                else:
                    position = ((column - flow_columns) * dates + step) * STRIP
                    amounts = read(lane_exposure, position)
                    write(lane_exposure, position, strip_of(0.0))
                target = (column * out.shape[1] + step) * len(streams) + first_path
                write(out, target, where(amounts < least, least, amounts))


@inner
def _read_paths(out_bar: Any, first_path: int, lane_flows: Any, lane_exposure: Any) -> None:
    """Copy a strip of paths' cotangents from `out_bar[column, date, path]`."""
    flow_columns = len(out_bar) - _EXPOSURES
    for date in range(lane_exposure.shape[1]):
        for lane in range(STRIP):
            for column in range(flow_columns):
                lane_flows[lane, date * flow_columns + column] = out_bar[column, date, first_path + lane]
            for kind in range(_EXPOSURES):
                lane_exposure[kind, date, lane] = out_bar[flow_columns + kind, date, first_path + lane]


@kernel
def defaults_reverse(
    obligors: Any, industry_keys: Any, loadings: Any, thresholds: Any, curve_width: int, flows: Any,
    exposure: Any, means: Any, candidates: Any, listed: Any, lane_flows_bar: Any, lane_exposure_bar: Any,
    streams: Any, factors: Any, scales: Any, out_bar: Any,
    flows_bar: Any, exposure_bar: Any, thresholds_bar: Any, loadings_bar: Any,
) -> None:  # fmt: skip
    """The adjoint of `defaults` in its soft form: add each table's cotangent, summed over paths.

    A name that ends in `_bar` is a cotangent. `thresholds_bar` is by row of the tables and date.

    Let D be the share of an obligor that has defaulted by some date. A rise in D takes away that date's
    flows, and moves exposure from the next date to this one. That gives the cotangent of D, and the ramp's
    slope passes it on to the threshold and, with the other sign, to the obligor's variable.
    """
    flow_columns = _U(len(out_bar) - _EXPOSURES)
    industry_count = _U(len(industry_keys))
    tables = obligors, industry_keys, loadings, thresholds, curve_width, means, candidates, listed
    for first_path in range(0, len(streams), STRIP):
        _read_paths(out_bar, first_path, lane_flows_bar, lane_exposure_bar)
        for first_obligor in range(0, len(obligors), len(candidates) * _OBLIGORS_A_WORD):
            for k in range(
                _list_defaults(*tables, streams, factors, scales, _U(first_path), _U(first_obligor))
            ):
                default = listed[k]
                obligor = obligors[default.pair // _LANES]
                lane = default.pair % _LANES
                path = _U(first_path) + lane
                row = obligor.table_row
                defaulted_before = 0.0
                variable_bar = 0.0
                for date in range(default.first_date, obligor.life):
                    threshold = thresholds[obligor.curve_start + date] * scales[path]
                    defaulted, slope = _ramp(threshold, default.variable, loadings[_HALF_RAMP])
                    share = defaulted - defaulted_before

                    defaulted_bar = 0.0
                    start = date * flow_columns
                    for position in range(start, start + flow_columns):
                        defaulted_bar -= flows[row, position] * lane_flows_bar[lane, position]
                    next_date = lesser(date + _ONE, obligor.life - _ONE)
                    has_next_date = next_date - date  # 1 or 0.
                    for kind in range(_EXPOSURES):
                        bar = lane_exposure_bar[kind, date, lane]
                        exposure_bar[row, date, kind] += share * bar
                        later = exposure[row, next_date, kind] * lane_exposure_bar[kind, next_date, lane]
                        defaulted_bar += exposure[row, date, kind] * bar - later * has_next_date
                    thresholds_bar[row, date] += defaulted_bar * slope * scales[path]
                    variable_bar -= defaulted_bar * slope

                    _subtract(flows_bar, row, share, lane_flows_bar, lane, start, obligor.life * flow_columns)
                    if defaulted >= 1.0:
                        break
                    defaulted_before = defaulted

                # Each loading's cotangent is the variable's, times the draw that it weighs.
                mean = means[obligor.industry, lane]
                own_draw = (default.variable - mean) * obligor.inverse_own_loading
                loadings_bar[_FACTOR_LOADING] += variable_bar * factors[path]
                if obligor.industry < industry_count:
                    industry_draw = (mean - means[industry_count, lane]) / loadings[_INDUSTRY_LOADING]
                    loadings_bar[_INDUSTRY_LOADING] += variable_bar * industry_draw
                    loadings_bar[_OWN_LOADING_IN_INDUSTRY] += variable_bar * own_draw
                else:
                    loadings_bar[_OWN_LOADING_ALONE] += variable_bar * own_draw
