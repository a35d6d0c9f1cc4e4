"""The array model against the Decimal one, and loans with assumptions of their own."""

import random
from datetime import date
from decimal import Decimal

import numpy as np
import pytest
from support import small_deal

import indenture
from indenture.analytics.structuring.breakeven import break_evens
from indenture.api.internals import assume
from indenture.collateral.array_pool import ArrayPool
from indenture.collateral.compiled import cohorts
from indenture.collateral.compiled.feeds import Feeds
from indenture.collateral.compiled.pool_model import PathInputs
from indenture.collateral.pools import pool_for
from indenture.dsl.vocabulary import POOL_FLOWS, POOL_MEASURES
from indenture.numerics.sampling import Sampling
from indenture.runtime.columns import attribute
from indenture.runtime.compiled.single_path import draw_path
from indenture.scenario.float_values import FloatValues

DEAL = """deal "Pool":
  closing = 2026-01-15
  first_payment = {first_payment}
  maturity = 2031-01-15
  frequency = {frequency}
  day_count = 30/360
{collateral}
note R: residual
account cash: collects interest, principal, recoveries
waterfall w from cash:
{clauses}  (z) pay R
scenario base:
{scenario}
"""
BOUND = Decimal("1e-12")
"""As a share of starting par. docs/models.md states it."""
MODELS = ("decimal", "arrays")


def block(*lines):
    return "collateral:\n" + "".join(f"  {line}\n" for line in lines)


def line(*lines):
    return block("par = $1,000", "coupon = 10%", "term = 5 years", *lines)


def make(folder, collateral, scenario=("recovery = 0%",), tape="", clauses="", frequency="annual"):
    text = DEAL.format(
        first_payment="2027-01-15" if frequency == "annual" else "2026-04-15",
        frequency=frequency,
        collateral=collateral,
        clauses=clauses,
        scenario="\n".join(f"  {setting}" for setting in scenario),
    )
    (folder / "tape.csv").write_text(tape)
    (folder / "a.deal").write_text(text)
    return indenture.load(folder / "a.deal")


def figure(deal, name, *overrides):
    """A figure of the pool by date, which the two pools and the compiled engine's feed must agree on."""
    results = []
    for model in MODELS:
        assumptions = assume(deal, None, [*overrides, f"projection.model = {model}"])
        pool = pool_for(assumptions)
        results.append([float(pool.perform(position)[name]) for position in range(len(assumptions.periods))])
        feeds = Feeds(FloatValues(assumptions), [f"pool:{name}"], PathInputs())
        results.append(feeds.level[f"pool:{name}"].value.tolist())
    for result in results:
        assert result == pytest.approx(results[0])
    return results[0]


def codes(flows):
    return {item.code for item in flows.warnings}


def varied_tape(loans=24):
    draws = random.Random(3)
    terms = "par,coupon,spread,maturity,age,amortisation,io end date"
    rows = [f"{terms},rating,recovery,price,cost price,defaulted,own"]
    for row in range(loans):
        rate = f"{draws.uniform(2, 9):.3f}%"
        cells = [
            f"{draws.uniform(1e7, 9e7):.2f}",
            f"{rate}," if row % 3 else f",{rate}",
            date(draws.randint(2027, 2031), draws.randint(1, 12), draws.randint(1, 28)),
            draws.choice((3, 40, 50, 130)),
            draws.choice(("level_pay", "level_pay", "linear", "bullet")),
            draws.choice(("", "", "2027-06-30")),
            draws.choice(("B2", "Caa1", "")),
            draws.choice(("40%", "70%")),
            draws.choice(("90%", "99%")),
            draws.choice(("70%", "99%")),
            "yes" if row == 5 else "no",
            draws.choice(("", "", "7%")),
        ]
        rows.append(",".join(map(str, cells)))
    return "\n".join(rows) + "\n"


