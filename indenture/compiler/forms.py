"""The hard and the soft form of a lowered program.

| marked | hard | soft |
|---|---|---|
| `least(a, b)` | the minimum | the banded minimum, exact once a and b differ by `tau * tau * (a + b)` |
| `above(x, scale)` | 1 if x is not negative | a ramp from 0 at zero to 1 at `tau * scale` |
| `blend(gate, a, b)` | a choice | a weighted mean |
| `cents(x)` | rounded | unchanged |

The ramp lies wholly on one side, so a repaid note or a test just cured gives the hard answer.
The band must shrink faster than the ramp. A payment that ties with the cash is short by a part of the
band, and a condition on what is unpaid would otherwise read that as a default however small tau was.
"""

from indenture.compiler.ir import Graph, Port, Program, Value, reachable
from indenture.compiler.operations import TINY
from indenture.compiler.simplify import drop_unread, simpler

TAU = Port("constant", "tau:")

# An exact tie or a whole cent can come out just short in binary, so rounding allows for that error, in cents.
# It is relative to a product, but to a difference it is relative to the terms, which may be billions.
_GUARD, _PRODUCT_GUARD, _RELATIVE_GUARD = 1e-4, 1e-7, 4e-15


def harden(program: Program, *, simplify: bool = True) -> Program:
    g = Graph(simpler if simplify else None)

    def rewrite(value: Value, arguments: tuple[Value, ...]) -> Value | None:
        match value.operation:
            case "least":
                return g.minimum(*arguments)
            case "above":
                return g.negate(g.less(arguments[0], 0.0))
            case "blend":
                return g.select(*arguments)
            case "cents":
                return _round(g, arguments[0], str(value.data), _GUARD if _cancels(value) else _PRODUCT_GUARD)
        return None

    return drop_unread(program.rebuild(g, rewrite))


def soften(program: Program) -> Program:
    g = Graph(simpler)
    tau = g.input(*TAU)

    def rewrite(value: Value, arguments: tuple[Value, ...]) -> Value | None:
        match value.operation, arguments:
            case "least", (a, b):
                return g.apply("softmin", a, b, tau * tau)
            case "above", (x, _) if x.uniform:
                # Dates, and terms that are the same on every path, have no odds to smooth.
                return g.negate(g.less(x, 0.0))
            case "above", (x, scale):
                return g.apply("ramp", x / (tau * scale + TINY))
            case "blend", (gate, a, b):
                return g.select(gate, a, b) if gate.uniform else gate * a + g.negate(gate) * b
            case "cents", (x,):
                return x
        return None

    return drop_unread(program.rebuild(g, rewrite))


def _cancels(rounding: Value) -> bool:
    """Whether a difference lies between an amount and the inputs or rounded amounts that it comes from."""
    terms = reachable(rounding.arguments, lambda value: () if value.operation == "cents" else value.arguments)
    return any(value.operation == "subtract" for value in terms)


def _round(g: Graph, amount: Value, mode: str, least_guard: float) -> Value:
    if mode == "nearest":
        return g.apply("floor", amount * 100.0 + 0.5) / 100.0
    cents = g.magnitude(amount) * 100.0
    guard = cents * _RELATIVE_GUARD + least_guard
    whole = g.apply("floor", cents + (guard if mode == "down" else guard + 0.5))
    if mode == "half_even":
        odd = whole - g.apply("floor", whole * 0.5) * 2.0
        whole = whole - odd * g.less(0.5 - guard, whole - cents)
    rounded = whole / 100.0
    return g.select(g.less(amount, 0.0), -rounded, rounded)
