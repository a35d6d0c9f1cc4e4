"""Exact arithmetic on unknowns. Each term knows its bounds, and whether it is a truth or whole cents.

Nothing here takes the compiler's word for a sign: a bound follows from the term's own arguments, or
has been proved.
"""

from __future__ import annotations

from collections.abc import Container, Hashable, Iterable
from fractions import Fraction
from functools import reduce
from math import floor, inf
from typing import Any

Bound = Fraction | int | float
"""A float is only ever an infinity."""

_CHOICE_DEPTH = 24
"""How many minimums, maximums and choices deep `never_above` looks."""
_COMMUTATIVE = ("add", "multiply", "minimum", "maximum", "both")


class Term:
    """One node of an expression in unknowns. Only an `Algebra` makes them, so equal terms are one object."""

    __slots__ = ("arguments", "data", "facts", "high", "low", "number", "operation", "truth", "whole")

    def __init__(self, operation: str, arguments: tuple[Term, ...], data: Any, number: int) -> None:
        self.operation = operation
        self.arguments = arguments
        self.data = data
        """A number's value, a variable's name, the values of a series, or a mode of rounding."""
        self.number = number
        """Its place in the order of creation, which is after that of each argument."""
        self.low: Bound = -inf
        self.high: Bound = inf
        self.truth = False
        """Whether it is always 0 or 1."""
        self.whole = False
        """Whether it is always a whole number of cents."""
        self.facts: list[Term] = []
        """Proved conditions that bear on it."""

    @property
    def known(self) -> bool:
        """Whether it is a plain number."""
        return self.operation == "number"

    @property
    def always_true(self) -> bool:
        """Whether its bounds alone show that a condition holds."""
        return self.low >= 1


class Algebra:
    """Builds terms, and gives the same one back for the same operation on the same arguments."""

    def __init__(self) -> None:
        self._terms: dict[tuple[object, ...], Term] = {}
        self.zero = self.number(0)
        self.one = self.number(1)

    def _make(
        self,
        operation: str,
        arguments: tuple[Term, ...],
        low: Bound,
        high: Bound,
        *,
        data: Hashable = None,
        whole: bool = False,
        truth: bool = False,
    ) -> Term:
        if operation in _COMMUTATIVE:
            arguments = tuple(sorted(arguments, key=lambda term: term.number))
        key = operation, data, *arguments
        if key not in self._terms:
            self._terms[key] = term = Term(operation, arguments, data, len(self._terms))
            term.low = low
            term.high = high
            term.whole = whole or truth
            term.truth = truth
        return self._terms[key]

    def number(self, value: Bound) -> Term:
        """A float stands for the shortest decimal that gives it, which is what the deal wrote."""
        ratio = exact(value)
        whole = 100 % ratio.denominator == 0
        return self._make("number", (), ratio, ratio, data=ratio, whole=whole, truth=ratio in (0, 1))

    def variable(self, name: Hashable, low: Bound = -inf, high: Bound = inf, *, whole: bool = False) -> Term:
        return self._make("variable", (), low, high, data=name, whole=whole)

    def flag(self, name: Hashable) -> Term:
        """A variable that is true or false."""
        return self._make("variable", (), 0, 1, data=name, truth=True)

    def series(self, position: Term, values: Iterable[Bound]) -> Term:
        """The value whose place is the whole part of `position`."""
        row = tuple(map(exact, values))
        if len(set(row)) == 1:
            return self.number(row[0])
        whole = all(100 % value.denominator == 0 for value in row)
        term = self._make("series", (position,), min(row), max(row), data=row, whole=whole)
        return self.less(self.zero, term) if set(row) == {0, 1} else term

    def add(self, left: Term, right: Term) -> Term:
        if left.known and right.known:
            return self.number(left.data + right.data)
        if left is self.zero:
            return right
        if right is self.zero:
            return left
        return self._make(
            "add",
            (left, right),
            left.low + right.low,
            left.high + right.high,
            whole=left.whole and right.whole,
        )

    def total(self, terms: Iterable[Term]) -> Term:
        return reduce(self.add, terms, self.zero)

    def subtract(self, left: Term, right: Term) -> Term:
        if left is right:
            return self.zero
        if left.known and right.known:
            return self.number(left.data - right.data)
        if right is self.zero:
            return left
        if left is self.one and right.truth:
            return self.negate(right)
        low = left.low - right.high
        if low < 0 and never_above(right, left):
            low = 0
        return self._make(
            "subtract", (left, right), low, left.high - right.low, whole=left.whole and right.whole
        )

    def multiply(self, left: Term, right: Term) -> Term:
        if left.known and right.known:
            return self.number(left.data * right.data)
        if left.truth:
            return self.choose(left, right, self.zero)
        if right.truth:
            return self.choose(right, left, self.zero)
        ends = [_times(one, other) for one in (left.low, left.high) for other in (right.low, right.high)]
        whole = (_is_integer(left) and right.whole) or (_is_integer(right) and left.whole)
        return self._make("multiply", (left, right), min(ends), max(ends), whole=whole)

    def divide(self, left: Term, right: Term) -> Term:
        """A program never divides by zero. Here that gives zero."""
        if self.zero in (left, right):
            return self.zero
        if right.known:
            return self.multiply(left, self.number(1 / Fraction(right.data)))
        return self._make("divide", (left, right), 0 if left.low >= 0 and right.low >= 0 else -inf, inf)

    def minimum(self, left: Term, right: Term) -> Term:
        if left is right or left.high <= right.low:
            return left
        if right.high <= left.low:
            return right
        if left.truth and right.truth:
            return self.both(left, right)
        return self._make(
            "minimum",
            (left, right),
            min(left.low, right.low),
            min(left.high, right.high),
            whole=left.whole and right.whole,
        )

    def maximum(self, left: Term, right: Term) -> Term:
        if left is right or left.high <= right.low:
            return right
        if right.high <= left.low:
            return left
        if left.truth and right.truth:
            return self.either(left, right)
        # The compiler writes `abs(x)` as `max(x, 0 - x)`. For a difference of truths that is exclusive or.
        magnitude = right.operation == "subtract" and right.arguments == (self.zero, left)
        if magnitude and left.operation == "subtract" and all(part.truth for part in left.arguments):
            first, second = left.arguments
            return self.choose(first, self.negate(second), second)
        return self._make(
            "maximum",
            (left, right),
            max(left.low, right.low, 0 if magnitude else -inf),
            max(left.high, right.high),
            whole=left.whole and right.whole,
        )

    def choose(self, gate: Term, then: Term, otherwise: Term) -> Term:
        """`then` unless the gate is zero."""
        if not gate.truth:
            gate = self.negate(self.equal(gate, self.zero))
        if gate.known or then is otherwise:
            return otherwise if gate is self.zero else then
        if gate.operation == "not":
            gate, then, otherwise = gate.arguments[0], otherwise, then
        if then.truth and otherwise.truth:
            return self.either(self.both(gate, then), self.both(self.negate(gate), otherwise))
        low, high = min(then.low, otherwise.low), max(then.high, otherwise.high)
        return self._make("choose", (gate, then, otherwise), low, high, whole=then.whole and otherwise.whole)

    def cents(self, term: Term, mode: str) -> Term:
        """A term rounded to the cent."""
        if term.whole:
            return term
        if term.known:
            return self.number(_rounded(term.data, mode))
        low, high = (end if isinstance(end, float) else _rounded(end, mode) for end in (term.low, term.high))
        return self._make("cents", (term,), low, high, data=mode, whole=True)

    # Conditions

    def less(self, left: Term, right: Term) -> Term:
        if left.high < right.low:
            return self.one
        if never_above(right, left):
            return self.zero
        if left is self.zero and right.truth:
            return right
        return self._make("less", (left, right), 0, 1, truth=True)

    def negate(self, term: Term) -> Term:
        if term.known:
            return self.number(1 - term.data)
        return term.arguments[0] if term.operation == "not" else self._make("not", (term,), 0, 1, truth=True)

    def both(self, left: Term, right: Term) -> Term:
        if left is self.zero or right is self.one:
            return left
        if left.known or right.known or left is right:
            return right
        return self._make("both", (left, right), 0, 1, truth=True)

    def every(self, conditions: Iterable[Term]) -> Term:
        return reduce(self.both, conditions, self.one)

    def either(self, left: Term, right: Term) -> Term:
        return self.negate(self.both(self.negate(left), self.negate(right)))

    def at_most(self, left: Term, right: Term) -> Term:
        return self.negate(self.less(right, left))

    def spelt_out(self, left: Term, right: Term) -> Term:
        """`left <= right`, kept even where it is plain, for a question that hides the reason."""
        return self.negate(self._make("less", (right, left), 0, 1, truth=True))

    def equal(self, left: Term, right: Term) -> Term:
        return self.both(self.at_most(left, right), self.at_most(right, left))


