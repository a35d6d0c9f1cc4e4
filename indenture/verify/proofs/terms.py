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


class Term:
    __slots__ = ("arguments", "data", "facts", "high", "low", "number", "operation", "truth", "whole")

    def __init__(self, operation: str, arguments: tuple[Term, ...], data: Any, number: int) -> None:
        self.operation, self.arguments, self.data, self.number = operation, arguments, data, number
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
        return self.operation == "number"


class Algebra:
    """Builds terms, and gives the same one back for the same operation on the same arguments."""

    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], Term] = {}
        self.zero, self.one = self.number(0), self.number(1)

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
        if operation in ("add", "multiply", "minimum", "maximum", "both"):
            arguments = tuple(sorted(arguments, key=lambda term: term.number))
        key = operation, data, *arguments
        if key not in self._known:
            self._known[key] = term = Term(operation, arguments, data, len(self._known))
            term.low, term.high, term.whole, term.truth = low, high, whole or truth, truth
        return self._known[key]

    def number(self, value: Bound) -> Term:
        """A float stands for the shortest decimal that gives it, which is what the deal wrote."""
        ratio = exact(value)
        whole = 100 % ratio.denominator == 0
        return self._make("number", (), ratio, ratio, data=ratio, whole=whole, truth=ratio in (0, 1))

    def variable(self, name: Hashable, low: Bound = -inf, high: Bound = inf, *, whole: bool = False) -> Term:
        return self._make("variable", (), low, high, data=name, whole=whole)

    def flag(self, name: Hashable) -> Term:
        return self._make("variable", (), 0, 1, data=name, truth=True)

    def series(self, position: Term, values: Iterable[Bound]) -> Term:
        """The value whose place is the whole part of `position`."""
        row = tuple(map(exact, values))
        if len(set(row)) == 1:
            return self.number(row[0])
        whole = all(100 % value.denominator == 0 for value in row)
        term = self._make("series", (position,), min(row), max(row), data=row, whole=whole)
        return self.less(self.zero, term) if set(row) == {0, 1} else term

    def add(self, a: Term, b: Term) -> Term:
        if a.known and b.known:
            return self.number(a.data + b.data)
        if self.zero in (a, b):
            return b if a is self.zero else a
        return self._make("add", (a, b), a.low + b.low, a.high + b.high, whole=a.whole and b.whole)

    def total(self, terms: Iterable[Term]) -> Term:
        return reduce(self.add, terms, self.zero)

    def subtract(self, a: Term, b: Term) -> Term:
        if a is b or (a.known and b.known):
            return self.zero if a is b else self.number(a.data - b.data)
        if b is self.zero:
            return a
        if a is self.one and b.truth:
            return self.negate(b)
        low = a.low - b.high
        if low < 0 and never_above(b, a):
            low = 0
        return self._make("subtract", (a, b), low, a.high - b.low, whole=a.whole and b.whole)

    def multiply(self, a: Term, b: Term) -> Term:
        if a.known and b.known:
            return self.number(a.data * b.data)
        if a.truth or b.truth:
            gate, other = (a, b) if a.truth else (b, a)
            return self.choose(gate, other, self.zero)
        ends = [0 if 0 in (x, y) else x * y for x in (a.low, a.high) for y in (b.low, b.high)]
        whole = any(k.known and k.data.denominator == 1 and x.whole for k, x in ((a, b), (b, a)))
        return self._make("multiply", (a, b), min(ends), max(ends), whole=whole)

    def divide(self, a: Term, b: Term) -> Term:
        """A program never divides by zero. Here that gives zero."""
        if self.zero in (a, b):
            return self.zero
        if b.known:
            return self.multiply(a, self.number(1 / Fraction(b.data)))
        return self._make("divide", (a, b), 0 if a.low >= 0 and b.low >= 0 else -inf, inf)

    def minimum(self, a: Term, b: Term) -> Term:
        if a is b or a.high <= b.low or b.high <= a.low:
            return a if a.high <= b.low else b
        if a.truth and b.truth:
            return self.both(a, b)
        return self._make(
            "minimum", (a, b), min(a.low, b.low), min(a.high, b.high), whole=a.whole and b.whole
        )

    def maximum(self, a: Term, b: Term) -> Term:
        if a is b or a.high <= b.low or b.high <= a.low:
            return b if a.high <= b.low else a
        if a.truth and b.truth:
            return self.either(a, b)
        magnitude = b.operation == "subtract" and b.arguments == (self.zero, a)
        if magnitude and a.operation == "subtract" and all(part.truth for part in a.arguments):
            first, second = a.arguments
            return self.choose(first, self.negate(second), second)
        return self._make(
            "maximum",
            (a, b),
            max(a.low, b.low, 0 if magnitude else -inf),
            max(a.high, b.high),
            whole=a.whole and b.whole,
        )

    def choose(self, gate: Term, a: Term, b: Term) -> Term:
        """`a` unless the gate is zero."""
        if not gate.truth:
            gate = self.negate(self.equal(gate, self.zero))
        if gate.known or a is b:
            return b if gate is self.zero else a
        if gate.operation == "not":
            gate, a, b = gate.arguments[0], b, a
        if a.truth and b.truth:
            return self.either(self.both(gate, a), self.both(self.negate(gate), b))
        low, high = min(a.low, b.low), max(a.high, b.high)
        return self._make("choose", (gate, a, b), low, high, whole=a.whole and b.whole)

    def cents(self, a: Term, mode: str) -> Term:
        if a.whole:
            return a
        if a.known:
            return self.number(_rounded(a.data, mode))
        low, high = (end if isinstance(end, float) else _rounded(end, mode) for end in (a.low, a.high))
        return self._make("cents", (a,), low, high, data=mode, whole=True)

    # Conditions

    def less(self, a: Term, b: Term) -> Term:
        if a.high < b.low or never_above(b, a):
            return self.one if a.high < b.low else self.zero
        if a is self.zero and b.truth:
            return b
        return self._make("less", (a, b), 0, 1, truth=True)

    def negate(self, a: Term) -> Term:
        if a.known:
            return self.number(1 - a.data)
        return a.arguments[0] if a.operation == "not" else self._make("not", (a,), 0, 1, truth=True)

    def both(self, a: Term, b: Term) -> Term:
        if a.known or b.known or a is b:
            return a if a is self.zero or b is self.one else b
        return self._make("both", (a, b), 0, 1, truth=True)

    def every(self, conditions: Iterable[Term]) -> Term:
        return reduce(self.both, conditions, self.one)

    def either(self, a: Term, b: Term) -> Term:
        return self.negate(self.both(self.negate(a), self.negate(b)))

    def at_most(self, a: Term, b: Term) -> Term:
        return self.negate(self.less(b, a))

    def spelt_out(self, a: Term, b: Term) -> Term:
        """`a <= b`, kept even where it is plain, for a question that hides the reason."""
        return self.negate(self._make("less", (b, a), 0, 1, truth=True))

    def equal(self, a: Term, b: Term) -> Term:
        return self.both(self.at_most(a, b), self.at_most(b, a))


