"""A Numba type for `STRIP` floats side by side, which stay in vector registers.

A kernel that works on strips needs no loop over paths. So it compiles sooner, and is SIMD by construction.
Strips add, subtract, multiply and divide with strips and with numbers. `<` and `>` give a mask, for `where`
and `any_lane`. A position counts floats through the whole of a contiguous array, whatever its shape.
A strip of 64-bit words has the operators that a hash needs: `+`, `*`, `^`, `|` and `>>`.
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
_WORD = ir.IntType(64)
_WORDS = ir.VectorType(_WORD, STRIP)
_TRUTHS = ir.VectorType(ir.IntType(1), STRIP)


class _VectorType(types.Type):  # type: ignore[misc]
    """That of a strip of floats or of words, or of a mask."""


_STRIP = _VectorType("indenture.strip")
_MASK = _VectorType("indenture.mask")
_WORD_STRIP = _VectorType("indenture.word_strip")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, {_STRIP: _FLOATS, _MASK: _TRUTHS, _WORD_STRIP: _WORDS}[kind])


def _as_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """The arguments, with each number repeated in every lane."""
    vectors = []
    number_type = types.uint64 if _WORD_STRIP in signature.args else types.float64
    for kind, argument in zip(signature.args, arguments, strict=True):
        if isinstance(kind, _VectorType):
            vectors.append(argument)
        else:
            vectors.append(repeat(builder, context.cast(builder, argument, kind, number_type), STRIP))
    return vectors


def _lowering(write: Callable[..., Any]) -> Callable[..., Any]:
    """What Numba calls to write `write(builder, *vectors)`."""
    return lambda context, builder, *call: write(builder, *_as_vectors(context, builder, *call))


def _define(
    function: Callable[..., Any], result: Any, write: Callable[..., Any], strip: Any = _STRIP
) -> None:
    """Let a binary operator take a strip on either side."""

    def result_type(left: Any, right: Any) -> Any:
        are_numbers = all(kind == strip or isinstance(kind, types.Number) for kind in (left, right))
        return result if are_numbers and strip in (left, right) else None

    type_callable(function)(lambda context: result_type)
    for kinds in ((strip, strip), (strip, types.Number), (types.Number, strip)):
        lower_builtin(function, *kinds)(_lowering(write))


_define(operator.add, _STRIP, ir.IRBuilder.fadd)
_define(operator.sub, _STRIP, ir.IRBuilder.fsub)
_define(operator.mul, _STRIP, ir.IRBuilder.fmul)
_define(operator.truediv, _STRIP, ir.IRBuilder.fdiv)
_define(operator.lt, _MASK, lambda builder, left, right: builder.fcmp_ordered("<", left, right))
_define(operator.gt, _MASK, lambda builder, left, right: builder.fcmp_ordered(">", left, right))
_define(operator.add, _WORD_STRIP, ir.IRBuilder.add, _WORD_STRIP)
_define(operator.mul, _WORD_STRIP, ir.IRBuilder.mul, _WORD_STRIP)
_define(operator.xor, _WORD_STRIP, ir.IRBuilder.xor, _WORD_STRIP)
_define(operator.or_, _WORD_STRIP, ir.IRBuilder.or_, _WORD_STRIP)
_define(operator.rshift, _WORD_STRIP, ir.IRBuilder.lshr, _WORD_STRIP)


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
def read_across(context: Any, array: Any, position: Any, stride: Any) -> Any:
    """A strip of the floats that are `stride` apart, from a position on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats, offset, step = arguments
        data = context.make_array(array)(context, builder, floats).data
        vector = _FLOATS(None)
        for lane in range(STRIP):
            number = builder.load(builder.gep(data, [builder.add(offset, builder.mul(step, _WORD(lane)))]))
            vector = builder.insert_element(vector, number, _WORD(lane))
        return vector

    return _STRIP(array, types.intp, types.intp), build


@intrinsic  # type: ignore[untyped-decorator]
def as_words(context: Any, strip: Any) -> Any:
    """The same bits as unsigned 64-bit words. `as_words(read(...))` reads an array of those."""
    return _WORD_STRIP(_STRIP), _lowering(lambda builder, vector: builder.bitcast(vector, _WORDS))


@intrinsic  # type: ignore[untyped-decorator]
def as_floats(context: Any, words: Any) -> Any:
    """The same bits as floats."""
    return _STRIP(_WORD_STRIP), _lowering(lambda builder, vector: builder.bitcast(vector, _FLOATS))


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


def _lane_bits(builder: Any, truths: Any) -> Any:
    return builder.zext(builder.bitcast(truths, ir.IntType(STRIP)), _WORD)


@intrinsic  # type: ignore[untyped-decorator]
def lane_bits(context: Any, mask: Any) -> Any:
    """A word whose bit k is set if a mask holds in lane k."""
    return types.uint64(_MASK), _lowering(_lane_bits)


@intrinsic  # type: ignore[untyped-decorator]
def count_lanes(context: Any, mask: Any) -> Any:
    """In how many lanes a mask holds."""
    return types.uint64(_MASK), _lowering(lambda builder, truths: builder.ctpop(_lane_bits(builder, truths)))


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
