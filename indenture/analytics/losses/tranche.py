"""A slice of a pool's losses."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from indenture.analytics.arguments import (
    FRACTION,
    POOL_LOSS,
    POSITIVE,
    Values,
    number,
    numbers,
    plain,
    quoted,
)
from indenture.dsl.diagnostics import error


@dataclass(frozen=True, slots=True)
class Tranche:
    """Bears the pool's losses from `attach` to `detach`, both fractions of the pool."""

    attach: float
    detach: float

    def __post_init__(self) -> None:
        for name in ("attach", "detach"):
            object.__setattr__(self, name, number(name, getattr(self, name), FRACTION))
        if self.detach <= self.attach:
            raise error(f"`detach` must be above `attach` ({quoted(self.attach)}), not {quoted(self.detach)}")

    @property
    def width(self) -> float:
        """The share of the pool that the tranche spans."""
        return self.detach - self.attach

    def loss(self, pool_loss: ArrayLike) -> Values:
        """The tranche's loss as a share of the tranche."""
        return plain(self.allocate(pool_loss) / self.width)

    def allocate(self, pool_loss: ArrayLike) -> Values:
        """The tranche's loss as a fraction of the pool."""
        return plain(np.clip(numbers("pool_loss", pool_loss, POOL_LOSS) - self.attach, 0, self.width))

    @staticmethod
    def stack(
        sizes: Mapping[str, float | Decimal], *, pool: float | Decimal | None = None
    ) -> dict[str, "Tranche"]:
        """Stack notes into tranches.

        Par beyond the notes takes the first loss. A last note that the pool covers in part attaches at 0.

        Args:
            sizes: Each note's size by its name, senior first.
            pool: The pool's par. By default, the notes' total.
        """
        if not isinstance(sizes, Mapping) or not sizes:
            raise error(f"`sizes` must give each note's size by its name, not {quoted(sizes)}")
        exact = {name: Fraction(repr(number(name, size, POSITIVE))) for name, size in sizes.items()}
        par = sum(exact.values(), Fraction())
        if pool is not None:
            par = Fraction(repr(number("pool", pool, POSITIVE)))
        tranches = {}
        left = par
        for name, size in exact.items():
            if left <= 0:
                raise error(f"a pool of {quoted(float(par))} covers none of note `{name}`")
            tranches[name] = Tranche(float(max(left - size, Fraction()) / par), float(left / par))
            left -= size
        return tranches


def one_tranche(value: object) -> Tranche:
    """The argument, if it is a tranche."""
    if not isinstance(value, Tranche):
        raise error(f"expected a tranche, not {quoted(value)}", help="write `Tranche(attach, detach)`")
    return value


def tranche_list(values: object) -> list[Tranche]:
    """The tranches of a list or of a mapping, checked."""
    if isinstance(values, Mapping):
        values = values.values()
    if not isinstance(values, Iterable):
        raise error(f"`tranches` must be a list of tranches, not {quoted(values)}")
    return [one_tranche(value) for value in values]
