"""Random draws, and the normal distribution."""

import numpy as np
from scipy import special, stats

from indenture.numerics import draws, dual
from indenture.numerics.sampling import Sampling, keys, normals


def test_draws_are_independent_standard_normals():
    drawn = normals(Sampling(500_000, 1).draw(0, 500_000).streams, keys("abcdefgh"))
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(drawn) - np.eye(8)).max() < 4.5 / 500_000**0.5
    for beyond in (3.0, 4.1):
        expected = drawn.size * 2 * special.ndtr(-beyond)
        assert abs((np.abs(drawn) > beyond).sum() - expected) < 4 * expected**0.5


def test_the_normal_quantile_is_exact_to_the_far_tail():
    tails = 2.0 ** -np.random.default_rng(0).uniform(1, 53, 3000)
    points = np.concatenate([tails, 1 - tails[tails > 1e-15], [2.0**-53, 0.5 - 2.0**-53, 1 - 2.0**-53]])
    found = [draws.quantile.py_func(point) for point in points]
    np.testing.assert_allclose(found, special.ndtri(points), rtol=0, atol=1e-9)


def test_one_path_gets_the_same_bits_as_many():
    points = np.random.default_rng(0).uniform(-40, 12, (300, 4))
    few = dual.normal_cdf(dual.Dual(points[:, :1])).value
    np.testing.assert_array_equal(few, dual.normal_cdf(dual.Dual(points)).value[:, :1])


def test_the_normal_distribution_keeps_its_accuracy_in_the_tail():
    x = np.random.default_rng(0).uniform(-8, 12, 10_000)
    np.testing.assert_allclose(dual.normal_cdf(dual.Dual(x)).value, special.ndtr(x), rtol=1e-9)
    np.testing.assert_allclose(dual.normal_cdf(dual.Dual(x)).value, special.ndtr(x), rtol=0, atol=2e-14)
