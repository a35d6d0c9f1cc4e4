"""The steps of `kernels.py` that work on all the lanes of a block at once, as explicit LLVM vectors.

Offsets count through the whole of an array, whatever its shape.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from indenture.collateral.migration.layout import THRESHOLDS_AT_ONCE
from indenture.compiler.lanes import inner, vector_pointer
from indenture.compiler.layout import LANES
from indenture.compiler.vectors import repeat

_WORD = ir.IntType(32)
_WORDS = ir.VectorType(_WORD, LANES)
_SINGLES = ir.VectorType(ir.FloatType(), LANES)

# The multipliers of the 32-bit hash `lowbias32`.
_FIRST_MULTIPLIER = 0x7FEB352D
_SECOND_MULTIPLIER = 0x846CA68B

_DEEPEST = 11
"""The rough quantile holds for tails down to 2^-11 of a half. A rarer draw always passes the screen."""
_BITS_OF_HALF = int(np.float32(2.0**31).view(np.int32))
_BITS_A_POWER = 2**23


def _fit_rough_quantile() -> tuple[list[float], float]:
    """A quartic for the size of a normal draw, from its highest power, and the most that it is out.

    Its argument is the *depth* of the draw's tail: about -log2(2 tail), read off the bits of a float.
    """
    tails = np.float32(2.0 ** (31 - np.linspace(0, _DEEPEST, 4096)))
    depths = (_BITS_OF_HALF - tails.view(np.int32)) / _BITS_A_POWER
    sizes = np.array([-NormalDist().inv_cdf(tail / 2**32) for tail in np.ravel(tails).tolist()])
    coefficients = np.polyfit(depths, sizes, 4, w=1 + 4 * np.exp(-depths))
    worst = np.abs(np.polyval(coefficients, depths) - sizes).max()
    return coefficients.tolist(), math.ceil(worst * 100 + 0.5) / 100


_ROUGH_QUANTILE, MARGIN = _fit_rough_quantile()


@inner
def short_uniform(stream: Any, key: Any) -> Any:
    """A uniform draw with 32 bits, which vectorises where `draws.uniform` does not. `screen` repeats it."""
    word = np.uint32(stream ^ key)
    word = np.uint32((word ^ (word >> np.uint32(16))) * np.uint32(_FIRST_MULTIPLIER))
    word = np.uint32(word + (stream >> np.uint64(32)) + (key >> np.uint64(32)))
    word = np.uint32((word ^ (word >> np.uint32(15))) * np.uint32(_SECOND_MULTIPLIER))
    word = np.uint32((word ^ (word >> np.uint32(16))) * np.uint32(_FIRST_MULTIPLIER))
    return (word + 0.5) * 2.0**-32


def _load(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.load(builder.bitcast(builder.gep(data, [offset]), vector.as_pointer()), align=4)


def _words(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * LANES)


def _singles(value: float) -> Any:
    return ir.Constant(_SINGLES, [float(np.float32(value))] * LANES)


def _broadcast(builder: Any, word: Any) -> Any:
    in_first_lane = builder.insert_element(ir.Constant(_WORDS, ir.Undefined), word, _WORD(0))
    return builder.shuffle_vector(in_first_lane, in_first_lane, _words(0))


def _hash(builder: Any, low_streams: Any, high_streams: Any, key: Any) -> Any:
    """The bits of `short_uniform`."""

    def stir(word: Any, shift: int, multiplier: int) -> Any:
        return builder.mul(builder.xor(word, builder.lshr(word, _words(shift))), _words(multiplier))

    low_key = _broadcast(builder, builder.trunc(key, _WORD))
    high_key = _broadcast(builder, builder.trunc(builder.lshr(key, key.type(32)), _WORD))
    word = stir(builder.xor(low_streams, low_key), 16, _FIRST_MULTIPLIER)
    word = builder.add(builder.add(word, high_streams), high_key)
    return stir(stir(word, 15, _SECOND_MULTIPLIER), 16, _FIRST_MULTIPLIER)


@intrinsic  # type: ignore[untyped-decorator]
def screen(
    context: Any, halves: Any, key: Any, means: Any, mean_offset: Any, bands: Any, band_offset: Any
) -> Any:
    """A bit for each lane on which an obligor may leave its state. It is never clear for one that does.

    `halves` has the low halves of the lanes' streams, and then the high. `bands` has the lower edges of the
    range in which the obligor stays, and then the upper, each moved inward by `MARGIN`. They and the means
    are in units of the obligor's own loading.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves_array, key, means_array, mean_offset, bands_array, band_offset = arguments
        lanes = band_offset.type(LANES)
        low_streams = _load(context, builder, halves, halves_array, lanes.type(0), _WORDS)
        high_streams = _load(context, builder, halves, halves_array, lanes, _WORDS)
        word = _hash(builder, low_streams, high_streams, key)

        # A word with its top bit set is in the upper half, and its complement is then its tail.
        tail = builder.xor(word, builder.ashr(word, _words(31)))
        tail_bits = builder.bitcast(builder.sitofp(tail, _SINGLES), _WORDS)
        depth = builder.sitofp(builder.sub(_words(_BITS_OF_HALF), tail_bits), _SINGLES)
        depth = builder.fmul(depth, _singles(1 / _BITS_A_POWER))
        size = _singles(_ROUGH_QUANTILE[0])
        for coefficient in _ROUGH_QUANTILE[1:]:
            product = builder.fmul(size, depth, flags=["contract"])
            size = builder.fadd(product, _singles(coefficient), flags=["contract"])
        noise = builder.select(builder.icmp_signed("<", word, _words(0)), size, builder.fneg(size))

        variable = builder.fadd(_load(context, builder, means, means_array, mean_offset, _SINGLES), noise)
        lower = _load(context, builder, bands, bands_array, band_offset, _SINGLES)
        upper = _load(context, builder, bands, bands_array, builder.add(band_offset, lanes), _SINGLES)
        outside = builder.or_(
            builder.fcmp_ordered("<", variable, lower), builder.fcmp_ordered(">", variable, upper)
        )
        passes = builder.or_(outside, builder.fcmp_ordered(">", depth, _singles(_DEEPEST)))
        return builder.zext(builder.bitcast(passes, ir.IntType(LANES)), ir.IntType(64))

    return types.uint64(halves, types.uint64, means, types.intp, bands, types.intp), build


