"""Project many loans at once, as arrays of shape (dates, loans)."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from indenture.collateral.compiled.loan_calendar import LoanCalendar
from indenture.collateral.compiled.loan_fields import as_array, own_or_scenario, plain_field
from indenture.collateral.compiled.measures import measure_weight
from indenture.collateral.compiled.speeds import loan_rates
from indenture.collateral.compiled.term_columns import TermMeasure
from indenture.dsl import nodes as n
from indenture.files.progress import with_progress
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario import precedence
from indenture.scenario.assumptions import DEFAULT_SPEEDS, PREPAYMENT_SPEEDS
from indenture.scenario.float_values import FloatValues
from indenture.scenario.holdings import Holding

_BATCH_CELLS = 250_000
"""Loans times dates in one batch, which bounds the memory that a large tape takes."""

BALLOON_FIGURES: dict[Hashable, str] = {"balloon_defaults": "defaults", "balloon_recoverable": "recoverable"}
"""What loans that survive to maturity add to two of the pool's figures, where defaults differ by path."""


class Floating(NamedTuple):
    """An index with a floor. It names a column of par times year fraction, which a drawn index multiplies."""

    index_key: str
    floor: n.Expr | Decimal | None

    def floored(self, floats: FloatValues, level: Dual) -> Dual:
        if self.floor is None:
            return level
        floor = floats.value(self.floor) if isinstance(self.floor, n.Expr) else float(self.floor)
        return dual.maximum(level, floor)


class Advance(NamedTuple):
    """What a servicer pays some dates after a default. Arrays are by date of default, and by loan."""

    interest: Dual
    recoveries: Dual


