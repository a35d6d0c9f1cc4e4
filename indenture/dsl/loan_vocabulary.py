"""The built-in words for speaking of loans. A deal's own names hide them."""

from indenture.dsl.vocabulary import DATE, MONEY, RATING, RATIO, TEXT, TRUTH

LOAN_FIELDS = {
    "par": MONEY,
    **dict.fromkeys(("defaulted", "purchased", "floating"), TRUTH),
    **dict.fromkeys(("obligor", "industry", "state"), TEXT),
    **dict.fromkeys(("spread", "floor", "coupon", "price", "purchase_price", "recovery", "life"), RATIO),
    "maturity": DATE,
    "rating": RATING,
}
"""What every loan has, as in `loan.par`. A declared `column` adds to these, or replaces one."""

FIELDS_OF_THE_RUN = ("par", "defaulted", "purchased")
"""The fields that no column can replace."""

FIELDS_AT_CLOSING = tuple(
    field for field in LOAN_FIELDS if field not in ("purchased", "state", "life", "recovery")
)
"""The built-in fields that a setting of a `collateral:` block can read."""

COLUMN_UNITS = {
    "text": TEXT,
    "truth": TRUTH,
    "money": MONEY,
    "ratio": RATIO,
    "number": RATIO,
    "date": DATE,
    "rating": RATING,
}
"""A `number` is read as it is written. A `ratio` may be written in percent."""

KEY_UNITS = {"rating": RATING, "text": TEXT, "number": RATIO, "money": MONEY}
"""What a table can be looked up by."""

GATHERERS = ("sum", "count", "mean", "weighted_average", "largest", "nth_largest")
"""These make one value of the values of many loans or groups. What they gather is their last argument."""

OVER_LOANS = (*GATHERERS, "lowest")
"""The functions that look at all the loans."""

RATING_FUNCTIONS = ("rating", "notch", "notches")
LOAN_FUNCTIONS = (*OVER_LOANS, *RATING_FUNCTIONS, "known")

RATING_COMPARISONS = {"above": ">", "below": "<", "at or above": ">=", "at or below": "<="}
"""Each with the sign that it stands for, where a better rating is a larger one."""
