"""What a setting names, and the deal's own terms."""

import datetime
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, error, listing, suggest
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.units import Units
from indenture.dsl.vocabulary import (
    AMOUNT,
    CURRENCY_SIGNS,
    DEAL_SETTINGS,
    FILE_SUFFIXES,
    FREQUENCIES,
    HISTORY,
    INDEX_LEVEL,
    INDEX_SETTINGS,
    MONEY,
    SCENARIO_SETTINGS,
    STATED,
    TRUTH,
    Rule,
)

_SPELLINGS = {"amortization": "amortisation", "truncate": "down", "semi-annual": "semiannual"}


class Target(NamedTuple):
    key: str
    rule: Rule
    stated: bool = False
    """Whether this is a balance or a piece of history for a start in mid-life."""


def target_key(expr: n.Expr) -> str:
    """The same text however the target is spelt."""
    if isinstance(expr, n.Name):
        return _SPELLINGS.get(expr.key, expr.key)
    return format_expr(_plain(expr)).casefold()


def _plain(node: Any) -> Any:
    if isinstance(node, tuple):
        return tuple(map(_plain, node))
    if isinstance(node, n.Value):
        return node.but(spelling="")
    if isinstance(node, n.Node):
        return node.but(
            **{name: _plain(getattr(node, name)) for name in type(node).model_fields if name != "span"}
        )
    return node


def block_target(
    scope: Scope, rules: Mapping[str, Rule], expr: n.Expr, *, reads_files: bool = False
) -> Target:
    """The target of a setting in a `deal`, `collateral` or `files` block."""
    key = target_key(expr)
    for suffix, rule in FILE_SUFFIXES.items():
        if reads_files and key.endswith(suffix):
            return Target(key, rule)
    if key not in rules:
        raise scope.unknown(n.Name(text=format_expr(expr), span=expr.span), "setting", rules)
    return Target(key, rules[key])


def scenario_target(scope: Scope, units: Units, expr: n.Expr) -> Target:
    """The target of a setting in a scenario, an example or `--set`."""
    key = target_key(expr)
    if isinstance(expr, n.Name):
        found, rule = scope.names.get(expr.key), SCENARIO_SETTINGS.get(key)
        if isinstance(found, n.Param):
            return Target(expr.key, Rule(units.declared(found)))
        if isinstance(found, n.Input | n.Index):
            own = INDEX_LEVEL if isinstance(found, n.Index) else Rule(units.declared(found), by_date=True)
            return Target(expr.key, rule if rule and not rule.words else own)
        if rule:
            return Target(key, rule)
        if isinstance(found, n.Event):
            return Target(expr.key, Rule(TRUTH), stated=True)
        if found:
            hint = "a scenario can set a `param`, an `input` or an `index`"
            raise error(f"{found.kind} `{found.name.text}` cannot be set", expr.span, hint)
        settable = (
            other.name.text
            for other in scope.names.values()
            if isinstance(other, n.Param | n.Input | n.Index)
        )
        raise scope.unknown(expr, "setting", [*settable, *SCENARIO_SETTINGS])
    if isinstance(expr, n.Call) and expr.function.key in HISTORY:
        if not any(node == expr for node in _uses(scope)):
            raise error(f"the deal never uses `{format_expr(expr)}`", expr.span)
        return Target(key, Rule(units.of(expr)), stated=True)
    if not (isinstance(expr, n.Attribute) and isinstance(expr.subject, n.Name)):
        raise error(f"`{format_expr(expr)}` cannot be set", expr.span)
    kinds = (n.Note, n.Fee, n.Account, n.Ledger, n.Index)
    kind = "pool" if expr.subject.key == "pool" else scope.lookup(expr.subject, kinds).kind
    fields = [*INDEX_SETTINGS] if kind == "index" else [*STATED[kind], *["size"] * (kind == "note")]
    if expr.field.key not in fields:
        hint = suggest(expr.field.text, fields) or f"a scenario can set its {listing(fields)}"
        raise error(f"`{format_expr(expr)}` cannot be set", expr.span, hint)
    if kind == "index":
        return Target(key, INDEX_SETTINGS[expr.field.key])
    signed = kind == "ledger" or expr.field.key == "irr_balance"
    return Target(
        key, Rule(MONEY) if signed else AMOUNT, stated=expr.field.key not in ("size", "original_par")
    )


def _uses(scope: Scope) -> list[n.Node]:
    declarations = (item for item in scope.file.declarations if not isinstance(item, n.Scenario))
    return [node for declaration in declarations for node in declaration.walk()]


