"""A setting takes effect, or the run says that it does not.

Nothing here looks at the run's own record of what it read. A spy sees which values are worked out, and
changing a setting shows whether it matters.
"""

import random
from unittest.mock import patch

from fuzz.properties import differences

from indenture.api.internals import assume
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.printer import format_expr
from indenture.dsl.state_settings import DEFAULT_CURVES
from indenture.dsl.vocabulary import TEXT
from indenture.runtime.compiled.single_path import draw_path
from indenture.runtime.reference.run import interpreter_for
from indenture.scenario.assumptions import DEFAULT_SPEEDS, PREPAYMENT_SPEEDS
from indenture.scenario.float_values import FloatValues
from indenture.scenario.review_loans import fields_read
from indenture.scenario.values import Evaluator, exact_arithmetic

UNUSED, PARTIAL = "unused-setting", "partial-setting"
_CHANGED_IN_A_CASE = 2


def unread_settings(trial):
    """An override that does nothing is warned of on both engines, and one that is warned of does nothing."""
    unused = _named(trial, UNUSED)
    told = unused | _named(trial, PARTIAL)
    if any("so balloons add none" in item.message for item in trial.reference.warnings):
        told.add("balloon.default")
    if trial.contract.loan_calls():
        told |= _read_only_of_some_loans(trial)
    if trial.assumptions.migrates and (
        trial.extra or trial.clauses(n.Sell) or "migration.sell_at" in trial.override_lines
    ):
        # A price counts as read if a loan could reach a state that has it, though none may on this path.
        told |= {"market_price", "ccc_price", "migration.price_volatility", "migration.price_dispersion"}
    _no_setting_is_idle_in_silence(trial, told)
    _no_setting_is_unread_in_silence(trial, told)
    if unused:
        wrong = differences(trial, trial.reference, trial.run(overrides=trial.overrides_without(unused)))
        assert not wrong, ("called unused", unused, wrong[:4])
    on_reference, on_compiled = map(_such_warnings, trial.on_both_engines)
    assert on_reference == on_compiled, (
        "one engine only",
        on_reference - on_compiled,
        on_compiled - on_reference,
    )


def _read_only_of_some_loans(trial):
    """Settings that a term would read of loans which this run happens not to have when the term is read.

    Whether anything defaults, is bought or is still held can differ by path, and a warning must not.
    """
    fields = _loan_fields(trial)
    keys = set()
    if "price" in fields:
        keys.add("defaulted_price")
        if trial.case.collections and not trial.assumptions.has("defaulted_price"):
            keys.add("recovery")
        if trial.assumptions.has("ccc_share") and not any(trial.assumptions.timeline("ccc_share")):
            keys.add("ccc_price")  # The user has said that none is CCC, as `cdr = 0%` does of defaults.
        flows = trial.reference
        buys_nothing = "pool.purchases" in flows and not flows["pool.purchases"][:-1].any()
        if buys_nothing or not _own_loans_outlive_a_date(trial):
            keys |= {"market_price", "ccc_price", "ccc_share"}
    if trial.case.collections and fields & {"maturity", "life"}:
        keys.add("purchase_term")
    return keys


def _loan_fields(trial):
    return fields_read(trial.contract, [column.expr for column in trial.columns])


def _such_warnings(flows):
    return {item.message for item in flows.warnings if item.code in (UNUSED, PARTIAL, "unused-column")}


def _named(trial, code):
    """The overrides that warnings with this code are about. One warning can list several."""
    # A `collateral:` block has settings of the same names, so those are told apart by their place.
    in_blocks = {line.span for block in trial.contract.all(n.Collateral) for line in block.settings}
    names = set()
    for item in trial.reference.warnings:
        if item.code == code and hasattr(item, "_settings"):
            names |= {listed.name for listed in item._settings if listed.span not in in_blocks}
        elif item.code == code and item.span not in in_blocks:
            names.add(item.message.split("`")[1])
    return {key for key, line in trial.override_lines.items() if line.partition(" = ")[0] in names}


def _no_setting_is_unread_in_silence(trial, told):
    mentioned = {node.key for node in _uses_of_names(trial)}
    mentioned |= {f"pool.{figure}" for figure in trial.contract.pool_figures()} & {"pool.original_par"}
    silent = set()
    for key in _never_worked_out(trial) - told:
        # The deal's own names count as read wherever it mentions them, even in a clause never reached.
        rule = trial.assumptions.rule(key)
        if not (rule.words or rule.unit == TEXT or key in mentioned):
            silent.add(key)
    assert not silent, ("never read", [trial.override_lines[key] for key in silent])


def _uses_of_names(trial):
    declared = [item.name for item in trial.contract.names.values()]
    declared += [node.target for node in trial.contract.nodes if isinstance(node, n.Setting)]
    positions = {id(name) for name in declared}
    return [node for node in trial.contract.nodes if isinstance(node, n.Name) and id(node) not in positions]


