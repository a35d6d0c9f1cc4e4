"""What a unit of a loan's par adds to the pool's measures, in each market, state and price level.

A *source* is a loan held at the start, or the purchase of one date in one market. An *instant* is the start,
or a date. A *block* is an array of shape (markets, states, levels), which most sources and instants share.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple, TypeVar

import numpy as np

from indenture.collateral.migration.layout import NO_BLOCK
from indenture.compiler.kernels import Floats, Integers
from indenture.compiler.migrating_purchases import SALE_PRICE_FIGURE
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.numerics.dual import Dual
from indenture.scenario import precedence
from indenture.scenario.credit import is_ccc_rating
from indenture.scenario.holdings import Holding
from indenture.scenario.migration import Credit, Migration
from indenture.scenario.state_prices import MARKETS, NORMAL_MARKET, PRICE_LEVELS, NormalPrice, StatePrices
from indenture.scenario.values import ONE

Kind = TypeVar("Kind", bound=Hashable)


class Source(NamedTuple):
    holding: Holding
    credit: Credit

    @property
    def performs(self) -> bool:
        return bool(self.holding.loan.par) and not self.holding.loan.defaulted


def sources_of(migration: Migration) -> list[Source]:
    """The holdings, and then each date's purchase in each of `MARKETS`."""
    assumptions = migration.assumptions
    sources = list(map(Source, assumptions.holdings, migration.credits))
    prices = StatePrices(migration)
    for position in range(len(assumptions.periods) if assumptions.buys else 0):
        for market in MARKETS:
            purchase = assumptions.purchase(position, ONE, prices.purchase_price(position, market))
            sources.append(Source(purchase, migration.purchase_credit))
    return sources


class Measure:
    """Each entry of a block adds to one of `figures`: the only one, or a rung of a ladder."""

    def __init__(self, migration: Migration, figures: Sequence[str], source_count: int) -> None:
        self.figures = figures
        self.blocks: Integers = np.full((len(migration.assumptions.periods) + 1, source_count), NO_BLOCK)
        """By instant and source, the position of its block in `weights` and `targets`."""
        self.weights: list[Floats] = []
        self.targets: list[Integers] = []
        """Positions in `figures`."""
        self._shape = (len(MARKETS), migration.states, len(PRICE_LEVELS))
        self.block_size = int(np.prod(self._shape))
        self._positions: dict[bytes, int] = {}

    def block(self, weights: Floats, targets: Integers | int = 0) -> int:
        """The position of a block, which is added if it is new. The arrays may be any that broadcast."""
        if not weights.any():
            return NO_BLOCK
        weights = np.broadcast_to(weights, self._shape)
        by_entry = np.where(weights != 0, targets, 0)
        position = self._positions.setdefault(weights.tobytes() + by_entry.tobytes(), len(self.weights))
        if position == len(self.weights):
            self.weights.append(weights)
            self.targets.append(by_entry)
        return position

    def over_levels(self) -> dict[str, Floats]:
        """For par that is spread over the levels: each figure's weights by block, market and state.

        A last block of zeros stands for `NO_BLOCK`.
        """
        weights = np.array([*self.weights, np.zeros(self._shape)])
        targets = np.array([*self.targets, np.zeros(self._shape)])
        return {figure: (weights * (targets == place)).mean(-1) for place, figure in enumerate(self.figures)}

    def at_start(self, par_by_state: Floats) -> dict[str, float]:
        """Each figure before the first date, in a normal market, given the par of each holding and state."""
        blocks = self.blocks[0, : len(par_by_state)]
        normal = MARKETS.index(NORMAL_MARKET)
        return {
            figure: float((table[blocks, normal] * par_by_state).sum())
            for figure, table in self.over_levels().items()
        }


class TermWeights(NamedTuple):
    """What the deal's own sums over loans need. See `runtime/compiled/migrating_loan_feeds.py`."""

    measures: Sequence[Measure] = ()
    if_defaulted: Mapping[str, Floats] = {}
    """For each figure that defaults add to, the weights by date and source."""
    feeds: Mapping[str, Dual] = {}
    """Those that are the same on every path."""


