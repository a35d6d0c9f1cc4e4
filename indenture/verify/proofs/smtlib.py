"""Write a question in SMT-LIB, the solver's language. It is `unsat` if the goal cannot fail.

A variable is named `x` and a number, and any other term `t` and a number. `k` before a name is that
term in cents, as an integer.
"""

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import groupby
from math import inf

from indenture.dsl.diagnostics import InternalError
from indenture.verify.proofs.terms import Bound, Term

_OPERATORS = {"add": "+", "subtract": "-", "multiply": "*", "less": "<", "not": "not", "both": "and"}


def _is_linear(term: Term) -> bool:
    if term.operation == "multiply":
        return any(argument.known for argument in term.arguments)
    return term.operation in _OPERATORS or not term.arguments


class Script:
    """The terms within `depth` choices of a goal. The other arguments are the fields of a `Question`.

    Linear terms are always shown. Each minimum, choice, product or the like is one level deeper.
    """

    def __init__(
        self,
        goal: Term,
        given: Sequence[Term],
        pinned: Mapping[Term, Term],
        hidden: Collection[Term],
        depth: float,
    ) -> None:
        self.goal = goal
        self.given = given
        self.pinned = pinned
        self.complete = True
        """Whether a greater depth would show no more."""
        self.names: dict[Term, str] = {}
        """By order of appearance, so that clauses of one shape ask the same question, once."""
        self.shown: set[Term] = set()
        """The terms that are defined. The others are only bounded."""
        self.facts: dict[Term, None] = {}
        queue = deque((term, 0) for term in (goal, *given))
        while queue:
            term, level = queue.popleft()
            if term.known or term in self.names:
                continue
            prefix = "x" if term.operation == "variable" else "t"
            self.names[term] = f"{prefix}{len(self.names)}"
            self.facts |= dict.fromkeys(term.facts)
            same_level = list(term.facts)
            if term in pinned:
                same_level.append(pinned[term])
            if term in hidden:
                pass
            elif _is_linear(term):
                self.shown.add(term)
                same_level += term.arguments
            elif level < depth:
                self.shown.add(term)
                queue.extend((argument, level + 1) for argument in term.arguments)
            else:
                self.complete = False
            queue.extendleft((other, level) for other in same_level)

    def text(self, *, integers: bool = False, products: bool = False) -> str:
        """Without `integers`, rounding is any small change. Without `products`, a product is only bounded."""
        declarations = []
        assertions: list[str] = []
        for term, name in self.names.items():
            declarations.append(f"(declare-const {name} {'Bool' if term.truth else 'Real'})")
            if not term.truth:
                assertions += _bounds(name, term)
                if integers and self._must_be_told_whole(term):
                    declarations.append(f"(declare-const k{name} Int)")
                    assertions.append(f"(= (* 100.0 {name}) (to_real k{name}))")
            if term in self.pinned:
                assertions.append(f"(= {self._real(term)} {self._real(self.pinned[term])})")
            if term in self.shown and term.arguments:
                assertions += self._definition(term, integers, products)
        assertions += map(self._condition, (*self.facts, *self.given))
        assertions.append(f"(not {self._condition(self.goal)})")
        return "\n".join([*declarations, *(f"(assert {assertion})" for assertion in assertions)])

    def _must_be_told_whole(self, term: Term) -> bool:
        """Whether it is in whole cents, and that does not follow from the terms that are shown."""
        return term.whole and (term not in self.shown or term.operation in ("variable", "cents"))

    def _real(self, term: Term) -> str:
        if term.known:
            return _number(term.data)
        return f"(ite {self.names[term]} 1.0 0.0)" if term.truth else self.names[term]

    def _condition(self, term: Term) -> str:
        if term.known:
            return "true" if term.data else "false"
        return self.names[term]

    def _definition(self, term: Term, integers: bool, products: bool) -> list[str]:
        """What ties a term to its arguments."""
        name = self.names[term]
        operation = term.operation
        write = self._condition if operation in ("not", "both") else self._real
        arguments = [write(argument) for argument in term.arguments]
        if _is_linear(term):
            return [f"(= {name} ({_OPERATORS[operation]} {' '.join(arguments)}))"]
        match operation, arguments:
            case "minimum", [left, right]:
                return _extreme(name, "<=", left, right)
            case "maximum", [left, right]:
                return _extreme(name, ">=", left, right)
            case "choose", [_, then, otherwise]:
                return [f"(= {name} (ite {self._condition(term.arguments[0])} {then} {otherwise}))"]
            case "series", [position]:
                return list(_series(name, position, term.data))
            case "cents", [amount]:
                return _rounding(name, amount, term.data, integers)
            case "multiply", [left, right] if products:
                return [f"(= {name} (* {left} {right}))"]
            case "multiply", [left, right]:
                return [*_product_bounds(name, left, right), *_product_bounds(name, right, left)]
            case "divide", [top, bottom]:
                return _quotient(name, top, bottom, products)
        raise InternalError(f"no way to state `{operation}` to the solver")


