"""What the collateral reports on each date: modelled, supplied, or idle."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

from indenture.collateral.reference.loans import Draw, Figures, Loans
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.supplied_collections import principal_kinds
from indenture.scenario.values import ONE, ZERO


class Pool:
    """A pool that nothing describes: it reports its par and pays nothing. Examples `give` the rest."""

    def __init__(self, assumptions: Assumptions) -> None:
        self.a = assumptions

    def at_start(self) -> Figures:
        pending = self.a.constant("pool.pending_recoveries", ZERO)
        return defaultdict(Decimal, par=self.a.starting_par, pending_recoveries=pending)

    def perform(self, t: int) -> Figures:
        return self.at_start()

    def purchase_weights(self, t: int) -> dict[str, Decimal]:
        """What a unit of par bought on this date adds to each measure."""
        return {"market_value": self.a.dated("purchase_price")[t].value}

    def buy(self, par: Decimal, t: int) -> None:
        """Later rows of supplied collections already include purchases."""


class SuppliedPool(Pool):
    def perform(self, t: int) -> Figures:
        assert self.a.collections
        cells = {
            key: values[t] for key, values in self.a.collections.columns.items() if key.startswith("pool.")
        }
        figures = defaultdict(Decimal, {key.removeprefix("pool."): value for key, value in cells.items()})
        figures["scheduled_principal"], figures["prepayments"] = principal_kinds(cells)
        figures.pop("principal", None)
        return figures


@dataclass
class _Purchase:
    par: Decimal
    spread: Decimal
    maturity: int


class ModelledPool(Pool):
    def __init__(self, assumptions: Assumptions, draw: Draw | None) -> None:
        super().__init__(assumptions)
        self.loans = Loans(assumptions, draw)
        self.maturities = assumptions.arrivals("purchase_term")
        self.purchases: list[_Purchase] = []

    def at_start(self) -> Figures:
        return self.loans.figures[-1]

    def perform(self, t: int) -> Figures:
        loans, a = self.loans, self.a
        figures = loans.figures[t]
        fraction = a.periods[t].year_fraction(a.contract.terms.day_count)
        for purchase in self.purchases:
            index = loans.level(a.pool_index, t) if a.pool_index else ZERO
            opening, defaults = purchase.par, purchase.par * loans.purchase_hazards[t]
            survivors = opening - defaults
            scheduled = survivors * (ONE if purchase.maturity == t else ZERO)
            left = survivors - scheduled
            prepaid = min(left, (opening if loans.bma else left) * loans.speed("prepayments", 0, t))
            purchase.par = left - prepaid
            figures["defaults"] += defaults
            figures["interest"] += survivors * (index + purchase.spread) * fraction
            figures["scheduled_principal"] += scheduled
            figures["prepayments"] += prepaid
            loans.default(defaults, loans.level("recovery", t), t, loans.arrivals[t])
            loans.hold(None, purchase.par, t)
        self.purchases = [purchase for purchase in self.purchases if purchase.par]
        return figures

    def purchase_weights(self, t: int) -> dict[str, Decimal]:
        return dict(zip(POOL_MEASURES, self.loans.weights(None, t), strict=True))

    def buy(self, par: Decimal, t: int) -> None:
        self.purchases.append(_Purchase(par, self.loans.level("purchase_spread", t), self.maturities[t]))
