"""A deal's programs, and one scenario bound to them, ready to run on any paths."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from decimal import localcontext
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from indenture.collateral.compiled import fixed_pool
from indenture.collateral.compiled.feeds import Batch, Feeds
from indenture.compiler.derivatives import adjoint
from indenture.compiler.evaluate import evaluate
from indenture.compiler.expressions import Reader
from indenture.compiler.forms import TAU, harden, soften
from indenture.compiler.ir import UNIFORM, Port, Program, Value
from indenture.compiler.kernels import Backend, Dates, Floats, Kernel, aligned
from indenture.compiler.lower import lower, observe_expressions
from indenture.compiler.metrics import observe_metrics
from indenture.compiler.pool import DELAYS
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import error
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths, Sampling
from indenture.runtime.compiled import step_inputs
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import Figures
from indenture.scenario.values import PRECISION


@dataclass(frozen=True)
class Variant:
    """Which kernel of a deal to build. Nothing about a scenario is in here."""

    metrics: bool = True
    columns: tuple[n.Expr, ...] = ()
    soft: bool = False
    backend: Backend = "numba"
    simplify: bool = True


class Programs:
    def __init__(self, contract: Contract, variant: Variant) -> None:
        def observe(reader: Reader) -> dict[Port, Value]:
            metrics = observe_metrics(reader) if variant.metrics else {}
            return metrics | dict(observe_expressions(variant.columns)(reader))

        marked = lower(contract, observe, variant.columns, simplify=variant.simplify)
        form = soften if variant.soft else lambda program: harden(program, simplify=variant.simplify)
        self.kernel = Kernel(form(marked.step), variant.backend)
        self.states = self.kernel.layout.states
        outputs = {Port("output", name): marked.start.outputs[Port("state", name)] for name in self.states}
        self.start = form(Program(outputs))

    @cached_property
    def start_reverse(self) -> Program:
        return adjoint(self.start, [TAU])


_PROGRAMS: WeakKeyDictionary[Contract, dict[Variant, Programs]] = WeakKeyDictionary()


def programs(contract: Contract, variant: Variant) -> Programs:
    known = _PROGRAMS.setdefault(contract, {})
    if variant not in known:
        known[variant] = Programs(contract, variant)
    return known[variant]


def check_tau(tau: float | None) -> None:
    if tau is not None and not (isinstance(tau, int | float) and 0 < tau <= 1):
        raise error(f"`tau` must be above 0 and at most 1, but it is {tau}", help="0.01 suits most gradients")


@dataclass(frozen=True)
class Request:
    """All that a plan is made from. It can be sent to another process."""

    assumptions: Assumptions
    variant: Variant
    tau: float | None = None
    by_path: Mapping[str, Floats] = field(default_factory=dict)
    differentiate: bool = False


class Plan:
    def __init__(self, request: Request) -> None:
        check_tau(request.tau)
        self.request, self.a = request, request.assumptions
        self.programs = programs(self.a.contract, request.variant)
        self.kernel, self.layout, start = (
            self.programs.kernel,
            self.programs.kernel.layout,
            self.programs.start,
        )
        with localcontext(PRECISION):
            self.figures = figures = Figures(self.a, differentiate=request.differentiate)
            names = list(dict.fromkeys([*self.layout.feeds, *start.names("feed")]))
            self.feeds = feeds = Feeds(figures, names, request.by_path, request.tau or 0.0)
            ports = dict.fromkeys(
                port for port in (*self.kernel.step.inputs, *start.inputs) if port.kind == "constant"
            )
            self.constants = {
                port: Dual(request.tau or 0) if port == TAU else step_inputs.port_constant(figures, port.name)
                for port in ports
            }
            self._at_start = {
                port: self._uniform(port, at_start=True)[0] for port in start.inputs if port.kind in UNIFORM
            }
            dates = len(self.a.periods)
            origins = [fixed_pool.origins(figures, DELAYS[str(name)]) for name in self.layout.queues]
            self.dates = Dates(
                uniform={
                    port: self._uniform(port) for port in self.kernel.step.inputs if port.kind in UNIFORM
                },
                level=np.array([feeds.level[name].value for name in self.layout.feeds])
                .reshape(-1, dates)
                .T.copy(),
                rows=np.array([feeds.rows.get(name, -1) for name in self.layout.feeds], dtype=np.int64),
                origins=np.array(origins, dtype=np.int64).reshape(-1, dates),
            )
        varies = any(name in feeds.rows for name in start.names("feed"))
        self._fixed_start = None if varies else self.start_state(np.empty((0, 0, 1)))

    def _uniform(self, port: Port, *, at_start: bool = False) -> Floats:
        if port.kind == "constant":
            return np.full(len(self.a.periods), self.constants[port].value)
        return np.array(step_inputs.series(self.figures, port.name, at_start=at_start))

    def start_input(self, port: Port, feed: Floats) -> Any:
        if port.kind != "feed":
            return self._at_start[port]
        row = self.feeds.rows.get(port.name)
        return self.feeds.level[port.name].value[0] if row is None else feed[row, 0]

    def start_state(self, feed: Floats) -> Floats:
        """(states, paths), or (states, 1) if every path starts alike."""
        known: Floats | None = getattr(self, "_fixed_start", None)
        if known is not None:
            return known
        state = np.empty((len(self.programs.states), feed.shape[2]))
        for row, value in enumerate(
            evaluate(self.programs.start, lambda port: self.start_input(port, feed)).values()
        ):
            state[row] = value
        return state

    @cached_property
    def runner(self) -> Any:
        return self.kernel.bind(self.dates)

    @cached_property
    def reverse_runner(self) -> Any:
        return self.kernel.bind(self.dates, reverse=True)

    @cached_property
    def start_slopes(self) -> tuple[list[Port], Floats] | None:
        """The slope of each state at the start in each input, unless that differs by path."""
        if self._fixed_start is None:
            return None
        found = self.pull_start(np.eye(len(self.programs.states)), np.empty((0, 0, 1)))
        rows = {port: bar for port, bar in found.items() if np.any(bar)}
        size = len(self.programs.states)
        return list(rows), np.array([np.broadcast_to(bar, size) for bar in rows.values()]).reshape(-1, size)

    def pull_start(self, seeds: Floats, feed: Floats) -> dict[Port, Any]:
        """The adjoint of each input of the start, given that of each state."""
        known = {
            Port("seed", Port("output", name)): bar
            for name, bar in zip(self.programs.states, seeds, strict=True)
        }
        found = evaluate(
            self.programs.start_reverse,
            lambda port: known[port] if port.kind == "seed" else self.start_input(port, feed),
        )
        return {port.name: bar for port, bar in found.items() if isinstance(port.name, Port)}

    def draw(self, sampling: Sampling, start: int, stop: int) -> Paths:
        paths = sampling.draw(start, stop)
        return paths if self.feeds.factor is None else paths._replace(factor=self.feeds.factor[paths.numbers])


class Worker:
    """Runs batches of a fixed number of paths, in buffers of its own. Use it on one thread."""

    def __init__(self, plan: Plan, width: int) -> None:
        self.plan, self.width, layout, dates = plan, width, plan.layout, len(plan.a.periods)
        self.feed = aligned(plan.feeds.row_count, dates, width)
        self.state, self.output = (
            aligned(len(layout.states), width),
            aligned(len(layout.outputs), dates, width),
        )
        self._fill, self._run = plan.feeds.sampler(), plan.runner()

    def run(self, paths: Paths) -> Batch:
        batch = self.feed_paths(paths)
        self.step(self.plan.start_state(self.feed))
        return batch

    def feed_paths(self, paths: Paths) -> Batch:
        """A short batch is padded with copies of its last path, which weigh nothing."""
        count = len(paths.numbers)
        if count < self.width:
            paths = paths.take(np.minimum(np.arange(self.width), count - 1))
            paths.weights[count:] = 0.0
        return self._fill(paths, self.feed)

    def step(self, start: Floats) -> None:
        self.state[:] = start
        self._run(self.feed, self.state, self.output)

    def column(self, name: Hashable) -> Floats:
        values: Floats = self.output[self.plan.layout.outputs.index(name)]
        return values