class PoolMeasures:
    """Makes the pool's own measures, such as its market value."""

    def __init__(self, migration: Migration, sources: Sequence[Source]) -> None:
        self.migration = migration
        self.assumptions = migration.assumptions
        self.sources = sources
        self.prices = StatePrices(migration)
        self._positions = [0, *range(len(self.assumptions.periods))]
        """By instant, the position of the date whose settings apply."""
        self._grids: dict[tuple[NormalPrice, Decimal | str], Floats] = {}

    def all_of(self, figures: Collection[str]) -> list[Measure]:
        """The price of a sale, and then those of `POOL_MEASURES` that are among `figures`."""
        states = range(self.migration.states)
        sold = [state >= self.migration.first_sold for state in states]
        sale = self._priced(SALE_PRICE_FIGURE, lambda credit: sold, highest=1.0)
        makers: dict[str, Callable[[str], Measure]] = {
            "market_value": lambda figure: self._priced(figure, lambda credit: [True] * len(states)),
            "ccc_value": lambda figure: self._priced(figure, self._ccc_states),
            "ccc_par": self._ccc_par,
            "discount_par": self._discount,
            "discount_cost": self._discount,
        }
        return [sale, *(makers[figure](figure) for figure in POOL_MEASURES if figure in figures)]

    def _ccc_states(self, credit: Credit) -> list[bool]:
        return [is_ccc_rating(self.migration.rating(credit, state)) for state in range(self.migration.states)]

    def _by_kind(self, kind_of: Callable[[Source], Kind]) -> dict[Kind, list[int]]:
        places: dict[Kind, list[int]] = {}
        for place, source in enumerate(self.sources):
            if source.performs:
                places.setdefault(kind_of(source), []).append(place)
        return places

    def _ccc_par(self, figure: str) -> Measure:
        measure = Measure(self.migration, [figure], len(self.sources))
        for places in self._by_kind(lambda source: source.credit).values():
            is_ccc = np.array(self._ccc_states(self.sources[places[0]].credit), dtype=float)
            measure.blocks[:, places] = measure.block(is_ccc[:, None])
        return measure

    def _discount(self, figure: str) -> Measure:
        def weight(source: Source) -> Decimal | None:
            cost = precedence.discount_cost(self.assumptions, source.holding)
            if cost is None:
                return None
            return ONE if figure == "discount_par" else cost.value

        measure = Measure(self.migration, [figure], len(self.sources))
        for value, places in self._by_kind(weight).items():
            measure.blocks[:, places] = measure.block(np.array(float(value or 0)))
        return measure

    def _priced(
        self, figure: str, counts: Callable[[Credit], list[bool]], highest: float = np.inf
    ) -> Measure:
        """The price in each state that counts, and zero in the others."""
        measure = Measure(self.migration, [figure], len(self.sources))
        nothing = np.zeros((len(MARKETS), len(PRICE_LEVELS)))
        for places in self._by_kind(lambda source: source.credit).values():
            credit = self.sources[places[0]].credit
            normals = [
                self.prices.normal(credit, state) if counted else None
                for state, counted in enumerate(counts(credit))
            ]
            dated_keys = {normal.source for normal in normals if normal and isinstance(normal.source, str)}
            timelines = [self.assumptions.timeline(key) for key in dated_keys]
            by_values: dict[tuple[Decimal, ...], int] = {}
            by_instant = []
            for position in self._positions:
                values = tuple(timeline[position] for timeline in timelines)
                if values not in by_values:
                    grids = [self._grid(normal, position) if normal else nothing for normal in normals]
                    by_values[values] = measure.block(np.minimum(np.stack(grids, axis=1), highest))
                by_instant.append(by_values[values])
            measure.blocks[:, places] = np.array(by_instant)[:, None]
        return measure

    def _grid(self, normal: NormalPrice, position: int) -> Floats:
        """Prices by market and level."""
        source = normal.source
        usual = self.assumptions.dated(source)[position].value if isinstance(source, str) else source
        if (normal, usual) not in self._grids:
            price = self.prices.price
            grid = [[price(normal, position, market, level) for level in PRICE_LEVELS] for market in MARKETS]
            self._grids[normal, usual] = np.array(grid, dtype=float)
        return self._grids[normal, usual]
