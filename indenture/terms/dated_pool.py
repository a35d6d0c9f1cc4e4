"""The loans that the pool holds on one date of a run, as lots."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.scenario import precedence
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.holdings import Holding
from indenture.scenario.migration import Migration
from indenture.scenario.review_loans import fields_read
from indenture.scenario.state_prices import PRICE_LEVELS
from indenture.scenario.values import HALF_CENT, ONE, ZERO
from indenture.terms.assets import Asset, purchased_asset, starting_assets
from indenture.terms.default_dependence import can_gather_defaults
from indenture.terms.fields import CAA1, Fields
from indenture.terms.gathering import Loans
from indenture.terms.lots import DEFAULTED, PERFORMING, LoanSizes, LoanState, Lot, Part, lots_of
from indenture.terms.migrating import MIGRATING_FIELDS, MigratingStates

DOWNGRADED = LoanState(rating=CAA1)
"""The state of the part of a loan that `ccc_share` takes."""
_PRICE_PLACES = 24


class Position(NamedTuple):
    """What the pool has of one holding."""

    holding: Holding
    par: Decimal
    """Performing."""
    defaulted_par: Decimal
    """In default and awaiting recovery. It is zero unless the pool was made with `defaults_by_loan`."""
    by_state: Mapping[int, Decimal] | None = None
    """The performing par in each state, if loans migrate."""
    levels: Sequence[int] = PRICE_LEVELS
    """The price levels that it is then spread over."""
    by_price: Mapping[Decimal | None, Decimal] | None = None
    """The defaulted par, by what a unit of it has still to recover. That is None if no term reads it."""


def prices_defaults_by_recovery(assumptions: Assumptions, extra: Iterable[n.Expr]) -> bool:
    """Whether a run reads `loan.price`, and a loan in default is worth what it has still to recover."""
    contract = assumptions.contract
    if assumptions.collections or assumptions.has("defaulted_price") or "price" in contract.columns:
        return False
    return "price" in fields_read(contract, extra)


class RunLoans:
    """What is the same on every date of a run."""

    def __init__(self, assumptions: Assumptions, extra: Iterable[n.Expr] = ()) -> None:
        """`extra` holds the expressions that the run reads beyond the deal's own."""
        self.assumptions = assumptions
        self.assets = starting_assets(assumptions)
        self.sizes = LoanSizes.of(assumptions)
        contract = assumptions.contract
        extra = list(extra)
        self.prices_defaults = prices_defaults_by_recovery(assumptions, extra)
        self._built_in = built_in = fields_read(contract, extra) - contract.columns.keys()
        self.downgrades = assumptions.has("ccc_share") and not built_in.isdisjoint({"rating", "price"})
        """Whether `ccc_share` makes any difference to the terms."""
        _warn_of_unreported_defaults(assumptions, extra)

    @cached_property
    def states(self) -> MigratingStates:
        return MigratingStates(Migration(self.assumptions), self._built_in & MIGRATING_FIELDS)

    def can_be_downgraded(self, holding: Holding) -> bool:
        return self.downgrades and not precedence.is_rated_ccc(self.assumptions, holding)

    def on_date(
        self, position: int, day: date, positions: Sequence[Position], figures: Mapping[str, Decimal]
    ) -> "DatedPool":
        """`figures` are what the pool reports on that date, by the name after `pool.`."""
        par = figures.get("par", ZERO)
        market = int(figures["market"]) if "market" in figures else None
        return DatedPool(
            self,
            position,
            day,
            positions,
            par=par,
            defaulted_par=figures.get("defaulted_par"),
            defaulted_value=figures.get("defaulted_value") if self.prices_defaults else None,
            market=market,
        )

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
        defaulted_value: Decimal | None = None,
        market: int | None = None,
    ) -> None:
        """`par` and `defaulted_par` are what the pool reports. `positions` are made to agree with them.

        `defaulted_value` prices the defaults that belong to no loan.
        Only a pool whose loans migrate has a `market`.
        """
        self.market = market
        self.run = run
        self.assumptions = run.assumptions
        self.fields = Fields(run.assumptions, position, day)
        self.positions = positions
        self.par = par
        self.defaulted_par = defaulted_par
        self.defaulted_value = defaulted_value
        self._by_purchases: dict[Decimal, Loans] = {}

    def loans(self, purchases: Decimal, *, sold: bool) -> Loans:
        """`purchases` is the par bought so far on this date."""
        if sold:
            return Loans(self.fields, [])
        if purchases not in self._by_purchases:
            lots = self._lots
            if purchases:
                bought = self._purchase(purchases)
                asset = purchased_asset(self.assumptions, bought.holding)
                lots = [*lots, *self._lots_of(len(self.positions), asset, bought, purchases, [])]
            self._by_purchases[purchases] = Loans(self.fields, lots)
        return self._by_purchases[purchases]

    def _purchase(self, par: Decimal) -> Position:
        position = self.fields.position
        if self.market is None:
            return Position(self.assumptions.purchase(position, par), par, ZERO)
        states = self.run.states
        holding = self.assumptions.purchase(
            position, par, states.prices.purchase_price(position, self.market)
        )
        return Position(holding, par, ZERO, {states.migration.purchase_credit.first_state: par})

    @cached_property
    def _lots(self) -> list[Lot]:
        run = self.run
        performing = self._performing_pars()
        listed = sum((item.defaulted_par for item in self.positions), ZERO)
        unlisted = ZERO if self.defaulted_par is None else self.defaulted_par - listed
        defaulted_scale = 1 + unlisted / listed if unlisted <= -HALF_CENT else ONE
        unlisted_state = self._state_of_unlisted(unlisted)
        lots: list[Lot] = []
        for row, item in enumerate(self.positions):
            holding = item.holding
            asset = run.assets[row] if row < len(run.assets) else purchased_asset(self.assumptions, holding)
            by_price = item.by_price or {None: item.defaulted_par}
            in_default = [Part(_in_default(price), par * defaulted_scale) for price, par in by_price.items()]
            if unlisted >= HALF_CENT and not holding.purchased:
                in_default.append(
                    Part(unlisted_state, unlisted * run.shares_at_closing[row], is_assumed=True)
                )
            lots += self._lots_of(row, asset, item, performing[row], in_default)
        return lots

    def _state_of_unlisted(self, par: Decimal) -> LoanState:
        """Defaults that belong to no loan are worth the rest of `pool.defaulted_value`."""
        if self.defaulted_value is None or par < HALF_CENT:
            return DEFAULTED
        value = self.defaulted_value
        for item in self.positions:
            for price, listed_par in (item.by_price or {}).items():
                value -= listed_par * (price or ZERO)
        # It is rounded so that it ties with the `recovery` that it may have come from.
        return _in_default(round(max(ZERO, value) / par, _PRICE_PLACES))

    def _lots_of(
        self, row: int, asset: Asset, item: Position, par: Decimal, in_default: list[Part]
    ) -> Iterable[Lot]:
        """`par` is the performing par, which may have been scaled from the position's."""
        if item.by_state and par and self.market is not None:
            scale = par / item.par
            by_state = {state: held * scale for state, held in item.by_state.items()}
            migrating = self.run.states.parts(row, by_state, self.market, item.levels)
            return lots_of(row, asset, [*migrating, *in_default], self.run.sizes)
        downgraded = ZERO
        if par and self.run.can_be_downgraded(asset.holding):
            downgraded = par * self.assumptions.dated("ccc_share")[self.fields.position].value
        parts = [Part(PERFORMING, par - downgraded), Part(DOWNGRADED, downgraded), *in_default]
        return lots_of(row, asset, parts, self.run.sizes)

    def _performing_pars(self) -> list[Decimal]:
        """Supplied collections, or an example's `given`, can report another par than the loans have."""
        listed = [item.par for item in self.positions]
        day = self.fields.day
        if abs(self.par - sum(listed, ZERO)) >= HALF_CENT:
            self.assumptions.warn(scaled_loans_warning(self.assumptions.contract))
        elif not self.assumptions.collections or day == self.assumptions.periods[0].start:
            return listed
        # As at a start in mid-life, a loan that has matured holds none of it.
        unmatured = [item.par if item.holding.loan.maturity > day else ZERO for item in self.positions]
        pars = unmatured if any(unmatured) and not is_par_of_tape(self.assumptions, self.par) else listed
        total = sum(pars, ZERO)
        return [par * self.par / total for par in pars] if total else pars


