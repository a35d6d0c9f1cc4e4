"""Turn one sheet of an Excel workbook into rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from indenture.dsl.diagnostics import InputError, Span, error, listing, suggest
from indenture.files.cells import (
    HEADER_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    Cell,
    Grid,
    Number,
    Row,
    Score,
    Unreadable,
    tidy,
    too_many,
)
from indenture.files.currencies import CURRENCY
from indenture.files.layout import Layout

MAX_UNPACKED_BYTES = 500_000_000
_EXCEL_ROWS = 1_048_576
_CHUNK_BYTES = 1 << 22
_LONGEST_TAG = 4096
_NO_VALUE = "is a formula with no stored value; open the workbook in a spreadsheet program and save it"
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]|[_*].')
"""The parts of a number format that do not change the number: quoted text, colours and padding."""
_FORMAT_MARKUP = re.compile(r'\[\$(?P<currency>[^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|["\\]')
"""The parts of a number format that are not shown, apart from the sign in one such as `[$€-407]`."""


class _SheetScan(NamedTuple):
    """What a quick scan of a sheet's XML shows, and a streaming reader would find late or never."""

    has_formulas: bool
    merged_ranges: list[str]


class _NumberFormat(NamedTuple):
    power: int
    """The power of ten by which the number shown is larger than the one stored."""
    unit: str
    currency: str


class _Formula(NamedTuple):
    line: int
    position: int
    text: Any
    result: Any
    """The cell as it is stored."""


