"""Ask Z3 whether a condition can fail, showing it as little of the date as will do.

A term that is left out of a question becomes a free unknown within its bounds. That only adds behaviour,
so a condition that cannot fail in the question cannot fail in the deal.
"""

from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import groupby
from math import inf

from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.terms import Bound, Term

NEAR = (0, 1, 2, 3, 4)
FAR = (0, 1, 2, 3, 5, inf)
"""How many choices deep each question in turn looks."""

_PLAIN = {"add": "+", "subtract": "-", "multiply": "*", "less": "<", "not": "not", "both": "and"}


@dataclass(frozen=True)
class Question:
    goal: Term
    given: Sequence[Term] = ()
    pinned: Mapping[Term, Term] = field(default_factory=dict)
    """Variables that equal some other term."""
    hidden: Collection[Term] = ()
    """Terms to leave as unknowns, however near they are."""

    def holds(self, solver: Solver, depths: Sequence[float] = FAR, *, linear: bool = False) -> bool:
        """False means only that no proof was found. `linear` leaves out the slow kinds of arithmetic."""
        if self.goal.low >= 1:
            return True
        for depth in depths:
            script = _Script(self, depth)
            if solver.ask(script.text()).status == "unsat":
                return True
            if script.complete:
                break
        if linear or solver.quick:
            return False
        kinds = ((True, False), (False, True), (True, True))
        forms = dict.fromkeys(script.text(integers=whole, products=exact) for whole, exact in kinds)
        return any(solver.ask(form).status == "unsat" for form in forms)

    def failures(self, solver: Solver) -> Iterator[dict[Term, Decimal]]:
        """Values of the variables at which the goal may fail. The last, if Z3 gets there, is exact."""
        script = _Script(self, inf)
        for form in dict.fromkeys([script.text(), script.text(integers=True, products=True)]):
            answer = solver.ask(form)
            if answer.status == "unsat":
                return
            if answer.status == "sat":
                names = script.names.items()
                yield {term: Decimal(answer.values[name]) for term, name in names if name in answer.values}


def _is_linear(term: Term) -> bool:
    if term.operation == "multiply":
        return any(argument.known for argument in term.arguments)
    return term.operation in _PLAIN or not term.arguments


