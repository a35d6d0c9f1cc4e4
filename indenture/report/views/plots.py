"""What the `plot` method of each result draws."""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.vocabulary import CURRENCY_SIGNS
from indenture.report.summaries import bound_text
from indenture.report.tables import FINE, shown
from indenture.report.views import canvas, charts
from indenture.report.views.canvas import house_style, legend, panels, short, unit_axis
from indenture.report.views.structure import residual_notes
from indenture.runtime.flows import Flows, flows_contract
from indenture.runtime.results import Gradient, Grid, Simulation, _find

_UNITS = {"total_paid": "money", "wal": "years"}
_MOST_TICKS = 8


def note_colours(contract: Contract) -> dict[str, str]:
    """The colour of each note, the same in every chart."""
    return canvas.colours([note.name.text for note in contract.all(n.Note)], residual_notes(contract))


def active_dates(flows: Flows, contract: Contract) -> tuple[date, ...]:
    """The dates until the pool has run off and the notes get no more cash."""
    pool = [flows[f"pool.{part}"] for part in ("par", "interest", "principal", "recoveries", "defaults")]
    return flows.dates[: charts.live(*pool, *(flows[f"{note.key}.paid"] for note in contract.all(n.Note)))]


def draw_balances(axes: Axes, flows: Flows, contract: Contract) -> charts.Key:
    """The notes' balances, stacked, under a line of performing par."""
    rated = [note.name.text for note in contract.all(n.Note) if not note.residual]
    series = {name: flows[f"{name}.balance"] for name in rated}
    dates = active_dates(flows, contract)
    key = charts.columns(axes, dates, series, note_colours(contract), CURRENCY_SIGNS[contract.terms.currency])
    return key + charts.overlay(axes, dates, "Performing par", flows["pool.par"], canvas.INK)


def draw_cash(axes: Axes, flows: Flows, contract: Contract, figure: str = "paid") -> charts.Key:
    """One figure of each note on each date, stacked."""
    colours = note_colours(contract)
    dates = active_dates(flows, contract)
    series = {name: flows[f"{name}.{figure}"] for name in colours}
    return charts.columns(axes, dates, series, colours, CURRENCY_SIGNS[contract.terms.currency])


@house_style()
def plot_flows(flows: Flows, names: Sequence[str]) -> Figure:
    """The named columns, with a panel for each unit. With none, the balances and the cash paid."""
    contract = flows_contract(flows)
    if contract and not names:
        figure, (upper, lower) = panels(2, height=2.5)
        upper.set_title("Balances")
        lower.set_title("Cash paid")
        legend(upper, draw_balances(upper, flows, contract))
        legend(lower, draw_cash(lower, flows, contract))
        return figure
    by_unit: dict[str, dict[str, Any]] = {}
    for name in names or ["pool.par"]:
        values = flows[name].astype(float)
        by_unit.setdefault(_find(flows.units, name), {})[name] = values
    figure, places = panels(len(by_unit))
    for axes, (unit, series) in zip(places, by_unit.items(), strict=True):
        legend(axes, charts.lines(axes, flows.dates, series, canvas.distinct(list(series))))
        canvas.date_axis(axes, flows.dates)
        unit_axis(axes.yaxis, unit, CURRENCY_SIGNS[contract.terms.currency] if contract else "")
    return figure


