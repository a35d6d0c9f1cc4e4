"""Numba kernels that reduce each path's cash flows. Inner loops run over paths, and so vectorise."""

import math
from typing import Any

from numba import njit

from indenture.compiler.lanes import OPTIONS, inner, kernel

_TOLERANCE = 2e-6 / 365
"""On a Newton step in the daily rate. The error left is of the order of its square."""


@njit(fastmath={"reassoc"}, **OPTIONS)  # type: ignore[untyped-decorator]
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
    _power(daily, 365, square, value)
    for p in range(paths):
        irr[p] = 1.0 / value[p] - 1.0 if total[p] > 1e-9 * stake[p] else -1.0
    return float(daily[0]) if abs(daily[0] - 1.0) < 0.002 else 1.0


@kernel
def summarise(
    cash: Any, stakes: Any, weights: Any, years: Any, discount: Any, gaps: Any, kinds: Any, guesses: Any,
    work: Any, sums: Any, means: Any,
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
def count_failures(failing: Any, uncured: Any, weights: Any, first: int, seen: Any, counts: Any) -> None:
    """Add weights, and their squares, to `counts[power, test, (failing, uncured, ever), date]`.

    `ever` counts only a path's first failure, so it still needs summing over dates.
    """
    for p in range(len(weights)):
        seen[p] = 0
    for t in range(len(failing)):
        early, late = failing[t], uncured[t]
        p = 0 if _dot(early, early) + _dot(late, late) != 0.0 else len(weights)
        while p < len(weights):
            # Neighbouring paths have like factors, so they often fail alike and are counted together.
            before, after, known, weight, square = int(early[p]), int(late[p]), seen[p], 0.0, 0.0
            while p < len(weights) and early[p] == before and late[p] == after and seen[p] == known:
                weight, square, seen[p] = (
                    weight + weights[p],
                    square + weights[p] ** 2,
                    known | before | after,
                )
                p += 1
            test, new = first, (before | after) & ~known
            while before | after:
                for kind, flag in enumerate((before & 1, after & 1, new & 1)):
                    counts[0, test, kind, t] += flag * weight
                    counts[1, test, kind, t] += flag * square
                test, before, after, new = test + 1, before >> 1, after >> 1, new >> 1
