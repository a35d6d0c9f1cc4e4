"""Check arrays that a caller gives by path: collections, rates, or the copula's factor."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from indenture.compiler.kernels import Floats
from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span, error, listing, suggest
from indenture.dsl.vocabulary import AMOUNT, MONEY, RATIO, SCENARIO_SETTINGS, TRUTH, Rule
from indenture.scenario.supplied_collections import PAR_MOVEMENTS, column_key, column_names, principal_kinds

_SETTINGS_BY_PATH = ("cdr", "recovery", "factor")


def read_arrays(contract: Contract, arrays: Mapping[str, Any], origin: str) -> dict[str, Floats]:
    """Arrays of shape (paths, dates), by key. `origin` is the argument's name: `collections` or `by_path`."""
    where = Span(origin)
    checked = {}
    for name, values in arrays.items():
        key = column_key(contract, name) or name.casefold()
        key = "factor" if key == "migration.factor" else key
        rule = _rule(contract, name, key, origin)
        checked[key] = _checked(name, values, rule, (1, 2) if key == "factor" else (2,), where)
    path_counts = {len(values) for values in checked.values()}
    shapes = {values.shape for values in checked.values() if values.ndim == 2}
    if len(path_counts) > 1 or len(shapes) > 1:
        shown = (f"`{name}` is {values.shape}" for name, values in zip(arrays, checked.values(), strict=True))
        raise error(f"the arrays must have one shape, but {', '.join(shown)}", where)
    if "pool.principal" in checked and checked.keys() & {"pool.scheduled_principal", "pool.prepayments"}:
        scheduled, prepaid = principal_kinds(checked)
        gap = np.abs(scheduled + prepaid - checked["pool.principal"]).max()
        if min(scheduled.min(), prepaid.min()) < -0.005 or gap > 0.011:
            raise error("`principal` is not scheduled principal plus prepayments", where)
    return checked


def _rule(contract: Contract, name: str, key: str, origin: str) -> Rule:
    declared = contract.names.get(key)
    if isinstance(declared, n.Input | n.Index):
        return contract.target(declared.name).rule
    allowed = column_names(contract)
    if origin == "collections":
        if key.startswith("pool."):
            return Rule(MONEY) if key.removeprefix("pool.") in PAR_MOVEMENTS else AMOUNT
    elif key in _SETTINGS_BY_PATH:
        return SCENARIO_SETTINGS.get(key, Rule(RATIO))
    else:
        allowed = [*_SETTINGS_BY_PATH, *(column for column in allowed if column.casefold() in contract.names)]
    hint = suggest(name, allowed) or f"use {listing(allowed)}"
    raise error(f"`{name}` cannot be given by path", Span(origin), hint)


def _checked(name: str, values: Any, rule: Rule, dimensions: tuple[int, ...], where: Span) -> Floats:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise error(f"`{name}` must be an array of numbers", where) from None
    if array.ndim not in dimensions or not array.size or rule.unit not in (MONEY, RATIO, TRUTH):
        shape = "(paths,), or under migration (paths, dates)" if 1 in dimensions else "(paths, dates)"
        raise error(f"`{name}` must be numbers of shape {shape}", where)
    low = -limits.MAGNITUDE if rule.low is None else rule.low
    high = limits.MAGNITUDE if rule.high is None else rule.high
    allowed = np.isin(array, (0, 1)) if rule.unit == TRUTH else (array >= low) & (array <= high)
    if not allowed.all():
        cell = np.argwhere(~allowed)[0].tolist()
        hint = "rates are fractions" if rule.unit == RATIO else ""
        raise error(f"`{name}` cannot be {array[tuple(cell)]:g}, as it is at {cell}", where, hint)
    return array
