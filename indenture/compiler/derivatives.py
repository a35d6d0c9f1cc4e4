"""Differentiate the IR: forwards for the slope of a cure, and backwards for gradients."""

from collections.abc import Iterable, Sequence

from indenture.compiler.ir import Graph, Port, Program, Value, copy_values, reachable
from indenture.compiler.operations import OPERATIONS
from indenture.compiler.regions import Region, new_value, old_value, partition
from indenture.compiler.simplify import simpler
from indenture.dsl.diagnostics import InternalError

_Cotangents = dict[Value, Value]
"""For each forward value, the derivative of the seeded outputs by it, as far as it has been summed."""


def slope(result: Value, probe: Value) -> Value:
    """The derivative of a value that is linear in `probe`, by forward-mode differentiation."""
    graph = result.graph
    zero = graph.number(0.0)
    slopes = {probe: graph.number(1.0)}
    # Nothing that was built before the probe can depend on it.
    for value in reachable([result], lambda value: value.arguments if value.number > probe.number else ()):
        arguments_move = [argument in slopes for argument in value.arguments]
        if not any(arguments_move):
            continue
        argument_slopes = [slopes.get(argument, zero) for argument in value.arguments]
        match value.operation, arguments_move:
            case "add" | "subtract", _:
                slopes[value] = graph.apply(value.operation, *argument_slopes)
            case "multiply" | "divide", [True, False]:
                slopes[value] = graph.apply(value.operation, argument_slopes[0], value.arguments[1])
            case "multiply", [False, True]:
                slopes[value] = value.arguments[0] * argument_slopes[1]
            case "select" | "blend", [False, _, _]:
                slopes[value] = graph.apply(value.operation, value.arguments[0], *argument_slopes[1:])
            case "less", _:
                # Only the sign of a quotient by zero gets here, and it is flat.
                continue
            case _:
                raise InternalError(f"the cure at {value.clause} passed its checks but is not linear")
    return slopes.get(result, zero)


def adjoint(program: Program, fixed: Iterable[Port] = ()) -> Program:
    """The reverse pass of a soft program, by reverse-mode differentiation.

    It reads the program's inputs and a `seed` for each output, and gives a `slope` for each input. It
    recomputes the forward values that it needs.

    Args:
        program: A soft form.
        fixed: Inputs that need no slope. A series never gets one.
    """
    graph = Graph(simpler)
    copies = copy_values(program.values, graph, lambda value, arguments: None)
    forward = Program({port: copies[value] for port, value in program.outputs.items()})
    active = _active_values(forward, set(fixed))
    sweep = _ReverseSweep(graph, active)
    cotangents: _Cotangents = {}
    for port, value in forward.outputs.items():
        sweep.add(cotangents, value, graph.input("seed", port, signed=True))
    for position, step in reversed(list(enumerate(partition(forward)))):
        if isinstance(step, Region):
            sweep.through_region(cotangents, step, position)
        else:
            sweep.through_values(cotangents, [step])
    inputs = (value for value in forward.values if value.operation == "input" and value in active)
    return Program({Port("slope", value.port): cotangents.get(value, graph.number(0.0)) for value in inputs})


def _active_values(program: Program, fixed: set[Port]) -> set[Value]:
    """The inputs that need a slope, and all that depends on them through operations that have one."""
    active: set[Value] = set()
    for value in program.values:
        if value.operation == "input":
            if value.port.kind != "series" and value.port not in fixed:
                active.add(value)
        elif not active.isdisjoint(value.arguments) and OPERATIONS[value.operation].pull:
            active.add(value)
    return active


class _ReverseSweep:
    """Passes cotangents from results back to their arguments."""

    def __init__(self, graph: Graph, active: set[Value]) -> None:
        self.graph = graph
        self.active = active

    def add(self, cotangents: _Cotangents, value: Value, term: Value | None) -> None:
        """Add one term to a value's cotangent, unless the term is zero or the value needs none."""
        if term is not None and term.constant != 0 and value in self.active:
            cotangents[value] = cotangents[value] + term if value in cotangents else term

    def through_values(self, cotangents: _Cotangents, values: Sequence[Value]) -> None:
        for value in reversed(values):
            pull = OPERATIONS[value.operation].pull if value.arguments else None
            if pull and value in cotangents:
                self.graph.clause = value.clause
                terms = pull(self.graph, cotangents.pop(value), value, *value.arguments)
                for argument, term in zip(value.arguments, terms, strict=True):
                    self.add(cotangents, argument, term)

    def through_region(self, cotangents: _Cotangents, region: Region, position: int) -> None:
        """Merge the cotangents if a region runs with those if it is skipped, so this can be skipped too."""
        seeds = {merge: cotangents.pop(merge) for merge in region.merges if merge in cotangents}
        if_run: _Cotangents = {}
        if_skipped: _Cotangents = {}
        for merge, seed in seeds.items():
            self.add(if_run, new_value(merge), seed)
        for merge, seed in seeds.items():
            self.add(if_skipped, old_value(merge), seed)
        self.through_values(if_run, region.values)

        def total(value: Value, from_region: _Cotangents) -> Value:
            return self.graph.total(filter(None, (cotangents.get(value), from_region.get(value))))

        # A region's merges must follow all that they read, so the sums are built first.
        totals = {value: (total(value, if_run), total(value, if_skipped)) for value in (*if_run, *if_skipped)}
        for value, (new, old) in totals.items():
            cotangents[value] = self.graph.apply("merge", region.guard, new, old, data=("reverse", position))
