"""Numba kernels that reduce each path's cash flows. They work on strips of paths, or loop over paths.

`metric_rows` names the rows of their arrays.
"""

from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel, summing
from indenture.compiler.layout import STRIP
from indenture.compiler.operations import DUST
from indenture.compiler.strips import any_lane, lane_sum, read, square_root, strip_of, where, write
from indenture.runtime.compiled.metric_rows import (
    CASH,
    DROPS_NOISE,
    EVER,
    FACTORS,
    FAILING,
    GROWN,
    GROWTH,
    HAS_LOSS,
    HORIZON,
    IRR,
    LIFE,
    LOSS,
    NOISE_AMOUNT,
    NOISE_SHARE,
    PATH_IRR,
    PRESENT,
    PRESENT_VALUE,
    PRINCIPAL,
    REPLICATE_SUM,
    SEEN,
    SQUARED_LOSS,
    STAKE,
    SUM,
    SUM_SQUARED,
    SUM_TIMES_WEIGHT,
    TIMED,
    TOTAL,
    TOTAL_PAID,
    UNCURED,
    WAL,
    WEIGHT,
    WEIGHT_SQUARED,
    WEIGHTED_CASH,
)

_U = np.uint64
# As plain numbers these would have literal types, and Numba would compile a callee once more for those.
_NO_BITS = _NO_DATES = np.int64(0)
_DAYS_A_YEAR = np.int64(365)
_TOLERANCE = 2e-6 / 365
"""On a Newton step in the daily rate. The error left is of the order of its square."""
_MOST_STEPS = 5000
_LEAST_RETURN = 1e-9
"""A path that pays less than this share of the stake has an IRR of -100%."""
_USUAL_DAILY_RATE = 0.002
"""A rate beyond this, either way, is a poor guess for other paths."""


@inner
def _power(base: Any, exponent: Any) -> Any:
    """A strip to a whole power, by repeated squaring."""
    result = strip_of(1.0)
    while exponent:
        if exponent & 1:
            result = result * base
        base = base * base
        exponent >>= 1
    return result


@inner
def _daily_factor(
    cash: Any, dates: Any, stake: Any, solvable: Any, lengths: Any, length_of: Any, largest_step: float,
    daily: Any, factors: Any,
) -> Any:  # fmt: skip
    """The daily discount factor at which a strip of paths' cash is worth their stakes, from a guess at it.

    This is Newton's method on the log of present value, which is convex in the rate, so it always converges:

        step in the daily rate = log(value / stake) * value / timed

    `timed` is the present value with each term times its days from the start. Both come from Horner's rule,
    from the last date back. Over a period of `days` with discount `factor`:

        value = (value + cash) * factor
        timed = timed * factor + days * value

    Periods have only a few different lengths, so discounting takes whole powers of the daily factor. The log
    and the exponential do not vectorise, and give way to rational forms that agree with them at the root.
    """
    for _ in range(_MOST_STEPS):
        # The factor for each length of period builds on that of the next shorter.
        factor = strip_of(1.0)
        shorter = 0
        for position in range(len(lengths)):
            factor = factor * _power(daily, lengths[position] - shorter)
            write(factors, position * STRIP, factor)
            shorter = lengths[position]

        value = timed = strip_of(0.0)
        for date in range(dates - 1, -1, -1):
            position = length_of[_U(date)]
            factor = read(factors, position * STRIP)
            value = (value + read(cash, date * STRIP)) * factor
            timed = timed * factor + lengths[_U(position)] * value

        # log(x) is near 8 (r - 1) / (r + 1), where r is the fourth root of x.
        root = square_root(square_root(value / stake))
        step = 8.0 * (root - 1.0) * value / ((root + 1.0) * timed)
        step = where(step > largest_step, largest_step, step)
        step = where(step < -largest_step, -largest_step, step)
        step = where(solvable, where(timed * stake > 0.0, step, 0.0), 0.0)
        # exp(-step) is near this.
        daily = daily * ((2.0 - step) / (2.0 + step))
        if not any_lane(step * step > _TOLERANCE * _TOLERANCE):
            break
    return daily


