"""Find the table in a source: its headings, its rows, and a place to collect what is wrong with them."""

import os
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, warning
from indenture.dsl.text import decode, read_bytes
from indenture.files.cells import (
    HEADER_ROWS,
    MAX_BYTES,
    MAX_COLUMNS,
    MAX_ROWS,
    BadCell,
    Cell,
    Grid,
    Row,
    Unreadable,
    is_missing,
    quoted,
    shown,
    tidy,
    too_many,
)
from indenture.files.delimited import read_delimited
from indenture.files.frames import read_frame
from indenture.files.headings import Heading, parse_heading, stated_scale
from indenture.files.layout import Layout, Source

MAX_ERRORS = 20
T = TypeVar("T")
Score = Callable[[Sequence[Cell]], int]
"""How many of a row's cells are headings that the caller knows."""


@dataclass(frozen=True, slots=True)
class Column:
    position: int
    heading: Heading

    def __str__(self) -> str:
        return quoted(self.heading.text) if self.heading.text else f"column {self.position + 1}"


class Table:
    def __init__(self, source: Source, layout: Layout, score: Score) -> None:
        self.layout = layout
        self.warnings: list[Diagnostic] = []
        self._errors: list[Diagnostic] = []
        self._uncounted = 0
        self.faulty: set[int] = set()
        """The lines that already have an error."""
        self.currencies: dict[str, Span] = {}
        """Each currency sign met so far, and where."""
        self.grid = self._load(source, score)
        rows = self.grid.rows
        if not rows or not rows[0].cells:
            raise error("the table is empty", Span(self.grid.file))
        # With no known heading, the widest row is the best one to show in the error.
        ranks = [(score(row.cells), _filled(row)) for row in rows[:HEADER_ROWS]]
        top = max(range(len(ranks)), key=lambda at: (ranks[at][0], 0 if ranks[at][0] else ranks[at][1]))
        # An earlier table that starts alike is not a title, and must not be passed over as one.
        top = next(
            (at for at in range(top) if ranks[at][0] > 1 and rows[at].cells[0] == rows[top].cells[0]), top
        )
        self.header, self.rows = rows[top], rows[top + 1 :]
        self.titles = rows[:top]
        if len(self.header.cells) > MAX_COLUMNS:
            raise too_many("columns", MAX_COLUMNS, Span(self.grid.file, self.header.line))
        if len(self.rows) > MAX_ROWS:
            raise too_many("rows", MAX_ROWS, Span(self.grid.file))
        self._drop_notes()
        self.columns = self._columns()
        self._square(score, ranks[top][0])

    def _load(self, source: Source, score: Score) -> Grid:
        if not isinstance(source, str | os.PathLike):
            return read_frame(source)
        file, data = os.fspath(source), read_bytes(source, MAX_BYTES)
        if data.startswith(b"PK\x03\x04"):
            from indenture.files.workbook import read_workbook

            return read_workbook(data, file, self.layout, score)
        advice = "save it as UTF-8, or name its code page: " + self.layout.advise("encoding", '"cp1252"')
        try:
            text, warnings = decode(data, file, self.layout.encoding)
        except InputError as refusal:
            cause = refusal.diagnostics[0]
            if "encoding" in cause.message:
                raise
            help = advice if cause.message.startswith("byte") else "save the table as CSV or xlsx"
            raise InputError(replace(cause, help=help)) from None
        self.warnings += warnings if self.layout.encoding else [replace(w, help=advice) for w in warnings]
        return read_delimited(text, file, score)

    def _columns(self) -> list[Column]:
        headings = [parse_heading(shown(cell)) for cell in self.header.cells]
        if self.rows:
            # A row of units under the headings, such as `EUR`, `%` and `bps`, is part of them.
            below = {at: parse_heading(f"({shown(c)})") for at, c in enumerate(self.rows[0].cells) if c != ""}
            if max(below) < len(headings) and not any(unit.name.strip("(-–—)") for unit in below.values()):
                for at, unit in below.items():
                    text = headings[at].text
                    if not unit.name:
                        headings[at] = parse_heading(f"{text} {unit.text}")._replace(text=text)
                del self.rows[0]
        return [Column(at, heading) for at, heading in enumerate(headings)]

    def _drop_notes(self) -> None:
        """Comment lines and rules anywhere, and lines of prose under the table."""
        self.rows = [row for row in self.rows if not _is_comment(row)]
        while len(self.rows) > 1 and _filled(self.header) > 1 and (note := _prose(self.rows[-1])):
            row = self.rows.pop()
            self.titles.append(row)
            self.warn("note", f"{quoted(note)} was taken for a note under the table, and not read", row)

    def _square(self, score: Score, points: int) -> None:
        """Give each row one cell for each heading. A row out of step may have misplaced cells."""
        width, kept, short = len(self.columns), [], []
        usual = max([width, *(n for n, _ in Counter(len(row.cells) for row in self.rows).most_common(1))])
        last_is_full = all(len(row.cells) >= width and row.cells[width - 1] != "" for row in self.rows)
        for row in self.rows:
            count = len(row.cells)
            if row.cells[:width] == self.header.cells and not any(row.cells[width:]):
                continue  # The headings, repeated on a new page.
            if row.cells[0] == self.header.cells[0] != "" and points > 1 and score(row.cells) > 1:
                self.fail("a second table, with other headings, starts here", row, help="keep one to a file")
                break
            if self.grid.delimiter and count > width:
                if any(row.cells[width:]) or (count > usual and not last_is_full):
                    help = f"put quotation marks around any cell that holds {self.grid.delimiter!r}"
                    self.fail(f"this row has {count} cells, but there are {width} headings", row, help=help)
                    continue
            elif self.grid.delimiter and count < width:
                short.append(row)
            kept.append(row if count == width else row._replace(cells=(row.cells + [""] * width)[:width]))
        self.rows, self._short = kept, short

    def check_short_rows(self, used: Sequence[Column]) -> None:
        """Some programs leave off a row's last blank cells, but so does a lost cell or a broken download."""
        reach = max(column.position for column in used)
        lines = {row.line for row in self.rows}
        short = [row for row in self._short if row.line in lines]
        if short and self.grid.cut_short and short[-1] is self.grid.rows[-1] and len(short) == 1:
            message = f"the file ends after {len(short[0].cells)} of this row's {len(self.columns)} cells"
            self.fail(message, short[0], help="check that the file is complete")
        elif short := [row for row in short if len(row.cells) <= reach]:
            message = f"this row has {len(short[0].cells)} cells for {len(self.columns)} headings"
            self.warn("short-row", f"{message}, so the rest were read as blank{others(len(short))}", short[0])

    def check_scale(self, amounts: Sequence[Column]) -> None:
        """A title can say that amounts are in thousands, but not which amounts."""
        if not any(column.heading.scale for column in amounts):
            for row in self.titles:
                if amounts and (phrase := stated_scale(" ".join(map(shown, row.cells)))):
                    help = f"say so in each amount's heading, as in `{amounts[0].heading.text} (thousands)`"
                    self.fail(f"this line says `{phrase}`, but no heading does", row, help=help)

    def read(self, column: Column, parse: Callable[[Cell], T]) -> list[T | None]:
        """Parse a column, with None for a cell that has an error. Equal texts are parsed once."""
        values: list[T | None] = []
        known: dict[str, T] = {}
        for row in self.rows:
            cell = row.cells[column.position]
            try:
                if isinstance(cell, str):
                    if cell not in known:
                        known[cell] = parse(cell)
                    values.append(known[cell])
                elif isinstance(cell, Unreadable):
                    raise BadCell(cell.cause)
                else:
                    values.append(parse(cell))
            except BadCell as bad:
                self.reject(row, column, bad.cause, bad.help)
                values.append(None)
        return values

    def cells(self, column: Column) -> list[Cell]:
        return [row.cells[column.position] for row in self.rows]

    def is_blank(self, column: Column) -> bool:
        return all(is_missing(row.cells[column.position]) for row in self.rows)

    def span(self, row: Row, column: Column | None = None) -> Span:
        return self.grid.span(row, column.position if column else None)

    def reject(self, row: Row, column: Column, cause: str, help: str = "") -> None:
        self.fail(f"{quoted(row.cells[column.position])} in {column} {cause}", row, column, help)

    def fail(self, message: str, row: Row, column: Column | None = None, help: str = "") -> None:
        self.faulty.add(row.line)
        if len(self._errors) < 50 * MAX_ERRORS:
            self._errors.append(Diagnostic(message, self.span(row, column), help))
        else:
            self._uncounted += 1

    def fail_column(self, row: Row, column: Column, cause: str, help: str) -> None:
        """One error that stands for every row of a column."""
        self.reject(row, column, cause, help)
        self.faulty.update(row.line for row in self.rows)

    def warn(self, code: str, message: str, row: Row, column: Column | None = None, help: str = "") -> None:
        self.warnings.append(warning(code, message, self.span(row, column), help))

    def raise_errors(self) -> None:
        if not self._errors:
            return
        errors = sorted(dict.fromkeys(self._errors), key=lambda e: (e.span.line, e.span.column))
        if (more := len(errors) + self._uncounted - MAX_ERRORS) > 0:
            errors[MAX_ERRORS:] = [Diagnostic(f"and {more:,} more in this table", Span(self.grid.file))]
        raise InputError(*errors)


