"""The values of a block of a grid's scenarios, which differ only in some settings.

A block is planned by the same code as one scenario, with those settings swapped for stand-ins. As floats they
are `ByCell` arrays, so whatever they reach comes out with a value for each cell. As Decimals they are
`_StandIn`s, which raise `MustSplit` as soon as anything depends on them. So no list is kept of where a
setting may be read, and a new way of reading one can be slow but not wrong.
"""

from collections.abc import Iterable, Mapping
from copy import copy, deepcopy
from decimal import Decimal
from itertools import product
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.dsl import nodes as n
from indenture.numerics.by_cell import ByCell, MustSplit
from indenture.numerics.dual import Dual
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import FloatValues
from indenture.scenario.review import review
from indenture.scenario.timeline import Dated
from indenture.scenario.values import Leaf


class Varied(NamedTuple):
    """A setting that differs between the cells of a block."""

    axis: int
    values: Floats
    """(values,) for a constant, or else (dates, values)."""


class _StandIn(Decimal):
    """A Decimal that can be passed around, but not used. Each is a key of its own in a memo."""

    axis: int

    def __new__(cls, axis: int) -> Self:
        # A signalling NaN also stops the operations that are not listed below, with `InvalidOperation`.
        stand_in = super().__new__(cls, "sNaN")
        stand_in.axis = axis
        return stand_in

    def __hash__(self) -> int:
        return id(self)

    def _refuse(self, *_: Any) -> NoReturn:
        raise MustSplit(self.axis)

    __bool__ = __float__ = __int__ = __neg__ = __abs__ = __format__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    __add__ = __sub__ = __mul__ = __truediv__ = __mod__ = __pow__ = _refuse
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rmod__ = __rpow__ = _refuse


class BlockAssumptions(Assumptions):
    """A scenario with stand-ins for the settings that vary."""

    def __init__(
        self, reviewed: Assumptions, overrides: Iterable[n.Setting], varied: Mapping[str, Varied]
    ) -> None:
        """
        Args:
            reviewed: A scenario that differs from this one only in settings that can vary in a block.
            overrides: Those of one cell of the block.
            varied: By key.
        """
        self.varied = varied
        self._stand_ins: dict[str, Decimal] = {key: _StandIn(setting.axis) for key, setting in varied.items()}
        self.unrolled: dict[n.Setting, list[Dated]] = {}
        """The cells of a block that has been planned can share this."""
        super().__init__(reviewed.collateral, reviewed.scenario, overrides)
        self.usage = deepcopy(reviewed.usage)

    @property
    def projects_as_arrays(self) -> bool:
        """Merging the loans pays for a pool of any size, since a grid's scenarios share the work."""
        return super().projects_as_arrays or not self.has("projection.model")

    def size(self, note: n.Note) -> Decimal:
        key = f"{note.key}.size"
        return self._constant(key) if key in self._stand_ins else super().size(note)

    def _constant(self, key: str) -> Any:
        if key not in self._stand_ins:
            return super()._constant(key)
        self.usage.read_key(key)
        return self._stand_ins[key]

    def _dated(self, key: str) -> list[Dated]:
        if key in self._stand_ins and self.has(key):
            return [Dated(self._stand_ins[key])] * len(self.periods)
        return super()._dated(key)

    def _unrolled(self, setting: n.Setting) -> list[Dated]:
        if setting not in self.unrolled:
            self.unrolled[setting] = super()._unrolled(setting)
        return self.unrolled[setting]

    def read_with(self, expr: n.Expr, values: Mapping[str, float]) -> Any:
        """The exact value of a constant expression, with these values in the place of some stand-ins."""
        chosen = copy(self)
        chosen._constants = {}
        chosen._stand_ins = self._stand_ins | {key: Decimal(repr(value)) for key, value in values.items()}
        return chosen.read(expr)


class _ReviewedAssumptions(BlockAssumptions):
    """The review may read a size by itself, since each size is reviewed. It may not through an expression."""

    def size(self, note: n.Note) -> Decimal:
        key = f"{note.key}.size"
        if key not in self.varied or self.has(f"{note.key}.balance"):
            return super().size(note)
        return Decimal(self.varied[key].values[-1])

    def leaf(self, expr: Leaf) -> Any:
        if isinstance(expr, n.Attribute) and expr.field.key == "size":
            for note in self.contract.members(expr.subject):
                if varied := self.varied.get(f"{note.key}.size"):
                    raise MustSplit(varied.axis)
        return super().leaf(expr)


def check_reviews_alike(
    reviewed: Assumptions, overrides: list[n.Setting], varied: Mapping[str, Varied], extra: Iterable[n.Expr]
) -> None:
    """Raise `MustSplit` if a review, or whether a run is random, depends on one of these params and sizes."""
    assumptions = _ReviewedAssumptions(reviewed, overrides, varied)
    review(assumptions, extra)
    _ = assumptions.random


class BlockFloats(FloatValues):
    assumptions: BlockAssumptions

    def __init__(self, assumptions: BlockAssumptions, grid_axes: int) -> None:
        super().__init__(assumptions)
        self._grid_axes = grid_axes
        self._key_on_axis = {setting.axis: key for key, setting in assumptions.varied.items()}

    def _by_cell(self, values: Floats, axes: list[int]) -> Dual:
        """The last axes of `values` are these of the grid, which are in order."""
        shown = values.shape[: -len(axes)]
        hidden = np.ones(self._grid_axes, dtype=int)
        hidden[axes] = values.shape[len(shown) :]
        return Dual(ByCell(values.reshape(*shown, *hidden), self._grid_axes))

    def entry(self, key: str, position: int) -> Dual:
        if key not in self.assumptions.varied:
            return super().entry(key, position)
        self.assumptions.usage.read_key(key)
        return self._by_cell(self._constant_values(key), [self.assumptions.varied[key].axis])

    def _constant_values(self, key: str) -> Floats:
        axis, values = self.assumptions.varied[key]
        if values.ndim > 1:
            raise MustSplit(axis)
        return values

    def timeline(self, key: str) -> Dual:
        if key not in self.assumptions.varied or not self.assumptions.has(key):
            return super().timeline(key)
        self.assumptions.usage.read_key(key)
        axis, values = self.assumptions.varied[key]
        return self._by_cell(
            np.broadcast_to(values, (len(self.assumptions.periods), values.shape[-1])), [axis]
        )

    def value(self, expr: n.Expr) -> Dual:
        """An expression that reads stand-ins is worked out exactly, for each combination of just those."""
        axes: list[int] = []
        while True:
            try:
                return self._for_each_value(expr, axes) if axes else super().value(expr)
            except MustSplit as needed:
                if needed.axis in axes:
                    raise
                axes = sorted([*axes, needed.axis])

    def _for_each_value(self, expr: n.Expr, axes: list[int]) -> Dual:
        keys = [self._key_on_axis[axis] for axis in axes]
        choices = [self._constant_values(key).tolist() for key in keys]
        results = [
            self.assumptions.read_with(expr, dict(zip(keys, chosen, strict=True)))
            for chosen in product(*choices)
        ]
        if not all(isinstance(result, Decimal | bool) for result in results):
            raise MustSplit(axes[0])
        values = np.array([float(result) for result in results])
        return self._by_cell(values.reshape([len(choice) for choice in choices]), axes)
