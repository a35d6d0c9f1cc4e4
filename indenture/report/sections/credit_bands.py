"""The par tests and the CCC share of a random scenario, in percentile bands over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic
from indenture.dsl.printer import format_expr
from indenture.report.blocks import Chart
from indenture.report.run import Run
from indenture.report.sections.coverage import PANELS, history
from indenture.report.tables import DAY, PERCENT, TEXT, Table
from indenture.report.views import canvas, charts
from indenture.runtime.results import Simulation
from indenture.scenario.precedence import PURCHASE_CREDIT

CCC_PAR = "pool.ccc_par"
_NOTHING_TO_COVER = 1_000_000
"""Stands for the ratio of a test that does not apply, and so passes by any margin."""
_NOTE = (
    "Percentiles are taken date by date. A par test is read before the payments, and a path on which it has "
    "nothing to cover ranks above all others, with no figure. The CCC share is of performing par, over the "
    "paths that still have any. A loan with no rating is not CCC."
)


@dataclass(frozen=True)
class _Band:
    title: str
    levels: Any
    """A row for each percentile, and a column for each date."""
    trigger: Any = None


def _par_tests(contract: Contract) -> list[n.Test]:
    """The tests that set the pool's par or value against the notes' balances."""
    tests = []
    for test in contract.running_tests:
        coverage = contract.coverage(test)
        figures = {reads.pool_figure(node) for node in reads.nodes_read(contract, [coverage.numerator])}
        is_of_par = bool(figures & {"par", "market_value"}) or reads.needs_loans(
            contract, [coverage.numerator]
        )
        covered = reads.nodes_read(contract, [coverage.denominator])
        covers_notes = any(
            isinstance(node, n.Attribute) and node.field.key in ("balance", "principal") for node in covered
        )
        if coverage.sign > 0 and is_of_par and covers_notes and "interest" not in figures:
            tests.append(test)
    return tests


def _ratio_column(run: Run, test: n.Test) -> str:
    name = test.name.text
    applies = f"{name}.denominator > {run.sign}0"
    if test.when:
        applies += f" and ({format_expr(test.when)})"
    return f"opening(if {applies} then {name}.ratio else {_NOTHING_TO_COVER})"


def kept_columns(run: Run) -> list[str]:
    """What a simulation must keep by path for these bands, beyond `pool.par`."""
    columns = [_ratio_column(run, test) for test in _par_tests(run.contract)]
    assumptions = run.assumptions
    has_ratings = assumptions.has("ccc_share") or any(loan.rating for loan in assumptions.sample_loans)
    if has_ratings and not assumptions.collections:
        columns.append(CCC_PAR)
    return columns


def assumed_for_the_band(run: Run, sample: Simulation) -> list[Diagnostic]:
    """The warning that purchases take the pool's rating, if only the CCC band reads their rating."""
    return [
        item
        for item in sample.warnings
        if item.code == PURCHASE_CREDIT and item.subject == "rating" and item not in run.flows.warnings
    ]


def _bands(run: Run, sample: Simulation) -> list[_Band]:
    bands = []
    for test in _par_tests(run.contract):
        levels = charts.percentiles(sample.flows[_ratio_column(run, test)], sample.weights)
        levels = np.where(levels >= _NOTHING_TO_COVER, np.nan, levels)
        if not np.isnan(levels).all():
            bands.append(_Band(test.name.text, levels, history(run, test).trigger))
    if CCC_PAR in sample.flows and sample.flows[CCC_PAR].any():
        bands.append(_Band("CCC share", _ccc_levels(sample)))
    return bands


def _ccc_levels(sample: Simulation) -> Any:
    levels = np.full((len(charts.PERCENTILES), len(sample.dates)), np.nan)
    by_date = zip(sample.flows[CCC_PAR].T, sample.flows["pool.par"].T, strict=True)
    for position, (ccc_par, par) in enumerate(by_date):
        has_pool = par >= 0.005
        if has_pool.any():
            shares = ccc_par[has_pool] / par[has_pool]
            levels[:, position] = charts.percentiles(shares, sample.weights[has_pool])
    return levels


def credit_bands(run: Run, sample: Simulation, headings: Sequence[str]) -> tuple[list[Chart], list[Table]]:
    """The charts and their table, if the deal has such figures. `headings` name the percentiles."""
    bands = _bands(run, sample)
    if not bands:
        return [], []
    names = ["Par tests"] if bands[0].trigger is not None else []
    if bands[-1].trigger is None:
        names.append("CCC share")
    title = f"{' and '.join(names)}, by percentile"
    table_note = _NOTE
    for item in assumed_for_the_band(run, sample):
        table_note += f" For this share alone, {item.message}: {item.help}."
    note = (
        f"{table_note} The scales stay near the triggers, which are those of the path that is followed below."
    )
    drawn = [
        Chart(
            title + (", continued" if start else ""), partial(_draw, run, bands[start : start + PANELS]), note
        )
        for start in range(0, len(bands), PANELS)
    ]
    rows = [
        [band.title, day, *levels]
        for band in bands
        for day, levels in zip(sample.dates, band.levels.T, strict=True)
        if not np.isnan(levels).all()
    ]
    columns = [("Figure", TEXT), ("Date", DAY), *((heading, PERCENT) for heading in headings)]
    return drawn, [Table.from_columns("Ratios by percentile", columns, rows, table_note)]


def _draw(run: Run, bands: Sequence[_Band]) -> Figure:
    figure, places = canvas.panels(len(bands), across=2 if len(bands) in (2, 4) else 3, height=1.9)
    key = charts.Key()
    for axes, band in zip(places, bands, strict=True):
        has_figures = ~np.isnan(band.levels).all(0)
        dates = run.flows.dates[: np.flatnonzero(has_figures)[-1] + 1]
        low, high = _limits(band)
        # A percentile with nothing to cover is off the top, so that the band below it is still shaded.
        levels = np.where(np.isnan(band.levels) & has_figures, 100 * high, band.levels)
        drawn = charts.bands(axes, dates, levels, canvas.BLUE, ticks=4)
        if band.trigger is not None:
            style: dict[str, Any] = {"linestyle": "--", "linewidth": 1}
            drawn += charts.lines(axes, dates, {"Trigger": band.trigger}, {"Trigger": canvas.RED}, **style)
        key = key or drawn
        axes.set_ylim(low, high)
        canvas.unit_axis(axes.yaxis, "ratio")
        axes.set_title(canvas.short(band.title, 26))
    canvas.legend(figure, key)
    return figure


def _limits(band: _Band) -> tuple[float, float]:
    """The range of the vertical axis. It may cut off the swings that come as the last loans and notes go."""
    if band.trigger is None:
        with_pool = band.levels[:, ~np.isnan(band.levels).all(0)]
        early = with_pool[:, : max(1, 2 * with_pool.shape[1] // 3)]
        return 0, 1.15 * early.max() or 0.01
    first = np.nanmax(band.levels[:, ~np.isnan(band.levels).all(0)][:, 0])
    high = 1.15 * max(band.trigger.max(), first)
    low = max(np.nanmin(band.levels), 0.7 * band.trigger.min())
    low = min(low, band.trigger.min(), first)
    pad = 0.05 * (high - low) or 0.01
    return low - pad, high + pad
