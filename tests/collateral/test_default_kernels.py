"""The kernels that find who defaults when."""

import numpy as np
from scipy import special
from support import small_deal

from indenture.collateral.compiled import default_kernels


def test_the_screen_for_defaults_lets_none_slip():
    points = np.array([*np.linspace(-12, 12, 20_001), -1e70, 1e70])
    root = np.maximum(default_kernels._BOUND_INTERCEPT + default_kernels._BOUND_SLOPE * points, 0)
    assert (root**4 + default_kernels._BOUND_MARGIN > special.ndtr(points) + 1e-5).all()


def test_default_dates_on_a_long_curve_over_several_batches_of_obligors():
    """The interpreter's path finds each date by comparing with every threshold, apart from the kernel."""
    deal = small_deal(
        """
        note Z: $1,000, residual
        account cash: collects interest, principal, recoveries
        waterfall main from cash:
          (A) pay Z
        scenario base:
          defaults = student_t_copula
          degrees_of_freedom = 5
          correlation = 20%
          cdr = 15%
        """,
        collateral="par = $1,000\nloans = 131\ncoupon = 5%\nmaturity = 2035-01-15",
        maturity="2036-01-15",
        frequency="monthly",
    )
    columns = ["pool.defaults", "pool.interest", "pool.par"]
    result = deal.compile().simulate(paths=40, seed=2, keep=columns)
    assert result.flows["pool.defaults"][:, 100:].any()
    for path in (0, 17, 39):
        flows = deal.run(seed=2, path=path)
        for name in columns:
            np.testing.assert_allclose(result.flows[name][path], flows[name], 0, 1e-9)
