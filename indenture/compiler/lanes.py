"""How kernels are compiled, and how they move blocks of lanes between arrays.

A lane is one path, and a block is `LANES` of them side by side. Each `@intrinsic` gives Numba its signature
and a function that writes its LLVM instructions.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from indenture.compiler.layout import LANES
from indenture.compiler.pipeline import InnerCompiler, KernelCompiler
from indenture.compiler.vectors import INDEX, STEP_TYPE, repeat

OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
"""Kernels allocate nothing, so they need no reference counts. No C code calls them."""

_FLOATS_A_CACHE_LINE = 8
# The arguments of `llvm.prefetch`.
_FOR_READING = 0
_MODERATE_LOCALITY = 2
_DATA_CACHE = 1


def kernel(function: Callable[..., Any]) -> Any:
    """A kernel that Python can call."""
    return njit(function, pipeline_class=KernelCompiler, **OPTIONS)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel that only other kernels call, and so needs no Python entry point."""
    return njit(function, no_cpython_wrapper=True, pipeline_class=InnerCompiler, **OPTIONS, **options)


def summing(function: Callable[..., Any]) -> Any:
    """An inner kernel whose sums may be taken in any order, so that they vectorise."""
    return inner(function, fastmath={"reassoc"})


def vector_pointer(context: Any, builder: Any, kind: Any, array: Any, offset: Any, width: int = LANES) -> Any:
    """A pointer to some floats of a contiguous array, as one vector."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), ir.VectorType(ir.DoubleType(), width).as_pointer())


def _extreme(kind: Any, comparison: str) -> Any:
    """An intrinsic that gives the second of two numbers if it compares so with the first, else the first."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = arguments
        if isinstance(kind, types.Float):
            compare = builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
        return builder.select(compare(comparison, second, first), second, first)

    return kind(kind, kind), build


@intrinsic  # type: ignore[untyped-decorator]
def lesser(context: Any, first: Any, second: Any) -> Any:
    """As `min`, in the type of `first`. Numba compiles a function for each use of `min` on new types."""
    return _extreme(first, "<")


@intrinsic  # type: ignore[untyped-decorator]
def greater(context: Any, first: Any, second: Any) -> Any:
    """As `max`, likewise."""
    return _extreme(first, ">")


def _transfer(target: Any, source: Any, combine: Callable[..., Any]) -> Any:
    """An intrinsic that replaces a block of `target` with `combine(builder, old, new)`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into = vector_pointer(context, builder, target, *arguments[:2])
        value = builder.load(vector_pointer(context, builder, source, *arguments[2:]), align=8)
        builder.store(combine(builder, builder.load(into, align=8), value), into, align=8)

    return types.none(target, types.intp, source, types.intp), build


@intrinsic  # type: ignore[untyped-decorator]
def load(context: Any, target: Any, offset: Any, source: Any, start: Any) -> Any:
    """Copy one block of lanes."""
    return _transfer(target, source, lambda builder, old, new: new)


@intrinsic  # type: ignore[untyped-decorator]
def accumulate(context: Any, target: Any, offset: Any, source: Any, start: Any) -> Any:
    """Add one block of lanes to another."""
    return _transfer(target, source, lambda builder, old, new: builder.fadd(old, new))


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(context: Any, array: Any, offset: Any) -> Any:
    """Start to fetch a block of lanes. A step gives it time to arrive."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        lines = vector_pointer(context, builder, array, arguments[0], arguments[1], _FLOATS_A_CACHE_LINE)
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for line in range(LANES // _FLOATS_A_CACHE_LINE):
            address = builder.bitcast(builder.gep(lines, [word(line)]), cgutils.voidptr_t)
            builder.call(function, [address, word(_FOR_READING), word(_MODERATE_LOCALITY), word(_DATA_CACHE)])

    return types.none(array, types.intp), build


@intrinsic  # type: ignore[untyped-decorator]
def fill(context: Any, target: Any, offset: Any, value: Any) -> Any:
    """Set one block of lanes to one value."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array, start, scalar = arguments
        builder.store(
            repeat(builder, scalar, LANES), vector_pointer(context, builder, target, array, start), align=8
        )

    return types.none(target, types.intp, types.float64), build


@intrinsic  # type: ignore[untyped-decorator]
def call_step(context: Any, step: Any, slots: Any, uniform: Any) -> Any:
    """Run one date, and give whether any region ran.

    `step` holds two addresses: that of a `vectors.StepFunction`, and that of the bytecode to give it.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses, slot_data, uniform_data = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args, arguments, strict=True)
        )
        function = builder.inttoptr(builder.load(addresses), STEP_TYPE.as_pointer())
        bytecode = builder.inttoptr(builder.load(builder.gep(addresses, [INDEX(1)])), INDEX.as_pointer())
        return builder.call(function, [slot_data, uniform_data, bytecode])

    return types.int64(step, slots, uniform), build
