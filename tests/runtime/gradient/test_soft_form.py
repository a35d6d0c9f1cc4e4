"""What a soft run keeps true, and what a gradient says when it cannot give a slope."""

import json

import numpy as np
import pytest
from runtime.gradient.differences import METRICS, direct
from runtime.gradient.test_settings import BODY, COPULA, POOL
from support import DEALS, collections, small_deal

import indenture

PLAIN = """
note A: $800 at 5%
note Sub: $200, residual
account cash: collects interest, principal, recoveries
waterfall w from cash:
  (a) pay interest on A
  (b) pay principal of A up to pool.principal + pool.recoveries
  (c) pay Sub
"""
LOANS = "par = $1,000\ncoupon = 9%\nmaturity = 2030-01-15\n"


@pytest.mark.parametrize("tau", [1, 0.1, 0.001])
def test_cash_is_conserved_and_nothing_is_negative(tau):
    model = direct(small_deal(BODY, collateral=POOL + "loans = 12"))
    paid = [f"{party}.paid" for party in ("A", "B", "Sub", "admin", "incentive")]
    held = [f"{account}.balance" for account in ("cash", "proceeds", "reserve")]
    collected = ["pool.interest", "pool.principal", "pool.recoveries", "reserve.earnings"]
    others = ["pool.purchases", "A.balance", "B.balance", "A.interest_unpaid", "admin.unpaid"]
    overrides = [*COPULA, "cdr = 25%"]
    flows = model.simulate(
        paths=128, tau=tau, overrides=overrides, keep=paid + held + collected + others
    ).flows
    assert min(values.min() for values in flows.values()) >= 0
    spent = sum(flows[name] for name in paid) + 0.97 * flows["pool.purchases"]
    net = 9 + (sum(flows[name] for name in collected) - spent).cumsum(1)
    assert net == pytest.approx(sum(flows[name] for name in held), abs=1e-9)


def test_a_draw_that_just_meets_a_claim_trips_no_latch():
    deal = small_deal("""
        note A: $800 at 5%
        note Sub: $200, residual
        account cash: collects interest, principal, recoveries
        account reserve: opens with $100
        event missed: when previous(A.interest_unpaid) > $0
        waterfall w from cash:
          (a) draw from reserve up to A.interest_unpaid - cash.balance
          (b) pay interest on A
          (c) if missed or date >= maturity: pay principal of A
          (d) pay Sub
    """)
    supplied = collections(interest=[10, 100, 100, 100], principal=[0, 0, 0, 1000], par=[1000, 1000, 1000, 0])
    for tau in (0.01, 0.001):
        flows = direct(deal).simulate(collections=supplied, paths=1, tau=tau).mean_flows
        assert flows["A"] == pytest.approx([40, 40, 40, 840], abs=tau)


@pytest.mark.parametrize(
    "overrides",
    [
        ["cpr = 99.9999%"],
        ["cdr = 99.9999%", "recovery = 0%"],
        ["cdr = 100%", "cpr = 100%", "recovery = 100%"],
        ["senior_size = 0%"],
        ["defaults = gaussian_copula", "correlation = 95%", "cdr = 60%", "recovery = 0%"],
    ],
)
def test_repaid_notes_and_empty_accounts_give_finite_slopes(one_year, overrides):
    of = {f"Mezzanine.{metric}": 1 for metric in METRICS} | {"Senior.total_paid": 1, "Excess.wal": 1}
    found = one_year.gradient(of, overrides=overrides, paths=64)
    assert np.isfinite([found.value, *found.gradient.values()]).all()


@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_standard_errors_match_the_spread_between_seeds(one_year, sampling):
    runs = [
        one_year.gradient("Mezzanine.expected_loss", "correlated", paths=2048, seed=seed, sampling=sampling)
        for seed in range(40)
    ]
    for name in ("default_probability", "correlation", "recovery"):
        claimed = np.sqrt(np.mean([run.se[name] ** 2 for run in runs]))
        # The deviation of 40 normal draws is within these bounds 999 times in 1,000.
        assert 0.64 < np.std([run[name] for run in runs], ddof=1) / claimed < 1.39


def test_one_batch_has_no_standard_error(one_year):
    assert set(one_year.gradient("Senior.wal", "correlated", paths=200).se.values()) == {None}


