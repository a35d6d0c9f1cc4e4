"""A setting takes effect, or the user is told that it does not."""

import pytest
from engines import ENGINES
from support import DEALS, collections, small_deal

import indenture
from indenture.api.model import Model

BODY = """
    index SOFR
    input spare: ratio = 0
    param unread = 1%
    param rate = 2%
    note A: $500 at 5%
    note R: residual
    account cash: collects interest, principal, recoveries
    waterfall W from cash:
      pay interest on A
      pay R
    scenario base:
      cdr = rate
      recovery = 40%
    scenario correlated extends base:
      defaults = gaussian_copula
      correlation = 20%
    scenario flat extends correlated:
      defaults = constant
    scenario worse extends correlated:
      cdr = 10%
    """
LOANS = "par = $1,000\ncoupon = 10%\nterm = 4 years\n"
WITH_PD = LOANS + "loans = 10\npd = 5%\n"


def told(result):
    codes = ("unused-setting", "partial-setting", "unused-column")
    return [f"{item.message}. {item.help}" for item in result.warnings if item.code in codes]


@pytest.fixture(params=ENGINES, ids=lambda engine: engine.__name__)
def warnings_of(request):
    def warnings_of(collateral, scenario, *overrides, body=BODY, **options):
        deal = small_deal(body, collateral=collateral)
        return told(request.param(deal, (), scenario=scenario, overrides=overrides, seed=1, **options))

    return warnings_of


@pytest.mark.parametrize("scenario", ["base", "correlated", "flat"])
def test_an_inherited_setting_that_is_plainly_replaced_needs_no_warning(warnings_of, scenario):
    assert warnings_of(WITH_PD, scenario) == []


@pytest.mark.parametrize(
    ("scenario", "line", "cause"),
    [
        ("correlated", "cdr = 10%", "own `pd` or `rating` outranks it. set `default_rates = scenario`"),
        ("correlated", "rate = 10%", "never reads it"),
        ("correlated", "industry_correlation = 10%", "no obligor has an industry"),
        ("correlated", "degrees_of_freedom = 4", "without `defaults = student_t_copula`"),
        ("base", "correlation = 10%", "while `defaults = constant`"),
        ("base", "purchase_price = 90%", "never reinvests"),
        ("base", "purchase.pd = 9%", "never reinvests"),
        ("base", "market_price = 90%", "no figure of the pool that needs it"),
        ("base", "defaulted_price = 90%", "no figure of the pool that needs it"),
        ("base", "discount_threshold = 90%", "no figure of the pool that needs it"),
        ("base", "SOFR = 3%", "never reads it"),
        ("base", "SOFR.mean_reversion = 30%", "no `volatility`"),
        ("base", "spare = 3%", "never reads it"),
        ("base", "unread = 3%", "never reads it"),
        ("base", "R.irr_balance = $3", "never reads it"),
        ("base", "pool.original_par = $3", "never reads it"),
    ],
)
def test_an_override_that_is_never_read(warnings_of, scenario, line, cause):
    (warning,) = warnings_of(WITH_PD, scenario, line)
    assert warning.startswith(f"`{line.split()[0]}` has no effect")
    assert cause in warning


def test_a_later_scenario_that_sets_an_outranked_rate(warnings_of):
    (warning,) = warnings_of(WITH_PD, "worse")
    assert warning.startswith("`cdr` has no effect")
    assert warnings_of(WITH_PD, "worse", "default_rates = scenario") == []


def test_two_overrides_of_one_family(warnings_of):
    assert warnings_of(LOANS, "base", "cpr = 5%", "smm = 1%") == [
        "`cpr` has no effect, since `smm` replaces it. "
    ]


def test_a_setting_that_reaches_only_part_of_the_pool():
    deal = indenture.load(DEALS / "benchmark_clo.deal")
    (warning,) = told(deal.compile().simulate("correlated", paths=32, overrides=["cdr=10%"]))
    assert warning.startswith("`cdr` reaches only part of the pool, since each loan's own `pd`")


def test_a_grid_warns_once_of_an_axis_that_does_nothing():
    model = Model(small_deal(BODY, collateral=WITH_PD), "numpy")
    (warning,) = told(model.grid({"cdr": [0.01, 0.1, 0.5]}, "correlated", paths=32))
    assert "`default_rates = scenario`" in warning
    (warning,) = told(model.grid({"cdr": [0.01, 0.1]}, overrides={"cdr": 0.3}))
    assert "the grid varies it" in warning


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("recovery = 60%", "the scenario's `recovery` outranks it"),
        ("age = 12 months", "without `psa`"),
        ("price = 90%", "no figure of the pool"),
        ('industry = "Retail"', "`industry_correlation`"),
    ],
)
def test_a_collateral_setting_that_is_never_read(warnings_of, line, cause):
    (warning,) = warnings_of(LOANS + line, "base")
    assert warning.startswith(f"`{line.split()[0]}` has no effect")
    assert cause in warning


def test_a_pd_with_no_default_rate_to_replace_it(warnings_of):
    (warning,) = warnings_of(LOANS + "pd = 5%", "base", body=BODY.replace("      cdr = rate\n", ""))
    assert "`pd` is not used while `defaults = constant`, so no loan defaults" in warning


def test_supplied_collections_replace_a_scenario_but_not_an_override(warnings_of):
    supplied = collections(par=[1000], interest=[50])
    assert warnings_of(WITH_PD, "correlated", collections=supplied) == []
    (warning,) = warnings_of(WITH_PD, "base", "cdr = 5%", "recovery_lag = 1 year", collections=supplied)
    assert warning.startswith("`cdr` and `recovery_lag` have no effect, since the collections replace")


def test_columns_of_collections_that_are_never_read(warnings_of):
    supplied = collections(par=[1000], ccc_par=[5], spare=[1])
    assert warnings_of(LOANS, "base", collections=supplied) == [
        "this run never reads `ccc_par` and `spare` of the collections. "
    ]


def test_sizes_that_slip_past_the_limits_are_warned_of():
    long_deal = small_deal(BODY, collateral=LOANS, frequency="monthly", maturity="2151-02-01")
    assert "1,501 dates" in str(long_deal.run(collections=collections(par=[1000])).warnings)
    many = small_deal(BODY, collateral=LOANS + "loans = 29000", frequency="monthly", maturity="2056-01-15")
    assert "over-limit" in {item.code for item in many.run("correlated", seed=1).warnings}
