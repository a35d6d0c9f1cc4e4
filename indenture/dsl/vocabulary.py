"""The built-in words of the language: units, attributes, functions and settings."""

from dataclasses import dataclass
from enum import StrEnum


class Unit(StrEnum):
    """The type of a value. A plain number is a ratio."""

    MONEY = "money"
    RATIO = "ratio"
    DATE = "date"
    DURATION = "duration"
    TRUTH = "truth"
    TEXT = "text"
    RATING = "rating"

    @property
    def phrase(self) -> str:
        """The unit as a message names it."""
        return {"money": "money", "text": "text", "truth": "a truth value"}.get(self, f"a {self}")


MONEY, RATIO, DATE, DURATION, TRUTH, TEXT, RATING = Unit

ICMA = "act/act icma"
DAY_COUNTS = ("30/360", "30e/360", "act/360", "act/365", "act/act", ICMA)
CALENDARS = (
    "us_settlement", "target", "uk_settlement", "weekends", "us_federal_reserve", "us_government_securities",
    "us_sofr",
)  # fmt: skip
FREQUENCIES = {"monthly": 1, "quarterly": 3, "semiannual": 6, "annual": 12}
"""The months between payment dates."""
CURRENCY_SIGNS = {
    "USD": "$",
    "EUR": "€",
    "GBP": "£",
    "AUD": "$",
    "CAD": "$",
    "NZD": "$",
    "SGD": "$",
    "HKD": "$",
}

# These lists can never grow: a deal may already use any other word as a name.
RESERVED = frozenset({"if", "not", "true", "false", "residual", "day_count", "pool", "date", "available"})
RESERVED_BY_KIND = {
    "sequence": frozenset({"pay", "apply", "reinvest"}),
    **dict.fromkeys(("note", "fee", "account", "group"), frozenset({"current"})),
}

DEAL_DATES = ("closing", "first_payment", "maturity")
BUILT_INS = {
    **dict.fromkeys((*DEAL_DATES, "date", "scheduled_date", "period_start"), DATE),
    "period": RATIO,
    "year_fraction": RATIO,
    "available": MONEY,
}
"""A deal's own names hide these, apart from the reserved ones."""

HISTORY = ("previous", "cumulative", "year_to_date", "trailing", "average")
"""The functions that look back at earlier dates."""
FUNCTIONS = ("min", "max", "abs", "round", "truncate", "opening", *HISTORY)
SHARE_BEFORE, DATES_WITHIN, STATED_DAYS = FOR_THE_COMPILER = ("share before", "dates within", "stated days")
"""Functions that no deal can spell. See `compiler/calendar_series.py`."""

POOL_FLOWS = ("interest", "scheduled_principal", "prepayments", "recoveries", "defaults", "losses")
"""What happens to the pool within a period."""
POOL_MEASURES = ("market_value", "ccc_par", "ccc_value", "discount_par", "discount_cost")
"""Each is a weighted sum of performing par."""
POOL_DEFAULTED = ("defaulted_par", "defaulted_value")
POOL_HOLDINGS = ("par", "pending_recoveries", *POOL_MEASURES, *POOL_DEFAULTED)
"""What a sale of the pool takes away."""
COLLECTIONS = {
    "interest": ("interest",),
    "principal": ("scheduled_principal", "prepayments"),
    "scheduled_principal": ("scheduled_principal",),
    "prepayments": ("prepayments",),
    "recoveries": ("recoveries",),
}
"""For each word that can follow an account's `collects`, the pool's flows that it takes."""
POOL_CASH = ("interest", "scheduled_principal", "prepayments", "recoveries")
"""The flows that are cash."""

ISSUE_FIGURES = ("issued", "issue_proceeds")
"""The par of a note that is issued on a date, and the cash that its holders pay for that."""

ATTRIBUTES: dict[str, dict[str, Unit]] = {
    "note": {
        **dict.fromkeys(("size", "balance", "principal", "deferred_interest", "written_down"), MONEY),
        **dict.fromkeys(("interest_due", "interest_unpaid", "pro_forma_interest"), MONEY),
        **dict.fromkeys(("arrears", "arrears_interest", "paid", "interest_paid", "principal_paid"), MONEY),
        **dict.fromkeys(("accrued", *ISSUE_FIGURES), MONEY),
        "coupon": RATIO,
        "controlling": TRUTH,
    },
    "fee": dict.fromkeys(("due", "unpaid", "paid", "arrears", "arrears_interest", "accrued"), MONEY),
    "account": {"balance": MONEY, "earnings": MONEY},
    "ledger": {"balance": MONEY},
    "test": {
        **dict.fromkeys(("ratio", "trigger", "numerator", "denominator", "slack"), RATIO),
        "passes": TRUTH,
        "fails": TRUTH,
    },
    "pool": dict.fromkeys(
        (
            *POOL_HOLDINGS,
            *POOL_FLOWS,
            "principal",
            "opening_par",
            "original_par",
            "purchases",
            "sale_proceeds",
        ),
        MONEY,
    ),
}
"""The figures of each kind of thing, as in `A.balance`. A test's take their units from the test itself."""


