"""The loans that default one by one under a copula, as the tables that `default_kernels.py` reads."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import pairwise

import numpy as np

from indenture.collateral.compiled.copula import Copula
from indenture.collateral.compiled.loan_arrays import LoanArrays
from indenture.compiler import cache
from indenture.compiler.kernels import Floats, aligned
from indenture.compiler.layout import STRIP
from indenture.dsl import limits
from indenture.dsl.diagnostics import error
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths, keys, normals

RAMP = 4.0
"""The soft form spreads each default over this many times tau of the obligor's variable."""

_KERNELS = "indenture.collateral.compiled.default_kernels"
_OBLIGOR = np.dtype(
    [
        ("key", "u8"),  # What its draw is hashed from.
        ("table_row", "u8"),
        ("industry", "u8"),  # For an obligor with none, the number of industries.
        ("life", "u8"),  # In dates.
        ("curve_start", "u8"),  # In the thresholds.
        ("last_threshold", "f8"),
        ("own_loading", "f8"),
        ("inverse_own_loading", "f8"),
    ],
    align=True,
)
_DEFAULT = np.dtype([("pair", "u8"), ("variable", "f8"), ("first_date", "u8")], align=True)
_TABLES = f"{cache.records(_OBLIGOR)}, u8[::1], f8[::1], f8[::1], i8, f8[:, ::1], f8[:, :, ::1]"
_SCRATCH = f"f8[:, ::1], u8[::1], {cache.records(_DEFAULT)}, f8[:, ::1], f8[:, :, ::1]"
_PATHS = "u8[::1], f8[::1], f8[::1], f8[:, :, ::1]"
_FORWARD = f"void({_TABLES}, {_SCRATCH}, f8[::1], {_PATHS})"
_REVERSE = f"void({_TABLES}, {_SCRATCH}, {_PATHS}, f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1])"
_OBLIGORS_A_BATCH = 64
_EXPOSURES = ("defaults", "recoverable")


