"""What the collateral reports on each date: modelled, supplied, or idle."""

from collections import defaultdict
from collections.abc import Iterable
from decimal import Decimal

from indenture.collateral.drawn_path import DrawnPath
from indenture.collateral.reference.defaulted_loans import DefaultedLoans
from indenture.collateral.reference.loans import LoanRates, PerformingLoan
from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.files.progress import with_progress
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.stated_defaults import LoanDefault
from indenture.scenario.supplied_collections import principal_kinds
from indenture.scenario.values import ONE, ZERO
from indenture.terms.dated_pool import Position, prices_defaults_by_recovery

Figures = defaultdict[str, Decimal]
"""By the name after `pool.`. What is not there is zero."""


class Pool:
    """A pool that nothing describes: it reports its par and pays nothing. Examples `give` the rest.

    A `position` is that of a date in the run, from 0.
    """

    def __init__(self, assumptions: Assumptions) -> None:
        self.assumptions = assumptions

    def at_start(self) -> Figures:
        pending = sum(self.assumptions.entries("pool.pending_recoveries"), ZERO)
        par = self.assumptions.starting_par
        return defaultdict(Decimal, par=par, pending_recoveries=pending, defaulted_value=pending)

    def perform(self, position: int) -> Figures:
        """The period's flows, and the holdings after them. Call it once for each date, in order."""
        return self.at_start()

    def positions(self) -> list[Position]:
        """Each holding after the last `perform` and `buy`, or else at the start.

        They are `assumptions.holdings` in order, repaid or not, and then this run's purchases. Defaults that
        a scenario states only as totals belong to no holding. The pool is not told of `sell pool`.
        A pool that is not modelled does not follow its loans, and lists them as at the start.
        """
        return [
            Position(held, ZERO, held.loan.par)
            if held.loan.defaulted
            else Position(held, held.loan.par, ZERO)
            for held in self.assumptions.holdings
        ]

    def purchase_weights(self, position: int) -> dict[str, Decimal]:
        """The `price` of a unit of par bought on this date, and what it adds to each measure."""
        price = self._purchase_price(position)
        return {"price": price, "market_value": price}

    def _purchase_price(self, position: int) -> Decimal:
        price: Decimal = self.assumptions.dated("purchase_price")[position].value
        return price

    def buy(self, par: Decimal, position: int) -> None:
        """Later rows of supplied collections already include purchases."""


class SuppliedPool(Pool):
    def perform(self, position: int) -> Figures:
        assert self.assumptions.collections
        columns = self.assumptions.collections.columns
        row = {key: values[position] for key, values in columns.items() if key.startswith("pool.")}
        figures = defaultdict(Decimal, {key.removeprefix("pool."): value for key, value in row.items()})
        figures["scheduled_principal"], figures["prepayments"] = principal_kinds(row)
        figures.pop("principal", None)
        figures.setdefault("defaulted_value", figures["pending_recoveries"])
        return figures


