"""The inputs of a step that are the same on every path: constants, and what the calendar decides."""

from collections.abc import Hashable

from indenture.compiler.closing import Stated
from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import DAY_COUNTS
from indenture.numerics.dual import Dual
from indenture.runtime.reference.state import State
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues


def port_constant(floats: FloatValues, name: Hashable) -> Dual:
    """A param, a size, a figure that the scenario states, or whether it states one."""
    if isinstance(name, n.Expr):
        return floats.value(name)
    assert isinstance(name, Stated)
    is_stated = floats.assumptions.has(name.key)
    if name.flag or not is_stated:
        return Dual(float(is_stated))
    return floats.entry(name.key, name.position)


def series(floats: FloatValues, name: Hashable, *, at_start: bool = False) -> list[float]:
    """What the calendar alone decides, for each date or for the instant before the first."""
    assumptions = floats.assumptions
    run = [assumptions.periods[0].opening_instant] if at_start else assumptions.periods
    if isinstance(name, n.Expr):
        # Dates are not floats, so the interpreter works out whatever compares them.
        states = (
            State(floats.contract, assumptions, position, period) for position, period in enumerate(run)
        )
        return [float(state.read(name)) for state in states]
    if name in DAY_COUNTS:
        return [float(period.year_fraction(str(name))) for period in run]
    if name == "period":
        return [float(period.number) for period in run]
    if name == "same year":
        return [float(period.scheduled_start.year == period.scheduled_end.year) for period in run]
    return [float(_pool_flag(assumptions, str(name)))] * len(run)


def _pool_flag(assumptions: Assumptions, name: str) -> bool:
    """A choice in `compiler/pool.py`. All are false with supplied collections."""
    if assumptions.collections:
        return False
    if name == "defaults are priced":
        return assumptions.has("defaulted_price")
    if name == "recovers at once":
        return assumptions.arrivals("recovery_lag")[0] == 0
    assert name == "pool is modelled"
    return True
