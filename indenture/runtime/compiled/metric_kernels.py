"""Numba kernels that reduce each path's cash flows. Inner loops run over paths, and so vectorise.

`metric_rows` names the rows of their arrays.
"""

import math
from typing import Any

import numpy as np

from indenture.compiler.lanes import inner, kernel, summing
from indenture.compiler.operations import DUST
from indenture.runtime.compiled.metric_rows import (
    DAILY_FACTOR,
    DROPS_NOISE,
    EVER,
    FAILING,
    FIRST_FACTOR,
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
    SQUARE,
    SQUARED_LOSS,
    STAKE,
    SUM,
    SUM_SQUARED,
    SUM_TIMES_WEIGHT,
    TIMED,
    TIMED_VALUE,
    TOTAL,
    TOTAL_PAID,
    UNCURED,
    VALUE,
    WAL,
    WEIGHT,
    WEIGHT_SQUARED,
)

_NO_BITS = np.int64(0)
_TOLERANCE = 2e-6 / 365
"""On a Newton step in the daily rate. The error left is of the order of its square."""
_MOST_STEPS = 5000
_LEAST_RETURN = 1e-9
"""A path that pays less than this share of the stake has an IRR of -100%."""
_USUAL_DAILY_RATE = 0.002
"""A rate beyond this, either way, is a poor guess for other paths."""


@summing
def _dot(left: Any, right: Any) -> float:
    total = 0.0
    for path in range(len(left)):
        total += left[path] * right[path]
    return total


@inner
def _power(base: Any, exponent: int, square: Any, out: Any) -> None:
    """Write `base ** exponent` to `out`, by repeated squaring. `square` is scratch."""
    for path in range(len(base)):
        out[path] = 1.0
        square[path] = base[path]
    while exponent:
        if exponent & 1:
            for path in range(len(base)):
                out[path] *= square[path]
        exponent >>= 1
        if exponent:
            for path in range(len(base)):
                square[path] *= square[path]


@inner
def _period_factors(daily: Any, lengths: Any, square: Any, factors: Any) -> None:
    """Write the discount factor for each length of period. Each builds on that of the next shorter."""
    _power(daily, lengths[0], square, factors[0])
    for k in range(1, len(lengths)):
        factor = factors[k]
        shorter = factors[k - 1]
        _power(daily, lengths[k] - lengths[k - 1], square, factor)
        for path in range(len(daily)):
            factor[path] *= shorter[path]


@inner
def _discount(
    cash: Any, dates: int, lengths: Any, length_of: Any, factors: Any, value: Any, timed: Any
) -> None:
    """Write each path's present value, and the same sum with each term times its days from the start.

    This is Horner's rule, from the last date back. Over a period of `days` with discount `factor`:

        value = (value + cash) * factor
        timed = timed * factor + days * value
    """
    paths = len(value)
    for path in range(paths):
        value[path] = 0.0
        timed[path] = 0.0
    # Two dates to a pass halves the traffic through `value` and `timed`.
    for date in range(dates - 1, -1, -2):
        paid = cash[date]
        factor = factors[length_of[date]]
        days = float(lengths[length_of[date]])
        if date == 0:
            for path in range(paths):
                present = (value[path] + paid[path]) * factor[path]
                value[path] = present
                timed[path] = timed[path] * factor[path] + days * present
            break
        earlier_paid = cash[date - 1]
        earlier_factor = factors[length_of[date - 1]]
        earlier_days = float(lengths[length_of[date - 1]])
        for path in range(paths):
            present = (value[path] + paid[path]) * factor[path]
            weighted = timed[path] * factor[path] + days * present
            present = (present + earlier_paid[path]) * earlier_factor[path]
            value[path] = present
            timed[path] = weighted * earlier_factor[path] + earlier_days * present


