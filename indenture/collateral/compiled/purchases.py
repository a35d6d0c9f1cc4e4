"""The feeds of purchases, for a step that keeps them as one balance. See `compiler/pooled_purchases.py`."""

from dataclasses import replace
from decimal import Decimal
from functools import cached_property

import numpy as np

from indenture.collateral.compiled.fixed_pool import zeros
from indenture.collateral.compiled.loan_arrays import LoanArrays
from indenture.collateral.compiled.speeds import period_rates
from indenture.compiler.kernels import Integers
from indenture.compiler.pooled_purchases import PER_COST, PER_PAR
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.assumptions import DEFAULT_SPEEDS, PREPAYMENT_SPEEDS, Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.scenario.values import ONE, ZERO


def delay_origins(assumptions: Assumptions, setting: str) -> Integers:
    """For each date, the earlier one on which a delay that ends then began, or -1."""
    origins = np.full(len(assumptions.periods), -1, dtype=np.int64)
    if not assumptions.collections:
        for position, arrival in enumerate(assumptions.arrivals(setting)):
            if position < arrival < len(origins):
                origins[arrival] = position
    return origins


def unit_purchases(floats: FloatValues) -> LoanArrays:
    """A unit of par bought on each date."""
    assumptions = floats.assumptions
    return LoanArrays(floats, [assumptions.purchase(date, ONE) for date in range(len(assumptions.periods))])


class PurchaseFeeds:
    """Works out a feed only when it is asked for, so that no setting is read in vain."""

    def __init__(self, floats: FloatValues, known_hazard: Dual | None) -> None:
        """`known_hazard` replaces the scenario's default speed. It is zero if the hazard varies by path."""
        self.floats = floats
        self.assumptions = floats.assumptions
        self._known_hazard = known_hazard

    def feed(self, name: str) -> Dual:
        """`name` is what follows `purchase:`."""
        floats = self.floats
        if name == "price" or (self.assumptions.collections and name == "market_value"):
            return floats.timeline("purchase_price")
        if self.assumptions.collections:
            return zeros(floats)
        if name in POOL_MEASURES:
            # Each date's purchase, on that date.
            return self._vintages.weight(name).linear(np.diagonal)
        if name.endswith(PER_PAR):
            return self._weight_at_cost(name.removesuffix(PER_PAR), ZERO)
        if name.endswith(PER_COST):
            measure = name.removesuffix(PER_COST)
            return self._weight_at_cost(measure, ONE) - self._weight_at_cost(measure, ZERO)
        if name == "index":
            return (
                floats.timeline(self.assumptions.pool_index) if self.assumptions.pool_index else zeros(floats)
            )
        if name == "spread":
            return floats.timeline("purchase_spread")
        if name == "recovery":
            return self.one_purchase.recovery[:, 0]
        decay: Dual = {"hazard": self.hazard, "prepayment": self.prepayment, "survival": self.survival}[name]
        return decay

    @cached_property
    def _vintages(self) -> LoanArrays:
        return unit_purchases(self.floats)

    @cached_property
    def one_purchase(self) -> LoanArrays:
        """Every purchase has this one's credit."""
        return LoanArrays(self.floats, [self.assumptions.purchase(0, ONE)])

    def _weight_at_cost(self, measure: str, cost: Decimal) -> Dual:
        """A purchase's value is linear in its cost, so the weights at two costs give it at any."""
        purchase = self.one_purchase.holdings[0]
        priced = replace(purchase, loan=replace(purchase.loan, price=cost), origins={})
        return LoanArrays(self.floats, [priced]).weight(measure)[:, 0]

    @cached_property
    def hazard(self) -> Dual:
        if self._known_hazard is not None:
            return self._known_hazard
        return period_rates(self.floats, DEFAULT_SPEEDS, [0])[:, 0]

    @cached_property
    def prepayment(self) -> Dual:
        return period_rates(self.floats, PREPAYMENT_SPEEDS, [0])[:, 0]

    @cached_property
    def bought_on(self) -> Integers:
        """For each date, the one whose purchases mature on it, or -1."""
        return delay_origins(self.assumptions, "purchase_term")

    @cached_property
    def survival(self) -> Dual:
        """For each date, the share of the purchases that mature on it which is still there to repay."""
        dates = np.arange(len(self.bought_on))
        kept = (1 - self.hazard) * (1 - self.prepayment)
        survival: Dual = 1 - self.hazard
        longest_life = int((dates - self.bought_on)[self.bought_on >= 0].max(initial=0))
        for back in range(1, longest_life):
            survival *= dual.where(dates - back > self.bought_on, kept[np.maximum(dates - back, 0)], 1.0)
        return survival
