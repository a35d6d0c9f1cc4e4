"""The copula's tables: who the obligors are, when each defaults, and what it would have paid."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import pairwise

import numpy as np

from indenture.collateral.compiled.loan_arrays import Lines, speeds
from indenture.compiler import cache
from indenture.compiler.kernels import Floats, Integers, aligned
from indenture.compiler.layout import RUN
from indenture.dsl import limits
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths, keys, normals
from indenture.scenario.float_values import Figures

RAMP = 4.0
"""The soft form spreads each default over this many times tau of the obligor's variable."""

_KERNELS = "indenture.collateral.compiled.default_kernels"
_GRANULAR = "indenture.collateral.compiled.granular_kernels"
_SHARED = (
    "u4[:, ::1], u8[::1], f8[::1], f8[:, ::1], f8[::1], i8, f8[:, ::1], f8[:, :, ::1], "
    "f8[:, ::1], u4[:, ::1], f8[:, ::1]"
)
_PATHS = "u8[::1], f8[::1], f8[::1], f8[:, :, ::1]"
_FORWARD = f"void({_SHARED}, f8[::1], {_PATHS})"
_REVERSE = f"void({_SHARED}, {_PATHS}, f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1])"
_PURCHASES = "f8[::1], f8, i8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1]"
_GROUP = 8


class Copula:
    """What obligors and granular lines share."""

    def __init__(self, figures: Figures) -> None:
        self.figures, a = figures, figures.a
        student = a.choice("defaults") == "student_t_copula"
        self.freedom = float(a.constant("degrees_of_freedom")) if student else None
        self.correlation = figures.constant("correlation")
        self.scenario_survival = dual.running_product(1 - speeds(figures, "defaults", [0]))
        self._years = np.cumsum([float(period.months) / 12 for period in a.periods])[:, None]
        self.loading, self.rest = self.correlation**0.5, (1 - self.correlation) ** 0.5

    def default_probability(self, lines: Lines) -> Dual:
        """Of each loan, by each date: from its `pd`, else its rating, else the scenario."""
        rated = [
            1 - (1 - RATING_FACTORS[loan.rating] / 10_000) ** 0.1 if loan.rating else np.nan
            for loan in lines.loans
        ]
        own = lines.field("pd", np.nan)
        own = dual.where(np.isnan(own.value), rated, own)
        unknown = np.isnan(own.value) | (self.figures.a.choice("default_rates") == "scenario")
        return 1 - dual.where(
            unknown, self.scenario_survival, (1 - dual.where(unknown, 0.0, own)) ** self._years
        )

    def thresholds(self, probability: Dual) -> Dual:
        return dual.quantile(probability, self.freedom)

    def scale(self, paths: Paths) -> Floats:
        """What the Student-t copula multiplies every threshold by, on each path."""
        if self.freedom is None:
            return np.ones(len(paths.streams))
        from scipy.special import chdtri, ndtr

        above = np.clip(ndtr(normals(paths.streams, keys(["chi-square"]))[0]), 1e-300, 1 - 2**-53)
        scale: Floats = np.sqrt(chdtri(self.freedom, above) / self.freedom)
        return scale

    def survival(self, thresholds: Dual, factor: Floats, scale: Floats) -> Dual:
        """The share of a granular line that has not defaulted, by date and path."""
        scaled = thresholds / self.rest if self.freedom is None else thresholds / self.rest * scale
        return dual.normal_cdf(self.loading / self.rest * factor - scaled)


