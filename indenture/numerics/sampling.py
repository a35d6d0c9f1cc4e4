"""Which paths to run: their random streams, their systematic factor and their weights."""

import hashlib
import importlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from indenture.compiler import cache
from indenture.compiler.kernels import Floats, Integers

Method = Literal["plain", "stratified", "importance"]
Keys = NDArray[np.uint64]
DRAWS = "indenture.numerics.draws"

# Importance sampling draws the factor from these normals, in these shares. The first keeps weights bounded.
_MEANS = np.array([0.0, -2.75, -4.25])
_SHARES = np.array([0.25, 0.5, 0.25])
_ENOUGH_REPLICATES = 64
"""For a steady standard error."""


def keys(names: Iterable[str]) -> Keys:
    """A 64-bit hash of each name, which is the same on every machine."""
    digests = (hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), dtype="<u8").astype(np.uint64)


def normals(streams: Keys, names: Keys) -> Floats:
    """A standard normal for each of some `keys`, and each path."""
    out = np.empty((len(names), len(streams)))
    cache.library(DRAWS, "normals", "void(u8[::1], u8[::1], f8[:, ::1])")(streams, names, out)
    return out


def decayed_normals(streams: Keys, names: Keys, decay: float, counts: Integers) -> Floats:
    """For each of `counts` and each path: a sum of that many `normals`, in which earlier ones decay."""
    out = np.empty((len(counts), len(streams)))
    kernel = cache.library(DRAWS, "decayed_normals", "void(u8[::1], u8[::1], f8, i8[::1], f8[:, ::1])")
    kernel(streams, names, decay, counts, out)
    return out


class Paths(NamedTuple):
    """Some paths, as arrays with an entry for each."""

    numbers: Integers
    streams: Keys
    """What each path's draws are made from."""
    factor: Floats
    """The copula's systematic factor. Low values are bad times."""
    weights: Floats
    """All 1, unless sampling is by importance."""

    @classmethod
    def blank(cls) -> "Paths":
        """One path, for a scenario that draws nothing."""
        return cls(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.uint64), np.zeros(1), np.ones(1))

    def take(self, positions: Integers | slice) -> "Paths":
        """Some of these paths."""
        return Paths(
            self.numbers[positions], self.streams[positions], self.factor[positions], self.weights[positions]
        )


@dataclass(frozen=True)
class Sampling:
    """How a run's paths are drawn. Each depends on this and its own number alone."""

    paths: int
    seed: int
    method: Method = "plain"
    largest_replicate: int = 1024

    def __post_init__(self) -> None:
        if self.method != "plain":
            # This takes a while, and belongs to start-up and not to the first task.
            importlib.import_module("scipy.special")

    @property
    def replicate(self) -> int:
        """How many paths are stratified together. Replicates are independent, and give the standard error."""
        if self.method == "plain":
            return 1
        # The largest power of two that leaves enough replicates.
        most = max(1, self.paths // _ENOUGH_REPLICATES)
        return min(self.largest_replicate, 1 << (most.bit_length() - 1))

    @property
    def largest_weight(self) -> float:
        """A bound on any path's weight."""
        return 1 / float(_SHARES[0]) if self.method == "importance" else 1.0

    @property
    def unseen_chance(self) -> float:
        """With 95% confidence, the most that the chance can be of something that no path shows."""
        # At this chance on each draw, one run in twenty would show none.
        chance = 1 - math.pow(0.05, 1 / self.paths)
        return min(1.0, chance * self.largest_weight)

    def draw(self, start: int, stop: int) -> Paths:
        """The paths with numbers from `start` up to `stop`."""
        numbers = np.arange(start, stop, dtype=np.int64)
        streams = np.empty(len(numbers), dtype=np.uint64)
        seed_key = int(keys([f"seed {self.seed}"])[0])
        cache.library(DRAWS, "streams", "void(u8, i8[::1], u8[::1])")(seed_key, numbers, streams)
        factor = normals(streams, keys(["factor"]))[0]
        weights = np.ones(len(numbers))
        if self.method == "stratified":
            factor = _normal_quantile(self._stratified(numbers, factor))
        elif self.method == "importance":
            factor, weights = _by_importance(self._stratified(numbers, factor))
        return Paths(numbers, streams, factor, weights)

    def _stratified(self, numbers: Integers, draws: Floats) -> Floats:
        """Uniform draws, from normal ones. A replicate has one in each of its equal parts of (0, 1)."""
        from scipy.special import ndtr

        stratum = numbers % self.replicate
        replicate_start = numbers - stratum
        # The last replicate may be short.
        strata = np.minimum(self.replicate, self.paths - replicate_start)
        uniform: Floats = (stratum + ndtr(draws)) / strata
        return uniform


def _normal_quantile(uniform: Floats) -> Floats:
    from scipy.special import ndtri

    quantiles: Floats = ndtri(np.clip(uniform, 1e-300, 1 - 2**-53))
    return quantiles


def _by_importance(uniform: Floats) -> tuple[Floats, Floats]:
    """Factors from the mixture of normals, and the weights that undo its shift.

    A weight is the standard normal's density over the mixture's: 1 / sum(share * exp(z mean - mean^2 / 2)).
    """
    starts = np.cumsum(_SHARES) - _SHARES
    component = np.searchsorted(starts, uniform, side="right") - 1
    within_component = (uniform - starts[component]) / _SHARES[component]
    factor = _MEANS[component] + _normal_quantile(within_component)
    weights = 1 / (_SHARES * np.exp(factor[:, None] * _MEANS - _MEANS**2 / 2)).sum(1)
    return factor, weights
