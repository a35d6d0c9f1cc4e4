import json
import runpy
from functools import partial

import pytest
from runtime.gradient.differences import direct
from scipy.optimize import brentq
from support import DEALS, ROOT, small_deal

import indenture
from indenture import analytics
from indenture.analytics import optimize

# After a year the pool has paid 80% x 1,100 = 880, and A is owed its size x (1 + coupon).
BODY = """
param coupon = 10%
param years = 1
note A: $500 at coupon
note Sub: $1,000 - A.size, residual
account cash: collects interest, principal, recoveries
waterfall w from cash:
  (a) pay interest on A
  (b) pay principal of A
  (c) if date <= closing + years * 1 year: pay Sub
scenario base:
  cdr = 20%
"""
SIZE = {"A.size": (100, 950)}


@pytest.fixture(scope="module")
def model():
    pool = "par = $1,000\ncoupon = 10%\nterm = 1 year"
    return direct(small_deal(BODY, collateral=pool, maturity="2027-01-15"))


def test_an_optimum_worked_by_hand(model):
    """A loses 5% when 880 / (1.1 x size) = 0.95."""
    best = optimize(model, maximize="A.size", vary=SIZE, limits=["A.expected_loss <= 5%"])
    assert (best.status, best.holds, best.simulation.tau) == ("converged", True, None)
    assert best.values["A.size"] == pytest.approx(800 / 0.95, abs=0.02)
    assert 0.0499 < best.limits[0].value.mean <= 0.05
    assert (best.start, best.start_objective.mean) == ({"A.size": 500}, 500)


def test_two_variables_and_a_limit_on_a_size(model):
    best = optimize(
        model,
        minimize="A.total_paid",
        vary=SIZE | {"coupon": ("2%", "30%")},
        limits=["A.mean_irr >= 7%", "Sub.size <= $600"],
    )
    assert (best.status, best.holds) == ("converged", True)
    assert best.values == pytest.approx({"A.size": 400, "coupon": 0.07}, rel=1e-4)
    assert best.objective.mean == pytest.approx(428, rel=1e-4)


def test_an_infeasible_problem(model):
    best = optimize(model, maximize="A.size", vary=SIZE, limits=["A.expected_loss <= 1%", "Sub.size <= $100"])
    assert (best.status, best.holds) == ("infeasible", False)
    assert "no values" in best.message


def test_a_search_that_runs_out_of_steps(one_year):
    best = optimize(
        one_year,
        "severe",
        maximize="Mezzanine.mean_irr",
        vary={"senior_size": (0.1, 0.9), "mezzanine_size": (0.05, 0.5), "mezzanine_coupon": (0.01, 0.9)},
        limits=["Mezzanine.expected_loss <= 0.1%", "Senior.total_paid >= $55m"],
        iterations=1,
    )
    assert best.status != "converged"


def test_bounds_that_reach_a_deal_that_cannot_run(model):
    best = optimize(model, maximize="A.size", vary={"A.size": (100, 5000)})
    assert best.status == "not converged" or best.values["A.size"] == pytest.approx(1000, abs=1)
    assert best.values["A.size"] <= 1000


def test_a_random_search_lands_where_the_hard_engine_says(one_year):
    limit, paths = 0.0005, 3000
    best = optimize(
        one_year,
        "correlated",
        maximize="senior_size",
        vary={"senior_size": (0.5, 0.9)},
        overrides={"trigger": 1.0},
        limits=[f"Senior.expected_loss <= {limit}"],
        paths=paths,
    )
    hard = best.simulation
    assert (best.status, best.holds) == ("converged", True)
    assert (hard.sampling, hard.seed, hard.paths, hard.tau) == ("importance", 1, 4 * paths, None)

    def excess(size):
        overrides = {"senior_size": size, "trigger": 1.0}
        result = one_year.simulate(
            "correlated", paths=20_000, seed=7, sampling="importance", overrides=overrides
        )
        return result["Senior.expected_loss"].mean - limit

    edge = brentq(excess, 0.5, 0.9, xtol=1e-4)
    assert edge - 0.01 < best.values["senior_size"] < edge


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maximize": None}, "one metric"),
        ({"minimize": "A.wal"}, "one metric"),
        ({"maximize": "A.value_at_risk"}, "no useful derivative"),
        ({"vary": {}}, "at least one param"),
        ({"vary": {"cupon": (0, 1)}}, "did you mean `coupon`"),
        ({"vary": {"coupon": (0.2, 0.1)}}, "must be below"),
        ({"vary": {"coupon": 0.2}}, "a lower and an upper"),
        ({"vary": {"recovery_lag": ("1 month", "2 months")}}, "cannot be varied"),
        ({"vary": {"years": (1, 3)}}, "cannot vary `years`.*moves the deal in steps"),
        ({"limits": ["A.expected_loss"]}, "is not a limit"),
        ({"limits": ["A.expected_loss <= $5"]}, "its limit is money"),
        ({"limits": ["A.expected_loss <= A.wal"]}, "plain number"),
        ({"limits": ["A.probability_of_loss <= 1%"]}, "no useful derivative"),
        ({"paths": 0}, "`paths` must be"),
    ],
)
def test_a_bad_request(model, changes, message):
    with pytest.raises(indenture.InputError, match=message):
        optimize(model, **{"maximize": "A.total_paid", "vary": SIZE} | changes)


def test_the_command(cli, one_year):
    words = ["optimize", DEALS / "one_year.deal", "--set", "cdr=0%", "--maximize", "Excess.total_paid"]
    words += ["--vary", "senior_coupon=1%:9%"]
    status, out, _ = cli(*words, "--limit", "Senior.total_paid >= $84m", "--format", "json")
    found = json.loads(out)
    assert (status, found["status"], found["holds"]) == (0, "converged", True)
    assert found["values"] == pytest.approx({"senior_coupon": 0.05}, rel=1e-3)

    status, out, _ = cli(*words, "--limit", "Senior.total_paid >= $99m")
    assert (status, "No values within the bounds" in out, "NO" in out) == (1, True, True)
    status, _, err = cli(*words, "--vary", "trigger=1")
    assert (status, "two bounds" in err) == (2, True)


def test_the_example_improves_the_equity_return(monkeypatch):
    """On far fewer paths and steps than it asks for."""
    monkeypatch.setattr(analytics, "optimize", partial(optimize, paths=256, iterations=1), raising=False)
    best = runpy.run_path(str(ROOT / "examples" / "size_classes.py"))["best"]
    assert best.objective.mean > best.start_objective.mean + 0.01