class Purchases:
    """The hazard and survival of purchases under a copula, by kernels, when nothing else varies by path."""

    def __init__(self, copula: Copula, thresholds: Dual, bought: Integers, lasted: Dual) -> None:
        self.thresholds, self.loading = thresholds[:, 0] / copula.rest, copula.loading / copula.rest
        self.lasted = lasted
        self._terms = (
            np.ascontiguousarray(self.thresholds.value),
            float(self.loading.value),
            bought,
            np.ascontiguousarray(lasted.value),
        )

    def sampler(self) -> Callable[..., None]:
        """A function of (factor, scale, hazard, survival) that writes the last two."""
        return cache.partial(cache.library(_GRANULAR, "purchases", f"void({_PURCHASES})"), *self._terms)

    def pull(
        self, factor: Floats, scale: Floats, hazard: Floats, survival: Floats
    ) -> list[tuple[Dual, Floats]]:
        run = cache.library(_GRANULAR, "purchases_reverse", f"f8({_PURCHASES}, f8[:, :, ::1], f8[:, ::1])")
        bars = np.zeros((2, len(hazard)))
        loading = run(*self._terms, factor, scale, hazard, survival, np.empty((2, *hazard.shape)), bars)
        return [(self.thresholds, bars[0]), (self.lasted, bars[1]), (self.loading, np.asarray(loading))]


