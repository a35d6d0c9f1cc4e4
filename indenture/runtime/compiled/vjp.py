"""Cash flows from collections by path, and their vector-Jacobian product (VJP), for training a model."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.compiler.layout import LANES
from indenture.compiler.operations import DUST
from indenture.dsl.diagnostics import Span, error
from indenture.numerics.sampling import Sampling
from indenture.runtime.compiled.plan import Plan, Request
from indenture.runtime.compiled.reverse import Reverser, column_slopes

_BATCH = 256


def vjp(
    request: Request, kept: Mapping[str, object], headings: Sequence[str]
) -> tuple[dict[str, Floats], Callable[[Mapping[str, Any]], dict[str, Floats]]]:
    """Some columns' values, and a function from their cotangents to those of the collections.

    Args:
        request: The soft form, with collections of shape (paths, dates).
        kept: The kernel's output for each column.
        headings: The caller's name for each of the collections.
    """
    if not request.by_path or not kept:
        raise error("give collections of shape (paths, dates), and at least one column", Span("collections"))
    run = _PathRun(request, kept, headings)
    return run.flows(), run.product


class _PathRun:
    def __init__(self, request: Request, kept: Mapping[str, object], headings: Sequence[str]) -> None:
        # The caller may change the arrays before asking for the product.
        self.collections = {key: values.copy() for key, values in request.by_path.items()}
        self.headings = headings
        self.shape = next(iter(self.collections.values())).shape
        self.paths = self.shape[0]
        self.plan = Plan(replace(request, by_path=self.collections, differentiate=True))
        self.worker = Reverser(self.plan, min(_BATCH, math.ceil(self.paths / LANES) * LANES))
        self.rows = {name: self.plan.layout.outputs.index(output) for name, output in kept.items()}

    def _run_batches(self) -> Iterator[tuple[slice, int]]:
        """Run each batch in the worker, and give its paths and how many there are."""
        for start in range(0, self.paths, self.worker.width):
            stop = min(start + self.worker.width, self.paths)
            self.worker.run(self.plan.draw(Sampling(self.paths, 0), start, stop))
            yield slice(start, stop), stop - start

    def flows(self) -> dict[str, Floats]:
        flows = {name: np.empty(self.shape) for name in self.rows}
        for part, count in self._run_batches():
            for name, row in self.rows.items():
                flows[name][part] = self.worker.output[row, :, :count].T
        for values in flows.values():
            values[np.abs(values) < DUST] = 0.0
        return flows

    def product(self, cotangents: Mapping[str, Any]) -> dict[str, Floats]:
        """The cotangent of each of the collections, from those of any of the columns."""
        worker = self.worker
        seeds = {name: np.asarray(values, dtype=float) for name, values in cotangents.items()}
        for name, values in seeds.items():
            if name not in self.rows or values.shape != self.shape:
                raise error(
                    f"`{name}` must be one of the columns, with shape {self.shape}", Span("cotangents")
                )
        products = {heading: np.empty(self.shape) for heading in self.headings}
        # Running each batch again costs less than keeping what every one of them did.
        for part, count in self._run_batches():
            worker.clear()
            for name, values in seeds.items():
                worker.output_bar[self.rows[name], :, :count] += values[part].T
            feed_bars, _ = worker.pull()
            slopes = column_slopes(self.collections, feed_bars, worker.output.shape[1:])
            for heading, slope in zip(self.headings, slopes.values(), strict=True):
                products[heading][part] = slope[:, :count].T
        return products
