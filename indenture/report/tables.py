"""The table that every view uses, and how its values are written as text.

A terminal gets `Table.to_text` or `Table.to_csv`, which write ISO dates. A page, a notebook and a workbook
lay out `Table.cells`, and write each with `shown`. Every command imports this, so it imports nothing heavy.
"""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import MAX_PREC, ROUND_HALF_UP, Context, Decimal
from typing import Any, NamedTuple

# Formats of columns. Any other of Python's formats for numbers will do as well.
TEXT = ""
DAY = "date"
CENTS = ",.2f"
WHOLE = ",.0f"
PERCENT = ".2%"
FINE = ".3%"
YEARS = ".2f"

WIDTH = 80
"""Of a terminal, in characters."""
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""A spreadsheet would run text that starts with one of these."""

_GAP = "  "
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_FIXED_PLACES = re.compile(r"\.(\d+)[f%]$")
_SMALL_DEAL = 100_000
_TOO_SMALL_TO_WRITE = 1e-12
_SCALES = ((1e9, "bn"), (1e6, "m"), (1e3, "k"))


class Cell(NamedTuple):
    """A value and its format. In a row, it overrides the format of its column."""

    value: Any
    form: str


@dataclass(frozen=True)
class Table:
    """Rows of numbers, dates and text. None and NaN mean no value."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    formats: Sequence[str] = ()
    """A format for each column's numbers, such as `,.2f` or `.2%`. Columns past its end are `TEXT`."""
    title: str = ""
    left: int = 1
    """How many columns a terminal aligns left."""
    note: str = ""
    """A footnote, for a page, a notebook or a workbook."""
    total: bool = False
    """Whether the last row is a total."""
    flagged: Sequence[int] = ()
    """The positions of the rows that a page picks out, such as those of failed tests."""

    @classmethod
    def from_columns(
        cls,
        title: str,
        columns: Sequence[tuple[str, str]],
        rows: Sequence[Sequence[Any]],
        note: str = "",
        *,
        total: bool = False,
        flagged: Sequence[int] = (),
    ) -> "Table":
        """A table whose columns are given as pairs of a heading and a format."""
        headings = [heading for heading, _ in columns]
        formats = [form for _, form in columns]
        return cls(headings, rows, formats, title, note=note, total=total, flagged=flagged)

    @property
    def columns(self) -> list[tuple[str, str]]:
        """Each column's heading and format."""
        return [
            (heading, self.formats[column] if column < len(self.formats) else TEXT)
            for column, heading in enumerate(self.headings)
        ]

    def trimmed(self) -> "Table":
        """Without the columns that have no value in any row. The first column always stays."""
        columns = self.columns
        kept = [0]
        kept += [k for k in range(1, len(columns)) if any(row[k] is not None for row in self.rows)]
        rows = [[row[k] for k in kept] for row in self.rows]
        formats = [form for k, (_, form) in enumerate(columns) if k in kept]
        return replace(self, headings=[self.headings[k] for k in kept], formats=formats, rows=rows)

    def cells(self) -> Iterator[list[Cell]]:
        """Rows of plain Python values, with None for any figure that is not finite."""
        for row in self._python_cells():
            yield [Cell(None, cell.form) if _is_not_finite(cell.value) else cell for cell in row]

    def _python_cells(self) -> Iterator[list[Cell]]:
        formats = [form for _, form in self.columns]
        for row in self.rows:
            cells = []
            for item, column_form in zip(row, formats, strict=True):
                value, form = item if isinstance(item, Cell) else (item, column_form)
                is_numpy_number = hasattr(value, "item")
                cells.append(Cell(value.item() if is_numpy_number else value, form))
            yield cells

    def to_text(self) -> str:
        """For a terminal. A table that is too wide is cut into panels, which each repeat the first column."""
        body = [[_terminal_text(cell) for cell in row] for row in self._python_cells()]
        grid = [[_one_line(text) for text in row] for row in (self.headings, *body)]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        grid.insert(1, ["-" * width for width in widths])

        def line(row: list[str], panel: list[int]) -> str:
            padded = [row[k].ljust(widths[k]) if k < self.left else row[k].rjust(widths[k]) for k in panel]
            return _GAP.join(padded).rstrip()

        panels = ["\n".join(line(row, panel) for row in grid) for panel in _panels(widths)]
        text = "\n\n".join(panels)
        return f"{self.title}\n{text}" if self.title else text

    def to_csv(self) -> str:
        """The headings and rows. Text that looks like a formula gets a leading apostrophe."""
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        writer.writerow(_csv_text(Cell(heading, TEXT)) for heading in self.headings)
        for row in self._python_cells():
            writer.writerow(map(_csv_text, row))
        return buffer.getvalue()


