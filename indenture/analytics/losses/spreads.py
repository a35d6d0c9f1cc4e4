"""Fair spreads of synthetic tranches."""

import math
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from indenture.analytics.arguments import RATE, Rule, number, quoted, whole
from indenture.analytics.losses.distribution import LossDistribution
from indenture.analytics.losses.tranche import Tranche, tranche_list
from indenture.dsl.diagnostics import error

_TERM = Rule("above 0 and at most 100", lambda years: (years > 0) & (years <= 100))


def fair_spreads(
    loss_by: Callable[[float], LossDistribution],
    tranches: Iterable[Tranche] | Mapping[str, Tranche],
    *,
    years: float,
    rate: float,
    payments_per_year: int = 4,
) -> list[float]:
    """Each tranche's yearly running spread at which its premium is worth its protection.

    Premium is paid in arrears on what losses have left of the tranche. Losses, and the premium accrued on
    them, are paid at mid-period. An odd period comes first.

    Args:
        loss_by: Gives the distribution of the pool's cumulative loss after a number of years.
        tranches: A list of them, or a mapping by name.
        years: The term of the protection.
        rate: To discount at, continuously compounded.
        payments_per_year: How often premium is paid.
    """
    tranches = tranche_list(tranches)
    years = number("years", years, _TERM)
    rate = number("rate", rate, RATE)
    frequency = whole("payments_per_year", payments_per_year, 1, 365)
    periods = max(1, math.ceil(years * frequency - 1e-9))
    ends = years - np.arange(periods - 1, -1, -1) / frequency
    lengths = np.diff(ends, prepend=0)

    lost = np.array([_expected_losses(loss_by, float(end), tranches) for end in ends])
    # Rounding can cause a tiny fall; a larger one is a mistake.
    fall = np.maximum.accumulate(lost, axis=0) - lost
    for period, tranche in np.argwhere(fall > 1e-6):
        raise error(
            f"the expected loss of `{tranches[tranche]}` has fallen by year {quoted(ends[period])}",
            help="`loss_by` must give the loss since the start, not that of one period",
        )
    new_losses = np.diff(lost, axis=0, prepend=0)
    discount_at_end = np.exp(-rate * ends)
    discount_at_middle = np.exp(-rate * (ends - lengths / 2))
    premium = (lengths * discount_at_end) @ (1 - lost) + (lengths / 2 * discount_at_middle) @ new_losses
    protection = discount_at_middle @ new_losses
    return [float(spread) for spread in protection / premium]


def _expected_losses(
    loss_by: Callable[[float], LossDistribution], years: float, tranches: list[Tranche]
) -> list[float]:
    help = "write, for example, `lambda t: Vasicek(1 - 0.99**t, 0.4, 0.3)`"
    if not callable(loss_by):
        raise error(f"`loss_by` must be a function of the time in years, not {quoted(loss_by)}", help=help)
    distribution = loss_by(years)
    if not isinstance(distribution, LossDistribution):
        raise error(f"`loss_by` must return a loss distribution, not {quoted(distribution)}", help=help)
    return [distribution.expected_loss(tranche) for tranche in tranches]
