"""`indenture tieout`: compare a trustee's or servicer's report with the deal's own figures."""

import argparse
import re
from decimal import Decimal

from indenture.cli import common
from indenture.report.terminal.tieout import tie_out_output
from indenture.verify.tieout.reconciliation import tie_out
from indenture.verify.tieout.tolerances import PRINTED, Allowance

_AMOUNT = re.compile(r"[$€£]?(?P<number>(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d*)?|\.\d+|\de-\d)")


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    add = parser.add_argument
    add("--report", metavar="FILE", required=True, help="a table or a folder, with figures named as in `run`")
    add(
        "--tolerance",
        metavar="[COLUMN=]X",
        type=_tolerance,
        action="append",
        default=[],
        help="for all money or for one column: 0.05, or `printed` for its last digit; default: exact cents",
    )
    add(
        "--ratio-tolerance",
        metavar="X",
        type=_ratio,
        default=0,
        help="for ratios: 0.1%%, or `printed`; default: the last digit printed, of four to eight",
    )
    add("--strict", action="store_true", help="exit with 1 if anything is not compared")
    add("--restate", action="store_true", help="start each date from the balances that the report gives")
    common.add_output(parser)


def _tolerance(text: str) -> tuple[str, Allowance]:
    """A column, which is empty for all money, and its tolerance."""
    column, _, value = (part.strip() for part in text.rpartition("="))
    if match := _AMOUNT.fullmatch(value):
        return column, Decimal(match["number"].replace(",", ""))
    if column or value.casefold() == PRINTED:
        return column, _ratio(value)
    raise argparse.ArgumentTypeError(f"`{text}` is not an amount of zero or more, such as 0.05")


def _ratio(text: str) -> Allowance:
    return PRINTED if text.casefold() == PRINTED else common.ratio(text)


def run(arguments: argparse.Namespace) -> int:
    deal = common.open_deal(arguments.deal)
    by_column = dict(arguments.tolerance)
    for_money = by_column.pop("", 0)
    options = common.chosen(
        arguments, "report", "collections", "scenario", "overrides", "ratio_tolerance", "strict", "restate"
    )
    result = tie_out(deal, tolerance=for_money, column_tolerances=by_column, **options)
    common.warn(result.warnings)
    common.show(arguments, tie_out_output(deal, result))
    return 0 if result.passed else 1