def read_workbook(data: bytes, file: str, layout: Layout, score: Score) -> Grid:
    """Read the sheet that the layout names, or else the one whose headings `score` knows."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            _check_archive(archive, file)
            never_calculated = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet = _choose_sheet(book.worksheets, file, layout, score)
            scan = _scan(archive, sheet, file)
            rows = list(_rows(sheet))
            if scan.has_formulas:
                sheet_as_written = openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title]
                rows = _flag_formulas(rows, _formulas(sheet_as_written, sheet), never_calculated)
    except (InputError, MemoryError):
        raise
    except Exception:  # openpyxl lets every kind of exception out of a damaged file.
        raise error("the workbook is damaged", Span(file), "save it again as xlsx or CSV") from None
    _fill_merged(rows, scan.merged_ranges)
    return Grid(file, rows, sheet=sheet.title, epoch=book.epoch.date())


def _check_archive(archive: zipfile.ZipFile, file: str) -> None:
    if "xl/workbook.xml" not in archive.namelist():
        raise error("this archive is not an xlsx workbook", Span(file), "save the table as xlsx or CSV")
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES // 1_000_000} MB"
        raise error(f"unpacked, the workbook is over the limit of {limit}", Span(file))


def _scan(archive: zipfile.ZipFile, sheet: Any, file: str) -> _SheetScan:
    """Also refuses a sheet with too many rows, before any is parsed."""
    has_formulas = False
    merged_ranges = []
    filled_rows = 0
    unfinished_tag = b""
    with archive.open(sheet._worksheet_path) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            xml, bracket, rest = (unfinished_tag + chunk).rpartition(b"<")
            unfinished_tag = bracket + rest[:_LONGEST_TAG]
            has_formulas |= bool(re.search(rb"[<:]f[ >]", xml))
            merged_ranges += [cells.decode() for cells in re.findall(rb'mergeCell ref="([A-Z0-9:]+)"', xml)]
            filled_rows += xml.count(b"</c></row>")
            if filled_rows > MAX_ROWS + HEADER_ROWS:
                raise too_many("rows", MAX_ROWS, Span(file))
    return _SheetScan(has_formulas, merged_ranges)


def _choose_sheet(sheets: list[Any], file: str, layout: Layout, score: Score) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs record the wrong size, which would drop rows.
    if layout.sheet is not None:
        for sheet in sheets:
            if tidy(sheet.title).casefold() == tidy(layout.sheet).casefold():
                return sheet
        titles = [sheet.title for sheet in sheets]
        help = suggest(layout.sheet, titles) or f"it has {listing(titles, 'and')}"
        raise error(f"the workbook has no sheet `{layout.sheet}`", Span(file), help)

    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    scores = [_best_score(sheet, score) for sheet in visible]
    titles = [sheet.title for sheet, points in zip(visible, scores, strict=True) if points >= 2]
    if len(titles) > 1:
        help = layout.advise("sheet", *(f'"{title}"' for title in titles[:4]))
        raise error(f"the sheets {listing(titles, 'and')} could each be the table", Span(file), help)
    return visible[scores.index(max(scores))]


def _best_score(sheet: Any, score: Score) -> int:
    return max((score(row.cells) for row in islice(_rows(sheet), HEADER_ROWS)), default=0)


def _rows(sheet: Any) -> Iterator[Row]:
    for line, stored in enumerate(islice(sheet.iter_rows(), _EXCEL_ROWS), 1):
        cells = [_cell(cell) for cell in stored[: MAX_COLUMNS + 1]]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield Row(line, cells)


def _cell(stored: Any) -> Cell:
    value = stored.value
    if value is None:
        return ""
    if isinstance(value, str):
        is_error = stored.data_type == "e" and value != "#N/A"
        return Unreadable(value, "is a spreadsheet error") if is_error else tidy(value)
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, bool | date):
        return value
    if isinstance(value, int | float):
        shown_as = _number_format(stored.number_format or "")
        # A spreadsheet holds 15 digits; the rest is binary noise.
        number = Decimal(value if isinstance(value, int) else f"{value:.15g}")
        return Number(number.scaleb(shown_as.power), shown_as.unit, shown_as.currency)
    return str(value)


@lru_cache(maxsize=256)
def _number_format(code: str) -> _NumberFormat:
    for_positive_numbers = code.split(";")[0]
    if "%" in _FORMAT_LITERALS.sub("", for_positive_numbers):
        return _NumberFormat(2, "percent", "")
    text = _FORMAT_MARKUP.sub(r"\g<currency>", for_positive_numbers)
    unit = ""
    if "%" in text:
        unit = "percent"
    elif "bp" in text.lower():
        unit = "bps"
    sign = re.search(CURRENCY, text)
    return _NumberFormat(0, unit, sign[0] if sign else "")


def _formulas(sheet_as_written: Any, sheet_of_results: Any) -> list[_Formula]:
    sheet_as_written.reset_dimensions()
    formulas = []
    rows = zip(sheet_as_written.iter_rows(), sheet_of_results.iter_rows(), strict=True)
    for line, (written_row, result_row) in enumerate(rows, 1):
        for position, (written, result) in enumerate(zip(written_row, result_row, strict=True)):
            if written.data_type == "f":
                formulas.append(_Formula(line, position, written.value, result))
    return formulas


def _flag_formulas(rows: list[Row], formulas: list[_Formula], never_calculated: bool) -> list[Row]:
    """Mark the formulas that have no result, which would otherwise pass for blanks or zeros."""
    # Libraries that cannot calculate store nothing, or zero for every formula.
    only_placeholders = never_calculated and not any(formula.result.value for formula in formulas)
    by_line = {row.line: row for row in rows}
    for line, position, text, result in formulas:
        has_no_result = result.value is None and result.data_type != "str"
        if only_placeholders or has_no_result:
            row = by_line.setdefault(line, Row(line, []))
            _put(row.cells, position, Unreadable(text if isinstance(text, str) else "=", _NO_VALUE))
    return [by_line[line] for line in sorted(by_line)]


def _fill_merged(rows: list[Row], ranges: list[str]) -> None:
    """A cell merged down a column belongs to each of its rows, unless it is an amount."""
    from openpyxl.utils import range_boundaries

    by_line = {row.line: row.cells for row in rows}
    for left, top, _, bottom in map(range_boundaries, ranges):
        if not left or not top or len(by_line.get(top, ())) < left:
            continue
        position = left - 1
        value = by_line[top][position]
        if isinstance(value, Number) and not value.unit:
            value = Unreadable(str(value.value), "is merged over several rows; give each row its own number")
        for line in range(top + 1, min(bottom, rows[-1].line) + 1):
            if line in by_line:
                _put(by_line[line], position, value)


def _put(cells: list[Cell], position: int, cell: Cell) -> None:
    """Set a cell, which may lie past the end of its row."""
    while len(cells) <= position:
        cells.append("")
    cells[position] = cell
