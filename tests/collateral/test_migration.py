"""Loans that move between states. Expected values are worked by hand, or from powers of the matrix."""

import pickle
from statistics import NormalDist

import numpy as np
import pytest
from engines import ENGINES, compiled, reference
from support import DEALS, shared, small_deal

import indenture
from indenture.api.internals import assume
from indenture.collateral.migration.cycle import Cycle
from indenture.dsl.diagnostics import InputError
from indenture.numerics.sampling import Sampling
from indenture.runtime.compiled.plan import Plan, Request
from indenture.runtime.compiled.programs import Variant
from indenture.scenario.review import review

RATINGS = "from,B,CCC,D\nB,80,15,5\nCCC,10,60,30\n"
ROLL_RATES = "from,Current,30,60,D\nCurrent,90,10,0,0\n30,50,0,50,0\n60,20,0,0,80\n"
LOANS = "par = $1,000\ncoupon = 10%\nterm = 4 years\nrating = B2\n"
PASS_THROUGH = """
note R: residual
account cash: collects interest, principal, recoveries
waterfall payments from cash:
  (a) pay R
"""
REINVESTING = """
note R: residual
account cash: collects interest, recoveries
account proceeds: collects principal
waterfall buying from proceeds:
  (a) if period == 1: reinvest
  (b) pay R
waterfall payments from cash:
  (a) pay R
"""
PURCHASES = (
    "purchase_price = 100%",
    "purchase_spread = 10%",
    "purchase_term = 2 years",
    "purchase.rating = B2",
)
PRICES = ("market_price = 90%", "ccc_price = 60%")


@pytest.fixture
def migrating(tmp_path):
    """The overrides under which loans migrate by a matrix, which is given as text."""

    def migrating(matrix=RATINGS, *others):
        file = tmp_path / "matrix.csv"
        file.write_text(matrix, encoding="utf-8")
        return ["defaults = migration", f'migration.matrix = "{file.as_posix()}"', *others]

    return migrating


def in_state(name):
    return f'sum(loan.par where loan.state == "{name}")'


def within_error(by_path, expected):
    error = by_path.std(0) / len(by_path) ** 0.5
    return bool((np.abs(by_path.mean(0) - expected) <= 4 * error + 1e-9).all())


# By hand, on both engines


def test_with_no_seed_par_follows_the_matrix(run, migrating):
    cash = run(PASS_THROUGH, *migrating(RATINGS, "recovery = 40%"), collateral=LOANS + "loans = 10")
    assert cash["pool.defaults", :2] == [50, 800 * 0.05 + 150 * 0.3]
    assert cash["pool.ccc_par", :2] == [150, 800 * 0.15 + 150 * 0.6]
    assert cash[in_state("B"), :2] == [800, 800 * 0.8 + 150 * 0.1]
    assert cash["pool.interest", :2] == [95, 86.5]
    assert cash["pool.recoveries", 0] == 20
    assert cash["sum(loan.par where loan.rating == Caa2)", 0] == 150
    assert cash.warnings == set()


def test_the_cheapest_ccc_loans_are_cheaper_than_the_average(run, migrating):
    """The 150 of CCC par is priced at 60 less and plus 60% of 40, in thirds: 36, 60 and 84."""
    cash = run(PASS_THROUGH, *migrating(RATINGS, *PRICES), collateral=LOANS)
    assert cash["pool.ccc_value", 0] == 90
    assert cash["pool.market_value", 0] == 800 * 0.9 + 90
    cheapest = "sum(lowest($70, loan.price where not loan.defaulted) * loan.price)"
    assert cash[cheapest, 0] == 50 * 0.36 + 20 * 0.6


def test_a_recession_moves_ratings_and_prices(run, migrating):
    lines = migrating(RATINGS, *PRICES, "correlation = 36%", "migration.factor = [-2, 0]")
    cash = run(PASS_THROUGH, *lines, collateral=LOANS)
    normal = NormalDist()
    defaults, fallen = (1000 * normal.cdf((normal.inv_cdf(chance) + 0.6 * 2) / 0.8) for chance in (0.05, 0.2))
    assert cash["pool.defaults", 0].expected == pytest.approx(defaults, abs=1e-3)
    value = (1000 - fallen) * 0.9 * (1 - 2 * 0.03) + (fallen - defaults) * 0.6 * (1 - 2 * 0.09)
    assert cash["pool.market_value", 0].expected == pytest.approx(value, abs=1e-3)


