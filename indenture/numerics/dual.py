"""Arrays that carry their derivatives, for the work that comes before the kernels.

Slopes are kept only for the parameters that reach a value, so with none this is plain NumPy.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from indenture.compiler import cache
from indenture.compiler.kernels import Floats
from indenture.compiler.operations import TRACE

_FAR = 37.0
"""Deviations past which the normal tail underflows."""


class Dual:
    __slots__ = ("slopes", "value")
    __array_ufunc__ = None

    def __init__(self, value: ArrayLike, slopes: Mapping[str, Any] | None = None) -> None:
        self.value: Floats = np.asarray(value, dtype=float)
        self.slopes = slopes or {}

    def linear(self, function: Callable[[Floats], Any]) -> Dual:
        """Apply a linear map, such as a slice or a sum."""
        shape = self.value.shape
        return Dual(
            function(self.value),
            {name: function(np.broadcast_to(slope, shape)) for name, slope in self.slopes.items()},
        )

    def __getitem__(self, where: Any) -> Dual:
        return self.linear(lambda array: array[where])

    def sum(self, axis: int = 0) -> Dual:
        return self.linear(lambda array: array.sum(axis))

    def __add__(self, other: Operand) -> Dual:
        other = lift(other)
        return chain(self.value + other.value, (self, lambda: 1.0), (other, lambda: 1.0))

    def __sub__(self, other: Operand) -> Dual:
        other = lift(other)
        return chain(self.value - other.value, (self, lambda: 1.0), (other, lambda: -1.0))

    def __mul__(self, other: Operand) -> Dual:
        factor = lift(other)
        return chain(self.value * factor.value, (self, lambda: factor.value), (factor, lambda: self.value))

    def __truediv__(self, other: Operand) -> Dual:
        divisor = lift(other)
        value = self.value / divisor.value
        return chain(value, (self, lambda: 1 / divisor.value), (divisor, lambda: -value / divisor.value))

    def __pow__(self, exponent: ArrayLike) -> Dual:
        """For a base that is not negative. At zero the slope may be infinite, and is left out."""
        power = np.asarray(exponent, dtype=float)
        value = self.value**power
        at_zero = np.where(power == 1, 1.0, 0.0)
        return chain(
            value, (self, lambda: np.where(self.value > 0, power * value / _safe(self.value), at_zero))
        )

    def __neg__(self) -> Dual:
        return self * -1.0

    def __rsub__(self, other: Operand) -> Dual:
        return lift(other) - self

    def __rtruediv__(self, other: Operand) -> Dual:
        return lift(other) / self

    __radd__, __rmul__ = __add__, __mul__


Operand = Dual | ArrayLike


def _safe(values: Floats) -> Floats:
    return np.where(values != 0, values, 1.0)


def lift(value: Operand) -> Dual:
    return value if isinstance(value, Dual) else Dual(value)


def chain(value: ArrayLike, *parts: tuple[Dual, Callable[[], Any]]) -> Dual:
    """A result, from each argument and a function that gives the derivative in it."""
    slopes: dict[str, Any] = {}
    for argument, derivative in parts:
        factor = derivative() if argument.slopes else None
        for name, slope in argument.slopes.items():
            slopes[name] = slopes[name] + factor * slope if name in slopes else factor * slope
    return Dual(value, slopes)


def where(condition: Any, a: Operand, b: Operand) -> Dual:
    a, b = lift(a), lift(b)
    names = {**a.slopes, **b.slopes}
    slopes = {name: np.where(condition, a.slopes.get(name, 0.0), b.slopes.get(name, 0.0)) for name in names}
    return Dual(np.where(condition, a.value, b.value), slopes)


def minimum(a: Operand, b: Operand) -> Dual:
    a, b = lift(a), lift(b)
    return where(a.value <= b.value, a, b) if a.slopes or b.slopes else Dual(np.minimum(a.value, b.value))


def maximum(a: Operand, b: Operand) -> Dual:
    a, b = lift(a), lift(b)
    return where(a.value >= b.value, a, b) if a.slopes or b.slopes else Dual(np.maximum(a.value, b.value))


def traced(amount: Dual, *, always: bool = False) -> Dual:
    """A trace in place of each zero that a parameter moves, or of every zero."""
    moves = always or sum(slope != 0 for slope in amount.slopes.values()) > 0
    return Dual(np.where((amount.value == 0) & moves, TRACE, amount.value), amount.slopes)


def quotient(a: Operand, b: Operand, otherwise: float = 0.0) -> Dual:
    """`a / b`, or `otherwise` where `b` is zero."""
    empty = lift(b).value == 0
    return where(empty, otherwise, lift(a) / where(empty, 1.0, b))


def stack(items: Iterable[Operand], axis: int = 0) -> Dual:
    parts = [lift(item) for item in items]
    if not parts:
        return Dual([])
    shape = np.broadcast_shapes(*{part.value.shape for part in parts})

    def join(arrays: Iterable[Any]) -> Floats:
        return (
            np.stack([np.broadcast_to(array, shape) for array in arrays], axis)
            if shape
            else np.array([*arrays])
        )

    names = dict.fromkeys(name for part in parts for name in part.slopes)
    slopes = {name: join(part.slopes.get(name, 0.0) for part in parts) for name in names}
    return Dual(join(part.value for part in parts), slopes)


def shifted(series: Dual, first: float) -> Dual:
    """Each date's value moved to the next date. Dates are the first axis."""
    moved = series.linear(lambda array: np.concatenate([np.zeros_like(array[:1]), array[:-1]]))
    moved.value[0] = first
    return moved


def running_product(factors: Dual) -> Dual:
    """Along the first axis. The slope is built step by step, so that a factor of zero is no trouble."""
    value = np.cumprod(factors.value, axis=0)
    slopes = {}
    for name, slope in factors.slopes.items():
        slopes[name] = running = np.array(np.broadcast_to(slope, value.shape))
        for t in range(1, len(value)):
            running[t] = running[t - 1] * factors.value[t] + value[t - 1] * running[t]
    return Dual(value, slopes)


def exp(x: Dual) -> Dual:
    value = np.exp(x.value)
    return chain(value, (x, lambda: value))


def normal_density(x: Floats) -> Floats:
    density: Floats = np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)
    return density


def normal_cdf(x: Dual) -> Dual:
    points, value = np.ascontiguousarray(x.value).ravel(), np.empty(x.value.size)
    cache.library("indenture.numerics.normal", "normal_cdfs", "void(f8[::1], f8[::1])")(points, value)
    return chain(value.reshape(x.value.shape), (x, lambda: normal_density(x.value)))


def quantile(p: Dual, freedom: float | None = None) -> Dual:
    """Of the normal distribution, or of Student's t. Certainty maps to a point that no draw reaches."""
    inside = (p.value > 0) & (p.value < 1)
    safe = np.where(inside, p.value, 0.5)
    if freedom is None:
        # SciPy takes longer to import than this takes on the few distinct values.
        distinct, which = np.unique(safe, return_inverse=True)
        x = np.clip([*map(NormalDist().inv_cdf, distinct.tolist())], -_FAR, _FAR)[which].reshape(safe.shape)
        density = normal_density(x)
    else:
        from scipy import special

        x = special.stdtrit(freedom, safe)
        density = (1 + x * x / freedom) ** (-(freedom + 1) / 2) / (
            np.sqrt(freedom) * special.beta(0.5, freedom / 2)
        )
    return chain(
        np.where(inside, x, np.where(p.value > 0, 1e100, -1e100)),
        (p, lambda: inside / np.maximum(density, 1e-300)),
    )
