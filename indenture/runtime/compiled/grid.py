"""Run many scenarios that are not random, each as one lane of the compiled engine."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from indenture.compiler.kernels import Floats, aligned
from indenture.compiler.layout import LANES
from indenture.dsl.diagnostics import Diagnostic
from indenture.runtime.compiled.executor import Job, split
from indenture.runtime.compiled.measures import FIGURES, Measures, left_over
from indenture.runtime.compiled.plan import Plan, Request
from indenture.runtime.results import METRICS, PER_PATH, Simulation

_CELLS = 2 * LANES


class Cell(NamedTuple):
    values: Floats
    """(metrics, notes)"""
    flows: Floats
    """(kept columns, dates)"""
    warnings: list[Diagnostic]


class GridJob(Job[None, list[Cell]]):
    def __init__(self, requests: Sequence[Request], keep: Mapping[str, object]) -> None:
        super().__init__(split(len(requests), _CELLS), "scenarios")
        self.requests, self.keep = requests, keep

    def task(self, number: int) -> list[Cell]:
        plans = [Plan(request) for request in self.requests[number * _CELLS :][:_CELLS]]
        # Lanes share their params, dates and lags, so scenarios that differ in those run apart.
        alike: dict[bytes, list[int]] = defaultdict(list)
        for position, plan in enumerate(plans):
            alike[
                b"".join(array.tobytes() for array in (*plan.dates.uniform.values(), plan.dates.origins))
            ].append(position)
        cells: dict[int, Cell] = {}
        for positions in alike.values():
            cells |= dict(zip(positions, self._run([plans[k] for k in positions]), strict=True))
        return [cells[position] for position in range(len(plans))]

    def _run(self, plans: list[Plan]) -> list[Cell]:
        first, width = plans[0], -(-len(plans) // LANES) * LANES
        layout, dates = first.layout, len(first.a.periods)
        lanes = [*plans, *[first] * (width - len(plans))]
        feed = np.ascontiguousarray(np.stack([plan.dates.level.T for plan in lanes], axis=2))
        state = np.ascontiguousarray(np.concatenate([plan.start_state(feed) for plan in lanes], axis=1))
        output, measures = aligned(len(layout.outputs), dates, width), Measures(first, width)
        first.kernel.bind(replace(first.dates, rows=np.arange(len(feed))))()(feed, state, output)
        measures.add(output, state[measures.rows[0]], np.ones(width))
        found = np.empty((width, len(FIGURES), len(measures.notes)))
        measures.finish(state, np.ones(width), np.arange(width), found)
        measures.check()
        values = measures.blanked(found.transpose(1, 2, 0)[: len(PER_PATH)], state[measures.rows[0]])
        kept = output[[layout.outputs.index(name) for name in self.keep.values()]]
        return [
            Cell(values[..., k], kept[..., k], [*plan.a.warnings, *left_over(plan, state[:, k])])
            for k, plan in enumerate(plans)
        ]


def simulated_cell(result: Simulation) -> tuple[Cell, Floats]:
    """A cell of means, and their standard errors."""
    table = np.array(
        [[metrics[name][:2] for metrics in result.notes.values()] for name in METRICS], dtype=float
    )
    flows = np.array([values.mean(0) for values in result.flows.values()])
    return Cell(table[..., 0], flows, list(result.warnings)), table[..., 1]
