"""Settings that a run can read and that still do nothing. The user is told, alike on both engines."""

import pytest
from engines import ENGINES
from support import collections, small_deal

import indenture

WATERFALL = """
account Cash: collects interest, principal, recoveries
note Equity: residual
waterfall main from Cash:
"""
PAYS = WATERFALL + "  (A) pay Equity\n"
BUYS = (
    WATERFALL
    + """\
  (A) up to $100:
    (1) reinvest
  (B) pay Equity
"""
)
PURCHASES = ["purchase_price = 100%", "purchase_spread = 5%"]
LINE = "par = $1,000\ncoupon = 5%\nmaturity = 2028-01-15\n"
BMA = "since under `order = bma` no loan defaults within `recovery_lag` of its maturity"


@pytest.fixture(params=ENGINES, ids=lambda engine: engine.__name__)
def told(request):
    def told(deal, *overrides, columns=(), **options):
        flows = request.param(deal, columns, overrides=overrides, **options)
        return [item.message for item in flows.warnings if item.code.endswith("-setting")]

    return told


def test_a_default_speed_that_bma_order_leaves_no_loan_for(told):
    deal = small_deal(PAYS, collateral=LINE)
    stress = ["cdr = 10%", "order = bma"]
    assert told(deal, *stress, "recovery_lag = 24 months") == [f"`cdr` has no effect, {BMA}"]
    assert told(deal, *stress, "recovery_lag = 23 months") == []
    own_speed = small_deal(PAYS, collateral=LINE + "mdr = 1%")
    assert told(own_speed, "order = bma", "recovery_lag = 24 months") == [f"`mdr` has no effect, {BMA}"]


@pytest.mark.parametrize(
    ("lag", "term", "missed"), [(24, 36, "the loans held at the start"), (12, 12, "the purchases")]
)
def test_a_default_speed_that_bma_order_keeps_from_one_side_of_the_pool(told, lag, term, missed):
    lines = ["cdr = 10%", "order = bma", f"recovery_lag = {lag} months", f"purchase_term = {term} months"]
    deal = small_deal(BUYS, collateral=LINE)
    assert told(deal, *PURCHASES, *lines) == [f"`cdr` reaches none of {missed}, {BMA}"]


@pytest.mark.parametrize(
    ("rating", "term", "marks", "idle"),
    [
        ("B2", "loan.par", ["ccc_price", "market_price"], ["ccc_price", "market_price"]),
        ("B2", "loan.price * loan.par", ["ccc_price", "market_price"], ["ccc_price"]),
        ("B2", "loan.price * loan.par", ["ccc_share", "market_price"], ["ccc_share"]),
        ("B2", "loan.price * loan.par", ["ccc_price", "ccc_share", "market_price"], []),
        ("B2", "loan.par where loan.rating below B3", ["ccc_price", "ccc_share"], ["ccc_price"]),
        ("Caa2", "loan.par where loan.rating below B3", ["ccc_share"], ["ccc_share"]),
        ("Caa2", "loan.price * loan.par", ["ccc_price", "market_price"], ["market_price"]),
    ],
)
def test_a_term_about_loans_reads_only_the_marks_that_reach_a_loan(told, rating, term, marks, idle):
    deal = small_deal(PAYS, collateral=LINE + f'rating = "{rating}"')
    messages = told(deal, *(f"{key} = 60%" for key in marks), columns=[f"sum({term})"])
    assert [
        key for key in marks if any(f"`{key}`" in text.split(" no effect")[0] for text in messages)
    ] == idle


def test_every_setting_that_outranks_a_price_is_named(told, tmp_path):
    (tmp_path / "tape.csv").write_text(
        "par,coupon,maturity,defaulted\n500,5%,2028-01-15,no\n500,5%,2028-01-15,yes\n"
    )
    text = small_deal(PAYS).text.replace("par = $1,000", 'tape = "tape.csv"\n  price = 90%')
    deal = indenture.parse(text, folder=tmp_path)
    marks = ["market_price = 80%", "defaulted_price = 30%"]
    messages = told(deal, *marks, columns=["pool.market_value", "pool.defaulted_value"])
    assert messages == ["`price` has no effect, since `defaulted_price` or `market_price` outranks it"]


@pytest.mark.parametrize("column", ["pool.discount_par * 0", "if false then pool.discount_cost else $0"])
def test_the_discount_threshold_is_read_wherever_a_discount_figure_is(told, column):
    deal = small_deal(PAYS, collateral=LINE + "purchase_price = 70%")
    assert told(deal, "discount_threshold = 75%", columns=[column]) == []


def test_a_price_is_read_by_a_column_that_the_compiler_drops(told):
    deal = small_deal(PAYS, collateral=LINE)
    assert told(deal, "market_price = 90%", columns=["pool.market_value * 0"]) == []


