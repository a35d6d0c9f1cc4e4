"""Prices over simulated paths. Paths are run again for each pass, so that none has to be kept.

The first pass gives the mean cash flows, which fix every yield. The next gives the standard errors. Only a
margin over a random index needs more, since each path is then discounted at its own index.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from indenture.analytics.arguments import Floats
from indenture.analytics.pricing.discounting import Compounded
from indenture.analytics.pricing.positions import Position, measure, with_issues
from indenture.analytics.pricing.returns import irr_or_total_loss
from indenture.api.model import Model, requests_of
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import ISSUE_FIGURES
from indenture.numerics.sampling import Method
from indenture.runtime.compiled.estimates import Moments
from indenture.runtime.compiled.executor import Executor, Job
from indenture.runtime.compiled.simulation import SimulationJob
from indenture.runtime.results import Simulation

Figures = dict[str, Any]

_ROWS = ("value", "yield_rate", "irr", "discount_margin", "minus_margin_slope", "mean_irr")
"""What is averaged for each note. The first four are a path's value less what that should average."""
_PASSES = 12


class _Pass(Job[None, Moments]):
    """One run over all the paths, which averages the `_ROWS` of each position."""

    def __init__(self, job: SimulationJob, positions: Sequence[Position], figures: Sequence[Figures]) -> None:
        super().__init__(job.sizes, job.unit)
        self.job = job
        self.positions = positions
        self.figures = figures

    def task(self, number: int) -> Moments:
        chunk = self.job.chunk(number)
        kept = {name: values.T for name, values in zip(self.job.keep, chunk.flows, strict=True)}
        rows = [
            _rows(position, figures, kept)
            for position, figures in zip(self.positions, self.figures, strict=True)
        ]
        return Moments.of(np.array(rows), chunk.weights, self.job.sampling.replicate)


class _MeanColumns(Job[None, Moments]):
    """One run over all the paths. It averages each kept column by date."""

    def __init__(self, job: SimulationJob) -> None:
        super().__init__(job.sizes, job.unit)
        self.job = job

    def task(self, number: int) -> Moments:
        chunk = self.job.chunk(number)
        return Moments.of(chunk.flows, chunk.weights, self.job.sampling.replicate)


def _rows(position: Position, figures: Figures, kept: Mapping[str, Floats]) -> list[Floats]:
    """Each of `_ROWS` on each path, given the figures so far and the columns `kept` by path and date."""
    value = figures["value"]
    cash = kept[f"{position.name}.paid"]
    # The part of `value` that is paid as the note is issued, and so is among the flows.
    paid_later = 0.0
    if position.issued is not None:
        cash = cash - value / position.face * kept[f"{position.name}.issued"]
        paid_later = value
    elif f"{position.name}.issue_proceeds" in kept:
        cash = cash - kept[f"{position.name}.issue_proceeds"]
    rows = dict.fromkeys(_ROWS, np.full(len(cash), np.nan))

    def exists(name: str) -> bool:
        return math.isfinite(figures.get(name, math.nan))

    for name, curve in (("yield_rate", position.by_yield), ("irr", position.by_irr)):
        if exists(name):
            rate = figures[name]
            rows[name] = curve.value(cash, rate) / position.cost_factor(curve, rate) + paid_later
    if position.by_margin and exists("discount_margin"):
        over_own_index = replace(
            position.by_margin, index=kept.get(position.index or "", position.by_margin.index)
        )
        margin = figures["discount_margin"]
        cost_factor = position.cost_factor(position.by_margin, margin)
        rows["discount_margin"] = over_own_index.value(cash, margin) / cost_factor + paid_later
        rows["minus_margin_slope"] = over_own_index.minus_slope(cash, margin) / cost_factor
    if position.note.residual and value > 0 and position.issued is None:
        rows["mean_irr"] = irr_or_total_loss(position.by_irr, cash, value)
    quoted = {"yield": rows["yield_rate"], "margin": rows["discount_margin"]}
    target = quoted.get(position.quote.kind, np.full(len(cash), value))
    for name in ("yield_rate", "irr", "discount_margin"):
        rows[name] = rows[name] - target
    rows["value"] = target - value
    return list(rows.values())


