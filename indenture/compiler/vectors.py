"""Turn a generated step into LLVM instructions by running it once on stand-ins for its lanes.

A step is straight-line code over floats, so it needs neither Numba's type inference nor LLVM's
vectoriser. Skipping them compiles it many times faster, and it is SIMD by construction.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from llvmlite import ir

from indenture.compiler.layout import LANES
from indenture.compiler.machine_code import FUNCTION, processor
from indenture.compiler.operations import OPERATIONS

WIDTH = 8 if "+avx512f" in processor().features.split(",") else 4
"""Lanes to a vector."""

INDEX = ir.IntType(64)
_FLOATS = ir.DoubleType().as_pointer()
STEP_TYPE = ir.FunctionType(INDEX, [_FLOATS, _FLOATS, INDEX.as_pointer()])
"""That of a `StepFunction`."""
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class Vector:
    """`WIDTH` lanes of a float, while their code is being built."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder = builder
        self.value = value

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: "Lanes") -> "Vector":
        """Lets the soft operations be written once, for NumPy and for this."""
        return _UFUNCS[function](*arguments)

    def __add__(self, other: "Lanes") -> "Vector":
        return _build(ir.IRBuilder.fadd, self, other)

    def __sub__(self, other: "Lanes") -> "Vector":
        return _build(ir.IRBuilder.fsub, self, other)

    def __mul__(self, other: "Lanes") -> "Vector":
        return _build(ir.IRBuilder.fmul, self, other)

    def __truediv__(self, other: "Lanes") -> "Vector":
        return _build(ir.IRBuilder.fdiv, self, other)

    def __rsub__(self, other: float) -> "Vector":
        return _build(ir.IRBuilder.fsub, other, self)

    def __rtruediv__(self, other: float) -> "Vector":
        return _build(ir.IRBuilder.fdiv, other, self)

    __radd__ = __add__
    __rmul__ = __mul__


Lanes = Vector | float


def _as_llvm(value: Lanes) -> Any:
    """An LLVM vector. A float is repeated in every lane."""
    return value.value if isinstance(value, Vector) else _VECTOR([float(value)] * WIDTH)


def _build(write: Callable[..., Any], *arguments: Lanes) -> Vector:
    """The result of `write(builder, *vectors)`. At least one argument must be a `Vector`."""
    builder = next(argument.builder for argument in arguments if isinstance(argument, Vector))
    return Vector(builder, write(builder, *map(_as_llvm, arguments)))


def _llvm_function(name: str, argument: Lanes) -> Vector:
    def write(builder: Any, vector: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        function = builder.module.declare_intrinsic(f"llvm.{name}.v{WIDTH}f64", fnty=signature)
        return builder.call(function, [vector])

    return _build(write, argument)


def _choose(comparison: str, left: Lanes, right: Lanes, if_true: Lanes, if_false: Lanes) -> Vector:
    """In each lane, `if_true` if `left` and `right` compare so, and otherwise `if_false`."""

    def write(builder: Any, left: Any, right: Any, if_true: Any, if_false: Any) -> Any:
        # As in NumPy, only `!=` holds of a NaN.
        compare = builder.fcmp_unordered if comparison == "!=" else builder.fcmp_ordered
        return builder.select(compare(comparison, left, right), if_true, if_false)

    return _build(write, left, right, if_true, if_false)


def minimum(left: Lanes, right: Lanes) -> Vector:
    return _choose("<", left, right, left, right)


def maximum(left: Lanes, right: Lanes) -> Vector:
    return _choose(">", left, right, left, right)


def less(left: Lanes, right: Lanes) -> Vector:
    return _choose("<", left, right, 1.0, 0.0)


def select(condition: Lanes, if_true: Lanes, if_false: Lanes) -> Vector:
    return _choose("!=", condition, 0.0, if_true, if_false)


def floor(value: Lanes) -> Vector:
    return _llvm_function("floor", value)


_UFUNCS: dict[np.ufunc, Callable[..., Vector]] = {
    np.minimum: minimum,
    np.maximum: maximum,
    np.absolute: lambda value: _llvm_function("fabs", value),
}
softmin = OPERATIONS["softmin"].evaluate
ramp = OPERATIONS["ramp"].evaluate
depth = OPERATIONS["depth"].evaluate
softmin_slope = OPERATIONS["softmin_slope"].evaluate


def repeat(builder: Any, scalar: Any, width: int) -> Any:
    """An LLVM vector with one LLVM float in every lane."""
    in_first_lane = builder.insert_element(ir.VectorType(scalar.type, width)(None), scalar, INDEX(0))
    first_lane_everywhere = ir.VectorType(ir.IntType(32), width)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, first_lane_everywhere)


