"""The copula's tables: who the obligors are, when each defaults, and what it would have paid."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import pairwise

import numpy as np

from indenture.compiler import cache
from indenture.compiler.kernels import Floats, Integers, aligned
from indenture.dsl import limits
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.runtime.compiled import dual
from indenture.runtime.compiled.dual import Dual
from indenture.runtime.compiled.figures import Figures
from indenture.runtime.compiled.lines import Lines, speeds
from indenture.runtime.compiled.sampling import Paths, keys, normals

RAMP = 4.0
"""The soft form spreads each default over this many times tau of the obligor's variable."""

_KERNELS = "indenture.runtime.compiled.defaults"
_SHARED = (
    "u8[::1], f8[::1], f8[::1], u4[:, ::1], u8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1]"
)
_SCRATCH = "f8[::1], u4[:, ::1], f8[:, ::1], f8[:, :, ::1]"
_FORWARD = f"void({_SHARED}, f8[::1], {_SCRATCH})"
_REVERSE = f"void({_SHARED}, {_SCRATCH}, f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1])"
_PURCHASES = "void(f8[::1], f8, f8[::1], f8[::1], i8[::1], f8[::1], f8[:, ::1], f8[:, ::1])"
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
        self._loading, self._rest = self.correlation**0.5, (1 - self.correlation) ** 0.5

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
        scaled = thresholds / self._rest if self.freedom is None else thresholds / self._rest * scale
        return dual.normal_cdf(self._loading / self._rest * factor - scaled)

    def purchases(self, thresholds: Dual, bought: Integers, lasted: Floats) -> Callable[..., None]:
        """A function of (factor, scale, hazard, survival) that writes the last two."""
        run, rest = cache.library(_KERNELS, "purchases", _PURCHASES), float(self._rest.value)
        scaled, loading = thresholds.value[:, 0] / rest, float(self._loading.value) / rest
        return lambda factor, scale, *out: run(scaled, loading, factor, scale, bought, lasted, *out)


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
        rows, _, lives, _ = self.obligors.T
        limit, dates = self.thresholds.value[rows, lives - 1], self._curves.shape[1]
        curves = np.pad(
            self._curves, ((0, 0), (0, (1 << dates.bit_length()) - dates)), constant_values=np.inf
        )
        flows = aligned(*self.flows.value.shape)
        flows[:] = self.flows.value
        arrays = self.loadings.value, limit, curves, flows, self.exposure.value
        return self.obligors, self.keys, *map(np.ascontiguousarray, arrays)

    def _scratch(self) -> tuple[object, ...]:
        size = len(self.columns) * self._curves.shape[1]
        found = np.empty((len(self.keys), 2), np.uint32)
        return np.empty(len(self.keys) + 1), found, aligned(_GROUP, size + -size % 8)

    def sampler(self) -> Callable[[Paths, Floats, Floats], None]:
        """A function that writes each path's `columns` into the first rows of an array, for one thread.

        The array must start as zeros, since dates after the last loan's maturity are left alone.
        """
        run, arrays = cache.library(_KERNELS, "defaults", _FORWARD), self._tables
        arrays += (np.concatenate([self.total.value, np.zeros(2 * self._curves.shape[1])]), *self._scratch())
        return lambda paths, scale, out: run(paths.streams, paths.factor, scale, *arrays, out)

    def pull(self, paths: Paths, scale: Floats, bar: Floats) -> list[tuple[Dual, Floats]]:
        """Each table with its adjoint, given that of the columns."""
        tables = self.flows, self.exposure, self.thresholds, self.loadings
        bars = [np.zeros(table.value.shape) for table in tables]
        run = cache.library(_KERNELS, "defaults_reverse", _REVERSE)
        run(paths.streams, paths.factor, scale, *self._tables, *self._scratch(), bar, *bars)
        return [
            (self.total, bar[:-2, : self._curves.shape[1]].sum(2).T.ravel()),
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
