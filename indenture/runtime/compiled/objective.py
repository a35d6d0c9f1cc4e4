"""What a gradient is taken of: a weighted sum of note metrics."""

from collections.abc import Iterator, Mapping

import numpy as np

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import error, listing, suggest
from indenture.dsl.parser import parse_fragment
from indenture.dsl.printer import format_expr
from indenture.runtime.results import METRICS

_NOT_DIFFERENTIABLE = {
    "probability_of_loss": "it is flat on almost every path",
    "value_at_risk": "it rests on a single path",
}

Term = tuple[int, str]
"""A note's position in the deal, and one of its metrics."""
Objective = dict[Term, float]
"""A weight for each term."""


def read_objective(contract: Contract, of: str | Mapping[str, float]) -> Objective:
    """Check what a caller wants differentiated.

    Args:
        contract: The deal.
        of: A metric or a sum of them, such as `A.wal + 2 * B.wal`, or a weight for each of several.
    """
    weights = {of: 1.0} if isinstance(of, str) else of
    objective: Objective = {}
    for text, weight in weights.items():
        if not np.isfinite(weight):
            raise error(f"the weight of `{text}` cannot be {weight}")
        for term, term_weight in _weighted_terms(contract, parse_fragment(text, "expr", "--of"), weight):
            objective[term] = objective.get(term, 0.0) + term_weight
    if not objective:
        raise error("name a metric to differentiate, such as `A.expected_loss`")
    return objective


def _weighted_terms(contract: Contract, expr: n.Expr, weight: float) -> Iterator[tuple[Term, float]]:
    """The terms of `weight * expr`. Any expression that is not linear in metrics is refused."""
    if isinstance(expr, n.Attribute) and isinstance(expr.subject, n.Name):
        note = contract.find(expr.subject, n.Note)
        yield (len(contract.seniors(note)), _metric(expr)), weight
    elif isinstance(expr, n.Unary) and expr.operator == "-":
        yield from _weighted_terms(contract, expr.operand, -weight)
    elif isinstance(expr, n.Binary) and expr.operator in ("+", "-"):
        yield from _weighted_terms(contract, expr.left, weight)
        yield from _weighted_terms(contract, expr.right, weight if expr.operator == "+" else -weight)
    elif isinstance(expr, n.Binary) and (scaled := _without_factor(expr)):
        factor, rest = scaled
        yield from _weighted_terms(contract, rest, weight * factor)
    else:
        hint = "write a metric such as `E.expected_loss`, or a sum such as `A.wal + 2 * B.wal`"
        raise error(f"`{format_expr(expr)}` is not a metric", expr.span, hint)


def _without_factor(expr: n.Binary) -> tuple[float, n.Expr] | None:
    """A number and what it multiplies, or None if this is no such product."""
    left, right = expr.left, expr.right
    if expr.operator in ("*", "of") and isinstance(left, n.Number):
        return float(left.value), right
    if expr.operator == "*" and isinstance(right, n.Number):
        return float(right.value), left
    if expr.operator == "*" and isinstance(left, n.Unary) and left.operator == "-":
        return -1.0, expr.but(left=left.operand)
    return None


def _metric(expr: n.Attribute) -> str:
    """The metric that an attribute names, which must have a derivative."""
    metric = expr.field.key
    if metric in _NOT_DIFFERENTIABLE:
        message = f"`{metric}` has no useful derivative: {_NOT_DIFFERENTIABLE[metric]}"
        raise error(message, expr.span, "use `expected_loss` or `expected_shortfall`")
    if metric not in METRICS:
        usable = [name for name in METRICS if name not in _NOT_DIFFERENTIABLE]
        if metric == "irr":
            hint = "use `mean_irr` or `irr_of_mean`"
        else:
            hint = suggest(metric, usable) or f"use {listing(usable)}"
        raise error(f"unknown metric `{expr.field.text}`", expr.field.span, hint)
    return metric
