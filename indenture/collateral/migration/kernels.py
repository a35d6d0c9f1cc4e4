"""Numba kernels that move loans between states, and add up their flows, on one block of `LANES` paths.

On each date an obligor in industry j has the variable

    x = factor loading * Z[date] + industry loading * normal(j, date) + own loading * normal(obligor, date)

Each state has a falling row of thresholds, and the obligor's next state is the number of them above x.
Then comes any sale, any balloon default, interest, scheduled principal and prepayments.

Most obligors stay where they are. So `screen` tests a rough x on every lane at once, and only the lanes
that it passes get the exact one. A *cohort* is a loan whose par moves in known shares: a granular line, or
any loan on a path that is already drawn.

The kernels share these arguments. `layout.py` names their rows and columns.

- `thresholds`: (period lengths, states, 16 or 32), and `lengths`, which picks one for each date;
- `rates`: (dates, loans, columns), and `sold`: by date, the share that a manager sells;
- `blocks`: (dates, loans, measures): where the loan's block starts in `weights` and `targets`. A block has
  an entry for each market, state and price level: what a unit of par adds, and to which row of `sums`;
- `markets`: (dates, lanes): the position of each path's market in a block;
- `moves`: (dates, states x (states + 1), lanes): the share that goes from each state to each other;
- `sums`: (dates, rows, lanes), which the kernels add to.
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from indenture.collateral.migration.layout import (
    BALLOON,
    DEFAULTS,
    EVERY_LEVEL,
    FACTOR_LOADING,
    FIRST_DELINQUENT,
    FIRST_ON_DEFAULTS,
    FIRST_ON_PAYING,
    FIRST_SOLD,
    INDUSTRY,
    INDUSTRY_LOADING,
    LEVEL_KEY,
    LEVELS,
    LIFE,
    LOAN,
    NO_BLOCK,
    OWN_LOADING_ALONE,
    OWN_LOADING_IN_INDUSTRY,
    PAR,
    PREPAYMENT,
    PREPAYMENTS,
    RATE_TO_ROW,
    SALE_PRICE,
    SCHEDULED,
    SCHEDULED_PRINCIPAL,
    STARTING_STATE,
    STATES,
    THRESHOLDS_AT_ONCE,
    WRITTEN_OFF,
)
from indenture.collateral.migration.vector_steps import (
    MARGIN,
    add_multiple,
    add_product,
    count_above,
    screen,
    short_uniform,
)
from indenture.compiler.lanes import fill, inner, kernel
from indenture.compiler.layout import LANES, STRIP
from indenture.compiler.strips import read, write
from indenture.numerics.draws import mix, quantile, uniform

_U = np.uint64
_NEVER = 1e4
"""A band's edge that no variable reaches."""

# Rows of `held`, for each part.
_PAYING = 0
_DELINQUENT = 1
# Rows of `bands`, for each part.
_LOWER = 0
_UPPER = 1
# Rows of `places`, for each part.
_STATE = 0
_LEVEL = 1


@inner
def _dated_normal(stream: Any, key: Any) -> Any:
    """`key` is the hash of a name's key plus a date's."""
    return quantile(short_uniform(stream, key))


@kernel
def dated_normals(stream: Any, name_keys: Any, date_keys: Any, out: Any) -> None:
    """Write one path's draws to `out[date, name]`."""
    for date in range(len(date_keys)):
        for name in range(len(name_keys)):
            out[date, name] = _dated_normal(stream, mix(name_keys[name] + date_keys[date]))


@inner
def _level(stream: Any, key: Any) -> int:
    return int(uniform(stream, key) * LEVELS)


@kernel
def price_levels(stream: Any, level_keys: Any, out: Any) -> None:
    """Write each loan's price level on one path."""
    for loan in range(len(level_keys)):
        out[loan] = _level(stream, level_keys[loan])


@inner
def _sale_price(weights: Any, first_level: int, level: int) -> Any:
    if level != EVERY_LEVEL:
        return weights[first_level + level]
    total = 0.0
    for each in range(LEVELS):
        total += weights[first_level + each]
    return total / LEVELS


@inner
def _default(par: float, lane: Any, loan_rates: Any, shape: Any, today: Any) -> None:
    today[DEFAULTS, lane] += par
    for column in range(shape[FIRST_ON_DEFAULTS], len(loan_rates)):
        today[column + RATE_TO_ROW, lane] += par * loan_rates[column]


@inner
def _sell(par: float, price: float, pays: bool, lane: Any, loan_rates: Any, shape: Any, today: Any) -> None:
    today[PREPAYMENTS, lane] += par * price
    today[WRITTEN_OFF, lane] += par * (1.0 - price)
    if pays:
        for column in range(FIRST_ON_PAYING, shape[FIRST_ON_DEFAULTS]):
            today[column + RATE_TO_ROW, lane] += par * loan_rates[column]


