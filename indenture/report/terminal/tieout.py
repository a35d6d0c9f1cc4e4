"""A report's breaks, as `indenture tieout` prints them."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from decimal import Decimal
from itertools import groupby

from indenture.api.deal import Deal
from indenture.api.internals import contract_of
from indenture.dsl.diagnostics import listing
from indenture.dsl.vocabulary import CURRENCY_SIGNS
from indenture.report.tables import WIDTH, Table
from indenture.report.terminal.output import Output
from indenture.verify.tieout.reconciliation import Break, TieOut

_FIGURE_WIDTH = 18
_MOST_PLACES = 12
_LABEL_WIDTH = WIDTH - 3 * _FIGURE_WIDTH
_CSV_HEADINGS = ["date", "column", "clause", "expected", "reported", "difference", "first"]


def tie_out_output(deal: Deal, result: TieOut) -> Output:
    """What was compared and what was not, then the first break, then the rest."""
    rows = [(item.date, item.column, item.clause, *_csv_figures(item), item.first) for item in result.breaks]
    return Output(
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
            "unread_files": result.unread_files,
            "restated": result.restated,
        },
    )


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
    if result.unread_files:
        lines.append(f"Files not read: {listing(result.unread_files, 'and')}")
    if result.strict and not result.complete:
        lines.append("Failed, since a strict tie-out must compare everything")
    later = "Later breaks, which may follow from the first"
    if result.restated:
        lines.append(f"Each date starts from the reported {listing(result.restated, 'and')}")
        later = "Later breaks"
    yield "\n".join(map(_fill, lines))
    for title, breaks in (
        ("First break", result.breaks[:1]),
        (later, result.breaks[1:]),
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
    if item.plain:
        # The report's own digits, and enough to show the difference.
        numbers = [number for number in (item.reported, item.difference) if isinstance(number, Decimal)]
        places = max(-int(number.normalize().as_tuple().exponent) for number in numbers)
        return f"{figure:,.{min(max(places, 0), _MOST_PLACES)}f}"
    # Enough digits to show the difference.
    places = max(2, -item.difference.adjusted() - 2) if item.difference else 2
    return f"{figure:,.{places}%}"
