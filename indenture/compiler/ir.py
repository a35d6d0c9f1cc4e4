"""The intermediate form: one payment date as straight-line arithmetic, with no branches.

Truth values are numbers from 0 to 1. `operations.py` lists what each operation computes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple


class Port(NamedTuple):
    """A named input or output.

    Inputs are a `constant` for the run, a `series` by date, a `feed` by date and path, `state` from the
    last date, or an amount `delayed` from an earlier one. Outputs are `state`, an amount `queued` for a
    later date, or a plain `output`. An adjoint adds `seed` inputs and `slope` outputs, named by a port.
    """

    kind: str
    name: Hashable


UNIFORM = ("constant", "series")
"""The kinds of input that are the same on every path."""

_is_uniform = attrgetter("uniform")


class Value:
    """The result of one operation. Arithmetic on values adds operations to their graph."""

    __slots__ = (
        "arguments",
        "clause",
        "constant",
        "data",
        "graph",
        "number",
        "operation",
        "signed",
        "uniform",
    )

    def __init__(self, graph: Graph, operation: str, arguments: tuple[Value, ...], data: Hashable) -> None:
        self.graph = graph
        self.operation = operation
        self.arguments = arguments
        self.data = data
        """What else the operation needs: a number's value, an input's port, or a mode of rounding."""
        self.number: int = len(graph.values)
        """Its position in the graph, which is after all of its arguments."""
        self.clause: str = graph.clause
        """The heading of the clause that first needed it."""
        self.signed: bool = True
        """False if the value is known never to be negative."""
        self.uniform: bool = all(map(_is_uniform, arguments))
        """Whether it is the same on every path."""
        self.constant: float | None = data if operation == "number" and isinstance(data, float) else None
        """Its value, if it is a plain number."""

    @property
    def port(self) -> Port:
        assert isinstance(self.data, Port)
        return self.data

    def __add__(self, other: Operand) -> Value:
        return self.graph.apply("add", self, other)

    def __sub__(self, other: Operand) -> Value:
        return self.graph.apply("subtract", self, other)

    def __mul__(self, other: Operand) -> Value:
        return self.graph.apply("multiply", self, other)

    def __truediv__(self, other: Operand) -> Value:
        return self.graph.apply("divide", self, other)

    def __rsub__(self, other: float) -> Value:
        return self.graph.apply("subtract", other, self)

    def __rtruediv__(self, other: float) -> Value:
        return self.graph.apply("divide", other, self)

    def __neg__(self) -> Value:
        return 0.0 - self

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Value | float
Simplifier = Callable[["Graph", str, tuple[Value, ...], Hashable], Value | None]
Rewrite = Callable[[Value, tuple[Value, ...]], Value | None]
"""Given a value and the copies of its arguments: what replaces it, or None for a plain copy."""

_COMMENT_COLUMN = 44
_NEVER_SIGNED = frozenset({"least", "softmin", "less", "above", "ramp", "power"})
_SIGNED_IF_ANY = frozenset({"add", "multiply", "divide", "minimum", "floor", "cents"})


def _can_be_negative(operation: str, arguments: tuple[Value, ...]) -> bool:
    signs = [argument.signed for argument in arguments]
    if operation in _SIGNED_IF_ANY:
        return any(signs)
    if operation in ("select", "blend", "merge"):
        # The first argument only chooses between the others.
        return any(signs[1:])
    if operation == "maximum":
        return all(signs)
    return operation not in _NEVER_SIGNED


class Graph:
    """Builds values, and gives the same one back for the same operation on the same arguments."""

    def __init__(self, simplifier: Simplifier | None = None) -> None:
        self.simplifier = simplifier
        self.values: list[Value] = []
        self.clause = ""
        """The heading that new values are tagged with."""
        self._known: dict[tuple[object, ...], Value] = {}

    def _intern(self, operation: str, arguments: tuple[Value, ...], data: Hashable) -> Value:
        key = operation, data, arguments
        value = self._known.get(key)
        if value is None:
            value = Value(self, operation, arguments, data)
            value.signed = _can_be_negative(operation, arguments)
            self.values.append(value)
            self._known[key] = value
        return value

    def number(self, number: Operand) -> Value:
        if isinstance(number, Value):
            return number
        # Adding zero turns -0.0 into 0.0.
        value = self._intern("number", (), float(number) + 0.0)
        value.signed = number < 0
        return value

    def input(self, kind: str, name: Hashable, *, signed: bool = False) -> Value:
        value = self._intern("input", (), Port(kind, name))
        value.signed = signed
        value.uniform = kind in UNIFORM
        return value

    def apply(self, operation: str, *operands: Operand, data: Hashable = None) -> Value:
        """The value of an operation, simplified if the graph has a simplifier."""
        arguments = tuple(map(self.number, operands))
        simpler = self.simplifier(self, operation, arguments, data) if self.simplifier else None
        return simpler or self._intern(operation, arguments, data)

    def minimum(self, left: Operand, right: Operand) -> Value:
        return self.apply("minimum", left, right)

    def maximum(self, left: Operand, right: Operand) -> Value:
        return self.apply("maximum", left, right)

    def positive(self, value: Operand) -> Value:
        """The value, or zero if it is negative."""
        return self.maximum(value, 0.0)

    def magnitude(self, value: Value) -> Value:
        """The absolute value."""
        return self.unsigned(self.maximum(value, -value)) if value.signed else value

    def least(self, left: Operand, right: Operand) -> Value:
        """The lesser of two amounts that are not negative. The soft form rounds off its kink."""
        return self.apply("least", left, right)

    def less(self, left: Operand, right: Operand) -> Value:
        """1 if `left` is less than `right`, and otherwise 0, in the soft form too."""
        return self.apply("less", left, right)

    def select(self, condition: Operand, if_true: Operand, if_false: Operand) -> Value:
        """A choice on a condition that is exactly 0 or 1, also in the soft form."""
        return self.apply("select", condition, if_true, if_false)

    def blend(self, gate: Operand, if_true: Operand, if_false: Operand) -> Value:
        """A choice on a condition that the soft form makes gradual."""
        return self.apply("blend", gate, if_true, if_false)

    def both(self, gate: Value, other: Value) -> Value:
        """The logical `and` of two truth values."""
        return gate if other.constant == 1 else self.minimum(gate, other)

    def negate(self, gate: Value) -> Value:
        """The logical `not` of a truth value."""
        return self.unsigned(1.0 - gate)

    def total(self, values: Iterable[Operand]) -> Value:
        """The sum, taken from left to right."""
        result = self.number(0.0)
        for position, value in enumerate(values):
            result = result + value if position else self.number(value)
        return result

    def unsigned(self, value: Value) -> Value:
        """Record what the caller knows: this cannot be negative."""
        value.signed = False
        return value


@dataclass(frozen=True, eq=False)
class Program:
    """Named outputs, and through them all the values that they need."""

    outputs: Mapping[Port, Value]

    @cached_property
    def values(self) -> list[Value]:
        """All that the outputs need, each after its arguments."""
        return reachable(self.outputs.values())

    @cached_property
    def inputs(self) -> list[Port]:
        return [value.port for value in self.values if value.operation == "input"]

    def names(self, kind: str) -> list[Hashable]:
        """The names of the outputs and inputs of one kind, each once."""
        return list(dict.fromkeys(port.name for port in (*self.outputs, *self.inputs) if port.kind == kind))

    def rebuild(self, graph: Graph, rewrite: Rewrite) -> Program:
        """A copy in another graph. `rewrite` may replace a value, given its copied arguments."""
        copies = copy_values(self.values, graph, rewrite)
        return Program({port: copies[value] for port, value in self.outputs.items()})

    def lines(self, describe: Callable[[Hashable], str] = str) -> Iterator[str]:
        """The program as text. `describe` writes the name of a port."""
        names = {value: f"v{position}" for position, value in enumerate(self.values)}
        for value, name in names.items():
            if value.operation == "input":
                yield f"{name} = {value.port.kind} {describe(value.port.name)}"
            else:
                parts = [names[argument] for argument in value.arguments]
                if value.data is not None:
                    parts.append(str(value.data))
                statement = f"{name} = {value.operation} {', '.join(parts)}"
                comment = f"  # {value.clause}" if value.clause else ""
                yield statement.ljust(_COMMENT_COLUMN) + comment
        for port, value in self.outputs.items():
            yield f"{port.kind} {describe(port.name)} = {names[value]}"


def copy_values(values: Iterable[Value], graph: Graph, rewrite: Rewrite) -> dict[Value, Value]:
    """Copy values into `graph`. Each must come after its arguments."""
    copies: dict[Value, Value] = {}
    for value in values:
        graph.clause = value.clause
        arguments = tuple(copies[argument] for argument in value.arguments)
        if value.operation == "input":
            copy = rewrite(value, arguments) or graph.input(*value.port, signed=value.signed)
        elif value.constant is not None:
            copy = graph.number(value.constant)
        else:
            copy = rewrite(value, arguments) or graph.apply(value.operation, *arguments, data=value.data)
        copies[value] = copy if value.signed else graph.unsigned(copy)
    return copies


def reachable(
    roots: Iterable[Value], follow: Callable[[Value], Iterable[Value]] | None = None
) -> list[Value]:
    """The roots and all that they need, in the graph's order. `follow` stands in for a value's arguments."""
    seen = set()
    stack = list(roots)
    while stack:
        value = stack.pop()
        if value not in seen:
            seen.add(value)
            stack.extend(follow(value) if follow else value.arguments)
    return sorted(seen, key=attrgetter("number"))
