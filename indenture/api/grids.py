"""Run every combination of some settings, for `Model.grid`.

Cells that differ only in rates, prices, params and sizes make a `Block`. Each value of those axes is reviewed
once, and not in each combination. Any other axis, such as a lag, has a block for each of its values.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from decimal import InvalidOperation
from itertools import product
from math import prod

import numpy as np

from indenture.api.requests import Requests
from indenture.compiler.kernels import Floats
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, error, warning
from indenture.dsl.printer import format_expr
from indenture.numerics.by_cell import MustSplit
from indenture.runtime.compiled.executor import Executor
from indenture.runtime.compiled.grid import Cells, GridJob, simulated_cell
from indenture.runtime.compiled.grid_axes import Axis, Block
from indenture.runtime.compiled.plan import Request
from indenture.runtime.compiled.simulation import SimulationJob, simulate
from indenture.runtime.results import METRICS, PER_PATH, Grid
from indenture.runtime.silencing import audible_in
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.scenario.overrides import Overrides, read_overrides

_LARGEST_GRID = 100_000
_TAIL_LEVEL = 0.99

Position = tuple[int, ...]
"""Of a cell, on each axis."""


def run_grid(
    binder: Requests,
    axes: Mapping[str, Sequence[object]],
    scenario: str | None,
    overrides: Overrides,
    keep: Iterable[str],
    paths: int | None,
    seed: int,
    executor: Executor,
) -> Grid:
    contract = binder.contract
    values_by_axis = {
        name: (values,) if isinstance(values, str) else tuple(values) for name, values in axes.items()
    }
    shape = tuple(map(len, values_by_axis.values()))
    if not shape or not 0 < prod(shape) <= _LARGEST_GRID:
        raise error(f"a grid must have from 1 to {_LARGEST_GRID:,} combinations")
    read_axes = [Axis(contract, name, values) for name, values in values_by_axis.items()]
    shared = read_overrides(contract, overrides)
    scenarios = _Scenarios(
        binder, scenario, shared, read_axes, [keep] if isinstance(keep, str) else list(keep)
    )
    blocks = scenarios.blocks()
    periods = blocks[0].request.assumptions.periods
    if any(block.request.assumptions.periods != periods for block in blocks):
        raise error("every scenario of a grid must have the same `start`")

    metrics: Sequence[str]
    if not any(block.request.assumptions.random for block in blocks):
        metrics = PER_PATH
        results = [cells for task in executor.run(GridJob(blocks, scenarios.kept)) for cells in task]
    elif paths is None:
        raise error("this scenario is random, so its grid needs a number of `paths`")
    else:
        metrics = METRICS
        results = []
        for number, position in enumerate(np.ndindex(shape)):
            request = scenarios.bind(position)
            sampling = binder.sampling(request, paths, seed, "plain")
            job = SimulationJob(request, sampling, scenarios.kept, False)
            results.append(simulated_cell(number, simulate(job, _TAIL_LEVEL, executor)))

    in_order = np.argsort(np.concatenate([cells.numbers for cells in results]))

    def by_name(parts: Sequence[Floats]) -> dict[str, Floats]:
        table = np.concatenate(parts, axis=-1)[..., in_order]
        return {
            f"{note.name.text}.{metric}": table[row, column].reshape(shape)
            for column, note in enumerate(contract.all(n.Note))
            for row, metric in enumerate(metrics)
        }

    flows = np.concatenate([cells.flows for cells in results], axis=-1).swapaxes(1, 2)[:, in_order]
    varied = {axis.key for axis in read_axes}
    replaced = [setting for setting in shared if contract.target(setting.target).key in varied]
    return Grid(
        axes=values_by_axis,
        values=by_name([cells.values for cells in results]),
        se=by_name([cells.errors for cells in results]),
        flows={name: flows[row].reshape(*shape, -1) for row, name in enumerate(scenarios.kept)},
        dates=tuple(period.end for period in periods),
        warnings=audible_in(
            contract, [*map(_replaced_by_axis, replaced), *_once_each(scenarios.warnings, results)]
        ),
    )


class _Scenarios:
    """Reviews as few of a grid's cells as will find every fault, and sorts them all into blocks."""

    def __init__(
        self,
        binder: Requests,
        scenario: str | None,
        shared: list[n.Setting],
        axes: list[Axis],
        keep: list[str],
    ) -> None:
        self._binder = binder
        self._scenario = scenario
        self._shared = shared
        self._axes = axes
        self._keep = keep
        self._shape = tuple(map(len, axes))
        self.kept: dict[str, object] = {}
        """The kernel's output for each column to keep."""
        self.warnings: dict[int, list[Diagnostic]] = {}
        """Those of the review, by the number of each cell that has had one."""

    def bind(self, position: Position) -> Request:
        """Review one cell."""
        own = [axis.setting(place) for axis, place in zip(self._axes, position, strict=True)]
        request, self.kept = self._binder.bind(
            self._scenario, [*self._shared, *own], None, None, self._keep, None
        )
        self.warnings[int(np.ravel_multi_index(position, self._shape))] = list(request.assumptions.warnings)
        return request

    def blocks(self) -> list[Block]:
        within = self._axes_within_blocks()
        while within:
            try:
                return self._blocks(within)
            except MustSplit as needed:
                within.remove(needed.axis)
            except (InputError, InvalidOperation):
                # The stand-in of a term may be the cause. If not, the first cell that has a fault reports it.
                rates = [number for number in within if self._axes[number].is_rate]
                within = rates if rates != within else []
        return self._blocks([])

    def _axes_within_blocks(self) -> list[int]:
        assumptions = self.bind((0,) * len(self._axes)).assumptions
        keys = [axis.key for axis in self._axes]
        # An axis that a later one replaces, as `mdr` does `cdr`, has no values to put in a block.
        in_force = {
            number: axis
            for number, axis in enumerate(self._axes)
            if len(axis) > 1 and assumptions.has(axis.key) and keys.count(axis.key) == 1
        }
        # An axis's values are worked out once for a block, so must not depend on a term that varies in it.
        terms_can_vary = not any(
            axis.reads_names for axis in in_force.values() if axis.is_rate or axis.is_term
        )
        return [
            number for number, axis in in_force.items() if axis.is_rate or (axis.is_term and terms_can_vary)
        ]

    def _blocks(self, within: list[int]) -> list[Block]:
        """A block for each combination of the other axes, that holds the whole of the axes `within`."""
        choices = [
            [range(length)] if number in within else [range(place, place + 1) for place in range(length)]
            for number, length in enumerate(self._shape)
        ]
        blocks = []
        for ranges in product(*choices):
            last = tuple(positions[-1] for positions in ranges)
            request = self.bind(last)
            tables = {number: self._table(number, last, request) for number in within}
            block = Block(self._axes, self._shared, ranges, request, tables)
            block.check_terms()
            blocks.append(block)
        return blocks

    def _table(self, number: int, last: Position, last_request: Request) -> Floats:
        """Review one axis's values, with the other axes at `last`, and give them as floats."""
        axis = self._axes[number]
        dates = len(last_request.assumptions.periods)
        table = np.empty((dates, len(axis)) if axis.by_date else len(axis))
        table[..., list(axis.numbers)] = list(axis.numbers.values())

        def reviewed(place: int) -> Assumptions:
            position = (*last[:number], place, *last[number + 1 :])
            return (last_request if position == last else self.bind(position)).assumptions

        def draws_a_warning(place: int) -> bool:
            return any(item.span == axis.setting(place).span for item in reviewed(place).warnings)

        # The review's limits are ranges, so the numbers between two that pass will pass too.
        if sum(map(draws_a_warning, axis.extreme_positions)):
            for place in axis.numbers:
                reviewed(place)
        for place in axis.written_positions:
            floats = FloatValues(reviewed(place))
            with floats.assumptions.usage.paused():
                read = floats.timeline if axis.by_date else floats.constant
                table[..., place] = read(axis.key).value
        return table


def _replaced_by_axis(setting: n.Setting) -> Diagnostic:
    message = f"this `{format_expr(setting.target)}` has no effect, since the grid varies it"
    return warning("unused-setting", message, setting.span)


def _once_each(of_review: Mapping[int, list[Diagnostic]], results: Iterable[Cells]) -> list[Diagnostic]:
    """Cells repeat a warning: at one place with other amounts, or alike at each value of an axis."""
    by_cell: dict[int, list[Diagnostic]] = defaultdict(list)
    for warnings in (of_review, *(cells.warnings for cells in results)):
        for number, items in warnings.items():
            by_cell[number] += items
    by_place = {}
    for number in sorted(by_cell):
        # One cell can give several at one place, as for cash that is left in two accounts.
        earlier: Counter[object] = Counter()
        for item in dict.fromkeys(by_cell[number]):
            by_place[item.code, item.span, earlier[item.code, item.span]] = item
            earlier[item.code, item.span] += 1
    return list({(item.code, item.message): item for item in by_place.values()}.values())
