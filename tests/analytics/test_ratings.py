import csv
import io
import json
import math
import runpy
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DEALS, ROOT, shared

import indenture
from indenture import analytics
from indenture.analytics import optimize, rate
from indenture.analytics.ratings.method_files import SHIPPED_METHODS
from indenture.api.model import Model
from indenture.dsl.diagnostics import InputError
from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.scenario.idealised import SHIPPED_TABLE, shipped_table

BET = DEALS / "bet_example.deal"
TIMING = [0.5, 0.1, 0.1, 0.1, 0.1, 0.1]
WORKED = {"pool": {"diversity": 20, "probability": 0.2265}, "timing": TIMING}
WORDS = ["--diversity", "20", "--probability", "22.65%", "--timing", "50%,10%,10%,10%,10%,10%"]
LABEL = "implied by a model, not an agency's rating"
COPULA = ["defaults = gaussian_copula", "cdr = 4%", "correlation = 20%"]


def bet(*changes, tape=None):
    text = BET.read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return indenture.parse(text, tape=tape)


def on_tape(*changes, **columns):
    """Twenty equal B2 loans in twenty industries: a diversity of 20 and a WARF of 2,720."""
    names = [f"Name {number}" for number in range(20)]
    loans = {"obligor": names, "industry": names, "par": 5e6, "rating": "B2", "coupon": "7%"} | columns
    tape = pd.DataFrame({name: values for name, values in loans.items() if values is not None})
    return bet("  par = $100m\n  coupon = 7%\n", '  tape = "pool.csv"\n', *changes, tape=tape)


def inputs(method):
    return {name: measure.value for name, measure in method.inputs.items()}


def test_the_idealised_table():
    table = shipped_table()
    assert table.at_factor(3300, 7) == pytest.approx(0.292752, abs=5e-7)
    assert table.at_factor(10_000, 3) == 1
    assert table.default_probability("B2", 0.5) == pytest.approx(0.0358)
    assert table.default_probability("B2", 11) == pytest.approx(1 - 0.728**2 / 0.7378)
    for rating, factor in RATING_FACTORS.items():
        assert table.default_probability(rating, 10) == pytest.approx(factor / 10_000)


def test_the_worked_expansion_takes_one_grid(monkeypatch):
    calls = []
    grid = Model.grid
    monkeypatch.setattr(Model, "grid", lambda *args, **options: calls.append(1) or grid(*args, **options))
    result = rate(bet(), **WORKED)
    a, b = result["binomial"]["A"], result["binomial"]["B"]
    assert (a.implied_rating, b.implied_rating, len(calls), result.warnings) == ("A3", "Ba3", 1, ())
    assert (a.expected_loss, b.expected_loss) == pytest.approx((0.00003279, 0.02603917), abs=5e-9)
    assert (a.figure, a.hurdle) == pytest.approx((0.0033988, 0.0045377), abs=5e-8)
    assert (b.figure, b.hurdle) == pytest.approx((0.0604007, 0.0741950), abs=5e-8)
    assert (round(a.life, 3), a.unverified, list(result.unrated)) == (5.528, ("stress",), ["Equity"])
    assert "not random" in result["simulation"].not_applicable
    assert "no loan has a rating" in result["breakeven"].not_applicable
    assert result.to_frame().loc[("binomial", "B"), "implied_rating"] == "Ba3"


def test_every_format_is_labelled(cli):
    status, text, errors = cli("rate", BET, *WORDS)
    assert (status, errors) == (0, "")
    for part in (LABEL, "0.003279%  0.33988%   0.45377%", "2.603917%  6.04007%   7.41950%", "unverified"):
        assert part in text
    data = json.loads(cli("rate", BET, *WORDS, "--format", "json")[1])
    assert (data["basis"], data["methods"]["binomial"]["notes"]["A"]["implied_rating"]) == (LABEL, "A3")
    rows = list(csv.DictReader(io.StringIO(cli("rate", BET, *WORDS, "--format", "csv")[1])))
    assert [(row["implied_rating"], row["basis"]) for row in rows] == [
        (r, LABEL) for r in ("", "A3", "Ba3", "")
    ]
    assert cli("rate", BET)[0] == 1


