"""Read checked values from a TOML file, with errors that point at their lines."""

import math
import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any, Self

from indenture.dsl.diagnostics import InputError, Span, error, listing, suggest
from indenture.scenario.idealised import read_text

_TOTAL_TOLERANCE = 1e-6
_PLACE = re.compile(r" \(at (?:line (?P<line>\d+), column (?P<column>\d+)|end of document)\)$")


class Section:
    """The top of a file, or one `[table]` in it."""

    def __init__(self, values: dict[str, Any], lines: list[str], span: Span) -> None:
        self.values = values
        self.lines = lines
        self.span = span

    @classmethod
    def of_file(cls, path: Path) -> Self:
        text = read_text(path)
        lines = text.split("\n")
        try:
            return cls(tomllib.loads(text), lines, Span(str(path)))
        except tomllib.TOMLDecodeError as problem:
            # Before Python 3.14 the place is only in the text.
            place = _PLACE.search(str(problem))
            line = int(place["line"] or len(lines)) if place else len(lines)
            column = int(place["column"] or 0) if place else 0
            span = Span(str(path), line, column, 1, lines[line - 1])
            raise error(f"this is not valid TOML: {_PLACE.sub('', str(problem))}", span) from None

    def place(self, key: str) -> Span:
        """The line that gives a key, or else the section's own."""
        pattern = re.compile(rf"""\s*\[?\s*["']?({re.escape(key)})["']?\s*[=\]]""")
        for number, text in enumerate(self.lines[self.span.line :], self.span.line + 1):
            if match := pattern.match(text):
                return Span(self.span.file, number, match.start(1) + 1, len(key), text)
        return self.span

    def wrong(self, key: str, wanted: str, help: str = "") -> InputError:
        """The error for a value that is not what is `wanted`."""
        return error(f"`{key}` must be {wanted}", self.place(key), help)

    def allow_only(self, keys: Collection[str]) -> None:
        for key in self.values:
            if key not in keys:
                raise error(
                    f"unknown key `{key}`", self.place(key), suggest(key, keys) or f"use {listing(keys)}"
                )

    def value(self, key: str) -> Any:
        if key not in self.values:
            raise error(f"`{key}` is missing", self.span)
        return self.values[key]

    def section(self, key: str) -> "Section":
        if not isinstance(self.value(key), dict) or not self.value(key):
            raise self.wrong(key, f"a table with entries, under the heading `[{key}]`")
        return Section(self.value(key), self.lines, self.place(key))

    def words(self, key: str, choices: Collection[str]) -> list[str]:
        """A list, each of whose entries is one of `choices`."""
        words = self.value(key)
        if not isinstance(words, list) or not all(
            isinstance(word, str) and word in choices for word in words
        ):
            raise self.wrong(key, f"a list with any of {listing(choices, 'and')}")
        return words

    def number(self, key: str, low: float = -math.inf, high: float = math.inf) -> float:
        return self._number(key, self.value(key), low, high)

    def numbers(self, key: str, low: float, high: float) -> tuple[float, ...]:
        return tuple(self._number(key, item, low, high) for item in self._list(key, self.value(key)))

    def weights(self, key: str, count: int) -> tuple[float, ...]:
        """So many shares, which add up to 1."""
        weights = self._shares(key, self.value(key))
        if len(weights) != count:
            raise self.wrong(key, f"a list of {count} numbers, not {len(weights)}")
        return weights

    def rows_of_shares(self, key: str) -> tuple[tuple[float, ...], ...]:
        """A list of lists, each of which adds up to 1."""
        return tuple(self._shares(key, row) for row in self._list(key, self.value(key)))

    def _list(self, key: str, value: object) -> list[object]:
        if not isinstance(value, list) or not value:
            raise error(f"`{key}` needs a list with entries, not `{value}`", self.place(key))
        return value

    def _number(self, key: str, value: object, low: float, high: float) -> float:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if is_number and isinstance(value, int | float) and low <= value <= high and abs(value) < 1e300:
            return float(value)
        limits = f" from {low:g} to {high:g}" if math.isfinite(high) else ""
        hint = "write 20% as 0.2" if high == 1 else ""
        raise error(f"`{key}` needs a number{limits}, not `{value}`", self.place(key), hint)

    def _shares(self, key: str, value: object) -> tuple[float, ...]:
        shares = tuple(self._number(key, item, 0, 1) for item in self._list(key, value))
        if abs(sum(shares) - 1) > _TOTAL_TOLERANCE:
            raise error(f"`{value}` in `{key}` adds up to {sum(shares):g}, and not to 1", self.place(key))
        return shares
