"""Turn a generated step into a Numba intrinsic by running it once on stand-ins for its lanes.

A step is straight-line code over floats, so it needs neither Numba's type inference nor LLVM's
vectoriser. Skipping them compiles it many times faster, and it is SIMD by construction.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from indenture.compiler.layout import LANES
from indenture.compiler.operations import OPERATIONS

WIDTH = 8 if binding.get_host_cpu_features().get("avx512f") else 4
"""Lanes to a vector."""

_INDEX = ir.IntType(64)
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
        function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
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


class Uniforms:
    """The values that are the same in every lane, as `u[k]`."""

    def __init__(self, builder: Any, data: Any) -> None:
        self.builder = builder
        self.data = data

    def __getitem__(self, column: int) -> Vector:
        builder = self.builder
        scalar = builder.load(builder.gep(self.data, [_INDEX(column)]))
        in_first_lane = builder.insert_element(_VECTOR(None), scalar, _INDEX(0))
        first_lane_everywhere = ir.VectorType(ir.IntType(32), WIDTH)(None)
        return Vector(builder, builder.shuffle_vector(in_first_lane, in_first_lane, first_lane_everywhere))


class Slots:
    """The flat array of slots, as `s[k]` inside `for _ in s.lanes()`."""

    def __init__(self, builder: Any, data: Any) -> None:
        self.builder = builder
        self.data = data
        self._lanes = data
        self._needed = cgutils.alloca_once(builder, ir.IntType(WIDTH))
        """A bit for each lane of a vector, set if the next region is needed there."""
        self.busy = cgutils.alloca_once(builder, ir.IntType(1))
        """Whether any region has run."""
        builder.store(ir.IntType(1)(0), self.busy)

    def lanes(self) -> Iterator[None]:
        """Yield once. What is built meanwhile becomes the body of a loop over the block's vectors."""
        self.builder.store(ir.IntType(WIDTH)(0), self._needed)
        builder = self.builder
        before = builder.block
        body = builder.append_basic_block("lanes")
        after = builder.append_basic_block("after")
        builder.branch(body)
        builder.position_at_end(body)
        lane = builder.phi(_INDEX)
        self._lanes = builder.gep(self.data, [lane], inbounds=True)
        yield
        following = builder.add(lane, _INDEX(WIDTH))
        lane.add_incoming(_INDEX(0), before)
        lane.add_incoming(following, body)
        loop = builder.cbranch(builder.icmp_unsigned("<", following, _INDEX(LANES)), body, after)
        loop.set_metadata("llvm.loop", _no_unrolling(builder.module))
        builder.position_at_end(after)

    def _address(self, slot: int) -> Any:
        address = self.builder.gep(self._lanes, [_INDEX(slot * LANES)], inbounds=True)
        return self.builder.bitcast(address, _VECTOR.as_pointer())

    def __getitem__(self, slot: int) -> Vector:
        return Vector(self.builder, self.builder.load(self._address(slot), align=8))

    def __setitem__(self, slot: int, value: Lanes) -> None:
        self.builder.store(_as_llvm(value), self._address(slot), align=8)

    def need(self, guard: Lanes) -> None:
        """Note the lanes that need the next region."""
        builder = self.builder
        lanes = builder.bitcast(
            builder.fcmp_unordered("!=", _as_llvm(guard), _as_llvm(0.0)), ir.IntType(WIDTH)
        )
        builder.store(builder.or_(builder.load(self._needed), lanes), self._needed)

    def if_needed(self) -> AbstractContextManager[None]:
        """Code inside this runs only if some lane needed it."""
        needed = self.builder.icmp_unsigned("!=", self.builder.load(self._needed), ir.IntType(WIDTH)(0))
        self.builder.store(self.builder.or_(self.builder.load(self.busy), needed), self.busy)
        block: AbstractContextManager[None] = self.builder.if_then(needed)
        return block


class _Reference:
    """Stands for a node inside itself, where the node would make its own hash endless."""

    def __init__(self, node: Any) -> None:
        self.type = node.type
        self.get_reference = node.get_reference


def _no_unrolling(module: Any) -> Any:
    """Unrolling would only multiply the code. LLVM wants a loop's hints to name themselves first."""
    hints = module.add_metadata([ir.MetaDataString(module, f"loop {len(module.metadata)}")])
    hints.operands = (_Reference(hints), module.add_metadata(["llvm.loop.unroll.disable"]))
    return hints


def lanewise(step: Callable[[Slots, Uniforms], None]) -> Any:
    """Make a step callable from Numba, as `step(s, u)` on two contiguous arrays.

    It gives whether any region ran.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        slot_data, uniform_data = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arguments, strict=True)
        )
        # Inlined into the loop over dates, a step would take LLVM several times as long.
        kind = ir.FunctionType(ir.IntType(1), [slot_data.type, uniform_data.type])
        function = ir.Function(builder.module, kind, builder.module.get_unique_name("lanewise"))
        function.linkage = "internal"
        function.attributes.add("noinline")
        step_builder = ir.IRBuilder(function.append_basic_block())
        slots = Slots(step_builder, function.args[0])
        step(slots, Uniforms(step_builder, function.args[1]))
        step_builder.ret(step_builder.load(slots.busy))
        return builder.call(function, [slot_data, uniform_data])

    return intrinsic(lambda context, slots, uniforms: (types.boolean(slots, uniforms), build))
