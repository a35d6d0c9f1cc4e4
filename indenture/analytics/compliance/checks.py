"""The entry points: a deal's tests as its pool stands, and the same before and after a trade."""

import datetime
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from indenture.analytics.compliance.projection import project
from indenture.analytics.compliance.results import CashEffect, Compliance, MeasuredTest, Outcome, TradeCheck
from indenture.analytics.compliance.standing import Standing, held_loan_ids
from indenture.analytics.compliance.trading import Trading
from indenture.analytics.compliance.unsettled import UnsettledAssumptions
from indenture.analytics.unread_settings import keys_read, unread_overrides
from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of, scenario_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, error, warning
from indenture.dsl.state_settings import POOL_MODEL_SETTINGS
from indenture.files import Source
from indenture.runtime.silencing import audible_in
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.review import review
from indenture.scenario.review_start import review_start
from indenture.scenario.values import HALF_CENT, exact_arithmetic

_ABOUT_THE_START = ("above-size", "likely-units", "unstated-balance")
"""The warnings of a scenario that bear on a measurement. The others are about running it."""
_SAME_CUSHION = 1e-12
"""Relative to the test's value."""


@exact_arithmetic
def check_compliance(
    deal: Deal,
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    date: datetime.date | str | None = None,
    terms: Iterable[str] = (),
) -> Compliance:
    """Measure every term and test on the loans as they stand, with no run.

    Args:
        deal: From `load` or `parse`, which take another tape as `tape`.
        scenario: Gives balances, cash, indices and inputs. By default `base`, or else the first.
        overrides: Settings that replace the scenario's, as for `Deal.run`.
        date: The measurement date. By default closing, or the scenario's `start`.
        terms: The terms, tests or expressions whose loans are wanted, in `makeup`.
    """
    settings = read_overrides(contract_of(deal), overrides)
    result, unread = _measure(deal, scenario, settings, _day(date), _texts(terms))
    return replace(result, warnings=audible_in(contract_of(deal), [*result.warnings, *unread]))


@exact_arithmetic
def check_trade(
    deal: Deal,
    trade: Source,
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    date: datetime.date | str | None = None,
    terms: Iterable[str] = (),
) -> TradeCheck:
    """Measure every test before and after some sales and purchases, and project each note's cash.

    Args:
        deal: From `load` or `parse`. It is not changed.
        trade: A file or frame with a row for each sale or purchase.
        scenario: As for `check_compliance`. It is also the one that is projected.
        overrides: Settings that replace the scenario's, as for `Deal.run`.
        date: The measurement date. By default closing, or the scenario's `start`.
        terms: The terms, tests or expressions whose loans are wanted, before and after.
    """
    settings = read_overrides(contract_of(deal), overrides)
    asked = _texts(terms)
    before, unread = _measure(deal, scenario, settings, _day(date), asked)
    trading = Trading(Standing(_assume(deal, scenario, settings), before.date), trade)
    after = Standing(trading.after(settings), before.date).compliance(asked, trading.ids_after)
    cash_flows, notes, warnings = _cash_flows(
        trading, settings, min(before.principal_cash, after.principal_cash)
    )
    if not cash_flows:
        warnings += unread  # Otherwise the projection has said what it did not read.
    return TradeCheck(
        trades=trading.trades,
        before=before,
        after=after,
        outcomes={name: _outcome(test, after.tests[name]) for name, test in before.tests.items()},
        cash_flows=cash_flows,
        notes=tuple(dict.fromkeys([*before.notes, *notes])),
        warnings=audible_in(
            contract_of(deal), [*before.warnings, *trading.warnings, *after.warnings, *warnings]
        ),
    )


def _measure(
    deal: Deal, scenario: str | None, settings: list[n.Setting], day: datetime.date | None, terms: list[str]
) -> tuple[Compliance, list[Diagnostic]]:
    """The pool as it stands, and a warning of each override that played no part in that."""
    standing = Standing(_assume(deal, scenario, settings), day)
    result = standing.compliance(terms, held_loan_ids(standing.assumptions))
    unread = _unread_pool_settings(standing.assumptions, settings)
    doubts = _doubts_about_the_start(_assume(deal, scenario, settings))
    return replace(result, warnings=tuple(dict.fromkeys([*doubts, *result.warnings]))), unread


