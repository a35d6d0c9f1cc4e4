"""Every setting of a pool whose defaults are not random."""

import pytest
from support import small_deal

import indenture

BODY = """
index R
table plan:
  2027-01-15: $750
  2028-01-15: $250
table shares:
  2027-01-15: 75%
  2028-01-15: 25%
note Sub: residual
account cash: collects interest, principal, recoveries
waterfall W from cash:
  pay Sub
"""


@pytest.fixture
def pool(run):
    """1,000 of ten-year bullet loans at 10%, but for the terms that are given."""

    def pool(*overrides, frequency="annual", **terms):
        terms = {"par": "$1,000", "coupon": "10%", "term": "10 years"} | terms
        collateral = "\n".join(f"{key} = {value}" for key, value in terms.items() if value)
        maturity = "2030-01-15" if frequency == "annual" else "2027-01-15"
        return run(BODY, *overrides, collateral=collateral, frequency=frequency, maturity=maturity)

    return pool


def test_defaults_then_interest_then_scheduled_principal_then_prepayments(pool):
    cash = pool("cdr = 10%", "cpr = 20%", "recovery = 40%", amortisation="plan")
    assert cash["pool.defaults", 0] == 100
    assert cash["pool.interest", 0] == 90
    assert cash["pool.scheduled_principal", 0] == 225
    assert cash["pool.prepayments", 0] == 135
    assert cash["pool.principal", 0] == 360
    assert cash["pool.par", 0] == 540
    assert cash["pool.losses", 0] == 60
    assert cash["Sub.paid", 0] == 90 + 360 + 40


def test_the_bond_market_association_s_order(pool):
    cash = pool("cdr = 10%", "cpr = 20%", "order = bma", amortisation="plan")
    assert cash["pool.scheduled_principal", 0] == 225
    assert cash["pool.prepayments", 0] == 150
    cash = pool("cdr = 10%", "recovery_lag = 2 years", "order = bma", term="4 years")
    assert cash["pool.defaults"] == [100, 90, 0, 0]


@pytest.mark.parametrize(
    ("terms", "interest"),
    [
        ({"coupon": "R + 3%"}, [40, 80]),
        ({"coupon": "R - 0.5%"}, [5, 45]),
        ({"coupon": None, "index": "R", "spread": "3%"}, [40, 80]),
        ({"coupon": "R + 3%", "floor": "2%"}, [50, 80]),
        ({"servicing": "1%"}, [90, 90]),
        ({"coupon": "36%", "day_count": "act/360"}, [365, 365]),
        ({"term": "18 months"}, [100, 100]),
        ({"term": "18 months", "final_interest": "to_maturity"}, [100, 50]),
        ({"loans": "7"}, [100, 100]),
    ],
)
def test_interest(pool, terms, interest):
    assert pool("R = [1%, 5%]", **terms)["pool.interest", :2] == interest


@pytest.mark.parametrize(
    ("terms", "principal"),
    [
        ({"term": "2 years"}, [0, 1000, 0, 0]),
        ({"term": None, "maturity": "2028-01-16"}, [0, 0, 1000, 0]),
        ({"amortisation": "plan", "term": "4 years"}, [250, 500, 0, 250]),
        ({"amortisation": "shares", "term": "4 years", "par": "$2,000"}, [500, 1000, 0, 500]),
        ({"amortisation": "level_pay", "coupon": "0%", "term": "30 months"}, [400, 400, 200, 0]),
    ],
)
def test_scheduled_principal(pool, terms, principal):
    assert pool(**terms)["pool.scheduled_principal"] == principal


def test_level_pay_instalments_are_at_the_gross_coupon(pool):
    # At 1% a month, two instalments of 102.01 repay 201.
    loan = {"par": "$201", "term": "2 months", "amortisation": "level_pay", "frequency": "monthly"}
    cash = pool(coupon="12%", servicing="6%", **loan)
    assert cash["pool.principal", :3] == [100, 101, 0]
    assert cash["pool.interest", :3] == [1.005, 0.505, 0]