def _is_not_finite(value: Any) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def _panels(widths: Sequence[int]) -> list[list[int]]:
    """The columns of each panel, as many as fit in `WIDTH`."""
    panels = [[0]]
    for column in range(1, len(widths)):
        used = sum(widths[earlier] + len(_GAP) for earlier in panels[-1])
        if len(panels[-1]) > 1 and used + widths[column] > WIDTH:
            panels.append([0])
        panels[-1].append(column)
    return panels


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def _plain_text(cell: Cell, blank: str) -> str:
    value = cell.value
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return blank
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float | Decimal):
        return without_minus_zero(format(value, cell.form))
    return str(value)


def _terminal_text(cell: Cell) -> str:
    if isinstance(cell.value, float) and math.isfinite(cell.value) and cell.form.endswith("g"):
        return significant(cell.value, cell.form)
    return _plain_text(cell, blank="-")


def _csv_text(cell: Cell) -> str:
    if isinstance(cell.value, str) and cell.value.startswith(FORMULA_STARTS):
        return f"'{cell.value}"
    return _plain_text(cell, blank="")


def _reads_as_zero(number: str) -> bool:
    return not number.strip("-0.,%")


def without_minus_zero(number: str) -> str:
    """A formatted number, with `-0.00` written as `0.00`."""
    return number.removeprefix("-") if _reads_as_zero(number) else number


def significant(number: float, form: str) -> str:
    """A number in a format such as `,.2g`, with no exponent unless it is too small to write out."""
    text = format(number, form)
    if "e" not in text or abs(number) < _TOO_SMALL_TO_WRITE:
        return without_minus_zero(text)
    return format(Decimal(text.replace(",", "")), ",f")


def small_percent(share: float, figures: int) -> str:
    """A share as a percentage to some significant figures, and never with an exponent."""
    if 0 < share < _TOO_SMALL_TO_WRITE:
        return f"<{small_percent(_TOO_SMALL_TO_WRITE, 1)}"
    return f"{Decimal(format(100 * share, f'.{figures}g')):f}%"


def printable(text: str) -> str:
    """Text without the characters that XML cannot hold."""
    return _UNPRINTABLE.sub(" ", text)


def money_form(largest: float | Decimal) -> str:
    """The format for amounts up to `largest`: only small ones show their cents."""
    return CENTS if largest < _SMALL_DEAL else WHOLE


def month_and_year(day: date) -> str:
    """Such as `Apr 2026`, in any locale."""
    return f"{_MONTHS[day.month - 1]} {day.year}"


def _round_half_up(number: float | Decimal, form: str) -> str:
    """Format a number. A Decimal's halves go up, as they do in a spreadsheet."""
    fixed = _FIXED_PLACES.search(form)
    if fixed and isinstance(number, Decimal) and number.is_finite():
        places = int(fixed[1]) + (2 if form.endswith("%") else 0)
        number = number.quantize(Decimal(f"1e-{places}"), ROUND_HALF_UP, Context(prec=MAX_PREC))
    return format(number, form)


def is_too_small_to_show(value: Any, form: str) -> bool:
    """Whether a percentage, such as a rare loss, is above zero but would be written as zero."""
    if not form.endswith("%") or not isinstance(value, int | float | Decimal):
        return False
    return _reads_as_zero(_round_half_up(value, form)) and value > 1e-12


def shown(value: Any, form: str = TEXT) -> str:
    """A value as a page or a notebook writes it."""
    if value is None:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, date):
        return f"{value.day} {month_and_year(value)}"
    if isinstance(value, str):
        return printable(value)
    if isinstance(value, float) and form.endswith("g"):
        return significant(value, form)
    text = _round_half_up(value, form)
    if is_too_small_to_show(value, form):
        return f"<{text.removesuffix('0%')}1%"
    return without_minus_zero(text)


def brief(amount: float, sign: str = "") -> str:
    """An amount to four figures, for an axis or a headline, such as `$1.61bn`. `sign` is the currency's."""
    size = float(f"{abs(amount):.4g}")
    minus = "-" if amount <= -0.0005 else ""
    scale, suffix = next(((scale, suffix) for scale, suffix in _SCALES if size >= scale), (1, ""))
    digits = f"{size / scale:,.3f}".rstrip("0").rstrip(".")
    return f"{minus}{sign}{digits}{suffix}"
