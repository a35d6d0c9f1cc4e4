"""How kernels are compiled, and how they move blocks of lanes between arrays."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from indenture.compiler.layout import LANES, RUN

OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
"""Kernels allocate nothing, so they need no reference counts."""


def kernel(function: Callable[..., Any]) -> Any:
    return njit(function, **OPTIONS)


def inner(function: Callable[..., Any], **options: Any) -> Any:
    """A kernel that only other kernels call, and so needs no Python entry point."""
    return njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS, **options)


def summing(function: Callable[..., Any]) -> Any:
    """An inner kernel whose sums may be taken in any order, so that they vectorise."""
    return inner(function, fastmath={"reassoc"})


def _block(context: Any, builder: Any, kind: Any, array: Any, offset: Any, width: int = LANES) -> Any:
    """A pointer to some floats of a contiguous array, as one vector."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), ir.VectorType(ir.DoubleType(), width).as_pointer())


def _transfer(target: Any, source: Any, combine: Callable[..., Any]) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into = _block(context, builder, target, *arguments[:2])
        value = builder.load(_block(context, builder, source, *arguments[2:]), align=8)
        builder.store(combine(builder, builder.load(into, align=8), value), into, align=8)

    return types.none(target, types.intp, source, types.intp), build


@intrinsic  # type: ignore[untyped-decorator]
def load(context: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    """Copy one block of lanes."""
    return _transfer(target, source, lambda code, old, new: new)


@intrinsic  # type: ignore[untyped-decorator]
def accumulate(context: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    return _transfer(target, source, lambda code, old, new: code.fadd(old, new))


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(context: Any, array: Any, at: Any) -> Any:
    """Start to fetch a block of lanes. A step gives it time to arrive."""

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        lines, word = _block(context, code, array, arguments[0], arguments[1], 8), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(code.module, kind, "llvm.prefetch.p0")
        for line in range(LANES // 8):
            address = code.bitcast(code.gep(lines, [word(line)]), cgutils.voidptr_t)
            code.call(function, [address, word(0), word(2), word(1)])

    return types.none(array, types.intp), build


@inner
def fill(target: Any, at: int, value: float) -> None:
    block = target[at:]
    for lane in range(LANES):
        block[lane] = value


@inner
def load_feeds(s: Any, at: int, level: Any, feed: Any, rows: Any, date: int, last: int, first: int) -> None:
    """A feed that is the same on every path has no row, only a level, which may still stand from `last`."""
    for k in range(len(rows)):
        if rows[k] >= 0:
            load(s, at + k * LANES, feed[rows[k], date], first)
            prefetch(feed[rows[k], date], first + (date - last) * feed.shape[2])
        elif not 0 <= last < len(level) or level[date, k] != level[last, k]:
            fill(s, at + k * LANES, level[date, k])


@inner
def load_delayed(s: Any, at: int, queue: Any, origins: Any, date: int) -> None:
    for k in range(len(origins)):
        if origins[k, date] < 0:
            fill(s, at + k * LANES, 0.0)
        else:
            load(s, at + k * LANES, queue[origins[k, date]], k * LANES)


@intrinsic  # type: ignore[untyped-decorator]
def subtract_run(context: Any, target: Any, at: Any, factor: Any, source: Any, start: Any) -> Any:
    """Take `factor` times `RUN` floats of `source` from `target`. Positions count through the whole array."""

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        # Runs start at any multiple of four, so a wider load could straddle the last run's stores.
        into = _block(context, code, target, arguments[0], arguments[1], 4)
        values = _block(context, code, source, arguments[3], arguments[4], 4)
        factors = ir.VectorType(ir.DoubleType(), 4)(None)
        for lane in range(4):
            factors = code.insert_element(factors, arguments[2], ir.IntType(32)(lane))
        for part in range(RUN // 4):
            old, taken = (code.gep(address, [ir.IntType(64)(part)]) for address in (into, values))
            change = code.fmul(factors, code.load(taken, align=8))
            code.store(code.fsub(code.load(old, align=8), change), old, align=8)

    return types.none(target, types.intp, types.float64, source, types.intp), build
