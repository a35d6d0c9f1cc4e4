"""Each kind of parameter, held to central differences on a small deal that uses most of the language."""

import numpy as np
import pytest
from runtime.gradient.differences import METRICS, Run, direct, mixture
from support import small_deal

BODY = """
index SOFR
input bonus: money = $1.3
param par = $1,000
param margin = 4.1%
param floor_rate = 2.5%
param kept = 0.3%
param own_pd = 9%
param own_recovery = 52%
param own_price = 93%
param spread = 1.5%
param trigger = 121%
param hurdle = 7%
param cap_scale = 1.1
param first_year = 45%

table cap:
  2026-01-15: $2.1
  2028-01-15: $5.4

note A: 62% of pool.original_par at SOFR + spread
note B: $170 at 8%, deferrable
note Sub: $200, residual
fee admin: 0.4% of pool.opening_par + bonus per year
fee incentive: residual
account cash: collects interest
account proceeds: collects principal, recoveries
account reserve: opens with $9, earns SOFR

define value = pool.market_value - 30% of pool.ccc_par + pool.ccc_value / 3 + pool.defaulted_value
test oc: (value + proceeds.balance) / [A, B].balance >= trigger
event stopped: when cumulative(pool.defaults) > 21% of pool.original_par

waterfall income from cash:
  (a) pay admin up to cap_scale * cap + 1% of average(pool.interest, 3)
  (b) pay interest on A, B in order
  (c) cure oc by pay principal of A, B in order
  (d) pay deferred interest on B
  (e) pay Sub until irr hurdle up to 30% of available
  (f) split:
        20% to incentive
        80% to Sub

waterfall capital from proceeds:
  (a) if period <= 2 and not stopped: reinvest up to 60% of available
  (b) if date >= maturity: draw from reserve
  (c) pay principal of A, B in order
  (d) pay deferred interest on B
  (e) pay Sub

scenario base:
  SOFR = 3% for 2 years, then 2%
  cdr = 7% for 1 year, then 9%
  cpr = 11%
  recovery = 48%
  recovery_lag = 1 year
  purchase_price = 97%
  purchase_spread = 4.4%
  purchase_term = 2 years
  ccc_share = 6%
  ccc_price = 70%
"""
POOL = """
par = par
coupon = SOFR + margin
floor = floor_rate
servicing = kept
maturity = 2030-01-15
age = 5 months
price = own_price
recovery = own_recovery
"""
COPULA = ["defaults = gaussian_copula", "correlation = 22%"]


@pytest.fixture(scope="module")
def models():
    kinds = {
        "granular": "amortisation = level_pay",
        "loans": 'loans = 30\nindustry = "Retail"\npd = own_pd',
    }
    return {kind: direct(small_deal(BODY, collateral=POOL + lines)) for kind, lines in kinds.items()}


def check(model, overrides, names, **options):
    run = Run(model, overrides=overrides, **{"paths": 1} | options)
    (found,) = run.check(mixture(model.deal), names=names)
    assert [name for name in names or () if not found[name]] == []
    return found


def test_every_param_and_size(models):
    found = check(models["granular"], ["own_price = 95%"], None)
    unused = {"own_pd", "own_recovery", "first_year"}
    assert {name for name, slope in found.gradient.items() if not slope} <= unused | {"hurdle"}
    assert {"cap_scale", "bonus", "A.size", "B.size", "Sub.size", "SOFR"} <= found.gradient.keys()


@pytest.mark.parametrize(
    ("overrides", "names"),
    [
        (["psa = 170%", "sda = 900%"], ["psa", "sda", "margin"]),
        (["abs = 1.2%", "mdr = 0.6%"], ["abs", "mdr"]),
        (["smm = 1%", "order = bma"], ["smm", "cdr"]),
        # At 121% the second date needs no cure, and at 127% its cure takes all the cash, whatever the price.
        (["advances = true", "defaulted_price = 40%", "trigger = 124%"],
         ["cdr", "recovery", "margin", "defaulted_price"]),
        (["recovery_rates = tape", "market_price = 95%"], ["own_recovery", "market_price"]),
        (
            ["cumulative_loss = 9%", "loss_timing = [first_year, 80% - first_year, 20%]"],
            ["cumulative_loss", "loss_timing", "first_year", "recovery", "par"],
        ),
        (["B.size = $830 - A.size", "Sub.size = par - [A, B].size"], ["A.size", "B.size", "par"]),
        (["SOFR = 3%", "margin = -2.9%", "kept = 0%"], ["margin"]),
    ],
)  # fmt: skip
def test_settings_of_the_pool_model(models, overrides, names):
    check(models["granular"], overrides, names)


def test_balances_in_mid_life(models):
    stated = {
        "pool.par": 720, "pool.pending_recoveries": 21, "pool.original_par": 1010, "A.balance": 430,
        "A.interest_unpaid": 3, "B.deferred_interest": 4, "admin.unpaid": 0.1, "reserve.balance": 11,
    }  # fmt: skip
    overrides = [f"{name} = ${amount}" for name, amount in stated.items()]
    overrides += ["start = 2027-01-15", "cap_scale = 4"]
    check(models["granular"], overrides, [name for name in stated if name != "pool.original_par"])
    history = [
        "start = 2027-01-15",
        "average(pool.interest, 3) = [$60, $50]",
        "pool.par = $720",
        "cap_scale = 0.5",
    ]
    check(models["granular"], history, ["average(pool.interest, 3)"])


