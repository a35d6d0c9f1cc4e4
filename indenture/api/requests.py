"""Check what a caller asks of the compiled engine, and bind it to a scenario."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from decimal import localcontext
from typing import TYPE_CHECKING, Any, get_args

import numpy as np

from indenture.api.internals import assume, contract_of
from indenture.collateral.compiled.random_rates import read_arrays
from indenture.compiler.kernels import Backend, Floats
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span, error, listing, warning
from indenture.numerics.sampling import Method, Sampling
from indenture.runtime.columns import attribute, extra_column
from indenture.runtime.compiled.executor import whole
from indenture.runtime.compiled.plan import Request, Variant, check_tau
from indenture.scenario.overrides import Overrides
from indenture.scenario.review import review
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import PRECISION

if TYPE_CHECKING:
    from indenture.api.deal import Deal

_PATHS = 10_000
_MOST_PATHS = 10**11


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise error(f"`level` must be between 0 and 1, but it is {level}", help="write 99% as 0.99")


class Requests:
    def __init__(self, deal: Deal, backend: Backend) -> None:
        self.deal, self.contract, self.backend = deal, contract_of(deal), backend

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
        if isinstance(collections, Mapping) and any(_by_path(values) for values in collections.values()):
            supplied = read_arrays(self.contract, collections, "collections")
            # The first path stands in for all of them while the scenario is checked.
            collections = {
                name: values[0] for name, values in zip(collections, supplied.values(), strict=True)
            }
            arrays |= supplied
        names = [keep] if isinstance(keep, str) else keep
        exprs = {name: extra_column(self.contract, name).expr for name in names}
        paid = {attribute(note.key, "paid"): note.key for note in self.contract.all(n.Note) if metrics}
        with localcontext(PRECISION):
            assumptions = assume(self.deal, scenario, overrides, collections)
            review(assumptions, exprs.values(), given=arrays)
        self._check_shapes(arrays, len(assumptions.periods))
        columns = tuple(dict.fromkeys(expr for expr in exprs.values() if expr not in paid))
        variant = Variant(metrics=metrics, columns=columns, soft=tau is not None, backend=self.backend)
        return Request(assumptions, variant, tau, arrays), {
            name: paid.get(expr, expr) for name, expr in exprs.items()
        }

    def _check_shapes(self, arrays: Mapping[str, Floats], dates: int) -> None:
        for key, values in arrays.items():
            if values.shape[1:] not in ((), (dates,)):
                raise error(f"`{key}` has {values.shape[1]} dates, but the run has {dates}", Span("by_path"))
        if len({len(values) for values in arrays.values()}) > 1:
            raise error("`collections` and `by_path` have different numbers of paths")

    def sampling(
        self, request: Request, paths: int | None, seed: int, method: Method, replicate: int = 1024
    ) -> Sampling:
        a, given = request.assumptions, next((len(values) for values in request.by_path.values()), None)
        paths = whole((given or _PATHS) if paths is None else paths, "paths", 1)
        if paths > _MOST_PATHS:
            raise error(f"a run can have at most {_MOST_PATHS:,} paths")
        if given not in (None, paths):
            raise error(f"`paths` is {paths:,}, but the arrays have {given:,}", help="leave `paths` out")
        if method not in get_args(Method):
            raise error(f"unknown sampling `{method}`", help=f"use {listing(get_args(Method))}")
        with localcontext(PRECISION):
            random, copula = a.random, a.choice("defaults") != "constant" and not a.collections
        if method != "plain" and (not copula or "factor" in request.by_path):
            raise error(
                f"{method} sampling works on a copula's factor, and this run draws none", a.place("defaults")
            )
        if not random and not given and paths > 1 and request.tau is None:
            hint = "set `defaults = gaussian_copula` for random defaults"
            a.warnings.append(
                warning(
                    "same-paths", "nothing is random, so every path is the same", a.place("defaults"), hint
                )
            )
        if a.collections and not a.reaches_maturity:
            message = f"the collections stop on {a.periods[-1].end}, and what is then owed counts as lost"
            a.warnings.append(warning("short-run", message, a.collections.spans[-1]))
        return Sampling(paths, whole(seed, "seed", 0), method, replicate)


def _by_path(values: Any) -> bool:
    try:
        return np.ndim(values) > 1
    except ValueError:
        return True
