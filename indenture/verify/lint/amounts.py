"""Sizes and rates that look like a slip of units."""

from collections.abc import Iterator
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import ONE, ZERO
from indenture.verify.lint.steps import Step, constant, percent, reached
from indenture.verify.lint.triggers import classes

_HIGH_RATE, _LOW_RATE = Decimal("0.3"), Decimal("0.0005")
_HIGH_FEE = Decimal("0.05")
"""A year's fee, as a share of the pool."""
_HINT = "check the units"


def check(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    rates = [
        *((note.coupon, f"the coupon of `{note.name.text}`") for note in contract.all(n.Note)),
        *((fee.arrears_rate, f"the rate on `{fee.name.text}`") for fee in contract.all(n.Fee)),
        *((account.rate, f"the rate on `{account.name.text}`") for account in contract.all(n.Account)),
    ]
    # Whatever is added to an index is a rate too, as in the legs of a swap.
    rates += [
        (node, "a rate")
        for node in contract.nodes
        if isinstance(node, n.Binary) and node.operator in ("+", "-") and _has_index(assumptions, node)
    ]
    seen = set()
    for rate, what in rates:
        for term, value in _terms(assumptions, rate):
            low = 0 < value < _LOW_RATE and what.startswith("the coupon")
            # `1 + SOFR` is a growth factor.
            if (low or value >= _HIGH_RATE) and term.span not in seen and (value, what) != (ONE, "a rate"):
                seen.add(term.span)
                yield warning(
                    "likely-units", f"this puts {percent(value)} a year in {what}", term.span, _HINT
                )
    for _, hurdle in contract.hurdles:
        if (level := constant(assumptions, hurdle)) and not Decimal("0.005") < level < 1:
            yield warning("likely-units", f"this hurdle is {percent(level)} a year", hurdle.span, _HINT)
    yield from _triggers(assumptions)
    if assumptions.original_par:
        yield from _fees(assumptions)
        yield from _sizes(assumptions, steps)


def _has_index(assumptions: Assumptions, node: n.Binary) -> bool:
    names = (side.key for side in (node.left, node.right) if isinstance(side, n.Name))
    return any(isinstance(assumptions.contract.names.get(key), n.Index) for key in names)


def _terms(assumptions: Assumptions, expr: n.Expr | None, depth: int = 0) -> Iterator[tuple[n.Expr, Decimal]]:
    """The constant terms of a sum, each at the place where its figure is written."""
    named = assumptions.contract.names.get(expr.key) if isinstance(expr, n.Name) else None
    if isinstance(named, n.Param):
        yield from _terms(assumptions, assumptions.settings[named.key].segments[0].value, depth)
    elif isinstance(named, n.Define) and depth < 4:
        yield from _terms(assumptions, named.value, depth + 1)
    elif isinstance(expr, n.Binary) and expr.operator in ("+", "-"):
        # An inverse floater's coupon is a high rate less a multiple of its index.
        if expr.operator == "+" or not isinstance(expr.right, n.Binary):
            yield from _terms(assumptions, expr.left, depth)
            yield from _terms(assumptions, expr.right, depth)
    elif isinstance(expr, n.Conditional):
        yield from _terms(assumptions, expr.then, depth)
        yield from _terms(assumptions, expr.otherwise, depth)
    elif isinstance(expr, n.Call) and expr.function.key in ("min", "max"):
        for argument in expr.arguments:
            yield from _terms(assumptions, None if isinstance(argument, n.Value) else argument, depth)
    elif expr and (value := constant(assumptions, expr)) is not None:
        yield expr, value


def _triggers(assumptions: Assumptions) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    for test in contract.all(n.Test):
        top, bottom, level, sign = contract.coverage(test)
        fields, trigger = {field for _, field in classes(contract, bottom)}, constant(assumptions, level)
        if not (fields and trigger and sign > 0):
            continue
        read = [node for node in reached(contract, [top]) if isinstance(node, n.Attribute)]
        pool = {node.field.key for node in read if node.subject == n.Name(text="pool")}
        # A test of the excess over the notes, or of a reserve, is rightly set low.
        like = "par" if fields & {"balance", "principal"} else "interest"
        coverage = like in pool and not any(classes(contract, node) for node in read)
        if trigger >= 10 or (coverage and trigger < Decimal("0.5")):
            message = f"the trigger of `{test.name.text}` is {percent(trigger)}"
            yield warning("likely-units", message, next(_terms(assumptions, level), (level,))[0].span, _HINT)


def _at_closing(assumptions: Assumptions, expr: n.Expr) -> Decimal | None:
    """An amount that is a constant, or a multiple of the pool's par."""
    if isinstance(expr, n.Attribute) and expr.subject == n.Name(text="pool"):
        return assumptions.original_par if expr.field.key in ("par", "opening_par", "original_par") else None
    if isinstance(expr, n.Binary) and expr.operator in ("*", "of", "/"):
        left, right = _at_closing(assumptions, expr.left), _at_closing(assumptions, expr.right)
        return (left / right if expr.operator == "/" else left * right) if left and right else None
    return constant(assumptions, expr)


def _fees(assumptions: Assumptions) -> Iterator[Diagnostic]:
    for fee in assumptions.contract.all(n.Fee):
        if fee.amount and fee.basis != "once" and (amount := _at_closing(assumptions, fee.amount)):
            times = Decimal(12) / assumptions.contract.terms.months if fee.basis == "per payment" else ONE
            if (share := amount * times / assumptions.original_par) > _HIGH_FEE:
                message = f"`{fee.name.text}` comes to {share:.1%} of the pool a year"
                yield warning("likely-units", message, fee.amount.span, _HINT)


def _sizes(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    contract, size = assumptions.contract, assumptions.size
    openings = (
        constant(assumptions, account.opening) for account in contract.all(n.Account) if account.opening
    )
    assets = assumptions.original_par + sum(filter(None, openings), ZERO)
    # The size of an interest-only class is notional.
    repaid = {party.key for step in steps for party, debt in step.payees if debt == "principal"}
    notes = [note for note in contract.all(n.Note) if note.residual or note.key in repaid]
    rated = [note for note in notes if not note.residual]
    for group, most, what in ((rated, "1.1", "the notes that bear interest"), (notes, "1.5", "the notes")):
        if (total := sum(map(size, group), ZERO)) > assets * Decimal(most):
            message = f"{what} come to {total:,.2f}, against collateral and cash of {assets:,.2f}"
            yield warning("notes-above-collateral", message, max(group, key=size).name.span)
            return
    gap = assets * Decimal("1.05") - sum(map(size, notes))
    for note in rated:
        if note.size and any(assets / 50 <= size(note) * scale <= gap for scale in (10**3, 10**6)):
            message = f"`{note.name.text}` is {size(note):,.2f}, against collateral and cash of {assets:,.2f}"
            yield warning("likely-units", message, note.size.span, _HINT)