@pytest.mark.parametrize(
    ("of", "message"),
    [
        ("Senior.probability_of_loss", "has no useful derivative"),
        ("Senior.value_at_risk", "has no useful derivative"),
        ("Senior.expected_los", "did you mean `expected_loss`"),
        ("Excess.expected_loss", "has no size"),
        ("Senior.wal * Senior.wal", "is not a metric"),
        ({}, "name a metric"),
    ],
)
def test_a_metric_with_no_derivative(one_year, of, message):
    with pytest.raises(indenture.InputError, match=message):
        one_year.gradient(of)


@pytest.mark.parametrize("tau", [0, -0.01, 2, float("nan")])
def test_a_bad_temperature(one_year, tau):
    for call in (
        lambda: one_year.gradient("Senior.wal", tau=tau),
        lambda: one_year.simulate(tau=tau),
        lambda: one_year.deal.run(tau=tau),
        lambda: one_year.vjp({"interest": np.ones((1, 12))}, ["Senior.paid"], tau=tau),
    ):
        with pytest.raises(indenture.InputError, match="`tau` must be above 0"):
            call()


GAUSSIAN = ["defaults = gaussian_copula", "cdr = 10%", "correlation = 20%"]


@pytest.mark.parametrize(
    ("change", "collateral", "overrides", "reason"),
    [
        ("if date <= closing + x * 1 year: ", "", [], "the same on every path"),
        ("if period <= x: ", "", [], "the same on every path"),
        ("", "", ["cdr = 20% for x * 1 year, then 1%"], "a date or a duration"),
        ("", "", ["cdr = if x > 1 then 5% else 1%"], "the same on every path"),
        ("", "loans = x * 10", GAUSSIAN, "counts the loans"),
        ("", "amortisation = plan", [], "amortisation table"),
        ("", "", [*GAUSSIAN, "defaults = student_t_copula", "degrees_of_freedom = 2 * x"], "sets the copula"),
        ("", "", [*GAUSSIAN, "correlation = x - 2"], "0% or 100%"),
        ("", "", [*GAUSSIAN, "recovery = 50%", "recovery_volatility = x - 2"], "0% or 100%"),
        ("", "", ["cpr = 5% for 1 year, then x / 2"], "0% or 100%"),
    ],
)
def test_a_slope_that_cannot_be_seen_is_left_out(change, collateral, overrides, reason):
    body = "param x = 2\ntable plan:\n  2027-01-15: $900\n  2028-01-15: $500\n" + PLAIN
    pool = LOANS.replace("$1,000", "x * $500" if "plan" in collateral else "$1,000") + collateral
    deal = small_deal(body.replace("(a) ", f"(a) {change}"), collateral=pool)
    found = direct(deal).gradient("Sub.total_paid", overrides=overrides, paths=32)
    assert "x" not in found.gradient
    assert any(
        item.code == "no-slope" and "`x`" in item.message and reason in item.message
        for item in found.warnings
    )


def test_a_slope_that_lacks_a_step_is_given_with_a_warning():
    body = "param x = 5%\n" + PLAIN.replace("at 5%", "at x").replace("(c) ", "(c) if x < 9%: ")
    found = direct(small_deal(body, collateral=LOANS)).gradient("Sub.total_paid", paths=1)
    assert found["x"] == pytest.approx(-800 * 4)
    assert [item.code for item in found.warnings] == ["partial-slope"]


def test_the_command(cli):
    words = ("grad", DEALS / "one_year.deal", "--paths", 1)
    status, out, _ = cli(*words, "--set", "cdr=0%", "--of", "Senior.total_paid", "--format", "json")
    assert (status, json.loads(out)["gradient"]["senior_coupon"]) == (0, pytest.approx(80e6))
    for bad, message in ((["Senior.value_at_risk"], "no useful"), (["Senior.wal", "--tau", 0], "`tau`")):
        status, out, err = cli(*words, "--of", *bad)
        assert (status, out, message in err) == (2, "", True)


@pytest.mark.parametrize(("trigger", "codes"), [("125.5%", ["smoothing"]), ("140%", [])])
def test_a_slope_that_a_nearby_trigger_swamps_is_warned_of(trigger, codes):
    body = PLAIN.replace("(c) ", f"(c) if pool.par / A.balance < {trigger}: ")
    found = direct(small_deal(body, collateral=LOANS)).gradient("Sub.wal", paths=1)
    assert [item.code for item in found.warnings] == codes