@dataclass(frozen=True)
class Rule:
    """What a setting accepts: a value of a unit within bounds, or one of some words."""

    unit: Unit | None = None
    words: tuple[str, ...] = ()
    low: float | None = None
    high: float | None = None
    by_date: bool = False
    """Whether the value can change from date to date."""
    whole: bool = False
    """Whether it must be a whole number."""
    family: str = ""
    """Settings of one family are other ways to say one thing, so each replaces the rest."""


def _words(*words: str) -> Rule:
    return Rule(words=words)


def _speed(family: str, high: float = 1) -> Rule:
    """A rule for a rate, such as that of defaults, which can change from date to date."""
    return Rule(RATIO, low=0, high=high, by_date=True, family=family)


_SHARE = Rule(RATIO, low=0, high=1)
_PRICE = Rule(RATIO, low=0, high=2)
_PRICE_BY_DATE = Rule(RATIO, low=0, high=2, by_date=True)
_LENGTH = Rule(DURATION, low=0, high=1200)  # The bounds are in months.
AMOUNT = Rule(MONEY, low=0)
INDEX_LEVEL = Rule(RATIO, low=-1, high=1, by_date=True)
INDEX_SETTINGS = {"volatility": Rule(RATIO, low=0, high=0.25), "mean_reversion": Rule(RATIO, low=0, high=50)}

DEAL_SETTINGS = {
    "currency": _words(*CURRENCY_SIGNS),
    **dict.fromkeys(DEAL_DATES, Rule(DATE)),
    "frequency": _words(*FREQUENCIES),
    "payment_day": Rule(RATIO, low=1, high=31, whole=True),
    "calendar": _words(*CALENDARS),
    "holidays": Rule(DATE),
    "business_day": _words("following", "modified_following", "preceding"),
    "day_count": _words(*DAY_COUNTS),
    "rounding": _words("half_up", "half_even", "down"),
    "odd_cent": _words("last", "first"),
}

FILE_SETTINGS = {
    "date_order": _words("day_first", "month_first"),
    "decimal_mark": _words("point", "comma"),
    "encoding": Rule(TEXT),
    "sheet": Rule(TEXT),
}
FILE_SUFFIXES = {"_column": Rule(TEXT), "_unit": _words("percent", "fraction", "bps")}
"""Settings that are named after a column, such as `par_column` and `spread_unit`."""

# A param or input with one of these names is that setting. So a setting added later must have a
# dot in it, like `pool.par`: no deal can already be using that as a name.
SCENARIO_SETTINGS = {
    "start": Rule(DATE),
    "defaults": _words("constant", "gaussian_copula", "student_t_copula", "migration"),
    "default_rates": _words("tape", "scenario"),
    "cdr": _speed("defaults"),
    "mdr": _speed("defaults"),
    "sda": _speed("defaults", 20),
    "cumulative_loss": Rule(RATIO, low=0, high=1, family="defaults"),
    "loss_timing": _speed(""),
    "cpr": _speed("prepayments"),
    "smm": _speed("prepayments"),
    "psa": _speed("prepayments", 16),
    "abs": _speed("prepayments", 0.1),
    "recovery": _speed(""),
    "recovery_rates": _words("scenario", "tape"),
    "recovery_lag": _LENGTH,
    "recovery_volatility": Rule(RATIO, low=0, high=5),
    "recovery_correlation": _SHARE,
    "correlation": _SHARE,
    "industry_correlation": _SHARE,
    "degrees_of_freedom": Rule(RATIO, low=1, high=1000),
    "order": _words("standard", "bma"),
    "advances": Rule(TRUTH),
    "purchase_price": Rule(RATIO, low=0.01, high=2, by_date=True),
    "purchase_spread": Rule(RATIO, low=-1, high=1, by_date=True),
    "purchase_term": Rule(DURATION, low=1, high=1200),
    "market_price": _PRICE_BY_DATE,
    "ccc_price": _PRICE_BY_DATE,
    "defaulted_price": _PRICE_BY_DATE,
    "ccc_share": _speed(""),
    "discount_threshold": _PRICE,
}

# Moody's rating factors: the ten-year default probability, times 10,000.
RATING_FACTORS = {
    "Aaa": 1, "Aa1": 10, "Aa2": 20, "Aa3": 40, "A1": 70, "A2": 120, "A3": 180,
    "Baa1": 260, "Baa2": 360, "Baa3": 610, "Ba1": 940, "Ba2": 1350, "Ba3": 1766,
    "B1": 2220, "B2": 2720, "B3": 3490, "Caa1": 4770, "Caa2": 6500, "Caa3": 8070,
    "Ca": 10000, "C": 10000,
}  # fmt: skip
