"""A purchase is a loan like any other. Every value here is worked by hand."""

import numpy as np
import pytest
from support import DEALS, small_deal

import indenture
from indenture.analytics import price_notes
from indenture.api.model import Model

# Principal is reinvested up to the date numbered `last_purchase`, and all else goes to R.
REVOLVING = """
    param last_purchase = 1
    note R: residual
    account cash: collects interest, recoveries
    account principal_cash: collects principal
    waterfall W from cash:
      if period <= last_purchase: from principal_cash: reinvest
      draw from principal_cash
      pay R
    scenario base:
      cpr = 50%
      purchase_price = 100%
      purchase_spread = 10%
      purchase_term = 2 years
    """
LOANS = "par = $1,000\ncoupon = 10%\nterm = 4 years\n"
CURVE = ("cumulative_loss = 10%", "loss_timing = [50%, 50%]")


def revolving(collateral=""):
    return small_deal(REVOLVING, collateral=LOANS + collateral)


def messages(flows, code):
    return [item.message for item in flows.warnings if item.code == code]


def test_a_loss_curve_falls_on_purchases_too_and_loses_what_it_says(run):
    cash = run(revolving(), *CURVE)
    assert cash["pool.losses"] == [50, 50, 0, 0]
    # 475 of the 950 that survive are bought. Then each half loses 25 and prepays half of the rest.
    assert cash["pool.purchases"] == [475, 0, 0, 0]
    assert cash["pool.scheduled_principal"] == [0, 0, 225, 112.5]
    assert cash.warnings == set()


def test_purchases_after_a_loss_curve_took_every_loan_live_on(run):
    body = REVOLVING.replace(
        "account principal_cash: collects principal",
        "account principal_cash: collects principal, opens with $300",
    )
    cash = run(body, "cumulative_loss = 100%", "loss_timing = [100%]", "cpr = 0%", collateral=LOANS)
    assert cash["pool.defaults"] == [1000, 0, 0, 0]
    assert cash["pool.principal"] == [0, 0, 300, 0]


def test_the_benchmark_loses_its_curve(run):
    deal = indenture.load(DEALS / "benchmark_clo.deal")
    cash = run(deal, "cumulative_loss = 5%", "loss_timing = [10%, 20%, 20%, 20%, 15%, 10%, 5%]")
    assert cash["cumulative(pool.losses)", -1] == 25e6
    assert cash["E.balance", -1] == 0


def test_every_command_says_when_a_curve_cannot_be_met():
    curve = ["cumulative_loss = 90%", "loss_timing = [0%, 0%, 100%]"]
    model = Model(revolving(), "numpy")
    # Before the third date 500 of the pool is left.
    for result in (
        model.deal.run(overrides=curve),
        model.simulate(paths=1, overrides=curve),
        model.grid({"recovery": [0]}, overrides=curve),
    ):
        assert messages(result, "loss-timing") == [
            "the pool loses only 500.00 of the 900.00 that is asked for"
        ]


def test_a_servicer_advances_on_purchases(run):
    cash = run(
        revolving(), "cdr = [0%, 20%, 0%]", "recovery = 40%", "recovery_lag = 1 year", "advances = true"
    )
    # 100 of the first loans and 100 of the purchases default on the second date, and pay for two more.
    assert cash["pool.interest"] == [100, 100, 40 + 20, 10]
    assert cash["pool.recoveries"] == [0, 0, 80, 0]


def test_advances_repay_a_defaulted_purchase_that_matures_before_it_is_liquidated(run):
    lines = ("cumulative_loss = 12%", "loss_timing = [0%, 100%]", "recovery = 40%", "recovery_lag = 2 years")
    cash = run(revolving(), *lines, "advances = true")
    assert cash["pool.defaults"] == [0, 200, 0, 0]
    assert cash["pool.recoveries"] == [0, 0, 100, 40]
    assert cash["pool.pending_recoveries"] == [0, 140, 40, 0]
    assert "loss-timing" in cash.warnings


def test_under_the_bma_order_a_purchase_does_not_default_just_before_it_matures(run):
    cash = run(
        revolving(), "cpr = [50%, 0%]", "cdr = [0%, 0%, 10%, 0%]", "order = bma", "recovery_lag = 1 year"
    )
    assert cash["pool.defaults"] == [0, 0, 50, 0]


