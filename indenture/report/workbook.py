"""A report's tables as a workbook."""

import io
from collections.abc import Iterable
from datetime import date
from decimal import Decimal
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

from indenture.report import tables
from indenture.report.blocks import Content, Diagram, Section, Stepper
from indenture.report.tables import TEXT, Table, printable, shown
from indenture.report.views.markup import place

_FORMATS = {
    tables.DAY: "d mmm yyyy",
    tables.CENTS: "#,##0.00",
    tables.WHOLE: "#,##0",
    tables.PERCENT: "0.00%",
    tables.FINE: "0.000%",
    tables.YEARS: "0.00",
    ".4f": "0.0000",
    ".6f": "0.000000",
}
_NAVY = "17375E"
_MUTED = "66727F"
_WIDEST = 90


def to_xlsx(content: Content) -> bytes:
    """A summary sheet, one for each section that has tables, and one for each long table."""
    book = Workbook()
    book.remove(book.active)
    book.properties.title = printable(content.title)[:255]
    book.properties.creator = "indenture"
    cover = _Sheet(book, "Summary", content.title, [content.subtitle])
    cover.table(Table.from_columns("", [("Item", TEXT), ("Value", TEXT)], content.headlines))
    if content.warnings:
        rows = [[place(item), item.message] for item in content.warnings]
        cover.table(Table.from_columns("Warnings", [("Where", TEXT), ("Warning", TEXT)], rows))
    for section in content.sections:
        if tabular := _tables(section):
            sheet = _Sheet(book, section.title, section.title, [section.basis, section.lead])
            for table in tabular:
                sheet.table(table)
        for table in section.series:
            sheet = _Sheet(book, table.title, table.title, [section.basis])
            sheet.table(table, alone=True)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _tables(section: Section) -> list[Table]:
    """A section's own tables, and then those that go with its controls."""
    own = [block.table if isinstance(block, Diagram) else block for block in section.blocks]
    of_the_date = [table for block in own if isinstance(block, Stepper) for table in block.tables]
    return [*(block for block in own if isinstance(block, Table)), *of_the_date]


class _Sheet:
    """Writes a sheet from the top down. `row` is the next one to be written."""

    def __init__(self, book: Any, name: str, title: str, remarks: Iterable[str]) -> None:
        self.sheet = book.create_sheet(name)
        self.row = 1
        self.widths: dict[int, int] = {}
        self.sheet.sheet_view.showGridLines = False
        self.sheet.sheet_properties.pageSetUpPr.fitToPage = True
        self.sheet.page_setup.orientation = "landscape"
        self.sheet.page_setup.fitToHeight = 0
        self.line(title, Font(bold=True, size=14, color=_NAVY))
        for remark in filter(None, remarks):
            self.line(remark, Font(color=_MUTED))

    def put(self, column: int, value: Any, form: str = TEXT) -> Any:
        """Write one cell of the current row, and return it."""
        cell = self.sheet.cell(self.row, column)
        if isinstance(value, str) and value:
            # Left to itself, openpyxl takes `=1+1` for a formula and `#N/A` for an error.
            cell.value = printable(value)
            cell.data_type = "s"
            cell.quotePrefix = value.startswith(("=", "+", "-", "@"))
        elif isinstance(value, int | float | Decimal | date):
            cell.value = float(value) if isinstance(value, Decimal) else value
            rare = tables.is_too_small_to_show(value, form)
            cell.number_format = "0.0E+00%" if rare else _FORMATS.get(form, "General")
        return cell

    def line(self, text: str, font: Any) -> None:
        self.put(1, text).font = font
        self.row += 1

    def fit(self, column: int, text: str) -> None:
        """Widen a column to hold this text."""
        self.widths[column] = min(_WIDEST, max(self.widths.get(column, 9), len(text) + 3))
        self.sheet.column_dimensions[get_column_letter(column)].width = self.widths[column]

    def table(self, table: Table, *, alone: bool = False) -> None:
        """Write a table. One that is `alone` on its sheet needs no title, and its headings stay in view."""
        self.row += 1
        if table.title and not alone:
            self.line(table.title, Font(bold=True, size=12))
        for column, (heading, form) in enumerate(table.columns, 1):
            cell = self.put(column, heading)
            cell.font = Font(bold=True, color="FFFFFF")
            cell.fill = PatternFill("solid", fgColor=_NAVY)
            cell.alignment = Alignment(horizontal="right" if form else "left")
            self.fit(column, heading)
        self.row += 1
        if alone:
            self.sheet.freeze_panes = f"B{self.row}"
        for count, cells in enumerate(table.cells(), 1):
            for column, (value, form) in enumerate(cells, 1):
                cell = self.put(column, value, form)
                self.fit(column, shown(value, form))
                if table.total and count == len(table.rows):
                    cell.font = Font(bold=True)
                    cell.border = Border(top=Side("thin"))
            self.row += 1
        if table.note:
            self.row += 1
            for sentence in table.note.split(". "):
                self.line(sentence.removesuffix(".") + ".", Font(size=9, color=_MUTED))
