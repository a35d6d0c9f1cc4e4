"""Part a program into the work that always runs and the regions that can be skipped."""

from dataclasses import dataclass, field
from functools import cached_property

from indenture.compiler.ir import Graph, Program, Value, reachable
from indenture.compiler.simplify import simpler


@dataclass(eq=False)
class Region:
    guard: Value
    merges: list[Value] = field(default_factory=list)
    values: list[Value] = field(default_factory=list)
    """What only the merges need. Two regions that need one value each compute it."""

    @cached_property
    def members(self) -> frozenset[Value]:
        return frozenset(self.values)


def partition(program: Program) -> list[Value | Region]:
    """Every value, or the region that holds it, in an order that can be run."""

    def always_needed(value: Value) -> tuple[Value, ...]:
        return (value.arguments[0], value.arguments[2]) if value.operation == "merge" else value.arguments

    shared = [value for value in program.values if value.uniform or value.operation in ("input", "merge")]
    main = reachable([*program.outputs.values(), *shared], always_needed)
    steps: list[Value | Region] = []
    for value in main:
        last = steps[-1] if steps else None
        if value.operation != "merge" or value.uniform:
            steps.append(value)
        elif isinstance(last, Region) and _joins(value, last):
            last.merges.append(value)
        else:
            steps.append(Region(value.arguments[0], [value]))
    outside = set(main)
    for region in steps:
        if isinstance(region, Region):
            roots = (merge.arguments[1] for merge in region.merges)
            needed = reachable(roots, lambda value: () if value in outside else value.arguments)
            region.values = [value for value in needed if value not in outside]
    return steps


def without_regions(program: Program) -> Program:
    """What a program does on a date when no lane needs any region."""
    return program.rebuild(
        Graph(simpler), lambda value, arguments: arguments[2] if value.operation == "merge" else None
    )


def _joins(merge: Value, region: Region) -> bool:
    first = region.merges[0]
    return merge.data == first.data and all(argument.number < first.number for argument in merge.arguments)