class ModelledPool(Pool):
    """Follows every loan. A purchase joins them, and is then a loan like any other."""

    def __init__(
        self,
        assumptions: Assumptions,
        path: DrawnPath | None = None,
        extra: Iterable[n.Expr] = (),
        *,
        defaults_by_loan: bool = False,
    ) -> None:
        """`extra` holds expressions that will be read beyond the deal's own. No other measure is kept."""
        super().__init__(assumptions)
        extra = list(extra)
        read = assumptions.contract.pool_figures(extra)
        sells = any(isinstance(node, n.Sell) for node in assumptions.contract.nodes)
        measures = [measure for measure in POOL_MEASURES if measure in read]
        self._rates = LoanRates(assumptions, path or DrawnPath(), self._measures_by_loan(measures))
        self._bma_order = assumptions.choice("order") == "bma"
        self._curve_defaults = self._defaults_on_the_curve() if assumptions.default_curve else None

        self.loans = self._starting_loans()
        self._prices_defaults = defaults_by_loan and prices_defaults_by_recovery(assumptions, extra)
        valued = sells or "defaulted_value" in read or self._prices_defaults
        self.defaulted = DefaultedLoans(assumptions, valued=valued, by_loan=defaults_by_loan)
        self._holdings_so_far = list(assumptions.holdings)
        self._offered: dict[int, PerformingLoan] = {}
        if assumptions.buys:
            # The terms of purchases count as read even if no cash ever reaches `reinvest`.
            self._offer(0)
        self._start = self._holdings(0)

    def _measures_by_loan(self, measures: list[str]) -> list[str]:
        """Those in which each loan's weight is known beforehand."""
        return measures

    def _starting_loans(self) -> list[PerformingLoan]:
        holdings = self.assumptions.holdings
        return [
            self._rates.performing(held, row)
            for row, held in enumerate(with_progress(holdings, len(holdings), "projecting loans"))
            if not held.loan.defaulted
        ]

    def _defaults_on_the_curve(self) -> list[Decimal]:
        """By date, the par that must default for the pool to have the curve's defaults, or its losses."""
        assumptions = self.assumptions
        curve = str(assumptions.default_curve)
        lifetime = assumptions.constant(curve) * assumptions.loss_curve_par
        timing = zip(assumptions.periods, assumptions.timeline("loss_timing"), strict=True)
        amounts = [lifetime * yearly_share * period.months / 12 for period, yearly_share in timing]
        if curve != "cumulative_loss":
            return amounts
        recoveries = assumptions.timeline("recovery")
        return [loss / (1 - recovery) for loss, recovery in zip(amounts, recoveries, strict=True)]

    def at_start(self) -> Figures:
        return self._start

    def perform(self, position: int) -> Figures:
        flows: Figures = defaultdict(Decimal)
        curve_hazard = self._curve_hazard(position)
        self._perform_loans(curve_hazard, position, flows)
        arrived = self.defaulted.collect(position)
        flows["recoveries"] = arrived.recoveries
        flows["interest"] += arrived.interest
        return flows | self._holdings(position)

    def positions(self) -> list[Position]:
        performing = {loan.row: loan.par for loan in self.loans}
        by_row = self._defaulted_by_row()
        positions = []
        for row, held in enumerate(self._holdings_so_far):
            by_price = by_row.get(row, {})
            defaulted_par = sum(by_price.values(), ZERO)
            positions.append(Position(held, performing.get(row, ZERO), defaulted_par, by_price=by_price))
        return positions

    def defaults(self) -> list[LoanDefault]:
        """The defaults that await recovery, if the pool was made with `defaults_by_loan`."""
        return self.defaulted.defaults()

    def _defaults_in_terms(self) -> list[LoanDefault]:
        """Those of `defaults` that `positions` goes through one by one."""
        return self.defaults()

    def _defaulted_by_row(self) -> dict[int, dict[Decimal | None, Decimal]]:
        by_row: defaultdict[int, dict[Decimal | None, Decimal]] = defaultdict(lambda: defaultdict(Decimal))
        for default in self._defaults_in_terms():
            price = default.prices[0] if self._prices_defaults else None
            by_row[default.row][price] += default.par
        return by_row

    def _curve_hazard(self, position: int) -> Decimal | None:
        """A loss curve's defaults fall on every performing loan alike."""
        if self._curve_defaults is None:
            return None
        par = self._performing_par()
        return min(ONE, self._curve_defaults[position] / par) if par else ZERO

    def _performing_par(self) -> Decimal:
        return sum((loan.par for loan in self.loans), ZERO)

    def _perform_loans(self, curve_hazard: Decimal | None, position: int, flows: Figures) -> None:
        for loan in self.loans:
            if loan.par:
                hazard = loan.hazard[position] if curve_hazard is None else curve_hazard
                self._perform_loan(loan, hazard, position, flows)

    def _perform_loan(self, loan: PerformingLoan, hazard: Decimal, position: int, flows: Figures) -> None:
        """Defaults, then interest on the survivors, then scheduled principal, then prepayments."""
        defaults = loan.par * hazard
        survivors = loan.par - defaults
        scheduled = survivors * loan.scheduled[position]
        left = survivors - scheduled
        can_prepay = loan.par * (1 - loan.scheduled[position]) if self._bma_order else left
        prepaid = min(left, can_prepay * loan.prepayment[position])
        loan.par = left - prepaid

        flows["defaults"] += defaults
        flows["interest"] += survivors * loan.interest[position]
        flows["scheduled_principal"] += scheduled
        flows["prepayments"] += prepaid
        if defaults:
            self.defaulted.add(loan, defaults, position)

    def _holdings(self, position: int) -> Figures:
        figures = defaultdict(Decimal, self.defaulted.holdings(position))
        for loan in self.loans:
            figures["par"] += loan.par
            for measure, weights in loan.weights.items():
                figures[measure] += loan.par * weights[position]
        return figures

    def _offer(self, position: int) -> PerformingLoan:
        """The loan that is for sale on a date, with no par yet."""
        if position not in self._offered:
            holding = self.assumptions.purchase(position, ZERO, self._purchase_price(position))
            self._offered[position] = self._rates.performing(holding)
        return self._offered[position]

    def purchase_weights(self, position: int) -> dict[str, Decimal]:
        by_measure = self._offer(position).weights if self._rates.measures else {}
        weights = {measure: by_date[position] for measure, by_date in by_measure.items()}
        return {"price": self._purchase_price(position), **weights}

    def buy(self, par: Decimal, position: int) -> None:
        loan = self._offer(position)
        loan.par = par
        loan.row = len(self._holdings_so_far)
        self._holdings_so_far.append(loan.holding)
        self.loans.append(loan)
