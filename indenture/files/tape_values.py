"""The words on a tape: ratings, indices, names, flags and conventions."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from indenture.dsl.diagnostics import listing
from indenture.files.cells import BadCell, Cell, fold, is_missing, shown, words
from indenture.files.dates import is_date
from indenture.files.numbers import is_number

FIXED = "(fixed)"
"""Stands in an index column for a row that says it has a fixed rate."""

_NOTCHES = {"Aa": "AA", "A": "A", "Baa": "BBB", "Ba": "BB", "B": "B", "Caa": "CCC"}
_RATINGS = {"AAA": "Aaa", "CA": "Ca", "CC": "Ca", "C": "C", "D": "C", "SD": "C", "RD": "C"} | {
    spelling: f"{moodys}{notch}"
    for moodys, letters in _NOTCHES.items()
    for notch, sign in ((1, "+"), (2, ""), (3, "-"))
    for spelling in (f"{moodys.upper()}{notch}", letters + sign)
}
_UNRATED = {"", "nr", "wr", "wd", "notrated", "unrated", "withdrawn"}
_RATING = re.compile(
    r"(?:\(P\) ?)?([A-DRS]+?(?: ?[123]| ?[-+])?)(?: ?(?:\(?SF\)?|U|PI|-PD|/? ?\*[-+]?|\(.*\)))*"
)
_TRUTHS = dict.fromkeys(["true", "yes", "y", "t", "1", "wahr", "ja", "vrai", "oui"], True)
_TRUTHS |= dict.fromkeys(["false", "no", "n", "f", "0", "falsch", "nein", "faux", "non"], False)
_RESULTS = dict.fromkeys(["pass", "passed", "passing"], True) | dict.fromkeys(
    ["fail", "failed", "failing"], False
)
_DAY_COUNTS = {
    "30/360": "30u?360(us|bondbasis)?|bondbasis",
    "30e/360": "30e360|eurobond(basis)?",
    "act/360": "a(ct|ctual)?360",
    "act/365": "a(ct|ctual)?365(f|fixed)?",
    "act/act": "act(ual)?act(ual)?(isda)?",
}


def rating(cell: Cell) -> str | None:
    text = shown(cell)
    if is_missing(cell) or fold(text) in _UNRATED:
        return None
    found = _RATING.fullmatch(re.sub("[–—−‑]", "-", text[:40].upper()))
    if found and (grade := _RATINGS.get(found[1].replace(" ", ""))):
        return grade
    raise BadCell("is not a rating", "write one such as `B2` or `BB-` (Moody's, S&P or Fitch), or `NR`")


def _flag(cell: Cell) -> bool | None:
    return _TRUTHS.get(re.sub(r"[.,]0+$", "", shown(cell).lower()))


def truth(cell: Cell) -> bool | None:
    value = _RESULTS.get(shown(cell).lower(), _flag(cell))
    if value is None and not is_missing(cell):
        raise BadCell("is neither true nor false", "write `true`, `false`, `yes`, `no`, `pass` or `fail`")
    return value


def defaulted(cell: Cell) -> bool:
    """A flag, a status or the date of the default."""
    if (flag := _flag(cell)) is not None:
        return flag
    key = fold(shown(cell))
    # The last are how a spreadsheet shows a date of zero.
    zero = "performing|current|notdefaulted|00?0?119?00|0?10019?00|101900|189912(30|31)0*|190001010*|0+"
    if is_missing(cell) or re.fullmatch(zero, key):
        return False
    if is_date(cell) or key in ("d", "x", "default", "defaulted", "indefault"):
        return True
    raise BadCell("does not say whether the loan has defaulted", "write `yes`, `no` or the default's date")


def is_fixed(heading: str) -> Callable[[Cell], bool | None]:
    """A reader for a rate type. Under `isFixedRate` or `Floating`, the heading says what true means."""
    asks = [kind for kind in ("fix", "float") if kind in fold(heading)]

    def parse(cell: Cell) -> bool | None:
        key = fold(shown(cell))
        if is_missing(cell):
            return None
        if re.fullmatch("(fix|fixed|fxd)(rate)?", key):
            return True
        if re.fullmatch("(float|floating|floater|flt|frn|variable|adjustable)(rate)?", key):
            return False
        if len(asks) == 1 and (flag := _flag(cell)) is not None:
            return flag == (asks == ["fix"])
        raise BadCell("is neither `fixed` nor `floating`")

    return parse


def day_count(cell: Cell) -> str | None:
    if is_missing(cell):
        return None
    for name, pattern in _DAY_COUNTS.items():
        if re.fullmatch(pattern, fold(shown(cell))):
            return name
    raise BadCell("is not a day count", f"write {listing(_DAY_COUNTS)}")


def amortisation(cell: Cell) -> str | None:
    key = fold(shown(cell))
    if is_missing(cell):
        return None
    return "bullet" if key in _BULLET else "level_pay" if key in _LEVEL_PAY else shown(cell)


_BULLET = ("bullet", "interestonly", "io")
_LEVEL_PAY = ("levelpay", "levelpayment", "annuity", "french", "repayment", "capitalandinterest")


def first_spelling(*, industry: bool = False) -> Callable[[Cell], str | None]:
    """A reader of names that gives every spelling of one name as the first that it met."""
    seen: dict[str, str] = {}

    def parse(cell: Cell) -> str | None:
        if is_missing(cell):
            return None
        text = shown(cell)
        parts = [word for word in words(text) if not (industry and word == "and")]
        # `1-12` and `11-2` differ, though `J.P. Morgan` and `JP Morgan` do not.
        key = re.sub(r"(?<!\d) | (?!\d)", "", " ".join(parts))
        return seen.setdefault(key or text, text)

    return parse


class _Index(NamedTuple):
    family: str
    months: int | None
    currency: str
    variety: frozenset[str]


_VARIETIES = {"term", "daily", "simple", "compounded", "average", "avg", "overnight"}
_FILLERS = {"cme", "ice", "bba", "rate", "index", "us"}


def _parse_index(text: str) -> _Index:
    spaced = " ".join(re.findall(r"\d+|[^\d ]+", " ".join(words(text.replace("€", "e")))))
    spaced = re.sub(r"\b(one|three|six)(?= month)", lambda n: {"o": "1", "t": "3", "s": "6"}[n[0][0]], spaced)
    spaced = re.sub(r"\b(m|term|usd|gbp)(?=(sofr|libor|euribor|sonia)\b)", r"\1 ", spaced)
    months = None
    if tenor := re.search(r"\b(\d{1,3}) (?:(m|mo|mos|mths?|months?)|(d|days?)|y|yr|years?)\b", spaced):
        count = int(tenor[1])
        months = count if tenor[2] else count // 30 if tenor[3] else 12 * count
        spaced = spaced.replace(tenor[0], " ")
    parts = spaced.split()
    currency = next((word for word in parts if word in ("usd", "eur", "gbp", "chf", "jpy")), "")
    family = "".join(word for word in parts if word not in _VARIETIES | _FILLERS and word != currency)
    return _Index(family, months, currency, frozenset(_VARIETIES.intersection(parts)))


def tenor(text: str) -> int | None:
    return _parse_index(text).months


def index_name(indices: Sequence[str]) -> Callable[[Cell], str | None]:
    """A reader that gives the deal's own name for an index, or `FIXED`."""
    declared = {name: _parse_index(name) for name in indices}

    def parse(cell: Cell) -> str | None:
        text = shown(cell)
        key = fold(text)
        if exact := [name for name in indices if fold(name) == key]:
            return exact[0]
        if is_missing(cell) or is_number(cell) or key in ("float", "floating"):
            return None
        if key in ("fix", "fixed", "fixedrate"):
            return FIXED
        said = _parse_index(text[:80])
        fits = {
            name: (
                index.months == said.months,
                index.currency == said.currency,
                index.variety == said.variety,
            )
            for name, index in declared.items()
            if index.family == said.family != ""
            if None in (index.months, said.months) or index.months == said.months
            if "" in (index.currency, said.currency) or index.currency == said.currency
        }
        best = [name for name, fit in fits.items() if fit == max(fits.values())]
        if len(best) == 1:
            return best[0]
        if best:
            raise BadCell(f"could be the deal's {listing(best)}", "write the deal's name for it in the tape")
        help = f"the deal has {listing(indices, 'and')}" if indices else "the deal has none"
        name = "_".join(sorted(words(text), key=lambda word: word[0].isdigit())).upper()[:40]
        raise BadCell("is not an index that the deal declares", f"{help}; to add it, write `index {name}`")

    return parse