def test_timings_and_rate_paths_are_weighted():
    """Against single runs of the interpreter, with two indices that must move together."""
    deal = bet(
        "note A: $70m at 5%", "index X\nindex Y\nnote A: $70m at X + Y",
        "  recovery", "  X = 2%\n  Y = 3%\n  recovery"
    )  # fmt: skip
    expected = 0
    for spike, timing_weight in enumerate([0.2, 0.2, 0.2, 0.2, 0.1, 0.1]):
        for step, rate_weight in zip(range(-2, 3), [0.05, 0.2, 0.5, 0.2, 0.05], strict=True):
            growth = np.exp(step * 0.2 * np.sqrt(range(6)))
            for share, chance in ((0, 0.49), (0.5, 0.42), (1, 0.09)):
                settings = {"X": 0.02 * growth, "Y": 0.03 * growth, "cumulative_loss": share * 0.55}
                flows = deal.run(overrides=settings | {"loss_timing": np.roll(TIMING, spike)})
                value = flows["B.paid"] @ 1.08 ** -np.arange(1, 7)
                expected += timing_weight * rate_weight * chance * (1 - value / 18e6)
    result = rate(deal, methods="binomial", pool={"diversity": 2.9, "probability": 0.3})
    assert result["binomial"]["B"].expected_loss == pytest.approx(expected, rel=1e-8)


def test_measures_come_from_options_then_terms_then_loans():
    deal = on_tape(recovery="40%")
    years = (date(2033, 1, 15) - date(2027, 1, 15)).days / 365
    probability = 0.2265 + (years - 6) * (0.2401 - 0.2265)
    result = rate(deal, timing=TIMING)
    wanted = {"warf": 2720, "wal": years, "diversity": 20, "warr": 0.4, "probability": probability}
    assert inputs(result["binomial"]) == pytest.approx(wanted)
    sdr = 0.247621 + 2859.5 / 9162.65 - 20 / 7677.8 - 20 / 2177.56 - 1 / 34.0948 + years / 27.3896
    assert inputs(result["breakeven"])["sdr"] == pytest.approx(sdr)

    deal = on_tape("note A:", "define warf = 3300\nparam wal = 5\nnote A:", recovery="40%")
    result = rate(deal, methods="binomial", timing=TIMING, pool={"wal": 7}, overrides=["recovery = 30%"])
    wanted = {"warf": 3300, "wal": 7, "diversity": 20, "warr": 0.3, "probability": 0.292752}
    assert inputs(result["binomial"]) == pytest.approx(wanted, abs=5e-7)


def test_defaulted_and_unrated_loans():
    deal = on_tape(rating=["Caa3", "NR", *["B2"] * 18], default=["yes", *["no"] * 19])
    result = rate(deal, methods="binomial", timing=TIMING)
    measures = inputs(result["binomial"])
    assert (measures["warf"], measures["diversity"]) == pytest.approx(((10_000 + 18 * 2720) / 19, 19))
    assert "rating" in [notice.code for notice in result.warnings]
    assert "no loan has an industry" in rate(on_tape(industry=None))["binomial"].not_applicable


def test_the_worked_pool_by_its_own_terms():
    result = rate(indenture.load(DEALS / "compliance.deal"), timing=[1.0])
    wanted = {
        "warf": 3356.416667,
        "wal": 4.491267,
        "diversity": 6.45,
        "warr": 0.4625,
        "probability": 0.244568,
    }
    assert inputs(result["binomial"]) == pytest.approx(wanted, abs=1e-6)
    monitor = inputs(result["breakeven"])
    assert (monitor["sdr"], monitor["warr"]) == pytest.approx((0.638628, 0.423021), abs=1e-6)


def test_each_number_of_defaults_against_the_reference():
    table = pd.read_csv(shared("reference/collateral/bet_example.csv"))
    result = rate(bet(), pool={"diversity": 20, "probability": 0.6}, timing=TIMING)
    wanted = stats.binom.pmf(table["defaults"], 20, 0.6) @ table["A_loss"]
    assert result["binomial"]["A"].expected_loss == pytest.approx(wanted, abs=1e-9)


