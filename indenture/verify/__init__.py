"""Evidence that a deal is encoded rightly. Each name is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from indenture.verify.comparison import Comparison, assert_alike, diff
    from indenture.verify.invariants import Violation, check_invariants
    from indenture.verify.proofs import Proof, prove, prove_alike
    from indenture.verify.static import static_checks
    from indenture.verify.strategies import Case, deals, scenarios
    from indenture.verify.tieout import Break, TieOut, tie_out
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
    "static_checks": "static",
    "Case": "strategies",
    "deals": "strategies",
    "scenarios": "strategies",
    "Violation": "invariants",
    "check_invariants": "invariants",
    "Break": "tieout",
    "TieOut": "tieout",
    "tie_out": "tieout",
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
