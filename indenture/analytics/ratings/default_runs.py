"""Run a deal with given shares of its par in default, under several timings and paths of interest rates."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from indenture.analytics.arguments import Floats
from indenture.analytics.ratings.case import DEFAULT_SETTINGS, Case
from indenture.analytics.ratings.method_files import RatePaths, Timing
from indenture.analytics.ratings.results import NotApplicable
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import listing
from indenture.dsl.literals import literal
from indenture.runtime.results import Grid

_MISSED_INTEREST = 0.015
"""An amount that is more than a cent of rounding."""


class Outcomes(NamedTuple):
    """Arrays of shape (default rates, timings, rate paths)."""

    losses: dict[str, Floats]
    """Each class's loss."""
    survives: dict[str, Floats]
    """1 where a class has no loss, and misses no interest that it cannot defer."""
    defaults: Floats
    """The share of the starting par that did default. It falls short where the pool has run off."""


class DefaultRuns:
    """The scenario, with its own defaults and all that is random set aside."""

    def __init__(
        self,
        case: Case,
        recovery: float,
        timings: Sequence[Timing],
        rate_paths: RatePaths,
        threads: int | None,
    ) -> None:
        if recovery >= 1:
            raise NotApplicable("a recovery of 100% leaves no loss to place")
        self.case = case
        self.recovery = recovery
        self.threads = threads
        self.remarks: list[str] = []
        assumptions = case.assumptions

        self._replacements = case.nothing_random | {"recovery": recovery}
        for key, plain in (("recovery_rates", "scenario"), ("order", "standard")):
            if assumptions.choice(key) != plain:
                self._replacements[key] = plain
        if assumptions.has("clock.par"):
            self._replacements["clock.par"] = assumptions.starting_par
        self._replaced = list(dict.fromkeys([*DEFAULT_SETTINGS, *self._replacements]))
        if set_aside := [key for key in self._replaced if assumptions.has(key) and key != "recovery"]:
            self.remarks.append(f"The method sets aside the scenario's {listing(set_aside, 'and')}.")
        if assumptions.defaulted_holdings:
            self.remarks.append(
                f"Loans in default already are outside the par, and recover {recovery:.2%} too."
            )

        self._timings = [self._timing_text(timing) for timing in self._fitted(timings)]
        indices = [index.key for index in case.contract.all(n.Index) if assumptions.has(index.key)]
        self.steps = rate_paths.steps if indices else (0.0,)
        """Of the rate paths that are run. A deal with no index has just one."""
        self._curves = {
            key: [self._curve(key, step * rate_paths.volatility) for step in self.steps] for key in indices
        }
        self._timely = [name for name, note in case.rated.items() if note.deferrable is None]

    def _fitted(self, timings: Sequence[Timing]) -> list[Timing]:
        """The timings, cut to the whole years that the pool has left, so that no default falls after them."""
        assumptions = self.case.assumptions
        years_left = self.case.period_years
        if not assumptions.buys:
            maturity = max(loan.maturity for loan in assumptions.loans if loan.par and not loan.defaulted)
            # The first period counts, even if every loan is overdue.
            years_left = years_left[: 1 + sum(period.cutoff < maturity for period in assumptions.periods)]
        years = int(years_left.sum() + 1e-9)
        if not years:
            raise NotApplicable("the pool has less than a year left, and timings are by year")
        if any(any(timing[years:]) for timing in timings):
            self.remarks.append(
                f"Each timing is cut to the pool's {years} whole years, and scaled up to 100%."
            )
        fitted = []
        for timing in timings:
            shares = timing[:years] if any(timing[:years]) else (1.0,) * years
            fitted.append(tuple(share / sum(shares) for share in shares))
        return fitted

    def _timing_text(self, timing: Timing) -> str:
        """Timings count from the start of the run, even if the scenario's clock started earlier."""
        shares = literal([round(share, 12) for share in timing])
        earlier = self.case.assumptions.earlier_periods
        return f"0% until {earlier[-1].cutoff}, then {shares}" if earlier else shares

    def _curve(self, index: str, spread: float) -> list[float]:
        """An index's level in each period from the start of the scenario's clock."""
        assumptions = self.case.assumptions
        years_to_fixing = self.case.period_years.cumsum() - self.case.period_years
        forward = np.array(assumptions.timeline(index), dtype=float)
        levels = np.clip(forward * np.exp(spread * np.sqrt(years_to_fixing)), -1, 1).round(12).tolist()
        return [*[levels[0]] * len(assumptions.earlier_periods), *levels]

    def _defaults_axis(self, default_rates: Sequence[float]) -> dict[str, Sequence[object]]:
        """The setting that makes these shares of the starting par default."""
        return {"defaults.cumulative": [round(rate, 15) for rate in default_rates]}

    def run(self, default_rates: Sequence[float]) -> Outcomes:
        """Run each cumulative default rate under every timing and rate path."""
        axes = self._defaults_axis(default_rates) | {"loss_timing": self._timings}
        if len(self._curves) <= 1:
            grids = [self._grid(axes | self._curves, {})]
        else:
            # Indices move together, which the axes of one grid cannot say.
            grids = [
                self._grid(axes, {key: curves[path] for key, curves in self._curves.items()})
                for path in range(len(self.steps))
            ]

        def joined(by_grid: list[Floats]) -> Floats:
            shape = (len(default_rates), len(self._timings), -1)
            return np.concatenate([values.reshape(shape) for values in by_grid], axis=-1)

        par = float(self.case.assumptions.starting_par)
        return Outcomes(
            losses={
                name: joined([grid[f"{name}.expected_loss"] for grid in grids]) for name in self.case.rated
            },
            survives={
                name: joined([self._survives(grid, name) for grid in grids]) for name in self.case.rated
            },
            defaults=joined([grid.flows["pool.defaults"].sum(-1) / par for grid in grids]),
        )

    def _survives(self, grid: Grid, name: str) -> Floats:
        survives = grid[f"{name}.probability_of_loss"] == 0
        if name in self._timely:
            survives &= grid.flows[f"{name}.interest_unpaid"].max(-1) < _MISSED_INTEREST
        return np.asarray(survives, dtype=float)

    def _grid(self, axes: dict[str, Sequence[object]], curves: dict[str, object]) -> Grid:
        grid = self.case.model.grid(
            axes,
            self.case.scenario,
            overrides=self.case.overridden(self._replacements | curves),
            keep=["pool.defaults", *(f"{name}.interest_unpaid" for name in self._timely)],
            threads=self.threads,
        )
        self.case.keep_warnings(grid.warnings, [*self._replaced, *self._curves])
        return grid

    @property
    def summary(self) -> str:
        return f"Timings: {len(self._timings)}. Rate paths: {len(self.steps)}."

    @property
    def central_path(self) -> int:
        """The position of the rate path that is nearest to the scenario's own curves."""
        return int(np.abs(self.steps).argmin())
