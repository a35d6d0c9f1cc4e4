"""What the buyer of a note gets at settlement, and the terms on which it is quoted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np

from indenture.analytics.arguments import FINITE, Floats, Rule, number, quoted
from indenture.analytics.pricing.discounting import HALF_CENT, Compounded, OverIndex
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import error, listing, suggest, warning
from indenture.dsl.reads import declarations_read
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.schedule import Period

Quotes = float | Mapping[str, float] | None
Kind = Literal["price", "yield", "margin"]

_PRICE = Rule(
    "a share of the balance from 0 to 10", lambda price: (price >= 0) & (price <= 10), is_fraction=True
)


class Quote(NamedTuple):
    """A clean price, a yield or a discount margin."""

    kind: Kind
    level: float
    given: bool = True
    """False for par, where the user gave no quote."""


@dataclass(frozen=True)
class Position:
    """One note as its buyer holds it, with each way to discount its cash.

    Arrays cover the dates after settlement. `cash` is net of what holders pay for later issues.

    A note that has no balance at settlement, and is issued later, is bought *forward*: the price is paid on
    each amount as it is issued. Its `face` is all that is issued, and its `cash` is gross.
    """

    note: n.Note
    quote: Quote
    face: float
    accrued: float
    cash: Floats
    by_yield: Compounded
    by_irr: Compounded
    index: str | None
    by_margin: OverIndex | None
    outlay: float = 0.0
    """The total that has been netted from `cash`."""
    issued: Floats | None = None
    """Par by date, only for a note that is bought forward."""

    @property
    def name(self) -> str:
        return self.note.name.text

    def value(self) -> float:
        """In money, with accrued interest. NaN for a price on a note that has no balance."""
        kind, level, _ = self.quote
        if kind == "price":
            return level * self.face + self.accrued if self.face else np.nan
        curve = self.by_yield if kind == "yield" else self.by_margin
        assert curve
        return float(curve.value(self.cash, level)) / self.cost_factor(curve, level)

    def cost_factor(self, curve: Compounded | OverIndex, rate: float) -> float:
        """The present value of each unit of `value`, which is 1 unless that is paid later."""
        return 1.0 if self.issued is None else float(curve.value(self.issued, rate)) / self.face

    def net_flows(self, value: float) -> tuple[Floats, float]:
        """The buyer's cash after settlement, and the cost on that day."""
        if self.issued is None:
            return self.cash, value
        return self.cash - value / self.face * self.issued, 0.0


def with_issues(position: Position, paid: Floats, par: Floats, proceeds: Floats) -> Position:
    """The position in a note that clauses issue, given its cash, new par and proceeds by date."""
    if position.face or par.sum() < HALF_CENT:
        return replace(position, cash=paid - proceeds, outlay=float(proceeds.sum()))
    face = float(par.sum())
    at_issue_price = Quote("price", float(proceeds.sum()) / face)
    quote = position.quote if position.quote.given else at_issue_price
    return replace(position, quote=quote, face=face, cash=paid, issued=par)


