"""Tests, and the least payment that makes them pass."""

import pytest


def deal(tests, *clauses):
    """A owes 600 and 60 of interest, and B 200 and 40."""
    lines = "".join(f"  {clause}\n" for clause in clauses)
    return f"""\
note A: $600 at 10%
note B: $200 at 20%
note Sub: residual
fee F: $15 per payment
account cash: collects interest
account capital: collects principal
{tests}
sequence turbo:
  pay principal of A
  pay principal of B
waterfall W from cash:
{lines}  pay Sub
"""


OC = "test oc: (pool.par + capital.balance) / [A, B].balance >= 125%"
IC = "test ic: pool.interest / [A, B].pro_forma_interest >= 200%"


def test_the_figures_of_a_test(run):
    cash = run(deal(OC), par=[900, 1000, 999.996, 999.994])
    assert cash["oc.numerator", 0] == 900
    assert cash["oc.denominator", 0] == 800
    assert cash["oc.ratio", 0] == 1.125
    assert cash["oc.trigger", 0] == 1.25
    assert cash["oc.slack"] == [-100, 0, -0.004, -0.006]
    assert cash["oc.passes"] == [False, True, True, False]
    assert cash["oc.fails"] == [True, False, False, True]


def test_a_test_passes_with_no_ratio_once_its_denominator_is_nothing(run):
    cash = run(deal(OC, "cure oc by turbo"), par=[0], interest=[900])
    assert cash["[A, B].paid"] == [800]
    assert cash["oc.passes"] == [True]
    assert cash["oc.ratio"] == [None]


def test_a_test_applies_only_when_it_says(run):
    cash = run(deal(f"{OC}, when period > 1", "cure oc by turbo"), par=[900, 900], interest=[500, 500])
    assert cash["A.paid"] == [0, 80]


def test_a_test_of_ratios_or_of_money_needs_no_denominator(run):
    tests = "input late: ratio\ntest low: late <= 5%\ntest floor: capital.balance >= $70"
    cash = run(deal(tests, "cure floor by deposit to capital"), interest=[50, 50], late=[0.05, 0.06])
    assert cash["low.passes"] == [True, False]
    assert cash["low.slack"] == [0, -0.01]
    assert cash["capital.balance"] == [50, 70]


@pytest.mark.parametrize(
    ("clause", "paid"),
    [
        ("cure oc by pay principal of A", 800 - 950 / 1.25),
        ("from capital: cure oc by pay principal of A", (1.25 * 800 - 950) / (1.25 - 1)),
        ("cure oc by deposit to capital", 1.25 * 800 - 950),
        ("cure oc by reinvest", (1.25 * 800 - 950) * 0.8),
        ("from capital: cure oc by draw from cash", 1.25 * 800 - 950),
    ],
)
def test_one_rule_gives_each_formula(run, clause, paid):
    cash = run(deal(OC, f"(a) {clause}"), "purchase_price = 80%", par=[650], principal=[300], interest=[500])
    assert cash["paid under W (a)"] == [paid]
    assert cash["oc.ratio"] == [1.25]


@pytest.mark.parametrize(
    "test",
    [
        "test oc: [A, B].balance / pool.par <= 80%",
        "test oc: 125% <= pool.par / [A, B].balance",
        "define cover = pool.par / [A, B].balance\ntest oc: cover >= 125%",
        "test oc: pool.par >= 125% of [A, B].balance",
    ],
)
def test_a_cure_is_the_same_however_the_test_is_written(run, test):
    assert run(deal(test, "cure oc by turbo"), par=[900], interest=[500])["A.paid"] == [80]


def test_a_passing_test_diverts_nothing_and_a_hopeless_one_takes_all(run):
    cash = run(deal(OC, "cure oc by turbo"), par=[1000, 500], interest=[50, 50])
    assert cash["A.paid"] == [0, 50]
    assert cash["Sub.paid"] == [50, 0]


