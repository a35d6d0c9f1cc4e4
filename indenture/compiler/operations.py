"""Each operation of the IR: its value, its spelling in generated code and its derivatives, side by side.

Lowering also uses four marked operations, which `forms.py` turns into these, in hard or soft form:
`least`, `above`, `blend` and `cents`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from indenture.compiler.ir import Graph, Value

TINY = 1e-100
"""Keeps a quotient of two empty amounts at zero."""
TRACE = 1e-30
"""A gradient replaces each collection of zero with this, so that its slope is that of a small increase."""
DUST = 1e-20
"""An amount below this is made only of such replacements."""

_Terms = Sequence[Value | None]
"""What each argument of an operation adds to its own cotangent, or None for nothing."""


@dataclass(frozen=True)
class Operation:
    evaluate: Callable[..., Any]
    """On NumPy arrays or floats."""
    source: str
    """In generated code, with a `{}` for each argument."""
    pull: Callable[..., _Terms] | None = None
    """Its reverse derivative, given the graph, the result's cotangent, the result and the arguments."""
    by_path: bool = True
    """False if no loop over lanes ever computes it."""


def _softmin(left: Any, right: Any, tau: Any) -> Any:
    """`min(left, right) - band * depth**2 / 4`, which is smooth, and exact outside the band.

    The band is `tau * (left + right)`. The depth into it runs from 0 at its edge to 1 at a tie.
    """
    band = tau * (left + right)
    inside = np.maximum(band - np.abs(left - right), 0.0)
    return np.minimum(left, right) - 0.25 * inside * (inside / np.maximum(band, TINY))


def _depth(left: Any, right: Any, tau: Any) -> Any:
    band = tau * (left + right)
    return np.maximum(band - np.abs(left - right), 0.0) / np.maximum(band, TINY)


def _softmin_slope(is_lesser: Any, depth: Any, tau: Any) -> Any:
    """The derivative of `_softmin` by one argument. `is_lesser` is 1 if that is the lesser, and else 0."""
    return is_lesser + depth * (0.5 - is_lesser + tau * (0.25 * depth - 0.5))


def _pull_softmin(
    graph: Graph, cotangent: Value, result: Value, left: Value, right: Value, tau: Value
) -> _Terms:
    # Where both are empty, neither can raise the payment alone. If both hold a `TRACE`, they rise together.
    both_empty = graph.less(left + right + result * (1 / TINY), DUST)
    cotangent = graph.select(both_empty, 0.0, cotangent)
    depth = graph.apply("depth", left, right, tau)
    left_is_lesser = graph.less(left, right)
    right_is_lesser = 1.0 - left_is_lesser
    to_left = cotangent * graph.apply("softmin_slope", left_is_lesser, depth, tau)
    to_right = cotangent * graph.apply("softmin_slope", right_is_lesser, depth, tau)
    return to_left, to_right, None


def _ramp(position: Any) -> Any:
    """The smoothstep `3x**2 - 2x**3` of the position `x`, which is first held between 0 and 1."""
    x = np.minimum(np.maximum(position, 0.0), 1.0)
    return x * x * (3.0 - 2.0 * x)


def _pull_ramp(graph: Graph, cotangent: Value, result: Value, position: Value) -> _Terms:
    x = graph.minimum(graph.positive(position), 1.0)
    return [cotangent * (6.0 * x * (1.0 - x))]


def _pull_add(graph: Graph, cotangent: Value, result: Value, left: Value, right: Value) -> _Terms:
    return cotangent, cotangent


def _pull_subtract(graph: Graph, cotangent: Value, result: Value, left: Value, right: Value) -> _Terms:
    return cotangent, -cotangent


def _pull_multiply(graph: Graph, cotangent: Value, result: Value, left: Value, right: Value) -> _Terms:
    return cotangent * right, cotangent * left


def _pull_divide(graph: Graph, cotangent: Value, result: Value, dividend: Value, divisor: Value) -> _Terms:
    to_dividend = cotangent / divisor
    return to_dividend, -(to_dividend * result)


def _pull_power(graph: Graph, cotangent: Value, result: Value, base: Value, exponent: Value) -> _Terms:
    # Only an IRR hurdle uses this, and its exponent is a length of time.
    return cotangent * (exponent * result / base), None


def _route(graph: Graph, condition: Value, cotangent: Value) -> tuple[Value, Value]:
    """The cotangent where the condition holds, and where it does not."""
    return graph.select(condition, cotangent, 0.0), graph.select(condition, 0.0, cotangent)


def _pull_minimum(graph: Graph, cotangent: Value, result: Value, left: Value, right: Value) -> _Terms:
    return _route(graph, graph.less(left, right), cotangent)


def _pull_maximum(graph: Graph, cotangent: Value, result: Value, left: Value, right: Value) -> _Terms:
    # At a tie with zero the slope goes to the first argument, which is the one that can move.
    to_right, to_left = _route(graph, graph.less(left, right), cotangent)
    return to_left, to_right


def _pull_select(graph: Graph, cotangent: Value, result: Value, condition: Value, *choices: Value) -> _Terms:
    return None, *_route(graph, condition, cotangent)


def _pull_merge(
    graph: Graph, cotangent: Value, result: Value, guard: Value, new: Value, old: Value
) -> _Terms:
    return None, cotangent, None


OPERATIONS = {
    "add": Operation(np.add, "{} + {}", _pull_add),
    "subtract": Operation(np.subtract, "{} - {}", _pull_subtract),
    "multiply": Operation(np.multiply, "{} * {}", _pull_multiply),
    "divide": Operation(np.divide, "{} / {}", _pull_divide),
    "minimum": Operation(np.minimum, "minimum({}, {})", _pull_minimum),
    "maximum": Operation(np.maximum, "maximum({}, {})", _pull_maximum),
    "less": Operation(lambda left, right: np.less(left, right) * 1.0, "less({}, {})"),
    "select": Operation(
        lambda condition, if_true, if_false: np.where(condition != 0.0, if_true, if_false),
        "select({}, {}, {})",
        _pull_select,
    ),
    "floor": Operation(np.floor, "floor({})"),
    "power": Operation(np.power, "{} ** {}", _pull_power, by_path=False),
    # merge(guard, new, old) is `new`. It promises that `new` is `old` wherever the guard is 0,
    # so that the work behind `new` can be skipped when no lane needs it.
    "merge": Operation(lambda guard, new, old: new, "{1}", _pull_merge, by_path=False),
    "softmin": Operation(_softmin, "softmin({}, {}, {})", _pull_softmin),
    "ramp": Operation(_ramp, "ramp({})", _pull_ramp),
    # These two stand only in adjoints, which are not differentiated again.
    "depth": Operation(_depth, "depth({}, {}, {})"),
    "softmin_slope": Operation(_softmin_slope, "softmin_slope({}, {}, {})"),
}