def test_break_evens_by_hand():
    """With every default in year one and no coupons, the notes get 100 x (1 - 0.55 x defaults)."""
    deal = bet("at 5%", "at 0%", "at 8%", "at 0%", "coupon = 7%", "coupon = 0%")
    result = rate(deal, pool={"sdr": 0.5}, timing=[1])["breakeven"]
    assert (result["A"].figure, result["B"].figure) == pytest.approx((0.3 / 0.55, 0.12 / 0.55), abs=5e-5)
    assert (result["A"].implied_rating, result["A"].unverified) == ("Aaa", ())
    assert (result["B"].implied_rating, result["B"].unverified) == ("B3", ("multiples",))
    assert result["B"].cushion == pytest.approx(0.12 / 0.55 - 0.2, abs=5e-5)


def test_a_class_that_cannot_defer_must_be_paid_on_time():
    """With no recovery, year one's cash is 7 x (1 - defaults), and A is due 1.5."""
    deal = bet("A: $70m at 5%", "A: $10m at 15%")
    result = rate(deal, pool={"sdr": 0.9, "warr": 0}, timing=[1])["breakeven"]
    assert result["A"].figure == pytest.approx(1 - 1.5 / 7, abs=5e-5)


def test_a_start_in_mid_life_is_a_new_deal_on_the_same_balances():
    deal = bet()
    state = deal.run().state_on("2029-01-15")
    balance = deal.run()["A.balance"][1]
    new = bet(
        "closing = 2027", "closing = 2029", "payment = 2028", "payment = 2030", "$70m", f"${balance:.6f}"
    )
    seasoned = rate(deal, overrides=state, **WORKED)["binomial"]
    fresh = rate(new, pool=WORKED["pool"], timing=[0.625, 0.125, 0.125, 0.125])["binomial"]
    for note in "AB":
        assert (seasoned[note].figure, seasoned[note].life) == pytest.approx(
            (fresh[note].figure, fresh[note].life)
        )
    assert any("cut to the pool's 4 whole years" in remark for remark in seasoned.remarks)


def test_reinvestment_lengthens_the_life():
    """Two-year loans are replaced by four-year ones, so par is at risk for six."""
    deal = bet(
        "  coupon = 7%\n  maturity = 2033-01-15", "  coupon = 7%\n  maturity = 2029-01-15\n  rating = B2",
        "  (c)", "  (r) if date == 2029-01-15: reinvest up to pool.principal\n  (c)",
        "  recovery",
        "  purchase_price = 100%\n  purchase_spread = 7%\n  purchase_term = 4 years\n  recovery",
    )  # fmt: skip
    result = rate(deal, methods="binomial", pool={"diversity": 20}, timing=TIMING)["binomial"]
    assert (inputs(result)["wal"], inputs(result)["probability"]) == pytest.approx((6, 0.2265))
    assert result["B"].expected_loss == pytest.approx(0.02603917, abs=5e-9)


def test_defaults_that_cannot_be_placed_are_reported():
    result = rate(bet(), overrides=["cpr = 60%"], **WORKED)["binomial"]
    assert any("runs off" in remark for remark in result.remarks)
    result = rate(bet(), overrides=["cpr = 60%"], pool={"sdr": 0.5}, timing=[0, 1])["breakeven"]
    assert "at 50.00% as little as 40.00% of par defaults" in result["A"].remark


@pytest.fixture(scope="module")
def tranches():
    """No coupons, and principal waits for maturity, so a class's loss is a tranche of the pool's."""
    changes = ("at 5%", "at 0%", "at 8%", "at 0%", "coupon = 7%", "coupon = 0%")
    return bet(*changes, "(c) pay", "(c) if date >= maturity: pay", "(d) pay", "(d) if date >= maturity: pay",
        "(e) pay", "(e) if date >= maturity: pay").compile()  # fmt: skip


def tranche_loss(size):
    factor = np.linspace(-9, 9, 40_001)
    chance = stats.norm.pdf(factor) / stats.norm.pdf(factor).sum()
    defaults = stats.norm.cdf((stats.norm.ppf(1 - 0.96**6) - math.sqrt(0.2) * factor) / math.sqrt(0.8))
    return chance @ np.maximum(1 - (1 - 0.55 * defaults) / size, 0)


def test_simulated_loss_against_a_closed_form(tranches):
    result = rate(tranches, overrides=COPULA, methods="simulation", paths=20_000)["simulation"]["A"]
    loss = tranche_loss(0.7)
    assert result.figure == pytest.approx(loss, abs=4 * result.se)
    assert 0.55 * 0.00183 < loss < 0.55 * 0.0033
    assert (result.implied_rating, result.life, result.is_upper_bound) == ("A1", 6, False)


