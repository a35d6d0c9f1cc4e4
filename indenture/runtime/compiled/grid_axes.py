"""The axes of a grid, and the rectangular blocks of its cells that run together."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise

import numpy as np

from indenture.compiler.kernels import Floats, Integers
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.state_settings import DEFAULT_CURVES
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.runtime.compiled.grid_plan import BlockPlan
from indenture.runtime.compiled.grid_values import BlockAssumptions, Varied, check_reviews_alike
from indenture.runtime.compiled.plan import Request
from indenture.scenario.overrides import read_overrides

_PLAIN_RATIO = re.compile(r"(-?(?:0|[1-9][0-9]{0,8})(?:\.[0-9]{1,18})?)(%?)")
_LARGEST_PLAIN = 1e15
"""A float holds every whole number up to this. Infinity and NaN are not below it."""


class Axis:
    """One setting and its values. A plain number is data, and is parsed only if its text is needed."""

    def __init__(self, contract: Contract, name: str, values: Sequence[object]) -> None:
        """Raises for a value that cannot be read."""
        self.contract = contract
        self.name = name
        self.values = values
        self._settings: dict[int, n.Setting] = {}
        target = contract.target(self.setting(0).target)
        self.key = target.key
        self.by_date = target.rule.by_date
        is_number = target.rule.unit in (MONEY, RATIO)
        is_param = isinstance(contract.names.get(self.key), n.Param)
        is_size = any(self.key == f"{note.key}.size" for note in contract.all(n.Note))
        self.is_term = is_number and (is_param or is_size)
        """Whether it is a param or a size. Other settings, and the collateral, can be written with it."""
        self.is_rate = not is_param and (self.by_date or self.key in DEFAULT_CURVES)
        """Whether it is a rate, price, index or input. The review judges each of those by itself."""

        self.numbers: dict[int, float] = {}
        """By position, the values that are plain numbers."""
        takes_numbers = is_number and not target.rule.whole and (self.is_term or self.is_rate)
        for position, value in enumerate(values):
            number = _plain_number(value, is_ratio=target.rule.unit == RATIO) if takes_numbers else None
            if number is None:
                self.setting(position)
            else:
                self.numbers[position] = number

    def __len__(self) -> int:
        return len(self.values)

    def setting(self, position: int) -> n.Setting:
        if position not in self._settings:
            [self._settings[position]] = read_overrides(self.contract, {self.name: self.values[position]})
        return self._settings[position]

    @property
    def written_positions(self) -> list[int]:
        """Of the values that are not plain numbers."""
        return [position for position in range(len(self)) if position not in self.numbers]

    @property
    def extreme_positions(self) -> list[int]:
        """Of the least and the greatest plain number."""
        return [extreme(self.numbers, key=self.numbers.__getitem__) for extreme in (min, max) if self.numbers]

    @property
    def reads_names(self) -> bool:
        """Whether any value is written in terms of something else."""
        segments = [
            segment for position in self.written_positions for segment in self.setting(position).segments
        ]
        return any(isinstance(node, n.Name) for segment in segments for node in segment.walk())


def _plain_number(value: object, *, is_ratio: bool) -> float | None:
    """A Python number, or a ratio such as `2.5%`. None for whatever needs the parser."""
    if isinstance(value, str):
        written = _PLAIN_RATIO.fullmatch(value) if is_ratio else None
        if not written:
            return None
        digits, percent_sign = written.groups()
        return float(Decimal(f"{digits}e-2" if percent_sign else digits))
    if isinstance(value, np.integer):
        value = int(value)
    if isinstance(value, float | int) and not isinstance(value, bool) and abs(value) < _LARGEST_PLAIN:
        return float(value)
    return None


@dataclass(frozen=True)
class Block:
    """A rectangle of cells, whose values have been reviewed."""

    axes: Sequence[Axis]
    shared: Sequence[n.Setting]
    """The overrides of the whole grid."""
    ranges: tuple[range, ...]
    """The positions on each axis."""
    request: Request
    """That of a cell which differs from these only on the axes in `tables`."""
    tables: Mapping[int, Floats]
    """For each axis that has more than one position: all its values as floats. See `Varied.values`."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ranges))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def cell_numbers(self) -> Integers:
        """Each cell's place in the flattened grid."""
        positions = np.ix_(*map(np.array, self.ranges))
        return np.ravel(np.ravel_multi_index(positions, [len(axis) for axis in self.axes]))

    def split(self, axis: int, parts: int | None = None) -> list["Block"]:
        """Cut one axis into nearly equal parts, or by default into single values."""
        whole = self.ranges[axis]
        parts = min(parts or len(whole), len(whole))
        edges = [len(whole) * part // parts for part in range(parts + 1)]
        return [
            replace(self, ranges=(*self.ranges[:axis], whole[start:stop], *self.ranges[axis + 1 :]))
            for start, stop in pairwise(edges)
        ]

    def no_larger_than(self, cells: int) -> Iterator["Block"]:
        """Halve the longest axis until each part is small enough. Square blocks share the most work."""
        if self.size <= cells:
            yield self
            return
        for half in self.split(int(np.argmax(self.shape)), 2):
            yield from half.no_larger_than(cells)

    def _overrides(self, lane: int) -> list[n.Setting]:
        offsets = np.unravel_index(lane, self.shape)
        places = zip(self.axes, self.ranges, offsets, strict=True)
        return [*self.shared, *(axis.setting(positions[offset]) for axis, positions, offset in places)]

    def _varied(self) -> dict[str, Varied]:
        return {
            self.axes[axis].key: Varied(axis, self.tables[axis][..., positions.start : positions.stop])
            for axis, positions in enumerate(self.ranges)
            if len(positions) > 1
        }

    def assumptions_of(self, lane: int) -> BlockAssumptions:
        """Of one of the block's cells."""
        return BlockAssumptions(self.request.assumptions, self._overrides(lane), {})

    def check_terms(self) -> None:
        """Raise `MustSplit` if a param or a size that varies bears on the review of anything else."""
        terms = {key: varied for key, varied in self._varied().items() if self.axes[varied.axis].is_term}
        if terms:
            overrides = self._overrides(self.size - 1)
            check_reviews_alike(self.request.assumptions, overrides, terms, self.request.variant.columns)

    def plan(self) -> BlockPlan:
        """Raises `MustSplit` if the cells cannot share one."""
        assumptions = BlockAssumptions(
            self.request.assumptions, self._overrides(self.size - 1), self._varied()
        )
        return BlockPlan(self.request, assumptions, self.shape)
