"""Run Monte Carlo paths in chunks, and reduce them to estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from indenture.compiler.cache import running_time
from indenture.compiler.kernels import Floats
from indenture.dsl import nodes as n
from indenture.numerics.sampling import Paths, Sampling
from indenture.runtime.compiled.estimates import Moments, Tail, deviation, estimate
from indenture.runtime.compiled.executor import Executor, Job, split
from indenture.runtime.compiled.measures import FIGURES, Measures, left_over
from indenture.runtime.compiled.plan import Plan, Request, Worker
from indenture.runtime.results import METRICS, PER_PATH, Estimate, Failures, Simulation

CHUNK = 4096
"""Paths to a task. Results are merged task by task, so this must not depend on the machine."""
BATCH = 256
"""Paths to a kernel call: few enough that their feeds and cash flows stay in cache."""

LOSS, LOST = FIGURES.index("expected_loss"), FIGURES.index("probability_of_loss")


class Chunk(NamedTuple):
    """Arrays by path are in the order of the paths' numbers."""

    values: Floats
    """(`FIGURES`, notes, paths)"""
    weights: Floats
    state: Floats
    """The weighted sum of the final state."""
    means: Floats
    failures: Floats
    flows: Floats


@dataclass
class Tally:
    moments: Moments
    losses: list[tuple[Floats, Floats]]
    weight_squared: float
    chunk: Chunk


class Pilot(NamedTuple):
    """Rough answers from a few paths. They steady the arithmetic, and bias nothing."""

    centres: Floats
    loss: Floats
    rates: Floats


