"""What a setting names, and how to read its value."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.columns import column_unit
from indenture.dsl.diagnostics import error, listing, suggest
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.state_settings import CLOCK_SETTINGS, DOTTED_SETTINGS, OWNED_TERMS, POOL_LISTS, STATED
from indenture.dsl.units import Units, most_dates_within
from indenture.dsl.vocabulary import (
    FILE_SUFFIXES,
    HISTORY,
    INDEX_LEVEL,
    INDEX_SETTINGS,
    RATING,
    SCENARIO_SETTINGS,
    TEXT,
    TRUTH,
    Rule,
)

_SPELLINGS = {"amortization": "amortisation", "truncate": "down", "semi-annual": "semiannual"}


class Target(NamedTuple):
    key: str
    rule: Rule
    stated: bool = False
    """Whether this is a balance or a piece of history for a start in mid-life."""
    takes_list: bool = False
    """Whether several values can be given in brackets, with a meaning that is not one for each date."""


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
    if isinstance(expr, n.Name):
        return _named_target(scope, units, expr)
    if isinstance(expr, n.Call) and expr.function.key in HISTORY:
        if expr not in _nodes_outside_scenarios(scope):
            raise error(f"the deal never uses `{format_expr(expr)}`", expr.span)
        return Target(target_key(expr), Rule(units.of(expr)), stated=True, takes_list=True)
    if isinstance(expr, n.Attribute) and isinstance(expr.subject, n.Name):
        return _dotted_target(scope, expr, expr.subject)
    raise error(f"`{format_expr(expr)}` cannot be set", expr.span)


def _named_target(scope: Scope, units: Units, name: n.Name) -> Target:
    declared = scope.names.get(name.key)
    built_in = SCENARIO_SETTINGS.get(target_key(name))
    if isinstance(declared, n.Param):
        return Target(name.key, Rule(units.declared(declared)))
    if isinstance(declared, n.Input | n.Index):
        if built_in and not built_in.words:
            return Target(name.key, built_in)
        if isinstance(declared, n.Index):
            return Target(name.key, INDEX_LEVEL)
        return Target(name.key, Rule(units.declared(declared), by_date=True))
    if built_in:
        return Target(target_key(name), built_in)
    if isinstance(declared, n.Event):
        return Target(f"{name.key}.occurred", Rule(TRUTH), stated=True)
    if declared:
        hint = "a scenario can set a `param`, an `input` or an `index`"
        raise error(f"{declared.kind} `{declared.name.text}` cannot be set", name.span, hint)
    settable = [
        item.name.text for item in scope.names.values() if isinstance(item, n.Param | n.Input | n.Index)
    ]
    raise scope.unknown(name, "setting", [*settable, *SCENARIO_SETTINGS, *DOTTED_SETTINGS])


def _dotted_target(scope: Scope, expr: n.Attribute, subject: n.Name) -> Target:
    key = target_key(expr)
    if key in DOTTED_SETTINGS:
        return Target(key, DOTTED_SETTINGS[key], stated=key in CLOCK_SETTINGS)
    siblings = [name for name in DOTTED_SETTINGS if name.startswith(f"{subject.key}.")]
    if subject.key == "purchase":
        if expr.field.key in scope.columns:
            unit = column_unit(scope.columns[expr.field.key])
            return Target(key, Rule(TEXT if unit == RATING else unit))
        siblings += [f"purchase.{column}" for column in scope.columns]
    if siblings and subject.key not in scope.names:
        raise scope.unknown(n.Name(text=format_expr(expr), span=expr.span), "setting", siblings)

    owners = (n.Note, n.Fee, n.Account, n.Ledger, n.Index, n.Event)
    kind = "pool" if subject.key == "pool" else scope.lookup(subject, owners).kind
    stated = STATED.get(kind, {})
    terms = INDEX_SETTINGS if kind == "index" else OWNED_TERMS.get(kind, {})
    figure = expr.field.key
    if figure in terms:
        return Target(key, terms[figure])
    if figure in stated:
        return Target(
            key, stated[figure], stated=True, takes_list=key in POOL_LISTS or figure == "irr_balance"
        )
    figures = [*stated, *terms]
    hint = suggest(expr.field.text, figures) or f"a scenario can set its {listing(figures)}"
    raise error(f"`{format_expr(expr)}` cannot be set", expr.span, hint)


def _nodes_outside_scenarios(scope: Scope) -> list[n.Node]:
    declarations = (item for item in scope.file.declarations if not isinstance(item, n.Scenario))
    return [node for declaration in declarations for node in declaration.walk()]


def listed_values(setting: n.Setting) -> tuple[n.Expr, ...]:
    """The entries of a setting that takes a list. A value without brackets is one entry."""
    value = single(setting)
    return value.items if isinstance(value, n.List) else (value,)


def memory_length(call: n.Call) -> int:
    """How many numbers a function that looks back carries from one date to the next."""
    window = call.arguments[-1]
    if call.function.key in ("trailing", "average") and isinstance(window, n.Number):
        return int(window.value) - 1
    if isinstance(window, n.Duration):
        return most_dates_within(window)
    return 1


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
        spread = coupon.right
        if coupon.operator == "-":
            spread = n.Unary(operator="-", operand=spread, span=coupon.span)
    index = scope.names.get(base.key) if isinstance(base, n.Name) else None
    return (index, spread) if isinstance(index, n.Index) else (None, coupon)
