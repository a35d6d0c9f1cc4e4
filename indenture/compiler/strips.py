"""A Numba type for `STRIP` floats side by side, which stay in vector registers.

A kernel that works on strips needs no loop over paths. So it compiles sooner, and is SIMD by construction.
Strips add, subtract, multiply and divide with strips and with numbers. `<` and `>` give a mask, for `where`
and `any_lane`. A position counts floats through the whole of a contiguous array, whatever its shape.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from indenture.compiler.lanes import vector_pointer
from indenture.compiler.layout import STRIP
from indenture.compiler.vectors import repeat

_FLOATS = ir.VectorType(ir.DoubleType(), STRIP)
_TRUTHS = ir.VectorType(ir.IntType(1), STRIP)


class _VectorType(types.Type):  # type: ignore[misc]
    """That of a strip, or of a mask."""


_STRIP = _VectorType("indenture.strip")
_MASK = _VectorType("indenture.mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _STRIP else _TRUTHS)


def _as_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each number repeated in every lane."""
    vectors = []
    for kind, argument in zip(signature.args, arguments, strict=True):
        if isinstance(kind, _VectorType):
            vectors.append(argument)
        else:
            vectors.append(repeat(builder, context.cast(builder, argument, kind, types.float64), STRIP))
    return vectors


def _lowering(write: Callable[..., Any]) -> Callable[..., Any]:
    """What Numba calls to write `write(builder, *vectors)`."""
    return lambda context, builder, *call: write(builder, *_as_vectors(context, builder, *call))


def _define(function: Callable[..., Any], result: Any, write: Callable[..., Any]) -> None:
    """Let a binary operator take a strip on either side."""

    def result_type(left: Any, right: Any) -> Any:
        are_numbers = all(kind == _STRIP or isinstance(kind, types.Number) for kind in (left, right))
        return result if are_numbers and _STRIP in (left, right) else None

    type_callable(function)(lambda context: result_type)
    for kinds in ((_STRIP, _STRIP), (_STRIP, types.Number), (types.Number, _STRIP)):
        lower_builtin(function, *kinds)(_lowering(write))


_define(operator.add, _STRIP, ir.IRBuilder.fadd)
_define(operator.sub, _STRIP, ir.IRBuilder.fsub)
_define(operator.mul, _STRIP, ir.IRBuilder.fmul)
_define(operator.truediv, _STRIP, ir.IRBuilder.fdiv)
_define(operator.lt, _MASK, lambda builder, left, right: builder.fcmp_ordered("<", left, right))
_define(operator.gt, _MASK, lambda builder, left, right: builder.fcmp_ordered(">", left, right))


@intrinsic  # type: ignore[untyped-decorator]
def strip_of(context: Any, number: Any) -> Any:
    """A strip with one number in every lane."""
    return _STRIP(number), _lowering(lambda builder, vector: vector)


@intrinsic  # type: ignore[untyped-decorator]
def read(context: Any, array: Any, position: Any) -> Any:
    """The strip that starts at a position."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats, offset = arguments
        return builder.load(vector_pointer(context, builder, array, floats, offset, STRIP), align=8)

    return _STRIP(array, types.intp), build


@intrinsic  # type: ignore[untyped-decorator]
def write(context: Any, array: Any, position: Any, strip: Any) -> Any:
    """Put a strip at a position."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        floats, offset, vector = arguments
        builder.store(vector, vector_pointer(context, builder, array, floats, offset, STRIP), align=8)

    return types.none(array, types.intp, _STRIP), build


@intrinsic  # type: ignore[untyped-decorator]
def where(context: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """A choice in each lane, as in NumPy."""
    return _STRIP(_MASK, if_true, if_false), _lowering(ir.IRBuilder.select)


@intrinsic  # type: ignore[untyped-decorator]
def any_lane(context: Any, mask: Any) -> Any:
    """Whether a mask holds in some lane."""

    def build(builder: Any, truths: Any) -> Any:
        bits = builder.bitcast(truths, ir.IntType(STRIP))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_MASK), _lowering(build)


@intrinsic  # type: ignore[untyped-decorator]
def square_root(context: Any, strip: Any) -> Any:
    """Of each lane."""

    def build(builder: Any, vector: Any) -> Any:
        signature = ir.FunctionType(_FLOATS, [_FLOATS])
        function = builder.module.declare_intrinsic(f"llvm.sqrt.v{STRIP}f64", fnty=signature)
        return builder.call(function, [vector])

    return _STRIP(_STRIP), _lowering(build)


@intrinsic  # type: ignore[untyped-decorator]
def lane_sum(context: Any, strip: Any) -> Any:
    """The sum of the lanes. Halves are added until one lane is left, in the same order on any processor."""

    def build(builder: Any, vector: Any) -> Any:
        while vector.type.count > 1:
            half = vector.type.count // 2
            lanes = ir.VectorType(ir.IntType(32), half)
            lower = builder.shuffle_vector(vector, vector, lanes(list(range(half))))
            upper = builder.shuffle_vector(vector, vector, lanes(list(range(half, 2 * half))))
            vector = builder.fadd(lower, upper)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_STRIP), _lowering(build)
