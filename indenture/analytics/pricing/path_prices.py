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
from indenture.analytics.pricing.positions import Position, measure
from indenture.analytics.pricing.returns import irr_or_total_loss
from indenture.api.model import Model, requests_of
from indenture.dsl.diagnostics import error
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


def _rows(position: Position, figures: Figures, kept: Mapping[str, Floats]) -> list[Floats]:
    """Each of `_ROWS` on each path, given the figures so far and the columns `kept` by path and date."""
    cash = kept[f"{position.name}.paid"]
    value = figures["value"]
    rows = dict.fromkeys(_ROWS, np.full(len(cash), np.nan))

    def exists(name: str) -> bool:
        return math.isfinite(figures.get(name, math.nan))

    for name, curve in (("yield_rate", position.by_yield), ("irr", position.by_irr)):
        if exists(name):
            rows[name] = curve.value(cash, figures[name])
    if position.by_margin and exists("discount_margin"):
        over_own_index = replace(
            position.by_margin, index=kept.get(position.index or "", position.by_margin.index)
        )
        rows["discount_margin"] = over_own_index.value(cash, figures["discount_margin"])
        rows["minus_margin_slope"] = over_own_index.minus_slope(cash, figures["discount_margin"])
    if position.note.residual and value > 0:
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
) -> tuple[Simulation, list[Figures]]:
    """The simulation, and each position's figures with their standard errors.

    `options` are the `overrides`, `collections`, `paths` and `seed` of the simulation.
    """
    result = model.simulate(scenario, sampling=sampling, threads=threads, progress=progress, **options)
    positions = [replace(position, cash=result.mean_flows[position.name]) for position in positions]
    figures = [measure(position, position.value()) for position in positions]
    job, random_indices = _job(model, scenario, positions, result, sampling, options)
    executor = Executor(threads, None, progress)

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
        own["wal"] = None if life.mean is None else life.mean - years_to_settlement
        own["mean_irr"] = mean["mean_irr"]
        own["spread_duration"] = mean["minus_margin_slope"] / (own["value"] or math.nan)
    return result, figures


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
    request, kept = bind([*(f"{position.name}.paid" for position in positions), *sorted(random_indices)])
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
    cash = position.cash
    price = se["value"] / (position.face or math.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "value": se["value"],
            "clean_price": price,
            "dirty_price": price,
            "yield_rate": float(
                se["yield_rate"] / position.by_yield.minus_slope(cash, figures["yield_rate"])
            ),
            "discount_margin": se["discount_margin"] / mean["minus_margin_slope"],
            "irr": float(se["irr"] / position.by_irr.minus_slope(cash, float(figures["irr"]))),
            # At a cost that is itself estimated, the paths' spread would be only part of the error.
            "mean_irr": se["mean_irr"] if position.quote.kind == "price" else math.nan,
        }