def test_beside_collections_the_stated_loans_are_read_by_terms_and_by_the_starting_par(told):
    deal = small_deal(PAYS, collateral=LINE)
    supplied = {"collections": collections(par=[800, 800])}
    loans = "pool.loan_par = [$800]"
    assert told(deal, loans, "pool.par = $800", columns=["sum(loan.par)"], **supplied) == []
    assert told(deal, loans, **supplied) == []
    assert told(deal, loans, "pool.par = $800", **supplied) == [
        "`pool.loan_par` has no effect, since the collections replace the pool model"
    ]


def test_beside_collections_only_a_term_read_after_a_purchase_meets_it(told):
    deal = small_deal(BUYS, collateral=LINE + 'rating = "B2"\nprice = 90%')
    lines = ["purchase_price = 100%", 'purchase.rating = "Caa2"', "ccc_price = 60%"]
    supplied = {"collections": collections(par=[1000], interest=[50])}
    value = "sum(loan.par * loan.price)"
    assert told(deal, *lines, columns=[value], **supplied) == []
    assert told(deal, *lines, columns=[f"opening({value})"], **supplied) == [
        "`purchase.rating` and `ccc_price` have no effect, since the collections replace the pool model"
    ]


def test_beside_collections_the_price_of_a_loan_in_default_reads_the_recovery(told):
    deal = small_deal(PAYS, collateral=LINE + "price = 90%")
    options = {
        "columns": ["sum(loan.par * loan.price)"],
        "collections": collections(par=[900], defaults=[100], defaulted_par=[100]),
    }
    assert told(deal, "recovery = 40%", **options) == []
    assert "`recovery` has no effect" in told(deal, "recovery = 40%", "defaulted_price = 30%", **options)[0]


def test_a_recovery_at_either_end_cannot_vary(told):
    deal = small_deal(PAYS, collateral=LINE)
    lines = ["defaults = gaussian_copula", "cdr = 5%", "recovery_volatility = 50%"]
    warned = ["`recovery_volatility` has no effect, since a `recovery` of 0% or 100% cannot vary"]
    assert told(deal, *lines) == warned
    assert told(deal, *lines, "recovery = 100%") == warned
    assert told(deal, *lines, "recovery = 99%") == []


@pytest.mark.parametrize(("lag", "loses"), [(12, True), (24, False)])
def test_a_recovery_does_not_reach_loans_that_are_advanced_in_full(told, lag, loses):
    deal = small_deal(PAYS, collateral=LINE)
    lines = ["cdr = 10%", "recovery = 40%", "advances = true", f"recovery_lag = {lag} months"]
    # What defaults in the first year is liquidated as it matures, or a year after the servicer has repaid it.
    assert deal.run(overrides=lines)["pool.losses"].sum() == pytest.approx(60 if loses else 0)
    assert any("does not reach the loans held" in message for message in told(deal, *lines)) != loses


def test_a_recovery_does_not_reach_purchases_that_are_advanced_in_full(told):
    deal = small_deal(BUYS, collateral=LINE)
    lines = [*PURCHASES, "cdr = 10%", "recovery = 40%", "advances = true", "recovery_lag = 12 months"]
    assert told(deal, *lines, "purchase_term = 24 months") == []
    assert told(deal, *lines, "purchase_term = 12 months") == [
        "`recovery` does not reach the purchases that mature within `recovery_lag`: they lose nothing"
    ]


@pytest.mark.parametrize(
    ("action", "lines"),
    [
        ("reinvest", [*PURCHASES, "purchase_term = 1 year"]),
        ("sell pool", ["market_price = 90%", "defaulted_price = 30%"]),
    ],
)
def test_the_settings_of_a_clause_that_can_never_run_count_as_read(told, action, lines):
    deal = small_deal(WATERFALL + f"  (A) if false: {action}\n  (B) pay Equity\n", collateral=LINE)
    assert told(deal, *lines) == []


def test_an_index_that_only_the_collateral_reads_is_idle_beside_collections(told):
    deal = small_deal("index SOFR\n" + PAYS, collateral=LINE.replace("5%", "SOFR + 5%"))
    assert told(deal, "SOFR = 3%") == []
    assert told(deal, "SOFR = 3%", collections=collections(par=[1000])) == [
        "`SOFR` has no effect, since this run never reads it"
    ]


@pytest.mark.parametrize(("rating", "is_outranked"), [("B2", True), ("", False)])
def test_a_tapes_default_speed_beside_a_rating(told, tmp_path, rating, is_outranked):
    tape = tmp_path / "tape.csv"
    tape.write_text(f"obligor,par,coupon,maturity,rating,cdr\nOne,1000,5%,2029-01-15,{rating},30%\n")
    deal = small_deal(PAYS, collateral=f'tape = "{tape.as_posix()}"\ncdr_column = "cdr"')
    warned = "the tape's `cdr` has no effect under a copula on a loan with a `pd` or `rating`"
    assert told(deal, "defaults = gaussian_copula") == ([warned] if is_outranked else [])
    assert told(deal, "defaults = constant") == []
