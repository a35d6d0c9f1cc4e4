"""The outcome of trying to prove one statement."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class Proof:
    name: str
    status: Literal["proved", "refuted", "unknown"]
    assumptions: tuple[str, ...] = ()
    """What a proof takes for granted."""
    detail: str = ""
    """The counterexample, or why the answer is unknown."""
    may_be_unreachable: bool = False
    """Whether the counterexample has balances or collections that no run is known to reach."""