def test_a_later_price_does_not_rewrite_an_earlier_cost(run):
    cash = run(revolving("price = 100%"), "last_purchase = 2", "purchase_price = [100%, 50%, 90%]")
    # 500 is bought at par. Then the 500 of prepayments buy 1,000 at 50, and half of everything prepays.
    assert cash["pool.discount_par"] == [0, 1000, 500, 0]
    assert cash["pool.discount_cost"] == [0, 500, 250, 0]
    assert cash["pool.market_value"] == [1000, 250 + 250 + 500, 125 + 250, 0]


COPULA = ("defaults = gaussian_copula", "correlation = 0%")


@pytest.mark.parametrize(
    ("setting", "rate"),
    [
        ("recovery = 0%", 0.2),
        ("cdr = 4%", 0.04),
        ("purchase.pd = 10%", 0.1),
        ('purchase.rating = "B2"', 1 - 0.728**0.1),
    ],
)
def test_purchases_default_at_their_own_rate_or_else_the_pools(run, setting, rate):
    cash = run(revolving("pd = 20%"), *COPULA, setting)
    # With no correlation a granular line is certain: 400 of the first loans are left, and 400 were bought.
    assert cash["pool.defaults", 1] == 400 * 0.2 + 400 * rate
    assert ("purchase-credit" in cash.warnings) == (rate == 0.2)


@pytest.mark.parametrize(
    ("setting", "rate"), [("cpr = 50%", 0.6), ("recovery = 30%", 0.3), ("purchase.recovery = 10%", 0.1)]
)
def test_purchases_recover_their_own_rate_or_else_the_pools(run, setting, rate):
    cash = run(revolving("recovery = 60%"), "cdr = 20%", "recovery_rates = tape", setting)
    assert cash["pool.recoveries", 1] == 80 * 0.6 + 80 * rate
    assert ("purchase-credit" in cash.warnings) == (rate == 0.6)


def test_the_pools_average_is_weighted_by_par(run):
    second = (
        "\n    collateral:\n      par = $3,000\n      coupon = 10%\n      term = 4 years\n      pd = 0%\n"
    )
    cash = run(small_deal(REVOLVING + second, collateral=LOANS + "pd = 20%"), *COPULA)
    assert cash["pool.defaults", 1] == 400 * 0.2 + 1900 * 0.05


def test_purchases_take_the_pools_rating_unless_they_are_given_one(run):
    deal = revolving("rating = Caa2")
    assert run(deal)["pool.ccc_par", 1] == 500
    assert run(deal, "purchase.rating = B1")["pool.ccc_par", 1] == 250
    assert run(deal, "ccc_share = 10%")["pool.ccc_par", 1] == 275
    assert "average rating, Caa2" in messages(deal.run(columns=["pool.ccc_par"]), "purchase-credit")[0]


def test_a_loan_has_one_price_in_every_figure(run):
    body = """
        note R: residual
        account cash: collects recoveries
        waterfall W from cash:
          sell pool
          pay R
        """
    lines = ("cdr = 10%", "recovery = 60%", "recovery_lag = 1 year", "ccc_share = 20%")
    prices = ("market_price = 90%", "ccc_price = 50%", "defaulted_price = 30%")
    cash = run(body, *lines, *prices, collateral=LOANS)
    assert cash["opening(pool.ccc_value)", 0] == 180 * 0.5
    assert cash["opening(pool.market_value)", 0] == 720 * 0.9 + 180 * 0.5
    assert cash["pool.sale_proceeds", 0] == 720 * 0.9 + 180 * 0.5 + 100 * 0.3


def test_the_european_clo_is_valued_at_its_ccc_price():
    pricing = price_notes(indenture.load(DEALS / "european_clo.deal"))
    assert pricing.market_value == pytest.approx(360e6 * 0.99 + 40e6 * 0.70 + 1.6e6)


def test_two_copies_of_a_deal_in_a_book_have_different_obligors():
    deal = indenture.load(DEALS / "one_year.deal")
    book = indenture.simulate_book({"one": deal, "two": deal}, "independent", paths=4000, per_path=True)
    one, two = (
        sum(result.values[f"{note}.total_paid"] for note in deal.notes) for result in book.deals.values()
    )
    assert abs(np.corrcoef(one, two)[0, 1]) < 4 / 4000**0.5
    alone = deal.compile().simulate("independent", paths=4000)
    assert book.deals["one"]["Mezzanine.expected_loss"] == alone["Mezzanine.expected_loss"]
