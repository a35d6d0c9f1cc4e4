"""Loss distributions against worked values, closed forms in mpmath, and each other."""

from decimal import Decimal

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from indenture.analytics import Beta, Binomial, NormalApproximation, OneFactor, Tranche, Vasicek

POOL = Tranche(0, 1)
SLICES = [(0, 0.03), (0.03, 0.07), (0.05, 0.05 + 1e-13), (0.3, 0.31), (0.45, 1), (0, 1)]


def close(expected, rel=1e-10):
    return pytest.approx(float(expected), rel=rel, abs=0)


def printed(text):
    return pytest.approx(float(text), rel=0, abs=10.0 ** Decimal(text).as_tuple().exponent / 2)


def from_stop_loss(stop_loss, attach, detach):
    return (stop_loss(mp.mpf(attach)) - stop_loss(mp.mpf(detach))) / (mp.mpf(detach) - attach)


def test_worked_beta_values():
    beta = Beta(2, 50)
    assert beta.mean == printed("0.03846")
    assert list(beta.tail_probability([0.05, 0.10])) == [printed("0.269307"), printed("0.030923")]
    points = [0, 0.05, 0.10, 0.16, 0.22, 0.30, 1]
    expected = ["0.642715", "0.114027", "0.00996602", "0.000427565", "9.75868e-6", "5.87960e-9"]
    assert [beta.expected_loss(Tranche(*points[i : i + 2])) for i in range(6)] == list(map(printed, expected))


def test_worked_values_for_a_hundred_loans():
    normal, senior = NormalApproximation(100, 0.05, 0.4), Tranche(0.05, 1)
    assert 100 * normal.mean == printed("3.000000")
    assert 100 * normal.deviation == printed("1.307670")
    assert normal.tail_probability(0.05) == printed("0.063078")
    assert 95 * normal.expected_loss(senior) == printed("0.035824")
    assert 95 * Binomial(100, 0.05, 0.4).expected_loss(senior) == printed("0.052864")
    assert 95 * Vasicek(0.05, 0.4, 0.3).expected_loss(senior) > 10 * 0.052864


@pytest.mark.parametrize(("a", "b"), [(2, 50), (0.01, 0.02), (0.5, 900), (300, 700)])
@pytest.mark.parametrize(("attach", "detach"), SLICES)
def test_beta_against_mpmath(a, b, attach, detach):
    def stop_loss(k):
        above = [mp.betainc(b, mp.mpf(a) + extra, 0, 1 - k, regularized=True) for extra in (0, 1)]
        return a * above[1] / (mp.mpf(a) + b) - k * above[0]

    with mp.workdps(50):
        expected = from_stop_loss(stop_loss, attach, detach)
    assert Beta(a, b).expected_loss(Tranche(attach, detach)) == close(expected)


@pytest.mark.parametrize(("loans", "pd"), [(100, 0.05), (3, 0.5), (10**9, 0.05)])
@pytest.mark.parametrize(("attach", "detach"), SLICES)
def test_normal_approximation_against_mpmath(loans, pd, attach, detach):
    def stop_loss(k):
        d = (pd * 0.6 - k) / deviation
        return deviation * (d * mp.ncdf(d) + mp.npdf(d))

    with mp.workdps(50):
        deviation = 0.6 * mp.sqrt(pd * (1 - mp.mpf(pd)) / loans)
        expected = from_stop_loss(stop_loss, attach, detach)
    assert NormalApproximation(loans, pd, 0.4).expected_loss(Tranche(attach, detach)) == close(expected)


@pytest.mark.parametrize("defaults", [0, 5, 8, 50, 99])
def test_binomial_against_mpmath(defaults):
    pool, p = Binomial(100, 0.05, 0.4), mp.mpf(0.05)
    chances = {k: mp.binomial(100, k) * p**k * (1 - p) ** (100 - k) for k in range(defaults + 1, 101)}
    for point in (defaults * 0.6 / 100, defaults * 0.006, (defaults + 0.5) * 0.006):
        assert pool.tail_probability(point) == close(sum(chances.values()))
    senior = Tranche(defaults * 6 / 1000, 1)
    expected = sum(chance * (k - defaults) * 0.006 for k, chance in chances.items()) / senior.width
    assert pool.expected_loss(senior) == close(expected)


