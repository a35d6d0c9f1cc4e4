"""Loans in default, from the date that reports each default to the date of its recovery."""

from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal

from indenture.collateral.reference.loans import PerformingLoan
from indenture.scenario import precedence
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.stated_defaults import stated_by_date
from indenture.scenario.values import ZERO


@dataclass
class Awaited:
    """What earlier defaults bring on one later date."""

    recoveries: Decimal = ZERO
    interest: Decimal = ZERO
    """Advanced by the servicer."""
    par: Decimal = ZERO
    """The defaulted par that leaves the pool."""
    value: Decimal = ZERO
    """The value that leaves the pool, where the scenario has no `defaulted_price`."""
    par_by_row: defaultdict[int, Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    """Whose `par` it is, if that is being kept."""


class DefaultedLoans:
    def __init__(self, assumptions: Assumptions, *, valued: bool, by_loan: bool = False) -> None:
        """Whether the run reads what defaulted loans are worth (`valued`), and whose they are (`by_loan`)."""
        self.by_loan = by_loan
        self.assumptions = assumptions
        self.arrivals = assumptions.arrivals("recovery_lag")
        self.advances = bool(assumptions.constant("advances"))
        self.prices = None
        if valued and assumptions.has("defaulted_price"):
            self.prices = assumptions.timeline("defaulted_price")
        self.awaited: defaultdict[int, Awaited] = defaultdict(Awaited)
        """By the position of the date. One past the last date never comes."""

        for held in assumptions.defaulted_holdings:
            own_recovery = precedence.own_recovery(assumptions, held)
            recovery = own_recovery.value if own_recovery else assumptions.timeline("recovery")[0]
            own_price = precedence.own_price(assumptions, held) if valued else None
            awaited = self.awaited[assumptions.first_recovery]
            awaited.recoveries += held.loan.par * recovery
            awaited.par += held.loan.par
            awaited.value += held.loan.par * (own_price.value if own_price else recovery)
        if by_loan and assumptions.defaulted_holdings:
            for row, loan in enumerate(assumptions.loans):
                if loan.defaulted:
                    self.awaited[assumptions.first_recovery].par_by_row[row] = loan.par
        for position, stated in enumerate(stated_by_date(assumptions)):
            awaited = self.awaited[position]
            awaited.recoveries += stated.recoveries
            awaited.interest += stated.interest
            awaited.par += stated.par
            awaited.value += stated.value

    def add(self, loan: PerformingLoan, par: Decimal, position: int) -> None:
        """Some of a loan's par defaults on the date at this position."""
        liquidation = self.arrivals[position]
        self.awaited[liquidation].par += par
        if self.by_loan:
            self.awaited[liquidation].par_by_row[loan.row] += par
        if not self.advances:
            self.expect(par * loan.recovery[position], liquidation)
            return
        # The servicer keeps up the loan's payments until it is liquidated, and the loss is on the whole par.
        balance = par
        for date in range(position, min(liquidation + 1, len(self.arrivals))):
            self.awaited[date].interest += balance * loan.interest[date]
            if date < liquidation:
                self.expect(balance * loan.scheduled[date], date)
                balance *= 1 - loan.scheduled[date]
        loss = par * (1 - loan.recovery[position])
        self.expect(max(ZERO, balance - loss), liquidation)

    def expect(self, recoveries: Decimal, position: int) -> None:
        """Recoveries will arrive on the date at this position."""
        self.awaited[position].recoveries += recoveries
        self.awaited[position].value += recoveries

    def collect(self, position: int) -> Awaited:
        """Take what arrives on a date."""
        return self.awaited.pop(position, Awaited())

    def par_by_row(self) -> dict[int, Decimal]:
        """The par that awaits recovery, by its loan's place in `Pool.positions`."""
        totals: defaultdict[int, Decimal] = defaultdict(Decimal)
        for awaited in self.awaited.values():
            for row, par in awaited.par_by_row.items():
                totals[row] += par
        return totals

    def holdings(self, position: int) -> dict[str, Decimal]:
        """The pool's figures for what is still awaited, at this date's price."""
        awaited = self.awaited.values()
        par = sum((item.par for item in awaited), ZERO)
        own_value = sum((item.value for item in awaited), ZERO)
        return {
            "pending_recoveries": sum((item.recoveries for item in awaited), ZERO),
            "defaulted_par": par,
            "defaulted_value": par * self.prices[position] if self.prices else own_value,
        }
