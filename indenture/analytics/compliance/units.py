"""Tell percentages from plain numbers, which the language does not, so that each is shown as it is meant."""

from typing import Literal

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.contract import Contract
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import MONEY, RATIO

ShownUnit = Literal["money", "percentage", "number"]

_RATES = ("coupon", "spread", "floor", "price", "purchase_price", "recovery", "irr")
"""The attributes of a note or a loan that are percentages."""
_SAME_UNIT = ("min", "max", "abs", "round", "truncate", "opening", "previous", "average", "weighted_average")
"""The functions whose result has the unit of their first argument."""


def unit_of_test(contract: Contract, test: n.Test) -> ShownUnit:
    """A test is of a percentage if it is a quotient of amounts, or if its limit is written with `%`."""
    coverage = contract.coverage(test)
    if coverage.denominator:
        return "percentage"
    if contract.unit(coverage.numerator) == MONEY:
        return "money"
    return "percentage" if _is_percentage(contract, coverage.trigger) else "number"


def unit_of_figure(contract: Contract, expr: n.Expr) -> ShownUnit:
    """A figure has the unit of a test that measures it. With no such test, it is read as a limit is."""
    if contract.unit(expr) != RATIO:
        return "money" if contract.unit(expr) == MONEY else "number"
    written = _written_out(contract, expr)
    for test in contract.all(n.Test):
        coverage = contract.coverage(test)
        if not coverage.denominator and _written_out(contract, coverage.numerator) == written:
            return unit_of_test(contract, test)
    return "percentage" if _is_percentage(contract, expr) else "number"


def _written_out(contract: Contract, expr: n.Expr) -> str:
    return format_expr(reads.definition(contract, expr)).casefold()


def _is_percentage(contract: Contract, expr: n.Expr, followed: frozenset[str] = frozenset()) -> bool:
    """`followed` holds the names already looked into, since a term can read its own earlier value."""
    declared = reads.declared(contract, expr.function if isinstance(expr, n.Call) else expr)
    if isinstance(expr, n.Attribute) and expr.field.key in ("ratio", "trigger", "slack"):
        declared = reads.declared(contract, expr.subject)
    if declared:
        if declared.key in followed:
            return False
        followed |= {declared.key}

    if isinstance(declared, n.Define | n.Param):
        return _is_percentage(contract, declared.value, followed)
    if isinstance(declared, n.Table):
        return _is_percentage(contract, declared.rows[0].value, followed)
    if isinstance(declared, n.Test):
        coverage = contract.coverage(declared)
        return bool(coverage.denominator) or _is_percentage(contract, coverage.trigger, followed)
    if isinstance(declared, n.Index):
        return True
    if isinstance(expr, n.Attribute):
        return expr.field.key in _RATES
    if isinstance(expr, n.Binary) and expr.operator == "/":
        return contract.unit(expr.right) == MONEY
    if isinstance(expr, n.Binary) and expr.operator in ("+", "-"):
        return _is_percentage(contract, expr.left, followed)
    if isinstance(expr, n.Conditional):
        return _is_percentage(contract, expr.then, followed)
    if isinstance(expr, n.Call) and expr.function.key in _SAME_UNIT:
        return _is_percentage(contract, expr.arguments[0], followed)
    return isinstance(expr, n.Number) and format_expr(expr).endswith(("%", "bp", "bps"))
