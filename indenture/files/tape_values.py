"""Parsers for the words on a tape: names, flags, rate types, day counts and ways to repay."""

import re
from collections.abc import Callable, Collection

from indenture.dsl.diagnostics import listing
from indenture.files.cells import BadCell, Cell, fold, is_missing, shown, words
from indenture.files.dates import is_date_or_month

_FLAGS = {
    **dict.fromkeys(["true", "yes", "y", "t", "1", "wahr", "ja", "vrai", "oui"], True),
    **dict.fromkeys(["false", "no", "n", "f", "0", "falsch", "nein", "faux", "non"], False),
}
_TEST_RESULTS = {
    **dict.fromkeys(["pass", "passed", "passing"], True),
    **dict.fromkeys(["fail", "failed", "failing"], False),
}

# The patterns below are for a cell without its case, spaces and punctuation.
_ZERO_DATE = "00?0?119?00|0?10019?00|101900|189912(30|31)0*|190001010*|0+"
"""How spreadsheets show a date of zero."""
_FIXED = "(fix|fixed|fxd|frm)(rate)?"
_FLOATING = "(float|floating|floater|flt|frn|variable|adjustable|arm)(rate)?"
_DAY_COUNTS = {
    "30/360": "(us|nasd)?30[ua]?360(us|usa|nasd|sia|isda|bond(basis)?)?|bondbasis|360360",
    "30e/360": "30[es]360(e|eu|euro|european|eurobond(basis)?|icma|isma)?"
    "|30360(e|eu|euro|european|eurobond(basis)?|icma|isma)|(euro|european|isma)30e?360|eurobond(basis)?",
    "act/360": "a(ct|ctual)?360(french|moneymarket)?",
    "act/365": "a(ct|ctual)?365(f|fix|fixed|english)?",
    "act/act": "a(ct|ctual)?a(ct|ctual)?(isda|historical)?|a(ct|ctual)?365isda",
}
_NEAR_DAY_COUNTS = {
    "30/360": "30u?360(us)?(eom|noneom|psa|bma)",
    "30e/360": "30e360(isda|eom)|30e?360german|german",
    "act/365": "a(ct|ctual)?365(nl|noleap(year)?|25)|nl365",
    "act/act": "a(ct|ctual)?365(l|leap(year)?|a|actual)|ismayear|act(ual)?act(ual)?(icma|isma|afb|bond|euro)",
}
"""Conventions that differ from one of ours by a day or so, around a month's end or a leap day."""
_BULLET = ("bullet", "interestonly", "io")
_STRAIGHT_LINE = ("straightline", "linear", "equalprincipal", "constantprincipal", "levelprincipal")
_LEVEL_PAY = ("levelpay", "levelpayment", "annuity", "french", "repayment", "capitalandinterest")


def flag(cell: Cell) -> bool | None:
    """None if the cell is no word for true or false."""
    return _FLAGS.get(re.sub(r"[.,]0+$", "", shown(cell).lower()))


def truth(cell: Cell) -> bool | None:
    value = _TEST_RESULTS.get(shown(cell).lower(), flag(cell))
    if value is None and not is_missing(cell):
        raise BadCell("is neither true nor false", "write `true`, `false`, `yes`, `no`, `pass` or `fail`")
    return value


def defaulted(cell: Cell) -> bool:
    """Read a flag, a status or the date of the default."""
    if (value := flag(cell)) is not None:
        return value
    key = fold(shown(cell))
    if is_missing(cell) or re.fullmatch(f"performing|current|deferring|notdefaulted|{_ZERO_DATE}", key):
        return False
    if is_date_or_month(cell) or key in ("d", "x", "default", "defaulted", "indefault"):
        return True
    raise BadCell("does not say whether the loan has defaulted", "write `yes`, `no` or the default's date")


def is_rate_type(cell: Cell) -> bool:
    return bool(re.fullmatch(f"{_FIXED}|{_FLOATING}", fold(shown(cell))))


def rate_type_reader(heading: str) -> Callable[[Cell], bool | None]:
    """A parser that says whether a rate is fixed. A heading such as `isFloating` says what true means."""
    asks_fixed = "fix" in fold(heading)
    asks_floating = "float" in fold(heading)

    def parse(cell: Cell) -> bool | None:
        key = fold(shown(cell))
        if is_missing(cell):
            return None
        if re.fullmatch(_FIXED, key):
            return True
        if re.fullmatch(_FLOATING, key):
            return False
        answer = flag(cell)
        if answer is not None and asks_fixed != asks_floating:
            return answer == asks_fixed
        raise BadCell("is neither `fixed` nor `floating`")

    return parse


def day_count(cell: Cell) -> str | None:
    if is_missing(cell):
        return None
    if name := _matching(_DAY_COUNTS, cell) or near_day_count(cell):
        return name
    raise BadCell("is not a day count", f"write {listing(_DAY_COUNTS)}")


def near_day_count(cell: Cell) -> str | None:
    """The day count that stands in for one that the language does not have."""
    return _matching(_NEAR_DAY_COUNTS, cell)


def _matching(patterns: dict[str, str], cell: Cell) -> str | None:
    key = fold(shown(cell))
    for name, pattern in patterns.items():
        if re.fullmatch(pattern, key):
            return name
    return None


def amortisation(cell: Cell, table_names: Collection[str] = ()) -> str | None:
    """A built-in amortisation, or the cell's own text, which should name a table in the deal."""
    if is_missing(cell):
        return None
    key = fold(shown(cell))
    if key in _BULLET:
        return "bullet"
    if key in _LEVEL_PAY:
        return "level_pay"
    names_a_table = shown(cell).casefold() in table_names or "straight_line" in table_names
    if key in _STRAIGHT_LINE and not names_a_table:
        return "straight_line"
    return shown(cell)


def name_key(text: str, *, industry: bool = False) -> str:
    """What every spelling of one obligor, or of one industry, has in common."""
    parts = [word for word in words(text) if not (industry and word == "and")]
    # `1-12` and `11-2` differ, though `J.P. Morgan` and `JP Morgan` do not.
    return re.sub(r"(?<!\d) | (?!\d)", "", " ".join(parts)) or text


def name_reader(*, industry: bool = False) -> Callable[[Cell], str | None]:
    """A parser that gives every spelling of one name as the first that it met."""
    first_spellings: dict[str, str] = {}

    def parse(cell: Cell) -> str | None:
        if is_missing(cell):
            return None
        text = shown(cell)
        return first_spellings.setdefault(name_key(text, industry=industry), text)

    return parse
