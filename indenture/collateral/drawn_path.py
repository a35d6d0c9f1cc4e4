"""One path of a random scenario, as plain rates that either engine can run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal


@dataclass(frozen=True)
class DrawnPath:
    """A hazard is the share of a loan's opening par that defaults in a period."""

    hazards: Mapping[int, Sequence[Decimal]] | None = None
    """By the loan's position in the deal's portfolio, and by date. None if defaults are constant."""
    purchase_hazards: Sequence[Decimal] | None = None
    timelines: Mapping[str, Sequence[Decimal]] = field(default_factory=dict)
    """Recovery rates and indices that differ from the scenario's own on this path."""

    def after(self, dates: int) -> "DrawnPath":
        """The rest of the path, without its first dates."""
        if not dates:
            return self
        # Loans that share one list of hazards go on sharing it.
        distinct = {id(hazards): hazards for hazards in (self.hazards or {}).values()}
        rest = {identity: hazards[dates:] for identity, hazards in distinct.items()}
        return DrawnPath(
            self.hazards and {loan: rest[id(hazards)] for loan, hazards in self.hazards.items()},
            self.purchase_hazards and self.purchase_hazards[dates:],
            {key: values[dates:] for key, values in self.timelines.items()},
        )