def test_a_manager_sells_a_share_of_what_falls(run, migrating):
    """Of the 150 that falls, 60 is sold for 36. On the next date 120 falls, and 90 is there already."""
    lines = migrating(RATINGS, *PRICES, "migration.sell_at = Caa1", "migration.sell_share = 40%")
    cash = run(PASS_THROUGH, *lines, collateral=LOANS)
    assert cash["pool.prepayments", :2] == [36, 120 * 0.4 * 0.6]
    assert cash["pool.ccc_par", :2] == [90, 120 * 0.6 + 90 * 0.6]
    assert cash["pool.defaults", 0] == 50 + 24
    assert cash["pool.interest", 0] == 95


def test_purchases_migrate_mature_and_are_cheap_in_bad_times(run, migrating):
    """The 950 that survives the first year is repaid, and buys at 94."""
    lines = migrating(RATINGS, *PURCHASES, "migration.factor = [-2, 0]")
    cash = run(REINVESTING, *lines, collateral=LOANS.replace("4 years", "1 year"))
    bought = 950 / 0.94
    assert cash["pool.purchases", 0].expected == pytest.approx(bought, abs=1e-3)
    for figure, shares in {
        "ccc_par": [0.15, 0, 0],
        "defaults": [0.05, 0.085, 0],
        "scheduled_principal": [0, 0.865, 0],
        "interest": [0.095, 0.0865, 0],
    }.items():
        assert cash[f"pool.{figure}", 1:].expected == pytest.approx(bought * np.array(shares), abs=1e-3)


def test_a_delinquent_loan_pays_nothing_until_it_cures(run, migrating):
    """The loan matures on the second date. What is then in arrears repays when it cures."""
    lines = migrating(ROLL_RATES, "migration.period = 1 month")
    cash = run(
        PASS_THROUGH, *lines, collateral="par = $1,000\ncoupon = 12%\nterm = 2 months", frequency="monthly"
    )
    assert cash["pool.interest", :3] == [9, 8.6, 0.55]
    assert cash["pool.scheduled_principal", :3] == [0, 860, 45 + 10]
    assert cash[in_state("30"), :3] == [100, 90, 0]
    assert cash[in_state("60"), :3] == [0, 50, 45]
    assert cash["pool.defaults", :3] == [0, 0, 40]
    assert cash.warnings == set()


def test_loans_start_where_a_column_or_the_scenario_says(run, migrating, tmp_path):
    (tmp_path / "tape.csv").write_text(
        "par,coupon,maturity,bucket\n700,5%,2030-01-15,current\n300,5%,2030-01-15,60\n"
    )
    tape = f'tape = "{(tmp_path / "tape.csv").as_posix()}"'
    lines = migrating(ROLL_RATES, "migration.period = 1 year")
    body = PASS_THROUGH + "column bucket: text\n"
    assert run(body, *lines, "migration.column = bucket", collateral=tape)["pool.defaults", 0] == 240
    assert (
        run(body, *lines, 'pool.loan_state = ["60=50%;30=50%", "30"]', collateral=tape)["pool.defaults", 0]
        == 280
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("frequency", "slack"), [("annual", 50), ("quarterly", 5_000)])
def test_the_worked_pool(engine, frequency, slack):
    folder = shared("reference/collateral")
    collateral = f"""tape = "{(folder / "example_loans.csv").as_posix()}"
rating_column = "sp"
default_column = "status"
"""
    deal = small_deal(PASS_THROUGH + "index SOFR\n", collateral=collateral, frequency=frequency)
    matrix = f'migration.matrix = "{(folder / "sp_transitions_pct.csv").as_posix()}"'
    flows = engine(deal, ["pool.ccc_par"], overrides=["defaults = migration", matrix, "SOFR = 4%"])
    year = 1 if frequency == "annual" else 4
    assert flows["pool.ccc_par"][year - 1] == pytest.approx(12_320_200, abs=slack)
    assert flows["pool.defaults"][:year].sum() == pytest.approx(8_382_000, abs=slack)
    assert ("matrix-root" in {item.code for item in flows.warnings}) == (frequency == "quarterly")


# Random paths


