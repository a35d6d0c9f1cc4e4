"""Numba kernels that reduce each path's cash flows. Inner loops run over paths, and so vectorise."""

import math
from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel, summing
from indenture.compiler.operations import DUST

_NONE = np.int64(0)
_TOLERANCE = 2e-6 / 365
"""On a Newton step in the daily rate. The error left is of the order of its square."""


@summing
def _dot(a: Any, b: Any) -> float:
    total = 0.0
    for p in range(len(a)):
        total += a[p] * b[p]
    return total


@inner
def _power(base: Any, exponent: int, square: Any, out: Any) -> None:
    for p in range(len(base)):
        out[p], square[p] = 1.0, base[p]
    while exponent:
        if exponent & 1:
            for p in range(len(base)):
                out[p] *= square[p]
        exponent >>= 1
        if exponent:
            for p in range(len(base)):
                square[p] *= square[p]


@inner
def _solve(
    cash: Any, dates: int, total: Any, stake: Any, gaps: Any, kinds: Any, guess: float, work: Any, irr: Any
) -> float:
    """Newton's method on the log of present value, which is convex in the rate, so it always converges.

    Periods have only a few different lengths, so discounting takes whole powers of a daily factor and
    no exponential. Gives the first path's factor, as a guess for the next batch.
    """
    daily, value, timed, square, factors = work[0], work[1], work[2], work[3], work[4:]
    paths, horizon = len(irr), 1.0
    for t in range(dates):
        horizon += gaps[kinds[t]]
    largest = min(0.5, 100.0 / horizon)
    for p in range(paths):
        daily[p] = guess
    for _ in range(5000):
        _power(daily, gaps[0], square, factors[0])
        for kind in range(1, len(gaps)):
            factor, shorter = factors[kind], factors[kind - 1]
            _power(daily, gaps[kind] - gaps[kind - 1], square, factor)
            for p in range(paths):
                factor[p] *= shorter[p]
        for p in range(paths):
            value[p] = timed[p] = 0.0
        # Two dates to a pass halves the traffic through `value` and `timed`.
        for t in range(dates - 1, -1, -2):
            paid, factor, gap = cash[t], factors[kinds[t]], float(gaps[kinds[t]])
            if t == 0:
                for p in range(paths):
                    value[p] = present = (value[p] + paid[p]) * factor[p]
                    timed[p] = timed[p] * factor[p] + gap * present
                break
            earlier, earlier_factor, earlier_gap = (
                cash[t - 1],
                factors[kinds[t - 1]],
                float(gaps[kinds[t - 1]]),
            )
            for p in range(paths):
                present = (value[p] + paid[p]) * factor[p]
                weighted = timed[p] * factor[p] + gap * present
                value[p] = present = (present + earlier[p]) * earlier_factor[p]
                timed[p] = weighted * earlier_factor[p] + earlier_gap * present
        moving = False
        for p in range(paths):
            # This is near the log of value over stake, and unlike the log it vectorises.
            root = math.sqrt(math.sqrt(value[p] / stake[p]))
            step = 8.0 * (root - 1.0) * value[p] / ((root + 1.0) * timed[p])
            step = (
                min(max(step, -largest), largest)
                if (total[p] > 1e-9 * stake[p]) & (timed[p] * stake[p] > 0)
                else 0.0
            )
            daily[p] *= (2.0 - step) / (2.0 + step)
            moving |= abs(step) > _TOLERANCE
        if not moving:
            break
    _power(daily, np.int64(365), square, value)
    for p in range(paths):
        irr[p] = 1.0 / value[p] - 1.0 if total[p] > 1e-9 * stake[p] else -1.0
    return float(daily[0]) if abs(daily[0] - 1.0) < 0.002 else 1.0


