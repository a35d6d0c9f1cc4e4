"""Each operation of the IR: its value, its Numba spelling and its derivatives, side by side.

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
TRACE, DUST = 1e-30, 1e-20
"""A gradient puts a trace in each collection of zero, so that its slope is that of a rise.
An amount below dust is only such traces."""


@dataclass(frozen=True)
class Operation:
    evaluate: Callable[..., Any]
    """On NumPy arrays or floats."""
    source: str
    pull: Callable[..., Sequence[Value | None]] | None = None
    """Given the graph, the result's adjoint, the result and the arguments: what each argument gets."""


def _softmin(a: Any, b: Any, tau: Any) -> Any:
    band = tau * (a + b)
    inside = np.maximum(band - np.abs(a - b), 0.0)
    return np.minimum(a, b) - 0.25 * inside * (inside / np.maximum(band, TINY))


def _pull_softmin(g: Graph, bar: Value, result: Value, a: Value, b: Value, tau: Value) -> list[Value | None]:
    # Where both are empty, neither can raise the payment alone. If both hold a trace, they rise together.
    bar = g.select(g.less(a + b + result * (1 / TINY), DUST), 0.0, bar)
    depth = g.apply("depth", a, b, tau)
    lesser = g.less(a, b)
    return [bar * g.apply("softmin_slope", side, depth, tau) for side in (lesser, 1.0 - lesser)] + [None]


def _depth(a: Any, b: Any, tau: Any) -> Any:
    band = tau * (a + b)
    return np.maximum(band - np.abs(a - b), 0.0) / np.maximum(band, TINY)


def _softmin_slope(lesser: Any, depth: Any, tau: Any) -> Any:
    return lesser + depth * (0.5 - lesser + tau * (0.25 * depth - 0.5))


def _ramp(x: Any) -> Any:
    x = np.minimum(np.maximum(x, 0.0), 1.0)
    return x * x * (3.0 - 2.0 * x)


def _pull_ramp(g: Graph, bar: Value, result: Value, x: Value) -> list[Value]:
    x = g.minimum(g.positive(x), 1.0)
    return [bar * (6.0 * x * (1.0 - x))]


def _route(g: Graph, condition: Value, bar: Value) -> list[Value]:
    return [g.select(condition, bar, 0.0), g.select(condition, 0.0, bar)]


OPERATIONS = {
    "add": Operation(np.add, "{} + {}", lambda g, bar, result, a, b: (bar, bar)),
    "subtract": Operation(np.subtract, "{} - {}", lambda g, bar, result, a, b: (bar, -bar)),
    "multiply": Operation(np.multiply, "{} * {}", lambda g, bar, result, a, b: (bar * b, bar * a)),
    "divide": Operation(np.divide, "{} / {}", lambda g, bar, result, a, b: (bar / b, -(bar / b * result))),
    "minimum": Operation(
        np.minimum, "minimum({}, {})", lambda g, bar, result, a, b: _route(g, g.less(a, b), bar)
    ),
    # At a tie with zero the slope goes to the first argument, which is the one that can move.
    "maximum": Operation(
        np.maximum, "maximum({}, {})", lambda g, bar, result, a, b: _route(g, g.less(a, b), bar)[::-1]
    ),
    "less": Operation(lambda a, b: np.less(a, b) * 1.0, "less({}, {})"),
    "select": Operation(
        lambda condition, a, b: np.where(condition != 0.0, a, b),
        "select({}, {}, {})",
        lambda g, bar, result, condition, a, b: (None, *_route(g, condition, bar)),
    ),
    "floor": Operation(np.floor, "floor({})"),
    # Only an IRR hurdle uses this, and its exponent is a length of time.
    "power": Operation(np.power, "{} ** {}", lambda g, bar, result, a, b: (bar * (b * result / a), None)),
    # merge(guard, new, old) is `new`. It promises that `new` is `old` wherever the guard is 0,
    # so that the work behind `new` can be skipped when no lane needs it.
    "merge": Operation(lambda guard, new, old: new, "{1}", lambda g, bar, result, *_: (None, bar, None)),
    "softmin": Operation(_softmin, "softmin({}, {}, {})", _pull_softmin),
    "ramp": Operation(_ramp, "ramp({})", _pull_ramp),
    "depth": Operation(_depth, "depth({}, {}, {})"),
    "softmin_slope": Operation(_softmin_slope, "softmin_slope({}, {}, {})"),
}
