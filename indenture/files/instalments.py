"""Tell from a loan's instalment whether it is a bullet, which pays only interest, or level-pay."""

from decimal import Decimal
from typing import NamedTuple

_SAME_AMOUNT = 0.005
_MONTHS_BETWEEN_PAYMENTS = (1, 3, 6, 12)
# Bounds on the principal in an instalment, as a share of the principal in the level payment.
_MOST_FOR_BULLET = 0.05
_HALFWAY = 0.5
_LEAST_FOR_LEVEL_PAY = 0.8
_MOST_FOR_LEVEL_PAY = 1.25


class Verdict(NamedTuple):
    amortisation: str
    """`bullet` or `level_pay`, whichever is nearer."""
    fits: bool
    """False for a loan that is neither, such as one with a balloon."""


def judge_instalment(instalment: Decimal, par: Decimal, coupon: Decimal, months: int) -> Verdict:
    """Compare an instalment with the interest alone, and with the level monthly payment.

    At a monthly rate r, the level payment over n months is par * r / (1 - (1 + r) ** -n). A tape's dates
    can put n out by one, so n and n + 1 are both tried.

    Args:
        instalment: What the tape says that the borrower pays.
        par: What is owed.
        coupon: The yearly rate, as a fraction.
        months: The whole months left to maturity.
    """
    payment = float(instalment / par)
    rate = max(0.0, float(coupon) / 12)
    level_payments = [_level_payment(rate, count) for count in (max(1, months), months + 1)]
    level = min(level_payments, key=lambda amount: abs(amount - payment))
    if abs(payment - level) <= _SAME_AMOUNT * level:
        return Verdict("level_pay", True)
    if any(abs(payment - rate * gap) <= _SAME_AMOUNT * payment for gap in _MONTHS_BETWEEN_PAYMENTS):
        return Verdict("bullet", True)
    share = (payment - rate) / max(level - rate, 1e-12)
    if share < _HALFWAY:
        return Verdict("bullet", abs(share) <= _MOST_FOR_BULLET)
    return Verdict("level_pay", _LEAST_FOR_LEVEL_PAY <= share <= _MOST_FOR_LEVEL_PAY)


def _level_payment(rate: float, count: int) -> float:
    """For each unit of par."""
    if rate < 1e-12:
        return 1 / count
    return rate / (1 - (1 + rate) ** -count)
