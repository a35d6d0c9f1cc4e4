"""Write down how every loan moves on one path, or on average, for either engine to follow."""

from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from indenture.collateral.compiled.loan_arrays import LoanArrays
from indenture.collateral.compiled.speeds import loan_rates
from indenture.collateral.drawn_path import MigrationPath, Moves
from indenture.collateral.migration.process import KERNELS, Part, Process, markets_of
from indenture.compiler import cache
from indenture.compiler.kernels import Floats, Integers, aligned
from indenture.compiler.layout import LANES
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Keys, Paths, keys
from indenture.scenario.assumptions import PREPAYMENT_SPEEDS
from indenture.scenario.float_values import FloatValues
from indenture.scenario.state_prices import MARKETS, NORMAL_MARKET

_GRID_EDGE = 6.5
_FEWEST_POINTS = 81
_MOST_POINTS = 1501


@dataclass(frozen=True, eq=False)
class _InShares:
    """Par that moves in shares."""

    amounts: Floats
    """By date, state and next state. Only the proportions within each row count."""

    def shares(self, position: int, state: int) -> list[tuple[int, Decimal]]:
        row = self.amounts[position, state].tolist()
        amounts = [(after, Decimal(amount)) for after, amount in enumerate(row) if amount > 0]
        total = sum(amount for _, amount in amounts)
        return [(after, amount / total) for after, amount in amounts]

    def table(self) -> Floats:
        shares: Floats = self.amounts / self.amounts.sum(2, keepdims=True)
        return shares

    def after(self, dates: int) -> Moves:
        return _InShares(self.amounts[dates:])


@dataclass(frozen=True, eq=False)
class _AsOne:
    """One obligor. Its draws decide where it would go from any state."""

    destinations: Integers
    """By date and state."""

    def shares(self, position: int, state: int) -> list[tuple[int, Decimal]]:
        return [(int(self.destinations[position, state]), Decimal(1))]

    def table(self) -> Floats:
        shares: Floats = np.eye(self.destinations.shape[1] + 1)[self.destinations]
        return shares

    def after(self, dates: int) -> Moves:
        return _AsOne(self.destinations[dates:])


def drawn_moves(process: Process, path: Paths) -> MigrationPath:
    """The moves of one random path."""
    factor = process.factor(path)[:, 0]
    granular = _granular_moves(process, factor)
    moves = dict.fromkeys(process.granular_rows, granular)
    stream = path.streams[0]
    for row, parts, variables in _variables(process, stream, factor):
        thresholds = process.thresholds[process.lengths]
        first = _AsOne((thresholds > variables[:, 0, None, None]).sum(2).astype(np.int8))
        is_one_obligor = process.assumptions.loans[row].count == 1
        moves[row] = first if is_one_obligor else _line_moves(process, parts, variables, first)

    level_names = process.obligors.level_names
    levels = np.zeros(len(level_names), dtype=np.int64)
    cache.library(KERNELS, "price_levels", "void(u8, u8[::1], i8[::1])")(
        stream, keys(level_names.values()), levels
    )
    return MigrationPath(
        moves, granular, dict(zip(level_names, levels.tolist(), strict=True)), _markets(factor)
    )


def _markets(factor: Floats) -> list[int]:
    return [MARKETS[position] for position in markets_of(factor).tolist()]


def _granular_moves(process: Process, factor: Floats) -> Moves:
    states = process.states
    moves = aligned(len(factor), states * (states + 1), LANES)
    process.granular_kernel()(np.repeat(factor[:, None], LANES, axis=1), moves)
    return _InShares(np.maximum(moves[..., 0], 0.0).reshape(-1, states, states + 1))


def _variables(
    process: Process, stream: np.uint64, factor: Floats
) -> Iterator[tuple[int, list[Part], Floats]]:
    """Each counted row, its parts, and their variables by date and part."""
    kernel = cache.library(KERNELS, "dated_normals", "void(u8, u8[::1], u8[::1], f8[:, ::1])")

    def normals(name_keys: Keys) -> Floats:
        draws = np.empty((len(factor), len(name_keys)))
        kernel(stream, name_keys, process.date_keys, draws)
        return draws

    parts, industry_keys, _ = process.obligors
    factor_loading, industry_loading, with_industry, alone = process.loadings(process.within_industry)
    industry_draws = np.pad(normals(industry_keys), ((0, 0), (0, 1)))
    by_row: dict[int, list[Part]] = {}
    for part in parts:
        by_row.setdefault(part.row, []).append(part)
    for row, own in by_row.items():
        industry = own[0].industry
        means = factor_loading * factor + industry_loading * industry_draws[:, industry]
        own_loading = with_industry if industry < len(industry_keys) else alone
        yield row, own, means[:, None] + own_loading * normals(keys(part.obligor for part in own))


