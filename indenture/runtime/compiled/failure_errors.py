"""Count test failures by replicate, for the errors of their probabilities when paths are stratified."""

import numpy as np

from indenture.compiler import cache
from indenture.compiler.kernels import Floats, Integers
from indenture.compiler.metrics import TESTS_A_WORD
from indenture.runtime.compiled.estimates import Moments
from indenture.runtime.compiled.measures import Measures

_KERNELS = "indenture.runtime.compiled.failure_kernels"
_ADD_CHANGES = "void(f8[:, :, :, ::1], f8[:, ::1], f8[:, ::1], f8[::1], i8[::1], i8)"


class ReplicateFailures:
    """The failures in one chunk of paths, which starts at the start of a replicate."""

    def __init__(self, measures: Measures, weights: Floats, replicate: int) -> None:
        """
        Args:
            measures: Says where the tests' results are in a worker's output.
            weights: Of the chunk's paths, in the order of their numbers.
            replicate: How many paths make a replicate.
        """
        self._word_rows = measures.word_rows
        self._replicate = replicate
        self._weights = np.add.reduceat(weights, np.arange(0, len(weights), replicate))
        self._changes = np.zeros((len(self._weights), *measures.failures.shape[1:]))
        self._add_changes = cache.library(_KERNELS, "add_changes", _ADD_CHANGES)

    def add(self, output: Floats, weights: Floats, positions: Integers) -> None:
        """Add a worker's batch. `positions` are those of its paths in the chunk."""
        replicates = positions // self._replicate
        for word, (failing, uncured) in enumerate(self._word_rows):
            first_test = word * TESTS_A_WORD
            self._add_changes(
                self._changes, output[failing], output[uncured], weights, replicates, first_test
            )

    def moments(self) -> Moments:
        """Of each probability, in the shape (tests, `FAILURES`, dates)."""
        failing_weight = np.moveaxis(self._changes.cumsum(-1), 0, -1)
        return Moments.of(failing_weight / self._weights, self._weights, replicate=1)
