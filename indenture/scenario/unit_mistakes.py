"""Rates, triggers and shares that are legal, but too large or small to be what was meant.

The rules and their thresholds are here, and are used twice. Every run calls `slips`, which reports only
what is plain from the text: a number that has lost its percent sign. `indenture check` also works out
each figure's value and tests both ends of its range, in verify/lint/amounts.py.
"""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple
from weakref import WeakKeyDictionary

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.reads import declared
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import HALF_CENT, ZERO

HIGH_RATE = Decimal("0.3")
LOW_COUPON = Decimal("0.0005")
HIGH_HURDLE = Decimal(1)
LOW_HURDLE = Decimal("0.005")
HIGH_TRIGGER = Decimal(10)
LOW_COVERAGE_TRIGGER = Decimal("0.5")
HIGH_SALE_PRICE = Decimal(2)
HIGH_FEE = Decimal("0.05")
"""A year's fee, as a share of the pool."""

_SPLIT_TOLERANCE = Decimal("1e-12")
_DEEPEST_DEFINITION = 4

_written_mistakes: WeakKeyDictionary[Contract, list[Diagnostic]] = WeakKeyDictionary()
"""These depend on the text alone, so a grid of scenarios looks for them once."""


class Percentage(NamedTuple):
    """One term of a figure that is usually written as a percentage, with its usual range."""

    term: n.Expr
    description: str
    """For a message, with `{}` in the place of the value."""
    high: Decimal
    low: Decimal = ZERO

    def is_too_high(self, value: Decimal) -> bool:
        return value >= self.high

    def is_too_low(self, value: Decimal) -> bool:
        return 0 < value < self.low


ParamValue = Callable[[n.Param], n.Expr]
"""Gives the expression that stands for a param: the one in its declaration, or a scenario's."""


def percent(value: Decimal) -> str:
    """A ratio as a message shows it."""
    return f"{float(value) * 100:,.10g}%"


def percentages(contract: Contract, param_value: ParamValue) -> Iterator[Percentage]:
    """Each term of the deal's rates, hurdles, triggers and prices. A shared term comes once a use."""

    def terms(expr: n.Expr | None, description: str, high: Decimal, low: Decimal = ZERO) -> list[Percentage]:
        return [Percentage(term, description, high, low) for term in summands(contract, expr, param_value)]

    for note in contract.all(n.Note):
        description = f"this puts {{}} a year in the coupon of `{note.name.text}`"
        for coupon in note.coupons:
            yield from terms(coupon, description, HIGH_RATE, LOW_COUPON)
    for fee in contract.all(n.Fee):
        yield from terms(
            fee.arrears_rate, f"this puts {{}} a year in the rate on `{fee.name.text}`", HIGH_RATE
        )
    for account in contract.all(n.Account):
        yield from terms(
            account.rate, f"this puts {{}} a year in the rate on `{account.name.text}`", HIGH_RATE
        )
    for _, hurdle in contract.hurdles:
        yield from terms(hurdle, "this hurdle is {} a year", HIGH_HURDLE)
    for test in contract.all(n.Test):
        coverage = contract.coverage(test)
        if coverage.denominator:
            yield from terms(coverage.trigger, f"the trigger of `{test.name.text}` is {{}}", HIGH_TRIGGER)
    for node in contract.nodes:
        if isinstance(node, n.Sell):
            yield from terms(node.price, "this sells the pool at {}", HIGH_SALE_PRICE)
        elif isinstance(node, n.Issue):
            yield from terms(node.price, f"this issues `{node.note.text}` at {{}}", HIGH_SALE_PRICE)
        elif isinstance(node, n.Binary) and _adds_to_an_index(contract, node):
            # Whatever is added to an index is a rate too, as in the legs of a swap.
            for rate in terms(node, "this puts {} a year in a rate", HIGH_RATE):
                # `1 + SOFR` is a growth factor.
                if rate.term != n.Number(value=Decimal(1)):
                    yield rate


def _adds_to_an_index(contract: Contract, node: n.Binary) -> bool:
    return node.operator in ("+", "-") and any(
        isinstance(declared(contract, side), n.Index) for side in (node.left, node.right)
    )


