"""A restart continues the run, and a start that a user types says what it had to assume."""

import pickle

import numpy as np
import pytest
from engines import ENGINES, compiled
from support import DEALS, collections, small_deal

import indenture
from indenture import InputError
from indenture.runtime.restart import as_scenario

LOSS_CURVE = ["cumulative_loss = 9%", "loss_timing = [10%, 20%, 30%, 20%, 20%]"]


def assert_continues(whole, rest, after):
    assert rest.dates == whole.dates[after:]
    for name in whole.columns:
        np.testing.assert_allclose(rest[name], whole[name][after:], rtol=1e-9, atol=1e-4, err_msg=name)


@pytest.mark.parametrize(
    ("name", "scenario", "overrides", "after"),
    [
        ("benchmark_clo", "recession", [], 9),
        ("benchmark_clo", "base", [*LOSS_CURVE, "advances = true", "purchase_term = 2 years"], 7),
        ("benchmark_clo", "correlated", ["SOFR.volatility = 1%", "recovery_volatility = 50%"], 11),
        ("benchmark_clo", "recession", ["SOFR = -9%", "advances = true"], 4),
        ("european_clo", "recession", ["purchase_price = 99% for 2 years, then 75%"], 2),
        ("european_clo", "called", [], 16),
        ("middle_market_clo", "tax_claim", [], 3),
        ("auto_complete", "severe", [], 14),
        ("rmbs", "housing_bust", [], 36),
    ],
)
def test_a_restart_continues_the_run_on_both_engines(name, scenario, overrides, after):
    deal = indenture.load(DEALS / f"{name}.deal")
    whole = deal.run(scenario, overrides=overrides, seed=3, path=5)
    state = whole.state_on(whole.dates[after - 1])
    for engine in ENGINES:
        rest = engine(deal, (), scenario=scenario, overrides=state)
        assert_continues(whole, rest, after)
        assert {item.code for item in rest.warnings} <= {item.code for item in whole.warnings}


EVERYTHING = """
    index SOFR
    note A: $600 at SOFR + 20%, simple interest on arrears
    note Sub: $100, residual
    fee F: $90 per year, interest on arrears at 5%
    account cash: collects interest, principal, recoveries
    event defaults: when pool.defaults > $60
    define recent = average(pool.losses, 3)
    waterfall W from cash:
      pay Sub until irr 5% up to $10
      pay Sub until irr 30% up to $10
      pay current interest on A, current F pro rata
      pay principal of A
      pay Sub
    scenario base:
      SOFR = [1%, 2%, 3%, 4%]
      cdr = 10% for 1 year, then 5%
      recovery = 50%
      recovery_lag = 2 years
    """
LOANS = "par = $1,000\ncoupon = 10%\nterm = 4 years\n"


def test_a_restart_of_a_restart_keeps_arrears_hurdles_events_history_and_clocks():
    deal = small_deal(EVERYTHING, collateral=LOANS)
    columns = ["A.arrears", "A.arrears_interest", "F.arrears_interest"]
    whole = deal.run(columns=columns)
    assert whole["A.arrears"][1] > 0 and whole["F.arrears_interest"][1] > 0
    second = deal.run(overrides=whole.state_on("2027-01-15"), columns=columns)
    state = pickle.loads(pickle.dumps(second)).state_on("2028-01-15")
    assert "defaults.occurred = true" in state
    assert "pool.pending_recoveries = [$50, $22.50]" in state
    for engine in ENGINES:
        assert_continues(whole, engine(deal, columns, overrides=state), 2)


def test_a_restart_on_supplied_collections():
    deal = small_deal(EVERYTHING, collateral=LOANS)
    supplied = collections(
        interest=[50, 60, 70], defaults=[100, 0, 10], par=[900, 900, 890], pending_recoveries=[40, 40, 5]
    )
    whole = compiled(deal, (), collections=supplied)
    later = {name: values[1:] for name, values in supplied.items()}
    for engine in ENGINES:
        assert_continues(
            whole, engine(deal, (), overrides=whole.state_on("2027-01-15"), collections=later), 1
        )


def test_the_command_prints_a_scenario_that_can_be_added_to_the_deal(cli, scratch):
    path = scratch / "deals" / "benchmark_clo.deal"
    status, scenario, _ = cli("run", path, "--set", "cpr=30%", "--state-on", "2028-01-15")
    assert status == 0
    path.write_text(path.read_text() + "\n" + scenario)
    deal = indenture.load(path)
    rest = deal.run("from_2028_01_15")
    assert_continues(deal.run(overrides=["cpr=30%"]), rest, 8)
    assert rest.warnings == ()


def test_other_paths_from_a_random_state_start_afresh_and_say_so():
    deal = indenture.load(DEALS / "middle_market_clo.deal")
    state = deal.run("correlated", seed=1).state_on("2028-01-20")
    result = deal.compile().simulate("correlated", paths=64, overrides=state, keep=["pool.defaults"])
    assert result.flows["pool.defaults"][:, 0].std() > 0
    assert any("start afresh" in item.message for item in result.warnings)


def test_stated_purchases_stay_on_their_path_in_a_deal_that_buys_no_more():
    deal = small_deal(PASS_THROUGH, collateral=LOANS + "loans = 10")
    purchase = ["par = $100", "spread = 5%", "price = 99%", "maturity = 2030-01-15"]
    lines = ["defaults = gaussian_copula", "cdr = 20%", *(f"pool.purchased_{line}" for line in purchase)]
    whole = deal.run(overrides=lines, seed=1)
    for engine in ENGINES:
        assert_continues(whole, engine(deal, (), overrides=whole.state_on("2027-01-15")), 1)


