"""`indenture grid`: run every combination of some settings."""

import argparse
import re

from indenture.cli import common
from indenture.dsl.diagnostics import error
from indenture.report.terminal.grid import check_metric, grid_output
from indenture.runtime.results import METRICS, PER_PATH


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    parser.add_argument(
        "--vary",
        metavar="NAME=A,B,...",
        action="append",
        required=True,
        help="a setting and its values, as in cdr=2%%,5%%,10%%. Repeat it for each setting. "
        "If the values have commas in them, separate them with `;`",
    )
    parser.add_argument(
        "--metric",
        default="expected_loss",
        help="the metric to show for each note; CSV and JSON have them all (default: %(default)s)",
    )
    common.add_paths(parser, default=None)
    common.add_scheduler(parser)
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    axes = dict(map(_read_axis, arguments.vary))
    if len({name.casefold() for name in axes}) < len(arguments.vary):
        raise error("`--vary` names one setting twice")
    # Only a random grid has all the metrics, and it needs `--paths`.
    check_metric(arguments.metric, PER_PATH if arguments.paths is None else METRICS)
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
    common.show(arguments, grid_output(deal, grid, arguments.metric))


def _read_axis(text: str) -> tuple[str, list[str]]:
    """A setting and its values, from `cdr=2%,5%`, or from `A.size=$1,000;$2,000`."""
    name, _, listed = text.partition("=")
    separator = ";" if ";" in listed else ","
    if separator == "," and re.search(r"[$€£]\d+,\d{3}", listed):
        raise error(
            f"the commas in `{text}` could separate values or thousands", help="separate the values with `;`"
        )
    values = [value.strip() for value in listed.split(separator) if value.strip()]
    if not values:
        raise error(f"`{text}` gives no values", help="write `--vary cdr=2%,5%,10%`")
    return name.strip(), values
