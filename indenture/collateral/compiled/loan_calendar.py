"""The calendar side of many loans, as arrays of shape (dates, loans). `loan_terms.py` has it for one."""

from collections.abc import Sequence
from datetime import date, timedelta
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from indenture.collateral import loan_terms
from indenture.compiler.kernels import Floats, Integers
from indenture.files.loan import Loan
from indenture.scenario import schedule
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.holdings import Holding


class LoanCalendar:
    """One run's dates, laid out once for any number of loans."""

    def __init__(self, assumptions: Assumptions) -> None:
        self.assumptions = assumptions
        self._periods = assumptions.periods
        self._cutoffs = _ordinals([period.cutoff for period in self._periods])
        self._whole_periods: dict[str, Floats] = {}
        self._tables: dict[str, Floats] = {}

    @cached_property
    def _edges(self) -> tuple[Integers, Integers]:
        """The month and day of the start and of each date, as columns. A month's last day counts as 31."""
        days = [self._periods[0].scheduled_start, *(period.scheduled_end for period in self._periods)]
        days_of_month = [31 if (day + timedelta(days=1)).day == 1 else day.day for day in days]
        return _months(days)[:, None], np.array(days_of_month)[:, None]

    def _payments_left(self, loans: Sequence[Loan]) -> Floats:
        """Monthly payments, counted back from maturity: at the start, and after each date."""
        months, days = self._edges
        maturities = [loan.maturity for loan in loans]
        later_in_month = np.array([maturity.day for maturity in maturities]) > days
        payments: Floats = np.maximum(_months(maturities) - months + later_in_month, 0.0)
        return payments

    def matured(self, loans: Sequence[Loan]) -> NDArray[np.bool_]:
        """Whether a loan has fallen due by each date."""
        return self._cutoffs[:, None] >= _ordinals([loan.maturity for loan in loans])

    def can_default(self, loans: Sequence[Loan]) -> NDArray[np.bool_]:
        """Under `order = bma`, no loan defaults within `recovery_lag` of its maturity."""
        return self._payments_left(loans)[:-1] > int(self.assumptions.months("recovery_lag"))

    def scheduled_balances(self, loans: Sequence[Loan]) -> Floats:
        """As `loan_terms.scheduled_balances`, with a row for the start and one for each date."""
        repaying = [
            max(1, schedule.payments_left(loan.interest_only_until, loan.maturity))
            if loan.interest_only_until
            else np.inf
            for loan in loans
        ]
        balances: Floats = np.minimum(self._payments_left(loans), repaying)
        amortisations = [loan.amortisation.casefold() for loan in loans]
        for name in set(amortisations):
            if not self.assumptions.pays_monthly(name):
                columns = [amortisation == name for amortisation in amortisations]
                balances[:, columns] = 1.0 if name == "bullet" else self._table(name)
        balances[1:][self.matured(loans)] = 0.0
        return balances

    def _table(self, name: str) -> Floats:
        if name not in self._tables:
            self._tables[name] = np.array(loan_terms.table_balances(self.assumptions, name), dtype=float)
        return self._tables[name][:, None]

    def accrual_years(self, holdings: Sequence[Holding]) -> Floats:
        """The years for which each loan earns interest in each period."""
        deal_day_count = self.assumptions.contract.terms.day_count
        day_counts = [held.loan.day_count or deal_day_count for held in holdings]
        for day_count in set(day_counts).difference(self._whole_periods):
            fractions = [period.year_fraction(day_count) for period in self._periods]
            self._whole_periods[day_count] = np.array(fractions, dtype=float)
        years = np.stack([self._whole_periods[day_count] for day_count in day_counts], axis=1)
        for column, held in enumerate(holdings):
            if held.stops_at_maturity:
                self._stop_at_maturity(years[:, column], held.loan.maturity, day_counts[column])
        return years

    @cached_property
    def _earliest_ends(self) -> Integers:
        return _ordinals([min(period.end, period.scheduled_end) for period in self._periods])

    def _stop_at_maturity(self, years: Floats, maturity: date, day_count: str) -> None:
        first_short = int(np.searchsorted(self._earliest_ends, maturity.toordinal(), side="right"))
        years[first_short:] = 0.0
        for position in range(first_short, len(years)):
            period = self._periods[position]
            start = period.scheduled_start if day_count.startswith("30") else period.start
            if start >= maturity:
                break
            years[position] = float(schedule.year_fraction(start, maturity, day_count))


def _ordinals(days: Sequence[date]) -> Integers:
    return np.array([day.toordinal() for day in days], dtype=np.int64)


def _months(days: Sequence[date]) -> Integers:
    return np.array([12 * day.year + day.month for day in days], dtype=np.int64)
