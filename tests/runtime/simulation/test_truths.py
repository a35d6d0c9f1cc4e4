"""The simulator against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import small_deal

from indenture import InputError
from indenture.analytics import Binomial, OneFactor, Tranche, Vasicek
from indenture.api.model import Model

TRANCHES = Tranche.stack({"Top": 700, "Senior": 150, "Junior": 100, "Equity": 50})
PD = 1 - 0.95**2
KEEP = ("pool.defaults", "pool.losses")


def kept(model, scenario="copula", paths=40_000, **overrides):
    """Each path's defaults and losses by date, as shares of the pool."""
    result = model.simulate(scenario, paths=paths, seed=3, keep=KEEP, overrides=overrides)
    return [result.flows[name] / 1000 for name in KEEP]


def assert_mean(sample, true):
    assert abs(np.mean(sample) - true) < 4 * stats.sem(np.asarray(sample, dtype=float))


def assert_tranches(result, exact, notes=TRANCHES):
    for note in notes:
        tranche = TRANCHES[note]
        for metric, true in (
            ("expected_loss", exact.expected_loss(tranche)),
            ("probability_of_loss", exact.tail_probability(tranche.attach)),
        ):
            mean, se, _ = result[f"{note}.{metric}"]
            assert abs(mean - true) <= 4 * se + 1e-6, (note, metric)
            assert se < 0.1 * true


def test_independent_loans_are_binomial(tranched):
    defaults, _ = kept(tranched(40), correlation=0)
    counts = np.bincount(np.minimum(np.rint(defaults.sum(1) * 40).astype(int), 11))
    expected = np.append(stats.binom.pmf(range(11), 40, PD), stats.binom.sf(10, 40, PD))
    assert stats.chisquare(counts, expected * counts.sum()).pvalue > 0.001
    result = tranched(40).simulate("copula", paths=200_000, overrides={"correlation": 0})
    assert_tranches(result, Binomial(40, PD, 0.4), ["Senior", "Junior", "Equity"])


@pytest.mark.parametrize("sampling", ["plain", "stratified", "importance"])
def test_a_granular_pool_is_vasicek(tranched, sampling):
    assert_tranches(tranched().simulate("copula", paths=100_000, sampling=sampling), Vasicek(PD, 0.4, 0.3))


@pytest.mark.parametrize("sampling", ["plain", "stratified", "importance"])
def test_an_uneven_tape_has_the_one_factor_distribution(tranched, sampling):
    par, pd, recovery = [10, 20, 30, 40] * 10, [0.01, 0.03, 0.05, 0.08, 0.12] * 8, [0.3, 0.5] * 20
    model = tranched(par=par, pd=[f"{x:.0%}" for x in pd], recovery=[f"{x:.0%}" for x in recovery])
    result = model.simulate("copula", paths=100_000, sampling=sampling, overrides={"recovery_rates": "tape"})
    assert_tranches(result, OneFactor(par, 1 - (1 - np.array(pd)) ** 2, recovery, 0.3))


def test_one_industry_adds_its_correlation(tranched):
    model = tranched(40, terms='industry = "Steel"')
    overrides = {"correlation": 0.1, "industry_correlation": 0.2}
    assert_tranches(
        model.simulate("copula", paths=100_000, overrides=overrides), OneFactor([1] * 40, PD, 0.4, 0.3)
    )


def test_importance_sampling_finds_a_loss_that_plain_paths_miss(tranched):
    options = {"paths": 20_000, "overrides": {"correlation": 0.07}}
    true = Vasicek(PD, 0.4, 0.07).tail_probability(0.3)
    assert true < 2e-6
    mean, se, bound = tranched().simulate("copula", **options)["Top.probability_of_loss"]
    assert (mean, se) == (0, 0)
    assert bound == pytest.approx(stats.beta.ppf(0.95, 1, 20_000))  # Clopper and Pearson's
    mean, se, bound = tranched().simulate("copula", sampling="importance", **options)[
        "Top.probability_of_loss"
    ]
    assert abs(mean - true) < 4 * se < 0.2 * true
    assert bound is None


def test_a_scenario_with_no_chance_in_it_needs_no_upper_bound(tranched):
    assert tranched().simulate("base", paths=10)["Top.expected_loss"] == (0, 0, None)


def test_a_loan_takes_its_pd_else_its_rating_else_the_cdr(tranched):
    # Par in powers of two shows which loans defaulted. Moody's factor for Caa1 is 4,770.
    model = tranched(par=[100, 200, 400], pd=["20%", "", ""], rating=["Aaa", "Caa1", ""])
    codes = np.rint(kept(model)[0].sum(1) * 10).astype(int)
    for bit, pd in enumerate([1 - 0.8**2, 1 - (1 - 0.477) ** 0.2, PD]):
        assert_mean(codes >> bit & 1, pd)
    codes = np.rint(kept(model, default_rates="scenario")[0].sum(1) * 10).astype(int)
    for bit in range(3):
        assert_mean(codes >> bit & 1, PD)


def test_rows_of_one_obligor_default_as_one(tranched):
    defaults, _ = kept(tranched(par=[300, 700], obligor=["Acme", "ACME"]), paths=2000)
    assert set(defaults.sum(1).round(9)) == {0, 1}


