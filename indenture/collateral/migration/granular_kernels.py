"""Numba kernels for loans so many that, given the factor, a known share of them makes each move.

The share that ends below a threshold is Phi((threshold - factor loading * Z) / own loading).

The kernels work on blocks of `LANES` paths, and name their arguments as `kernels.py` does. `feed` is a
whole batch's, of shape (rows, dates, paths), and starts as zeros.
"""

from typing import Any

from indenture.collateral.migration.layout import (
    FACTOR_LOADING,
    OWN_LOADING_ALONE,
)
from indenture.compiler.lanes import fill, inner, kernel, load, prefetch
from indenture.compiler.layout import LANES, STRIP
from indenture.compiler.strips import read, strip_of, where, write

_FAR = 40.0
"""Beyond this many deviations, a chance is exactly zero or one."""


def _normal_cdf(z: Any) -> Any:
    """Of a strip, by Abramowitz and Stegun 26.2.19, which is within 1.5e-7."""
    size = where(z < 0.0, 0.0 - z, z)
    size = where(size < _FAR, size, _FAR)
    series = 0.0032776263 + size * (0.0000380036 + size * (0.0000488906 + size * 0.0000053830))
    base = 1.0 + size * (0.0498673470 + size * (0.0211410061 + size * series))
    square = base * base
    fourth = square * square
    eighth = fourth * fourth
    tail = where(size < _FAR, 0.5 / (eighth * eighth), 0.0)
    return where(z < 0.0, tail, 1.0 - tail)


_normal_cdf = inner(_normal_cdf, forceinline=True)


@inner
def _find_moves(steps: Any, loadings: Any, factor: Any, first_lane: int, moves: Any) -> None:
    """Write one date's `moves`, from its thresholds and from the factor at a position."""
    states = len(steps)
    over_own_loading = 1.0 / loadings[OWN_LOADING_ALONE]
    for lane in range(0, LANES, STRIP):
        mean = read(factor, first_lane + lane) * loadings[FACTOR_LOADING]
        for before in range(states):
            first_move = before * (states + 1) * LANES + lane
            no_better = strip_of(1.0)
            for after in range(states):
                worse = _normal_cdf((steps[before, after] - mean) * over_own_loading)
                write(moves, first_move + after * LANES, no_better - worse)
                no_better = worse
            write(moves, first_move + states * LANES, no_better)


@kernel
def granular_moves(thresholds: Any, lengths: Any, loadings: Any, factor: Any, moves: Any) -> None:
    """Write one block's `moves`, given the factor by date and lane."""
    for date in range(len(lengths)):
        _find_moves(thresholds[lengths[date]], loadings, factor, date * LANES, moves[date])


@inner
def _advance(par: Any, moves: Any, first_sold: int, sold: float, moved: Any) -> None:
    """Take a vintage's par by state through one date's moves and sales. `moved` is scratch."""
    states = len(par)
    for after in range(states):
        # Two strips at once, so that neither sum waits for its last addition.
        low = high = strip_of(0.0)
        for before in range(states):
            if before == first_sold and after >= first_sold:
                low = low * (1.0 - sold)
                high = high * (1.0 - sold)
            move = (before * (states + 1) + after) * LANES
            low = low + read(par, before * LANES) * read(moves, move)
            high = high + read(par, before * LANES + STRIP) * read(moves, move + STRIP)
        write(moved, after * LANES, low)
        write(moved, after * LANES + STRIP, high)
    for state in range(states):
        load(par, state * LANES, moved, state * LANES)


@inner
def _put(rows: Any, feed: Any, first_row: int, date: int, first_path: int, ahead: int) -> None:
    """Copy one date's rows of a block into `feed`, and start to fetch the cells that lie so far ahead."""
    _, dates, paths = feed.shape
    for row in range(len(rows)):
        cell = ((first_row + row) * dates + date) * paths + first_path
        load(feed, cell, rows, row * LANES)
        prefetch(feed, cell + ahead)


@kernel
def put(sums: Any, feed: Any, first_path: int) -> None:
    """Copy a block's `sums` into the first rows of `feed`."""
    for date in range(len(sums)):
        _put(sums[date], feed, 0, date, first_path, feed.shape[2])


@kernel
def purchases(
    thresholds: Any, lengths: Any, loadings: Any, drawn: Any, first_sold: int, sold: Any,
    first_state: int, bought_on: Any, not_prepaid: Any, first_row: int,
    moves: Any, moved: Any, left: Any, factor: Any, feed: Any,
) -> None:  # fmt: skip
    """Write a whole batch's moves from `first_row`, and then what is left of the purchases that mature.

    `drawn` is empty, or has the moves by date of a path that is already drawn. `bought_on` has the date whose
    purchases mature on each, or -1, and `not_prepaid` the share of them that prepayments spare. `moves`,
    `moved` and `left`, which is by block, maturity, state and lane, are scratch.

    A date is finished before the next, so that its moves stay in cache and memory is written in order.
    """
    dates, paths = factor.shape
    states = len(moved)
    for date in range(dates):
        for block in range(paths // LANES):
            if len(drawn):
                for row in range(len(moves)):
                    fill(moves, row * LANES, drawn[date, row])
            else:
                _find_moves(thresholds[lengths[date]], loadings, factor, date * paths + block * LANES, moves)
            _put(moves, feed, first_row, date, block * LANES, LANES)
            for maturity in range(date, dates):
                par = left[block, maturity]
                if bought_on[maturity] == date:
                    for state in range(states):
                        fill(par, state * LANES, not_prepaid[maturity] * (state == first_state))
                elif 0 <= bought_on[maturity] < date:
                    _advance(par, moves, first_sold, sold[date], moved)
            if bought_on[date] >= 0:
                _put(left[block, date], feed, first_row + len(moves), date, block * LANES, LANES)
