"""Overnight rates that are compounded from a file of fixings, against QuantLib."""

import random
from datetime import date, timedelta
from itertools import pairwise

import pytest

import indenture

DEAL = """deal "Overnight":
  closing = 2026-01-15
  first_payment = 2026-04-03
  maturity = 2028-01-03
  frequency = quarterly
  day_count = act/360
  calendar = {calendar}
collateral:
  par = $1,000
  coupon = 0%
  maturity = 2028-01-03
index ON: compounded daily on {calendar}, {terms}
note A: $1,000 at ON
account cash: collects interest, principal, recoveries
waterfall W from cash:
  pay interest on A, principal of A in order
scenario base:
  ON = "fixings.csv"
"""
DAYS = [date(2025, 12, 1) + timedelta(count) for count in range(800)]


def deal(folder, fixings, calendar="weekends", terms="act/360"):
    rows = "".join(f"{day},{rate:.4%}\n" for day, rate in fixings.items())
    (folder / "fixings.csv").write_text(f"date,rate\n{rows}")
    return indenture.parse(DEAL.format(calendar=calendar, terms=terms), folder=folder)


@pytest.mark.parametrize(("look_back", "shifted"), [(0, False), (5, False), (2, True)])
@pytest.mark.parametrize(
    ("name", "calendar", "day_count"), [("Sofr", "us_sofr", "act/360"), ("Sonia", "uk_settlement", "act/365")]
)
def test_each_period_agrees_with_quantlib(run, tmp_path, name, calendar, day_count, look_back, shifted):
    ql = pytest.importorskip("QuantLib")
    index = getattr(ql, name)()
    chance = random.Random(1)
    days = (day for day in DAYS if index.isValidFixingDate(ql.Date.from_date(day)))
    fixings = {day: chance.randrange(-50, 600) / 10_000 for day in days}
    terms = f"{day_count}, look back {look_back} business days" + " with observation shift" * shifted
    cash = run(deal(tmp_path, fixings, calendar, terms))

    dates = map(ql.DateParser.parseISO, ["2026-01-15", *cash.dates])
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2029)
        index.clearFixings()
        index.addFixings(list(map(ql.Date.from_date, fixings)), list(fixings.values()))
        options = {"lookbackDays": look_back, "applyObservationShift": shifted}
        rates = [
            ql.OvernightIndexedCoupon(end, 1.0, start, end, index, **options).rate()
            for start, end in pairwise(dates)
        ]
        index.clearFixings()
    assert cash["ON * 1e6"] == [rate * 1e6 for rate in rates]
    assert "missing-fixing" not in cash.warnings


def test_a_day_with_no_fixing_takes_the_one_before_and_says_so(tmp_path):
    fixings = {day: 0.036 for day in DAYS[:400] if day != date(2026, 2, 4)}
    flows = deal(tmp_path, fixings).run()
    within, after = (item.message for item in flows.warnings if item.code == "missing-fixing")
    assert "no fixing on 2026-02-04," in within
    assert "end on 2027-01-04" in after
    # From Thursday 15 January to Friday 3 April there are 11 weekends, and 45 other days.
    assert flows["A.interest_due"][0] == pytest.approx(1000 * (1.0003**11 * 1.0001**45 - 1))


def test_fixings_that_start_too_late_are_refused(tmp_path):
    late = deal(tmp_path, {date(2026, 1, 15): 0.04}, terms="act/360, look back 1 business days")
    with pytest.raises(indenture.InputError, match="no fixing on or before 2026-01-14"):
        late.run()
