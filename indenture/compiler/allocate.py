"""Cut a program into short loops over lanes, and give a slot to each value that crosses between them.

Short loops keep compile time linear, and let the processor overlap the work of neighbouring lanes. Slots
are given out by a linear scan: a value holds one from the loop that computes it to the last that reads it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from indenture.compiler.ir import Port, Program, Value, reachable
from indenture.compiler.regions import Region, new_value, old_value, partition

# Short loops run fastest. A large program, such as a full adjoint, compiles sooner in long ones.
_SHORT_LOOP = 64
_LONG_LOOP = 256
_LARGE_PROGRAM = 7000

_Computation = tuple[Value, Region | None]
"""A value, and the region that computes it if one does. Two regions can each compute the same value."""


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

    def last_reads(self) -> dict[Value, int]:
        """The position of the last value that reads each. The stores and the guard come after them all."""
        last_reads = {}
        for position, value in enumerate(self.values):
            for argument in value.arguments:
                last_reads[argument] = position
        for read_at_end in (*self.stores.values(), self.guard):
            if read_at_end:
                last_reads[read_at_end] = len(self.values)
        return last_reads

    def early_stores(self) -> dict[Value, int]:
        """The values that can be stored as soon as they are computed, since their slots are by then free."""
        last_reads = self.last_reads()
        read_until = {slot: last_reads[value] for value, slot in self.loads.items()}
        positions = {value: position for position, value in enumerate(self.values)}
        return {
            value: slot
            for slot, value in self.stores.items()
            if value in positions and read_until.get(slot, 0) <= positions[value]
        }


class Allocation:
    """A program's `loops`, with their loads and stores, and how many `slots` they use."""

    def __init__(self, program: Program, homes: Mapping[Port, int], results: Mapping[Port, int]) -> None:
        """`homes` are the slots of the inputs, and `results` those where the outputs must end up."""
        self.slots = 1 + max((*homes.values(), *results.values()), default=-1)
        self.loops = _cut_into_loops(program)
        self._first_scratch_slot = self.slots
        self._outputs = {results[port]: value for port, value in program.outputs.items()}
        self._last_loop = self._last_uses()
        self._wishes = _preferred_slots(self._outputs)
        self._slot_of = {
            value: homes[value.port]
            for value in program.values
            if value.operation == "input" and not value.uniform
        }
        self._holder = {slot: value for value, slot in self._slot_of.items()}
        """The value in each slot that is in use."""
        self._free_slots: list[int] = []
        for position in range(len(self.loops)):
            self._allocate(position)

    @property
    def working_loops(self) -> list[Loop]:
        """The loops that have any effect."""
        return [loop for loop in self.loops if loop.stores or loop.guard]

    def _region_after(self, position: int) -> Region | None:
        """The region that starts with the next loop, if one does."""
        return self.loops[position + 1].region if self.loops[position].guard else None

    def _region_ending(self, position: int) -> Region | None:
        """The region that ends with this loop, if one does."""
        region = self.loops[position].region
        return region if region and self.loops[position + 1].region is not region else None

    def _reads(self, position: int) -> list[Value]:
        """All that a loop reads, for its own values and for the merges of a region beside it."""
        reads = [argument for value in self.loops[position].values for argument in value.arguments]
        if next_region := self._region_after(position):
            reads += [next_region.guard, *map(old_value, next_region.merges)]
        elif ending_region := self._region_ending(position):
            reads += map(new_value, ending_region.merges)
        return reads

    def _computation(self, value: Value, position: int) -> _Computation:
        region = self.loops[position].region
        return value, region if region and value in region.members else None

    def _last_uses(self) -> dict[_Computation, int]:
        """The last loop that reads each value. Outputs are read by the last of all."""
        last_uses = {}
        for position in range(len(self.loops)):
            for value in self._reads(position):
                last_uses[self._computation(value, position)] = position
        for value in self._outputs.values():
            last_uses[value, None] = len(self.loops) - 1
        return last_uses

    def _last_use(self, value: Value, position: int) -> int:
        """The last loop to read a value, as seen from the loop at `position`."""
        if_never_read = position if value.operation == "merge" else -1
        return self._last_loop.get(self._computation(value, position), if_never_read)

    def _allocate(self, position: int) -> None:
        """Decide one loop's loads and stores.

        A merge's slot is given its old value before the region, and its new value at the region's end.
        """
        loop = self.loops[position]
        next_region = self._region_after(position)
        next_merges = next_region.merges if next_region else []
        overwritten = self._overwritten_in_place(position)
        in_place = set(overwritten.values())

        self._load(loop, (argument for value in loop.values for argument in value.arguments))
        if next_region:
            copied = [old_value(merge) for merge in next_merges if merge not in in_place]
            self._load(loop, [next_region.guard, *copied])
        if ending_region := self._region_ending(position):
            self._load(loop, map(new_value, ending_region.merges))
            loop.stores |= {self._slot_of[merge]: new_value(merge) for merge in ending_region.merges}
        if position == len(self.loops) - 1:
            self._store_outputs(loop)
            return

        self._free_dead_slots(position, keep={*overwritten, *(loop.region.merges if loop.region else ())})
        for value in loop.values:
            if self._last_use(value, position) > position or value in overwritten:
                loop.stores[self._take(value)] = value
        for merge in next_merges:
            if merge in in_place:
                self._assign(merge, self._slot_of[old_value(merge)])
            else:
                loop.stores[self._take(merge)] = old_value(merge)

    def _overwritten_in_place(self, position: int) -> dict[Value, Value]:
        """The old values that die in the next region, each with the merge that takes over its slot.

        Skipping the region then costs no copy. A feed is left alone, since the next date may read it again.
        """
        region = self._region_after(position)
        if region is None:
            return {}
        region_end = max(later for later, loop in enumerate(self.loops) if loop.region is region)
        overwritten: dict[Value, Value] = {}
        for merge in region.merges:
            old = old_value(merge)
            is_feed = old.operation == "input" and old.port.kind == "feed"
            if not old.uniform and not is_feed and self._last_use(old, position) <= region_end:
                overwritten.setdefault(old, merge)
        return overwritten

    def _load(self, loop: Loop, values: Iterable[Value]) -> None:
        """Have a loop load those of `values` that differ by path and that it does not compute itself."""
        computed = set(loop.values)
        for value in values:
            if not value.uniform and value not in computed:
                loop.loads[value] = self._slot_of[value]

    def _store_outputs(self, loop: Loop) -> None:
        misplaced = {slot: value for slot, value in self._outputs.items() if self._slot_of.get(value) != slot}
        self._load(loop, misplaced.values())
        loop.stores |= misplaced

    def _free_dead_slots(self, position: int, keep: set[Value]) -> None:
        for slot, value in list(self._holder.items()):
            if self._last_use(value, position) <= position and value not in keep:
                del self._holder[slot]
                if slot >= self._first_scratch_slot:
                    self._free_slots.append(slot)

    def _take(self, value: Value) -> int:
        """Give a value its preferred slot if that is free, and otherwise a scratch slot."""
        slot = self._wishes.get(value)
        if slot is None or slot in self._holder:
            slot = self._free_slots.pop() if self._free_slots else self.slots
            self.slots = max(self.slots, slot + 1)
        self._assign(value, slot)
        return slot

    def _assign(self, value: Value, slot: int) -> None:
        self._slot_of[value] = slot
        self._holder[slot] = value


