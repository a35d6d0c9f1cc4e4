"""Issues, coupon steps, bonds, payees' own caps, windows of time, and dates that differ by path."""

import pytest
from engines import ENGINES
from support import small_deal

import indenture
from indenture.verify import diff, prove
from indenture.verify.audit.invariants import check_invariants

CASH = "account cash: collects interest, principal, recoveries\n"
POOL = "par = $1,000\ncoupon = 10%\nmaturity = 2030-01-15"


def waterfall(*clauses):
    return "waterfall W from cash:\n" + "".join(f"  {clause}\n" for clause in clauses)


def test_a_further_drawing_bears_interest_from_the_next_period(run):
    body = "note A: $1,000 at 5%\nnote R: residual\n" + CASH
    body += waterfall("pay interest on A", "(b) if period == 1: issue $200 in A at 99%", "pay R")
    cash = run(body, interest=[100, 100])
    assert cash["A.balance"] == [1200, 1200]
    assert cash["A.interest_paid"] == [50, 60]
    assert cash["A.issued"] == [200, 0]
    assert cash["A.issue_proceeds"] == [198, 0]
    assert cash["paid under W (b)"] == [198, 0]
    assert cash["R.paid"] == [248, 40]


def test_a_second_run_or_a_negative_amount_issues_nothing(run):
    body = "note A: $0 at 0%\n" + CASH
    body += waterfall("(a) issue $5 in A", "(b) pay unpaid under W (a)", "(c) issue -$3 in A")
    assert run(body, interest=[0])["A.balance"] == [5]


def test_later_equity_raises_its_hurdle_from_the_day_that_it_is_put_in(run):
    body = "note Sub: $100, residual\nfee rest: residual\n" + CASH + "account other\n"
    body += waterfall("if period == 1: from other: issue $50 in Sub", "pay Sub until irr 10%", "pay rest")
    assert run(body, interest=[0, 500])["Sub.paid"] == [0, (110 + 50) * 1.1]


@pytest.mark.parametrize(
    ("coupon", "expected"),
    [
        ("4% until 2027-07-15, then 6%", [40, 50, 60]),
        ("4% until 2028-01-15, then 6%", [40, 40, 60]),
        ("4% until 2026-04-15, then -1% until 2026-10-15, then 8%", [30, 80, 80]),
        ("4% until 2020-01-01, then 6%", [60, 60, 60]),
        ("3.6% until 2026-01-25, then 7.2%, act/360", [1 + 71, 73, 73.2]),
    ],
)
def test_a_coupon_steps_on_its_own_day(run, coupon, expected):
    body = f"note A: $1,000 at {coupon}\n" + CASH + waterfall("pay interest on A")
    assert run(body, interest=[100] * 3)["A.interest_paid"] == expected


def test_a_step_on_a_payment_date_moves_with_it(run):
    """2028-01-15 is a Saturday, so the second period has 367 days."""
    body = "note A: $360 at 10% until 2028-01-15, then 20%, act/360\n" + CASH + waterfall("pay interest on A")
    cash = run(body, terms="calendar = weekends", interest=[100] * 3)
    assert cash["A.interest_paid"] == [36.5, 36.7, 72.8]


def test_interest_is_rounded_on_each_bond(run):
    """UCI 15, series A: 39.73 on each of 13,406 bonds."""
    deal = indenture.parse(
        """deal "Bonds":
  closing = 2026-06-18
  first_payment = 2026-09-18
  maturity = 2027-09-18
  frequency = quarterly
  day_count = act/360
  rounding = half_up
collateral:
  par = €1,000
note A: €81,800,462.68 at 2.548%, in 13406 bonds
"""
        + CASH
        + waterfall("pay interest on A")
    )
    assert run(deal, interest=[1_000_000])["A.interest_due"] == [532_620.38]


def test_rounding_on_each_bond_is_no_loss():
    body = (
        "note A: $900 at 5%, in 7000 bonds\n" + CASH + waterfall("pay interest on A, principal of A in order")
    )
    result = small_deal(body, collateral=POOL).compile().simulate(paths=16)
    assert result["A.expected_loss"].mean == 0


FEES = "fee trustee: $90 per year\nfee agent: $30 per year\nnote R: residual\n" + CASH


@pytest.mark.parametrize(
    ("clauses", "expected"),
    [
        (["pay trustee (up to $10), agent pro rata up to $20"], [5, 15, 0]),
        (["pay trustee (up to $10), agent (up to -$1) in order"], [10, 0, 0]),
        (["pay trustee (up to $10), R (up to $190) pro rata"], [5, 0, 95]),
        (["pay trustee (up to available / 2), agent (up to available / 4) in order"], [50, 25, 0]),
        (["(a) pay trustee (up to $10), agent in order", "pay unpaid under W (a)"], [10, 30, 0]),
        (["pay R up to due under W (a)", "(a) pay trustee (up to $10), agent pro rata"], [10, 30, 40]),
    ],
)
def test_a_payee_has_a_cap_of_its_own(run, clauses, expected):
    cash = run(FEES + waterfall(*clauses), interest=[100])
    assert [cash[f"{name}.paid", 0] for name in ("trustee", "agent", "R")] == expected


def test_a_cure_goes_on_past_a_capped_payee(run):
    body = "note A: $100 at 0%\ntest oc: pool.par / A.balance >= 200%\n" + CASH
    body += "sequence S:\n  pay principal of A (up to $10)\n  pay principal of A\n" + waterfall(
        "cure oc by S"
    )
    assert run(body, interest=[100], par=[100])["A.balance"] == [50]


