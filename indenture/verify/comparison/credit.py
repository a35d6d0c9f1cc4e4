"""What differs in the two pools that a scenario runs on: their loans, and the settings that move them."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import single
from indenture.dsl.vocabulary import SCENARIO_SETTINGS, TEXT
from indenture.files.loan import Loan
from indenture.scenario.assumptions import Assumptions
from indenture.verify.comparison.meaning import Meaning

_SETTING_NAMES = {"count": "loans", "margin": "coupon"}
"""What a deal calls a loan's fields, where that is not their own name."""


class CreditDifference(NamedTuple):
    subjects: tuple[str, ...]
    """The fields of the loans, and the settings, that differ."""
    relabelled: bool
    """Whether the loans are the same but for their order and names. They then take other draws."""


def credit_difference(old: Assumptions, new: Assumptions, to_old: Mapping[str, str]) -> CreditDifference:
    """Compare all that the pool model is given, so that no list need say what a random scenario reads.

    Args:
        old: A scenario of the old deal.
        new: A scenario of the new deal.
        to_old: The old spelling of each renamed name, by its new key.
    """
    old_loans = list(Meaning(old.contract, {}).loans(old.portfolio.loans))
    new_loans = list(Meaning(new.contract, to_old).loans(new.portfolio.loans))
    subjects = []
    relabelled = False
    if old_loans != new_loans:
        relabelled = _without_names(old_loans) == _without_names(new_loans)
        if not relabelled:
            subjects += _differing_fields(old_loans, new_loans)
    old_values, new_values = _pool_settings(old, {}), _pool_settings(new, to_old)
    subjects += [key for key in old_values | new_values if old_values.get(key) != new_values.get(key)]
    return CreditDifference(tuple(dict.fromkeys(subjects)), relabelled)


def _differing_fields(old_loans: Sequence[Loan], new_loans: Sequence[Loan]) -> list[str]:
    if len(old_loans) != len(new_loans):
        return ["loans"]
    pairs = list(zip(old_loans, new_loans, strict=True))
    return [
        _SETTING_NAMES.get(field.name, field.name)
        for field in fields(Loan)
        if field.compare and any(getattr(old, field.name) != getattr(new, field.name) for old, new in pairs)
    ]


def _without_names(loans: Iterable[Loan]) -> Hashable:
    """The pool as industries of obligors of loans, with no names and in no order."""
    loans_by_obligor: dict[str | int, list[Loan]] = defaultdict(list)
    for position, loan in enumerate(loans):
        loans_by_obligor[loan.obligor.casefold() or position].append(loan)
    obligors_by_industry: dict[str, Counter[Hashable]] = defaultdict(Counter)
    for held in loans_by_obligor.values():
        industry = next((loan.industry.casefold() for loan in held if loan.industry), "")
        # A line of equal loans is that many obligors.
        count = max(loan.count or 1 for loan in held)
        shares = (
            replace(loan, obligor="", industry=None, par=loan.par / count, count=1 if loan.count else None)
            for loan in held
        )
        obligors_by_industry[industry][_unordered(shares)] += count
    in_no_industry = _unordered(obligors_by_industry.pop("", Counter()))
    return in_no_industry, _unordered(map(_unordered, obligors_by_industry.values()))


def _unordered(items: Iterable[Hashable]) -> Hashable:
    """A value that is equal for the same items in any order."""
    return frozenset(Counter(items).items())


def _pool_settings(assumptions: Assumptions, to_old: Mapping[str, str]) -> dict[str, Any]:
    """The value of each setting. Params, inputs, indices and sizes count only through what they set."""
    values = {}
    for key in assumptions.settings:
        declared = assumptions.contract.names.get(key)
        if isinstance(declared, n.Param | n.Input | n.Index) and key not in SCENARIO_SETTINGS:
            continue
        if key.endswith(".size") or not assumptions.has(key):
            continue
        subject, dot, attribute = key.partition(".")
        values[to_old.get(subject, subject).casefold() + dot + attribute] = _value(assumptions, key)
    return values


def _value(assumptions: Assumptions, key: str) -> Any:
    rule = assumptions.rule(key)
    try:
        if key == "migration.matrix":
            return assumptions.transition_matrix.states, assumptions.transition_matrix.rows
        if rule.unit == TEXT or (rule.words and key not in SCENARIO_SETTINGS):
            return format_expr(single(assumptions.settings[key])).replace('"', "").casefold()
        if rule.words and key in SCENARIO_SETTINGS:
            return assumptions.choice(key)
        return assumptions.timeline(key) if rule.by_date else assumptions.constant(key)
    except InputError:
        # A run that reads it will say what is wrong. Until then its text stands for it.
        return assumptions.settings[key].segments
