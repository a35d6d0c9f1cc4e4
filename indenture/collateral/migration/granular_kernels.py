"""Numba kernels for loans so many that, given the factor, a known share of them makes each move.

The share that ends below a threshold is Phi((threshold - factor loading * Z) / own loading).

The kernels work on one block of `LANES` paths, and name their arguments as `kernels.py` does. `feed` is a
whole batch's, of shape (rows, dates, paths), and `first_cell` is where the block's first row starts in it.
"""

from typing import Any

from indenture.collateral.migration.layout import (
    FACTOR_LOADING,
    FIRST_SOLD,
    NO_FEED,
    OWN_LOADING_ALONE,
    STATES,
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


@kernel
def granular_moves(
    thresholds: Any, lengths: Any, loadings: Any, factor: Any, moves: Any, feed: Any, first_cell: int
) -> None:
    """Write `moves`, given the factor by date and lane. They go to `feed` too, while memory is idle."""
    dates = len(lengths)
    states = thresholds.shape[1]
    paths = feed.shape[2]
    over_own_loading = 1.0 / loadings[OWN_LOADING_ALONE]
    for date in range(dates):
        for before in range(states):
            first_row = before * (states + 1)
            first_move = (date * states * (states + 1) + first_row) * LANES
            for lane in range(0, LANES, STRIP):
                mean = read(factor, date * LANES + lane) * loadings[FACTOR_LOADING]
                no_better = strip_of(1.0)
                for after in range(states):
                    worse = _normal_cdf((thresholds[lengths[date], before, after] - mean) * over_own_loading)
                    write(moves, first_move + after * LANES + lane, no_better - worse)
                    no_better = worse
                write(moves, first_move + states * LANES + lane, no_better)
            if first_cell == NO_FEED:
                continue
            for after in range(states + 1):
                cell = first_cell + ((first_row + after) * dates + date) * paths
                load(feed, cell, moves, first_move + after * LANES)
                prefetch(feed, cell + paths)


@kernel
def put(block: Any, feed: Any, first_cell: int) -> None:
    """Copy an array of shape (dates, rows, lanes) into `feed`."""
    dates, rows, _ = block.shape
    paths = feed.shape[2]
    for date in range(dates):
        for row in range(rows):
            cell = first_cell + (row * dates + date) * paths
            load(feed, cell, block, (date * rows + row) * LANES)
            prefetch(feed, cell + paths)


@kernel
def maturing(
    shape: Any,
    sold: Any,
    first_state: int,
    bought_on: Any,
    not_prepaid: Any,
    moved: Any,
    moves: Any,
    left: Any,
) -> None:
    """Write `left[date, state, lane]`: what is left of a unit of the purchases that mature on a date.

    `bought_on` has the date on which they were bought, or -1. `not_prepaid` is the share that prepayments
    spare in between. `moved` is scratch. Every vintage takes one date's moves while those are in cache.
    """
    states = shape[STATES]
    first_sold = shape[FIRST_SOLD]
    dates = len(bought_on)
    for maturity in range(dates):
        for state in range(states if bought_on[maturity] >= 0 else 0):
            fill(left, (maturity * states + state) * LANES, not_prepaid[maturity] * (state == first_state))
    for date in range(dates):
        for maturity in range(date, dates):
            if not 0 <= bought_on[maturity] < date:
                continue
            first_par = maturity * states * LANES
            for after in range(states):
                # Two strips at once, so that neither sum waits for its last addition.
                low = high = strip_of(0.0)
                for before in range(states):
                    if before == first_sold and after >= first_sold:
                        low = low * (1.0 - sold[date])
                        high = high * (1.0 - sold[date])
                    par = first_par + before * LANES
                    move = ((date * states + before) * (states + 1) + after) * LANES
                    low = low + read(left, par) * read(moves, move)
                    high = high + read(left, par + STRIP) * read(moves, move + STRIP)
                write(moved, after * LANES, low)
                write(moved, after * LANES + STRIP, high)
            for state in range(states):
                load(left, first_par + state * LANES, moved, state * LANES)
