"""Time a migrating path of the benchmark CLO's 250 obligors, against a copula path and against NumPy.

python benchmarks/migration.py            the ratios, and where the time goes
python benchmarks/migration.py defaults   how persistence and the period's length change default rates

Everything runs on one thread, in turn, and keeps its least processor time. The exit status is 1 if a target
is missed.
"""

import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special

import indenture
from indenture.api.internals import assume
from indenture.collateral.migration import layout
from indenture.collateral.migration.feeds import MigratingFeeds
from indenture.compiler.kernels import Floats
from indenture.numerics.sampling import Sampling
from indenture.runtime.compiled.plan import Plan, Request, Worker
from indenture.runtime.compiled.programs import Variant
from indenture.runtime.compiled.simulation import BATCH

MOST_COPULA_PATHS = 4
MOST_OF_NUMPY = 0.1
PATHS = 8192
NUMPY_PATHS = 512
ROUNDS = 5

DEALS = indenture.example_deals()
MATRIX = f'migration.matrix = "{(DEALS / "rating_matrix.csv").as_posix()}"'
MIGRATION = ["defaults = migration", MATRIX, "migration.persistence = 50%", "purchase.rating = B2"]


class NumpyPool:
    """The same pool in NumPy, on many paths at once. It has no waterfall, which flatters it."""

    def __init__(self, feeds: MigratingFeeds) -> None:
        self.process = process = feeds.process
        parts, industry_keys, _ = process.obligors
        self.industries = len(industry_keys)
        rates = feeds.tables.rates
        lives = (rates[..., layout.SCHEDULED] < 1).sum(0) + 1
        # With the longest lives first, the loans that are still there are a slice.
        parts = sorted(parts, key=lambda part: -lives[part.row])
        rows = [part.row for part in parts]
        self.alive = (lives[rows] > np.arange(len(rates))[:, None]).sum(1)
        self.industry = np.array([part.industry for part in parts])
        self.first_state = np.array([part.state for part in parts])
        self.bought_on = feeds.pool.purchases.bought_on

        scheduled = rates[:, rows, layout.SCHEDULED]
        prepaid = (1 - scheduled) * rates[:, rows, layout.PREPAYMENT]
        closing = feeds.tables.par_by_state[rows].sum(1) * np.cumprod(1 - scheduled - prepaid, axis=0)
        self.opening = np.vstack([feeds.tables.par_by_state[rows].sum(1), closing[:-1]])
        shares = [rates[:, rows, layout.FIRST_ON_PAYING], scheduled, prepaid, 1 - scheduled - prepaid]
        self.flows = np.stack(shares, axis=1) * self.opening[:, None]

    def __call__(self, paths: int, seed: int = 0) -> tuple[Floats, Floats]:
        """Defaults by date and path, and what is left of each date's maturing purchases."""
        process = self.process
        random = np.random.default_rng(seed)
        common, shared, own, alone = process.loadings(process.within_industry)
        default = process.states
        dates = len(process.lengths)
        # Each state's band, with one for default that nothing leaves.
        thresholds = np.pad(
            process.thresholds[..., :default], ((0, 0), (0, 1), (0, 0)), constant_values=np.inf
        )
        edges = np.pad(thresholds, ((0, 0), (0, 0), (1, 1)), constant_values=(np.inf, -np.inf))
        upper = edges[:, range(default + 1), range(default + 1)]
        lower = edges[:, range(default + 1), range(1, default + 2)]

        state = np.repeat(self.first_state[:, None], paths, axis=1)
        factor = random.standard_normal(paths)
        defaults = np.zeros((dates, paths))
        flows = np.zeros((dates, 4, paths))
        moves = np.empty((dates, paths, default, default))
        for date, length in enumerate(process.lengths):
            kept = process.cycle.kept[date]
            factor = kept * factor + (1 - kept * kept) ** 0.5 * random.standard_normal(paths)
            worse = special.ndtr((thresholds[length, :default] - common * factor[:, None, None]) / alone)
            moves[date] = -np.diff(worse, prepend=1.0)
            count = self.alive[date]
            if not count:
                continue
            now = state[:count]
            means = common * factor + shared * random.standard_normal((self.industries, paths))
            variable = means[self.industry[:count]] + own * random.standard_normal((count, paths), np.float32)
            loan, path = np.nonzero((variable < lower[length][now]) | (variable >= upper[length][now]))
            after = (thresholds[length, now[loan, path]] > variable[loan, path, None]).sum(1)
            now[loan, path] = after
            defaults[date] = np.bincount(path, self.opening[date, loan] * (after == default), paths)
            flows[date] = self.flows[date, :, :count] @ (now < default)

        left = np.zeros((dates, paths, 1, default))
        for date in np.flatnonzero(self.bought_on >= 0):
            left[date, ..., process.migration.purchase_credit.first_state] = 1.0
            for earlier in range(self.bought_on[date] + 1, date + 1):
                left[date] = left[date] @ moves[earlier]
        return defaults, left


