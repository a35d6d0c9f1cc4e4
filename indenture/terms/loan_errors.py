"""Errors that say which loan a term failed for. A purchase has no row, so its settings stand for it."""

from dataclasses import replace

from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.diagnostics import Diagnostic, InputError, error
from indenture.dsl.printer import format_expr
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.holdings import Holding


def blank_field(assumptions: Assumptions, holding: Holding, expr: n.Attribute) -> InputError:
    """`expr` reads a field in which the loan has a blank."""
    hint = f"guard it with `known({format_expr(expr)})`"
    if expr.field.key in assumptions.contract.columns:
        hint += ", or add `blank means` to its `column`"
    lack = f"has no `{expr.field.text}`, which is read at {expr.span}"
    if not holding.purchased:
        return error(f"this loan {lack}", holding.loan.span, hint)
    key = f"purchase.{expr.field.key}"
    if assumptions.has(key):
        return error(f"a purchase {lack}", assumptions.place(key), f"give `{key}` a value, or {hint}")
    return error(f"a purchase has no `{expr.field.text}`", expr.span, hint)


def for_loan(assumptions: Assumptions, holding: Holding, expr: n.Expr, cause: Diagnostic) -> Diagnostic:
    """Add the loan to `cause`, which is the error that `expr` gave for it."""
    if not holding.purchased:
        return replace(cause, message=f"{cause.message}, for the loan at {holding.loan.span}")
    contract = assumptions.contract
    at_fault = next((part for part in reads.parts(expr) if part.span == cause.span), expr)
    fields = (reads.loan_field(contract, node) for node in reads.nodes_read(contract, [at_fault]))
    keys = [f"purchase.{field}" for field in dict.fromkeys(fields) if field]
    keys = [key for key in keys if assumptions.has(key)]
    message = f"{cause.message}, for a purchase"
    if len(keys) == 1:
        message += f", whose `{keys[0]}` is read at {cause.span}"
        return replace(cause, message=message, span=assumptions.place(keys[0]))
    if keys:
        message += ", with " + " and ".join(f"`{key}` at {assumptions.place(key)}" for key in keys)
    return replace(cause, message=message)
