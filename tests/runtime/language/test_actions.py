"""Accounts, conditions, ledgers, write-downs, purchases and sales."""

import pytest

BULLET = "par = $1,000\ncoupon = 10%\nterm = 10 years"


def test_each_account_collects_its_own_kinds(run):
    cash = run(
        """
        account i: collects interest
        account s: collects scheduled_principal, recoveries
        account p: collects prepayments
        ledger L
        waterfall W from i:
          set L to available
        """,
        interest=[1, 10],
        principal=[6, 60],
        prepayments=[4, 40],
        recoveries=[100, 0],
    )
    assert cash["i.balance"] == [1, 11]
    assert cash["s.balance"] == [102, 122]
    assert cash["p.balance"] == [4, 44]
    assert cash["L.balance"] == [1, 11]


def test_a_reserve_is_drawn_for_a_shortfall_topped_up_and_earns_on_its_last_balance(run):
    cash = run(
        """
        fee F: $50 per payment
        account cash: collects interest
        account reserve: opens with 10% of pool.original_par, earns 10%
        waterfall W from cash:
          draw from reserve up to F.due - available
          pay F
          deposit to reserve up to $100 - reserve.balance
        """,
        interest=[20, 100, 0],
    )
    assert cash["reserve.earnings"] == [10, 8, 10]
    assert cash["reserve.balance"] == [110 - 30, 88 + 12, 110 - 12]
    assert cash["cash.balance"] == [0, 38, 0]
    assert cash["F.paid"] == [50, 50, 50]


def test_a_draw_takes_no_more_than_the_account_holds(run):
    cash = run(
        """
        account cash: collects interest
        account reserve: opens with $30
        waterfall W from cash:
          draw from reserve up to $20
        """,
        interest=[0, 0, 0],
    )
    assert cash["cash.balance"] == [20, 30, 30]


def test_a_clause_can_pay_from_another_account(run):
    cash = run(
        """
        fee F: $50 per payment
        note Sub: residual
        account cash: collects interest
        account reserve: opens with $80
        sequence S:
          pay F
          pay Sub up to 10% of available
        waterfall W from cash:
          from reserve: apply S
          pay Sub from reserve up to $2
        """,
        interest=[500],
    )
    assert cash["Sub.paid"] == [3 + 2]
    assert cash["reserve.balance"] == [25]
    assert cash["cash.balance"] == [500]


def test_a_condition_is_read_once_as_its_clause_starts(run):
    cash = run(
        """
        fee F: $60 per payment
        fee G: $10 per payment
        fee H: $10 per payment
        account cash: collects interest
        waterfall W from cash:
          if available >= $100:
            pay F
            pay G
          if available >= $100: pay H
        """,
        interest=[100],
    )
    assert cash["[F, G].paid"] == [70]
    assert cash["H.paid"] == [0]


def test_waterfalls_run_as_written_and_each_reads_its_condition_in_turn(run):
    cash = run(
        """
        note A: $100 at 0%
        note Sub: residual
        account cash: collects interest
        waterfall Z from cash:
          pay principal of A up to $60
        waterfall B from cash if A.balance == $0:
          pay Sub
        """,
        interest=[70, 70],
    )
    assert cash["Sub.paid"] == [0, 40]


def test_a_swap_receives_or_pays_and_a_receipt_is_never_negative(run):
    cash = run(
        """
        index R
        fee swap: (5% - R) * $1,000 per year
        account cash: collects interest
        waterfall W from cash:
          (a) receive (R - 5%) * $1,000 * year_fraction
          (b) pay swap
        """,
        interest=[0, 0],
        R=[0.08, 0.04],
    )
    assert cash["paid under W (a)"] == [30, 0]
    assert cash["swap.paid"] == [0, 10]
    assert cash["cash.balance"] == [30, 20]


def test_ledger_entries(run):
    cash = run(
        """
        account cash: collects interest
        ledger owed: opens with $5
        ledger mark
        waterfall W from cash:
          add pool.defaults to owed
          reduce owed by pool.interest
          set mark to owed.balance - $10
        """,
        defaults=[20, 0, 3],
        interest=[7, 100, 0],
    )
    assert cash["owed.balance"] == [18, 0, 3]
    assert cash["mark.balance"] == [8, -10, -7]
    assert cash["cash.balance"] == [7, 107, 107]


