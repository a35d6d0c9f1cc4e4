"""Run every combination of some settings, for `Model.grid`."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from math import prod

import numpy as np

from indenture.api.requests import Requests
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, error, warning
from indenture.dsl.printer import format_expr
from indenture.runtime.compiled.executor import Executor
from indenture.runtime.compiled.grid import GridJob, simulated_cell
from indenture.runtime.compiled.simulation import SimulationJob, simulate
from indenture.runtime.results import METRICS, PER_PATH, Grid
from indenture.scenario.overrides import Overrides, read_overrides

_LARGEST_GRID = 100_000
_TAIL_LEVEL = 0.99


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
    settings_by_axis = [
        [read_overrides(contract, {name: value})[0] for value in values]
        for name, values in values_by_axis.items()
    ]
    shared = read_overrides(contract, overrides)
    keep = [keep] if isinstance(keep, str) else list(keep)
    bound = [
        binder.bind(scenario, [*shared, *cell], None, None, keep, None) for cell in product(*settings_by_axis)
    ]
    requests = [request for request, _ in bound]
    _, kept = bound[0]
    periods = requests[0].assumptions.periods
    if any(request.assumptions.periods != periods for request in requests):
        raise error("every scenario of a grid must have the same `start`")

    metrics: Sequence[str]
    if not any(request.assumptions.random for request in requests):
        metrics = PER_PATH
        cells = [cell for task in executor.run(GridJob(requests, kept)) for cell in task]
        errors = [cell.values * 0 for cell in cells]
    elif paths is None:
        raise error("this scenario is random, so its grid needs a number of `paths`")
    else:
        metrics = METRICS
        cells = []
        errors = []
        for request in requests:
            job = SimulationJob(request, binder.sampling(request, paths, seed, "plain"), kept, False)
            cell, cell_errors = simulated_cell(simulate(job, _TAIL_LEVEL, executor))
            cells.append(cell)
            errors.append(cell_errors)

    def by_name(by_cell: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        table = np.array(by_cell)
        return {
            f"{note.name.text}.{metric}": table[:, row, column].reshape(shape)
            for column, note in enumerate(contract.all(n.Note))
            for row, metric in enumerate(metrics)
        }

    flows = np.array([cell.flows for cell in cells])
    varied = {contract.target(settings[0].target).key for settings in settings_by_axis}
    replaced = [setting for setting in shared if contract.target(setting.target).key in varied]
    return Grid(
        axes=values_by_axis,
        values=by_name([cell.values for cell in cells]),
        se=by_name(errors),
        flows={name: flows[:, row].reshape(*shape, -1) for row, name in enumerate(kept)},
        dates=tuple(period.end for period in periods),
        warnings=(
            *map(_replaced_by_axis, replaced),
            *_once_each(item for cell in cells for item in cell.warnings),
        ),
    )


def _replaced_by_axis(setting: n.Setting) -> Diagnostic:
    message = f"this `{format_expr(setting.target)}` has no effect, since the grid varies it"
    return warning("unused-setting", message, setting.span)


def _once_each(warnings: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Cells repeat a warning: at one place with other amounts, or alike at each value of an axis."""
    by_place = {(item.code, item.span): item for item in warnings}
    return list({(item.code, item.message): item for item in by_place.values()}.values())
