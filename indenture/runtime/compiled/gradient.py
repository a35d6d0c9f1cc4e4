"""The gradient of a weighted sum of note metrics, over Monte Carlo paths of the soft form.

Each batch of paths runs forward, takes the objective's cotangents on its cash flows and final state, and
runs backward. A batch is one independent sample of the gradient, so their spread gives the standard errors.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indenture.compiler.cache import running_time
from indenture.compiler.kernels import Floats
from indenture.dsl.diagnostics import Diagnostic, Span, error, warning
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths, Sampling
from indenture.runtime.compiled import smoothing
from indenture.runtime.compiled.estimates import BINS, Moments
from indenture.runtime.compiled.executor import Executor, Job, split
from indenture.runtime.compiled.measures import STATES, SUMS, Measures, formulas
from indenture.runtime.compiled.missing_gradients import missing_gradients
from indenture.runtime.compiled.objective import Objective, Term
from indenture.runtime.compiled.plan import Plan, Request
from indenture.runtime.compiled.reverse import Reverser, column_slopes
from indenture.runtime.compiled.simulation import SimulationJob, simulate
from indenture.runtime.compiled.when_issued import WhenIssued, means_when_issued
from indenture.runtime.results import Gradient, Simulation
from indenture.runtime.silencing import audible_in

_CHUNK = 1024
"""Paths to a task."""
_SMALLEST_BATCH = 256
_ENOUGH_BATCHES = 64
"""For a steady standard error."""
_CHECKED_BATCHES = 16
"""How many batches run again at another `tau`, to see whether the slopes move."""
_LEAST_GROWTH = 1e-6
"""An IRR within this of -100% is a total loss."""

TWO_PASS_METRICS = ("loss_deviation", "expected_shortfall", "irr_of_mean")
"""Metrics whose cotangents need the result of a first pass over all paths."""


class Sample(NamedTuple):
    """One batch's weighted sums."""

    weight: float
    figures: Floats
    """The objective, then its slope in each parameter."""
    collections: dict[str, Floats]
    """Its slope in each cell of each supplied column."""


