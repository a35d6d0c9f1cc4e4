"""Find the loans that can never default under `order = bma`, since they are too near maturity throughout."""

from collections.abc import Iterable

from indenture.files.loan import Loan
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.schedule import Period, payments_left
from indenture.scenario.values import ONE


def is_spared(assumptions: Assumptions, loan: Loan, period: Period) -> bool:
    """Whether a loan is within `recovery_lag` of its maturity from this period on."""
    return payments_left(period.scheduled_start, loan.maturity) <= assumptions.months("recovery_lag")


def spares_all(assumptions: Assumptions, loans: Iterable[Loan]) -> bool:
    """Whether none of these loans, held at the start, can default on any date."""
    return all(is_spared(assumptions, loan, assumptions.periods[0]) for loan in loans)


def spares_purchases(assumptions: Assumptions) -> bool:
    """Whether nothing that `reinvest` buys can default. A purchase performs from the period after."""
    return all(
        is_spared(assumptions, assumptions.purchase(bought_on, ONE).loan, first_period)
        for bought_on, first_period in enumerate(assumptions.periods[1:])
    )
