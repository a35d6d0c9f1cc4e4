"""What proofs take on trust: the rules for bounds, and the wording of each operation for Z3."""

import math
import operator
import random
import time
from decimal import Decimal
from fractions import Fraction

import pytest

from indenture.scenario.values import to_cents
from indenture.verify.proofs.questions import Question
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.terms import Algebra

MEANINGS = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": lambda a, b: a / b if b else 0,
    "minimum": min,
    "maximum": max,
    "less": operator.lt,
    "equal": operator.eq,
    "choose": lambda gate, a, b: a if gate else b,
}
AMOUNTS = [Fraction(text) for text in ("0", "1", "0.005", "0.015", "0.01", "0.5", "2.125", "7")]


def grow(seed, size):
    """Random terms, each with its value at one point as worked out without the algebra."""
    dice, x = random.Random(seed), Algebra()
    variables = [
        (x.variable("signed"), dice.choice(AMOUNTS) * dice.choice([1, -1])),
        (x.variable("amount", 0), dice.choice(AMOUNTS)),
        (x.variable("share", 0, 1), min(dice.choice(AMOUNTS), Fraction(1))),
        (x.variable("cents", 0, whole=True), Fraction(dice.randrange(300), 100)),
        *((x.flag(name), Fraction(dice.randrange(2))) for name in "pq"),
    ]
    found = [*variables, *((x.number(value), value) for value in (*AMOUNTS[:3], Fraction(-3)))]
    for _ in range(size):
        name = dice.choice([*MEANINGS, "cents", "magnitude"])
        terms, values = zip(*dice.choices(found, k=3 if name == "choose" else 2), strict=True)
        if name == "cents":
            mode = dice.choice(["half_up", "half_even", "down"])
            amount = Decimal(values[0].numerator) / values[0].denominator
            found.append((x.cents(terms[0], mode), Fraction(to_cents(amount, mode))))
        elif name == "magnitude":
            found.append((x.maximum(terms[0], x.subtract(x.zero, terms[0])), abs(values[0])))
        else:
            found.append((getattr(x, name)(*terms), Fraction(MEANINGS[name](*values))))
    return x, variables, found


def test_bounds_truths_and_whole_cents_are_never_wrong():
    for seed in range(400):
        seen = {}
        for term, value in grow(seed, 40)[2]:
            assert term.low <= value <= term.high
            assert not term.truth or value in (0, 1)
            assert not term.whole or (value * 100).denominator == 1
            assert seen.setdefault(term, value) == value


def test_z3_finds_each_term_to_have_its_value_and_no_other():
    solver, outcomes = Solver(300), []
    solver.patience = 60

    def work():
        for seed in range(12):
            x, variables, found = grow(seed, 25)
            pinned = {term: x.number(value) for term, value in variables}
            right = x.every(x.equal(term, x.number(value)) for term, value in found)
            exact = Question(right, pinned=pinned).holds(solver, [math.inf])
            # No weaker wording may rule the true values out.
            outcomes.append((exact, Question(x.negate(right), pinned=pinned).holds(solver, [0, 1, math.inf])))

    solver.run(work)
    assert outcomes == [(True, False)] * 12


def test_a_question_that_z3_cannot_answer_ends_at_the_deadline():
    cubes = "".join(f"(declare-const {name} Int)" for name in "abc")
    cubes += "(assert (= (+ (* a a a) (* b b b) (* c c c)) 114))"
    solver, answers = Solver(0.5), []
    solver.patience = 600
    started = time.monotonic()
    solver.run(lambda: answers.append(solver.ask(cubes).status))
    assert time.monotonic() - started < 30
    assert answers in ([], ["unknown"])


def test_an_error_in_the_work_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        Solver(300).run(lambda: 1 / 0)
