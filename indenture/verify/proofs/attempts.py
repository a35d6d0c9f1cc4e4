"""Try each statement in turn, with more patience on each round, and keep the best answer so far."""

from collections.abc import Callable, Sequence

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.verify.proof import Proof
from indenture.verify.proofs.counterexamples import Refutation, Refuter
from indenture.verify.proofs.solver import Solver
from indenture.verify.search.cases import SearchCase
from indenture.verify.search.shrinking import shrink

_SAMPLE_BATCHES = 4
_PATIENCE_GROWTH = 3


def premises(contract: Contract, *, any_state: bool = True, params_as_written: bool = True) -> list[str]:
    """What a proof about this deal takes for granted, in words."""
    lines = ["arithmetic is exact, on real numbers"]
    if any_state:
        cents = ", and each is in whole cents" if contract.terms.rounding else ""
        lines.append(f"as the date starts, no note, fee or account has a negative balance{cents}")
    lines.append("the pool reports no negative collection or par")
    lines.append("the dates, the notes' sizes and the original par are as written")
    params = ", ".join(f"`{param.name.text}`" for param in contract.all(n.Param))
    if params and params_as_written:
        lines.append(f"these params have the values written in the deal: {params}")
    elif params:
        lines.append("each param has its written value, or one that a scenario gives it")
    return lines


class Attempt:
    """One statement's answer. It is always fit to report, since time can run out at any step."""

    def __init__(self, name: str, time_limit: float) -> None:
        self.name = name
        self.time_limit = time_limit
        self.answer: Proof | Refutation = Proof(
            name=name, status="unknown", detail=f"no answer within the time limit of {time_limit:g} s"
        )

    @property
    def proof(self) -> Proof:
        answer = self.answer
        if isinstance(answer, Proof):
            return answer
        return Proof(
            name=self.name, status="refuted", detail=str(answer), may_be_unreachable=not answer.reachable
        )

    @property
    def is_proved(self) -> bool:
        return isinstance(self.answer, Proof) and self.answer.status == "proved"

    @property
    def is_unknown(self) -> bool:
        return isinstance(self.answer, Proof) and self.answer.status == "unknown"

    @property
    def is_settled(self) -> bool:
        """Whether it is proved, or refuted by a case that a run can reach."""
        return self.answer.reachable if isinstance(self.answer, Refutation) else self.is_proved

    def proved(self, assumptions: Sequence[str]) -> None:
        self.answer = Proof(name=self.name, status="proved", assumptions=tuple(assumptions))

    def unknown(self, reason: str) -> None:
        """Say why there is no answer, unless there is one."""
        if self.is_unknown:
            detail = f"{reason} (time limit {self.time_limit:g} s)"
            self.answer = Proof(name=self.name, status="unknown", detail=detail)

    def refuted(self, refuter: Refuter, refutation: Refutation) -> None:
        """Record a counterexample, and then each smaller one as it is found."""
        self.answer = refutation

        def try_smaller(case: SearchCase) -> Refutation | None:
            smaller = refuter.play(case)
            # A smaller case is no use if it can no longer happen.
            if smaller is None or (self.is_settled and not smaller.reachable):
                return None
            self.answer = smaller
            return smaller

        shrink(refutation, try_smaller)

    def conclude(self, refuter: Refuter, try_to_prove: Callable[[], None]) -> None:
        """Sample for a counterexample, then try to prove, then ask Z3 for a counterexample."""
        quick = refuter.solver.quick
        for _ in range(1 if quick else _SAMPLE_BATCHES):
            self._look(refuter, refuter.sample)
        if not self.is_settled:
            try_to_prove()
        if not quick:
            self._look(refuter, refuter.solve)

    def _look(self, refuter: Refuter, look: Callable[..., Refutation | None]) -> None:
        # Closing comes first, as it is reachable.
        if not self.is_settled and (refutation := look(from_closing=True)):
            self.refuted(refuter, refutation)
        if self.is_unknown and (refutation := look(from_closing=False)):
            self.refuted(refuter, refutation)


def in_rounds(solver: Solver, tries: Sequence[tuple[Attempt, Callable[[], None]]]) -> None:
    """Give each statement a short try before any gets a long one, so that a hard one starves no other."""
    solver.quick = True
    solver.patience = 1.0
    while tries:
        next_round = []
        for attempt, try_once in tries:
            # A quick try leaves out the slow questions, so it counts as having given up.
            solver.gave_up = solver.quick
            try_once()
            if solver.gave_up and not attempt.is_settled and (solver.quick or attempt.is_unknown):
                next_round.append((attempt, try_once))
        tries = next_round
        if not solver.quick:
            solver.patience *= _PATIENCE_GROWTH
        solver.quick = False


def why_no_answer(refuter: Refuter) -> str:
    if refuter.unconfirmed:
        return (
            "no proof was found, and the reference interpreter confirmed none of the likely counterexamples"
        )
    return "neither a proof nor a counterexample that a scenario could state was found"
