"""Proofs about one payment date, from every state. See docs/proofs.md.

The compiled step becomes exact terms (`dates.py`, `translate.py`, `terms.py`), and Z3 is asked whether a
statement about them can fail (`questions.py`, `solver.py`). Start at `invariants.py` for one deal, or
`alike.py` for two. It may import `search/` and `audit/`, which play and shrink its counterexamples.
"""

from indenture.verify.proof import Proof
from indenture.verify.proofs.alike import prove_alike
from indenture.verify.proofs.invariants import prove

__all__ = ["Proof", "prove", "prove_alike"]
