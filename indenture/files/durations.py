"""Lengths of time on a tape, such as a loan's age or its remaining term."""

import re
from datetime import date
from decimal import Decimal

from indenture.files.cells import BadCell, Cell, is_missing, shown
from indenture.files.dates import last_day
from indenture.files.headings import heading_words
from indenture.files.table import Column, Table

_SPELLINGS = {"months": "m|mos?|mths?|months?|payments", "years": "y|yrs?|years?", "days": "d|days?"}
_MONTHS_IN = {"months": Decimal(1), "years": Decimal(12), "days": Decimal(12) / 365}
_DURATION = re.compile(r"(?P<count>\d{1,5}(?:\.\d+|,\d\d?)?) ?(?P<unit>[a-z]*)")
_MOST_MONTHS = 1200
_LONGEST_TERM_IN_YEARS = 40


def stated_time_unit(column: Column) -> str | None:
    """`months`, `years` or `days`, if the heading says so."""
    for word in heading_words(f"{column.heading.text} {column.unit_row}"):
        if unit := _time_unit(word):
            return unit
    # A heading in one case, such as `MONTHSTOMATURITY`, does not split into words.
    stem = re.search("month|year", column.heading.text.lower())
    return f"{stem[0]}s" if stem else None


def _time_unit(word: str) -> str | None:
    for unit, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, word):
            return unit
    return None


def read_months(table: Table, column: Column) -> list[int | None]:
    """A column of lengths, to the nearest month. A bare number is in the heading's unit, or else months."""
    column_unit = stated_time_unit(column) or "months"

    def parse(cell: Cell) -> int | None:
        if is_missing(cell):
            return None
        parts = _DURATION.fullmatch(shown(cell).lower())
        unit = _time_unit(parts["unit"] or column_unit) if parts else None
        if not parts or not unit:
            raise BadCell("is not a length of time", "write one such as `36`, `36 months` or `3 years`")
        months = round(Decimal(parts["count"].replace(",", ".")) * _MONTHS_IN[unit])
        if months > _MOST_MONTHS:
            raise BadCell(f"is more than {_MOST_MONTHS:,} months", "if it is in days, say so in the heading")
        return months

    return table.read(column, parse)


def warn_if_terms_could_be_years(table: Table, column: Column, months: list[int | None]) -> None:
    terms = [term for term in months if term]
    has_own_units = all(shown(cell)[-1].isalpha() for cell in table.filled_cells(column))
    if terms and max(terms) <= _LONGEST_TERM_IN_YEARS and not stated_time_unit(column) and not has_own_units:
        name = column.heading.text
        help = f"head it `{name} (months)` or `{name} (years)`"
        table.warn("unit", f"{column} was read as months, but could be years", table.header, column, help)


def months_after(start: date, months: int) -> date:
    """The same day of a later month. A month's last day leads to a last day."""
    year, month_from_zero = divmod(start.year * 12 + start.month - 1 + months, 12)
    end = last_day(year, month_from_zero + 1)
    if start == last_day(start.year, start.month):
        return end
    return end.replace(day=min(start.day, end.day))


def whole_months(start: date, end: date) -> int:
    """How many whole months after `start` the day `end` is. Zero if it is not after it."""
    months = 12 * (end.year - start.year) + end.month - start.month
    if months > 0 and months_after(start, months) > end:
        months -= 1
    return max(0, months)
