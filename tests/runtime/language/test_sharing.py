"""Pro rata payments, splits, hurdles, and where the odd cent goes."""

import pytest


@pytest.mark.parametrize(
    ("sharing", "offered", "paid"),
    [
        # The claims are 30, 10 and 60, and the sizes 100, 200 and 100.
        ("in order", 35, [30, 5, 0]),
        ("pro rata", 50, [15, 5, 30]),
        ("pro rata", 500, [30, 10, 60]),
        ("pro rata by size", 16, [4, 8, 4]),
        ("pro rata by size", 50, [20, 10, 20]),
        ("pro rata by size", 90, [30, 10, 50]),
        ("pro rata up to $10", 50, [3, 1, 6]),
    ],
)
def test_several_claims_share(run, sharing, offered, paid):
    cash = run(
        f"""
        note A: $100 at 30%
        note B: $200 at 5%
        note C: $100 at 60%
        account cash: collects interest
        waterfall W from cash:
          pay interest on A through C {sharing}
        """,
        interest=[offered],
    )
    assert [cash[f"{note}.paid", 0] for note in "ABC"] == paid


def test_a_note_takes_the_words_before_it_and_a_fee_does_not(run):
    cash = run(
        """
        fee swap: $20 per payment
        note A: $100 at 30%
        note B: $100 at 50%
        account cash: collects interest
        waterfall W from cash:
          pay interest on A, swap, B pro rata
        """,
        interest=[10],
    )
    assert [cash[f"{name}.paid", 0] for name in ("swap", "A", "B")] == [2, 3, 5]


@pytest.mark.parametrize(
    ("terms", "claims", "offered", "paid"),
    [
        ("", (1, 1, 1), 1, [1 / 3] * 3),
        ("rounding = half_up", (1, 1, 1), 1, [0.33, 0.33, 0.34]),
        ("rounding = half_up", (1, 1, 1), 2, [0.67, 0.67, 0.66]),
        ("rounding = down", (1, 1, 1), 2, [0.66, 0.66, 0.68]),
        ("rounding = half_up\nodd_cent = first", (1, 1, 1), 1, [0.34, 0.33, 0.33]),
        ("rounding = half_up", (1, 1, 0), 0.05, [0.03, 0.02, 0]),
        ("rounding = half_even", (1, 1, 2), 0.10, [0.02, 0.02, 0.06]),
        # Three shares of 0.005 round up, and the cash runs out: none goes below zero.
        ("rounding = half_up", (1, 1, 1, 1), 0.02, [0.01, 0.01, 0, 0]),
        # Truncation leaves 0.02 for a claim of 0.01, so the payee before takes a cent.
        ("rounding = down", (1, 1, 0.01), 2, [0.99, 1, 0.01]),
    ],
)
def test_the_odd_cent_of_a_pro_rata_payment(run, terms, claims, offered, paid):
    names = "FGHI"[: len(claims)]
    fees = "".join(f"fee {name}: ${claim} per payment\n" for name, claim in zip(names, claims, strict=True))
    body = (
        f"{fees}account cash: collects interest\nwaterfall W from cash:\n  pay F through {names[-1]} pro rata"
    )
    cash = run(body, terms=terms, interest=[offered])
    assert [cash[f"{name}.paid", 0] for name in names] == paid
    assert cash["cash.balance"] == [0]


@pytest.mark.parametrize(
    ("rounding", "first", "second"),
    [("half_up", 0.13, 0.14), ("half_even", 0.12, 0.14), ("down", 0.12, 0.13)],
)
def test_accruals_collections_caps_and_entries_are_rounded(run, rounding, first, second):
    cash = run(
        """
        note A: $1 at 12.5%
        fee F: 13.5% of $1 per year
        note Sub: residual
        account cash: collects interest
        account reserve: opens with $1
        ledger L
        waterfall W from reserve:
          pay Sub up to 12.5% of $1
          add 13.5% of $1 to L
        """,
        terms=f"rounding = {rounding}",
        interest=[0.125],
    )
    assert [cash[name, 0] for name in ("A.interest_due", "Sub.paid", "cash.balance")] == [first] * 3
    assert [cash[name, 0] for name in ("F.due", "L.balance")] == [second] * 2


def test_truncation_does_not_lose_a_cent_that_is_exactly_there(run):
    cash = run(
        """
        fee F: $1,200 per year
        account cash: collects interest
        waterfall W from cash:
          pay F
        """,
        terms="rounding = down",
        frequency="monthly",
        interest=[500],
    )
    assert cash["F.paid"] == [100]


def test_a_split_shares_what_is_there_as_it_starts_and_passes_on_what_is_not_taken(run):
    cash = run(
        """
        note A: $15 at 0%
        note Sub: residual
        fee bonus: residual
        account cash: collects interest
        account reserve
        waterfall W from cash:
          split:
            20% to bonus
            30% to principal of A
            40%: deposit to reserve
          pay Sub
        """,
        interest=[100],
    )
    assert cash["bonus.paid"] == [20]
    assert cash["A.paid"] == [15]
    assert cash["reserve.balance"] == [40]
    assert cash["Sub.paid"] == [25]


@pytest.mark.parametrize(
    ("terms", "paid"),
    [
        ("rounding = half_up", [0.03, 0.02]),
        ("rounding = half_up\nodd_cent = first", [0.02, 0.03]),
        ("rounding = down", [0.02, 0.03]),
    ],
)
def test_a_split_under_a_cap_shares_the_room_to_the_cent(run, terms, paid):
    cash = run(
        """
        note X: residual
        note Y: residual
        account cash: collects interest
        waterfall W from cash:
          up to $0.05:
            split:
              50% to X
              50% to Y
        """,
        terms=terms,
        interest=[100],
    )
    assert [cash["X.paid", 0], cash["Y.paid", 0]] == paid


HURDLE = """
    note Sub: $100, residual
    fee bonus: residual
    account income: collects interest
    account capital: collects principal
    account gift: collects recoveries
    waterfall G from gift:
      pay Sub
    waterfall I from income:
      pay Sub until irr 10%
      pay bonus
    waterfall P from capital:
      pay Sub until irr 10%
      pay bonus
    """


def test_two_waterfalls_pay_down_one_hurdle(run):
    # 110 less 10 and 20 leaves 80, which grows to 88.
    cash = run(HURDLE, interest=[10, 50, 7], principal=[20, 50, 0])
    assert cash["Sub.paid"] == [30, 88, 0]
    assert cash["paid under P"] == [20, 50, 0]
    assert cash["bonus.paid"] == [0, 12, 7]


def test_any_payment_counts_towards_a_hurdle_even_below_zero(run):
    cash = run(HURDLE, recoveries=[60, 100, 0], interest=[0, 0, 500])
    assert cash["bonus.paid"] == [0, 0, 500]
    cash = run(HURDLE, recoveries=[60, 5], interest=[0, 500])
    assert cash["Sub.paid"] == [60, 55]


def test_a_hurdle_grows_by_actual_days_over_365(run):
    # 2028 is a leap year.
    cash = run(HURDLE, interest=[0, 0, 500])
    assert cash["Sub.paid", 2] == 121 * 1.1 ** (366 / 365)
