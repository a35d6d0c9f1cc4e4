"""One path on the compiled engine, or drawn for the reference interpreter."""

from collections.abc import Sequence

import numpy as np

from indenture.collateral.compiled.feeds import Feeds
from indenture.collateral.reference.loans import Draw
from indenture.compiler.kernels import Backend
from indenture.compiler.layout import LANES
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import TRUTH
from indenture.numerics.sampling import Paths, Sampling
from indenture.runtime.columns import Column
from indenture.runtime.compiled.plan import Plan, Request, Variant, Worker
from indenture.runtime.flows import Cell, Flows
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import Figures


def _path(assumptions: Assumptions, seed: int, path: int) -> Paths:
    if not assumptions.random:
        return Paths.blank()
    return Sampling(path + 1, seed).draw(path, path + 1)


def draw_path(assumptions: Assumptions, seed: int, path: int) -> Draw:
    return Feeds(Figures(assumptions), (), {}, 0.0).draw(_path(assumptions, seed, path))


def run_compiled(
    assumptions: Assumptions,
    columns: Sequence[Column],
    seed: int = 0,
    path: int = 0,
    tau: float | None = None,
    *,
    backend: Backend = "numba",
    simplify: bool = True,
) -> Flows:
    exprs = tuple(
        dict.fromkeys(expr for column in columns for expr in (column.expr, column.denominator) if expr)
    )
    variant = Variant(metrics=False, columns=exprs, soft=tau is not None, backend=backend, simplify=simplify)
    worker = Worker(Plan(Request(assumptions, variant, tau)), LANES)
    worker.run(_path(assumptions, seed, path))
    values: dict[str, list[Cell]] = {}
    for column in columns:
        figures = worker.column(column.expr)[:, 0]
        if not np.isfinite(figures).all():
            raise error(f"`{column.name}` grows too large to compute", column.expr.span)
        cells = (figures > 0.5 if column.unit == TRUTH else figures).tolist()
        empty = (
            worker.column(column.denominator)[:, 0] < 0.005 if column.denominator else [False] * len(cells)
        )
        values[column.name] = [None if blank else cell for cell, blank in zip(cells, empty, strict=True)]
    units = {column.name: column.unit for column in columns}
    return Flows(scenario=assumptions.name, periods=assumptions.periods, values=values, units=units)
