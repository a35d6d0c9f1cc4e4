"""Rows of cells, in the one form that every kind of source is turned into."""

import re
import unicodedata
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


class Row(NamedTuple):
    line: int
    cells: list[Cell]
    text: str = ""


@dataclass(frozen=True, slots=True)
class Grid:
    file: str
    rows: list[Row]
    """Without the empty ones."""
    delimiter: str = ""
    sheet: str = ""
    cut_short: bool = False
    """The text does not end with a line break."""

    def span(self, row: Row, position: int | None = None) -> Span:
        if self.sheet:
            cell = "" if position is None else f", cell {_letters(position)}{row.line}"
            return Span(self.file, row.line, clause=f"sheet `{self.sheet}`{cell}")
        if position is not None and self.delimiter:
            between = re.escape(self.delimiter)
            fields = re.finditer(f'( *"(?:[^"]|"")*"[^{between}]*|[^{between}]*)(?:{between}|$)', row.text)
            for at, field in enumerate(fields):
                if at == position:
                    return Span(self.file, row.line, field.start() + 1, len(field[1]), row.text)
        return Span(self.file, row.line, text=row.text)


class BadCell(Exception):
    """Why a cell cannot be read, as the end of a sentence that starts by quoting it."""

    def __init__(self, cause: str, help: str = "") -> None:
        super().__init__(cause)
        self.cause, self.help = cause, help


_HIDDEN = dict.fromkeys(map(ord, "\ufeff\u00ad\u200b\u200e\u200f\u202a\u202b\u202c\u2060"))
# Joiners mean something between the letters of some scripts, and in emoji.
_IDLE_JOINER = re.compile(r"(?<![^\0-\x7f])[\u200c\u200d]+|[\u200c\u200d]+(?![^\0-\x7f])")
_MISSING = frozenset(
    ["", "n/a", "n.a.", "n.a", "na", "#n/a", "<na>", "nan", "nat", "null", "\\n", "none", "n/m"]
) | {"-", "–", "—", "−", "--", "---", "***"}


def tidy(text: str) -> str:
    """A cell's text, trimmed, with single plain spaces and nothing invisible."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", _IDLE_JOINER.sub("", text.translate(_HIDDEN)))
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[0-9;]*m", "", text)  # Colours, copied from a terminal.
    text = " ".join(text.split())
    # Exports write ="007" to stop a spreadsheet from changing the text.
    return text[2:-1].strip() if text.startswith('="') and text.count('"') == 2 and text[-1] == '"' else text


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def shown(cell: Cell) -> str:
    """A cell as text, much as its author sees it."""
    if isinstance(cell, Number):
        return f"{cell.value:f}" + {"percent": "%", "bps": " bps"}.get(cell.unit, "")
    return cell.text if isinstance(cell, Unreadable) else str(cell)


def quoted(cell: Cell) -> str:
    text = "".join(c if c.isprintable() else " " for c in shown(cell)[:61])
    return f"`{text[:57]}...`" if len(text) > 60 else f"`{text}`"


def words(text: str) -> list[str]:
    """The words of a name, without case, accents or punctuation."""
    text = unicodedata.normalize("NFKD", text.casefold().replace("&", " and "))
    return re.findall(r"[^\W_]+", re.sub("['’\u0300-\u036f]", "", text))


def fold(text: str) -> str:
    return "".join(words(text))


def too_many(what: str, limit: int, span: Span) -> InputError:
    return error(f"the table is over the limit of {limit:,} {what}", span)


def _letters(position: int) -> str:
    return (_letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)