@pytest.mark.parametrize(
    ("pd", "correlation", "attach", "detach"),
    [
        (0.05, 0.3, 0, 0.03),
        (0.05, 0.3, 0.59, 1),
        (0.01, 0.02, 0.3, 1),
        (0.001, 0.01, 0.4, 0.41),
        (1e-9, 0.5, 0.1, 0.2),
        (0.05, 0.999, 0.03, 0.07),
        (0.9, 0.2, 0.5, 0.7),
    ],
)
def test_vasicek_against_an_integral_over_the_factor(pd, correlation, attach, detach):
    def inverse(p):
        return mp.sqrt(2) * mp.erfinv(2 * mp.mpf(p) - 1)

    def stop_loss(k):
        if k >= 0.6 or k == 0:
            return max(0.6 * pd - k, 0)
        kink = (threshold - rest * inverse(k / 0.6)) / loading

        def payoff(z):
            return (0.6 * mp.ncdf((threshold - loading * z) / rest) - k) * mp.exp((kink**2 - z**2) / 2)

        points = [kink - x for x in (20, 8, 3, 1, 0.3, 0.1, 0)]
        return mp.npdf(kink) * mp.quad(payoff, points, method="gauss-legendre")

    with mp.workdps(24):
        threshold, loading, rest = inverse(pd), mp.sqrt(correlation), mp.sqrt(1 - mp.mpf(correlation))
        expected = from_stop_loss(stop_loss, attach, detach)
    assert Vasicek(pd, 0.4, correlation).expected_loss(Tranche(attach, detach)) == close(expected)


@pytest.mark.parametrize("correlation", [1e-300, 1e-20, 1e-8, 0.3, 0.99, 1 - 1e-15])
@pytest.mark.parametrize("pd", [1e-30, 1e-6, 0.05, 0.5, 1 - 1e-9])
def test_vasicek_keeps_its_mean(pd, correlation):
    assert Vasicek(pd, 0.4, correlation).expected_loss(POOL) == close(0.6 * pd)


def test_a_very_thin_tranche_loses_its_tail_probability():
    factor = (stats.norm.ppf(0.05) - 0.7**0.5 * stats.norm.ppf(0.1 / 0.6)) / 0.3**0.5
    thin = Tranche(0.1, np.nextafter(0.1, 1))
    assert Vasicek(0.05, 0.4, 0.3).expected_loss(thin) == close(stats.norm.cdf(factor))


@pytest.mark.parametrize(
    "make",
    [
        lambda pd, recovery: Binomial(10, pd, recovery),
        lambda pd, recovery: NormalApproximation(10, pd, recovery),
        lambda pd, recovery: Vasicek(pd, recovery, 0.3),
        lambda pd, recovery: OneFactor([1, 2**0.5, 3], pd, recovery, 0.3),
    ],
)
@pytest.mark.parametrize(("pd", "recovery", "loss"), [(0, 0.4, 0), (1, 0.7, 0.3), (0.3, 1, 0), (1, 0, 1)])
def test_a_certain_loss(make, pd, recovery, loss):
    pool = make(pd, recovery)
    assert (pool.mean, pool.deviation, pool.expected_loss(POOL)) == (loss, 0, loss)
    assert pool.expected_loss(Tranche(0.3, 0.5)) == (loss == 1)
    assert list(pool.tail_probability([0, loss])) == [loss > 0, 0]
    assert set(pool.quantile([0, 0.5, 1])) == set(pool.sample(3)) == {loss}


def test_vasicek_without_correlation_is_certain():
    pool = Vasicek(0.05, 0.4, 0)
    assert pool.expected_loss(Tranche(0.02, 0.04)) == close(0.5)
    assert list(pool.tail_probability([0.029, 0.03])) == [1, 0]


@pytest.mark.parametrize("pool", [Beta(2, 50), NormalApproximation(1000, 0.2, 0.4), Vasicek(0.05, 0.4, 0.3)])
def test_quantile_inverts_the_tail(pool):
    levels = np.array([0.001, 0.5, 0.99, 1 - 1e-12])
    np.testing.assert_allclose(pool.tail_probability(pool.quantile(levels)), 1 - levels, rtol=1e-9)


def test_discrete_quantiles():
    levels = [1e-9, 0.1, 0.5, 0.99, 1 - 1e-12]
    expected = stats.binom.ppf(levels, 100, 0.05) * 6 / 1000
    assert list(Binomial(100, 0.05, 0.4).quantile([0, *levels, 1])) == [0, *expected, 0.6]
    assert list(Binomial(1, 0.1, 0).quantile([0.9, 0.9000001])) == [0, 1]
    assert Binomial(10**8, 0.05, 0.4).deviation == close(0.6 * (0.05 * 0.95 / 10**8) ** 0.5)


@pytest.mark.parametrize(
    "pool",
    [
        Beta(2, 50),
        Binomial(100, 0.05, 0.4),
        NormalApproximation(1000, 0.05, 0.4),
        Vasicek(0.05, 0.4, 0.3),
        OneFactor([1, 2, 3, 4], 0.1, 0.4, 0.3),
    ],
)
def test_samples_follow_the_distribution(pool):
    draws = pool.sample(200_000, seed=1)
    assert draws.mean() == pytest.approx(pool.mean, abs=4 * pool.deviation / draws.size**0.5)
    assert draws.std() == close(pool.deviation, rel=0.02)
    assert (draws > 0.03).mean() == pytest.approx(pool.tail_probability(0.03), abs=2 / draws.size**0.5)
    assert np.array_equal(draws, pool.sample(200_000, seed=1))
