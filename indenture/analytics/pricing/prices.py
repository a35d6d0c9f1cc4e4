"""Prices, yields and discount margins of a deal's notes, and the measures that go with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from datetime import date, datetime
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
    with_issues,
)
from indenture.analytics.pricing.returns import average_life, irr_discounting, time_of_issue
from indenture.analytics.structuring.capital_structure import Liquidation
from indenture.analytics.unread_settings import (
    keys_read,
    places,
)
from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, error, listing, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import DAY_COUNTS, FREQUENCIES
from indenture.runtime.flows import Flows
from indenture.runtime.results import _find
from indenture.runtime.silencing import audible_in
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.note_terms import coupon_shares
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.review import review
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.unused_settings import UNUSED, excusing
from indenture.scenario.values import exact_arithmetic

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
    """The balance at settlement, or a residual note's size. For a note yet to be issued, all that is."""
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
    """Every note's price, and the deal's value. Index it by a note's name."""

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
    """The figures by name, with standard errors under names such as `clean_price_se`."""
    figures = asdict(price)
    errors = figures.pop("se")
    return figures | {f"{name}_se": se for name, se in errors.items()}


@exact_arithmetic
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

    Each kind of quote is one number for all the notes, or a mapping by note. A note with none is at par.

    Args:
        deal: A deal, or one that is already compiled.
        scenario: By default `base`, or else the first. A random one is simulated.
        prices: Clean prices, as shares of the balance: 0.995 for 99.5.
        yields: Yearly yields: 0.06 for 6%.
        margins: Discount margins over the index: 0.015 for 150bp.
        settlement: The date of the trade. By default, the start of the run.
        compounding: Of yields, such as `semiannual`. By default, the deal's frequency.
        day_count: Of yields. By default, each note's own.
        index: The one that margins are over. By default, each note's own.
        overrides: Settings that replace the scenario's.
        collections: A table to use in place of the pool model.
        paths: How many to simulate. By default 10,000, for a random scenario.
        seed: Of the random draws.
        sampling: Of the copula's factor: `plain`, `stratified` or `importance`.
        threads: By default, one for each core.
        progress: Whether to show the simulation's progress on standard error.
    """
    model = None if isinstance(deal, Deal) else deal
    deal = deal if isinstance(deal, Deal) else deal.deal
    contract = contract_of(deal)
    settings = read_overrides(contract, overrides)
    assumptions = assume(deal, scenario, settings, collections)
    review(assumptions)
    assumptions.warnings.clear()  # The run gives these again.
    quotes = read_quotes(assumptions, {"price": prices, "yield": yields, "margin": margins})
    simulated = assumptions.random or paths is not None or sampling != "plain"
    trade = _Trade(assumptions, settlement, compounding, day_count, index, simulated)
    liquidation = trade.liquidation
    options: dict[str, Any] = {"overrides": settings, "collections": collections, "seed": seed}
    flows = deal.run(scenario, columns=trade.columns(), **options)
    opening = {name: float(flows[f"previous({name})"][trade.first]) for name in liquidation.figures}
    positions = [trade.position(note, quotes[note.key], flows, opening) for note in contract.all(n.Note)]

    if simulated:
        from indenture.analytics.pricing.path_prices import price_on_paths

        model = model or deal.compile()
        options["paths"] = paths
        result, positions, figures = price_on_paths(
            model, scenario, positions, trade.settlement, sampling, threads, progress, options
        )
        paths = result.paths
        # Only the single run values the pool, so it is the one that knows which settings are unused.
        warnings = [item for item in result.warnings if item.code not in (UNUSED, "sometimes-issued")]
        warnings += [item for item in flows.warnings if item.code == UNUSED]
    else:
        positions = [trade.on_one_run(position, flows) for position in positions]
        figures = [
            measure(position, position.value()) | _repayment(position, flows, trade.first)
            for position in positions
        ]
        warnings = list(flows.warnings)
        if not assumptions.reaches_maturity:
            message = f"the collections stop on {flows.dates[-1]}, so later cash is not in these prices"
            assumptions.warnings.append(warning("short-run", message))
    indices = [position.index.casefold() for position in positions if position.index]
    read_here = keys_read(assumptions, [*liquidation.settings_read, *indices])
    warnings = excusing(warnings, places(assumptions, read_here))

    coverage = liquidation.coverage(opening)
    nav = liquidation.nav(opening)
    equity = sum(
        position.face for position in positions if position.note.residual and position.issued is None
    )
    return Pricing(
        deal=deal.name,
        scenario=assumptions.name,
        settlement=trade.settlement,
        paths=paths,
        notes={
            position.name: replace(_finished(position, own), market_value_oc=coverage.get(position.name))
            for position, own in zip(positions, figures, strict=True)
        },
        market_value=liquidation.assets(opening),
        nav=nav,
        nav_price=nav / equity if nav is not None and equity else None,
        warnings=audible_in(contract, [*warnings, *assumptions.warnings]),
    )


class _Trade:
    """The date and conventions on which the notes change hands."""

    def __init__(
        self,
        assumptions: Assumptions,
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
        start = assumptions.periods[0].start
        end = assumptions.periods[0 if simulated else -1].end
        if isinstance(settlement, datetime):
            settlement = settlement.date()
        settlement = settlement or start
        if not isinstance(settlement, date):
            raise error(f"`settlement` must be a date, not {quoted(settlement)}")
        if not start <= settlement < end:
            hint = "balances after that differ by path; set `start` to the last payment date, and state them"
            raise error(
                f"settlement must be from {start} to the day before {end}, not {settlement}",
                help=hint if simulated and settlement >= end else "",
            )
        self.assumptions = assumptions
        self.settlement = settlement
        self.day_count = day_count
        self.index = index
        self.per_year = 12 // FREQUENCIES[compounding or assumptions.contract.terms.frequency]
        self.first = sum(period.end <= settlement for period in assumptions.periods)
        """The position of the first payment date after settlement."""
        self.liquidation = Liquidation(assumptions, self.first)

    def columns(self) -> list[str]:
        """What the run must give, beyond its standard columns."""
        notes = (note.name.text for note in self.assumptions.contract.all(n.Note) if not note.residual)
        stepped = (note for note in self.assumptions.contract.all(n.Note) if note.steps)
        issued = (note.name.text for note in self.assumptions.contract.issued_notes)
        return [
            *(f"previous({name})" for name in self.liquidation.figures),
            *(f"previous({note}.balance)" for note in issued),
            *(f"{note}.{figure}" for note in notes for figure in ("coupon", "principal", "written_down")),
            *(_as_accrued(rate) for note in stepped for rate in note.coupons),
        ]

    def _accrued_rate(self, note: n.Note, flows: Flows, day_count: str) -> float:
        """The interest on each unit of a note's balance, from the start of the period to settlement."""
        period = self.assumptions.periods[self.first]
        years_gone = elapsed(period, self.settlement, day_count)
        if not note.steps:
            return float(flows[f"{note.name.text}.coupon"][self.first]) * years_gone
        whole = float(period.year_fraction(day_count))
        shares = coupon_shares(self.assumptions, note, period)
        interest = 0.0
        for rate, share in zip(note.coupons, shares, strict=True):
            years = min(years_gone, float(share) * whole)
            if years:
                interest += float(flows[_as_accrued(rate)][self.first]) * years
            years_gone -= years
        return interest

    def on_one_run(self, position: Position, flows: Flows) -> Position:
        """A position with the later issues, if any, that one run makes of its note."""
        if not self.assumptions.contract.is_issued(position.note):
            return position
        par = flows[f"{position.name}.issued"][self.first :]
        proceeds = flows[f"{position.name}.issue_proceeds"][self.first :]
        return with_issues(position, position.cash, par, proceeds)

    def position(self, note: n.Note, quote: Quote, flows: Flows, opening: Mapping[str, float]) -> Position:
        """What a note's buyer gets. `opening` has the deal's figures at settlement."""
        assumptions = self.assumptions
        name = note.name.text
        periods = assumptions.periods[self.first :]
        own_day_count = note.day_count or assumptions.contract.terms.day_count
        by_irr = irr_discounting(self.settlement, (period.end for period in periods))
        if note.residual:
            face = float(assumptions.size(note))
            if assumptions.contract.is_issued(note):
                face = float(flows[f"previous({name}.balance)"][self.first])
            accrued = 0.0
            by_yield = by_irr
        else:
            balance = opening[f"{name}.balance"]
            face = balance if balance >= HALF_CENT else 0.0
            accrued = face * self._accrued_rate(note, flows, own_day_count)
            years = fractions_left(periods, self.settlement, self.day_count or own_day_count).cumsum()
            by_yield = Compounded(years, self.per_year)
        if quote.kind == "yield" and quote.level <= -by_yield.per_year:
            raise error(f"a yield of {quoted(quote.level)} is too far below zero to discount at")
        index = margin_index(assumptions, note, self.index)
        by_margin = None
        if index and (quote.kind == "margin" or not note.residual):
            curve = np.array(assumptions.timeline(index.key)[self.first :], dtype=float)
            by_margin = OverIndex(fractions_left(periods, self.settlement, own_day_count), curve)
        if quote.kind == "margin":
            if not by_margin:
                hint = (
                    "name the index that it is over" if assumptions.contract.all(n.Index) else "give a yield"
                )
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


