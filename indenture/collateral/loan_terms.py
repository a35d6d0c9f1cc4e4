"""The calendar side of a loan, which both pool models take as given."""

from collections.abc import Sequence
from decimal import Decimal
from math import ceil

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import MONEY, RATING_FACTORS
from indenture.files.loan import Loan
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.schedule import Period, payments_left, year_fraction
from indenture.scenario.values import ONE, ZERO

DISCOUNT_THRESHOLD = Decimal("0.8")


def is_ccc(loan: Loan) -> bool:
    return RATING_FACTORS.get(loan.rating or "", 0) >= RATING_FACTORS["Caa1"]


def defaulted_recovery(assumptions: Assumptions, loan: Loan) -> Decimal:
    """The recovery on a loan that is in default as the run starts. It is the same on every path."""
    own = loan.recovery if assumptions.choice("recovery_rates") == "tape" else None
    return Decimal(assumptions.dated("recovery")[0].value) if own is None else own


def loan_months(run: Sequence[Period], t: int, age: int) -> list[tuple[int, Decimal]]:
    """The months of a loan's life that a period touches, counted from 1, and how much of each."""
    start = sum((period.months for period in run[:t]), Decimal(age))
    end = start + run[t].months
    months = range(int(start) + 1, ceil(end) + 1)
    return [
        (month, part)
        for month in months
        if (part := min(end, Decimal(month)) - max(start, Decimal(month - 1)))
    ]


def accrual_fractions(assumptions: Assumptions, loan: Loan, stops_at_maturity: bool) -> list[Decimal]:
    day_count = loan.day_count or assumptions.contract.terms.day_count
    fractions = []
    for period in assumptions.periods:
        fraction = period.year_fraction(day_count)
        if stops_at_maturity and loan.maturity < min(period.end, period.scheduled_end):
            start = period.scheduled_start if day_count.startswith("30") else period.start
            fraction = year_fraction(start, max(start, loan.maturity), day_count)
        fractions.append(fraction)
    return fractions


def scheduled_balances(assumptions: Assumptions, loan: Loan) -> list[Decimal]:
    """What is scheduled to be left at the start and after each date, on any scale.

    For a level-pay loan this is the number of payments left.
    """
    run, kind = assumptions.periods, loan.amortisation.casefold()
    if kind == "bullet":
        balances = [ONE] * (len(run) + 1)
    elif kind == "level_pay":
        days = [run[0].scheduled_start, *(period.scheduled_end for period in run)]
        balances = [Decimal(payments_left(day, loan.maturity)) for day in days]
    else:
        table = assumptions.contract.find(n.Name(text=kind), n.Table)
        peers = (other.par for other in assumptions.portfolio.loans if other.amortisation.casefold() == kind)
        whole = sum(peers, ZERO) if assumptions.contract.unit(table.name) == MONEY else ONE
        days = [max(run[0].start, run[0].scheduled_start), *(period.cutoff for period in run)]
        found = [assumptions.table(table, day) if day >= table.rows[0].date else None for day in days]
        whole = max(whole, assumptions.read(table.rows[0].value))
        balances = [whole if balance is None else balance for balance in found]
    live = (period.cutoff < loan.maturity for period in run)
    return [
        balances[0],
        *(balance if alive else ZERO for balance, alive in zip(balances[1:], live, strict=True)),
    ]