def price_on_paths(
    model: Model,
    scenario: str | None,
    positions: Sequence[Position],
    settlement: date,
    sampling: Method,
    threads: int | None,
    progress: bool,
    options: Mapping[str, Any],
) -> tuple[Simulation, list[Position], list[Figures]]:
    """The simulation, each position on its mean cash flows, and their figures with standard errors.

    `options` are the `overrides`, `collections`, `paths` and `seed` of the simulation.
    """
    result = model.simulate(scenario, sampling=sampling, threads=threads, progress=progress, **options)
    positions = [replace(position, cash=result.mean_flows[position.name]) for position in positions]
    job, random_indices = _job(model, scenario, positions, result, sampling, options)
    executor = Executor(threads, None, progress)
    if job.request.assumptions.contract.issued_notes:
        positions = _with_mean_issues(job, positions, executor)
    figures = [measure(position, position.value()) for position in positions]

    for _ in range(_PASSES):
        moments = sum(executor.run(_Pass(job, positions, figures)), Moments())
        means = [dict(zip(_ROWS, row, strict=True)) for row in moments.mean]
        errors = [dict(zip(_ROWS, row, strict=True)) for row in moments.se]
        closer = [
            _closer(position, own, mean) if position.index in random_indices else own
            for position, own, mean in zip(positions, figures, means, strict=True)
        ]
        if all(new is old for new, old in zip(closer, figures, strict=True)):
            break
        figures = closer
    else:
        raise error("no discount margin gives these prices on the paths of a random index")

    years_to_settlement = (settlement - result.start).days / 365
    for position, own, mean, se in zip(positions, figures, means, errors, strict=True):
        life = result.notes[position.name]["wal"]
        own["se"] = _errors(position, own, mean, se) | {"wal": life.se}
        own["wal"] = None
        if life.mean is not None:
            own["wal"] = life.mean - years_to_settlement * _share_lent(position)
        own["mean_irr"] = mean["mean_irr"]
        own["spread_duration"] = mean["minus_margin_slope"] / (own["value"] or math.nan)
    return result, positions, figures


def _with_mean_issues(job: SimulationJob, positions: list[Position], executor: Executor) -> list[Position]:
    """The positions, with each note's mean issues over the paths."""
    moments = sum(executor.run(_MeanColumns(job)), Moments())
    means = dict(zip(job.keep, moments.mean, strict=True))
    complete = []
    for position in positions:
        name = position.name
        if f"{name}.issued" in means:
            columns = (means[f"{name}.{figure}"] for figure in ("paid", *ISSUE_FIGURES))
            position = with_issues(position, *columns)
        complete.append(position)
    return complete


def _share_lent(position: Position) -> float:
    """The part of a note that is lent by settlement, and so has spent some of its life by then."""
    if position.issued is not None:
        return 0.0
    return position.face / (position.face + position.outlay) if position.outlay else 1.0


def _job(
    model: Model,
    scenario: str | None,
    positions: Sequence[Position],
    result: Simulation,
    sampling: Method,
    options: Mapping[str, Any],
) -> tuple[SimulationJob, set[str]]:
    """The paths of `result` again, keeping each note's cash and each random index. Also those indices."""
    requests = requests_of(model)

    def bind(keep: list[str]) -> Any:
        return requests.bind(scenario, options["overrides"], options["collections"], None, keep, None)

    request, _ = bind([])
    indices = {position.index for position in positions if position.index}
    random_indices = {
        index for index in indices if request.assumptions.constant(f"{index.casefold()}.volatility")
    }
    columns = [f"{position.name}.paid" for position in positions]
    for note in request.assumptions.contract.issued_notes:
        columns += [f"{note.name.text}.{figure}" for figure in ISSUE_FIGURES]
    request, kept = bind([*columns, *sorted(random_indices)])
    draws = requests.sampling(request, result.paths, result.seed, sampling)
    return SimulationJob(request, draws, kept, False), random_indices


def _closer(position: Position, figures: Figures, mean: Mapping[str, float]) -> Figures:
    """The figures corrected by one pass, or the same object if they already hold on the paths."""
    by_margin = position.quote.kind == "margin"
    gap = mean["value" if by_margin else "discount_margin"]
    if not abs(gap) > 1e-9 * figures["value"]:
        return figures
    if by_margin:
        return measure(position, figures["value"] + gap)
    return figures | {"discount_margin": figures["discount_margin"] + gap / mean["minus_margin_slope"]}


def _errors(
    position: Position, figures: Figures, mean: Mapping[str, float], se: Mapping[str, float]
) -> dict[str, float]:
    """A solved rate's error is that of the value which it must match, over the value's slope in it."""
    cash, _ = position.net_flows(figures["value"])
    price = se["value"] / (position.face or math.nan)

    def minus_slope(curve: Compounded, rate: float) -> Floats:
        return curve.minus_slope(cash, rate) / position.cost_factor(curve, rate)

    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "value": se["value"],
            "clean_price": price,
            "dirty_price": price,
            "yield_rate": float(se["yield_rate"] / minus_slope(position.by_yield, figures["yield_rate"])),
            "discount_margin": se["discount_margin"] / mean["minus_margin_slope"],
            "irr": float(se["irr"] / minus_slope(position.by_irr, float(figures["irr"]))),
            # At a cost that is itself estimated, the paths' spread would be only part of the error.
            "mean_irr": se["mean_irr"] if position.quote.kind == "price" else math.nan,
        }
