"""Build the one function that runs any step's bytecode on a block of lanes.

It is a loop around a switch. The case for each operation is that operation's own `source`, traced through
`vectors.py` just as a generated step is. Neither has fast-math flags, so LLVM may not fuse or reorder their
arithmetic, and they give the same bits.
"""

from typing import Any

from llvmlite import ir

from indenture.compiler import vectors
from indenture.compiler.bytecode import COMPUTED, FIELDS, FIRST_OPERAND, OPCODE, OPCODES, TARGET
from indenture.compiler.layout import LANES
from indenture.compiler.operations import OPERATIONS
from indenture.compiler.vectors import INDEX, WIDTH, Slots, StepFunction, Uniforms, Vector


def build() -> ir.Module:
    """A module whose step function runs the instructions that its third argument points to."""
    function = StepFunction()
    builder = function.builder
    entry = builder.block
    dispatch = builder.append_basic_block("dispatch")
    stop = builder.append_basic_block("stop")
    builder.branch(dispatch)

    builder.position_at_end(dispatch)
    address = builder.phi(function.bytecode.type)
    address.add_incoming(function.bytecode, entry)
    instruction = _Instruction(function.slots, function.uniforms, address)
    switch = builder.switch(instruction.field(OPCODE), stop)
    for opcode, name in enumerate(OPCODES):
        if name == "stop":
            continue
        case = builder.append_basic_block(name)
        switch.add_case(INDEX(opcode), case)
        builder.position_at_end(case)
        instruction.run(name)
        address.add_incoming(instruction.following(name), builder.block)
        builder.branch(dispatch)

    builder.position_at_end(stop)
    return function.finish()


class _Instruction:
    """Writes the machine code that carries out the instruction at an address."""

    def __init__(self, slots: Slots, uniforms: Uniforms, address: Any) -> None:
        self.builder = slots.builder
        self.slots = slots
        self.uniforms = uniforms
        self.address = address

    def field(self, position: int) -> Any:
        return self.builder.load(self.builder.gep(self.address, [INDEX(position)]))

    def operand(self, position: int = 0) -> list[Vector]:
        """The vectors of the slot that an operand names."""
        offset = self.field(FIRST_OPERAND + position)
        return [self.slots.read(offset, lane) for lane in range(0, LANES, WIDTH)]

    def write(self, results: list[Vector]) -> None:
        offset = self.field(TARGET)
        for lane, result in zip(range(0, LANES, WIDTH), results, strict=True):
            self.slots.write(offset, lane, result)

    def run(self, name: str) -> None:
        if name in COMPUTED:
            self._compute(OPERATIONS[name].source)
        elif name == "copy":
            self.write(self.operand())
        elif name == "uniform":
            self.write([self.uniforms.read(self.field(FIRST_OPERAND))] * (LANES // WIDTH))
        elif name == "number":
            number = self.builder.bitcast(self.field(FIRST_OPERAND), ir.DoubleType())
            self.write([Vector(self.builder, vectors.repeat(self.builder, number, WIDTH))] * (LANES // WIDTH))
        elif name == "need":
            self.slots.need_nothing()
            for guard in self.operand():
                self.slots.need(guard)

    def _compute(self, source: str) -> None:
        names = ["first", "second", "third"][: source.count("{}")]
        compute = eval(f"lambda {', '.join(names)}: {source.format(*names)}", vars(vectors))
        operands = [self.operand(position) for position in range(len(names))]
        self.write([compute(*arguments) for arguments in zip(*operands, strict=True)])

    def following(self, name: str) -> Any:
        """The address of the instruction to run next."""
        builder = self.builder
        address = builder.gep(self.address, [INDEX(FIELDS)])
        if name != "region":
            return address
        skipped = builder.select(self.slots.start_region(), INDEX(0), self.field(FIRST_OPERAND))
        return builder.gep(address, [builder.mul(skipped, INDEX(FIELDS))])
