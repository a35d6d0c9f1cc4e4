"""One scenario bound to a deal's programs, ready to run on any paths."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from indenture.collateral.compiled.feeds import Batch, Feeds
from indenture.collateral.compiled.pool_model import PathInputs
from indenture.collateral.compiled.purchases import delay_origins
from indenture.collateral.compiled.vintages import vintages_needed
from indenture.collateral.drawn_path import DrawnPath
from indenture.collateral.migration.feeds import MigratingFeeds, MigratingPool
from indenture.collateral.migration.weights import TermWeights
from indenture.compiler.evaluate import evaluate
from indenture.compiler.forms import TAU
from indenture.compiler.ir import UNIFORM, Port
from indenture.compiler.kernels import Dates, Floats, aligned
from indenture.compiler.loan_sums import queue_setting
from indenture.compiler.pool import DELAYS
from indenture.dsl.diagnostics import error
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths, Sampling
from indenture.runtime.compiled import step_inputs
from indenture.runtime.compiled.loan_feeds import LoanFeeds
from indenture.runtime.compiled.migrating_loan_feeds import MigratingLoanFeeds
from indenture.runtime.compiled.programs import Variant, programs
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.scenario.unused_settings import unused_settings
from indenture.scenario.values import exact_arithmetic

_NO_FEEDS_BY_PATH = np.empty((0, 0, 1))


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
    drawn: DrawnPath | None = None
    """One path to run in place of new draws."""
    namespace: str = ""
    """What sets this deal's unnamed obligors apart, if its title does not."""


def loan_feeds(floats: FloatValues, variant: Variant, by_path: Collection[str] = ()) -> LoanFeeds | None:
    """None if the programs read no term about loans, which then cost nothing."""
    assumptions = floats.assumptions
    if not assumptions.contract.loan_calls(variant.columns):
        return None
    random_keys = {*by_path, *assumptions.volatile_indices}
    if assumptions.uses_copula:
        random_keys.add("defaults")
    # `count_as_read` has recorded the settings that loans are given by, alike for both engines.
    with assumptions.usage.paused():
        return LoanFeeds(floats, variant.columns, random_keys, pooled=variant.vintages is None)


def _migrating_pool(request: Request) -> tuple[MigratingPool, Variant]:
    """The pool of a scenario whose loans migrate, and the variant with the shapes that it needs."""
    assumptions = request.assumptions
    variant = request.variant
    terms = TermWeights()
    if assumptions.contract.loan_calls(variant.columns):
        random_keys = {*request.by_path, *assumptions.volatile_indices, "defaults"}
        loans = MigratingLoanFeeds(assumptions, variant.columns, random_keys)
        variant = replace(variant, loans=loans.shape)
        terms = loans.weights
    pool = MigratingPool(assumptions, variant.columns, terms, request.namespace)
    return pool, replace(variant, vintages=pool.purchases.shape)


def _delay_setting(queue: str) -> str:
    return DELAYS.get(queue) or queue_setting(queue)