class Obligors:
    """A *row* of the tables is one named obligor with all its loans, or one line of equal obligors."""

    def __init__(
        self,
        copula: Copula,
        positions: Sequence[int],
        measures: Sequence[str],
        drawn_indices: Collection[str],
        tau: float,
        namespace: str,
    ) -> None:
        """`positions` picks loans of the portfolio. Those with no obligor are named within `namespace`."""
        self.copula = copula
        self.positions = positions
        self.assumptions = assumptions = copula.floats.assumptions
        self.loans = LoanArrays(copula.floats, [assumptions.holdings[position] for position in positions])
        assumptions.usage.read_field("loans")

        columns_by_name: dict[str, list[int]] = defaultdict(list)
        for column, loan in enumerate(self.loans.loans):
            columns_by_name[loan.obligor.casefold() or f"{namespace} {positions[column]}"].append(column)
        if len(columns_by_name) * len(assumptions.periods) > limits.OBLIGOR_DATES:
            message = f"a copula can take at most {limits.OBLIGOR_DATES:,} obligors times dates"
            hint = "describe the pool as granular lines, or use `defaults = constant`"
            raise error(message, assumptions.place("defaults"), hint)
        self.rows = list(columns_by_name.values())
        """For each row, the columns of its loans in `self.loans`."""
        self.counts = np.array(
            [max(self.loans.loans[column].count or 1 for column in row) for row in self.rows]
        )

        self._tabulate_flows(measures, drawn_indices)
        self._tabulate_thresholds()
        industries = self._tabulate_obligors()
        names = [
            f"obligor {name} {number}"
            for name, count in zip(columns_by_name, self.counts, strict=True)
            for number in range(count)
        ]
        self.keys = keys([*names, *(f"industry {name}" for name in industries)])
        """What each draw is made from: one key for each obligor, and then one for each industry."""

        correlation = copula.correlation
        within_industry = (
            copula.floats.constant("industry_correlation") if self._has_industries else Dual(0.0)
        )
        self.loadings = dual.stack(
            [
                correlation**0.5,
                within_industry**0.5,
                (1 - correlation - within_industry) ** 0.5,
                (1 - correlation) ** 0.5,
                RAMP * tau / 2,
            ]
        )
        """Of the factor, of the industry, of the own draw with and without an industry; and half the ramp."""

    def _tabulate_flows(self, measures: Sequence[str], drawn_indices: Collection[str]) -> None:
        """What one obligor of each row would pay if it never defaulted, and what its default would cost."""
        flows = self.loans.surviving_flows(measures, drawn_indices)
        opening = flows.pop("opening")
        self.dates = max(1, int((opening.value > 0).any(1).sum()))
        """The tables stop when the last loan has matured."""
        in_row_order = np.concatenate(self.rows)
        row_starts = np.cumsum([0, *map(len, self.rows[:-1])])

        def per_obligor(by_loan: Floats) -> Floats:
            by_row: Floats = np.add.reduceat(by_loan[: self.dates, in_row_order], row_starts, axis=1).T
            by_row /= self.counts[:, None]
            return by_row

        self.columns: list[Hashable] = [*flows, *_EXPOSURES]
        by_row = dual.stack((by_loan.linear(per_obligor) for by_loan in flows.values()), axis=2)
        self.flows = by_row.linear(lambda table: table.reshape(len(self.rows), -1))
        exposures = (opening, opening * self.loans.recovery)
        self.exposure = dual.stack((by_loan.linear(per_obligor) for by_loan in exposures), axis=2)
        self.total = (self.flows * self.counts[:, None]).sum()

    def _tabulate_thresholds(self) -> None:
        """An obligor takes the highest default probability among its loans."""
        probability = self.copula.default_probability(self.loans.holdings)
        riskiest = [max(row, key=lambda column: probability.value[-1, column]) for row in self.rows]
        by_row = probability[: self.dates, riskiest].linear(lambda table: np.ascontiguousarray(table.T))
        self.thresholds = self.copula.thresholds(by_row)

    def _tabulate_obligors(self) -> list[str]:
        """Give each obligor its row, industry, life in dates and threshold curve. Returns the industries."""
        row_industries = []
        for row in self.rows:
            named = (self.loans.loans[column].industry for column in row)
            row_industries.append(next(filter(None, named), "").casefold())
        self._has_industries = any(row_industries) and self.assumptions.has("industry_correlation")
        industries: list[str] = []
        if self._has_industries:
            self.assumptions.usage.read_field("industry")
            if self.assumptions.constant("industry_correlation"):
                industries = list(dict.fromkeys(filter(None, row_industries)))
        industry_numbers = {name: number for number, name in enumerate(industries)}

        lives = np.maximum((self.exposure.value[:, :, 0] > 0).sum(1), 1)
        self._curves, curve_of_row = np.unique(self.thresholds.value, axis=0, return_inverse=True)
        table = [
            (row, industry_numbers.get(industry, len(industries)), lives[row], curve_of_row.ravel()[row])
            for row, industry in enumerate(row_industries)
        ]
        self.obligors = np.repeat(np.array(table, dtype=np.uint32), self.counts, axis=0)
        return industries

    def _own_loadings(self) -> Floats:
        """For each obligor, the loading of its own draw."""
        _, industry, _, _ = self.obligors.T
        _, _, with_industry, without_industry, _ = self.loadings.value
        has_industry = industry < len(self.keys) - len(self.obligors)
        loadings: Floats = np.where(has_industry, with_industry, without_industry)
        return loadings

    @cached_property
    def _tables(self) -> tuple[object, ...]:
        row, industry, life, curve = self.obligors.T
        curve_width = max(1 << self.dates.bit_length(), STRIP)
        curves = np.pad(self._curves, ((0, 0), (0, curve_width - self.dates)), constant_values=np.inf)
        obligors = np.empty(len(row), _OBLIGOR)
        obligors["key"] = self.keys[: len(row)]
        obligors["table_row"] = row
        obligors["industry"] = industry
        obligors["life"] = life
        obligors["curve_start"] = curve * curve_width
        obligors["last_threshold"] = self.thresholds.value[row, life - 1]
        obligors["own_loading"] = self._own_loadings()
        obligors["inverse_own_loading"] = 1 / obligors["own_loading"]
        flows = self._padded_like_flows()
        flows[:, :-STRIP] = self.flows.value
        exposure = np.ascontiguousarray(self.exposure.value)
        industry_keys = self.keys[len(row) :]
        return obligors, industry_keys, self.loadings.value, curves.ravel(), curve_width, flows, exposure

    def _padded_like_flows(self) -> Floats:
        rows, width = self.flows.value.shape
        return aligned(rows, width + STRIP)

    def _scratch(self) -> tuple[object, ...]:
        pairs = _OBLIGORS_A_BATCH * STRIP
        means = aligned(len(self.keys) - len(self.obligors) + 1, STRIP)
        candidates = np.zeros(pairs // 64, np.uint64)
        lane_flows = aligned(STRIP, _round_up(len(self.total.value) + STRIP, 8))
        lane_exposure = aligned(len(_EXPOSURES), self.dates, STRIP)
        return means, candidates, np.empty(pairs, _DEFAULT), lane_flows, lane_exposure

    def sampler(self) -> Callable[[Paths, Floats, Floats], None]:
        """A function that writes each path's `columns` into the first rows of an array, for one thread.

        The array must start as zeros, since dates after the last loan's maturity are left alone.
        """
        total = np.concatenate([self.total.value, np.zeros(STRIP)])
        kernel = cache.library(_KERNELS, "defaults", _FORWARD)
        run = cache.partial(kernel, *self._tables, *self._scratch(), total)
        return lambda paths, scale, out: run(paths.streams, paths.factor, scale, out)

    def pull(self, paths: Paths, scale: Floats, cotangent: Floats) -> list[tuple[Dual, Floats]]:
        """Each table with its cotangent, given that of the columns."""
        tables = (self.exposure, self.thresholds, self.loadings)
        of_tables = [np.zeros(table.value.shape) for table in tables]
        of_flows = self._padded_like_flows()
        reverse = cache.library(_KERNELS, "defaults_reverse", _REVERSE)
        reverse(
            *self._tables,
            *self._scratch(),
            paths.streams,
            paths.factor,
            scale,
            cotangent,
            of_flows,
            *of_tables,
        )
        of_total = cotangent[: -len(_EXPOSURES), : self.dates].sum(2).T.ravel()
        return [
            (self.total, of_total),
            (self.flows, of_flows[:, :-STRIP]),
            *zip(tables, of_tables, strict=True),
        ]

    def hazards(self, path: Paths) -> dict[int, list[Decimal]]:
        """For one path, by the loan's position: the share of its opening par that defaults on each date."""
        draws = normals(path.streams, self.keys)[:, 0]
        own_draws = draws[: len(self.obligors)]
        industry_draws = np.append(draws[len(self.obligors) :], 0.0)
        row, industry, _, _ = self.obligors.T
        factor_loading, industry_loading, *_ = self.loadings.value
        variables = factor_loading * path.factor[0] + industry_loading * industry_draws[industry]
        variables += self._own_loadings() * own_draws

        alive = np.zeros(self.thresholds.value.shape, dtype=int)
        np.add.at(alive, row, variables[:, None] >= self.thresholds.value[row] * self.copula.scale(path)[0])
        after_maturity = [Decimal(0)] * (len(self.assumptions.periods) - self.dates)
        by_position: dict[int, list[Decimal]] = {}
        # Rows with the same history share one list.
        by_history: dict[tuple[int, ...], list[Decimal]] = {}
        for columns, count, alive_by_date in zip(self.rows, self.counts.tolist(), alive, strict=True):
            history = (count, *alive_by_date.tolist())
            if history not in by_history:
                hazards = [Decimal(before - after) / max(before, 1) for before, after in pairwise(history)]
                by_history[history] = hazards + after_maturity
            for column in columns:
                by_position[self.positions[column]] = by_history[history]
        return by_position


def _round_up(number: int, multiple: int) -> int:
    return number + -number % multiple
