"""Cumulative defaults, and the idealised table's term structure."""

import numpy as np
import pytest
from support import small_deal

LOANS = "par = $1,000\ncoupon = 10%\nterm = 4 years\n"
BODY = """
note R: residual
account cash: collects interest, principal, recoveries
waterfall payments from cash:
  (a) pay R
scenario base:
  cdr = 2%
"""


@pytest.mark.parametrize("recovery", [0.4, 1.0])
def test_cumulative_defaults_replace_a_rate_whatever_is_recovered(run, recovery):
    lines = ("defaults.cumulative = 20%", "loss_timing = [75%, 25%]", f"recovery = {recovery:.0%}")
    cash = run(BODY, *lines, "cpr = 10%", collateral=LOANS)
    assert cash["pool.defaults"] == [150, 50, 0, 0]
    assert cash["pool.recoveries"] == [150 * recovery, 50 * recovery, 0, 0]
    assert cash.warnings == set()


def test_cumulative_defaults_take_the_loans_own_recoveries(run):
    lines = ("defaults.cumulative = 20%", "loss_timing = [100%]", "recovery_rates = tape")
    assert run(BODY, *lines, collateral=LOANS + "recovery = 30%")["pool.recoveries", 0] == 60


def test_a_pool_that_runs_off_first_says_so():
    deal = small_deal(BODY, collateral=LOANS)
    lines = ["defaults.cumulative = 50%", "loss_timing = [0%, 100%]", "cpr = 80%"]
    for result in (deal.run(overrides=lines), deal.compile().simulate(overrides=lines, paths=1)):
        assert "defaults come to only 200.00 of the 500.00" in result.warnings[-1].message


def test_a_rated_loan_can_follow_the_idealised_table(run):
    """B2's row starts 7.16%, 11.67%. Its ten-year 27.2% is 3.12% a year on a flat hazard."""
    lines = ("defaults = gaussian_copula", "correlation = 0%")
    flat = run(BODY, *lines, collateral=LOANS + "rating = B2")
    idealised = run(BODY, *lines, "defaults.term_structure = idealised", collateral=LOANS + "rating = B2")
    assert flat["pool.defaults", 0].expected == pytest.approx(31.2, abs=0.05)
    assert np.cumsum(idealised["pool.defaults", :2].expected) == pytest.approx([71.6, 116.7])


def test_the_term_structure_does_nothing_for_a_loan_with_a_pd():
    deal = small_deal(BODY, collateral=LOANS + "pd = 3%\nloans = 5")
    flows = deal.run(overrides=["defaults = gaussian_copula", "defaults.term_structure = idealised"], seed=1)
    assert any("no loan takes its defaults from a rating" in item.message for item in flows.warnings)
