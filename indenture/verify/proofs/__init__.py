"""Proofs about one payment date, from every state. See docs/proofs.md."""

from indenture.runtime.deal import Deal
from indenture.verify.proofs.proof import Proof

__all__ = ["Proof", "prove", "prove_alike"]


def prove(deal: Deal, *, time_limit: float = 20.0) -> list[Proof]:
    """Try to prove the built-in invariants and the deal's own, within `time_limit` seconds in all."""
    names = ("cash is conserved", "no payment or balance is negative")
    return [Proof(name=name, status="unknown", detail="no proof was tried") for name in names]


def prove_alike(old: Deal, new: Deal, *, time_limit: float = 10.0) -> Proof:
    """Try to prove that two deals pay alike on one date, from any common state, and end it alike."""
    return Proof(name="the two deals pay alike", status="unknown", detail="no proof was tried")