class Uniforms:
    """The values that are the same in every lane, as `u[k]`."""

    def __init__(self, builder: Any, data: Any) -> None:
        self.builder = builder
        self.data = data

    def __getitem__(self, column: int) -> Vector:
        return self.read(INDEX(column))

    def read(self, column: Any) -> Vector:
        """The same, for a column that is known only when the code runs."""
        scalar = self.builder.load(self.builder.gep(self.data, [column]))
        return Vector(self.builder, repeat(self.builder, scalar, WIDTH))


class Slots:
    """The flat array of slots, as `s[k]` inside `for _ in s.lanes()`."""

    def __init__(self, builder: Any, data: Any) -> None:
        self.builder = builder
        self.data = data
        self._lane = INDEX(0)
        self._needed = builder.alloca(ir.IntType(WIDTH))
        """A bit for each lane of a vector, set if the next region is needed there."""
        self.busy = builder.alloca(ir.IntType(1))
        """Whether any region has run."""
        builder.store(ir.IntType(1)(0), self.busy)

    def lanes(self) -> Iterator[None]:
        """Yield once. What is built meanwhile becomes the body of a loop over the block's vectors."""
        self.need_nothing()
        builder = self.builder
        before = builder.block
        body = builder.append_basic_block("lanes")
        after = builder.append_basic_block("after")
        builder.branch(body)
        builder.position_at_end(body)
        lane = builder.phi(INDEX)
        self._lane = lane
        yield
        following = builder.add(lane, INDEX(WIDTH))
        lane.add_incoming(INDEX(0), before)
        lane.add_incoming(following, body)
        builder.cbranch(builder.icmp_unsigned("<", following, INDEX(LANES)), body, after)
        builder.position_at_end(after)

    def __getitem__(self, slot: int) -> Vector:
        return self.read(self._lane, slot * LANES)

    def __setitem__(self, slot: int, value: Lanes) -> None:
        self.write(self._lane, slot * LANES, value)

    def read(self, offset: Any, further: int) -> Vector:
        """The vector at `offset`, which is known only when the code runs, plus `further` floats."""
        return Vector(self.builder, self.builder.load(self._address(offset, further), align=8))

    def write(self, offset: Any, further: int, value: Lanes) -> None:
        self.builder.store(_as_llvm(value), self._address(offset, further), align=8)

    def _address(self, offset: Any, further: int) -> Any:
        builder = self.builder
        start = builder.gep(self.data, [offset], inbounds=True)
        return builder.bitcast(builder.gep(start, [INDEX(further)], inbounds=True), _VECTOR.as_pointer())

    def need_nothing(self) -> None:
        self.builder.store(ir.IntType(WIDTH)(0), self._needed)

    def need(self, guard: Lanes) -> None:
        """Note the lanes that need the next region."""
        builder = self.builder
        lanes = builder.bitcast(
            builder.fcmp_unordered("!=", _as_llvm(guard), _as_llvm(0.0)), ir.IntType(WIDTH)
        )
        builder.store(builder.or_(builder.load(self._needed), lanes), self._needed)

    def start_region(self) -> Any:
        """Whether some lane needs the region that starts here. If so, the step counts as busy."""
        needed = self.builder.icmp_unsigned("!=", self.builder.load(self._needed), ir.IntType(WIDTH)(0))
        self.builder.store(self.builder.or_(self.builder.load(self.busy), needed), self.busy)
        return needed

    def if_needed(self) -> AbstractContextManager[None]:
        """Code inside this runs only if some lane needed it."""
        block: AbstractContextManager[None] = self.builder.if_then(self.start_region())
        return block


class StepFunction:
    """A function that is being built, to run one date on a block of lanes.

    It takes the slots, the date's uniform values, and bytecode, which only the virtual machine reads. It
    gives 1 if any region ran, and otherwise 0.
    """

    def __init__(self) -> None:
        function = ir.Function(ir.Module(), STEP_TYPE, FUNCTION)
        function.attributes.add("nounwind")
        for argument in function.args:
            argument.add_attribute("noalias")
        slot_data, uniform_data, self.bytecode = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.slots = Slots(self.builder, slot_data)
        self.uniforms = Uniforms(self.builder, uniform_data)

    def finish(self) -> ir.Module:
        self.builder.ret(self.builder.zext(self.builder.load(self.slots.busy), INDEX))
        return self.builder.module


def trace(step: Callable[[Slots, Uniforms], None]) -> ir.Module:
    """A module whose function does what a generated step does."""
    function = StepFunction()
    step(function.slots, function.uniforms)
    return function.finish()
