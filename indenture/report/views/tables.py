"""Tables of real numbers and dates, each with the format to show it in."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import ROUND_HALF_UP, Decimal, localcontext
from typing import Any, NamedTuple

TEXT, DAY, CENTS, WHOLE, PERCENT, FINE, YEARS = "", "date", ",.2f", ",.0f", ".2%", ".3%", ".2f"

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_SMALL_DEAL = 100_000


class Cell(NamedTuple):
    """A value in a format other than its column's."""

    value: Any
    form: str


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[tuple[str, str]]
    """Each column's heading and format."""
    rows: Sequence[Sequence[Any]]
    note: str = ""
    total: bool = False
    """Whether the last row is a total."""

    def trimmed(self) -> "Table":
        """Without the columns that have no value in any row."""
        kept = [k for k in range(len(self.columns)) if not k or any(row[k] is not None for row in self.rows)]
        rows = [[row[k] for k in kept] for row in self.rows]
        return replace(self, columns=[self.columns[k] for k in kept], rows=rows)

    def cells(self) -> Iterator[list[Cell]]:
        """Rows of plain Python values. None is no value."""
        for row in self.rows:
            paired = zip(row, self.columns, strict=True)
            cells = (item if isinstance(item, Cell) else Cell(item, form) for item, (_, form) in paired)
            yield [Cell(_plain(value), form) for value, form in cells]


def _plain(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def printable(text: str) -> str:
    """Text without the characters that XML cannot hold."""
    return _UNPRINTABLE.sub(" ", text)


def money_form(largest: float | Decimal) -> str:
    return CENTS if largest < _SMALL_DEAL else WHOLE


def shown(value: Any, form: str = TEXT) -> str:
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, date):
        return f"{value.day} {_MONTHS[value.month - 1]} {value.year}"
    if isinstance(value, str):
        return printable(value)
    # Halves go up, as they do in a spreadsheet.
    with localcontext(rounding=ROUND_HALF_UP):
        text = format(value, form)
    if text.strip("-0.,%"):
        return text
    # A rare loss must not read as none.
    return f"<{text[:-2]}1%" if form.endswith("%") and value > 1e-12 else text.removeprefix("-")


def brief(amount: float, sign: str = "") -> str:
    """An amount for an axis or a headline, such as `$1.61bn`."""
    size = float(f"{abs(amount):.4g}")
    minus = "-" if amount <= -0.0005 else ""
    scale, suffix = next((pair for pair in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if size >= pair[0]), (1, ""))
    digits = f"{size / scale:,.3f}".rstrip("0").rstrip(".")
    return f"{minus}{sign}{digits}{suffix}"