@inner
def _default_balloon(par: Any, row: int, loan_rates: Any, shape: Any, today: Any) -> None:
    for lane in range(LANES):
        defaulting = par[row, lane] * loan_rates[BALLOON]
        _default(defaulting, lane, loan_rates, shape, today)
        par[row, lane] -= defaulting


def _add(sums: Any, position: Any, amounts: Any) -> None:
    write(sums, position, read(sums, position) + amounts)


_add = inner(_add, forceinline=True)


def _pay(par: Any, start: Any, rates: Any, date: Any, loan: Any, shape: Any, sums: Any, today: int) -> None:
    """Take interest and principal from a block of `par`. `today` is where the date starts in `sums`."""
    for column in range(FIRST_ON_PAYING + 1, shape[FIRST_ON_DEFAULTS]):
        add_multiple(sums, today + (column + RATE_TO_ROW) * LANES, rates[date, loan, _U(column)], par, start)
    interest = rates[date, loan, FIRST_ON_PAYING]
    scheduled = rates[date, loan, SCHEDULED]
    prepayment = rates[date, loan, PREPAYMENT]
    for lane in range(0, LANES, STRIP):
        left = read(par, start + lane)
        _add(sums, today + (FIRST_ON_PAYING + RATE_TO_ROW) * LANES + lane, left * interest)
        if scheduled:
            _add(sums, today + SCHEDULED_PRINCIPAL * LANES + lane, left * scheduled)
            left = left - left * scheduled
        _add(sums, today + PREPAYMENTS * LANES + lane, left * prepayment)
        left = left - left * prepayment
        _add(sums, today + PAR * LANES + lane, left)
        write(par, start + lane, left)


_pay = inner(_pay, forceinline=True)


@inner
def _weigh(
    par: float, first_level: Any, level: int, lane: Any, weights: Any, targets: Any, today: Any
) -> None:
    """Add some par, in one market and state, to a measure."""
    if level != EVERY_LEVEL:
        own = _U(first_level + level)
        today[targets[own], lane] += par * weights[own]
        return
    for entry in range(_U(first_level), _U(first_level + LEVELS)):
        today[targets[entry], lane] += par * (1 / LEVELS) * weights[entry]


@inner
def _fill_edges(thresholds: Any, states: int, loadings: Any, edges: Any) -> None:
    """For an obligor with an industry and for one without: the band of each state, as `screen` wants it."""
    for alone in range(2):
        own_loading = loadings[OWN_LOADING_IN_INDUSTRY + alone]
        for state in range(states):
            upper = thresholds[state, state - 1] / own_loading if state else _NEVER
            edges[alone, state, _LOWER] = (
                min(max(thresholds[state, state] / own_loading, -_NEVER), _NEVER) + MARGIN
            )
            edges[alone, state, _UPPER] = min(max(upper, -_NEVER), _NEVER) - MARGIN
        edges[alone, states, _LOWER] = -np.inf
        edges[alone, states, _UPPER] = np.inf


@inner
def _fill_means(
    streams: Any, factor: Any, industry_keys: Any, date_key: Any, loadings: Any, means: Any, rough_means: Any
) -> None:
    """The part of a date's variables that each industry's obligors share, and then that of the others."""
    industries = len(industry_keys)
    for lane in range(LANES):
        means[industries, lane] = loadings[FACTOR_LOADING] * factor[lane]
        rough_means[industries, lane] = means[industries, lane] / loadings[OWN_LOADING_ALONE]
    over_own_loading = 1.0 / loadings[OWN_LOADING_IN_INDUSTRY]
    for industry in range(industries):
        key = mix(industry_keys[industry] + date_key)
        for lane in range(LANES):
            means[industry, lane] = short_uniform(streams[lane], key)
        for lane in range(LANES):
            mean = means[industries, lane] + loadings[INDUSTRY_LOADING] * quantile(means[industry, lane])
            means[industry, lane] = mean
            rough_means[industry, lane] = mean * over_own_loading


@inner
def _list_candidates(passed: Any, parts: int, candidates: Any) -> Any:
    """List each part and lane whose bit is set, and give how many there are.

    Four are written at a time, whether or not there are so many, since no processor could predict the number.
    """
    count = _U(0)
    for part in range(_U(parts)):
        lanes = passed[part]
        while True:
            for _ in range(4):
                candidates[count] = part * _U(LANES) + _U(trailing_zeros(lanes | _U(1 << 63)))
                count += _U(lanes != 0)
                lanes &= lanes - _U(1)
            if not lanes:
                break
    return count