def _times(one: Bound, other: Bound) -> Bound:
    """A product of bounds, in which zero times infinity is zero."""
    return 0 if 0 in (one, other) else one * other


def _is_integer(term: Term) -> bool:
    return term.known and term.data.denominator == 1


def exact(value: Bound) -> Fraction | int:
    """A float as the shortest decimal that gives it."""
    ratio = Fraction(repr(float(value))) if isinstance(value, float) else value
    return ratio.numerator if ratio.denominator == 1 else ratio


def _rounded(value: Fraction | int, mode: str) -> Fraction:
    cents = Fraction(value) * 100
    if mode == "half_even":
        return Fraction(round(cents), 100)
    if mode == "nearest":
        return Fraction(floor(cents + Fraction(1, 2)), 100)
    size = floor(abs(cents) + (0 if mode == "down" else Fraction(1, 2)))
    return Fraction(size if value >= 0 else -size, 100)


def never_above(term: Term, limit: Term) -> bool:
    """Whether `term <= limit` is plain from its form, as it is for the least of a claim and the cash."""
    answers: dict[Term, bool] = {}

    def is_under(part: Term, depth: int) -> bool:
        if part is limit or part.high <= limit.low:
            return True
        # A term that is older than the limit cannot be built from it.
        if part.number < limit.number or not depth:
            return False
        if part not in answers:
            answers[part] = follows_from_arguments(part, depth - 1)
        return answers[part]

    def follows_from_arguments(part: Term, depth: int) -> bool:
        arguments = part.arguments
        if part.operation == "minimum":
            return limit in arguments or any(is_under(argument, depth) for argument in arguments)
        if part.operation in ("maximum", "choose"):
            return all(is_under(branch, depth) for branch in arguments[-2:])
        if part.operation == "multiply":
            return any(
                amount.low >= 0 and share.high <= 1 and is_under(amount, depth)
                for amount, share in (arguments, arguments[::-1])
            )
        return False

    return is_under(term, _CHOICE_DEPTH)


def cone(roots: Iterable[Term], without: Container[Term] = ()) -> list[Term]:
    """The roots and all that they rest on, each after its arguments."""
    seen = set()
    stack = list(roots)
    while stack:
        term = stack.pop()
        if term not in seen and term not in without:
            seen.add(term)
            stack += term.arguments
    return sorted(seen, key=lambda term: term.number)
