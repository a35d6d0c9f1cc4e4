"""Each test against its trigger."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from indenture.analytics.compliance.units import unit_of_test
from indenture.dsl import nodes as n
from indenture.dsl.printer import format_expr
from indenture.report.blocks import Chart, Section
from indenture.report.run import Run
from indenture.report.tables import CENTS, DAY, PERCENT, TEXT, WHOLE, Cell, Table, shown
from indenture.report.views import canvas, charts
from indenture.report.views.plots import active_dates
from indenture.runtime.narration import only
from indenture.runtime.trace import Reading

PANELS = 12
"""To a chart, so that it fits on a printed page."""
_LARGEST_PERCENTAGE = 2
"""A plain trigger above this is a number, such as a rating factor or a life."""


@dataclass(frozen=True)
class History:
    """A test on each date. A figure is NaN while the test does not apply, or has no denominator."""

    name: str
    unit: str
    """`money`, `ratio` for a percentage, or `number`."""
    form: str
    sign: int
    """1 if the figure must be at least the trigger, and -1 if at most."""
    before: Any
    after: Any
    trigger: Any
    failed: Any
    """Before the payments, after them, or at any cure between."""
    uncured: Any


def history(run: Run, test: n.Test) -> History:
    """One test's figures and failures over a run."""
    flows = run.flows
    name = test.name.text
    coverage = run.contract.coverage(test)

    def figure(instant: str) -> Any:
        numerator, denominator = (
            flows[instant.format(f"{name}.{part}")] for part in ("numerator", "denominator")
        )
        applies = denominator >= 0.005
        if test.when:
            applies &= flows[instant.format(format_expr(test.when))].astype(bool)
        return np.where(applies, numerator / np.maximum(denominator, 0.005), np.nan)

    at_cure = {
        reading.date for reading in only(Reading, flows.trace) if reading.test == name and not reading.passes
    }
    uncured = np.logical_not(flows[f"{name}.passes"])
    failed = uncured | np.logical_not(flows[f"opening({name}.passes)"])
    failed |= np.array([day in at_cure for day in flows.dates])
    trigger = flows[f"opening({name}.trigger)"]
    unit, form = "ratio", PERCENT
    if unit_of_test(run.contract, test) == "money":
        unit, form = "money", run.money
    elif unit_of_test(run.contract, test) == "number" and abs(trigger).max() > _LARGEST_PERCENTAGE:
        unit, form = "number", CENTS
    return History(
        name=name,
        unit=unit,
        form=form,
        sign=coverage.sign,
        before=figure("opening({})"),
        after=figure("{}"),
        trigger=trigger,
        failed=failed,
        uncured=uncured,
    )


def _summary(test: History, dates: Sequence[date], today: int) -> list[object]:
    """A test's row: its figures on date number `today`, and its record over `dates`."""
    count = len(dates)
    figures = np.append(test.before[:count], test.after[:count])
    worst = test.sign * np.fmin.reduce(test.sign * figures)
    failed = test.failed[:count]
    return [
        test.name,
        "at least" if test.sign > 0 else "at most",
        *(Cell(series[today], test.form) for series in (test.trigger, test.before, test.after)),
        Cell(worst, test.form),
        dates[failed.argmax()] if failed.any() else None,
        failed.sum(),
        test.uncured[:count].sum(),
    ]


