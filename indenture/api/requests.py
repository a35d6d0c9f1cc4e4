"""Check what a caller asks of the compiled engine, and bind it to a scenario."""

from collections.abc import Iterable, Mapping
from typing import Any, get_args

import numpy as np

from indenture.api.internals import LoadedDeal, assume, contract_of
from indenture.api.path_arrays import read_arrays
from indenture.compiler.kernels import Backend, Floats
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span, error, listing, warning
from indenture.numerics.sampling import Method, Sampling
from indenture.runtime.columns import attribute, extra_column
from indenture.runtime.compiled.executor import whole
from indenture.runtime.compiled.plan import Request, check_tau
from indenture.runtime.compiled.programs import Variant
from indenture.runtime.missing_figures import check_blank_inputs
from indenture.scenario.overrides import Overrides
from indenture.scenario.review import review
from indenture.scenario.supplied_collections import Supply

_DEFAULT_PATHS = 10_000
_MAX_PATHS = 10**11


def check_level(level: float) -> None:
    """Check the confidence level of tail measures."""
    if not 0 < level < 1:
        raise error(f"`level` must be between 0 and 1, but it is {level}", help="write 99% as 0.99")


class Requests:
    """Checks the arguments of a simulation, grid, gradient or book, and builds what a `Plan` is made from."""

    def __init__(self, deal: LoadedDeal, backend: Backend) -> None:
        self.deal = deal
        self.contract = contract_of(deal)
        self.backend = backend

    def bind(
        self,
        scenario: str | None,
        overrides: Overrides,
        collections: Supply | None,
        by_path: Mapping[str, Any] | None,
        keep: Iterable[str],
        tau: float | None,
        *,
        metrics: bool = True,
    ) -> tuple[Request, dict[str, object]]:
        """A request, and the kernel's output for each column to keep."""
        check_tau(tau)
        arrays = read_arrays(self.contract, by_path or {}, "by_path")
        if isinstance(collections, Mapping) and any(map(_is_by_path, collections.values())):
            supplied = read_arrays(self.contract, collections, "collections")
            # The first path stands in for all of them while the scenario is checked.
            collections = {name: paths[0] for name, paths in zip(collections, supplied.values(), strict=True)}
            arrays |= supplied
        names = [keep] if isinstance(keep, str) else keep
        exprs = {name: extra_column(self.contract, name).expr for name in names}
        assumptions = assume(self.deal, scenario, overrides, collections)
        review(assumptions, exprs.values(), given=arrays)
        _check_shapes(arrays, len(assumptions.periods))
        kept = [extra_column(self.contract, name) for name in exprs]
        if checked := check_blank_inputs(assumptions, kept, one_path=tau is None and not arrays):
            for name in exprs:
                if None in checked.exact(name):
                    raise error(f"`{name}` has no value on some dates, so cannot be kept", Span("keep"))

        # A step with metrics has each note's cash among its outputs already, under the note's key. That of
        # a note which clauses issue is net of the proceeds, so is not its `paid`.
        notes = [note for note in self.contract.all(n.Note) if metrics and not self.contract.is_issued(note)]
        built_in = {attribute(note.key, "paid"): note.key for note in notes}
        columns = tuple(dict.fromkeys(expr for expr in exprs.values() if expr not in built_in))
        variant = Variant(metrics=metrics, columns=columns, soft=tau is not None, backend=self.backend)
        outputs: dict[str, object] = {name: built_in.get(expr, expr) for name, expr in exprs.items()}
        return Request(assumptions, variant, tau, arrays), outputs

    def sampling(
        self, request: Request, paths: int | None, seed: int, method: Method, replicate: int = 1024
    ) -> Sampling:
        """Which paths to run. It warns of a run whose paths would tell the caller less than they seem to."""
        assumptions = request.assumptions
        array_paths = next((len(values) for values in request.by_path.values()), None)
        paths = whole((array_paths or _DEFAULT_PATHS) if paths is None else paths, "paths", 1)
        if paths > _MAX_PATHS:
            raise error(f"a run can have at most {_MAX_PATHS:,} paths")
        if array_paths not in (None, paths):
            raise error(
                f"`paths` is {paths:,}, but the arrays have {array_paths:,}", help="leave `paths` out"
            )
        if method not in get_args(Method):
            raise error(f"unknown sampling `{method}`", help=f"use {listing(get_args(Method))}")
        place = assumptions.place("defaults")
        factor_is_given = "factor" in request.by_path or (
            assumptions.migrates and assumptions.has("migration.factor")
        )
        if method != "plain" and (not assumptions.uses_copula or factor_is_given):
            raise error(f"{method} sampling works on a copula's factor, and this run draws none", place)
        if not assumptions.random and not array_paths and paths > 1 and request.tau is None:
            hint = "set `defaults = gaussian_copula` for random defaults"
            assumptions.warn(
                warning("same-paths", "nothing is random, so every path is the same", place, hint)
            )
        if assumptions.collections and not assumptions.reaches_maturity:
            message = (
                f"the collections stop on {assumptions.periods[-1].end}, and what is then owed counts as lost"
            )
            assumptions.warn(warning("short-run", message, assumptions.collections.spans[-1]))
        return Sampling(paths, whole(seed, "seed", 0), method, replicate)


def _check_shapes(arrays: Mapping[str, Floats], dates: int) -> None:
    for key, values in arrays.items():
        if values.shape[1:] not in ((), (dates,)):
            raise error(f"`{key}` has {values.shape[1]} dates, but the run has {dates}", Span("by_path"))
    if len({len(values) for values in arrays.values()}) > 1:
        raise error("`collections` and `by_path` have different numbers of paths")


def _is_by_path(values: Any) -> bool:
    try:
        return np.ndim(values) > 1
    except ValueError:
        # Rows of different lengths, which `read_arrays` will refuse.
        return True
