"""Proofs about one payment date, from every state. See docs/proofs.md."""

from indenture.verify.proofs.alike import prove_alike
from indenture.verify.proofs.invariants import prove
from indenture.verify.proofs.proof import Proof

__all__ = ["Proof", "prove", "prove_alike"]
