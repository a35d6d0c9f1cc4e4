"""Run many scenarios that are not random, each as one lane of the compiled engine."""

from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from decimal import InvalidOperation
from typing import NamedTuple

import numpy as np

from indenture.compiler.kernels import Floats, Integers, aligned
from indenture.compiler.metrics import RESULT
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError
from indenture.numerics.by_cell import MustSplit
from indenture.runtime.compiled.executor import Job, Stopped
from indenture.runtime.compiled.grid_axes import Block
from indenture.runtime.compiled.grid_plan import BlockPlan
from indenture.runtime.compiled.measures import FIGURES, Measures, left_over
from indenture.runtime.results import METRICS, PER_PATH, Simulation
from indenture.scenario.values import HALF_CENT, exact_arithmetic

_CELLS_A_TASK = 1024
_FLOAT_DUST = 1e-9


class Cells(NamedTuple):
    """The results of some scenarios of a grid."""

    numbers: Integers
    """Their places in the flattened grid."""
    values: Floats
    """(metrics, notes, cells)"""
    errors: Floats
    """The standard errors of `values`."""
    flows: Floats
    """(kept columns, dates, cells)"""
    warnings: dict[int, list[Diagnostic]]
    """By a cell's number. Of the cells that give a warning, at least the first and the last are here."""


class GridJob(Job[None, list[Cells]]):
    def __init__(self, blocks: Iterable[Block], keep: Mapping[str, object]) -> None:
        """
        Args:
            blocks: The scenarios, which must have the same dates.
            keep: The kernel's output for each column to keep by date.
        """
        self.blocks = [part for block in blocks for part in block.no_larger_than(_CELLS_A_TASK)]
        self.keep = keep
        super().__init__([block.size for block in self.blocks], "scenarios")
        self.cell_count = sum(self.sizes)

    @exact_arithmetic
    def task(self, number: int) -> list[Cells]:
        return self._run_or_split(self.blocks[number])

    def _run_or_split(self, block: Block) -> list[Cells]:
        if self.stopped:
            raise Stopped
        try:
            return [self._run(block)]
        except MustSplit as needed:
            parts = block.split(needed.axis, needed.parts)
        except (InvalidOperation, InputError):
            # A stand-in may be the cause. If it is not, a single cell raises the same.
            if block.size == 1:
                raise
            parts = block.split(int(np.argmax(block.shape)))
        return [cells for part in parts for cells in self._run_or_split(part)]

    def _run(self, block: Block) -> Cells:
        plan = block.plan()
        layout = plan.layout
        feed = plan.feed
        _, dates, width = feed.shape
        state = aligned(len(layout.states), width)
        state[:] = plan.start_state(feed)
        output = aligned(len(layout.outputs), dates, width)
        plan.runner()(feed, state, output, job_paths=self.cell_count)

        weights = np.ones(width)
        measures = Measures(plan, width)
        stakes = state[measures.stake_rows]
        figures = np.empty((width, len(FIGURES), len(measures.notes)))
        measures.add(output, stakes, weights)
        measures.finish(state, weights, np.arange(width), figures)
        measures.check()
        values = measures.blanked(figures.transpose(1, 2, 0)[: len(PER_PATH)], stakes)[..., : block.size]
        flows = output[[layout.outputs.index(name) for name in self.keep.values()], :, : block.size]

        numbers = block.cell_numbers()
        warnings = _warnings(block, plan, state[:, : block.size])
        return Cells(
            numbers, values, values * 0, flows, {int(numbers[lane]): warnings[lane] for lane in warnings}
        )


def _warnings(block: Block, plan: BlockPlan, state: Floats) -> dict[int, list[Diagnostic]]:
    """By lane: the warnings of the first and the last of each set of cells that would warn alike."""

    def of_lane(lane: int) -> list[Diagnostic]:
        one_cell = copy(plan)
        one_cell.assumptions = block.assumptions_of(lane)
        one_cell.assumptions.usage = plan.assumptions.usage
        one_cell.assumptions.unrolled = plan.assumptions.unrolled
        return [*plan.assumptions.warnings, *left_over(one_cell, state[:, lane])]

    has_value = state[_rows_of_value(plan)] >= float(HALF_CENT)
    _, kinds = np.unique(np.packbits(has_value, axis=0), axis=1, return_inverse=True)
    warnings: dict[int, list[Diagnostic]] = {}
    for kind in range(kinds.max() + 1):
        alike = np.flatnonzero(kinds == kind).tolist()
        warnings |= {lane: of_lane(lane) for lane in {alike[0], alike[-1]}}

    for suspects in _short_of_loss_curve(plan, state):
        for lane in reversed(suspects.tolist()):
            warnings[lane] = of_lane(lane)
            if any(item.code == "loss-timing" for item in warnings[lane][len(plan.assumptions.warnings) :]):
                break
    return warnings


def _rows_of_value(plan: BlockPlan) -> list[int]:
    """The rows of the final state that can hold value which reached nobody."""
    accounts = {account.key for account in plan.assumptions.contract.all(n.Account)}
    rows = []
    for row, key in enumerate(plan.layout.states):
        assert isinstance(key, tuple)
        owner, figure = key
        is_pool_total = owner == RESULT and figure.startswith("pool.")
        if owner in accounts or is_pool_total or key in (("pool", "par"), ("pool", "pending_recoveries")):
            rows.append(row)
    return rows


def _short_of_loss_curve(plan: BlockPlan, state: Floats) -> Iterator[Integers]:
    """For each size of the curve of losses or defaults, the lanes whose pool has less than that."""
    assumptions = plan.assumptions
    curve = assumptions.default_curve
    if not (curve and curve in assumptions.usage.keys):
        return
    years = np.array([float(period.months) / 12 for period in assumptions.periods])
    lifetime_share = plan.floats.constant(curve)
    share_in_run = (plan.floats.timeline("loss_timing") * years).sum()
    wanted = plan.by_lane((lifetime_share * share_in_run).value) * float(assumptions.loss_curve_par)
    figure = "pool.losses" if curve == "cumulative_loss" else "pool.defaults"
    is_short = state[plan.layout.states.index((RESULT, figure))] < wanted * (1 - _FLOAT_DUST)
    by_lane = plan.by_lane(lifetime_share.value)
    for share in sorted(set(by_lane[is_short].tolist())):
        yield np.flatnonzero(is_short & (by_lane == share))


def simulated_cell(number: int, result: Simulation) -> Cells:
    """The cell with this number, from the means of a random scenario."""
    notes = result.notes.values()
    means = np.array([[note[metric].mean for note in notes] for metric in METRICS], dtype=float)
    errors = np.array([[note[metric].se for note in notes] for metric in METRICS], dtype=float)
    flows = np.array([by_path.mean(0) for by_path in result.flows.values()]).reshape(-1, len(result.dates))
    warnings = {number: list(result.warnings)}
    return Cells(np.array([number]), means[..., None], errors[..., None], flows[..., None], warnings)
