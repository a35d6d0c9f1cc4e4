"""What terms say of loans in default: their price, and whose they are after a restart."""

import pytest
from engines import ENGINES, compiled, reference
from support import collections, small_deal

import indenture

BODY = """
account Cash: collects interest, principal, recoveries
note Equity: residual
waterfall main from Cash:
  (A) pay Equity
"""
SECOND_LINE = """
collateral "Dear":
  par = $1,000
  coupon = 10%
  term = 4 years
  cdr = 50%
"""
REINVESTING = """
account Income: collects interest
account Cash: collects principal, recoveries
note Equity: residual
waterfall yield_out from Income:
  (A) pay Equity
waterfall main from Cash:
  (A) if period <= 2: reinvest
  (B) pay Equity
"""
LINE = "par = $1,000\ncoupon = 8%\nterm = 4 years"
VALUE = "sum(loan.par * loan.price where loan.defaulted)"
CAPPED = "sum(loan.par * min(loan.price, 30%) where loan.defaulted)"
LOST_INCOME = "sum(loan.par * loan.coupon where loan.defaulted)"
STEPPED = ["cdr = 20%", "recovery = [50%, 20%, 70%]", "recovery_lag = 2 years"]
COPULA = ["defaults = gaussian_copula", "correlation = 20%", "cdr = 20%", "recovery_lag = 2 years"]
DRAWN = [*COPULA, "recovery = 50%", "recovery_volatility = 20%"]


def codes(flows):
    return {warning.code for warning in flows.warnings}


@pytest.mark.parametrize("model", ["decimal", "arrays"])
@pytest.mark.parametrize("engine", ENGINES)
def test_each_default_is_worth_its_own_recovery(engine, model):
    # 200, 160, 128 and 102.4 default, and each is held for two dates.
    deal = small_deal(BODY, collateral=LINE)
    flows = engine(deal, [VALUE, CAPPED], overrides=[*STEPPED, f"projection.model = {model}"])
    assert flows[VALUE] == pytest.approx([100, 100 + 32, 32 + 89.6, 89.6 + 71.68])
    assert flows[CAPPED] == pytest.approx([60, 60 + 32, 32 + 38.4, 38.4 + 30.72])


@pytest.mark.parametrize("model", ["decimal", "arrays"])
@pytest.mark.parametrize("engine", ENGINES)
def test_advances_come_off_the_price(engine, model):
    # Of the 200 that default, 50 are advanced on each of two dates, and 40% of 200 is lost.
    deal = small_deal(BODY, collateral=f"{LINE}\namortisation = straight_line")
    given = ["cdr = [20%, 0%]", "recovery = 60%", "recovery_lag = 2 years", "advances = true"]
    flows = engine(deal, [VALUE], overrides=[*given, f"projection.model = {model}"])
    assert flows[VALUE] == pytest.approx([150 - 80, 100 - 80, 0, 0])


@pytest.mark.parametrize("engine", ENGINES)
def test_stated_totals_give_the_price(engine):
    given = ["recovery = 50%", "pool.defaulted_par = [$0, $100]", "pool.pending_recoveries = [$0, $35]"]
    flows = engine(small_deal(BODY, collateral=LINE), [VALUE], overrides=given)
    assert flows[VALUE] == pytest.approx([35, 0, 0, 0])


def test_a_drawn_recovery_is_the_price_or_is_refused():
    deal = small_deal(BODY, collateral=f"{LINE}\nloans = 20")
    flows = reference(deal, [VALUE, "pool.defaulted_value", "pool.defaulted_par"], overrides=DRAWN, seed=1)
    assert flows[VALUE] == pytest.approx(flows["pool.defaulted_value"])
    assert flows[VALUE] != pytest.approx(flows["pool.defaulted_par"] / 2)
    paid = BODY.replace("(A) pay Equity", "(A) pay Manager") + f"fee Manager: 1% of {VALUE} per year\n"
    with pytest.raises(indenture.InputError, match="what it has still to recover"):
        small_deal(paid, collateral=LINE).compile().simulate(overrides=DRAWN, paths=4)


