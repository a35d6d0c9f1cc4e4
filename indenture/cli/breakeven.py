"""`indenture breakeven`: find the flat default rate at which each note first loses."""

import argparse

from indenture.analytics.structuring.breakeven import break_evens
from indenture.cli import common
from indenture.report.terminal.breakeven import breakeven_output


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    parser.add_argument(
        "--step",
        metavar="X",
        type=common.ratio,
        default=0.005,
        help="the gap between the default rates that are tried before the search narrows (default: 0.5%%)",
    )
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    result = break_evens(deal, arguments.scenario, overrides=arguments.overrides, step=arguments.step)
    common.warn(result.warnings)
    common.show(arguments, breakeven_output(result))
