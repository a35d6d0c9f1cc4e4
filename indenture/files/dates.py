"""Dates as people write them, and the evidence in a column for day first or month first."""

import calendar
import re
from collections import Counter
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from indenture.files.cells import USUAL_EPOCH, BadCell, Cell, Number, Row, is_missing, quoted, shown, words
from indenture.files.table import Column, Table

# English, German, French, Spanish, Italian and Dutch. Any unmistakable start of a name will do.
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari",
    "february februar fevrier febrero febbraio februari",
    "march marz maerz mrz mars marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
)
_YEARS = range(1901, 2200)
_LONGEST_DATE = 60
_TIME = re.compile(
    r"(?:T|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?)?$", re.I
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b\.?,? ", re.I)
_DASHES = str.maketrans("‐‑‒–—−年月", "--------", "日")

_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<separator>[-/. ]) ?(?P<second>\d\d?)(?P=separator) ?(?P<year>\d{4}|\d\d)\.?"
)
_DAY_NUMBER = re.compile(r"(?P<days>[2-7]\d{4})(?:[.,]\d+)?")
"""A spreadsheet's count of days, from 1954 to 2119."""
_UNIX_MILLISECONDS = re.compile(r"\d{7,8}00000")
"""How pandas writes a date in JSON."""
_MILLISECONDS_A_DAY = 86_400_000
_YEAR_FIRST = (
    r"(?P<year>\d{4})[-/. ] ?(?P<month>\d\d?)[-/. ] ?(?P<day>\d\d?)\.?",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
)
# The next two are matched against what `_spaced` gives.
_NAMED_MONTH = (
    r"(?P<day>\d\d?) (?P<month>[a-z]+) (?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]+) (?P<day>\d\d?) (?P<year>\d{4}|\d\d)",
    r"(?P<year>\d{4}) (?P<month>[a-z]+) (?P<day>\d\d?)",
)
_MONTH_ONLY = (
    r"(?P<month>\d\d?|[a-z]+) (?P<year>\d{4})",
    r"(?P<month>[a-z]+) (?P<year>\d\d)",
    r"(?P<year>\d{4}) (?:m )?(?P<month>\d\d?|[a-z]+)",
    r"(?P<month>0?[1-9]|1[0-2])(?P<year>(?:19|20)\d\d)",
    r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)",
)


class Readings(NamedTuple):
    """The date that a cell gives in each order, or None where it gives none."""

    day_first: date | None
    month_first: date | None

    @property
    def only(self) -> str | None:
        """The one order in which the cell is a date, if there is just one."""
        if not self.month_first:
            return "day_first"
        if not self.day_first:
            return "month_first"
        return None


def readings(cell: Cell) -> Readings | None:
    if isinstance(cell, date):
        return Readings(cell, cell) if cell.year in _YEARS else None
    return _text_readings(shown(cell)) if isinstance(cell, str | Number) else None


def is_date(cell: Cell) -> bool:
    return readings(cell) is not None


def is_date_or_month(cell: Cell) -> bool:
    return is_date(cell) or month_end(cell) is not None


def month_end(cell: Cell) -> date | None:
    """The last day of the month that a cell such as `07/2030` names."""
    if isinstance(cell, Number) and cell.value == cell.value.to_integral():
        return _text_month_end(shown(cell).partition(".")[0])
    return _text_month_end(cell) if isinstance(cell, str) else None


def last_day(year: int, month: int) -> date:
    return date(year, month, calendar.monthrange(year, month)[1])


@lru_cache(maxsize=1 << 14)
def _text_readings(text: str) -> Readings | None:
    if len(text) > _LONGEST_DATE:
        return None
    text = _without_time(text)
    if parts := _YEAR_LAST.fullmatch(text):
        day_first = _date(parts["year"], month=parts["second"], day=parts["first"])
        month_first = _date(parts["year"], month=parts["first"], day=parts["second"])
        return Readings(day_first, month_first) if day_first or month_first else None
    day = _unambiguous_date(text)
    return Readings(day, day) if day else None


def _unambiguous_date(text: str) -> date | None:
    if parts := _first_match(_YEAR_FIRST, text):
        return _date(parts["year"], parts["month"], parts["day"])
    if parts := _DAY_NUMBER.fullmatch(text):
        return USUAL_EPOCH + timedelta(int(parts["days"]))
    if _UNIX_MILLISECONDS.fullmatch(text):
        days, time_of_day = divmod(int(text), _MILLISECONDS_A_DAY)
        day = date(1970, 1, 1) + timedelta(days)
        return day if day.year in _YEARS and not time_of_day else None
    if parts := _first_match(_NAMED_MONTH, _spaced(text)):
        return _date(parts["year"], parts["month"], parts["day"])
    return None


@lru_cache(maxsize=1 << 12)
def _text_month_end(text: str) -> date | None:
    if len(text) > _LONGEST_DATE or re.search(r"\d,\d|^[-+(]|[%$€£]|^\d{4}\.\d$", text):
        return None  # An amount, or `2030.1`, which may be October without its zero.
    parts = _first_match(_MONTH_ONLY, _spaced(text.translate(_DASHES)))
    first = _date(parts["year"], parts["month"], "1") if parts else None
    return last_day(first.year, first.month) if first else None


def _without_time(text: str) -> str:
    return _WEEKDAY.sub("", _TIME.sub("", text.translate(_DASHES).removeprefix("'")))


def _spaced(text: str) -> str:
    """A date's runs of digits or letters, with a space between them: `15 may 2024` for `15th of May,2024`."""
    plain = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", "", " ".join(words(text)))
    return " ".join(re.findall(r"\d+|[^\d ]+", plain))


