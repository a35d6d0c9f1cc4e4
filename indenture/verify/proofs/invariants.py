"""Prove the built-in invariants of one deal, and its own."""

from copy import copy
from dataclasses import replace
from functools import cached_property, partial

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import exact_arithmetic
from indenture.verify.audit.invariants import Day, own_conditions
from indenture.verify.proof import Proof
from indenture.verify.proofs.attempts import Attempt, in_rounds, premises, why_no_answer
from indenture.verify.proofs.counterexamples import Refuter
from indenture.verify.proofs.dates import Lowering, SymbolicDate
from indenture.verify.proofs.questions import Question
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.statements import Statement, admissible, statements
from indenture.verify.proofs.terms import Algebra
from indenture.verify.search.cases import Space

_FROM_CLOSING = "the run starts at closing, from the opening balances as written"
_LEMMA_PATIENCE = 10.0


@exact_arithmetic
def prove(deal: Deal, *, time_limit: float = 20.0) -> list[Proof]:
    """Try to prove the built-in invariants, then the deal's own.

    Args:
        deal: A loaded deal. It is taken as written, with none of its scenarios.
        time_limit: Seconds for all the statements together.
    """
    return [attempt.proof for _, attempt in attempt_statements(deal, time_limit)]


def attempt_statements(deal: Deal, time_limit: float) -> list[tuple[Statement, Attempt]]:
    """Each statement about the deal with its answer, which holds the case that refutes it if any does."""
    solver = Solver(time_limit)
    attempts = [
        (statement, Attempt(statement.name, time_limit)) for statement in statements(contract_of(deal))
    ]

    def work() -> None:
        prover = _Prover(deal, solver)
        tries = [(attempt, partial(prover.settle, attempt, statement)) for statement, attempt in attempts]
        in_rounds(solver, tries)

    solver.run(work)
    # Work that was cut off may still be changing the originals.
    return [(statement, copy(attempt)) for statement, attempt in attempts]


class _Prover:
    def __init__(self, deal: Deal, solver: Solver) -> None:
        self.contract = contract_of(deal)
        self.solver = solver
        self.algebra = Algebra()
        self.lowering = Lowering(self.contract, own_conditions(self.contract))
        self.assumptions = Assumptions(collateral_of(deal), None)
        self.space = Space.as_written([deal])
        self.date = self._translated(earlier=False)

    def _translated(self, *, earlier: bool) -> SymbolicDate:
        solver = self.solver
        date = SymbolicDate(self.lowering, self.assumptions, self.algebra, solver, earlier=earlier)
        # Everything waits on these small questions, so a busy machine must not cut one short.
        usual = solver.quick, solver.patience
        solver.quick = False
        solver.patience = _LEMMA_PATIENCE
        date.translate_checked()
        solver.quick, solver.patience = usual
        return date

    @cached_property
    def date_before(self) -> SymbolicDate:
        return self._translated(earlier=True)

    def _holds(self, question: Question, *dates: SymbolicDate) -> bool:
        """Ask with cure amounts and shares hidden, which is quick and usually enough, and then in full."""
        outline = replace(question, hidden={term for date in dates for term in date.step.intricate})
        return outline.holds(self.solver, linear=True) or question.holds(self.solver)

    def settle(self, attempt: Attempt, statement: Statement) -> None:
        """Make one try at a statement."""
        date = self.date
        goals = [goal for goal in dict.fromkeys(statement.goals(date)) if not goal.always_true]

        def judge(days: tuple[Day, ...]) -> str | None:
            return next(statement.faults(days[0]), None)

        def try_to_prove() -> None:
            if date.step.doubt:
                return
            if attempt.is_unknown and all(self._holds(Question(goal), date) for goal in goals):
                attempt.proved([*premises(self.contract), *statement.assumes])
            elif statement.own and self._by_induction(statement):
                attempt.proved([*premises(self.contract, any_state=False), _FROM_CLOSING])

        refuter = Refuter(self.space, [date], self.algebra.every(goals), judge)
        attempt.conclude(refuter, try_to_prove)
        if date.step.doubt:
            attempt.unknown(
                f"every proof needs that nothing goes negative in {date.step.doubt}, and that was not proved"
            )
        elif not self.solver.gave_up:
            attempt.unknown(why_no_answer(refuter))

    def _by_induction(self, statement: Statement) -> bool:
        """Whether it holds on the first date, and on any date after one on which it held."""
        algebra = self.algebra
        date = self.date
        goal = algebra.every(statement.goals(date))
        # Pinning a variable to a value outside its range would prove anything.
        questions = [
            Question(in_range)
            for state in (date.closing, date.carried)
            for port, value in state.items()
            for in_range in admissible(date, date.input(port), value)
        ]
        first_date = {date.input(port): value for port, value in date.closing.items()}
        first_date[date.position] = algebra.zero
        questions.append(Question(goal, pinned=first_date))
        if not all(self._holds(question, date) for question in questions):
            return False
        before = self.date_before
        carried_in = {date.input(port): value for port, value in before.carried.items()}
        given = [*statement.goals(before), algebra.at_most(algebra.one, date.position)]
        return self._holds(Question(goal, given, carried_in), date, before)
