"""Payment dates, calendars and day counts, by hand and against QuantLib."""

from datetime import date, timedelta
from itertools import pairwise

import pytest

import indenture
from indenture.dsl.deal_terms import Terms
from indenture.dsl.vocabulary import CALENDARS
from indenture.scenario.schedule import adjust, year_fraction

JOINT = "target, uk_settlement, us_federal_reserve"


@pytest.fixture
def ql():
    return pytest.importorskip("QuantLib")


def deal(closing, first, maturity, frequency="monthly", day_count="30/360", **more):
    settings = {"closing": closing, "first_payment": first, "maturity": maturity, "frequency": frequency}
    lines = "".join(f"  {key} = {value}\n" for key, value in (settings | more).items())
    return indenture.parse(
        f"""deal "Dates":\n{lines}  day_count = {day_count}
collateral:
  par = $1,000
  coupon = 0%
  term = 50 years
note A: $3,600 at 10%, no interest on arrears
note B: $3,600 at 10%, act/360, no interest on arrears
account cash: opens with $1m
waterfall W from cash:
  pay interest on A, B in order
"""
    )


@pytest.mark.parametrize(
    ("terms", "more", "dates", "days"),
    [
        # A long first period and a short last one.
        (("2026-01-10", "2026-07-15", "2026-12-01", "quarterly"), {}, "07-15 10-15 12-01", [185, 90, 46]),
        (("2026-01-15", "2026-02-15", "2026-02-15"), {}, "02-15", [30]),
        (("2025-12-15", "2026-06-15", "2026-12-15", "semiannual"), {}, "06-15 12-15", [180, 180]),
        # February does not shorten the later dates.
        (("2025-12-30", "2026-01-30", "2026-04-30"), {}, "01-30 02-28 03-30 04-30", [30, 28, 32, 30]),
        (("2026-01-31", "2026-02-28", "2026-05-31"), {}, "02-28 03-31 04-30 05-31", [28, 33, 30, 30]),
        (("2026-01-28", "2026-02-28", "2026-04-28"), {}, "02-28 03-28 04-28", [30, 30, 30]),
        (("2026-01-15", "2026-02-17", "2026-04-15"), {"payment_day": 15}, "02-17 03-15 04-15", [32, 28, 30]),
    ],
)
def test_stubs_and_month_ends(run, terms, more, dates, days):
    cash = run(deal(*terms, **more))
    assert cash.dates == [f"2026-{day}" for day in dates.split()]
    assert cash["A.paid"] == days


@pytest.mark.parametrize(
    ("rule", "dates", "actual"),
    [
        # 2026-01-31 and 2026-02-28 are Saturdays.
        ("following", "02-02 03-02 03-31", [33, 28, 29]),
        ("modified_following", "01-30 02-27 03-31", [30, 28, 32]),
        ("preceding", "01-30 02-27 03-31", [30, 28, 32]),
    ],
)
def test_actual_days_run_between_adjusted_dates_and_30_360_between_scheduled(run, rule, dates, actual):
    cash = run(deal("2025-12-31", "2026-01-31", "2026-03-31", calendar="weekends", business_day=rule))
    assert cash.dates == [f"2026-{day}" for day in dates.split()]
    assert cash["B.paid"] == actual
    assert cash["A.paid"] == [30, 28, 33]
    assert cash["date == scheduled_date"] == [False, False, True]
    assert cash["(date - period_start) / 1 day"] == actual


def test_speeds_follow_the_months_in_a_stub(run):
    cash = run(deal("2026-01-15", "2026-03-15", "2026-07-15", "quarterly"), "smm = 10%")
    assert cash["pool.par"] == [810, 1000 * 0.9**5, 1000 * 0.9**6]


def calendars(ql):
    return {
        "us_settlement": ql.UnitedStates(ql.UnitedStates.Settlement),
        "target": ql.TARGET(),
        "uk_settlement": ql.UnitedKingdom(ql.UnitedKingdom.Settlement),
        "weekends": ql.WeekendsOnly(),
        "us_federal_reserve": ql.UnitedStates(ql.UnitedStates.FederalReserve),
        "us_government_securities": ql.UnitedStates(ql.UnitedStates.GovernmentBond),
        "us_sofr": ql.UnitedStates(ql.UnitedStates.SOFR),
        JOINT: ql.JointCalendar(
            ql.TARGET(), ql.UnitedKingdom(), ql.UnitedStates(ql.UnitedStates.FederalReserve)
        ),
    }


def day_counts(ql):
    return {
        "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
        "30e/360": ql.Thirty360(ql.Thirty360.European),
        "act/360": ql.Actual360(),
        "act/365": ql.Actual365Fixed(),
        "act/act": ql.ActualActual(ql.ActualActual.ISDA),
    }


@pytest.mark.parametrize("calendar", [*CALENDARS, JOINT])
def test_every_business_day_agrees_with_quantlib(ql, calendar):
    start, theirs = date(2000, 1, 1), calendars(ql)[calendar]
    terms = Terms(start, start, start, "monthly", "30/360", calendar=calendar)
    days = (start + timedelta(count) for count in range((date(2101, 1, 1) - start).days))
    weekdays = (day for day in days if day.weekday() < 5)
    differ = [
        day for day in weekdays if (adjust(day, terms) == day) != theirs.isBusinessDay(ql.Date.from_date(day))
    ]
    # Juneteenth became a federal holiday in 2021. QuantLib starts it a year later.
    assert differ == [date(2021, 6, 18)] * (calendar == "us_settlement")