def memory_length(call: n.Call) -> int:
    """How many numbers a function that looks back carries from one date to the next."""
    window = call.arguments[-1]
    windowed = call.function.key in ("trailing", "average") and isinstance(window, n.Number)
    return int(window.value) - 1 if windowed and isinstance(window, n.Number) else 1


def single(setting: n.Setting) -> n.Expr:
    """The value of a setting that cannot vary by date."""
    first = setting.segments[0]
    if len(setting.segments) > 1 or first.length or first.until:
        raise error(f"`{format_expr(setting.target)}` cannot vary by date", setting.span)
    return first.value


def word(setting: n.Setting, rule: Rule) -> str:
    value = single(setting)
    text = format_expr(value)
    for choice in rule.words:
        if choice.casefold() == _SPELLINGS.get(text.casefold(), text.casefold()):
            return choice
    hint = suggest(text, rule.words) or f"use {listing(rule.words)}"
    raise error(f"`{format_expr(setting.target)}` cannot be `{text}`", value.span, hint)


def floating_parts(scope: Scope, coupon: n.Expr) -> tuple[n.Index | None, n.Expr]:
    """Take a loan's `coupon = SOFR + 3%` apart into its index and spread."""
    base = coupon
    spread: n.Expr = n.Number(value=Decimal(0), span=coupon.span)
    if isinstance(coupon, n.Binary) and coupon.operator in "+-":
        base = coupon.left
        spread = (
            coupon.right
            if coupon.operator == "+"
            else n.Unary(operator="-", operand=coupon.right, span=coupon.span)
        )
    index = scope.names.get(base.key) if isinstance(base, n.Name) else None
    return (index, spread) if isinstance(index, n.Index) else (None, coupon)


@dataclass(frozen=True)
class Terms:
    closing: datetime.date
    first_payment: datetime.date
    maturity: datetime.date
    frequency: str
    day_count: str
    currency: str = "USD"
    payment_day: int | None = None
    calendar: str | None = None
    business_day: str = "following"
    rounding: str | None = None
    odd_cent: str = "last"

    @property
    def months(self) -> int:
        """Months between regular payment dates."""
        return FREQUENCIES[self.frequency]


def read_terms(scope: Scope, header: n.Header, attempt: Callable[[], AbstractContextManager[None]]) -> Terms:
    values: dict[str, Any] = {}
    places = {target_key(setting.target): setting for setting in header.settings}
    for key, setting in places.items():
        with attempt():
            rule = block_target(scope, DEAL_SETTINGS, setting.target).rule
            values[key] = word(setting, rule) if rule.words else _literal(setting, rule)
    required = ("closing", "first_payment", "maturity", "frequency", "day_count")
    if missing := [key for key in required if key not in places and key not in scope.lost]:
        raise error(f"the deal does not give its {listing(missing, 'and')}", header.span)
    if not values.keys() >= set(required):
        raise InputError

    money = [node for node in scope.file.walk() if isinstance(node, n.Money)]
    by_sign = {"$": "USD", "€": "EUR", "£": "GBP"}
    values.setdefault("currency", by_sign[money[0].symbol] if money else "USD")
    terms = Terms(**values)
    problems = [
        Diagnostic(f"`{format_expr(amount)}` is not in the deal's currency, {terms.currency}", amount.span)
        for amount in money
        if amount.symbol != CURRENCY_SIGNS[terms.currency]
        and ("currency" in values or "currency" not in places)
    ]
    if terms.first_payment <= terms.closing:
        problems.append(Diagnostic("the first payment must come after closing", places["first_payment"].span))
    if terms.maturity < terms.first_payment:
        problems.append(Diagnostic("maturity cannot come before the first payment", places["maturity"].span))
    elif (terms.maturity - terms.first_payment).days / 30.4375 / terms.months >= limits.DATES:
        problems.append(
            Diagnostic(f"a deal can have at most {limits.DATES:,} dates", places["maturity"].span)
        )
    elif terms.calendar not in (None, "weekends") and terms.maturity.year > limits.CALENDAR_YEAR:
        message = f"the holidays of `{terms.calendar}` are known only up to {limits.CALENDAR_YEAR}"
        problems.append(Diagnostic(message, places["maturity"].span, "use `calendar = weekends`"))
    if problems:
        raise InputError(*problems)
    return terms


def _literal(setting: n.Setting, rule: Rule) -> object:
    value, name = single(setting), format_expr(setting.target)
    if rule.whole:
        if not (isinstance(value, n.Number) and value.value in range(1, 32)):
            raise error(f"`{name}` must be a day of the month, from 1 to 31", value.span)
        return int(value.value)
    if not isinstance(value, n.Date):
        raise error(f"`{name}` must be a date such as 2026-01-15", value.span)
    return value.value
