"""Dual numbers: arrays that carry their derivatives forward, for the work that comes before the kernels.

Slopes are kept only for the parameters that reach a value, so with none this is plain NumPy. In a grid a
value can be a `ByCell`, which acts as an array.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from statistics import NormalDist
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from indenture.compiler import cache
from indenture.compiler.kernels import Floats
from indenture.compiler.operations import TRACE
from indenture.numerics.by_cell import ByCell

_FAR = 37.0
"""Deviations past which the normal tail underflows."""
_NEVER_DRAWN = 1e100


def _as_floats(value: Any) -> Floats:
    floats: Any = value if isinstance(value, ByCell) else np.asarray(value, dtype=float)
    return cast(Floats, floats)


class Dual:
    """An array, and its slope in each parameter by name. A slope may be any shape that broadcasts to it."""

    __slots__ = ("slopes", "value")
    # This makes NumPy leave `array * dual` to `__rmul__`.
    __array_ufunc__ = None

    def __init__(self, value: ArrayLike, slopes: Mapping[str, Any] | None = None) -> None:
        self.value = _as_floats(value)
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
        power = _as_floats(exponent)
        value = self.value**power

        def derivative() -> Floats:
            at_zero = np.where(power == 1, 1.0, 0.0)
            divisor = np.where(self.value != 0, self.value, 1.0)
            return np.where(self.value > 0, power * value / divisor, at_zero)

        return chain(value, (self, derivative))

    def __neg__(self) -> Dual:
        return self * -1.0

    def __rsub__(self, other: Operand) -> Dual:
        return lift(other) - self

    def __rtruediv__(self, other: Operand) -> Dual:
        return lift(other) / self

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Dual | ArrayLike


def lift(value: Operand) -> Dual:
    """A `Dual` as it is, or anything else as a constant."""
    return value if isinstance(value, Dual) else Dual(value)


def chain(value: ArrayLike, *parts: tuple[Dual, Callable[[], Any]]) -> Dual:
    """The chain rule.

    Args:
        value: A function's result.
        parts: Each of its arguments, with a function that gives the derivative in it. That is called only
            if the argument has slopes.
    """
    slopes: dict[str, Any] = {}
    for argument, derivative in parts:
        if not argument.slopes:
            continue
        factor = derivative()
        for name, slope in argument.slopes.items():
            if name in slopes:
                slopes[name] = slopes[name] + factor * slope
            else:
                slopes[name] = factor * slope
    return Dual(value, slopes)


def where(condition: Any, if_true: Operand, if_false: Operand) -> Dual:
    """As `np.where`."""
    if_true, if_false = lift(if_true), lift(if_false)
    slopes = {
        name: np.where(condition, if_true.slopes.get(name, 0.0), if_false.slopes.get(name, 0.0))
        for name in {**if_true.slopes, **if_false.slopes}
    }
    return Dual(np.where(condition, if_true.value, if_false.value), slopes)


def minimum(first: Operand, second: Operand) -> Dual:
    """As `np.minimum`. A tie has the slopes of `first`."""
    first, second = lift(first), lift(second)
    if first.slopes or second.slopes:
        return where(first.value <= second.value, first, second)
    return Dual(np.minimum(first.value, second.value))


def maximum(first: Operand, second: Operand) -> Dual:
    """As `np.maximum`. A tie has the slopes of `first`."""
    first, second = lift(first), lift(second)
    if first.slopes or second.slopes:
        return where(first.value >= second.value, first, second)
    return Dual(np.maximum(first.value, second.value))


def traced(amount: Dual, *, always: bool = False) -> Dual:
    """Replace zero cash with `TRACE`, 1e-30, so that the gradient is that of a small increase.

    Args:
        amount: The cash.
        always: Replace every zero, and not only those that a parameter moves.
    """
    replaced = amount.value == 0
    if not always:
        moving_parameters = sum(slope != 0 for slope in amount.slopes.values())
        replaced = replaced & (moving_parameters > 0)
    return Dual(np.where(replaced, TRACE, amount.value), amount.slopes)


def quotient(numerator: Operand, denominator: Operand, otherwise: float = 0.0) -> Dual:
    """`numerator / denominator`, or `otherwise` where the denominator is zero."""
    is_zero = lift(denominator).value == 0
    return where(is_zero, otherwise, lift(numerator) / where(is_zero, 1.0, denominator))


def stack(items: Iterable[Operand], axis: int = 0) -> Dual:
    """As `np.stack`, once the items are broadcast to one shape."""
    parts = [lift(item) for item in items]
    if not parts:
        return Dual([])
    shape = np.broadcast_shapes(*{part.value.shape for part in parts})

    are_numbers = not shape and not any(isinstance(part.value, ByCell) for part in parts)

    def join(arrays: Iterable[Any]) -> Floats:
        if are_numbers:
            return np.array(list(arrays))
        return np.stack([np.broadcast_to(array, shape) for array in arrays], axis)

    names = dict.fromkeys(name for part in parts for name in part.slopes)
    slopes = {name: join(part.slopes.get(name, 0.0) for part in parts) for name in names}
    return Dual(join(part.value for part in parts), slopes)


def shifted(series: Dual, first: float) -> Dual:
    """Each date's value moved to the next date, with `first` on the first. Dates are the first axis."""
    moved = series.linear(lambda array: np.concatenate([np.zeros_like(array[:1]), array[:-1]]))
    moved.value[0] = first
    return moved


