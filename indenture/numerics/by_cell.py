"""Arrays that differ between the cells of a grid, and that look like one cell's array to the code they pass.

A `ByCell` hides one last axis for each axis of the grid. So the pool model, which is written for one
scenario, works out a whole block of them at once. A hidden axis has length one until the value depends on it,
so work that only some of the grid's axes reach is done once for each of their values.

Whatever cannot be done for all the cells at once raises `MustSplit`, and never gives one cell's answer for
all. The caller then tries again with smaller blocks.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

_MOST_FLOATS = 600_000
"""In one array. It bounds memory, and larger arrays are slower for each cell."""


class MustSplit(Exception):
    """A block of cells cannot be worked out together."""

    def __init__(self, axis: int, parts: int | None = None) -> None:
        """
        Args:
            axis: The axis of the grid to cut.
            parts: Into how many. None for one part for each value.
        """
        super().__init__(axis, parts)
        self.axis = axis
        self.parts = parts


class ByCell(NDArrayOperatorsMixin):
    """`cells` has the axes that show, and then `grid_axes` hidden ones."""

    def __init__(self, cells: Any, grid_axes: int) -> None:
        self.cells = cells
        self.grid_axes = grid_axes
        self.ndim: int = cells.ndim - grid_axes
        self.shape: tuple[int, ...] = cells.shape[: self.ndim]

    def _like(self, cells: Any) -> "ByCell":
        return ByCell(cells, self.grid_axes)

    def must_split(self) -> MustSplit:
        """What to raise where this array is needed for one cell at a time."""
        return MustSplit(int(np.argmax(self.cells.shape[self.ndim :])))

    def _cells_of(self, operands: Iterable[Any]) -> list[Any]:
        """Each operand with hidden axes. Those of a plain array have length one."""
        hidden = (..., *[None] * self.grid_axes)
        return [item.cells if isinstance(item, ByCell) else np.asarray(item)[hidden] for item in operands]

    def _check_size(self, shape: Sequence[int]) -> None:
        floats = math.prod(shape)
        if floats > _MOST_FLOATS:
            raise MustSplit(int(np.argmax(shape[-self.grid_axes :])), math.ceil(floats / _MOST_FLOATS))

    def _elementwise(self, function: Callable[..., Any], operands: Iterable[Any]) -> "ByCell":
        arrays = self._cells_of(operands)
        self._check_size(np.broadcast(*arrays).shape)
        return self._like(function(*arrays))

    def _along(self, function: Callable[..., Any], axis: int | None) -> "ByCell":
        """Apply a reduction or a running total along an axis that shows, or along all of them as one."""
        if axis is None:
            return self._like(function(self.cells.reshape(-1, *self.cells.shape[self.ndim :]), axis=0))
        return self._like(function(self.cells, axis=axis % self.ndim))

    def _joined(self, function: Callable[..., Any], operands: Iterable[Any], axis: int) -> "ByCell":
        arrays = self._cells_of(operands)
        hidden = np.broadcast_shapes(*{array.shape[-self.grid_axes :] for array in arrays})
        if axis < 0:
            axis -= self.grid_axes
        alike = [np.broadcast_to(array, array.shape[: -self.grid_axes] + hidden) for array in arrays]
        return self._like(function(alike, axis))

    # What NumPy calls

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if any(getattr(operand, "__array_ufunc__", True) is None for operand in operands):
            return NotImplemented
        if method == "__call__" and not options and ufunc.signature is None and ufunc.nout == 1:
            return self._elementwise(ufunc, operands)
        if method == "reduceat" and options.keys() == {"axis"}:
            _, starts = operands
            return self._along(lambda cells, axis: ufunc.reduceat(cells, starts, axis), options["axis"])
        raise self.must_split()

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: dict[str, Any]) -> Any:
        if function is np.where and len(arguments) == 3:
            return self._elementwise(np.where, arguments)
        if function in (np.cumsum, np.cumprod, np.stack, np.concatenate) and options.keys() <= {"axis"}:
            first, *rest = arguments
            axis = rest[0] if rest else options.get("axis")
            if function in (np.stack, np.concatenate):
                return self._joined(function, first, axis or 0)
            return self._along(function, axis)
        if len(arguments) == 1 and not options:
            if function is np.zeros_like:
                return np.zeros(self.shape)
            if function is np.diagonal and self.ndim == 2:
                positions = np.arange(min(self.shape))
                return self[positions, positions]
        if function is np.broadcast_to and len(arguments) == 2:
            return self._like(np.broadcast_to(self.cells, (*arguments[1], *self.cells.shape[self.ndim :])))
        raise self.must_split()

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise self.must_split()

    # The members of an array

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, where: Any) -> "ByCell":
        taken = self.cells[self._index(where)]
        self._check_size(taken.shape)
        return self._like(taken)

    def __setitem__(self, where: Any, number: float) -> None:
        self.cells[self._index(where)] = float(number)

    def _index(self, where: Any) -> tuple[Any, ...]:
        """An index of the axes that show, with the hidden ones left whole."""
        parts = where if isinstance(where, tuple) else (where,)
        if any(part is ... for part in parts):
            return (*parts, *[slice(None)] * self.grid_axes)
        return parts

    def sum(self, axis: int | None = None) -> "ByCell":
        return self._along(np.sum, axis)

    def any(self, axis: int | None = None) -> "ByCell":
        return self._along(np.any, axis)

    def all(self, axis: int | None = None) -> "ByCell":
        return self._along(np.all, axis)

    def __bool__(self) -> bool:
        """A branch can be taken if every cell takes it."""
        if self.cells.any() != self.cells.all():
            raise self.must_split()
        return bool(self.cells.all())

    def __float__(self) -> float:
        raise self.must_split()

    __int__ = __index__ = __float__

    def __getattr__(self, name: str) -> Any:
        """Any other member of an array needs one cell at a time."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        raise self.must_split()
