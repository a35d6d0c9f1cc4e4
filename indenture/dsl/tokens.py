"""Turn one token into its value: a name, a text, a date, a number, or a keyword's plain spelling."""

import datetime
import re
from decimal import Decimal

from lark import Token

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span, error, listing
from indenture.dsl.vocabulary import DAY_COUNTS, ICMA

_POWERS_OF_TEN = {"": 0, "k": 3, "m": 6, "mm": 6, "b": 9, "bn": 9, "%": -2, "bp": -4, "bps": -4}
_ACT_ACT_KINDS = {"act/acticma": ICMA, "act/actisma": ICMA, "act/actisda": "act/act"}
_QUANTITY = re.compile(r"(?P<symbol>[$€£]?)\s*(?P<digits>[\d.,]+(?:[eE][-+]?\d+)?)\s*(?P<suffix>.*)", re.S)
_LOOKS_LIKE_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


def token_value(token: Token, span: Span) -> n.Expr | str:
    """A node for a name or a value, and a string for a label, a day count, a keyword or a sign."""
    text = str(token)
    match token.type:
        case "NAME":
            return n.Name(text=text, span=span)
        case "STRING":
            return n.Text(value=text[1:-1], span=span)
        case "LABEL":
            return text
        case "DAY_COUNT":
            return _day_count(text, span)
        case "DATE":
            return _date(text, span)
        case "DURATION" | "NUMBER" | "MONEY":
            return _quantity(token.type, text, span)
    is_keyword = text[0].isalpha()
    return " ".join(text.casefold().replace("-", " ").split()) if is_keyword else text


def _day_count(text: str, span: Span) -> str:
    """As the vocabulary spells it, so that `Actual/365F` is `act/365`."""
    spelling = "".join(text.casefold().split()).replace("actual", "act").removesuffix("f")
    spelling = _ACT_ACT_KINDS.get(spelling.replace("(", "").replace(")", ""), spelling)
    if spelling not in DAY_COUNTS:
        raise error(f"unknown day count `{text}`", span, f"use {listing(DAY_COUNTS)}")
    return spelling


def _date(text: str, span: Span) -> n.Date:
    try:
        day = datetime.date(*map(int, text.split("-")))
    except ValueError:
        raise error(f"`{text}` is not a date", span, "dates are year-month-day") from None
    if not 1900 <= day.year <= 2200:
        raise error(f"`{text}` is not between the years 1900 and 2200", span)
    return n.Date(value=day, span=span)


def _quantity(kind: str, text: str, span: Span) -> n.Value:
    """A duration, a number or an amount of money, with every digit kept."""
    parts = _QUANTITY.fullmatch(text)
    assert parts
    symbol = parts["symbol"]
    digits = parts["digits"]
    suffix = parts["suffix"].casefold()
    mantissa, _, exponent = digits.replace(",", "").lower().partition("e")
    value = Decimal(f"{mantissa}e{int(exponent or 0) + _POWERS_OF_TEN.get(suffix, 0)}")
    if value >= limits.MAGNITUDE or len(digits) > limits.NUMBER_LENGTH:
        raise error(f"`{text}` is too large or too long", span, "numbers must be below 10^15")
    if kind == "DURATION":
        return n.Duration.model_validate({"count": value, "unit": suffix.removesuffix("s"), "span": span})
    spelling = symbol + digits + suffix
    if kind == "NUMBER":
        return n.Number(value=value, spelling=spelling, span=span)
    if not suffix and _LOOKS_LIKE_THOUSANDS.fullmatch(digits):
        hint = f"write `{text.replace('.', ',')}` for thousands, or `{text}0` for a decimal"
        raise error(f"`{text}` could be a decimal or thousands", span, hint)
    return n.Money.model_validate({"value": value, "symbol": symbol, "spelling": spelling, "span": span})