def least_times(works: Mapping[str, tuple[Callable[[], Any], int]]) -> dict[str, float]:
    """In microseconds a path. Each piece of work comes with its number of paths."""
    times = dict.fromkeys(works, np.inf)
    for _ in range(ROUNDS):
        for name, (work, paths) in works.items():
            started = time.process_time()
            work()
            times[name] = min(times[name], (time.process_time() - started) / paths * 1e6)
    return times


def speed() -> bool:
    deal = indenture.load(DEALS / "benchmark_clo.deal")
    model = deal.compile()

    def simulate(overrides: list[str], paths: int) -> Callable[[], Any]:
        return lambda: model.simulate("correlated", overrides=overrides, paths=paths, threads=1)

    plan = Plan(Request(assume(deal, "correlated", MIGRATION), Variant()))
    assert isinstance(plan.feeds, MigratingFeeds)
    worker = Worker(plan, BATCH)
    batch = plan.draw(Sampling(10**6, 0), 0, BATCH)
    numpy_pool = NumpyPool(plan.feeds)
    _check_baseline(numpy_pool, worker)
    obligors = plan.feeds.tables.obligor_kernel()
    assert obligors
    factor = plan.feeds.process.factor(batch.take(slice(32)))
    block = (batch.streams[:32], factor, np.zeros(factor.shape, np.int64), np.zeros((len(factor), 7, 32)))

    # A job this large gets machine code, which smaller ones then find in the cache.
    for overrides in ([], MIGRATION):
        simulate(overrides, 90_000)()
    times = least_times(
        {
            "copula": (simulate([], 8 * PATHS), 8 * PATHS),
            "migration": (simulate(MIGRATION, 4 * PATHS), 4 * PATHS),
            "NumPy, the pool alone": (lambda: numpy_pool(NUMPY_PATHS), NUMPY_PATHS),
            "ours, the pool alone": (lambda: [worker.feed_paths(batch) for _ in range(8)], 8 * BATCH),
            "  of which obligors": (lambda: [obligors(*block) for _ in range(64)], 64 * 32),
            "  of which the factor": (
                lambda: [plan.feeds.process.factor(batch) for _ in range(8)],
                8 * BATCH,
            ),
            "ours, the step alone": (
                lambda: [worker.step(plan.start_state(worker.feed)) for _ in range(8)],
                8 * BATCH,
            ),
        }
    )
    for name, microseconds in times.items():
        print(f"{name:24}{microseconds:8.1f} us a path")
    copula_paths = times["migration"] / times["copula"]
    of_numpy = times["ours, the pool alone"] / times["NumPy, the pool alone"]
    print(f"A migrating path costs {copula_paths:.1f} copula paths (at most {MOST_COPULA_PATHS}).")
    print(f"Its pool takes {of_numpy:.3f} of NumPy's time (at most {MOST_OF_NUMPY}).")
    return copula_paths <= MOST_COPULA_PATHS and of_numpy <= MOST_OF_NUMPY


def _check_baseline(numpy_pool: NumpyPool, worker: Worker) -> None:
    """Stop unless the two give the same mean defaults, within sampling error."""
    plan = worker.plan
    ours = []
    for start in range(0, 8 * BATCH, BATCH):
        worker.feed_paths(plan.draw(Sampling(10**6, 0), start, start + BATCH))
        ours.append(worker.feed[plan.feeds.rows["pool:defaults"]].sum(0))
    samples = (np.concatenate(ours), numpy_pool(8 * BATCH)[0].sum(0))
    error = sum(sample.var() / len(sample) for sample in samples) ** 0.5
    if abs(samples[0].mean() - samples[1].mean()) > 4 * error:
        sys.exit("the NumPy pool's defaults differ from ours")


POOL = """deal "Ten years":
  closing = 2026-01-15
  first_payment = {first}
  maturity = 2036-01-15
  frequency = {frequency}
  day_count = 30/360
collateral:
  par = $100
  coupon = 0%
  term = 10 years
  rating = B2
note R: residual
account cash: collects interest, principal, recoveries
waterfall payments from cash:
  (a) pay R
"""


def default_rates() -> None:
    """For very many B2 loans: the mean share that defaults in ten years, and its 99th percentile."""
    persistences = (0, 25, 50, 75, 90)
    print("| Periods |" + "".join(f" {persistence}% |" for persistence in persistences))
    for frequency, first in (
        ("annual", "2027-01-15"),
        ("quarterly", "2026-04-15"),
        ("monthly", "2026-02-15"),
    ):
        deal = indenture.parse(POOL.format(first=first, frequency=frequency))
        cells = []
        for persistence in persistences:
            lines = [
                "defaults = migration",
                MATRIX,
                "correlation = 20%",
                f"migration.persistence = {persistence}%",
            ]
            mean = deal.run(overrides=lines)["pool.defaults"].sum()
            paths = deal.compile().simulate(overrides=lines, paths=2 * PATHS, keep="pool.defaults", threads=1)
            cells.append(f" {mean:.1f} ({np.quantile(paths.flows['pool.defaults'].sum(1), 0.99):.0f}) |")
        print(f"| {frequency} |" + "".join(cells))


if __name__ == "__main__":
    if sys.argv[1:] == ["defaults"]:
        default_rates()
    else:
        sys.exit(0 if speed() else 1)
