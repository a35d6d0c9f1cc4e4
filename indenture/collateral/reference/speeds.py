"""Turn a quoted default or prepayment speed into the share of par that goes in each period."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import pairwise
from math import ceil

from indenture.collateral.loan_terms import AGED_SPEEDS, months_on_the_clock
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.precedence import OwnSpeed
from indenture.scenario.values import ONE

_RAMP_MONTHS = 30
_PSA_STEP = Decimal("0.002")
_SDA_STEP = Decimal("0.0002")
_SDA_DECLINE = Decimal("0.000095")
_SDA_PEAK_ENDS = 60
_SDA_DECLINE_ENDS = 120


def period_rates(
    assumptions: Assumptions, speeds: Sequence[str], age: int, own: OwnSpeed | None = None
) -> list[Decimal]:
    """By date, for a loan of this age at `clock.start`: at its own speed, or the scenario's of `speeds`."""
    if own:
        speed = own.key
        levels = [own.level.value] * len(assumptions.periods)
    else:
        speed = assumptions.speed(speeds) or speeds[0]
        levels = assumptions.timeline(speed)
    if speed in AGED_SPEEDS:
        assumptions.usage.read_field("age")
    spans = pairwise(months_on_the_clock(assumptions))
    rates = []
    for level, (start, end) in zip(levels, spans, strict=True):
        survival = ONE
        for month, part in _loan_months(age + start, age + end):
            rate, quoted_months = _quoted_rate(speed, level, month)
            survival *= (1 - min(rate, ONE)) ** (part / quoted_months)
        rates.append(1 - survival)
    return rates


def _loan_months(start: Decimal, end: Decimal) -> Iterator[tuple[int, Decimal]]:
    """The months of a loan's life between two ages, counted from 1, and how much of each."""
    for month in range(int(start) + 1, ceil(end) + 1):
        if part := min(end, Decimal(month)) - max(start, Decimal(month - 1)):
            yield month, part


def _quoted_rate(speed: str, level: Decimal, month: int) -> tuple[Decimal, int]:
    """The rate in a loan's `month`, and how many months that rate is for."""
    ramp = min(month, _RAMP_MONTHS)
    if speed == "psa":
        return level * _PSA_STEP * ramp, 12
    if speed == "sda":
        months_of_decline = max(0, min(month, _SDA_DECLINE_ENDS) - _SDA_PEAK_ENDS)
        return level * (_SDA_STEP * ramp - _SDA_DECLINE * months_of_decline), 12
    if speed == "abs":
        left = 1 - level * (month - 1)
        return (level / left if left > level else ONE), 1
    return level, 12 if speed in ("cdr", "cpr") else 1
