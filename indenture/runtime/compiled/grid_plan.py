"""A plan for a block of a grid's scenarios, in which each scenario is a lane."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from indenture.compiler.ir import Graph, Port, Program, Value, reachable
from indenture.compiler.kernels import Dates, Floats, Kernel, aligned
from indenture.compiler.layout import LANES
from indenture.numerics.by_cell import ByCell
from indenture.numerics.dual import Dual
from indenture.runtime.compiled.grid_values import BlockAssumptions, BlockFloats
from indenture.runtime.compiled.plan import Plan, Request
from indenture.scenario.float_values import FloatValues

_FED_KERNELS: WeakKeyDictionary[Kernel, dict[frozenset[Port], Kernel]] = WeakKeyDictionary()


class BlockPlan(Plan):
    """Feeds that differ by cell have rows, as those that differ by path do. So do such constants."""

    assumptions: BlockAssumptions

    def __init__(self, request: Request, assumptions: BlockAssumptions, shape: tuple[int, ...]) -> None:
        """Raises `MustSplit` if the cells cannot run together. `shape` is the block's."""
        self.shape = shape
        self.cell_count = math.prod(shape)
        self._by_cell: dict[Hashable, ByCell] = {}
        """In the order of their rows: feeds by name, and constants by port."""
        super().__init__(replace(request, assumptions=assumptions))

    def _float_values(self) -> FloatValues:
        return BlockFloats(self.assumptions, len(self.shape))

    def _uniform(self, port: Port, *, at_start: bool = False) -> Floats:
        if port.kind == "constant" and isinstance(self.constants[port].value, ByCell):
            return np.full(len(self.assumptions.periods), np.nan)  # It is read from its row.
        return super()._uniform(port, at_start=at_start)

    def _dates(self) -> Dates:
        """First give a row to all that differs by cell."""
        constants = _only_by_cell(self.constants)
        self._by_cell = _only_by_cell(self.feeds.level) | constants
        for row, name in enumerate(self._by_cell):
            self.feeds.rows[name] = row
            self.feeds.level[name] = Dual(np.zeros(len(self.assumptions.periods)))
        if fed := frozenset(port for port in self.kernel.step.inputs if port in constants):
            for port in fed & _only_uniform(self.kernel.step):
                raise constants[port].must_split()
            self.kernel = _with_constants_fed(self.kernel, fed)
            self.layout = self.kernel.layout
        return super()._dates()

    def start_input(self, port: Port, feed: Floats) -> Any:
        return feed[self.feeds.rows[port], 0] if port in self._by_cell else super().start_input(port, feed)

    def start_state(self, feed: Floats) -> Floats:
        """A block has just one feed."""
        return super().start_state(self.feed)

    def by_lane(self, value: Floats | ByCell) -> Floats:
        """A value that may differ by cell, as a plain array with the cells in order on its last axis."""
        cells = (
            value.cells if isinstance(value, ByCell) else value.reshape(value.shape + (1,) * len(self.shape))
        )
        return np.broadcast_to(cells, value.shape + self.shape).reshape(*value.shape, self.cell_count)

    @cached_property
    def feed(self) -> Floats:
        """(rows, dates, lanes). The kernel takes whole blocks of lanes, so the last cell fills the rest."""
        width = math.ceil(self.cell_count / LANES) * LANES
        feed = aligned(len(self._by_cell), len(self.assumptions.periods), width)
        for row, values in enumerate(self._by_cell.values()):
            feed[row, :, : self.cell_count] = self.by_lane(values)
        feed[..., self.cell_count :] = feed[..., self.cell_count - 1, None]
        return feed


def _only_by_cell(values: Mapping[Any, Dual]) -> dict[Hashable, ByCell]:
    arrays: dict[Hashable, object] = {name: dual.value for name, dual in values.items()}
    return {name: array for name, array in arrays.items() if isinstance(array, ByCell)}


def _only_uniform(step: Program) -> set[Port]:
    """The inputs that cannot differ by lane. Lanes take no powers, which an IRR hurdle needs."""
    powers = [value for value in step.values if value.operation == "power"]
    return {value.port for value in reachable(powers) if value.operation == "input"}


def _with_constants_fed(kernel: Kernel, constants: frozenset[Port]) -> Kernel:
    """The same arithmetic, with each of these constants read from a feed that is named by its port."""
    built = _FED_KERNELS.setdefault(kernel, {})
    if constants not in built:
        graph = Graph()

        def as_feed(value: Value, _: tuple[Value, ...]) -> Value | None:
            if value.operation == "input" and value.port in constants:
                return graph.input("feed", value.port, signed=value.signed)
            return None

        built[constants] = Kernel(kernel.step.rebuild(graph, as_feed), kernel.backend)
    return built[constants]
