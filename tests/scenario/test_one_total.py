"""A deal whose cash comes in as one total, and not as the pool's interest and principal."""

import numpy as np
import pytest
from support import small_deal

import indenture
from indenture.api.internals import contract_of
from indenture.report.document import build
from indenture.report.terminal.explanation import explanation, further_columns
from indenture.verify import check_invariants, static_checks

BODY = """
input funds: money = $0
input accelerated: truth = false
note A: $100 at 10%
note R: residual
account cash
waterfall funding from cash:
  receive funds
waterfall normal from cash if not accelerated:
  pay interest on A
  pay principal of A up to $30
  pay R
waterfall enforcement from cash if accelerated:
  pay interest on A, principal of A in order
  pay R
scenario base:
  start = 2027-01-15
  pool.par = $900
  A.balance = $80
"""
DEAL = small_deal(BODY, terms="rounding = half_up")
TOTALS = {"funds": [50, 60]}


def codes(warnings):
    return {item.code for item in warnings}


@pytest.mark.parametrize("engine", ["reference", "compiled"])
def test_the_collections_need_no_column_of_the_pool(engine):
    flows = DEAL.run(collections=TOTALS, engine=engine)
    # 50 less 8 and 30; then 60 less 5 and 30.
    assert flows["R.paid"].tolist() == pytest.approx([12, 25])
    assert flows.exact("pool.par") == (None, None)
    assert flows.warnings == ()


def test_the_other_tools_take_them(tmp_path):
    path = tmp_path / "totals.csv"
    path.write_text("date,funds\n2028-01-15,50\n2029-01-15,60\n")
    assert check_invariants(DEAL, collections=path) == []
    assert "Small" in build(DEAL, collections=path).to_html()
    by_path = {"funds": np.array([[50.0, 60], [70, 60]])}
    assert DEAL.compile().simulate(collections=by_path).mean_flows["R"].tolist() == pytest.approx([22, 25])
    contract = contract_of(DEAL)
    flows = DEAL.run(collections=path, columns=further_columns(contract))
    assert "Clauses bring in 50.00" in explanation(contract, flows, flows.dates[0]).text[0]


def test_no_cash_is_called_stranded_unless_nothing_brings_it_in():
    assert "stranded-cash" not in codes(static_checks(DEAL))
    assert "stranded-cash" in codes(static_checks(small_deal(BODY.replace("receive funds", "receive $5"))))
    assert "uncollected" in codes(DEAL.run(collections=TOTALS | {"interest": [1, 1]}).warnings)


LATE_RECEIPT = ("scenario base", "waterfall late from cash:\n  receive $1\nscenario base")
LATE_DEPOSIT = (
    "scenario base",
    "account reserve: opens with $5\nwaterfall late from reserve:\n  deposit to cash up to $1\nscenario base",
)
COLLECTS = ("account cash\nwaterfall funding from cash:\n  receive funds", "account cash: collects interest")


@pytest.mark.parametrize(
    "changes",
    [
        [("  pay R\n", "  pay R up to $1\n")],
        [("cash if accelerated", "cash if period > 9")],
        [LATE_RECEIPT],
        [LATE_DEPOSIT],
        [COLLECTS, LATE_DEPOSIT],
    ],
)
def test_an_account_that_a_date_may_not_empty_must_be_stated(changes):
    text = DEAL.text
    for old, new in changes:
        text = text.replace(old, new)
    warnings = indenture.parse(text).run(collections=TOTALS | {"interest": [0, 0]}).warnings
    assert any(item.code == "unstated-balance" and "`cash.balance`" in item.message for item in warnings)
