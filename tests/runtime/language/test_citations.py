"""Caps, second runs, and what is due, paid and unpaid under a clause."""

import pytest


def two_accounts(first, second="pay unpaid under W (a)"):
    return f"""
        fee F: $100 per payment
        account income: collects interest
        account capital: collects principal
        account reserve
        waterfall W from income:
          (a) {first}
        waterfall P from capital:
          (a) {second}
        """


def test_a_fixed_cap_counts_what_the_first_run_paid_and_starts_afresh_each_date(run):
    cash = run(two_accounts("pay F up to $60"), interest=[25, 0], principal=[500, 0])
    assert cash["F.paid"] == [60, 60]
    assert cash["paid under P"] == [35, 60]
    assert cash["paid under W (a)"] == [60, 60]


def test_a_cap_that_falls_as_it_is_paid_is_not_charged_twice(run):
    cash = run(two_accounts("deposit to reserve up to $60 - reserve.balance"), interest=[25], principal=[500])
    assert cash["reserve.balance"] == [60]


@pytest.mark.parametrize(("principal", "paid"), [(20, 20), (60, 20 + 10), (500, 100)])
def test_a_cap_is_read_again_from_the_second_account(run, principal, paid):
    cash = run(two_accounts("pay F up to 50% of available"), interest=[40], principal=[principal])
    assert cash["F.paid"] == [paid]


def test_a_negative_cap_pays_nothing(run):
    assert run(two_accounts("pay F up to -$5"), interest=[40], principal=[40])["F.paid"] == [0]


def test_the_second_clause_has_its_own_cap_too(run):
    deal = two_accounts("pay F up to $60", "pay unpaid under W (a) up to $10")
    assert run(deal, interest=[25], principal=[500])["F.paid"] == [35]


def test_a_cap_in_a_sequence_covers_every_use_of_it(run):
    cash = run(
        """
        fee F: $100 per payment
        account income: collects interest
        account capital: collects principal
        sequence S:
          (i) pay F up to $60
        waterfall W from income:
          apply S
          from capital: apply S
        """,
        interest=[25],
        principal=[500],
    )
    assert cash["paid under S (i)"] == [60]


def test_a_second_run_keeps_the_clause_s_condition_but_not_the_waterfall_s(run):
    cash = run(
        """
        fee F: $10 per payment
        fee G: $10 per payment
        account income: collects interest
        account capital: collects principal
        waterfall W from income if false:
          (a) pay F
          (b) if period == 2: pay G
        waterfall P from capital:
          pay unpaid under W
        """,
        principal=[500, 0],
    )
    assert cash["F.paid"] == [10, 10]
    assert cash["G.paid"] == [0, 20]


def test_a_second_run_repeats_no_draw_receipt_write_down_or_entry(run):
    cash = run(
        """
        note A: $100 at 50%
        account income: collects interest
        account reserve: opens with $100
        ledger L
        waterfall W from income:
          (a) draw from reserve up to $5
          (b) receive $3
          (c) write down A by $7
          (d) add $1 to L
          (e) pay interest on A
        waterfall P from reserve:
          pay unpaid under W (a) through (e)
        """,
        interest=[2],
    )
    assert cash["paid under P"] == [50 - 2 - 5 - 3]
    assert cash["reserve.balance"] == [55]
    assert cash["A.balance"] == [93]
    assert cash["L.balance"] == [1]


NESTED = """
    fee F: $30 per payment
    fee G: $50 per payment
    fee H: $20 per payment
    note Sub: residual
    account income: collects interest
    account capital: collects principal
    waterfall W from income:
      (i) up to $60:
        (A) pay F
        (B) pay G
      2. pay H
      (iii) pay G
      (iv) pay Sub
    waterfall P from capital:
      pay unpaid under W (i)(B)
    """


def test_a_shared_cap_holds_for_a_nested_clause_that_is_run_again(run):
    cash = run(NESTED, interest=[40], principal=[500])
    assert cash["paid under W (i)(A)"] == [30]
    assert cash["paid under W (i)(B)"] == [30]
    assert cash["paid under P"] == [20]
    assert cash["paid under W (i)"] == [60]


@pytest.mark.parametrize(
    ("citation", "due", "paid", "unpaid"),
    [
        ("W (i)", 60, 40, 20),
        ("W (i)(A)", 30, 30, 0),
        ("W (i)(B)", 50, 10, 20),
        ("W (i)(A) through (i)(B)", 60, 40, 20),
        ("W (i) through 2.", 80, 40, 40),
        # G is claimed twice, and counted once.
        ("W (i) through (iii)", 100, 40, 60),
        ("W", 100, 40, 60),
    ],
)
def test_due_paid_and_unpaid(run, citation, due, paid, unpaid):
    cash = run(NESTED, interest=[40])
    assert [cash[f"{word} under {citation}", 0] for word in ("due", "paid", "unpaid")] == [due, paid, unpaid]


def test_a_clause_that_takes_all_is_due_the_cash_that_would_be_left(run):
    cash = run(NESTED, interest=[130])
    assert cash["due under W 2. through (iv)"] == [130]
    assert cash["due under W"] == [130]
    assert cash["paid under W (iv)"] == [30]
    assert cash["unpaid under W"] == [0]


def test_a_draw_can_look_ahead_to_what_later_clauses_need(run):
    cash = run(
        """
        fee F: $30 per payment
        note A: $500 at 10%
        account cash: collects interest
        account reserve: opens with $100
        waterfall W from cash:
          (a) draw from reserve up to unpaid under W (b) through (c) - available
          (b) pay F up to $25
          (c) pay interest on A
        """,
        interest=[40],
    )
    assert cash["paid under W (a)"] == [35]
    assert cash["A.paid"] == [50]


def test_a_payment_counts_once_when_one_cited_clause_runs_another(run):
    cash = run(
        """
        fee F: $10 per payment
        account cash: collects interest
        account reserve: opens with $100
        waterfall W from cash:
          (a) pay F
          (b) from reserve: pay unpaid under W (a)
        """,
        interest=[4],
    )
    assert cash["paid under W (a)"] == [10]
    assert cash["paid under W (b)"] == [6]
    assert cash["paid under W"] == [10]
