"""A deal on the compiled engine: simulation, grids and gradients."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from indenture.api.internals import assume, contract_of
from indenture.api.requests import Requests, check_level
from indenture.compiler.emit import describe
from indenture.compiler.kernels import Backend, Floats
from indenture.dsl.diagnostics import error
from indenture.numerics.sampling import Method
from indenture.runtime.compiled.executor import Executor
from indenture.runtime.compiled.plan import Plan, Request
from indenture.runtime.compiled.programs import Variant, programs
from indenture.runtime.compiled.simulation import SimulationJob, simulate
from indenture.runtime.results import Gradient, Grid, Simulation
from indenture.scenario.overrides import Overrides
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import exact_arithmetic

if TYPE_CHECKING:
    from indenture.api.deal import Deal

Arrays = Mapping[str, ArrayLike]


class Model:
    """Get one from `Deal.compile`. Neither `threads` nor a Dask `client` changes a single bit of a result."""

    def __init__(self, deal: Deal, _backend: Backend = "numba") -> None:
        self.deal = deal
        self._requests = Requests(deal, _backend)

    def __repr__(self) -> str:
        return f"<Model of {self.deal.name!r}>"

    @exact_arithmetic
    def source(self, form: Literal["hard", "soft", "adjoint"] = "hard", *, ir: bool = False) -> str:
        """The generated module that `simulate` or `gradient` runs.

        Args:
            form: `hard` for simulation; `soft` and `adjoint` for gradients.
            ir: Whether to give the intermediate form instead.
        """
        if form not in ("hard", "soft", "adjoint"):
            raise error(f"unknown form `{form}`", help="use `hard`, `soft` or `adjoint`")
        contract = contract_of(self.deal)
        variant = Variant(soft=form != "hard")
        if contract.loan_calls():
            # The code for terms about loans depends on the pool, so this is the default scenario's.
            kernel = Plan(Request(assume(self.deal, None), variant, 0.01 if variant.soft else None)).kernel
        else:
            kernel = programs(contract, variant).kernel
        layout = kernel.reverse_layout if form == "adjoint" else kernel.layout
        if ir:
            return "\n".join(layout.program.lines(describe)) + "\n"
        return kernel.source(reverse=form == "adjoint")

    @exact_arithmetic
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

        Args:
            scenario: Its name. By default `base`, or else the first.
            paths: How many. By default 10,000, or the number in any arrays given by path.
            seed: The same seed gives the same paths.
            overrides: Settings that outrank the scenario's, as for `Deal.run`.
            collections: The pool's cash in place of the pool model. Arrays can be of shape (paths, dates).
            by_path: Arrays of shape (paths, dates) for an index, an input, `cdr` or `recovery`, or of shape
                (paths,) for the copula's `factor`.
            sampling: How the copula's factor is drawn: `plain`, `stratified` or `importance`.
            level: Of the tail measures.
            tau: Runs the soft form at this temperature.
            per_path: Whether to keep each path's metrics.
            keep: Columns to keep for each path and date.
            threads: By default, every core.
            client: A Dask client, to use in place of threads.
            progress: Whether to show a progress bar.
        """
        check_level(level)
        request, kept = self._requests.bind(scenario, overrides, collections, by_path, keep, tau)
        job = SimulationJob(request, self._requests.sampling(request, paths, seed, sampling), kept, per_path)
        return simulate(job, level, Executor(threads, client, progress))

    @exact_arithmetic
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
        """Every slope of one metric, from one run of the soft form. Most arguments are as for `simulate`.

        Args:
            of: A metric such as `E.expected_loss`, or a mapping from metrics to their weights.
            tau: The soft form's temperature. A lower one has less bias and more noise.
        """
        from indenture.runtime.compiled.gradient import checked_gradient
        from indenture.runtime.compiled.objective import read_objective

        check_level(level)
        objective = read_objective(contract_of(self.deal), of)
        request, _ = self._requests.bind(
            scenario, overrides, collections, by_path, (), 0 if tau is None else tau
        )
        draws = self._requests.sampling(request, paths, seed, sampling)
        return checked_gradient(request, draws, objective, level, Executor(threads, client, progress))

    @exact_arithmetic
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

        Args:
            collections: An array for each column of the pool's cash.
            columns: The flows to give back.
            scenario: Its name. By default `base`, or else the first.
            tau: The soft form's temperature.
            overrides: Settings that outrank the scenario's.

        Returns:
            The flows, and a function. That takes a cotangent for any of `columns`, and gives one for each of
            the collections.
        """
        from indenture.runtime.compiled.vjp import vjp

        request, kept = self._requests.bind(
            scenario, overrides, collections, None, columns, tau or 0, metrics=False
        )
        return vjp(request, kept, list(collections))

    @exact_arithmetic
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

        Each scenario is one lane of the engine. Arguments that are not listed here are as for `simulate`.

        Args:
            axes: The values of each setting.
            paths: A random scenario needs it. Each combination is simulated on the same paths, and its kept
                columns are means.
        """
        from indenture.api.grids import run_grid

        executor = Executor(threads, client, progress)
        return run_grid(self._requests, axes, scenario, overrides, keep, paths, seed, executor)


def requests_of(model: Model) -> Requests:
    """For the other packages: how a model binds a scenario, on the model's own backend."""
    return model._requests
