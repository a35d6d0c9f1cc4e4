"""What notes and fees accrue, and what each claim is for."""

import pytest


def one_note(options, clauses="pay interest on A"):
    return f"""
        note A: $1,000 at 10%{options}
        account cash: collects interest
        waterfall W from cash:
          {clauses}
        """


def test_a_payment_is_the_lesser_of_cash_and_claim(run):
    cash = run(one_note(""), interest=[130, 50])
    assert cash["A.interest_paid"] == [100, 80]
    assert cash["cash.balance"] == [30, 0]
    assert cash["A.interest_due"] == [100, 100]
    assert cash["A.interest_unpaid"] == [0, 20]
    assert cash["A.coupon"] == [0.1, 0.1]


@pytest.mark.parametrize(
    ("options", "due", "on_arrears"),
    [
        ("", [100, 210, 331], [0, 0, 0]),  # 100 + 1,100 x 10%, then 210 + 1,210 x 10%
        (", simple interest on arrears", [100, 210, 330], [0, 10, 30]),  # 10% of 100, then of 200
        (", no interest on arrears", [100, 200, 300], [0, 0, 0]),
    ],
)
def test_interest_on_arrears(run, options, due, on_arrears):
    cash = run(one_note(options), interest=[0, 0, 0])
    assert cash["A.interest_due"] == due
    assert cash["A.arrears_interest"] == on_arrears
    assert cash["A.balance"] == [1000] * 3


@pytest.mark.parametrize(
    ("claim", "offered", "paid", "arrears", "on_arrears"),
    [
        # The second date owes 10 on arrears, 100 of arrears and 100 of its own.
        ("interest on A", 500, 210, 0, 0),
        ("interest on A", 4, 4, 100, 6),
        ("interest on A", 50, 50, 60, 0),
        ("interest on A", 150, 150, 0, 0),
        ("current interest on A", 500, 100, 100, 10),
        ("arrears of A", 500, 100, 0, 10),
        ("interest on arrears of A", 500, 10, 100, 0),
        ("current interest on A, arrears of A in order", 130, 130, 70, 10),
    ],
)
def test_the_parts_of_interest(run, claim, offered, paid, arrears, on_arrears):
    cash = run(one_note(", simple interest on arrears", f"pay {claim}"), interest=[0, offered])
    assert cash["A.paid", 1] == paid
    assert cash["A.arrears", 1] == arrears
    assert cash["A.arrears_interest", 1] == on_arrears
    assert cash["A.interest_unpaid", 1] == 210 - paid


def test_unpaid_interest_is_deferred_and_then_earns_the_coupon(run):
    cash = run(one_note(", deferrable"), interest=[40, 0])
    assert cash["A.deferred_interest"] == [60, 166]
    assert cash["A.interest_due"] == [100, 106]
    assert cash["A.interest_unpaid"] == [0, 0]
    assert cash["A.balance"] == [1060, 1166]
    assert cash["A.principal"] == [1000, 1000]


def test_principal_and_deferred_interest_are_separate_claims(run):
    cash = run(one_note(", deferrable", "pay principal of A"), interest=[0, 2000])
    assert cash["A.principal_paid"] == [0, 1000]
    assert cash["A.balance"] == [100 + 1000, 100 + 110]
    cash = run(one_note(", deferrable", "pay deferred interest on A"), interest=[0, 2000])
    assert cash["A.interest_paid"] == [0, 100]
    assert cash["A.principal_paid"] == [0, 0]
    assert cash["A.balance"] == [1100, 1110]


def test_a_note_stops_deferring_once_it_controls(run):
    cash = run(
        """
        note A: $100 at 0%
        note B: $1,000 at 10%, deferrable while not B.controlling
        account cash: collects principal
        waterfall W from cash:
          pay principal of A
        """,
        principal=[60, 40],
    )
    assert cash["A.controlling"] == [True, True]
    assert cash["B.controlling"] == [False, True]
    assert cash["B.deferred_interest"] == [100, 100]
    assert cash["B.interest_unpaid"] == [0, 110]


def test_interest_accrues_on_the_opening_balance_and_pro_forma_follows_repayment(run):
    cash = run(one_note(", no interest on arrears", "pay principal of A"), interest=[250, 750, 0])
    assert cash["A.interest_due"] == [100, 175, 175]
    assert cash["A.pro_forma_interest"] == [75, 0, 0]
    assert cash["A.size"] == [1000] * 3


