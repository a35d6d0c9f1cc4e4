"""The pool's holdings before the first date, and what the loans that are then in default bring later."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from indenture.collateral.compiled import fixed_pool
from indenture.collateral.compiled.fixed_pool import Series
from indenture.collateral.compiled.loan_arrays import batches
from indenture.collateral.compiled.loan_fields import as_array
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario import precedence
from indenture.scenario.float_values import FloatValues
from indenture.scenario.stated_defaults import assumed_price_setting

Holdings = defaultdict[str, Dual]


def supplied_start(floats: FloatValues) -> Holdings:
    """Before supplied collections, only par and pending recoveries are known."""
    assumptions = floats.assumptions
    holdings: Holdings = defaultdict(lambda: Dual(0.0))
    for loans in batches(floats, [*assumptions.own_loans.performing, *assumptions.earlier_purchases]):
        holdings["par"] += loans.par.sum()
    if assumptions.has("pool.par"):
        holdings["par"] = floats.constant("pool.par")
    for position in range(len(assumptions.entries("pool.pending_recoveries"))):
        holdings["pending_recoveries"] += floats.entry("pool.pending_recoveries", position)
    holdings["defaulted_value"] = holdings["pending_recoveries"]
    return holdings


def performing_start(
    floats: FloatValues, measures: Sequence[str], drawn_indices: Collection[str] = ()
) -> Holdings:
    holdings: Holdings = defaultdict(lambda: Dual(0.0))
    for loans in fixed_pool.performing(floats, measures, drawn_indices):
        holdings["par"] += loans.par.sum()
        for measure in measures:
            holdings[measure] += (loans.par * loans.weight(measure)[0]).sum()
    return holdings


def earlier_defaults(floats: FloatValues, *, valued: bool) -> tuple[Holdings, Series]:
    """The holdings of defaulted loans at the start, and their flows and holdings on each date.

    `valued` says whether the run reads what they are worth.
    """
    leaving = _leaving_by_date(floats, valued=valued)
    start: Holdings = defaultdict(lambda: Dual(0.0))
    series = fixed_pool.empty_series(floats)
    for figure in ("pending_recoveries", "defaulted_par", "defaulted_value"):
        # What is held before a date is all that leaves on it or later.
        held = leaving[figure].linear(lambda amounts: np.cumsum(amounts[::-1])[::-1])
        start[figure] = held[0]
        series[figure] = held[1:]
    series["recoveries"] = leaving["pending_recoveries"][:-1]
    series["interest"] = leaving["advanced_interest"][:-1]
    if valued and floats.assumptions.has("defaulted_price"):
        prices = floats.timeline("defaulted_price")
        start["defaulted_value"] = start["defaulted_par"] * prices[0]
        series["defaulted_value"] = series["defaulted_par"] * prices
    return start, series


def _leaving_by_date(floats: FloatValues, *, valued: bool) -> dict[str, Dual]:
    """What leaves each holding on each date. One more entry has what is still there after the last date."""
    assumptions = floats.assumptions
    figures = ("pending_recoveries", "defaulted_par", "defaulted_value", "advanced_interest")
    leaving = {figure: _stated(floats, f"pool.{figure}") for figure in figures}
    if assumptions.has("pool.pending_recoveries"):
        if not assumptions.has("pool.defaulted_par"):
            key = assumed_price_setting(assumptions)
            leaving["defaulted_par"] = leaving["pending_recoveries"] / _first_value(floats, key)
        if not assumptions.has("pool.defaulted_value"):
            leaving["defaulted_value"] = leaving["pending_recoveries"]

    for loans in batches(floats, assumptions.defaulted_holdings):
        on_recovery_date = np.arange(len(assumptions.periods) + 1) == assumptions.first_recovery
        recovery = loans.recovery[0]
        price = recovery
        if valued:
            own = as_array(floats, [precedence.own_price(assumptions, held) for held in loans.holdings])
            price = dual.where(np.isnan(own.value), recovery, own)
        leaving["pending_recoveries"] += (loans.par * recovery).sum() * on_recovery_date
        leaving["defaulted_par"] += loans.par.sum() * on_recovery_date
        leaving["defaulted_value"] += (loans.par * price).sum() * on_recovery_date
    return leaving


def _first_value(floats: FloatValues, key: str | None) -> Dual:
    """A setting on the first date, or one. It is borrowed for an assumption, so does not count as read."""
    with floats.assumptions.usage.paused():
        return floats.timeline(key)[0] if key else Dual(1.0)


def _stated(floats: FloatValues, key: str) -> Dual:
    dates = np.arange(len(floats.assumptions.periods) + 1)
    amounts = Dual(np.zeros(len(dates)))
    for position, share in enumerate(floats.assumptions.awaited_shares(key)):
        amounts += floats.entry(key, position) * (float(share) * (dates == min(position, dates[-1])))
    return amounts
