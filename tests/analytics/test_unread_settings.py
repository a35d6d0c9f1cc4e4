"""Each analytic passes on its run's warnings, and tells of the settings that it ignores or replaces."""

import pandas as pd
import pytest
from support import DEALS, small_deal

import indenture
from indenture.analytics import TapeLosses, break_evens, optimize, price_notes
from indenture.api.model import Model
from indenture.report import build

BODY = """
param stress = 4%
param senior = $700
param idle = 1%
index SOFR
note A: senior at 5%
note Equity: $300, residual
account cash: collects interest, principal, recoveries
waterfall priority from cash:
  (a) pay interest on A
  (b) pay principal of A
  (c) pay Equity
scenario base:
  SOFR = 4%
  cdr = stress
  recovery = 40%
scenario random extends base:
  defaults = gaussian_copula
  correlation = 25%
"""
DEAL = small_deal(
    BODY, collateral="par = $1,000\ncoupon = 8%\nterm = 2 years\nloans = 20", maturity="2028-01-15"
)
MODEL = Model(DEAL, "numpy")
SEARCH = {"vary": {"recovery": (0.3, 0.5)}, "maximize": "Equity.total_paid", "iterations": 1}


def with_pds(*pds):
    text = DEAL.text.replace("par = $1,000\n  coupon = 8%", 'tape = "pool.csv"').replace("  loans = 20\n", "")
    return indenture.parse(text, tape=pd.DataFrame({"par": [750, 250], "pd": pds, "coupon": "8%"}))


def messages(result, code="unused-setting"):
    return [item.message for item in result.warnings if item.code == code]


@pytest.mark.parametrize(
    "analytic",
    [
        lambda overrides: price_notes(MODEL, overrides=overrides),
        lambda overrides: price_notes(MODEL, overrides=overrides, paths=2),
        lambda overrides: break_evens(MODEL, overrides=overrides, step=0.25),
        lambda overrides: break_evens(MODEL, overrides=[*overrides, "SOFR.volatility = 1%"], step=0.25),
        lambda overrides: optimize(MODEL, overrides=overrides, **SEARCH),
        lambda overrides: build(DEAL, overrides=overrides),
    ],
)
def test_a_runs_warning_is_passed_on(analytic):
    assert any("`correlation`" in message for message in messages(analytic(["correlation = 30%"])))


def test_break_evens_say_that_they_replace_the_loans_own_pd():
    result = break_evens(Model(with_pds("2%", "3%"), "numpy"), "random", step=0.25)
    (message,) = messages(result, "set-aside")
    assert "`pd`" in message
    assert "`correlation`" in message


@pytest.mark.parametrize(
    ("override", "words"),
    [("recovery = 45%", "where the search starts"), ("recovery = [40%, 45%]", "all dates")],
)
def test_a_search_says_what_it_replaces(override, words):
    (message,) = messages(optimize(MODEL, overrides=[override], **SEARCH), "set-aside")
    assert words in message


@pytest.mark.parametrize(
    ("override", "is_read"),
    [
        ("cdr = 5%", True),
        ("stress = 5%", True),
        ("recovery = 50%", True),
        ("recovery_lag = 6 months", False),
        ("SOFR = 5%", False),
        ("idle = 2%", False),
        ("senior = $600", False),
    ],
)
def test_tape_losses_warn_of_exactly_the_overrides_that_change_nothing(override, is_read):
    tape = TapeLosses(DEAL, "random", overrides=[override])
    assert (tape.by(2).mean != TapeLosses(DEAL, "random").by(2).mean) == is_read
    assert len(messages(tape)) == (0 if is_read else 1)


@pytest.mark.parametrize(("pds", "words"), [(("2%", "3%"), "has no effect"), (("2%", ""), "only 25.0%")])
def test_tape_losses_say_how_far_a_cdr_reaches(pds, words):
    warnings = TapeLosses(with_pds(*pds), "random", overrides=["cdr = 9%"]).warnings
    (message,) = (item.message for item in warnings if item.code in ("unused-setting", "partial-setting"))
    assert words in message
    assert not messages(TapeLosses(with_pds(*pds), "random", overrides=["cdr=9%", "default_rates=scenario"]))


@pytest.mark.parametrize(
    ("words", "warns"),
    [
        ("--set senior=$600", False),
        ("--set senior=$600 --tranche 0:1", True),
        ("--set recovery=10% --recovery 20%", True),
        ("--set senior=$600 --distribution beta --a 2 --b 50", False),
        ("--set cdr=9% --distribution beta --a 2 --b 50", True),
    ],
)
def test_the_loss_command_warns_of_a_setting_that_no_part_of_it_reads(cli, tmp_path, words, warns):
    (path := tmp_path / "small.deal").write_text(DEAL.text)
    status, _, errors = cli("loss", path, "--scenario", "random", *words.split())
    assert status == 0
    assert ("unused-setting" in errors) == warns


def test_a_shipped_deal_has_no_unused_settings():
    deal = indenture.load(DEALS / "benchmark_clo.deal")
    assert not messages(TapeLosses(deal, "correlated"))
    assert not price_notes(deal, overrides=["market_price = 99%"]).warnings
