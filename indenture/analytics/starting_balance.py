"""A note's balance as a run starts."""

from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import ZERO


def starting_balance(assumptions: Assumptions, note: n.Note) -> Decimal:
    """At the start of the run: as stated, or else its size with any deferrals and write-downs."""
    deferred = assumptions.constant(f"{note.key}.deferred_interest", ZERO)
    written_down = assumptions.constant(f"{note.key}.written_down", ZERO)
    unstated = assumptions.size(note) + deferred - written_down
    return max(ZERO, Decimal(assumptions.constant(f"{note.key}.balance", unstated)))