def _cut_into_loops(program: Program) -> list[Loop]:
    """Each region has loops of its own, with an ordinary loop before and after them."""
    length = _SHORT_LOOP if len(program.values) < _LARGE_PROGRAM else _LONG_LOOP
    loops = [Loop()]
    for step in _schedule(program):
        if isinstance(step, Region):
            loops[-1].guard = step.guard
            for start in range(0, max(1, len(step.values)), length):
                loops.append(Loop(step.values[start : start + length], region=step))
            loops.append(Loop())
        elif step.arguments and not step.uniform:
            if len(loops[-1].values) == length:
                loops.append(Loop())
            loops[-1].values.append(step)
    return loops


def _schedule(program: Program) -> list[Value | Region]:
    """The order of work. Outputs that need no region go first, so regions can overwrite what they read."""
    after_a_region: set[Value] = set()
    for value in program.values:
        if value.operation == "merge" or not after_a_region.isdisjoint(value.arguments):
            after_a_region.add(value)
    early = set(reachable(value for value in program.outputs.values() if value not in after_a_region))
    steps = partition(program)
    regions = (position for position, step in enumerate(steps) if isinstance(step, Region))
    first_region = next(regions, len(steps))
    hoisted = [step for step in steps[first_region:] if step in early]
    rest = [step for step in steps[first_region:] if step not in early]
    return steps[:first_region] + hoisted + rest


def _preferred_slots(outputs: Mapping[int, Value]) -> dict[Value, int]:
    """The slot that each output, and each earlier version of it, would best be stored in."""
    preferred: dict[Value, int] = {}
    for slot, value in outputs.items():
        while value not in preferred and not value.uniform:
            preferred[value] = slot
            if value.operation == "merge":
                value = old_value(value)
            elif value.operation in ("add", "subtract"):
                value = value.arguments[0]
            else:
                break
    return preferred
