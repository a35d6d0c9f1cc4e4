"""The loans held at the start, as the tables that `kernels.py` reads, and those kernels bound to them."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence

import numpy as np

from indenture.collateral.compiled.loan_arrays import Floating, batches, floating_kind
from indenture.collateral.compiled.speeds import loan_rates
from indenture.collateral.migration import layout
from indenture.collateral.migration.process import KERNELS, Process
from indenture.collateral.migration.weights import Measure
from indenture.compiler import cache
from indenture.compiler.kernels import Floats, aligned
from indenture.compiler.layout import LANES
from indenture.numerics.sampling import keys
from indenture.scenario.assumptions import PREPAYMENT_SPEEDS
from indenture.scenario.float_values import FloatValues

_FIXED_FIGURES = ("defaults", "scheduled_principal", "prepayments", "par", "written_off")
"""In the order of the first rows of `sums`."""

_LOANS = "i8[::1], f8[:, :, ::1], f8[::1], i8[:, :, ::1], f8[::1], u4[::1]"
_PARTS = "f8[:, :, ::1], i8[::1], f8[::1], i8[:, ::1], f8[::1], u8[::1], u8[::1], u8[::1], u8[::1]"
_BY_PART = "f8[:, :, ::1], f4[:, :, ::1], i1[:, :, ::1]"
_SCRATCH = f"{_BY_PART}, f4[:, :, ::1], f8[:, ::1], f4[:, ::1], u4[::1], u8[::1], u8[::1], u4[::1], f8[::1]"
_RESULTS = "i8[:, ::1], f8[:, :, ::1]"
_OBLIGORS = f"void({_LOANS}, {_PARTS}, {_SCRATCH}, u8[::1], f8[:, ::1], {_RESULTS})"
_COHORTS = f"void({_LOANS}, i8[::1], i8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], {_RESULTS})"
_SPARE_CANDIDATES = 4
"""The kernel writes so many places beyond the end of its list."""


class LoanTables:
    def __init__(
        self,
        process: Process,
        measures: Sequence[Measure],
        if_defaulted: Mapping[str, Floats],
        drawn_indices: Collection[str],
    ) -> None:
        """The first of `measures` is the price of a sale. An index that is drawn gets a figure of its own."""
        self.process = process
        self.assumptions = assumptions = process.assumptions
        migration = process.migration
        holdings = assumptions.holdings
        performing = [row for row, held in enumerate(holdings) if not held.loan.defaulted]
        kinds = dict.fromkeys(floating_kind(holdings[row]) for row in performing)
        floating = [kind for kind in kinds if kind and kind.index_key in drawn_indices]
        on_paying: list[Hashable] = ["interest", *floating]
        self.figures: list[Hashable] = [*_FIXED_FIGURES, *on_paying, "recoverable", *if_defaulted]
        """The rows of `sums`."""
        first_on_defaults = layout.FIRST_ON_PAYING + len(on_paying)
        self.shape = np.array(
            [migration.states, migration.first_delinquent, migration.first_sold, first_on_defaults],
            dtype=np.int64,
        )

        self.rates = np.zeros(
            (len(assumptions.periods), len(holdings), len(self.figures) - layout.RATE_TO_ROW)
        )
        self._fill_rates(performing, floating, drawn_indices)
        for column, weights in enumerate(if_defaulted.values(), first_on_defaults + 1):
            self.rates[..., column] = weights[:, : len(holdings)]
        self.par_by_state = np.zeros((len(holdings), migration.states))
        for row in performing:
            for state, share in migration.starting_shares[row].items():
                self.par_by_state[row, state] = holdings[row].loan.par * share
        self._loan_tables = (self.shape, self.rates, process.sold, *self._joined(measures))

    def _fill_rates(self, rows: list[int], floating: list[Floating], drawn_indices: Collection[str]) -> None:
        floats = FloatValues(self.assumptions)
        done = 0
        for loans in batches(floats, [self.assumptions.holdings[row] for row in rows]):
            years = loans.accrual_years.value
            columns = [
                0.0 if loans.balloon_hazard is None else loans.balloon_hazard.value,
                loans.scheduled.value,
                loan_rates(floats, PREPAYMENT_SPEEDS, loans.holdings).value,
                loans.net_coupon(drawn_indices).value * years,
                *(years * loans.floating.get(kind, 0.0) for kind in floating),
                loans.recovery.value,
            ]
            for column, values in enumerate(columns):
                self.rates[:, rows[done : done + len(loans.holdings)], column] = values
            done += len(loans.holdings)

    def _joined(self, measures: Sequence[Measure]) -> tuple[np.ndarray, ...]:
        """Every measure's blocks in one array of weights and one of targets, and where each loan's start."""
        # The first block is zeros, since a sale at a price of nothing still needs somewhere to read it.
        size = measures[layout.SALE_PRICE].block_size
        weights = [np.zeros(size)]
        targets = [np.zeros(size, dtype=np.int64)]
        starts = []
        for position, measure in enumerate(measures):
            is_sale_price = position == layout.SALE_PRICE
            blocks = measure.blocks[1:, : len(self.assumptions.holdings)]
            if_none = 0 if is_sale_price else layout.NO_BLOCK
            starts.append(np.where(blocks == layout.NO_BLOCK, if_none, (len(weights) + blocks) * size))
            weights += [block.ravel() for block in measure.weights]
            targets += [len(self.figures) + block.ravel() for block in measure.targets]
            if not is_sale_price:
                self.figures += measure.figures
        blocks_by_loan = np.stack(starts, axis=-1).astype(np.int64)
        return blocks_by_loan, np.concatenate(weights), np.concatenate(targets).astype(np.uint32)

    def _lives(self) -> np.ndarray:
        """On how many dates each loan can have par. One in arrears outlasts its maturity."""
        dates = len(self.rates)
        repaid = self.rates[..., layout.SCHEDULED] == 1
        return np.where(repaid.any(0) & (not self.process.migration.has_arrears), repaid.argmax(0) + 1, dates)

    def obligor_kernel(self) -> Callable[..., None] | None:
        """A function of (streams, factor, markets, sums), for one thread. None if no loan is counted."""
        process = self.process
        parts, industry_keys, level_names = process.obligors
        if not parts:
            return None
        lives = self._lives()
        parts = sorted(parts, key=lambda part: -lives[part.row])
        level_numbers = {row: number for number, row in enumerate(level_names)}
        table = [
            (
                part.row,
                part.industry,
                part.state,
                lives[part.row],
                level_numbers.get(part.row, layout.EVERY_LEVEL),
            )
            for part in parts
        ]
        starting_par = [float(self.assumptions.loans[part.row].par) * part.share for part in parts]
        count = len(parts)
        means = len(industry_keys) + 1
        scratch = (
            aligned(count, 2, LANES),
            aligned(count, 2, LANES // 2).view(np.float32),
            np.zeros((count, 2, LANES), np.int8),
            np.zeros((2, process.states + 1, 2), np.float32),
            aligned(means, LANES),
            aligned(means, LANES // 2).view(np.float32),
            aligned(LANES).view(np.uint32),
            np.zeros(count, np.uint64),
            np.zeros(count, np.uint64),
            np.zeros(count * LANES + _SPARE_CANDIDATES, np.uint32),
            np.zeros(count * LANES),
        )
        return cache.partial(
            cache.library(KERNELS, "obligors", _OBLIGORS),
            *self._loan_tables,
            process.thresholds,
            process.lengths,
            process.loadings(process.within_industry),
            np.array(table, dtype=np.int64),
            np.array(starting_par),
            keys(part.obligor for part in parts),
            keys(level_names.values()),
            industry_keys,
            process.date_keys,
            *scratch,
        )

    def cohort_kernel(self, rows: Sequence[int], levels: Mapping[int, int]) -> Callable[..., None]:
        """A function of (moves, markets, sums), for one thread. A row with no level is spread over all."""
        states = self.process.states
        return cache.partial(
            cache.library(KERNELS, "cohorts", _COHORTS),
            *self._loan_tables,
            np.array(rows, dtype=np.int64),
            np.array([levels.get(row, layout.EVERY_LEVEL) for row in rows], dtype=np.int64),
            self.par_by_state[rows],
            aligned(states, LANES),
            aligned(states + 1, LANES),
        )
