"""Average a gradient's lives and IRRs over the paths that issue a note, as `simulate` does.

The soft form issues a little of a note on every path. So each path has a *presence* between 0 and 1, which
rises smoothly with its proceeds, and the metric is mean(presence * figure) / mean(presence). Its slopes then
count the paths that begin or cease to issue the note, too.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.dsl import nodes as n
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Sampling
from indenture.runtime.compiled import metric_rows
from indenture.runtime.compiled.executor import Executor, Job, split
from indenture.runtime.compiled.measures import STATES, SUMS, Measures, formulas
from indenture.runtime.compiled.objective import Objective, Term
from indenture.runtime.compiled.plan import Plan, Request, Worker

_METRICS = ("wal", "mean_irr")
_CHUNK = 1024
_BATCH = 256


class WhenIssued(NamedTuple):
    """One metric of a note that not every path issues."""

    least_proceeds: float
    """Of any path that issues the note in the hard form. A path with this much is wholly present."""
    share: float
    """The mean presence, which is zero if no path issues the note."""
    mean: float

    def influence(self, figure: Dual, proceeds: Dual) -> Dual:
        """A figure for each path whose mean is the metric, and has its derivative and its error."""
        if not self.share:
            return figure * 0.0
        return _presence(proceeds, self.least_proceeds) * (figure - self.mean) / self.share + self.mean


def _presence(proceeds: Dual, least_proceeds: float) -> Dual:
    """A smooth step, which is flat at both ends."""
    part = dual.minimum(proceeds / least_proceeds, 1.0)
    return part * part * (3 - 2 * part)


class _Figures(NamedTuple):
    """Of some paths."""

    weights: Floats
    proceeds: Floats
    """(terms, paths)"""
    values: Floats
    """(terms, paths)"""


class _FiguresJob(Job[tuple[Worker, Measures], list[_Figures]]):
    """Runs paths forward, and gives each term's figure on each, with its note's proceeds."""

    def __init__(self, request: Request, sampling: Sampling, terms: list[Term]) -> None:
        super().__init__(split(sampling.paths, _CHUNK), "paths")
        self.request = request
        self.sampling = sampling
        self.terms = terms

    @property
    def plan(self) -> Plan:
        plan: Plan = self.shared("plan", lambda: Plan(self.request))
        return plan

    def make_tools(self) -> tuple[Worker, Measures]:
        return Worker(self.plan, _BATCH), Measures(self.plan, _BATCH)

    def task(self, number: int) -> list[_Figures]:
        worker, measures = self.tools
        measures.restart()
        start = number * _CHUNK
        paths = self.plan.draw(self.sampling, start, start + self.sizes[number])
        needs_irr = any(metric == "mean_irr" for _, metric in self.terms)
        batches = []
        for part in self.batches(len(paths.numbers), _BATCH):
            weights = worker.run(paths.take(part)).paths.weights
            sums = measures.add(worker.output, worker.state[measures.stake_rows], weights, irr=needs_irr)
            proceeds = []
            values = []
            for position, metric in self.terms:
                state = worker.state[measures.rows[:, position]]
                figures = dict(zip((*SUMS, *STATES), map(Dual, (*sums[:, position], *state)), strict=True))
                metrics = formulas(measures.notes[position], figures, float(measures.years[-1]))
                proceeds.append(state[metric_rows.INVESTED])
                values.append(metrics[metric].value)
            batches.append(_Figures(weights.copy(), np.array(proceeds), np.array(values)))
        return batches

    def figures(self, executor: Executor) -> _Figures:
        """Of all the paths."""
        batches = [batch for task_batches in executor.run(self) for batch in task_batches]
        return _Figures(*(np.concatenate(parts, axis=-1) for parts in zip(*batches, strict=True)))


def means_when_issued(
    request: Request, sampling: Sampling, objective: Objective, executor: Executor
) -> Mapping[Term, WhenIssued]:
    """For each life or mean IRR in the objective whose note is missing from some of the paths."""
    terms = [term for term in objective if _may_be_missing(request, term)]
    if not terms:
        return {}
    hard_request = replace(request, tau=None, variant=replace(request.variant, soft=False))
    hard = _FiguresJob(hard_request, sampling, terms).figures(executor)
    if (hard.proceeds > 0).all():
        return {}
    soft = _FiguresJob(request, sampling, terms).figures(executor)
    means = {}
    for row, term in enumerate(terms):
        is_issued = hard.proceeds[row] > 0
        if is_issued.all():
            continue
        least_proceeds = float(hard.proceeds[row, is_issued].min(initial=np.inf))
        weights = soft.weights * _presence(Dual(soft.proceeds[row]), least_proceeds).value
        mean = float(np.average(soft.values[row], weights=weights)) if weights.any() else 0.0
        means[term] = WhenIssued(least_proceeds, float(weights.sum() / soft.weights.sum()), mean)
    return means


def _may_be_missing(request: Request, term: Term) -> bool:
    position, metric = term
    assumptions = request.assumptions
    note = assumptions.contract.all(n.Note)[position]
    if metric not in _METRICS or not assumptions.contract.is_issued(note):
        return False
    return not assumptions.constant(f"{note.key}.balance", assumptions.size(note))
