"""Ask Z3 whether a condition can fail, showing it as little of the date as will do.

A term that is left out of a question becomes a free unknown within its bounds. That only adds behaviour,
so a condition that cannot fail in the question cannot fail in the deal.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from math import inf

from indenture.verify.proofs.smtlib import Script
from indenture.verify.proofs.solver import Solver
from indenture.verify.proofs.terms import Term

NEAR = (0, 1, 2, 3, 4)
FAR = (0, 1, 2, 3, 5, inf)
"""How many choices deep each question in turn looks."""


@dataclass(frozen=True)
class Question:
    """Whether `goal` holds wherever all that is `given` does."""

    goal: Term
    given: Sequence[Term] = ()
    pinned: Mapping[Term, Term] = field(default_factory=dict)
    """Variables that equal some other term."""
    hidden: Collection[Term] = ()
    """Terms to leave as unknowns, however near they are."""

    def _script(self, depth: float) -> Script:
        return Script(self.goal, self.given, self.pinned, self.hidden, depth)

    def holds(self, solver: Solver, depths: Sequence[float] = FAR, *, linear: bool = False) -> bool:
        """False means only that no proof was found. `linear` leaves out the slow kinds of arithmetic."""
        if self.goal.always_true:
            return True
        for depth in depths:
            script = self._script(depth)
            if solver.ask(script.text()).status == "unsat":
                return True
            if script.complete:
                break
        if linear or solver.quick:
            return False
        slow_forms = [
            script.text(integers=True),
            script.text(products=True),
            script.text(integers=True, products=True),
        ]
        return any(solver.ask(form).status == "unsat" for form in dict.fromkeys(slow_forms))

    def failures(self, solver: Solver) -> Iterator[dict[Term, Decimal]]:
        """Values of the variables at which the goal may fail. The last, if Z3 gets there, is exact."""
        script = self._script(inf)
        for form in dict.fromkeys([script.text(), script.text(integers=True, products=True)]):
            answer = solver.ask(form)
            if answer.status == "unsat":
                return
            if answer.status == "sat":
                names = script.names.items()
                yield {term: Decimal(answer.values[name]) for term, name in names if name in answer.values}
