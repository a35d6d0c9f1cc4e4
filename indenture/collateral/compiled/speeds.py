"""Default and prepayment speeds as arrays: the share of par that goes in each period."""

from collections.abc import Sequence

import numpy as np

from indenture.collateral.loan_terms import AGED_SPEEDS, months_on_the_clock
from indenture.compiler.kernels import Floats
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.float_values import FloatValues


def period_rates(floats: FloatValues, speeds: Sequence[str], ages: Sequence[int]) -> Dual:
    """Of shape (dates, ages), under whichever of `speeds` is given. Ages are as at `clock.start`."""
    assumptions = floats.assumptions
    speed = assumptions.speed(speeds) or speeds[0]
    level = floats.timeline(speed)[:, None]
    months = np.array([float(period.months) for period in assumptions.periods])[:, None]
    if speed not in AGED_SPEEDS:
        quoted_months = 12 if speed in ("cdr", "cpr") else 1
        rates: Dual = 1 - (1 - level) ** (months / quoted_months)
        return rates * np.ones(len(ages))

    assumptions.usage.read_field("age")
    edges = np.array(months_on_the_clock(assumptions), dtype=float)
    starts = edges[:-1, None]
    ends = edges[1:, None]
    quoted_months = 1 if speed == "abs" else 12
    survival = Dual(1.0)
    # A period touches several months of a loan's life, each with a rate of its own.
    for offset in range(int(np.ceil(months.max())) + 1):
        month_start = np.floor(starts) + offset
        part = np.maximum(np.minimum(ends, month_start + 1) - np.maximum(starts, month_start), 0)
        rate = _rate_in_month(speed, level, month_start + 1 + np.array(ages))
        survival = survival * (1 - dual.minimum(rate, 1.0)) ** (part / quoted_months)
    return 1 - survival


def _rate_in_month(speed: str, level: Dual, month: Floats) -> Dual:
    """The formulas are in docs/models.md."""
    if speed == "abs":
        return level / dual.maximum(1 - level * (month - 1), dual.maximum(level, 1e-300))
    ramp = np.minimum(month, 30)
    if speed == "psa":
        return level * (0.002 * ramp)
    return level * (0.0002 * ramp - 0.000095 * np.clip(month - 60, 0, 60))