def test_coupons_float_step_up_and_never_go_below_zero(run):
    cash = run(
        """
        index R
        note A: $1,000 at R + 1%
        note B: $1,000 at min(max(R, 2%), 5%) + (if date > 2028-01-15 then 3% else 0%)
        account cash: collects interest
        waterfall W from cash:
          pay interest on A, B in order
        """,
        "R = [4%, -3%, 9%]",
        interest=[500] * 3,
    )
    assert cash["A.paid"] == [50, 0, 100]
    assert cash["B.paid"] == [40, 20, 80]


def test_each_basis_of_a_fee_in_a_stub(run):
    cash = run(
        """
        fee yearly: $360 per year
        fee actual: $360 per year, act/360
        fee each: $7 per payment
        fee upfront: $5 once
        fee rebate: -$5 per payment
        account cash: collects interest
        waterfall W from cash:
          pay yearly through rebate in order
        """,
        maturity="2027-07-15",
        interest=[1000, 1000],
    )
    assert cash["yearly.paid"] == [360, 180]
    assert cash["actual.paid"] == [365, 181]
    assert cash["each.paid"] == [7, 7]
    assert cash["upfront.paid"] == [5, 0]
    assert cash["rebate.due"] == [0, 0]


def test_unpaid_fees_carry_forward_with_interest_only_if_they_say_so(run):
    cash = run(
        """
        fee F: $100 per year
        fee G: $100 per year, interest on arrears at 10%
        account cash: collects interest
        waterfall W from cash:
          pay F
        """,
        interest=[30, 0, 500],
    )
    assert cash["F.due"] == [100, 170, 270]
    assert cash["F.paid"] == [30, 0, 270]
    assert cash["F.unpaid"] == [70, 170, 0]
    assert cash["F.arrears"] == [0, 70, 0]
    assert cash["G.due"] == [100, 210, 330]
    assert cash["G.arrears_interest"] == [0, 10, 30]


@pytest.mark.parametrize(
    ("claim", "paid"), [("F", 130), ("current F", 40), ("arrears of F", 60), ("interest on arrears of F", 30)]
)
def test_the_parts_of_a_fee(run, claim, paid):
    cash = run(
        f"""
        fee F: (if period == 1 then $60 else $40) per payment, interest on arrears at 50%
        account cash: collects interest
        waterfall W from cash:
          pay {claim}
        """,
        interest=[0, 500],
    )
    assert cash["F.paid"] == [0, paid]


def test_accruals_follow_what_they_read_whatever_the_written_order(run):
    cash = run(
        """
        fee tax: 10% of (agent.due + A.interest_due) per payment
        fee agent: 1% of pool.opening_par per year
        note A: $1,000 at 5%
        account cash: collects interest
        waterfall W from cash:
          pay tax, agent, interest on A in order
        """,
        interest=[100, 100],
        par=[500, 500],
    )
    assert cash["agent.paid"] == [10, 5]
    assert cash["tax.paid"] == [6, 5.5]


def test_residual_claims_take_all_and_only_principal_reduces_a_balance(run):
    cash = run(
        """
        note Sub: $100, residual
        note R: residual
        fee bonus: residual
        account cash: collects interest
        account kept
        waterfall W from cash:
          pay principal of Sub up to $30
          pay Sub up to $20
          pay bonus up to $5
          pay kept up to $7
          pay R
        """,
        interest=[200],
    )
    assert cash["Sub.principal_paid"] == [30]
    assert cash["Sub.interest_paid"] == [20]
    assert cash["Sub.paid"] == [50]
    assert cash["Sub.balance"] == [70]
    assert cash["bonus.paid"] == [5]
    assert cash["kept.balance"] == [7]
    assert cash["R.paid"] == [138]


def test_groups_lists_and_ranges_add_up_in_any_letter_case(run):
    cash = run(
        """
        note A-1: $100 at 1%
        note A-2: $200 at 2%
        note B: $400 at 3%
        note C: $800 at 4%
        group Seniors: A-1 through A-2
        group Odd: Seniors, C
        account cash: collects interest
        WATERFALL W FROM Cash:
          Pay Interest On odd In Order
        """,
        interest=[20],
    )
    assert cash["seniors.PAID"] == [5]
    assert cash["C.paid"] == [15]
    assert cash["B.paid"] == [0]
    assert cash["[A-2 through C].size"] == [1400]
    assert cash["[Seniors, B].interest_due"] == [17]
