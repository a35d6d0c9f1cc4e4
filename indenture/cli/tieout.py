"""`indenture tieout`"""

import argparse
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from decimal import Decimal
from itertools import groupby

from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.cli.tables import WIDTH, Table
from indenture.dsl.diagnostics import listing
from indenture.dsl.vocabulary import CURRENCY_SIGNS
from indenture.verify.tieout.reconciliation import Break, TieOut, tie_out

_FIGURE = 18
_LABEL = WIDTH - 3 * _FIGURE


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    parser.add_argument(
        "--report", metavar="FILE", required=True, help="a row for each date, with columns named as in `run`"
    )
    parser.add_argument(
        "--tolerance",
        metavar="X",
        type=_amount,
        default=0,
        help="for money, as in 0.05; default: exact cents",
    )
    parser.add_argument(
        "--ratio-tolerance",
        metavar="X",
        type=common.ratio,
        default=0,
        help="for ratios, as in 0.1%%; default: the last digit printed",
    )
    common.add_output(parser)


def _amount(text: str) -> Decimal:
    if found := re.fullmatch(r"[$€£]?((?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d*)?|\.\d+|\de-\d)", text.strip()):
        return Decimal(found[1].replace(",", ""))
    raise argparse.ArgumentTypeError(f"`{text}` is not an amount of zero or more, such as 0.05")


def run(arguments: argparse.Namespace) -> int:
    deal = common.open_deal(arguments.deal)
    result = tie_out(
        deal,
        report=arguments.report,
        collections=arguments.collections,
        scenario=arguments.scenario,
        overrides=arguments.overrides,
        tolerance=arguments.tolerance,
        ratio_tolerance=arguments.ratio_tolerance,
    )
    common.warn(result.warnings)
    rows = [(item.date, item.column, item.clause, *_plain(item), item.first) for item in result.breaks]
    common.emit(
        arguments,
        text=_text(deal.name, CURRENCY_SIGNS[contract_of(deal).terms.currency], result),
        csv=Table(
            ["date", "column", "clause", "expected", "reported", "difference", "first"], rows, ["f"] * 7
        ),
        data={
            "deal": deal.name,
            "passed": result.passed,
            "complete": result.complete,
            "compared": result.compared,
            "dates": result.dates,
            "largest_difference": result.largest_difference,
            "breaks": [asdict(item) for item in result.breaks],
            "unmatched_columns": result.unmatched_columns,
            "unmatched_dates": result.unmatched_dates,
            "blank_cells": result.blank_cells,
        },
    )
    return int(not result.passed)


def _plain(item: Break) -> list[object]:
    places = 2 if item.unit == "money" else 10
    return [
        Decimal(f"{value:.{places}f}") if isinstance(value, Decimal) else value
        for value in (item.expected, item.reported, item.difference)
    ]


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _fill(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)


def _text(deal: str, sign: str, result: TieOut) -> Iterator[str]:
    verdict = _count(len(result.breaks), "break") if result.breaks else "no breaks"
    scope = f"{_count(result.compared, 'figure')} on {_count(len(result.dates), 'date')}"
    lines = [f"{deal}: {verdict} in {scope}", f"Largest difference: {sign}{result.largest_difference:,.2f}"]
    if result.unmatched_columns:
        lines.append(f"Columns not compared: {listing(result.unmatched_columns, 'and')}")
    if result.unmatched_dates:
        lines.append(f"Dates not compared: {', '.join(map(str, result.unmatched_dates))}")
    if result.blank_cells:
        lines.append(f"Blank cells not compared: {result.blank_cells:,}")
    yield "\n".join(map(_fill, lines))
    for title, breaks in (
        ("First break", result.breaks[:1]),
        ("Later breaks, which may follow from the first", result.breaks[1:]),
    ):
        if breaks:
            yield "\n".join([title, *_rows(breaks)])


def _rows(breaks: Sequence[Break]) -> Iterator[str]:
    for day, group in groupby(breaks, lambda item: item.date):
        yield _row(str(day), ["expected", "reported", "difference"])
        for item in group:
            figures = (item.expected, item.reported, item.difference)
            yield _row(f"  {item.column}", [_show(figure, item) for figure in figures])
            yield from (_fill(clause, "    ") for clause in item.clause.split("; "))


def _row(label: str, cells: Sequence[str]) -> str:
    head = f"{_fill(label)}\n{' ' * _LABEL}" if len(label) > _LABEL else label.ljust(_LABEL)
    return head + "".join(f" {cell}".rjust(_FIGURE) for cell in cells)


def _show(figure: Decimal | bool | None, item: Break) -> str:
    if not isinstance(figure, Decimal):
        return "-" if figure is None else str(figure).lower()
    if item.unit == "money":
        return f"{figure:,.2f}"
    # Enough digits to show the difference.
    places = max(2, -item.difference.adjusted() - 2) if item.difference else 2
    return f"{figure:,.{places}%}"
