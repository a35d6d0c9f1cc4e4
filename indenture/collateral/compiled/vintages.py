"""The feeds of a step that keeps each date's purchases apart. See `compiler/vintages.py`."""

from collections.abc import Collection, Hashable, Sequence

import numpy as np

from indenture.collateral.compiled import fixed_pool
from indenture.collateral.compiled.fixed_pool import Series
from indenture.collateral.compiled.loan_arrays import LoanArrays
from indenture.collateral.compiled.purchases import unit_purchases
from indenture.compiler.vintages import STARTING_LOANS, Vintages, advanced
from indenture.numerics.dual import Dual
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues


def vintages_needed(assumptions: Assumptions, by_path: Collection[str] = ()) -> Vintages | None:
    """None if purchases all decay alike at a rate that is known beforehand, so that one balance serves."""
    if not assumptions.buys or assumptions.collections or "cdr" in by_path:
        return None
    loss_curve = bool(assumptions.default_curve)
    advances = bool(assumptions.constant("advances"))
    if not (loss_curve or advances or assumptions.choice("order") == "bma"):
        return None
    oldest = min(_longest_delay(assumptions, "purchase_term"), len(assumptions.periods) - 1)
    return Vintages(oldest, advance_dates(assumptions), loss_curve)


def advance_dates(assumptions: Assumptions) -> int:
    """On how many dates a servicer can advance the payments of one default."""
    return _longest_delay(assumptions, "recovery_lag") + 1 if assumptions.constant("advances") else 0


def _longest_delay(assumptions: Assumptions, setting: str) -> int:
    return max(arrival - position for position, arrival in enumerate(assumptions.arrivals(setting)))


def vintage_series(
    floats: FloatValues, vintages: Vintages, measures: Sequence[str], drawn_indices: Collection[str]
) -> dict[int, Series]:
    """By age, the figures of a unit of par that was bought so many dates ago, and of the starting loans."""
    starting = fixed_pool.empty_series(floats)
    for loans in fixed_pool.performing(floats, measures, drawn_indices):
        for figure, by_loan in loan_figures(loans, measures, drawn_indices).items():
            starting[figure] += by_loan.sum(1)
    by_age = {STARTING_LOANS: starting}

    by_purchase = loan_figures(unit_purchases(floats), measures, drawn_indices)
    dates = np.arange(len(floats.assumptions.periods))
    for age in range(1, vintages.oldest + 1):
        by_age[age] = fixed_pool.empty_series(floats)
        for figure, by_loan in by_purchase.items():
            by_age[age][figure] = by_loan[dates, np.maximum(dates - age, 0)] * (dates >= age)
    return by_age


def loan_figures(
    loans: LoanArrays,
    measures: Sequence[str],
    drawn_indices: Collection[str],
    drawn_hazard: Dual | None = None,
) -> dict[Hashable, Dual]:
    """Under a loss curve the caller finds the hazard. Flows then assume none, and defaults all."""
    loss_curve = loans.assumptions.default_curve
    if loss_curve:
        hazard = Dual(0.0)
    else:
        hazard = loans.with_balloons(loans.constant_hazard() if drawn_hazard is None else drawn_hazard)
    figures = loans.flows(hazard, measures, drawn_indices)
    opening = figures.pop("opening")
    defaults = opening if loss_curve else opening * hazard
    figures["defaults"] = defaults
    if not loans.assumptions.constant("advances"):
        figures["recoverable"] = defaults * loans.recovery
        return figures
    for delay, advance in enumerate(loans.advances(defaults)):
        figures[advanced("interest", delay)] = advance.interest
        figures[advanced("recoveries", delay)] = advance.recoveries
    return figures
