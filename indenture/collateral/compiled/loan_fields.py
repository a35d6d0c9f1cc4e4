"""One figure of many loans as an array, with its slopes in the parameters that gave it."""

from collections.abc import Callable, Sequence
from typing import assert_never

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.dsl import nodes as n
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.scenario.holdings import Compounded, FromSetting, Holding, Origin, PoolAverage
from indenture.scenario.precedence import DESCRIBED, Own


def as_array(floats: FloatValues, figures: Sequence[Own | None], blank: float = np.nan) -> Dual:
    """An entry for each loan, which is `blank` where the loan has no figure."""
    values = [float(own.value) if own else blank for own in figures]
    slopes: dict[str, Floats] = {}
    if floats.parameters:
        for column, own in enumerate(figures):
            if own and own.origin is not None:
                for parameter, slope in _from_origin(floats, own.origin).slopes.items():
                    slopes.setdefault(parameter, np.zeros(len(values)))[column] = slope
    return Dual(values, slopes)


def plain_field(floats: FloatValues, holdings: Sequence[Holding], name: str) -> Dual:
    """A field that every loan has, and that no setting outranks."""
    if not floats.parameters:
        return Dual([float(getattr(held.loan, name)) for held in holdings])
    return as_array(floats, [Own(getattr(held.loan, name), held.origins.get(name)) for held in holdings])


def own_or_scenario(
    floats: FloatValues,
    holdings: Sequence[Holding],
    own_figure: Callable[[Assumptions, Holding], Own | None],
    key: str,
) -> Dual:
    """By date and loan: each loan's own figure, or else a setting. The setting is read only if needed."""
    own = as_array(floats, [own_figure(floats.assumptions, held) for held in holdings])
    lacking = np.isnan(own.value)
    if lacking.any():
        return dual.where(lacking, floats.timeline(key)[:, None], own)
    return own * np.ones((len(floats.assumptions.periods), 1))


def _from_origin(floats: FloatValues, origin: Origin) -> Dual:
    match origin:
        case n.Expr():
            return floats.value(origin)
        case FromSetting(key, date):
            return floats.constant(key) if date is None else floats.timeline(key)[date]
        case Compounded(monthly_rate):
            return 1 - (1 - floats.value(monthly_rate)) ** 12
        case PoolAverage(field):
            described = floats.assumptions.described_holdings
            holdings = [held for held in described if DESCRIBED[field](held) and not held.loan.defaulted]
            par = plain_field(floats, holdings, "par")
            return (par * as_array(floats, list(map(DESCRIBED[field], holdings)))).sum() / par.sum()
        case _:
            assert_never(origin)
