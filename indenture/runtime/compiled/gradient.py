"""The gradient of a weighted sum of note metrics, over Monte Carlo paths of the soft form."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indenture.compiler.cache import running_time
from indenture.compiler.kernels import Floats
from indenture.dsl.diagnostics import Diagnostic, Span, error, listing, warning
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Sampling
from indenture.runtime.compiled.estimates import BINS, Moments
from indenture.runtime.compiled.executor import Executor, Job, split
from indenture.runtime.compiled.measures import STATES, SUMS, Measures, formulas
from indenture.runtime.compiled.missing_gradients import blind_spots
from indenture.runtime.compiled.objective import Objective
from indenture.runtime.compiled.plan import Plan, Request
from indenture.runtime.compiled.reverse import Reverser, column_slopes
from indenture.runtime.compiled.simulation import SimulationJob, simulate
from indenture.runtime.results import Gradient, Simulation

_CHUNK = 1024
_LEAST_BATCH, _BATCHES = 256, 64
"""Each batch gives one independent gradient, and their spread gives the standard errors."""

OF_THE_WHOLE = ("loss_deviation", "expected_shortfall", "irr_of_mean")
"""Metrics whose seeds need the result of a first pass over all paths."""


class Sample(NamedTuple):
    """One batch's weighted sums."""

    weight: float
    figures: Floats
    """The objective, then its slope in each parameter."""
    collections: dict[str, Floats]


