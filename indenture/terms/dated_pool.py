"""The loans that the pool holds on one date of a run, as lots."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.scenario import precedence
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.holdings import Holding
from indenture.scenario.review_loans import fields_read
from indenture.scenario.values import HALF_CENT, ONE, ZERO
from indenture.terms.assets import Asset, purchased_asset, starting_assets
from indenture.terms.fields import CAA1, Fields
from indenture.terms.gathering import Loans
from indenture.terms.lots import DEFAULTED, PERFORMING, LoanSizes, LoanState, Lot, Part, lots_of

DOWNGRADED = LoanState(rating=CAA1)
"""The state of the part of a loan that `ccc_share` takes."""

Position = tuple[Holding, Decimal, Decimal]
"""A holding, its performing par, and its par in default."""


class RunLoans:
    """What is the same on every date of a run."""

    def __init__(self, assumptions: Assumptions, extra: Iterable[n.Expr] = ()) -> None:
        """`extra` holds the expressions that the run reads beyond the deal's own."""
        self.assumptions = assumptions
        self.assets = starting_assets(assumptions)
        self.sizes = LoanSizes.of(assumptions)
        contract = assumptions.contract
        built_in = fields_read(contract, extra) - contract.columns.keys()
        self.downgrades = assumptions.has("ccc_share") and not built_in.isdisjoint({"rating", "price"})
        """Whether `ccc_share` makes any difference to the terms."""

    def can_be_downgraded(self, holding: Holding) -> bool:
        return self.downgrades and not precedence.is_rated_ccc(self.assumptions, holding)

    def on_date(
        self, position: int, day: date, positions: Sequence[Position], figures: Mapping[str, Decimal]
    ) -> "DatedPool":
        """`figures` are what the pool reports on that date, by the name after `pool.`."""
        par = figures.get("par", ZERO)
        return DatedPool(self, position, day, positions, par=par, defaulted_par=figures.get("defaulted_par"))

    @cached_property
    def shares_at_closing(self) -> list[Decimal]:
        """How defaults that belong to no loan are spread over the deal's own loans."""
        loans = self.assumptions.portfolio.loans
        total = sum((loan.par for loan in loans), ZERO)
        return [loan.par / total if total else ONE / len(loans) for loan in loans]


class DatedPool:
    """The pool after one date's collections, and after whatever that date's clauses have bought so far."""

    def __init__(
        self,
        run: RunLoans,
        position: int,
        day: date,
        positions: Sequence[Position],
        *,
        par: Decimal,
        defaulted_par: Decimal | None,
    ) -> None:
        """`par` and `defaulted_par` are what the pool reports. `positions` are made to agree with them."""
        self.run = run
        self.assumptions = run.assumptions
        self.fields = Fields(run.assumptions, position, day)
        self.positions = positions
        self.par = par
        self.defaulted_par = defaulted_par
        self._by_purchases: dict[Decimal, Loans] = {}

    def loans(self, purchases: Decimal, *, sold: bool) -> Loans:
        """`purchases` is the par bought so far on this date."""
        if sold:
            return Loans(self.fields, [])
        if purchases not in self._by_purchases:
            lots = self._lots
            if purchases:
                lots = [*lots, *self._lots_of(len(self.positions), self._purchase(purchases), purchases, [])]
            self._by_purchases[purchases] = Loans(self.fields, lots)
        return self._by_purchases[purchases]

    def _purchase(self, par: Decimal) -> Asset:
        return purchased_asset(self.assumptions, self.assumptions.purchase(self.fields.position, par))

    @cached_property
    def _lots(self) -> list[Lot]:
        run = self.run
        performing = self._performing_pars()
        listed = sum((defaulted for _, _, defaulted in self.positions), ZERO)
        unlisted = ZERO if self.defaulted_par is None else self.defaulted_par - listed
        defaulted_scale = 1 + unlisted / listed if unlisted <= -HALF_CENT else ONE
        lots: list[Lot] = []
        for row, (holding, _, defaulted) in enumerate(self.positions):
            asset = run.assets[row] if row < len(run.assets) else purchased_asset(self.assumptions, holding)
            in_default = [Part(DEFAULTED, defaulted * defaulted_scale)]
            if unlisted >= HALF_CENT and not holding.purchased:
                in_default.append(Part(DEFAULTED, unlisted * run.shares_at_closing[row], is_assumed=True))
            lots += self._lots_of(row, asset, performing[row], in_default)
        return lots

    def _lots_of(self, row: int, asset: Asset, par: Decimal, in_default: list[Part]) -> Iterable[Lot]:
        downgraded = ZERO
        if par and self.run.can_be_downgraded(asset.holding):
            downgraded = par * self.assumptions.dated("ccc_share")[self.fields.position].value
        parts = [Part(PERFORMING, par - downgraded), Part(DOWNGRADED, downgraded), *in_default]
        return lots_of(row, asset, parts, self.run.sizes)

    def _performing_pars(self) -> list[Decimal]:
        """Supplied collections, or an example's `given`, can report another par than the loans have."""
        listed = [par for _, par, _ in self.positions]
        if abs(self.par - sum(listed, ZERO)) < HALF_CENT:
            return listed
        self.assumptions.warn(scaled_loans_warning(self.assumptions.contract))
        # As at a start in mid-life, a loan that has matured holds none of it.
        day = self.fields.day
        unmatured = [par if holding.loan.maturity > day else ZERO for holding, par, _ in self.positions]
        pars = unmatured if any(unmatured) else listed
        total = sum(pars, ZERO)
        return [par * self.par / total for par in pars] if total else pars


def scaled_loans_warning(contract: Contract) -> Diagnostic:
    message = "the pool's par is not that of its loans, so terms about loans scale them all alike"
    hint = "for the loans as they stand on a date, use that date's tape"
    return warning("scaled-loans", message, contract.all(n.Collateral)[0].span, hint)