@pytest.mark.parametrize("loans", ["loans = 20\nindustry = Retail", ""])
@pytest.mark.parametrize("text", [RATINGS, (DEALS / "rating_matrix.csv").read_text("utf-8")])
def test_mean_par_by_state_is_the_matrixs_power(migrating, text, loans):
    (_, *names, _), *rows = (line.split(",") for line in text.splitlines() if not line.startswith("#"))
    yearly = np.array([row[1:-1] for row in rows], dtype=float) / 100
    first = names.index("B2" if "B2" in names else "B")
    deal = small_deal(PASS_THROUGH, collateral=LOANS + loans, frequency="quarterly")
    lines = migrating(text, "correlation = 20%", "industry_correlation = 10%")
    result = deal.compile().simulate(overrides=lines, paths=8192, seed=5, keep=list(map(in_state, names)))
    for state, name in enumerate(names):
        expected = [1000 * np.linalg.matrix_power(yearly, years)[first, state] for years in (1, 2, 3)]
        assert within_error(result.flows[in_state(name)][:, [3, 7, 11]], expected), name


@pytest.mark.parametrize(
    ("matrix", "lines"),
    [
        (RATINGS, ("migration.sell_at = CCC", "migration.sell_share = 50%", *PRICES)),
        (ROLL_RATES, ("migration.period = 3 months", "cpr = 30%")),
    ],
)
def test_with_no_seed_a_persistent_factor_still_gives_the_mean(migrating, matrix, lines):
    deal = small_deal(PASS_THROUGH, collateral=LOANS + "loans = 5", frequency="quarterly")
    independent = migrating(matrix, "correlation = 40%", *lines)
    persistent = [*independent, "migration.persistence = 80%"]
    par = deal.compile().simulate(overrides=persistent, paths=16_384, keep="pool.par").flows["pool.par"]
    assert within_error(par, deal.run(overrides=persistent)["pool.par"])
    assert not within_error(par, deal.run(overrides=independent)["pool.par"])


def test_the_factor_is_standard_normal_with_the_stated_persistence_under_any_sampling():
    periods = assume(small_deal(PASS_THROUGH, collateral=LOANS, frequency="quarterly"), None).periods
    for method in ("plain", "importance"):
        paths = Sampling(40_000, 3, method).draw(0, 40_000)
        factor = Cycle(periods, 0.5).draw(paths)
        moments = (factor * paths.weights) @ factor.T / len(paths.weights)
        assert [moments[2, 2], moments[2, 6], moments[2, 10]] == pytest.approx([1, 0.5, 0.25], abs=0.05)
        assert np.corrcoef(factor.mean(0), paths.factor)[0, 1] > 0.85


def test_a_simulated_path_is_the_one_that_either_engine_replays(migrating):
    deal = small_deal(REINVESTING, collateral=LOANS + "loans = 40\nindustry = Retail", frequency="quarterly")
    lines = migrating(
        RATINGS, *PURCHASES, *PRICES, "cpr = 50%", "correlation = 20%", "industry_correlation = 20%"
    )
    lines += ["migration.persistence = 50%", "migration.sell_at = CCC", "migration.sell_share = 30%"]
    lines += ["recovery = 50%", "recovery_volatility = 50%"]
    columns = ["R.paid", "pool.market_value", "pool.defaults"]
    model = deal.compile()
    result = model.simulate(overrides=lines, paths=4200, seed=7, keep=columns, threads=2)
    alone = model.simulate(overrides=lines, paths=4200, seed=7, keep=columns, threads=1)
    assert (result.flows["R.paid"] == alone.flows["R.paid"]).all()
    for path in (0, 33, 4199):
        for engine in ENGINES:
            flows = engine(deal, columns, overrides=lines, seed=7, path=path)
            for column in columns:
                assert flows[column] == pytest.approx(result.flows[column][path], abs=1e-8)


@pytest.mark.parametrize("seed", [None, 4])
def test_a_restart_continues_from_stated_states(migrating, seed):
    deal = small_deal(PASS_THROUGH, collateral=LOANS + "loans = 30", frequency="quarterly")
    lines = migrating(
        ROLL_RATES, "migration.period = 3 months", "correlation = 30%", "migration.persistence = 70%"
    )
    whole = deal.run(overrides=[*lines, 'pool.loan_state = "Current=70%;30=30%"', "cpr = 20%"], seed=seed)
    for engine in ENGINES:
        rest = engine(deal, [], overrides=whole.state_on(whole.dates[4]))
        assert rest["R.paid"] == pytest.approx(whole["R.paid"][5:], abs=1e-7)
        assert "assumed-pool" not in {item.code for item in rest.warnings}


def test_the_factor_can_be_given_by_path(migrating):
    deal = small_deal(PASS_THROUGH, collateral=LOANS)
    lines = migrating(RATINGS, "correlation = 30%")
    factors = [[-2, -1, 0, 1], [1, 1, 0.5, 0]]
    result = deal.compile().simulate(overrides=lines, by_path={"factor": factors}, keep="R.paid")
    for factor, paid in zip(factors, result.flows["R.paid"], strict=True):
        assert deal.run(overrides=[*lines, f"migration.factor = {factor}"])["R.paid"] == pytest.approx(paid)


