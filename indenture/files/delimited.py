"""CSV, TSV and their kin."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from indenture.dsl.diagnostics import InputError, Span, error
from indenture.files.cells import (
    HEADER_ROWS,
    LATE_HEADER_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    Cell,
    Grid,
    Row,
    tidy,
    too_many,
)

_DELIMITERS = ",;\t|"
_LONGEST_LINE = 1_000_000


def read_delimited(text: str, file: str, score: Callable[[Sequence[Cell]], int]) -> Grid:
    """Split on the delimiter that gives the best row of headings, as `score` judges them."""
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text[:200], re.IGNORECASE):
        raise error("this is a web page or XML, not a table", Span(file), "save it as CSV or xlsx")
    lines = list(islice(io.StringIO(text, newline=None), 10 * MAX_ROWS + 1))
    if len(lines) > 10 * MAX_ROWS:
        raise too_many("lines", 10 * MAX_ROWS, Span(file))
    if max(map(len, lines), default=0) > _LONGEST_LINE:
        line = next(at for at, text in enumerate(lines, 1) if len(text) > _LONGEST_LINE)
        raise too_many("characters in a line", _LONGEST_LINE, Span(file, line))
    if lines and (declared := re.fullmatch(r'"?sep=([^\w"\n])"?[,;\s]*', lines[0], re.IGNORECASE)):
        lines[0] = "\n"
        candidates = declared[1]
    else:
        candidates = _DELIMITERS

    def merit(delimiter: str, rows: int = HEADER_ROWS) -> tuple[int, int]:
        best = (0, 0)
        try:
            for row in islice(_rows(lines, delimiter, file), rows):
                points = score(row.cells)
                best = max(best, (points, len(row.cells) if points else 0))
        except InputError:
            pass  # Met again, and reported, if this delimiter wins.
        return best

    delimiter = max(candidates, key=merit)
    if merit(delimiter)[0] < 2 and len(lines) > HEADER_ROWS:
        delimiter = max(candidates, key=lambda candidate: merit(candidate, LATE_HEADER_ROWS))
    limit = MAX_ROWS + HEADER_ROWS
    # Counting is much quicker than reading, so a file past the limit is refused early.
    if len(lines) > limit and sum(1 for _ in islice(_records(lines, delimiter, file), limit + 1)) > limit:
        raise too_many("rows", MAX_ROWS, Span(file))
    return Grid(file, list(_rows(lines, delimiter, file)), delimiter, cut_short=text[-1:] not in "\r\n")


def _rows(lines: list[str], delimiter: str, file: str) -> Iterator[Row]:
    for start, record in _records(lines, delimiter, file):
        if any(record[MAX_COLUMNS:]):
            raise too_many("columns", MAX_COLUMNS, Span(file, start + 1))
        cells: list[Cell] = [tidy(cell) for cell in record[:MAX_COLUMNS]]
        if any(cells):
            yield Row(start + 1, cells, lines[start].rstrip("\n"))


def _records(lines: list[str], delimiter: str, file: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for record in reader:
            if any(record):
                if reader.line_num > start + 1 or reader.line_num == len(lines):
                    _check_quotes(lines[start : reader.line_num], delimiter, record)
                yield start, record
            start = reader.line_num
    except csv.Error as cause:
        span = Span(file, start + 1, text=lines[start].rstrip("\n"))
        if "limit" in str(cause) and '"' not in lines[start]:
            raise error("this row has a cell that is too long to read", span) from None
        help = 'close it, and write a quotation mark inside a cell as `""`'
        raise error("a quotation mark in this row is not closed", span, help) from None


def _check_quotes(lines: list[str], delimiter: str, record: list[str]) -> None:
    """A lenient reader lets a stray quotation mark swallow the rows after it."""
    if len(lines) > 1 or (lines[0].count('"') % 2 == 1 and lines[0].rstrip().endswith(record[-1].rstrip())):
        trimmed = [re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line) for line in lines]
        list(csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True))
