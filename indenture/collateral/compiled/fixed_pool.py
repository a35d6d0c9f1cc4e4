"""The parts of the pool that are the same on every path, as one series for each feed."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence

import numpy as np

from indenture.collateral.compiled.loan_arrays import Lines, measure_weights, speeds
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.float_values import Figures
from indenture.scenario.supplied_collections import principal_kinds

Series = defaultdict[Hashable, Dual]
_CELLS = 250_000
"""Loans times dates in one batch, which bounds the memory that a large tape takes."""


def blank(figures: Figures) -> Series:
    return defaultdict(lambda: Dual(np.zeros(len(figures.a.periods))))


def batches(figures: Figures, positions: Sequence[int]) -> Iterator[Lines]:
    size = max(1, _CELLS // len(figures.a.periods))
    return (Lines(figures, positions[start : start + size]) for start in range(0, len(positions), size))


def performing(figures: Figures) -> list[int]:
    return [k for k, loan in enumerate(figures.a.loans) if not loan.defaulted]


def undefaulted(
    figures: Figures, positions: Sequence[int], measures: Sequence[str], varying: Sequence[str]
) -> Series:
    """What some loans would pay if none defaulted. `recoverable` is what a default of all would recover."""
    totals = blank(figures)
    for lines in batches(figures, positions):
        columns = lines.columns(Dual(0.0), measures, varying)
        for name, column in (columns | {"recoverable": columns["opening"] * lines.recovery}).items():
            totals[name] += column.sum(1)
    return totals


def constant_defaults(
    figures: Figures, measures: Sequence[str], varying: Sequence[str]
) -> tuple[Series, Dual]:
    """The flows of the performing loans, and the hazard of purchases."""
    a, totals = figures.a, blank(figures)
    timed = _timed_hazard(figures) if a.has("cumulative_loss") else None
    for lines in batches(figures, performing(figures)):
        hazard = lines.hazard() if timed is None else timed[:, None]
        columns = lines.columns(hazard, measures, varying)
        columns["defaults"] = defaults = columns.pop("opening") * hazard
        if a.constant("advances"):
            _advance(figures, lines, defaults, totals)
        else:
            columns["recoverable"] = defaults * lines.recovery
        for name, column in columns.items():
            totals[name] += column.sum(1)
    return totals, speeds(figures, "defaults", [0])[:, 0] if timed is None else timed


def _timed_hazard(figures: Figures) -> Dual:
    years = np.array([float(period.months) / 12 for period in figures.a.periods])
    opening = undefaulted(figures, performing(figures), (), ())["opening"]
    losses = figures.constant("cumulative_loss") * opening[0] * figures.timeline("loss_timing") * years
    defaults, survival, hazards = losses / (1 - figures.timeline("recovery")), Dual(1.0), []
    for t in range(len(years)):
        hazards.append(dual.minimum(dual.quotient(defaults[t], opening[t] * survival), 1.0))
        survival *= 1 - hazards[-1]
    return dual.stack(hazards)


def _advance(figures: Figures, lines: Lines, defaults: Dual, totals: Series) -> None:
    """Follow every date's defaults together, one period of advances at a time."""
    dates = len(figures.a.periods)
    waits = (np.array(figures.a.arrivals("recovery_lag")) - np.arange(dates))[:, None]
    rate = (lines.coupon() - lines.field("servicing")) * lines.years

    def later(series: Dual, steps: int) -> Dual:
        """Book what happens `steps` dates after each default on the date when it does."""
        return series.sum(1).linear(lambda array: np.concatenate([np.zeros(steps), array])[:dates])

    balance, recoverable, recoveries = defaults, blank(figures)[0], blank(figures)[0]
    for steps in range(int(waits.max()) + 1):
        then = np.minimum(np.arange(dates) + steps, dates - 1)
        waiting = steps < waits
        totals["interest"] += later(balance * rate[then] * (steps <= waits), steps)
        scheduled = balance * lines.due[then] * waiting
        cash = scheduled + dual.maximum(balance - defaults * (1 - lines.recovery), 0.0) * (steps == waits)
        recoverable, recoveries = recoverable + cash.sum(1), recoveries + later(cash, steps)
        held = later(defaults * waiting, steps)
        totals["defaulted_par"] += held
        priced = figures.a.has("defaulted_price")
        totals["defaulted_value"] += (
            held * figures.timeline("defaulted_price")
            if priced
            else later(defaults * lines.recovery * waiting, steps)
        )
        balance = balance - scheduled
    totals["recoveries"] += recoveries
    totals["pending_recoveries"] += dual.maximum((recoverable - recoveries).linear(np.cumsum), 0.0)


