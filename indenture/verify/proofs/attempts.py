"""Try each statement in turn, with more patience on each round, and keep the best answer so far."""

from collections.abc import Callable, Sequence

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.verify.proofs.proof import Proof
from indenture.verify.proofs.search import Counterexample, Search
from indenture.verify.proofs.solver import Solver

_BATCHES = 4


def assumptions(contract: Contract, *, any_state: bool = True) -> tuple[str, ...]:
    """What every proof about this deal takes for granted."""
    cents = ", and each is in whole cents" * bool(contract.terms.rounding)
    params = ", ".join(f"`{param.name.text}`" for param in contract.all(n.Param))
    return (
        "arithmetic is exact, on real numbers",
        *[f"as the date starts, no note, fee or account has a negative balance{cents}"] * any_state,
        "the pool reports no negative collection or par",
        "the dates, the notes' sizes and the original par are as written",
        *([f"these params have the values written in the deal: {params}"] if params else []),
    )


class Attempt:
    """One statement's answer. `proof` is always fit to report, since time can run out at any step."""

    def __init__(self, name: str, time_limit: float) -> None:
        self.name, self.time_limit = name, time_limit
        self.proof = Proof(
            name=name, status="unknown", detail=f"no answer within the time limit of {time_limit:g} s"
        )

    def proved(self, taken: Sequence[str]) -> None:
        self.proof = Proof(name=self.name, status="proved", assumptions=tuple(taken))

    def unknown(self, reason: str) -> None:
        if self.proof.status == "unknown":
            detail = f"{reason} (time limit {self.time_limit:g} s)"
            self.proof = Proof(name=self.name, status="unknown", detail=detail)

    def refuted(self, search: Search, found: Counterexample | None) -> None:
        for smaller in search.smaller(found) if found else ():
            self.proof = Proof(
                name=self.name,
                status="refuted",
                detail=search.text(smaller),
                may_be_unreachable=not smaller.reachable,
            )

    @property
    def settled(self) -> bool:
        return self.proof.status != "unknown" and not self.proof.may_be_unreachable

    def conclude(self, search: Search, proof: Callable[[], None]) -> None:
        """Cheap searches, then `proof`, then Z3's searches. Closing comes first, as it is reachable."""
        self._look(search, search.sample, 1 if search.solver.quick else _BATCHES)
        if not self.settled:
            proof()
        if not search.solver.quick:
            self._look(search, search.solve, 1)

    def _look(self, search: Search, look: Callable[..., Counterexample | None], times: int) -> None:
        for _ in range(times):
            if not self.settled:
                self.refuted(search, look(from_closing=True))
            if self.proof.status == "unknown":
                self.refuted(search, look(from_closing=False))


def in_rounds(solver: Solver, tries: Sequence[tuple[Attempt, Callable[[], None]]]) -> None:
    """A hard statement must not starve the rest, so each gets a short try before any gets a long one."""
    solver.quick, solver.patience = True, 1.0
    while tries:
        again = []
        for attempt, try_once in tries:
            solver.gave_up = solver.quick
            try_once()
            if solver.gave_up and not attempt.settled and (solver.quick or attempt.proof.status == "unknown"):
                again.append((attempt, try_once))
        tries, solver.quick, solver.patience = again, False, solver.patience * (1 if solver.quick else 3)


def no_answer(search: Search) -> str:
    if search.unconfirmed:
        return (
            "no proof was found, and the reference interpreter confirmed none of the likely counterexamples"
        )
    return "neither a proof nor a counterexample that a scenario could state was found"
