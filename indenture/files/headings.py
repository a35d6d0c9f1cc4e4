"""What a heading says: the field that its column holds, and its unit, scale or currency."""

import re
from functools import lru_cache
from typing import NamedTuple

from indenture.files import abs_ee
from indenture.files.cells import fold, words
from indenture.files.currencies import CURRENCY

_LONGEST_HEADING = 200

_CURRENT = "(current|curr|cur|outstanding|remaining|loan|asset)*"
_OBLIGOR = "(obligor|issuer|borrower)"
_MOODYS = "(moodys?|mdy)"
_S_AND_P = "(sp|sandp|snp|standardandpoors)"
_FITCH = "fitch"
_RATING = "(current|credit)?rating"
_ISSUER_RATING = "issuer(credit|default)?rating"
_MOODYS_BORROWER_RATINGS = (
    "((dp|defaultprob(ability)?)rating|dpr)",
    "(adjusted|adj)(dp|defaultprob(ability)?)rating",
    "((pd|probabilityofdefault)rating|pdr)",
    "((cfr?|corporatefamily)rating|cfr)",
    _ISSUER_RATING,
)
_INTEREST_ONLY = "(interestonly|io)"
_TIME_UNIT = "(in)?(months?|mths?|mos?|m|years?|yrs?|y|days?)?"


def _with_agency(agency: str, stem: str) -> str:
    """A pattern for a heading with a rating agency's name before or after it."""
    return f"{agency}{stem}|{stem}{agency}"


def _by_agency(stem: str) -> tuple[str, ...]:
    """Patterns for a figure that each agency gives: Moody's first, then no agency's, then the others'."""
    return _with_agency(_MOODYS, stem), stem, _with_agency(_S_AND_P, stem), _with_agency(_FITCH, stem)