def test_a_price_that_cannot_reach_a_default_still_compiles():
    haircut = "sum(lowest($100, loan.price where not loan.defaulted) * (100% - loan.price))"
    deal = small_deal(REINVESTING, collateral=f"{LINE}\nprice = 80%")
    buys = ["purchase_price = 100%", "purchase_spread = 5%", "purchase_term = 1 year"]
    flows = compiled(deal, [haircut], overrides=[*STEPPED, *buys])
    assert "uncompiled-term" not in codes(flows)
    assert flows[haircut][:3] == pytest.approx([20, 20, 20])


@pytest.mark.parametrize("engine", ENGINES)
def test_a_restart_knows_whose_the_defaults_are(engine):
    # 200, 160 and 128 default at 8%, and 500, 250 and 125 at 10%.
    deal = small_deal(SECOND_LINE + BODY, collateral=LINE)
    whole = engine(deal, [LOST_INCOME], overrides=["cdr = 20%", "recovery = 40%", "recovery_lag = 2 years"])
    rest = engine(deal, [LOST_INCOME, VALUE], overrides=whole.state_on(whole.dates[0]))
    assert rest[LOST_INCOME][:2] == pytest.approx([360 * 0.08 + 750 * 0.1, 288 * 0.08 + 375 * 0.1])
    assert rest[VALUE][0] == pytest.approx(1110 * 0.4)
    assert not codes(rest) & {"spread-defaults", "uncompiled-term", "unused-setting"}


@pytest.mark.parametrize("more", [[], ["advances = true"], ["projection.model = arrays", "advances = true"]])
@pytest.mark.parametrize("engine", ENGINES)
def test_restarts_keep_the_defaults_of_purchases_and_their_prices(engine, more):
    deal = small_deal(SECOND_LINE + REINVESTING, collateral=f"{LINE}\namortisation = level_pay")
    buys = ["purchase_price = 90%", "purchase_spread = 5%", "purchase_term = 1 year"]
    terms = [LOST_INCOME, CAPPED, "count(loan.defaulted and loan.purchased)"]
    whole = flows = engine(deal, terms, overrides=[*STEPPED, *buys, *more])
    for paid in (1, 2, 3):
        flows = engine(deal, terms, overrides=flows.state_on(flows.dates[0]))
        assert "spread-defaults" not in codes(flows)
        for term in terms:
            assert flows[term] == pytest.approx(whole[term][paid:], abs=1e-6)


def test_a_state_has_no_defaults_by_loan_unless_a_term_needs_them():
    flows = small_deal(BODY, collateral=LINE).run(overrides=STEPPED)
    assert not any(line.startswith("pool.default_") for line in flows.state_on(flows.dates[0]))


@pytest.mark.parametrize("engine", ENGINES)
def test_defaults_by_loan_are_checked(engine):
    deal = small_deal(SECOND_LINE + BODY, collateral=LINE)
    totals = ["pool.defaulted_par = [$0, $100]", "pool.pending_recoveries = [$0, $40]", "cdr = 0%"]
    stated = [*totals, "pool.default_dates = [2]", "pool.default_price = [40%]"]
    with pytest.raises(indenture.InputError, match="the pool has 2 rows"):
        engine(
            deal, [LOST_INCOME], overrides=[*stated, "pool.default_par = [$100]", "pool.default_row = [3]"]
        )
    with pytest.raises(indenture.InputError, match="one entry for each default"):
        engine(deal, [LOST_INCOME], overrides=[*stated, "pool.default_par = [$100]"])
    too_much = [*stated, "pool.default_par = [$150]", "pool.default_row = [1]"]
    flows = engine(deal, [LOST_INCOME], overrides=too_much)
    assert any("do not add up" in warning.message for warning in flows.warnings)
    assert flows[LOST_INCOME][0] == pytest.approx(50 * 0.08 + 50 * 0.1)


@pytest.mark.parametrize("engine", ENGINES)
def test_collections_that_do_not_say_what_is_in_default(engine):
    deal = small_deal(BODY, collateral=LINE)
    par = "sum(loan.par where loan.defaulted)"
    reported = {"par": [900, 900], "defaults": [100, 0]}
    assert "stale-defaults" in codes(engine(deal, [par], collections=collections(**reported)))
    performing = "sum(loan.par where not loan.defaulted)"
    assert "stale-defaults" not in codes(engine(deal, [performing], collections=collections(**reported)))
    flows = engine(deal, [par], collections=collections(**reported, defaulted_par=[100, 60]))
    assert flows[par] == pytest.approx([100, 60])
    assert "stale-defaults" not in codes(flows)