def test_a_cure_stays_within_its_cap(run):
    cash = run(deal(OC, "cure oc by turbo up to 50% of available"), par=[900], interest=[100])
    assert cash["A.paid"] == [50]


def test_a_cure_moves_on_to_the_next_step(run):
    cash = run(deal(OC, "cure oc by turbo"), par=[125], interest=[900])
    assert [cash[f"{note}.paid", 0] for note in ("A", "B", "Sub")] == [600, 100, 200]


def test_a_pro_rata_step(run):
    cash = run(deal(OC, "cure oc by pay principal of A, B pro rata"), par=[900], interest=[500])
    assert [cash["A.paid", 0], cash["B.paid", 0]] == [60, 20]


@pytest.mark.parametrize(("par", "interest", "paid"), [(900, 190, 80), (950, 180, 100), (2000, 190, 50)])
def test_several_tests_take_the_most_that_any_needs(run, par, interest, paid):
    # Each dollar of A saves 10 cents of interest: 190 covers 95 of the 100 twice, and 180 covers 90.
    cash = run(deal(f"{OC}\n{IC}", "cure oc, ic by turbo"), par=[par], interest=[interest])
    assert cash["A.principal_paid"] == [paid]
    assert cash["oc.passes and ic.passes"] == [True]


@pytest.mark.parametrize(("par", "before", "principal"), [(900, 15, 80), (1000, 0, 0)])
def test_a_step_that_does_not_help_is_paid_in_full_while_a_test_fails(run, par, before, principal):
    steps = "sequence S:\n  pay F\n  pay principal of A\n  pay interest on B"
    cash = run(deal(f"{OC}\n{steps}", "cure oc by S"), par=[par], interest=[500])
    assert cash["F.paid"] == [before]
    assert cash["A.paid"] == [principal]
    assert cash["B.paid"] == [0]


def test_a_step_that_helps_one_failing_test_and_not_another_is_paid_in_full(run):
    tests = f"{OC}\ntest senior: pool.par / A.balance >= 200%"
    cash = run(deal(tests, "cure oc, senior by pay principal of B"), par=[900], interest=[500])
    assert cash["B.paid"] == [200]


def test_a_step_keeps_its_own_condition_and_cap(run):
    steps = "sequence S:\n  if false: pay F\n  pay principal of A up to $30\n  pay principal of B"
    cash = run(deal(f"{OC}\n{steps}", "cure oc by S"), par=[900], interest=[500])
    assert [cash[f"{name}.paid", 0] for name in "FAB"] == [0, 30, 50]


def test_a_second_run_finishes_a_cure(run):
    # 40 of interest leaves a deficit of 1.25 x 760 - 900 = 50, which takes 200 of counted cash.
    clauses = "(a) cure oc by turbo", "(b) from capital: pay unpaid under W (a)"
    cash = run(deal(OC, *clauses), par=[600], principal=[300], interest=[40])
    assert cash["A.paid"] == [240]
    assert cash["due under W (a)"] == [80]


def test_opening_makes_a_haircut_curable(run):
    test = "test oc: (pool.par + opening(min(cash.balance, $50))) / [A, B].balance >= 125%"
    assert run(deal(test, "cure oc by turbo"), par=[850], interest=[500])["A.paid"] == [80]


@pytest.mark.parametrize(
    ("rounding", "par", "paid"),
    [
        ("half_up", 1000, 466.67),  # 800 - 1,000 / 3 is 466.6667
        ("down", 1000, 466.67),  # 466.66 would leave the test two cents short
        ("half_up", 1001, 466.34),  # 466.3333 rounds to 466.33, which leaves it a cent short
        ("half_up", 1002, 466),
    ],
)
def test_a_rounded_cure_still_passes(run, rounding, par, paid):
    text = deal("test oc: pool.par / [A, B].balance >= 300%", "cure oc by turbo")
    cash = run(text, terms=f"rounding = {rounding}", par=[par], interest=[500])
    assert cash["A.paid"] == [paid]
    assert cash["oc.passes"] == [True]
