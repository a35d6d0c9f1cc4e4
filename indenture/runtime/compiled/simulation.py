"""Run Monte Carlo paths in chunks, and reduce them to estimates.

A `SimulationJob` runs each `Chunk` of paths and boils it down to a `Tally`. `Totals` merges the tallies.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from indenture.compiler.cache import running_time
from indenture.compiler.kernels import Floats, Integers
from indenture.dsl import nodes as n
from indenture.numerics.sampling import Paths, Sampling
from indenture.runtime.compiled.estimates import Moments, deviation, estimate
from indenture.runtime.compiled.executor import Executor, Job, split
from indenture.runtime.compiled.failure_errors import ReplicateFailures
from indenture.runtime.compiled.measures import Measures, left_over
from indenture.runtime.compiled.metric_rows import (
    EVER,
    FIGURES,
    HAS_LOSS,
    LOSS,
    PATH_IRR,
    WAL,
    WEIGHT,
    WEIGHT_SQUARED,
)
from indenture.runtime.compiled.plan import Plan, Request, Worker
from indenture.runtime.compiled.tails import Losses, Tail
from indenture.runtime.results import METRICS, PER_PATH, Estimate, Failures, Simulation
from indenture.runtime.silencing import audible_in

CHUNK = 4096
"""Paths to a task. Results are merged task by task, so this must not depend on the machine."""
BATCH = 256
"""Paths to a kernel call: few enough that their feeds and cash flows stay in cache."""
_WHEN_HELD = [WAL, PATH_IRR]
"""The figures that a note does not have on a path where it is never issued."""


class Chunk(NamedTuple):
    """One task's paths. Arrays by path are in the order of the paths' numbers."""

    values: Floats
    """(`FIGURES`, notes, paths)"""
    weights: Floats
    state: Floats
    """The weighted sum of the final state."""
    means: Floats
    """(notes, dates): the weighted sum of cash."""
    failures: Floats
    """See `Measures.failures`."""
    flows: Floats
    """(kept columns, dates, paths)"""
    failure_moments: Moments
    """For the errors of the tests' probabilities. Empty unless paths are stratified."""


@dataclass
class Tally:
    """What the totals need of a chunk. It holds arrays by path only if they were asked for."""

    moments: Moments
    losses: list[Losses]
    """For each note."""
    chunk: Chunk
    when_held: dict[int, Moments]
    """For each note that clauses issue: its `_WHEN_HELD` figures, over the paths where it has them."""


class Pilot(NamedTuple):
    """Rough answers from a few paths. They steady the arithmetic, and bias nothing."""

    centres: Floats
    """(`FIGURES`, notes): medians."""
    loss: Floats
    """Each note's mean loss."""
    rates: Floats
    """The IRR of each note's mean cash."""


