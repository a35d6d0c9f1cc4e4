"""The reverse pass over a batch: from seeds on its results to slopes in parameters and collections."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from indenture.collateral.compiled.feeds import Batch
from indenture.compiler.ir import Port
from indenture.compiler.kernels import Floats, aligned
from indenture.numerics.dual import Dual
from indenture.runtime.compiled.plan import Plan, Worker
from indenture.scenario.supplied_collections import principal_kinds


class Reverser(Worker):
    """Run a batch, put seeds in `state_bar` and `output_bar`, then `pull`."""

    def __init__(self, plan: Plan, width: int) -> None:
        super().__init__(plan, width)
        layout = plan.layout
        self.state_bar, self.output_bar = aligned(*self.state.shape), aligned(*self.output.shape)
        self._feed_bar = aligned(len(layout.feeds), len(plan.a.periods), width)
        self._constant_bar = aligned(len(layout.constants), width)
        self._start, self._reverse = aligned(*self.state.shape), plan.reverse_runner()

    def step(self, start: Floats) -> None:
        self._start[:] = start
        super().step(start)

    def clear(self) -> None:
        self.state_bar[:] = self.output_bar[:] = 0.0

    def pull(self) -> tuple[dict[Hashable, Floats], dict[Port, float]]:
        """The adjoint of each feed by date and path, and of each constant over the batch."""
        plan, layout = self.plan, self.plan.layout
        self._constant_bar[:] = 0.0
        self._reverse(
            self.feed, self._start, self.state_bar, self.output_bar, self._feed_bar, self._constant_bar
        )
        feeds: dict[Hashable, Floats] = dict(zip(layout.feeds, self._feed_bar, strict=True))
        constants = {
            Port("constant", name): bar
            for name, bar in zip(layout.constants, self._constant_bar.sum(1), strict=True)
        }
        if plan.start_slopes is None:
            pulled = {
                port: np.asarray(bar) for port, bar in plan.pull_start(self.state_bar, self.feed).items()
            }
        else:
            totals = self.state_bar.sum(1)
            pulled = {
                port: row @ totals if port.kind == "constant" else np.einsum("s,sp->p", row, self.state_bar)
                for port, row in zip(*plan.start_slopes, strict=True)
            }
        for port, bar in pulled.items():
            if port.kind == "constant":
                constants[port] = constants.get(port, 0.0) + float(bar.sum())
            else:
                feeds.setdefault(port.name, np.zeros(self.feed.shape[1:]))[0] += bar
        return feeds, constants

    def slopes(
        self, batch: Batch, feeds: Mapping[Hashable, Floats], constants: Mapping[Port, float]
    ) -> dict[str, float]:
        """In each parameter, summed over the batch."""
        pairs = self.plan.feeds.pull(batch, self.feed, feeds)
        pairs += [(self.plan.constants[port], np.asarray(bar)) for port, bar in constants.items()]
        found: dict[str, float] = defaultdict(float)
        for value, bar in pairs:
            for name, slope in value.slopes.items():
                found[name] += float((bar * slope).sum())
        return found


def column_slopes(
    keys: Iterable[str], feeds: Mapping[Hashable, Floats], shape: tuple[int, ...]
) -> dict[str, Floats]:
    """The adjoint of each supplied column, from those of the feeds that it became."""
    columns = {key: Dual(0.0, {key: 1.0}) for key in keys}
    if any(key.startswith("pool.") for key in columns):
        kinds = principal_kinds(columns)
        became = columns | {"pool.scheduled_principal": kinds[0], "pool.prepayments": kinds[1]}
    else:
        became = columns
    found = {key: np.zeros(shape) for key in columns}
    for name, column in became.items():
        for key, factor in column.slopes.items():
            found[key] += factor * feeds.get(name.replace("pool.", "pool:"), 0.0)
    return found
