"""Tables for an 80-column terminal, and as CSV."""

import csv
import io
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

WIDTH = 80
_GAP = "  "
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[object]]
    formats: Sequence[str] = ()
    """A format for each column's numbers, such as `,.2f` or `.2%`. None and NaN are left blank."""
    title: str = ""
    left: int = 1
    """How many columns are text, and so are aligned left."""

    def _cells(self, blank: str) -> list[list[str]]:
        formats = [*self.formats, *[""] * len(self.headings)]
        return [
            [_cell(value, form, blank) for value, form in zip(row, formats, strict=False)]
            for row in self.rows
        ]

    def to_text(self) -> str:
        """A table that is too wide is cut into panels, each of which repeats the first column."""
        grid = [
            ["".join(c if c.isprintable() else " " for c in cell) for cell in row]
            for row in (self.headings, *self._cells("-"))
        ]
        widths = [max(len(row[k]) for row in grid) for k in range(len(self.headings))]
        panels = [[0]]
        for k in range(1, len(widths)):
            if len(panels[-1]) > 1 and sum(widths[j] + len(_GAP) for j in panels[-1]) + widths[k] > WIDTH:
                panels.append([0])
            panels[-1].append(k)
        grid.insert(1, ["-" * width for width in widths])
        blocks = (
            "\n".join(
                _GAP.join(
                    row[k].ljust(widths[k]) if k < self.left else row[k].rjust(widths[k]) for k in panel
                ).rstrip()
                for row in grid
            )
            for panel in panels
        )
        return (f"{self.title}\n" if self.title else "") + "\n\n".join(blocks)

    def to_csv(self) -> str:
        buffer = io.StringIO()
        writer = csv.writer(buffer, lineterminator="\n")
        for row, cells in zip((self.headings, *self.rows), (self.headings, *self._cells("")), strict=True):
            # A spreadsheet would run text that starts like a formula.
            risky = (isinstance(value, str) and value.startswith(_FORMULA_STARTS) for value in row)
            writer.writerow("'" * quote + cell for quote, cell in zip(risky, cells, strict=True))
        return buffer.getvalue()


def _cell(value: object, form: str, blank: str) -> str:
    if hasattr(value, "item"):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return blank
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, int | float | Decimal):
        return str(value)
    text = format(value, form)
    return text.removeprefix("-") if not text.strip("-0.,%") else text
