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
from indenture.api.model import Model, requests_of
from indenture.dsl.diagnostics import error
from indenture.numerics.sampling import Method
from indenture.runtime.compiled.estimates import Moments
from indenture.runtime.compiled.executor import Executor, Job
from indenture.runtime.compiled.simulation import SimulationJob
from indenture.runtime.results import Simulation

Figures = dict[str, Any]

_ROWS = ("value", "yield_rate", "irr", "discount_margin", "margin_fall", "mean_irr")
"""What is averaged for each note. The first four are a path's value less what that should average."""
_PASSES = 12


class _Pass(Job[None, Moments]):
    def __init__(self, job: SimulationJob, positions: Sequence[Position], figures: Sequence[Figures]) -> None:
        super().__init__(job.sizes, job.unit)
        self.job, self.positions, self.figures = job, positions, figures

    def task(self, number: int) -> Moments:
        chunk = self.job.chunk(number)
        kept = {name: values.T for name, values in zip(self.job.keep, chunk.flows, strict=True)}
        rows = [_rows(*pair, kept) for pair in zip(self.positions, self.figures, strict=True)]
        return Moments.of(np.array(rows), chunk.weights, self.job.sampling.replicate)


def _rows(position: Position, found: Figures, kept: Mapping[str, Floats]) -> list[Floats]:
    cash, value = kept[f"{position.name}.paid"], found["value"]
    rows = dict.fromkeys(_ROWS, np.full(len(cash), np.nan))

    def exists(name: str) -> bool:
        return math.isfinite(found.get(name, math.nan))

    for name, curve in (("yield_rate", position.by_yield), ("irr", position.by_irr)):
        if exists(name):
            rows[name] = curve.value(cash, found[name])
    if position.by_margin and exists("discount_margin"):
        over = replace(position.by_margin, index=kept.get(position.index or "", position.by_margin.index))
        rows["discount_margin"] = over.value(cash, found["discount_margin"])
        rows["margin_fall"] = over.fall(cash, found["discount_margin"])
    if position.note.residual and value > 0:
        rates = position.by_irr.solve(cash, value)
        rows["mean_irr"] = np.where(np.isnan(rates), -1.0, rates)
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
    """`options` are the `overrides`, `collections`, `paths` and `seed` of the simulation."""
    result = model.simulate(scenario, sampling=sampling, threads=threads, progress=progress, **options)
    positions = [replace(each, cash=result.mean_flows[each.name]) for each in positions]
    figures = [measure(each, each.value()) for each in positions]

    def bind(keep: list[str]) -> Any:
        return requests_of(model).bind(
            scenario, options["overrides"], options["collections"], None, keep, None
        )

    a = bind([])[0].assumptions
    random = {
        each.index for each in positions if each.index and a.constant(f"{each.index.casefold()}.volatility")
    }
    request, kept = bind([*(f"{each.name}.paid" for each in positions), *sorted(random)])
    draws = requests_of(model).sampling(request, result.paths, result.seed, sampling)
    job, executor = SimulationJob(request, draws, kept, False), Executor(threads, None, progress)

    for _ in range(_PASSES):
        moments = sum(executor.run(_Pass(job, positions, figures)), Moments())
        means, errors = (
            [dict(zip(_ROWS, row, strict=True)) for row in x] for x in (moments.mean, moments.se)
        )
        closer = [
            _closer(each, found, mean) if each.index in random else found
            for each, found, mean in zip(positions, figures, means, strict=True)
        ]
        if all(new is old for new, old in zip(closer, figures, strict=True)):
            break
        figures = closer
    else:
        raise error("no discount margin gives these prices on the paths of a random index")

    before = (settlement - result.start).days / 365
    for each, found, mean, se in zip(positions, figures, means, errors, strict=True):
        life, worth = result.notes[each.name]["wal"], found["value"] or math.nan
        found["se"] = _errors(each, found, mean, se) | {"wal": life.se}
        found["wal"] = None if life.mean is None else life.mean - before
        found |= {"mean_irr": mean["mean_irr"], "spread_duration": mean["margin_fall"] / worth}
    return result, figures


def _closer(position: Position, found: Figures, mean: Mapping[str, float]) -> Figures:
    """The figures corrected by one pass, or the same object if they already hold on the paths."""
    by_margin = position.quote.kind == "margin"
    gap = mean["value" if by_margin else "discount_margin"]
    if not abs(gap) > 1e-9 * found["value"]:
        return found
    if by_margin:
        return measure(position, found["value"] + gap)
    return found | {"discount_margin": found["discount_margin"] + gap / mean["margin_fall"]}


def _errors(
    position: Position, found: Figures, mean: Mapping[str, float], se: Mapping[str, float]
) -> dict[str, float]:
    """A solved rate's error is that of the value which it must match, over the value's slope in it."""
    cash, price = position.cash, se["value"] / (position.face or math.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "value": se["value"],
            "clean_price": price,
            "dirty_price": price,
            "yield_rate": float(se["yield_rate"] / position.by_yield.fall(cash, found["yield_rate"])),
            "discount_margin": se["discount_margin"] / mean["margin_fall"],
            "irr": float(se["irr"] / position.by_irr.fall(cash, float(found["irr"]))),
            # At a cost that is itself estimated, the paths' spread would be only part of the error.
            "mean_irr": se["mean_irr"] if position.quote.kind == "price" else math.nan,
        }
