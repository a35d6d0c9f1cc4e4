"""Raise a transition matrix to a power that need not be whole, such as a quarter."""

import warnings
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from indenture.compiler.kernels import Floats

_DUST = 1e-10
"""A chance that is negative by less than this is float error, and needs no repair."""


class Power(NamedTuple):
    matrix: Floats
    """Square, with default as its last state."""
    error: float = 0.0
    """If the root had to be repaired, the most by which it then misses a cell of the whole matrix."""


@lru_cache(maxsize=64)
def power(rows: tuple[tuple[float, ...], ...], exponent: float) -> Power:
    """The matrix for `exponent` of its own periods. `rows` leave out default, which no loan leaves."""
    whole = np.eye(len(rows) + 1)
    whole[:-1] = rows
    periods, fraction = divmod(round(exponent, 12), 1)
    matrix = np.linalg.matrix_power(whole, int(periods))
    if not fraction:
        return Power(matrix)
    root, error = _root(whole, fraction)
    return Power(matrix @ root, error)


def _root(whole: Floats, fraction: float) -> Power:
    """The principal root if that is a transition matrix, and otherwise the repair that misses least."""
    principal = _principal_power(whole, fraction)
    if np.abs(principal.imag).max() < _DUST and principal.real.min() > -_DUST:
        return Power(_rows_rescaled(principal.real))

    def part(share: float) -> list[Floats]:
        exact = _principal_power(whole, share).real
        straight_line = share * whole + (1 - share) * np.eye(len(whole))
        return [_diagonal_adjusted(exact), _rows_rescaled(exact), straight_line]

    roots = part(fraction)
    steps = round(1 / fraction)
    if abs(steps * fraction - 1) < 1e-9:
        rebuilt = [np.linalg.matrix_power(root, steps) for root in roots]
    else:
        rebuilt = [root @ rest for root, rest in zip(roots, part(1 - fraction), strict=True)]
    repairs = (
        Power(root, float(np.abs(again - whole).max())) for root, again in zip(roots, rebuilt, strict=True)
    )
    return min(repairs, key=lambda repair: repair.error)


def _principal_power(whole: Floats, fraction: float) -> np.ndarray:
    """It may be complex. A singular matrix may have none, and then gives one that needs repair."""
    from scipy.linalg import fractional_matrix_power

    with warnings.catch_warnings(action="ignore"):
        result = np.asarray(fractional_matrix_power(whole, fraction))
        rest = fractional_matrix_power(whole, 1 - fraction)
        is_sound = np.isfinite(result).all() and np.abs(result @ rest - whole).max() < 1e-8
    return result if is_sound else np.eye(len(whole)) * (1 + 1j)


def _rows_rescaled(matrix: Floats) -> Floats:
    """Set negative chances to zero, and scale each row back to one."""
    chances = np.where(matrix > 1e-15, matrix, 0.0)
    scaled: Floats = chances / chances.sum(1, keepdims=True)
    return scaled


def _diagonal_adjusted(matrix: Floats) -> Floats:
    """Set negative chances to zero, and take the difference from the chance of staying."""
    moves = np.maximum(matrix, 0.0)
    np.fill_diagonal(moves, 0.0)
    return _rows_rescaled(moves + np.diag(1 - moves.sum(1)))
