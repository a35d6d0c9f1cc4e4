"""The interface that every distribution of pool loss shares."""

from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from indenture.analytics.arguments import (
    FRACTION,
    POOL_LOSS,
    Floats,
    Seed,
    Values,
    generator,
    numbers,
    plain,
    whole,
)
from indenture.analytics.losses.tranche import Tranche, one_tranche

MOST_PATHS = 100_000_000
DUST = 1e-14
"""Losses this close, in proportion, are one loss: 5 x 0.6 / 100 is not above 3%."""


class LossDistribution(ABC):
    """The distribution of a pool's loss, as a fraction of the pool."""

    def __init__(self, mean: float, least: float, most: float) -> None:
        self._mean = mean
        self._least = least
        self._most = most

    @property
    def mean(self) -> float:
        """The expected loss of the pool."""
        return self._mean

    @property
    def deviation(self) -> float:
        """The standard deviation."""
        return 0.0 if self._certain else self._deviation()

    def expected_loss(self, tranche: Tranche) -> float:
        """The tranche's mean loss, as a share of the tranche."""
        tranche = one_tranche(tranche)
        if self._certain or tranche.detach <= self._least:
            return float(tranche.loss(self._least))
        return min(self._expected_loss(tranche), 1.0)

    def tail_probability(self, loss: ArrayLike) -> Values:
        """The probability that the pool loses strictly more than `loss`."""
        losses = numbers("loss", loss, POOL_LOSS)
        nudged = losses * (1 + DUST)
        tail = np.where(nudged < self._least, 1.0, 0.0)
        between = (nudged >= self._least) & (nudged < self._most)
        if between.any():
            tail[between] = self._tail(losses[between])
        return plain(tail)

    def quantile(self, level: ArrayLike) -> Values:
        """The least loss that is not exceeded with probability `level`."""
        levels = numbers("level", level, FRACTION)
        losses = np.where(levels == 0, self._least, self._most)
        between = (levels > 0) & (levels < 1)
        if not self._certain:
            losses[between] = self._quantile(levels[between])
        return plain(losses)

    def sample(self, paths: int, *, seed: Seed = None) -> Floats:
        """`paths` independent draws of the pool's loss. `seed` is a whole number or a NumPy generator."""
        paths = whole("paths", paths, 1, MOST_PATHS)
        random = generator(seed)
        return np.full(paths, self._least) if self._certain else self._sample(paths, random)

    @property
    def _certain(self) -> bool:
        return self._least == self._most

    # These see checked arguments, and are never called when the loss is certain.

    @abstractmethod
    def _deviation(self) -> float: ...

    @abstractmethod
    def _expected_loss(self, tranche: Tranche) -> float: ...

    @abstractmethod
    def _tail(self, losses: Floats) -> Floats: ...

    @abstractmethod
    def _quantile(self, levels: Floats) -> Floats: ...

    def _sample(self, paths: int, random: np.random.Generator) -> Floats:
        return self._quantile(1 - random.random(paths))


def as_ratio(value: float, largest_denominator: int = 1_000_000) -> Fraction | None:
    """The simple fraction that `value` equals but for float dust, if there is one."""
    ratio = Fraction(value).limit_denominator(largest_denominator)
    return ratio if abs(ratio - value) <= DUST * value else None


def tidy(value: float) -> float:
    """Remove float dust, so that a loss of 1 - 0.7 leaves a tranche that attaches at 0.3 whole."""
    return float(as_ratio(value) or value)
