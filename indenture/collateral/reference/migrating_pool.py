"""The pool under `defaults = migration`: each loan's par by state, moved as a drawn path says."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

from indenture.collateral.drawn_path import DrawnPath
from indenture.collateral.reference.loans import PerformingLoan
from indenture.collateral.reference.pool import Figures, ModelledPool
from indenture.dsl import nodes as n
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.credit import is_ccc_rating
from indenture.scenario.migration import Credit, Migration
from indenture.scenario.state_prices import NORMAL_MARKET, PRICE_LEVELS, StatePrices
from indenture.scenario.values import ONE, ZERO
from indenture.terms.dated_pool import Position

_BY_STATE = ("market_value", "ccc_par", "ccc_value")
"""The measures that depend on a loan's state."""

ParByState = dict[int, Decimal]


class MigratingPool(ModelledPool):
    """A loan's `hazard` here is only the share of its balloon that defaults."""

    def __init__(
        self,
        assumptions: Assumptions,
        path: DrawnPath,
        extra: Iterable[n.Expr] = (),
        *,
        defaults_by_loan: bool = False,
    ) -> None:
        assert path.migration
        self.path = path.migration
        self.migration = Migration(assumptions)
        self._prices = StatePrices(self.migration)
        self._state_measures: list[str] = []
        self._has_started = False
        """Until the first date the market is normal, and no loan has a price level of its own."""
        self.par_by_state: dict[int, ParByState] = {
            row: {
                state: held.loan.par * share for state, share in self.migration.starting_shares[row].items()
            }
            for row, held in enumerate(assumptions.holdings)
            if not held.loan.defaulted
        }
        """By the loan's place in `positions`."""
        super().__init__(assumptions, path, extra, defaults_by_loan=defaults_by_loan)

    def _measures_by_loan(self, measures: list[str]) -> list[str]:
        self._state_measures = [measure for measure in measures if measure in _BY_STATE]
        return [measure for measure in measures if measure not in _BY_STATE]

    def _market(self, position: int) -> int:
        return self.path.markets[position] if self._has_started else NORMAL_MARKET

    def _levels(self, row: int) -> tuple[int, ...]:
        """The price levels that a loan's par is spread over."""
        if self._has_started and row in self.path.levels:
            return (PRICE_LEVELS[self.path.levels[row]],)
        return PRICE_LEVELS

    def _prices_of(self, credit: Credit, levels: tuple[int, ...], state: int, position: int) -> list[Decimal]:
        normal = self._prices.normal(credit, state)
        return [self._prices.price(normal, position, self._market(position), level) for level in levels]

    def _perform_loans(self, curve_hazard: Decimal | None, position: int, flows: Figures) -> None:
        self._has_started = True
        for loan in self.loans:
            if loan.par:
                par_by_state = self._move(loan, position, flows)
                self.par_by_state[loan.row] = self._collect(loan, par_by_state, position, flows)
                loan.par = sum(self.par_by_state[loan.row].values(), ZERO)

    def _move(self, loan: PerformingLoan, position: int, flows: Figures) -> ParByState:
        """Take out what defaults, and what the manager sells as it falls."""
        migration = self.migration
        moves = self.path.of_purchases if loan.holding.purchased else self.path.by_row[loan.row]
        moved: defaultdict[int, Decimal] = defaultdict(Decimal)
        for before, par in self.par_by_state[loan.row].items():
            for after, share in moves.shares(position, before):
                moving = par * share
                if before < migration.first_sold <= after < migration.states:
                    sold = moving * migration.sold_shares[position]
                    self._sell(loan, sold, after, position, flows)
                    moving -= sold
                moved[after] += moving
        self._default(loan, moved.pop(migration.states, ZERO), position, flows)
        return moved

    def _default(self, loan: PerformingLoan, par: Decimal, position: int, flows: Figures) -> None:
        if par:
            flows["defaults"] += par
            self.defaulted.add(loan, par, position)

    def _sell(self, loan: PerformingLoan, par: Decimal, state: int, position: int, flows: Figures) -> None:
        """The price, up to par, is a prepayment. The rest is a default that recovers nothing."""
        prices = self._prices_of(self.migration.credit(loan.row), self._levels(loan.row), state, position)
        proceeds = par * sum(min(price, ONE) for price in prices) / len(prices)
        flows["prepayments"] += proceeds
        flows["defaults"] += par - proceeds
        if state < self.migration.first_delinquent:
            flows["interest"] += par * loan.interest[position]

    def _collect(self, loan: PerformingLoan, moved: ParByState, position: int, flows: Figures) -> ParByState:
        """Any balloon default, and then what the states that are up to date pay. Gives what is left."""
        left = {}
        for state, par in moved.items():
            balloon_default = par * loan.hazard[position]
            self._default(loan, balloon_default, position, flows)
            par -= balloon_default
            if state < self.migration.first_delinquent:
                scheduled = par * loan.scheduled[position]
                prepaid = (par - scheduled) * loan.prepayment[position]
                flows["interest"] += par * loan.interest[position]
                flows["scheduled_principal"] += scheduled
                flows["prepayments"] += prepaid
                par = par - scheduled - prepaid
            if par:
                left[state] = par
        return left

    def _holdings(self, position: int) -> Figures:
        figures = super()._holdings(position)
        figures["market"] = Decimal(self._market(position))
        for loan in self.loans if self._state_measures else ():
            credit = self.migration.credit(loan.row)
            for state, par in self.par_by_state[loan.row].items():
                for measure in self._state_measures if par else ():
                    figures[measure] += par * self._weight(
                        measure, credit, self._levels(loan.row), state, position
                    )
        return figures

    def _weight(
        self, measure: str, credit: Credit, levels: tuple[int, ...], state: int, position: int
    ) -> Decimal:
        if measure != "market_value" and not is_ccc_rating(self.migration.rating(credit, state)):
            return ZERO
        if measure == "ccc_par":
            return ONE
        return sum(self._prices_of(credit, levels, state, position), ZERO) / len(levels)

    def positions(self) -> list[Position]:
        return [
            item._replace(by_state=self.par_by_state.get(row, {}), levels=self._levels(row))
            for row, item in enumerate(super().positions())
        ]

    def _purchase_price(self, position: int) -> Decimal:
        return self._prices.purchase_price(position, self.path.markets[position])

    def purchase_weights(self, position: int) -> dict[str, Decimal]:
        credit = self.migration.purchase_credit
        return super().purchase_weights(position) | {
            measure: self._weight(measure, credit, PRICE_LEVELS, credit.first_state, position)
            for measure in self._state_measures
        }

    def buy(self, par: Decimal, position: int) -> None:
        super().buy(par, position)
        self.par_by_state[self.loans[-1].row] = {self.migration.purchase_credit.first_state: par}
