"""The settings of a `collateral:` block."""

from indenture.dsl.vocabulary import AMOUNT, DATE, DAY_COUNTS, DURATION, FILE_SETTINGS, RATIO, TEXT, Rule

AMORTISATIONS = ("bullet", "level_pay")
"""The built-in ways to repay. A deal can also name a table of balances."""

_SHARE = Rule(RATIO, low=0, high=1)
_PRICE = Rule(RATIO, low=0, high=2)
_RATE = Rule(RATIO, low=-1, high=1)
_LENGTH = Rule(DURATION, low=0, high=1200)  # The bounds are in months.

COLLATERAL_SETTINGS = {
    "tape": Rule(TEXT),
    "par": AMOUNT,
    "original_par": AMOUNT,
    "loans": Rule(RATIO, low=1, whole=True),
    "coupon": _RATE,
    "index": Rule(),
    "spread": _RATE,
    "floor": _RATE,
    "servicing": _SHARE,
    "maturity": Rule(DATE, family="maturity"),
    "term": Rule(DURATION, low=0, high=1200, family="maturity"),
    "age": _LENGTH,
    "amortisation": Rule(),
    "day_count": Rule(words=DAY_COUNTS),
    "final_interest": Rule(words=("whole_period", "to_maturity")),
    "pd": _SHARE,
    "rating": Rule(TEXT),
    "industry": Rule(TEXT),
    "recovery": _SHARE,
    "price": _PRICE,
    "purchase_price": _PRICE,
    **FILE_SETTINGS,
}
