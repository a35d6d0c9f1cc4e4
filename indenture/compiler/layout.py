"""Where a step's inputs and outputs lie in the one flat array that its lanes work on."""

from collections.abc import Hashable

from indenture.compiler.allocate import Allocation
from indenture.compiler.ir import Port, Program, Value

LANES = 32
"""Paths that run together. Slot k of lane j is at `k * LANES + j`."""
RUN = 32
"""Floats that `lanes.subtract_run` works on."""


class Layout:
    """Slots run: state, delayed, feeds, queued, outputs. An adjoint's seeds and slopes come after."""

    def __init__(self, step: Program, reverse: Program | None = None) -> None:
        self.step, self.program = step, reverse or step
        self.states, self.queues, self.feeds = (step.names(kind) for kind in ("state", "queued", "feed"))
        self.outputs, self.constants = step.names("output"), step.names("constant")
        self.slots: dict[Port, int] = {}
        self.starts: dict[str, int] = {}
        self._group("STATE", "state", self.states)
        self._group("DELAYED", "delayed", self.queues)
        self._group("FEED", "feed", self.feeds)
        if reverse:
            self._group("STATE_BAR", "seed", self.states, "state")
            self._group("QUEUED_BAR", "seed", self.queues, "queued")
            self._group("OUTPUT_BAR", "seed", self.outputs, "output")
            self._group("DELAYED_BAR", "slope", self.queues, "delayed")
            self._group("FEED_BAR", "slope", self.feeds, "feed")
            self._group("CONSTANT_BAR", "slope", self.constants, "constant")
            # The slope of one date's state is the seed of the date before.
            ports = (Port("state", name) for name in self.states)
            self.slots |= {Port("slope", port): self.slots[Port("seed", port)] for port in ports}
            zero = next(iter(step.outputs.values())).graph.number(0.0)
            self.program = Program(
                {port: reverse.outputs.get(port, zero) for port in self.slots if port.kind == "slope"}
            )
        else:
            self._group("QUEUED", "queued", self.queues)
            self._group("OUTPUT", "output", self.outputs)
        self.allocation = Allocation(self.program, self.slots, self.slots)
        loops = self.allocation.loops
        used = [argument for loop in loops for value in loop.values for argument in value.arguments]
        used += [value for loop in loops for value in (*loop.stores.values(), loop.guard) if value]
        self.uniforms: list[Value] = list(dict.fromkeys(v for v in used if v.uniform and v.constant is None))
        """Values that are the same on every path. They are worked out for all dates before a run."""

    def _group(self, label: str, kind: str, names: list[Hashable], of: str = "") -> None:
        self.starts[label] = start = len(self.slots)
        self.slots |= {
            Port(kind, Port(of, name) if of else name): slot for slot, name in enumerate(names, start)
        }
