"""A slope that belongs to `tau`, and not to the deal, is warned of on random scenarios too."""

import pytest
from support import DEALS

import indenture
from indenture.runtime.compiled.gradient import GradientJob


@pytest.fixture(scope="module")
def one_year():
    return indenture.load(DEALS / "one_year.deal").compile()


@pytest.fixture(scope="module")
def benchmark():
    return indenture.load(DEALS / "benchmark_clo.deal").compile()


def smoothing(gradient):
    return [item.message for item in gradient.warnings if item.code == "smoothing"]


@pytest.mark.parametrize("tau", [0.01, 0.003, 0.001, 0.0003, 0.0001, 0.00001])
def test_a_staircase_is_warned_of_at_every_tau(one_year, tau):
    # A hundred equal loans give the test's ratio only a few values near its trigger.
    (message,) = smoothing(one_year.gradient("Mezzanine.expected_loss", "correlated", tau=tau))
    assert "`trigger`" in message


@pytest.mark.parametrize(
    ("metric", "options"),
    [
        ("E.expected_loss", {}),
        ("E.expected_loss", {"tau": 0.001, "paths": 4000}),
        ("D.expected_loss", {"paths": 2000}),
        ("Sub.mean_irr", {"paths": 2000}),
        ("E.expected_shortfall", {"paths": 2000}),
        ("A.expected_loss", {"paths": 2000, "sampling": "importance"}),
    ],
)
def test_the_benchmark_s_slopes_raise_no_alarm(benchmark, metric, options):
    assert not smoothing(benchmark.gradient(metric, "correlated", **options))


def test_the_check_runs_a_bounded_number_of_paths(one_year, monkeypatch):
    paths, task = [], GradientJob.task

    def counted(job, number):
        paths.append(job.sizes[number])
        return task(job, number)

    monkeypatch.setattr(GradientJob, "task", counted)
    one_year.gradient("Mezzanine.expected_loss", "correlated", paths=100_000)
    assert sum(paths) == 100_000 + 16_384
