import pytest
from support import collections, small_deal

from indenture.verify import check_invariants

BODY = """
    note A: $900 at 10%
    note R: residual
    account cash: collects interest, principal, recoveries
    waterfall w from cash:
      (a) pay interest on A
      (b) pay principal of A up to A.balance - 90% of pool.par
      (c) pay R
    """
TWO_GAPS = collections(interest=[200, 200], principal=[100, 100], par=[904, 700])


def gaps(flows):
    return [item.message for item in flows.warnings if item.code == "par-roll"]


def test_every_gap_is_given():
    (message,) = gaps(small_deal(BODY).run(collections=TWO_GAPS))
    assert "on 2027-01-15 it is 904.00, 4.00 above 900.00" in message
    assert "on 2028-01-15 it is 700.00, 104.00 below 804.00" in message


@pytest.mark.parametrize("engine", ["reference", "compiled"])
@pytest.mark.parametrize(
    "movements",
    [
        {"par_adjustments": [4, -104]},
        {"capitalised_interest": [4, 6], "repurchases": [0, 110]},
        {"Capitalized Interest": [0, -4], "repurchases": [-4, 100]},
    ],
)
def test_par_that_moves_without_cash_rolls(engine, movements):
    deal = small_deal(BODY)
    flows = deal.run(collections=TWO_GAPS | movements, engine=engine)
    assert flows.warnings == ()
    assert flows["A.balance"] == pytest.approx([813.6, 630])
    assert check_invariants(deal, collections=TWO_GAPS | movements) == []


def test_an_input_of_that_name_moves_par_too():
    deal = small_deal(BODY + "input par_adjustments: money\n")
    assert gaps(deal.run(collections=TWO_GAPS | {"par_adjustments": [4, -104]})) == []
