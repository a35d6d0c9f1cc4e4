"""Rates that differ by path: random recoveries, random indices, and paths that the user supplies."""

from collections.abc import Callable

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths, decayed_normals, keys, normals
from indenture.scenario.float_values import FloatValues

Process = Callable[[Paths], Dual]
"""Gives an array of shape (dates, paths)."""


def random_rates(floats: FloatValues) -> dict[str, Process]:
    """Each rate that the scenario draws at random, by its key."""
    assumptions = floats.assumptions
    processes = {key: _index(floats, key) for key in assumptions.volatile_indices}
    if assumptions.uses_copula and assumptions.constant("recovery_volatility"):
        processes["recovery"] = _recovery(floats)
    return processes


def given_by_path(floats: FloatValues, key: str, values: Floats) -> Process:
    """A setting that is given by path keeps its slope, which is that of a shift in every cell."""
    slopes = {floats.parameters[key]: 1.0} if key in floats.parameters else None
    return lambda paths: Dual(values[paths.numbers].T, slopes)


def _recovery(floats: FloatValues) -> Process:
    """Phi(Phi^-1(recovery) sqrt(1 + s^2) + s (sqrt(r) Z + sqrt(1 - r) W)), whose mean is `recovery`."""
    volatility = floats.constant("recovery_volatility")
    correlation = floats.constant("recovery_correlation", 1.0)
    centre = dual.quantile(floats.timeline("recovery"))[:, None] * (1 + volatility * volatility) ** 0.5
    factor_loading = volatility * correlation**0.5
    own_loading = volatility * (1 - correlation) ** 0.5
    own_key = keys(["recovery"])
    # Most scenarios have one recovery rate, or a few. Dates with the same can still differ in slope.
    row_of_date = np.arange(len(centre.value))
    if not centre.slopes:
        _, first_dates, row_of_date = np.unique(centre.value[:, 0], return_index=True, return_inverse=True)
        centre = centre[first_dates]

    def process(paths: Paths) -> Dual:
        own_draw = normals(paths.streams, own_key)[0]
        return dual.normal_cdf(centre + (factor_loading * paths.factor + own_loading * own_draw))[row_of_date]

    return process


def _index(floats: FloatValues, key: str) -> Process:
    """The curve plus an Ornstein-Uhlenbeck process.

    It has one shock for each calendar month, so that deals with other dates share it. A shock decays by
    exp(-k) a month, and has the variance volatility^2 (1 - exp(-2k)) / (2k) / 12.
    """
    fixings = (period.scheduled_start for period in floats.assumptions.periods)
    fixing_months = np.array([12 * day.year + day.month for day in fixings])
    shock_months = np.arange(fixing_months[0], max(fixing_months[-1], fixing_months[0] + 1))
    reversion = floats.constant(f"{key}.mean_reversion") / 12
    if reversion.value < 1e-5:
        # The first terms of the series, since the exact form is 0 / 0 with no reversion.
        variance = 1 - reversion + reversion * reversion * (2 / 3)
    else:
        variance = (1 - dual.exp(reversion * -2.0)) / (reversion * 2.0)
    shock_size = (variance / 12) ** 0.5 * floats.constant(f"{key}.volatility")
    decay = float(np.exp(-reversion.value))
    shocks_so_far = np.asarray(fixing_months - fixing_months[0], dtype=np.int64)
    months_since = fixing_months[:, None] - shock_months - 1
    weights = dual.exp(reversion * -np.maximum(months_since, 0)) * (months_since >= 0)
    curve = floats.timeline(key)[:, None]
    shock_keys = keys(f"index {key} {month}" for month in shock_months)

    def process(paths: Paths) -> Dual:
        # This is `weights` times the shocks, by a recursion. Only a slope in the reversion needs the product.
        sums = decayed_normals(paths.streams, shock_keys, decay, shocks_so_far)
        if not (curve.slopes or shock_size.slopes):
            sums *= shock_size.value
            sums += curve.value
            return Dual(sums)
        slopes = {}
        if weights.slopes:
            shocks = normals(paths.streams, shock_keys)
            slopes = dict(weights.linear(lambda matrix: np.einsum("tm,mp->tp", matrix, shocks)).slopes)
        return curve + Dual(sums, slopes) * shock_size

    return process