def _line_moves(process: Process, parts: list[Part], variables: Floats, if_empty: Moves) -> Moves:
    """The shares of a line's par that move. Sales and arrears leave its obligors with unequal par."""
    default = process.states
    state = np.array([part.state for part in parts])
    par = np.array([part.share for part in parts])
    kept = _kept(process, [parts[0].row])
    amounts = np.zeros((len(variables), default, default + 1))
    alive = np.arange(len(parts))
    for date, length in enumerate(process.lengths):
        after = (process.thresholds[length, state] > variables[date, alive, None]).sum(1)
        np.add.at(amounts[date], (state, after), par)
        survives = after < default
        par = par[survives] * kept[date, state[survives], after[survives]]
        state = after[survives]
        alive = alive[survives]
    return _InShares(np.where(amounts.any(2, keepdims=True), amounts, if_empty.table()))


def _kept(process: Process, rows: list[int]) -> Floats:
    """By date, state and next state: the share of some rows' par that a sale and repayments leave.

    Repayments are left out unless some states make none, since only proportions matter.
    """
    migration = process.migration
    states = np.arange(process.states)
    falls = (states[:, None] < migration.first_sold) & (states >= migration.first_sold)
    kept: Floats = 1 - process.sold[:, None, None] * falls
    if migration.has_arrears:
        assumptions = process.assumptions
        floats = FloatValues(assumptions)
        loans = LoanArrays(floats, [assumptions.holdings[row] for row in rows])
        not_repaid = (1 - loans.scheduled) * (1 - loan_rates(floats, PREPAYMENT_SPEEDS, loans.holdings))
        # Weights from closing, so that a run that starts later finds the same moves.
        described = assumptions.portfolio.loans
        weights = (
            np.array([float(described[row].par) if row < len(described) else 0.0 for row in rows]) + 1e-9
        )
        kept[..., : migration.first_delinquent] *= np.average(not_repaid.value, 1, weights)[:, None, None]
    return kept


def expected_moves(process: Process) -> MigrationPath:
    """The moves that give the mean par in each state, in a normal market unless the factor is given."""
    # These shape the paths that this is the mean of, so they count as read.
    _ = process.within_industry
    process.assumptions.usage.read_field("loans")
    rows = [*process.counted_rows, *process.granular_rows]
    if process.given_factor is not None:
        given = _granular_moves(process, process.given_factor)
        return MigrationPath(dict.fromkeys(rows, given), given, {}, _markets(process.given_factor))

    by_matrix = _InShares(process.matrices[process.lengths])
    moves: dict[int, Moves] = dict.fromkeys(rows, by_matrix)
    if process.cycle.kept.any() and process.correlation:
        by_start: dict[tuple[tuple[int, Decimal], ...], list[int]] = {}
        for row in rows:
            if not process.assumptions.holdings[row].purchased:
                by_start.setdefault(tuple(process.migration.starting_shares[row].items()), []).append(row)
        grid = _FactorGrid(process)
        for shares, alike in by_start.items():
            moves |= dict.fromkeys(alike, grid.moves(dict(shares), _kept(process, alike)))
    return MigrationPath(moves, by_matrix, {}, [NORMAL_MARKET] * len(process.lengths))


class _FactorGrid:
    """A persistent factor and a loan's state are not independent, so follow their joint distribution.

    The factor is kept on an even grid, which is fine enough for its steps and for the thresholds.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        kept = dict(zip(process.lengths.tolist(), process.cycle.kept.tolist(), strict=True))
        factor_loading, _, _, own_loading = process.loadings(0.0)
        deviations = {length: (1 - share * share) ** 0.5 for length, share in kept.items()}
        finest = min([own_loading / factor_loading, *filter(None, deviations.values())])
        count = int(np.clip(2 * _GRID_EDGE / (0.7 * finest), _FEWEST_POINTS, _MOST_POINTS))
        points, spacing = np.linspace(-_GRID_EDGE, _GRID_EDGE, count, retstep=True)
        self.chances = dual.normal_density(points) / dual.normal_density(points).sum()

        self.steps = {}
        """For each length of period, the chance of going from each point to each other."""
        self.given_factor = {}
        """For each length, the chance of each move by state, next state and point."""
        for length, deviation in deviations.items():
            density = np.eye(count)
            if deviation > spacing / 10:
                density = dual.normal_density((points - kept[length] * points[:, None]) / deviation)
            self.steps[length] = density / density.sum(1, keepdims=True)
            thresholds = process.thresholds[length, :, : process.states, None]
            worse = dual.normal_cdf(Dual((thresholds - factor_loading * points) / own_loading)).value
            self.given_factor[length] = -np.diff(worse, axis=1, prepend=1.0, append=0.0)

    def moves(self, shares: dict[int, Decimal], kept: Floats) -> Moves:
        """For par that starts in these shares, and of which `kept` is left after each move."""
        process = self.process
        joint = np.zeros((process.states, len(self.chances)))
        for state, share in shares.items():
            joint[state] = float(share) * self.chances
        amounts = []
        for date, length in enumerate(process.lengths.tolist()):
            moving = (joint @ self.steps[length])[:, None] * self.given_factor[length]
            moved = np.maximum(moving.sum(2), 0.0)
            amounts.append(np.where(moved.sum(1, keepdims=True) > 1e-200, moved, process.matrices[length]))
            joint = (moving[:, :-1] * kept[date, ..., None]).sum(0)
        return _InShares(np.array(amounts))