@pytest.fixture(scope="module")
def varied(tmp_path_factory):
    collateral = "index SOFR\nparam own = 1%\n" + block(
        'tape = "tape.csv"', 'cpr_column = "own"', "servicing = own / 4", "final_interest = to_maturity"
    )
    collateral += line("mdr = own", "psa = 200%", "balloon_default = 10 * own", "price = 95%", "loans = 4")
    scenario = ["SOFR = [3%, 4%, 5%]", "cdr = 4%", "cpr = 10%", "recovery = 50%", "recovery_lag = 6 months"]
    scenario += ["purchase_price = 98%", "purchase_spread = 3%", "purchase_term = 2 years"]
    clauses = "  (a) if period < 9: reinvest up to $5m\n"
    return make(tmp_path_factory.mktemp("varied"), collateral, scenario, varied_tape(), clauses, "quarterly")


SCENARIOS = [
    [],
    ["psa = 300%", "sda = 400%"],
    ["abs = 1.5%", "recovery_rates = tape", "ccc_price = 60%", "ccc_share = 5%"],
    ["order = bma", "balloon.default = 30%"],
    ["advances = true", "own = 0%"],
    ["cumulative_loss = 5%", "loss_timing = [50%, 30%, 20%, 0%]"],
    ["cumulative_loss = 5%", "loss_timing = [50%, 30%, 20%, 0%]", "advances = true"],
    ["SOFR.volatility = 1%"],
    ["defaults = gaussian_copula", "correlation = 30%", "recovery_volatility = 0.5", "balloon.default = 30%"],
    ["start = 2028-01-15", "pool.par = $500m", "psa = 200%"],
]


@pytest.mark.parametrize("overrides", SCENARIOS, ids=", ".join)
def test_the_two_models_differ_by_no_more_than_is_stated(varied, overrides):
    extra = [attribute("pool", measure) for measure in (*POOL_MEASURES, "defaulted_value")]
    pools = []
    for model in MODELS:
        assumptions = assume(varied, None, [*overrides, f"projection.model = {model}"])
        path = draw_path(assumptions, 1, 0) if assumptions.random else None
        pools.append(pool_for(assumptions, path, extra, defaults_by_loan=True))
    exact, fast = pools
    assert isinstance(fast, ArrayPool) and not isinstance(exact, ArrayPool)
    bound = BOUND * assumptions.starting_par

    def compare(expected, actual):
        for name in {*expected, *actual}:
            assert abs(expected[name] - actual[name]) <= bound, name
        for one, other in zip(exact.positions(), fast.positions(), strict=True):
            assert abs(one.par - other.par) <= bound
            assert abs(one.defaulted_par - other.defaulted_par) <= bound

    compare(exact.at_start(), fast.at_start())
    par = fast.at_start()["par"]
    for position in range(len(assumptions.periods)):
        flows = fast.perform(position)
        compare(exact.perform(position), flows)
        par -= flows["defaults"] + flows["scheduled_principal"] + flows["prepayments"]
        assert abs(par - flows["par"]) < Decimal("1e-15")
        assert all(flows[name] >= 0 for name in POOL_FLOWS)
        for pool in pools:
            pool.buy(Decimal(1_000_000), position)
        par += 1_000_000


@pytest.mark.parametrize("overrides", [SCENARIOS[0], SCENARIOS[5], SCENARIOS[8]], ids=", ".join)
def test_a_run_on_arrays_continues_to_the_cent(varied, overrides):
    whole = varied.run(overrides=[*overrides, "projection.model = arrays"], seed=1)
    rest = varied.run(overrides=whole.state_on(date(2027, 7, 15)))
    for column in ("R.paid", "pool.par"):
        assert list(map(float, rest.exact(column))) == pytest.approx(
            list(map(float, whole.exact(column)[6:])), abs=0.001, rel=0
        )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("key, value", [("own", 0.01), ("balloon.default", 0.3), ("cdr", 0.04)])