def test_no_loss_on_few_paths_is_not_aaa(tranches):
    options = {"overrides": [*COPULA, "A.size = $40m"], "methods": "simulation", "sampling": "plain"}
    few = rate(tranches, paths=1000, **options)["simulation"]["A"]
    assert (few.expected_loss, few.is_upper_bound, few.implied_rating) == (0, True, "A2")
    assert few.figure == pytest.approx(1 - 0.05**0.001)
    assert "143,000 paths could confirm Aaa" in few.remark
    assert rate(tranches, paths=143_000, **options)["simulation"]["A"].implied_rating == "Aaa"


def test_a_limit_on_a_rating(tranches):
    options = {"maximize": "A.size", "vary": {"A.size": (50e6, 85e6)}, "overrides": COPULA, "paths": 4096}
    best = optimize(tranches, limits=["A.rating >= AA"], **options)
    (limit,) = best.limits
    assert (limit.text, limit.implied_rating, limit.holds) == ("A.rating >= Aa2", "Aa2", True)
    assert limit.bound == pytest.approx(0.55 * 0.00089)
    assert 0.85 * limit.bound < tranche_loss(best.values["A.size"] / 100e6) < limit.bound

    unseen = optimize(tranches, limits=["A.rating >= Aaa"], **options | {"vary": {"A.size": (10e6, 40e6)}})
    assert not unseen.holds
    assert "unconfirmed-limit" in [notice.code for notice in unseen.warnings]


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("A.rating <= Aaa", "needs `>=`"),
        ("A.rating >= Zzz", "no rating `Zzz`"),
        ("Q.rating >= Aaa", "`Q`"),
        ("Equity.rating >= B3", "is residual"),
        ("A.rating >= BBB-", "not random"),
    ],
)
def test_bad_limits(limit, message):
    with pytest.raises(InputError, match=message):
        optimize(bet(), maximize="A.size", vary={"A.size": (1, 2)}, limits=[limit])


def test_a_search_labels_its_ratings(cli):
    words = [
        "optimize",
        DEALS / "one_year.deal",
        "--scenario",
        "correlated",
        "--paths",
        512,
        "--iterations",
        2,
    ]
    words += ["--maximize", "senior_size", "--vary", "senior_size=50%:90%", "--limit", "Senior.rating >= A2"]
    for form in ("table", "csv", "json"):
        assert LABEL in cli(*words, "--format", form)[1]


def test_the_example_meets_its_ratings(monkeypatch):
    """On fewer paths and steps than it asks for."""
    quicker = {"paths": 1024, "iterations": 2}
    monkeypatch.setattr(
        analytics, "optimize", lambda *args, **given: optimize(*args, **given | quicker), False
    )
    example = runpy.run_path(str(ROOT / "examples" / "size_to_ratings.py"))
    best = example["best"]
    assert best.holds
    assert best.objective.mean > best.start_objective.mean + 0.01
    for note, target in example["TARGETS"].items():
        assert RATING_FACTORS[example["ratings"]["simulation"][note].implied_rating] <= RATING_FACTORS[target]


def edited(folder, name, old, new):
    text = (SHIPPED_TABLE if name.endswith(".csv") else SHIPPED_METHODS / name).read_text()
    assert old in text
    (folder / name).write_text(text.replace(old, new, 1))
    return folder / name, text[: text.index(old)].count("\n") + 1


