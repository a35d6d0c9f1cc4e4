"""Everything that a step is fed under migration. It stands in for `compiled/feeds.py`."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from indenture.collateral.compiled.feeds import Addend, Batch, Feeds
from indenture.collateral.compiled.loan_arrays import Floating
from indenture.collateral.compiled.pool_model import PathInputs, PoolModel
from indenture.collateral.drawn_path import MigrationPath, Moves
from indenture.collateral.migration.layout import LEVELS
from indenture.collateral.migration.process import GRANULAR_KERNELS, Process, markets_of
from indenture.collateral.migration.purchases import Purchases
from indenture.collateral.migration.tables import LoanTables
from indenture.collateral.migration.weights import PoolMeasures, TermWeights, sources_of
from indenture.compiler import cache
from indenture.compiler.kernels import Floats, Integers, aligned
from indenture.compiler.layout import LANES
from indenture.compiler.loan_sums import feed_name
from indenture.compiler.migrating_purchases import SOLD_SHARE, maturing_feed, move_feed
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Keys, Paths
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.scenario.review_migration import refuse_correlated_recoveries
from indenture.scenario.state_prices import MARKETS

_MOVES = "f8[:, :, ::1], i8[::1], f8[::1], f8[:, ::1], i8, f8[::1]"
_SCRATCH = "f8[:, ::1], f8[:, ::1], f8[:, :, :, ::1]"
_PURCHASES = f"void({_MOVES}, i8, i8[::1], f8[::1], i8, {_SCRATCH}, f8[:, ::1], f8[:, :, ::1])"


class MigratingPool:
    """What is known of a migrating pool before its step is compiled."""

    def __init__(
        self, assumptions: Assumptions, extra: Iterable[n.Expr], terms: TermWeights, namespace: str = ""
    ) -> None:
        """`extra` holds the expressions that are read beyond the deal's own."""
        self.process = Process(assumptions, namespace)
        self.terms = terms
        sources = sources_of(self.process.migration)
        own_measures = PoolMeasures(self.process.migration, sources).all_of(
            assumptions.contract.pool_figures(extra)
        )
        self.measures = [*own_measures, *terms.measures]
        self.purchases = Purchases(self.process, sources, self.measures, terms.if_defaulted)


class MigratingFeeds(Feeds):
    """The pool's feeds carry no slopes. `missing_gradients.py` names the parameters that move them."""

    def __init__(
        self, floats: FloatValues, names: Sequence[Hashable], inputs: PathInputs, migrating: MigratingPool
    ) -> None:
        self.floats = floats
        self.assumptions = floats.assumptions
        self.names = names
        self.pool = PoolModel(floats, names, replace(inputs, terms=None))
        self.process = migrating.process
        self.tables = LoanTables(
            self.process, migrating.measures, migrating.terms.if_defaulted, self.pool.drawn_indices
        )
        self.drawn = inputs.drawn.migration if inputs.drawn else None
        given = inputs.by_path.get("factor")
        self.factor_by_path = given if given is not None and given.ndim == 2 else None
        self._purchase_kernels = None
        self._read_settings()
        if self.factor_by_path is not None:
            refuse_correlated_recoveries(self.assumptions)
        elif given is not None and self.assumptions.has("migration.factor"):
            raise error("`migration.factor` gives the whole path, and so leaves no summary to give by path")

        # The rows that kernels write come first, in their own order.
        states = range(self.process.states)
        written: list[Hashable] = [f"pool:{figure}" for figure in self.tables.figures]
        if self.assumptions.buys:
            written += [move_feed(before, after) for before in states for after in range(len(states) + 1)]
            written += map(maturing_feed, states)
        by_market = migrating.purchases.tables
        self.by_market = {
            name: table for name, table in by_market.items() if name in names and np.ptp(table, axis=1).any()
        }
        """The feeds that follow the market, by date and market."""
        self.drawn_rates = {
            name: key for name, key in self._rate_keys().items() if key in self.pool.processes
        }
        """The key of each feed that is a rate by path."""
        varying = [*written, *self.by_market, *self.drawn_rates]
        self.rows = {name: row for row, name in enumerate(varying)}
        self.row_count = len(varying)

        known = {name: Dual(table[:, 0]) for name, table in by_market.items()}
        known |= {SOLD_SHARE: Dual(self.process.sold), **migrating.terms.feeds, **self._at_start(migrating)}
        nothing = Dual(np.zeros(len(self.assumptions.periods)))
        self.level = {
            name: nothing if name in self.rows else known.get(str(name)) or self._level(str(name))
            for name in names
        }

    def _read_settings(self) -> None:
        """Read now what the paths will, so that no setting is called unused."""
        if self.drawn:
            return
        _ = self.process.obligors
        if self.factor_by_path is None and self.process.given_factor is None:
            _ = self.process.cycle

    def _rate_keys(self) -> dict[str, str]:
        keys = {key: key for key in self.assumptions.contract.names}
        return keys | {"purchase:recovery": "recovery", "purchase:index": str(self.assumptions.pool_index)}

    def _at_start(self, migrating: MigratingPool) -> dict[str, Dual]:
        feeds = {}
        for measure in migrating.measures:
            for figure, total in measure.at_start(self.tables.par_by_state).items():
                name = f"start:{figure}" if figure in POOL_MEASURES else feed_name(figure, "at start")
                feeds[name] = Dual(np.full(len(self.assumptions.periods), total))
        return feeds

    @property
    def varies(self) -> bool:
        return True

    def sampler(self) -> Callable[[Paths, Floats], Batch]:
        """A function that fills an array of shape (rows, dates, paths), for one thread."""
        return _Sampler(self).fill


