"""Check that a scenario is complete and coherent before it runs."""

from collections.abc import Collection, Iterable

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, listing, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.reads import declarations_read
from indenture.dsl.vocabulary import AMOUNT, TEXT, Rule
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.problems import Problems
from indenture.scenario.review_loans import count_as_read, review_purchase_fields, warn_of_static_ratings
from indenture.scenario.review_migration import review_migration
from indenture.scenario.review_pool import count_discounts_as_read, review_modelled_pool, review_supplied_pool
from indenture.scenario.review_start import review_start
from indenture.scenario.schedule import periods
from indenture.scenario.unit_mistakes import slips
from indenture.scenario.values import ONE

_LIKELY_SLIP = 20
"""A bare number this many times a param's own percentage has probably lost its `%`."""


def review(
    assumptions: Assumptions,
    extra: Iterable[n.Expr] = (),
    *,
    modelled: bool = True,
    given: Iterable[str] = (),
) -> None:
    """Raise every error, and add to the warnings of `assumptions`.

    Args:
        assumptions: The scenario to check.
        extra: Expressions that the run will read beyond the deal's own.
        modelled: False if the pool will not be modelled, although no collections are supplied.
        given: The keys of values that will arrive some other way, such as by path.
    """
    extra = list(extra)
    given = set(given)
    modelled = modelled and not assumptions.collections
    problems = Problems()
    with assumptions.usage.paused():
        _review_amounts(assumptions, problems)
        _review_settings(assumptions, problems)
        review_purchase_fields(assumptions, extra, problems, modelled=modelled)
        _review_names(assumptions, extra, given, problems)
        with problems.collected():
            review_start(assumptions, extra, modelled=modelled)
        if modelled:
            review_modelled_pool(assumptions, extra, given, problems)
        else:
            review_supplied_pool(assumptions, extra, problems)
        _review_purchase_terms(assumptions, given, problems, modelled=modelled)
        if problems.errors:
            raise InputError(*dict.fromkeys(problems.errors))
        assumptions.warnings += slips(assumptions)
        _warn_of_many_dates(assumptions)
        warn_of_static_ratings(assumptions, given, modelled=modelled)
    count_as_read(assumptions, extra)
    if modelled:
        count_discounts_as_read(assumptions, extra)
    if modelled and assumptions.migrates:
        review_migration(assumptions, extra, given)


def _review_amounts(assumptions: Assumptions, problems: Problems) -> None:
    """The constants of the deal itself, which a scenario can change through params."""
    contract = assumptions.contract
    for note in contract.all(n.Note):
        with problems.collected():
            assumptions.size(note)
    with problems.collected():
        for account in contract.all(n.Account):
            if account.opening:
                assumptions.checked(account.opening, AMOUNT, f"{account.name.text}.balance")
        for _, rate in contract.hurdles:
            assumptions.checked(rate, Rule(contract.unit(rate), low=-0.99, high=10), "irr")
        for table in contract.all(n.Table):
            for row in table.rows:
                assumptions.read(row.value)
        _ = assumptions.portfolio


def _review_settings(assumptions: Assumptions, problems: Problems) -> None:
    for key, setting in assumptions.settings.items():
        with problems.collected():
            rule = assumptions.rule(key)
            if rule.by_date:
                assumptions.dated(key)
            elif not rule.words and rule.unit != TEXT:
                assumptions.constant(key)
            _warn_of_lost_percent_sign(assumptions, key, setting)


def _warn_of_lost_percent_sign(assumptions: Assumptions, key: str, setting: n.Setting) -> None:
    param = assumptions.contract.names.get(key)
    value = setting.segments[0].value
    if not (isinstance(param, n.Param) and isinstance(param.value, n.Number) and isinstance(value, n.Number)):
        return
    text = format_expr(value)
    declared_as_percentage = format_expr(param.value).endswith("%")
    is_bare = text[-1].isdigit()
    if declared_as_percentage and is_bare and value.value > max(ONE, _LIKELY_SLIP * param.value.value):
        message = f"`{param.name.text}` is set to {value.value * 100:f}%"
        assumptions.warn(warning("likely-units", message, setting.span, f"did you mean `{text}%`?"))


def _review_names(
    assumptions: Assumptions, extra: list[n.Expr], given: Collection[str], problems: Problems
) -> None:
    """Each index, input and table that the deal reads must have a value."""
    contract = assumptions.contract
    for item in declarations_read(contract, [*contract.all(n.Named), *extra], through=()):
        with problems.collected():
            if isinstance(item, n.Index | n.Input) and item.key not in given:
                assumptions.dated(item.key)
            elif isinstance(item, n.Table):
                assumptions.table(item, assumptions.periods[0].cutoff)


def _review_purchase_terms(
    assumptions: Assumptions, given: Collection[str], problems: Problems, *, modelled: bool
) -> None:
    clause = next((node for node in assumptions.contract.nodes if isinstance(node, n.Reinvest)), None)
    needed = ("purchase_price", "purchase_spread", "purchase_term") if modelled else ("purchase_price",)
    missing = [key for key in needed if not assumptions.has(key) and key not in given]
    if clause and missing:
        owner = f"scenario `{assumptions.name}`" if assumptions.scenario else "a scenario"
        problems.add(f"`reinvest` needs {listing(missing, 'and')} in {owner}", clause.span)


def _warn_of_many_dates(assumptions: Assumptions) -> None:
    """The `deal` block's own check counts whole periods, so a short last one can take a deal past it."""
    dates = len(periods(assumptions.contract.terms))
    if dates > limits.DATES:
        message = f"this deal has {dates:,} dates, and the limit is {limits.DATES:,}"
        assumptions.warn(warning("over-limit", message, assumptions.contract.all(n.Header)[0].span))