@kernel
def summarise(
    years: Any, discount: Any, lengths: Any, length_of: Any, largest_step: float, work: Any, sums: Any,
    means: Any, guesses: Any, cash: Any, stakes: Any, weights: Any,
) -> None:  # fmt: skip
    """Write the `SUMS` of each note's cash on each path, and add its weighted cash by date to `means`.

    Args:
        years: From the start to each date.
        discount: (notes, dates): the factors for `PRESENT`.
        lengths: The periods' distinct lengths in days, rising.
        length_of: For each date, the position of its period's length among those.
        largest_step: The most that one of Newton's steps may move a daily rate.
        work: Scratch, with a strip for each date in each row. `WEIGHTED_CASH` starts and ends as zeros.
        sums: (`SUMS`, notes, paths)
        means: (notes, dates)
        guesses: (notes, `STRIP`): the daily discount factors of the last strip. With none, no IRR is found.
        cash: (notes, dates, paths), where the paths make whole strips.
        stakes: (notes, paths)
        weights: By path.
    """
    paths = len(weights)
    strip_cash = work[CASH]
    weighted_cash = work[WEIGHTED_CASH]
    for note in range(len(stakes)):
        note_cash = cash[note]
        note_discount = discount[note]
        for first in range(0, paths, STRIP):
            weight = read(weights, first)
            total = timed = present = strip_of(0.0)
            # Up to the last date on which any of these paths pays this note.
            dates = _NO_DATES
            for date in range(len(years)):
                paid = read(note_cash, date * paths + first)
                write(strip_cash, date * STRIP, paid)
                write(weighted_cash, date * STRIP, read(weighted_cash, date * STRIP) + paid * weight)
                total = total + paid
                timed = timed + paid * years[date]
                present = present + paid * note_discount[date]
                if any_lane(paid * paid > 0.0):
                    dates = np.int64(date + 1)
            write(sums[TOTAL], note * paths + first, total)
            write(sums[TIMED], note * paths + first, timed)
            write(sums[PRESENT], note * paths + first, present)
            if len(guesses):
                stake = read(stakes, note * paths + first)
                solvable = total > _LEAST_RETURN * stake
                guess = read(guesses, note * STRIP)
                daily = _daily_factor(
                    strip_cash, dates, stake, solvable, lengths, length_of, largest_step, guess, work[FACTORS]
                )
                irr = where(solvable, 1.0 / _power(daily, _DAYS_A_YEAR) - 1.0, -1.0)
                write(sums[IRR], note * paths + first, irr)
                is_usual = (daily - 1.0) * (daily - 1.0) < _USUAL_DAILY_RATE * _USUAL_DAILY_RATE
                write(guesses, note * STRIP, where(is_usual, daily, 1.0))
        for date in range(len(years)):
            means[note, date] += lane_sum(read(weighted_cash, date * STRIP))
            write(weighted_cash, date * STRIP, strip_of(0.0))


@kernel
def finish(
    sums: Any, state_rows: Any, residual: Any, terms: Any, centres: Any, state_totals: Any,
    state: Any, weights: Any, positions: Any, out: Any,
) -> None:  # fmt: skip
    """Write each note's `FIGURES` on each path, and add the weighted final state to `state_totals`.

    A note's loss is max(1 - value / stake, 0). Its value is its cash discounted at its own coupon, or for a
    residual note, its total cash. `measures.formulas` is the same, with slopes.

    Args:
        sums: From `summarise`.
        state_rows: (`STATES`, notes): where each is in `state`.
        residual: Whether each note is.
        terms: See `HORIZON` and the three after it.
        centres: For each note, the loss from which `SQUARED_LOSS` is measured.
        state_totals: By row of `state`.
        state: (states, paths)
        weights: By path.
        positions: Each path's row in `out`.
        out: (paths, `FIGURES`, notes)
    """
    horizon = terms[HORIZON]
    noise_amount = terms[NOISE_AMOUNT]
    noise_share = terms[NOISE_SHARE]
    drops_noise = terms[DROPS_NOISE] != 0.0
    for row in range(len(state)):
        weighted = strip_of(0.0)
        for first in range(0, len(weights), STRIP):
            weighted = weighted + read(state[row], first) * read(weights, first)
        state_totals[row] += lane_sum(weighted)
    for path in range(len(positions)):
        figures = out[positions[path]]
        for note in range(len(residual)):
            total = sums[TOTAL, note, path]
            stake = state[state_rows[STAKE, note], path]
            if residual[note]:
                value = total
                life = sums[TIMED, note, path] / total if total > DUST else horizon
            else:
                value = state[state_rows[GROWN, note], path] / (state[state_rows[GROWTH, note], path] + 1.0)
                principal = state[state_rows[PRINCIPAL, note], path]
                life = state[state_rows[LIFE, note], path] / principal if principal else 0.0
            loss = max(1.0 - value / stake, 0.0) if stake else 0.0
            has_loss = loss * stake > min(noise_amount, noise_share * stake)
            if drops_noise and not has_loss:
                loss = 0.0
            figures[TOTAL_PAID, note] = total
            figures[LOSS, note] = loss
            figures[HAS_LOSS, note] = has_loss
            figures[WAL, note] = life
            figures[PATH_IRR, note] = sums[IRR, note, path]
            figures[PRESENT_VALUE, note] = sums[PRESENT, note, path]
            figures[SQUARED_LOSS, note] = (loss - centres[note]) ** 2


