"""What headings say: the field that a column holds, and its unit, scale or currency."""

import re
from functools import lru_cache
from typing import NamedTuple

from indenture.files.cells import fold
from indenture.files.currencies import CURRENCY

# Patterns for a heading without its case, spaces and punctuation. A later pattern counts only if no
# column fits an earlier one; columns that fit the same pattern must agree.
_NOW = "(current|curr|cur|outstanding|remaining|loan|asset)*"
_NAME = "(obligor|issuer|borrower)"
_MOODYS, _OTHER_AGENCY = "(moodys?|mdy)", ("(sp|sandp|snp|standardandpoors)", "fitch")


def _by_agency(stem: str) -> tuple[str, ...]:
    moodys, *rest = (f"{agency}{stem}|{stem}{agency}" for agency in (_MOODYS, *_OTHER_AGENCY))
    return moodys, stem, *rest


_RATINGS = _by_agency("(current|credit)?rating")
_TAPE = {
    "obligor": (f"{_NAME}(name)?", f"{_NAME}(id|code|number)", "company(name)?|counterparty|name"),
    "par": (
        f"{_NOW}(par(amount|balance|value)?|principal(balance|amount)|balance|notional(amount)?"
        "|face(amount|value)?)(outstanding)?|(outstanding|current)(principal|amount)|principaloutstanding|upb",
        "principal|amount|loanamount|exposure|outstanding",
    ),
    "index": (
        f"{_NOW}((rate|floating|reference)?index(type|name)?|referencerate|benchmark(rate)?|baserate(type)?)",
    ),
    "spread": (f"{_NOW}(coupon|floating|floatingrate|interest|nominal)?(spread|margin)",),
    "floor": (f"{_NOW}(index|libor|sofr|euribor|sonia|baserate|benchmark|rate)?floor(rate)?",),
    "coupon": (
        "fixed(rate)?coupon|fixedrate",
        f"{_NOW}((allin|gross)?coupon(rate)?|allinrate|interestrate|noterate|apr)",
        "rate|wac",
    ),
    "rate_type": (
        "(interest|rate|interestrate|coupon)type|is(fixed|floating)(rate)?|(fixed|floating)(rate)?flag"
        "|fixed(or)?float(ing)?|float(ing)?(or)?fixed|fixed|floating",
    ),
    "maturity": (f"{_NOW}(stated|final|legal)*maturity(date)?|matdate",),
    "price": (f"{_NOW}(mark|market)?price", "(bid|mid)(price)?|mark", "marketvalue"),
    "purchase_price": ("(purchase|acquisition|cost)price",),
    "rating": (
        f"{_RATINGS[0]}|{_MOODYS}",
        f"{_MOODYS}(dp|defaultprobability|cfr?|corporatefamily|issuer|facility)rating",
        _RATINGS[1],
        *(f"{pattern}|{agency}" for pattern, agency in zip(_RATINGS[2:], _OTHER_AGENCY, strict=True)),
    ),
    "pd": ("(annual|1y|1yr|oneyear)?(pd|defaultprob(ability)?|probabilityofdefault)(1y)?",),
    "recovery": _by_agency("recovery(rate)?"),
    "industry": (*_by_agency("industry(name|group|classification)?"), "sector", f"{_MOODYS}?industrycode"),
    "default": ("(is|in)?default(ed)?(flag|date|obligation|status|asset)?|dateofdefault",),
    "amortisation": ("(amorti[sz]ation|amort|repayment)(type|profile|method|basis|style)?",),
    "age": ("(loan)?age|seasoning",),
    "day_count": ("daycount(convention|basis)?|accrualbasis",),
    "servicing": ("servic(ing|er)(fee)?(rate)?",),
    "count": ("loancount|(number|no|num)(of)?loans",),
    "currency": (f"{_NOW}(currency|ccy)(code)?",),
}
TAPE_FIELDS: tuple[str, ...] = tuple(_TAPE)

