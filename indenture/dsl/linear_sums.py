"""Tell whether each loan adds to a sum in proportion to its par.

Such a sum is a weight for each loan times its par. So a purchase moves it in a straight line, which a cure
can solve for, and the compiled engine can keep it as one more column of the pool.
"""

from collections.abc import Iterator
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.scope import Scope


class _Shape(NamedTuple):
    """How an expression answers to the par of the loan."""

    in_proportion: bool = False
    """If not, it does not depend on the par at all."""
    selections: frozenset[n.Call] = frozenset()
    """The calls of `lowest` that it also reads, each in a straight line."""


class NotLinear(Exception):
    """An expression depends on the par of a loan, and is not in proportion to it."""

    def __init__(self, expr: n.Expr) -> None:
        super().__init__(expr)
        self.expr = expr


def is_sum_of_par(scope: Scope, call: n.Call) -> bool:
    """Whether a call is a sum of each loan's par times a weight, and nothing more."""
    try:
        return call.function.key == "sum" and not selections_in(scope, call)
    except NotLinear:
        return False


def selections_in(scope: Scope, call: n.Call) -> frozenset[n.Call]:
    """The calls of `lowest` in a sum or a weighted average. Raises `NotLinear` for any other gathering."""
    if call.by or call.function.key not in ("sum", "weighted_average"):
        raise NotLinear(call)
    _unmoved(scope, call.where)
    subject = call.arguments[-1]
    shape = _shape(scope, subject)
    if shape.in_proportion != (call.function.key == "sum"):
        raise NotLinear(subject)
    return shape.selections


def _unmoved(scope: Scope, *exprs: n.Node | None) -> _Shape:
    for expr in exprs:
        if isinstance(expr, n.Expr) and _shape(scope, expr).in_proportion:
            raise NotLinear(expr)
    return _Shape()


def _shape(scope: Scope, written: n.Expr) -> _Shape:
    expr = reads.definition(scope, written)
    if isinstance(expr, n.Attribute):
        return _Shape(reads.loan_field(scope, expr) == "par")
    if isinstance(expr, n.Call) and reads.over_loans(scope, expr):
        if expr.by:
            raise NotLinear(written)
        if expr.function.key != "lowest":
            return _Shape()
        _unmoved(scope, expr.arguments[1], expr.where)
        return _Shape(True, frozenset({expr}))
    if isinstance(expr, n.Unary):
        return _shape(scope, expr.operand)
    if isinstance(expr, n.Conditional):
        _unmoved(scope, expr.condition)
        return _alike(scope, expr, (expr.then, expr.otherwise))
    if isinstance(expr, n.Binary) and expr.operator in ("+", "-"):
        return _alike(scope, expr, (expr.left, expr.right))
    if isinstance(expr, n.Binary) and expr.operator in ("*", "of", "/"):
        left = _shape(scope, expr.left)
        right = _shape(scope, expr.right)
        if right.in_proportion and (left.in_proportion or expr.operator == "/"):
            raise NotLinear(expr)
        return right if right.in_proportion else left
    if isinstance(expr, n.Call) and expr.function.key in ("min", "max"):
        shape = _alike(scope, expr, expr.arguments)
        if shape.selections:
            raise NotLinear(expr)
        return shape
    if isinstance(expr, n.Call) and expr.function.key in ("opening", "previous"):
        # Only the pool's terms can be inside, and one of them can be this very sum.
        return _Shape()
    if isinstance(expr, n.Binary | n.Call):
        return _unmoved(scope, *reads.parts(expr))
    return _Shape()


def _alike(scope: Scope, whole: n.Expr, parts: tuple[n.Expr, ...]) -> _Shape:
    """The shape of a sum of some parts, or of a choice among them. Zero is in proportion to anything."""
    nonzero = (part for part in parts if not (isinstance(part, n.Money | n.Number) and not part.value))
    shapes = [_shape(scope, part) for part in nonzero]
    if len({shape.in_proportion for shape in shapes}) > 1:
        raise NotLinear(whole)
    in_proportion = any(shape.in_proportion for shape in shapes)
    return _Shape(in_proportion, frozenset().union(*(shape.selections for shape in shapes)))


def per_loan_nodes(scope: Scope, call: n.Call) -> Iterator[n.Node]:
    """All that a call reads in order to weigh a loan. The amount that a `lowest` takes is no part of that."""
    seen: set[n.Node] = set()
    waiting: list[n.Node] = [*filter(None, (call.arguments[-1], call.where, call.by))]
    while waiting:
        node = waiting.pop()
        if node in seen:
            continue
        seen.add(node)
        yield node
        if isinstance(term := reads.declared(scope, node), n.Define):
            waiting.append(term.value)
        elif isinstance(node, n.Call) and reads.over_loans(scope, node) and node.function.key == "lowest":
            waiting += filter(None, (node.arguments[-1], node.where))
        elif not isinstance(node, n.Attribute | n.Under):
            waiting += reads.parts(node)