def test_slopes_are_those_of_differences(varied, model, key, value):
    def total(level, name):
        overrides = {"balloon.default": 0.3, "projection.model": model, key: level}
        floats = FloatValues(assume(varied, None, overrides), differentiate=True)
        return Feeds(floats, [name], PathInputs()).level[name].sum()

    for name in ("pool:interest", "pool:defaults"):
        difference = (total(value + 1e-6, name).value - total(value - 1e-6, name).value) / 2e-6
        assert total(value, name).slopes[key] == pytest.approx(difference, rel=1e-5, abs=0.5)


def test_a_copulas_feeds_have_the_balloons_and_own_rates_of_its_drawn_path(varied):
    assumptions = assume(varied, None, SCENARIOS[8])
    names = ["pool:defaults", "pool:interest", "pool:recoverable"]
    feeds = Feeds(FloatValues(assumptions), names, PathInputs())
    fed = np.zeros((feeds.row_count, len(assumptions.periods), 64))
    feeds.sampler()(Sampling(64, 1).draw(0, 64), fed)
    pool = pool_for(assumptions, draw_path(assumptions, 1, 0))
    flows = [pool.perform(position) for position in range(len(assumptions.periods))]
    for name in ("defaults", "interest"):
        expected = [float(on_date[name]) for on_date in flows]
        assert fed[feeds.rows[f"pool:{name}"], :, 0] == pytest.approx(expected, abs=0.001)


def test_scenarios_share_one_schedule_unless_its_curve_differs(varied, monkeypatch):
    merges = []
    merge = cohorts._merge
    monkeypatch.setattr(cohorts, "_merge", lambda *arguments: merges.append(1) or merge(*arguments))
    for overrides in (["SOFR = 2%", "cdr = 1%"], ["SOFR = 2%", "cdr = 9%"], ["SOFR = 6%"]):
        figure(varied, "interest", *overrides)
    assert len(merges) == 2


def test_a_large_pool_takes_arrays_by_itself(tmp_path):
    tape = "par,coupon,maturity\n" + "100,5%,2030-01-15\n" * 2501
    deal = make(tmp_path, block('tape = "tape.csv"'), tape=tape, frequency="quarterly")
    assert isinstance(pool_for(assume(deal, None)), ArrayPool)
    assert not isinstance(pool_for(assume(make(tmp_path, line()), None)), ArrayPool)


BALLOONS = "obligor,par,coupon,maturity,risk\nP,500,10%,2028-01-15,20%\nQ,500,10%,2031-01-15,20%\n"


@pytest.mark.parametrize(
    "setting, overrides",
    [("balloon_default = 20%", []), ('balloon_default_column = "risk"', []), ("", ["balloon.default = 20%"])],
)
def test_a_fifth_of_each_balloon_defaults_at_its_own_maturity(tmp_path, setting, overrides):
    deal = make(tmp_path, block('tape = "tape.csv"', setting), tape=BALLOONS)
    assert figure(deal, "defaults", *overrides) == pytest.approx([0, 100, 0, 0, 100])
    assert not codes(deal.run(overrides=overrides)) & {"unused-setting", "partial-setting"}
    with pytest.raises(indenture.InputError, match="cannot go with a balloon default"):
        deal.run(overrides=[*overrides, "advances = true"])


def test_a_level_pay_loan_has_no_balloon(tmp_path):
    deal = make(tmp_path, line("amortisation = level_pay", "balloon_default = 20%"))
    assert figure(deal, "defaults") == [0] * 5
    assert "unused-setting" in codes(deal.run())


@pytest.mark.parametrize(
    "settings, principal",
    [
        (["amortisation = straight_line"], [200] * 5),
        (["amortisation = straight_line", "interest_only = 1 year"], [0, 250, 250, 250, 250]),
        (["amortisation = level_pay", "interest_only_until = 2030-01-15"], [0, 0, 0, 0, 1000]),
        (["amortisation = level_pay", "interest_only = 9 years"], [0, 0, 0, 0, 1000]),
        # 24 payments of 46.1449 at 10% leave 524.876 after the first twelve.
        (["amortisation = level_pay", "interest_only = 3 years"], [0, 0, 0, 475.124, 524.876]),
    ],
)
def test_amortisation(tmp_path, settings, principal):
    assert figure(make(tmp_path, line(*settings)), "scheduled_principal") == pytest.approx(
        principal, abs=0.01
    )