def test_a_floating_level_pay_loan_re_amortises(pool):
    # A third at 0%, and then 201 over two months at 1% a month.
    cash = pool(
        "R = [0%, 12%]",
        coupon="R",
        par="$301.50",
        term="3 months",
        amortisation="level_pay",
        frequency="monthly",
    )
    assert cash["pool.principal", :3] == [100.5, 100, 101]


def monthly(yearly):
    return 1 - (1 - yearly) ** (1 / 12)


@pytest.mark.parametrize(
    ("setting", "age", "frequency", "share"),
    [
        ("cdr = 34.39%", 0, "quarterly", 0.1),  # 0.9^4 is 0.6561
        ("cpr = 34.39%", 0, "quarterly", 0.1),
        ("mdr = 10%", 0, "quarterly", 0.271),
        ("smm = 10%", 0, "quarterly", 0.271),
        ("psa = 100%", 0, "monthly", monthly(0.002)),
        ("psa = 200%", 9, "monthly", monthly(0.04)),
        ("psa = 150%", 40, "annual", 0.09),
        ("abs = 2%", 10, "monthly", 0.02 / 0.8),
        ("abs = 2%", 0, "quarterly", 0.06),
        ("abs = 2%", 60, "monthly", 1),
        ("sda = 100%", 14, "monthly", monthly(0.003)),
        ("sda = 200%", 30, "annual", 0.012),
        ("sda = 100%", 89, "monthly", monthly(0.00315)),
        ("sda = 100%", 200, "annual", 0.0003),
    ],
)
def test_speeds(pool, setting, age, frequency, share):
    figure = "defaults" if setting[:3] in ("cdr", "mdr", "sda") else "prepayments"
    assert pool(setting, age=f"{age} months", frequency=frequency)[f"pool.{figure}", 0] == 1000 * share


def test_one_way_of_giving_a_speed_replaces_another(pool):
    cash = pool("mdr = 50%", "cdr = 10%", "cpr = 90%", "smm = 0%")
    assert cash["pool.par", 0] == 900


def test_a_param_named_like_a_setting_is_that_setting(run):
    cash = run(f"{BODY}param cdr = 10%", collateral="par = $1,000\ncoupon = 0%\nterm = 9 years")
    assert cash["pool.defaults", 0] == 100


def test_cumulative_loss_is_spread_by_year_and_grossed_up_for_recoveries(pool):
    settings = "cumulative_loss = 12%", "loss_timing = [50%, 25%, 25%]", "recovery = 40%"
    cash = pool(*settings)
    assert cash["pool.losses"] == [60, 30, 30, 0]
    assert cash["pool.defaults"] == [100, 50, 50, 0]
    assert pool(*settings, frequency="quarterly")["pool.losses"] == [15] * 4


@pytest.mark.parametrize(
    ("lag", "recoveries", "pending"),
    [
        ("0 months", [40, 0, 0, 0], [0, 0, 0, 0]),
        ("1 month", [0, 40, 0, 0], [40, 0, 0, 0]),
        ("1 year", [0, 40, 0, 0], [40, 0, 0, 0]),
        ("13 months", [0, 0, 40, 0], [40, 40, 0, 0]),
        ("5 years", [0, 0, 0, 0], [40, 40, 40, 40]),
    ],
)
def test_recoveries_arrive_on_the_first_date_at_least_the_lag_later(pool, lag, recoveries, pending):
    cash = pool("cdr = [10%, 0%]", "recovery = [40%, 90%]", f"recovery_lag = {lag}")
    assert cash["pool.recoveries"] == recoveries
    assert cash["pool.pending_recoveries"] == pending
    assert cash["pool.losses"] == [60, 0, 0, 0]


@pytest.mark.parametrize(("source", "recovered"), [("scenario", 40), ("tape", 70)])
def test_whose_recovery_rate(pool, source, recovered):
    cash = pool("cdr = 10%", "recovery = 40%", f"recovery_rates = {source}", recovery="70%")
    assert cash["pool.recoveries", 0] == recovered