@kernel
def moments(values: Any, centres: Any, weights: Any, replicate: int, out: Any) -> None:
    """Add up what `estimates.Moments` needs, for `values` of shape (paths, figures).

    Paths are taken `replicate` at a time. With W a replicate's weight, and S its weighted sum of a figure
    less that figure's centre, `out` gains the sums over replicates of S, of S * W and of S * S.
    """
    total = out[SUM]
    times_weight = out[SUM_TIMES_WEIGHT]
    squared = out[SUM_SQUARED]
    replicate_sums = out[REPLICATE_SUM]
    for first in range(0, len(weights), replicate):
        replicate_weight = 0.0
        for path in range(first, min(first + replicate, len(weights))):
            row = values[path]
            weight = weights[path]
            replicate_weight += weight
            for figure in range(len(centres)):
                replicate_sums[figure] += (row[figure] - centres[figure]) * weight
        for figure in range(len(centres)):
            replicate_sum = replicate_sums[figure]
            replicate_sums[figure] = 0.0
            total[figure] += replicate_sum
            times_weight[figure] += replicate_sum * replicate_weight
            squared[figure] += replicate_sum * replicate_sum


@summing
def _flagged_weight(flags: Any, bit: int, weights: Any) -> tuple[float, float]:
    """The sum of the weights of the paths that have a bit set, and the sum of their squares."""
    total = 0.0
    squared = 0.0
    for path in range(len(weights)):
        weight = weights[path] * np.float64(flags[path] & bit != 0)
        total += weight
        squared += weight * weight
    return total, squared


@kernel
def count_failures(
    flags: Any, counts: Any, failing: Any, uncured: Any, weights: Any, first_test: int
) -> None:
    """Add the weight of the paths on which each test fails, by date.

    `EVER` counts only a path's first failure, so it still needs summing over dates.

    Args:
        flags: Scratch.
        counts: (`WEIGHT` and `WEIGHT_SQUARED`, tests, `FAILURES`, dates)
        failing: (dates, paths): whole numbers, with a bit set for each test that fails as the date starts.
        uncured: The same, as the date ends.
        weights: By path.
        first_test: The test that the lowest bit stands for.
    """
    failing_flags = flags[FAILING]
    uncured_flags = flags[UNCURED]
    first_time_flags = flags[EVER]
    seen = flags[SEEN]
    for path in range(len(weights)):
        seen[path] = 0
    for date in range(len(failing)):
        at_start = failing[date]
        at_end = uncured[date]
        # The tests that fail on any path. Only those need counting.
        any_failing = any_uncured = any_first_time = _NO_BITS
        for path in range(len(weights)):
            failing_bits = np.int64(at_start[path])
            uncured_bits = np.int64(at_end[path])
            first_time_bits = (failing_bits | uncured_bits) & ~seen[path]
            failing_flags[path] = failing_bits
            uncured_flags[path] = uncured_bits
            first_time_flags[path] = first_time_bits
            seen[path] |= first_time_bits
            any_failing |= failing_bits
            any_uncured |= uncured_bits
            any_first_time |= first_time_bits
        for kind, any_path in enumerate((any_failing, any_uncured, any_first_time)):
            test = 0
            while any_path >> test:
                if any_path >> test & 1:
                    total, squared = _flagged_weight(flags[kind], 1 << test, weights)
                    counts[WEIGHT, first_test + test, kind, date] += total
                    counts[WEIGHT_SQUARED, first_test + test, kind, date] += squared
                test += 1
