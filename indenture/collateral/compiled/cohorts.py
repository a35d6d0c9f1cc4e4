"""Merge the loans of a large pool that must behave alike.

A *cohort* is a set of loans with the same speeds, recovery and prices. Each of them has, on any date, its
scheduled balance times the one survival curve. So the cohort is exactly one loan whose schedule is the sum of
theirs, however their coupons and maturities differ. That sum does not depend on the speeds, and is kept for
the next scenario.
"""

from bisect import bisect_left
from collections.abc import Collection, Hashable, Iterator, Sequence
from datetime import date
from functools import cache, cached_property, partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from indenture.collateral import loan_terms
from indenture.collateral.compiled.loan_arrays import LoanArrays, batches, floating_kind
from indenture.collateral.compiled.term_columns import TermMeasure
from indenture.compiler.kernels import Floats, Integers
from indenture.dsl.collateral_settings import SPEEDS
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.credit import is_ccc_rating
from indenture.scenario.float_values import FloatValues
from indenture.scenario.holdings import Holding
from indenture.scenario.precedence import has_balloon
from indenture.scenario.schedule import payments_left

_MOST_CELLS = 2_000_000
"""Cohorts times dates. A pool with more is projected loan by loan, in batches."""
_LAST_AGE_THAT_MATTERS = {"psa": 30, "sda": 120, "abs": 10_000}
"""In months. From this age on, a speed is flat."""


class _Distinctions(NamedTuple):
    """What sets cohorts apart under one scenario."""

    fields: tuple[str, ...]
    oldest: int
    """Loans of this age or more are alike."""
    by_rating: bool
    by_index: bool
    balloons: bool
    bma_lag: int | None
    """The months of `recovery_lag`, under `order = bma`."""


class _Schedules(NamedTuple):
    """Each cohort as one loan. Apart from `par`, arrays are of shape (dates, cohorts)."""

    first_loans: list[Holding]
    par: Dual
    scheduled: Dual
    accrual_years: Dual
    net_coupon: Dual


class CohortArrays(LoanArrays):
    """A column for each cohort. Its first loan gives what they all share."""

    def __init__(self, floats: FloatValues, schedules: _Schedules) -> None:
        super().__init__(floats, schedules.first_loans)
        self._schedules = schedules

    @cached_property
    def par(self) -> Dual:
        return self._schedules.par

    @cached_property
    def scheduled(self) -> Dual:
        return self._schedules.scheduled

    @cached_property
    def accrual_years(self) -> Dual:
        return self._schedules.accrual_years

    def net_coupon(self, without: Collection[str] = ()) -> Dual:
        """Without the drawn indices that the cohorts were made for."""
        return self._schedules.net_coupon


def merged_loans(
    floats: FloatValues, measures: Sequence[str], drawn_indices: Collection[str]
) -> Iterator[LoanArrays]:
    """The deal's own performing loans: as cohorts if they can be merged, and otherwise in batches."""
    assumptions = floats.assumptions
    loans = assumptions.own_loans
    schedules = None
    # What is recovered after advances has a floor loan by loan, so it is not linear in the schedule.
    # The deal's own sums can weigh each loan differently.
    weighs_each = any(isinstance(measure, TermMeasure) for measure in measures)
    if loans.performing and not assumptions.constant("advances") and not weighs_each:
        distinctions = _distinctions(assumptions, measures, drawn_indices)
        build = partial(_merge, floats, distinctions, drawn_indices)
        key = (distinctions, frozenset(drawn_indices), _schedule_inputs(assumptions))
        schedules = build() if floats.parameters else loans.memo.get(key, build)
    if schedules:
        yield CohortArrays(floats, schedules)
    else:
        yield from batches(floats, loans.performing)


def _schedule_inputs(assumptions: Assumptions) -> Hashable:
    """All that the loans' scheduled flows take from a scenario: its dates, curves and tables."""
    samples = [held.loan for held in assumptions.own_loans.samples if not held.loan.defaulted]
    indices = sorted({loan.index.casefold() for loan in samples if loan.index})
    tables = sorted(
        {loan.amortisation.casefold() for loan in samples if assumptions.table_of(loan.amortisation)}
    )
    return (
        assumptions.periods[0].number,
        len(assumptions.periods),
        *(tuple(assumptions.timeline(index)) for index in indices),
        *(tuple(loan_terms.table_balances(assumptions, table)) for table in tables),
    )