def _first_match(patterns: tuple[str, ...], text: str) -> re.Match[str] | None:
    for pattern in patterns:
        if match := re.fullmatch(pattern, text):
            return match
    return None


def _date(year: str, month: str, day: str) -> date | None:
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if full_year < 80 else 1900
    try:
        return date(full_year, _month_number(month), int(day)) if full_year in _YEARS else None
    except ValueError:
        return None


def _month_number(word: str) -> int:
    """Zero if the word is no month, or could be several."""
    if word.isdecimal():
        return int(word)
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(word) > 2 else 0


def read_dates(table: Table, column: Column, *, allow_months: bool = False) -> list[date | None]:
    """A column's dates. With `allow_months`, a month with no day is read as its last day."""
    if allow_months and holds_only_months(table, column):
        return [month_end(cell) for cell in table.cells(column)]
    order = table.layout.date_order or _infer_order(table, column)
    if order is None:
        return [None] * len(table.rows)

    def parse(cell: Cell) -> date | None:
        if is_missing(cell):
            return None
        both = readings(cell)
        if both is None:
            if allow_months and (month := month_end(cell)):
                return month
            raise BadCell("is not a date", "write a day between 1901 and 2199 as, say, `2031-04-15`")
        day = both.day_first if order == "day_first" else both.month_first
        if day is None:
            source = "the deal sets" if table.layout.date_order else "other rows have"
            raise BadCell(f"is not a date with the {order.replace('_', ' ')}, which {source}")
        if _YEAR_LAST.fullmatch(_without_time(shown(cell))):
            table.used_settings.add("date_order")
        if _DAY_NUMBER.fullmatch(shown(cell).removeprefix("'")):
            day += table.grid.epoch - USUAL_EPOCH
        return day

    _warn_if_half_converted(table, column)
    if allow_months:
        _warn_if_day_numbers_could_be_months(table, column)
    return table.read(column, parse)


def holds_only_months(table: Table, column: Column) -> bool:
    """Whether a column is of months. `72030` may be July 2030 without its zero, or a day number."""
    cells = table.filled_cells(column)
    if not cells or not all(map(month_end, cells)):
        return False
    # Day numbers from 40000 to 59999 are the years 2009 to 2064, in which loans do mature.
    leading_digits = {shown(cell)[0] if is_date(cell) else "" for cell in cells}
    return leading_digits not in ({"4"}, {"5"})


def _warn_if_day_numbers_could_be_months(table: Table, column: Column) -> None:
    rows = [row for row in table.rows if not is_missing(row.cells[column.position])]
    if rows and all(month_end(row.cells[column.position]) for row in rows):
        cell = rows[0].cells[column.position]
        message = f"{quoted(cell)} in {column} was read as a spreadsheet's day number"
        help = f"if it is a month, write it as `{month_end(cell):%m/%Y}`"
        table.warn("date-order", message, rows[0], column, help)


def _warn_if_half_converted(table: Table, column: Column) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest as text."""
    converted = [(row, cell) for row in table.rows if isinstance(cell := row.cells[column.position], date)]
    if converted and all(day.day <= 12 for _, day in converted) and _votes(table, column):
        first_row, _ = converted[0]
        message = f"{column} mixes dates with text, so a spreadsheet may have swapped day and month here"
        table.warn("date-order", message, first_row, column, "check these dates against their source")


def _votes(table: Table, column: Column) -> Counter[str]:
    """How many of a column's texts are dates in only one order, by that order."""
    texts = (_text_readings(cell) for cell in table.cells(column) if isinstance(cell, str))
    return Counter(both.only for both in texts if both and both.only)


class _DateCell(NamedTuple):
    row: Row
    text: str
    readings: Readings


def _infer_order(table: Table, column: Column) -> str | None:
    """Ask the column's own dates, then its heading, then the other columns. None after an error."""
    help = table.layout.advise("date_order", "day_first", "month_first")
    cells = []
    for row in table.rows:
        cell = row.cells[column.position]
        if both := readings(cell):
            cells.append(_DateCell(row, shown(cell), both))

    if cells and all(_could_have_year_first(cell.text) for cell in cells):
        help = f"write the year in full or, if it comes last, {help}"
        table.fail_column(cells[0].row, column, "could have its year first or last", help)
        return None
    if votes := _votes(table, column):
        return votes.most_common(1)[0][0]
    doubtful = [cell for cell in cells if cell.readings.day_first != cell.readings.month_first]
    if not doubtful:
        return "day_first"
    if stated := re.search(r"\b(dd?\W+mm?|mm?\W+dd?)\W+yy", column.heading.text.lower()):
        return "day_first" if stated[1].startswith("d") else "month_first"
    orders_elsewhere = {order for other in table.columns for order in _votes(table, other)}
    if len(orders_elsewhere) == 1:
        return orders_elsewhere.pop()

    row, text, both = doubtful[0]
    if not orders_elsewhere and all(re.match(r"\d+\.", cell.text) for cell in doubtful):
        message = f"{quoted(text)} in {column} was read as {both.day_first}, since points put the day first"
        table.warn("date-order", message, row, column, help)
        return "day_first"
    table.fail_column(row, column, f"could be {both.day_first} or {both.month_first}", help)
    return None


def _could_have_year_first(text: str) -> bool:
    parts = re.fullmatch(r"(\d\d)-(\d\d)-(\d\d)", text)
    return bool(parts and _date(*parts.groups()))
