"""A random scenario: means over every path, and distributions over as many as fit in a fixed memory."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from indenture.api.model import Model
from indenture.dsl import nodes as n
from indenture.report.blocks import Chart, Section
from indenture.report.run import Run
from indenture.report.sections.coverage import PANELS
from indenture.report.sections.credit_bands import credit_bands, kept_columns
from indenture.report.summaries import simulation_tables, tests_left_out
from indenture.report.tables import DAY, PERCENT, TEXT, Table
from indenture.report.views import canvas, charts
from indenture.report.views.plots import note_colours
from indenture.runtime.results import Simulation

KEPT_VALUES = 20_000_000
"""The most numbers that are held by path, however many paths there are: 160 MB."""
KEPT_PATHS = 50_000


def _banded(run: Run) -> dict[str, str]:
    """The title of each column that gets percentile bands."""
    titles = {"pool.par": "Performing par"}
    for note in run.contract.all(n.Note):
        name = note.name.text
        if note.residual:
            titles[f"{name}.paid"] = f"{name}, cash to date"
        else:
            titles[f"{name}.balance"] = name
    return titles


def simulate(model: Model, run: Run, paths: int, **options: Any) -> tuple[Simulation, Simulation]:
    """Every path, and the first of them with their values kept."""
    columns = [*_banded(run), *kept_columns(run)]
    values_per_path = len(columns) * (len(run.flows) + 5)
    kept = max(1, min(paths, KEPT_PATHS, KEPT_VALUES // values_per_path))
    sample = model.simulate(paths=kept, keep=columns, per_path=True, **options)
    result = sample if kept == paths else model.simulate(paths=paths, **options)
    return result, sample


def means(run: Run, result: Simulation) -> Section:
    """The summary of the simulation, with mean cash and failed tests by date."""
    blocks: list[Table | Chart] = [*simulation_tables(result)]
    blocks.append(Chart("Mean cash paid on each date", partial(_mean_cash, run, result)))
    columns = [("Date", DAY), *((name, run.money) for name in result.mean_flows)]
    series = [
        Table.from_columns(
            "Mean cash paid", columns, list(zip(result.dates, *result.mean_flows.values(), strict=True))
        )
    ]
    if result.tests:
        blocks.append(Chart("Probability that a test has failed by each date", partial(_failures, result)))
        ever = [failures.ever for failures in result.tests.values()]
        columns = [("Date", DAY), *((name, PERCENT) for name in result.tests)]
        note = "The share of paths on which the test has failed, before or after a date's payments, by then."
        series.append(
            Table.from_columns(
                "Probability of failure", columns, list(zip(result.dates, *ever, strict=True)), note
            )
        )
    lead = f"Amounts are in {run.currency}."
    if result.tests_left_out:
        lead += f" {tests_left_out(result)}"
    return Section("Simulation", blocks, f"Estimated from all {result.paths:,} paths", lead, series)


def _mean_cash(run: Run, result: Simulation) -> Figure:
    figure, (axes,) = canvas.panels(height=2.3)
    dates = result.dates[: charts.live(*result.mean_flows.values())]
    canvas.legend(
        figure, charts.columns(axes, dates, result.mean_flows, note_colours(run.contract), run.sign)
    )
    return figure


def _failures(result: Simulation) -> Figure:
    figure, (axes,) = canvas.panels(height=2.3)
    series = {name: failures.ever for name, failures in result.tests.items()}
    canvas.legend(figure, charts.lines(axes, result.dates, series, canvas.distinct(list(series))))
    canvas.date_axis(axes, result.dates)
    canvas.unit_axis(axes.yaxis, "ratio")
    axes.margins(x=0)
    axes.set_ylim(0, max(0.01, axes.get_ylim()[1]))
    return figure


def _by_path(sample: Simulation, metric: str) -> dict[str, Any]:
    """A metric on each path, for every note that has it."""
    by_note = {note: sample.values[f"{note}.{metric}"] for note in sample.notes}
    return {note: values for note, values in by_note.items() if not np.isnan(values).any()}


def distributions(run: Run, sample: Simulation, paths: int) -> Section:
    """Losses, IRRs and balances by percentile, over a `sample` of the simulation's `paths`."""
    colours = note_colours(run.contract)
    losses = _by_path(sample, "expected_loss")
    rates = _by_path(sample, "mean_irr")
    bands = {}
    for column, title in _banded(run).items():
        values = sample.flows[column].cumsum(1) if column.endswith(".paid") else sample.flows[column]
        colour = colours.get(column.rpartition(".")[0], canvas.MUTED)
        bands[title] = charts.percentiles(values, sample.weights), colour
    headings = [{1: "1st", 50: "Median"}.get(level, f"{level}th") for level in charts.PERCENTILES]

    def table(title: str, values: Mapping[str, Any]) -> Table:
        rows = [[name, *charts.percentiles(by_path, sample.weights)] for name, by_path in values.items()]
        return Table.from_columns(
            title, [("Class", TEXT), *((heading, PERCENT) for heading in headings)], rows
        )

    blocks: list[Table | Chart] = []
    if losses:
        scale = "The share of paths is on a logarithmic scale."
        unseen = " A class with no loss on any path has no line."
        blocks.append(Chart("Loss distribution", partial(_exceedance, losses, colours), scale + unseen))
        blocks.append(table("Loss, by percentile", losses))
        blocks += [
            Chart(f"IRR distribution{continued}", partial(_histograms, part, sample.weights, colours), scale)
            for continued, part in _pages(rates)
        ]
        blocks.append(table("IRR, by percentile", rates))
    note = "Percentiles are taken date by date, so no line is one path. A class's panel is its balance."
    blocks += [
        Chart(f"Percentile bands{continued}", partial(_bands, run, part), note)
        for continued, part in _pages(bands)
    ]
    rows = [
        [title, day, *levels]
        for title, (by_date, _) in bands.items()
        for day, levels in zip(sample.dates, by_date.T, strict=True)
    ]
    columns = [("Figure", TEXT), ("Date", DAY), *((heading, run.money) for heading in headings)]
    basis = f"all {paths:,}" if sample.paths == paths else f"the first {sample.paths:,} of {paths:,}"
    series = [Table.from_columns("Percentile bands", columns, rows, note)]
    credit_charts, credit_tables = credit_bands(run, sample, headings)
    return Section(
        "Distributions", [*blocks, *credit_charts], f"Over {basis} paths", series=[*series, *credit_tables]
    )


