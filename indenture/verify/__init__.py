"""Evidence that a deal is encoded rightly. Each name is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from indenture.verify.invariants import Violation, check_invariants
    from indenture.verify.proofs import Proof, prove, prove_alike
    from indenture.verify.static import static_checks
    from indenture.verify.strategies import Case, deals, scenarios
    from indenture.verify.tieout import Break, TieOut, tie_out

_MODULES = {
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
    "Proof",
    "TieOut",
    "Violation",
    "check_invariants",
    "deals",
    "prove",
    "prove_alike",
    "scenarios",
    "static_checks",
    "tie_out",
]


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