class SimulationJob(Job[tuple[Worker, Measures], Tally]):
    def __init__(
        self, request: Request, sampling: Sampling, keep: Mapping[str, object], per_path: bool
    ) -> None:
        """`keep` maps a column's name to the kernel's output."""
        super().__init__(split(sampling.paths, CHUNK), "paths")
        self.request, self.sampling, self.keep, self.per_path = request, sampling, keep, per_path
        measures = self.tools[1]
        paths = self.plan.draw(replace(sampling, method="plain"), 0, min(BATCH, sampling.paths))
        count, nothing = len(paths.numbers), np.zeros(len(measures.notes))
        chunk = self.run(paths, nothing, nothing)
        rates = measures.irr_of(chunk.means / count, chunk.state[measures.rows[0]] / count)
        rates, loss = np.clip(np.nan_to_num(rates), -0.5, 10), chunk.values[LOSS].mean(1)
        middle = np.sort(self.run(paths, rates, loss).values)[..., count // 2]
        self.pilot = Pilot(np.nan_to_num(middle), loss, rates)

    @property
    def plan(self) -> Plan:
        plan: Plan = self.shared("plan", lambda: Plan(self.request))
        return plan

    def make_tools(self) -> tuple[Worker, Measures]:
        return Worker(self.plan, BATCH), Measures(self.plan, BATCH)

    def run(self, paths: Paths, rates: Floats, loss: Floats) -> Chunk:
        worker, measures = self.tools
        measures.restart()
        measures.discount[:], measures.centres[:] = (1 + rates[:, None]) ** -measures.years, loss
        count, stakes = len(paths.numbers), measures.rows[0]
        outputs = [self.plan.layout.outputs.index(name) for name in self.keep.values()]
        values = np.empty((count, len(FIGURES), len(rates)))
        flows = np.empty((len(outputs), len(measures.years), count))
        # Paths with like factors fail the same tests, so whole blocks of them can skip a cure.
        # Short integers sort several times as fast as floats.
        order = np.argsort((paths.factor.clip(-15, 15) * 2048).astype(np.int16), kind="stable")
        ranked = paths.take(order)
        for part in self.batches(count, BATCH):
            weights = worker.run(ranked.take(part)).paths.weights
            measures.add(worker.output, worker.state[stakes], weights)
            measures.finish(worker.state, weights, order[part], values)
            measures.count(worker.output, weights)
            if outputs:
                flows[..., order[part]] = worker.output[outputs, :, : part.stop - part.start]
        measures.check()
        state, means, failures = measures.state.copy(), measures.means.copy(), measures.failures.copy()
        return Chunk(values.transpose(1, 2, 0), paths.weights, state, means, failures, flows)

    def chunk(self, number: int) -> Chunk:
        start = number * CHUNK
        paths = self.plan.draw(self.sampling, start, start + self.sizes[number])
        return self.run(paths, self.pilot.rates, self.pilot.loss)

    def task(self, number: int) -> Tally:
        return self.tally(self.chunk(number))

    def tally(self, chunk: Chunk) -> Tally:
        values, weights = chunk.values, chunk.weights
        hits = zip(values[LOSS], map(np.flatnonzero, (values[LOST].T > 0).T), strict=True)
        kept = chunk._replace(values=np.empty(0), weights=weights if self.keep else weights[:0])
        return Tally(
            Moments.of(values, weights, self.sampling.replicate, self.pilot.centres),
            [(losses[hit], weights[hit]) for losses, hit in hits],
            float((weights * weights).sum()),
            chunk if self.per_path else kept,
        )


class Totals:
    """Merges a job's tallies, which must come in order."""

    def __init__(self, job: SimulationJob, level: float) -> None:
        self.job, self.level = job, level
        self.measures = measures = job.tools[1]
        paths, notes = job.sampling.paths, len(measures.notes)
        self.moments, self.tails = Moments(), [Tail() for _ in range(notes)]
        self.weight_squared, self.done = 0.0, 0
        self.state, self.means, self.failures = (
            np.zeros(len(job.plan.layout.states)),
            np.zeros_like(measures.means),
            np.zeros_like(measures.failures),
        )
        self.values = np.empty((len(PER_PATH), notes, paths if job.per_path else 0))
        self.flows = np.empty((len(job.keep), paths, len(measures.years)))
        self.weights = np.empty(paths if job.per_path or job.keep else 0)

    def add(self, tally: Tally) -> None:
        chunk = tally.chunk
        self.moments += tally.moments
        for tail, (losses, weights) in zip(self.tails, tally.losses, strict=True):
            tail.add(losses, weights)
        self.weight_squared += tally.weight_squared
        self.state += chunk.state
        self.means += chunk.means
        self.failures += chunk.failures
        part = slice(self.done, self.done + len(chunk.weights))
        self.weights[part], self.done = chunk.weights, part.stop
        if self.job.keep:
            self.flows[:, part] = chunk.flows.swapaxes(1, 2)
        if self.job.per_path:
            self.values[..., part] = chunk.values[: len(PER_PATH)]

    def result(self, seconds: float) -> Simulation:
        job, plan, notes = self.job, self.job.plan, self.measures.notes
        a, weight = plan.a, self.moments.weight
        names = [note.name.text for note in notes]
        state = self.state / weight
        stakes = state[self.measures.rows[0]]
        self.measures.blanked(self.values, stakes[:, None])
        return Simulation(
            deal=a.contract.title,
            scenario=a.name,
            paths=job.sampling.paths,
            seed=job.sampling.seed,
            seconds=seconds,
            sampling=job.sampling.method,
            level=self.level,
            tau=job.request.tau,
            start=a.periods[0].start,
            dates=tuple(period.end for period in a.periods),
            notes=dict(zip(names, self._notes(stakes), strict=True)),
            tests={test.name.text: self._test(k) for k, test in enumerate(a.contract.all(n.Test))},
            mean_flows=dict(zip(names, self.means / weight, strict=True)),
            values={
                f"{name}.{metric}": self.values[m, k]
                for k, name in enumerate(names if job.per_path else ())
                for m, metric in enumerate(PER_PATH)
            },
            flows=dict(zip(job.keep, self.flows, strict=True)),
            weights=self.weights * (job.sampling.paths / weight),
            _edges={
                name: tail.edge(self.level, weight) for name, tail in zip(names, self.tails, strict=True)
            },
            warnings=tuple(dict.fromkeys([*a.warnings, *left_over(plan, state)])),
        )

    def _notes(self, stakes: Floats) -> list[dict[str, Estimate]]:
        pilot, weight, years = self.job.pilot, self.moments.weight, self.measures.years
        means, errors = (
            dict(zip(FIGURES, rows, strict=True))
            for rows in (self.moments.mean + pilot.centres, self.moments.se)
        )
        flows = self.means / weight
        rates = self.measures.irr_of(flows, stakes)
        # The rate's error is that of the present value, over its slope in the rate.
        slopes = (flows * years * (1 + pilot.rates[:, None]) ** (-years - 1)).sum(1)
        exists = {name: self.measures.exists(name, stakes[:, None]) for name in METRICS}
        found = []
        for k in range(len(stakes)):
            metrics = {name: estimate(means[name][k], errors[name][k]) for name in PER_PATH}
            loss = means["expected_loss"][k], means["squared"][k], errors["squared"][k], pilot.loss[k]
            metrics |= loss_measures(self, self.tails[k], metrics, deviation(*loss))
            metrics["irr_of_mean"] = estimate(
                rates[k], errors["present"][k] / slopes[k] if slopes[k] else 0.0
            )
            found.append(
                {name: metrics[name] if exists[name][k, 0] else Estimate(None, None) for name in METRICS}
            )
        return found

    def _test(self, k: int) -> Failures:
        sums = self.failures[:, k].copy()
        sums[:, 2] = sums[:, 2].cumsum(-1)
        weight = self.moments.weight
        chance = np.minimum(sums[0] / weight, 1.0)
        se = np.sqrt(np.maximum(sums[1] * (1 - 2 * chance) + chance**2 * self.weight_squared, 0.0)) / weight
        return Failures(*chance, *se)


def loss_measures(
    totals: Totals, tail: Tail, means: Mapping[str, Estimate], spread: Estimate
) -> dict[str, Estimate]:
    """The tail measures of one loss, and bounds in place of bare zeros if no path showed any."""
    job = totals.job
    risk, shortfall = tail.measures(totals.level, totals.moments.weight, totals.weight_squared)
    found = {"loss_deviation": spread, "value_at_risk": risk, "expected_shortfall": shortfall}
    if totals.moments.count < 2:
        found = {name: value._replace(se=None) for name, value in found.items()}
    if not tail.hits and job.plan.feeds.varies:
        bound = min(1.0, (1 - 0.05 ** (1 / job.sampling.paths)) * job.sampling.largest_weight)
        found |= {
            name: means[name]._replace(upper_bound=bound) for name in ("expected_loss", "probability_of_loss")
        }
    return found


def simulate(job: SimulationJob, level: float, executor: Executor) -> Simulation:
    started, totals = running_time(), Totals(job, level)
    for tally in executor.run(job):
        totals.add(tally)
    return totals.result(running_time() - started)