@kernel
def summarise(
    years: Any, discount: Any, gaps: Any, kinds: Any, work: Any, sums: Any, means: Any,
    guesses: Any, cash: Any, stakes: Any, weights: Any,
) -> None:  # fmt: skip
    """For each note and path: total cash, cash times years, discounted cash and IRR.

    Also adds each note's weighted cash by date to `means`. `gaps` are the periods' distinct lengths
    in days, rising, and `kinds` says which is each period's.
    """
    for note in range(len(stakes)):
        total, timed, present = sums[0, note], sums[1, note], sums[2, note]
        for p in range(len(weights)):
            total[p] = timed[p] = present[p] = 0.0
        dates = 0
        for t in range(len(years)):
            paid = cash[note, t]
            if _dot(paid, paid) != 0.0:
                dates, when, worth = t + 1, years[t], discount[note, t]
                means[note, t] += _dot(paid, weights)
                for p in range(len(weights)):
                    total[p] += paid[p]
                    timed[p] += paid[p] * when
                    present[p] += paid[p] * worth
        if len(guesses):
            guesses[note] = _solve(
                cash[note], dates, total, stakes[note], gaps, kinds, guesses[note], work, sums[3, note]
            )


@kernel
def finish(
    sums: Any, rows: Any, residual: Any, terms: Any, centres: Any, totals: Any,
    state: Any, weights: Any, positions: Any, out: Any,
) -> None:  # fmt: skip
    """Write each path's `FIGURES` for each note, and add the weighted state to `totals`.

    `terms` are the run's years, the noise in a loss as an amount and as a share, and whether to drop that.
    """
    horizon, most, share, drops = terms[0], terms[1], terms[2], terms[3] != 0.0
    for k in range(len(state)):
        totals[k] += _dot(state[k], weights)
    for p in range(len(positions)):
        figures = out[positions[p]]
        for note in range(len(residual)):
            total, stake = sums[0, note, p], state[rows[0, note], p]
            if residual[note]:
                value, life = total, sums[1, note, p] / total if total > DUST else horizon
            else:
                value = state[rows[1, note], p] / (state[rows[2, note], p] + 1.0)
                principal = state[rows[4, note], p]
                life = state[rows[3, note], p] / principal if principal else 0.0
            loss = max(1.0 - value / stake, 0.0) if stake else 0.0
            lost = loss * stake > min(most, share * stake)
            loss = 0.0 if drops and not lost else loss
            figures[0, note], figures[1, note], figures[2, note] = total, loss, lost
            figures[3, note], figures[4, note] = life, sums[3, note, p]
            figures[5, note], figures[6, note] = sums[2, note, p], (loss - centres[note]) ** 2


@kernel
def moments(values: Any, centres: Any, weights: Any, replicate: int, out: Any) -> None:
    """Over replicates: each figure's weighted sum, that times the weight, and its square. Paths are first."""
    total, crossed, squared, sums = out[0], out[1], out[2], out[3]
    for first in range(0, len(weights), replicate):
        weight = 0.0
        for p in range(first, min(first + replicate, len(weights))):
            row, own = values[p], weights[p]
            weight += own
            for k in range(len(centres)):
                sums[k] += (row[k] - centres[k]) * own
        for k in range(len(centres)):
            part, sums[k] = sums[k], 0.0
            total[k] += part
            crossed[k] += part * weight
            squared[k] += part * part


@summing
def _flagged(flags: Any, bit: int, weights: Any) -> tuple[float, float]:
    total = squared = 0.0
    for p in range(len(weights)):
        weight = weights[p] * np.float64(flags[p] & bit != 0)
        total += weight
        squared += weight * weight
    return total, squared


@kernel
def count_failures(flags: Any, counts: Any, failing: Any, uncured: Any, weights: Any, first: int) -> None:
    """Add weights, and their squares, to `counts[power, test, (failing, uncured, ever), date]`.

    `ever` counts only a path's first failure, so it still needs summing over dates.
    """
    early, late, new, seen = flags[0], flags[1], flags[2], flags[3]
    for p in range(len(weights)):
        seen[p] = 0
    for t in range(len(failing)):
        before, after, any_early, any_late, any_new = failing[t], uncured[t], _NONE, _NONE, _NONE
        for p in range(len(weights)):
            a, b = np.int64(before[p]), np.int64(after[p])
            fresh = (a | b) & ~seen[p]
            early[p], late[p], new[p], seen[p] = a, b, fresh, seen[p] | fresh
            any_early, any_late, any_new = any_early | a, any_late | b, any_new | fresh
        for kind, present in enumerate((any_early, any_late, any_new)):
            test = 0
            while present >> test:
                if present >> test & 1:
                    total, squared = _flagged(flags[kind], 1 << test, weights)
                    counts[0, first + test, kind, t] += total
                    counts[1, first + test, kind, t] += squared
                test += 1
