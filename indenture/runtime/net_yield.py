"""The yield of cash that goes both ways, as for a note whose holders pay for later issues of it."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_WIDEST_RATE = 50.0
"""Continuously compounded. No yield is sought beyond this, either way."""
_TOLERANCE = 1e-12
_MOST_STEPS = 200


def continuous_yield(cash: Floats, years: Floats) -> Floats:
    """The rate r at which `sum(cash * exp(-r * years))` is zero, for each series. Dates come last.

    This is Newton's method on log(value of receipts / value of outlays), from zero. The sign at each step
    narrows a bracket, which is halved whenever a step would leave it. So where several rates would do, the
    one that is found is above zero just if more is received than is laid out.

    The result is -inf if the outlays are worth more at every rate, and NaN if the receipts are.
    """
    receipts = np.maximum(cash, 0.0)
    outlays = np.maximum(-cash, 0.0)
    rate = np.zeros(cash.shape[:-1])
    low = rate - _WIDEST_RATE
    high = rate + _WIDEST_RATE
    has_outlay = outlays.any(-1)
    solvable = has_outlay & receipts.any(-1)
    for _ in range(_MOST_STEPS):
        exponents = np.where(cash != 0, -rate[..., None] * years, -np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Taking out the largest exponent keeps the sums from overflowing.
            discount = np.exp(exponents - exponents.max(-1, keepdims=True))
            received, received_after = _value_and_time(receipts * discount, years)
            laid_out, laid_out_after = _value_and_time(outlays * discount, years)
            gain = np.log(received / laid_out)
            proposed = rate + gain / (received_after - laid_out_after)
        low = np.where(gain > 0, rate, low)
        high = np.where(gain < 0, rate, high)
        proposed = np.where((low <= proposed) & (proposed <= high), proposed, (low + high) / 2)
        step = np.where(solvable & (gain != 0), proposed - rate, 0.0)
        rate = rate + step
        if (np.abs(step) <= _TOLERANCE).all():
            break
    edge = _WIDEST_RATE - 1e-6
    rate = np.where(solvable & (rate > -edge), rate, -np.inf)
    return np.where(has_outlay & (rate < edge), rate, np.nan)


def _value_and_time(present: Floats, years: Floats) -> tuple[Floats, Floats]:
    """The total of some present values, and the mean of their years."""
    value = present.sum(-1)
    return value, (present * years).sum(-1) / value