def summands(
    contract: Contract, expr: n.Expr | None, param_value: ParamValue, depth: int = 0
) -> Iterator[n.Expr]:
    """The terms that a figure adds up or chooses between, each at the place where it is written."""
    declaration = declared(contract, expr)
    inner: Sequence[n.Expr] = ()
    if isinstance(declaration, n.Param | n.Define) and depth < _DEEPEST_DEFINITION:
        inner = [param_value(declaration) if isinstance(declaration, n.Param) else declaration.value]
        depth += 1
    elif isinstance(expr, n.Binary) and expr.operator in ("+", "-"):
        # An inverse floater's coupon is a high rate less a multiple of its index.
        if expr.operator == "+" or not isinstance(expr.right, n.Binary):
            inner = [expr.left, expr.right]
    elif isinstance(expr, n.Conditional):
        inner = [expr.then, expr.otherwise]
    elif isinstance(expr, n.Call) and expr.function.key in ("min", "max"):
        # A cap or floor may rightly be far from the rate itself.
        inner = [argument for argument in expr.arguments if not isinstance(argument, n.Value)]
    elif expr:
        yield expr
    for part in inner:
        yield from summands(contract, part, param_value, depth)


def shares_too_large(split: n.Split, known_total: Decimal) -> Iterator[Diagnostic]:
    """Warn if the shares that are known come to more than the whole."""
    if known_total > 1 + _SPLIT_TOLERANCE:
        yield _split_warning(split, known_total, "the earlier ones are paid first")


def shares_too_small(split: n.Split, total: Decimal) -> Iterator[Diagnostic]:
    """Warn if all the shares come to less than the whole."""
    if total < 1 - _SPLIT_TOLERANCE:
        yield _split_warning(split, total, "the rest passes to later clauses")


def _split_warning(split: n.Split, total: Decimal, hint: str) -> Diagnostic:
    return warning("split-total", f"these shares add up to {percent(total)}", split.span, hint)


def slips(assumptions: Assumptions) -> Iterator[Diagnostic]:
    """The mistakes that every run warns of."""
    contract = assumptions.contract
    if contract not in _written_mistakes:
        lost_signs = dict.fromkeys(_lost_percent_signs(contract))
        _written_mistakes[contract] = [*lost_signs, *_written_shares(contract)]
    yield from _written_mistakes[contract]
    yield from _balances_above_size(assumptions)
    yield from _idle_terms(contract)


def _written_shares(contract: Contract) -> Iterator[Diagnostic]:
    for split in contract.nodes:
        if isinstance(split, n.Split):
            written = [share.fraction.value for share in split.shares if isinstance(share.fraction, n.Number)]
            yield from shares_too_large(split, sum(written, ZERO))


def _lost_percent_signs(contract: Contract) -> Iterator[Diagnostic]:
    for percentage in percentages(contract, lambda param: param.value):
        term = percentage.term
        if isinstance(term, n.Number) and percentage.is_too_high(term.value):
            text = format_expr(term)
            if text[-1].isdigit():
                message = f"`{text}` here means {percent(term.value)}"
                yield warning("likely-units", message, term.span, f"did you mean `{text}%`?")


def _balances_above_size(assumptions: Assumptions) -> Iterator[Diagnostic]:
    for note in assumptions.contract.all(n.Note):
        name = note.name.text
        if assumptions.contract.is_issued(note):
            continue
        key = f"{note.key}.balance"
        deferred = assumptions.constant(f"{note.key}.deferred_interest", ZERO)
        if note.size and assumptions.constant(key, ZERO) - deferred - assumptions.size(note) >= HALF_CENT:
            message = f"`{name}.balance` is above the note's size, {assumptions.size(note):,.2f}"
            hint = f"state any part that is deferred as `{name}.deferred_interest`"
            yield warning("above-size", message, assumptions.place(key), hint)


def _idle_terms(contract: Contract) -> Iterator[Diagnostic]:
    for setting in contract.all(n.Header)[0].settings:
        for key, needed in (("business_day", "calendar"), ("odd_cent", "rounding")):
            if setting.target == n.Name(text=key) and not getattr(contract.terms, needed):
                yield warning("unused-setting", f"`{key}` has no effect without `{needed}`", setting.span)
