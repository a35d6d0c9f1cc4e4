"""Results in Python leave out the warnings that the deal's comments allow."""

import pandas as pd
import pytest
from support import small_deal

import indenture
from indenture.analytics import break_evens, price_notes
from indenture.api.model import Model
from indenture.verify import tie_out

DEAL = small_deal(
    """
    note A: $900 at 5%
    account cash: collects interest, principal, recoveries
    waterfall w from cash:
      pay interest on A, principal of A in order
      write up A by $1
    scenario base:
      recovery = 90%
      cdr = 0%
    """,
    collateral="par = $1,000\ncoupon = 10%\nmaturity = 2030-01-15",
)
REPORT = pd.DataFrame({"date": ["2027-01-15"], "A.interest_paid": [45], "nothing known": [1]})
RESULTS = {
    "deal": lambda deal: deal,
    "run": lambda deal: deal.run(),
    "simulate": lambda deal: Model(deal, "numpy").simulate(paths=16),
    "grid": lambda deal: Model(deal, "numpy").grid({"cdr": [0.0, 0.01]}),
    "price": price_notes,
    "breakeven": lambda deal: break_evens(
        Model(deal, "numpy"), overrides=["purchase_price = 99%"], step=0.25
    ),
    "tieout": lambda deal: tie_out(deal, report=REPORT),
}


@pytest.mark.parametrize("kind", RESULTS)
def test_a_comment_silences_its_own_code_and_no_other(kind):
    def codes(comment):
        deal = indenture.parse(f"# allow: {comment}\n{DEAL.text}")
        return {item.code for item in RESULTS[kind](deal).warnings}

    heard = codes("par-roll")
    assert heard
    for code in heard:
        assert codes(code) == heard - {code}