def _distinctions(
    assumptions: Assumptions, measures: Sequence[str], drawn_indices: Collection[str]
) -> _Distinctions:
    samples = [held.loan for held in assumptions.own_loans.samples]
    fields = [
        field
        for field in (*SPEEDS, "balloon_default")
        if any(getattr(loan, field) is not None for loan in samples)
    ]
    ages = [age for speed, age in _LAST_AGE_THAT_MATTERS.items() if speed in fields or assumptions.has(speed)]
    if assumptions.choice("recovery_rates") == "tape":
        fields.append("recovery")
    if {"market_value", "ccc_value"}.intersection(measures) and not assumptions.has("market_price"):
        fields.append("price")
    if {"discount_par", "discount_cost"}.intersection(measures):
        fields.append("purchase_price")
    return _Distinctions(
        fields=tuple(fields),
        oldest=max(ages, default=0),
        by_rating=bool(measures),
        by_index=bool(drawn_indices),
        balloons="balloon_default" in fields or assumptions.has("balloon.default"),
        bma_lag=int(assumptions.months("recovery_lag")) if assumptions.choice("order") == "bma" else None,
    )


def _group(floats: FloatValues, distinctions: _Distinctions) -> list[list[Holding]]:
    assumptions = floats.assumptions
    periods = assumptions.periods

    @cache
    def due_date(maturity: date) -> int:
        return bisect_left(periods, maturity, key=attrgetter("cutoff"))

    @cache
    def first_date_without_defaults(maturity: date, lag: int) -> int:
        return bisect_left(
            periods, True, key=lambda period: payments_left(period.scheduled_start, maturity) <= lag
        )

    cohorts: dict[Hashable, list[Holding]] = {}
    for held in assumptions.own_loans.performing:
        loan = held.loan
        key: list[Hashable] = [min(loan.age, distinctions.oldest)]
        for field in distinctions.fields:
            # Equal figures that were written apart can have different gradients.
            key += [getattr(loan, field), id(held.origins.get(field))]
        if distinctions.by_rating:
            key.append(is_ccc_rating(loan.rating))
        if distinctions.by_index:
            key.append(floating_kind(held))
        if distinctions.balloons:
            key.append(due_date(loan.maturity) if has_balloon(assumptions, loan) else None)
        if distinctions.bma_lag is not None:
            key.append(first_date_without_defaults(loan.maturity, distinctions.bma_lag))
        cohorts.setdefault(tuple(key), []).append(held)
    return list(cohorts.values())


def _merge(
    floats: FloatValues, distinctions: _Distinctions, drawn_indices: Collection[str]
) -> _Schedules | None:
    """None if there are too many cohorts to hold at once."""
    cohorts = _group(floats, distinctions)
    if len(cohorts) * len(floats.assumptions.periods) > _MOST_CELLS:
        return None
    cohort_of_loan = np.repeat(np.arange(len(cohorts)), [len(cohort) for cohort in cohorts])
    opening_sums, due_sums, accruing_sums, interest_sums = (_CohortSums() for _ in range(4))
    first = 0
    for loans in batches(floats, [held for cohort in cohorts for held in cohort]):
        numbers = cohort_of_loan[first : first + len(loans.holdings)]
        first += len(loans.holdings)
        opening = loans.par * dual.shifted(dual.running_product(1 - loans.scheduled), 1.0)
        accruing = opening * loans.accrual_years
        opening_sums.add(opening, numbers)
        due_sums.add(opening * loans.scheduled, numbers)
        accruing_sums.add(accruing, numbers)
        interest_sums.add(accruing * loans.net_coupon(drawn_indices), numbers)

    opening = opening_sums.total()
    accruing = accruing_sums.total()
    return _Schedules(
        first_loans=[cohort[0] for cohort in cohorts],
        par=opening[0],
        scheduled=dual.quotient(due_sums.total(), opening, otherwise=1.0),
        accrual_years=dual.quotient(accruing, opening),
        net_coupon=dual.quotient(interest_sums.total(), accruing),
    )


class _CohortSums:
    """Adds up a figure of shape (dates, loans) by cohort, one batch of loans at a time."""

    def __init__(self) -> None:
        self._batch_sums: list[Dual] = []
        self._batch_cohorts: list[Integers] = []

    def add(self, by_loan: Dual, cohort_of_loan: Integers) -> None:
        """The loans must come in the order of their cohorts."""
        cohorts, starts = np.unique(cohort_of_loan, return_index=True)
        self._batch_sums.append(by_loan.linear(lambda table: np.add.reduceat(table, starts, axis=1)))
        self._batch_cohorts.append(cohorts)

    def total(self) -> Dual:
        """A cohort can run on from one batch into the next."""
        _, starts = np.unique(np.concatenate(self._batch_cohorts), return_index=True)

        def added(tables: list[Floats]) -> Floats:
            return np.add.reduceat(np.concatenate(tables, axis=1), starts, axis=1)

        batch_sums = self._batch_sums
        names = dict.fromkeys(name for sums in batch_sums for name in sums.slopes)
        slopes = {
            name: added([sums.slopes.get(name, np.zeros(sums.value.shape)) for sums in batch_sums])
            for name in names
        }
        return Dual(added([sums.value for sums in batch_sums]), slopes)
