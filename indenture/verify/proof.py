"""The outcome of trying to prove one statement, and how a report lists such outcomes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from textwrap import indent
from typing import Literal

from indenture.verify.wording import wrapped


@dataclass(frozen=True, kw_only=True)
class Proof:
    """Whether a statement was proved, refuted or left unknown."""

    name: str
    status: Literal["proved", "refuted", "unknown"]
    assumptions: tuple[str, ...] = ()
    """What a proof takes for granted."""
    detail: str = ""
    """The counterexample, or why the answer is unknown."""
    may_be_unreachable: bool = False
    """Whether the counterexample has balances or collections that no run is known to reach."""


def proof_lines(proofs: Iterable[Proof]) -> Iterator[str]:
    """Each outcome, and then each assumption once."""
    proved = []
    for proof in proofs:
        outcome: str = proof.status
        if proof.status == "refuted" and proof.may_be_unreachable:
            outcome += ", from a state that may be unreachable"
        yield wrapped(f"{outcome}: {proof.name}", "  ")
        if proof.status == "proved":
            proved.append(proof)
        elif proof.detail:
            yield indent(proof.detail, "      ")
    assumptions = dict.fromkeys(assumption for proof in proved for assumption in proof.assumptions)
    if assumptions:
        yield "  What is proved assumes that:"
    for assumption in assumptions:
        users = [proof.name for proof in proved if assumption in proof.assumptions]
        only = "" if len(users) == len(proved) else f" (for {'; '.join(users)})"
        yield wrapped(f"- {assumption}{only}", "    ")