@pytest.mark.parametrize("name", ["30/360", "30e/360", "act/360", "act/365", "act/act"])
def test_year_fractions_agree_with_quantlib(ql, name):
    firsts = [date(year, month, 1) for year in (2027, 2028, 2030) for month in (1, 2, 3, 5)]
    days = sorted(first - timedelta(back) for first in firsts for back in (0, 1, 2, 17))
    theirs = day_counts(ql)[name]
    pairs = [(start, end) for start in days for end in days if start <= end]
    expected = [theirs.yearFraction(*map(ql.Date.from_date, pair)) for pair in pairs]
    assert [float(year_fraction(*pair, name)) for pair in pairs] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("calendar", "rule", "day_count", "first", "frequency", "months"),
    [
        ("us_settlement", "Following", "act/360", "2026-02-15", "monthly", 1),
        ("target", "ModifiedFollowing", "act/act", "2026-03-31", "quarterly", 3),
        ("uk_settlement", "Preceding", "act/365", "2026-02-25", "monthly", 1),
        ("target", "Following", "30e/360", "2026-05-01", "semiannual", 6),
        (JOINT, "Following", "act/360", "2026-02-25", "monthly", 1),
    ],
)
def test_a_whole_schedule_agrees_with_quantlib(run, ql, calendar, rule, day_count, first, frequency, months):
    closing, maturity = "2026-01-20", "2033-11-09"
    roll = rule.replace("dF", "d_f").lower()
    cash = run(deal(closing, first, maturity, frequency, day_count, calendar=calendar, business_day=roll))
    begin, origin, end = map(ql.DateParser.parseISO, (closing, first, maturity))

    def schedule(rolled):
        tenor, forward = ql.Period(months, ql.Months), ql.DateGeneration.Forward
        return list(
            ql.Schedule(begin, end, tenor, calendars(ql)[calendar], rolled, rolled, forward, False, origin)
        )

    adjusted = schedule(getattr(ql, rule))
    accrual = schedule(ql.Unadjusted) if day_count.startswith("30") else adjusted
    assert cash.dates == [day.ISO() for day in adjusted[1:]]
    assert cash["year_fraction"] == [
        day_counts(ql)[day_count].yearFraction(*pair) for pair in pairwise(accrual)
    ]


@pytest.mark.parametrize("rule", ["following", "preceding"])
def test_the_last_date_is_maturity_whichever_way_it_moves(run, rule):
    body = "note Sub: residual\naccount cash: collects interest\nwaterfall W from cash:\n  pay Sub\n"
    body += "define due = date >= maturity\ndefine same = maturity == date\n"
    terms = f"calendar = weekends\nbusiness_day = {rule}"
    cash = run(body, terms=terms, maturity="2028-01-15", interest=[0, 0])
    assert cash["due"] == cash["same"] == [False, True]


@pytest.mark.parametrize(
    ("closing", "first", "maturity", "frequency", "months"),
    [
        ("2026-01-20", "2026-03-15", "2033-11-09", "semiannual", 6),
        ("2026-01-20", "2026-06-15", "2033-12-15", "quarterly", 3),
        ("2027-02-15", "2028-02-15", "2033-08-01", "annual", 12),
    ],
)
def test_act_act_icma_agrees_with_quantlib(run, ql, closing, first, maturity, frequency, months):
    cash = run(deal(closing, first, maturity, frequency, "Actual/Actual (ICMA)", calendar="target"))
    begin, origin, end = map(ql.DateParser.parseISO, (closing, first, maturity))
    rules = (ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, ql.DateGeneration.Forward, False)
    schedule = ql.Schedule(begin, end, ql.Period(months, ql.Months), *rules, origin)
    theirs = ql.ActualActual(ql.ActualActual.ISMA, schedule)
    assert cash["A.paid"] == [360 * theirs.yearFraction(*pair) for pair in pairwise(schedule)]


def test_the_federal_reserve_does_not_keep_a_saturday_holiday(run):
    terms = ("2027-03-18", "2027-06-18", "2027-09-18", "quarterly")
    assert run(deal(*terms, calendar="us_settlement")).dates[0] == "2027-06-21"
    assert run(deal(*terms, calendar="us_federal_reserve")).dates[0] == "2027-06-18"
    listed = deal(*terms, calendar="us_federal_reserve", holidays="2027-06-18, 2027-06-21")
    assert run(listed).dates[0] == "2027-06-22"
    assert "  holidays = 2027-06-18, 2027-06-21\n" in listed.format()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"holidays": "2026-02-16"}, "added to a `calendar`"),
        ({"calendar": "target, targe"}, "cannot be `targe`"),
        ({"calendar": "target", "holidays": "2026-02-16, 5"}, "must be a date"),
        ({"rounding": "down, half_up"}, "cannot be"),
    ],
)
def test_a_bad_list_is_refused(more, message):
    with pytest.raises(indenture.InputError, match=message):
        deal("2026-01-15", "2026-02-15", "2026-03-15", **more)


def test_two_dates_that_move_to_one_day_are_one(run, cli, tmp_path):
    """The 14th and 15th of March are a weekend."""
    text = deal("2026-01-15", "2026-02-14", "2026-03-15", calendar="us_settlement").text
    text += "  pay trustee\nfee trustee: $1 per payment\n"
    cash = run(indenture.parse(text))
    assert cash.dates == ["2026-02-17", "2026-03-16"]
    assert cash["trustee.paid"] == [1, 1]
    assert cash["A.paid"] == [29, 31]
    assert cash["date >= maturity"] == [False, True]
    (tmp_path / "a.deal").write_text(text)
    assert cli("run", tmp_path / "a.deal", "-o", tmp_path / "a.csv")[0] == 0
    assert cli("tieout", tmp_path / "a.deal", "--report", tmp_path / "a.csv")[0] == 0