@pytest.mark.parametrize(
    ("kind", "overrides", "names"),
    [
        ("granular", COPULA, ["cdr", "correlation", "margin", "cpr"]),
        ("loans", [*COPULA, "industry_correlation = 9%"],
         ["own_pd", "cdr", "correlation", "industry_correlation", "par", "recovery"]),
        ("loans", [*COPULA, "defaults = student_t_copula", "degrees_of_freedom = 5"],
         ["own_pd", "cdr", "correlation"]),
        ("loans", [*COPULA, "recovery_volatility = 40%", "recovery_correlation = 60%"],
         ["recovery", "recovery_volatility", "recovery_correlation"]),
        ("loans", [*COPULA, "SOFR.volatility = 1%", "SOFR.mean_reversion = 30%"],
         ["SOFR", "SOFR.volatility", "SOFR.mean_reversion", "floor_rate"]),
    ],
)  # fmt: skip
def test_random_settings(models, kind, overrides, names):
    check(models[kind], overrides, names, paths=100)


TAPE_RECOVERIES = "recovery_rates = tape"
LOSS_CURVE = ["cumulative_loss = 9%", "loss_timing = [first_year, 80% - first_year, 20%]"]


@pytest.mark.parametrize(
    ("kind", "overrides", "names", "paths"),
    [
        ("loans", [*COPULA, "purchase.pd = 12%"], ["purchase.pd", "own_pd", "correlation"], 100),
        ("granular", [TAPE_RECOVERIES, "purchase.recovery = 33%"], ["purchase.recovery", "own_recovery"], 1),
        ("granular", [*LOSS_CURVE, "advances = true"],
         ["cumulative_loss", "first_year", "recovery", "par", "purchase_price", "purchase_spread", "cpr"], 1),
    ],
)  # fmt: skip
def test_the_credit_of_purchases(models, kind, overrides, names, paths):
    check(models[kind], overrides, names, paths=paths)


def test_purchases_that_take_the_pools_average_credit():
    terms = ["par = $300", "coupon = 7%", "term = 3 years", "price = 90%", "pd = 2%", "recovery = 20%"]
    other = "\n  ".join(["collateral:", *terms]) + "\n"
    body = BODY.replace("  cdr = 7% for 1 year, then 9%\n", "").replace("  recovery = 48%\n", "") + other
    model = direct(small_deal(body, collateral=POOL + "pd = own_pd"))
    found = check(model, [*COPULA, TAPE_RECOVERIES], ["par", "own_pd", "own_recovery"], paths=100)
    assert "purchase-credit" in {item.code for item in found.warnings}


def test_the_cost_of_discount_purchases_by_date():
    body = BODY.replace("pool.market_value -", "pool.market_value + pool.discount_cost - pool.discount_par -")
    model = direct(small_deal(body, collateral=POOL + "amortisation = level_pay"))
    overrides = ["purchase_price = [first_year + 30%, 99%]", "trigger = 124%"]
    assert model.deal.run(overrides=overrides, columns=["pool.discount_cost"])["pool.discount_cost"][0] > 0
    check(model, overrides, ["purchase_price", "first_year"])


@pytest.mark.parametrize(
    ("kind", "overrides", "names", "paths"),
    [
        ("granular", ["advances = true"], ["cdr", "recovery"], 1),
        ("granular", LOSS_CURVE, ["cumulative_loss", "first_year"], 1),
        ("loans", COPULA, ["own_pd", "correlation"], 100),
    ],
)
def test_a_restart_from_a_runs_own_state(models, kind, overrides, names, paths):
    whole = models[kind].deal.run(overrides=[*overrides, "trigger = 110%"])
    stated = ["pool.par", "pool.pending_recoveries", "A.balance"]
    check(models[kind], whole.state_on("2027-01-15"), [*names, *stated, "margin"], paths=paths)


def test_a_setting_given_by_path_keeps_its_slope(models):
    model, step = models["granular"], 1e-7
    of, rates = mixture(model.deal), np.random.default_rng(0).uniform(0.02, 0.2, (20, 4))
    up, down = (model.gradient(of, by_path={"cdr": rates + side}).value for side in (step, -step))
    assert model.gradient(of, by_path={"cdr": rates})["cdr"] == pytest.approx(
        (up - down) / (2 * step), rel=1e-5
    )


@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_every_metric(one_year, sampling):
    objectives = [f"{note}.{metric}" for note in ("Senior", "Mezzanine") for metric in METRICS]
    run = Run(one_year, "correlated", paths=1500, sampling=sampling, level=0.9)
    found = run.check(*objectives, "Excess.wal", names=["default_probability", "recovery", "senior_size"])
    soft = run.simulate()
    assert [each.value for each in found[:-1]] == pytest.approx(
        [soft[of].mean for of in objectives], rel=1e-9
    )


def test_many_stratified_paths_are_those_of_simulate(one_year):
    run = Run(one_year, "correlated", paths=33_000, sampling="stratified")
    expected = run.simulate()["Mezzanine.expected_loss"]
    found = run.gradient("Mezzanine.expected_loss")
    assert (found.value, found.value_se) == pytest.approx(expected[:2], rel=1e-6)


def test_a_sum_in_text_is_the_same_as_weights(one_year):
    text = one_year.gradient("Senior.wal - 2 * Mezzanine.expected_loss", "severe", paths=1)
    parts = [one_year.gradient(of, "severe", paths=1) for of in ("Senior.wal", "Mezzanine.expected_loss")]
    assert text.gradient == pytest.approx(
        {name: parts[0][name] - 2 * parts[1][name] for name in text.gradient}
    )
