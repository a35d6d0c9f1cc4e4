"""Turn the parser's spans into an editor's positions, and back.

The parser reads normalised text: tabs are expanded, `≥` is `>=`, invisible marks are gone, and a word
processor's line break starts a line. An editor counts in the text as typed, usually in UTF-16 units.
"""

import re
from bisect import bisect_right
from functools import cached_property

from lsprotocol import types

from indenture.dsl.diagnostics import Span
from indenture.dsl.typography import normalise

_LINE_END = re.compile(r"\r\n|\r|\n")
_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)
_TAB_WIDTH = 4
_CODECS = {"utf-8": ("utf-8", 1), "utf-16": ("utf-16-le", 2), "utf-32": ("utf-32-le", 4)}
"""For each way that an editor can count, Python's codec and the bytes in one unit."""


class SourceText:
    """The text of one file. A row is a line as the editor shows it, counted from 0."""

    def __init__(self, text: str, encoding: str = "utf-16") -> None:
        self.text = text
        self.rows = _LINE_END.split(text)
        self._codec, self._unit_size = _CODECS[encoding]

    @property
    def line_ending(self) -> str:
        """That of the first line."""
        ending = _LINE_END.search(self.text)
        return ending[0] if ending else "\n"

    def position(self, row: int, index: int) -> types.Position:
        """The position of the character `rows[row][index]`."""
        encoded = self.rows[row][:index].encode(self._codec, "surrogatepass")
        return types.Position(row, len(encoded) // self._unit_size)

    def end_of(self, row: int) -> types.Position:
        return self.position(row, len(self.rows[row]))

    def between(self, row: int, start: int, end: int) -> types.Range:
        return types.Range(self.position(row, start), self.position(row, end))

    def whole(self) -> types.Range:
        return types.Range(types.Position(0, 0), self.end_of(len(self.rows) - 1))

    def locate(self, position: types.Position) -> tuple[int, int]:
        """The row and the index in it of a position. One that lies outside the text is moved into it."""
        row = min(position.line, len(self.rows) - 1)
        indices = range(len(self.rows[row]) + 1)
        after = bisect_right(indices, position.character, key=lambda at: self.position(row, at).character)
        return row, after - 1

    def row_of(self, span: Span) -> int:
        return self._line_start(span)[0]

    def range(self, span: Span) -> types.Range:
        """Where a span is. With no column it is its whole line, and with no line the first."""
        row, offset = self._line_start(span)
        typed = self.rows[row]
        if not span.column:
            return self.between(row, len(typed) - len(typed.lstrip()), len(typed))
        start = offset + span.column - 1
        return self.between(row, _typed_index(typed, start), _typed_index(typed, start + span.width))

    def replaced(self, edits: list[types.TextEdit]) -> str:
        """The text after some edits, each of which lies within one row."""
        rows = list(self.rows)
        for edit in sorted(edits, key=lambda edit: edit.range.start.character, reverse=True):
            row, start = self.locate(edit.range.start)
            _, end = self.locate(edit.range.end)
            rows[row] = rows[row][:start] + edit.new_text + rows[row][end:]
        return self.line_ending.join(rows)

    def _line_start(self, span: Span) -> tuple[int, int]:
        starts = self._line_starts
        return starts[min(max(span.line, 1), len(starts)) - 1]

    @cached_property
    def _line_starts(self) -> list[tuple[int, int]]:
        """For each of the parser's lines, its row and its offset in that row as parsed."""
        starts = []
        for row, typed in enumerate(self.rows):
            starts.append((row, 0))
            if not typed.isprintable():
                starts += [(row, line_break.end()) for line_break in re.finditer("\n", _as_parsed(typed))]
        return starts


def _as_parsed(typed: str) -> str:
    return _INDENT.sub(lambda indent: indent[0].expandtabs(_TAB_WIDTH), normalise(typed))


def _typed_index(typed: str, offset: int) -> int:
    """The length of the longest start of a row that is parsed as at most `offset` characters."""
    if typed.isascii() and typed.isprintable():
        return min(offset, len(typed))
    return bisect_right(range(len(typed) + 1), offset, key=lambda end: len(_as_parsed(typed[:end]))) - 1
