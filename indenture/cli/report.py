"""`indenture report`: write an HTML page or a workbook."""

import argparse

from indenture.cli import common


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    parser.add_argument(
        "-o", "--output", metavar="FILE", required=True, help="a page (.html) or a workbook (.xlsx)"
    )
    parser.add_argument(
        "--date", metavar="DATE", type=common.day, help="the payment date to show in full; default: the first"
    )
    parser.add_argument(
        "--compare",
        metavar="NAME",
        action="append",
        help="another scenario that the reader can switch to; default: those that are not random",
    )
    random = parser.add_argument_group("for a random scenario")
    count = common.whole_number(1)
    position = common.whole_number(0)
    random.add_argument("--paths", metavar="N", type=count, help="default: 10000")
    random.add_argument("--seed", metavar="K", type=position, default=0, help="default: 0")
    random.add_argument(
        "--path", metavar="N", type=position, default=0, help="the one to follow date by date; default: 0"
    )
    random.add_argument("--threads", metavar="T", type=count, help="default: every core")


def run(arguments: argparse.Namespace) -> None:
    from indenture.report.document import build, is_workbook

    # A bad ending is better refused before a long simulation than after it.
    is_workbook(arguments.output)
    common.check_output(arguments)
    deal = common.open_deal(arguments.deal)
    options = common.chosen(arguments, "overrides", "collections", "date", "paths", "seed", "path", "threads")
    report = build(
        deal, arguments.scenario, progress=True, allow=arguments.allow, compare=arguments.compare, **options
    )
    common.warn(item for item in report.warnings if item not in deal.warnings)
    report.save(arguments.output)
