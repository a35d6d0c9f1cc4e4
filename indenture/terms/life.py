"""A loan's average life: the years to each scheduled repayment, weighted by its amount."""

from datetime import date
from decimal import Decimal
from itertools import pairwise

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import MONEY
from indenture.files.loan import Loan
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.schedule import add_months, payments_left
from indenture.scenario.values import ONE, ZERO

Repayments = list[tuple[date, Decimal]]
"""Each with its amount, on any scale."""


def average_life(assumptions: Assumptions, loan: Loan, day: date, coupon: Decimal) -> Decimal:
    """From `day`, in years of 365 days. Only a level-pay loan needs its `coupon`."""
    amortisation = loan.amortisation.casefold()
    if loan.maturity <= day:
        return ZERO
    if amortisation == "bullet":
        repayments = []
    elif table := assumptions.table_of(amortisation):
        repayments = _by_table(assumptions, table, loan, day)
    else:
        repayments = _monthly(loan, day, 1 + coupon / 12)
    total = sum((amount for _, amount in repayments), ZERO)
    if not total:
        return Decimal((loan.maturity - day).days) / 365
    return sum(((due - day).days * amount for due, amount in repayments), ZERO) / total / 365


def _monthly(loan: Loan, day: date, growth: Decimal) -> Repayments:
    """Each instalment repays `growth` times as much principal as the one before."""
    repayments = []
    amount = ONE
    # However long a loan pays only interest, the last payment repays it.
    count = max(1, payments_left(max(day, loan.interest_only_until or day), loan.maturity))
    for months_early in range(count):
        repayments.append((add_months(loan.maturity, -months_early), amount))
        amount /= growth
    return repayments


def _by_table(assumptions: Assumptions, table: n.Table, loan: Loan, day: date) -> Repayments:
    if day >= table.rows[0].date:
        balance = assumptions.table(table, day)
    else:
        whole = ONE
        if assumptions.contract.unit(table.name) == MONEY:
            loans = assumptions.portfolio.loans
            whole = sum((other.par for other in loans if other.amortisation.casefold() == table.key), ZERO)
        balance = max(whole, assumptions.read(table.rows[0].value))
    later = [(row.date, assumptions.read(row.value)) for row in table.rows if day < row.date < loan.maturity]
    balances = [(day, balance), *later, (loan.maturity, ZERO)]
    return [(due, before - after) for (_, before), (due, after) in pairwise(balances)]