def test_advances_keep_up_a_defaulted_loan_s_payments(pool):
    # 100 defaults. 25 is advanced, and the other 75 is liquidated at a loss of 40.
    settings = "cdr = [10%, 0%]", "recovery = 60%", "recovery_lag = 1 year", "advances = true"
    cash = pool(*settings, amortisation="plan")
    assert cash["pool.interest", :2] == [100, 75]
    assert cash["pool.recoveries", :3] == [25, 35, 0]
    assert cash["pool.losses", :2] == [40, 0]


@pytest.mark.parametrize(
    ("overrides", "terms", "figures"),
    [
        ([], {"price": "95%"}, {"market_value": 855, "defaulted_par": 100, "defaulted_value": 40}),
        (
            ["market_price = 80%", "defaulted_price = 30%"],
            {"price": "95%"},
            {"market_value": 720, "defaulted_value": 30},
        ),
        ([], {"rating": "Caa1", "price": "70%"}, {"ccc_par": 900, "ccc_value": 630}),
        (["ccc_share = 10%", "ccc_price = 50%"], {"rating": "B3"}, {"ccc_par": 90, "ccc_value": 45}),
        ([], {"purchase_price": "79%"}, {"discount_par": 900, "discount_cost": 711}),
        ([], {"purchase_price": "80%"}, {"discount_par": 0}),
        (["discount_threshold = 85%"], {"purchase_price": "80%"}, {"discount_cost": 720}),
    ],
)
def test_measures_for_haircuts(pool, overrides, terms, figures):
    cash = pool("cdr = 10%", "recovery = 40%", "recovery_lag = 1 year", *overrides, **terms)
    assert {figure: cash[f"pool.{figure}", 0] for figure in figures} == figures


def test_blocks_add_up(run):
    second = 'collateral "More":\n  par = $500\n  coupon = 2%\n  term = 1 year\n'
    cash = run(second + BODY, collateral="par = $1,000\ncoupon = 10%\nterm = 2 years")
    assert cash["pool.interest"] == [110, 100, 0, 0]
    assert cash["pool.original_par", 0] == 1500


def test_a_tape_with_a_loan_in_default_and_terms_from_the_deal(run, tmp_path):
    tape = tmp_path / "loans.csv"
    tape.write_text(
        "obligor,par,coupon,maturity,default\nX,600,10%,2027-01-15,no\nY,400,5%,,no\nZ,200,5%,,yes\n"
    )
    collateral = f'tape = "{tape}"\nterm = 2 years\noriginal_par = $5,000'
    cash = run(BODY, "recovery = 25%", "recovery_lag = 2 years", collateral=collateral)
    assert cash["pool.opening_par"] == [1000, 400, 0, 0]
    assert cash["pool.interest"] == [80, 20, 0, 0]
    assert cash["pool.recoveries"] == [0, 50, 0, 0]
    assert cash["pool.defaulted_par"] == [200, 0, 0, 0]
    assert cash["pool.original_par", 0] == 5000


def test_supplied_losses_are_net_of_what_is_expected_back(run):
    given = {"defaults": [100, 0], "recoveries": [10, 30]}
    assert run(BODY, **given)["pool.losses"] == [90, -30]
    assert run(BODY, **given, pending_recoveries=[30, 0])["pool.losses"] == [60, 0]


def test_a_measure_that_was_not_supplied_is_not_taken_for_zero(run):
    assert run(BODY, interest=[0], ccc_par=[70])["pool.ccc_par"] == [70]
    with pytest.raises(indenture.InputError, match="the collections have no `ccc_par` column"):
        run(BODY, interest=[0])["pool.ccc_par"]


def test_an_example_on_a_bare_par_pays_just_what_is_given():
    examples = """
example "given" on 2028-01-15:
  given pool.interest = $7
  given pool.principal = $5
  expect Sub.paid == $12
  expect cumulative(Sub.paid) == $12.40 within $0.40
example "wrong":
  expect Sub.paid == $0.01
"""
    assert [result.passed for result in small_deal(BODY + examples).examples()] == [True, False]