def is_par_of_tape(assumptions: Assumptions, par: Decimal) -> bool:
    """Whether a date's par is that of the loans as described, which are then all held, even if overdue.

    It is not compared with the par at the start, since a restart must not change the answer.
    """
    return abs(par - assumptions.described_par) < HALF_CENT


def _in_default(price: Decimal | None) -> LoanState:
    return DEFAULTED if price is None else LoanState(defaulted=True, pending=price)


def _warn_of_unreported_defaults(assumptions: Assumptions, extra: list[n.Expr]) -> None:
    """Defaults and recoveries do not say how much par is still in default, so the tape's figure stands."""
    collections = assumptions.collections
    if not collections or assumptions.supplies("pool.defaulted_par"):
        return
    columns = collections.columns
    if not (any(columns.get("pool.defaults", ())) or any(columns.get("pool.recoveries", ()))):
        return
    pars = columns.get("pool.par", ())
    if len(pars) == 1 and is_par_of_tape(assumptions, pars[0]):
        return  # The tape is that of the only date.
    contract = assumptions.contract
    call = next((call for call in contract.loan_calls(extra) if can_gather_defaults(contract, call)), None)
    if call:
        message = (
            "the collections report defaults or recoveries but no `defaulted_par`, "
            "so the loans in default here stay as on the tape"
        )
        hint = "add a `defaulted_par` column, or use each date's own tape"
        assumptions.warn(warning("stale-defaults", message, call.span, hint))


def scaled_loans_warning(contract: Contract) -> Diagnostic:
    message = "the pool's par is not that of its loans, so terms about loans scale them all alike"
    hint = "for the loans as they stand on a date, use that date's tape"
    return warning("scaled-loans", message, contract.all(n.Collateral)[0].span, hint)