def exact(value: Bound) -> Fraction | int:
    ratio = Fraction(repr(float(value))) if isinstance(value, float) else value
    return ratio.numerator if ratio.denominator == 1 else ratio


def _rounded(value: Fraction | int, mode: str) -> Fraction:
    cents = Fraction(value) * 100
    if mode in ("half_even", "nearest"):
        return Fraction(round(cents) if mode == "half_even" else floor(cents + Fraction(1, 2)), 100)
    size = floor(abs(cents) + (0 if mode == "down" else Fraction(1, 2)))
    return Fraction(size if value >= 0 else -size, 100)


def never_above(term: Term, limit: Term) -> bool:
    """Whether `term <= limit` is plain from its form, as it is for the least of a claim and the cash."""
    seen: dict[Term, bool] = {}

    def under(a: Term, depth: int) -> bool:
        if a is limit or a.high <= limit.low:
            return True
        if a.number < limit.number or not depth:
            return False
        if a not in seen:
            parts = a.arguments
            match a.operation:
                case "minimum":
                    seen[a] = limit in parts or any(under(part, depth - 1) for part in parts)
                case "maximum" | "choose":
                    seen[a] = all(under(part, depth - 1) for part in parts[-2:])
                case "multiply":
                    pairs = (parts, parts[::-1])
                    seen[a] = any(
                        x.low >= 0 and share.high <= 1 and under(x, depth - 1) for x, share in pairs
                    )
                case _:
                    seen[a] = False
        return seen[a]

    return under(term, _CHOICE_DEPTH)


def cone(roots: Iterable[Term], without: Container[Term] = ()) -> list[Term]:
    """The roots and all that they rest on, each after its arguments."""
    seen, stack = set(), list(roots)
    while stack:
        term = stack.pop()
        if term not in seen and term not in without:
            seen.add(term)
            stack += term.arguments
    return sorted(seen, key=lambda term: term.number)
