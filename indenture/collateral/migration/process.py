"""How a scenario's loans move: each period's matrix, its thresholds, the factor, and who draws what."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from indenture.collateral.migration import roots
from indenture.collateral.migration.cycle import Cycle, period_name
from indenture.collateral.migration.layout import THRESHOLDS_AT_ONCE
from indenture.collateral.migration.surprises import warn_of_surprises
from indenture.compiler import cache
from indenture.compiler.kernels import Floats, Integers
from indenture.dsl import limits
from indenture.dsl.diagnostics import error, warning
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Keys, Paths, keys
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.migration import Migration
from indenture.scenario.state_prices import MARKETS

KERNELS = "indenture.collateral.migration.kernels"
GRANULAR_KERNELS = "indenture.collateral.migration.granular_kernels"
_GRANULAR_MOVES = "void(f8[:, :, ::1], i8[::1], f8[::1], f8[:, ::1], f8[:, :, ::1])"


class Part(NamedTuple):
    """One obligor's share of one row of the pool."""

    row: int
    share: float
    state: int
    obligor: str
    """What its draws are keyed by."""
    industry: int
    """Its position in `Obligors.industry_keys`, or their number if it has none."""


class Obligors(NamedTuple):
    parts: list[Part]
    industry_keys: Keys
    level_names: dict[int, str]
    """For each row that is a single loan, what the draw of its price level is keyed by."""


