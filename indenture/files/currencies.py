"""Currency signs, and the codes that each can stand for."""

import re

_SIGNS = {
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
_NAMES = {"EURO": "EUR", "EUROS": "EUR", "STERLING": "GBP", "US DOLLAR": "USD", "US DOLLARS": "USD"}
_CODES = {code for codes in _SIGNS.values() for code in codes.split()}
_CODES |= {"CHF", "HUF", "RON", "ZAR", "TRY", "RUB", "ILS", "AED", "SAR", "THB", "MYR", "IDR", "PHP"}

CURRENCY = "|".join(map(re.escape, sorted([*_SIGNS, *_CODES], key=lambda sign: (-len(sign), sign))))
"""A pattern for any sign or code."""


def codes_for(sign: str) -> frozenset[str]:
    return frozenset((_SIGNS.get(sign) or _NAMES.get(sign.upper(), sign.upper())).split())