def at_start(figures: Figures) -> tuple[Series, dict[str, Dual]]:
    """What loans already in default add on each date, and the pool's holdings before the first."""
    a = figures.a
    start: dict[str, Dual] = defaultdict(
        lambda: Dual(0.0), pending_recoveries=figures.constant("pool.pending_recoveries")
    )
    for lines in batches(figures, performing(figures)):
        start["par"] += lines.par.sum()
        for measure in POOL_MEASURES if not a.collections else ():
            start[measure] += (lines.par * lines.weights[measure] * np.ones((1, 1)))[0].sum()
    series = blank(figures)
    if a.collections:
        start["par"] = figures.constant("pool.par") if a.has("pool.par") else start["par"]
        return series, start
    for lines in batches(figures, [k for k, loan in enumerate(a.loans) if loan.defaulted]):
        recovery, price = lines.recovery[0], lines.field("price", np.nan)
        start["pending_recoveries"] += (lines.par * recovery).sum()
        start["defaulted_par"] += lines.par.sum()
        start["defaulted_value"] += (lines.par * dual.where(np.isnan(price.value), recovery, price)).sum()
    dates = np.arange(len(a.periods))
    series["recoveries"] = start["pending_recoveries"] * (dates == a.first_recovery)
    for figure in ("pending_recoveries", "defaulted_par", "defaulted_value"):
        series[figure] = start[figure] * (dates < a.first_recovery)
    if a.has("defaulted_price"):
        series["defaulted_value"] = series["defaulted_par"] * figures.timeline("defaulted_price")
        start["defaulted_value"] = start["defaulted_par"] * figures.timeline("defaulted_price")[0]
    return series, start


def supplied(figures: Figures) -> Series:
    assert figures.a.collections
    columns = figures.a.collections.columns.items()
    arrays = {key: np.array(values, dtype=float) for key, values in columns if key.startswith("pool.")}
    series = blank(figures)
    series |= {key.removeprefix("pool."): Dual(values) for key, values in arrays.items()}
    series["scheduled_principal"], series["prepayments"] = map(Dual, principal_kinds(arrays))
    return series


def purchase_terms(figures: Figures) -> dict[str, Dual]:
    """The feeds of purchases that do not depend on defaults."""
    a, price = figures.a, figures.timeline("purchase_price")
    if a.collections:
        return {"price": price, "market_value": price}
    weights = measure_weights(figures, price[:, None], False, price[:, None])
    terms = {name: weight[:, 0] for name, weight in weights.items()}
    terms |= {
        "price": price,
        "spread": figures.timeline("purchase_spread"),
        "recovery": figures.timeline("recovery"),
    }
    return terms | ({"index": figures.timeline(a.pool_index)} if a.pool_index else {})


def origins(figures: Figures, setting: str) -> list[int]:
    """For each date, the earlier one on which a delay that ends then began, or -1."""
    found = [-1] * len(figures.a.periods)
    for t, arrival in enumerate(figures.a.arrivals(setting)):
        if t < arrival < len(found):
            found[arrival] = t
    return found


def purchase_decay(figures: Figures, hazard: Dual) -> dict[str, Dual]:
    """`survival` is the share of a purchase that is left to repay when it matures on each date."""
    prepayment = speeds(figures, "prepayments", [0])[:, 0]
    if figures.a.choice("order") == "bma":
        prepayment = dual.minimum(dual.quotient(prepayment, 1 - hazard), 1.0)
    bought, dates = np.array(origins(figures, "purchase_term")), np.arange(len(hazard.value))
    factor, survival = (1 - hazard) * (1 - prepayment), 1 - hazard
    for back in range(1, int((dates - bought)[bought >= 0].max(initial=0))):
        survival *= dual.where(dates - back > bought, factor[np.maximum(dates - back, 0)], 1.0)
    return {"hazard": hazard, "prepayment": prepayment, "survival": survival}
