"""Run a step over dates and paths, as machine code or directly with NumPy."""

import math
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
from indenture.compiler.regions import without_regions

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Backend = Literal["numba", "numpy"]

_SHARED = "f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], i8[:, ::1]"
FORWARD = f"void({_SHARED}, f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1])"
_REVERSE = (
    f"void({_SHARED}, i8[::1], f8[:, ::1], i8[::1], "
    "f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1])"
)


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
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    skip = -memory.ctypes.data % 64 // 8
    return memory[skip : skip + size].reshape(shape)


class Kernel:
    """Arrays by path have paths last, and a whole number of blocks of `LANES` of them."""

    def __init__(self, step: Program, backend: Backend = "numba") -> None:
        self.step, self.backend = step, backend
        self.layout = Layout(step)
        self._code: dict[bool, Callable[..., None]] = {}

    @cached_property
    def reverse_layout(self) -> Layout:
        return Layout(self.step, adjoint(self.step, [TAU]))

    @cached_property
    def _quiet_layout(self) -> Layout:
        """Most dates need no cure. Their adjoint is a fraction of the size, and stays in cache."""
        return Layout(self.step, adjoint(without_regions(self.step), [TAU]))

    def _steps(self, reverse: bool) -> dict[str, Layout]:
        steps = {"step": self.layout}
        return steps | {"back": self.reverse_layout, "quiet_back": self._quiet_layout} if reverse else steps

    def source(self, *, reverse: bool = False) -> str:
        return emit(self._steps(reverse), "reverse" if reverse else "forward")

    def bind(self, dates: Dates, *, reverse: bool = False) -> Callable[[], Callable[..., None]]:
        """Compile if need be. Each call of the result makes a runner with scratch space of its own.

        A runner takes (feed, state, output). In reverse it takes the feed, the starting state, seeds on
        the final state and on the outputs, and arrays for the slopes of the feeds and of the constants.
        """
        if self.backend == "numpy":
            direct = _Direct(self, dates)
            return lambda: direct.reverse if reverse else direct.forward
        if reverse not in self._code:
            self._code[reverse] = cache.generated(
                self.source(reverse=reverse), _REVERSE if reverse else FORWARD
            )
        steps, count = list(self._steps(reverse).values()), len(dates.level)
        uniform = np.hstack([uniform_table(layout, dates) for layout in steps])
        read = {port for layout in steps[1:] for port in layout.program.inputs}
        taped = sorted(self.layout.slots[port] for port in read if port.kind in ("state", "delayed"))

        def runner() -> Callable[..., None]:
            s = aligned(max(layout.allocation.slots for layout in steps) * LANES)
            queue = aligned(count, len(self.layout.queues) * LANES)
            shared: list[Any] = [s, queue, uniform, dates.level, dates.rows, dates.origins]
            if reverse:
                shared += [
                    np.array(taped, np.int64),
                    aligned(count, len(taped) * LANES),
                    np.zeros(count, np.int64),
                ]
            return cache.partial(self._code[reverse], *shared)

        return runner


def uniform_table(layout: Layout, dates: Dates) -> Floats:
    hoisted = Program({Port("output", column): value for column, value in enumerate(layout.uniforms)})
    table = np.empty((len(dates.level), len(layout.uniforms)))
    for column, values in enumerate(evaluate(hoisted, dates.uniform.__getitem__).values()):
        table[:, column] = values
    return table


class _Direct:
    """The generated drivers over again, for the IR evaluator."""

    def __init__(self, kernel: Kernel, dates: Dates) -> None:
        self.kernel, self.layout, self.dates = kernel, kernel.layout, dates

    def _evaluate(self, program: Program, date: int, feed: Floats, known: dict[Port, Any]) -> dict[Port, Any]:
        for name, row, level in zip(self.layout.feeds, self.dates.rows, self.dates.level[date], strict=True):
            known[Port("feed", name)] = level if row < 0 else feed[row, date]
        return evaluate(
            program, lambda port: known[port] if port in known else self.dates.uniform[port][date]
        )

    def forward(self, feed: Floats, state: Floats, output: Floats, tape: list[Floats] | None = None) -> None:
        layout = self.layout
        queue = np.zeros((len(self.dates.level) + 1, len(layout.queues), state.shape[1]))
        for date in range(len(self.dates.level)):
            before = np.concatenate(
                [state, queue[self.dates.origins[:, date], np.arange(len(layout.queues))]]
            )
            if tape is not None:
                tape.append(before)
            results = self._evaluate(layout.step, date, feed, dict(zip(layout.slots, before, strict=False)))
            _scatter(results, "state", layout.states, state)
            _scatter(results, "queued", layout.queues, queue[date])
            _scatter(results, "output", layout.outputs, output[:, date])

    def reverse(
        self, feed: Floats, start: Floats, state: Floats, output: Floats, feeds: Floats, constants: Floats
    ) -> None:
        layout, tape = self.kernel.reverse_layout, list[Floats]()
        self.forward(feed, start.copy(), np.empty_like(output), tape)
        queue = np.zeros((len(self.dates.level) + 1, len(layout.queues), state.shape[1]))
        for date in reversed(range(len(self.dates.level))):
            known = dict(zip(layout.slots, tape[date], strict=False))
            groups = ("state", layout.states, state.copy()), ("queued", layout.queues, queue[date])
            for kind, names, seeds in (*groups, ("output", layout.outputs, output[:, date])):
                known |= {
                    Port("seed", Port(kind, name)): seed for name, seed in zip(names, seeds, strict=True)
                }
            slopes: dict[Any, Any] = {
                port.name: value for port, value in self._evaluate(layout.program, date, feed, known).items()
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
