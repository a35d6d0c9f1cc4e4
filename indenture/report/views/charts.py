"""Draw one kind of chart on one panel. Call these inside `house_style`."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from indenture.report.tables import small_percent
from indenture.report.views.canvas import INK, MUTED, date_axis, days, short, unit_axis

Key = list[tuple[str, Artist]]
"""The entries of a legend: each label, and what was drawn for it."""
PERCENTILES = (1, 5, 25, 50, 75, 95, 99)
_MOST_COLUMNS = 130
"""Past this, columns run together as an area."""
_BINS = 41
"""An odd number, so that values which are all but equal fall in one bin."""


def live(*series: Any) -> int:
    """How many dates to draw: up to the last on which anything is not zero."""
    stacked = np.atleast_2d(np.array(series, dtype=float))
    busy = np.flatnonzero((np.abs(stacked) >= 0.005).any(0))
    return int(busy[-1]) + 1 if len(busy) else len(stacked[0])


def columns(
    axes: Axes, dates: Sequence[date], series: Mapping[str, Any], colours: Mapping[str, str], sign: str
) -> Key:
    """Money on each date, stacked."""
    positions = days(dates)
    base = np.zeros(len(dates))
    key = Key()
    gap = float(np.median(np.diff(positions))) if len(positions) > 1 else 30.0
    half = gap * min(0.41, 0.08 * len(positions))
    for name, values in series.items():
        top = base + values[: len(dates)]
        boxes = [
            [(day - half, low), (day + half, low), (day + half, high), (day - half, high)]
            for day, low, high in zip(positions, base, top, strict=True)
            if high != low
        ]
        if boxes and len(positions) > _MOST_COLUMNS:
            drawn = axes.fill_between(positions, base, top, step="mid", facecolor=colours[name], linewidth=0)
            key.append((name, drawn))
        elif boxes:
            shapes = PolyCollection(boxes, facecolors=colours[name], linewidths=0)
            key.append((name, axes.add_collection(shapes)))
        base = top
    axes.set_xlim(positions[0] - 0.6 * gap, positions[-1] + 0.6 * gap)
    axes.set_ylim(0, base.max() * 1.05 or 1)
    date_axis(axes, dates)
    unit_axis(axes.yaxis, "money", sign)
    return key


def lines(
    axes: Axes, dates: Sequence[date], series: Mapping[str, Any], colours: Mapping[str, str], **style: Any
) -> Key:
    """A line for each series. `style` goes to Matplotlib."""
    style = {"linewidth": 1.6, "marker": "o" if len(dates) < 13 else "", "markersize": 3} | style
    return [
        (name, axes.plot(days(dates), values[: len(dates)], color=colours[name], **style)[0])
        for name, values in series.items()
    ]


def overlay(axes: Axes, dates: Sequence[date], name: str, values: Any, colour: str) -> Key:
    """A line over columns, edged in white so that it shows on any of them. None if it has no values."""
    if np.isnan(values).all():
        return []
    axes.set_ylim(0, max(axes.get_ylim()[1], values.max() * 1.05))
    edge = [withStroke(linewidth=2.8, foreground="white")]
    return lines(axes, dates, {name: values}, {name: colour}, path_effects=edge)


def bars(
    axes: Axes, values: Mapping[str, float], colours: Sequence[str], labels: Sequence[str], errors: Any = None
) -> None:
    """One labelled bar for each name, from the top down."""
    places = range(len(values))
    drawn = axes.barh(places, list(values.values()), 0.68, color=colours, xerr=errors, ecolor=MUTED)
    axes.bar_label(drawn, labels, padding=4, color=INK)
    axes.set_yticks(places, [short(name) for name in values], color=INK)
    axes.set_ylim(len(values) - 0.5, -0.5)
    axes.margins(x=0.2)
    axes.grid(visible=False)
    axes.set_xticks([])
    axes.spines["bottom"].set_visible(False)


def percentiles(values: Any, weights: Any) -> Any:
    """`PERCENTILES` along the first axis. Each is the value on some path."""
    shares = np.array(PERCENTILES) / 100
    equal = weights.min() == weights.max()
    return np.quantile(values, shares, axis=0, weights=None if equal else weights, method="inverted_cdf")


def bands(axes: Axes, dates: Sequence[date], levels: Any, colour: str, *, ticks: int = 12) -> Key:
    """Shaded bands around the median. `levels` has a row for each of `PERCENTILES`."""
    positions = days(dates)
    levels = levels[:, : len(dates)]
    key = Key()
    for depth, alpha in enumerate((0.14, 0.26, 0.42)):
        band = axes.fill_between(
            positions, levels[depth], levels[-1 - depth], color=colour, alpha=alpha, linewidth=0
        )
        key.append((f"Percentiles {PERCENTILES[depth]} to {PERCENTILES[-1 - depth]}", band))
    date_axis(axes, dates, ticks=ticks)
    axes.margins(x=0)
    return key + lines(axes, dates, {"Median": levels[PERCENTILES.index(50)]}, {"Median": colour})


def chance_axis(axes: Axes, least: float) -> None:
    """A logarithmic share of paths, so that the tail shows."""
    axes.set_yscale("log")
    axes.set_ylim(min(least * 0.7, 0.07), 1.3)
    axes.yaxis.set_major_locator(LogLocator(numticks=8))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda share, _: small_percent(share, 6)))


def histogram(axes: Axes, values: Any, weights: Any, colour: str, unit: str) -> None:
    """The weighted share of paths in each bin, on a logarithmic scale."""
    low = values.min()
    high = values.max()
    pad = max(0.0, max(abs(high), 0.05) * 0.2 - (high - low)) / 2
    shares, edges = np.histogram(values, _BINS, (low - pad, high + pad), weights=weights / weights.sum())
    axes.stairs(shares, edges, fill=True, color=colour, baseline=1e-30)
    chance_axis(axes, max(weights.min() / weights.sum(), 1e-7))
    unit_axis(axes.xaxis, unit)
