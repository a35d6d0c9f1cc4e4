"""The inputs of a step that are the same on every path: constants, and what the calendar decides."""

from collections.abc import Hashable

from indenture.compiler.lower import Stated
from indenture.dsl import nodes as n
from indenture.dsl.settings import single
from indenture.dsl.vocabulary import DAY_COUNTS
from indenture.numerics.dual import Dual
from indenture.runtime.reference.state import State
from indenture.scenario.float_values import Figures
from indenture.scenario.schedule import Period
from indenture.scenario.values import ZERO


def port_constant(figures: Figures, name: Hashable) -> Dual:
    if isinstance(name, n.Expr):
        return figures.value(name)
    assert isinstance(name, Stated)
    setting = figures.a.settings.get(name.key)
    if name.flag or setting is None:
        return Dual(float(setting is not None))
    value = single(setting)
    item = value.items[name.position] if isinstance(value, n.List) else value
    return figures.as_parameter(name.key, figures.value(item))


def series(figures: Figures, name: Hashable, *, at_start: bool = False) -> list[float]:
    """What the calendar alone decides, for each date or for the instant before the first."""
    a, first = figures.a, figures.a.periods[0]
    instant = Period(
        first.number - 1, first.start, first.start, first.scheduled_start, first.scheduled_start, ZERO
    )
    run = [instant] if at_start else a.periods
    if isinstance(name, n.Expr):
        return [float(State(figures.contract, a, t, period).read(name)) for t, period in enumerate(run)]
    if name in DAY_COUNTS:
        return [float(period.year_fraction(str(name))) for period in run]
    if name == "period":
        return [float(period.number) for period in run]
    if name == "same year":
        return [float(period.scheduled_start.year == period.scheduled_end.year) for period in run]
    flags = {
        "purchases are modelled": not a.collections,
        "defaults are queued": not a.collections and not a.constant("advances"),
        "defaults are priced": a.has("defaulted_price"),
        "recovers at once": a.arrivals("recovery_lag")[0] == 0,
    }
    return [float(flags[str(name)])] * len(run)
