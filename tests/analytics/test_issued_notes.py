"""Losses, lives, returns and prices of notes whose holders pay for them after closing."""

from datetime import date

import numpy as np
import pytest
from scipy.optimize import brentq
from support import small_deal

from indenture.analytics import price_notes
from indenture.analytics.ratings.case import Case
from indenture.runtime.net_yield import continuous_yield

YEARS = np.array([0, 365, 730, 1096, 1461]) / 365
BODY = """
index SOFR
index market
param recovered = 100%
param price = 98%
event refinanced: when period == 1 and market < 1% or period == 2 and market < 1%
note Drawn: $1,000 at 5%
note Late: $0 at SOFR + 1%
note Sub: $100, residual
account cash: opens with $10,000
waterfall W from cash:
  (a) pay interest on Drawn, Late in order
  (b) if period == 1: issue $200 in Drawn
  (c) if period == 2: issue $50 in Sub
  (d) if refinanced and not previous(refinanced): issue $400 in Late at price
  (e) if date >= maturity:
    (1) pay principal of Drawn up to recovered of Drawn.balance
    (2) pay principal of Late up to recovered of Late.balance
    (3) pay Sub up to recovered of $200
scenario base:
  SOFR = 4%
  market = 0%
"""
POOL = "par = $1,000\ncoupon = 0%\nmaturity = 2030-01-15"
DEAL = small_deal(BODY, collateral=POOL)
NET = {"Drawn": [-1000, -150, 60, 60, 1260], "Late": [0, -392, 20, 20, 420], "Sub": [-100, 0, -50, 0, 200]}
LIVES = {
    "Drawn": YEARS[4] - 200 / 1200,
    "Late": YEARS[4] - 1,
    "Sub": YEARS[4] - 2 * 50 / 150,
}


def rate_of(cash, years=YEARS):
    return brentq(lambda rate: np.dot(cash, (1 + rate) ** -years), -0.9, 1, xtol=1e-14)


@pytest.mark.parametrize("name", NET)
def test_a_simulation_counts_issues_as_outflows(name):
    result = DEAL.compile().simulate(paths=16, keep=[f"{name}.paid"])
    assert result.flows[f"{name}.paid"][0] == pytest.approx(DEAL.run()[f"{name}.paid"])
    assert result.mean_flows[name] == pytest.approx(NET[name][1:])
    assert result[f"{name}.total_paid"].mean == pytest.approx({"Drawn": 1430, "Late": 460, "Sub": 200}[name])
    assert result[f"{name}.mean_irr"].mean == pytest.approx(rate_of(NET[name]))
    assert result[f"{name}.irr_of_mean"].mean == pytest.approx(rate_of(NET[name]))
    assert result[f"{name}.wal"].mean == pytest.approx(LIVES[name])
    assert result[f"{name}.probability_of_loss"].mean == 0


def test_a_loss_is_a_share_of_all_that_was_lent():
    result = DEAL.compile().simulate(paths=16, overrides=["recovered = 50%"])
    assert result["Drawn.expected_loss"].mean == pytest.approx(600 / 1.05**4 / (1000 + 200 / 1.05))
    assert result["Late.expected_loss"].mean == pytest.approx(0.5 / 1.05**3)
    assert result["Sub.expected_loss"].mean == pytest.approx(50 / 150)
    assert result["Late.mean_irr"].mean == pytest.approx(rate_of([0, -392, 20, 20, 220]))


@pytest.mark.parametrize(
    "metric", ["Late.expected_loss", "Late.mean_irr", "Sub.expected_loss", "Sub.mean_irr"]
)
def test_gradients_agree_with_differences(metric):
    model = DEAL.compile()
    low, high = (model.simulate(paths=16, overrides={"recovered": at})[metric].mean for at in (0.499, 0.501))
    slopes = model.gradient(metric, paths=32, overrides={"recovered": 0.5}, tau=1e-4).gradient
    assert slopes["recovered"] == pytest.approx((high - low) / 0.002, rel=1e-4)


@pytest.mark.parametrize("paths", [None, 16])
@pytest.mark.parametrize("name", NET)
def test_prices_count_issues_as_outflows(name, paths):
    price = price_notes(DEAL, paths=paths)[name]
    assert price.irr == pytest.approx(rate_of(NET[name]))
    assert price.wal == pytest.approx(LIVES[name])
    assert price.clean_price == pytest.approx(0.98 if name == "Late" else 1)
    assert price.multiple == pytest.approx({"Drawn": 1430 / 1200, "Late": 460 / 392, "Sub": 200 / 150}[name])


