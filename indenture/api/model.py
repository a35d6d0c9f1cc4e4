"""A deal on the compiled engine: simulation, grids and gradients."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import localcontext
from itertools import product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from indenture.api.internals import contract_of
from indenture.api.requests import Requests, check_level
from indenture.compiler.cache import running_time
from indenture.compiler.emit import describe
from indenture.compiler.kernels import Backend, Floats
from indenture.dsl.diagnostics import error, listing
from indenture.numerics.sampling import Method
from indenture.runtime.compiled.executor import Executor
from indenture.runtime.compiled.plan import Variant, programs
from indenture.runtime.compiled.simulation import SimulationJob, simulate
from indenture.runtime.results import METRICS, PER_PATH, Book, Gradient, Grid, Simulation
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import PRECISION

if TYPE_CHECKING:
    from indenture.api.deal import Deal

Arrays = Mapping[str, ArrayLike]
_LARGEST_GRID = 100_000


class Model:
    """Get one from `Deal.compile`.

    `paths` defaults to 10,000, or to the number in any arrays given by path. `threads` defaults to every
    core, and a Dask `client` replaces them. Neither changes a single bit of a result.
    """

    def __init__(self, deal: Deal, _backend: Backend = "numba") -> None:
        self.deal = deal
        self._requests = Requests(deal, _backend)

    def __repr__(self) -> str:
        return f"<Model of {self.deal.name!r}>"

    def source(self, form: Literal["hard", "soft", "adjoint"] = "hard", *, ir: bool = False) -> str:
        """The generated Numba module that `simulate` or `gradient` runs, or its IR."""
        if form not in ("hard", "soft", "adjoint"):
            raise error(f"unknown form `{form}`", help="use `hard`, `soft` or `adjoint`")
        kernel = programs(contract_of(self.deal), Variant(soft=form != "hard")).kernel
        layout = kernel.reverse_layout if form == "adjoint" else kernel.layout
        return (
            "\n".join(layout.program.lines(describe)) + "\n"
            if ir
            else kernel.source(reverse=form == "adjoint")
        )

    def simulate(
        self,
        scenario: str | None = None,
        *,
        paths: int | None = None,
        seed: int = 0,
        overrides: Overrides = None,
        collections: Supply | None = None,
        by_path: Arrays | None = None,
        sampling: Method = "plain",
        level: float = 0.99,
        tau: float | None = None,
        per_path: bool = False,
        keep: Iterable[str] = (),
        threads: int | None = None,
        client: Any = None,
        progress: bool = False,
    ) -> Simulation:
        """Run Monte Carlo paths.

        `by_path` gives arrays of shape (paths, dates) for an index, an input, `cdr` or `recovery`, or of
        shape (paths,) for the copula's `factor`. `per_path` keeps each path's metrics, and `keep` names
        columns to keep for each path and date. `tau` runs the soft form.
        """
        check_level(level)
        request, kept = self._requests.bind(scenario, overrides, collections, by_path, keep, tau)
        job = SimulationJob(request, self._requests.sampling(request, paths, seed, sampling), kept, per_path)
        return simulate(job, level, Executor(threads, client, progress))

    def gradient(
        self,
        of: str | Mapping[str, float],
        scenario: str | None = None,
        *,
        tau: float = 0.01,
        paths: int | None = None,
        seed: int = 0,
        overrides: Overrides = None,
        collections: Supply | None = None,
        by_path: Arrays | None = None,
        sampling: Method = "plain",
        level: float = 0.99,
        threads: int | None = None,
        client: Any = None,
        progress: bool = False,
    ) -> Gradient:
        """Every slope of one metric, such as `E.expected_loss`, or of a mapping from metrics to weights."""
        from indenture.runtime.compiled.gradient import checked_gradient
        from indenture.runtime.compiled.objective import read_objective

        check_level(level)
        objective = read_objective(contract_of(self.deal), of)
        request, _ = self._requests.bind(
            scenario, overrides, collections, by_path, (), 0 if tau is None else tau
        )
        draws = self._requests.sampling(request, paths, seed, sampling)
        return checked_gradient(request, draws, objective, level, Executor(threads, client, progress))

    def vjp(
        self,
        collections: Arrays,
        columns: Iterable[str],
        scenario: str | None = None,
        *,
        tau: float = 0.01,
        overrides: Overrides = None,
    ) -> tuple[dict[str, Floats], Callable[[Arrays], dict[str, Floats]]]:
        """Soft cash flows for collections of shape (paths, dates), and their vector-Jacobian product.

        The function takes a cotangent for any of `columns`, and gives one for each of the collections.
        """
        from indenture.runtime.compiled.vjp import vjp

        request, kept = self._requests.bind(
            scenario, overrides, collections, None, columns, tau or 0, metrics=False
        )
        return vjp(request, kept, list(collections))

    def grid(
        self,
        axes: Mapping[str, Sequence[object]],
        scenario: str | None = None,
        *,
        overrides: Overrides = None,
        keep: Iterable[str] = (),
        paths: int | None = None,
        seed: int = 0,
        threads: int | None = None,
        client: Any = None,
        progress: bool = False,
    ) -> Grid:
        """Run every combination of some settings, as in `{"cdr": [0.02, 0.05], "recovery": [0.4, 0.6]}`.

        Each scenario is one lane of the engine. A random scenario needs `paths`, and is simulated for
        each combination on the same ones; its kept columns are means.
        """
        from indenture.runtime.compiled.grid import GridJob

        lists = {
            name: (values,) if isinstance(values, str) else tuple(values) for name, values in axes.items()
        }
        shape, contract = tuple(map(len, lists.values())), contract_of(self.deal)
        if not lists or not 0 < np.prod(shape, dtype=float) <= _LARGEST_GRID:
            raise error(f"a grid must have from 1 to {_LARGEST_GRID:,} combinations")
        choices = [
            [read_overrides(contract, {name: value})[0] for value in values] for name, values in lists.items()
        ]
        base, keep = read_overrides(contract, overrides), list(keep)
        bound = [
            self._requests.bind(scenario, [*base, *cell], None, None, keep, None)
            for cell in product(*choices)
        ]
        requests, kept = [request for request, _ in bound], bound[0][1]
        run = requests[0].assumptions.periods
        if any(request.assumptions.periods != run for request in requests):
            raise error("every scenario of a grid must have the same `start`")
        executor = Executor(threads, client, progress)
        names: Sequence[str] = PER_PATH
        with localcontext(PRECISION):
            random = any(request.assumptions.random for request in requests)
        if not random:
            cells = [cell for cells in executor.run(GridJob(requests, kept)) for cell in cells]
            figures = np.array([[cell.values, cell.values * 0] for cell in cells])
        elif paths is None:
            raise error("this scenario is random, so its grid needs a number of `paths`")
        else:
            from indenture.runtime.compiled.grid import simulated_cell

            names = METRICS
            jobs = (
                SimulationJob(r, self._requests.sampling(r, paths, seed, "plain"), kept, False)
                for r in requests
            )
            pairs = [simulated_cell(simulate(job, 0.99, executor)) for job in jobs]
            cells, figures = [cell for cell, _ in pairs], np.array([[cell.values, se] for cell, se in pairs])
        values, errors = (
            {
                f"{note}.{name}": part[:, m, k].reshape(shape)
                for k, note in enumerate(self.deal.notes)
                for m, name in enumerate(names)
            }
            for part in figures.swapaxes(0, 1)
        )
        return Grid(
            axes=lists,
            values=values,
            se=errors,
            flows={
                name: np.array([cell.flows[k] for cell in cells]).reshape(*shape, -1)
                for k, name in enumerate(kept)
            },
            dates=tuple(period.end for period in run),
            warnings=tuple(
                {(item.code, item.span): item for cell in cells for item in cell.warnings}.values()
            ),
        )


def requests_of(model: Model) -> Requests:
    """For the other packages: how a model binds a scenario, on the model's own backend."""
    return model._requests


