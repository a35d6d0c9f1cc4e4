"""`indenture grid`"""

import argparse
import re
from itertools import product

from indenture.cli import common
from indenture.cli.tables import Table
from indenture.dsl.diagnostics import error, listing, suggest

_FORMATS = {"total_paid": ",.0f", "wal": ".2f"}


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


def _axis(text: str) -> tuple[str, list[str]]:
    name, _, values = text.partition("=")
    if ";" not in values and re.search(r"[$€£]\d+,\d{3}", values):
        raise error(f"the commas in `{text}` could part values or thousands", help="part the values with `;`")
    found = [value.strip() for value in values.split(";" if ";" in values else ",") if value.strip()]
    if not found:
        raise error(f"`{text}` gives no values", help="write `--vary cdr=2%,5%,10%`")
    return name.strip(), found


def run(arguments: argparse.Namespace) -> None:
    deal, axes = common.open_deal(arguments.deal), dict(map(_axis, arguments.vary))
    if len({name.casefold() for name in axes}) < len(arguments.vary):
        raise error("`--vary` names one setting twice")
    with common.cluster(arguments.scheduler) as client:
        options = {name: getattr(arguments, name) for name in ("overrides", "paths", "seed", "threads")}
        grid = deal.compile().grid(axes, arguments.scenario, client=client, progress=True, **options)
    common.warn(grid.warnings)
    metrics = list(dict.fromkeys(name.rpartition(".")[2] for name in grid.values))
    if arguments.metric not in metrics:
        raise error(
            f"this grid has no metric `{arguments.metric}`",
            help=suggest(arguments.metric, metrics) or f"use {listing(metrics)}",
        )
    errors = (
        {f"{name}_se": se for name, se in grid.se.items()}
        if any(se[se > 0].size for se in grid.se.values())
        else {}
    )
    columns = {name: values.ravel() for name, values in (grid.values | errors).items()}
    rows = [
        dict(zip(axes, cell, strict=True)) | {name: values[k] for name, values in columns.items()}
        for k, cell in enumerate(product(*axes.values()))
    ]
    shown = [*axes, *(f"{note}.{arguments.metric}" for note in deal.notes)]
    formats = [_FORMATS.get(arguments.metric, ".2%")] * len(shown)
    labelled = [
        [", ".join(row[name] for name in axes), *(row[name] for name in shown[len(axes) :])] for row in rows
    ]
    common.emit(
        arguments,
        text=[Table([", ".join(axes), *deal.notes], labelled, formats, f"{deal.name}: {arguments.metric}")],
        csv=Table([*axes, *columns], [list(row.values()) for row in rows]),
        data={"deal": deal.name, "rows": rows},
    )
