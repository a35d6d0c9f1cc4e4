"""Default and prepayment speeds as arrays: the share of par that goes in each period."""

from collections.abc import Sequence

import numpy as np

from indenture.collateral.compiled.loan_fields import as_array
from indenture.collateral.loan_terms import AGED_SPEEDS, months_on_the_clock
from indenture.compiler.kernels import Floats
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.float_values import FloatValues
from indenture.scenario.holdings import Holding
from indenture.scenario.precedence import own_speed


def period_rates(floats: FloatValues, speeds: Sequence[str], ages: Sequence[int]) -> Dual:
    """Of shape (dates, ages), under whichever of `speeds` is given. Ages are as at `clock.start`."""
    speed = floats.assumptions.speed(speeds) or speeds[0]
    return _rates_at(floats, speed, floats.timeline(speed)[:, None], ages)


def loan_rates(floats: FloatValues, speeds: Sequence[str], holdings: Sequence[Holding]) -> Dual:
    """Of shape (dates, loans): at each loan's own speed, or else at the scenario's."""
    own_speeds = [own_speed(floats.assumptions, held, speeds) for held in holdings]
    ages = [held.loan.age for held in holdings]
    rates = Dual(0.0)
    if None in own_speeds:
        distinct_ages, column_of_loan = np.unique(ages, return_inverse=True)
        rates = period_rates(floats, speeds, distinct_ages.tolist())[:, column_of_loan]
    for speed in dict.fromkeys(own.key for own in own_speeds if own):
        levels = [own.level if own and own.key == speed else None for own in own_speeds]
        at_own_speed = _rates_at(floats, speed, as_array(floats, levels, blank=0.0), ages)
        rates = dual.where([level is not None for level in levels], at_own_speed, rates)
    return rates


def _rates_at(floats: FloatValues, speed: str, level: Dual, ages: Sequence[int]) -> Dual:
    """`level` is a column by date, or a row with an entry for each of `ages`."""
    assumptions = floats.assumptions
    months = np.array([float(period.months) for period in assumptions.periods])[:, None]
    if speed not in AGED_SPEEDS:
        quoted_months = 12 if speed in ("cdr", "cpr") else 1
        return _compounded(level, months / quoted_months) * np.ones(len(ages))

    assumptions.usage.read_field("age")
    edges = np.array(months_on_the_clock(assumptions), dtype=float)
    starts = edges[:-1, None]
    ends = edges[1:, None]
    quoted_months = 1 if speed == "abs" else 12
    gone = Dual(0.0)
    # A period touches several months of a loan's life, each with a rate of its own.
    for offset in range(int(np.ceil(months.max())) + 1):
        month_start = np.floor(starts) + offset
        part = np.maximum(np.minimum(ends, month_start + 1) - np.maximum(starts, month_start), 0)
        rate = _rate_in_month(speed, level, month_start + 1 + np.array(ages))
        gone = gone + (1 - gone) * _compounded(dual.minimum(rate, 1.0), part / quoted_months)
    return gone


def _compounded(rate: Dual, periods: Floats) -> Dual:
    """`1 - (1 - rate) ** periods`, to the last digits, which a small rate would lose in that subtraction.

    A deal with `rounding` needs them, to tell that a round share of a round pool is whole cents.
    """
    plain: Dual = 1 - (1 - rate) ** periods
    is_partial = rate.value < 1
    precise = -np.expm1(periods * np.log1p(-np.where(is_partial, rate.value, 0.0)))
    return Dual(np.where(is_partial, precise, plain.value), plain.slopes)


def _rate_in_month(speed: str, level: Dual, month: Floats) -> Dual:
    """The formulas are in docs/models.md."""
    if speed == "abs":
        return level / dual.maximum(1 - level * (month - 1), dual.maximum(level, 1e-300))
    ramp = np.minimum(month, 30)
    if speed == "psa":
        return level * (0.002 * ramp)
    return level * (0.0002 * ramp - 0.000095 * np.clip(month - 60, 0, 60))
