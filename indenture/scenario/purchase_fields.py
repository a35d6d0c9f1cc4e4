"""What a scenario's `purchase.NAME` settings give the loans that `reinvest` buys."""

from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.columns import ColumnRules
from indenture.dsl.diagnostics import NOWHERE, InputError, error, listing, suggest
from indenture.dsl.loan_vocabulary import LOAN_FIELDS
from indenture.dsl.lookups import text_key
from indenture.dsl.printer import format_expr
from indenture.dsl.ratings import Rating, as_rating
from indenture.dsl.settings import single
from indenture.dsl.vocabulary import RATING, TEXT
from indenture.scenario import precedence
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.credit import nearest_rating


def purchase_field(assumptions: Assumptions, field: str) -> Any:
    """The value of `purchase.FIELD`, or None for a blank, which is written as empty text.

    The scenario must give it, except that the built-in `rating` can be the pool's average.
    """
    key = f"purchase.{field}"
    declared = assumptions.contract.columns.get(field)
    if not assumptions.has(key):
        if field == "rating" and not declared and assumptions.portfolio.loan_list.par_by_rating:
            return _average_rating(assumptions)
        raise missing_setting(assumptions, field, key)

    rules = ColumnRules(declared) if declared else None
    unit = rules.unit if rules else LOAN_FIELDS[field]
    if unit not in (TEXT, RATING):
        value = assumptions.constant(key)
        if rules and _is_closed(rules) and value not in _values_held(rules):
            raise _cannot_hold(assumptions.settings[key], rules)
        return value

    setting = assumptions.settings[key]
    text = _text(single(setting))
    if not text:
        return rules.blank if rules else None
    if rules:
        return _mapped(setting, rules)
    return as_rating(text, single(setting).span) if unit == RATING else text


def missing_setting(assumptions: Assumptions, field: str, key: str) -> InputError:
    """The error is placed at the scenario that the others extend, so that it is one error for them all."""
    message = f"a term reads `loan.{field}` of the loans that `reinvest` buys, but there is no `{key}`"
    scenario = assumptions.scenario
    while scenario and scenario.parent:
        scenario = assumptions.contract.scenarios[scenario.parent.key]
    place = scenario.span if scenario else assumptions.place(key)
    return error(message, place, f"add `{key} = ...` to the scenario")


def _average_rating(assumptions: Assumptions) -> Rating:
    loans = assumptions.portfolio.loan_list
    average = loans.memo.get("average rating", lambda: nearest_rating(float(loans.average_rating_factor)))
    precedence.warn_of_purchase_credit(assumptions, "rating", f"rating, {average}", "set `purchase.rating`")
    return as_rating(average, NOWHERE)


def _mapped(setting: n.Setting, rules: ColumnRules) -> Any:
    """The text or rating that a setting gives a column. It can be a value, or the tape's word for one."""
    written = single(setting)
    text = _text(written)
    held = _values_held(rules)
    if rules.unit == TEXT:
        # A value outranks a tape's word that is spelt like it.
        for value in held:
            if text_key(value) == text_key(text):
                return value
    if text_key(text) in rules.meanings:
        return rules.meanings[text_key(text)]
    value = as_rating(text, written.span) if rules.unit == RATING else text
    if _is_closed(rules) and value not in held:
        raise _cannot_hold(setting, rules)
    return value


def _is_closed(rules: ColumnRules) -> bool:
    """Whether a column can hold only the values that its declaration lists."""
    return rules.otherwise is not None or (rules.unit == TEXT and bool(rules.meanings))


def _values_held(rules: ColumnRules) -> list[Any]:
    values = (*rules.meanings.values(), rules.otherwise, rules.blank)
    return [value for value in values if value is not None]


def _cannot_hold(setting: n.Setting, rules: ColumnRules) -> InputError:
    column = rules.column
    written = single(setting)
    choices = [_text(row.values[0]) for row in column.rows]
    if column.blank:
        choices.append(_text(column.blank))
    words = [_text(row.key) for row in column.rows if row.key] if rules.unit in (TEXT, RATING) else []
    hint = suggest(_text(written), [*choices, *words]) or f"use {listing(list(dict.fromkeys(choices)))}"
    message = (
        f"a purchase's `{column.name.text}` cannot be `{_text(written)}`: its `column` has no such value"
    )
    return error(message, written.span, hint)


def _text(value: n.Expr) -> str:
    return value.value if isinstance(value, n.Text) else format_expr(value)