@inner
def _part_and_lane(candidate: Any) -> Any:
    return _U(candidate) // _U(LANES), _U(candidate) % _U(LANES)


@kernel
def obligors(
    shape: Any, rates: Any, sold: Any, blocks: Any, weights: Any, targets: Any,
    thresholds: Any, lengths: Any, loadings: Any, parts: Any, starting_par: Any,
    part_keys: Any, level_keys: Any, industry_keys: Any, date_keys: Any,
    held: Any, bands: Any, places: Any, edges: Any, means: Any, rough_means: Any, halves: Any,
    dated_keys: Any, passed: Any, candidates: Any, variables: Any,
    streams: Any, factor: Any, markets: Any, sums: Any,
) -> None:  # fmt: skip
    """Move each part of `parts` through every date. The arguments from `held` to `variables` are scratch."""
    states = shape[STATES]
    first_delinquent = shape[FIRST_DELINQUENT]
    first_sold = shape[FIRST_SOLD]
    industries = len(industry_keys)
    width = thresholds.shape[2]
    for lane in range(LANES):
        halves[lane] = np.uint32(streams[lane])
        halves[LANES + lane] = np.uint32(streams[lane] >> _U(32))
    for part in range(len(parts)):
        state = parts[part, STARTING_STATE]
        is_delinquent = state >= first_delinquent
        fill(held, (2 * part + _PAYING) * LANES, 0.0 if is_delinquent else starting_par[part])
        fill(held, (2 * part + _DELINQUENT) * LANES, starting_par[part] if is_delinquent else 0.0)
        level_key = parts[part, LEVEL_KEY]
        for lane in range(LANES):
            places[part, _STATE, lane] = state
            places[part, _LEVEL, lane] = EVERY_LEVEL
        if level_key != EVERY_LEVEL:
            for lane in range(LANES):
                places[part, _LEVEL, lane] = _level(streams[lane], level_keys[level_key])

    # Parts are in order of life, longest first.
    alive = len(parts)
    for date in range(_U(len(date_keys))):
        while alive and parts[alive - 1, LIFE] <= date:
            alive -= 1
        if not alive:
            break
        today = sums[date]
        steps = thresholds[lengths[date]]
        if date == 0 or lengths[date] != lengths[date - _U(1)]:
            _fill_edges(steps, states, loadings, edges)
            for part in range(_U(alive)):
                alone = _U(parts[part, INDUSTRY] == industries)
                for lane in range(LANES):
                    bands[part, _LOWER, lane] = edges[alone, _U(places[part, _STATE, lane]), _LOWER]
                    bands[part, _UPPER, lane] = edges[alone, _U(places[part, _STATE, lane]), _UPPER]
        _fill_means(streams, factor[date], industry_keys, date_keys[date], loadings, means, rough_means)

        # 1. List each part and lane that passes the screen.
        for part in range(_U(alive)):
            dated_keys[part] = mix(part_keys[part] + date_keys[date])
        for part in range(_U(alive)):
            first_mean = parts[part, INDUSTRY] * LANES
            passed[part] = screen(halves, dated_keys[part], rough_means, first_mean, bands, 2 * LANES * part)
        count = _list_candidates(passed, alive, candidates)

        # 2. Work out their exact variables.
        for candidate in range(count):
            part, lane = _part_and_lane(candidates[candidate])
            industry = _U(parts[part, INDUSTRY])
            noise = _dated_normal(streams[lane], dated_keys[part])
            own_loading = loadings[_U(OWN_LOADING_IN_INDUSTRY) + _U(industry == _U(industries))]
            variables[candidate] = means[industry, lane] + own_loading * noise

        # 3. Move them.
        for candidate in range(count):
            part, lane = _part_and_lane(candidates[candidate])
            before = _U(places[part, _STATE, lane])
            # A loan in default passes the screen now and then. It has no row, and stays where it is.
            first_threshold = min(np.int64(before), states - 1) * width
            after = count_above(steps, first_threshold, variables[candidate])
            if width > THRESHOLDS_AT_ONCE:
                after += count_above(steps, first_threshold + THRESHOLDS_AT_ONCE, variables[candidate])
            if before == _U(states):
                continue
            alone = _U(parts[part, INDUSTRY] == industries)
            places[part, _STATE, lane] = after
            bands[part, _LOWER, lane] = edges[alone, after, _LOWER]
            bands[part, _UPPER, lane] = edges[alone, after, _UPPER]
            if max(before, after) < _U(min(first_delinquent, first_sold)):
                continue
            loan = _U(parts[part, LOAN])
            par = held[part, _PAYING, lane] + held[part, _DELINQUENT, lane]
            pays = after < _U(first_delinquent)
            if after == _U(states):
                _default(par, lane, rates[date, loan], shape, today)
                par = 0.0
            elif before < _U(first_sold) <= after:
                first_level = blocks[date, loan, SALE_PRICE] + markets[date, lane] + np.int64(after) * LEVELS
                price = _sale_price(weights, first_level, places[part, _LEVEL, lane])
                _sell(par * sold[date], price, pays, lane, rates[date, loan], shape, today)
                par -= par * sold[date]
            held[part, _PAYING, lane] = par if pays else 0.0
            held[part, _DELINQUENT, lane] = 0.0 if pays else par

        # 4. Collect from every part, and weigh what is left.
        first_sum = np.int64(date) * today.size
        for part in range(_U(alive)):
            loan = _U(parts[part, LOAN])
            if rates[date, loan, BALLOON]:
                _default_balloon(held[part], _PAYING, rates[date, loan], shape, today)
                _default_balloon(held[part], _DELINQUENT, rates[date, loan], shape, today)
            first_held = 2 * LANES * np.int64(part)
            _pay(held, first_held, rates, date, loan, shape, sums, first_sum)
            if first_delinquent < states:
                add_multiple(sums, first_sum + PAR * LANES, 1.0, held, first_held + LANES)
            for measure in range(SALE_PRICE + 1, blocks.shape[2]):
                block = blocks[date, loan, measure]
                if block == NO_BLOCK:
                    continue
                for lane in range(_U(LANES)):
                    # A loan in default has no par, so any state's weight will do.
                    state = min(places[part, _STATE, lane], states - 1)
                    par = held[part, _PAYING, lane] + held[part, _DELINQUENT, lane]
                    first_level = block + markets[date, lane] + state * LEVELS
                    _weigh(par, first_level, places[part, _LEVEL, lane], lane, weights, targets, today)


