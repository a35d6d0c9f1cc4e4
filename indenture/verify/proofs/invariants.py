"""Prove the built-in invariants of one deal, and its own."""

from dataclasses import replace
from functools import cached_property, partial

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.scenario.assumptions import Assumptions
from indenture.verify.proofs.attempts import Attempt, assumptions, in_rounds, no_answer
from indenture.verify.proofs.dates import Date, Lowering
from indenture.verify.proofs.proof import Proof
from indenture.verify.proofs.questions import Question
from indenture.verify.proofs.replay import Case, Replay
from indenture.verify.proofs.search import Search
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.statements import Statement, admissible, conditions, statements
from indenture.verify.proofs.terms import Algebra

_FROM_CLOSING = "the run starts at closing, from the opening balances as written"
_LEMMA_PATIENCE = 10.0


def prove(deal: Deal, *, time_limit: float = 20.0) -> list[Proof]:
    """Try to prove the built-in invariants, then the deal's own, within `time_limit` seconds in all."""
    solver = Solver(time_limit)
    attempts = [
        (Attempt(statement.name, time_limit), statement) for statement in statements(contract_of(deal))
    ]

    def work() -> None:
        prover = _Prover(deal, solver)
        in_rounds(solver, [(attempt, partial(prover.settle, attempt, each)) for attempt, each in attempts])

    solver.run(work)
    return [attempt.proof for attempt, _ in attempts]


class _Prover:
    def __init__(self, deal: Deal, solver: Solver) -> None:
        self.contract, self.solver, self.algebra = contract_of(deal), solver, Algebra()
        self.lowering = Lowering(self.contract, conditions(self.contract))
        self.a = Assumptions(collateral_of(deal), None)
        self.date = self._date(earlier=False)

    def _date(self, *, earlier: bool) -> Date:
        date = Date(self.lowering, self.a, self.algebra, self.solver, earlier=earlier)
        # Everything waits on these small questions, so a busy machine must not cut one short.
        solver, usual = self.solver, (self.solver.quick, self.solver.patience)
        solver.quick, solver.patience = False, _LEMMA_PATIENCE
        date.translate_checked()
        solver.quick, solver.patience = usual
        return date

    @cached_property
    def earlier(self) -> Date:
        return self._date(earlier=True)

    def _holds(self, question: Question, *dates: Date) -> bool:
        outline = replace(question, hidden={term for date in dates for term in date.step.intricate})
        return outline.holds(self.solver, linear=True) or question.holds(self.solver)

    def settle(self, attempt: Attempt, statement: Statement) -> None:
        date = self.date
        goals = [goal for goal in dict.fromkeys(statement.goals(date)) if goal.low < 1]

        def judge(case: Case) -> str | None:
            return next(statement.faults(date, Replay(date, case).run()), None)

        def proof() -> None:
            if date.step.doubt:
                return
            if attempt.proof.status == "unknown" and all(self._holds(Question(goal), date) for goal in goals):
                attempt.proved([*assumptions(self.contract), *statement.assumes])
            elif statement.own and self._by_induction(statement):
                attempt.proved([*assumptions(self.contract, any_state=False), _FROM_CLOSING])

        search = Search([date], self.algebra.every(goals), judge)
        attempt.conclude(search, proof)
        if date.step.doubt:
            attempt.unknown(
                f"every proof needs that nothing goes negative in {date.step.doubt}, and that was not proved"
            )
        elif not self.solver.gave_up:
            attempt.unknown(no_answer(search))

    def _by_induction(self, statement: Statement) -> bool:
        """It holds on the first date, and on any date after one on which it held."""
        x, date = self.algebra, self.date
        goal = x.every(statement.goals(date))
        # Pinning a variable to a value outside its range would prove anything.
        ranges = [
            condition
            for state in (date.closing, date.carried)
            for port, value in state.items()
            for condition in admissible(date, date.input(port), value)
        ]
        first = {date.input(port): value for port, value in date.closing.items()} | {date.position: x.zero}
        if not all(
            self._holds(each, date) for each in (*map(Question, ranges), Question(goal, pinned=first))
        ):
            return False
        earlier = self.earlier
        later = {date.input(port): value for port, value in earlier.carried.items()}
        given = [*statement.goals(earlier), x.at_most(x.one, date.position)]
        return self._holds(Question(goal, given, later), date, earlier)
