"""A report on notes that are issued after closing, or whose coupon steps."""

import pytest
from support import small_deal

import indenture
from indenture import report

BODY = """
param higher = 6%
note Stepped: $1,000 at 4% until 2027-07-15, then higher
note Drawn: $1,000 at 5%
note Late: $0 at 5%
account cash: opens with $10,000
waterfall W from cash:
  (a) pay interest on Stepped, Drawn, Late in order
  (b) if period == 1: issue $200 in Drawn
  (c) if period == 3: issue $400 in Late at 96%
  (d) if date >= maturity: pay principal of Stepped, Drawn, Late in order
"""
POOL = "par = $1,000\ncoupon = 0%\nmaturity = 2030-01-15"


def test_lives_and_returns_count_from_each_issue(book):
    workbook = book(report.build(small_deal(BODY, collateral=POOL)))
    notes = workbook.keyed("Outcome", "What each class is paid")
    # 384 is paid for 400, which gives back 420 after 365 days.
    assert notes["Late"]["IRR"] == pytest.approx(420 / 384 - 1)
    assert notes["Late"]["Average life"] == pytest.approx(1)
    assert notes["Drawn"]["Average life"] == pytest.approx((1000 * 1461 + 200 * 1096) / 365 / 1200)
    cash_by_day = {0: -1000, 365: 50 - 200, 730: 60, 1096: 60, 1461: 1260}
    growth = 1 + notes["Drawn"]["IRR"]
    present_value = sum(cash / growth ** (day / 365) for day, cash in cash_by_day.items())
    assert present_value == pytest.approx(0, abs=1e-6)
    assert "4% until 2027-07-15, then 6%" in [cell.value for cell in workbook.cells()]


@pytest.mark.parametrize(("rate", "warns"), [("6", True), ("6%", False)])
def test_a_step_that_has_lost_its_percent_sign_gets_a_warning(rate, warns):
    flows = small_deal(BODY.replace("then higher", f"then {rate}"), collateral=POOL).run()
    about_units = [item.span.text for item in flows.warnings if item.code == "likely-units"]
    assert about_units == (["note Stepped: $1,000 at 4% until 2027-07-15, then 6"] if warns else [])


def test_a_drawn_balance_can_be_above_the_size():
    start = ["start = 2027-01-15", "Drawn.balance = $1,200", "Stepped.balance = $1,200"]
    warnings = small_deal(BODY, collateral=POOL).run(overrides=start).warnings
    [above] = (item for item in warnings if item.code == "above-size")
    assert "Stepped" in above.message


def test_a_supplied_rate_for_a_step_is_read_as_a_rate(tmp_path):
    deal = small_deal(BODY.replace("param higher = 6%", "input higher: ratio"), collateral=POOL)
    path = tmp_path / "collections.csv"
    path.write_text("date,par,higher\n2027-01-15,1000,5.9\n2028-01-15,1000,5.9\n")
    with pytest.raises(indenture.InputError, match="would be 590%"):
        deal.run(collections=path)
