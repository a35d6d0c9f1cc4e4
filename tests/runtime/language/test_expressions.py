"""Operators, functions, history, tables and events."""

import pytest

BASE = """
note A: $100 at 0%
account cash: collects principal
waterfall W from cash:
  pay principal of A
"""


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("1 + 2 * 3 - 4 / 8", 6.5),
        ("10 - 3 - 2", 5),
        ("24 / 4 / 2", 3),
        ("10% of $50 + $1", 6),
        ("-2 * -3", 6),
        ("25bp + 1.5%", 0.0175),
        ("$1.5bn + $2m + $3k + $1,000.25", 1_502_004_000.25),
        ("$30 / $120", 0.25),
        ("true or true and false", True),
        ("not false and false", False),
        ("false implies false implies false", True),
        ("true implies false", False),
        ("if false then 1 else if true then 2 else 3 + 4", 2),
        ("min(3, 1, 2) + max(3, 10, 2) + abs(-5)", 16),
        ("round(12.5% of $1)", 0.13),
        ("round(-12.5% of $1)", -0.13),
        ("truncate(12.9% of $1)", 0.12),
        ("truncate(-12.9% of $1)", -0.12),
        ("A.balance == $100.0049", True),
        ("A.balance < $100.0049", False),
        ("A.balance >= $100.0049", True),
        ("A.balance != $100.0051", True),
        ("A.balance <= $99.9949", False),
        ("A.balance > $99.9949", True),
        ("A.balance / $300 == 0.3333333333333", True),
        ("A.balance / $300 == 0.33333333333", False),
        ("A.paid / cash.balance", 0),
        ("A.balance / cash.balance", 1e15),
        ("-A.balance / cash.balance", -1e15),
        ("(date - closing) / 1 day", 365),
        ("(maturity - date) / 6 months", 6),
        ("date == first_payment and period_start == closing", True),
        ("closing + 1 year == date and date - 15 days == 2026-12-31", True),
        ("2026-01-31 + 1 month == 2026-02-28", True),
        ("min(maturity, date + 1 year) == 2028-01-15", True),
        ("period + year_fraction", 2),
    ],
)
def test_on_the_first_date(run, expression, value):
    assert run(f"{BASE}define x = {expression}", principal=[0])["x"] == [value]


def test_round_is_half_even_if_the_deal_is(run):
    assert run(BASE, terms="rounding = half_even", principal=[0])["round(12.5% of $1)"] == [0.12]


def test_a_term_is_read_where_it_is_used(run):
    cash = run(
        """
        note A: $100 at 0%
        account cash: collects principal
        define half = 50% of A.balance
        waterfall W from cash:
          (a) pay principal of A up to half
          (b) pay principal of A up to half
          (c) pay principal of A up to opening(half) / 10
        """,
        principal=[500],
    )
    assert [cash[f"paid under W ({label})", 0] for label in "abc"] == [50, 25, 5]
    assert cash["half"] == [10]
    assert cash["opening(cash.balance)"] == [500]


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("opening(A.balance)", [100, 90, 70, 40]),
        ("previous(A.balance)", [100, 90, 70, 40]),
        ("previous(A.paid)", [0, 10, 20, 30]),
        ("previous(A.paid, $7)", [7, 10, 20, 30]),
        ("previous(previous(A.balance))", [100, 100, 90, 70]),
        ("previous(A.paid > $15)", [False, False, True, True]),
        ("cumulative(A.paid)", [10, 30, 60, 100]),
        ("opening(cumulative(A.paid))", [0, 10, 30, 60]),
        ("cumulative(cumulative(A.paid))", [10, 40, 100, 200]),
        ("trailing(A.paid, 1)", [10, 20, 30, 40]),
        ("trailing(A.paid, 3)", [10, 30, 60, 90]),
        ("average(A.paid, 3)", [10, 15, 20, 30]),
        ("max(previous(x), A.balance)", [90, 90, 90, 90]),
        ("2 * previous(x, $1) + A.paid", [12, 44, 118, 276]),
        ("previous(x) or A.paid == $20", [False, True, True, True]),
    ],
)
def test_history(run, expression, values):
    assert run(f"{BASE}define x = {expression}", principal=[10, 20, 30, 40])["x"] == values


def test_a_term_named_like_an_attribute_or_function_is_not_its_own_past(run):
    body = f"{BASE}define balance = previous(A.balance)\ndefine max = previous(max(A.balance, $1))"
    cash = run(body, principal=[10, 20])
    assert cash["balance"] == [100, 90]
    assert cash["max"] == [100, 90]


def test_yearly_and_lifetime_caps(run):
    cash = run(
        """
        fee F: $40 per payment
        fee G: $40 per payment
        account cash: collects interest
        waterfall W from cash:
          pay F up to $100 - year_to_date(F.paid)
          pay G up to $130 - cumulative(G.paid)
        """,
        frequency="quarterly",
        interest=[500] * 5,
    )
    # The fourth date is in January.
    assert cash["F.paid"] == [40, 40, 20, 60, 40]
    assert cash["G.paid"] == [40, 40, 40, 10, 0]


def test_a_table_gives_its_last_row_on_or_before_the_date(run):
    cash = run(
        """
        table plan:
          2026-06-01: $90
          2028-01-15: $50
          2029-01-16: $0
        note A: $100 at 0%
        account cash: collects principal
        waterfall W from cash:
          pay principal of A up to A.balance - plan
        """,
        principal=[500, 0, 0, 0],
    )
    assert cash["A.balance"] == [90, 50, 50, 0]


def test_an_event_holds_for_good_or_until_it_is_cured(run):
    events = """
event latched: when pool.defaults > $5
event cured: when pool.defaults > $5 until pool.recoveries > $0
event follows: when cured and not later
event later: when period == 5
"""
    cash = run(BASE + events, frequency="quarterly", defaults=[0, 9, 0, 9, 0], recoveries=[0, 0, 0, 1, 1])
    assert cash["latched"] == [False, True, True, True, True]
    assert cash["cured"] == [False, True, True, True, False]
    assert cash["follows"] == [False, True, True, True, True]


def test_an_event_named_like_a_setting_takes_nothing_from_it(run):
    events = "event defaults: when false\nevent advances: when false\nevent cdr: when false"
    cash = run(BASE + events, "defaults = constant", "advances = true", "cdr = [1%, 2%]", principal=[0])
    assert cash["defaults or advances or cdr"] == [False]


def test_an_event_is_decided_before_the_first_clause(run):
    cash = run(f"{BASE}event repaid: when A.balance == $0", principal=[100, 0])
    assert cash["repaid"] == [False, True]


def test_a_divisor_of_zero_in_a_clause_pays_as_if_huge(run):
    cash = run(
        """
        note Sub: residual
        account cash: collects interest
        waterfall W from cash:
          if available / pool.defaults > 1000: pay Sub
        """,
        interest=[5, 5],
        defaults=[0, 1],
    )
    assert cash["Sub.paid"] == [5, 0]