def _batch_width(paths: int) -> int:
    """Larger batches cost less, so take the largest of which there are still enough."""
    for width in (_CHUNK, _CHUNK // 2):
        if paths >= _ENOUGH_BATCHES * width:
            return width
    return _SMALLEST_BATCH


class GradientJob(Job[tuple[Reverser, Measures], list[Sample]]):
    """Runs paths forward and backward, and gives a `Sample` for each batch."""

    def __init__(
        self,
        request: Request,
        sampling: Sampling,
        objective: Objective,
        first_pass: Simulation | None,
        when_issued: Mapping[Term, WhenIssued],
        most_batches: int | None = None,
    ) -> None:
        """
        Args:
            request: The scenario, bound to the soft form.
            sampling: The paths.
            objective: What to differentiate.
            first_pass: A soft run on the same paths, if the objective has any of `TWO_PASS_METRICS`.
            when_issued: The terms that are averaged over only the paths which issue their note.
            most_batches: Run only this many of the first batches.
        """
        self.width = _batch_width(sampling.paths)
        paths = sampling.paths if most_batches is None else min(sampling.paths, most_batches * self.width)
        super().__init__(split(paths, _CHUNK), "paths")
        self.request = request
        self.sampling = sampling
        self.objective = objective
        self.first_pass = first_pass
        self.when_issued = when_issued
        self.columns: list[str] = []
        """The keys of the supplied columns."""
        if supplied := request.assumptions.collections:
            self.columns = list(dict.fromkeys([*supplied.columns, *request.by_path]))
        self._check_metrics_exist()

    def _check_metrics_exist(self) -> None:
        worker, measures = self.tools
        stakes = self.plan.start_state(worker.feed)[measures.stake_rows, :1]
        for position, metric in self.objective:
            if not measures.exists(metric, stakes)[position, 0]:
                note = measures.notes[position]
                raise error(f"`{note.name.text}` has no size, and so no `{metric}`", note.span)

    @property
    def plan(self) -> Plan:
        plan: Plan = self.shared("plan", lambda: Plan(self.request))
        return plan

    @property
    def parameters(self) -> list[str]:
        """The names of the slopes in a sample's figures."""
        return list(self.plan.floats.parameters.values())

    def make_tools(self) -> tuple[Reverser, Measures]:
        return Reverser(self.plan, self.width), Measures(self.plan, self.width)

    def task(self, number: int) -> list[Sample]:
        _, measures = self.tools
        measures.restart()
        start = number * _CHUNK
        paths = self.plan.draw(self.sampling, start, start + self.sizes[number])
        return [self._sample(paths.take(part)) for part in self.batches(len(paths.numbers), self.width)]

    def _sample(self, paths: Paths) -> Sample:
        worker, measures = self.tools
        # Sorting within a batch lets blocks skip cures, and leaves the batches independent.
        order = np.argsort(paths.factor, kind="stable")
        batch = worker.run(paths.take(order))
        value = self._seed(worker, measures, batch.paths.weights)
        feed_bars, constant_bars = worker.pull()
        slopes = worker.slopes(batch, feed_bars, constant_bars)
        figures = np.array([value, *(slopes[name] for name in self.parameters)])
        original_order = np.argsort(order)
        columns = {}
        for key, bar in column_slopes(self.columns, feed_bars, worker.feed.shape[1:]).items():
            columns[key] = bar[:, original_order].T if key in self.request.by_path else bar.sum(1)
        return Sample(float(batch.paths.weights.sum()), figures, columns)

    def _seed(self, worker: Reverser, measures: Measures, weights: Floats) -> float:
        """Put the objective's cotangents into the worker, and give its weighted sum over the batch."""
        needs_irr = any(metric == "mean_irr" for _, metric in self.objective)
        sums = measures.add(worker.output, worker.state[measures.stake_rows], weights, irr=needs_irr)
        years = measures.years[:, None]
        objective_sum = 0.0
        worker.clear()
        for (position, metric), factor in self.objective.items():
            note = measures.notes[position]
            state_rows = measures.rows[:, position]
            figures = dict(zip(SUMS, sums[:, position], strict=True))
            figures |= zip(STATES, worker.state[state_rows], strict=True)
            variables = {name: Dual(by_path, {name: 1.0}) for name, by_path in figures.items()}
            metrics = formulas(note, variables, float(measures.years[-1]))
            influence = self._influence(note.name.text, metric, metrics)
            if when_issued := self.when_issued.get((position, metric)):
                influence = when_issued.influence(influence, variables["invested"])
            if metric not in TWO_PASS_METRICS:
                objective_sum += factor * float((influence.value * weights).sum())

            bars = {name: factor * weights * slope for name, slope in influence.slopes.items()}
            if "irr" in bars:
                rate, cash = figures["irr"], worker.output[position]
                if metric == "irr_of_mean":
                    assert self.first_pass
                    rate = np.array([self.first_pass[f"{note.name.text}.{metric}"].mean])
                    cash = self.first_pass.mean_flows[note.name.text][:, None]
                cash_bar, bars["stake"] = _irr_cotangents(bars["irr"], rate, cash, measures.years)
                worker.output_bar[position] += cash_bar
            if "total" in bars:
                worker.output_bar[position] += bars["total"] + bars.get("timed", 0.0) * years
            for name, row in zip(STATES, state_rows, strict=True):
                worker.state_bar[row] += bars.get(name, 0.0)
        return objective_sum

    def _influence(self, note: str, metric: str, metrics: Mapping[str, Dual]) -> Dual:
        """A figure for each path whose mean has the metric's derivative."""
        if metric not in TWO_PASS_METRICS:
            return metrics[metric]
        assert self.first_pass
        loss = metrics["expected_loss"]
        if metric == "loss_deviation":
            estimates = self.first_pass.notes[note]
            mean_loss = estimates["expected_loss"].mean or 0.0
            return loss * ((loss.value - mean_loss) / (estimates[metric].mean or np.inf))
        if metric == "expected_shortfall":
            return loss * (self._tail_share(note, loss.value) / (1 - self.first_pass.level))
        return metrics["mean_irr"]

    def _tail_share(self, note: str, losses: Floats) -> Floats:
        """How much of each path lies in the tail. Those at the value at risk share what is left of it."""
        assert self.first_pass
        edge, edge_share = self.first_pass._edges[note]
        bins = np.where(losses > 0, np.floor(losses * BINS), -1)
        at_edge = (bins == edge) & (edge >= 0)
        return np.where(bins > edge, 1.0, np.where(at_edge, edge_share, 0.0))

    def result(self, samples: list[Sample], seconds: float) -> Gradient:
        """The gradient, from every batch's sample."""
        means, errors = self._means_and_errors(samples)
        value, value_se = means[0], errors[0]
        slopes = dict(zip(self.parameters, means[1:], strict=True))
        slope_errors = dict(zip(self.parameters, errors[1:], strict=True))
        for (position, metric), factor in self.objective.items():
            if self.first_pass and metric in TWO_PASS_METRICS:
                estimates = list(self.first_pass.notes.values())[position]
                value += factor * (estimates[metric].mean or 0.0)
                value_se = None
        left_out, notices = missing_gradients(self.plan.feeds.pool, slopes)
        notices += self._never_issued()
        if self.plan.feeds.varies and not any(slopes.values()):
            message = "the metric does not move on any of these paths"
            hint = "a loss this rare needs more paths, or importance sampling"
            notices.append(warning("flat-gradient", message, help=hint))
        return Gradient(
            value=value,
            value_se=value_se,
            gradient={name: slope for name, slope in slopes.items() if name not in left_out},
            se={name: se for name, se in slope_errors.items() if name not in left_out},
            collections=self._collection_slopes(samples),
            paths=self.sampling.paths,
            seed=self.sampling.seed,
            tau=self.request.tau or 0.0,
            seconds=seconds,
            warnings=tuple(dict.fromkeys([*self.request.assumptions.warnings, *notices])),
        )

    def _never_issued(self) -> list[Diagnostic]:
        _, measures = self.tools
        notices = []
        for (position, metric), when_issued in self.when_issued.items():
            if not when_issued.share:
                name = measures.notes[position].name
                message = f"`{name.text}` is issued on no path, so has no `{metric}`, which counts as zero"
                notices.append(warning("sometimes-issued", message, name.span))
        return notices

    def _means_and_errors(self, samples: list[Sample]) -> tuple[list[float], list[float | None]]:
        """Of each of the samples' figures."""
        weights = np.array([sample.weight for sample in samples])
        figures = np.array([sample.figures for sample in samples]).T / weights
        if not np.isfinite(figures).all():
            deal_file = Span(self.request.assumptions.contract.path)
            raise error("the gradient grows too large to compute", deal_file, "try a larger `tau`")
        # Batches that were stratified together are not independent of one another.
        batches_a_replicate = max(1, self.sampling.replicate // self.width)
        centres = figures[:, 0]
        moments = Moments.of(figures, weights, batches_a_replicate, centres)
        means = (moments.mean + centres).tolist()
        if not self.plan.feeds.varies:
            return means, [0.0] * len(means)
        return means, [se if np.isfinite(se) else None for se in moments.se.tolist()]

    def _collection_slopes(self, samples: list[Sample]) -> dict[str, Floats]:
        """The slope in each supplied column, under the name and in the shape in which it was given."""
        declared = self.request.assumptions.contract.names
        weight = np.sum([sample.weight for sample in samples])
        slopes = {}
        for key in self.columns:
            name = declared[key].name.text if key in declared else key.removeprefix("pool.")
            parts = [sample.collections[key] for sample in samples]
            whole = np.concatenate(parts) if key in self.request.by_path else np.asarray(sum(parts))
            slopes[name] = whole / weight
        return slopes


def _irr_cotangents(irr_bar: Floats, rate: Floats, cash: Floats, years: Floats) -> tuple[Floats, Floats]:
    """The cotangents of a note's cash by date and of its stake, from that of its IRR.

    The IRR r solves sum(cash * (1 + r)^-years) = stake. So dr = (sum(d cash * discount) - d stake) / D,
    where D = sum(years * cash * discount) / (1 + r). A total loss has no slope.
    """
    growth = np.maximum(1 + rate, _LEAST_GROWTH)
    discount = -years[:, None] * np.log(growth)
    np.minimum(discount, 500, out=discount)
    np.exp(discount, out=discount)
    duration = np.einsum("t,tp,tp->p", years, cash, discount) / growth
    present_bar = np.where(1 + rate > _LEAST_GROWTH, irr_bar / np.maximum(duration, 1e-300), 0.0)
    return present_bar * discount, -present_bar


class _Run(NamedTuple):
    job: GradientJob
    samples: list[Sample]
    seconds: float


def _run(
    request: Request,
    sampling: Sampling,
    objective: Objective,
    level: float,
    executor: Executor,
    most_batches: int | None = None,
) -> _Run:
    first_pass = None
    if any(metric in TWO_PASS_METRICS for _, metric in objective):
        first_pass = simulate(SimulationJob(request, sampling, {}, False), level, executor)
    when_issued = means_when_issued(request, sampling, objective, executor)
    with_slopes = replace(request, differentiate=True)
    job = GradientJob(with_slopes, sampling, objective, first_pass, when_issued, most_batches)
    started = running_time()
    samples = [sample for task_samples in executor.run(job) for sample in task_samples]
    seconds = running_time() - started + (first_pass.seconds if first_pass else 0.0)
    return _Run(job, samples, seconds)


def differentiate(
    request: Request, sampling: Sampling, objective: Objective, level: float, executor: Executor
) -> Gradient:
    """The objective's gradient at the request's `tau`.

    Args:
        request: The scenario, bound to the soft form.
        sampling: The paths.
        objective: What to differentiate.
        level: Of any expected shortfall in the objective.
        executor: Where the paths run.
    """
    job, samples, seconds = _run(request, sampling, objective, level, executor)
    return job.result(samples, seconds)


def checked_gradient(
    request: Request, sampling: Sampling, objective: Objective, level: float, executor: Executor
) -> Gradient:
    """`differentiate`, with a `smoothing` warning if a slope depends on `tau`."""
    job, samples, seconds = _run(request, sampling, objective, level, executor)
    gradient = job.result(samples, seconds)

    def changes_at(tau: float) -> smoothing.Changes:
        """How the slopes of the first batches change, on the same draws."""
        quiet = replace(executor, progress=False)
        again = _run(replace(request, tau=tau), sampling, objective, level, quiet, _CHECKED_BATCHES).samples
        before = np.array([sample.figures[1:] for sample in samples[: len(again)]])
        after = np.array([sample.figures[1:] for sample in again])
        weights = np.array([sample.weight for sample in again])
        return smoothing.Changes.of(job.parameters, before, after, weights)

    notices: list[Diagnostic]
    if job.plan.feeds.varies:
        notices = smoothing.on_random_paths(gradient, changes_at)
    else:
        sharper_request = replace(request, tau=gradient.tau / 10)
        sharper = differentiate(sharper_request, Sampling(1, 0), objective, level, Executor(1))
        notices = smoothing.on_one_path(gradient, sharper)
    return replace(
        gradient, warnings=audible_in(request.assumptions.contract, [*gradient.warnings, *notices])
    )