def test_only_bills_that_are_old_enough_are_paid(run):
    """From 15 February to 15 April is 59 days."""
    body = "input t: money\ninput a: money\nfee trustee: t per payment\nfee agent: a per payment\n" + CASH
    aged = "{0} (up to {0}.unpaid - trailing({0}.accrued, 59 days))".format
    body += waterfall(f"pay {aged('trustee')}, {aged('agent')} pro rata")
    cash = run(body, frequency="monthly", interest=[500] * 5, t=[100, 0, 0, 0, 0], a=[0, 0, 100, 0, 0])
    assert cash["trustee.paid"] == [0, 0, 100, 0, 0]
    assert cash["agent.paid"] == [0, 0, 0, 0, 100]
    assert cash["trailing(period, 60 days)"] == [1, 3, 6, 7, 9]
    assert cash["trailing(period, 3 months)"] == [1, 3, 6, 9, 12]


RESET = (
    """
index market
event reset: when market < 1%
define resetting = reset and not previous(reset)
define due_on = if resetting then date + 2 years else previous(due_on, 2028-01-15)
note A: $800 at 5% until 2027-07-15, then 4%, in 8 bonds
note A-R: $0 at 3%
note R: $200, residual
fee agent: $10 per year
"""
    + CASH
    + waterfall(
        "pay agent (up to agent.unpaid - trailing(agent.accrued, 30 days))",
        "pay interest on A, A-R pro rata",
        "if resetting: issue A.balance in A-R at 99%",
        "if date >= due_on: sell pool at 100%",
        "if reset or date >= due_on: pay principal of A",
        "if date >= due_on: pay principal of A-R",
        "pay R",
    )
    + "scenario base:\n  market = 0%\n"
)


@pytest.mark.parametrize(
    ("market", "sales"),
    [("2%", [0, 1000, 0, 0]), ("0%", [0, 0, 1000, 0]), ("[2%, 0%, 2%]", [0, 0, 0, 0])],
)
def test_a_date_is_fixed_when_its_event_occurs(run, market, sales):
    cash = run(RESET, f"market = {market}", collateral=POOL)
    assert cash["pool.sale_proceeds"] == sales


def test_each_path_has_its_own_date():
    deal = small_deal(RESET, collateral=POOL)
    random = ["market = 1.2%", "market.volatility = 1%"]
    kept = deal.compile().simulate(overrides=random, paths=32, seed=1, keep=["R.paid"]).flows["R.paid"]
    resets = set()
    for path in range(8):
        flows = deal.run(overrides=random, seed=1, path=path)
        assert kept[path] == pytest.approx(flows["R.paid"])
        resets.add(tuple(flows["resetting"]))
    assert len(resets) > 1


def test_a_restart_keeps_dates_windows_and_issues():
    deal = small_deal(RESET, collateral=POOL)
    whole = deal.run()
    state = whole.state_on("2027-01-15")
    assert "previous(due_on, 2028-01-15) = 2029-01-15" in state
    for engine in ENGINES:
        rest = engine(deal, [], overrides=state)
        for name in whole.columns:
            assert rest[name] == pytest.approx(whole[name][1:]), name


def test_the_auditor_and_the_proofs_accept_them_all():
    deal = small_deal(RESET, collateral=POOL)
    assert check_invariants(deal) == []
    assert {proof.status for proof in prove(deal, time_limit=60)} == {"proved"}
    assert indenture.parse(deal.format()).format() == deal.format()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("30 days", "400 days"),
        ("at 99%", "at 98%"),
        ("2027-07-15", "2027-07-16"),
        ("in 8 bonds", "in 7 bonds"),
        ("date + 2 years", "date + 1 year"),
        ("index market", "index market: compounded daily on us_sofr, act/360"),
    ],
)
def test_diff_sees_each_new_term(old, new):
    deal = small_deal(RESET, collateral=POOL)
    [change] = diff(deal, indenture.parse(deal.text.replace(old, new)), cases=2, time_limit=1).changes
    assert new in change.new


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("define d = (if A.balance > $0 then closing else maturity) + 1 year", "only be chosen or compared"),
        ("define d = date - previous(date, closing)", "a duration cannot depend"),
        ("define d = previous(date)", "cannot take a date"),
        ("define d = average(A.balance, 30 days)", "whole number of dates"),
        ("define d = trailing(A.balance, 0 days)", "above zero"),
        ("note B: $1 at 1% until date, then 2%", "must be known at closing"),
        ("note B: $1 at 1% until 2028-01-01, then 2% until 2027-01-01, then 3%", "never holds"),
        ("note B: $1 at 1%, in 2.5 bonds", "whole number"),
        ("note B: residual, in 2 bonds", "accrues no interest"),
        ("sequence S:\n  issue $1 in cash", "not a note"),
        ("sequence S:\n  issue 1 in A", "must be money"),
        ("note B: $1 at 1%\nsequence S:\n  pay interest on A through B (up to $1) in order", "for one payee"),
        (
            "note B: $0 at 1%\nsequence S:\n  issue $1 in B\n  pay principal of A, B pro rata by size",
            "issued later",
        ),
        ("index X: compounded daily on nowhere, act/360", "unknown calendar"),
        ("index X: compounded daily on target, 30/360", "compounds on"),
        ("index X: compounded daily on target, act/360, look back 2.5 business days", "whole number"),
    ],
)
def test_mistakes_are_refused(text, message):
    with pytest.raises(indenture.InputError, match=message):
        body = f"note A: $1 at 1%\n{CASH}{waterfall('pay interest on A')}{text}\n"
        small_deal(body, collateral=POOL).run()
