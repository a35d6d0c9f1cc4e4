"""Part a program into the work that always runs and the regions that can be skipped.

A region ends in some values `merge(guard, new, old)`. Its work is all that only their `new` sides need.
"""

from dataclasses import dataclass, field
from functools import cached_property

from indenture.compiler.ir import Graph, Program, Value, reachable
from indenture.compiler.simplify import simpler

_GUARD, _NEW, _OLD = range(3)
"""The positions of a merge's arguments."""


@dataclass(eq=False)
class Region:
    """Work that can be skipped when `guard` is 0 on every path of a block."""

    guard: Value
    merges: list[Value] = field(default_factory=list)
    values: list[Value] = field(default_factory=list)
    """What only the merges need. Two regions that need one value each compute it."""

    @cached_property
    def members(self) -> frozenset[Value]:
        return frozenset(self.values)


def new_value(merge: Value) -> Value:
    """What a merge gives if its region runs."""
    return merge.arguments[_NEW]


def old_value(merge: Value) -> Value:
    """What a merge gives if its region is skipped."""
    return merge.arguments[_OLD]


def partition(program: Program) -> list[Value | Region]:
    """Every value, or the region that holds it, in an order that can be run."""
    shared = [value for value in program.values if value.uniform or value.operation in ("input", "merge")]
    always_run = reachable([*program.outputs.values(), *shared], _needed_even_if_skipped)
    steps: list[Value | Region] = []
    for value in always_run:
        last_step = steps[-1] if steps else None
        if value.operation != "merge" or value.uniform:
            steps.append(value)
        elif isinstance(last_step, Region) and _belongs_to(value, last_step):
            last_step.merges.append(value)
        else:
            steps.append(Region(value.arguments[_GUARD], [value]))
    outside = set(always_run)
    for step in steps:
        if isinstance(step, Region):
            results = map(new_value, step.merges)
            needed = reachable(results, lambda value: () if value in outside else value.arguments)
            step.values = [value for value in needed if value not in outside]
    return steps


def without_regions(program: Program) -> Program:
    """What a program does on a date when no lane needs any region."""
    return program.rebuild(
        Graph(simpler), lambda value, arguments: arguments[_OLD] if value.operation == "merge" else None
    )


def _needed_even_if_skipped(value: Value) -> tuple[Value, ...]:
    if value.operation == "merge":
        return value.arguments[_GUARD], old_value(value)
    return value.arguments


def _belongs_to(merge: Value, region: Region) -> bool:
    """Whether a merge has the region's mark, and reads nothing that comes after the region's first."""
    first = region.merges[0]
    return merge.data == first.data and all(argument.number < first.number for argument in merge.arguments)
