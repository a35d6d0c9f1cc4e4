"""Numbers as people write them, and the evidence in a column for a decimal point or a decimal comma."""

import re
from collections import Counter
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from indenture.files.cells import BadCell, Cell, Number, Row, is_missing, quoted
from indenture.files.currencies import CURRENCY, codes_for
from indenture.files.table import Column, Table, others

_LARGEST = Decimal("1e18")
_LONGEST_NUMBER = 80
_PLAIN = re.compile(r"[0-9]+(?:\.(?:[0-9]{1,2}|[0-9]{4,}))?")
"""Most numbers, and none that a decimal comma could explain."""
_SHAPE = re.compile(
    rf"(?P<lead>(?:{CURRENCY}|[-+( ])*)(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    rf"(?:[eE](?P<exponent>[-+]?[0-9]{{1,3}}))?"
    rf" ?(?P<scale>(?i:k|mm|mn|m|bn)\b)?(?P<tail>(?:{CURRENCY}|(?i:bps?|x)|[-%) ])*)"
)
_AROUND_DIGITS = re.compile(r"(?P<before>\+?|-|\()#(?P<unit>%|bps?|x|)(?P<after>\)|-|)(?P<outer_unit>%?)")
"""What may stand around the digits, for which `#` stands, apart from spaces and a currency sign."""
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}
_POWERS_OF_TEN = {"k": 3, "m": 6, "mm": 6, "mn": 6, "bn": 9}
_UNITS = {"": "", "%": "percent", "bp": "bps", "bps": "bps", "x": "fraction"}
_LOOK_ALIKES = str.maketrans("−–—‐‑‒－’％．，０１２３４５６７８９", "-------'%.,0123456789")
_NO_DATA = re.compile("ND[1-5]?")
"""The Federal Reserve's mark for a holiday, and European templates' for a missing figure."""
_ACCOUNTING_ZERO = re.compile(rf"(?:(?:{CURRENCY}) ?)?[-–—−](?: ?(?:{CURRENCY}))?")
"""A lone dash, with or without a currency sign."""


def _digits_pattern(decimal_mark: str, group_mark: str) -> re.Pattern[str]:
    # Thousands come in threes, or in India in twos and then a three.
    grouped = rf"[1-9][0-9]{{0,2}}([{group_mark}' ])(?:(?:[0-9]{{3}}\1)*|(?:[0-9]{{2}}\1)+)[0-9]{{3}}"
    return re.compile(rf"(?:{grouped}|[0-9]+)(?:[{decimal_mark}][0-9]*)?|[{decimal_mark}][0-9]+")


_DIGITS_BY_MARK = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}


class Readings(NamedTuple):
    """What a text comes to under each decimal mark, or None where it is no number."""

    point: Number | None
    comma: Number | None

    @property
    def only(self) -> str | None:
        """The one mark under which the text is a number, if there is just one."""
        if self.comma is None:
            return "point"
        if self.point is None:
            return "comma"
        return None


@lru_cache(maxsize=1 << 16)
def readings(text: str) -> Readings | None:
    """None if the text is no number under either mark."""
    if len(text) > _LONGEST_NUMBER:
        return None
    if _PLAIN.fullmatch(text):
        plain = Number(Decimal(text))
        return Readings(point=plain, comma=None if "." in text else plain)
    shape = _SHAPE.fullmatch(text.translate(_LOOK_ALIKES).removeprefix("'"))
    if not shape:
        return None

    surroundings = f"{shape['lead']}#{shape['tail']}"
    currencies = re.findall(CURRENCY, surroundings)
    around = _AROUND_DIGITS.fullmatch(re.sub(f"{CURRENCY}| ", "", surroundings).lower())
    if not around or len(currencies) > 1:
        return None
    currency = currencies[0] if currencies else ""
    sign = _SIGNS.get(around["before"] + around["after"])
    unit = _UNITS.get(around["unit"] + around["outer_unit"])
    if sign is None or unit is None or (unit and (currency or shape["scale"])):
        return None
    power = int(shape["exponent"] or 0) + _POWERS_OF_TEN.get((shape["scale"] or "").lower(), 0)

    def number(decimal_mark: str) -> Number | None:
        if not _DIGITS_BY_MARK[decimal_mark].fullmatch(shape["digits"]):
            return None
        digits = re.sub(f"[^0-9{decimal_mark}]", "", shape["digits"]).replace(",", ".")
        value = Decimal(f"{sign}{digits}e{power}")
        # Written out in full, so that it keeps no exponent, and zero keeps no sign.
        return Number(Decimal(f"{value:f}") if value else Decimal(0), unit, currency)

    both = Readings(point=number("."), comma=number(","))
    return both if both.point or both.comma else None


def is_number(cell: Cell) -> bool:
    return isinstance(cell, Number) or (isinstance(cell, str) and readings(cell) is not None)


def possible_values(cell: Cell) -> set[Decimal]:
    """Every value that a cell could have, for looking at a row before the decimal mark is known."""
    if isinstance(cell, Number):
        return {cell.value} if cell.value.is_finite() else set()
    if isinstance(cell, str) and (both := readings(cell)):
        return {number.value for number in both if number}
    return set()