def _as_accrued(rate: n.Expr) -> str:
    """A column for one of a coupon's rates, as the start of a date reads it."""
    return f"opening(max({format_expr(rate)}, 0))"


def _repayment(position: Position, flows: Flows, first: int) -> dict[str, Any]:
    """When a note is repaid on a single run, from date number `first`: its window, life and any shortfall."""
    name = position.name
    principal = flows[f"{name}.principal_paid"][first:]
    days = [day for day, paid in zip(flows.dates[first:], principal, strict=True) if paid >= HALF_CENT]
    figures: dict[str, Any] = {"first_principal": days[0], "last_principal": days[-1]} if days else {}
    if position.note.residual:
        repayments = flows[f"{name}.paid"][first:]
        never_repaid = 0.0
    else:
        repayments = principal
        never_repaid = flows[f"{name}.principal"][-1] + flows[f"{name}.written_down"][-1]
        owed = sum(flows[f"{name}.{part}"][-1] for part in ("balance", "written_down", "interest_unpaid"))
        figures["never_paid"] = owed if owed >= HALF_CENT else 0.0
    if repayments.sum() + never_repaid >= HALF_CENT:
        years = position.by_irr.years
        figures["wal"] = average_life(repayments, years, never_repaid)
        if f"{name}.issued" in flows:
            lent = flows[f"{name}.issue_proceeds" if position.note.residual else f"{name}.issued"][first:]
            # What is repaid, or never is, was lent either by settlement or later.
            at_settlement = repayments.sum() + never_repaid - lent.sum()
            if position.note.residual:
                at_settlement = position.face if position.issued is None else 0.0
            figures["wal"] = max(0.0, figures["wal"] - time_of_issue(lent, years, at_settlement))
    return figures


def _finished(position: Position, figures: Mapping[str, Any]) -> NotePrice:
    """The figures as plain floats, with None for each that does not exist."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: plain(item) for name, item in value.items()}
        if value is None or isinstance(value, date):
            return value
        return float(value) if np.isfinite(value) else None

    return NotePrice(
        quoted_by=position.quote.kind, face=position.face, index=position.index, **plain(figures)
    )
