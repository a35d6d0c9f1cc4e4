"""Numbers as people write them, and the column-wide evidence for a decimal point or comma."""

import re
from collections import Counter
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from indenture.files.cells import BadCell, Cell, Number, Row, is_missing, quoted
from indenture.files.currencies import CURRENCY, codes_for
from indenture.files.table import Column, Table, others

_LARGEST = Decimal("1e18")
_SHAPE = re.compile(
    rf"(?P<lead>(?:{CURRENCY}|[-+( ])*)(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    rf"(?P<power>[eE][-+]?[0-9]{{1,3}})?"
    rf" ?(?P<scale>(?i:k|mm|mn|m|bn)\b)?(?P<tail>(?:{CURRENCY}|(?i:bps?|x)|[-%) ])*)"
)
# Most numbers, and none that a decimal comma could explain.
_PLAIN = re.compile(r"[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?")
_SCALES = {"k": 3, "m": 6, "mm": 6, "mn": 6, "bn": 9}
_UNITS = {"": "", "%": "percent", "bp": "bps", "bps": "bps", "x": "fraction"}
_LOOK_ALIKES = str.maketrans("−–—‐‑‒－’％．，０１２３４５６７８９", "-------'%.,0123456789")
_NO_DATA = re.compile("ND[1-5]?")
"""The Federal Reserve's mark for a holiday, and European templates' for a missing figure."""
_ACCOUNTING_ZERO = re.compile(rf"(?:(?:{CURRENCY}) ?)?[-–—−](?: ?(?:{CURRENCY}))?")


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    # Thousands come in threes, or in India in twos and then a three.
    grouped = rf"[1-9][0-9]{{0,2}}([{group}' ])(?:(?:[0-9]{{3}}\1)*|(?:[0-9]{{2}}\1)+)[0-9]{{3}}"
    return re.compile(rf"(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+")


_GRAMMARS = {"point": (".", _grammar(".", ",")), "comma": (",", _grammar(",", "."))}


class Readings(NamedTuple):
    """What a text comes to under each decimal mark."""

    point: Number | None
    comma: Number | None

    @property
    def only(self) -> str | None:
        return "point" if self.comma is None else "comma" if self.point is None else None


@lru_cache(maxsize=1 << 16)
def readings(text: str) -> Readings | None:
    if len(text) > 80:
        return None
    if _PLAIN.fullmatch(text):
        plain = Number(Decimal(text))
        return Readings(plain, None if "." in text else plain)
    shape = _SHAPE.fullmatch(text.translate(_LOOK_ALIKES).removeprefix("'"))
    if not shape:
        return None
    around = f"{shape['lead']}#{shape['tail']}"
    signs = re.findall(CURRENCY, around)
    marks = re.fullmatch(r"(\+?|-|\()#(%|bps?|x|)(\)|-|)(%?)", re.sub(f"{CURRENCY}| ", "", around).lower())
    if not marks or len(signs) > 1 or marks[1] + marks[3] not in ("", "+", "-", "()"):
        return None
    if (unit := _UNITS.get(marks[2] + marks[4])) is None or (unit and (signs or shape["scale"])):
        return None
    sign = "-" if marks[1] + marks[3] in ("-", "()") else ""
    power = int((shape["power"] or "e0")[1:]) + _SCALES.get((shape["scale"] or "").lower(), 0)
    found: list[Number | None] = []
    for mark, grammar in _GRAMMARS.values():
        if grammar.fullmatch(shape["digits"]):
            value = Decimal(f"{sign}{re.sub(f'[^0-9{mark}]', '', shape['digits']).replace(',', '.')}e{power}")
            value = Decimal(f"{value:f}") if value else Decimal(0)
            found.append(Number(value, unit, signs[0] if signs else ""))
        else:
            found.append(None)
    return Readings(*found) if any(found) else None


def is_number(cell: Cell) -> bool:
    return isinstance(cell, Number) or (isinstance(cell, str) and readings(cell) is not None)


def possible_values(cell: Cell) -> set[Decimal]:
    """Every value that a cell could have, for looking at a row before the decimal mark is known."""
    if isinstance(cell, Number):
        return {cell.value} if cell.value.is_finite() else set()
    return {number.value for number in (isinstance(cell, str) and readings(cell)) or () if number}


