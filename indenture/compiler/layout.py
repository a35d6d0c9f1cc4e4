"""Where a step's inputs and outputs lie in the one flat array that its lanes work on."""

from collections.abc import Hashable, Sequence

from indenture.compiler.allocate import Allocation
from indenture.compiler.ir import Port, Program, Value

LANES = 32
"""Paths that run together. Slot k of lane j is at `k * LANES + j`."""
RUN = 32
"""Floats that `lanes.subtract_run` works on."""


class Layout:
    """The slots of a step, or of its adjoint if `reverse` is given.

    They run: state, delayed, feeds, queued, outputs. An adjoint has seeds and slopes in place of the last
    two. The drivers find each group by its label in `starts`, where `_BAR` marks a seed or a slope.
    """

    def __init__(self, step: Program, reverse: Program | None = None) -> None:
        self.step = step
        self.states = step.names("state")
        self.queues = step.names("queued")
        self.feeds = step.names("feed")
        self.outputs = step.names("output")
        self.constants = step.names("constant")
        self.slots: dict[Port, int] = {}
        self.starts: dict[str, int] = {}
        self._add_group("STATE", "state", self.states)
        self._add_group("DELAYED", "delayed", self.queues)
        self._add_group("FEED", "feed", self.feeds)
        if reverse:
            self.program = self._lay_out_adjoint(reverse)
        else:
            self._add_group("QUEUED", "queued", self.queues)
            self._add_group("OUTPUT", "output", self.outputs)
            self.program = step
        self.allocation = Allocation(self.program, self.slots, self.slots)
        self.uniforms = self._uniforms_read()
        """Values that are the same on every path. They are worked out for all dates before a run."""

    def _lay_out_adjoint(self, reverse: Program) -> Program:
        """Add the seeds and slopes, and give the adjoint with an output for every slope, zero or not."""
        self._add_group("STATE_BAR", "seed", _ports("state", self.states))
        self._add_group("QUEUED_BAR", "seed", _ports("queued", self.queues))
        self._add_group("OUTPUT_BAR", "seed", _ports("output", self.outputs))
        self._add_group("DELAYED_BAR", "slope", _ports("delayed", self.queues))
        self._add_group("FEED_BAR", "slope", _ports("feed", self.feeds))
        self._add_group("CONSTANT_BAR", "slope", _ports("constant", self.constants))
        # The slope of one date's state is the seed of the date before.
        for port in _ports("state", self.states):
            self.slots[Port("slope", port)] = self.slots[Port("seed", port)]
        any_output = next(iter(self.step.outputs.values()))
        zero = any_output.graph.number(0.0)
        return Program({port: reverse.outputs.get(port, zero) for port in self.slots if port.kind == "slope"})

    def _add_group(self, label: str, kind: str, names: Sequence[Hashable]) -> None:
        self.starts[label] = len(self.slots)
        for slot, port in enumerate(_ports(kind, names), self.starts[label]):
            self.slots[port] = slot

    def _uniforms_read(self) -> list[Value]:
        loops = self.allocation.loops
        read = [argument for loop in loops for value in loop.values for argument in value.arguments]
        read += [value for loop in loops for value in (*loop.stores.values(), loop.guard) if value]
        return list(dict.fromkeys(value for value in read if value.uniform and value.constant is None))


def _ports(kind: str, names: Sequence[Hashable]) -> list[Port]:
    return [Port(kind, name) for name in names]
