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

_FLOAT, _INDEX = ir.DoubleType(), ir.IntType(64)
_VECTOR = ir.VectorType(_FLOAT, WIDTH)


class Vector:
    """`WIDTH` lanes of a float, while their code is being built."""

    def __init__(self, code: Any, value: Any) -> None:
        self.code, self.value = code, value

    def __array_ufunc__(self, function: np.ufunc, method: str, *arguments: "Lanes") -> "Vector":
        """Lets the soft operations be written once, for NumPy and for this."""
        return _UFUNCS[function](*arguments)

    def __add__(self, other: "Lanes") -> "Vector":
        return _build(lambda code, a, b: code.fadd(a, b), self, other)

    def __sub__(self, other: "Lanes") -> "Vector":
        return _build(lambda code, a, b: code.fsub(a, b), self, other)

    def __mul__(self, other: "Lanes") -> "Vector":
        return _build(lambda code, a, b: code.fmul(a, b), self, other)

    def __truediv__(self, other: "Lanes") -> "Vector":
        return _build(lambda code, a, b: code.fdiv(a, b), self, other)

    def __rsub__(self, other: float) -> "Vector":
        return _build(lambda code, a, b: code.fsub(b, a), self, other)

    def __rtruediv__(self, other: float) -> "Vector":
        return _build(lambda code, a, b: code.fdiv(b, a), self, other)

    __radd__, __rmul__ = __add__, __mul__


Lanes = Vector | float


def _splat(value: Lanes) -> Any:
    return value.value if isinstance(value, Vector) else _VECTOR([float(value)] * WIDTH)


def _build(make: Callable[..., Any], *arguments: Lanes) -> Vector:
    code = next(argument.code for argument in arguments if isinstance(argument, Vector))
    return Vector(code, make(code, *map(_splat, arguments)))


def _call(name: str, a: Lanes) -> Vector:
    def make(code: Any, a: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        return code.call(
            cgutils.get_or_insert_function(code.module, signature, f"llvm.{name}.v{WIDTH}f64"), [a]
        )

    return _build(make, a)


def minimum(a: Lanes, b: Lanes) -> Vector:
    return _build(lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), a, b), a, b)


def maximum(a: Lanes, b: Lanes) -> Vector:
    return _build(lambda code, a, b: code.select(code.fcmp_ordered(">", a, b), a, b), a, b)


def less(a: Lanes, b: Lanes) -> Vector:
    return _build(
        lambda code, a, b: code.select(code.fcmp_ordered("<", a, b), _splat(1.0), _splat(0.0)), a, b
    )


def select(on: Lanes, a: Lanes, b: Lanes) -> Vector:
    return _build(
        lambda code, on, a, b: code.select(code.fcmp_unordered("!=", on, _splat(0.0)), a, b), on, a, b
    )


def floor(a: Lanes) -> Vector:
    return _call("floor", a)


_UFUNCS: dict[np.ufunc, Callable[..., Vector]] = {
    np.minimum: minimum,
    np.maximum: maximum,
    np.absolute: lambda a: _call("fabs", a),
}
softmin, ramp, depth, softmin_slope = (
    OPERATIONS[name].evaluate for name in ("softmin", "ramp", "depth", "softmin_slope")
)


class Uniforms:
    """The values that are the same in every lane, as `u[k]`."""

    def __init__(self, code: Any, data: Any) -> None:
        self.code, self.data = code, data

    def __getitem__(self, column: int) -> Vector:
        code = self.code
        first = code.insert_element(
            _VECTOR(None), code.load(code.gep(self.data, [_INDEX(column)])), _INDEX(0)
        )
        return Vector(code, code.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None)))


class Slots:
    """The flat array of slots, as `s[k]` inside `for _ in s.lanes()`."""

    def __init__(self, code: Any, data: Any) -> None:
        self.code, self.data = code, data
        self._lanes = data
        self._needed = cgutils.alloca_once(code, ir.IntType(WIDTH))
        self.busy = cgutils.alloca_once(code, ir.IntType(1))
        code.store(ir.IntType(1)(0), self.busy)

    def lanes(self) -> Iterator[None]:
        self.code.store(ir.IntType(WIDTH)(0), self._needed)
        code, before = self.code, self.code.block
        body, after = code.append_basic_block("lanes"), code.append_basic_block("after")
        code.branch(body)
        code.position_at_end(body)
        lane = code.phi(_INDEX)
        self._lanes = code.gep(self.data, [lane], inbounds=True)
        yield
        following = code.add(lane, _INDEX(WIDTH))
        lane.add_incoming(_INDEX(0), before)
        lane.add_incoming(following, body)
        loop = code.cbranch(code.icmp_unsigned("<", following, _INDEX(LANES)), body, after)
        loop.set_metadata("llvm.loop", _no_unrolling(code.module))
        code.position_at_end(after)

    def _address(self, slot: int) -> Any:
        address = self.code.gep(self._lanes, [_INDEX(slot * LANES)], inbounds=True)
        return self.code.bitcast(address, _VECTOR.as_pointer())

    def __getitem__(self, slot: int) -> Vector:
        return Vector(self.code, self.code.load(self._address(slot), align=8))

    def __setitem__(self, slot: int, value: Lanes) -> None:
        self.code.store(_splat(value), self._address(slot), align=8)

    def need(self, guard: Lanes) -> None:
        """Note the lanes that need the next region."""
        code = self.code
        lanes = code.bitcast(code.fcmp_unordered("!=", _splat(guard), _splat(0.0)), ir.IntType(WIDTH))
        code.store(code.or_(code.load(self._needed), lanes), self._needed)

    def if_needed(self) -> AbstractContextManager[None]:
        """Code inside this runs only if some lane needed it."""
        needed = self.code.icmp_unsigned("!=", self.code.load(self._needed), ir.IntType(WIDTH)(0))
        self.code.store(self.code.or_(self.code.load(self.busy), needed), self.busy)
        block: AbstractContextManager[None] = self.code.if_then(needed)
        return block


class _Reference:
    """Stands for a node inside itself, where the node would make its own hash endless."""

    def __init__(self, node: Any) -> None:
        self.type, self.get_reference = node.type, node.get_reference


def _no_unrolling(module: Any) -> Any:
    """Unrolling would only multiply the code. LLVM wants a loop's hints to name themselves first."""
    hints = module.add_metadata([ir.MetaDataString(module, f"loop {len(module.metadata)}")])
    hints.operands = (_Reference(hints), module.add_metadata(["llvm.loop.unroll.disable"]))
    return hints


def lanewise(step: Callable[[Slots, Uniforms], None]) -> Any:
    """Make a step callable from Numba, as `step(s, u)` on two contiguous arrays.

    It gives whether any region ran.
    """

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        s, u = (
            context.make_array(kind)(context, code, array).data
            for kind, array in zip(signature.args, arguments, strict=True)
        )
        # Inlined into the loop over dates, a step would take LLVM several times as long.
        kind = ir.FunctionType(ir.IntType(1), [s.type, u.type])
        function = ir.Function(code.module, kind, code.module.get_unique_name("lanewise"))
        function.linkage = "internal"
        function.attributes.add("noinline")
        own = ir.IRBuilder(function.append_basic_block())
        slots = Slots(own, function.args[0])
        step(slots, Uniforms(own, function.args[1]))
        own.ret(own.load(slots.busy))
        return code.call(function, [s, u])

    return intrinsic(lambda context, s, u: (types.boolean(s, u), build))
