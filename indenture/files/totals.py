"""Rows of totals, which are checked against the other rows and never read as data."""

import re
from collections.abc import Sequence
from decimal import Decimal

from indenture.files.cells import Cell, Row, is_missing, quoted, shown, words
from indenture.files.dates import is_date, is_date_or_month
from indenture.files.numbers import possible_values
from indenture.files.table import Column, Table

_SUM = "(grand |sub ?)?(totals?|totale|totaal|totaux|sum|summe|gesamt|gesamtsumme|insgesamt|somme|suma)"
_OTHER = "(weighted |wtd )?(average|avg|mean)|wavg|count|minimum|maximum"
_OF = (
    r"(portfolio|pool|collateral|loans?|assets|obligors|rows|par|balance|general|all|of|and|usd|eur|gbp|\d+)"
)
_EXACT = re.compile(f"({_OF} )*({_SUM}|{_OTHER})( ({_OF}|{_SUM}|{_OTHER}))*")
_LOOSE = re.compile(f"{_SUM} .*|.* {_SUM}")
_HINT = re.compile("(?i)tota|sum|gesamt|somme|av[eg]|mean")
_SUMMARY_ROWS = 5


def _labels(row: Row) -> list[str]:
    texts = [cell for cell in row.cells if isinstance(cell, str) and cell[:60].strip("0123456789.,-% ")]
    return [" ".join(words(text[:60])) for text in texts[:1]]


def _close(total: Decimal, rows: Decimal, count: int) -> bool:
    """Equal but for the rounding of each row to a cent, or of the total to a whole number."""
    return abs(total - rows) <= Decimal("0.005") * (count + 1) + (total == int(total)) * Decimal("0.5")


def _is_sum(row: Row, rest: Sequence[Row], column: Column) -> bool:
    parts = [possible_values(other.cells[column.position]) or {Decimal(0)} for other in rest]
    sums = [sum(map(pick, parts), Decimal(0)) for pick in (min, max)]
    totals = possible_values(row.cells[column.position])
    return any(total and _close(total, rows, len(rest)) for total in totals for rows in sums)


def take_totals(
    table: Table, dated: Column | None, marks: Sequence[Column], amounts: Sequence[Column]
) -> list[Row]:
    """Remove the totals from the table's rows and return them.

    `dated` holds each real row's date, and `marks` other things that a total has no use for, such as a
    rating. They tell a loan to `Total` or `Total Safety Inc` from a total.
    """
    totals: list[Row] = []
    kept: list[Row] = []
    for at, row in enumerate(table.rows):
        has_date = dated is not None and is_date_or_month(row.cells[dated.position])
        labels = _labels(row) if not has_date or _HINT.search(row.text or str(row.cells)) else []
        exact = any(map(_EXACT.fullmatch, labels))
        described = any(_describes(row.cells[column.position]) for column in marks) if labels else False
        if not exact and (has_date or described):
            kept.append(row)
            continue
        near_end = at >= len(table.rows) - _SUMMARY_ROWS
        adds_up = near_end and any(_is_sum(row, kept, column) for column in amounts)
        if described:
            # A total can show an average rating.
            is_total = adds_up and len(kept) > 1
        elif has_date:
            # A total can show an average maturity.
            is_total = adds_up and len(kept) > 1
            if not is_total:
                message = "this row is labelled as a total, but has a date and is not the sum of the others"
                table.warn("total", f"{message}, so it was read like them", row)
        elif exact or any(map(_LOOSE.fullmatch, labels)):
            is_total = exact or adds_up or dated is not None
            if is_total and not exact and not adds_up:
                table.warn("total", "this row has no date, so it was taken for a subtotal", row)
        else:
            is_total = adds_up and row is table.rows[-1] and len(kept) > 1 and _sparser(row, kept)
            if is_total:
                table.warn("total", "this row is the sum of the others, so it was taken for their total", row)
        (totals if is_total else kept).append(row)
    table.rows = kept
    return totals


def _describes(cell: Cell) -> bool:
    if is_missing(cell) or possible_values(cell):
        return False
    return not _EXACT.fullmatch(" ".join(words(shown(cell)[:60])))


def _sparser(last: Row, rest: Sequence[Row]) -> bool:
    """Whether the row lacks something that every other row has, and adds no figure of a new kind."""
    lacks = False
    for at, cell in enumerate(last.cells):
        above = [row.cells[at] for row in rest]
        if not possible_values(cell):
            lacks |= all(other != "" for other in above) if cell == "" else all(map(is_date, above))
        elif all(other == "" for other in above):
            return False
    return lacks


def check_totals(
    table: Table, totals: Sequence[Row], column: Column, values: Sequence[Decimal | None]
) -> None:
    """Warn of a total that is the sum neither of all the rows nor of those just above it."""
    scale = 10**column.heading.scale
    amounts = [
        (row.line, (value or Decimal(0)) / scale) for row, value in zip(table.rows, values, strict=True)
    ]
    whole, at = sum((amount for _, amount in amounts), Decimal(0)), 0
    for total in totals:
        start = at
        while at < len(amounts) and amounts[at][0] < total.line:
            at += 1
        if any(re.match(_OTHER, label) for label in _labels(total)):
            continue
        sums = [whole, sum((amount for _, amount in amounts[start:at]), Decimal(0))]
        stated = possible_values(total.cells[column.position])
        if stated and not any(_close(value, rows, len(amounts)) for value in stated for rows in sums):
            cell = quoted(total.cells[column.position])
            message = f"the total of {column} is {cell}, but the rows add up to {whole:,f}"
            table.warn("total", message, total, column, "check that no row is missing or counted twice")