class _Script:
    def __init__(self, question: Question, depth: float) -> None:
        self.question, self.complete = question, True
        self.names: dict[Term, str] = {}
        """By order of appearance, so that clauses of one shape ask the same question, once."""
        self.shown: set[Term] = set()
        self.facts: dict[Term, None] = {}
        queue = deque((term, 0) for term in (question.goal, *question.given))
        while queue:
            term, level = queue.popleft()
            if term.known or term in self.names:
                continue
            self.names[term] = f"{'x' if term.operation == 'variable' else 't'}{len(self.names)}"
            self.facts |= dict.fromkeys(term.facts)
            free = [*term.facts, *([question.pinned[term]] if term in question.pinned else [])]
            if term in question.hidden:
                pass
            elif _is_linear(term):
                self.shown.add(term)
                free += term.arguments
            elif level < depth:
                self.shown.add(term)
                queue.extend((argument, level + 1) for argument in term.arguments)
            else:
                self.complete = False
            queue.extendleft((other, level) for other in free)

    def text(self, *, integers: bool = False, products: bool = False) -> str:
        """Without `integers`, rounding is any small change. Without `products`, a product is only bounded."""
        declared, said = [], []
        for term, name in self.names.items():
            declared.append(f"(declare-const {name} {'Bool' if term.truth else 'Real'})")
            if not term.truth:
                said += [f"(<= {_number(term.low)} {name})"] if term.low > -inf else []
                said += [f"(<= {name} {_number(term.high)})"] if term.high < inf else []
                if (
                    integers
                    and term.whole
                    and (term not in self.shown or term.operation in ("variable", "cents"))
                ):
                    declared.append(f"(declare-const k{name} Int)")
                    said.append(f"(= (* 100.0 {name}) (to_real k{name}))")
            if term in self.question.pinned:
                said.append(f"(= {self.real(term)} {self.real(self.question.pinned[term])})")
            if term in self.shown and term.arguments:
                said += self.meaning(term, integers, products)
        said += map(self.condition, (*self.facts, *self.question.given))
        said.append(f"(not {self.condition(self.question.goal)})")
        return "\n".join([*declared, *(f"(assert {line})" for line in said)])

    def real(self, term: Term) -> str:
        if term.known:
            return _number(term.data)
        return f"(ite {self.names[term]} 1.0 0.0)" if term.truth else self.names[term]

    def condition(self, term: Term) -> str:
        return ("true" if term.data else "false") if term.known else self.names[term]

    def meaning(self, term: Term, integers: bool, products: bool) -> list[str]:
        name, operation = self.names[term], term.operation
        parts = list(map(self.condition if operation in ("not", "both") else self.real, term.arguments))
        a, b = parts[0], parts[-1]
        if _is_linear(term):
            return [f"(= {name} ({_PLAIN[operation]} {' '.join(parts)}))"]
        match operation:
            case "minimum" | "maximum":
                sign = "<=" if operation == "minimum" else ">="
                return [
                    f"({sign} {name} {a})",
                    f"({sign} {name} {b})",
                    f"(or ({sign} {a} {name}) ({sign} {b} {name}))",
                ]
            case "choose":
                return [f"(= {name} (ite {self.condition(term.arguments[0])} {parts[1]} {b}))"]
            case "series":
                return list(_steps(name, a, term.data))
            case "cents":
                return _rounding(name, a, term.data, integers)
            case "multiply":
                return (
                    [f"(= {name} (* {a} {b}))"]
                    if products
                    else [*_product(name, a, b), *_product(name, b, a)]
                )
        quotient = [f"(ite (= {b} 0.0) (= {name} 0.0) (= (* {name} {b}) {a}))"] if products else []
        return [
            *quotient,
            f"(=> (= {a} 0.0) (= {name} 0.0))",
            f"(=> (> {b} 0.0) (and (= (< {a} {b}) (< {name} 1.0)) (= (< {a} 0.0) (< {name} 0.0))))",
        ]


def _number(value: Bound) -> str:
    assert not isinstance(value, float)
    size = f"{abs(value.numerator)}.0"
    size = size if value.denominator == 1 else f"(/ {size} {value.denominator}.0)"
    return size if value >= 0 else f"(- {size})"


def _steps(name: str, position: str, values: Sequence[Bound]) -> Iterator[str]:
    start = 0
    for value, run in groupby(values):
        end = start + len(list(run))
        yield f"(=> (and (>= {position} {start}.0) (< {position} {end}.0)) (= {name} {_number(value)}))"
        start = end


def _product(name: str, a: str, b: str) -> list[str]:
    return [
        f"(=> (= {a} 0.0) (= {name} 0.0))",
        f"(=> (and (>= {a} 0.0) (<= {b} 1.0)) (<= {name} {a}))",
        f"(=> (and (>= {a} 0.0) (>= {b} 1.0)) (>= {name} {a}))",
        f"(=> (and (> {a} 0.0) (> {b} 0.0)) (> {name} 0.0))",
    ]


def _rounding(name: str, a: str, mode: str, integers: bool) -> list[str]:
    gain = f"(- {name} {a})"
    outward = f"(ite (>= {a} 0.0) {gain} (- {gain}))"
    signs = [f"(=> (>= {a} 0.0) (>= {name} 0.0))", f"(=> (<= {a} 0.0) (<= {name} 0.0))"]
    if mode == "down":
        return [*signs, f"(< (- 0.01) {outward})", f"(<= {outward} 0.0)"]
    if mode != "half_even":
        moved = gain if mode == "nearest" else outward
        return [*signs, f"(< (- 0.005) {moved})", f"(<= {moved} 0.005)"]
    tie = [f"(=> (or (= {gain} 0.005) (= {gain} (- 0.005))) (= (mod k{name} 2) 0))"] if integers else []
    return [*signs, f"(<= (- 0.005) {gain} 0.005)", *tie]
