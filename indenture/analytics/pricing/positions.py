"""What the buyer of a note gets at settlement, and the terms on which it is quoted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, Literal, NamedTuple

import numpy as np

from indenture.analytics.arguments import FINITE, Floats, Rule, number, quoted
from indenture.analytics.pricing.discounting import Compounded, OverIndex
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import error, listing, suggest, warning
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.schedule import Period, year_fraction

Quotes = float | Mapping[str, float] | None
Kind = Literal["price", "yield", "margin"]

_PRICE = Rule("a share of the balance from 0 to 10", lambda x: (x >= 0) & (x <= 10), True)


class Quote(NamedTuple):
    kind: Kind
    level: float


@dataclass(frozen=True)
class Position:
    """Arrays cover the dates after settlement."""

    note: n.Note
    quote: Quote
    face: float
    accrued: float
    cash: Floats
    by_yield: Compounded
    by_irr: Compounded
    index: str | None
    by_margin: OverIndex | None

    @property
    def name(self) -> str:
        return self.note.name.text

    def value(self) -> float:
        """In money, with accrued interest. NaN for a price on a note that has no balance."""
        kind, level = self.quote
        if kind == "price":
            return level * self.face + self.accrued if self.face else np.nan
        curve = self.by_yield if kind == "yield" else self.by_margin
        assert curve
        return float(curve.value(self.cash, level))


def measure(position: Position, value: float) -> dict[str, Any]:
    """The figures that follow from a position's cash and its value. NaN marks one that does not exist."""
    cash, (kind, level), face = position.cash, position.quote, position.face or math.nan
    by_yield, by_margin, worth = position.by_yield, position.by_margin, value or math.nan
    rate = level if kind == "yield" else float(by_yield.solve(cash, value))
    found = {
        "value": value,
        "clean_price": level if kind == "price" and position.face else (value - position.accrued) / face,
        "accrued": position.accrued / face,
        "dirty_price": value / face,
        "yield_rate": rate,
        "irr": position.by_irr.solve(cash, value),
        "multiple": cash.sum() / worth,
    }
    if math.isfinite(rate) and rate > -by_yield.per_year:
        found["macaulay_duration"] = by_yield.timed(cash, rate) / worth
        found["modified_duration"] = by_yield.fall(cash, rate) / worth
        found["convexity"] = by_yield.bend(cash, rate) / worth
    if by_margin and math.isfinite(value):
        found["discount_margin"] = margin = level if kind == "margin" else by_margin.solve(cash, value)
        found["spread_duration"] = by_margin.fall(cash, margin) / worth if math.isfinite(margin) else margin
    return found


def read_quotes(a: Assumptions, given: Mapping[Kind, Quotes]) -> dict[str, Quote]:
    """By each note's key. One for a named note beats one for all, and the rest are at par."""
    notes = {note.key: note for note in a.contract.all(n.Note)}

    def quote(kind: Kind, level: object, owner: str = "") -> Quote:
        value = number(f"{owner} {kind}".strip(), level, _PRICE if kind == "price" else FINITE)
        if kind != "price" and abs(value) > 1:
            message = f"a {kind} of {quoted(value)} is {value:,.0%}"
            a.warnings.append(warning("likely-units", message, help=f"write {value:g}% as {value / 100:g}"))
        return Quote(kind, value)

    general = [quote(kind, x) for kind, x in given.items() if x is not None and not isinstance(x, Mapping)]
    if len(general) > 1:
        raise error(f"a {general[0].kind} and a {general[1].kind} cannot both be for every note")
    named: dict[str, Quote] = {}
    for kind, levels in given.items():
        for name, level in levels.items() if isinstance(levels, Mapping) else ():
            key, names = str(name).casefold(), [note.name.text for note in notes.values()]
            if key not in notes:
                raise error(f"unknown note `{name}`", help=suggest(key, names) or f"use {listing(names)}")
            if key in named:
                raise error(f"note `{name}` is quoted twice", help="give one price, yield or margin for it")
            named[key] = quote(kind, level, name)
    par = Quote("price", 1.0)
    rest = general[0] if general else par
    # Equity does not trade on a margin, so one that is meant for all the notes passes it by.
    return {key: par if x.residual and rest.kind == "margin" else rest for key, x in notes.items()} | named


def margin_index(a: Assumptions, note: n.Note, chosen: str | None) -> n.Index | None:
    """The chosen index, or else the one that the coupon reads, or else the only one that the run is given."""
    contract = a.contract
    if chosen is not None:
        return contract.find(n.Name(text=chosen or " "), n.Index)
    supplied = a.collections.columns if a.collections else ()
    found = _indices(contract, note.coupon) or [
        index for index in contract.all(n.Index) if a.has(index.key) or index.key in supplied
    ]
    return found[0] if len(found) == 1 else None


def _indices(contract: Contract, expr: n.Expr | None) -> list[n.Index]:
    seen: dict[str, n.Named] = {}
    waiting = [expr] if expr else []
    while waiting:
        nodes = list(waiting.pop().walk())
        fields = {id(node.field) for node in nodes if isinstance(node, n.Attribute)}
        for name in (node for node in nodes if isinstance(node, n.Name) and id(node) not in fields):
            if name.key not in seen and (item := contract.names.get(name.key)):
                seen[name.key] = item
                waiting += [item.value] if isinstance(item, n.Define) else []
    return [item for item in seen.values() if isinstance(item, n.Index)]


def elapsed(period: Period, settlement: date, day_count: str) -> float:
    """The part of a period's year fraction that has accrued by settlement."""
    start = period.scheduled_start if day_count.startswith("30") else period.start
    gone = year_fraction(start, max(start, settlement), day_count)
    return float(min(gone, period.year_fraction(day_count)))


def fractions_left(periods: Sequence[Period], settlement: date, day_count: str) -> Floats:
    fractions = np.array([float(period.year_fraction(day_count)) for period in periods])
    fractions[0] -= elapsed(periods[0], settlement, day_count)
    return fractions
