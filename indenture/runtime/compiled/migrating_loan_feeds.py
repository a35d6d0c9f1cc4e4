"""Turn terms about loans into weighted columns when loans migrate. `loan_feeds.py` does so when they do not.

A performing loan's weight now depends on its state, the market and its price level. To weigh every source in
all of those would be slow. So sources that agree on all the rest of a term are weighed once, as a *profile*.
"""

from collections.abc import Collection, Hashable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from indenture.collateral.migration.weights import Measure, TermWeights, sources_of
from indenture.compiler import loan_sums
from indenture.compiler.kernels import Floats, Integers
from indenture.compiler.loan_sums import Ladder, LoanShape, Recipe, Rung
from indenture.dsl import limits, reads
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InputError
from indenture.dsl.linear_sums import per_loan_nodes, selections_in
from indenture.numerics.dual import Dual
from indenture.runtime.compiled import loan_obstacles
from indenture.runtime.compiled.loan_feeds import Column, LoanFeeds
from indenture.runtime.compiled.loan_obstacles import Obstacle
from indenture.runtime.compiled.loan_weights import LotWeights, Question
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.scenario.migration import Credit, Migration
from indenture.scenario.state_prices import MARKETS, NORMAL_MARKET, PRICE_LEVELS
from indenture.terms.assets import purchased_asset
from indenture.terms.dated_pool import RunLoans
from indenture.terms.lots import DEFAULTED, PERFORMING, LoanState, Lot
from indenture.terms.migrating import MIGRATING_FIELDS, MigratingStates
from indenture.terms.weights import Weigher, unit_lot


class _Profiles(NamedTuple):
    """The lots that one call is weighed on."""

    weigher: LotWeights
    shape: tuple[int, int, int]
    """Of its lots: profiles, markets and price levels. The last two are one if the call reads no price."""
    sources: dict[tuple[int, ...], list[int]]
    """The sources that have each list of profiles, which has one for each state."""


class _Answers(NamedTuple):
    performing: Floats
    """By instant, profile, market and price level."""
    defaulted: Floats
    """By instant and defaulted lot."""


