"""Run a step over dates and paths, as machine code or directly with NumPy."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from indenture.compiler import cache
from indenture.compiler.derivatives import adjoint
from indenture.compiler.emit import emit
from indenture.compiler.evaluate import evaluate
from indenture.compiler.forms import TAU
from indenture.compiler.ir import Port, Program
from indenture.compiler.layout import LANES, Layout

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Backend = Literal["numba", "numpy"]

_SHARED = (
    "f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], i8[::1], i8[:, ::1], "
    "f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1]"
)
FORWARD, REVERSE = f"void({_SHARED})", f"void({_SHARED}, f8[:, :, ::1], f8[:, ::1])"


@dataclass(frozen=True)
class Dates:
    """What a run gives a step that is the same on every path."""

    uniform: dict[Port, Floats]
    """Each constant and series, by date."""
    level: Floats
    """(dates, feeds): each feed, unless it has a row of its own."""
    rows: Integers
    """For each feed, its row in the array by path, or -1."""
    origins: Integers
    """(queues, dates): the earlier date whose amount arrives, or -1."""


def aligned(*shape: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


class Kernel:
    """Arrays by path have paths last, and a whole number of blocks of `LANES` of them."""

    def __init__(self, step: Program, backend: Backend = "numba") -> None:
        self.step, self.backend = step, backend
        self.layout = Layout(step)

    @cached_property
    def reverse_layout(self) -> Layout:
        return Layout(self.step, adjoint(self.step, [TAU]))

    def bind(self, dates: Dates, *, reverse: bool = False) -> Callable[[], Callable[..., None]]:
        """Compile if need be. Each call of the result makes a runner with scratch space of its own.

        A runner takes (feed, state, output, tape). In reverse, state and output hold seeds, and it
        also takes arrays for the slopes of the feeds and of the constants.
        """
        layout = self.reverse_layout if reverse else self.layout
        if self.backend == "numpy":
            direct = _Direct(layout, dates)
            return lambda: direct.reverse if reverse else direct.forward
        run = cache.generated(emit(layout), REVERSE if reverse else FORWARD)
        uniform = uniform_table(layout, dates)

        def runner() -> Callable[..., None]:
            s, queue = (
                aligned(layout.allocation.slots * LANES),
                aligned(len(uniform), len(layout.queues) * LANES),
            )

            def call(feed: Floats, state: Floats, output: Floats, tape: Floats, *slopes: Floats) -> None:
                run(
                    s,
                    queue,
                    uniform,
                    dates.level,
                    feed,
                    dates.rows,
                    dates.origins,
                    state,
                    output,
                    tape,
                    *slopes,
                )

            return call

        return runner

    def tape(self, dates: int, paths: int) -> Floats:
        """Room for the state before each date, which the reverse pass starts from."""
        return aligned(paths // LANES, dates, (len(self.layout.states) + len(self.layout.queues)) * LANES)


NO_TAPE: Floats = np.zeros((0, 0, 0))


def uniform_table(layout: Layout, dates: Dates) -> Floats:
    hoisted = Program({Port("output", column): value for column, value in enumerate(layout.uniforms)})
    table = np.empty((len(dates.level), len(layout.uniforms)))
    for column, values in enumerate(evaluate(hoisted, dates.uniform.__getitem__).values()):
        table[:, column] = values
    return table


class _Direct:
    """The generated drivers over again, for the IR evaluator."""

    def __init__(self, layout: Layout, dates: Dates) -> None:
        self.layout, self.dates = layout, dates

    def _evaluate(self, date: int, feed: Floats, known: dict[Port, Any]) -> dict[Port, Any]:
        for name, row, level in zip(self.layout.feeds, self.dates.rows, self.dates.level[date], strict=True):
            known[Port("feed", name)] = level if row < 0 else feed[row, date]
        return evaluate(
            self.layout.program, lambda port: known[port] if port in known else self.dates.uniform[port][date]
        )

    def _taped(self, tape: Floats, date: int) -> Floats:
        """A view of one date of the tape, as (slots, blocks, lanes)."""
        return tape[:, date].reshape(len(tape), -1, LANES).swapaxes(0, 1)

    def forward(self, feed: Floats, state: Floats, output: Floats, tape: Floats) -> None:
        layout = self.layout
        queue = np.zeros((len(self.dates.level) + 1, len(layout.queues), state.shape[1]))
        for date in range(len(self.dates.level)):
            before = np.concatenate(
                [state, queue[self.dates.origins[:, date], np.arange(len(layout.queues))]]
            )
            if len(tape):
                self._taped(tape, date)[:] = before.reshape(len(before), -1, LANES)
            results = self._evaluate(date, feed, dict(zip(layout.slots, before, strict=False)))
            _scatter(results, "state", layout.states, state)
            _scatter(results, "queued", layout.queues, queue[date])
            _scatter(results, "output", layout.outputs, output[:, date])

    def reverse(
        self, feed: Floats, state: Floats, output: Floats, tape: Floats, feeds: Floats, constants: Floats
    ) -> None:
        layout = self.layout
        queue = np.zeros((len(self.dates.level) + 1, len(layout.queues), state.shape[1]))
        for date in reversed(range(len(self.dates.level))):
            known = dict(zip(layout.slots, self._taped(tape, date).reshape(-1, state.shape[1]), strict=False))
            groups = ("state", layout.states, state.copy()), ("queued", layout.queues, queue[date])
            for kind, names, seeds in (*groups, ("output", layout.outputs, output[:, date])):
                known |= {
                    Port("seed", Port(kind, name)): seed for name, seed in zip(names, seeds, strict=True)
                }
            slopes: dict[Any, Any] = {
                port.name: value for port, value in self._evaluate(date, feed, known).items()
            }
            _scatter(slopes, "state", layout.states, state)
            _scatter(slopes, "feed", layout.feeds, feeds[:, date])
            for k, name in enumerate(layout.queues):
                queue[self.dates.origins[k, date], k] = slopes[Port("delayed", name)]
            for k, name in enumerate(layout.constants):
                constants[k] += slopes[Port("constant", name)]


def _scatter(results: dict[Port, Any], kind: str, names: list[Hashable], target: Floats) -> None:
    for k, name in enumerate(names):
        target[k] = results[Port(kind, name)]
