"""Terms that are legal, but almost surely not what was meant."""

from collections.abc import Iterator

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.dsl.printer import format_expr
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import HALF_CENT, ZERO


def slips(assumptions: Assumptions) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    rates = [
        *(note.coupon for note in contract.all(n.Note)),
        *(fee.arrears_rate for fee in contract.all(n.Fee)),
        *(account.rate for account in contract.all(n.Account)),
    ]
    for rate in rates:
        yield from _lost_percent(contract, rate, 1)
    for test in contract.all(n.Test):
        if (coverage := contract.coverage(test)).denominator:
            yield from _lost_percent(contract, coverage.trigger, 20)
    for node in contract.nodes:
        if isinstance(node, n.Sell):
            yield from _lost_percent(contract, node.price, 2)
        elif isinstance(node, n.Split):
            plain = (share.fraction.value for share in node.shares if isinstance(share.fraction, n.Number))
            if (total := sum(plain, ZERO)) > 1:
                message = f"these shares add up to {float(total) * 100:,.10g}%"
                yield warning("split-total", message, node.span, "the earlier ones are paid first")
    for note in contract.all(n.Note):
        key = f"{note.key}.balance"
        deferred = assumptions.constant(f"{note.key}.deferred_interest", ZERO)
        if note.size and assumptions.constant(key, ZERO) - deferred - assumptions.size(note) >= HALF_CENT:
            message = f"`{note.name.text}.balance` is above the note's size, {assumptions.size(note):,.2f}"
            hint = f"state any part that is deferred as `{note.name.text}.deferred_interest`"
            yield warning("above-size", message, assumptions.place(key), hint)
    for setting in contract.all(n.Header)[0].settings:
        for key, needed in (("business_day", "calendar"), ("odd_cent", "rounding")):
            if setting.target == n.Name(text=key) and not getattr(contract.terms, needed):
                yield warning("unused-setting", f"`{key}` has no effect without `{needed}`", setting.span)


def _lost_percent(contract: Contract, expr: n.Expr | None, least: int) -> Iterator[Diagnostic]:
    """Warn of each term of a sum that is a bare number of `least` or more."""
    term = contract.names.get(expr.key) if isinstance(expr, n.Name) else None
    if isinstance(term, n.Param):
        yield from _lost_percent(contract, term.value, least)
    elif isinstance(expr, n.Binary) and expr.operator == "+":
        yield from _lost_percent(contract, expr.left, least)
        yield from _lost_percent(contract, expr.right, least)
    elif isinstance(expr, n.Number) and expr.value >= least and (text := format_expr(expr))[-1].isdigit():
        message = f"`{text}` here means {float(expr.value) * 100:,.10g}%"
        yield warning("likely-units", message, expr.span, f"did you mean `{text}%`?")
