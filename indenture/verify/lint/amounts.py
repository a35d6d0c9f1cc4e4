"""Sizes and rates that look like a mistake of units. The thresholds are in scenario/unit_mistakes.py."""

from collections.abc import Iterator
from decimal import Decimal
from functools import partial

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.dsl.reads import nodes_read, pool_figure
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.unit_mistakes import (
    HIGH_FEE,
    LOW_COVERAGE_TRIGGER,
    LOW_HURDLE,
    percent,
    percentages,
    shares_too_large,
    shares_too_small,
    summands,
)
from indenture.scenario.values import ONE, ZERO
from indenture.verify.lint.steps import Step, constant
from indenture.verify.lint.triggers import covered_figures

# Multiples of the collateral and opening cash.
_MOST_RATED_NOTES = Decimal("1.1")
_MOST_NOTES = Decimal("1.5")
_USUAL_NOTES = Decimal("1.05")
_SMALLEST_NOTE = Decimal("0.02")


def check_amounts(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    yield from _unusual_percentages(assumptions)
    yield from _low_hurdles(assumptions)
    yield from _low_triggers(assumptions)
    yield from _split_totals(assumptions)
    if assumptions.original_par:
        yield from _high_fees(assumptions)
        yield from _sizes(assumptions, steps)


def _likely_units(message: str, span: Span) -> Diagnostic:
    return warning("likely-units", message, span, "check the units")


def _param_value(assumptions: Assumptions, param: n.Param) -> n.Expr:
    return assumptions.settings[param.key].segments[0].value


def _unusual_percentages(assumptions: Assumptions) -> Iterator[Diagnostic]:
    reported = set()
    for percentage in percentages(assumptions.contract, partial(_param_value, assumptions)):
        span = percentage.term.span
        value = constant(assumptions, percentage.term)
        if value is None or span in reported:
            continue
        if percentage.is_too_high(value) or percentage.is_too_low(value):
            reported.add(span)
            yield _likely_units(percentage.description.replace("{}", percent(value)), span)


def _low_hurdles(assumptions: Assumptions) -> Iterator[Diagnostic]:
    for _, hurdle in assumptions.contract.hurdles:
        rate = constant(assumptions, hurdle)
        if rate and rate <= LOW_HURDLE:
            yield _likely_units(f"this hurdle is {percent(rate)} a year", hurdle.span)


def _low_triggers(assumptions: Assumptions) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    for test in contract.running_tests:
        written = contract.coverage(test).trigger
        trigger = constant(assumptions, written)
        if trigger and trigger < LOW_COVERAGE_TRIGGER and _is_coverage_test(contract, test):
            first_term = next(summands(contract, written, partial(_param_value, assumptions)), written)
            yield _likely_units(f"the trigger of `{test.name.text}` is {percent(trigger)}", first_term.span)


def _is_coverage_test(contract: Contract, test: n.Test) -> bool:
    """Whether it sets a floor on the pool's par over notes' balances, or its interest over theirs.

    A test of the excess over the notes, or of a reserve, is not one, and is rightly set low.
    """
    coverage = contract.coverage(test)
    covered = {figure.attribute for figure in covered_figures(contract, coverage.denominator)}
    if not covered or coverage.sign < 0:
        return False
    read = nodes_read(contract, [coverage.numerator], through=(n.Define, n.Test, n.Event))
    attributes = [node for node in read if isinstance(node, n.Attribute)]
    cover = "par" if covered & {"balance", "principal"} else "interest"
    reads_notes = any(covered_figures(contract, attribute) for attribute in attributes)
    return cover in map(pool_figure, attributes) and not reads_notes


def _split_totals(assumptions: Assumptions) -> Iterator[Diagnostic]:
    for split in assumptions.contract.nodes:
        if isinstance(split, n.Split):
            shares = [constant(assumptions, share.fraction) for share in split.shares]
            known_total = sum(filter(None, shares), ZERO)
            yield from shares_too_large(split, known_total)
            if None not in shares:
                yield from shares_too_small(split, known_total)


def _at_closing(assumptions: Assumptions, expr: n.Expr) -> Decimal | None:
    """An amount that is a constant, or a multiple of the pool's par."""
    if figure := pool_figure(expr):
        return assumptions.original_par if figure in ("par", "opening_par", "original_par") else None
    if isinstance(expr, n.Binary) and expr.operator in ("*", "of", "/"):
        left = _at_closing(assumptions, expr.left)
        right = _at_closing(assumptions, expr.right)
        if not (left and right):
            return None
        return left / right if expr.operator == "/" else left * right
    return constant(assumptions, expr)


def _high_fees(assumptions: Assumptions) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    for fee in contract.all(n.Fee):
        if not fee.amount or fee.basis == "once":
            continue
        amount = _at_closing(assumptions, fee.amount) or ZERO
        times_a_year = Decimal(12) / contract.terms.months if fee.basis == "per payment" else ONE
        share = amount * times_a_year / assumptions.original_par
        if share > HIGH_FEE:
            yield _likely_units(f"`{fee.name.text}` comes to {share:.1%} of the pool a year", fee.amount.span)


def _sizes(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    """Notes that come to far more than the assets, or one that seems to be in thousands or millions."""
    contract = assumptions.contract
    size = assumptions.size
    assets = assumptions.original_par
    for account in contract.all(n.Account):
        if account.opening:
            assets += constant(assumptions, account.opening) or ZERO
    against_assets = f"against collateral and cash of {assets:,.2f}"
    # The size of an interest-only class is notional.
    repaid = {party.key for step in steps for party, debt in step.payees if debt == "principal"}
    notes = [note for note in contract.all(n.Note) if note.residual or note.key in repaid]
    rated = [note for note in notes if not note.residual]
    for group, most, description in (
        (rated, _MOST_RATED_NOTES, "the notes that bear interest"),
        (notes, _MOST_NOTES, "the notes"),
    ):
        total = sum(map(size, group), ZERO)
        if total > assets * most:
            message = f"{description} come to {total:,.2f}, {against_assets}"
            yield warning("notes-above-collateral", message, max(group, key=size).name.span)
            return
    unfunded = assets * _USUAL_NOTES - sum(map(size, notes))
    for note in rated:
        would_fit = (assets * _SMALLEST_NOTE <= size(note) * scale <= unfunded for scale in (10**3, 10**6))
        if note.size and any(would_fit):
            yield _likely_units(f"`{note.name.text}` is {size(note):,.2f}, {against_assets}", note.size.span)
