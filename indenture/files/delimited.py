"""Split the text of a CSV, TSV or similar file into rows of cells."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from indenture.dsl.diagnostics import InputError, Span, error
from indenture.files.cells import (
    HEADER_ROWS,
    LATE_HEADER_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    Cell,
    Grid,
    Row,
    Score,
    tidy,
    too_many,
)

_DELIMITERS = ",;\t|"
_MAX_LINES = 10 * MAX_ROWS
_LONGEST_LINE = 1_000_000
_MARKUP = re.compile(r"\s*<(!doctype|html|\?xml|table)", re.IGNORECASE)
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>[^\w"\n])"?[,;\s]*', re.IGNORECASE)
"""A first line that Excel understands."""


class _Merit(NamedTuple):
    """How good the best row of headings is under one delimiter."""

    known_headings: int
    cells: int


def read_delimited(text: str, file: str, score: Score) -> Grid:
    """Split on the delimiter that gives the best row of headings, as `score` judges them."""
    if _MARKUP.match(text[:200]):
        raise error("this is a web page or XML, not a table", Span(file), "save it as CSV or xlsx")
    lines = _split_lines(text, file)
    if lines and (declared := _DECLARED_DELIMITER.fullmatch(lines[0])):
        lines[0] = "\n"
        delimiter = declared["delimiter"]
    else:
        delimiter = _choose_delimiter(lines, file, score)

    # Counting is much quicker than reading, so a file past the limit is refused early.
    limit = MAX_ROWS + HEADER_ROWS
    if len(lines) > limit:
        record_count = sum(1 for _ in islice(_records(lines, delimiter, file), limit + 1))
        if record_count > limit:
            raise too_many("rows", MAX_ROWS, Span(file))
    return Grid(file, list(_rows(lines, delimiter, file)), delimiter, cut_short=text[-1:] not in "\r\n")


def _split_lines(text: str, file: str) -> list[str]:
    lines = list(islice(io.StringIO(text, newline=None), _MAX_LINES + 1))
    if len(lines) > _MAX_LINES:
        raise too_many("lines", _MAX_LINES, Span(file))
    for number, line in enumerate(lines, 1):
        if len(line) > _LONGEST_LINE:
            raise too_many("characters in a line", _LONGEST_LINE, Span(file, number))
    return lines


def _choose_delimiter(lines: list[str], file: str, score: Score) -> str:
    def merit(delimiter: str, row_count: int) -> _Merit:
        best = _Merit(0, 0)
        try:
            for row in islice(_rows(lines, delimiter, file), row_count):
                if known_headings := score(row.cells):
                    best = max(best, _Merit(known_headings, len(row.cells)))
        except InputError:
            pass  # Met again, and reported, if this delimiter wins.
        return best

    merits = {delimiter: merit(delimiter, HEADER_ROWS) for delimiter in _DELIMITERS}
    if max(merits.values()).known_headings < 2 and len(lines) > HEADER_ROWS:
        # The headings may come too late. Saying so needs the right delimiter too.
        merits = {delimiter: merit(delimiter, LATE_HEADER_ROWS) for delimiter in _DELIMITERS}
    return max(merits, key=lambda delimiter: merits[delimiter])


def _rows(lines: list[str], delimiter: str, file: str) -> Iterator[Row]:
    for start, record in _records(lines, delimiter, file):
        if any(record[MAX_COLUMNS:]):
            raise too_many("columns", MAX_COLUMNS, Span(file, start + 1))
        cells: list[Cell] = [tidy(cell) for cell in record[:MAX_COLUMNS]]
        if any(cells):
            yield Row(start + 1, cells, lines[start].rstrip("\n"))


def _records(lines: list[str], delimiter: str, file: str) -> Iterator[tuple[int, list[str]]]:
    """Each record that is not empty, after the position of its first line."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for record in reader:
            end = reader.line_num
            if any(record):
                if end > start + 1 or end == len(lines):
                    _check_quotes(lines[start:end], delimiter, record)
                yield start, record
            start = end
    except csv.Error as cause:
        span = Span(file, start + 1, text=lines[start].rstrip("\n"))
        if "limit" in str(cause) and '"' not in lines[start]:
            raise error("this row has a cell that is too long to read", span) from None
        help = 'close it, and write a quotation mark inside a cell as `""`'
        raise error("a quotation mark in this row is not closed", span, help) from None


def _check_quotes(lines: list[str], delimiter: str, record: list[str]) -> None:
    """Read a record again strictly, since a lenient reader lets a stray quotation mark swallow later rows."""
    spans_lines = len(lines) > 1
    ends_inside_quotes = lines[0].count('"') % 2 == 1 and lines[0].rstrip().endswith(record[-1].rstrip())
    if spans_lines or ends_inside_quotes:
        trimmed = [re.sub(f'" +(?={re.escape(delimiter)}|$)', '"', line) for line in lines]
        list(csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True))
