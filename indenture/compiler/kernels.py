"""Run a step over dates and paths, as machine code, as bytecode or directly with NumPy."""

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
from indenture.compiler.layout import LANES, Group, Layout
from indenture.compiler.regions import without_regions
from indenture.compiler.steps import Routine, Step

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Backend = Literal["numba", "generated", "bytecode", "numpy"]
"""`numba` is `bytecode` until a step has enough work to repay a compile, and `generated` from then on. Those
three give the same bits. `numpy` evaluates the IR directly, to check them."""

_FLOAT_BYTES = 8
_CACHE_LINE_BYTES = 64

_DRIVERS = "indenture.compiler.drivers"
# Their Numba signatures.
_SHARED = "f8[::1], i8[::1], f8[:, ::1], f8[:, ::1], i8[::1], i8[:, ::1]"
_STEP = "i8[::1], f8[:, ::1]"
_FORWARD = f"void({_SHARED}, {_STEP}, f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1])"
_REVERSE = (
    f"void({_SHARED}, {_STEP}, {_STEP}, {_STEP}, i8[::1], f8[:, ::1], i8[::1], "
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
    memory = np.zeros(size + _CACHE_LINE_BYTES // _FLOAT_BYTES)
    bytes_to_next_line = -memory.ctypes.data % _CACHE_LINE_BYTES
    skip = bytes_to_next_line // _FLOAT_BYTES
    return memory[skip : skip + size].reshape(shape)


class Kernel:
    """A step, ready to run forwards or in reverse.

    Arrays by path have paths last, and a whole number of blocks of `LANES` of them.
    """

    def __init__(self, step: Program, backend: Backend = "numba") -> None:
        self.step = step
        self.backend = backend
        self.layout = Layout(step)
        self._forward = Step(self.layout)

    @cached_property
    def reverse_layout(self) -> Layout:
        return Layout(self.step, adjoint(self.step, [TAU]))

    @cached_property
    def _reverse(self) -> dict[str, Step]:
        # Most dates need no cure. Their adjoint is a fraction of the size, and stays in cache.
        quiet_layout = Layout(self.step, adjoint(without_regions(self.step), [TAU]))
        return {"back": Step(self.reverse_layout), "quiet_back": Step(quiet_layout)}

    def _steps(self, reverse: bool) -> dict[str, Step]:
        steps = {"step": self._forward}
        if reverse:
            steps |= self._reverse
        return steps

    def source(self, *, reverse: bool = False) -> str:
        """The generated module."""
        return emit({name: step.layout for name, step in self._steps(reverse).items()})

    def bind(self, dates: Dates, *, reverse: bool = False) -> Callable[[], Callable[..., None]]:
        """Each call of the result makes a runner with scratch space of its own.

        A runner takes (feed, state, output). In reverse it takes the feed, the starting state, seeds on
        the final state and on the outputs, and arrays for the slopes of the feeds and of the constants.
        Either can also be told `job_paths`: how many paths there are in the job that these are part of.
        """
        if self.backend == "numpy":
            driver = _NumpyDriver(self, dates)
            run: Callable[..., None] = driver.reverse if reverse else driver.forward
            return lambda: lambda *arrays, job_paths=0: run(*arrays)
        steps = list(self._steps(reverse).values())
        uniforms = [uniform_table(step.layout, dates) for step in steps]
        return lambda: _Runner(self.backend, steps, uniforms, dates)


class _Runner:
    """Calls a driver, with each step as bytecode or as machine code. Use it on one thread."""

    def __init__(self, backend: Backend, steps: list[Step], uniforms: list[Floats], dates: Dates) -> None:
        """`steps` has the forward step, and then any adjoints. `uniforms` has a table for each."""
        self._backend = backend
        self._steps = steps
        self._uniforms = uniforms
        self._dates = dates
        if len(steps) == 1:
            self._driver = cache.library(_DRIVERS, "forward", _FORWARD)
        else:
            self._driver = cache.library(_DRIVERS, "reverse", _REVERSE)
        self._routines: list[Routine] = []
        self._run = self._driver

    def __call__(self, feed: Floats, state: Floats, *arrays: Floats, job_paths: int = 0) -> None:
        routines = [self._routine(step, state.shape[1], job_paths) for step in self._steps]
        if routines != self._routines:
            self._run = cache.partial(self._driver, *self._arguments(routines))
            self._routines = routines
        self._run(feed, state, *arrays)

    def _routine(self, step: Step, paths: int, job_paths: int) -> Routine:
        if self._backend == "generated":
            return step.generated()
        if self._backend == "bytecode":
            return step.bytecode
        date_count = len(self._dates.level)
        return step.cheapest(paths * date_count, job_paths * date_count)

    def _arguments(self, routines: list[Routine]) -> list[Any]:
        """The driver's arguments up to the feed, with new scratch space."""
        dates = self._dates
        date_count = len(dates.level)
        forward, *adjoints = (step.layout for step in self._steps)
        starts = np.zeros(len(Group), np.int64)
        for layout in (forward, *adjoints):
            for group, slot in layout.starts.items():
                starts[group] = slot * LANES
        slots = aligned(max(routine.slots for routine in routines) * LANES)
        queue = aligned(date_count, len(forward.queues) * LANES)
        arguments: list[Any] = [slots, starts, queue, dates.level, dates.rows, dates.origins]
        for routine, uniform in zip(routines, self._uniforms, strict=True):
            arguments += [routine.addresses, uniform]
        if adjoints:
            # The forward run records, on a tape, only the slots that the adjoints read.
            read = {port for layout in adjoints for port in layout.program.inputs}
            taped = sorted(forward.slots[port] for port in read if port.kind in ("state", "delayed"))
            tape = aligned(date_count, len(taped) * LANES)
            ran_a_region = np.zeros(date_count, np.int64)
            arguments += [np.array(taped, np.int64), tape, ran_a_region]
        return arguments


def uniform_table(layout: Layout, dates: Dates) -> Floats:
    """(dates, uniforms): the values of a step that are the same on every path."""
    program = Program({Port("output", column): value for column, value in enumerate(layout.uniforms)})
    table = np.empty((len(dates.level), len(layout.uniforms)))
    for column, values in enumerate(evaluate(program, dates.uniform.__getitem__).values()):
        table[:, column] = values
    return table


class _NumpyDriver:
    """Does what the drivers do, with the IR evaluator in place of machine code."""

    def __init__(self, kernel: Kernel, dates: Dates) -> None:
        self.kernel = kernel
        self.layout = kernel.layout
        self.dates = dates

    def _evaluate(
        self, program: Program, date: int, feed: Floats, inputs: dict[Port, Any]
    ) -> dict[Port, Any]:
        """One date. `inputs` has all but the feeds and the uniform values."""
        for name, row, level in zip(self.layout.feeds, self.dates.rows, self.dates.level[date], strict=True):
            inputs[Port("feed", name)] = level if row < 0 else feed[row, date]
        return evaluate(
            program, lambda port: inputs[port] if port in inputs else self.dates.uniform[port][date]
        )

    def _empty_queue(self, paths: int) -> Floats:
        """(dates, queues, paths), with one more date at the end, which an origin of -1 finds."""
        return np.zeros((len(self.dates.level) + 1, len(self.layout.queues), paths))

    def forward(self, feed: Floats, state: Floats, output: Floats, tape: list[Floats] | None = None) -> None:
        layout = self.layout
        queue = self._empty_queue(paths=state.shape[1])
        for date in range(len(self.dates.level)):
            delayed = queue[self.dates.origins[:, date], np.arange(len(layout.queues))]
            # These are the layout's first slots, in its order.
            carried = np.concatenate([state, delayed])
            if tape is not None:
                tape.append(carried)
            results = self._evaluate(layout.step, date, feed, dict(zip(layout.slots, carried, strict=False)))
            _fill_rows(state, results, "state", layout.states)
            _fill_rows(queue[date], results, "queued", layout.queues)
            _fill_rows(output[:, date], results, "output", layout.outputs)

    def reverse(
        self, feed: Floats, start: Floats, state: Floats, output: Floats, feeds: Floats, constants: Floats
    ) -> None:
        """`state` and `output` hold the seeds. `state`, `feeds` and `constants` receive the slopes."""
        layout = self.kernel.reverse_layout
        tape: list[Floats] = []
        self.forward(feed, start.copy(), np.empty_like(output), tape)
        queue = self._empty_queue(paths=state.shape[1])
        for date in reversed(range(len(self.dates.level))):
            inputs = dict(zip(layout.slots, tape[date], strict=False))
            inputs |= _seeds("state", layout.states, state.copy())
            inputs |= _seeds("queued", layout.queues, queue[date])
            inputs |= _seeds("output", layout.outputs, output[:, date])
            results = self._evaluate(layout.program, date, feed, inputs)
            slopes: dict[Any, Any] = {port.name: value for port, value in results.items()}
            _fill_rows(state, slopes, "state", layout.states)
            _fill_rows(feeds[:, date], slopes, "feed", layout.feeds)
            for row, name in enumerate(layout.queues):
                queue[self.dates.origins[row, date], row] = slopes[Port("delayed", name)]
            for row, name in enumerate(layout.constants):
                constants[row] += slopes[Port("constant", name)]


def _seeds(kind: str, names: list[Hashable], rows: Floats) -> dict[Port, Floats]:
    return {Port("seed", Port(kind, name)): row for name, row in zip(names, rows, strict=True)}


def _fill_rows(target: Floats, results: dict[Port, Any], kind: str, names: list[Hashable]) -> None:
    for row, name in enumerate(names):
        target[row] = results[Port(kind, name)]