@house_style()
def plot_simulation(result: Simulation, name: str | None) -> Figure:
    """The summary of a simulation, or else the distribution of one metric or column that it kept."""
    paths = f"{result.paths:,} paths"
    if name is None:
        colours = canvas.colours(list(result.notes))
        figure, (upper, lower) = panels(2, height=2.5)
        upper.set_title(f"Mean cash paid, over {paths}")
        legend(upper, charts.columns(upper, result.dates, result.mean_flows, colours, ""))
        lower.set_title("Expected loss, with its standard error")
        losses = {note: metrics["expected_loss"] for note, metrics in result.notes.items()}
        labels = [
            f"<{bound_text(loss.upper_bound)}" if loss.upper_bound else shown(loss.mean, FINE)
            for loss in losses.values()
        ]
        means = {note: loss.mean or 0.0 for note, loss in losses.items()}
        charts.bars(lower, means, list(colours.values()), labels, [loss.se or 0 for loss in losses.values()])
        return figure
    kept = {**result.values, **result.flows}
    if not kept:
        raise KeyError(f"this run did not keep `{name}`; pass `per_path=True` or `keep=[...]`")
    values = _find(kept, name)
    if np.isnan(values).all():
        raise KeyError(f"`{name}` has no value, as the note has no size")
    figure, (axes,) = panels()
    axes.set_title(f"{short(name, 60)}, over {paths}")
    if values.ndim == 1:
        charts.histogram(axes, values, result.weights, canvas.BLUE, _metric_unit(name))
        axes.set_ylabel("Share of paths")
    else:
        legend(
            axes, charts.bands(axes, result.dates, charts.percentiles(values, result.weights), canvas.BLUE)
        )
        unit_axis(axes.yaxis, "money" if np.abs(values).max() >= 1000 else "number")
    return figure


@house_style()
def plot_gradient(result: Gradient, names: Sequence[str]) -> Figure:
    """A bar for each named slope. With none, for all of them, the steepest first."""
    chosen = names or sorted(result.gradient, key=lambda name: -abs(result[name]))
    slopes = {name: result[name] for name in chosen}
    figure, (axes,) = panels(height=0.5 + 0.26 * len(slopes))
    axes.set_title("Slope per 1.0 of each parameter, with its standard error")
    colours = [canvas.BLUE if slope >= 0 else canvas.AMBER for slope in slopes.values()]
    labels = [f"{slope:,.4g}" for slope in slopes.values()]
    charts.bars(axes, slopes, colours, labels, [_find(result.se, name) or 0 for name in slopes])
    return figure


@house_style()
def plot_grid(result: Grid, names: Sequence[str]) -> Figure:
    """A panel for each named metric: a line for one axis, and a heat map for more."""
    losses = [
        name
        for name, values in result.values.items()
        if name.endswith(".expected_loss") and not np.isnan(values).all()
    ]
    chosen = names or losses or list(result.values)[:1]
    first, *rest = result.axes
    figure, places = panels(len(chosen), across=2, height=2.6)
    for axes, name in zip(places, chosen, strict=True):
        values = result[name].reshape(len(result.axes[first]), -1)
        axes.set_title(short(name))
        axes.set_xlabel(short(first))
        if rest:
            mesh = axes.pcolormesh(*map(range, values.shape), values.T, shading="nearest", cmap="Blues")
            unit_axis(figure.colorbar(mesh).ax.yaxis, _metric_unit(name))
            axes.set_yticks(*_ticks({key: result.axes[key] for key in rest}))
            axes.set_ylabel(short(", ".join(rest)))
            axes.grid(visible=False)
        else:
            axes.plot(_positions(result.axes[first]), values[:, 0], "o-", color=canvas.BLUE, markersize=3)
            unit_axis(axes.yaxis, _metric_unit(name))
        if rest or isinstance(_positions(result.axes[first]), range):
            axes.set_xticks(*_ticks({first: result.axes[first]}))
    return figure


def _positions(values: Sequence[Any]) -> Sequence[float]:
    """Numbers are drawn to scale, and anything else is evenly spaced."""
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    return list(values) if numeric else range(len(values))


def _ticks(axes: Mapping[str, Sequence[Any]]) -> tuple[range, list[str]]:
    """The positions and labels of some of the combinations of these axes."""
    cells = list(product(*axes.values()))
    places = range(0, len(cells), math.ceil(len(cells) / _MOST_TICKS))
    labels = (
        ", ".join(f"{value:g}" if isinstance(value, float) else str(value) for value in cells[place])
        for place in places
    )
    return places, [short(label, 20) for label in labels]


def _metric_unit(name: str) -> str:
    return _UNITS.get(name.rpartition(".")[2].casefold(), "ratio")