@pytest.mark.parametrize("paths", [None, 16])
def test_a_note_yet_to_be_issued_is_priced_as_on_its_day_of_issue(paths):
    times = np.array([1, 2, 3])
    present = np.array([20, 20, 420]) / 1.06**times
    for quote in ({"yields": 0.06}, {"margins": {"Late": 0.02}}, {"prices": present.sum() / 400}):
        late = price_notes(DEAL, settlement=date(2026, 7, 15), paths=paths, **quote)["Late"]
        assert (late.face, late.accrued) == (400, 0)
        assert late.clean_price == pytest.approx(present.sum() / 400)
        assert late.yield_rate == pytest.approx(0.06)
        assert late.discount_margin == pytest.approx(0.02)
        assert late.macaulay_duration == pytest.approx(present @ times / present.sum())
        assert late.spread_duration == pytest.approx(late.macaulay_duration / 1.06)
        assert late.convexity == pytest.approx(present @ (times * (times + 1)) / present.sum() / 1.06**2)
        assert late.wal == pytest.approx(LIVES["Late"])


def test_a_note_that_only_some_paths_issue():
    random = {"overrides": ["market = 1.1%", "market.volatility = 1%"], "paths": 256, "seed": 2}
    result = DEAL.compile().simulate(per_path=True, **random)
    issued = result.values["Late.total_paid"] > 0
    assert 0.3 < issued.mean() < 0.6
    assert np.isnan(result.values["Late.wal"][~issued]).all()
    [warning] = (item for item in result.warnings if item.code == "sometimes-issued")
    assert f"{issued.mean():.2%}" in warning.message
    # It can only be issued on the second date, since the first has the market's starting level.
    assert result["Late.wal"].mean == pytest.approx(YEARS[4] - 2)
    assert result["Late.mean_irr"].mean == pytest.approx(rate_of([0, 0, -392, 20, 420]))
    assert result["Late.mean_irr"].se < 1e-9
    for metric in ("Late.wal", "Late.mean_irr"):
        gradient = DEAL.compile().gradient(metric, tau=1e-6, **random)
        assert gradient.value == pytest.approx(result[metric].mean)
    late = price_notes(DEAL, **random)["Late"]
    assert late.wal == pytest.approx(YEARS[4] - 2)
    assert late.irr == pytest.approx(rate_of([0, 0, -392, 20, 420]))
    assert late.se["irr"] < 1e-6


def test_a_note_that_no_path_issues_has_no_life_or_irr():
    result = DEAL.compile().simulate(paths=16, overrides=["market = 5%"])
    assert [result[f"Late.{metric}"].mean for metric in ("wal", "mean_irr", "irr_of_mean")] == [None] * 3


def test_each_cell_of_a_grid_has_its_own_step_and_issue():
    body = """
param step = 2027-07-15
input drawing: money = $0
note A: $1,000 at 4% until step, then 6%
account cash: opens with $5,000
waterfall W from cash:
  pay interest on A
  if period == 1: issue drawing in A
  if date >= maturity: pay principal of A
"""
    deal = small_deal(body, collateral="par = $1,000\ncoupon = 0%\nmaturity = 2030-01-15")
    grid = deal.compile().grid({"step": ["2027-07-15", "2029-01-15"], "drawing": ["$0", "$1,000"]})
    assert grid["A.total_paid"] == pytest.approx(np.array([[1210, 2380], [1180, 2320]]))
    assert grid["A.mean_irr"][1, 1] == pytest.approx(rate_of([-1000, -960, 80, 80, 2120]))


def test_accrued_interest_follows_a_step():
    body = "note A: $1,000 at 4% until 2026-04-15, then 8%\naccount cash: opens with $2,000\n"
    body += "waterfall W from cash:\n  pay interest on A\n"
    deal = small_deal(body, collateral="par = $1,000\ncoupon = 0%\nmaturity = 2030-01-15")
    accrued = [price_notes(deal, settlement=date(2026, month, 15))["A"].accrued for month in (4, 7)]
    assert accrued == pytest.approx([0.01, 0.03])


def test_yields_of_cash_that_goes_both_ways():
    cash = np.array([[-1, 0, 4.0], [0, -1, 0.5], [-1, -1, 0], [0, 1, 1], [-1, 1, -1], [-1, 0, 1]])
    expected = [np.log(2), -np.log(2), -np.inf, np.nan, -np.inf, 0]
    assert continuous_yield(cash, np.arange(3.0)) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(("price", "warns"), [("99", True), ("99%", False), ("0.99", False)])
def test_an_issue_price_that_has_lost_its_percent_sign_gets_a_warning(price, warns):
    flows = small_deal(BODY.replace("at price", f"at {price}"), collateral=POOL).run()
    assert any(item.code == "likely-units" and "9,900%" in item.message for item in flows.warnings) == warns


def test_a_rating_takes_the_life_of_all_that_is_lent():
    case = Case(DEAL.compile(), None, [])
    # 1,000 is out for four years, and 200 for three.
    assert case.life("Drawn") == pytest.approx((1000 * 4 + 200 * 3) / 1200)
