"""`indenture tieout`: compare a trustee's or servicer's report with the deal's own figures."""

import argparse
import re
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InputError, error
from indenture.dsl.vocabulary import MONEY
from indenture.files.headings import heading_key
from indenture.report.terminal.tieout import tie_out_output
from indenture.scenario.portfolio import files_layout
from indenture.verify.tieout.reconciliation import tie_out
from indenture.verify.tieout.tolerances import PRINTED, Allowance

_AMOUNT = re.compile(r"[$€£]?(?P<number>(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d*)?|\.\d+|\de-\d)")


class _GivenTolerance(NamedTuple):
    column: str
    """Empty for all money."""
    allowance: Allowance
    is_percentage: bool = False
    """Whether it was written with `%` or `bp`."""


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


def _tolerance(text: str) -> _GivenTolerance:
    column, _, value = (part.strip() for part in text.rpartition("="))
    if match := _AMOUNT.fullmatch(value):
        return _GivenTolerance(column, Decimal(match["number"].replace(",", "")))
    if column or value.casefold() == PRINTED:
        return _GivenTolerance(column, _ratio(value), value.casefold().endswith(("%", "bp", "bps")))
    raise argparse.ArgumentTypeError(f"`{text}` is not an amount of zero or more, such as 0.05")


def _ratio(text: str) -> Allowance:
    return PRINTED if text.casefold() == PRINTED else common.ratio(text)


def _is_money(contract: Contract, column: str) -> bool:
    """Whether a column, named as a figure or by its mapped heading, holds money."""
    figures = {heading_key(heading): name for name, heading in files_layout(contract).columns.items()}
    name = figures.get(heading_key(column), column)
    # A heading can have spaces where its figure has underscores.
    for spelling in (name, heading_key(name).replace(" ", "_")):
        with suppress(InputError):
            return contract.unit(contract.expression(spelling)) == MONEY
    return False  # The tie-out tells of a column that it does not know.


def run(arguments: argparse.Namespace) -> int:
    deal = common.open_deal(arguments.deal)
    for given in arguments.tolerance:
        if given.is_percentage and _is_money(contract_of(deal), given.column):
            message = f"`{given.column}` is money, so its tolerance cannot be a percentage"
            hint = f"give an amount, as in `--tolerance {given.column}=0.05`, or `{PRINTED}`"
            raise error(message, help=hint)
    by_column = {given.column: given.allowance for given in arguments.tolerance}
    for_money = by_column.pop("", 0)
    options = common.chosen(
        arguments, "report", "collections", "scenario", "overrides", "ratio_tolerance", "strict", "restate"
    )
    result = tie_out(deal, tolerance=for_money, column_tolerances=by_column, **options)
    common.warn(result.warnings)
    common.show(arguments, tie_out_output(deal, result))
    return 0 if result.passed else 1