def written(clauses):
    lines = "\n          ".join(clauses)
    return f"""
        note A: $300 at 10%
        note B: $100 at 10%
        account cash: collects interest
        waterfall W from cash:
          {lines}
        """


@pytest.mark.parametrize(
    ("sharing", "a", "b"), [("in order", [280, 0], [0, 0]), ("pro rata", [210, 0], [70, 0])]
)
def test_a_write_down_stops_at_zero(run, sharing, a, b):
    cash = run(written([f"write down B, A {sharing} by pool.defaults"]), defaults=[120, 999])
    assert cash["A.balance"] == a
    assert cash["B.balance"] == b
    assert cash["[A, B].written_down"] == [120, 400]
    assert cash["paid under W"] == [120, 280]


def test_a_write_up_restores_no_more_than_was_written_down(run):
    clauses = ["write down B by pool.defaults", "write up B by pool.recoveries", "pay interest on B"]
    cash = run(written(clauses), defaults=[60, 0, 0], recoveries=[0, 25, 500], interest=[50, 0, 0])
    assert cash["B.balance"] == [40, 65, 100]
    assert cash["B.interest_paid"] == [10, 4, 6.5]


def test_paying_losses_does_not_restore_the_balance(run):
    cash = run(
        written(["write down B by pool.defaults", "pay losses on B"]), defaults=[60, 0], interest=[25, 99]
    )
    assert cash["B.principal_paid"] == [25, 35]
    assert cash["B.written_down"] == [35, 0]
    assert cash["B.balance"] == [40, 40]


REINVESTS = """
    index R
    account income: collects interest
    account cash: collects principal, opens with $80
    waterfall W from cash:
      if period == 1: reinvest
    scenario base:
      R = 4%
      purchase_price = 80%
      purchase_spread = 2%
      purchase_term = 2 years
    """


@pytest.mark.parametrize(("coupon", "earns"), [("10%", 2), ("R + 6%", 6)])
def test_a_purchase_earns_from_the_next_period_until_its_term_is_up(run, coupon, earns):
    cash = run(REINVESTS, collateral=f"par = $1,000\ncoupon = {coupon}\nterm = 10 years")
    assert cash["pool.purchases"] == [100, 0, 0, 0]
    assert cash["pool.par"] == [1100, 1100, 1000, 1000]
    assert cash["pool.opening_par"] == [1000, 1100, 1100, 1000]
    assert cash["pool.interest"] == [100, 100 + earns, 100 + earns, 100]
    assert cash["pool.principal"] == [0, 0, 100, 0]


def test_a_purchase_defaults_and_prepays_from_the_next_period(run):
    cash = run(REINVESTS, "cdr = 0% for 1 year, then 10%", "cpr = 0% for 1 year, then 50%", collateral=BULLET)
    assert cash["pool.defaults", 1] == 110
    assert cash["pool.prepayments", 1] == 495


def test_supplied_collections_already_include_earlier_purchases(run):
    cash = run(REINVESTS, par=[1000, 1070])
    assert cash["pool.par"] == [1100, 1070]
    assert cash["pool.opening_par"] == [1000, 1100]


@pytest.mark.parametrize(("sale", "proceeds"), [("sell pool", 810 + 40), ("sell pool at 50%", 450 + 40)])
def test_a_sale_takes_par_and_pending_recoveries_and_ends_the_pool(run, sale, proceeds):
    cash = run(
        f"""
        account cash: collects interest, principal, recoveries
        waterfall W from cash:
          {sale}
          reinvest
        scenario base:
          cdr = 10%
          recovery = 40%
          recovery_lag = 1 year
          market_price = 90%
          purchase_price = 100%
          purchase_spread = 5%
          purchase_term = 1 year
        """,
        collateral=BULLET,
    )
    assert cash["pool.sale_proceeds"] == [proceeds, 0, 0, 0]
    assert cash["cash.balance"] == [90 + proceeds] * 4
    assert cash["pool.par + pool.pending_recoveries + pool.purchases"] == [0] * 4


def test_nothing_special_happens_at_maturity(run):
    cash = run(
        """
        note A: $1,000 at 0%
        account cash: collects interest, principal
        waterfall W from cash:
          pay principal of A up to pool.principal
        """,
        collateral=BULLET,
    )
    assert cash["A.balance", -1] == 1000
    assert cash["cash.balance", -1] == 400
    assert cash.warnings == {"unsold-pool", "cash-left"}
