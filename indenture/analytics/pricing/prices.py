"""Prices, yields and discount margins of a deal's notes, and the measures that go with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
from decimal import localcontext
from typing import TYPE_CHECKING, Any

import numpy as np

from indenture.analytics.arguments import quoted
from indenture.analytics.pricing.discounting import HALF_CENT, Compounded, OverIndex
from indenture.analytics.pricing.positions import (
    Position,
    Quote,
    Quotes,
    elapsed,
    fractions_left,
    margin_index,
    measure,
    read_quotes,
)
from indenture.analytics.structuring.capital_structure import Liquidation
from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, error, listing, warning
from indenture.dsl.vocabulary import DAY_COUNTS, FREQUENCIES
from indenture.runtime.flows import Flows
from indenture.runtime.results import _find
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.review import review
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import PRECISION

if TYPE_CHECKING:
    import pandas as pd

    from indenture.api.model import Model
    from indenture.numerics.sampling import Method


@dataclass(frozen=True, kw_only=True)
class NotePrice:
    """Prices are shares of `face`, and times are years. A figure that does not exist is None."""

    quoted_by: str
    """`price`, `yield` or `margin`."""
    face: float
    """The balance at settlement, or a residual note's size."""
    value: float | None = None
    """In money, with accrued interest."""
    clean_price: float | None = None
    accrued: float | None = None
    dirty_price: float | None = None
    yield_rate: float | None = None
    index: str | None = None
    discount_margin: float | None = None
    irr: float | None = None
    """Over paths, that of the mean cash flows."""
    mean_irr: float | None = None
    """Of a residual note over paths. A path that pays nothing counts as -100%."""
    multiple: float | None = None
    wal: float | None = None
    macaulay_duration: float | None = None
    modified_duration: float | None = None
    spread_duration: float | None = None
    convexity: float | None = None
    first_principal: date | None = None
    last_principal: date | None = None
    never_paid: float | None = None
    """Principal and interest that is written down or still owed when a single run ends, in money."""
    market_value_oc: float | None = None
    se: dict[str, float | None] = field(default_factory=dict)
    """Over paths, standard errors by the figure's name."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Pricing:
    deal: str
    scenario: str | None
    settlement: date
    paths: int | None
    notes: dict[str, NotePrice]
    market_value: float | None
    """Of the pool and the cash in accounts. None if the pool has no prices."""
    nav: float | None
    """`market_value` less what the notes with a coupon, and the fees, are owed."""
    nav_price: float | None
    """`nav` over the size of the residual notes."""
    warnings: tuple[Diagnostic, ...]

    def __repr__(self) -> str:
        return f"<Pricing of {self.deal!r}, {self.scenario or 'no scenario'}, on {self.settlement}>"

    def __getitem__(self, note: str) -> NotePrice:
        return _find(self.notes, note)

    def to_frame(self) -> pd.DataFrame:
        """A row for each note, with standard errors in columns such as `clean_price_se`."""
        import pandas as pd

        return pd.DataFrame(map(flat, self.notes.values()), pd.Index(list(self.notes), name="note"))


def flat(price: NotePrice) -> dict[str, Any]:
    figures = asdict(price)
    errors = figures.pop("se")
    return figures | {f"{name}_se": se for name, se in errors.items()}


def price_notes(
    deal: Deal | Model,
    scenario: str | None = None,
    *,
    prices: Quotes = None,
    yields: Quotes = None,
    margins: Quotes = None,
    settlement: date | None = None,
    compounding: str | None = None,
    day_count: str | None = None,
    index: str | None = None,
    overrides: Overrides = None,
    collections: Supply | None = None,
    paths: int | None = None,
    seed: int = 0,
    sampling: Method = "plain",
    threads: int | None = None,
    progress: bool = False,
) -> Pricing:
    """Price every note from a clean price, a yield or a discount margin, and give the other two.

    Each quote is one number for all the notes, or a mapping by note. A note with none is at par.
    A random scenario is simulated, on 10,000 paths unless `paths` is given.
    """
    model, deal = (None, deal) if isinstance(deal, Deal) else (deal, deal.deal)
    contract, settings = contract_of(deal), read_overrides(contract_of(deal), overrides)
    notes = contract.all(n.Note)
    with localcontext(PRECISION):
        a = assume(deal, scenario, settings, collections)
        review(a)
        a.warnings.clear()  # The run gives these again.
        quotes = read_quotes(a, {"price": prices, "yield": yields, "margin": margins})
        simulated = a.random or paths is not None or sampling != "plain"
        trade = _Trade(a, settlement, compounding, day_count, index, simulated)
        flows = deal.run(
            scenario, overrides=settings, collections=collections, columns=trade.columns(), seed=seed
        )
        opening = {name: float(flows[f"previous({name})"][trade.first]) for name in trade.liquidation.figures}
        positions = [trade.position(note, quotes[note.key], flows, opening) for note in notes]
    if simulated:
        from indenture.analytics.pricing.path_prices import price_on_paths

        options = {"overrides": settings, "collections": collections, "paths": paths, "seed": seed}
        result, figures = price_on_paths(
            model or deal.compile(),
            scenario,
            positions,
            trade.settlement,
            sampling,
            threads,
            progress,
            options,
        )
        paths, warnings = result.paths, result.warnings
    else:
        figures = [measure(each, each.value()) | _repayment(each, flows, trade.first) for each in positions]
        warnings = flows.warnings
        if not a.reaches_maturity:
            message = f"the collections stop on {flows.dates[-1]}, so later cash is not in these prices"
            a.warnings.append(warning("short-run", message))
    coverage, nav = trade.liquidation.coverage(opening), trade.liquidation.nav(opening)
    equity = sum(each.face for each in positions if each.note.residual)
    return Pricing(
        deal=deal.name,
        scenario=a.name,
        settlement=trade.settlement,
        paths=paths,
        notes={
            each.name: replace(_finished(each, found), market_value_oc=coverage.get(each.name))
            for each, found in zip(positions, figures, strict=True)
        },
        market_value=trade.liquidation.assets(opening),
        nav=nav,
        nav_price=nav / equity if nav is not None and equity else None,
        warnings=tuple(dict.fromkeys((*warnings, *a.warnings))),
    )


class _Trade:
    """The date and conventions on which the notes change hands."""

    def __init__(
        self,
        a: Assumptions,
        settlement: date | None,
        compounding: str | None,
        day_count: str | None,
        index: str | None,
        simulated: bool,
    ) -> None:
        for name, word, words in (
            ("compounding", compounding, FREQUENCIES),
            ("day_count", day_count, DAY_COUNTS),
        ):
            if word is not None and word not in words:
                raise error(f"`{name}` cannot be `{word}`", help=f"use {listing(words)}")
        start, end = a.periods[0].start, a.periods[0 if simulated else -1].end
        settlement = settlement.date() if isinstance(settlement, datetime) else settlement or start
        if not isinstance(settlement, date):
            raise error(f"`settlement` must be a date, not {quoted(settlement)}")
        if not start <= settlement < end:
            hint = "balances after that differ by path; set `start` to the last payment date, and state them"
            raise error(
                f"settlement must be from {start} to the day before {end}, not {settlement}",
                help=hint * (simulated and settlement >= end),
            )
        self.a, self.settlement, self.day_count, self.index = a, settlement, day_count, index
        self.per_year = 12 // FREQUENCIES[compounding or a.contract.terms.frequency]
        self.first = sum(period.end <= settlement for period in a.periods)
        self.liquidation = Liquidation(a, self.first)

    def columns(self) -> list[str]:
        notes = (note.name.text for note in self.a.contract.all(n.Note) if not note.residual)
        return [
            *(f"previous({name})" for name in self.liquidation.figures),
            *(f"{note}.{figure}" for note in notes for figure in ("coupon", "principal", "written_down")),
        ]

    def position(self, note: n.Note, quote: Quote, flows: Flows, opening: Mapping[str, float]) -> Position:
        a, name, periods = self.a, note.name.text, self.a.periods[self.first :]
        own = note.day_count or a.contract.terms.day_count
        by_irr = Compounded(np.array([(period.end - self.settlement).days / 365 for period in periods]), 1)
        if note.residual:
            face, accrued, by_yield = float(a.size(note)), 0.0, by_irr
        else:
            face = opening[f"{name}.balance"] * (opening[f"{name}.balance"] >= HALF_CENT)
            coupon = float(flows[f"{name}.coupon"][self.first])
            accrued = face * coupon * elapsed(periods[0], self.settlement, own)
            years = fractions_left(periods, self.settlement, self.day_count or own).cumsum()
            by_yield = Compounded(years, self.per_year)
        if quote.kind == "yield" and quote.level <= -by_yield.per_year:
            raise error(f"a yield of {quoted(quote.level)} is too far below zero to discount at")
        index, by_margin = margin_index(a, note, self.index), None
        if index and (quote.kind == "margin" or not note.residual):
            curve = np.array(a.timeline(index.key)[self.first :], dtype=float)
            by_margin = OverIndex(fractions_left(periods, self.settlement, own), curve)
        if quote.kind == "margin":
            if not by_margin:
                hint = "name the index that it is over" if a.contract.all(n.Index) else "give a yield"
                raise error(f"note `{name}` has no one index for a margin to be over", note.span, hint)
            if by_margin.growth(quote.level).min() <= 0:
                raise error(f"a margin of {quoted(quote.level)} is too far below zero to discount at")
        return Position(
            note=note,
            quote=quote,
            face=face,
            accrued=accrued,
            cash=flows[f"{name}.paid"][self.first :],
            by_yield=by_yield,
            by_irr=by_irr,
            index=index.name.text if index and by_margin else None,
            by_margin=by_margin,
        )


def _repayment(position: Position, flows: Flows, first: int) -> dict[str, Any]:
    name, years = position.name, position.by_irr.years
    principal = flows[f"{name}.principal_paid"][first:]
    days = [day for day, paid in zip(flows.dates[first:], principal, strict=True) if paid >= HALF_CENT]
    found: dict[str, Any] = {"first_principal": days[0], "last_principal": days[-1]} if days else {}
    if position.note.residual:
        weights, left = position.cash, 0.0
    else:
        weights, left = principal, flows[f"{name}.principal"][-1] + flows[f"{name}.written_down"][-1]
        owed = sum(flows[f"{name}.{part}"][-1] for part in ("balance", "written_down", "interest_unpaid"))
        found["never_paid"] = owed * (owed >= HALF_CENT)
    if weights.sum() + left >= HALF_CENT:
        found["wal"] = (weights @ years + left * years[-1]) / (weights.sum() + left)
    return found


def _finished(position: Position, figures: Mapping[str, Any]) -> NotePrice:
    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: plain(item) for name, item in value.items()}
        if value is None or isinstance(value, date):
            return value
        return float(value) if np.isfinite(value) else None

    return NotePrice(
        quoted_by=position.quote.kind, face=position.face, index=position.index, **plain(figures)
    )
