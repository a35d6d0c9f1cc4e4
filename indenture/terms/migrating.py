"""The name, rating and price that a migrating loan has in each state."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from decimal import Decimal

from indenture.dsl.ratings import rating_spelt
from indenture.scenario.migration import Credit, Migration
from indenture.scenario.state_prices import Quote, StatePrices
from indenture.terms.lots import LoanState, Part

MIGRATING_FIELDS = frozenset({"state", "rating", "price"})


class MigratingStates:
    def __init__(self, migration: Migration, fields: Collection[str]) -> None:
        """Only `fields` are filled in, so that states which a term cannot tell apart are equal."""
        self.migration = migration
        self.prices = StatePrices(migration)
        self.fields = fields
        self.reads_price = "price" in fields

    def loan_state(self, credit: Credit, state: int, market: int, level: int) -> LoanState:
        rating = self.migration.rating(credit, state) if "rating" in self.fields else None
        return LoanState(
            rating=rating_spelt(rating) if rating else None,
            price=Quote(self.prices, self.prices.normal(credit, state), market, level)
            if self.reads_price
            else None,
            name=self.migration.matrix.states[state].name if "state" in self.fields else None,
        )

    def parts(
        self, row: int, par_by_state: Mapping[int, Decimal], market: int, levels: Sequence[int]
    ) -> Iterator[Part]:
        """The performing par of the loan at a position in the pool, spread evenly over some price levels."""
        credit = self.migration.credit(row)
        if not self.reads_price:
            levels = levels[:1]
        for state, par in par_by_state.items():
            for level in levels if par else ():
                yield Part(self.loan_state(credit, state, market, level), par / len(levels))
