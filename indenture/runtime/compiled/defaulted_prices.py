"""Find the sums that the compiled engine would get wrong, since it keeps no price for each default.

A loan in default is worth what it has still to recover. The step weighs it at today's `recovery`, which is
the same only while nothing is advanced and every default has recovered alike.
"""

from collections.abc import Collection, Sequence
from decimal import Decimal

import numpy as np

from indenture.dsl import nodes as n
from indenture.dsl.linear_sums import selections_in
from indenture.runtime.compiled.loan_obstacles import Obstacle
from indenture.runtime.compiled.loan_weights import LotWeights
from indenture.scenario import precedence
from indenture.scenario.float_values import FloatValues
from indenture.scenario.stated_defaults import LoanDefault, stated_by_date, unowned_by_date
from indenture.scenario.values import HALF_CENT, ZERO
from indenture.terms.default_dependence import moves_with_price
from indenture.terms.lots import Lot
from indenture.terms.weights import Weigher

_SAME_PRICE = Decimal("1e-13")


def check_defaulted_prices(
    floats: FloatValues,
    call: n.Call,
    lots: Sequence[Lot],
    stated: list[LoanDefault],
    random_keys: Collection[str],
) -> None:
    """Raise an `Obstacle` if a call depends on the price of a loan in default that the step cannot know.

    Args:
        floats: The scenario, which has no `defaulted_price`.
        call: A sum or a weighted average.
        lots: All that the step weighs.
        stated: The defaults that the scenario gives to some loan.
        random_keys: The settings that differ by path.
    """
    with floats.assumptions.usage.paused():
        doubtful = _doubtful_lots(floats, [lot for lot in lots if lot.state.defaulted], stated, random_keys)
        if not doubtful:
            return
        selections = selections_in(floats.contract, call)

        def moves(weigher: Weigher, weighed: Sequence[Lot]) -> list[bool]:
            return [moves_with_price(weigher, call, selections, weighed)]

        if LotWeights(floats, doubtful).table(call, moves, with_slopes=False).value.any():
            raise Obstacle(
                "with no `defaulted_price`, a loan in default is worth what it has still to recover, "
                "which here differs from one default to another"
            )


def _doubtful_lots(
    floats: FloatValues, lots: list[Lot], stated: list[LoanDefault], random_keys: Collection[str]
) -> list[Lot]:
    """The lots in default whose price is not always the one that they are weighed at."""
    assumptions = floats.assumptions
    is_drawn = assumptions.uses_copula and assumptions.constant("recovery_volatility")
    recovery_varies = is_drawn or "recovery" in random_keys or _varies_by_date(floats)
    advances = assumptions.constant("advances")
    # Such a price is a stated number, and does not move with `recovery`.
    slopes_differ = floats.differentiate and any(assumptions.entries("pool.defaulted_par"))

    unowned = unowned_by_date(stated, stated_by_date(assumptions))
    unowned_prices = {value / par for par, value in unowned if par >= HALF_CENT}
    stated_prices: dict[int, set[Decimal]] = {}
    for default in stated:
        stated_prices.setdefault(default.row, set()).update(default.prices)

    doubtful = []
    for lot in lots:
        holding = lot.asset.holding
        loan = holding.loan
        own = precedence.own_recovery(assumptions, holding)
        weighed_at = own.value if own else assumptions.timeline("recovery")[0] or ZERO
        is_steady = bool(own) or not recovery_varies
        if loan.defaulted and loan.price is not None:
            weighed_at = loan.price
            is_steady = True
        prices = stated_prices.get(lot.row, set())
        if not holding.purchased:
            prices = prices | unowned_prices
        is_stated_apart = any(slopes_differ or abs(price - weighed_at) > _SAME_PRICE for price in prices)
        if is_stated_apart or not is_steady or (advances and not loan.defaulted):
            doubtful.append(lot)
    return doubtful


def _varies_by_date(floats: FloatValues) -> bool:
    """Whether `recovery`, or its slope in any parameter, differs between dates."""
    recovery = floats.timeline("recovery")
    return any(np.ptp(table) for table in (recovery.value, *recovery.slopes.values()))
