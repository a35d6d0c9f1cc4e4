"""Terms about loans, where the scenario states purchases or the run starts again."""

import pytest
from engines import ENGINES
from support import collections, small_deal

import indenture
from indenture.api.internals import assume
from indenture.scenario.review import review

DEAL = """
collateral "Long":
  par = $600
  coupon = 9%
  maturity = 2031-01-15
account Cash: collects interest, principal, recoveries
note Equity: residual
waterfall main from Cash:
  (A) pay Equity
"""
SHORT = "par = $400\ncoupon = 4%\nmaturity = 2028-06-15"
BOUGHT = [
    "pool.purchased_par = [$200]",
    "pool.purchased_spread = [6%]",
    "pool.purchased_price = [100%]",
    "pool.purchased_maturity = [2031-01-15]",
]
INCOME = "sum(loan.par * loan.coupon)"


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("start", "pars", "income"),
    [
        # 100 at 4%, 200 at 9% and 200 at 6% yield 6.8%, and 7.5% once the first has matured.
        (["pool.loan_par = [$100, $200]", *BOUGHT], [450, 400, 300, 200], [30.6, 27.2, 22.5, 15]),
        # A par that stays at the tape's keeps even the loan that has matured.
        ([], [1000, 1000, 1000, 1000], [70, 70, 70, 70]),
        # Any other par that stays as it is does not.
        ([], [900, 900, 900, 900], [63, 63, 81, 81]),
    ],
)
def test_a_restart_beside_collections_keeps_the_loans(engine, start, pars, income):
    deal = small_deal(DEAL, collateral=SHORT)
    whole = engine(deal, [INCOME], overrides=start, collections=collections(par=pars))
    assert whole[INCOME] == pytest.approx(income)
    for paid in (1, 2, 3):
        state = whole.state_on(whole.dates[paid - 1])
        rest = engine(deal, [INCOME], overrides=state, collections=collections(par=pars[paid:]))
        assert rest[INCOME] == pytest.approx(income[paid:])


def test_beside_collections_purchases_cannot_exceed_the_par():
    deal = small_deal(DEAL, collateral=SHORT)
    with pytest.raises(indenture.InputError, match="so cannot be less"):
        deal.run(columns=[INCOME], overrides=[*BOUGHT, "pool.par = $150"], collections=collections(par=[150]))


def _reviewed(term):
    scored = f"column score: ratio, blank means 50%\nfee Manager: {term} per year\n"
    deal = small_deal(scored + DEAL.replace("(A) pay Equity", "(A) pay Manager"), collateral=SHORT)
    review(assume(deal, None, BOUGHT))


@pytest.mark.parametrize(
    "term", ["sum(loan.par * loan.score)", "sum(loan.par * loan.score where not loan.defaulted)"]
)
def test_a_column_that_purchases_need_is_asked_for_before_the_run(term):
    with pytest.raises(indenture.InputError, match=r"there is no `purchase\.score`"):
        _reviewed(term)
    _reviewed(term.replace("loan.score", "(if loan.purchased then 100% else loan.score)"))
