"""The three deals that fix the language, against figures worked out apart from this code."""

import csv

import numpy as np
import pytest
from support import DATA, DEALS

import indenture

RUNS = {
    "base": ("base", []),
    "recession": ("recession", []),
    "interest_squeeze": ("base", ["a_spread=5.2%", "cdr=1%"]),
    "boom": ("base", ["cdr=0.5%", "purchase_spread=5.5%"]),
    "collapse": ("base", ["cdr=12%", "recovery=35%"]),
}
ENGINES = ["reference", "compiled"]


def table(path):
    with open(DATA / path, newline="") as file:
        return list(csv.DictReader(file))


def assert_matches(flows, rows, tolerance):
    assert [str(day) for day in flows.dates] == [row["date"] for row in rows]
    for name in rows[0].keys() - {"date"}:
        np.testing.assert_allclose(
            flows[name], [float(row[name]) for row in rows], 0, tolerance, err_msg=name
        )


@pytest.fixture(scope="module")
def benchmark():
    return indenture.load(DEALS / "benchmark_clo.deal")


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", RUNS)
def test_benchmark_cash_flows_match_within_two_cents(benchmark, name, engine):
    scenario, overrides = RUNS[name]
    flows = benchmark.run(scenario, overrides=overrides, engine=engine)
    assert_matches(flows, table(f"benchmark_clo/{name}.csv"), 0.02)
    assert flows.warnings == ()


@pytest.mark.parametrize("sampling", ["plain", "stratified", "importance"])
def test_benchmark_simulation_matches_within_four_standard_errors(benchmark, sampling):
    paths = 131_072
    result = benchmark.compile().simulate("correlated", paths=paths, seed=1, sampling=sampling)
    for row in table("benchmark_clo/correlated.csv"):
        mean, se, _ = result[f"{row['note']}.total_paid"]
        expected_se = float(row["total_paid_se"])
        assert abs(mean - float(row["total_paid_mean"])) < 4 * np.hypot(se, expected_se)
        if sampling == "plain":
            assert se == pytest.approx(expected_se * (524_288 / paths) ** 0.5, rel=0.1)


def test_textbook_examples_pass():
    results = indenture.load(DEALS / "textbook_clo.deal").examples()
    assert [result.passed for result in results] == [True, True]


@pytest.mark.parametrize("engine", ENGINES)
def test_auto_deal_gives_the_filed_certificates(engine):
    deal = indenture.load(DEALS / "auto_abs.deal")
    flows = deal.run(collections=DATA / "carmax_2024_2/collections.csv", engine=engine)
    assert_matches(flows, table("carmax_2024_2/report.csv"), 1e-6)
    november = {"start": "2024-10-15", "pool.par": 1_320_184_265.64, "A-1.balance": 17_093_580.14}
    flows = deal.run(
        collections=DATA / "carmax_2024_2/november_collections.csv", overrides=november, engine=engine
    )
    assert_matches(flows, table("carmax_2024_2/november_report.csv"), 1e-6)
