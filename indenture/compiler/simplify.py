"""Rewrites that never change a result, and the removal of state that nothing reads."""

from collections.abc import Hashable

from indenture.compiler.ir import Graph, Port, Program, Value, reachable
from indenture.compiler.operations import OPERATIONS

_FOLDS_AS = {"least": "minimum", "blend": "select"}


def simpler(graph: Graph, operation: str, arguments: tuple[Value, ...], data: Hashable) -> Value | None:
    """An existing or cheaper value equal to this operation, if there is one."""
    numbers = [argument.constant for argument in arguments]
    if None not in numbers and operation in OPERATIONS and not (operation == "divide" and numbers[1] == 0):
        return graph.number(float(OPERATIONS[operation].evaluate(*numbers)))
    match _FOLDS_AS.get(operation, operation), arguments, numbers:
        case ("add", (a, _), [_, 0]) | ("add", (_, a), [0, _]) | ("subtract", (a, _), [_, 0]):
            return a
        case ("multiply", (a, _), [_, 1]) | ("multiply", (_, a), [1, _]) | ("divide", (a, _), [_, 1]):
            return a
        case ("multiply", _, [0, _] | [_, 0]) | ("divide", _, [0, _]) | ("cents", _, [0]):
            return graph.number(0.0)
        case "subtract" | "less", (a, b), _ if a is b:
            return graph.number(0.0)
        case "add", (a, b), _ if _negated(b):
            return a - b.arguments[1]
        case "add", (b, a), _ if _negated(b):
            return a - b.arguments[1]
        case "subtract", (a, b), _ if _negated(b):
            return a + b.arguments[1]
        case "minimum" | "maximum" | "softmin", (a, b, *_), _ if a is b:
            return a
        case ("minimum" | "softmin", (a, zero, *_), [_, 0, *_]) | (
            "minimum" | "softmin",
            (zero, a, *_),
            [0, *_],
        ):
            return None if a.signed else zero
        case ("maximum", (a, _), [_, 0]) | ("maximum", (_, a), [0, _]):
            return None if a.signed else a
        case "less", (a, _), [_, float(bound)] if bound <= 0 and not a.signed:
            return graph.number(0.0)
        case "select" | "merge", (_, a, b), [condition, _, _] if condition in (0, 1) or a is b:
            return b if condition == 0 else a
        case "select", (condition, _, _), [_, 1, 0]:
            return condition
    return None


def _negated(value: Value) -> bool:
    return value.operation == "subtract" and value.arguments[0].constant == 0


def simplify(program: Program) -> Program:
    return drop_unread(program.rebuild(Graph(simpler), lambda value, arguments: None))


def drop_unread(program: Program) -> Program:
    """Keep only the state and queues that an output depends on, however many dates later."""
    writers = {"state": "state", "delayed": "queued"}

    def follow(value: Value) -> tuple[Value, ...]:
        if value.operation == "input" and value.port.kind in writers:
            return (program.outputs[Port(writers[value.port.kind], value.port.name)],)
        return value.arguments

    wanted = [port for port in program.outputs if port.kind not in writers.values() or _is_result(port)]
    inputs = (
        value.port
        for value in reachable(map(program.outputs.__getitem__, wanted), follow)
        if value.operation == "input"
    )
    kept = {*wanted, *(Port(writers[port.kind], port.name) for port in inputs if port.kind in writers)}
    return Program({port: value for port, value in program.outputs.items() if port in kept})


def _is_result(port: Port) -> bool:
    """Whether this is read after the last date: a running sum, or value that may be left over."""
    owner, figure = port.name if isinstance(port.name, tuple) else (None, None)
    return owner == "result:" or figure in ("balance", "par", "pending_recoveries")
