"""Rewrites that never change a result, and the removal of state that nothing reads."""

from collections.abc import Hashable

from indenture.compiler.ir import Graph, Port, Program, Value, reachable
from indenture.compiler.operations import OPERATIONS

_WRITTEN_AS = {"state": "state", "delayed": "queued"}
"""For each kind of input that comes from an earlier date, the kind of output that gave it."""


def simpler(graph: Graph, operation: str, arguments: tuple[Value, ...], data: Hashable) -> Value | None:
    """An existing or cheaper value equal to this operation, if there is one."""
    numbers = [argument.constant for argument in arguments]
    if None not in numbers and operation in OPERATIONS:
        divides_by_zero = operation == "divide" and numbers[1] == 0
        if not divides_by_zero:
            return graph.number(float(OPERATIONS[operation].evaluate(*numbers)))
    match operation:
        case "add":
            return _sum(*arguments)
        case "subtract":
            return _difference(*arguments)
        case "multiply":
            return _product(*arguments)
        case "divide":
            return _quotient(*arguments)
        case "minimum" | "least" | "softmin":
            return _minimum(*arguments[:2])
        case "maximum":
            return _maximum(*arguments)
        case "less":
            return _comparison(*arguments)
        case "select" | "blend":
            return _choice(*arguments) or _choice_of_truths(*arguments)
        case "merge":
            return _choice(*arguments)
        case "cents" if numbers == [0]:
            return graph.number(0.0)
    return None


def _sum(left: Value, right: Value) -> Value | None:
    if right.constant == 0:
        return left
    if left.constant == 0:
        return right
    if subtrahend := _negation_of(right):
        return left - subtrahend
    if subtrahend := _negation_of(left):
        return right - subtrahend
    return None


def _difference(left: Value, right: Value) -> Value | None:
    if right.constant == 0:
        return left
    if left is right:
        return left.graph.number(0.0)
    if addend := _negation_of(right):
        return left + addend
    return None


def _negation_of(value: Value) -> Value | None:
    """The `x` of a value that is `0 - x`."""
    if value.operation == "subtract" and value.arguments[0].constant == 0:
        return value.arguments[1]
    return None


def _product(left: Value, right: Value) -> Value | None:
    if right.constant == 1:
        return left
    if left.constant == 1:
        return right
    if left.constant == 0 or right.constant == 0:
        return left.graph.number(0.0)
    return None


def _quotient(dividend: Value, divisor: Value) -> Value | None:
    if divisor.constant == 1:
        return dividend
    if dividend.constant == 0:
        return dividend.graph.number(0.0)
    return None


def _minimum(left: Value, right: Value) -> Value | None:
    if left is right:
        return left
    if right.constant == 0 and not left.signed:
        return right
    if left.constant == 0 and not right.signed:
        return left
    return None


def _maximum(left: Value, right: Value) -> Value | None:
    if left is right:
        return left
    if right.constant == 0 and not left.signed:
        return left
    if left.constant == 0 and not right.signed:
        return right
    return None


def _comparison(left: Value, right: Value) -> Value | None:
    """Zero, if `left` can never be less than `right`."""
    right_is_not_positive = right.constant is not None and right.constant <= 0
    if left is right or (right_is_not_positive and not left.signed):
        return left.graph.number(0.0)
    return None


def _choice(condition: Value, if_true: Value, if_false: Value) -> Value | None:
    if condition.constant == 0:
        return if_false
    if condition.constant == 1 or if_true is if_false:
        return if_true
    return None


def _choice_of_truths(condition: Value, if_true: Value, if_false: Value) -> Value | None:
    return condition if if_true.constant == 1 and if_false.constant == 0 else None


def simplify(program: Program) -> Program:
    """A copy of a program with every rewrite applied."""
    return drop_unread(program.rebuild(Graph(simpler), lambda value, arguments: None))


def drop_unread(program: Program) -> Program:
    """Keep only the state and queues that an output depends on, however many dates later."""

    def sources(value: Value) -> tuple[Value, ...]:
        writer = _earlier_output(value)
        return (program.outputs[writer],) if writer else value.arguments

    wanted = [port for port in program.outputs if port.kind not in _WRITTEN_AS.values() or _is_result(port)]
    needed = reachable((program.outputs[port] for port in wanted), sources)
    kept = {*wanted, *map(_earlier_output, needed)}
    return Program({port: value for port, value in program.outputs.items() if port in kept})


def _earlier_output(value: Value) -> Port | None:
    """The output of an earlier date that this value reads, if it is such an input."""
    if value.operation == "input" and value.port.kind in _WRITTEN_AS:
        return Port(_WRITTEN_AS[value.port.kind], value.port.name)
    return None


def _is_result(port: Port) -> bool:
    """Whether this is read after the last date: a running sum, or value that may be left over."""
    if not isinstance(port.name, tuple):
        return False
    owner, figure = port.name
    return owner == "result:" or figure in ("balance", "par", "pending_recoveries")