def simulate_book(
    deals: Mapping[str, Deal],
    scenario: str | Mapping[str, str] | None = None,
    *,
    holdings: Mapping[str, Mapping[str, float]] | None = None,
    paths: int = 10_000,
    seed: int = 0,
    overrides: Overrides = None,
    sampling: Method = "plain",
    level: float = 0.99,
    per_path: bool = False,
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Book:
    """Run deals on shared paths: one economy, and one draw for each obligor, industry and index by name.

    `scenario` can differ by deal. `holdings` gives the amount held of each deal's notes, and defaults
    to all of every note.
    """
    from indenture.runtime.compiled.book import BookJob, BookTotals, book_shares

    check_level(level)
    unknown = {*(holdings or ()), *(scenario if isinstance(scenario, Mapping) else ())} - deals.keys()
    if unknown or not deals:
        raise error(f"the book has no deal {listing(sorted(unknown))}".rstrip())
    if len({contract_of(deal).terms.currency for deal in deals.values()}) > 1:
        raise error("the deals of a book must have one currency")
    overrides = overrides if isinstance(overrides, Mapping | str) else list(overrides or ())
    jobs = {}
    for name, deal in deals.items():
        requests = Requests(deal, "numba")
        request, _ = requests.bind(
            scenario.get(name) if isinstance(scenario, Mapping) else scenario, overrides, None, None, (), None
        )
        jobs[name] = SimulationJob(request, requests.sampling(request, paths, seed, sampling), {}, per_path)
    job = BookJob(list(jobs.values()), book_shares(jobs, holdings))
    started, totals = running_time(), BookTotals(job, level)
    for joint in Executor(threads, client, progress).run(job):
        totals.add(joint)
    seconds = running_time() - started
    return Book(
        deals={name: each.result(seconds) for name, each in zip(deals, totals.deals, strict=True)},
        loss=totals.loss(),
    )