@exact_arithmetic
def _never_worked_out(trial):
    """The overrides whose values the interpreter does not evaluate, in a run that skips the review."""
    case = trial.case
    evaluated = set()
    read = Evaluator.read
    as_float = FloatValues.value

    def spy(evaluator, expr):
        evaluated.add(id(expr))
        return read(evaluator, expr)

    def float_spy(floats, expr):
        # This has a cache, which gives the value of an equal expression without reading this one.
        evaluated.add(id(expr))
        return as_float(floats, expr)

    with patch.object(Evaluator, "read", spy), patch.object(FloatValues, "value", float_spy):
        assumptions = assume(case.deal, case.scenario, case.overrides, case.collections)
        drawn = draw_path(assumptions, case.seed, case.path) if assumptions.random else None
        for state in interpreter_for(assumptions, trial.columns, drawn).dates():
            for column in trial.columns:
                state.read(column.expr)
    return {
        key
        for key in trial.override_lines
        if evaluated.isdisjoint(
            id(node) for part in assumptions.settings[key].segments for node in part.walk()
        )
    }


def _no_setting_is_idle_in_silence(trial, told):
    candidates = [key for key in trial.override_lines if key not in told and _should_matter(trial, key)]
    random.Random(trial.number).shuffle(candidates)
    for key in candidates[:_CHANGED_IN_A_CASE]:
        assert any(_matters(trial, key, value) for value in _EXTREMES[key]), (
            "idle",
            trial.override_lines[key],
        )


def _matters(trial, key, value):
    line = trial.override_lines[key]
    changed = f"{format_expr(trial.contract.setting(line).target)} = {value}"
    try:
        flows = trial.run(overrides=[changed if other == line else other for other in trial.case.overrides])
    except InputError:
        return False
    return any(flows.exact(name) != trial.reference.exact(name) for name in flows.columns)


_EXTREMES = {
    **dict.fromkeys(("cdr", "mdr", "cpr", "smm", "recovery", *DEFAULT_CURVES), ("99.99%", "0%")),
    **dict.fromkeys(("purchase.pd", "purchase.recovery", "ccc_share"), ("99.99%", "0%")),
    **dict.fromkeys(("market_price", "defaulted_price", "purchase_price", "purchase_spread"), ("11%", "99%")),
    "sda": ("1900%", "0%"),
    "psa": ("900%", "0%"),
    "abs": ("5%", "0%"),
    "recovery_lag": ("0 months", "10 years"),
    "recovery_volatility": ("400%", "0%"),
    "advances": ("false",),
}
"""Values far from any that is generated."""


def _should_matter(trial, key):
    """Whether the run has cash for a setting to act on. One that is read can still meet nothing."""
    if key not in _EXTREMES:
        return False
    if trial.case.collections:
        # With no pool model, only the deal's own words can use a setting, and they may be in a clause that
        # is never reached, or about a bucket of loans that is empty.
        marks = ("market_price", "ccc_share") if _loan_fields(trial) & {"price", "rating"} else ()
        return key not in ("purchase_price", *marks, *trial.contract.names)
    flows = trial.reference
    outlives_a_date = _own_loans_outlive_a_date(trial)
    if key in DEFAULT_SPEEDS and trial.assumptions.choice("order") == "bma":
        # In the Standard Formulas' order, no loan defaults within the recovery lag of its maturity.
        return outlives_a_date and flows["pool.defaults"].any()
    bought = "pool.purchases" in flows and (flows["pool.purchases"] * flows["pool.par"])[:-1].any()
    if key in DEFAULT_CURVES:
        return flows["pool.defaults"].any()
    if key in PREPAYMENT_SPEEDS and trial.assumptions.migrates:
        # A delinquent loan pays nothing and cannot prepay, and on some paths every loan is one.
        return outlives_a_date and flows["pool.interest"][:2].all()
    if key in ("recovery", "recovery_lag", "recovery_volatility", "advances"):
        return flows["pool.defaults"].any() and flows["pool.recoveries"].any() and outlives_a_date
    if key == "purchase.recovery":
        return bought and _purchases_surely_default(trial.assumptions)
    if key.startswith("purchase"):
        return bought
    if key == "defaulted_price":
        return bool(trial.extra) and flows["pool.defaulted_par"].any()
    if key in ("market_price", "ccc_share"):
        return bool(trial.extra) and (flows["pool.par"] - flows["pool.ccc_par"]).max() > 1
    return outlives_a_date


def _own_loans_outlive_a_date(trial):
    flows = trial.reference
    first_purchase = flows["pool.purchases"][0] if "pool.purchases" in flows else 0
    return flows["pool.par"][0] - first_purchase > 1


def _purchases_surely_default(assumptions):
    """A recovery needs a default. The pool's defaults may all be of loans that have a rate of their own."""
    speed = assumptions.speed(DEFAULT_SPEEDS)
    if assumptions.uses_copula or not speed or not all(assumptions.timeline(speed)):
        return False
    return assumptions.choice("order") != "bma" or not assumptions.months("recovery_lag")