def measure(position: Position, value: float) -> dict[str, Any]:
    """The figures that follow from a position's cash and its value. NaN marks one that does not exist."""
    cash, cost = position.net_flows(value)
    kind, level, _ = position.quote
    by_yield = position.by_yield
    by_margin = position.by_margin
    # Dividing by NaN in place of zero marks a figure as missing.
    face = position.face or math.nan
    worth = value or math.nan
    rate = level if kind == "yield" else float(by_yield.solve(cash, cost))
    figures = {
        "value": value,
        "clean_price": level if kind == "price" and position.face else (value - position.accrued) / face,
        "accrued": position.accrued / face,
        "dirty_price": value / face,
        "yield_rate": rate,
        "irr": position.by_irr.solve(cash, cost),
        "multiple": (position.cash.sum() + position.outlay) / ((value + position.outlay) or math.nan),
    }
    if math.isfinite(rate) and rate > -by_yield.per_year:
        present_cost = worth * position.cost_factor(by_yield, rate)
        duration = by_yield.minus_slope(cash, rate) / present_cost
        figures["macaulay_duration"] = by_yield.time_weighted_value(cash, rate) / present_cost
        figures["modified_duration"] = duration
        figures["convexity"] = by_yield.curvature(cash, rate) / present_cost
        if position.issued is not None:
            # A forward price is a quotient of two present values, and its divisor moves with the yield too.
            delay = by_yield.minus_slope(position.issued, rate) / by_yield.value(position.issued, rate)
            figures["convexity"] -= 2 * duration * delay
    if by_margin and math.isfinite(value):
        margin = level if kind == "margin" else by_margin.solve(cash, cost)
        figures["discount_margin"] = margin
        if math.isfinite(margin):
            present_cost = worth * position.cost_factor(by_margin, margin)
            figures["spread_duration"] = by_margin.minus_slope(cash, margin) / present_cost
    return figures


def read_quotes(assumptions: Assumptions, given: Mapping[Kind, Quotes]) -> dict[str, Quote]:
    """By each note's key. One for a named note beats one for all, and the rest are at par."""
    notes = {note.key: note for note in assumptions.contract.all(n.Note)}

    def quote(kind: Kind, level: object, owner: str = "") -> Quote:
        value = number(f"{owner} {kind}".strip(), level, _PRICE if kind == "price" else FINITE)
        if kind != "price" and abs(value) > 1:
            message = f"a {kind} of {quoted(value)} is {value:,.0%}"
            assumptions.warnings.append(
                warning("likely-units", message, help=f"write {value:g}% as {value / 100:g}")
            )
        return Quote(kind, value)

    by_name = {kind: levels for kind, levels in given.items() if isinstance(levels, Mapping)}
    general = [
        quote(kind, level) for kind, level in given.items() if level is not None and kind not in by_name
    ]
    if len(general) > 1:
        raise error(f"a {general[0].kind} and a {general[1].kind} cannot both be for every note")
    named: dict[str, Quote] = {}
    names = [note.name.text for note in notes.values()]
    for kind, levels in by_name.items():
        for name, level in levels.items():
            key = str(name).casefold()
            if key not in notes:
                raise error(f"unknown note `{name}`", help=suggest(key, names) or f"use {listing(names)}")
            if key in named:
                raise error(f"note `{name}` is quoted twice", help="give one price, yield or margin for it")
            named[key] = quote(kind, level, name)
    par = Quote("price", 1.0, given=False)
    rest = general[0] if general else par
    # Equity does not trade on a margin, so one that is meant for all the notes passes it by.
    for_equity = par if rest.kind == "margin" else rest
    return {key: for_equity if note.residual else rest for key, note in notes.items()} | named


def margin_index(assumptions: Assumptions, note: n.Note, chosen: str | None) -> n.Index | None:
    """The chosen index, or else the one that the coupon reads, or else the only one that the run is given."""
    contract = assumptions.contract
    if chosen is not None:
        return contract.find(n.Name(text=chosen or " "), n.Index)
    supplied = assumptions.collections.columns if assumptions.collections else ()
    indices = [item for item in declarations_read(contract, note.coupons) if isinstance(item, n.Index)]
    if not indices:
        indices = [
            index for index in contract.all(n.Index) if assumptions.has(index.key) or index.key in supplied
        ]
    return indices[0] if len(indices) == 1 else None


def elapsed(period: Period, settlement: date, day_count: str) -> float:
    """The part of a period's year fraction that has accrued by settlement."""
    return float(period.accrued_by(settlement, day_count))


def fractions_left(periods: Sequence[Period], settlement: date, day_count: str) -> Floats:
    """Each period's year fraction, less the part of the first that has accrued by settlement."""
    fractions = np.array([float(period.year_fraction(day_count)) for period in periods])
    fractions[0] -= elapsed(periods[0], settlement, day_count)
    return fractions
