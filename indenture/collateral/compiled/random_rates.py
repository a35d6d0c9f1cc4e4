"""Rates that differ by path: random recoveries, random indices, and paths that the user supplies."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span, error, listing, suggest
from indenture.dsl.vocabulary import AMOUNT, MONEY, RATIO, SCENARIO_SETTINGS, TRUTH, Rule
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths, keys, normals
from indenture.scenario.float_values import Figures
from indenture.scenario.supplied_collections import column_key, column_names, principal_kinds

Process = Callable[[Paths], Dual]
"""Gives an array of shape (dates, paths)."""

_SETTINGS = ("cdr", "recovery")


def processes(figures: Figures, by_path: Mapping[str, Floats]) -> dict[str, Process]:
    """Each rate or figure that differs by path, by its key."""
    a = figures.a
    found = {
        index.key: _index(figures, index.key)
        for index in a.contract.all(n.Index)
        if a.constant(f"{index.key}.volatility")
        and not (a.collections and index.key in a.collections.columns)
    }
    if a.constant("recovery_volatility") and a.choice("defaults") != "constant" and not a.collections:
        found["recovery"] = _recovery(figures)
    return found | {key: _given(figures, key, values) for key, values in by_path.items() if key != "factor"}


def _given(figures: Figures, key: str, values: Floats) -> Process:
    """A setting that is given by path keeps its slope, which is that of a shift in every cell."""
    slopes = {figures.parameters[key]: 1.0} if key in figures.parameters else None
    return lambda paths: Dual(values[paths.numbers].T, slopes)


def _recovery(figures: Figures) -> Process:
    spread, tie = figures.constant("recovery_volatility"), figures.constant("recovery_correlation", 1.0)
    centre = dual.quantile(figures.timeline("recovery"))[:, None] * (1 + spread * spread) ** 0.5
    common, own, key = spread * tie**0.5, spread * (1 - tie) ** 0.5, keys(["recovery"])
    return lambda paths: dual.normal_cdf(
        centre + (common * paths.factor + own * normals(paths.streams, key)[0])
    )


def _index(figures: Figures, key: str) -> Process:
    """An Ornstein-Uhlenbeck process, exact on calendar months, so that deals with other dates share it."""
    months = np.array(
        [12 * period.scheduled_start.year + period.scheduled_start.month for period in figures.a.periods]
    )
    shocks = np.arange(months[0], max(months[-1], months[0] + 1))
    speed = figures.constant(f"{key}.mean_reversion") / 12
    # The series is the limit of the exact variance as the speed falls to zero.
    slow = 1 - speed + speed * speed * (2 / 3)
    variance = slow if speed.value < 1e-5 else (1 - dual.exp(speed * -2.0)) / (speed * 2.0)
    since = months[:, None] - shocks - 1
    weights = dual.exp(speed * -np.maximum(since, 0)) * (since >= 0) * (variance / 12) ** 0.5
    weights *= figures.constant(f"{key}.volatility")
    curve, names = figures.timeline(key)[:, None], keys(f"index {key} {month}" for month in shocks)

    def process(paths: Paths) -> Dual:
        draws = normals(paths.streams, names)
        levels: Dual = curve + weights.linear(lambda matrix: np.einsum("tm,mp->tp", matrix, draws))
        return levels

    return process


def read_arrays(contract: Contract, arrays: Mapping[str, Any], origin: str) -> dict[str, Floats]:
    """Check arrays of shape (paths, dates): `collections`, or rates given `by_path`."""
    where, found = Span(origin), {}
    for name, values in arrays.items():
        key = column_key(contract, name) or name.casefold()
        supplied = key.startswith("pool.") if origin == "collections" else key in (*_SETTINGS, "factor")
        declared = contract.names.get(key)
        if not (supplied or isinstance(declared, n.Input | n.Index)):
            names = column_names(contract)
            names = (
                names
                if origin == "collections"
                else [*_SETTINGS, "factor", *(k for k in names if k.casefold() in contract.names)]
            )
            raise error(
                f"`{name}` cannot be given by path", where, suggest(name, names) or f"use {listing(names)}"
            )
        if isinstance(declared, n.Input | n.Index):
            rule = contract.target(declared.name).rule
        else:
            rule = AMOUNT if origin == "collections" else SCENARIO_SETTINGS.get(key, Rule(RATIO))
        found[key] = _checked(name, values, rule, 1 if key == "factor" else 2, where)
    if (
        len({len(values) for values in found.values()}) > 1
        or len({v.shape for v in found.values() if v.ndim == 2}) > 1
    ):
        shapes = ", ".join(
            f"`{name}` is {values.shape}" for name, values in zip(arrays, found.values(), strict=True)
        )
        raise error(f"the arrays must have one shape, but {shapes}", where)
    if "pool.principal" in found and len(found.keys() & {"pool.scheduled_principal", "pool.prepayments"}):
        kinds = principal_kinds(found)
        if (
            min(kind.min() for kind in kinds) < -0.005
            or np.abs(sum(kinds) - found["pool.principal"]).max() > 0.011
        ):
            raise error("`principal` is not scheduled principal plus prepayments", where)
    return found


def _checked(name: str, values: Any, rule: Rule, dimensions: int, where: Span) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise error(f"`{name}` must be an array of numbers", where) from None
    if array.ndim != dimensions or not array.size or rule.unit not in (MONEY, RATIO, TRUTH):
        raise error(
            f"`{name}` must be numbers of shape {'(paths,)' if dimensions == 1 else '(paths, dates)'}", where
        )
    low, high = (
        sign * limits.MAGNITUDE if bound is None else bound
        for sign, bound in ((-1, rule.low), (1, rule.high))
    )
    good = np.isin(array, (0, 1)) if rule.unit == TRUTH else (array >= low) & (array <= high)
    if not good.all():
        at = np.argwhere(~good)[0].tolist()
        raise error(
            f"`{name}` cannot be {array[tuple(at)]:g}, as it is at {at}",
            where,
            "rates are fractions" * (rule.unit == RATIO),
        )
    return array
