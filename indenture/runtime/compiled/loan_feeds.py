"""Turn a scenario's terms about loans into weighted columns: their shape for the compiler, and their feeds.

See `compiler/loan_sums.py` for what the step does with them. Arrays here have a row for each *instant*: the
start, and then each date. A *source* is a loan held at the start, or the purchase of one date.
"""

from collections.abc import Collection, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from indenture.collateral.compiled import starting_pool
from indenture.collateral.compiled.loan_arrays import LoanArrays
from indenture.collateral.compiled.term_columns import TermColumns, TermMeasure
from indenture.compiler import loan_sums
from indenture.compiler.kernels import Floats
from indenture.compiler.loan_sums import Defaulted, Ladder, LoanShape, Recipe, Rung, feed_name
from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.linear_sums import selections_in
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.runtime.compiled import loan_obstacles
from indenture.runtime.compiled.defaulted_prices import check_defaulted_prices
from indenture.runtime.compiled.loan_obstacles import Obstacle
from indenture.runtime.compiled.loan_weights import LotWeights
from indenture.scenario.float_values import FloatValues
from indenture.scenario.holdings import Holding
from indenture.scenario.stated_defaults import LoanDefault, stated_by_loan
from indenture.scenario.values import HALF_CENT, ONE
from indenture.terms.assets import purchased_asset
from indenture.terms.dated_pool import DOWNGRADED, RunLoans, is_par_of_tape, scaled_loans_warning
from indenture.terms.gathering import spread_defaults_warning
from indenture.terms.lots import DEFAULTED, PERFORMING, LoanState, Lot
from indenture.terms.weights import unit_lot


class Column(NamedTuple):
    """Weights in the shape (instants, sources)."""

    performing: Dual
    defaulted: Dual
    kind: Defaulted