class Process:
    def __init__(self, assumptions: Assumptions, namespace: str = "") -> None:
        """Loans with no obligor are named within `namespace`, or else within the deal's title."""
        self.assumptions = assumptions
        self.migration = Migration(assumptions)
        self.states = self.migration.states
        self._namespace = namespace or assumptions.contract.title

        months = [period.months for period in assumptions.periods]
        distinct = list(dict.fromkeys(months))
        self.lengths: Integers = np.array(list(map(distinct.index, months)), dtype=np.int64)
        """For each date, the position of its period's length in `matrices` and `thresholds`."""
        self.matrices = self._matrices([float(length) for length in distinct])
        """Of shape (lengths, states, states + 1)."""
        self.thresholds = _thresholds(self.matrices)
        self.sold = np.array(self.migration.sold_shares, dtype=float)
        self.correlation = float(assumptions.constant("correlation", 0))
        self.date_keys = keys(map(period_name, assumptions.periods))
        warn_of_surprises(self.migration)

    def _matrices(self, lengths: list[float]) -> Floats:
        assumptions = self.assumptions
        matrix = self.migration.matrix
        own_months = float(assumptions.months("migration.period")) or 12.0
        powers = [roots.power(matrix.rows, months / own_months) for months in lengths]
        if worst := max(power.error for power in powers):
            message = (
                f"`{matrix.file}` has no exact root for the deal's periods, so one was repaired to have "
                f"no negative chances; it misses a cell of the matrix by up to {100 * worst:.2g} points"
            )
            assumptions.warn(warning("matrix-root", message, assumptions.place("migration.matrix")))
        return np.array([power.matrix[:-1] for power in powers])

    # The factor

    @cached_property
    def given_factor(self) -> Floats | None:
        """By date, if the scenario gives the factor's path."""
        if not self.assumptions.has("migration.factor"):
            return None
        return np.array(self.assumptions.timeline("migration.factor"), dtype=float)

    @cached_property
    def cycle(self) -> Cycle:
        return Cycle(self.assumptions.periods, float(self.assumptions.constant("migration.persistence", 0)))

    def factor(self, paths: Paths) -> Floats:
        """By date and path."""
        if self.given_factor is None:
            return self.cycle.draw(paths)
        return np.repeat(self.given_factor[:, None], len(paths.streams), axis=1)

    def granular_kernel(self) -> Callable[[Floats, Floats], None]:
        """A function of (factor, moves) that writes the shares in which very many loans move."""
        kernel = cache.library(GRANULAR_KERNELS, "granular_moves", _GRANULAR_MOVES)
        return cache.partial(kernel, self.thresholds, self.lengths, self.loadings(0.0))

    def loadings(self, within_industry: float) -> Floats:
        """Of the factor, of the industry, and of the own draw with and without an industry."""
        unexplained = 1 - self.correlation
        return np.sqrt([self.correlation, within_industry, unexplained - within_industry, unexplained])

    # Obligors

    @cached_property
    def counted_rows(self) -> list[int]:
        """The performing rows of the pool that have a number of loans."""
        loans = self.assumptions.loans
        return [row for row, loan in enumerate(loans) if loan.count and not loan.defaulted]

    @cached_property
    def granular_rows(self) -> list[int]:
        loans = self.assumptions.loans
        return [row for row, loan in enumerate(loans) if not loan.count and not loan.defaulted]

    @cached_property
    def within_industry(self) -> float:
        """The correlation that an industry adds. It counts as read only if some obligor has one."""
        assumptions = self.assumptions
        has_industries = any(assumptions.loans[row].industry for row in self.counted_rows)
        if not (has_industries and assumptions.has("industry_correlation")):
            return 0.0
        assumptions.usage.read_field("industry")
        return float(assumptions.constant("industry_correlation"))

    @cached_property
    def obligors(self) -> Obligors:
        """A line's obligors are dealt out to its starting states, with at least one for each."""
        assumptions = self.assumptions
        loans = {row: assumptions.loans[row] for row in self.counted_rows}
        if sum(loan.count or 0 for loan in loans.values()) * len(self.lengths) > limits.OBLIGOR_DATES:
            message = f"migration can take at most {limits.OBLIGOR_DATES:,} loans times dates"
            raise error(message, assumptions.place("defaults"), "describe the pool as granular lines")
        if loans:
            assumptions.usage.read_field("loans")
        names = {row: loan.obligor.casefold() or f"{self._namespace} {row}" for row, loan in loans.items()}
        industry_of: dict[str, str] = {}
        for row, loan in loans.items():
            if loan.industry and self.within_industry:
                industry_of.setdefault(names[row], loan.industry.casefold())
        industries = {name: number for number, name in enumerate(dict.fromkeys(industry_of.values()))}

        parts = []
        level_names = {}
        loans_so_far: Counter[str] = Counter()
        for row, loan in loans.items():
            name = names[row]
            count = loan.count or 1
            industry = industries.get(industry_of.get(name, ""), len(industries))
            dealt = 0
            for state, share in self.migration.starting_shares[row].items():
                in_state = max(1, round(share * count))
                for number in range(dealt, dealt + in_state):
                    obligor = f"obligor {name} {number % count}"
                    parts.append(Part(row, float(share) / in_state, state, obligor, industry))
                dealt += in_state
            if count == 1:
                level_names[row] = f"price {name} {loans_so_far[name]}"
                loans_so_far[name] += 1
        return Obligors(parts, keys(f"industry {name}" for name in industries), level_names)


def markets_of(factor: Floats) -> Integers:
    """The position in `MARKETS` of the one that is nearest to each value of the factor."""
    nearest = np.clip(np.floor(factor + 0.5), MARKETS[0], MARKETS[-1])
    positions: Integers = (nearest - MARKETS[0]).astype(np.int64)
    return positions


def _thresholds(matrices: Floats) -> Floats:
    """An obligor whose variable is below `[length, state, k]` ends in a state that is worse than `k`.

    Each row falls, and is padded with minus infinity to suit the kernel.
    """
    states = matrices.shape[1]
    worse = np.cumsum(matrices[..., ::-1], axis=-1)[..., ::-1][..., 1:]
    # Rounding must not open a way to a better state that the matrix rules out.
    no_better = np.cumsum(matrices, axis=-1)[..., :-1] == 0
    thresholds = dual.quantile(Dual(np.where(no_better, 1.0, worse))).value
    padding = -states % THRESHOLDS_AT_ONCE
    return np.pad(thresholds, ((0, 0), (0, 0), (0, padding)), constant_values=-np.inf)
