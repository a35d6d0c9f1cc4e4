"""Find rows of totals, which are checked against the other rows and never read as data."""

import re
from collections.abc import Sequence
from decimal import Decimal

from indenture.files.cells import Cell, Row, is_missing, quoted, shown, words
from indenture.files.dates import is_date, is_date_or_month
from indenture.files.numbers import possible_values
from indenture.files.table import Column, Table

_SUM = "(grand |sub ?)?(totals?|totale|totaal|totaux|sum|summe|gesamt|gesamtsumme|insgesamt|somme|suma)"
_STATISTIC = "(weighted |wtd )?(average|avg|mean)|wavg|count|minimum|maximum"
_SUBJECT = (
    r"(portfolio|pool|collateral|loans?|assets|obligors|rows|par|balance|general|all|of|and|usd|eur|gbp|\d+)"
)
_SURE_LABEL = re.compile(f"({_SUBJECT} )*({_SUM}|{_STATISTIC})( ({_SUBJECT}|{_SUM}|{_STATISTIC}))*")
"""Such as `Total` or `Pool weighted average`."""
_POSSIBLE_LABEL = re.compile(f"{_SUM} .*|.* {_SUM}")
"""Such as `Chemicals total`, but also `Total Safety Inc`."""
_QUICK_HINT = re.compile("(?i)tota|sum|gesamt|somme|av[eg]|mean")
"""Spares most rows the slower tests."""
_SUMMARY_ROWS = 5
"""A grand total is among this many rows at the end."""
_LONGEST_LABEL = 60
_HALF_CENT = Decimal("0.005")


def take_totals(
    table: Table, date_column: Column | None, descriptive: Sequence[Column], amounts: Sequence[Column]
) -> list[Row]:
    """Remove the totals from the table's rows and return them.

    Args:
        table: The table.
        date_column: Where each real row has a date, if it has.
        descriptive: Columns that a total has no use for, such as ratings. With the date, they tell a loan
            to `Total` or `Total Safety Inc` from a total.
        amounts: The columns that a total adds up.
    """
    totals: list[Row] = []
    kept: list[Row] = []
    for position, row in enumerate(table.rows):
        has_date = date_column is not None and is_date_or_month(row.cells[date_column.position])
        may_be_labelled = not has_date or _QUICK_HINT.search(row.text or str(row.cells))
        label = _label(row) if may_be_labelled else None
        has_sure_label = label is not None and bool(_SURE_LABEL.fullmatch(label))
        is_described = label is not None and any(_describes(row, column) for column in descriptive)
        if not has_sure_label and (has_date or is_described):
            kept.append(row)
            continue

        is_near_end = position >= len(table.rows) - _SUMMARY_ROWS
        adds_up = is_near_end and any(_is_sum(row, kept, column) for column in amounts)
        adds_up_several = adds_up and len(kept) > 1
        if is_described or has_date:
            # A total can show an average rating or maturity.
            is_total = adds_up_several
            if not is_total and not is_described:
                message = "this row is labelled as a total, but has a date and is not the sum of the others"
                table.warn("total", f"{message}, so it was read like them", row)
        elif has_sure_label:
            is_total = True
        elif label is not None and _POSSIBLE_LABEL.fullmatch(label):
            is_total = adds_up or date_column is not None
            if is_total and not adds_up:
                table.warn("total", "this row has no date, so it was taken for a subtotal", row)
        else:
            is_total = adds_up_several and row is table.rows[-1] and _is_sparser(row, kept)
            if is_total:
                table.warn("total", "this row is the sum of the others, so it was taken for their total", row)

        if is_total:
            totals.append(row)
        else:
            kept.append(row)
    table.rows = kept
    return totals


def check_totals(
    table: Table, totals: Sequence[Row], column: Column, values: Sequence[Decimal | None]
) -> None:
    """Warn of a total that is the sum neither of all the rows nor of those since the last total."""
    scale = 10**column.heading.scale
    amounts = [(value or Decimal(0)) / scale for value in values]
    whole = sum(amounts, Decimal(0))
    end = 0
    for total in totals:
        start = end
        while end < len(table.rows) and table.rows[end].line < total.line:
            end += 1
        if re.match(_STATISTIC, _label(total) or ""):
            continue
        sums = [whole, sum(amounts[start:end], Decimal(0))]
        stated = possible_values(total.cells[column.position])
        if stated and not any(_agree(value, added, len(amounts)) for value in stated for added in sums):
            cell = quoted(total.cells[column.position])
            message = f"the total of {column} is {cell}, but the rows add up to {whole:,f}"
            table.warn("total", message, total, column, "check that no row is missing or counted twice")


def _label(row: Row) -> str | None:
    """The words of a row's first cell that is not a figure."""
    for cell in row.cells:
        if isinstance(cell, str) and cell[:_LONGEST_LABEL].strip("0123456789.,-% "):
            return _plain_words(cell)
    return None


def _plain_words(cell: Cell) -> str:
    return " ".join(words(shown(cell)[:_LONGEST_LABEL]))


def _describes(row: Row, column: Column) -> bool:
    """Whether a row's cell holds words other than a total's label."""
    cell = row.cells[column.position]
    if is_missing(cell) or possible_values(cell):
        return False
    return not _SURE_LABEL.fullmatch(_plain_words(cell))


def _agree(total: Decimal, added: Decimal, row_count: int) -> bool:
    """Equal but for the rounding of each row to a cent, or of the total to a whole number."""
    tolerance = _HALF_CENT * (row_count + 1)
    if total == int(total):
        tolerance += Decimal("0.5")
    return abs(total - added) <= tolerance


def _is_sum(row: Row, rows_above: Sequence[Row], column: Column) -> bool:
    """Whether a row's cell is the sum of those above it, under either decimal mark."""
    parts = [possible_values(other.cells[column.position]) or {Decimal(0)} for other in rows_above]
    sums = [sum(map(min, parts), Decimal(0)), sum(map(max, parts), Decimal(0))]
    totals = possible_values(row.cells[column.position])
    return any(total and _agree(total, added, len(rows_above)) for total in totals for added in sums)


def _is_sparser(last: Row, rows_above: Sequence[Row]) -> bool:
    """Whether the last row lacks something that every other row has, and adds no figure of a new kind."""
    lacks_something = False
    for position, cell in enumerate(last.cells):
        above = [row.cells[position] for row in rows_above]
        if possible_values(cell):
            if all(other == "" for other in above):
                return False
        elif cell == "":
            lacks_something |= all(other != "" for other in above)
        else:
            lacks_something |= all(map(is_date, above))
    return lacks_something
