"""The calendar side of a loan, which both pool models take as given."""

from decimal import Decimal
from itertools import accumulate

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import MONEY
from indenture.files.loan import Loan
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.bma_order import is_spared
from indenture.scenario.holdings import Holding
from indenture.scenario.schedule import payments_left, year_fraction
from indenture.scenario.values import ONE, ZERO

AGED_SPEEDS = ("psa", "sda", "abs")
"""The speeds that depend on a loan's age."""


def months_on_the_clock(assumptions: Assumptions) -> list[Decimal]:
    """Months since `clock.start`: as the run starts, and then on each of its dates."""
    at_start = sum((period.months for period in assumptions.earlier_periods), ZERO)
    return list(accumulate((period.months for period in assumptions.periods), initial=at_start))


def accrual_fractions(assumptions: Assumptions, held: Holding) -> list[Decimal]:
    """The years for which a loan earns interest in each period."""
    loan = held.loan
    day_count = loan.day_count or assumptions.contract.terms.day_count
    fractions = []
    for period in assumptions.periods:
        fraction = period.year_fraction(day_count)
        if held.stops_at_maturity and loan.maturity < min(period.end, period.scheduled_end):
            start = period.scheduled_start if day_count.startswith("30") else period.start
            fraction = year_fraction(start, max(start, loan.maturity), day_count)
        fractions.append(fraction)
    return fractions


def can_default(assumptions: Assumptions, loan: Loan) -> list[bool]:
    """By date. Under `order = bma`, no loan defaults within `recovery_lag` of its maturity."""
    if assumptions.choice("order") != "bma":
        return [True] * len(assumptions.periods)
    return [not is_spared(assumptions, loan, period) for period in assumptions.periods]


def scheduled_balances(assumptions: Assumptions, loan: Loan) -> list[Decimal]:
    """What is scheduled to be left at the start and after each date, on any scale.

    For a level-pay or straight-line loan this is the number of payments left that repay principal.
    """
    run = assumptions.periods
    amortisation = loan.amortisation.casefold()
    if amortisation == "bullet":
        balances = [ONE] * (len(run) + 1)
    elif assumptions.pays_monthly(amortisation):
        days = [run[0].scheduled_start, *(period.scheduled_end for period in run)]
        balances = [Decimal(payments_left(day, loan.maturity)) for day in days]
        if loan.interest_only_until:
            # However long it pays only interest, the last payment repays it.
            repaying = Decimal(max(1, payments_left(loan.interest_only_until, loan.maturity)))
            balances = [min(balance, repaying) for balance in balances]
    else:
        balances = table_balances(assumptions, amortisation)
    for position, period in enumerate(run, 1):
        if period.cutoff >= loan.maturity:
            balances[position] = ZERO
    return balances


def table_balances(assumptions: Assumptions, name: str) -> list[Decimal]:
    """Until its first row, a table stands at the whole par of the loans that follow it."""
    run = assumptions.periods
    table = assumptions.contract.find(n.Name(text=name), n.Table)
    whole = ONE
    if assumptions.contract.unit(table.name) == MONEY:
        described = assumptions.portfolio.loan_list
        followers = (loan for loan in described.loans if loan.amortisation.casefold() == name)
        whole = described.memo.get(("table", name), lambda: sum((loan.par for loan in followers), ZERO))
    whole = max(whole, assumptions.read(table.rows[0].value))
    days = [max(run[0].start, run[0].scheduled_start), *(period.cutoff for period in run)]
    return [assumptions.table(table, day) if day >= table.rows[0].date else whole for day in days]
