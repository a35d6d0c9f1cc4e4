"""One path of a random scenario, as plain rates that either engine can run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, NamedTuple, Protocol


class Moves(Protocol):
    """How a loan's par moves between states on each date. Default is one past the last state."""

    def shares(self, position: int, state: int) -> list[tuple[int, Decimal]]:
        """Each state that par goes to from this one, with its share."""

    def table(self) -> Any:
        """All the shares, as an array by date, state and next state."""

    def after(self, dates: int) -> "Moves":
        """Without the first dates."""


class MigrationPath(NamedTuple):
    by_row: Mapping[int, Moves]
    """For the deal's own performing loans, by their positions."""
    of_purchases: Moves
    levels: Mapping[int, int]
    """For each single loan, its position in `PRICE_LEVELS`. Any other is spread over them all."""
    markets: Sequence[int]
    """By date, one of `MARKETS`."""

    def after(self, dates: int) -> "MigrationPath":
        rest = {moves: moves.after(dates) for moves in {*self.by_row.values(), self.of_purchases}}
        by_row = {row: rest[moves] for row, moves in self.by_row.items()}
        return MigrationPath(by_row, rest[self.of_purchases], self.levels, self.markets[dates:])


@dataclass(frozen=True)
class DrawnPath:
    """A hazard is the share of a loan's opening par that defaults in a period."""

    hazards: Mapping[int, Sequence[Decimal]] | None = None
    """By the loan's position in the deal's portfolio, and by date. None if defaults are constant."""
    purchase_hazards: Sequence[Decimal] | None = None
    timelines: Mapping[str, Sequence[Decimal]] = field(default_factory=dict)
    """Recovery rates and indices that differ from the scenario's own on this path."""
    migration: MigrationPath | None = None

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
            self.migration and self.migration.after(dates),
        )