class SimulationJob(Job[tuple[Worker, Measures], Tally]):
    """Runs paths, and gives a `Tally` for each chunk of them."""

    def __init__(
        self, request: Request, sampling: Sampling, keep: Mapping[str, object], per_path: bool
    ) -> None:
        """
        Args:
            request: The scenario, bound to a kernel.
            sampling: The paths.
            keep: The kernel's output for each column to keep by path and date.
            per_path: Whether to keep each path's metrics.
        """
        super().__init__(split(sampling.paths, CHUNK), "paths")
        self.request = request
        self.sampling = sampling
        self.keep = keep
        self.per_path = per_path
        self.pilot = self._run_pilot()

    def _run_pilot(self) -> Pilot:
        _, measures = self.tools
        count = min(BATCH, self.sampling.paths)
        paths = self.plan.draw(replace(self.sampling, method="plain"), 0, count)
        zeros = np.zeros(len(measures.notes))
        chunk = self.run(paths, zeros, zeros)
        rates = measures.irr_of(chunk.means / count, chunk.state[measures.stake_rows] / count)
        rates = np.clip(np.nan_to_num(rates), -0.5, 10)
        loss = chunk.values[LOSS].mean(1)
        # Two of the figures depend on the rates and the loss, so their medians need a second run.
        medians = np.sort(self.run(paths, rates, loss).values)[..., count // 2]
        return Pilot(np.nan_to_num(medians), loss, rates)

    @property
    def plan(self) -> Plan:
        plan: Plan = self.shared("plan", lambda: Plan(self.request))
        return plan

    def make_tools(self) -> tuple[Worker, Measures]:
        return Worker(self.plan, BATCH), Measures(self.plan, BATCH)

    def run(self, paths: Paths, rates: Floats, loss: Floats, replicate: int = 1) -> Chunk:
        """Run some paths, with each note's `present` value at its rate, and `squared` about its loss.

        Each `replicate` of the paths were stratified together.
        """
        worker, measures = self.tools
        measures.restart()
        measures.discount[:] = (1 + rates[:, None]) ** -measures.years
        measures.centres[:] = loss
        count = len(paths.numbers)
        kept_rows = [self.plan.layout.outputs.index(output) for output in self.keep.values()]
        values = np.empty((count, len(FIGURES), len(measures.notes)))
        flows = np.empty((len(kept_rows), len(measures.years), count))
        order = _order_by_factor(paths)
        sorted_paths = paths.take(order)
        by_replicate = None
        if replicate > 1 and measures.word_rows:
            by_replicate = ReplicateFailures(measures, paths.weights, replicate)
        for part in self.batches(count, BATCH):
            weights = worker.run(sorted_paths.take(part)).paths.weights
            measures.add(worker.output, worker.state[measures.stake_rows], weights)
            measures.finish(worker.state, weights, order[part], values)
            measures.count(worker.output, weights)
            if by_replicate:
                by_replicate.add(worker.output, weights, order[part])
            if kept_rows:
                flows[..., order[part]] = worker.output[kept_rows, :, : part.stop - part.start]
        measures.check()
        return Chunk(
            values=values.transpose(1, 2, 0),
            weights=paths.weights,
            state=measures.state.copy(),
            means=measures.means.copy(),
            failures=measures.failures.copy(),
            flows=flows,
            failure_moments=by_replicate.moments() if by_replicate else Moments(),
        )

    def chunk(self, number: int) -> Chunk:
        """Run one task's paths."""
        start = number * CHUNK
        paths = self.plan.draw(self.sampling, start, start + self.sizes[number])
        return self.run(paths, self.pilot.rates, self.pilot.loss, self.sampling.replicate)

    def task(self, number: int) -> Tally:
        return self.tally(self.chunk(number))

    def tally(self, chunk: Chunk) -> Tally:
        """Reduce a chunk to what must be sent back."""
        values, weights = chunk.values, chunk.weights
        losses = [
            Losses.of(note_losses, has_loss, weights, self.sampling.replicate)
            for note_losses, has_loss in zip(values[LOSS], values[HAS_LOSS], strict=True)
        ]
        if not self.per_path:
            chunk = chunk._replace(values=np.empty(0), weights=weights if self.keep else weights[:0])
        moments = Moments.of(values, weights, self.sampling.replicate, self.pilot.centres)
        return Tally(moments, losses, chunk, self._moments_when_held(values, weights))

    def _moments_when_held(self, values: Floats, weights: Floats) -> dict[int, Moments]:
        _, measures = self.tools
        return {
            note: Moments.of(
                values[_WHEN_HELD, note],
                weights * (values[WAL, note] > 0),
                self.sampling.replicate,
                self.pilot.centres[_WHEN_HELD, note],
            )
            for note in measures.sometimes_held()
        }


def _order_by_factor(paths: Paths) -> Integers:
    """Paths with like factors fail the same tests, so in this order whole blocks of them can skip a cure."""
    # Short integers sort several times as fast as floats.
    return np.argsort((paths.factor.clip(-15, 15) * 2048).astype(np.int16), kind="stable")


class Totals:
    """Merges a job's tallies, which must come in order."""

    def __init__(self, job: SimulationJob, level: float) -> None:
        """`level` is that of value at risk and expected shortfall."""
        self.job = job
        self.level = level
        _, self.measures = job.tools
        paths = job.sampling.paths
        notes = self.measures.notes
        self.moments = Moments()
        self.when_held = {note: Moments() for note in self.measures.sometimes_held()}
        self.tails = [Tail(stratified=job.sampling.replicate > 1) for _ in notes]
        self.failure_moments = Moments()
        self.state = np.zeros_like(self.measures.state)
        self.means = np.zeros_like(self.measures.means)
        self.failures = np.zeros_like(self.measures.failures)
        # Arrays by path are empty unless they were asked for.
        self.values = np.empty((len(PER_PATH), len(notes), paths if job.per_path else 0))
        self.flows = np.empty((len(job.keep), paths, len(self.measures.years)))
        self.weights = np.empty(paths if job.per_path or job.keep else 0)
        self._paths_kept = 0

    def add(self, tally: Tally) -> None:
        chunk = tally.chunk
        self.moments += tally.moments
        for note, moments in tally.when_held.items():
            self.when_held[note] += moments
        for tail, losses in zip(self.tails, tally.losses, strict=True):
            tail.add(*losses)
        self.failure_moments += chunk.failure_moments
        self.state += chunk.state
        self.means += chunk.means
        self.failures += chunk.failures
        part = slice(self._paths_kept, self._paths_kept + len(chunk.weights))
        self._paths_kept = part.stop
        self.weights[part] = chunk.weights
        if self.job.keep:
            self.flows[:, part] = chunk.flows.swapaxes(1, 2)
        if self.job.per_path:
            self.values[..., part] = chunk.values[: len(PER_PATH)]

    def result(self, seconds: float) -> Simulation:
        """The estimates, once every tally has been added."""
        job = self.job
        assumptions = job.request.assumptions
        weight = self.moments.weight
        names = [note.name.text for note in self.measures.notes]
        tests = assumptions.contract.running_tests
        mean_state = self.state / weight
        stakes = mean_state[self.measures.stake_rows]
        edges = [tail.edge(self.level, weight) for tail in self.tails]
        return Simulation(
            deal=assumptions.contract.title,
            scenario=assumptions.name,
            paths=job.sampling.paths,
            seed=job.sampling.seed,
            seconds=seconds,
            sampling=job.sampling.method,
            level=self.level,
            tau=job.request.tau,
            start=assumptions.periods[0].start,
            dates=tuple(period.end for period in assumptions.periods),
            notes=dict(zip(names, self._note_estimates(stakes), strict=True)),
            tests={test.name.text: self._failures_of(position) for position, test in enumerate(tests)},
            tests_left_out=tuple(
                test.name.text for test in assumptions.contract.all(n.Test) if test not in tests
            ),
            mean_flows=dict(zip(names, self.means / weight, strict=True)),
            values=self._values_by_path(names, stakes),
            flows=dict(zip(job.keep, self.flows, strict=True)),
            weights=self.weights * (job.sampling.paths / weight),
            _edges=dict(zip(names, edges, strict=True)),
            warnings=audible_in(
                assumptions.contract, [*assumptions.warnings, *left_over(job.plan, mean_state)]
            ),
        )

    def _values_by_path(self, names: list[str], stakes: Floats) -> dict[str, Floats]:
        if not self.job.per_path:
            return {}
        values = self.measures.blanked(self.values, stakes[:, None])
        return {
            f"{name}.{metric}": values[row, note]
            for note, name in enumerate(names)
            for row, metric in enumerate(PER_PATH)
        }

    def _note_estimates(self, stakes: Floats) -> list[dict[str, Estimate]]:
        pilot = self.job.pilot
        years = self.measures.years
        means = dict(zip(FIGURES, self.moments.mean + pilot.centres, strict=True))
        errors = dict(zip(FIGURES, self.moments.se, strict=True))
        mean_cash = self.means / self.moments.weight
        rates = self.measures.irr_of(mean_cash, stakes)
        # A rate's error is that of the present value, over its slope in the rate.
        slopes = (mean_cash * years * (1 + pilot.rates[:, None]) ** (-years - 1)).sum(1)
        exists = {name: self.measures.exists(name, stakes[:, None])[:, 0] for name in METRICS}
        by_note = []
        for note, tail in enumerate(self.tails):
            metrics = {name: estimate(means[name][note], errors[name][note]) for name in PER_PATH}
            if note in self.when_held:
                metrics |= self._estimates_when_held(note)
            loss_deviation = deviation(
                loss=means["expected_loss"][note],
                squared=means["squared"][note],
                squared_se=errors["squared"][note],
                centre=pilot.loss[note],
            )
            metrics |= loss_measures(self, tail, metrics, loss_deviation)
            rate_se = errors["present"][note] / slopes[note] if slopes[note] else 0.0
            metrics["irr_of_mean"] = estimate(rates[note], rate_se)
            if note in self.when_held and not self.when_held[note].weight:
                metrics["irr_of_mean"] = Estimate(None, None)
            by_note.append(
                {name: metrics[name] if exists[name][note] else Estimate(None, None) for name in METRICS}
            )
        return by_note

    def _estimates_when_held(self, note: int) -> dict[str, Estimate]:
        moments = self.when_held[note]
        names = [FIGURES[row] for row in _WHEN_HELD]
        if not moments.weight:
            return dict.fromkeys(names, Estimate(None, None))
        means = moments.mean + self.job.pilot.centres[_WHEN_HELD, note]
        # The weight of a single replicate shows nothing of the error.
        is_single = moments.weight**2 <= moments.weight_squared
        errors = np.full(len(names), np.nan) if is_single else moments.se
        return dict(zip(names, map(estimate, means, errors), strict=True))

    def _failures_of(self, test: int) -> Failures:
        sums = self.failures[:, test].copy()
        # So far `EVER` holds only first failures.
        sums[:, EVER] = sums[:, EVER].cumsum(-1)
        weight = self.moments.weight
        chance = np.minimum(sums[WEIGHT] / weight, 1.0)
        if self.failure_moments.count:
            # Running sums leave float dust where no path fails.
            return Failures(*chance, *np.where(chance > 0, self.failure_moments.se[test], 0.0))
        # The sum over all paths of (weight * (failed - chance))^2.
        squared_residuals = sums[WEIGHT_SQUARED] * (1 - 2 * chance) + chance**2 * self.moments.weight_squared
        se = np.sqrt(np.maximum(squared_residuals, 0.0)) / weight
        return Failures(*chance, *se)


def loss_measures(
    totals: Totals, tail: Tail, means: Mapping[str, Estimate], loss_deviation: Estimate
) -> dict[str, Estimate]:
    """The tail measures of one loss, and bounds in place of bare zeros if no path showed any.

    Args:
        totals: Of the paths.
        tail: The loss's histogram.
        means: Its `expected_loss` and `probability_of_loss`.
        loss_deviation: Its standard deviation.
    """
    value_at_risk, shortfall = tail.measures(
        totals.level, totals.moments.weight, totals.moments.weight_squared
    )
    measures = {
        "loss_deviation": loss_deviation,
        "value_at_risk": value_at_risk,
        "expected_shortfall": shortfall,
    }
    if totals.moments.count < 2:
        measures = {name: value._replace(se=None) for name, value in measures.items()}
    if not tail.hits and totals.job.plan.feeds.varies:
        bound = totals.job.sampling.unseen_chance
        for name in ("expected_loss", "probability_of_loss"):
            measures[name] = means[name]._replace(upper_bound=bound)
    return measures


def simulate(job: SimulationJob, level: float, executor: Executor) -> Simulation:
    """Run a job.

    Args:
        job: The scenario and its paths.
        level: Of value at risk and expected shortfall.
        executor: Where the paths run.
    """
    started = running_time()
    totals = Totals(job, level)
    for tally in executor.run(job):
        totals.add(tally)
    return totals.result(running_time() - started)
