"""Match a tape's name for a floating rate, such as `3M Term SOFR`, to an index that the deal declares."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from indenture.dsl.diagnostics import listing
from indenture.files.cells import BadCell, Cell, fold, is_missing, shown, words
from indenture.files.numbers import is_number

FIXED = "(fixed)"
"""Stands in an index column for a row that says it has a fixed rate."""

_VARIETIES = {"term", "daily", "simple", "compounded", "average", "avg", "overnight"}
_IDLE_WORDS = {"cme", "ice", "bba", "rate", "index", "us"}
_CURRENCIES = ("usd", "eur", "gbp", "chf", "jpy")
_DIGITS = {"one": "1", "three": "3", "six": "6"}
_TENOR = re.compile(
    r"\b(?P<count>\d{1,3}) (?:(?P<months>m|mo|mos|mths?|months?)|(?P<days>d|days?)|y|yr|years?)\b"
)


class _Index(NamedTuple):
    family: str
    """Such as `sofr`."""
    months: int | None
    currency: str
    variety: frozenset[str]

    def could_be(self, other: "_Index") -> bool:
        """Whether two names are of one family, and differ in nothing that both of them state."""
        same_tenor = None in (self.months, other.months) or self.months == other.months
        same_currency = "" in (self.currency, other.currency) or self.currency == other.currency
        return self.family == other.family != "" and same_tenor and same_currency

    def likeness(self, other: "_Index") -> tuple[bool, bool, bool]:
        return self.months == other.months, self.currency == other.currency, self.variety == other.variety


def _parse_index(text: str) -> _Index:
    spaced = " ".join(re.findall(r"\d+|[^\d ]+", " ".join(words(text.replace("€", "e")))))
    spaced = re.sub(r"\b(one|three|six)(?= month)", lambda match: _DIGITS[match[0]], spaced)
    spaced = re.sub(r"\b(m|term|usd|gbp)(?=(sofr|libor|euribor|sonia)\b)", r"\1 ", spaced)
    months = None
    if match := _TENOR.search(spaced):
        count = int(match["count"])
        if match["months"]:
            months = count
        elif match["days"]:
            months = count // 30
        else:
            months = 12 * count
        spaced = spaced.replace(match[0], " ")
    parts = spaced.split()
    currency = next((word for word in parts if word in _CURRENCIES), "")
    family = "".join(word for word in parts if word not in _VARIETIES | _IDLE_WORDS and word != currency)
    return _Index(family, months, currency, frozenset(_VARIETIES.intersection(parts)))


def tenor(text: str) -> int | None:
    """The months that an index's name states: 3 for `3M SOFR`."""
    return _parse_index(text).months


def index_reader(indices: Sequence[str]) -> Callable[[Cell], str | None]:
    """A parser of cells that gives the deal's own name for an index, or `FIXED`."""
    declared = {name: _parse_index(name) for name in indices}

    def parse(cell: Cell) -> str | None:
        text = shown(cell)
        key = fold(text)
        for name in indices:
            if fold(name) == key:
                return name
        if is_missing(cell) or is_number(cell) or key in ("float", "floating"):
            return None
        if key in ("fix", "fixed", "fixedrate"):
            return FIXED

        written = _parse_index(text[:80])
        likeness = {
            name: index.likeness(written) for name, index in declared.items() if index.could_be(written)
        }
        best = [name for name in likeness if likeness[name] == max(likeness.values())]
        if len(best) == 1:
            return best[0]
        if best:
            raise BadCell(f"could be the deal's {listing(best)}", "write the deal's name for it in the tape")
        help = f"the deal has {listing(indices, 'and')}" if indices else "the deal has none"
        # A name cannot start with a digit.
        new_name = "_".join(sorted(words(text), key=lambda word: word[0].isdigit())).upper()[:40]
        raise BadCell(
            "is not an index that the deal declares", f"{help}; to add it, write `index {new_name}`"
        )

    return parse
