"""The benchmark CLO as machine code."""

import numpy as np
import pytest
from runtime.gradient.differences import Run, direct, mixture

SIZES = {"A": 310e6, "B-1": 50e6, "B-2": 15e6, "C": 30e6, "D": 30e6, "E": 22e6, "Sub": 43e6}
STEPS = {
    "a_spread": (0.013, 0.0005),
    "e_trigger": (1.045, 0.001),
    "recovery": (0.65, 0.005),
    "cdr": (0.03, 0.001),
    "correlation": (0.20, 0.005),
}
METRICS = ("E.expected_loss", "Sub.total_paid", "A.wal")
PATHS = 12_000


def test_every_slope_matches_differences(benchmark):
    (found,) = Run(benchmark, "correlated", paths=256).check(mixture(benchmark.deal))
    assert len(found.gradient) == 17
    assert all(found.gradient.values())


def test_a_rate_of_zero_has_the_slope_of_a_rise(benchmark):
    """With no prepayments the principal account is empty, and so ties with claims that have been met."""
    run = Run(benchmark, overrides=["cpr = 0%"], paths=1)
    here, above = (run.simulate(steps)["Sub.total_paid"].mean for steps in ({}, {"cpr": 1e-8}))
    assert run.gradient("Sub.total_paid")["cpr"] == pytest.approx((above - here) / 1e-8, rel=1e-4)


def test_machine_code_agrees_with_the_ir(benchmark):
    of = mixture(benchmark.deal)
    compiled, plain = (
        model.gradient(of, "correlated", paths=256, overrides={"correlation": 0.5})
        for model in (benchmark, direct(benchmark.deal))
    )
    assert compiled.gradient == pytest.approx(plain.gradient, rel=1e-8, abs=0)


@pytest.mark.parametrize(("scenario", "paths"), [("base", 1), ("recession", 1), ("correlated", 4000)])
def test_mean_cash_converges(benchmark, scenario, paths):
    def cash(tau):
        result = benchmark.simulate(scenario, paths=paths, tau=tau)
        return np.array([result[f"{note}.total_paid"].mean / size for note, size in SIZES.items()])

    hard = cash(None)
    coarse, fine, finest = (np.abs(cash(tau) - hard).max() for tau in (0.1, 0.001, 1e-6))
    assert fine < 0.002
    assert finest <= fine + 1e-12 <= coarse + 2e-12
    assert finest < 1e-6


@pytest.fixture(scope="module")
def hard_slopes(benchmark):
    """By path, on common random numbers."""
    found = {}
    for name, (value, step) in STEPS.items():
        up, down = (
            benchmark.simulate(
                "correlated", paths=PATHS, overrides={name: value + side}, per_path=True
            ).values
            for side in (step, -step)
        )
        found |= {(metric, name): (up[metric] - down[metric]) / (2 * step) for metric in METRICS}
    return found


@pytest.mark.parametrize("tau", [0.01, 0.001])
@pytest.mark.parametrize("metric", METRICS)
def test_slopes_agree_with_the_hard_engine(benchmark, hard_slopes, metric, tau):
    found = benchmark.gradient(metric, "correlated", paths=PATHS, tau=tau)
    for name in STEPS:
        hard = hard_slopes[metric, name]
        noise = 3 * np.hypot(hard.std() / np.sqrt(PATHS), found.se[name])
        assert abs(found[name] - hard.mean()) <= 0.05 * abs(hard.mean()) + noise, name


def test_threads_change_nothing(benchmark):
    one, two = (benchmark.gradient("E.mean_irr", "correlated", paths=2100, threads=k) for k in (1, 2))
    assert (one.gradient, one.se) == (two.gradient, two.se)
