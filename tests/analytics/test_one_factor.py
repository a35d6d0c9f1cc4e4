"""The finite tape against every set of defaults written out, and against mpmath."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

from indenture.analytics import OneFactor, Tranche

TRANCHES = [Tranche(0, 0.03), Tranche(0.03, 0.1), Tranche(0.1, 0.3), Tranche(0.3, 1), Tranche(0, 1)]
PD = np.array([0.01, 0.2, 0.05, 0.05, 0.6, 0, 1])
RECOVERY = np.array([0.4, 0.25, 0.7, 0.7, 0, 0.4, 0.95])


def enumerated(par, correlation):
    sets = np.array(list(product([False, True], repeat=len(par))))

    def chances(z):
        p = special.ndtr((special.ndtri(PD) - correlation**0.5 * z) / (1 - correlation) ** 0.5)
        return np.where(sets, p, 1 - p).prod(axis=1) * np.exp(-z * z / 2) / (2 * np.pi) ** 0.5

    weights, _ = integrate.quad_vec(chances, -12, 12, epsrel=1e-13)
    losses = sets @ (par * (1 - RECOVERY)) / sum(par)
    return [weights @ np.clip((losses - t.attach) / t.width, 0, 1) for t in TRANCHES]


@pytest.mark.parametrize("correlation", [0, 0.01, 0.3, 0.9, 0.9999])
def test_an_uneven_tape_with_a_common_unit_is_exact(correlation):
    par = np.array([1.5e6, 2e6, 0.25e6, 0.25e6, 3e6, 1234567.89, 987654.32])
    pool = OneFactor(par, PD, RECOVERY, correlation)
    assert pool.exact and pool.error_bound(TRANCHES[0]) == 0
    assert [pool.expected_loss(t) for t in TRANCHES] == pytest.approx(enumerated(par, correlation), rel=1e-10)


@pytest.mark.parametrize("steps", [3, 50, None])
@pytest.mark.parametrize("correlation", [0.3, 0.95])
def test_a_tape_without_a_unit_keeps_its_mean_and_its_bound(steps, correlation):
    par = np.sqrt([2, 3, 5, 7, 11, 13, 17])
    pool = OneFactor(par, PD, RECOVERY, correlation, steps=steps)
    assert not pool.exact
    for tranche, expected in zip(TRANCHES, enumerated(par, correlation), strict=True):
        assert abs(pool.expected_loss(tranche) - expected) <= pool.error_bound(tranche)
        assert steps or pool.error_bound(tranche) < 0.001
    assert pool.expected_loss(Tranche(0, 1)) == pytest.approx(
        par * PD @ (1 - RECOVERY) / par.sum(), rel=1e-12
    )


def test_the_grid_never_loses_more_than_the_tape_can():
    pool = OneFactor(np.sqrt([2, 3, 5, 7]), 0.9, 0, 0.9, steps=10)
    assert pool.quantile(0.999) == 1
    assert pool.expected_loss(Tranche(0, 1)) == pytest.approx(0.9, rel=1e-12)


@pytest.mark.parametrize(("pd", "correlation"), [(0.01, 0.01), (0.01, 0.3), (1e-12, 0.1), (1e-6, 0.9)])
def test_the_chance_that_every_loan_defaults(pd, correlation):
    threshold, loading, rest = special.ndtri(pd), correlation**0.5, (1 - correlation) ** 0.5
    scan = np.linspace(-39, 0, 4000)
    peak = scan[np.argmax(30 * special.log_ndtr((threshold - loading * scan) / rest) - scan**2 / 2)]

    def weight(z):
        return mp.ncdf((threshold - loading * z) / rest) ** 30 * mp.npdf(z)

    top = weight(peak)
    points = [peak + x for x in (-10, -3, -1, 0, 1, 3, 10)]
    expected = float(top * mp.quad(lambda z: weight(z) / top, points, method="gauss-legendre"))
    pool = OneFactor([1, 2, 3] * 10, pd, 0, correlation)
    assert pool.tail_probability(0.99) == pytest.approx(expected, rel=1e-10, abs=0)


def test_without_correlation_equal_loans_are_binomial():
    defaults = np.arange(100)
    tail = OneFactor([5] * 100, 0.05, 0.4, 0).tail_probability(defaults * 0.006)
    np.testing.assert_allclose(tail, stats.binom.sf(defaults, 100, 0.05), rtol=1e-11)


@pytest.mark.parametrize("loans", [2, 30, 1000])
def test_at_even_odds_and_half_correlation_every_count_is_as_likely(loans):
    defaults = np.arange(loans)
    tail = OneFactor([1] * loans, 0.5, 0, 0.5).tail_probability(defaults / loans)
    np.testing.assert_allclose(tail, (loans - defaults) / (loans + 1), rtol=1e-10)


def test_near_full_correlation_loans_default_in_order_of_risk():
    pool = OneFactor([1, 1, 2], [0.3, 0.1, 0.02], 0, 1 - 1e-14)
    assert pool.tail_probability([0, 0.25, 0.5]) == pytest.approx([0.3, 0.1, 0.02], rel=1e-10)
