"""`indenture grid`: run every combination of some settings."""

import argparse
import re
from itertools import product
from typing import Any

from indenture.cli import common
from indenture.dsl.diagnostics import error, listing, suggest
from indenture.report.tables import Table
from indenture.runtime.results import Grid

_FORMATS = {"total_paid": ",.0f", "wal": ".2f"}
"""Of the metrics that are not percentages."""


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    parser.add_argument(
        "--vary",
        metavar="NAME=A,B,...",
        action="append",
        required=True,
        help="a setting and its values, as in cdr=2%%,5%%,10%%; part values that hold commas with `;`",
    )
    parser.add_argument(
        "--metric", default="expected_loss", help="the one that a table shows (default: %(default)s)"
    )
    common.add_paths(parser, default=None)
    common.add_scheduler(parser)
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    axes = dict(map(_read_axis, arguments.vary))
    if len({name.casefold() for name in axes}) < len(arguments.vary):
        raise error("`--vary` names one setting twice")
    with common.cluster(arguments.scheduler) as client:
        grid = deal.compile().grid(
            axes,
            arguments.scenario,
            overrides=arguments.overrides,
            paths=arguments.paths,
            seed=arguments.seed,
            threads=arguments.threads,
            client=client,
            progress=True,
        )
    common.warn(grid.warnings)
    metric = arguments.metric
    _check_metric(grid, metric)
    rows = _rows(grid)

    # A terminal shows one metric, with a column for each note.
    headings = [", ".join(axes), *deal.notes]
    shown = []
    for row in rows:
        combination = ", ".join(row[name] for name in axes)
        shown.append([combination, *(row[f"{note}.{metric}"] for note in deal.notes)])
    formats = [_FORMATS.get(metric, ".2%")] * len(headings)
    common.emit(
        arguments,
        text=[Table(headings, shown, formats, f"{deal.name}: {metric}")],
        csv=Table(list(rows[0]), [list(row.values()) for row in rows]),
        data={"deal": deal.name, "rows": rows},
    )


def _read_axis(text: str) -> tuple[str, list[str]]:
    """A setting and its values, from `cdr=2%,5%`, or from `A.size=$1,000;$2,000`."""
    name, _, listed = text.partition("=")
    separator = ";" if ";" in listed else ","
    if separator == "," and re.search(r"[$€£]\d+,\d{3}", listed):
        raise error(f"the commas in `{text}` could part values or thousands", help="part the values with `;`")
    values = [value.strip() for value in listed.split(separator) if value.strip()]
    if not values:
        raise error(f"`{text}` gives no values", help="write `--vary cdr=2%,5%,10%`")
    return name.strip(), values


def _check_metric(grid: Grid, metric: str) -> None:
    metrics = list(dict.fromkeys(name.rpartition(".")[2] for name in grid.values))
    if metric not in metrics:
        hint = suggest(metric, metrics) or f"use {listing(metrics)}"
        raise error(f"this grid has no metric `{metric}`", help=hint)


def _rows(grid: Grid) -> list[dict[str, Any]]:
    """For each combination: its settings, its metrics, and their standard errors if the grid is random."""
    arrays = dict(grid.values)
    if any((se > 0).any() for se in grid.se.values()):
        arrays |= {f"{name}_se": se for name, se in grid.se.items()}
    columns = {name: array.ravel() for name, array in arrays.items()}
    rows = []
    for position, combination in enumerate(product(*grid.axes.values())):
        settings = dict(zip(grid.axes, combination, strict=True))
        rows.append(settings | {name: column[position] for name, column in columns.items()})
    return rows