def test_a_folder_replaces_a_method_the_table_and_the_measures(tmp_path):
    edited(tmp_path, "binomial.toml", '["stress", "timings", "rate_paths"]', "[]")
    edited(tmp_path, "table.csv", "11.86,13.49", "11.86,14")
    edited(tmp_path, "pool.deal", "define wal = ", "define wal = 1 + ")
    result = rate(bet(), method_files=tmp_path, pool={"diversity": 20, "warf": 2000}, timing=TIMING)[
        "binomial"
    ]
    assert (result["B"].unverified, inputs(result)["wal"]) == ((), pytest.approx(1 + 2192 / 365))
    assert rate(bet(), method_files=tmp_path, **WORKED)["binomial"]["B"].hurdle == pytest.approx(0.55 * 0.14)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("binomial.toml", "loss_share = 0.55", "loss_share = 55", "from 0 to 1"),
        ("binomial.toml", "loss_share = 0.55", "los_share = 0.55", "did you mean `loss_share`"),
        ("binomial.toml", "volatility = 0.2", "volatility = 20%", "not valid TOML"),
        ("binomial.toml", "weights = [0.05,", "weights = [0.06,", "adds up to 1.01"),
        ("binomial.toml", "weights = [0.2, 0.2,", "weights = [0.4,", "a list of 6"),
        ("binomial.toml", "Aa2 = 1.78", "Aa2 = 17.8", "from 0.01 to 10"),
        ("binomial.toml", "Aa2 = 1.78", "Aa2 = 1.87", "no larger"),
        ("binomial.toml", "Aa2 = 1.78", "Aa4 = 1.78", "unknown rating"),
        ("binomial.toml", 'unverified = ["stress"', 'unverified = ["strss"', "must be a list"),
        ("breakeven.toml", "wal = 27.3896", "wal = 0", "other than zero"),
        ("breakeven.toml", "wal = 27.3896", "wal = nan", "needs a number"),
        ("simulation.toml", 'method = "simulation"', 'method = "other"', "`method` must be"),
        ("table.csv", "7.16,11.67", "7.16,x", "not a percentage"),
        ("table.csv", "7.16,11.67", "7.16,1.67", "cannot fall"),
        ("table.csv", "7.16,11.67", "1.16,11.67", "defaults less than"),
        ("table.csv", "7.16,11.67", "7.16", "has 9 years"),
        ("table.csv", "y2,y3", "y3,y2", "heading of year 2"),
        ("pool.deal", "define wal = ", "define wal = nothing + ", "`nothing`"),
    ],
)
def test_a_bad_method_file_is_pointed_at(tmp_path, cli, name, old, new, message):
    path, line = edited(tmp_path, name, old, new)
    status, out, errors = cli("rate", BET, "--method-file", path)
    assert (status, out) == (2, "")
    assert message in errors
    assert f"{path}:{line}" in errors


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--probability", "22.65"], "write 22.65% as 0.2265"),
        (["--timing", "50%,10%"], "adds up to 60%"),
        (["--method-file", "absent.toml"], "cannot read this file"),
    ],
)
def test_bad_options(cli, words, message):
    status, _, errors = cli("rate", BET, *words)
    assert (status, message in errors) == (2, True)


MIGRATION = [
    "cdr = 0%",
    "defaults = migration",
    f'migration.matrix = "{(DEALS / "rating_matrix.csv").as_posix()}"',
]


@pytest.mark.parametrize(
    "term", ["", "import rating_factors\ndefine warf = weighted_average(moodys_factor(loan.rating))\n"]
)
def test_a_start_in_mid_life_is_rated_on_the_states_that_it_gives(term):
    state = ["start = 2029-01-15", "pool.par = $90m", 'pool.loan_state = "B2=75%;Caa2=25%"']
    deal = on_tape("note A:", f"{term}note A:", "[50%, 10%, 10%, 10%, 10%, 10%]", "100%")
    ratings = rate(deal, overrides=[*MIGRATION, *state], methods="binomial")
    assert inputs(ratings["binomial"])["warf"] == pytest.approx(0.75 * 2720 + 0.25 * 6500)
    assert inputs(ratings["binomial"])["diversity"] == pytest.approx(20)
    assert not {"unused-setting", "restarted-clock"} & {item.code for item in ratings.warnings}


def test_a_written_recession_is_simulated_and_its_settings_are_not_called_unused():
    recession = ["migration.factor = -1", "correlation = 20%", "ccc_price = 70%"]
    sales = ["migration.sell_at = Caa1", "migration.sell_share = 50%"]
    overrides = [*MIGRATION, *recession, *sales]
    deal = on_tape()
    ratings = rate(deal, overrides=overrides, paths=256)
    simulated = deal.compile().simulate(overrides=overrides, paths=256, seed=0)
    assert ratings["simulation"]["B"].expected_loss == simulated["B.expected_loss"].mean > 0
    assert not [item.message for item in ratings.warnings if "price" in item.message]