class MigratingLoanFeeds(LoanFeeds):
    """`self._lots` holds only loans in default, whose weights are as under any other model."""

    def __init__(
        self, assumptions: Assumptions, extra: Sequence[n.Expr], random_keys: Collection[str]
    ) -> None:
        self.floats = FloatValues(assumptions)
        self.assumptions = assumptions
        self.contract = contract = assumptions.contract
        self._date_count = len(assumptions.periods)
        self._run = RunLoans(assumptions, extra)
        self._migration = Migration(assumptions)
        self._choose_lots()

        self._columns = []
        self._feeds = {}
        self._measures_so_far: list[Measure] = []
        recipes = []
        for call in contract.loan_calls(extra):
            if contract.level(call):
                continue  # It is part of another call.
            try:
                loan_obstacles.check_form(assumptions, call, random_keys)
                self._check_defaulted_prices(call, random_keys)
                recipes.append(self._recipe(call))
            except Obstacle as obstacle:
                raise loan_obstacles.refusal(contract, call, obstacle, extra) from None
        self._feed_defaulted()
        self.shape = LoanShape(
            tuple(recipes), tuple(column.kind for column in self._columns), purchase_classes=0
        )
        if_defaulted = {
            loan_sums.if_defaulted(number): column.defaulted.value[1:]
            for number, column in enumerate(self._columns)
            if column.kind == "by loan"
        }
        self.weights = TermWeights(self._measures_so_far, if_defaulted, self._feeds)

    def _choose_lots(self) -> None:
        assumptions = self.assumptions
        self._sources = sources_of(self._migration)
        self._starting_count = len(self._run.assets)
        self._source_count = len(self._sources)
        purchases = self._sources[self._starting_count :]
        self._assets = [
            *self._run.assets,
            *(purchased_asset(assumptions, source.holding) for source in purchases),
        ]
        has_stated_defaults = assumptions.has("pool.pending_recoveries") or assumptions.has(
            "pool.defaulted_par"
        )
        self._lots = [
            unit_lot(place, asset, DEFAULTED)
            for place, asset in enumerate(self._assets)
            if asset.holding.loan.par or has_stated_defaults
        ]
        self._weigher = LotWeights(self.floats, self._lots)

    def _sources_in(self, state: LoanState) -> Floats:
        if state != PERFORMING:
            return super()._sources_in(state)
        return np.array([source.performs for source in self._sources], dtype=float)

    # Profiles

    def _groups(self, call: n.Call, places: list[int]) -> list[int]:
        """For each of some sources, a number. Those that share one differ in nothing that the call reads."""
        parts = list(_fixed_parts(self.contract, call))
        numbers: dict[Hashable, Decimal] = {}

        def kinds(weigher: Weigher, lots: Sequence[Lot]) -> list[Decimal]:
            columns = [_values_or_errors(weigher, part, lots) for part in parts]
            rows = zip(*columns, strict=True) if columns else [()] * len(lots)
            return [numbers.setdefault(row, Decimal(len(numbers))) for row in rows]

        lots = [unit_lot(place, self._assets[place], PERFORMING) for place in places]
        by_instant = LotWeights(self.floats, lots).table(call, kinds).value
        groups: dict[bytes, int] = {}
        return [groups.setdefault(column.tobytes(), len(groups)) for column in by_instant.T]

    def _profiles(self, call: n.Call) -> _Profiles:
        fields = {reads.loan_field(self.contract, node) for node in per_loan_nodes(self.contract, call)}
        states = MigratingStates(self._migration, MIGRATING_FIELDS & fields - self.contract.columns.keys())
        markets = MARKETS if states.reads_price else (NORMAL_MARKET,)
        levels = PRICE_LEVELS if states.reads_price else (0,)
        places = [place for place, source in enumerate(self._sources) if source.performs]

        alike: dict[tuple[int, Credit], list[int]] = {}
        for place, group in zip(places, self._groups(call, places), strict=True):
            alike.setdefault((group, self._sources[place].credit), []).append(place)
        lots = []
        profiles: dict[tuple[int, LoanState], int] = {}
        sources: dict[tuple[int, ...], list[int]] = {}
        for (group, credit), members in alike.items():
            by_state = []
            for state in range(self._migration.states):
                profile = (group, states.loan_state(credit, state, NORMAL_MARKET, 0))
                if profile not in profiles:
                    profiles[profile] = len(profiles)
                    lots += [
                        unit_lot(
                            members[0],
                            self._assets[members[0]],
                            states.loan_state(credit, state, market, level),
                        )
                        for market, level in product(markets, levels)
                    ]
                by_state.append(profiles[profile])
            sources.setdefault(tuple(by_state), []).extend(members)
        return _Profiles(LotWeights(self.floats, lots), (len(profiles), len(markets), len(levels)), sources)

    def _ask(self, call: n.Call, profiles: _Profiles, question: Question) -> _Answers:
        performing = profiles.weigher.table(call, question).value
        return _Answers(
            performing.reshape(len(performing), *profiles.shape), self._weigher.table(call, question).value
        )

    # Columns

    def _recipe(self, call: n.Call) -> Recipe:
        profiles = self._profiles(call)
        ask = partial(self._ask, call, profiles)
        [column] = self._add_columns(call, profiles, ask(lambda weigher, lots: weigher.weights(call, lots)))
        if call.function.key == "weighted_average":
            [divisor] = self._add_columns(
                call, profiles, ask(lambda weigher, lots: weigher.meets(call, lots))
            )
            return Recipe(call, column, divisor)
        selections = sorted(
            selections_in(self.contract, call), key=lambda node: (node.span.line, node.span.column)
        )
        return Recipe(
            call, column, ladders=tuple(self._walk(call, profiles, selection) for selection in selections)
        )

    def _walk(self, call: n.Call, profiles: _Profiles, selection: n.Call) -> Ladder:
        ask = partial(self._ask, call, profiles)
        ranks = _ranks(ask(lambda weigher, lots: weigher.last_arguments(selection, lots)))
        length = max(1, int(max(table.max(initial=0) for table in ranks)) + 1)
        if length > limits.LADDER:
            raise Obstacle(f"its `lowest` ranks {length:,} distinct values, and the limit is {limits.LADDER}")
        is_ranked = _Answers(*((table >= 0).astype(float) for table in ranks))
        gains = ask(lambda weigher, lots: weigher.gains(call, selection, lots))
        par_columns = self._add_columns(call, profiles, is_ranked, ranks, length)
        gain_columns = self._add_columns(call, profiles, gains, ranks, length)
        return Ladder(selection.arguments[0], tuple(map(Rung, par_columns, gain_columns)))

    def _add_columns(
        self,
        call: n.Call,
        profiles: _Profiles,
        weights: _Answers,
        ranks: _Answers | None = None,
        count: int = 1,
    ) -> range:
        """Add some columns. Each lot's weight goes to the one that its rank picks."""
        ranks = ranks or _Answers(*map(np.zeros_like, weights))
        numbers = range(len(self._columns), len(self._columns) + count)
        for rank in range(count):
            defaulted = self._in_state(Dual(weights.defaulted * (ranks.defaulted == rank)), DEFAULTED)
            self._columns.append(Column(Dual(0.0), defaulted, self._kind(defaulted)))
            self._warn_of_spread_defaults(call, defaulted)

        measure = Measure(self._migration, list(map(loan_sums.performing, numbers)), self._source_count)
        targets: Integers = ranks.performing.astype(np.int64)
        for instant, by_profile in enumerate(weights.performing):
            is_as_before = instant and np.array_equal(by_profile, weights.performing[instant - 1])
            if is_as_before and np.array_equal(targets[instant], targets[instant - 1]):
                measure.blocks[instant] = measure.blocks[instant - 1]
                continue
            for by_state, places in profiles.sources.items():
                block = (table[list(by_state)].swapaxes(0, 1) for table in (by_profile, targets[instant]))
                measure.blocks[instant, places] = measure.block(*block)
        self._measures_so_far.append(measure)
        return numbers


