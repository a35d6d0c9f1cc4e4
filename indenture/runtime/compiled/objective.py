"""What a gradient is taken of: a weighted sum of note metrics."""

from collections.abc import Iterator, Mapping

import numpy as np

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import error, listing, suggest
from indenture.dsl.parser import parse_fragment
from indenture.dsl.printer import format_expr
from indenture.runtime.results import METRICS

_STEPS = {
    "probability_of_loss": "it is flat on almost every path",
    "value_at_risk": "it rests on a single path",
}

Objective = dict[tuple[int, str], float]
"""A weight for each (position of a note, metric)."""


def read_objective(contract: Contract, of: str | Mapping[str, float]) -> Objective:
    found: Objective = {}
    for text, weight in ({of: 1.0} if isinstance(of, str) else of).items():
        if not np.isfinite(weight):
            raise error(f"the weight of `{text}` cannot be {weight}")
        for term, factor in _terms(contract, parse_fragment(text, "expr", "--of"), weight):
            found[term] = found.get(term, 0.0) + factor
    if not found:
        raise error("name a metric to differentiate, such as `A.expected_loss`")
    return found


def _terms(contract: Contract, expr: n.Expr, weight: float) -> Iterator[tuple[tuple[int, str], float]]:
    match expr:
        case n.Attribute(subject=n.Name() as name):
            note, metric = contract.find(name, n.Note), expr.field.key
            if metric in _STEPS:
                hint = "use `expected_loss` or `expected_shortfall`"
                raise error(f"`{metric}` has no useful derivative: {_STEPS[metric]}", expr.span, hint)
            if metric not in METRICS:
                usable = [name for name in METRICS if name not in _STEPS]
                hint = "use `mean_irr` or `irr_of_mean`" if metric == "irr" else suggest(metric, usable)
                raise error(
                    f"unknown metric `{expr.field.text}`", expr.field.span, hint or f"use {listing(usable)}"
                )
            yield (len(contract.seniors(note)), metric), weight
        case n.Unary(operator="-"):
            yield from _terms(contract, expr.operand, -weight)
        case n.Binary(operator="+" | "-"):
            yield from _terms(contract, expr.left, weight)
            yield from _terms(contract, expr.right, weight if expr.operator == "+" else -weight)
        case (
            n.Binary(operator="*" | "of", left=n.Number() as factor, right=rest)
            | n.Binary(operator="*", right=n.Number() as factor, left=rest)
        ):
            yield from _terms(contract, rest, weight * float(factor.value))
        case n.Binary(operator="*", left=n.Unary(operator="-") as negative):
            yield from _terms(contract, expr.but(left=negative.operand), -weight)
        case _:
            hint = "write a metric such as `E.expected_loss`, or a sum such as `A.wal + 2 * B.wal`"
            raise error(f"`{format_expr(expr)}` is not a metric", expr.span, hint)
