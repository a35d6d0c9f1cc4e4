"""Evidence that a deal is encoded rightly. Each public name is imported on first use.

`lint/` reads a deal without running it. `audit/` checks a run against invariants, `search/` makes up
cases to run, and `proofs/` reasons about every case at once. `verification.py` (the place to start) and
`comparison/` put these together as `verify` and `diff`. `tieout/` checks a run against a report, and
`strategies/` generates whole deals. It may import any package but `report/` and `cli/`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from indenture.verify.audit.invariants import Violation, check_invariants
    from indenture.verify.comparison import Comparison, assert_alike, diff
    from indenture.verify.lint import static_checks
    from indenture.verify.proofs import Proof, prove, prove_alike
    from indenture.verify.strategies import Case, deals, scenarios
    from indenture.verify.tieout.reconciliation import Break, TieOut, tie_out
    from indenture.verify.verification import Counterexample, Verification, assert_verified, verify

_MODULES = {
    "Comparison": "comparison",
    "assert_alike": "comparison",
    "diff": "comparison",
    "Counterexample": "verification",
    "Verification": "verification",
    "assert_verified": "verification",
    "verify": "verification",
    "Proof": "proofs",
    "prove": "proofs",
    "prove_alike": "proofs",
    "static_checks": "lint",
    "Case": "strategies",
    "deals": "strategies",
    "scenarios": "strategies",
    "Violation": "audit.invariants",
    "check_invariants": "audit.invariants",
    "Break": "tieout.reconciliation",
    "TieOut": "tieout.reconciliation",
    "tie_out": "tieout.reconciliation",
}

__all__ = [
    "Break",
    "Case",
    "Comparison",
    "Counterexample",
    "Proof",
    "TieOut",
    "Verification",
    "Violation",
    "assert_alike",
    "assert_verified",
    "check_invariants",
    "deals",
    "diff",
    "prove",
    "prove_alike",
    "scenarios",
    "static_checks",
    "tie_out",
    "verify",
]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