def test_a_tape_spells_straight_line_and_an_interest_only_period(tmp_path):
    tape = "par,coupon,maturity,Repayment Type,Remaining IO Term,CPR\n1000,5%,2031-01-15,Linear,12,30%\n"
    deal = make(tmp_path, block('tape = "tape.csv"'), tape=tape)
    assert figure(deal, "scheduled_principal") == pytest.approx([0, 250, 250, 250, 250])


@pytest.mark.parametrize("name", ["straight_line", "linear"])
def test_a_table_named_like_a_new_word_keeps_its_meaning(tmp_path, name):
    table = f"table {name}:\n  2027-01-15: 10%\n"
    tape = f"par,coupon,maturity,amortisation\n1000,5%,2031-01-15,{name}\n"
    for collateral in (line(f"amortisation = {name}"), block('tape = "tape.csv"')):
        deal = make(tmp_path, table + collateral, tape=tape)
        assert figure(deal, "scheduled_principal") == pytest.approx([900, 0, 0, 0, 100])


def test_a_blocks_speeds_outrank_the_scenarios(tmp_path):
    deal = make(tmp_path, line("cdr = 10%", "cpr = 50%") + line(), ["cdr = 2%", "cpr = 0%"])
    assert figure(deal, "defaults")[:2] == pytest.approx([100 + 20, 45 + 19.6])
    assert figure(deal, "defaults", "default_rates = scenario")[0] == pytest.approx(40)
    assert not codes(deal.run())
    for model in MODELS:
        assert codes(deal.run(overrides=["cdr = 3%", f"projection.model = {model}"])) == {"partial-setting"}


def test_a_speed_that_reaches_no_loan_or_is_missing_is_warned_of(tmp_path):
    assert codes(make(tmp_path, line("cdr = 10%")).run(overrides=["cdr = 3%"])) == {"unused-setting"}
    assert codes(make(tmp_path, line("cdr = 10%") + line()).run()) == {"no-speed"}
    assert codes(make(tmp_path, line("interest_only = 1 year")).run()) == {"unused-setting"}


def test_an_own_monthly_rate_is_the_default_probability_under_a_copula(tmp_path):
    deal = make(tmp_path, line("mdr = 1%"), ["defaults = gaussian_copula", "correlation = 0%"])
    assert float(deal.run(seed=1).exact("pool.defaults")[0]) == pytest.approx(1000 * (1 - 0.99**12))


def test_a_break_even_sets_the_loans_own_rates_aside(tmp_path):
    deal = make(tmp_path, line("cdr = 90%") + "note A: $1,000 at 0%", clauses="  (a) pay principal of A\n")
    result = break_evens(deal)
    # The pool pays 100 (s + s^2 + ... + s^5) + 1,000 s^5, which is 1,000 at s = 1 / 1.1.
    assert result["A"].cdr == pytest.approx(1 / 11, abs=1e-4)
    assert codes(result) == {"set-aside"}


@pytest.mark.parametrize("model", ["arrays", "decimal"])
def test_an_exact_cent_is_not_rounded_down_for_an_error_of_floats(model):
    deal = small_deal(
        """
        account Cash: collects interest, principal, recoveries
        note Equity: residual
        waterfall main from Cash:
          (A) pay Equity
        """,
        terms="rounding = down",
        collateral="par = $700,000\ncoupon = 12%\nmaturity = 2028-01-15\namortisation = straight_line",
        maturity="2027-01-15",
        frequency="monthly",
    )
    curve = ["cumulative_loss = 2.15%", "loss_timing = [1]", "recovery = 72%"]
    flows = deal.run(overrides=[*curve, f"projection.model = {model}"])
    # 2.15% of 700,000 over 12 months is 28% of each month's defaults, and the other 72% is 3,225.
    assert flows["pool.recoveries"].tolist() == [3225] * 12
