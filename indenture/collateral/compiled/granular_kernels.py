"""Numba kernels for purchases under a copula. Given the factor, a known share of them defaults.

With `alive[t] = Phi(loading * factor - thresholds[t] * scale)` on each path:

    hazard[t]   = 1 - alive[t] / alive[t - 1]
    survival[t] = alive[t] / alive[bought_on[t]] * not_prepaid[t]

`bought_on[t]` is the date whose purchases mature on `t`, or -1. Arrays by path are (dates, paths).
"""

from typing import Any

from indenture.compiler.lanes import greater, inner, kernel, lesser
from indenture.numerics.normal import normal_cdf, normal_density

# Rows of the reverse kernel's `scratch`, and of its `cotangents`.
_ALIVE = 0
_LOG_ALIVE_COTANGENT = 1
_THRESHOLDS = 0
_NOT_PREPAID = 1


@inner
def _fill_alive(thresholds: Any, loading: float, factor: Any, scale: Any, alive: Any) -> None:
    for date in range(len(thresholds)):
        for path in range(len(factor)):
            alive[date, path] = normal_cdf(loading * factor[path] - thresholds[date] * scale[path])


@kernel
def purchases(
    thresholds: Any, loading: float, bought_on: Any, not_prepaid: Any,
    factor: Any, scale: Any, hazard: Any, survival: Any,
) -> None:  # fmt: skip
    """Write `hazard` and `survival`. The second holds `alive` at first, so dates go from last to first."""
    _fill_alive(thresholds, loading, factor, scale, survival)
    for date in range(len(thresholds) - 1, -1, -1):
        alive = survival[date]
        alive_before = survival[greater(date - 1, 0)]
        alive_when_bought = survival[greater(bought_on[date], 0)]
        date_hazard = hazard[date]
        for path in range(len(factor)):
            kept = alive[path] / alive_before[path] if date else alive[path]
            date_hazard[path] = 1.0 - lesser(kept, 1.0)
        for path in range(len(factor)):
            left = alive[path] / alive_when_bought[path] * not_prepaid[date]
            alive[path] = left if bought_on[date] >= 0 else 0.0


@kernel
def purchases_reverse(
    thresholds: Any, loading: float, bought_on: Any, not_prepaid: Any,
    factor: Any, scale: Any, hazard_cotangent: Any, survival_cotangent: Any, scratch: Any, cotangents: Any,
) -> float:  # fmt: skip
    """Add the cotangents of `thresholds` and `not_prepaid` to `cotangents`, and give that of `loading`."""
    alive = scratch[_ALIVE]
    # The cotangent of the logarithm stays finite when nearly nothing is alive.
    of_log_alive = scratch[_LOG_ALIVE_COTANGENT]
    _fill_alive(thresholds, loading, factor, scale, alive)
    for date in range(len(thresholds)):
        bought = bought_on[date]
        of_not_prepaid = 0.0
        for path in range(len(factor)):
            kept = alive[date, path] / alive[date - 1, path] if date else alive[date, path]
            through_hazard = -kept * hazard_cotangent[date, path] if kept <= 1.0 else 0.0
            of_log_alive[date, path] = through_hazard
            if date:
                of_log_alive[date - 1, path] -= through_hazard
            if bought >= 0:
                through_survival = alive[date, path] / alive[bought, path] * survival_cotangent[date, path]
                of_not_prepaid += through_survival
                of_log_alive[date, path] += through_survival * not_prepaid[date]
                of_log_alive[bought, path] -= through_survival * not_prepaid[date]
        cotangents[_NOT_PREPAID, date] += of_not_prepaid

    of_loading = 0.0
    for date in range(len(thresholds)):
        of_threshold = 0.0
        for path in range(len(factor)):
            density = normal_density(loading * factor[path] - thresholds[date] * scale[path])
            of_argument = of_log_alive[date, path] * density / alive[date, path]
            of_threshold -= of_argument * scale[path]
            of_loading += of_argument * factor[path]
        cotangents[_THRESHOLDS, date] += of_threshold
    return of_loading