def test_the_state_of_a_long_tape_can_be_added_to_the_deal(tmp_path):
    rows = (f"{1000 + number},7%,2029-0{1 + number % 9}-15" for number in range(1500))
    (tmp_path / "tape.csv").write_text("par,coupon,maturity\n" + "\n".join(rows))
    deal = small_deal(
        PASS_THROUGH, collateral=f'tape = "{tmp_path.as_posix()}/tape.csv"\namortisation = level_pay'
    )
    whole = deal.run(overrides=["cdr = 3%"])
    scenario = as_scenario(whole.state_on("2027-01-15"), whole.dates[0], None)
    assert_continues(whole, indenture.parse(f"{deal.text}\n{scenario}").run(), 1)


@pytest.mark.parametrize(
    ("day", "options", "cause"),
    [
        ("2030-01-15", {}, "last date"),
        ("2027-02-15", {}, "not a payment date"),
        ("soon", {}, "not a date"),
        ("2027-01-15", {"tau": 0.01}, "soft form"),
    ],
)
def test_a_state_that_cannot_be_given(day, options, cause):
    flows = compiled(small_deal(EVERYTHING, collateral=LOANS), (), **options)
    with pytest.raises(InputError, match=cause):
        flows.state_on(day)


PASS_THROUGH = """
    note R: residual
    account cash: collects interest, principal, recoveries
    waterfall W from cash:
      pay R
    """
TYPED = ("start = 2028-01-15", "pool.par = $900", "recovery = 40%", "recovery_lag = 1 year")


@pytest.fixture
def with_a_defaulted_loan(tmp_path):
    tape = tmp_path / "tape.csv"
    tape.write_text(
        "obligor,par,coupon,maturity,default date\nP,900,10%,2030-01-15,\nQ,100,10%,2030-01-15,2025-12-15\n"
    )
    return small_deal(PASS_THROUGH, collateral=f'tape = "{tape.as_posix()}"')


@pytest.mark.parametrize("pending", [40, 0])
def test_stated_recoveries_replace_those_of_the_tapes_defaulted_loans(run, with_a_defaulted_loan, pending):
    cash = run(with_a_defaulted_loan, *TYPED, f"pool.pending_recoveries = ${pending}")
    assert cash["pool.recoveries"] == [pending, 0]
    assert cash.warnings == set()


def test_unstated_recoveries_are_warned_of(with_a_defaulted_loan):
    (warning,) = with_a_defaulted_loan.run(overrides=TYPED).warnings
    assert "does not state `pool.pending_recoveries`" in warning.message


def test_stated_recoveries_are_in_the_defaulted_value_and_arrive_evenly(run):
    deal = indenture.load(DEALS / "european_clo.deal")
    cash = run(deal, "start = 2028-07-17", "pool.par = €390m", "pool.pending_recoveries = €5m", "cdr = 0%")
    assert cash["pool.recoveries", :5] == [1.25e6] * 4 + [0]
    assert cash["previous(pool.defaulted_value)", :2] == [5e6, 3.75e6]
    assert "assumed-pool" in cash.warnings


def test_a_loan_that_has_matured_is_not_repaid_again(run):
    short = "collateral:\n      par = $500\n      coupon = 10%\n      term = 1 year\n"
    cash = run(PASS_THROUGH + short, "start = 2028-01-15", "pool.par = $900", collateral=LOANS)
    assert cash["pool.principal"] == [0, 900]
    assert cash.warnings == {"assumed-pool"}


def test_a_typed_start_warns_of_an_account_and_of_a_list_that_starts_again(run):
    deal = small_deal(
        f"{PASS_THROUGH}account reserve\n    input x: ratio\n    define y = x\n", collateral=LOANS
    )
    lines = ["start = 2028-01-15", "pool.par = $900", "x = [1%, 2%, 3%, 4%]"]
    by_code = {item.code: item.message for item in deal.run(overrides=lines).warnings}
    assert by_code["unstated-balance"].endswith("does not state `reserve.balance`")
    assert by_code["restarted-clock"].endswith("in `x`")
    assert run(deal, *lines)["y"] == [0.01, 0.02]
    continued = run(deal, *lines, "clock.start = 2026-01-15", "reserve.balance = $0")
    assert continued["y"] == [0.03, 0.04]
    assert continued.warnings == set()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("pool.loan_par = [$1, $2]", "has 2 entries, but the pool has 1 rows"),
        ("pool.purchased_par = [$1, $2]", "one entry for each purchase"),
        ("clock.start = 2029-01-15", "cannot be after `start`"),
        ("clock.strat = 2026-01-15", "did you mean `clock.start`"),
        ("Sub.irr_balance = [$1, $2, $3]", "each of the note's 2 hurdles"),
        ("A.arrears_interest = $5", "includes interest on arrears"),
        ("pool.defaulted_par = $5", "needs `pool.pending_recoveries` too"),
    ],
)
def test_a_state_that_does_not_fit_the_deal_is_refused(line, cause):
    with pytest.raises(InputError, match=cause):
        small_deal(EVERYTHING, collateral=LOANS).run(overrides=["start = 2028-01-15", line])


SELLS = PASS_THROUGH.replace("pay R", "if period == 1: sell pool at 90%\n      pay R")


@pytest.mark.parametrize(
    ("body", "lines", "cause"),
    [
        (PASS_THROUGH, ["pool.par = $0"], "no clause of the deal sells"),
        (SELLS, [], "holds nothing"),
        (SELLS, ["pool.par = $0", "pool.pending_recoveries = $5"], "holds nothing"),
    ],
)
def test_a_sold_pool_that_still_holds_loans_is_refused(body, lines, cause):
    with pytest.raises(InputError, match=cause):
        small_deal(body, collateral=LOANS).run(overrides=["start = 2028-01-15", "pool.sold = true", *lines])