@intrinsic  # type: ignore[untyped-decorator]
def count_above(context: Any, thresholds: Any, offset: Any, level: Any) -> Any:
    """How many of the next `THRESHOLDS_AT_ONCE` are above a level. A search would mispredict its branches."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, start, scalar = arguments
        values = builder.load(
            vector_pointer(context, builder, thresholds, array, start, THRESHOLDS_AT_ONCE), align=8
        )
        is_above = builder.fcmp_ordered(">", values, repeat(builder, scalar, THRESHOLDS_AT_ONCE))
        return builder.ctpop(
            builder.zext(builder.bitcast(is_above, ir.IntType(THRESHOLDS_AT_ONCE)), ir.IntType(64))
        )

    return types.uint64(thresholds, types.intp, types.float64), build


@intrinsic  # type: ignore[untyped-decorator]
def add_multiple(context: Any, target: Any, offset: Any, factor: Any, source: Any, start: Any) -> Any:
    """Add a number times a block of `source` to a block of `target`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target_array, target_offset, scalar, source_array, source_offset = arguments
        into = vector_pointer(context, builder, target, target_array, target_offset)
        values = builder.load(vector_pointer(context, builder, source, source_array, source_offset), align=8)
        change = builder.fmul(repeat(builder, scalar, LANES), values)
        builder.store(builder.fadd(builder.load(into, align=8), change), into, align=8)

    return types.none(target, types.intp, types.float64, source, types.intp), build


@intrinsic  # type: ignore[untyped-decorator]
def add_product(
    context: Any, target: Any, offset: Any, left: Any, left_start: Any, right: Any, right_start: Any
) -> Any:
    """Add the product of two blocks, lane by lane, to a block of `target`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into = vector_pointer(context, builder, target, *arguments[:2])
        first = builder.load(vector_pointer(context, builder, left, *arguments[2:4]), align=8)
        second = builder.load(vector_pointer(context, builder, right, *arguments[4:]), align=8)
        builder.store(builder.fadd(builder.load(into, align=8), builder.fmul(first, second)), into, align=8)

    return types.none(target, types.intp, left, types.intp, right, types.intp), build