def _unread_pool_settings(assumptions: Assumptions, overrides: list[n.Setting]) -> list[Diagnostic]:
    """Warn of overrides of the pool model, such as a price that every loan's own outranks."""
    contract = assumptions.contract
    read = keys_read(assumptions, tuple(assumptions.usage.keys), contract.all(n.Named))
    of_the_model = []
    for setting in overrides:
        key = contract.target(setting.target).key
        is_state = key.startswith(("pool.", "clock.", "draws."))
        if key in POOL_MODEL_SETTINGS and key not in contract.names and not is_state:
            of_the_model.append(setting)
    return list(
        unread_overrides(assumptions, of_the_model, read, "the tests, which take the loans as they stand")
    )


def _assume(deal: Deal, scenario: str | None, settings: list[n.Setting]) -> Assumptions:
    return UnsettledAssumptions(collateral_of(deal), scenario_of(deal, scenario), settings)


def _texts(terms: Iterable[str]) -> list[str]:
    return [terms] if isinstance(terms, str) else list(terms)


def _day(value: datetime.date | str | None) -> datetime.date | None:
    try:
        return None if value is None else datetime.date.fromisoformat(str(value).partition(" ")[0])
    except ValueError:
        raise error(f"`{value}` is not a date such as 2026-04-15") from None


def _doubts_about_the_start(assumptions: Assumptions) -> list[Diagnostic]:
    """A starting state that contradicts itself is an error. What only a run would need is not."""
    review_start(assumptions, [], modelled=not assumptions.portfolio.gaps)
    with suppress(InputError):
        review(assumptions)
    doubts = [item for item in assumptions.warnings if item.code in _ABOUT_THE_START]
    for key in ("pool.loan_state", "pool.purchased_state"):
        if assumptions.has(key):
            message = (
                f"the tests take each loan's rating and standing from the collateral, and leave out `{key}`: "
                "give a tape of the loans as they now stand"
            )
            doubts.append(warning("left-out", message, assumptions.place(key)))
    return doubts


def _outcome(before: MeasuredTest, after: MeasuredTest) -> Outcome:
    """A test that fails is no worse if its cushion has not shrunk. A trade can move its limit too."""
    if after.result != "fails":
        return after.result
    if before.result != "fails":
        return "breached"
    assert before.cushion is not None and after.cushion is not None
    noise = _SAME_CUSHION * max(1, abs(before.value or 0))
    return "fails but no worse" if after.cushion >= before.cushion - noise else "breached"


def _cash_flows(
    trading: Trading, settings: list[n.Setting], least_cash: float
) -> tuple[dict[str, CashEffect], list[str], list[Diagnostic]]:
    """Each note's cash before and after the trade, what that assumes, and the warnings of both runs."""
    assumptions = trading.assumptions
    not_projected = "The notes' cash flows are not projected"
    if assumptions.random:
        return {}, [f"{not_projected}, since the scenario is random. Choose one that is not."], []
    try:
        before = project(assumptions)
        after = project(trading.after(settings))
    except InputError as problem:
        cause_of_failure = problem.diagnostics[0]
        return {}, [f"{not_projected}: {cause_of_failure.message} ({cause_of_failure.span})."], []

    notes = [f"Cash flows are projected from {assumptions.periods[0].start}, with the trade settled then."]
    if least_cash <= -HALF_CENT:
        notes.append(
            f"Principal cash is negative. The projection makes it good from the next receipts of "
            f"`{trading.account}`, before that account pays anything, and charges no interest on it."
        )
    if (shortfall := -after.final_principal_cash) >= HALF_CENT:
        notes.append(f"{shortfall:,.2f} is never made good, so the notes' cash is overstated by that much.")
    effects = {name: CashEffect(cash, after.notes[name]) for name, cash in before.notes.items()}
    return effects, notes, [*before.warnings, *after.warnings]