_DATE = (
    "date",
    "(payment|pay|pmt|distribution)date",
    "dates|period(end|ending)(date)?|(fixing|reset|value|effective)date|datum",
    "(report|reporting|collection|determination)date|asof(date)?|period|month",
)


class Heading(NamedTuple):
    text: str
    name: str
    """The text without what it says of units."""
    unit: str = ""
    scale: int = 0
    """The power of ten that amounts are given in."""
    currency: str = ""


_UNIT = re.compile(
    r"%|(?<![a-z])(?:(pct|percent(?:age)?)|(bps?|basis points)|(fraction|decimal))(?![a-z])", re.I
)
_CAMEL_UNIT = re.compile(r"(?<=[a-z])(?=(Bps?|BPS|Pct|Percent|USD|EUR|GBP|Usd|Eur|Gbp)$)")
_SCALE = re.compile(
    r"(?<![a-z0-9.-])(?<![0-9][, '’])"
    r"(?:(k|['’]?000['’]?s?|thousands?)|(m|mm|mn|mio|mln|millions?)|(bn|billions?))"
    r"(?=[ ,]*(?:[)\]]|$))",
    re.IGNORECASE,
)
_CURRENCY = re.compile(rf"(?<![A-Za-z])(?:{CURRENCY}|usd|eur|gbp)(?:(?![A-Za-z])|(?=k\b|mm?\b|bn\b))")
_LETTER_SCALE = rf"(?i)(?:{CURRENCY}|[(\[]|\bin)[ _]?[km]\b"
_FILLER = re.compile(
    r"[(\[](?:[\s,]|in|of|par|p\.?a\.?|months?|date|[dmy]+[-/.][dmy]+[-/.][dmy]+)*[)\]]", re.I
)


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    if len(text) > 200:
        return Heading(text, text)
    name, unit, scale, currency = _CAMEL_UNIT.sub(" ", text), "", 0, ""
    if found := _UNIT.search(name):
        unit = ("percent", "percent", "bps", "fraction")[found.lastindex or 0]
        name = _UNIT.sub(" ", name)
    if found := _CURRENCY.search(name):
        currency = found[0].upper() if found[0] in ("usd", "eur", "gbp") else found[0]
        name = _CURRENCY.sub(" ", name, count=1)
    # The letter of `Class M` is no scale.
    if (found := _SCALE.search(name)) and (len(found[0]) > 1 or re.search(_LETTER_SCALE, text)):
        scale = 3 * (found.lastindex or 0)
        name = name[: found.start()] + name[found.end() :]
    name = _FILLER.sub("", name).strip(" _,:*")
    return Heading(text, name.removesuffix(" in"), unit, scale, currency)


def stated_scale(title: str) -> str:
    """The words of a title that say its amounts are in thousands or millions."""
    sign = f"(?:{CURRENCY})"
    pattern = rf"\bin (?:{sign} ?)?(?:thousands|millions|['’]?000s?)\b|(?:{sign} ?['’]?|\(['’]?)000['’]?s?\b"
    found = re.search(pattern, title, re.IGNORECASE)
    return found[0].lstrip("(") if found else ""


@lru_cache(maxsize=4096)
def tape_field(name: str) -> tuple[str, int] | None:
    """The field that a heading names, and the rank of that spelling: lower is surer."""
    key = fold(name[:200])
    for field, patterns in _TAPE.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, key):
                return field, rank
    return None


def date_rank(name: str) -> int | None:
    key = fold(name[:200])
    return next((rank for rank, pattern in enumerate(_DATE) if re.fullmatch(pattern, key)), None)


def same_heading(one: str, other: str) -> bool:
    return heading_key(one) == heading_key(other)


def heading_key(text: str) -> str:
    """Headings that differ only in case, spacing or the kind of dash or apostrophe are the same."""
    return " ".join(text.casefold().translate(_LOOK_ALIKES).split())


_LOOK_ALIKES = str.maketrans("_’‐‑–—−", " '-----")