class _Sampler:
    """Runs the kernels on one block of lanes at a time, in buffers of its own."""

    def __init__(self, feeds: MigratingFeeds) -> None:
        self.feeds = feeds
        self.process = process = feeds.process
        self.tables = tables = feeds.tables
        dates = len(process.lengths)
        self.sums = aligned(dates, len(tables.figures), LANES)
        self.moves = aligned(dates, process.states * (process.states + 1), LANES)
        self.put = cache.library(GRANULAR_KERNELS, "put", "void(f8[:, :, ::1], f8[:, :, ::1], i8)")
        self.move_obligors = None if feeds.drawn else tables.obligor_kernel()
        self.move_purchases = self._purchase_kernel() if feeds.assumptions.buys else None
        self.vintages = aligned(0, dates, process.states, LANES)
        self.granular_kernels = None
        if process.granular_rows and not feeds.drawn:
            self.granular_kernels = process.granular_kernel(), tables.cohort_kernel(process.granular_rows, {})

    def _purchase_kernel(self) -> Callable[..., None]:
        """A function of (vintages, factor, feed)."""
        process = self.process
        drawn = self.feeds.drawn
        purchases = self.feeds.pool.purchases
        not_prepaid = 1 - purchases.prepayment.value
        spared = [not_prepaid[bought + 1 : date].prod() for date, bought in enumerate(purchases.bought_on)]
        return cache.partial(
            cache.library(GRANULAR_KERNELS, "purchases", _PURCHASES),
            process.thresholds,
            process.lengths,
            process.loadings(0.0),
            drawn.of_purchases.table().reshape(len(spared), -1) if drawn else np.zeros((0, 0)),
            process.migration.first_sold,
            process.sold,
            process.migration.purchase_credit.first_state,
            purchases.bought_on,
            np.array(spared),
            len(self.tables.figures),
            aligned(*self.moves.shape[1:]),
            aligned(process.states, LANES),
        )

    def fill(self, paths: Paths, feed: Floats) -> Batch:
        feeds = self.feeds
        if feeds.drawn:
            factor = np.repeat(
                np.array(feeds.drawn.markets, dtype=float)[:, None], len(paths.streams), axis=1
            )
        elif feeds.factor_by_path is not None:
            factor = feeds.factor_by_path[paths.numbers].T
        else:
            factor = self.process.factor(paths)
        markets = markets_of(factor)
        block_starts = markets * (self.process.states * LEVELS)

        for first in range(0, len(paths.streams), LANES):
            lanes = slice(first, first + LANES)
            self._fill_block(
                feed, first, paths.streams[lanes], factor[:, lanes].copy(), block_starts[:, lanes].copy()
            )
        if self.move_purchases:
            if (blocks := len(paths.streams) // LANES) > len(self.vintages):
                self.vintages = aligned(blocks, *self.vintages.shape[1:])
            self.move_purchases(self.vintages, np.ascontiguousarray(factor), feed)

        cells = markets + len(MARKETS) * np.arange(len(markets))[:, None]
        for name, table in feeds.by_market.items():
            np.take(table, cells, out=feed[feeds.rows[name]], mode="clip")
        return self._apply_rates(paths, feed)

    def _fill_block(self, feed: Floats, first: int, streams: Keys, factor: Floats, markets: Integers) -> None:
        """Write the figures of the loans held at the start, for the block of lanes that starts at a path."""
        self.sums[:] = 0.0
        if self.feeds.drawn:
            self._follow(self.feeds.drawn, markets)
        if self.granular_kernels:
            find_moves, move_cohorts = self.granular_kernels
            find_moves(factor, self.moves)
            move_cohorts(self.moves, markets, self.sums)
        if self.move_obligors:
            self.move_obligors(streams, factor, markets, self.sums)
        self.put(self.sums, feed, first)

    def _follow(self, path: MigrationPath, markets: Integers) -> None:
        """Run a path that is already drawn, on every lane."""
        alike: dict[Moves, list[int]] = {}
        for row, held in enumerate(self.feeds.assumptions.holdings):
            if not held.loan.defaulted:
                alike.setdefault(path.of_purchases if held.purchased else path.by_row[row], []).append(row)
        for moves, rows in alike.items():
            self.moves[:] = moves.table().reshape(len(self.moves), -1, 1)
            self.tables.cohort_kernel(rows, path.levels)(self.moves, markets, self.sums)

    def _apply_rates(self, paths: Paths, feed: Floats) -> Batch:
        """Add the interest that a drawn index gives, and apply a drawn recovery rate."""
        feeds = self.feeds
        rows = feeds.rows
        rates = {key: process(paths) for key, process in feeds.pool.processes.items()}
        interest = feed[rows["pool:interest"]]
        if (advanced := feeds.pool.fixed["interest"].value).any():
            interest += advanced[:, None]
        for row, figure in enumerate(self.tables.figures):
            if isinstance(figure, Floating):
                interest += feed[row] * figure.floored(feeds.floats, rates[figure.index_key]).value
        if "recovery" in rates:
            feed[rows["pool:recoverable"]] = feed[rows["pool:defaults"]] * rates["recovery"].value
        for name, key in feeds.drawn_rates.items():
            feed[rows[name]] = rates[key].value
        sums: dict[Hashable, list[Addend]] = {
            name: [Addend(None, rates[key])] for name, key in feeds.drawn_rates.items()
        }
        return Batch(paths, np.ones(0), sums)
