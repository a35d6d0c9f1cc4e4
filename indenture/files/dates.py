"""Dates as people write them, and the column-wide evidence for day or month first."""

import re
from collections import Counter
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from indenture.files.cells import BadCell, Cell, Number, is_missing, quoted, shown, words
from indenture.files.table import Column, Table

# English, German, French, Spanish, Italian and Dutch. Any unmistakable start of a name will do.
_MONTHS = (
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
_TIME = re.compile(
    r"(?:T|,? )\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[AP]M)? ?(?:Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?)?$", re.I
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b\.?,? ", re.I)
_DASHES = str.maketrans("‐‑‒–—−年月", "--------", "日")
_EXCEL_EPOCH = date(1899, 12, 30)


class Readings(NamedTuple):
    day_first: date | None
    month_first: date | None

    @property
    def only(self) -> str | None:
        return "day_first" if not self.month_first else "month_first" if not self.day_first else None


def _date(year: str, month: str | int, day: str) -> date | None:
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < 80 else 1900
    try:
        return date(number, int(month), int(day)) if 1900 < number < 2200 else None
    except ValueError:
        return None


def _month(word: str) -> int:
    found = [n for n, names in enumerate(_MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 and len(word) > 2 else 0


@lru_cache(maxsize=1 << 14)
def _text_readings(text: str) -> Readings | None:
    if len(text) > 60:
        return None
    text = _WEEKDAY.sub("", _TIME.sub("", text.translate(_DASHES).removeprefix("'")))
    if parts := re.fullmatch(r"(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?", text):
        both = Readings(_date(parts[4], parts[3], parts[1]), _date(parts[4], parts[1], parts[3]))
        return both if any(both) else None
    day = None
    if parts := re.fullmatch(r"(\d{4})[-/. ] ?(\d\d?)[-/. ] ?(\d\d?)\.?", text) or re.fullmatch(
        r"(\d{4})(\d\d)(\d\d)", text
    ):
        day = _date(parts[1], parts[2], parts[3])
    elif parts := re.fullmatch(r"([2-7]\d{4})(?:[.,]\d+)?", text):
        # A spreadsheet's day number, from 1954 to 2119.
        day = _EXCEL_EPOCH + timedelta(int(parts[1]))
    else:
        spaced = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", "", " ".join(words(text)))
        spaced = " ".join(re.findall(r"\d+|[^\d ]+", spaced))
        for pattern in (
            r"(?P<d>\d\d?) (?P<m>[a-z]+) (?P<y>\d{4}|\d\d)",
            r"(?P<m>[a-z]+) (?P<d>\d\d?) (?P<y>\d{4}|\d\d)",
            r"(?P<y>\d{4}) (?P<m>[a-z]+) (?P<d>\d\d?)",
        ):
            if parts := re.fullmatch(pattern, spaced):
                day = _date(parts["y"], _month(parts["m"]), parts["d"])
    return Readings(day, day) if day else None


def readings(cell: Cell) -> Readings | None:
    if isinstance(cell, date):
        return Readings(cell, cell) if 1900 < cell.year < 2200 else None
    return _text_readings(shown(cell)) if isinstance(cell, str | Number) else None


def is_date(cell: Cell) -> bool:
    return readings(cell) is not None


def read_dates(table: Table, column: Column) -> list[date | None]:
    order = table.layout.date_order or _order(table, column)
    if order is None:
        return [None] * len(table.rows)

    def parse(cell: Cell) -> date | None:
        if is_missing(cell):
            return None
        if not (both := readings(cell)):
            raise BadCell("is not a date", "write a day between 1901 and 2199 as, say, `2031-04-15`")
        if day := both.day_first if order == "day_first" else both.month_first:
            return day
        source = "the deal sets" if table.layout.date_order else "other rows have"
        raise BadCell(f"is not a date with the {order.replace('_', ' ')}, which {source}")

    _warn_if_half_converted(table, column)
    return table.read(column, parse)


def _warn_if_half_converted(table: Table, column: Column) -> None:
    """A spreadsheet set to the other order swaps the dates that it can, and leaves the rest as text."""
    converted = [(row, cell) for row in table.rows if isinstance(cell := row.cells[column.position], date)]
    if converted and all(day.day <= 12 for _, day in converted) and _votes(table, column):
        message = f"{column} mixes dates with text, so a spreadsheet may have swapped day and month here"
        table.warn("date-order", message, converted[0][0], column, "check these dates against their source")


def _votes(table: Table, column: Column) -> Counter[str]:
    texts = (_text_readings(cell) for cell in table.cells(column) if isinstance(cell, str))
    return Counter(both.only for both in texts if both and both.only)


def _order(table: Table, column: Column) -> str | None:
    help = table.layout.advise("date_order", "day_first", "month_first")
    dated = [
        (row, shown(c), both) for row in table.rows if (both := readings(c := row.cells[column.position]))
    ]
    short = [(row, re.fullmatch(r"(\d\d)-(\d\d)-(\d\d)", text)) for row, text, _ in dated]
    if short and all(parts and _date(parts[1], parts[2], parts[3]) for _, parts in short):
        help = f"write the year in full or, if it comes last, {help}"
        table.fail_column(short[0][0], column, "could have its year first or last", help)
        return None
    if votes := _votes(table, column):
        return votes.most_common(1)[0][0]
    doubtful = [(row, text, both) for row, text, both in dated if both.day_first != both.month_first]
    if not doubtful:
        return "day_first"
    if stated := re.search(r"\b(dd?\W+mm?|mm?\W+dd?)\W+yy", column.heading.text.lower()):
        return "day_first" if stated[1].startswith("d") else "month_first"
    elsewhere = {order for other in table.columns for order in _votes(table, other)}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    row, text, both = doubtful[0]
    if not elsewhere and all(re.match(r"\d+\.", text) for _, text, _ in doubtful):
        message = f"{quoted(text)} in {column} was read as {both.day_first}, since points put the day first"
        table.warn("date-order", message, row, column, help)
        return "day_first"
    table.fail_column(row, column, f"could be {both.day_first} or {both.month_first}", help)
    return None
