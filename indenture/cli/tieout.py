"""`indenture tieout`: compare a trustee's or servicer's report with the deal's own figures."""

import argparse
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from decimal import Decimal
from itertools import groupby

from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.dsl.diagnostics import listing
from indenture.dsl.vocabulary import CURRENCY_SIGNS
from indenture.report.tables import WIDTH, Table
from indenture.verify.tieout.reconciliation import Break, TieOut, tie_out

_FIGURE_WIDTH = 18
_LABEL_WIDTH = WIDTH - 3 * _FIGURE_WIDTH
_AMOUNT = re.compile(r"[$€£]?(?P<number>(?:[1-9]\d{0,2}(?:,\d{3})+|\d+)(?:\.\d*)?|\.\d+|\de-\d)")
_CSV_HEADINGS = ["date", "column", "clause", "expected", "reported", "difference", "first"]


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
    if match := _AMOUNT.fullmatch(text.strip()):
        return Decimal(match["number"].replace(",", ""))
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
    rows = [(item.date, item.column, item.clause, *_csv_figures(item), item.first) for item in result.breaks]
    common.emit(
        arguments,
        text=_text(deal.name, CURRENCY_SIGNS[contract_of(deal).terms.currency], result),
        csv=Table(_CSV_HEADINGS, rows, ["f"] * len(_CSV_HEADINGS)),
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
    return 0 if result.passed else 1


def _csv_figures(item: Break) -> list[object]:
    """Expected, reported and difference, rounded for a CSV file."""
    places = 2 if item.unit == "money" else 10
    return [
        Decimal(f"{value:.{places}f}") if isinstance(value, Decimal) else value
        for value in (item.expected, item.reported, item.difference)
    ]


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _fill(text: str, indent: str = "") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False)


def _text(deal: str, currency_sign: str, result: TieOut) -> Iterator[str]:
    verdict = _count(len(result.breaks), "break") if result.breaks else "no breaks"
    scope = f"{_count(result.compared, 'figure')} on {_count(len(result.dates), 'date')}"
    lines = [
        f"{deal}: {verdict} in {scope}",
        f"Largest difference: {currency_sign}{result.largest_difference:,.2f}",
    ]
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
    """A label and its figures. A long label has a line to itself."""
    figures = "".join(f" {cell}".rjust(_FIGURE_WIDTH) for cell in cells)
    if len(label) > _LABEL_WIDTH:
        return f"{_fill(label)}\n{' ' * _LABEL_WIDTH}{figures}"
    return label.ljust(_LABEL_WIDTH) + figures


def _show(figure: Decimal | bool | None, item: Break) -> str:
    if figure is None:
        return "-"
    if not isinstance(figure, Decimal):
        return str(figure).lower()
    if item.unit == "money":
        return f"{figure:,.2f}"
    # Enough digits to show the difference.
    places = max(2, -item.difference.adjusted() - 2) if item.difference else 2
    return f"{figure:,.{places}%}"
