"""The reverse pass over a batch: from cotangents of its results to slopes in parameters and collections.

A figure's cotangent is the objective's derivative in that figure. Its name here ends in `_bar`.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from indenture.collateral.compiled.feeds import Batch
from indenture.compiler.ir import Port
from indenture.compiler.kernels import Floats, aligned
from indenture.numerics.dual import Dual
from indenture.runtime.compiled.plan import Plan, Worker
from indenture.scenario.supplied_collections import principal_kinds


class Reverser(Worker):
    """A worker that can also run backward. `run` a batch, fill `state_bar` and `output_bar`, then `pull`."""

    def __init__(self, plan: Plan, width: int) -> None:
        super().__init__(plan, width)
        layout = plan.layout
        self.state_bar = aligned(*self.state.shape)
        self.output_bar = aligned(*self.output.shape)
        self._feed_bar = aligned(len(layout.feeds), len(plan.request.assumptions.periods), width)
        self._constant_bar = aligned(len(layout.constants), width)
        self._start = aligned(*self.state.shape)
        self._reverse = plan.reverse_runner()

    def step(self, start: Floats) -> None:
        # The reverse kernel runs the dates again, from the same start.
        self._start[:] = start
        super().step(start)

    def clear(self) -> None:
        """Set every cotangent of the results to zero."""
        self.state_bar[:] = 0.0
        self.output_bar[:] = 0.0

    def pull(self) -> tuple[dict[Hashable, Floats], dict[Port, float]]:
        """The cotangent of each feed by date and path, and of each constant over the batch."""
        layout = self.plan.layout
        self._constant_bar[:] = 0.0
        bars = self.state_bar, self.output_bar, self._feed_bar, self._constant_bar
        self._reverse(self.feed, self._start, *bars, job_paths=self.plan.job_paths)
        feed_bars: dict[Hashable, Floats] = dict(zip(layout.feeds, self._feed_bar, strict=True))
        constant_ports = [Port("constant", name) for name in layout.constants]
        constant_bars = dict(zip(constant_ports, self._constant_bar.sum(1), strict=True))
        for port, bar in self._pull_start().items():
            if port.kind == "constant":
                constant_bars[port] = constant_bars.get(port, 0.0) + float(bar.sum())
            else:
                # The start reads a feed's first date.
                feed_bars.setdefault(port.name, np.zeros(self.feed.shape[1:]))[0] += bar
        return feed_bars, constant_bars

    def _pull_start(self) -> dict[Port, Any]:
        """The cotangent of each input of the starting state. `state_bar` is by now that of the start."""
        if self.plan.start_slopes is None:
            bars = self.plan.pull_start(self.state_bar, self.feed)
            return {port: np.asarray(bar) for port, bar in bars.items()}
        ports, slopes = self.plan.start_slopes
        over_batch = self.state_bar.sum(1)
        bars = {}
        for port, by_state in zip(ports, slopes, strict=True):
            if port.kind == "constant":
                bars[port] = by_state @ over_batch
            else:
                bars[port] = np.einsum("s,sp->p", by_state, self.state_bar)
        return bars

    def slopes(
        self, batch: Batch, feed_bars: Mapping[Hashable, Floats], constant_bars: Mapping[Port, float]
    ) -> dict[str, float]:
        """The slope in each parameter, summed over the batch, from what `run` and `pull` gave."""
        inputs = self.plan.feeds.pull(batch, self.feed, feed_bars)
        inputs += [(self.plan.constants[port], np.asarray(bar)) for port, bar in constant_bars.items()]
        totals: dict[str, float] = defaultdict(float)
        for value, bar in inputs:
            for parameter, slope in value.slopes.items():
                totals[parameter] += float((bar * slope).sum())
        return totals


def column_slopes(
    keys: Iterable[str], feed_bars: Mapping[Hashable, Floats], shape: tuple[int, ...]
) -> dict[str, Floats]:
    """The cotangent of each supplied column, from those of the feeds that it became.

    Args:
        keys: Of the supplied columns.
        feed_bars: From `Reverser.pull`.
        shape: (dates, paths)
    """
    columns = {key: Dual(0.0, {key: 1.0}) for key in keys}
    feeds = dict(columns)
    if any(key.startswith("pool.") for key in columns):
        feeds["pool.scheduled_principal"], feeds["pool.prepayments"] = principal_kinds(columns)
    column_bars = {key: np.zeros(shape) for key in columns}
    for name, feed in feeds.items():
        feed_bar = feed_bars.get(name.replace("pool.", "pool:"), 0.0)
        for key, slope in feed.slopes.items():
            column_bars[key] += slope * feed_bar
    return column_bars
