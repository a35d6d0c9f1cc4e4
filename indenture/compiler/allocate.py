"""Cut a program into short loops over lanes, and give a slot to each value that crosses between them.

Short loops keep compile time linear, and let the processor overlap the work of neighbouring lanes.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from indenture.compiler.ir import Port, Program, Value, reachable
from indenture.compiler.regions import Region, partition

_SHORT, _LONG, _LARGE = 48, 256, 7000
"""Short loops run fastest. A large program, such as a full adjoint, compiles sooner in long ones."""


@dataclass
class Loop:
    """Loads, then computes, then stores, so a slot can be read and written by one loop."""

    values: list[Value] = field(default_factory=list)
    region: Region | None = None
    """Set if the loop runs only when the region's guard holds in some lane."""
    guard: Value | None = None
    """Set if the loop decides whether the next region runs."""
    loads: dict[Value, int] = field(default_factory=dict)
    stores: dict[int, Value] = field(default_factory=dict)


class Allocation:
    def __init__(self, program: Program, homes: Mapping[Port, int], results: Mapping[Port, int]) -> None:
        """`homes` are the slots of the inputs, and `results` those where the outputs must end up."""
        self.slots = 1 + max((*homes.values(), *results.values()), default=-1)
        self.loops = _cut(program)
        self._outputs = {results[port]: value for port, value in program.outputs.items()}
        self._last = self._last_uses()
        self._wishes = _wishes(self._outputs)
        self._place = {
            value: homes[value.port]
            for value in program.values
            if value.operation == "input" and not value.uniform
        }
        self._holder = {slot: value for value, slot in self._place.items()}
        self._spare: list[int] = []
        self._fixed = self.slots
        for position, loop in enumerate(self.loops):
            self._allocate(position, loop)

    def _reads(self, position: int) -> list[Value]:
        loop, following = self.loops[position], self._region_after(position)
        reads = [argument for value in loop.values for argument in value.arguments]
        if following:
            reads += [following.guard, *(merge.arguments[2] for merge in following.merges)]
        elif self._ends_region(position) and loop.region:
            reads += [merge.arguments[1] for merge in loop.region.merges]
        return reads

    def _region_after(self, position: int) -> Region | None:
        return self.loops[position + 1].region if self.loops[position].guard else None

    def _ends_region(self, position: int) -> bool:
        region = self.loops[position].region
        return region is not None and self.loops[position + 1].region is not region

    def _last_uses(self) -> dict[tuple[Value, int], int]:
        """For each value and the region that computed it (0 for none), the last loop that reads it."""
        last = {
            self._key(value, position): position
            for position in range(len(self.loops))
            for value in self._reads(position)
        }
        return last | {(value, 0): len(self.loops) - 1 for value in self._outputs.values()}

    def _key(self, value: Value, position: int) -> tuple[Value, int]:
        region = self.loops[position].region
        return value, id(region) if region and value in region.members else 0

    def _allocate(self, position: int, loop: Loop) -> None:
        computed, following = set(loop.values), self._region_after(position)

        def load(values: Iterable[Value]) -> None:
            loop.loads |= {
                value: self._place[value] for value in values if not value.uniform and value not in computed
            }

        def last(value: Value) -> int:
            return self._last.get(self._key(value, position), position if value.operation == "merge" else -1)

        # An old value that dies in the region is updated where it lies, so skipping costs nothing.
        # A feed is left alone, since the next date may read it again.
        kept: dict[Value, Value] = {}
        if following:
            end = max(k for k, other in enumerate(self.loops) if other.region is following)
            for merge in following.merges:
                old = merge.arguments[2]
                fed = old.operation == "input" and old.port.kind == "feed"
                if not (old.uniform or fed) and last(old) <= end:
                    kept.setdefault(old, merge)
        in_place = set(kept.values())
        load(argument for value in loop.values for argument in value.arguments)
        if following:
            load(
                [
                    following.guard,
                    *(merge.arguments[2] for merge in following.merges if merge not in in_place),
                ]
            )
        if loop.region and self._ends_region(position):
            load(merge.arguments[1] for merge in loop.region.merges)
            loop.stores |= {self._place[merge]: merge.arguments[1] for merge in loop.region.merges}
        if position == len(self.loops) - 1:
            moves = {slot: value for slot, value in self._outputs.items() if self._place.get(value) != slot}
            load(moves.values())
            loop.stores |= moves
            return

        pending = set(loop.region.merges) if loop.region else set()
        for slot, holder in list(self._holder.items()):
            if last(holder) <= position and holder not in kept and holder not in pending:
                del self._holder[slot]
                self._spare += [slot] * (slot >= self._fixed)
        for value in loop.values:
            if last(value) > position or value in kept:
                loop.stores[self._take(value)] = value
        for merge in following.merges if following else ():
            if merge in in_place:
                slot = self._place[merge] = self._place[merge.arguments[2]]
                self._holder[slot] = merge
            else:
                loop.stores[self._take(merge)] = merge.arguments[2]

    def _take(self, value: Value) -> int:
        slot = self._wishes.get(value)
        if slot is None or slot in self._holder:
            slot = self._spare.pop() if self._spare else self.slots
            self.slots = max(self.slots, slot + 1)
        self._place[value], self._holder[slot] = slot, value
        return slot


def _cut(program: Program) -> list[Loop]:
    # Outputs that no region bears on go first, so that regions can update in place what those read.
    late: set[Value] = set()
    for value in program.values:
        if value.operation == "merge" or not late.isdisjoint(value.arguments):
            late.add(value)
    early = set(reachable(value for value in program.outputs.values() if value not in late))
    steps = partition(program)
    first = next((k for k, step in enumerate(steps) if isinstance(step, Region)), len(steps))
    loops, length = [Loop()], _SHORT if len(program.values) < _LARGE else _LONG
    for step in [*steps[:first], *sorted(steps[first:], key=lambda step: step not in early)]:
        if isinstance(step, Region):
            loops[-1].guard = step.guard
            starts = range(0, max(1, len(step.values)), length)
            loops += [*(Loop(step.values[start : start + length], step) for start in starts), Loop()]
        elif step.arguments and not step.uniform:
            if len(loops[-1].values) == length:
                loops.append(Loop())
            loops[-1].values.append(step)
    return loops


def _wishes(outputs: Mapping[int, Value]) -> dict[Value, int]:
    """The slot that each output, and each earlier version of it, would best be stored in."""
    wishes: dict[Value, int] = {}
    for slot, value in outputs.items():
        while value not in wishes and not value.uniform:
            wishes[value] = slot
            if value.operation not in ("merge", "add", "subtract"):
                break
            value = value.arguments[2 if value.operation == "merge" else 0]
    return wishes
