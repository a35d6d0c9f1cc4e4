"""The flows of the loans held at the start, where they are the same on every path."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence

import numpy as np

from indenture.collateral.compiled.cohorts import merged_loans
from indenture.collateral.compiled.loan_arrays import LoanArrays, batches
from indenture.collateral.drawn_path import DrawnPath
from indenture.compiler.kernels import Floats
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.float_values import FloatValues
from indenture.scenario.supplied_collections import principal_kinds

Series = defaultdict[Hashable, Dual]
"""By figure, and then by date. A figure that is not there is zero."""


def zeros(floats: FloatValues) -> Dual:
    return Dual(np.zeros(len(floats.assumptions.periods)))


def empty_series(floats: FloatValues) -> Series:
    return defaultdict(lambda: zeros(floats))


def performing(
    floats: FloatValues, measures: Sequence[str], drawn_indices: Collection[str]
) -> Iterator[LoanArrays]:
    """The performing loans at the start. Those of a large pool are merged, so they must share a hazard."""
    assumptions = floats.assumptions
    if assumptions.projects_as_arrays:
        yield from merged_loans(floats, measures, drawn_indices)
        yield from batches(floats, assumptions.earlier_purchases)
    else:
        yield from batches(floats, [*assumptions.own_loans.performing, *assumptions.earlier_purchases])


def on_path(floats: FloatValues, rows: Sequence[int], path: DrawnPath) -> Iterator[tuple[LoanArrays, Dual]]:
    """The holdings at these positions in batches, each with its drawn hazards."""
    assert path.hazards is not None
    holdings = [floats.assumptions.holdings[row] for row in rows]
    remaining_rows = iter(rows)
    # Loans that default on the same date share one list.
    converted: dict[int, Floats] = {}
    for loans in batches(floats, holdings):
        columns = []
        for held, row in zip(loans.holdings, remaining_rows, strict=False):
            hazards = path.purchase_hazards if held.purchased else path.hazards[row]
            if id(hazards) not in converted:
                converted[id(hazards)] = np.array(hazards, dtype=float)
            columns.append(converted[id(hazards)])
        yield loans, Dual(np.array(columns).T)


def delayed(series: Dual, dates: int) -> Dual:
    """Each date's amount, moved to so many dates later."""
    return series.linear(lambda amounts: np.concatenate([np.zeros(dates), amounts])[: len(amounts)])


def without_defaults(
    floats: FloatValues,
    loan_batches: Iterable[LoanArrays],
    measures: Sequence[str],
    drawn_indices: Collection[str],
) -> Series:
    """What some loans would pay if none defaulted. `recoverable` is what a default of all would recover."""
    totals = empty_series(floats)
    for loans in loan_batches:
        flows = loans.surviving_flows(measures, drawn_indices)
        flows["recoverable"] = flows["opening"] * loans.recovery
        for figure, by_loan in flows.items():
            totals[figure] += by_loan.sum(1)
    return totals


def with_known_defaults(
    floats: FloatValues, measures: Sequence[str], drawn_indices: Collection[str], path: DrawnPath | None
) -> Series:
    """The flows of the performing loans under constant defaults, a loss curve, or one path that is drawn."""
    assumptions = floats.assumptions
    totals = empty_series(floats)
    for loans, period_hazard in _with_hazards(floats, measures, drawn_indices, path):
        hazard = loans.with_balloons(period_hazard)
        flows = loans.flows(hazard, measures, drawn_indices)
        flows["defaults"] = flows.pop("opening") * hazard
        if assumptions.constant("advances"):
            _add_advances(loans, flows["defaults"], totals)
        else:
            flows["recoverable"] = flows["defaults"] * loans.recovery
        for figure, by_loan in flows.items():
            totals[figure] += by_loan.sum(1)
    return totals


def _with_hazards(
    floats: FloatValues, measures: Sequence[str], drawn_indices: Collection[str], path: DrawnPath | None
) -> Iterator[tuple[LoanArrays, Dual]]:
    assumptions = floats.assumptions
    if path and path.hazards:
        rows = [row for row, loan in enumerate(assumptions.loans) if not loan.defaulted]
        yield from on_path(floats, rows, path)
        return
    curve_hazard = _curve_hazard(floats) if assumptions.default_curve else None
    for loans in performing(floats, measures, drawn_indices):
        yield loans, loans.constant_hazard() if curve_hazard is None else curve_hazard[:, None]


def curve_defaults(floats: FloatValues, starting_par: Dual) -> Dual:
    """By date, the par that must default for the pool to have the curve's defaults, or its losses."""
    assumptions = floats.assumptions
    years = np.array([float(period.months) / 12 for period in assumptions.periods])
    par = floats.constant("clock.par") if assumptions.has("clock.par") else starting_par
    curve = str(assumptions.default_curve)
    amounts = floats.constant(curve) * par * floats.timeline("loss_timing") * years
    return amounts / (1 - floats.timeline("recovery")) if curve == "cumulative_loss" else amounts


def _curve_hazard(floats: FloatValues) -> Dual:
    """With no purchases, the par on which a loss curve falls is known beforehand."""
    opening = without_defaults(floats, performing(floats, (), ()), (), ())["opening"]
    defaults = curve_defaults(floats, opening[0])
    survival = Dual(1.0)
    hazards = []
    for date in range(len(opening.value)):
        hazards.append(dual.minimum(dual.quotient(defaults[date], opening[date] * survival), 1.0))
        survival *= 1 - hazards[-1]
    return dual.stack(hazards)


def _add_advances(loans: LoanArrays, defaults: Dual, totals: Series) -> None:
    expected = zeros(loans.floats)
    received = zeros(loans.floats)
    for delay, advance in enumerate(loans.advances(defaults)):
        totals["interest"] += delayed(advance.interest.sum(1), delay)
        expected += advance.recoveries.sum(1)
        received += delayed(advance.recoveries.sum(1), delay)
    pending = dual.maximum((expected - received).linear(np.cumsum), 0.0)
    totals["recoveries"] += received
    totals["pending_recoveries"] += pending
    if not loans.assumptions.has("defaulted_price"):
        totals["defaulted_value"] += pending


def supplied(floats: FloatValues) -> Series:
    """The figures that supplied collections give."""
    assert floats.assumptions.collections
    columns = floats.assumptions.collections.columns
    arrays = {
        key: np.array(values, dtype=float) for key, values in columns.items() if key.startswith("pool.")
    }
    series = empty_series(floats)
    for key, values in arrays.items():
        series[key.removeprefix("pool.")] = Dual(values)
    series["scheduled_principal"], series["prepayments"] = map(Dual, principal_kinds(arrays))
    series.setdefault("defaulted_value", series["pending_recoveries"])
    return series