def _pages(items: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The items, a chart at a time, each with the ending for its title."""
    pairs = list(items.items())
    for start in range(0, len(pairs), PANELS):
        yield ", continued" if start else "", dict(pairs[start : start + PANELS])


def _exceedance(losses: Mapping[str, Any], colours: Mapping[str, str]) -> Figure:
    """For each note, the share of paths that lose more than each level."""
    figure, (axes,) = canvas.panels(height=2.7)
    levels = np.linspace(0, 1, 501)
    key = []
    for name, values in losses.items():
        beyond = 1 - np.searchsorted(np.sort(values), levels, side="right") / len(values)
        if beyond.any():
            line = axes.plot(levels, np.maximum(beyond, 1e-9), color=colours[name], linewidth=1.6)[0]
            key.append((name, line))
    charts.chance_axis(axes, 1 / len(values))
    canvas.unit_axis(axes.xaxis, "ratio")
    axes.set(xlim=(0, 1), xlabel="Loss, as a share of the class", ylabel="Share of paths that lose more")
    canvas.legend(figure, key)
    return figure


def _histograms(rates: Mapping[str, Any], weights: Any, colours: Mapping[str, str]) -> Figure:
    figure, places = canvas.panels(len(rates), across=4 if len(rates) in (4, 7, 8) else 3, height=1.7)
    for axes, (name, values) in zip(places, rates.items(), strict=True):
        charts.histogram(axes, values, weights, colours[name], "ratio")
        axes.locator_params(axis="x", nbins=3)
        axes.set_title(canvas.short(name, 20))
    figure.supxlabel("IRR", size=9, color=canvas.MUTED)
    figure.supylabel("Share of paths", size=9, color=canvas.MUTED)
    return figure


def _bands(run: Run, bands: Mapping[str, tuple[Any, str]]) -> Figure:
    figure, places = canvas.panels(len(bands), across=2 if len(bands) == 4 else 3, height=1.8)
    keys = []
    for axes, (title, (levels, colour)) in zip(places, bands.items(), strict=True):
        keys.append(charts.bands(axes, run.flows.dates, levels, colour, ticks=4))
        canvas.unit_axis(axes.yaxis, "money", run.sign)
        axes.set_ylim(0, levels.max() * 1.05 or 1)
        axes.set_title(canvas.short(title, 26))
    canvas.legend(figure, keys[0])
    return figure
