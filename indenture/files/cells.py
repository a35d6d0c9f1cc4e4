"""Rows of cells: the one form that every kind of source is turned into."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple, TypeAlias

from indenture.dsl.diagnostics import InputError, Span, error

MAX_BYTES = 100_000_000
MAX_ROWS = 200_000
MAX_COLUMNS = 2_000
HEADER_ROWS = 100
"""How many rows, not counting empty ones, are searched for the headings."""
LATE_HEADER_ROWS = 5_000
"""How many rows are searched in order to say that the headings come too late."""

USUAL_EPOCH = date(1899, 12, 30)
"""The day from which a spreadsheet counts its dates, unless the workbook says 1904."""


class Number(NamedTuple):
    value: Decimal
    unit: str = ""
    """`percent`, `bps` or `fraction` if the cell says so."""
    currency: str = ""


@dataclass(frozen=True, slots=True)
class Unreadable:
    """A cell that is an error only if its column is used."""

    text: str
    cause: str


Cell: TypeAlias = str | Number | date | bool | Unreadable
"""A blank cell is the empty string."""

Score: TypeAlias = Callable[[Sequence[Cell]], int]
"""Counts the cells of a row that are headings which the caller knows."""


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    text: str = ""


@dataclass(frozen=True, slots=True)
class Grid:
    """Every row of a source, before its headings are found."""

    file: str
    rows: list[Row]
    """Without the empty ones."""
    delimiter: str = ""
    sheet: str = ""
    cut_short: bool = False
    """The text does not end with a line break."""
    counts_records: bool = False
    """A row's `line` is its place in a list of JSON records."""
    epoch: date = USUAL_EPOCH

    def span(self, row: Row, position: int | None = None) -> Span:
        """Where a row is, or the cell at `position` in it."""
        if self.counts_records:
            return Span(self.file, clause=f"record {row.line}" if row.line else "")
        if self.sheet:
            cell = "" if position is None else f", cell {_column_letters(position)}{row.line}"
            return Span(self.file, row.line, clause=f"sheet `{self.sheet}`{cell}")
        if position is not None and self.delimiter:
            delimiter = re.escape(self.delimiter)
            quoted_cell = f' *"(?:[^"]|"")*"[^{delimiter}]*'
            matches = re.finditer(f"({quoted_cell}|[^{delimiter}]*)(?:{delimiter}|$)", row.text)
            for match_position, match in enumerate(matches):
                if match_position == position:
                    return Span(self.file, row.line, match.start() + 1, len(match[1]), row.text)
        return Span(self.file, row.line, text=row.text)


class BadCell(Exception):
    """Why a cell cannot be read, as the end of a sentence that starts by quoting it."""

    def __init__(self, cause: str, help: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.help = help


_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u00ad\u200b\u200e\u200f\u202a\u202b\u202c\u2060"))
# Joiners mean something between the letters of some scripts, and in emoji. Beside ASCII they do not.
_IDLE_JOINER = re.compile(r"(?<![^\0-\x7f])[\u200c\u200d]+|[\u200c\u200d]+(?![^\0-\x7f])")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_MISSING_WORDS = {"", "n/a", "n.a.", "n.a", "na", "#n/a", "<na>", "nan", "nat", "null", "\\n", "none", "n/m"}
_MISSING = frozenset(_MISSING_WORDS | {"-", "–", "—", "−", "--", "---", "***", "."})
_UNIT_SUFFIXES = {"percent": "%", "bps": " bps"}
_LONGEST_QUOTATION = 60


def tidy(text: str) -> str:
    """A cell's text, trimmed, with single plain spaces and nothing invisible."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _IDLE_JOINER.sub("", text.translate(_INVISIBLE)))
    if "\x1b" in text:
        text = _TERMINAL_COLOUR.sub("", text)
    text = " ".join(text.split())
    # Exports write ="007" to stop a spreadsheet from changing the text.
    if text.startswith('="') and text.endswith('"') and text.count('"') == 2:
        return text[2:-1].strip()
    return text


def is_missing(cell: Cell) -> bool:
    """Whether a cell is blank, or holds a word such as `N/A` that stands for a blank."""
    return isinstance(cell, str) and cell.lower() in _MISSING


def shown(cell: Cell) -> str:
    """A cell as text, much as its author sees it."""
    if isinstance(cell, Number):
        return f"{cell.value:f}" + _UNIT_SUFFIXES.get(cell.unit, "")
    if isinstance(cell, Unreadable):
        return cell.text
    return str(cell)


def quoted(cell: Cell) -> str:
    """A cell as a message quotes it."""
    start = shown(cell)[: _LONGEST_QUOTATION + 1]
    text = "".join(character if character.isprintable() else " " for character in start)
    if len(text) > _LONGEST_QUOTATION:
        text = text[: _LONGEST_QUOTATION - 3] + "..."
    return f"`{text}`"


def words(text: str) -> list[str]:
    """The words of a name, without case, accents or punctuation."""
    text = unicodedata.normalize("NFKD", text.casefold().replace("&", " and "))
    return re.findall(r"[^\W_]+", re.sub("['’\u0300-\u036f]", "", text))


def fold(text: str) -> str:
    """A name without case, accents, punctuation or spaces."""
    return "".join(words(text))


def too_many(what: str, limit: int, span: Span) -> InputError:
    return error(f"the table is over the limit of {limit:,} {what}", span)


def _column_letters(position: int) -> str:
    """A spreadsheet's name for a column: `A` for 0 and `AA` for 26."""
    rounds, letter = divmod(position, 26)
    prefix = _column_letters(rounds - 1) if rounds else ""
    return prefix + chr(ord("A") + letter)