class GradientJob(Job[tuple[Reverser, Measures], list[Sample]]):
    def __init__(
        self, request: Request, sampling: Sampling, objective: Objective, first: Simulation | None
    ) -> None:
        """`first` is a soft run on the same paths, if the objective needs one."""
        super().__init__(split(sampling.paths, _CHUNK), "paths")
        self.request, self.sampling, self.objective, self.first = request, sampling, objective, first
        # Larger batches cost less, and their blocks are more alike.
        self.width = next(
            (size for size in (_CHUNK, _CHUNK // 2) if sampling.paths >= _BATCHES * size), _LEAST_BATCH
        )
        supplied = request.assumptions.collections
        self.columns = [
            key
            for key in dict.fromkeys([*(supplied.columns if supplied else ()), *request.by_path])
            if supplied
        ]
        measures = self.tools[1]
        stakes = self.plan.start_state(self.tools[0].feed)[measures.rows[0], :1]
        for k, metric in objective:
            name = measures.notes[k].name.text
            if not measures.exists(metric, stakes)[k, 0]:
                raise error(f"`{name}` has no size, and so no `{metric}`", measures.notes[k].span)

    @property
    def plan(self) -> Plan:
        plan: Plan = self.shared("plan", lambda: Plan(self.request))
        return plan

    def make_tools(self) -> tuple[Reverser, Measures]:
        return Reverser(self.plan, self.width), Measures(self.plan, self.width)

    def task(self, number: int) -> list[Sample]:
        worker, measures = self.tools
        measures.restart()
        paths = self.plan.draw(self.sampling, number * _CHUNK, number * _CHUNK + self.sizes[number])
        samples = []
        for part in self.batches(len(paths.numbers), self.width):
            # Sorting within a batch lets blocks skip cures, and leaves the batches independent.
            order = part.start + np.argsort(paths.factor[part], kind="stable")
            batch = worker.run(paths.take(order))
            value = self._seed(worker, measures, batch.paths.weights)
            feeds, constants = worker.pull()
            slopes = worker.slopes(batch, feeds, constants)
            columns = column_slopes(self.columns, feeds, worker.feed.shape[1:])
            back = np.argsort(order)
            columns = {
                key: bar[:, back].T if key in self.request.by_path else bar.sum(1)
                for key, bar in columns.items()
            }
            figures = np.array([value, *(slopes[name] for name in self.plan.figures.parameters.values())])
            samples.append(Sample(float(batch.paths.weights.sum()), figures, columns))
        return samples

    def _seed(self, worker: Reverser, measures: Measures, weights: Floats) -> float:
        """Put the objective's slopes in the batch's results into the worker, and give its weighted sum."""
        needs_irr = any(metric == "mean_irr" for _, metric in self.objective)
        sums = measures.add(worker.output, worker.state[measures.rows[0]], weights, irr=needs_irr)
        years, total = measures.years[:, None], 0.0
        worker.clear()
        for (k, metric), factor in self.objective.items():
            note, rows = measures.notes[k], measures.rows[:, k]
            named = zip((*SUMS, *STATES), (*sums[:, k], *worker.state[rows]), strict=True)
            values = formulas(
                note, {name: Dual(row, {name: 1.0}) for name, row in named}, float(years[-1, 0])
            )
            value, cash = self._influence(note.name.text, metric, values), worker.output[k]
            total += factor * float((value.value * weights).sum()) * (metric not in OF_THE_WHOLE)
            slopes = {name: factor * weights * slope for name, slope in value.slopes.items()}
            if "irr" in slopes:
                rate = sums[3, k]
                if metric == "irr_of_mean":
                    assert self.first
                    rate = np.array([self.first[f"{note.name.text}.{metric}"].mean])
                    cash = self.first.mean_flows[note.name.text][:, None]
                # Present value at the IRR stays equal to the stake. A total loss has no slope.
                growth = np.maximum(1 + rate, 1e-6)
                discount = -years * np.log(growth)
                np.exp(np.minimum(discount, 500, out=discount), out=discount)
                duration = np.einsum("t,tp,tp->p", measures.years, cash, discount) / growth
                pull = np.where(1 + rate > 1e-6, slopes["irr"] / np.maximum(duration, 1e-300), 0.0)
                worker.output_bar[k] += pull * discount
                slopes["stake"] = -pull
            if "total" in slopes:
                worker.output_bar[k] += slopes["total"] + slopes.get("timed", 0.0) * years
            for name, row in zip(STATES, rows, strict=True):
                worker.state_bar[row] += slopes.get(name, 0.0)
        return total

    def _influence(self, note: str, metric: str, values: Mapping[str, Dual]) -> Dual:
        """A figure for each path whose mean has the metric's derivative."""
        if metric not in OF_THE_WHOLE:
            return values[metric]
        assert self.first
        loss, found = (
            values["expected_loss"],
            {name: value.mean or 0.0 for name, value in self.first.notes[note].items()},
        )
        if metric == "loss_deviation":
            return loss * ((loss.value - found["expected_loss"]) / (found[metric] or np.inf))
        if metric == "expected_shortfall":
            return loss * (self._tail_share(note, loss.value) / (1 - self.first.level))
        return values["mean_irr"]

    def _tail_share(self, note: str, losses: Floats) -> Floats:
        """How much of each path lies in the tail. Those at the value at risk share what is left of it."""
        assert self.first
        edge, share = self.first._edges[note]
        bins = np.where(losses > 0, np.floor(losses * BINS), -1)
        found: Floats = (bins > edge) + share * (bins == edge) * (edge >= 0)
        return found

    def result(self, samples: list[Sample], seconds: float) -> Gradient:
        plan, a = self.plan, self.plan.a
        weights = np.array([sample.weight for sample in samples])
        figures = np.array([sample.figures for sample in samples]).T / weights
        if not np.isfinite(figures).all():
            raise error(
                "the gradient grows too large to compute", Span(a.contract.path), "try a larger `tau`"
            )
        # Batches that were stratified together are not independent of one another.
        moments = Moments.of(figures, weights, max(1, self.sampling.replicate // self.width), figures[:, 0])
        means = (moments.mean + figures[:, 0]).tolist()
        errors: list[float | None] = (
            [se if np.isfinite(se) else None for se in moments.se.tolist()]
            if plan.feeds.varies
            else [0.0] * len(means)
        )
        for (k, metric), factor in self.objective.items():
            if self.first and metric in OF_THE_WHOLE:
                means[0] += factor * (list(self.first.notes.values())[k][metric].mean or 0.0)
                errors[0] = None
        names = list(plan.figures.parameters.values())
        left_out, notices = blind_spots(plan.feeds, dict(zip(names, means[1:], strict=True)))
        kept = [(k, name) for k, name in enumerate(names, 1) if name not in left_out]
        if plan.feeds.varies and not any(means[1:]):
            hint = "a loss this rare needs more paths, or importance sampling"
            notices.append(
                warning("flat-gradient", "the metric does not move on any of these paths", help=hint)
            )
        spelt = {key: item.name.text for key, item in a.contract.names.items()}
        columns = {
            spelt.get(key, key.removeprefix("pool.")): (
                np.concatenate if key in self.request.by_path else sum
            )([s.collections[key] for s in samples])
            for key in self.columns
        }
        return Gradient(
            value=means[0],
            value_se=errors[0],
            gradient={name: means[k] for k, name in kept},
            se={name: errors[k] for k, name in kept},
            collections={key: np.asarray(bar) / weights.sum() for key, bar in columns.items()},
            paths=self.sampling.paths,
            seed=self.sampling.seed,
            tau=self.request.tau or 0.0,
            seconds=seconds,
            warnings=tuple(dict.fromkeys([*a.warnings, *notices])),
        )


def differentiate(
    request: Request, sampling: Sampling, objective: Objective, level: float, executor: Executor
) -> Gradient:
    first = None
    if any(metric in OF_THE_WHOLE for _, metric in objective):
        first = simulate(SimulationJob(request, sampling, {}, False), level, executor)
    job = GradientJob(replace(request, differentiate=True), sampling, objective, first)
    started = running_time()
    samples = [sample for samples in executor.run(job) for sample in samples]
    return job.result(samples, running_time() - started + (first.seconds if first else 0.0))


def smoothing(found: Gradient, sharper: Gradient) -> Iterator[Diagnostic]:
    """On one fixed scenario no averaging over paths hides a gate, so a trigger near by can swamp a slope."""
    moved = [
        name
        for name, slope in found.gradient.items()
        if not math.isclose(slope, sharper.gradient.get(name, slope), rel_tol=0.1, abs_tol=1e-15)
    ]
    if moved:
        message = f"the slope in {listing(moved, 'and')} changes by over 10% at a tenth of this `tau`"
        hint = "the scenario runs close to a trigger; for the slope just here, use a smaller `tau`"
        yield warning("smoothing", message, help=hint)