@inner
def _solve_irr(
    cash: Any, dates: int, total: Any, stake: Any, lengths: Any, length_of: Any, guess: float, work: Any,
    irr: Any,
) -> float:  # fmt: skip
    """Write each path's IRR. Gives the first path's daily discount factor, as a guess for the next batch.

    This is Newton's method on the log of present value, which is convex in the rate, so it always converges:

        step in the daily rate = log(value / stake) * value / timed

    Periods have only a few different lengths, so discounting takes whole powers of a daily factor. The log
    and the exponential do not vectorise, and give way to rational forms that agree with them at the root.
    """
    daily = work[DAILY_FACTOR]
    value = work[VALUE]
    timed = work[TIMED_VALUE]
    square = work[SQUARE]
    factors = work[FIRST_FACTOR:]
    paths = len(irr)
    days = 1.0
    for date in range(dates):
        days += lengths[length_of[date]]
    # No one step may overflow the last date's discount factor.
    largest_step = min(0.5, 100.0 / days)
    for path in range(paths):
        daily[path] = guess

    for _ in range(_MOST_STEPS):
        _period_factors(daily, lengths, square, factors)
        _discount(cash, dates, lengths, length_of, factors, value, timed)
        moving = False
        for path in range(paths):
            # log(x) is near 8 (r - 1) / (r + 1), where r is the fourth root of x.
            root = math.sqrt(math.sqrt(value[path] / stake[path]))
            step = 8.0 * (root - 1.0) * value[path] / ((root + 1.0) * timed[path])
            solvable = (total[path] > _LEAST_RETURN * stake[path]) & (timed[path] * stake[path] > 0)
            step = min(max(step, -largest_step), largest_step) if solvable else 0.0
            # exp(-step) is near this.
            daily[path] *= (2.0 - step) / (2.0 + step)
            moving |= abs(step) > _TOLERANCE
        if not moving:
            break

    yearly = value
    _power(daily, np.int64(365), square, yearly)
    for path in range(paths):
        irr[path] = 1.0 / yearly[path] - 1.0 if total[path] > _LEAST_RETURN * stake[path] else -1.0
    return float(daily[0]) if abs(daily[0] - 1.0) < _USUAL_DAILY_RATE else 1.0


@kernel
def summarise(
    years: Any, discount: Any, lengths: Any, length_of: Any, work: Any, sums: Any, means: Any,
    guesses: Any, cash: Any, stakes: Any, weights: Any,
) -> None:  # fmt: skip
    """Write the `SUMS` of each note's cash on each path, and add its weighted cash by date to `means`.

    Args:
        years: From the start to each date.
        discount: (notes, dates): the factors for `PRESENT`.
        lengths: The periods' distinct lengths in days, rising.
        length_of: For each date, the position of its period's length among those.
        work: Scratch.
        sums: (`SUMS`, notes, paths)
        means: (notes, dates)
        guesses: Each note's daily discount factor, from the last batch. With none, no IRR is found.
        cash: (notes, dates, paths)
        stakes: (notes, paths)
        weights: By path.
    """
    for note in range(len(stakes)):
        total = sums[TOTAL, note]
        timed = sums[TIMED, note]
        present = sums[PRESENT, note]
        for path in range(len(weights)):
            total[path] = 0.0
            timed[path] = 0.0
            present[path] = 0.0
        # Up to the last date on which any path pays this note.
        dates = 0
        for date in range(len(years)):
            paid = cash[note, date]
            if _dot(paid, paid) != 0.0:
                dates = date + 1
                time = years[date]
                factor = discount[note, date]
                means[note, date] += _dot(paid, weights)
                for path in range(len(weights)):
                    total[path] += paid[path]
                    timed[path] += paid[path] * time
                    present[path] += paid[path] * factor
        if len(guesses):
            irr = sums[IRR, note]
            guesses[note] = _solve_irr(
                cash[note], dates, total, stakes[note], lengths, length_of, guesses[note], work, irr
            )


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
        state_totals[row] += _dot(state[row], weights)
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