@pytest.mark.parametrize("correlation", [0, 0.3])
def test_the_student_t_copula_keeps_marginals_and_adds_joint_defaults(tranched, correlation):
    settings = {"defaults": "student_t_copula", "degrees_of_freedom": 3, "correlation": correlation}
    defaults, _ = kept(tranched(2), paths=100_000, **settings)
    assert_mean(defaults[:, 0], 0.05)
    assert_mean(defaults.sum(1), PD)
    shape, limit = [[1, correlation], [correlation, 1]], stats.t.ppf(0.05, 3)
    both = stats.multivariate_t(shape=shape, df=3).cdf([limit] * 2, maxpts=200_000, random_state=1)
    assert_mean(defaults[:, 0] > 0.99, both)
    gaussian = stats.multivariate_normal(cov=shape).cdf([stats.norm.ppf(0.05)] * 2)
    assert both - gaussian > 10 * stats.sem(1.0 * (defaults[:, 0] > 0.99))
    assert_mean(kept(tranched(), **settings)[0].sum(1), PD)


@pytest.mark.parametrize("tie", [1, 0.36, 0])
def test_random_recoveries_keep_their_mean_and_fall_as_defaults_rise(tranched, tie):
    defaults, losses = (x.sum(1) for x in kept(tranched(), recovery_volatility=0.5, recovery_correlation=tie))
    recovery = 1 - losses / defaults
    assert_mean(recovery, 0.4)
    scores = stats.norm.ppf([recovery, defaults])
    assert scores[0].std() == pytest.approx(0.5, rel=0.02)
    assert np.corrcoef(scores)[0, 1] == pytest.approx(-np.sqrt(tie), abs=0.02)


@pytest.mark.parametrize("speed", [0, 0.8])
def test_an_index_reverts_to_its_curve(speed):
    body = """
    index SOFR
    note A: $1,000 at SOFR
    account cash: collects principal
    waterfall priority from cash:
      pay principal of A
    scenario base:
      SOFR = [3%, 4%, 5%]
    """
    deal = small_deal(body, collateral="par = $1,000\ncoupon = 0%\nterm = 4 years")
    overrides = {"SOFR.volatility": 0.01, "SOFR.mean_reversion": speed}
    rates = Model(deal, "numpy").simulate(paths=20_000, keep=["SOFR"], overrides=overrides).flows["SOFR"]
    assert rates[:, 0] == pytest.approx(0.03)
    moves = rates - [0.03, 0.04, 0.05, 0.05]
    for year in (1, 2, 3):
        variance = integrate.quad(lambda s: (0.01 * np.exp(-speed * s)) ** 2, 0, year)[0]
        assert_mean(moves[:, year], 0)
        assert_mean(moves[:, year] ** 2, variance)
        assert_mean(moves[:, year] * moves[:, 3], variance * np.exp(-speed * (3 - year)))


def test_rates_given_by_path(tranched):
    random = np.random.default_rng(0)
    cdr, recovery = random.uniform(0, 0.4, (300, 2)), random.uniform(0, 1, (300, 2))
    result = tranched().simulate("base", by_path={"cdr": cdr, "recovery": recovery}, per_path=True)
    loss = cdr[:, 0] * (1 - recovery[:, 0]) + (1 - cdr[:, 0]) * cdr[:, 1] * (1 - recovery[:, 1])
    for note, tranche in TRANCHES.items():
        assert result.values[f"{note}.expected_loss"] == pytest.approx(tranche.loss(loss), abs=1e-9)
    assert result["Junior.expected_loss"].se == pytest.approx(stats.sem(TRANCHES["Junior"].loss(loss)))
    equity = TRANCHES["Equity"].loss(loss)
    assert (equity == 1).any()
    assert result["Equity.mean_irr"].mean == pytest.approx(np.mean(np.sqrt(1 - equity) - 1))


def test_the_factor_given_by_path(tranched):
    factor = np.random.default_rng(0).normal(0, 2, 300)
    result = tranched().simulate("copula", by_path={"factor": factor}, keep=KEEP)
    defaulted = stats.norm.cdf((stats.norm.ppf(PD) - 0.3**0.5 * factor) / 0.7**0.5)
    assert result.flows["pool.defaults"].sum(1) == pytest.approx(1000 * defaulted, abs=1e-6)


def test_a_grid_equals_single_runs(tranched):
    axes = {"cdr": [0.02, 0.3], "cpr": [0, 0.2], "recovery": [0.1, 0.4, 0.7]}
    grid = tranched().grid(axes, keep=KEEP)
    for cell in np.ndindex(2, 2, 3):
        flows = tranched().deal.run(
            overrides={name: axes[name][k] for name, k in zip(axes, cell, strict=True)}
        )
        assert grid.flows["pool.losses"][cell] == pytest.approx(flows["pool.losses"])
        for note in TRANCHES:
            assert grid[f"{note}.total_paid"][cell] == pytest.approx(flows[f"{note}.paid"].sum(), abs=1e-9)


def test_a_random_grid_equals_single_simulations(tranched):
    grid = tranched(40).grid({"correlation": [0.1, 0.5]}, "copula", paths=2000, seed=4)
    for k, correlation in enumerate([0.1, 0.5]):
        single = tranched(40).simulate("copula", paths=2000, seed=4, overrides={"correlation": correlation})
        name = "Junior.expected_loss"
        assert (grid[name][k], grid.se[name][k]) == single[name][:2]


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"correlation": -0.1}, "-10%"),
        ({"correlation": 1}, "100%"),
        ({"correlation": 1.5}, "150%"),
        ({"industry_correlation": -0.2}, "-20%"),
        ({"industry_correlation": 0.7}, r"30% \+ 70%"),
        ({"correlation": 0.6, "industry_correlation": 0.5}, r"60% \+ 50%"),
    ],
)
def test_a_bad_correlation_is_an_error_that_names_it(tranched, overrides, named):
    with pytest.raises(InputError, match=f"correlation.*it is {named}"):
        tranched(40).simulate("copula", paths=10, overrides=overrides)