class Obligors:
    """The loans that default one by one."""

    def __init__(
        self,
        copula: Copula,
        positions: Sequence[int],
        measures: Sequence[str],
        varying: Sequence[str],
        tau: float,
    ) -> None:
        figures, a = copula.figures, copula.figures.a
        self.copula = copula
        self.lines = lines = Lines(figures, positions)
        by_name: dict[str, list[int]] = defaultdict(list)
        for column, loan in enumerate(lines.loans):
            # A loan with no name is nobody else's obligor, in this deal or another.
            by_name[loan.obligor.casefold() or f"{a.contract.title} {positions[column]}"].append(column)
        if len(by_name) * len(a.periods) > limits.OBLIGOR_DATES:
            hint = "describe the pool as granular lines, or use `defaults = constant`"
            raise error(
                f"a copula can take at most {limits.OBLIGOR_DATES:,} obligors times dates",
                a.place("defaults"),
                hint,
            )
        self.rows = list(by_name.values())
        """The loans of each row of the tables. One row stands for all of a line's equal obligors."""
        counts = np.array([max(lines.loans[column].count or 1 for column in row) for row in self.rows])
        order, starts = np.concatenate(self.rows), np.cumsum([0, *map(len, self.rows[:-1])])

        columns = lines.columns(Dual(0.0), measures, varying)
        opening = columns.pop("opening")
        columns |= {f"padding {k}": opening * 0.0 for k in range(-len(columns) % 4)}
        # The tables stop when the last loan has matured.
        dates = max(1, int((opening.value > 0).any(1).sum()))

        def by_row(column: Dual) -> Dual:
            return column.linear(
                lambda array: np.add.reduceat(array[:dates, order], starts, axis=1).T / counts[:, None]
            )

        self.columns: list[Hashable] = [*columns, "defaults", "recoverable"]
        self.flows = dual.stack(map(by_row, columns.values()), axis=2).linear(
            lambda a: a.reshape(len(counts), -1)
        )
        self.exposure = dual.stack(map(by_row, (opening, opening * lines.recovery)), axis=2)
        self.total = (self.flows * counts[:, None]).sum()
        probability = copula.default_probability(lines)
        worst = [max(row, key=lambda column: probability.value[-1, column]) for row in self.rows]
        self.thresholds = copula.thresholds(
            probability[:dates, worst].linear(lambda array: np.ascontiguousarray(array.T))
        )

        named = [
            next(filter(None, (lines.loans[column].industry for column in row)), None) for row in self.rows
        ]
        industries = {name.casefold(): 0 for name in named if name and a.constant("industry_correlation")}
        industries = {name: position for position, name in enumerate(industries)}
        lives = np.maximum((self.exposure.value[:, :, 0] > 0).sum(1), 1)
        self._curves, kinds = np.unique(self.thresholds.value, axis=0, return_inverse=True)
        table = [
            (row, industries.get((name or "").casefold(), len(industries)), lives[row], kinds.ravel()[row])
            for row, name in enumerate(named)
        ]
        self.obligors = np.repeat(np.array(table, dtype=np.uint32), counts, axis=0)
        names = [
            f"obligor {name} {k}" for name, count in zip(by_name, counts, strict=True) for k in range(count)
        ]
        self.keys = keys([*names, *(f"industry {name}" for name in industries)])
        c, g = copula.correlation, figures.constant("industry_correlation")
        self.loadings = dual.stack([c**0.5, g**0.5, (1 - c - g) ** 0.5, (1 - c) ** 0.5, RAMP * tau / 2])

    @cached_property
    def _tables(self) -> tuple[object, ...]:
        rows, industry, lives, kinds = self.obligors.T
        dates, (size, columns) = self._curves.shape[1], self.flows.value.shape
        width = 1 << dates.bit_length()
        curves = np.pad(self._curves, ((0, 0), (0, width - dates)), constant_values=np.inf)
        own, alone = self.loadings.value[2:4]
        spread = np.where(industry < len(self.keys) - len(rows), own, alone)
        ends = np.array([self.thresholds.value[rows, lives - 1], spread, 1 / spread])
        flows = aligned(size, columns + RUN)
        flows[:, :columns] = self.flows.value
        obligors = np.array([rows, industry, lives, kinds * width], dtype=np.uint32)
        exposure = np.ascontiguousarray(self.exposure.value)
        return obligors, self.keys, self.loadings.value, ends, curves.ravel(), width, flows, exposure

    def _scratch(self) -> tuple[object, ...]:
        size, listed = len(self.columns) * self._curves.shape[1] + RUN, len(self.keys) + 1
        listed += -listed % 16
        return aligned(6, listed), np.empty((6, listed), np.uint32), aligned(_GROUP, size + -size % 8)

    def sampler(self) -> Callable[[Paths, Floats, Floats], None]:
        """A function that writes each path's `columns` into the first rows of an array, for one thread.

        The array must start as zeros, since dates after the last loan's maturity are left alone.
        """
        total = np.concatenate([self.total.value, np.zeros(RUN + 2 * self._curves.shape[1])])
        run = cache.partial(
            cache.library(_KERNELS, "defaults", _FORWARD), *self._tables, *self._scratch(), total
        )
        return lambda paths, scale, out: run(paths.streams, paths.factor, scale, out)

    def pull(self, paths: Paths, scale: Floats, bar: Floats) -> list[tuple[Dual, Floats]]:
        """Each table with its adjoint, given that of the columns."""
        tables, (size, columns) = (self.exposure, self.thresholds, self.loadings), self.flows.value.shape
        flows, bars = aligned(size, columns + RUN), [np.zeros(table.value.shape) for table in tables]
        run = cache.library(_KERNELS, "defaults_reverse", _REVERSE)
        run(*self._tables, *self._scratch(), paths.streams, paths.factor, scale, bar, flows, *bars)
        return [
            (self.total, bar[:-2, : self._curves.shape[1]].sum(2).T.ravel()),
            (self.flows, flows[:, :columns]),
            *zip(tables, bars, strict=True),
        ]

    def hazards(self, path: Paths) -> dict[int, list[Decimal]]:
        """For one path, by the loan's position: the share of its opening par that defaults on each date."""
        draws, count = normals(path.streams, self.keys)[:, 0], len(self.obligors)
        rows, industry, *_ = self.obligors.T
        common, shared, own, alone, _ = self.loadings.value
        grouped = industry < len(draws) - count
        x = common * path.factor[0] + shared * np.append(draws[count:], 0.0)[industry]
        x += np.where(grouped, own, alone) * draws[:count]
        alive = np.zeros(self.thresholds.value.shape, dtype=int)
        np.add.at(alive, rows, x[:, None] >= self.thresholds.value[rows] * self.copula.scale(path)[0])
        found: dict[int, list[Decimal]] = {}
        for row, columns in enumerate(self.rows):
            counts = [int((rows == row).sum()), *alive[row].tolist()]
            hazards = [Decimal(before - after) / max(before, 1) for before, after in pairwise(counts)]
            hazards += [Decimal(0)] * (len(self.copula.figures.a.periods) - len(hazards))
            found |= {self.lines.positions[column]: hazards for column in columns}
        return found
