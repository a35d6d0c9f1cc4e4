"""The settings of a `collateral:` block, and the dotted scenario settings that go with them."""

from dataclasses import replace

from indenture.dsl.state_settings import DOTTED_SETTINGS
from indenture.dsl.vocabulary import (
    AMOUNT,
    DATE,
    DAY_COUNTS,
    DURATION,
    FILE_SETTINGS,
    RATIO,
    SCENARIO_SETTINGS,
    TEXT,
    Rule,
)

AMORTISATIONS = ("bullet", "level_pay", "straight_line")
"""The built-in ways to repay. A deal can also name a table of balances, which hides `straight_line`."""

DEFAULT_SPEEDS = ("cdr", "mdr", "sda")
PREPAYMENT_SPEEDS = ("cpr", "smm", "psa", "abs")
SPEEDS = (*DEFAULT_SPEEDS, *PREPAYMENT_SPEEDS)

BY_LOAN = (*SPEEDS, "pd", "recovery", "balloon_default")
"""The settings of a block that can be an expression on each loan's own fields."""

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
    "interest_only": replace(_LENGTH, family="interest_only"),
    "interest_only_until": Rule(DATE, family="interest_only"),
    **{speed: replace(SCENARIO_SETTINGS[speed], by_date=False) for speed in SPEEDS},
    "balloon_default": _SHARE,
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

PROJECTION_SETTINGS = {
    "balloon.default": _SHARE,
    "projection.model": Rule(words=("automatic", "decimal", "arrays")),
}
"""A scenario's settings for how the loans are projected."""
DOTTED_SETTINGS.update(PROJECTION_SETTINGS)