def _ranks(values: _Answers) -> _Answers:
    """Each value's place among the distinct ones of its instant and market, or -1 if it has none.

    Markets are ranked together if a defaulted loan has a place, since that must be the same in all of them.
    """
    performing = np.full(values.performing.shape, -1.0)
    defaulted = np.full(values.defaulted.shape, -1.0)
    markets: list[Any] = (
        list(range(values.performing.shape[2])) if np.isnan(values.defaulted).all() else [slice(None)]
    )
    for instant, market in product(range(len(performing)), markets):
        rivals = (values.performing[instant, :, market], values.defaulted[instant])
        distinct = np.unique(np.concatenate([table[~np.isnan(table)] for table in rivals]))
        places = [np.where(np.isnan(table), -1, np.searchsorted(distinct, table)) for table in rivals]
        performing[instant, :, market], defaulted[instant] = places
    return _Answers(performing, defaulted)


def _fixed_parts(contract: Contract, call: n.Call) -> Iterator[n.Expr]:
    """The largest parts of a call that have a value for each loan, and that no migration can change."""

    def can_change(node: n.Node) -> bool:
        field = reads.loan_field(contract, node)
        return reads.over_loans(contract, node) or (
            field in MIGRATING_FIELDS and field not in contract.columns
        )

    seen: set[n.Expr] = set()
    waiting: list[n.Node | None] = [call.arguments[-1], call.where]
    while waiting:
        written = waiting.pop()
        if not isinstance(written, n.Expr) or not contract.level(written):
            continue
        expr = reads.definition(contract, written)
        if expr in seen:
            continue
        seen.add(expr)
        if not any(map(can_change, reads.nodes_read(contract, [expr]))):
            yield expr
        elif not isinstance(expr, n.Attribute):
            waiting += reads.parts(expr)


def _values_or_errors(weigher: Weigher, expr: n.Expr, lots: Sequence[Lot]) -> list[Any]:
    """A part may be guarded by a condition outside it, so that an error here is only one more value."""
    try:
        return weigher.values(expr, lots)
    except InputError:
        if len(lots) == 1:
            return [InputError]
        return [value for lot in lots for value in _values_or_errors(weigher, expr, [lot])]
