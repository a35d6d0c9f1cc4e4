"""Which terms cannot be measured on a tape and some balances alone, and why.

Between payment dates nothing has been collected, accrued or paid. To read such a figure as zero would give
a false pass or a false failure.
"""

from collections.abc import Iterable

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import HISTORY, POOL_FLOWS
from indenture.scenario.assumptions import Assumptions

_POOL_OVER_A_PERIOD = (*POOL_FLOWS, "principal", "purchases", "sale_proceeds")
_ACCRUED = ("interest_due", "pro_forma_interest", "coupon", "due", "earnings")
_PAID = ("paid", "interest_paid", "principal_paid")


def obstacle(assumptions: Assumptions, exprs: Iterable[n.Expr | None], *, has_prices: bool) -> str:
    """Why some expressions cannot be measured, or an empty string if they can.

    Args:
        assumptions: The scenario.
        exprs: What is to be measured.
        has_prices: Whether every performing loan has a price.
    """
    for node in reads.nodes_read(assumptions.contract, exprs, through=(n.Define, n.Test)):
        if isinstance(node, n.Expr) and (need := _need(assumptions, node, has_prices)):
            return f"it needs {need} (`{format_expr(node)}`)"
    return ""


def _need(assumptions: Assumptions, expr: n.Expr, has_prices: bool) -> str:
    """What one node needs that a tape does not give."""
    contract = assumptions.contract
    if figure := reads.pool_figure(expr):
        if figure in _POOL_OVER_A_PERIOD:
            return "a period's collections"
        if figure in ("market_value", "ccc_value") and not has_prices:
            return "a price for every loan"
    elif isinstance(expr, n.Attribute) and not reads.loan_field(contract, expr):
        if expr.field.key in _ACCRUED:
            return "a period's accruals"
        if expr.field.key in _PAID:
            return "a date's payments"
    elif isinstance(expr, n.Under):
        return "a date's payments"
    elif isinstance(expr, n.Call):
        if expr.function.key in HISTORY and not reads.lookup_called(contract, expr):
            return "earlier payment dates"
    elif isinstance(expr, n.Name):
        declared = reads.declared(contract, expr)
        if isinstance(declared, n.Input | n.Index) and expr.key not in assumptions.settings:
            return "a value that the scenario does not give"
        if declared is None and expr.key == "year_fraction":
            return "a period's accruals"
        if declared is None and expr.key == "available":
            return "a date's payments"
    return ""
