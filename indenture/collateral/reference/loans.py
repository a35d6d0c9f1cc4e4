"""What one loan does on each date, for each unit of its par."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass
from decimal import Decimal

from indenture.collateral import loan_terms
from indenture.collateral.drawn_path import DrawnPath
from indenture.collateral.reference.speeds import period_rates
from indenture.files.loan import Loan
from indenture.scenario import precedence
from indenture.scenario.assumptions import DEFAULT_SPEEDS, PREPAYMENT_SPEEDS, Assumptions
from indenture.scenario.holdings import Holding
from indenture.scenario.values import ONE, ZERO

ByDate = Sequence[Decimal]


@dataclass
class PerformingLoan:
    """A loan's par now, and its rates on each date of the run."""

    holding: Holding
    par: Decimal
    interest: ByDate
    """On a unit of par, net of servicing."""
    scheduled: ByDate
    """The share of par that falls due."""
    hazard: ByDate
    """The share of opening par that defaults, unless a loss curve decides that."""
    prepayment: ByDate
    recovery: ByDate
    weights: dict[str, ByDate]
    """What a unit of par adds to each of the pool's measures that the run reads."""
    row: int = -1
    """Its place in `Pool.positions`, once it is held."""


class LoanRates:
    """Works out each loan's rates under one scenario, on one path."""

    def __init__(self, assumptions: Assumptions, path: DrawnPath, measures: Collection[str]) -> None:
        self.assumptions = assumptions
        self.path = path
        self.measures = measures
        self._zeros = [ZERO] * len(assumptions.periods)
        self._speeds: dict[Hashable, ByDate] = {}

    def timeline(self, key: str) -> ByDate:
        """A rate by date: as it was drawn, if it is random."""
        scenario_values = self.assumptions.timeline(key)
        return self.path.timelines.get(key, scenario_values)

    def performing(self, held: Holding, position: int | None = None) -> PerformingLoan:
        """`position` is the loan's place in the deal's portfolio. A purchase needs none."""
        return PerformingLoan(
            holding=held,
            par=held.loan.par,
            interest=self._interest(held),
            scheduled=self.scheduled(held.loan),
            hazard=self._with_balloon(held, self._hazard(held, position)),
            prepayment=self._speed(PREPAYMENT_SPEEDS, held),
            recovery=self.recovery(held),
            weights={measure: self._weight(held, measure) for measure in self.measures},
            row=-1 if position is None else position,
        )

    def recovery(self, held: Holding) -> ByDate:
        own = precedence.own_recovery(self.assumptions, held)
        return self._flat(own.value) if own else self.timeline("recovery")

    def _flat(self, value: Decimal) -> ByDate:
        return [value] * len(self._zeros)

    def _speed(self, speeds: tuple[str, ...], held: Holding) -> ByDate:
        own = precedence.own_speed(self.assumptions, held, speeds)
        kind = (speeds, held.loan.age, own)
        if kind not in self._speeds:
            self._speeds[kind] = period_rates(self.assumptions, speeds, held.loan.age, own)
        return self._speeds[kind]

    def _with_balloon(self, held: Holding, hazards: ByDate) -> ByDate:
        """On the date that a loan matures, a share of what would have been repaid defaults too."""
        share = precedence.balloon_default(self.assumptions, held)
        if share is None:
            return hazards
        return [
            hazard + (1 - hazard) * share.value if period.cutoff >= held.loan.maturity else hazard
            for hazard, period in zip(hazards, self.assumptions.periods, strict=True)
        ]

    def _hazard(self, held: Holding, position: int | None) -> ByDate:
        if self.assumptions.default_curve or self.path.migration:
            return self._zeros
        if held.purchased and self.path.purchase_hazards:
            return self.path.purchase_hazards
        if self.path.hazards and position is not None:
            return self.path.hazards[position]
        rates = self._speed(DEFAULT_SPEEDS, held)
        can_default = loan_terms.can_default(self.assumptions, held.loan)
        return [rate if possible else ZERO for rate, possible in zip(rates, can_default, strict=True)]

    def _coupons(self, loan: Loan, *, as_drawn: bool) -> ByDate:
        """Gross of servicing."""
        if not loan.index:
            return self._flat(loan.margin)
        key = loan.index.casefold()
        levels = self.timeline(key) if as_drawn else self.assumptions.timeline(key)
        return [loan.margin + (level if loan.floor is None else max(level, loan.floor)) for level in levels]

    def _interest(self, held: Holding) -> ByDate:
        coupons = self._coupons(held.loan, as_drawn=True)
        years = loan_terms.accrual_fractions(self.assumptions, held)
        return [(coupon - held.loan.servicing) * part for coupon, part in zip(coupons, years, strict=True)]

    def scheduled(self, loan: Loan) -> ByDate:
        balances = loan_terms.scheduled_balances(self.assumptions, loan)
        level_pay = loan.amortisation.casefold() == "level_pay"
        # Instalments follow the scenario's curve, also on a path whose index strays from it.
        coupons = self._coupons(loan, as_drawn=False) if level_pay else self._zeros
        shares = []
        for before, after, coupon in zip(balances, balances[1:], coupons, strict=False):
            if coupon:
                # An annuity's balance is in proportion to 1 - (1 + monthly rate)^-(payments left).
                growth = 1 + coupon / 12
                before = 1 - growth ** -int(before)
                after = 1 - growth ** -int(after)
            shares.append(1 - after / before if before else ONE)
        return shares

    def _weight(self, held: Holding, measure: str) -> ByDate:
        if measure in ("discount_par", "discount_cost"):
            cost = precedence.discount_cost(self.assumptions, held)
            if cost is None:
                return self._zeros
            return self._flat(ONE if measure == "discount_par" else cost.value)
        if measure == "market_value" and not self.assumptions.has("ccc_price"):
            return self._price(held)

        rated_ccc = precedence.is_rated_ccc(self.assumptions, held)
        ccc_shares = self._flat(ONE) if rated_ccc else self.timeline("ccc_share")
        if measure == "ccc_par":
            return ccc_shares
        marked_as_ccc = precedence.takes_ccc_price(self.assumptions, rated_ccc=rated_ccc)
        ccc_prices = self.timeline("ccc_price") if marked_as_ccc else self._price(held)
        ccc_values = [share * price for share, price in zip(ccc_shares, ccc_prices, strict=True)]
        if measure == "ccc_value" or rated_ccc:
            return ccc_values
        parts = zip(ccc_values, ccc_shares, self._price(held), strict=True)
        return [ccc_value + (1 - share) * price for ccc_value, share, price in parts]

    def _price(self, held: Holding) -> ByDate:
        own = precedence.own_price(self.assumptions, held)
        return self._flat(own.value) if own else self.timeline("market_price")
