"""Faults that generated deals found, each with figures worked by hand."""

from decimal import Decimal, localcontext

import pytest
from engines import ENGINES
from support import collections, small_deal

from indenture.api.internals import assume, contract_of
from indenture.runtime.columns import columns
from indenture.runtime.compiled.single_path import run_compiled
from indenture.scenario.values import PRECISION
from indenture.verify.tieout.tolerances import Tolerance

SIZES = [
    Decimal(size) for size in ("20000000.10", "400000000.30", "400000000.50", "900000000.70", "900000000.90")
]
"""105% of each ends in half a cent. Floats fall on both sides of it."""


def just_short(balance):
    return Decimal("1.05") * balance - Decimal("0.005")


@pytest.fixture(params=["reference", "ir"])
def run(request):
    def flows(deal, supplied=None):
        if request.param == "reference":
            return deal.run(collections=supplied)
        with localcontext(PRECISION):
            return run_compiled(
                assume(deal, None, None, supplied), columns(contract_of(deal)), backend="numpy"
            )

    return flows


def test_opening_is_still_the_opening_inside_what_is_due(run):
    deal = small_deal("""
        note A: $800 at 0%
        account cash: collects interest
        define owed = due under priority
        waterfall priority from cash:
          pay principal of A up to $300
          pay principal of A up to 10% of opening(A.balance)
        """)
    assert run(deal, collections(interest=[0], par=[1000]))["owed"].tolist() == [380]


def test_a_cure_is_due_no_more_once_its_class_is_repaid(run):
    deal = small_deal("""
        note A: $800 at 0%
        note B: $100 at 10%
        account cash: collects interest
        test covered: cash.balance / A.balance >= 120%
        test geared: A.balance / pool.par <= 90%
        define owed = due under priority
        sequence steps:
          pay principal of A
          pay interest on B
        waterfall priority from cash:
          cure covered, geared by steps
        """)
    assert run(deal, collections(interest=[70], par=[1000]))["owed"].tolist() == [800]


def test_a_cure_that_cannot_help_one_test_is_due_all_the_cash_and_no_more(run):
    deal = small_deal("""
        note A: $800 at 0%
        account cash: collects interest
        account reserve
        test funded: reserve.balance >= $500
        test small: A.balance <= $1
        define owed = due under priority
        waterfall priority from cash:
          cure funded, small by deposit to reserve
        """)
    assert run(deal, collections(interest=[70], par=[1000]))["owed"].tolist() == [70]


@pytest.mark.parametrize("size", SIZES)
def test_a_cure_that_leaves_exactly_half_a_cent_short_pays_another_cent(run, size):
    deal = small_deal(
        f"""
        note A: ${size} at 0%
        note Sub: residual
        account cash: collects interest
        test oc: pool.par / A.balance >= 105%
        waterfall priority from cash:
          cure oc by pay principal of A
          pay Sub
        """,
        terms="rounding = down",
    )
    # Paying $1 leaves the slack at minus half a cent.
    flows = run(deal, collections(interest=[100], par=[just_short(size - 1)]))
    assert flows["A.paid"].tolist() == [1.01]
    assert flows["oc.passes"].tolist() == [True]


@pytest.mark.parametrize("size", SIZES)
def test_exactly_half_a_cent_is_a_difference(run, size):
    deal = small_deal(
        f"""
        note A: ${size} at 0%
        account cash: collects interest
        test oc: pool.par / A.balance >= 105%
        define short = pool.par < 105% of A.balance
        waterfall priority from cash:
          pay interest on A
        """,
        terms="rounding = half_up",
    )
    flows = run(deal, collections(interest=[0], par=[just_short(size)]))
    assert (flows["oc.passes"].tolist(), flows["short"].tolist()) == ([False], [True])


def test_psa_counts_the_odd_days_of_a_stub_in_full_precision(run):
    deal = small_deal(
        """
        note Sub: residual
        account cash: collects principal
        waterfall priority from cash:
          pay Sub
        scenario base:
          psa = 1000%
        """,
        collateral="par = $1bn\ncoupon = 0%\nmaturity = 2040-01-15\nage = 30 months",
        maturity="2027-01-25",
    )
    # A seasoned pool prepays 60% a year, and the stub is a third of a month.
    assert run(deal)["pool.par"][1] == pytest.approx(1e9 * 0.4 ** (1 + 1 / 36), rel=1e-14)


def test_half_a_cent_in_a_csv_may_be_printed_either_way():
    to_the_cent = Tolerance(Decimal("0.01"), Decimal(0))
    assert to_the_cent.difference(Decimal("1.01"), Decimal("1.0049999999")) == 0
    assert to_the_cent.difference(Decimal("1.01"), Decimal("1.0049")) == Decimal("0.01")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("frequency", "speed", "prepaid"),
    [
        ("quarterly", "abs = 0.12%", 1_440_000),
        ("monthly", "smm = 0.14%", 560_000),
        ("annual", "cpr = 0.44%", 1_760_000),
    ],
)
def test_a_round_share_of_a_round_pool_is_not_rounded_down(engine, frequency, speed, prepaid):
    deal = small_deal(
        "account Cash: collects interest, principal\nnote Sub: residual\nwaterfall W from Cash:\n  pay Sub",
        terms="rounding = down",
        collateral="par = $400m\ncoupon = 5%\nmaturity = 2030-01-15",
        frequency=frequency,
    )
    assert engine(deal, ["pool.prepayments"], overrides=[speed])["pool.prepayments"][0] == prepaid
