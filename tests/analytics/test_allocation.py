"""Monte Carlo allocation and fair spreads."""

import math

import numpy as np
import pytest
from scipy import stats

from indenture.analytics import Beta, OneFactor, Tranche, Vasicek, fair_spreads, simulate_allocation

E = Tranche(0.05, 0.10)


@pytest.mark.parametrize("pool", [Beta(2, 50), stats.beta(2, 50)])
def test_mean_deviation_and_value_at_risk(pool):
    (result,) = simulate_allocation(pool, {"E": E}, paths=400_000, seed=1, level=0.9)
    beta = stats.beta(2, 50)
    square = beta.expect(lambda x: ((x - 0.05) / 0.05) ** 2, lb=0.05, ub=0.1) + beta.sf(0.1)
    assert result.mean == pytest.approx(0.114027, abs=4 * result.se)
    assert result.deviation == pytest.approx(math.sqrt(square - 0.114027**2), rel=0.01)
    assert result.value_at_risk == pytest.approx((beta.ppf(0.9) - 0.05) / 0.05, rel=0.02)
    assert result.upper_bound is None


def test_intervals_cover_the_truth_as_often_as_they_claim():
    runs = [simulate_allocation(Beta(2, 50), [E], paths=2000, seed=seed)[0] for seed in range(1000)]
    assert np.mean([abs(run.mean - 0.114027) < 1.96 * run.se for run in runs]) == pytest.approx(
        0.95, abs=0.025
    )


def test_no_loss_on_any_path_gives_a_bound():
    (result,) = simulate_allocation(Beta(2, 50), [Tranche(0.5, 1)], paths=1000, seed=1)
    assert (result.mean, result.paths_with_loss) == (0, 0)
    assert (1 - result.upper_bound) ** 1000 == pytest.approx(0.05)


def test_draws_that_are_not_fractions_are_cut_with_a_warning():
    with pytest.warns(UserWarning, match="outside 0 to 1"):
        (result,) = simulate_allocation(stats.uniform(-1, 3), [Tranche(0, 1)], seed=1)
    assert result.mean == pytest.approx(0.5, abs=4 * result.se)


@pytest.mark.skipif(not hasattr(stats, "Uniform"), reason="needs SciPy 1.15")
def test_scipy_random_variables():
    (result,) = simulate_allocation(stats.Uniform(a=0, b=0.1), [E], seed=1)
    assert result.mean == pytest.approx(0.25, abs=4 * result.se)


@pytest.mark.parametrize(
    ("correlation", "recomputed", "published"),
    [
        (0.1, [2274.28, 455.17, 91.09, 0.70], [2279, 450, 89, 1]),
        (0.3, [1487.88, 474.12, 204.24, 7.39], [1487, 472, 203, 7]),
    ],
)
def test_hull_and_white_2004_table_7(correlation, recomputed, published):
    tranches = [Tranche(0, 0.03), Tranche(0.03, 0.06), Tranche(0.06, 0.10), Tranche(0.10, 1)]
    spreads = fair_spreads(
        lambda t: OneFactor([1] * 100, 1 - math.exp(-0.01 * t), 0.4, correlation),
        tranches,
        years=5,
        rate=0.05,
    )
    assert 1e4 * np.array(spreads) == pytest.approx(recomputed, abs=0.005)
    assert 1e4 * np.array(spreads) == pytest.approx(published, abs=1, rel=0.025)


def test_an_odd_period_comes_first():
    spreads = fair_spreads(
        lambda t: Vasicek(0.1 * t, 0, 0), [Tranche(0, 1)], years=1.5, rate=0.04, payments_per_year=1
    )
    early, first, late, second = np.exp(-0.04 * np.array([0.25, 0.5, 1, 1.5]))
    premium = 0.5 * 0.95 * first + 0.85 * second + 0.25 * 0.05 * early + 0.5 * 0.1 * late
    assert spreads == pytest.approx([(0.05 * early + 0.1 * late) / premium], rel=1e-12)
