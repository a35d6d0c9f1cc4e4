"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import Any

from indenture.dsl.diagnostics import InputError, Span, error, listing, suggest
from indenture.files.cells import (
    HEADER_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    Cell,
    Grid,
    Number,
    Row,
    Unreadable,
    tidy,
    too_many,
)
from indenture.files.currencies import CURRENCY
from indenture.files.layout import Layout

MAX_UNPACKED_BYTES = 500_000_000
_EXCEL_ROWS = 1_048_576
_NO_VALUE = "is a formula with no stored value; open the workbook in a spreadsheet program and save it"


def read_workbook(data: bytes, file: str, layout: Layout, score: Callable[[Sequence[Cell]], int]) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise error(
                    "this archive is not an xlsx workbook", Span(file), "save the table as xlsx or CSV"
                )
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                limit = f"{MAX_UNPACKED_BYTES // 1_000_000} MB"
                raise error(f"unpacked, the workbook is over the limit of {limit}", Span(file))
            never_calculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                sheet = _choose_sheet(book.worksheets, file, layout, score)
                marks = _Marks(archive, sheet, file)
                rows = list(_rows(sheet))
                if marks.formulas:
                    written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
                    rows = _flag_formulas(rows, sheet, written, never_calculated)
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets every kind of exception out of a damaged file.
        raise error("the workbook is damaged", Span(file), "save it again as xlsx or CSV") from None
    _fill_merged(rows, marks.merged)
    return Grid(file, rows, sheet=sheet.title, epoch=book.epoch.date())


class _Marks:
    """What a quick scan of a sheet's XML shows, and a streaming reader would find late or never."""

    def __init__(self, archive: zipfile.ZipFile, sheet: Any, file: str) -> None:
        self.formulas = False
        self.merged: list[str] = []
        filled, rest = 0, b""
        with archive.open(sheet._worksheet_path) as stream:
            while chunk := stream.read(1 << 22):
                xml, bracket, rest = (rest + chunk).rpartition(b"<")
                rest = bracket + rest[:4096]
                self.formulas |= bool(re.search(rb"[<:]f[ >]", xml))
                self.merged += [ref.decode() for ref in re.findall(rb'mergeCell ref="([A-Z0-9:]+)"', xml)]
                filled += xml.count(b"</c></row>")
                if filled > MAX_ROWS + HEADER_ROWS:
                    raise too_many("rows", MAX_ROWS, Span(file))


def _choose_sheet(
    sheets: list[Any], file: str, layout: Layout, score: Callable[[Sequence[Cell]], int]
) -> Any:
    titles = [sheet.title for sheet in sheets]
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs record the wrong size, which would drop rows.
    if layout.sheet is not None:
        for sheet in sheets:
            if tidy(sheet.title).casefold() == tidy(layout.sheet).casefold():
                return sheet
        help = suggest(layout.sheet, titles) or f"it has {listing(titles, 'and')}"
        raise error(f"the workbook has no sheet `{layout.sheet}`", Span(file), help)
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    scores = [max((score(row.cells) for row in islice(_rows(s), HEADER_ROWS)), default=0) for s in visible]
    tables = [sheet for sheet, points in zip(visible, scores, strict=True) if points >= 2]
    if len(tables) > 1:
        names = [sheet.title for sheet in tables]
        help = layout.advise("sheet", *(f'"{name}"' for name in names[:4]))
        raise error(f"the sheets {listing(names, 'and')} could each be the table", Span(file), help)
    return visible[scores.index(max(scores))]


def _rows(sheet: Any) -> Iterator[Row]:
    for line, source in enumerate(islice(sheet.iter_rows(), _EXCEL_ROWS), 1):
        cells = [_cell(cell) for cell in source[: MAX_COLUMNS + 1]]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield Row(line, cells)


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        broken = cell.data_type == "e" and value != "#N/A"
        return Unreadable(value, "is a spreadsheet error") if broken else tidy(value)
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, bool | date):
        return value
    if isinstance(value, int | float):
        shift, unit, currency = _format(cell.number_format or "")
        # A spreadsheet holds 15 digits; the rest is binary noise.
        number = Decimal(value if isinstance(value, int) else f"{value:.15g}")
        return Number(number.scaleb(shift), unit, currency)
    return str(value)


@lru_cache(maxsize=256)
def _format(code: str) -> tuple[int, str, str]:
    """The power of ten that a number format applies, and the unit and currency that it shows."""
    code = code.split(";")[0]
    literal = r'"[^"]*"|\\.|\[[^\]]*\]|[_*].'
    if "%" in re.sub(literal, "", code):
        return 2, "percent", ""
    text = re.sub(r'\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|["\\]', r"\1", code)
    sign = re.search(CURRENCY, text)
    return 0, "percent" if "%" in text else "bps" if "bp" in text.lower() else "", sign[0] if sign else ""


def _flag_formulas(rows: list[Row], stored: Any, written: Any, never_calculated: bool) -> list[Row]:
    """Mark the formulas that have no result, which would otherwise pass for blanks or zeros."""
    written.reset_dimensions()
    formulas = [
        (line, at, formula.value, result)
        for line, pair in enumerate(zip(written.iter_rows(), stored.iter_rows(), strict=True), 1)
        for at, (formula, result) in enumerate(zip(*pair, strict=True))
        if formula.data_type == "f"
    ]
    # Libraries that cannot calculate store nothing, or zero for every formula.
    placeholders = never_calculated and not any(result.value for *_, result in formulas)
    by_line = {row.line: row for row in rows}
    for line, at, text, result in formulas:
        if placeholders or (result.value is None and result.data_type != "str"):
            cells = by_line.setdefault(line, Row(line, [])).cells
            cells += [""] * (at + 1 - len(cells))
            cells[at] = Unreadable(text if isinstance(text, str) else "=", _NO_VALUE)
    return [by_line[line] for line in sorted(by_line)]


def _fill_merged(rows: list[Row], ranges: list[str]) -> None:
    """A cell merged down a column belongs to each of its rows, unless it is an amount."""
    from openpyxl.utils import range_boundaries

    by_line = {row.line: row.cells for row in rows}
    for left, top, _, bottom in map(range_boundaries, ranges):
        if not left or not top or len(by_line.get(top, ())) < left:
            continue
        value = by_line[top][left - 1]
        if isinstance(value, Number) and not value.unit:
            value = Unreadable(str(value.value), "is merged over several rows; give each row its own number")
        for line in range(top + 1, min(bottom, rows[-1].line) + 1):
            if (cells := by_line.get(line)) is not None:
                cells += [""] * (left - len(cells))
                cells[left - 1] = value