def test_the_matrix_travels_with_a_job(migrating, tmp_path):
    assumptions = assume(small_deal(PASS_THROUGH, collateral=LOANS), None, migrating())
    review(assumptions)
    sent = pickle.dumps(Request(assumptions, Variant()))
    (tmp_path / "matrix.csv").unlink()
    assert Plan(pickle.loads(sent)).feeds.process.matrices[0, 0] == pytest.approx([0.8, 0.15, 0.05])


def test_a_gradient_has_the_structures_slopes_and_names_the_others(migrating):
    body = """
    param coupon_a = 5%
    param speed = 10%
    note A: $600 at coupon_a
    note R: residual
    account cash: collects interest, principal, recoveries
    waterfall payments from cash:
      (a) pay interest on A
      (b) pay principal of A
      (c) pay R
    """
    model = small_deal(body, collateral=LOANS + "loans = 10").compile()
    lines = migrating(RATINGS, "correlation = 20%", "cpr = speed", "recovery = 40%")
    options = {"paths": 512, "seed": 1, "tau": 0.01}
    gradient = model.gradient("R.total_paid", overrides=lines, **options)
    low, high = (
        model.simulate(overrides=[*lines, f"coupon_a = {rate}"], **options)["R.total_paid"].mean
        for rate in ("4.99%", "5.01%")
    )
    assert gradient["coupon_a"] == pytest.approx((high - low) / 0.0002, rel=1e-3)
    named = {item.subject for item in gradient.warnings if item.code == "no-slope"}
    assert named == {"speed", "cpr", "recovery", "correlation"}


def test_the_european_clo_fails_late_and_through_haircuts_alone():
    deal = indenture.load(DEALS / "european_clo.deal")
    failing = "opening(par_e.fails)"
    would_pass = "opening(adjusted_par + haircuts) >= 105.5% of opening([A through E].balance)"
    result = deal.compile().simulate("cycle", paths=512, keep=[failing, would_pass])
    fails = result.flows[failing] > 0.5
    after_year_three = np.array([day.year > 2029 for day in result.dates])
    assert not result.warnings
    assert (fails.any(1) & after_year_three[fails.argmax(1)]).sum() > 10
    assert (fails.any(1) & ~(fails & (result.flows[would_pass] < 0.5)).any(1)).sum() > 10
    exact, fast = (
        engine(deal, [], scenario="cycle", seed=0, path=int(fails.sum(1).argmax()))
        for engine in (reference, compiled)
    )
    assert fast["Sub.paid"] == pytest.approx(exact["Sub.paid"], abs=1e-4)


def test_the_rmbs_trips_its_trigger_with_no_input():
    deal = indenture.load(DEALS / "rmbs.deal")
    calm, recession = (deal.run(name, columns=["delinquency"]) for name in ("rolling", "rolling_recession"))
    assert calm["delinquency_test.passes"].all()
    assert not recession["delinquency_test.passes"][42:66].all()
    assert not recession["delinquency"].any()


def test_a_state_of_mixed_loans_can_be_added_to_the_deal(migrating, cli, tmp_path):
    lines = migrating((DEALS / "rating_matrix.csv").read_text("utf-8"))
    deal = small_deal(PASS_THROUGH + "scenario base:\n  " + "\n  ".join(lines) + "\n", collateral=LOANS)
    (tmp_path / "small.deal").write_text(deal.text, encoding="utf-8")
    _, scenario, _ = cli("run", tmp_path / "small.deal", "--state-on", "2028-01-15")
    rest = indenture.parse(deal.text + scenario).run("from_2028_01_15")
    assert rest["R.paid"] == pytest.approx(deal.run()["R.paid"][2:])


def test_the_deals_of_a_book_share_their_obligors_moves(migrating, tmp_path):
    """Two deals hold the same borrowers, in another order and for other amounts."""
    defaults = []
    for name, rows in {"one": ["Alder,100", "Birch,200"], "two": ["Birch,20", "Alder,10"]}.items():
        tape = tmp_path / f"{name}.csv"
        tape.write_text(
            "obligor,par,coupon,maturity,rating\n" + "".join(f"{row},5%,2030-01-15,B2\n" for row in rows)
        )
        text = small_deal(PASS_THROUGH, collateral=f'tape = "{tape.as_posix()}"').text.replace("Small", name)
        lines = migrating(RATINGS, "correlation = 20%", "migration.persistence = 50%")
        result = indenture.parse(text).compile().simulate(overrides=lines, paths=64, keep="pool.defaults")
        defaults.append(result.flows["pool.defaults"])
    assert defaults[0].any()
    assert defaults[0] == pytest.approx(10 * defaults[1])