# Patterns for a heading without its case, spaces and punctuation. A later pattern counts only if no
# column fits an earlier one. Columns that fit the same pattern must agree.
_TAPE_PATTERNS = {
    "obligor": (f"{_OBLIGOR}(name)?", f"{_OBLIGOR}(id|code|number)", "company(name)?|counterparty|name"),
    "par": (
        f"{_CURRENT}(par(amount|balance|value)?|principal(balance|amount)|balance|notional(amount)?"
        "|face(amount|value)?)(outstanding)?|(outstanding|current)(principal|amount)|principaloutstanding|upb",
        "current(actual)?upb|outprncp",
        "(current)?unpaid(principal)?balance",
        "end(ing)?(principal|loan)?balance",
        "principal|amount|loanamount|exposure|outstanding",
    ),
    "index": (
        f"{_CURRENT}((rate|floating|reference)?index(type|name)?|referencerate|benchmark(rate)?"
        "|baserate(type)?)",
    ),
    "spread": (f"{_CURRENT}(coupon|floating|floatingrate|interest|nominal)?(spread|margin)",),
    "floor": (f"{_CURRENT}(index|libor|sofr|euribor|sonia|baserate|benchmark|rate)?floor(rate)?",),
    "coupon": (
        "fixed(rate)?coupon|fixedrate",
        f"{_CURRENT}((allin|gross)?coupon(rate)?|allinrate|interestrate|noterate|apr)",
        "rate|wac",
        "intrate",
    ),
    "rate_type": (
        "(interest|rate|interestrate|coupon)type|is(fixed|floating)(rate)?|(fixed|floating)(rate)?flag"
        "|fixed(or)?float(ing)?|float(ing)?(or)?fixed|fixed|floating",
    ),
    "maturity": (f"{_CURRENT}(stated|final|legal)*maturity(date)?|matdate",),
    "term": (
        f"(remaining|rem|residual)(loan)?(term|tenor|maturity)(tomaturity)?{_TIME_UNIT}"
        f"|(term|tenor)(remaining|tomaturity){_TIME_UNIT}|remaining(months|years|payments)"
        "|(remaining)?(months|years|days)to(legal)?maturity|(months|years|payments)(remaining|left)",
    ),
    "price": (f"{_CURRENT}(mark|market)?price", "(bid|mid)(price)?|mark", "marketvalue"),
    "purchase_price": ("(purchase|acquisition|cost)price",),
    # A rating sets how often a loan defaults. So the borrower's rating outranks the loan's own, which is
    # moved up or down for what the loan would recover.
    "rating": (
        *(_with_agency(_MOODYS, stem) for stem in _MOODYS_BORROWER_RATINGS),
        "(dp|defaultprobability)rating",
        f"{_with_agency(_MOODYS, _RATING)}|{_MOODYS}",
        f"{_MOODYS}facilityrating",
        _RATING,
        _with_agency(_S_AND_P, _ISSUER_RATING),
        f"{_with_agency(_S_AND_P, _RATING)}|{_S_AND_P}",
        _with_agency(_FITCH, _ISSUER_RATING),
        f"{_with_agency(_FITCH, _RATING)}|{_FITCH}",
    ),
    "pd": ("(annual|1y|1yr|oneyear)?(pd|defaultprob(ability)?|probabilityofdefault)(1y)?",),
    "recovery": _by_agency("recovery(rate)?"),
    "industry": (*_by_agency("industry(name|group|classification)?"), "sector", f"{_MOODYS}?industrycode"),
    "default": ("(is|in)?default(ed)?(flag|date|obligation|status|asset)?|dateofdefault",),
    "amortisation": ("(amorti[sz]ation|amort|repayment)(type|profile|method|basis|style)?",),
    "age": ("(loan)?age|seasoning", f"(loanage|seasoning){_TIME_UNIT}|monthsonbook"),
    "day_count": ("daycount(convention|basis)?|accrualbasis",),
    "servicing": ("servic(ing|er)(fee)?(rate)?",),
    "count": ("loancount|(number|no|num)(of)?loans",),
    "currency": (f"{_CURRENT}(currency|ccy)(code)?",),
    "loan_id": (
        "(loan|asset|account|contract|facility)(id|identifier|number|no|num|ref|reference|sequencenumber)",
        "id|loan",
    ),
    "as_of": (
        "(data)?(asof|asat|cutoff|poolcutoff|report|reporting|snapshot|tape)date|asof|asat"
        "|(monthly)?reporting(period|month)|(reporting)?periodend(ing)?(date)?",
        "date|period|month",
    ),
    "origination": ("(loan)?(origination|orig)date|dateoforigination",),
    "instalment": (
        "(current|monthly|scheduled|regular)*(instal+ment|pandi(payment)?)(amount)?|emi"
        "|(current)?(monthly|scheduled|regular|contractual)+(payment|pmt|repayment)(amount)?",
        "(payment|pmt)(amount|due)?",
    ),
    "zero_balance": ("zerobal(ance)?code",),
    "interest_only": (
        f"(remaining|rem){_INTEREST_ONLY}(term|period)?{_TIME_UNIT}"
        f"|{_INTEREST_ONLY}(term|period|months)(remaining|left){_TIME_UNIT}",
    ),
    "interest_only_until": (f"{_INTEREST_ONLY}(period)?(until|(end|expiry|expiration)(date)?)",),
    # A column headed `CPR` is as often history as an assumption, so the deal must name these.
    "cdr": (),
    "cpr": (),
    "balloon_default": (),
}
TAPE_FIELDS: tuple[str, ...] = tuple(_TAPE_PATTERNS)

EVIDENCE_FIELDS = (
    "term",
    "loan_id",
    "as_of",
    "origination",
    "instalment",
    "zero_balance",
    "interest_only",
    "interest_only_until",
)
"""Fields that only help to work out others. They are read when needed, and a bad cell is no error."""

_DATE_PATTERNS = (
    "date",
    "(payment|pay|pmt|distribution)date",
    "dates|period(end|ending)(date)?|(fixing|reset|value|effective)date|datum",
    "(report|reporting|collection|determination)date|asof(date)?|period|month",
    "observationdate|timeperiod",
)


class Heading(NamedTuple):
    text: str
    name: str
    """The text without what it says of units."""
    unit: str = ""
    """`percent`, `bps` or `fraction`, if the heading says so."""
    scale: int = 0
    """The power of ten that amounts are given in."""
    currency: str = ""


class Claim(NamedTuple):
    """A column's claim to hold a field of a tape."""

    field: str
    rank: int
    """Lower is surer."""


