"""Run many scenarios that are not random, each as one lane of the compiled engine."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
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

_CELLS_A_TASK = 2 * LANES


class Cell(NamedTuple):
    """The result of one scenario of a grid."""

    values: Floats
    """(metrics, notes)"""
    flows: Floats
    """(kept columns, dates)"""
    warnings: list[Diagnostic]


class GridJob(Job[None, list[Cell]]):
    """Gives a `Cell` for each scenario, in order."""

    def __init__(self, requests: Sequence[Request], keep: Mapping[str, object]) -> None:
        """
        Args:
            requests: The scenarios, which must have the same dates.
            keep: The kernel's output for each column to keep by date.
        """
        super().__init__(split(len(requests), _CELLS_A_TASK), "scenarios")
        self.requests = requests
        self.keep = keep

    def task(self, number: int) -> list[Cell]:
        start = number * _CELLS_A_TASK
        plans = [Plan(request) for request in self.requests[start : start + _CELLS_A_TASK]]
        groups: dict[Hashable, list[int]] = defaultdict(list)
        for position, plan in enumerate(plans):
            groups[_shared_inputs(plan)].append(position)
        cells: dict[int, Cell] = {}
        for positions in groups.values():
            group_cells = self._run_together([plans[position] for position in positions])
            cells.update(zip(positions, group_cells, strict=True))
        return [cells[position] for position in range(len(plans))]

    def _run_together(self, plans: list[Plan]) -> list[Cell]:
        first = plans[0]
        layout = first.layout
        # The kernel takes whole blocks of lanes, so copies of the first scenario fill the last.
        width = math.ceil(len(plans) / LANES) * LANES
        lanes = plans + [first] * (width - len(plans))
        weights = np.ones(width)
        measures = Measures(first, width)

        feed = np.ascontiguousarray(np.stack([plan.dates.level.T for plan in lanes], axis=2))
        state = np.ascontiguousarray(np.concatenate([plan.start_state(feed) for plan in lanes], axis=1))
        output = aligned(len(layout.outputs), len(measures.years), width)
        # Every feed differs by lane, so each has a row of its own.
        make_runner = first.kernel.bind(replace(first.dates, rows=np.arange(len(feed))))
        run = make_runner()
        run(feed, state, output)

        stakes = state[measures.stake_rows]
        figures = np.empty((width, len(FIGURES), len(measures.notes)))
        measures.add(output, stakes, weights)
        measures.finish(state, weights, np.arange(width), figures)
        measures.check()
        values = measures.blanked(figures.transpose(1, 2, 0)[: len(PER_PATH)], stakes)
        flows = output[[layout.outputs.index(name) for name in self.keep.values()]]
        cells = []
        for lane, plan in enumerate(plans):
            warnings = [*plan.request.assumptions.warnings, *left_over(plan, state[:, lane])]
            cells.append(Cell(values[..., lane], flows[..., lane], warnings))
        return cells


def _shared_inputs(plan: Plan) -> Hashable:
    """The program, params, dates and lags, which all lanes share. Scenarios that differ run apart."""
    arrays = (*plan.dates.uniform.values(), plan.dates.origins)
    return plan.programs, b"".join(array.tobytes() for array in arrays)


def simulated_cell(result: Simulation) -> tuple[Cell, Floats]:
    """A cell of a random scenario's means, and their standard errors."""
    notes = result.notes.values()
    means = np.array([[note[metric].mean for note in notes] for metric in METRICS], dtype=float)
    errors = np.array([[note[metric].se for note in notes] for metric in METRICS], dtype=float)
    flows = np.array([by_path.mean(0) for by_path in result.flows.values()])
    return Cell(means, flows, list(result.warnings)), errors
