"""Numba kernels for lines of loans so many that a known share defaults, given the copula's factor."""

from typing import Any

from indenture.compiler.lanes import inner, kernel
from indenture.numerics.normal import normal_cdf, normal_density


@inner
def _alive(thresholds: Any, loading: float, factor: Any, scale: Any, alive: Any) -> None:
    for t in range(len(thresholds)):
        for p in range(len(factor)):
            alive[t, p] = normal_cdf(loading * factor[p] - thresholds[t] * scale[p])


@kernel
def purchases(
    thresholds: Any, loading: float, bought: Any, lasted: Any,
    factor: Any, scale: Any, hazard: Any, survival: Any,
) -> None:  # fmt: skip
    """What `Feeds` works out for granular purchases, in one pass."""
    _alive(thresholds, loading, factor, scale, survival)
    for t in range(len(thresholds) - 1, -1, -1):
        alive, before, then, into = (
            survival[t],
            survival[max(t - 1, 0)],
            survival[max(bought[t], 0)],
            hazard[t],
        )
        for p in range(len(factor)):
            into[p] = 1.0 - min(alive[p] / before[p] if t else alive[p], 1.0)
        for p in range(len(factor)):
            alive[p] = alive[p] / then[p] * lasted[t] if bought[t] >= 0 else 0.0


@kernel
def purchases_reverse(
    thresholds: Any, loading: float, bought: Any, lasted: Any,
    factor: Any, scale: Any, hazard_bar: Any, survival_bar: Any, work: Any, bars: Any,
) -> float:  # fmt: skip
    """Add the adjoints of `thresholds` and `lasted` to `bars`, and give that of `loading`."""
    # `logs` is the adjoint of the log of `alive`, which stays finite when nearly nothing is.
    alive, logs, loading_bar = work[0], work[1], 0.0
    _alive(thresholds, loading, factor, scale, alive)
    for t in range(len(thresholds)):
        then, lasted_bar = bought[t], 0.0
        for p in range(len(factor)):
            kept = alive[t, p] / alive[t - 1, p] if t else alive[t, p]
            logs[t, p] = bar = -kept * hazard_bar[t, p] if kept <= 1.0 else 0.0
            if t:
                logs[t - 1, p] -= bar
            if then >= 0:
                bar = alive[t, p] / alive[then, p] * survival_bar[t, p]
                lasted_bar += bar
                logs[t, p] += bar * lasted[t]
                logs[then, p] -= bar * lasted[t]
        bars[1, t] += lasted_bar
    for t in range(len(thresholds)):
        threshold_bar = 0.0
        for p in range(len(factor)):
            bar = logs[t, p] * normal_density(loading * factor[p] - thresholds[t] * scale[p]) / alive[t, p]
            threshold_bar -= bar * scale[p]
            loading_bar += bar * factor[p]
        bars[0, t] += threshold_bar
    return loading_bar
