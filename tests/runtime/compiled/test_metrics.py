"""Each metric against a case worked by hand, or against NumPy on the paths themselves."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support import DEALS, collections, small_deal

import indenture

DEAL = """
    note A: $600 at 10%
    note Equity: $400, residual
    note Strip: residual
    account cash: collects interest, principal, recoveries
    test oc: pool.par / A.balance >= 120%
    waterfall w from cash:
      (a) pay interest on A
      (b) pay principal of A up to pool.principal
      (c) pay Equity
    """


def two_years(**columns):
    model = small_deal(DEAL, maturity="2028-01-15").compile()
    return model.simulate(collections=collections(**columns), per_path=True, level=0.5)


def test_a_note_paid_in_full():
    result = two_years(interest=[100, 50], principal=[500, 500], par=[500, 0])
    # A gets 60 + 500, then 10 + 100. Equity gets 40, then 440.
    assert result["A.total_paid"] == (pytest.approx(670), 0, None)
    assert result["A.expected_loss"] == (0, 0, None)
    assert result["A.wal"].mean == pytest.approx((500 * 1 + 100 * 2) / 600)
    assert result["A.mean_irr"].mean == pytest.approx(0.10, abs=1e-9)
    assert result["Equity.mean_irr"].mean == pytest.approx(0.10, abs=1e-9)
    assert result["Equity.wal"].mean == pytest.approx((40 * 1 + 440 * 2) / 480)


def test_losses_are_discounted_at_the_coupon_and_a_residual_is_not():
    result = two_years(interest=[100, 0], principal=[0, 330], defaults=[0, 670], par=[1000, 0])
    # A gets 60, then 60 of interest and 270 of principal. The other 330 is outstanding to the end.
    assert result["A.expected_loss"].mean == pytest.approx(1 - (60 / 1.1 + 330 / 1.21) / 600)
    assert result["A.wal"].mean == pytest.approx(2)
    assert result["Equity.expected_loss"].mean == pytest.approx(1 - 40 / 400)
    assert result["Equity.mean_irr"].mean == pytest.approx(-0.9, abs=1e-9)
    assert result["Strip.expected_loss"] == result["Strip.mean_irr"] == (None, None, None)
    assert result.to_dict()["notes"]["Strip"]["expected_loss"] == {"mean": None, "se": None}


def test_a_total_loss_counts_in_the_mean_irr():
    both = {"interest": [[60, 60], [0, 0]], "principal": [[0, 600], [0, 0]], "par": [[1000, 0], [0, 0]]}
    supplied = {name: np.array(both.get(name, np.zeros((2, 2)))) for name in collections(interest=[0])}
    result = small_deal(DEAL, maturity="2028-01-15").compile().simulate(collections=supplied)
    assert result["A.mean_irr"].mean == pytest.approx((0.1 - 1) / 2)
    assert result["A.irr_of_mean"].mean == pytest.approx(
        brentq(lambda r: 30 / (1 + r) + 330 / (1 + r) ** 2 - 600, -0.9, 1)
    )
    assert result["A.expected_loss"][:2] == pytest.approx((0.5, 0.5))
    assert result.tests["oc"].failing.tolist() == [0.5, 1.0]
    assert result.tests["oc"].uncured.tolist() == [0.5, 0.5]
    assert result.tests["oc"].ever.tolist() == [0.5, 1.0]


@pytest.fixture(scope="module")
def simulated():
    model = indenture.load(DEALS / "benchmark_clo.deal").compile()
    return model.simulate(
        "correlated", paths=10_001, seed=2, per_path=True, keep=["E.paid", "Sub.paid"], level=0.95
    )


@pytest.mark.parametrize(("note", "size"), [("E", 22e6), ("Sub", 43e6)])
def test_estimates_are_those_of_the_paths(simulated, note, size):
    losses, cash = simulated.values[f"{note}.expected_loss"], simulated.flows[f"{note}.paid"]
    assert cash.shape == (10_001, 48)
    total = cash.sum(1)
    assert simulated[f"{note}.total_paid"][:2] == pytest.approx(
        (total.mean(), total.std(ddof=1) / 10_001**0.5)
    )
    assert simulated[f"{note}.probability_of_loss"].mean == pytest.approx((losses > 0).mean())
    assert simulated[f"{note}.loss_deviation"].mean == pytest.approx(losses.std())
    risk = np.quantile(losses, 0.95, method="inverted_cdf")
    assert simulated[f"{note}.value_at_risk"].mean == pytest.approx(risk, abs=2**-16)
    shortfall = risk + np.maximum(losses - risk, 0).mean() / 0.05
    assert simulated[f"{note}.expected_shortfall"].mean == pytest.approx(shortfall, abs=2**-16)

    years = np.array([(day - simulated.start).days for day in simulated.dates]) / 365

    def irr(flows):
        return np.expm1(brentq(lambda growth: flows @ np.exp(-growth * years) - size, -50, 2, xtol=1e-14))

    assert simulated[f"{note}.irr_of_mean"].mean == pytest.approx(irr(cash.mean(0)), abs=1e-9)
    for path in [*np.argsort(total)[total.size - np.count_nonzero(total) :][:40], *range(60)]:
        assert simulated.values[f"{note}.mean_irr"][path] == pytest.approx(irr(cash[path]), abs=1e-9)


def test_frames(simulated):
    assert simulated.to_frame().loc["E", "wal_se"] == simulated["e.WAL"].se
    assert simulated.values_frame()["Sub.total_paid"].mean() == pytest.approx(
        simulated["Sub.total_paid"].mean
    )
    assert simulated.flows_frame("E.paid").mean().tolist() == pytest.approx(simulated.mean_flows["E"])
    assert simulated.tests_frame()["oc_e.ever"].is_monotonic_increasing