class LoanFeeds:
    def __init__(
        self, floats: FloatValues, extra: Sequence[n.Expr], random_keys: Collection[str], *, pooled: bool
    ) -> None:
        """Raises for a term that cannot be compiled.

        Args:
            floats: The scenario.
            extra: The expressions that are read beyond the deal's own.
            random_keys: The settings that differ by path, with `defaults` among them if defaults do.
            pooled: Whether the step keeps purchases as running sums, and not by vintage.
        """
        self.floats = floats
        self.assumptions = assumptions = floats.assumptions
        self.contract = contract = floats.contract
        self._date_count = len(assumptions.periods)
        self._run = RunLoans(assumptions, extra)
        self._choose_lots()

        self._columns: list[Column] = []
        self._feeds: dict[str, Dual] = {}
        recipes = []
        known = []
        for call in contract.loan_calls(extra):
            if contract.level(call):
                continue  # It is part of another call.
            first_column = len(self._columns)
            try:
                loan_obstacles.check_form(assumptions, call, random_keys)
                self._check_defaulted_prices(call, random_keys)
                recipes.append(self._recipe(call))
            except Obstacle as obstacle:
                if (
                    random_keys
                    or floats.differentiate
                    or not loan_obstacles.is_known_beforehand(assumptions, call)
                ):
                    raise loan_obstacles.refusal(contract, call, obstacle, extra) from None
                del self._columns[first_column:]
                known.append(call)
        self._feed_known(known)

        weights = self._named_weights()
        supplied = bool(assumptions.collections)
        keeps_classes = pooled and assumptions.buys and not supplied
        classes = self._purchase_classes(list(weights.values())) if keeps_classes else []
        self.shape = LoanShape(
            recipes=tuple(recipes),
            columns=tuple(column.kind for column in self._columns),
            purchase_classes=len(classes),
            known=tuple(known),
            signs=tuple((name, _signs(table)) for name, table in weights.items()),
            supplied=supplied,
        )
        if self._columns:
            self._feed_performing(weights, classes)
            self._feed_defaulted()
            self._warn_of_scaling()
        self.for_pool = TermColumns(self._measures(weights), self._feeds)

    # Weights

    def _choose_lots(self) -> None:
        assumptions = self.assumptions
        assets = list(self._run.assets)
        self._starting_count = len(assets)
        self._source_of = {id(asset.holding): source for source, asset in enumerate(assets)}
        if assumptions.buys:
            assets += [
                purchased_asset(assumptions, assumptions.purchase(date, ONE))
                for date in range(self._date_count)
            ]
        self._source_count = len(assets)
        has_stated_defaults = assumptions.has("pool.pending_recoveries") or assumptions.has(
            "pool.defaulted_par"
        )

        lots: list[Lot] = []
        for source, asset in enumerate(assets):
            loan = asset.holding.loan
            performs = bool(loan.par) and not loan.defaulted
            if performs:
                lots.append(unit_lot(source, asset, PERFORMING))
            if performs and self._run.can_be_downgraded(asset.holding):
                lots.append(unit_lot(source, asset, DOWNGRADED))
            if loan.par or has_stated_defaults or assumptions.collections:
                lots.append(unit_lot(source, asset, DEFAULTED))
        self._lots = lots
        self._weigher = LotWeights(self.floats, lots)

    def _check_defaulted_prices(self, call: n.Call, random_keys: Collection[str]) -> None:
        if self._run.prices_defaults:
            check_defaulted_prices(self.floats, call, self._lots, self._by_loan, random_keys)

    def _in_state(self, by_lot: Dual, state: LoanState) -> Dual:
        """From (instants, lots) to (instants, sources). It is zero for a source with no lot in the state."""
        places = [place for place, lot in enumerate(self._lots) if lot.state == state]
        sources = [self._lots[place].row for place in places]

        def by_source(table: Floats) -> Floats:
            spread = np.zeros((len(table), self._source_count))
            spread[:, sources] = table[:, places]
            return spread

        return by_lot.linear(by_source)

    def _sources_in(self, state: LoanState) -> Floats:
        """One for each source that has a lot in the state, and zero for the others."""
        has_lot: Floats = self._in_state(Dual(np.ones((1, len(self._lots)))), state).value[0]
        return has_lot

    def _add_column(self, call: n.Call, by_lot: Dual) -> int:
        performing = self._in_state(by_lot, PERFORMING)
        if self._run.downgrades:
            by_instant = self.floats.timeline("ccc_share")[[0, *range(self._date_count)]]
            share = by_instant[:, None] * self._sources_in(DOWNGRADED)
            performing = performing + (self._in_state(by_lot, DOWNGRADED) - performing) * share
        defaulted = self._in_state(by_lot, DEFAULTED)
        self._columns.append(Column(performing, defaulted, self._kind(defaulted)))
        self._warn_of_spread_defaults(call, defaulted)
        return len(self._columns) - 1

    def _kind(self, defaulted: Dual) -> Defaulted:
        can_default = np.flatnonzero(self._sources_in(PERFORMING))
        tables = _tables(defaulted[1:, can_default])
        if self.assumptions.collections or not tables.any():
            return "none"
        if (tables == tables[:, :, :1]).all():
            return "alike"
        if (tables == tables[:, :1, :]).all():
            return "by loan"
        raise Obstacle("what a defaulted loan adds differs both from loan to loan and from date to date")

    def _warn_of_spread_defaults(self, call: n.Call, defaulted: Dual) -> None:
        own = defaulted.value[:, : len(self._run.shares_at_closing)]
        if (self._unowned_defaults().value >= float(HALF_CENT)).any() and (own != own[:, :1]).any():
            self.assumptions.warn(spread_defaults_warning(call))

    def _recipe(self, call: n.Call) -> Recipe:
        table = partial(self._weigher.table, call)
        column = self._add_column(call, table(lambda weigher, lots: weigher.weights(call, lots)))
        if call.function.key == "weighted_average":
            meets = table(lambda weigher, lots: weigher.meets(call, lots), with_slopes=False)
            return Recipe(call, column, divisor=self._add_column(call, meets))
        selections = sorted(
            selections_in(self.contract, call), key=lambda node: (node.span.line, node.span.column)
        )
        return Recipe(call, column, ladders=tuple(self._ladder(call, selection) for selection in selections))

    def _ladder(self, call: n.Call, selection: n.Call) -> Ladder:
        table = partial(self._weigher.table, call)
        prices = table(lambda weigher, lots: weigher.last_arguments(selection, lots), with_slopes=False).value
        gains = table(lambda weigher, lots: weigher.gains(call, selection, lots))
        ranks = np.full(prices.shape, -1)
        for instant, by_lot in enumerate(prices):
            ranked = ~np.isnan(by_lot)
            ranks[instant, ranked] = np.unique(by_lot[ranked], return_inverse=True)[1]
        length = max(1, int(ranks.max(initial=0)) + 1)
        if length > limits.LADDER:
            raise Obstacle(f"its `lowest` ranks {length:,} distinct values, and the limit is {limits.LADDER}")
        rungs = [
            Rung(self._add_column(call, Dual(ranks == rank)), self._add_column(call, gains * (ranks == rank)))
            for rank in range(length)
        ]
        return Ladder(selection.arguments[0], tuple(rungs))

    def _named_weights(self) -> dict[str, Dual]:
        """Each weight that the step puts on performing par."""
        weights = {}
        for number, column in enumerate(self._columns):
            weights[loan_sums.performing(number)] = column.performing
            if column.kind == "by loan":
                # It is the same on every date, and the first date's defaults need it of the start too.
                on_first_date = column.defaulted[[1] * (self._date_count + 1)]
                weights[loan_sums.if_defaulted(number)] = on_first_date
        return weights

    def _measures(self, weights: dict[str, Dual]) -> list[TermMeasure]:
        measures = []
        for name, table in weights.items():
            signs = _signs(table)
            for sign in signs:
                is_its_own = len(signs) == 1 or (table.value >= 0) == (sign > 0)
                weigh = partial(self._of_holdings, dual.where(is_its_own, table * sign, 0.0))
                part = loan_sums.part(name, sign)
                measures.append(TermMeasure.of(part, weigh, of_survivors=False))
                measures.append(TermMeasure.of(loan_sums.survivors(part), weigh, of_survivors=True))
        return measures

    def _of_holdings(self, table: Dual, holdings: Sequence[Holding]) -> Dual:
        sources = [
            self._starting_count + held.bought_on if held.bought_on >= 0 else self._source_of[id(held)]
            for held in holdings
        ]
        return table[1:, sources]

    # Purchases

    def _purchase_classes(self, weights: list[Dual]) -> list[Floats]:
        """For each class, a one for each date whose purchase is in it.

        A purchase joins the first class whose members weigh the same as it whenever both are held.
        """
        if not weights:
            return []
        tables = np.concatenate([_tables(table[1:, self._starting_count :]) for table in weights])
        maturities = self.assumptions.arrivals("purchase_term")
        members: list[list[int]] = []
        for date in range(self._date_count):
            for earlier in members:
                # Purchases mature in order, so the latest member is held for as long as any is.
                both_held = slice(date + 1, maturities[earlier[-1]] + 1)
                if (tables[:, both_held, date] == tables[:, both_held, earlier[-1]]).all():
                    earlier.append(date)
                    break
            else:
                members.append([date])
        return [np.isin(np.arange(self._date_count), dates).astype(float) for dates in members]

    # Feeds

    def _feed_known(self, calls: list[n.Call]) -> None:
        for number, exact in enumerate(loan_obstacles.known_values(self.assumptions, calls) if calls else ()):
            values = Dual(np.array(exact, dtype=float))
            self._feed_by_instant(loan_sums.known_name(number), "at start", "by date", values)

    def _feed_by_instant(self, subject: str, at_start: str, by_date: str, values: Dual) -> None:
        self._feeds[feed_name(subject, at_start)] = values[[0] * self._date_count]
        self._feeds[feed_name(subject, by_date)] = values[1:]

    def _starting_par(self, *, defaulted: bool) -> Dual:
        holdings = self.assumptions.holdings
        return LoanArrays(self.floats, holdings).par * [held.loan.defaulted == defaulted for held in holdings]

    def _feed_performing(self, weights: dict[str, Dual], classes: list[Floats]) -> None:
        dates = np.arange(self._date_count)
        first_purchase = self._starting_count
        par = self._starting_par(defaulted=False)
        for number, is_bought in enumerate(classes):
            self._feeds[feed_name(loan_sums.class_name(number), "is bought")] = Dual(is_bought)
        for name, table in weights.items():
            self._feeds[feed_name(name, "at start")] = (table[0, :first_purchase] * par).sum() * np.ones(
                len(dates)
            )
            bought = table[dates + 1, first_purchase + dates] if self.assumptions.buys else Dual(dates * 0.0)
            self._feeds[feed_name(name, "of a purchase")] = bought
            if self.assumptions.collections:
                whole = (table[1:, :first_purchase] * self._shares_of_supplied_par).sum(1)
                self._feeds[feed_name(name, "of the whole pool")] = whole
            for number, is_bought in enumerate(classes):
                # On each date, the latest member that was bought before it stands for the class.
                latest = np.maximum.accumulate(np.where(is_bought, dates, 0))[np.maximum(dates - 1, 0)]
                self._feeds[feed_name(name, loan_sums.class_name(number))] = table[
                    dates + 1, first_purchase + latest
                ]

    @cached_property
    def _shares_of_supplied_par(self) -> Dual:
        """By date and starting loan. Unless the par is still the tape's, matured loans have none."""
        assumptions = self.assumptions
        assert assumptions.collections
        par = self._starting_par(defaulted=False)
        reported = assumptions.collections.columns["pool.par"]
        holds_some = np.ones((self._date_count, self._starting_count))
        for date, period in enumerate(assumptions.periods):
            unmatured = np.array([loan.maturity > period.end for loan in assumptions.loans])
            if not is_par_of_tape(assumptions, reported[date]) and par.value[unmatured].any():
                holds_some[date] = unmatured
        held = par * holds_some
        return dual.quotient(held, held.sum(1)[:, None])

    def _tape_defaults(self) -> Dual:
        """The par of the loans that the tape marks as in default, in the shape (instants, starting loans)."""
        if self.assumptions.collections:
            par = self._starting_par(defaulted=True)
            listed = par.value.sum()
            kept = (
                np.minimum(self._reported_defaults() / listed, 1.0) if listed else self._reported_defaults()
            )
            return par * kept[:, None]
        awaited = np.arange(self._date_count + 1) <= self.assumptions.first_recovery
        counts = bool(self.assumptions.defaulted_holdings)
        return self._starting_par(defaulted=True) * (awaited[:, None] * counts)

    def _reported_defaults(self) -> Floats:
        """By instant, the par in default under supplied collections. It is the tape's unless they give it."""
        assert self.assumptions.collections
        listed = self._starting_par(defaulted=True).value.sum()
        by_date = self.assumptions.collections.columns.get("pool.defaulted_par", [listed] * self._date_count)
        return np.array([listed, *by_date], dtype=float)

    @cached_property
    def _by_loan(self) -> list[LoanDefault]:
        return [] if self.assumptions.collections else stated_by_loan(self.assumptions)

    @cached_property
    def _owned_defaults(self) -> Floats:
        """The stated par in default that the scenario gives to a loan, by instant and starting loan."""
        par = np.zeros((self._date_count + 1, self._starting_count))
        for default in self._by_loan:
            par[: len(default.prices), default.row] += float(default.par)
        return par

    def _unowned_defaults(self) -> Dual:
        """By instant, the par in default that the scenario states, and that belongs to no loan."""
        assumptions = self.assumptions
        if assumptions.collections:
            reported = self._reported_defaults()
            return Dual(np.maximum(reported - reported[0], 0.0))
        if not (assumptions.has("pool.pending_recoveries") or assumptions.has("pool.defaulted_par")):
            return Dual(np.zeros(self._date_count + 1))
        start, series = starting_pool.earlier_defaults(self.floats, valued=False)
        by_date = series["defaulted_par"]
        total = dual.stack([start["defaulted_par"], *(by_date[date] for date in range(self._date_count))])
        return total - (self._tape_defaults() + self._owned_defaults).sum(1)

    def _warn_of_scaling(self) -> None:
        assumptions = self.assumptions
        reported = assumptions.collections.columns.get("pool.par", ()) if assumptions.collections else ()
        if any(abs(par - assumptions.starting_par) >= HALF_CENT for par in reported):
            assumptions.warn(scaled_loans_warning(self.contract))

    def _feed_defaulted(self) -> None:
        shares = np.zeros(self._starting_count)
        closing_shares = self._run.shares_at_closing
        shares[: len(closing_shares)] = np.array(closing_shares, dtype=float)
        par = self._tape_defaults() + self._owned_defaults + self._unowned_defaults()[:, None] * shares
        can_default = np.flatnonzero(self._sources_in(PERFORMING))
        for number, column in enumerate(self._columns):
            total = (column.defaulted[:, : self._starting_count] * par).sum(1)
            self._feed_by_instant(
                loan_sums.performing(number), "in default at start", "in default from before", total
            )
            if column.kind == "alike":
                of_any_loan = column.defaulted[1:, can_default[0]]
                self._feeds[feed_name(loan_sums.if_defaulted(number), "of every loan")] = of_any_loan


def _signs(weights: Dual) -> tuple[int, ...]:
    if not (weights.value < 0).any():
        return (1,)
    return (1, -1) if (weights.value > 0).any() else (-1,)


def _tables(weights: Dual) -> Floats:
    """The value and each slope, stacked. Weights are alike only if they also move alike."""
    shape = weights.value.shape
    return np.stack([weights.value, *(np.broadcast_to(slope, shape) for slope in weights.slopes.values())])
