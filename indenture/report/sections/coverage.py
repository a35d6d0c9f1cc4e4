"""Each test against its trigger."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from indenture.dsl import nodes as n
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import MONEY
from indenture.report.blocks import Chart, Section
from indenture.report.run import Run
from indenture.report.views import canvas, charts
from indenture.report.views.plots import active_dates
from indenture.report.views.tables import DAY, PERCENT, TEXT, WHOLE, Cell, Table, shown
from indenture.runtime.trace import Reading

PANELS = 12
"""To a chart, so that it fits on a printed page."""


@dataclass(frozen=True)
class History:
    """A test on each date. A figure is NaN while the test does not apply, or has no denominator."""

    name: str
    unit: str
    sign: int
    before: Any
    after: Any
    trigger: Any
    failed: Any
    """Before the payments, after them, or at any cure between."""
    uncured: Any


def _history(run: Run, test: n.Test) -> History:
    flows, name, coverage = run.flows, test.name.text, run.contract.coverage(test)

    def figure(instant: str) -> Any:
        top, bottom = (flows[instant.format(f"{name}.{part}")] for part in ("numerator", "denominator"))
        applies = bottom >= 0.005
        if test.when:
            applies &= flows[instant.format(format_expr(test.when))].astype(bool)
        return np.where(applies, top / np.maximum(bottom, 0.005), np.nan)

    at_cure = {e.date for e in flows.trace if isinstance(e, Reading) and e.test == name and not e.passes}
    uncured = np.logical_not(flows[f"{name}.passes"])
    failed = uncured | np.logical_not(flows[f"opening({name}.passes)"])
    failed |= np.array([day in at_cure for day in flows.dates])
    money = not coverage.denominator and run.contract.unit(coverage.numerator) == MONEY
    figures = figure("opening({})"), figure("{}"), flows[f"opening({name}.trigger)"]
    return History(name, "money" if money else "ratio", coverage.sign, *figures, failed, uncured)


def tests(run: Run) -> Section:
    found = [_history(run, test) for test in run.contract.all(n.Test)]
    dates, today = run.flows.dates, run.flows.dates.index(run.day)
    # Once the deal is over, a test that goes on failing says nothing.
    count = len(active_dates(run.flows, run.contract))
    forms = [run.money if test.unit == "money" else PERCENT for test in found]
    rows = [
        [
            test.name,
            "at least" if test.sign > 0 else "at most",
            *(Cell(x[today], form) for x in (test.trigger, test.before, test.after)),
            Cell(
                test.sign * np.fmin.reduce(test.sign * np.append(test.before[:count], test.after[:count])),
                form,
            ),
            dates[test.failed.argmax()] if test.failed[:count].any() else None,
            test.failed[:count].sum(),
            test.uncured[:count].sum(),
        ]
        for test, form in zip(found, forms, strict=True)
    ]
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
    blocks: list[Table | Chart] = [Table("Triggers and failures", columns, rows, note)]
    blocks += [
        Chart(
            "Each test against its trigger" + ", continued" * bool(start),
            partial(_panels, run, found[start : start + PANELS]),
            "The scales stay near the triggers, so a ratio that grows as notes are repaid can leave the top.",
        )
        for start in range(0, len(found), PANELS)
    ]
    series = [
        Table(
            title,
            [("Date", DAY), *((test.name, form) for test, form in zip(found, forms, strict=True))],
            list(zip(dates, *(getattr(test, part) for test in found), strict=True)),
        )
        for title, part in (
            ("Tests before payments", "before"),
            ("Tests after payments", "after"),
            ("Triggers", "trigger"),
        )
    ]
    return Section("Tests", blocks, run.basis, series=series)


def _panels(run: Run, found: list[History]) -> Figure:
    across = 2 if len(found) in (2, 4) else 3
    figure, places = canvas.panels(len(found), across=across, height=1.9 if len(found) > 1 else 2.3)
    count = len(active_dates(run.flows, run.contract))
    for axes, test in zip(places, found, strict=True):
        key = _panel(axes, run, test, count, 12 // min(across, len(found)))
    canvas.legend(figure, key)
    return figure


def _panel(axes: Axes, run: Run, test: History, count: int, ticks: int) -> charts.Key:
    dates = run.flows.dates[:count]
    series = {"Before payments": test.before, "After payments": test.after}
    key = charts.lines(axes, dates, series, dict(zip(series, (canvas.NAVY, "#7fbbe0"), strict=True)))
    key[0][1].set_zorder(2.5)
    trigger = {"Trigger": test.trigger}
    key += charts.lines(axes, dates, trigger, {"Trigger": canvas.RED}, linestyle="--", linewidth=1)
    x = canvas.days(dates)
    half = float(np.median(np.diff(x))) / 2 if count > 1 else 15
    spells = np.flatnonzero(np.diff(test.failed[:count], prepend=False, append=False)).reshape(-1, 2)
    failed = [(x[first] - half, x[stop - 1] - x[first] + 2 * half) for first, stop in spells]
    shade = axes.broken_barh(
        failed, (0, 1), transform=axes.get_xaxis_transform(), facecolor="#f8e0dc", zorder=0
    )
    axes.set_xlim(x[0] - half, x[-1] + half)
    axes.set_ylim(*_limits(test, count))
    axes.set_title(canvas.short(test.name, 26))
    canvas.date_axis(axes, dates, ticks=ticks + 1)
    canvas.unit_axis(axes.yaxis, test.unit, run.sign)
    return [*key, ("Failed on this date", shade)]


def _limits(test: History, count: int) -> tuple[float, float]:
    """Every failing figure is in view. Only a comfortable pass can be cut off."""
    values = np.concatenate([part[:count] for part in (test.before, test.after, test.trigger)])
    low, high = np.nanmin(values), np.nanmax(values)
    known = test.before[~np.isnan(test.before)]
    if test.sign > 0 and len(known):
        usual = max(test.trigger.max(), np.median(known[: max(1, len(known) // 3)]), known[0])
        high = min(high, usual + max(usual - low, 0.1 * abs(usual)))
    pad = 0.1 * (high - low) or 0.05 * abs(high) or 0.01
    return low - pad, high + pad