def _number(value: Bound) -> str:
    assert not isinstance(value, float)
    size = f"{abs(value.numerator)}.0"
    if value.denominator != 1:
        size = f"(/ {size} {value.denominator}.0)"
    return size if value >= 0 else f"(- {size})"


def _bounds(name: str, term: Term) -> Iterator[str]:
    if term.low > -inf:
        yield f"(<= {_number(term.low)} {name})"
    if term.high < inf:
        yield f"(<= {name} {_number(term.high)})"


def _extreme(name: str, sign: str, left: str, right: str) -> list[str]:
    """A minimum or maximum bounds both of its arguments, and equals one of them."""
    return [
        f"({sign} {name} {left})",
        f"({sign} {name} {right})",
        f"(or ({sign} {left} {name}) ({sign} {right} {name}))",
    ]


def _series(name: str, position: str, values: Sequence[Bound]) -> Iterator[str]:
    """One assertion for each run of dates with the same value."""
    start = 0
    for value, run in groupby(values):
        end = start + len(list(run))
        yield f"(=> (and (>= {position} {start}.0) (< {position} {end}.0)) (= {name} {_number(value)}))"
        start = end


def _product_bounds(name: str, amount: str, factor: str) -> list[str]:
    return [
        f"(=> (= {amount} 0.0) (= {name} 0.0))",
        f"(=> (and (>= {amount} 0.0) (<= {factor} 1.0)) (<= {name} {amount}))",
        f"(=> (and (>= {amount} 0.0) (>= {factor} 1.0)) (>= {name} {amount}))",
        f"(=> (and (> {amount} 0.0) (> {factor} 0.0)) (> {name} 0.0))",
    ]


def _quotient(name: str, top: str, bottom: str, products: bool) -> list[str]:
    bounds = [
        f"(=> (= {top} 0.0) (= {name} 0.0))",
        f"(=> (> {bottom} 0.0) (and (= (< {top} {bottom}) (< {name} 1.0)) (= (< {top} 0.0) (< {name} 0.0))))",
    ]
    if not products:
        return bounds
    return [f"(ite (= {bottom} 0.0) (= {name} 0.0) (= (* {name} {bottom}) {top}))", *bounds]


def _rounding(name: str, amount: str, mode: str, integers: bool) -> list[str]:
    """Rounding keeps the sign, and moves an amount by no more than its mode allows."""
    gain = f"(- {name} {amount})"
    away_from_zero = f"(ite (>= {amount} 0.0) {gain} (- {gain}))"
    assertions = [f"(=> (>= {amount} 0.0) (>= {name} 0.0))", f"(=> (<= {amount} 0.0) (<= {name} 0.0))"]
    if mode == "down":
        assertions += [f"(< (- 0.01) {away_from_zero})", f"(<= {away_from_zero} 0.0)"]
    elif mode == "half_even":
        assertions.append(f"(<= (- 0.005) {gain} 0.005)")
        if integers:
            assertions.append(f"(=> (or (= {gain} 0.005) (= {gain} (- 0.005))) (= (mod k{name} 2) 0))")
    else:
        moved = gain if mode == "nearest" else away_from_zero
        assertions += [f"(< (- 0.005) {moved})", f"(<= {moved} 0.005)"]
    return assertions
