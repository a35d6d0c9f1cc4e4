"""Find the table in a source: its headings, its rows, and a place to collect what is wrong with them."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass
from itertools import groupby
from typing import TypeVar

from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, warning
from indenture.files.cells import (
    HEADER_ROWS,
    LATE_HEADER_ROWS,
    MAX_COLUMNS,
    MAX_ROWS,
    BadCell,
    Cell,
    Row,
    Score,
    Unreadable,
    is_missing,
    quoted,
    shown,
    tidy,
    too_many,
)
from indenture.files.headings import Heading, parse_heading, stated_scale
from indenture.files.layout import Layout, Source
from indenture.files.sources import load

MAX_ERRORS = 20
_MAX_ERRORS_KEPT = 50 * MAX_ERRORS
_NOTE_LABEL = re.compile(r"(?i)(source|notes?|generated|exported|printed|prepared|created|as of)( \w+)?:")
_LETTER_LABEL = re.compile(r"(?P<name>.*?) ?\((?P<letter>[A-Za-z])\)")
_WHY_UNUSED = {
    "sheet": "it is not a workbook",
    "encoding": "it gives its own encoding",
    "date_order": "no date in it is written as `01/02/2031`",
    "decimal_mark": "no number in it is text with a point or a comma",
}

Value = TypeVar("Value")
_MOST_RUNS_NAMED = 200
"""Of consecutive rows, in one message. Only a very long tape has more."""


@dataclass(frozen=True, slots=True)
class Column:
    position: int
    heading: Heading
    unit_row: str = ""
    """What a row of units under the headings says of this column, such as `(EUR m)`."""

    def __str__(self) -> str:
        return quoted(self.heading.text) if self.heading.text else f"column {self.position + 1}"


class Table:
    """A source's headings and rows. Errors are collected, so that `raise_errors` gives them all at once."""

    def __init__(self, source: Source, layout: Layout, score: Score) -> None:
        self.layout = layout
        self.grid, self.warnings, self.used_settings = load(source, layout, score)
        self.faulty: set[int] = set()
        """The lines that already have an error."""
        self.currencies: dict[str, Span] = {}
        """Each currency sign met so far, and where."""
        self._errors: list[Diagnostic] = []
        self._errors_not_kept = 0
        self._short_rows: list[Row] = []

        rows = self.grid.rows
        if not rows or not rows[0].cells:
            raise error("the table is empty", Span(self.grid.file))
        header_position = self._find_header(score)
        self.titles = rows[:header_position]
        self.header = rows[header_position]
        self.rows = rows[header_position + 1 :]
        if len(self.header.cells) > MAX_COLUMNS:
            raise too_many("columns", MAX_COLUMNS, Span(self.grid.file, self.header.line))
        if len(self.rows) > MAX_ROWS:
            raise too_many("rows", MAX_ROWS, Span(self.grid.file))
        self._drop_notes()
        self.columns = self._read_headings()
        self._fit_rows_to_headings(score)

    def with_rows(self, rows: Sequence[Row]) -> "Table":
        """A copy that holds only these rows, and collects errors and warnings of its own."""
        table = copy(self)
        table.rows = list(rows)
        table.warnings = []
        table.faulty = set()
        table.used_settings = set(self.used_settings)
        table.currencies = dict(self.currencies)
        table._errors = []
        table._errors_not_kept = 0
        return table

    def _find_header(self, score: Score) -> int:
        """The position of the row with the most known headings."""
        rows = self.grid.rows
        scores = [score(row.cells) for row in rows[:HEADER_ROWS]]
        best_score = max(scores)
        if best_score < 2:
            for row in rows[HEADER_ROWS:LATE_HEADER_ROWS]:
                if score(row.cells) >= 2:
                    message = f"the headings must be within the first {HEADER_ROWS} rows that are not empty"
                    raise error(message, self.span(row), "remove the rows above them")
        if not best_score:
            # The widest row is the best one to show in the error that will follow.
            return max(range(len(scores)), key=lambda position: _filled_cells(rows[position]))
        best = scores.index(best_score)
        # An earlier table that starts alike is not a title, and must not be passed over as one.
        for position in range(best):
            if scores[position] > 1 and rows[position].cells[0] == rows[best].cells[0]:
                return position
        return best

    def _read_headings(self) -> list[Column]:
        texts = [shown(cell) for cell in self.header.cells]
        unit_row = self._take_unit_row()
        labels = [_LETTER_LABEL.fullmatch(text) for text in texts]
        letters = {label["letter"].lower() for label in labels if label}
        # Beside `(i)` and `(j)`, a `(k)` is the next letter and not thousands.
        lettered = len(letters - {"k", "m"}) >= 2
        columns = []
        for position, (text, label) in enumerate(zip(texts, labels, strict=True)):
            name = text
            if lettered and label and label["letter"] in "kmKM":
                name = label["name"]
            units = unit_row.get(position, "")
            heading = parse_heading(f"{name} {units}" if units else name)
            columns.append(Column(position, heading._replace(text=text), units))
        return columns

    def _take_unit_row(self) -> dict[int, str]:
        """Remove a first row that holds only units, such as `EUR`, `%` and `bps`, and give them by column."""
        if not self.rows:
            return {}
        cells = enumerate(self.rows[0].cells)
        units = {position: parse_heading(f"({shown(cell)})") for position, cell in cells if cell != ""}
        if max(units) >= len(self.header.cells) or any(unit.name.strip("(-–—)") for unit in units.values()):
            return {}
        del self.rows[0]
        return {position: unit.text for position, unit in units.items() if not unit.name}

    def _drop_notes(self) -> None:
        """Remove comment lines and rules anywhere, and lines of prose under the table."""
        self.rows = [row for row in self.rows if not _is_comment(row)]
        while len(self.rows) > 1 and _filled_cells(self.header) > 1 and (note := _prose(self.rows[-1])):
            row = self.rows.pop()
            self.titles.append(row)
            self.warn("note", f"{quoted(note)} was taken for a note under the table, and not read", row)

    def _fit_rows_to_headings(self, score: Score) -> None:
        """Give each row one cell for each heading. A row out of step may have misplaced cells."""
        width = len(self.columns)
        lengths = Counter(len(row.cells) for row in self.rows)
        usual_length = max(width, lengths.most_common(1)[0][0]) if lengths else width
        last_column_is_full = all(len(row.cells) >= width and row.cells[width - 1] != "" for row in self.rows)
        header_is_known = score(self.header.cells) > 1
        kept = []
        for row in self.rows:
            length = len(row.cells)
            overflows = any(row.cells[width:])
            if row.cells[:width] == self.header.cells and not overflows:
                continue  # The headings, repeated on a new page.
            if row.cells[0] == self.header.cells[0] != "" and header_is_known and score(row.cells) > 1:
                self.fail("a second table, with other headings, starts here", row, help="keep one to a file")
                break
            if self.grid.delimiter and (overflows or (length > usual_length and not last_column_is_full)):
                help = f"put quotation marks around any cell that holds {self.grid.delimiter!r}"
                self.fail(f"this row has {length} cells, but there are {width} headings", row, help=help)
                continue
            if self.grid.delimiter and length < width:
                self._short_rows.append(row)
            if length != width:
                padded = row.cells + [""] * width
                row = row._replace(cells=padded[:width])
            kept.append(row)
        self.rows = kept

    def check_short_rows(self, used: Sequence[Column]) -> None:
        """Warn of rows that stop before a used column, and refuse a file that stops within a row.

        Some programs leave off a row's last blank cells, but so does a lost cell or a broken download.
        """
        lines = {row.line for row in self.rows}
        short = [row for row in self._short_rows if row.line in lines]
        if self.grid.cut_short and len(short) == 1 and short[0] is self.grid.rows[-1]:
            message = f"the file ends after {len(short[0].cells)} of this row's {len(self.columns)} cells"
            self.fail(message, short[0], help="check that the file is complete")
            return
        last_used = max(column.position for column in used)
        short = [row for row in short if len(row.cells) <= last_used]
        if short:
            message = f"this row has {len(short[0].cells)} cells for {len(self.columns)} headings"
            self.warn(
                "short-row",
                f"{message}, so the rest were read as blank{others(row.line for row in short)}",
                short[0],
            )

    def check_scale(self, amounts: Sequence[Column]) -> None:
        """Refuse a title that says that amounts are in thousands, since it does not say which amounts."""
        if not amounts or any(column.heading.scale for column in amounts):
            return
        for row in self.titles:
            if phrase := stated_scale(" ".join(map(shown, row.cells))):
                help = f"say so in each amount's heading, as in `{amounts[0].heading.text} (thousands)`"
                self.fail(f"this line says `{phrase}`, but no heading does", row, help=help)

    def read(self, column: Column, parse: Callable[[Cell], Value]) -> list[Value | None]:
        """Parse a column, with None for a cell that has an error. Equal texts are parsed once."""
        values: list[Value | None] = []
        parsed: dict[str, Value] = {}
        for row in self.rows:
            cell = row.cells[column.position]
            try:
                if isinstance(cell, str):
                    if cell not in parsed:
                        parsed[cell] = parse(cell)
                    values.append(parsed[cell])
                elif isinstance(cell, Unreadable):
                    raise BadCell(cell.cause)
                else:
                    values.append(parse(cell))
            except BadCell as bad:
                self.reject(row, column, bad.cause, bad.help)
                values.append(None)
        return values

    @contextmanager
    def leniently(self) -> Iterator[None]:
        """Read a column that the table can do without: its errors become one warning."""
        before = self._errors, self._errors_not_kept, self.faulty
        self._errors, self._errors_not_kept, self.faulty = [], 0, set()
        yield
        if self._errors:
            first = self._errors[0]
            message = f"{first.message}, so it was read as blank{others(self.faulty)}"
            self.warnings.append(warning("column", message, first.span, first.help))
        self._errors, self._errors_not_kept, self.faulty = before

    def cells(self, column: Column) -> list[Cell]:
        return [row.cells[column.position] for row in self.rows]

    def filled_cells(self, column: Column) -> list[Cell]:
        return [cell for cell in self.cells(column) if not is_missing(cell)]

    def is_blank(self, column: Column) -> bool:
        return all(is_missing(row.cells[column.position]) for row in self.rows)

    def span(self, row: Row, column: Column | None = None) -> Span:
        return self.grid.span(row, column.position if column else None)

    def reject(self, row: Row, column: Column, cause: str, help: str = "") -> None:
        """Note an error that starts by quoting a cell."""
        self.fail(f"{quoted(row.cells[column.position])} in {column} {cause}", row, column, help)

    def fail(self, message: str, row: Row, column: Column | None = None, help: str = "") -> None:
        """Note an error."""
        self.faulty.add(row.line)
        if len(self._errors) < _MAX_ERRORS_KEPT:
            self._errors.append(Diagnostic(message, self.span(row, column), help))
        else:
            self._errors_not_kept += 1

    def fail_column(self, row: Row, column: Column, cause: str, help: str) -> None:
        """Note one error that stands for every row of a column."""
        self.reject(row, column, cause, help)
        self.faulty.update(row.line for row in self.rows)

    def warn(self, code: str, message: str, row: Row, column: Column | None = None, help: str = "") -> None:
        self.warnings.append(warning(code, message, self.span(row, column), help))

    def warn_if_unused(self, setting: str, cause: str) -> None:
        """Warn if the deal has this setting and the reading of this table did not consult it."""
        if setting in self.layout.spans and setting not in self.used_settings:
            message = f"`{setting}` has no effect on `{self.grid.file}`: {cause}"
            self.warnings.append(warning("unused-setting", message, self.layout.spans[setting]))

    def warn_of_unused_file_settings(self) -> None:
        for setting, cause in _WHY_UNUSED.items():
            self.warn_if_unused(setting, cause)

    def raise_errors(self) -> None:
        if not self._errors:
            return
        errors = sorted(dict.fromkeys(self._errors), key=lambda item: (item.span.line, item.span.column))
        not_shown = len(errors) + self._errors_not_kept - MAX_ERRORS
        if not_shown > 0:
            errors[MAX_ERRORS:] = [Diagnostic(f"and {not_shown:,} more in this table", Span(self.grid.file))]
        raise InputError(*errors)


