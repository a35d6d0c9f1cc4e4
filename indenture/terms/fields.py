"""What `loan.par`, `loan.price` and every other field of a lot is on one date."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.columns import column_unit
from indenture.dsl.diagnostics import NOWHERE, InternalError
from indenture.dsl.ratings import Rating, as_rating
from indenture.dsl.vocabulary import MONEY
from indenture.files.transition_matrix import DEFAULT
from indenture.scenario import precedence
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.holdings import FromSetting
from indenture.scenario.names import NAME_FIELDS, as_name
from indenture.scenario.precedence import Own
from indenture.scenario.purchase_fields import purchase_field
from indenture.scenario.review_loans import require_purchase_terms
from indenture.scenario.settings_by_loan import share_of_row
from indenture.scenario.values import ZERO
from indenture.terms.life import average_life
from indenture.terms.lots import Lot

CAA1 = as_rating("Caa1", NOWHERE)
CURRENT = "Current"
"""The state of every performing loan, unless loans migrate."""

ReadPool = Callable[[n.Expr], Any]
"""Gives the value of an expression that has one for the whole pool."""


class Unnamed(str):
    """The obligor of a line that names none. Each of the line's equal loans has its own."""


@dataclass(frozen=True)
class Fields:
    """Reads the fields of lots. A value of None is a blank."""

    assumptions: Assumptions
    position: int
    """Of the date in the run whose prices and rates apply."""
    day: date
    as_on_tape: bool = False
    """Whether the tape's own prices and recoveries outrank the scenario's."""

    def values(self, field: str, lots: Sequence[Lot], read: ReadPool) -> list[Any]:
        """One field of each of some lots."""
        declared = self.assumptions.contract.columns.get(field)
        values = _declared(declared, lots) if declared else self._built_in(field, lots, read)
        return [as_name(field, value) for value in values] if field in NAME_FIELDS else values

    def _built_in(self, field: str, lots: Sequence[Lot], read: ReadPool) -> list[Any]:
        if self.assumptions.collections and any(lot.asset.holding.bought_on >= 0 for lot in lots):
            require_purchase_terms(self.assumptions, field)
        match field:
            case "par":
                return [lot.par for lot in lots]
            case "defaulted":
                return [lot.state.defaulted for lot in lots]
            case "purchased":
                return [lot.asset.holding.purchased for lot in lots]
            case "floating":
                return [bool(lot.asset.holding.loan.index) for lot in lots]
            case "maturity":
                return [lot.asset.holding.loan.maturity for lot in lots]
            case "obligor":
                return [lot.asset.holding.loan.obligor or Unnamed(f"(line {lot.row + 1})") for lot in lots]
            case "industry":
                return list(map(self._industry, lots))
            case "rating":
                return list(map(self._rating, lots))
            case "state":
                return [DEFAULT if lot.state.defaulted else lot.state.name or CURRENT for lot in lots]
            case "coupon":
                return [self._coupon(lot, read) for lot in lots]
            case "life":
                return list(map(self._life, lots))
        figures = (self.figure(field, lot) for lot in lots)
        return [own.value if own else None for own in figures]

    def figure(self, field: str, lot: Lot) -> Own | None:
        """A rate or a price, with what it comes from."""
        match field:
            case "price":
                return self._price(lot)
            case "recovery":
                return self._recovery(lot)
            case "spread":
                return _own(lot, "margin") if lot.asset.holding.loan.index else None
            case "margin" | "floor" | "purchase_price":
                return _own(lot, field)
        raise InternalError(f"a loan has no field `{field}`")

    def _industry(self, lot: Lot) -> Any:
        holding = lot.asset.holding
        return purchase_field(self.assumptions, "industry") if holding.purchased else holding.loan.industry

    def _rating(self, lot: Lot) -> Rating | None:
        if lot.state.rating is not None:
            return lot.state.rating
        holding = lot.asset.holding
        rating = purchase_field(self.assumptions, "rating") if holding.purchased else holding.loan.rating
        return None if rating is None else as_rating(rating, holding.loan.span)

    def _coupon(self, lot: Lot, read: ReadPool) -> Decimal:
        loan = lot.asset.holding.loan
        margin = self.figure("margin", lot)
        assert margin
        if not loan.index:
            return margin.value
        level: Decimal = read(self.assumptions.contract.names[loan.index.casefold()].name)
        floor = self.figure("floor", lot)
        return margin.value + (max(level, floor.value) if floor else level)

    def _life(self, lot: Lot) -> Decimal:
        loan = lot.asset.holding.loan
        coupon = ZERO
        if loan.amortisation.casefold() == "level_pay":
            coupon = self._coupon(lot, self.on_the_curve)
        return average_life(self.assumptions, loan, self.day, coupon)

    def on_the_curve(self, index: n.Expr) -> Any:
        """Instalments follow the scenario's curve, also on a path whose index strays from it."""
        assert isinstance(index, n.Name)
        return self.assumptions.dated(index.key)[self.position].value

    def _setting(self, key: str) -> Own | None:
        if not self.assumptions.has(key):
            return None
        return Own(self.assumptions.dated(key)[self.position].value, FromSetting(key, self.position))

    def _price(self, lot: Lot) -> Own | None:
        """As for `pool.market_value` and `pool.defaulted_value`."""
        holding = lot.asset.holding
        if lot.state.price is not None:
            return Own(lot.state.price.on(self.position))
        own = _own(lot, "price")
        if own and self.as_on_tape:
            return own
        if lot.state.defaulted:
            # The price that a loan had before it defaulted says nothing of what it is worth now.
            on_tape = own if holding.loan.defaulted else None
            pending = None if lot.state.pending is None else Own(lot.state.pending)
            return self._setting("defaulted_price") or pending or on_tape or self._recovery(lot)
        if self.assumptions.has("ccc_price") and self._is_ccc(lot):
            return self._setting("ccc_price")
        return self._setting("market_price") or own

    def _is_ccc(self, lot: Lot) -> bool:
        if lot.state.rating is not None:
            return lot.state.rating <= CAA1
        return precedence.is_rated_ccc(self.assumptions, lot.asset.holding)

    def _recovery(self, lot: Lot) -> Own | None:
        holding = lot.asset.holding
        if self.as_on_tape and holding.loan.recovery is not None:
            return _own(lot, "recovery")
        own = precedence.own_recovery(self.assumptions, holding)
        return own or self._setting("recovery") or Own(ZERO)


def _declared(column: n.Column, lots: Sequence[Lot]) -> list[Any]:
    if column_unit(column) == MONEY:
        return [share_of_row(lot.asset.column(column), lot.asset.holding.loan) for lot in lots]
    return [lot.asset.column(column) for lot in lots]


def _own(lot: Lot, name: str) -> Own | None:
    holding = lot.asset.holding
    value = getattr(holding.loan, name)
    return None if value is None else Own(value, holding.origins.get(name))