@inner
def _move(par: Any, moves: Any, date: int, first: int, stop: int, moved: Any) -> None:
    """Move the par in the states from `first` up to `stop` into `moved`, whose last row is default."""
    states = len(moved) - 1
    for before in range(first, stop):
        start = (date * states + before) * (states + 1) * LANES
        for after in range(states + 1):
            add_product(moved, after * LANES, par, before * LANES, moves, start + after * LANES)


@inner
def _clear(table: Any) -> None:
    for row in range(len(table)):
        fill(table, row * LANES, 0.0)


@kernel
def cohorts(
    shape: Any, rates: Any, sold: Any, blocks: Any, weights: Any, targets: Any,
    loans: Any, levels: Any, starting_par: Any, par: Any, moved: Any,
    moves: Any, markets: Any, sums: Any,
) -> None:  # fmt: skip
    """Move some loans by `moves`. `starting_par` is by loan and state. `par` and `moved` are scratch."""
    states = shape[STATES]
    first_delinquent = shape[FIRST_DELINQUENT]
    first_sold = shape[FIRST_SOLD]
    for cohort in range(len(loans)):
        loan = loans[cohort]
        level = levels[cohort]
        for state in range(states):
            fill(par, state * LANES, starting_par[cohort, state])
        for date in range(len(moves)):
            today = sums[date]
            first_sum = date * today.size
            loan_rates = rates[date, loan]
            _clear(moved)
            _move(par, moves, date, 0, first_sold, moved)
            for state in range(first_sold, states):
                for lane in range(LANES):
                    selling = moved[state, lane] * sold[date]
                    first_level = blocks[date, loan, SALE_PRICE] + markets[date, lane] + state * LEVELS
                    price = _sale_price(weights, first_level, level)
                    _sell(selling, price, state < first_delinquent, lane, loan_rates, shape, today)
                    moved[state, lane] -= selling
            _move(par, moves, date, first_sold, states, moved)
            for lane in range(LANES):
                _default(moved[states, lane], lane, loan_rates, shape, today)

            _clear(par)
            for state in range(states):
                add_multiple(par, state * LANES, 1.0, moved, state * LANES)
                if loan_rates[BALLOON]:
                    _default_balloon(par, state, loan_rates, shape, today)
                if state < first_delinquent:
                    _pay(par, state * LANES, rates, date, loan, shape, sums, first_sum)
                else:
                    add_multiple(sums, first_sum + PAR * LANES, 1.0, par, state * LANES)
                for measure in range(SALE_PRICE + 1, blocks.shape[2]):
                    block = blocks[date, loan, measure]
                    for lane in range(0 if block == NO_BLOCK else LANES):
                        first_level = block + markets[date, lane] + state * LEVELS
                        _weigh(par[state, lane], first_level, level, lane, weights, targets, today)