def others(lines: Iterable[int]) -> str:
    """The end of a message about the first of some rows, which names the lines of all the rest."""
    rest = sorted(lines)[1:]
    if not rest:
        return ""
    # Lines that follow one another are all the same distance from their place in the list.
    runs = [[line for _, line in run] for _, run in groupby(enumerate(rest), lambda item: item[1] - item[0])]
    named = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    if len(named) > _MOST_RUNS_NAMED:
        named[_MOST_RUNS_NAMED:] = ["..."]
    return f" (and {len(rest):,} more like it: {'row' if len(rest) == 1 else 'rows'} {', '.join(named)})"


def _filled_cells(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _is_comment(row: Row) -> bool:
    """Whether a row starts with `#`, or is a rule such as `-----`."""
    first = row.cells[0]
    if not isinstance(first, str) or first[:1] not in "#-=_`":
        return False
    if first.startswith("#"):
        # `#1 Holdings` could be an obligor, but a comment has no cell that starts like a figure.
        return all(isinstance(cell, str) and not re.match(r"[^\d]{0,5}\d", cell) for cell in row.cells[1:])
    return all(isinstance(cell, str) and re.fullmatch(r"([-=_:`]{3,})?", cell) for cell in row.cells)


def _prose(row: Row) -> str:
    """The text of a row that holds words and nothing like a figure. Empty for any other row."""
    first, *rest = (cell for cell in row.cells if cell != "")
    if not isinstance(first, str) or not re.search(r"[^\W\d]{3}", first):
        return ""
    if not rest:
        is_written_date = re.fullmatch(r"\d+\W*[^\W\d]+\W*\d+|[^\W\d]+ \d+,? \d+", first)
        return "" if is_written_date else first
    # A sentence is split at its commas.
    rejoins = ", ".join(map(shown, [first, *rest])) == tidy(row.text).rstrip(",")
    is_sentence = rejoins and all(shown(cell)[0].isalpha() for cell in rest)
    is_labelled_note = len(rest) == 1 and _NOTE_LABEL.match(first)
    return first if is_sentence or is_labelled_note else ""
