"""Random choices, and short ways to write syntax trees."""

from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from typing import Any, TypeVar

from indenture.dsl import nodes as n

T = TypeVar("T")


class RandomChoices:
    """Every choice comes from `below`. Zero always gives the plainest one, so that failures shrink."""

    def __init__(self, below: Callable[[int], int]) -> None:
        self.below = below

    def between(self, low: int, high: int) -> int:
        """Both ends are included."""
        return low + (self.below(high - low + 1) if high > low else 0)

    def chance(self, percent: int) -> bool:
        return self.below(100) >= 100 - percent

    def pick(self, items: Sequence[T]) -> T:
        return items[self.between(0, len(items) - 1)]

    def some(self, items: Sequence[T], least: int, most: int) -> list[T]:
        """Different items, in a random order."""
        left = list(items)
        count = min(self.between(least, most), len(left))
        return [left.pop(self.between(0, len(left) - 1)) for _ in range(count)]

    def maybe(self, percent: int, make: Callable[[], T]) -> T | None:
        return make() if self.chance(percent) else None

    def sometimes(self, percent: int, item: T) -> list[T]:
        """A list of the item at these odds, and otherwise an empty one."""
        return [item] if self.chance(percent) else []

    def one_of(self, *options: tuple[int, Callable[[], T]]) -> T:
        """Make one of several things, by weight. A weight of zero rules its option out."""
        roll = self.below(sum(weight for weight, _ in options))
        for weight, make in options:
            if roll < weight:
                return make()
            roll -= weight
        raise AssertionError

    def fraction(self, low: float, high: float) -> Decimal:
        """Between two percentages. It is often a round one, since ties are where engines part."""
        start = Decimal(str(low))
        width = Decimal(str(high)) - Decimal(str(low))
        steps = self.pick((10, 20, 200))
        return (start + width * self.between(0, steps) / steps) / 100

    def percent(self, low: float, high: float) -> n.Expr:
        """A `fraction` as deal text. A very small one is written with an exponent."""
        share = self.fraction(low, high)
        size = abs(share)
        spelling = f"{(size * 100).normalize():f}%"
        if 0 < size < Decimal("0.003"):
            spelling = f"{size.normalize():e}"
        return signed(n.Number(value=size, spelling=spelling), share)


def signed(expr: n.Expr, sign: Decimal) -> n.Expr:
    return n.Unary(operator="-", operand=expr) if sign < 0 else expr


def name(text: str) -> n.Name:
    return n.Name(text=text)


def number(value: int | str | Decimal) -> n.Expr:
    return n.Number(value=Decimal(value))


def months(count: int) -> n.Expr:
    return n.Duration(count=Decimal(count), unit="month")


def day(value: date) -> n.Expr:
    return n.Date(value=value)


def dot(subject: str | n.Expr, field: str) -> n.Expr:
    return n.Attribute(subject=name(subject) if isinstance(subject, str) else subject, field=name(field))


def call(function: str, *arguments: n.Expr) -> n.Call:
    return n.Call(function=name(function), arguments=arguments)


def op(left: n.Expr, operator: Any, right: n.Expr) -> n.Expr:
    return n.Binary(operator=operator, left=left, right=right)


def setting(target: str | n.Expr, value: str | n.Expr | Sequence[n.Segment]) -> n.Setting:
    value = name(value) if isinstance(value, str) else value
    segments = (n.Segment(value=value),) if isinstance(value, n.Expr) else tuple(value)
    return n.Setting(target=name(target) if isinstance(target, str) else target, segments=segments)