def read_numbers(table: Table, column: Column, *, money: bool = False) -> list[Number | None]:
    """A column's numbers, with None for a blank or a cell that has an error."""
    mark = table.layout.decimal_mark or _infer_decimal_mark(table, column, money)
    if mark is None:
        return [None] * len(table.rows)

    def under_mark(both: Readings) -> Number:
        if both.point != both.comma:
            table.used_settings.add("decimal_mark")
        number = both.point if mark == "point" else both.comma
        if number is None:
            source = "the deal sets" if table.layout.decimal_mark else "other rows have"
            raise BadCell(f"is not a number with a decimal {mark}, which {source}")
        return number

    def parse(cell: Cell) -> Number | None:
        if isinstance(cell, str):
            if money and _ACCOUNTING_ZERO.fullmatch(cell):
                return Number(Decimal(0), currency=cell.strip("-–—− "))
            if is_missing(cell) or _NO_DATA.fullmatch(cell):
                return None
            if both := readings(cell):
                cell = under_mark(both)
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
    """How many of a column's texts are numbers under only one mark, by that mark."""
    texts = Counter(cell for cell in table.cells(column) if isinstance(cell, str))
    votes: Counter[str] = Counter()
    for text, count in texts.items():
        both = readings(text)
        if both and (mark := both.only):
            votes[mark] += count
    return votes


class _Doubtful(NamedTuple):
    """A text such as `1.234`, which is a different number under each mark."""

    row: Row
    text: str
    point: Number
    comma: Number


def _infer_decimal_mark(table: Table, column: Column, money: bool) -> str | None:
    """Ask the column's own numbers, then the other columns, then which reading makes sense.

    None after an error.
    """
    if votes := _votes(table, column):
        return votes.most_common(1)[0][0]
    doubtful = []
    for row, cell in zip(table.rows, table.cells(column), strict=True):
        both = readings(cell) if isinstance(cell, str) else None
        if both and both.point and both.comma and both.point != both.comma:
            doubtful.append(_Doubtful(row, str(cell), both.point, both.comma))
    if not doubtful:
        return "point"

    # No rate is thousands of percent, though a spread can be 1,000 basis points.
    marks_written = {"point" if "." in number.text else "comma" for number in doubtful}
    if len(marks_written) == 1 and all(number.point.unit == "percent" for number in doubtful):
        return marks_written.pop()
    marks_elsewhere = {mark for other in table.columns for mark in _votes(table, other)}
    if len(marks_elsewhere) == 1:
        return marks_elsewhere.pop()
    # Amounts have no third decimal and ratios no thousands, so a comma-separated file reads as it looks.
    if money:
        reads_as_it_looks = table.grid.delimiter == "," and all("," in number.text for number in doubtful)
    else:
        reads_as_it_looks = all("." in number.text for number in doubtful)
    if reads_as_it_looks and not marks_elsewhere:
        return "point"

    first = doubtful[0]
    help = table.layout.advise("decimal_mark", "point", "comma")
    table.fail_column(first.row, column, f"could be {first.point.value} or {first.comma.value}", help)
    return None


def read_money(table: Table, column: Column) -> list[Decimal | None]:
    """A column's amounts, times any scale in its heading. Their currency must be the deal's."""
    numbers = read_numbers(table, column, money=True)
    check_currency(table, column.heading.currency, table.header, column)
    for row, number in zip(table.rows, numbers, strict=True):
        if number and number.currency:
            check_currency(table, number.currency, row, column)
    rounded = [row for row in table.rows if _lost_digits(row.cells[column.position])]
    if rounded:
        message = f"{quoted(rounded[0].cells[column.position])} in {column} may have been rounded for display"
        help = "widen the column, or give it a number format, and save the file again"
        table.warn("rounded", message + others(row.line for row in rounded), rounded[0], column, help)
    amounts = [None if number is None else number.value for number in numbers]
    if not column.heading.scale:
        return amounts
    scale = 10**column.heading.scale
    return [None if amount is None else amount * scale for amount in amounts]


def _lost_digits(cell: Cell) -> bool:
    """Whether a cell is like `2.00E+06`, with too few digits to give whole units."""
    if not isinstance(cell, str) or "E+" not in cell:
        return False
    parts = re.search(r"[.,](?P<decimals>[0-9]*)E\+(?P<exponent>[0-9]{1,3})", cell)
    return bool(parts and len(parts["decimals"]) < int(parts["exponent"]))


def check_currency(table: Table, sign: str, row: Row, column: Column) -> None:
    """Refuse a currency that is not the deal's or, with no deal, that clashes with another in the table."""
    if not sign or sign in table.currencies:
        return
    deal_currency = table.layout.currency
    help = "convert every amount to the deal's currency"
    if deal_currency:
        if deal_currency.upper() not in codes_for(sign):
            message = f"{column} is in {quoted(sign)} here, but the deal is in `{deal_currency}`"
            table.fail(message, row, column, help)
    elif clashing := [other for other in table.currencies if codes_for(other).isdisjoint(codes_for(sign))]:
        elsewhere = f"line {table.currencies[clashing[0]].line} is in {quoted(clashing[0])}"
        message = f"mixed currencies: {column} is in {quoted(sign)} here, but {elsewhere}"
        table.fail(message, row, column, help)
    table.currencies[sign] = table.span(row, column)
