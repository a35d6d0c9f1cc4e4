"""Params, inputs, values by date, and starts in mid-life."""

import pytest
from support import small_deal

import indenture

BASE = """
note A: $100 at 10%
account cash: collects interest
waterfall W from cash:
  pay interest on A
"""
FOUR = [0] * 4
STEPS = "table steps:\n  2026-01-15: 1\n  2028-01-15: 2\n"


@pytest.mark.parametrize(
    ("value", "values"),
    [
        ("1 for 2 years, then 2", [1, 1, 2, 2]),
        ("1 for 23 months, then 2", [1, 2, 2, 2]),
        ("1 for 1 year, then 2 for 3 years, then 3", [1, 2, 2, 3]),
        ("1 until 2028-01-15, then 2", [1, 1, 2, 2]),
        ("1 until 2028-01-14, then 2 for 37 months, then 3", [1, 2, 2, 3]),
        ("[1, 2]", [1, 2, 2, 2]),
        ("[1, 2], then 3 for 3 years, then 4", [1, 2, 3, 4]),
        ("steps", [1, 2, 2, 2]),
    ],
)
def test_a_value_by_date(run, value, values):
    assert run(f"{BASE}{STEPS}input x: ratio", f"x = {value}", interest=FOUR)["x"] == values


def test_a_later_for_counts_from_closing_and_says_so(run):
    cash = run(f"{BASE}input x: ratio", "x = 1 for 1 year, then 2 for 2 years, then 3", interest=FOUR)
    assert (cash["x"], cash.warnings >= {"later-for"}) == ([1, 2, 3, 3], True)
    with pytest.raises(indenture.InputError, match="counts from 2026-01-15, so this value never holds"):
        run(f"{BASE}input x: ratio", "x = 1 for 2 years, then 2 for 1 year, then 3", interest=FOUR)


def test_an_index_is_fixed_as_its_period_starts(run, tmp_path):
    curve = tmp_path / "curve.csv"
    curve.write_text("date,rate\n2026-01-15,1%\n2028-01-15,2%\n")
    body = f"{BASE}index R\ninput x: ratio"
    cash = run(body, f'R = "{curve}"', f'x = "{curve}"', interest=FOUR)
    assert cash["R"] == [0.01, 0.01, 0.02, 0.02]
    assert cash["x"] == [0.01, 0.02, 0.02, 0.02]


def test_collections_outrank_a_scenario_which_outranks_a_default(run):
    body = f"{BASE}input called: truth = false\ninput x: money = $1\ninput y: money = $1"
    cash = run(body, "x = $2", "y = $2", interest=[0, 0], y=[3, 4])
    assert cash["called"] == [False, False]
    assert cash["x"] == [2, 2]
    assert cash["y"] == [3, 4]


@pytest.mark.parametrize(
    ("scenario", "overrides", "due"),
    [
        (None, (), 20),
        ("first", (), 10),
        ("child", (), 40),
        ("child", ("c = 30%",), 60),
        (None, ("A.size = $5",), 1),
    ],
)
def test_scenarios_extend_and_overrides_outrank_them(run, scenario, overrides, due):
    body = """
        param c = 10%
        param size = $100
        note A: size at c
        account cash: collects interest
        waterfall W from cash:
          pay interest on A
        scenario first:
        scenario base:
          c = 20%
        scenario child extends base:
          size = $200
        """
    assert run(body, *overrides, scenario=scenario, interest=[0])["A.interest_due"] == [due]


def test_inputs_can_be_dates_and_durations(run):
    body = f"{BASE}input call: date = 2028-01-15\ninput notice: duration = 1 year"
    assert run(body, interest=FOUR)["date >= call + notice"] == [False, False, True, True]


SEASONED = """
    note A: $1,000 at 10%
    note B: $500 at 10%, deferrable
    note Sub: $100, residual
    fee F: $10 per year
    fee upfront: $99 once
    account cash: collects interest
    account reserve: opens with $5, earns 10%
    ledger L
    event tripped: when false
    define lost = cumulative(pool.defaults)
    define recent = average(pool.defaults, 3)
    define last = previous(pool.defaults)
    waterfall W from cash:
      pay F, upfront, interest on A, B in order
      pay Sub until irr 10%
      write down A by $0
    scenario later:
      start = 2027-01-15
      pool.par = $700
      A.balance = $400
      A.interest_unpaid = $20
      A.written_down = $50
      B.balance = $530
      B.deferred_interest = $30
      Sub.irr_balance = $60
      F.unpaid = $3
      cash.balance = $1
      reserve.balance = $40
      L.balance = -$8
      tripped = true
      cumulative(pool.defaults) = $25
      average(pool.defaults, 3) = [$0, $6]
      previous(pool.defaults) = $6
    """


def test_a_run_starts_from_stated_balances(run):
    cash = run(SEASONED, interest=[500], defaults=[12], par=[688])
    assert cash.dates == ["2028-01-15"]
    assert cash["period"] == [2]
    assert cash["pool.opening_par"] == [700]
    assert cash["pool.original_par"] == [1000]
    assert cash["F.paid"] == [13]
    assert cash["upfront.paid"] == [0]
    assert cash["A.paid"] == [20 + 42]
    assert cash["A.written_down"] == [50]
    assert cash["B.paid"] == [53]
    assert cash["B.principal"] == [500]
    assert cash["Sub.paid"] == [66]
    assert cash["cash.balance"] == [501 - 13 - 62 - 53 - 66]
    assert cash["reserve.balance"] == [44]
    assert cash["L.balance"] == [-8]
    assert cash["tripped"] == [True]
    assert cash.warnings == set()


def test_a_run_starts_from_stated_history(run):
    cash = run(SEASONED, defaults=[12, 3, 0])
    assert cash["lost"] == [37, 40, 40]
    assert cash["last"] == [6, 12, 3]
    assert cash["recent"] == [18 / 2, 21 / 3, 15 / 3]


def test_what_is_not_stated_is_as_at_closing_with_a_warning(run):
    cash = run(BASE, "start = 2028-01-15", interest=[50], par=[1000])
    assert cash["A.paid"] == [10]
    assert cash.warnings == {"unstated-balance"}


def test_a_modelled_pool_is_scaled_and_its_clock_starts_at_the_start(run):
    cash = run(
        BASE,
        "start = 2028-01-15",
        "pool.par = $500",
        "pool.original_par = $2,000",
        "pool.pending_recoveries = $30",
        "recovery_lag = 2 years",
        "cdr = 10% for 1 year, then 0%",
        collateral="par = $1,000\ncoupon = 10%\nterm = 4 years",
    )
    assert cash["pool.defaults"] == [50, 0]
    assert cash["pool.interest"] == [45, 45]
    assert cash["pool.principal"] == [0, 450]
    assert cash["pool.recoveries"] == [15, 15]
    assert cash["pool.original_par"] == [2000, 2000]


def test_a_number_can_have_an_exponent_and_keeps_it_when_printed(run):
    body = f"{BASE}input x: ratio\ndefine scaled = x * 2.5E+3\n"
    assert run(body, "x = 2e-3", interest=[0])["scaled"] == [5]
    assert "x * 2.5E+3" in small_deal(body).format()