def read_numbers(table: Table, column: Column, *, money: bool = False) -> list[Number | None]:
    mark = table.layout.decimal_mark or _decimal_mark(table, column, money)
    if mark is None:
        return [None] * len(table.rows)

    def parse(cell: Cell) -> Number | None:
        if isinstance(cell, str):
            if money and _ACCOUNTING_ZERO.fullmatch(cell):
                return Number(Decimal(0), currency=cell.strip("-–—− "))
            if is_missing(cell) or _NO_DATA.fullmatch(cell):
                return None
            if both := readings(cell):
                if both.point != both.comma:
                    table.used_settings.add("decimal_mark")
                number = both.point if mark == "point" else both.comma
                if number is None:
                    source = "the deal sets" if table.layout.decimal_mark else "other rows have"
                    raise BadCell(f"is not a number with a decimal {mark}, which {source}")
                cell = number
        if not isinstance(cell, Number) or not cell.value.is_finite():
            raise BadCell("is not a number")
        if abs(cell.value) >= _LARGEST:
            raise BadCell("is too large")
        if money and cell.unit:
            raise BadCell("is a rate, not an amount")
        if cell.currency and not money:
            raise BadCell("is an amount of money, not a rate")
        return cell

    return table.read(column, parse)


def _votes(table: Table, column: Column) -> Counter[str]:
    texts = (readings(cell) for cell in table.cells(column) if isinstance(cell, str))
    return Counter(both.only for both in texts if both and both.only)


def _decimal_mark(table: Table, column: Column, money: bool) -> str | None:
    """The column's own evidence, then the table's, then what only one reading makes sense of."""
    if votes := _votes(table, column):
        return votes.most_common(1)[0][0]
    doubtful = [
        (row, cell, both.point, both.comma)
        for row in table.rows
        if isinstance(cell := row.cells[column.position], str) and (both := readings(cell))
        if both.point and both.comma and both.point != both.comma
    ]
    if not doubtful:
        return "point"
    marks = {"point" if "." in cell else "comma" for _, cell, _, _ in doubtful}
    # No rate is thousands of percent, though a spread can be 1,000 basis points.
    if len(marks) == 1 and all(point.unit == "percent" for _, _, point, _ in doubtful):
        return marks.pop()
    elsewhere = {mark for other in table.columns for mark in _votes(table, other)}
    if len(elsewhere) == 1:
        return elsewhere.pop()
    # Amounts have no third decimal and ratios no thousands, so a comma-separated file reads as it looks.
    as_it_looks = all(("," if money else ".") in cell for _, cell, _, _ in doubtful)
    if not elsewhere and as_it_looks and (table.grid.delimiter == "," or not money):
        return "point"
    row, _, point, comma = doubtful[0]
    help = table.layout.advise("decimal_mark", "point", "comma")
    table.fail_column(row, column, f"could be {point.value} or {comma.value}", help)
    return None


def read_money(table: Table, column: Column) -> list[Decimal | None]:
    numbers = read_numbers(table, column, money=True)
    check_currency(table, column.heading.currency, table.header, column)
    for row, number in zip(table.rows, numbers, strict=True):
        if number and number.currency:
            check_currency(table, number.currency, row, column)
    rounded = [row for row in table.rows if _lost_digits(row.cells[column.position])]
    if rounded:
        message = f"{quoted(rounded[0].cells[column.position])} in {column} may have been rounded for display"
        help = "widen the column, or give it a number format, and save the file again"
        table.warn("rounded", message + others(len(rounded)), rounded[0], column, help)
    scale = 10**column.heading.scale
    return [
        None if number is None else number.value * scale if scale > 1 else number.value for number in numbers
    ]


def _lost_digits(cell: Cell) -> bool:
    found = isinstance(cell, str) and "E+" in cell and re.search(r"[.,]([0-9]*)E\+([0-9]{1,3})", cell)
    return bool(found and len(found[1]) < int(found[2]))


def check_currency(table: Table, sign: str, row: Row, column: Column) -> None:
    if not sign or sign in table.currencies:
        return
    deal, help = table.layout.currency, "convert every amount to the deal's currency"
    if deal and deal.upper() not in codes_for(sign):
        table.fail(f"{column} is in {quoted(sign)} here, but the deal is in `{deal}`", row, column, help)
    elif not deal and (clash := [s for s in table.currencies if not codes_for(s) & codes_for(sign)]):
        where = f"line {table.currencies[clash[0]].line} is in {quoted(clash[0])}"
        table.fail(f"mixed currencies: {column} is in {quoted(sign)} here, but {where}", row, column, help)
    table.currencies[sign] = table.span(row, column)