class LoanArrays:
    def __init__(
        self, floats: FloatValues, holdings: Sequence[Holding], calendar: LoanCalendar | None = None
    ) -> None:
        self.calendar = calendar or LoanCalendar(floats.assumptions)
        self.floats = floats
        self.assumptions = floats.assumptions
        self.holdings = holdings
        self.loans = [held.loan for held in holdings]

    def field(self, name: str) -> Dual:
        return plain_field(self.floats, self.holdings, name)

    @cached_property
    def par(self) -> Dual:
        par = self.field("par")
        assumptions = self.assumptions
        if not (self.floats.parameters and assumptions.has("pool.par") and assumptions.par_scale):
            return par
        if not assumptions.unscaled_par:
            return par
        # The deal's loans were scaled to the stated par, so only their shares of it are their own.
        performing = [held for held in assumptions.unscaled_holdings if not held.loan.defaulted]
        unscaled_total = plain_field(self.floats, performing, "par").sum()
        unscaled = Dual(par.value / float(assumptions.par_scale), par.slopes)
        scaled_total = self.floats.constant("pool.par") - float(assumptions.purchased_par)
        as_they_are = [held.loan.defaulted or held.purchased for held in self.holdings]
        return dual.where(as_they_are, par, unscaled / unscaled_total * scaled_total)

    @cached_property
    def accrual_years(self) -> Dual:
        return Dual(self.calendar.accrual_years(self.holdings))

    @cached_property
    def floating(self) -> dict[Floating, Any]:
        """Which loans are on each index and floor."""
        kinds = list(map(floating_kind, self.holdings))
        return {kind: np.array([other == kind for other in kinds]) for kind in dict.fromkeys(kinds) if kind}

    def coupon(self, without: Collection[str] = ()) -> Dual:
        """Gross of servicing, and without the indices named."""
        coupon = self.field("margin") * np.ones((len(self.assumptions.periods), 1))
        for kind, is_on_it in self.floating.items():
            if kind.index_key not in without:
                coupon += kind.floored(self.floats, self.floats.timeline(kind.index_key)[:, None]) * is_on_it
        return coupon

    def net_coupon(self, without: Collection[str] = ()) -> Dual:
        return self.coupon(without) - self.field("servicing")

    @cached_property
    def scheduled(self) -> Dual:
        """The share of par that falls due on each date."""
        balances = self.calendar.scheduled_balances(self.loans)
        before = Dual(balances[:-1])
        after = Dual(balances[1:])
        level_pay = np.array([loan.amortisation.casefold() == "level_pay" for loan in self.loans])
        if level_pay.any():
            monthly_rate = self.coupon() / 12
            before = _annuity(before, monthly_rate, level_pay)
            after = _annuity(after, monthly_rate, level_pay)
        return 1 - dual.quotient(after, before)

    @cached_property
    def recovery(self) -> Dual:
        return own_or_scenario(self.floats, self.holdings, precedence.own_recovery, "recovery")

    def weight(self, measure: str) -> Dual:
        if isinstance(measure, TermMeasure):
            return measure.weigh(self.holdings)
        return measure_weight(self.floats, self.holdings, measure)

    def constant_hazard(self) -> Dual:
        """The share of opening par that defaults in each period, under `defaults = constant`."""
        hazard = loan_rates(self.floats, DEFAULT_SPEEDS, self.holdings)
        if self.assumptions.choice("order") != "bma":
            return hazard
        return hazard * self.calendar.can_default(self.loans)

    @cached_property
    def balloon_hazard(self) -> Dual | None:
        """The share of par that defaults at maturity, beyond the period's hazard. None if no loan has one."""
        shares = [precedence.balloon_default(self.assumptions, held) for held in self.holdings]
        if not any(shares):
            return None
        return as_array(self.floats, shares, blank=0.0) * self.calendar.matured(self.loans)

    def with_balloons(self, hazard: Dual) -> Dual:
        return hazard if self.balloon_hazard is None else hazard + (1 - hazard) * self.balloon_hazard

    def surviving_flows(
        self, measures: Sequence[str], drawn_indices: Collection[str]
    ) -> dict[Hashable, Dual]:
        """The `flows` of loans that reach their maturity, with `BALLOON_FIGURES` if some then default."""
        flows = self.flows(self.with_balloons(Dual(0.0)), measures, drawn_indices)
        if self.balloon_hazard is not None:
            flows["balloon_defaults"] = flows["opening"] * self.balloon_hazard
            flows["balloon_recoverable"] = flows["balloon_defaults"] * self.recovery
        return flows

    def flows(
        self, hazard: Dual, measures: Sequence[str], drawn_indices: Collection[str] = ()
    ) -> dict[Hashable, Dual]:
        """Each loan's flows and holdings. `opening` is its par before the date's defaults.

        An index in `drawn_indices` is left out of `interest`, and has a `Floating` column instead.
        """
        left = (1 - hazard) * (1 - self.scheduled)
        can_prepay = 1 - self.scheduled if self.assumptions.choice("order") == "bma" else left
        prepaid = dual.minimum(can_prepay * loan_rates(self.floats, PREPAYMENT_SPEEDS, self.holdings), left)
        kept = left - prepaid
        bought_on = np.array([held.bought_on for held in self.holdings])
        if (bought_on >= 0).any():
            # A purchase stays whole until the date after it is bought. The caller ignores those dates.
            kept = dual.where(np.arange(len(kept.value))[:, None] <= bought_on, 1.0, kept)
        survival = dual.running_product(kept)

        opening = self.par * dual.shifted(survival, 1.0)
        closing = self.par * survival
        survivors = opening * (1 - hazard)
        accruing = survivors * self.accrual_years
        flows: dict[Hashable, Dual] = {
            "opening": opening,
            "interest": accruing * self.net_coupon(drawn_indices),
            "scheduled_principal": survivors * self.scheduled,
            "prepayments": opening * prepaid,
            "par": closing,
        }
        for measure in measures:
            of_survivors = isinstance(measure, TermMeasure) and measure.of_survivors
            flows[measure] = (survivors if of_survivors else closing) * self.weight(measure)
        for kind, is_on_it in self.floating.items():
            if kind.index_key in drawn_indices:
                flows[kind] = accruing * is_on_it
        return flows

    def advances(self, defaults: Dual) -> Iterator[Advance]:
        """What is paid on the date of each default, then one date later, and so on to its liquidation."""
        dates = np.arange(len(self.assumptions.periods))
        wait = (np.array(self.assumptions.arrivals("recovery_lag")) - dates)[:, None]
        interest_rate = self.net_coupon() * self.accrual_years
        loss = defaults * (1 - self.recovery)
        balance = defaults
        for delay in range(int(wait.max()) + 1):
            then = np.minimum(dates + delay, dates[-1])
            scheduled = balance * self.scheduled[then] * (delay < wait)
            liquidated = dual.maximum(balance - loss, 0.0) * (delay == wait)
            yield Advance(balance * interest_rate[then] * (delay <= wait), scheduled + liquidated)
            balance = balance - scheduled


def batches(floats: FloatValues, holdings: Sequence[Holding]) -> Iterator[LoanArrays]:
    """The loans in order, a few at a time."""
    calendar = LoanCalendar(floats.assumptions)
    size = max(1, _BATCH_CELLS // len(floats.assumptions.periods))
    starts = range(0, len(holdings), size)
    for start in with_progress(starts, len(starts), "projecting loans"):
        yield LoanArrays(floats, holdings[start : start + size], calendar)


def floating_kind(held: Holding) -> Floating | None:
    if not held.loan.index:
        return None
    written_floor = held.origins.get("floor")
    floor = written_floor if isinstance(written_floor, n.Expr) else held.loan.floor
    return Floating(held.loan.index.casefold(), floor)


def _annuity(payments_left: Dual, monthly_rate: Dual, level_pay: Any) -> Dual:
    """A level-pay balance, up to a scale: 1 - (1 + rate)^-payments. Other loans' balances are unchanged."""
    has_rate = level_pay & (np.abs(monthly_rate.value) > 1e-12)
    exact: Dual = 1 - (1 + monthly_rate) ** -(payments_left.value * has_rate)
    if has_rate.all():
        return exact
    # At a rate of zero the first term of the series stands in, for the sake of its slope.
    near_zero = payments_left * (1 - monthly_rate * (level_pay / 2) * (payments_left + 1))
    return dual.where(has_rate, exact, near_zero)
