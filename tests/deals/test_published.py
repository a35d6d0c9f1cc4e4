"""A textbook CMO, and the Bond Market Association's Standard Formulas (1999)."""

from functools import cache

import numpy as np
import pytest
from support import DEALS, small_deal

import indenture


@cache
def cmo(name):
    return indenture.load(DEALS / f"cmo_{name}.deal").run("base")


def last_month(flows, note):
    return np.flatnonzero(flows[f"{note}.principal_paid"] > 0.005)[-1] + 1


@pytest.mark.parametrize(
    ("column", "month", "published"),
    [
        ("pool.principal", 1, 709_923),
        ("pool.interest", 1, 2_500_000),
        ("pool.principal", 81, 2_032_196),
        ("pool.interest", 81, 1_286_325),
        ("A.balance", 80, 311_926),
    ],
)
def test_the_sequential_cmo_is_within_a_dollar(column, month, published):
    assert cmo("sequential")[column][month - 1] == pytest.approx(published, abs=1)


def test_the_sequential_classes_end_in_the_published_months():
    assert [last_month(cmo("sequential"), note) for note in "ABCD"] == [81, 100, 178, 357]


@pytest.mark.parametrize(("note", "printed"), [("A", 3.48), ("B", 7.49), ("C", 11.19)])
def test_the_average_lives_are_the_printed_ones_if_the_first_payment_is_25_days_away(note, printed):
    """The source's timing is inferred: 25 days, on 30/360, is the only whole number that fits all three."""
    principal = cmo("sequential")[f"{note}.principal_paid"]
    days = 25 + 30 * np.arange(357)
    assert np.average(days / 360, weights=principal) == pytest.approx(printed, abs=0.005)


def test_an_accrual_class_shortens_the_others():
    flows = cmo("accrual")
    assert flows["A.principal_paid"][0] == pytest.approx(1_166_173, abs=1)
    assert [last_month(flows, note) for note in "AB"] == [64, 77]


@pytest.mark.parametrize(
    ("speeds", "defaults", "prepayments", "loss"),
    [
        (["smm=1%", "mdr=1%"], 47_576_640, 47_527_662, 9_515_314),
        (["psa=150%", "sda=100%"], 2_776_019, 76_052_023, 555_201),
    ],
)
def test_the_standard_default_totals(speeds, defaults, prepayments, loss):
    deal = small_deal(
        """
        note Holder: residual
        account cash: collects interest, principal, recoveries
        waterfall through_to_holder from cash:
          pay Holder
        scenario base:
          order = bma
          advances = true
          recovery = 80%
          recovery_lag = 12 months
        """,
        collateral="par = $100m\ncoupon = 8%\nterm = 360 months\namortisation = level_pay",
        maturity="2056-01-15",
        frequency="monthly",
    )
    flows = deal.run(overrides=speeds)
    totals = [flows[f"pool.{figure}"].sum() for figure in ("defaults", "prepayments", "losses")]
    assert totals == pytest.approx([defaults, prepayments, loss], abs=1)
