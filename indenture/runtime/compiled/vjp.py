"""Cash flows from collections by path, with the product of their Jacobian and any cotangent."""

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
    if not request.by_path or not kept:
        raise error("give collections of shape (paths, dates), and at least one column", Span("collections"))
    # The caller may change the arrays before asking for the product.
    copies = {key: values.copy() for key, values in request.by_path.items()}
    request = replace(request, by_path=copies, differentiate=True)
    plan, shape = Plan(request), next(iter(request.by_path.values())).shape
    worker = Reverser(plan, min(_BATCH, -(-shape[0] // LANES) * LANES))
    rows = {name: plan.layout.outputs.index(output) for name, output in kept.items()}

    def batches() -> Iterator[tuple[slice, int]]:
        """The product runs each batch again, which costs less than keeping every tape."""
        for start in range(0, shape[0], worker.width):
            stop = min(start + worker.width, shape[0])
            worker.run(plan.draw(Sampling(shape[0], 0), start, stop))
            yield slice(start, stop), stop - start

    flows = {name: np.empty(shape) for name in kept}
    for part, size in batches():
        for name, row in rows.items():
            flows[name][part] = worker.output[row, :, :size].T

    for values in flows.values():
        values[np.abs(values) < DUST] = 0.0

    def product(cotangents: Mapping[str, Any]) -> dict[str, Floats]:
        seeds = {name: np.asarray(values, dtype=float) for name, values in cotangents.items()}
        for name, values in seeds.items():
            if name not in rows or values.shape != shape:
                raise error(f"`{name}` must be one of the columns, with shape {shape}", Span("cotangents"))
        found = {heading: np.empty(shape) for heading in headings}
        for part, size in batches():
            worker.clear()
            for name, values in seeds.items():
                worker.output_bar[rows[name], :, :size] += values[part].T
            slopes = column_slopes(request.by_path, worker.pull()[0], worker.output.shape[1:])
            for heading, slope in zip(headings, slopes.values(), strict=True):
                found[heading][part] = slope[:, :size].T
        return found

    return flows, product