_UNIT = re.compile(
    r"(?P<sign>%)|(?<![a-z])"
    r"(?:(?P<percent>pct|percent(?:age)?)|(?P<bps>bps?|basis points)|(?P<fraction>fraction|decimal))"
    r"(?![a-z])",
    re.IGNORECASE,
)
_BEFORE_CAMEL_CASE_UNIT = re.compile(r"(?<=[a-z])(?=(Bps?|BPS|Pct|Percent|USD|EUR|GBP|Usd|Eur|Gbp)$)")
_SCALE = re.compile(
    r"(?<![a-z0-9.-])(?<![0-9][, '’])"
    r"(?:(?P<thousands>k|['’]?000['’]?s?|thousands?)|(?P<millions>m|mm|mn|mio|mln|millions?)"
    r"|(?P<billions>bn|billions?))"
    r"(?=[ ,]*(?:[)\]]|$))",
    re.IGNORECASE,
)
_POWERS_OF_TEN = {"thousands": 3, "millions": 6, "billions": 9}
_CURRENCY = re.compile(rf"(?<![A-Za-z])(?:{CURRENCY}|usd|eur|gbp)(?:(?![A-Za-z])|(?=k\b|mm?\b|bn\b))")
_ONE_LETTER_SCALE = re.compile(rf"(?:{CURRENCY}|[(\[]|\bin)[ _]?[km]\b", re.IGNORECASE)
_IDLE_BRACKETS = re.compile(
    r"[(\[](?:[\s,]|in|of|par|p\.?a\.?|months?|date|(?:[dmy]+[-/.]){1,2}[dmy]+|mmyyyy|yyyymm)*[)\]]",
    re.IGNORECASE,
)
_LOOK_ALIKES = str.maketrans("_’‐‑–—−", " '-----")


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Split a heading such as `Par (EUR m)` into its name and what it says of units."""
    # The SEC's `servicingFeePercentage` holds fractions, whatever its name says.
    if len(text) > _LONGEST_HEADING or (abs_ee.is_element(text) and "%" not in text):
        return Heading(text, text)
    name = _BEFORE_CAMEL_CASE_UNIT.sub(" ", text)

    unit = ""
    if match := _UNIT.search(name):
        unit = "percent" if match["sign"] else str(match.lastgroup)
        name = _UNIT.sub(" ", name)

    currency = ""
    if match := _CURRENCY.search(name):
        currency = match[0].upper() if match[0] in ("usd", "eur", "gbp") else match[0]
        name = _CURRENCY.sub(" ", name, count=1)

    scale = 0
    match = _SCALE.search(name)
    # The letter of `Class M` is no scale.
    if match and (len(match[0]) > 1 or _ONE_LETTER_SCALE.search(text)):
        scale = _POWERS_OF_TEN[str(match.lastgroup)]
        name = name[: match.start()] + name[match.end() :]

    name = _IDLE_BRACKETS.sub("", name).strip(" _,:*")
    return Heading(text, name.removesuffix(" in"), unit, scale, currency)


def stated_scale(title: str) -> str:
    """The words of a title that say its amounts are in thousands or millions."""
    sign = f"(?:{CURRENCY})"
    pattern = rf"\bin (?:{sign} ?)?(?:thousands|millions|['’]?000s?)\b|(?:{sign} ?['’]?|\(['’]?)000['’]?s?\b"
    match = re.search(pattern, title, re.IGNORECASE)
    return match[0].lstrip("(") if match else ""


@lru_cache(maxsize=4096)
def tape_field(name: str) -> Claim | None:
    """The field of a tape that a heading names, if any."""
    key = fold(name[:_LONGEST_HEADING])
    for field, patterns in _TAPE_PATTERNS.items():
        elements = map(fold, abs_ee.FIELDS.get(field, ()))
        for rank, pattern in enumerate((*patterns, *elements)):
            if re.fullmatch(pattern, key):
                return Claim(field, rank)
    return None


def date_rank(name: str) -> int | None:
    """How surely a heading names the date of a row: lower is surer. None if it does not."""
    key = fold(name[:_LONGEST_HEADING])
    for rank, pattern in enumerate(_DATE_PATTERNS):
        if re.fullmatch(pattern, key):
            return rank
    return None


def heading_words(text: str) -> list[str]:
    """The words of a heading in lower case, with `camelCase` split."""
    return words(re.sub("(?<=[a-z])(?=[A-Z])", " ", text[:_LONGEST_HEADING]))


def same_heading(one: str, other: str) -> bool:
    return heading_key(one) == heading_key(other)


def heading_key(text: str) -> str:
    """Headings that differ only in case, spacing or the kind of dash or apostrophe have one key."""
    return " ".join(text.casefold().translate(_LOOK_ALIKES).split())
