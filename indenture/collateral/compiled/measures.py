"""What a unit of each performing loan's par adds to a measure of the pool, such as its market value."""

from collections.abc import Sequence

import numpy as np

from indenture.collateral.compiled.loan_fields import as_array, own_or_scenario
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario import precedence
from indenture.scenario.float_values import FloatValues
from indenture.scenario.holdings import Holding


def measure_weight(floats: FloatValues, holdings: Sequence[Holding], measure: str) -> Dual:
    """Of shape (dates, loans), for one of `POOL_MEASURES`."""
    assumptions = floats.assumptions
    every_date = np.ones((len(assumptions.periods), 1))
    if measure in ("discount_par", "discount_cost"):
        costs = [precedence.discount_cost(assumptions, held) for held in holdings]
        if measure == "discount_par":
            return Dual([cost is not None for cost in costs]) * every_date
        return as_array(floats, costs, blank=0.0) * every_date
    if measure == "market_value" and not assumptions.has("ccc_price"):
        return _prices(floats, holdings, np.ones(len(holdings), dtype=bool))

    rated_ccc = np.array([precedence.is_rated_ccc(assumptions, held) for held in holdings])
    ccc_share = Dual(rated_ccc * every_date)
    if not rated_ccc.all():
        ccc_share = dual.where(rated_ccc, 1.0, floats.timeline("ccc_share")[:, None])
    if measure == "ccc_par":
        return ccc_share

    marked_as_ccc = np.array(
        [precedence.takes_ccc_price(assumptions, rated_ccc=rated) for rated in rated_ccc]
    )
    needs_price = ~marked_as_ccc if measure == "ccc_value" else ~(marked_as_ccc & rated_ccc)
    price = _prices(floats, holdings, needs_price)
    ccc_price = price
    if marked_as_ccc.any():
        ccc_price = dual.where(marked_as_ccc, floats.timeline("ccc_price")[:, None], price)
    ccc_value = ccc_share * ccc_price
    return ccc_value if measure == "ccc_value" else ccc_value + (1 - ccc_share) * price


def _prices(floats: FloatValues, holdings: Sequence[Holding], needed: np.ndarray) -> Dual:
    """Each loan's price, or zero where it is not needed, so that no price is read in vain."""
    if not needed.any():
        return Dual(np.zeros((len(floats.assumptions.periods), len(holdings))))
    chosen = [held for held, is_needed in zip(holdings, needed, strict=True) if is_needed]
    prices = own_or_scenario(floats, chosen, precedence.own_price, "market_price")
    column_of_loan = np.maximum(np.cumsum(needed) - 1, 0)
    return prices[:, column_of_loan] * needed
