"""Loans in default, from the date that reports each default to the date of its recovery."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

from indenture.collateral.reference.loans import ByDate, PerformingLoan
from indenture.scenario import precedence
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.stated_defaults import LoanDefault, stated_by_date, stated_by_loan
from indenture.scenario.values import ONE, ZERO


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
        self._defaults: list[tuple[int, LoanDefault]] = []
        """If they are kept by loan: each with the number of dates that had gone before its first price."""
        self._dates_gone = 0

        rows = (row for row, loan in enumerate(assumptions.loans) if loan.defaulted)
        for held, row in zip(assumptions.defaulted_holdings, rows, strict=False):
            own_recovery = precedence.own_recovery(assumptions, held)
            recovery = own_recovery.value if own_recovery else assumptions.timeline("recovery")[0]
            own_price = precedence.own_price(assumptions, held) if valued else None
            awaited = self.awaited[assumptions.first_recovery]
            awaited.recoveries += held.loan.par * recovery
            awaited.par += held.loan.par
            price = own_price.value if own_price else recovery
            awaited.value += held.loan.par * price
            if by_loan:
                prices = (price,) * (assumptions.first_recovery + 1)
                self._defaults.append((0, LoanDefault(row, held.loan.par, prices)))
        if by_loan:
            self._defaults += [(0, default) for default in stated_by_loan(assumptions)]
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
            prices = self.later_prices(loan.recovery[position], loan.scheduled, position)
            self._defaults.append((position + 1, LoanDefault(loan.row, par, prices)))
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

    def later_prices(self, recovery: Decimal, scheduled: ByDate, position: int) -> tuple[Decimal, ...]:
        """What a unit that defaults on a date has still to recover, after each date on which it is held.

        `scheduled` is the loan's, and is read only under `advances`.
        """
        liquidation = self.arrivals[position]
        if not self.advances:
            return (recovery,) * (liquidation - position)
        balances = [ONE]
        for date in range(position, liquidation):
            balances.append(balances[-1] * (1 - scheduled[date]))
        loss = min(balances[-1], 1 - recovery)
        return tuple(balance - loss for balance in balances[1:])

    def expect(self, recoveries: Decimal, position: int) -> None:
        """Recoveries will arrive on the date at this position."""
        self.awaited[position].recoveries += recoveries
        self.awaited[position].value += recoveries

    def collect(self, position: int) -> Awaited:
        """Take what arrives on a date."""
        self._dates_gone = position + 1
        self._defaults = [
            (since, default)
            for since, default in self._defaults
            if since + len(default.prices) > self._dates_gone
        ]
        return self.awaited.pop(position, Awaited())

    def defaults(self) -> list[LoanDefault]:
        """The defaults that await recovery, if they are kept by loan."""
        return [default.after(self._dates_gone - since) for since, default in self._defaults]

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
