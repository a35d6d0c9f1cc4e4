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
_ERROR_OF_DIFFERENCE = 1e-4
_ERROR_OF_PRODUCT = 1e-7
_RELATIVE_ERROR = 4e-15


def harden(program: Program, *, simplify: bool = True) -> Program:
    """The form that gives the deal's exact payments."""
    graph = Graph(simpler if simplify else None)

    def rewrite(value: Value, arguments: tuple[Value, ...]) -> Value | None:
        match value.operation, arguments:
            case "least", (left, right):
                return graph.minimum(left, right)
            case "above", (excess, _):
                return graph.negate(graph.less(excess, 0.0))
            case "blend", (gate, if_true, if_false):
                return graph.select(gate, if_true, if_false)
            case "cents", (amount,):
                least_error = _ERROR_OF_DIFFERENCE if _rounds_a_difference(value) else _ERROR_OF_PRODUCT
                return _round_to_cents(amount, str(value.data), least_error)
        return None

    return drop_unread(program.rebuild(graph, rewrite))


def soften(program: Program) -> Program:
    """The form that has gradients. It tends to the hard form, unrounded, as the input `TAU` tends to zero."""
    graph = Graph(simpler)
    tau = graph.input(*TAU)

    def rewrite(value: Value, arguments: tuple[Value, ...]) -> Value | None:
        match value.operation, arguments:
            case "least", (left, right):
                return graph.apply("softmin", left, right, tau * tau)
            case "above", (excess, _) if excess.uniform:
                # Dates, and terms that are the same on every path, have no odds to smooth.
                return graph.negate(graph.less(excess, 0.0))
            case "above", (excess, scale):
                return graph.apply("ramp", excess / (tau * scale + TINY))
            case "blend", (gate, if_true, if_false) if gate.uniform:
                return graph.select(gate, if_true, if_false)
            case "blend", (gate, if_true, if_false):
                return gate * if_true + graph.negate(gate) * if_false
            case "cents", (amount,):
                return amount
        return None

    return drop_unread(program.rebuild(graph, rewrite))


def _rounds_a_difference(rounding: Value) -> bool:
    """Whether a difference lies between an amount and the inputs or rounded amounts that it comes from."""
    terms = reachable(rounding.arguments, lambda value: () if value.operation == "cents" else value.arguments)
    return any(value.operation == "subtract" for value in terms)


def _round_to_cents(amount: Value, mode: str, least_error: float) -> Value:
    """Round as Decimal would, by `floor(|cents| + error + 0.5)`. The mode `down` leaves out the half.

    The mode `nearest` is for an amount that is already whole cents but for float error.
    """
    graph = amount.graph
    if mode == "nearest":
        return graph.apply("floor", amount * 100.0 + 0.5) / 100.0
    cents = graph.magnitude(amount) * 100.0
    error = cents * _RELATIVE_ERROR + least_error
    whole_cents = graph.apply("floor", cents + (error if mode == "down" else error + 0.5))
    if mode == "half_even":
        is_odd = whole_cents - graph.apply("floor", whole_cents * 0.5) * 2.0
        was_tie = graph.less(0.5 - error, whole_cents - cents)
        whole_cents = whole_cents - is_odd * was_tie
    rounded = whole_cents / 100.0
    return graph.select(graph.less(amount, 0.0), -rounded, rounded)