def others(count: int) -> str:
    """The end of a message about the first of `count` rows."""
    return f" (and {count - 1:,} more like it)" if count > 1 else ""


def _filled(row: Row) -> int:
    return sum(cell != "" for cell in row.cells)


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    if not isinstance(first, str) or first[:1] not in "#-=_`":
        return False
    if first.startswith("#"):
        # `#1 Holdings` could be an obligor, but a comment has no cell that starts like a figure.
        return all(isinstance(cell, str) and not re.match(r"[^\d]{0,5}\d", cell) for cell in row.cells[1:])
    return all(isinstance(cell, str) and re.fullmatch(r"([-=_:`]{3,})?", cell) for cell in row.cells)


_LABEL = re.compile(r"(?i)(source|notes?|generated|exported|printed|prepared|created|as of)( \w+)?:")


def _prose(row: Row) -> str:
    """The text of a row that holds words and nothing like a figure."""
    first, *rest = (cell for cell in row.cells if cell != "")
    if not isinstance(first, str) or not re.search(r"[^\W\d]{3}", first):
        return ""
    if not rest:
        return "" if re.fullmatch(r"\d+\W*[^\W\d]+\W*\d+|[^\W\d]+ \d+,? \d+", first) else first
    # A sentence is split at its commas.
    is_sentence = ", ".join(map(shown, [first, *rest])) == tidy(row.text).rstrip(",")
    is_sentence = is_sentence and all(shown(cell)[0].isalpha() for cell in rest)
    return first if is_sentence or (len(rest) == 1 and _LABEL.match(first)) else ""
