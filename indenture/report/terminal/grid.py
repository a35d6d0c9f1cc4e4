"""Every combination of some settings, as `indenture grid` prints them."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

from indenture.api.deal import Deal
from indenture.dsl.diagnostics import error, listing, suggest
from indenture.report.tables import Table
from indenture.report.terminal.output import Output
from indenture.runtime.results import Grid

_FORMATS = {"total_paid": ",.0f", "wal": ".2f"}
"""Of the metrics that are not percentages."""


def grid_output(deal: Deal, grid: Grid, metric: str) -> Output:
    """One metric for a terminal, and all of them in CSV and JSON."""
    check_metric(metric, list(dict.fromkeys(name.rpartition(".")[2] for name in grid.values)))
    rows = _rows(grid)

    # A terminal shows one metric, with a column for each note.
    headings = [", ".join(grid.axes), *deal.notes]
    shown = []
    for row in rows:
        combination = ", ".join(row[name] for name in grid.axes)
        shown.append([combination, *(row[f"{note}.{metric}"] for note in deal.notes)])
    formats = [_FORMATS.get(metric, ".2%")] * len(headings)
    return Output(
        text=[_summary(deal, metric, shown, formats[0]), Table(headings, shown, formats)],
        csv=Table(list(rows[0]), [list(row.values()) for row in rows]),
        data={"deal": deal.name, "rows": rows},
    )


def _summary(deal: Deal, metric: str, rows: list[list[Any]], form: str) -> str:
    """`rows` each hold a combination, and then the metric of each note."""
    count = "1 combination" if len(rows) == 1 else f"{len(rows):,} combinations"
    lead = f"{deal.name}: {metric}\n{count}"
    figures = [figure for row in rows for figure in row[1:] if math.isfinite(figure)]
    if not figures:
        return f"{lead}."
    return f"{lead}. Over all the notes, it runs from {min(figures):{form}} to {max(figures):{form}}."


def check_metric(metric: str, metrics: Sequence[str]) -> None:
    """Refuse a metric that is not among those of a grid."""
    if metric not in metrics:
        hint = suggest(metric, metrics) or f"use {listing(metrics)}"
        raise error(f"this grid has no metric `{metric}`", help=hint)


def _rows(grid: Grid) -> list[dict[str, Any]]:
    """For each combination: its settings, its metrics, and their standard errors if the grid is random."""
    arrays = dict(grid.values)
    if any((se > 0).any() for se in grid.se.values()):
        arrays |= {f"{name}_se": se for name, se in grid.se.items()}
    columns = {name: array.ravel().tolist() for name, array in arrays.items()}
    rows = []
    for position, combination in enumerate(product(*grid.axes.values())):
        settings = dict(zip(grid.axes, combination, strict=True))
        rows.append(settings | {name: column[position] for name, column in columns.items()})
    return rows