def running_product(factors: Dual) -> Dual:
    """Along the first axis. The slope takes the product rule step by step, so a factor may be zero."""
    product = np.cumprod(factors.value, axis=0)
    slopes = {}
    for name, factor_slope in factors.slopes.items():
        slope = np.array(np.broadcast_to(factor_slope, product.shape))
        for step in range(1, len(product)):
            slope[step] = slope[step - 1] * factors.value[step] + product[step - 1] * slope[step]
        slopes[name] = slope
    return Dual(product, slopes)


def exp(x: Dual) -> Dual:
    """As `np.exp`."""
    value = np.exp(x.value)
    return chain(value, (x, lambda: value))


def normal_density(x: Floats) -> Floats:
    """Of the standard normal distribution, for a plain array."""
    density: Floats = np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi)
    return density


def normal_cdf(x: Dual) -> Dual:
    """The probability that a standard normal is below `x`."""
    points = np.ascontiguousarray(x.value).ravel()
    value = np.empty(x.value.size)
    if x.value.shape[1:] == (1,):
        # For one path, Python takes less time than a kernel takes to compile. The bits are the same.
        from indenture.numerics import normal

        value[:] = [normal.normal_cdf.py_func(point) for point in points.tolist()]
    else:
        cache.library("indenture.numerics.normal", "normal_cdfs", "void(f8[::1], f8[::1])")(points, value)
    return chain(value.reshape(x.value.shape), (x, lambda: normal_density(x.value)))


def quantile(probability: Dual, freedom: float | None = None) -> Dual:
    """The inverse of a distribution function. A probability of 0 or 1 gives a point that no draw reaches.

    Args:
        probability: From 0 to 1.
        freedom: The degrees of freedom of Student's t, or None for the standard normal.
    """
    uncertain = (probability.value > 0) & (probability.value < 1)
    usable = np.where(uncertain, probability.value, 0.5)
    points, density = _normal_quantile(usable) if freedom is None else _student_quantile(usable, freedom)
    when_certain = np.where(probability.value > 0, _NEVER_DRAWN, -_NEVER_DRAWN)
    value = np.where(uncertain, points, when_certain)
    return chain(value, (probability, lambda: uncertain / np.maximum(density, 1e-300)))


def _normal_quantile(probability: Floats) -> tuple[Floats, Floats]:
    """The quantiles, and the density at each."""
    # SciPy takes longer to import than this takes on the few distinct values.
    distinct, positions = np.unique(probability, return_inverse=True)
    distinct_points = np.clip([NormalDist().inv_cdf(value) for value in distinct.tolist()], -_FAR, _FAR)
    points = distinct_points[positions].reshape(probability.shape)
    return points, normal_density(points)


def _student_quantile(probability: Floats, freedom: float) -> tuple[Floats, Floats]:
    """The quantiles, and the density at each."""
    from scipy import special

    points = special.stdtrit(freedom, probability)
    normaliser = np.sqrt(freedom) * special.beta(0.5, freedom / 2)
    return points, (1 + points * points / freedom) ** (-(freedom + 1) / 2) / normaliser
