"""The intermediate form: one payment date as straight-line arithmetic, with no branches.

Truth values are numbers from 0 to 1. `operations.py` lists what each operation computes.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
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


class Value:
    __slots__ = ("arguments", "clause", "data", "graph", "number", "operation", "signed", "uniform")

    def __init__(self, graph: Graph, operation: str, arguments: tuple[Value, ...], data: Hashable) -> None:
        self.graph, self.operation, self.arguments, self.data = graph, operation, arguments, data
        self.number: int = len(graph.values)
        self.clause: str = graph.clause
        self.signed: bool = True
        """False if the value is known never to be negative."""
        self.uniform: bool = all(argument.uniform for argument in arguments)
        """Whether it is the same on every path."""

    @property
    def constant(self) -> float | None:
        return self.data if self.operation == "number" and isinstance(self.data, float) else None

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

    __radd__, __rmul__ = __add__, __mul__


Operand = Value | float
Simplifier = Callable[["Graph", str, tuple[Value, ...], Hashable], Value | None]

_NEVER_SIGNED = frozenset({"least", "softmin", "less", "above", "ramp", "power"})
_SIGNED_IF_ANY = frozenset({"add", "multiply", "divide", "minimum", "floor", "cents"})


class Graph:
    """Builds values, and gives the same one back for the same operation on the same arguments."""

    def __init__(self, simplifier: Simplifier | None = None) -> None:
        self.simplifier = simplifier
        self.values: list[Value] = []
        self.clause = ""
        """The heading that new values are tagged with."""
        self._known: dict[tuple[object, ...], Value] = {}

    def _intern(self, operation: str, arguments: tuple[Value, ...], data: Hashable) -> Value:
        key = operation, data, *(argument.number for argument in arguments)
        if key not in self._known:
            self._known[key] = value = Value(self, operation, arguments, data)
            self.values.append(value)
            signs = [argument.signed for argument in arguments]
            if operation in _SIGNED_IF_ANY:
                value.signed = any(signs)
            elif operation in ("select", "blend", "merge"):
                value.signed = any(signs[1:])
            else:
                value.signed = all(signs) if operation == "maximum" else operation not in _NEVER_SIGNED
        return self._known[key]

    def number(self, number: Operand) -> Value:
        if isinstance(number, Value):
            return number
        value = self._intern("number", (), float(number) + 0.0)
        value.signed = number < 0
        return value

    def input(self, kind: str, name: Hashable, *, signed: bool = False) -> Value:
        value = self._intern("input", (), Port(kind, name))
        value.signed, value.uniform = signed, kind in UNIFORM
        return value

    def apply(self, operation: str, *operands: Operand, data: Hashable = None) -> Value:
        arguments = tuple(map(self.number, operands))
        simpler = self.simplifier(self, operation, arguments, data) if self.simplifier else None
        return simpler or self._intern(operation, arguments, data)

    def minimum(self, a: Operand, b: Operand) -> Value:
        return self.apply("minimum", a, b)

    def maximum(self, a: Operand, b: Operand) -> Value:
        return self.apply("maximum", a, b)

    def positive(self, a: Operand) -> Value:
        return self.maximum(a, 0.0)

    def magnitude(self, a: Value) -> Value:
        return self.unsigned(self.maximum(a, -a)) if a.signed else a

    def least(self, a: Operand, b: Operand) -> Value:
        """The lesser of two amounts that are not negative. The soft form rounds off its kink."""
        return self.apply("least", a, b)

    def less(self, a: Operand, b: Operand) -> Value:
        """A step that stays a step in the soft form."""
        return self.apply("less", a, b)

    def select(self, condition: Operand, a: Operand, b: Operand) -> Value:
        """A choice on a condition that is exactly 0 or 1, also in the soft form."""
        return self.apply("select", condition, a, b)

    def blend(self, gate: Operand, a: Operand, b: Operand) -> Value:
        """A choice on a condition that the soft form makes gradual."""
        return self.apply("blend", gate, a, b)

    def both(self, gate: Value, other: Value) -> Value:
        return gate if other.constant == 1 else self.minimum(gate, other)

    def negate(self, gate: Value) -> Value:
        return self.unsigned(1.0 - gate)

    def total(self, values: Iterable[Operand]) -> Value:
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
    outputs: Mapping[Port, Value]

    @cached_property
    def values(self) -> list[Value]:
        """All that the outputs need, each after its arguments."""
        return reachable(self.outputs.values())

    @cached_property
    def inputs(self) -> list[Port]:
        return [value.port for value in self.values if value.operation == "input"]

    def names(self, kind: str) -> list[Hashable]:
        """The inputs of one kind, and the outputs."""
        return list(dict.fromkeys(port.name for port in (*self.outputs, *self.inputs) if port.kind == kind))

    def rebuild(self, graph: Graph, rewrite: Callable[[Value, tuple[Value, ...]], Value | None]) -> Program:
        """A copy in another graph. `rewrite` may replace a value, given its copied arguments."""
        copies = copy_values(self.values, graph, rewrite)
        return Program({port: copies[value] for port, value in self.outputs.items()})

    def lines(self, describe: Callable[[Hashable], str] = str) -> Iterator[str]:
        names = {value: f"v{position}" for position, value in enumerate(self.values)}
        for value, name in names.items():
            if value.operation == "input":
                yield f"{name} = {value.port.kind} {describe(value.port.name)}"
            else:
                parts = [names[argument] for argument in value.arguments] + [str(value.data)] * (
                    value.data is not None
                )
                yield f"{name} = {value.operation} {', '.join(parts)}".ljust(
                    44
                ) + f"  # {value.clause}" * bool(value.clause)
        for port, value in self.outputs.items():
            yield f"{port.kind} {describe(port.name)} = {names[value]}"


def copy_values(
    values: Iterable[Value], graph: Graph, rewrite: Callable[[Value, tuple[Value, ...]], Value | None]
) -> dict[Value, Value]:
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
    seen, stack = set(), list(roots)
    while stack:
        value = stack.pop()
        if value not in seen:
            seen.add(value)
            stack.extend(follow(value) if follow else value.arguments)
    return sorted(seen, key=lambda value: value.number)
