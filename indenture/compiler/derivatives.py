"""Differentiate the IR: forwards for the slope of a cure, and backwards for gradients."""

from collections.abc import Iterable, Sequence

from indenture.compiler.ir import Graph, Port, Program, Value, copy_values, reachable
from indenture.compiler.operations import OPERATIONS
from indenture.compiler.regions import Region, partition
from indenture.compiler.simplify import simpler
from indenture.dsl.diagnostics import InternalError


def slope(result: Value, probe: Value) -> Value:
    """The derivative of a value that is linear in `probe`."""
    g, zero = result.graph, result.graph.number(0.0)
    slopes = {probe: g.number(1.0)}
    for value in reachable([result], lambda value: value.arguments if value.number > probe.number else ()):
        moved = [argument in slopes for argument in value.arguments]
        if not any(moved):
            continue
        parts = [slopes.get(argument, zero) for argument in value.arguments]
        match value.operation, moved:
            case "add" | "subtract", _:
                slopes[value] = g.apply(value.operation, *parts)
            case "multiply" | "divide", [True, False]:
                slopes[value] = g.apply(value.operation, parts[0], value.arguments[1])
            case "multiply", [False, True]:
                slopes[value] = value.arguments[0] * parts[1]
            case "select" | "blend", [False, _, _]:
                slopes[value] = g.apply(value.operation, value.arguments[0], *parts[1:])
            case "less", _:
                # Only the sign of a quotient by zero gets here, and it is flat.
                continue
            case _:
                raise InternalError(f"the cure at {value.clause} passed its checks but is not linear")
    return slopes.get(result, zero)


def adjoint(program: Program, fixed: Iterable[Port] = ()) -> Program:
    """The reverse pass of a soft program. It recomputes the forward values that it needs.

    It reads the program's inputs and a `seed` for each output, and gives a `slope` for each input
    other than a series or one of `fixed`.
    """
    g = Graph(simpler)
    copies = copy_values(program.values, g, lambda value, arguments: None)
    forward = Program({port: copies[value] for port, value in program.outputs.items()})
    held = set(fixed)
    moving: set[Value] = set()
    for value in forward.values:
        if value.operation == "input":
            moves = value.port.kind != "series" and value.port not in held
        else:
            moves = any(argument in moving for argument in value.arguments) and bool(
                OPERATIONS[value.operation].pull
            )
        if moves:
            moving.add(value)

    def pull(values: Sequence[Value], bars: dict[Value, Value]) -> None:
        for value in reversed(values):
            rule = OPERATIONS[value.operation].pull if value.arguments else None
            if rule and value in bars:
                g.clause = value.clause
                _gather(
                    bars,
                    zip(value.arguments, rule(g, bars.pop(value), value, *value.arguments), strict=True),
                    moving,
                )

    bars: dict[Value, Value] = {}
    _gather(
        bars, ((value, g.input("seed", port, signed=True)) for port, value in forward.outputs.items()), moving
    )
    for position, step in reversed(list(enumerate(partition(forward)))):
        if not isinstance(step, Region):
            pull([step], bars)
            continue
        seeds = [(merge, bars.pop(merge)) for merge in step.merges if merge in bars]
        run: dict[Value, Value] = {}
        skipped: dict[Value, Value] = {}
        _gather(run, ((merge.arguments[1], bar) for merge, bar in seeds), moving)
        _gather(skipped, ((merge.arguments[2], bar) for merge, bar in seeds), moving)
        pull(step.values, run)
        sides = {
            value: [g.total(filter(None, (bars.get(value), side.get(value)))) for side in (run, skipped)]
            for value in (*run, *skipped)
        }
        bars |= {
            value: g.apply("merge", step.guard, *pair, data=("reverse", position))
            for value, pair in sides.items()
        }
    inputs = (value for value in forward.values if value.operation == "input" and value in moving)
    return Program({Port("slope", value.port): bars.get(value, g.number(0.0)) for value in inputs})


def _gather(
    bars: dict[Value, Value], parts: Iterable[tuple[Value, Value | None]], moving: set[Value]
) -> None:
    for value, part in parts:
        if part is not None and value in moving and part.constant != 0:
            bars[value] = bars[value] + part if value in bars else part
