"""The settings with a dot in their name: the state that a run starts from, and the credit of purchases.

A param with the name of a plain setting is that setting, so a new setting must have a dot.
"""

from indenture.dsl.vocabulary import (
    AMOUNT,
    DATE,
    DURATION,
    MONEY,
    RATIO,
    SCENARIO_SETTINGS,
    TEXT,
    TRUTH,
    Rule,
)

_SIGNED_AMOUNT = Rule(MONEY)
_SHARE = Rule(RATIO, low=0, high=1)
_COUNT = Rule(RATIO, low=0, whole=True)

STATED: dict[str, dict[str, Rule]] = {
    "note": {
        "balance": AMOUNT,
        "deferred_interest": AMOUNT,
        "interest_unpaid": AMOUNT,
        "arrears_interest": AMOUNT,
        "written_down": AMOUNT,
        "irr_balance": _SIGNED_AMOUNT,
    },
    "fee": {"unpaid": AMOUNT, "arrears_interest": AMOUNT},
    "account": {"balance": AMOUNT},
    "ledger": {"balance": _SIGNED_AMOUNT},
    "event": {"occurred": Rule(TRUTH)},
    "pool": {
        "par": AMOUNT,
        "loan_par": AMOUNT,
        "purchased_par": AMOUNT,
        "purchased_spread": Rule(RATIO, low=-1, high=1),
        "purchased_price": Rule(RATIO, low=0.01, high=2),
        "purchased_maturity": Rule(DATE),
        "pending_recoveries": AMOUNT,
        "defaulted_par": AMOUNT,
        "defaulted_value": AMOUNT,
        "advanced_interest": _SIGNED_AMOUNT,  # A loan with no floor can bear a negative rate.
        "default_row": Rule(RATIO, low=1, whole=True),
        "default_par": AMOUNT,
        "default_dates": Rule(RATIO, low=1, whole=True),
        "default_price": Rule(RATIO, low=0, high=2),
        "sold": Rule(TRUTH),
        "loan_state": Rule(TEXT),
        "purchased_state": Rule(TEXT),
        "first_state": Rule(TEXT),
    },
}
"""What a scenario can state of each kind of owner, for a start in mid-life."""

OWNED_TERMS: dict[str, dict[str, Rule]] = {"note": {"size": AMOUNT}, "pool": {"original_par": AMOUNT}}
"""What a scenario can set of an owner that is a term of the deal, and not part of its state."""

PURCHASED = ("pool.purchased_par", "pool.purchased_spread", "pool.purchased_price", "pool.purchased_maturity")
"""Lists of one length, with an entry for each earlier purchase that is still held."""

AWAITED = ("pool.pending_recoveries", "pool.defaulted_par", "pool.defaulted_value", "pool.advanced_interest")
"""What is left of earlier defaults. Each is a total, or a list with what leaves it on each date."""

DEFAULTS_BY_LOAN = ("pool.default_par", "pool.default_row", "pool.default_dates", "pool.default_price")
"""Whose those defaults are, for terms about loans: lists with an entry for each default."""

LOAN_STATES = ("pool.loan_state", "pool.purchased_state", "pool.first_state")
"""Under migration: the states of the deal's own loans, of purchases, and of the first at `draws.start`."""

POOL_LISTS = ("pool.loan_par", *PURCHASED, *AWAITED, *DEFAULTS_BY_LOAN, *LOAN_STATES)

CLOCK_SETTINGS = {
    "clock.start": Rule(DATE),
    "clock.par": AMOUNT,
    "draws.start": Rule(DATE),
    "draws.seed": _COUNT,
    "draws.path": _COUNT,
}
"""Where time is counted from, and the random path that a state came from."""

PURCHASE_SETTINGS = {
    "purchase.pd": _SHARE,
    "purchase.rating": Rule(TEXT),
    "purchase.recovery": _SHARE,
    "purchase.industry": Rule(TEXT),
}
"""A deal's own `column NAME` adds `purchase.NAME` to these."""

DEFAULT_SETTINGS = {
    "defaults.cumulative": Rule(RATIO, low=0, high=1, family="defaults"),
    "defaults.term_structure": Rule(words=("flat", "idealised")),
}

DEFAULT_CURVES = ("cumulative_loss", "defaults.cumulative")
"""The settings that give all of a pool's defaults, which `loss_timing` spreads over the years."""

MIGRATION_SETTINGS = {
    "migration.matrix": Rule(TEXT),
    "migration.period": Rule(DURATION, low=0, high=120),  # The bounds are in months.
    "migration.column": Rule(TEXT),
    "migration.delinquent": Rule(TEXT),
    "migration.persistence": _SHARE,
    "migration.factor": Rule(RATIO, low=-10, high=10, by_date=True),
    "migration.price_volatility": Rule(RATIO, low=0, high=0.3),
    "migration.price_dispersion": _SHARE,
    "migration.sell_at": Rule(TEXT),
    "migration.sell_share": Rule(RATIO, low=0, high=1, by_date=True),
}

DOTTED_SETTINGS = CLOCK_SETTINGS | PURCHASE_SETTINGS | DEFAULT_SETTINGS | MIGRATION_SETTINGS
"""Those whose first word is not the name of anything in the deal."""

POOL_MODEL_SETTINGS = frozenset(
    {*SCENARIO_SETTINGS, *PURCHASE_SETTINGS, *DEFAULT_SETTINGS, *MIGRATION_SETTINGS, *POOL_LISTS, "clock.par"}
    - {"start"}
)
"""What supplied collections stand in for."""
