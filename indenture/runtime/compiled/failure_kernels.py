"""The Numba kernel behind `failure_errors`."""

from typing import Any

import numpy as np

from indenture.compiler.lanes import kernel
from indenture.runtime.compiled.metric_rows import EVER, FAILING, UNCURED


@kernel
def add_changes(
    changes: Any, failing: Any, uncured: Any, weights: Any, replicates: Any, first_test: int
) -> None:
    """Add a path's weight on each date that a test starts to fail, and take it away when that stops.

    A running sum over dates then gives the weight that is failing. Results seldom change, so this is far
    less work than adding on every date.

    Args:
        changes: (replicates, tests, `FAILURES`, dates)
        failing: (dates, paths): whole numbers, with a bit set for each test that fails as the date starts.
        uncured: The same, as the date ends.
        weights: By path.
        replicates: Each path's row in `changes`. Paths past its end are padding.
        first_test: The test that the lowest bit stands for.
    """
    for path in range(len(replicates)):
        was_failing = was_uncured = had_failed = np.int64(0)
        for date in range(len(failing)):
            is_failing = np.int64(failing[date, path])
            is_uncured = np.int64(uncured[date, path])
            if is_failing == was_failing and is_uncured == was_uncured:
                continue
            has_failed = had_failed | is_failing | is_uncured
            for kind, before, now in (
                (FAILING, was_failing, is_failing),
                (UNCURED, was_uncured, is_uncured),
                (EVER, had_failed, has_failed),
            ):
                changed = before ^ now
                test = 0
                while changed >> test:
                    if changed >> test & 1:
                        change = weights[path] if now >> test & 1 else -weights[path]
                        changes[replicates[path], first_test + test, kind, date] += change
                    test += 1
            was_failing = is_failing
            was_uncured = is_uncured
            had_failed = has_failed