def tests(run: Run) -> Section:
    """Each test's record, with charts and tables of it by date."""
    histories = [history(run, test) for test in run.contract.running_tests]
    dates = run.flows.dates
    today = dates.index(run.day)
    # Once the deal is over, a test that goes on failing says nothing.
    count = len(active_dates(run.flows, run.contract))
    rows = [_summary(test, dates[:count], today) for test in histories]
    columns = [("Test", TEXT), ("Must be", TEXT)]
    columns += [(heading, PERCENT) for heading in ("Trigger", "Before payments", "After payments", "Worst")]
    columns += [("First fails", DAY), ("Dates failed", WHOLE), ("Dates uncured", WHOLE)]
    note = (
        f"The first three figures are for {shown(run.day)}, and the rest for all dates up to "
        f"{shown(dates[count - 1])}. "
        "A date counts as failed if the test fails before the payments, at a cure or after them, "
        "and as uncured if it fails after them. "
        "A test has no figure while it does not apply or has nothing to cover."
    )
    blocks: list[Table | Chart] = [Table.from_columns("Triggers and failures", columns, rows, note)]
    blocks += [
        Chart(
            "Each test against its trigger" + (", continued" if start else ""),
            partial(_panels, run, histories[start : start + PANELS]),
            "The scales stay near the triggers, so a ratio that grows as notes are repaid can leave the top.",
        )
        for start in range(0, len(histories), PANELS)
    ]
    series = [
        Table.from_columns(
            title,
            [("Date", DAY), *((test.name, test.form) for test in histories)],
            list(zip(dates, *(getattr(test, part) for test in histories), strict=True)),
        )
        for title, part in (
            ("Tests before payments", "before"),
            ("Tests after payments", "after"),
            ("Triggers", "trigger"),
        )
    ]
    return Section("Tests", blocks, run.basis, series=series)


def _panels(run: Run, histories: list[History]) -> Figure:
    """A panel for each test, with one legend."""
    across = 2 if len(histories) in (2, 4) else 3
    figure, places = canvas.panels(len(histories), across=across, height=1.9 if len(histories) > 1 else 2.3)
    count = len(active_dates(run.flows, run.contract))
    for axes, test in zip(places, histories, strict=True):
        key = _panel(axes, run, test, count, 12 // min(across, len(histories)))
    canvas.legend(figure, key)
    return figure


def _panel(axes: Axes, run: Run, test: History, count: int, ticks: int) -> charts.Key:
    """Draw a test's first `count` dates, shading those on which it fails."""
    dates = run.flows.dates[:count]
    series = {"Before payments": test.before, "After payments": test.after}
    key = charts.lines(axes, dates, series, dict(zip(series, (canvas.NAVY, "#7fbbe0"), strict=True)))
    key[0][1].set_zorder(2.5)
    trigger = {"Trigger": test.trigger}
    key += charts.lines(axes, dates, trigger, {"Trigger": canvas.RED}, linestyle="--", linewidth=1)
    days = canvas.days(dates)
    half_gap = float(np.median(np.diff(days))) / 2 if count > 1 else 15
    # Each spell of failure is the position of its first date, and that of the date after its last.
    spells = np.flatnonzero(np.diff(test.failed[:count], prepend=False, append=False)).reshape(-1, 2)
    failed = [(days[first] - half_gap, days[stop - 1] - days[first] + 2 * half_gap) for first, stop in spells]
    shade = axes.broken_barh(
        failed, (0, 1), transform=axes.get_xaxis_transform(), facecolor="#f8e0dc", zorder=0
    )
    axes.set_xlim(days[0] - half_gap, days[-1] + half_gap)
    axes.set_ylim(*_limits(test, count))
    axes.set_title(canvas.short(test.name, 26))
    canvas.date_axis(axes, dates, ticks=ticks + 1)
    canvas.unit_axis(axes.yaxis, test.unit, run.sign)
    return [*key, ("Failed on this date", shade)]


def _limits(test: History, count: int) -> tuple[float, float]:
    """The range of the vertical axis. Every failing figure is in view; a comfortable pass may be cut off."""
    values = np.concatenate([part[:count] for part in (test.before, test.after, test.trigger)])
    low, high = np.nanmin(values), np.nanmax(values)
    known = test.before[~np.isnan(test.before)]
    if test.sign > 0 and len(known):
        usual = max(test.trigger.max(), np.median(known[: max(1, len(known) // 3)]), known[0])
        high = min(high, usual + max(usual - low, 0.1 * abs(usual)))
    pad = 0.1 * (high - low) or 0.05 * abs(high) or 0.01
    return low - pad, high + pad
