"""Currency signs, and the codes that each can stand for."""

import re

_CODES_BY_SIGN = {
    "$": "USD CAD AUD NZD SGD HKD MXN CLP COP ARS TWD",
    "US$": "USD",
    "C$": "CAD",
    "CA$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "NZ$": "NZD",
    "S$": "SGD",
    "HK$": "HKD",
    "R$": "BRL",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "￥": "JPY CNY",
    "₹": "INR",
    "₩": "KRW",
    "zł": "PLN",
    "Kč": "CZK",
    "kr": "SEK NOK DKK ISK",
}
_CODES_BY_NAME = {"EURO": "EUR", "EUROS": "EUR", "STERLING": "GBP", "US DOLLAR": "USD", "US DOLLARS": "USD"}
_CODES = {code for codes in _CODES_BY_SIGN.values() for code in codes.split()}
_CODES |= {"CHF", "HUF", "RON", "ZAR", "TRY", "RUB", "ILS", "AED", "SAR", "THB", "MYR", "IDR", "PHP"}

_LONGEST_FIRST = sorted([*_CODES_BY_SIGN, *_CODES], key=lambda sign: (-len(sign), sign))

CURRENCY = "|".join(map(re.escape, _LONGEST_FIRST))
"""A pattern for any sign or code."""


def codes_for(sign: str) -> frozenset[str]:
    """The ISO codes that a sign, a name or a code can stand for."""
    codes = _CODES_BY_SIGN.get(sign) or _CODES_BY_NAME.get(sign.upper()) or sign.upper()
    return frozenset(codes.split())
