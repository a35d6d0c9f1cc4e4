"""Over many seeds, an estimate is within 1.96 standard errors of the truth about 95 times in 100."""

import numpy as np
import pytest
from scipy import stats

import indenture
from indenture.runtime.compiled.tails import Tail

SEEDS, PATHS, LEVEL = 100, 2048, 0.95
METHODS = ("plain", "stratified", "importance")
TRANCHES = {"Equity": (0, 0.05), "Junior": (0.05, 0.15), "Senior": (0.15, 0.3), "Top": (0.3, 1)}

# The truth is a sum over a fine grid of the factor, from good to bad.
FACTOR = np.linspace(9, -9, 400_001)
CHANCE = stats.norm.pdf(FACTOR) / stats.norm.pdf(FACTOR).sum()


def defaulted(years):
    return stats.norm.cdf((stats.norm.ppf(1 - 0.95**years) - 0.3**0.5 * FACTOR) / 0.7**0.5)


def truth(name, level=LEVEL):
    note, metric = name.split(".")
    attach, detach = TRANCHES[note]
    loss = np.clip((0.6 * defaulted(2) - attach) / (detach - attach), 0, 1)
    mean, risk = CHANCE @ loss, loss[np.searchsorted(CHANCE.cumsum(), level)]
    return {
        "total_paid": 1000 * (detach - attach) * (1 - mean),
        "expected_loss": mean,
        "probability_of_loss": CHANCE @ (loss > 0),
        "loss_deviation": np.sqrt(CHANCE @ (loss - mean) ** 2),
        "value_at_risk": risk,
        "expected_shortfall": risk + CHANCE @ np.maximum(loss - risk, 0) / (1 - level),
        "irr_of_mean": np.sqrt(1 - mean) - 1,
        "mean_irr": CHANCE @ (np.sqrt(1 - loss) - 1),
    }[metric]


def assert_honest(estimates, true, *, may_overstate=False):
    means, errors = np.array([estimate[:2] for estimate in estimates]).T
    covered = np.abs(means - true) <= 1.96 * errors
    assert covered.sum() >= stats.binom.ppf(0.0005, len(means), 0.95)
    stated_over_real = np.sqrt((errors**2).mean() / ((means - true) ** 2).mean())
    assert stated_over_real > 0.75
    assert may_overstate or stated_over_real < 1.35


@pytest.fixture(scope="module", params=METHODS)
def runs(request, tranched):
    options = {"paths": PATHS, "sampling": request.param, "level": LEVEL, "threads": 1}
    return [tranched().simulate("copula", seed=seed, **options) for seed in range(SEEDS)]


@pytest.mark.parametrize(
    "name",
    [
        "Junior.total_paid",
        "Equity.expected_loss",
        "Senior.expected_loss",
        "Junior.probability_of_loss",
        "Senior.probability_of_loss",
        "Equity.loss_deviation",
        "Senior.loss_deviation",
        "Equity.irr_of_mean",
        "Junior.irr_of_mean",
        "Equity.mean_irr",
    ],
)
def test_means_and_what_follows_from_them(runs, name):
    assert_honest([run[name] for run in runs], truth(name))


@pytest.mark.parametrize("name", ["Senior.value_at_risk", "Senior.expected_shortfall"])
def test_tail_measures(runs, name):
    assert_honest([run[name] for run in runs], truth(name))


@pytest.mark.parametrize("kind", ["failing", "uncured", "ever"])
@pytest.mark.parametrize("year", [1, 2])
def test_the_probability_that_a_test_fails(runs, kind, year):
    found = [run.tests["par_kept"]._asdict() for run in runs]
    assert_honest(
        [(each[kind][year - 1], each[f"{kind}_se"][year - 1]) for each in found],
        CHANCE @ (defaulted(year) > 0.145),
    )


def stated_over_real(estimates):
    means, errors = np.array([estimate[:2] for estimate in estimates]).T
    return np.sqrt((errors**2).mean()) / means.std(ddof=1)


@pytest.mark.parametrize("method", METHODS[1:])
def test_errors_of_a_book_and_of_whole_loans_match_the_spread_over_seeds(tranched, method):
    """Two chunks of paths, and a short last replicate."""
    deals = {"granular": tranched().deal, "loans": tranched(200).deal}
    holdings = {"granular": {"Senior": 100}, "loans": {"Senior": 50, "Top": 100}}
    options = {"paths": 4500, "sampling": method, "level": LEVEL, "threads": 1}
    books = [
        indenture.simulate_book(deals, "copula", holdings=holdings, seed=seed, **options)
        for seed in range(60)
    ]
    tests = [book.deals["loans"].tests["par_kept"] for book in books]
    for estimates in (
        [book.loss["value_at_risk"] for book in books],
        [book.loss["expected_shortfall"] for book in books],
        [book.deals["loans"]["Senior.expected_shortfall"] for book in books],
        [(test.failing[0], test.failing_se[0]) for test in tests],
        [(test.ever[1], test.ever_se[1]) for test in tests],
    ):
        assert 1 / 1.5 < stated_over_real(estimates) < 1.5


def test_stratified_errors_do_not_depend_on_threads(tranched):
    options = {"paths": 9000, "sampling": "importance"}
    one, three = (tranched(200).simulate("copula", threads=threads, **options) for threads in (1, 3))
    assert one.to_dict() | {"seconds": 0} == three.to_dict() | {"seconds": 0}


def test_tail_measures_just_short_of_a_total_loss():
    """At 99%, Senior's value at risk is 96%, so many samples put it at 100%."""
    losses = np.clip((0.6 * defaulted(2) - 0.15) / 0.15, 0, 1)
    found = []
    for draws in np.random.default_rng(1).choice(losses, (200, 4096), p=CHANCE):
        tail = Tail()
        tail.add(draws[draws > 0], np.ones(np.count_nonzero(draws)))
        found.append(tail.measures(0.99, len(draws), len(draws)))
    for metric, estimates in zip(
        ("value_at_risk", "expected_shortfall"), zip(*found, strict=True), strict=True
    ):
        assert_honest(estimates, truth(f"Senior.{metric}", 0.99), may_overstate=True)