# What is refused, and what is warned of


@pytest.mark.parametrize(
    ("matrix", "lines", "collateral", "message"),
    [
        (RATINGS, [], LOANS.replace("B2", "Ba1"), "has no state for `Ba1`"),
        (RATINGS, [], LOANS.replace("rating = B2", ""), "this loan has no rating"),
        (RATINGS, ['migration.matrix = "nowhere.csv"'], LOANS, "cannot find the file"),
        (RATINGS, ["advances = true"], LOANS, "cannot go with `defaults = migration`"),
        (RATINGS, ["order = bma"], LOANS, "cannot go with `defaults = migration`"),
        (RATINGS, ["migration.sell_at = CCC"], LOANS, "needs `migration.sell_share`"),
        (RATINGS, ['pool.loan_state = "B=50%"'], LOANS, "add up to 50.00%"),
        (RATINGS, ['pool.loan_state = "B=NaN"'], LOANS, "is not a share"),
        (RATINGS, ["migration.factor = -1", "recovery_volatility = 50%"], LOANS, "random recoveries"),
        (ROLL_RATES.replace("Current", "Prime"), [], LOANS, "which is the first that pays nothing"),
    ],
)
def test_what_is_refused(migrating, matrix, lines, collateral, message):
    with pytest.raises(InputError, match=message):
        small_deal(PASS_THROUGH, collateral=collateral).run(overrides=migrating(matrix, *lines))


def test_purchases_cannot_be_delinquent(migrating):
    with pytest.raises(InputError, match="`reinvest` cannot go with"):
        small_deal(REINVESTING, collateral=LOANS).run(overrides=migrating(ROLL_RATES, *PURCHASES))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("matrix", "line", "column", "message"),
    [
        (RATINGS, "cdr = 5%", "pool.par", "`cdr` has no effect, since the matrix decides"),
        (RATINGS, "ccc_share = 5%", "pool.ccc_par", "`ccc_share` has no effect, since the matrix decides"),
        (
            RATINGS,
            "migration.price_dispersion = 5%",
            "pool.par",
            "`migration.price_dispersion` has no effect",
        ),
        (RATINGS, "defaults = constant", "pool.par", "no effect without `defaults = migration`"),
        (RATINGS, "cpr = 0%", "pool.market_value", "take an illustrative one"),
        (RATINGS, "cpr = 0%", in_state("Caa"), "no loan is ever in the state `Caa`"),
        (ROLL_RATES, "cpr = 0%", "pool.par", "taken to be for a year"),
    ],
)
def test_what_is_warned_of(engine, migrating, matrix, line, column, message):
    deal = small_deal(PASS_THROUGH, collateral=LOANS + "loans = 10")
    flows = engine(deal, [column], overrides=migrating(matrix, line))
    assert any(message in item.message for item in flows.warnings), flows.warnings


def test_among_rated_loans_one_with_no_rating_starts_in_the_worst_state(run, migrating):
    unrated = "collateral:\n  par = $100\n  coupon = 10%\n  term = 4 years\n"
    cash = run(PASS_THROUGH + unrated, *migrating(), collateral=LOANS)
    assert cash["pool.defaults", 0] == 1000 * 0.05 + 100 * 0.30
    assert "rating" in cash.warnings


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("lines", "codes"),
    [
        (["migration.factor = -2"], {"no-correlation"}),
        (["migration.persistence = 50%"], {"no-correlation"}),
        (["migration.factor = -2", "correlation = 0%"], set()),
        (["migration.sell_at = Caa2", "migration.sell_share = 50%"], {"sale-rating"}),
        (["migration.sell_at = Caa1", "migration.sell_share = 50%"], set()),
        (["migration.sell_at = CCC", "migration.sell_share = 50%"], set()),
    ],
)
def test_a_setting_that_does_other_than_it_seems_to_is_warned_of(engine, migrating, lines, codes):
    deal = small_deal(PASS_THROUGH, collateral=LOANS + "loans = 10")
    flows = engine(deal, ["pool.market_value"], overrides=migrating(RATINGS, *lines, *PRICES))
    assert {item.code for item in flows.warnings} == codes