class Plan:
    @exact_arithmetic
    def __init__(self, request: Request) -> None:
        """A plan can be made on any thread or worker. It adds to the warnings of its assumptions."""
        check_tau(request.tau)
        self.request = request
        self.assumptions = assumptions = request.assumptions
        variant = replace(request.variant, vintages=vintages_needed(assumptions, request.by_path))
        self.floats = self._float_values()
        migrating = None
        loans = None
        if assumptions.migrates:
            migrating, variant = _migrating_pool(request)
        elif loans := loan_feeds(self.floats, variant, request.by_path):
            variant = replace(variant, loans=loans.shape)
        self.programs = programs(assumptions.contract, variant)
        self.kernel = self.programs.kernel
        self.layout = self.kernel.layout
        start = self.programs.start

        feed_names = list(dict.fromkeys([*self.layout.feeds, *start.names("feed")]))
        inputs = PathInputs(
            request.by_path,
            request.drawn,
            request.namespace,
            request.tau or 0.0,
            loans.for_pool if loans else None,
            variant.columns,
        )
        self.feeds = (
            MigratingFeeds(self.floats, feed_names, inputs, migrating)
            if migrating
            else Feeds(self.floats, feed_names, inputs)
        )
        ports = dict.fromkeys([*self.kernel.step.inputs, *start.inputs])
        self.constants = {port: self._constant(port) for port in ports if port.kind == "constant"}
        self._at_start = {
            port: self._uniform(port, at_start=True)[0] for port in start.inputs if port.kind in UNIFORM
        }
        self.dates = self._dates()
        self.job_paths = 0
        """How many paths `draw` is working through. It decides whether a compile will pay."""
        self._shared_start: Floats | None = None
        if not any(name in self.feeds.rows for name in start.names("feed")):
            self._shared_start = self.start_state(_NO_FEEDS_BY_PATH)
        for unused in unused_settings(assumptions, variant.columns, request.by_path):
            assumptions.warn(unused)

    def _float_values(self) -> FloatValues:
        return FloatValues(self.assumptions, differentiate=self.request.differentiate)

    def _constant(self, port: Port) -> Dual:
        if port == TAU:
            return Dual(self.request.tau or 0)
        return step_inputs.port_constant(self.floats, port.name)

    def _uniform(self, port: Port, *, at_start: bool = False) -> Floats:
        if port.kind == "constant":
            return np.full(len(self.assumptions.periods), self.constants[port].value)
        return np.array(step_inputs.series(self.floats, port.name, at_start=at_start))

    def _dates(self) -> Dates:
        count = len(self.assumptions.periods)
        levels = [self.feeds.level[name].value for name in self.layout.feeds]
        origins = [delay_origins(self.assumptions, _delay_setting(str(name))) for name in self.layout.queues]
        return Dates(
            uniform={port: self._uniform(port) for port in self.kernel.step.inputs if port.kind in UNIFORM},
            level=np.array(levels).reshape(-1, count).T.copy(),
            rows=np.array([self.feeds.rows.get(name, -1) for name in self.layout.feeds], dtype=np.int64),
            origins=np.array(origins, dtype=np.int64).reshape(-1, count),
        )

    def start_input(self, port: Port, feed: Floats) -> Any:
        """One input of the program that gives the starting state."""
        if port.kind != "feed":
            return self._at_start[port]
        row = self.feeds.rows.get(port.name)
        return self.feeds.level[port.name].value[0] if row is None else feed[row, 0]

    def start_state(self, feed: Floats) -> Floats:
        """Of shape (states, paths), or (states, 1) if every path starts alike."""
        if self._shared_start is not None:
            return self._shared_start
        values = evaluate(self.programs.start, lambda port: self.start_input(port, feed))
        state = np.empty((len(self.programs.states), feed.shape[2]))
        for row, value in enumerate(values.values()):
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
        if self._shared_start is None:
            return None
        states = len(self.programs.states)
        by_input = self.pull_start(np.eye(states), _NO_FEEDS_BY_PATH)
        moving = {port: slopes for port, slopes in by_input.items() if np.any(slopes)}
        table = np.array([np.broadcast_to(slopes, states) for slopes in moving.values()])
        return list(moving), table.reshape(-1, states)

    def pull_start(self, seeds: Floats, feed: Floats) -> dict[Port, Any]:
        """The cotangent of each input of the start, given that of each state."""
        states = zip(self.programs.states, seeds, strict=True)
        seeded = {Port("seed", Port("output", name)): seed for name, seed in states}

        def read(port: Port) -> Any:
            return seeded[port] if port.kind == "seed" else self.start_input(port, feed)

        cotangents = evaluate(self.programs.start_reverse, read)
        return {port.name: value for port, value in cotangents.items() if isinstance(port.name, Port)}

    def draw(self, sampling: Sampling, start: int, stop: int) -> Paths:
        """The paths with these numbers. A factor that the caller gave replaces the drawn one."""
        self.job_paths = sampling.paths
        paths = sampling.draw(start, stop)
        factor = self.request.by_path.get("factor")
        if factor is None:
            return paths
        # For a factor that is given by date, the mean serves to put like paths together.
        given = factor[paths.numbers]
        return paths._replace(factor=given if given.ndim == 1 else given.mean(1))


class Worker:
    """Runs batches of a fixed number of paths, in buffers of its own. Use it on one thread."""

    def __init__(self, plan: Plan, width: int) -> None:
        self.plan = plan
        self.width = width
        dates = len(plan.assumptions.periods)
        self.feed = aligned(plan.feeds.row_count, dates, width)
        self.state = aligned(len(plan.layout.states), width)
        self.output = aligned(len(plan.layout.outputs), dates, width)
        self._fill = plan.feeds.sampler()
        self._run = plan.runner()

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
        """Run every date, from a starting state."""
        self.state[:] = start
        self._run(self.feed, self.state, self.output, job_paths=self.plan.job_paths)

    def column(self, name: Hashable) -> Floats:
        """One output, by date and path."""
        values: Floats = self.output[self.plan.layout.outputs.index(name)]
        return values
