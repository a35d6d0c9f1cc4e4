"""Which paths to run: their random streams, their systematic factor and their weights."""

import hashlib
import importlib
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
_MEANS, _SHARES = np.array([0.0, -2.75, -4.25]), np.array([0.25, 0.5, 0.25])
_REPLICATES = 64


def keys(names: Iterable[str]) -> Keys:
    digests = (hashlib.blake2b(name.encode(errors="replace"), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), dtype="<u8").astype(np.uint64)


def normals(streams: Keys, names: Keys) -> Floats:
    """A standard normal for each name and path."""
    out = np.empty((len(names), len(streams)))
    cache.library(DRAWS, "normals", "void(u8[::1], u8[::1], f8[:, ::1])")(streams, names, out)
    return out


class Paths(NamedTuple):
    numbers: Integers
    streams: Keys
    factor: Floats
    weights: Floats

    @classmethod
    def blank(cls) -> "Paths":
        """One path, for a scenario that draws nothing."""
        return cls(np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.uint64), np.zeros(1), np.ones(1))

    def take(self, positions: Integers | slice) -> "Paths":
        return Paths(
            self.numbers[positions], self.streams[positions], self.factor[positions], self.weights[positions]
        )


@dataclass(frozen=True)
class Sampling:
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
        return min(self.largest_replicate, 1 << max(0, (self.paths // _REPLICATES).bit_length() - 1))

    @property
    def largest_weight(self) -> float:
        return 1 / float(_SHARES[0]) if self.method == "importance" else 1.0

    def draw(self, start: int, stop: int) -> Paths:
        numbers = np.arange(start, stop, dtype=np.int64)
        streams = np.empty(len(numbers), dtype=np.uint64)
        cache.library(DRAWS, "streams", "void(u8, i8[::1], u8[::1])")(
            int(keys([f"seed {self.seed}"])[0]), numbers, streams
        )
        factor, weights = normals(streams, keys(["factor"]))[0], np.ones(len(numbers))
        if self.method == "plain":
            return Paths(numbers, streams, factor, weights)
        from scipy.special import ndtr, ndtri

        stratum = numbers % self.replicate
        strata = np.minimum(self.replicate, self.paths - (numbers - stratum))
        uniform, mean = (stratum + ndtr(factor)) / strata, np.zeros(len(numbers))
        if self.method == "importance":
            starts = np.cumsum(_SHARES) - _SHARES
            part = np.searchsorted(starts, uniform, side="right") - 1
            uniform, mean = (uniform - starts[part]) / _SHARES[part], _MEANS[part]
        factor = mean + ndtri(np.clip(uniform, 1e-300, 1 - 2**-53))
        if self.method == "importance":
            weights = 1 / (_SHARES * np.exp(factor[:, None] * _MEANS - _MEANS**2 / 2)).sum(1)
        return Paths(numbers, streams, factor, weights)
