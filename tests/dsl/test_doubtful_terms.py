"""The warnings that every command gives on a deal's text, and the help for a cycle through a range."""

import pytest
from support import small_deal

import indenture

POOL = "par = $1,000\ncoupon = 10%\nmaturity = 2030-01-15"
PARTIES = """
note R: residual
account cash: collects interest, principal, recoveries
"""


def codes(body):
    return [warning.code for warning in small_deal(body + PARTIES, collateral=POOL).warnings]


def alternatives(first, second):
    return f"""
note A: $150 at 5%
note B: $10 at 5%
define cleanup = A.balance <= $100
event decided: when cleanup
test oc: pool.par / A.balance >= 700%
waterfall normal from cash if {first}:
  (a) pay interest on A
  (b) pay principal of A up to $60
  (c) pay R
waterfall call from cash if {second}:
  (a) sell pool at 100%
  (b) pay interest on A, principal of A in order
  (c) pay R
"""


@pytest.mark.parametrize(
    ("first", "second", "warns"),
    [
        ("not cleanup", "cleanup", True),
        ("A.balance > $100", "cleanup", True),
        ("$100 < A.balance and period > 1", "cleanup", True),
        ("not (cleanup or period == 3)", "cleanup or period == 3", True),
        ("oc.fails", "oc.passes", True),
        ("available > $0", "available <= $0", True),
        ("not B.controlling", "B.controlling", True),
        ("not decided", "decided", False),
        ("not opening(cleanup)", "opening(cleanup)", False),
        ("not cleanup and not decided", "cleanup and decided", False),
        ("B.balance > $0", "B.balance <= $0", False),
        ("pool.par > $100", "pool.par <= $100", False),
        ("cleanup", "cleanup", False),
    ],
)
def test_opposite_conditions_that_a_payment_can_change(first, second, warns):
    assert codes(alternatives(first, second)) == (["both-waterfalls"] if warns else [])


def test_an_event_keeps_the_two_waterfalls_apart(run):
    cash = run(alternatives("not decided", "decided") + PARTIES, collateral=POOL)
    assert cash["R.paid", 0] == 32.5


def coupon(rate):
    return f"""
table steps:
  2026-01-15: 4%
  2027-07-15: 6%
define margin = steps + 1%
note A: $100 at {rate}
waterfall W from cash:
  pay interest on A
"""


@pytest.mark.parametrize(("rate", "warns"), [("steps", True), ("margin", True), ("previous(steps)", False)])
def test_a_coupon_that_reads_a_table(rate, warns):
    assert codes(coupon(rate)) == (["coupon-table"] if warns else [])


WRITE_UP = "note A: $100 at 5%\nwaterfall W from cash:\n  write up A by $5\n"


def test_a_write_up_with_nothing_to_restore():
    assert codes(WRITE_UP) == ["idle-write-up"]
    assert codes(WRITE_UP + "  write down A by pool.losses\n") == []
    assert codes(WRITE_UP + "scenario base:\n  A.written_down = $5\n") == []


@pytest.mark.parametrize("command", ["check", "run"])
def test_each_shows_in_a_run_and_in_a_check(cli, tmp_path, command):
    for code, body in (
        ("both-waterfalls", alternatives("not cleanup", "cleanup")),
        ("coupon-table", coupon("steps")),
        ("idle-write-up", WRITE_UP),
    ):
        (tmp_path / "a.deal").write_text(small_deal(body + PARTIES, collateral=POOL).text)
        _, out, errors = cli(command, tmp_path / "a.deal")
        assert (out + errors).count(f"warning[{code}]") == 1


@pytest.mark.parametrize("cap", ["senior", "due under W (a) through (c)"])
def test_a_cycle_through_a_range_says_to_split_it(cap):
    body = f"""
note A: $100 at 5%
define senior = due under W (a) through (c)
waterfall W from cash:
  (a) pay interest on A
  (b) pay principal of A up to {cap}
  (c) pay R
"""
    with pytest.raises(indenture.InputError) as problem:
        codes(body)
    [diagnostic] = problem.value.diagnostics
    assert "split the range" in diagnostic.help
    assert "clause (b)" in diagnostic.help
    assert "previous" not in diagnostic.help
