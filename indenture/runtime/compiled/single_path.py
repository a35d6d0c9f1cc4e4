"""One path on the compiled engine, or drawn for the reference interpreter."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from indenture.collateral.compiled.pool_model import PathInputs, PoolModel
from indenture.collateral.drawn_path import DrawnPath
from indenture.collateral.migration.one_path import drawn_moves, expected_moves
from indenture.collateral.migration.process import Process
from indenture.compiler.expressions import HALF_CENT
from indenture.compiler.kernels import Backend
from indenture.compiler.layout import LANES
from indenture.dsl.diagnostics import InputError, error, listing, warning
from indenture.dsl.vocabulary import TRUTH
from indenture.numerics.sampling import Paths, Sampling
from indenture.runtime.columns import Column
from indenture.runtime.compiled.loan_obstacles import UNCOMPILED
from indenture.runtime.compiled.plan import Plan, Request, Worker
from indenture.runtime.compiled.programs import Variant
from indenture.runtime.flows import Cell, Flows
from indenture.runtime.reference.run import interpret
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues


def draw_path(assumptions: Assumptions, seed: int | None, path: int) -> DrawnPath:
    """A path of a random scenario. If the starting state came from this very path, it is the rest of it.

    A scenario whose loans migrate can have no seed, which gives its expected path.
    """
    drawn_from = assumptions.since_first_draw() if assumptions.continues(seed, path) else assumptions
    pool = PoolModel(FloatValues(drawn_from), (), PathInputs())
    if seed is None:
        whole = DrawnPath(migration=expected_moves(Process(drawn_from)))
    else:
        draws = Sampling(path + 1, seed).draw(path, path + 1)
        whole = pool.draw(draws)
        if assumptions.migrates:
            whole = replace(whole, migration=drawn_moves(Process(drawn_from), draws))
    return whole.after(len(drawn_from.periods) - len(assumptions.periods))


def run_compiled(
    assumptions: Assumptions,
    columns: Sequence[Column],
    seed: int | None = 0,
    path: int = 0,
    tau: float | None = None,
    *,
    backend: Backend = "numba",
    simplify: bool = True,
) -> Flows:
    """Run one path as one block of lanes.

    If a column needs a term about loans that cannot be compiled, the interpreter gives the columns of such
    terms that no payment reads, with a warning.
    """
    run = partial(_run, assumptions, seed=seed, path=path, tau=tau, backend=backend, simplify=simplify)
    contract = assumptions.contract
    try:
        return run(columns)
    except InputError as problem:
        cause = problem.diagnostics[0]
        paying = contract.loan_calls()
        on_request = [column for column in columns if contract.loan_calls([column.expr]) != paying]
        if cause.code != UNCOMPILED or tau is not None or not on_request:
            raise
    compiled = run([column for column in columns if column not in on_request])
    exact = interpret(
        assumptions, on_request, draw_path(assumptions, seed, path) if assumptions.random else None
    )
    names = [column.name for column in on_request]
    notice = warning(UNCOMPILED, cause.message, cause.span, f"the interpreter gave {listing(names, 'and')}")
    return Flows(
        scenario=assumptions.name,
        periods=assumptions.periods,
        values={
            column.name: list((exact if column in on_request else compiled).exact(column.name))
            for column in columns
        },
        units={column.name: column.unit for column in columns},
        warnings=[notice],
    )


def _run(
    assumptions: Assumptions,
    columns: Sequence[Column],
    *,
    seed: int | None,
    path: int,
    tau: float | None,
    backend: Backend,
    simplify: bool,
) -> Flows:
    paths = Paths.blank()
    continued = None
    if seed is None or (assumptions.random and assumptions.continues(seed, path)):
        continued = draw_path(assumptions, seed, path)
    elif assumptions.random:
        paths = Sampling(path + 1, seed).draw(path, path + 1)

    read = dict.fromkeys(expr for column in columns for expr in (column.expr, column.denominator) if expr)
    variant = Variant(
        metrics=False, columns=tuple(read), soft=tau is not None, backend=backend, simplify=simplify
    )
    worker = Worker(Plan(Request(assumptions, variant, tau, drawn=continued)), LANES)
    worker.run(paths)
    return Flows(
        scenario=assumptions.name,
        periods=assumptions.periods,
        values={column.name: _cells(worker, column) for column in columns},
        units={column.name: column.unit for column in columns},
    )


def _cells(worker: Worker, column: Column) -> list[Cell]:
    values = worker.column(column.expr)[:, 0]
    if not np.isfinite(values).all():
        raise error(f"`{column.name}` grows too large to compute", column.expr.span)
    cells: list[Cell] = (values > 0.5 if column.unit == TRUTH else values).tolist()
    if column.denominator:
        for position in np.flatnonzero(worker.column(column.denominator)[:, 0] < HALF_CENT):
            cells[position] = None
    return cells
