"""Where a step's inputs and outputs lie in the one flat array that its lanes work on."""

from collections.abc import Hashable, Sequence
from enum import IntEnum

from indenture.compiler.allocate import Allocation
from indenture.compiler.ir import Port, Program, Value

LANES = 32
"""Paths that run together. Slot k of lane j is at `k * LANES + j`."""
STRIP = 16
"""Paths in one value of `strips.py`. Two such values and their operands fit the registers of AVX2."""


class Group(IntEnum):
    """The groups of slots that the drivers fill and read. `_BAR` marks an adjoint's seeds or slopes."""

    STATE = 0
    DELAYED = 1
    FEED = 2
    QUEUED = 3
    OUTPUT = 4
    STATE_BAR = 5
    QUEUED_BAR = 6
    OUTPUT_BAR = 7
    DELAYED_BAR = 8
    FEED_BAR = 9
    CONSTANT_BAR = 10


class Layout:
    """The slots of a step, or of its adjoint if `reverse` is given.

    They run: state, delayed, feeds, queued, outputs. An adjoint has seeds and slopes in place of the last
    two. `starts` has the first slot of each group.
    """

    def __init__(self, step: Program, reverse: Program | None = None) -> None:
        self.step = step
        self.states = step.names("state")
        self.queues = step.names("queued")
        self.feeds = step.names("feed")
        self.outputs = step.names("output")
        self.constants = step.names("constant")
        self.slots: dict[Port, int] = {}
        self.starts: dict[Group, int] = {}
        self._add_group(Group.STATE, "state", self.states)
        self._add_group(Group.DELAYED, "delayed", self.queues)
        self._add_group(Group.FEED, "feed", self.feeds)
        if reverse:
            self.program = self._lay_out_adjoint(reverse)
        else:
            self._add_group(Group.QUEUED, "queued", self.queues)
            self._add_group(Group.OUTPUT, "output", self.outputs)
            self.program = step
        self.allocation = Allocation(self.program, self.slots, self.slots)
        self.uniforms = self._uniforms_read()
        """Values that are the same on every path. They are worked out for all dates before a run."""

    def _lay_out_adjoint(self, reverse: Program) -> Program:
        """Add the seeds and slopes, and give the adjoint with an output for every slope, zero or not."""
        self._add_group(Group.STATE_BAR, "seed", _ports("state", self.states))
        self._add_group(Group.QUEUED_BAR, "seed", _ports("queued", self.queues))
        self._add_group(Group.OUTPUT_BAR, "seed", _ports("output", self.outputs))
        self._add_group(Group.DELAYED_BAR, "slope", _ports("delayed", self.queues))
        self._add_group(Group.FEED_BAR, "slope", _ports("feed", self.feeds))
        self._add_group(Group.CONSTANT_BAR, "slope", _ports("constant", self.constants))
        # The slope of one date's state is the seed of the date before.
        for port in _ports("state", self.states):
            self.slots[Port("slope", port)] = self.slots[Port("seed", port)]
        any_output = next(iter(self.step.outputs.values()))
        zero = any_output.graph.number(0.0)
        return Program({port: reverse.outputs.get(port, zero) for port in self.slots if port.kind == "slope"})

    def _add_group(self, group: Group, kind: str, names: Sequence[Hashable]) -> None:
        self.starts[group] = len(self.slots)
        for slot, port in enumerate(_ports(kind, names), self.starts[group]):
            self.slots[port] = slot

    def _uniforms_read(self) -> list[Value]:
        loops = self.allocation.loops
        read = [argument for loop in loops for value in loop.values for argument in value.arguments]
        read += [value for loop in loops for value in (*loop.stores.values(), loop.guard) if value]
        return list(dict.fromkeys(value for value in read if value.uniform and value.constant is None))


def _ports(kind: str, names: Sequence[Hashable]) -> list[Port]:
    return [Port(kind, name) for name in names]
