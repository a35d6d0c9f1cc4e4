"""Write a laid-out step as bytecode: a table of instructions that `virtual_machine.py` runs with no compile.

The bytecode has the loops, slots and skipped regions of the generated code, and so gives the same bits. What
generated code would hold in a register goes in a temporary slot, after those of the layout.
"""

import struct
from itertools import groupby

import numpy as np

from indenture.compiler.allocate import Loop
from indenture.compiler.ir import Value
from indenture.compiler.layout import LANES, Layout
from indenture.compiler.operations import OPERATIONS

FIELDS = 5
OPCODE, TARGET, FIRST_OPERAND = range(3)
"""The fields of an instruction, which has up to three operands. Slots are given as offsets, in floats."""

COMPUTED = [name for name, operation in OPERATIONS.items() if operation.by_path]
OPCODES = [
    *COMPUTED,  # The target becomes that operation of the operands.
    "copy",  # The target becomes the operand.
    "uniform",  # The target becomes the uniform value in the column that the operand gives.
    "number",  # The target becomes the float whose bits are the operand.
    "need",  # The next region is needed if the operand is not zero in some lane.
    "region",  # Unless it is needed, skip as many instructions as the operand says.
    "stop",
]
_OPCODE_OF = {name: opcode for opcode, name in enumerate(OPCODES)}

_Instruction = tuple[int, int, int, int, int]


class Bytecode:
    """A step's `instructions`, and how many `slots` they use."""

    def __init__(self, layout: Layout) -> None:
        self.slots = layout.allocation.slots
        columns = {value: column for column, value in enumerate(layout.uniforms)}
        instructions: list[_Instruction] = []
        for region, loops in groupby(layout.allocation.working_loops, lambda loop: loop.region):
            stretch: list[_Instruction] = []
            for loop in loops:
                writer = _LoopWriter(loop, columns, layout.allocation.slots)
                stretch += writer.instructions
                self.slots = max(self.slots, writer.slots)
            if region:
                instructions.append(_instruction("region", 0, len(stretch)))
            instructions += stretch
        instructions.append(_instruction("stop", 0))
        self.instructions = np.array(instructions, dtype=np.int64)


def _instruction(name: str, target: int, first: int = 0, second: int = 0, third: int = 0) -> _Instruction:
    return _OPCODE_OF[name], target, first, second, third


class _LoopWriter:
    """Writes the `instructions` of one loop."""

    def __init__(self, loop: Loop, columns: dict[Value, int], first_temporary: int) -> None:
        self.instructions: list[_Instruction] = []
        self.slots = first_temporary
        self._columns = columns
        self._first_temporary = first_temporary * LANES
        self._offsets = {value: slot * LANES for value, slot in loop.loads.items()}
        self._free_offsets: list[int] = []
        early_stores = loop.early_stores()
        self._compute(loop, early_stores)
        if loop.guard:
            self.instructions.append(_instruction("need", 0, self._read(loop.guard)))
        self._store({slot: value for slot, value in loop.stores.items() if early_stores.get(value) != slot})

    def _compute(self, loop: Loop, early_stores: dict[Value, int]) -> None:
        last_reads = loop.last_reads()
        for position, value in enumerate(loop.values):
            operands = [self._read(argument) for argument in value.arguments]
            for argument, offset in dict(zip(value.arguments, operands, strict=True)).items():
                if offset >= self._first_temporary and last_reads[argument] == position:
                    self._free_offsets.append(offset)
            target = early_stores[value] * LANES if value in early_stores else self._temporary()
            self._offsets[value] = target
            self.instructions.append(_instruction(value.operation, target, *operands))

    def _store(self, stores: dict[int, Value]) -> None:
        """Store values as if all at once: one whose own slot is about to be written is first set aside."""
        sources = {slot * LANES: self._read(value) for slot, value in stores.items()}
        for target, source in sources.items():
            if source in sources:
                sources[target] = self._temporary()
                self.instructions.append(_instruction("copy", sources[target], source))
        for target, source in sources.items():
            self.instructions.append(_instruction("copy", target, source))

    def _read(self, value: Value) -> int:
        """Where a value is. One that is the same on every path is first spread over a temporary slot."""
        if value not in self._offsets:
            target = self._offsets[value] = self._temporary()
            if value.constant is None:
                self.instructions.append(_instruction("uniform", target, self._columns[value]))
            else:
                (bits,) = struct.unpack("q", struct.pack("d", value.constant))
                self.instructions.append(_instruction("number", target, bits))
        return self._offsets[value]

    def _temporary(self) -> int:
        if self._free_offsets:
            return self._free_offsets.pop()
        self.slots += 1
        return (self.slots - 1) * LANES
