"""Measure the benchmark CLO: `check`, threads, scaling, memory, gradients, grids, random rates and variance.

python benchmarks/targets.py [SECTION ...]
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import indenture
from indenture.api.model import Model

DEALS = indenture.example_deals()
CLO = DEALS / "benchmark_clo.deal"
PATHS = 40_960
SIMULATE = ("simulate", str(CLO), "--scenario", "correlated", "--format", "json", "--paths")


def in_turn(*runs: Callable[[], Any], count: int = 7) -> list[float]:
    """Each run's least `seconds`. They take turns, so that a noisy machine slows all alike."""
    rounds = [[run().seconds for run in runs] for _ in range(count)]
    return [min(times) for times in zip(*rounds, strict=True)]


def compiled(deal: indenture.Deal) -> Model:
    """A model that runs machine code even for a small job."""
    return Model(deal, "generated")


def simulation(
    deal: indenture.Deal, paths: int = PATHS, threads: int = 1, **options: Any
) -> Callable[[], Any]:
    return partial(compiled(deal).simulate, "correlated", paths=paths, threads=threads, **options)


def command(*words: str) -> tuple[float, float]:
    """Wall seconds, and peak megabytes."""
    started = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "indenture", *words],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: indenture {' '.join(words)}")
    return time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def check() -> Iterator[str]:
    yield f"{min(command('check', str(CLO))[0] for _ in range(9)):.2f} s"


def memory() -> Iterator[str]:
    command(*SIMULATE, "1000")
    for paths in (1_000_000, 10_000_000):
        wall, peak = command(*SIMULATE, str(paths))
        yield f"{paths:,} paths on every core: {wall:.1f} s in all, {peak:,.0f} MB"


def threads() -> Iterator[str]:
    deal, paths = indenture.load(CLO), 5 * PATHS
    one, two = in_turn(simulation(deal, paths), simulation(deal, paths, 2), count=25)
    yield f"one thread {paths / one:,.0f} paths/s, two {paths / two:,.0f}: {one / two:.2f}x"


def scaling() -> Iterator[str]:
    text, tape = CLO.read_text(), (DEALS / "benchmark_pool.csv").read_text().splitlines()
    rows = [row.split(",") for row in tape[1:]]
    copies = [
        ",".join([f"{name} {k}", str(int(par) // 10), *rest]) for k in range(10) for name, par, *rest in rows
    ]
    longer = text.replace("maturity = 2038", "maturity = 2146").replace("2030-07-15", "2138-07-15")
    clauses = text[text.index("waterfall interest_priority") : text.index("invariant")]
    again = "".join(clauses.replace("_priority", f"_priority_{k}") for k in range(9))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tape.csv").write_text("\n".join([tape[0], *copies]))
        larger = {
            "paths": simulation(indenture.load(CLO), 10 * PATHS),
            "loans": simulation(indenture.load(CLO, tape=Path(folder, "tape.csv"))),
            "dates": simulation(indenture.parse(longer, folder=DEALS)),
            "clauses": simulation(indenture.parse(text + again, folder=DEALS)),
        }
        base, *times = in_turn(simulation(indenture.load(CLO)), *larger.values())
    yield from (f"10x {name}: {taken / base:.1f}x" for name, taken in zip(larger, times, strict=True))


def gradient() -> Iterator[str]:
    deal, metrics = indenture.load(CLO), ("E.expected_loss", "Sub.mean_irr")
    runs = [partial(compiled(deal).gradient, of, "correlated", paths=2 * PATHS, threads=1) for of in metrics]
    hard, soft, *times = in_turn(
        simulation(deal, 2 * PATHS), simulation(deal, 2 * PATHS, tau=0.01), *runs, count=15
    )
    yield f"a soft run costs {soft / hard:.1f} hard runs"
    for of, run, taken in zip(metrics, runs, times, strict=True):
        yield f"{of}, {len(run().gradient)} slopes: {taken / soft:.1f} soft runs"


def least_processor_time(*runs: Callable[[], Any], count: int = 5) -> list[float]:
    """As `in_turn`, for runs that do not time themselves."""

    def seconds(run: Callable[[], Any]) -> float:
        started = time.process_time()
        run()
        return time.process_time() - started

    rounds = [[seconds(run) for run in runs] for _ in range(count)]
    return [min(times) for times in zip(*rounds, strict=True)]


def grid() -> Iterator[str]:
    def between(low: float, high: float, count: int) -> list[float]:
        return [round(low + (high - low) * k / (count - 1), 8) for k in range(count)]

    timings = [[0.5 if year == peak else 0.1 for year in range(6)] for peak in range(6)]
    grids: list[dict[str, Any]] = [
        {"cdr": between(0, 0.2, 50), "recovery": between(0.2, 0.8, 40)},
        {"cdr": between(0, 0.2, 2000)},
        {"cpr": between(0, 0.4, 50), "purchase_price": between(0.9, 1, 40)},
        {"cdr": between(0, 0.2, 50), "SOFR": between(0, 0.08, 40)},
        {"a_spread": between(0.01, 0.02, 50), "A.size": between(2e8, 3.5e8, 40)},
        {"cumulative_loss": between(0, 0.3, 67), "loss_timing": timings, "SOFR": between(0.02, 0.06, 5)},
        {"cdr": between(0, 0.2, 200), "recovery_lag": [f"{months} months" for months in range(0, 30, 3)]},
    ]
    deal = indenture.load(CLO)
    runs = [partial(Model(deal, "bytecode").grid, axes, threads=1) for axes in grids]
    paths, *times = least_processor_time(simulation(deal), *runs, count=3)
    for axes, taken in zip(grids, times, strict=True):
        cells = math.prod(map(len, axes.values()))
        cost = taken / cells / (paths / PATHS)
        yield f"{' x '.join(axes)}: a scenario of {cells:,} costs {cost:.1f} paths"


def random_rates() -> Iterator[str]:
    deal = indenture.load(CLO)
    index = {"SOFR.volatility": 0.01, "SOFR.mean_reversion": 0.1}
    recoveries = {"recovery_volatility": 0.5, "recovery_correlation": 0.5}
    cases = {"a random index": index, "random recoveries": recoveries, "both": index | recoveries}
    runs = [simulation(deal, PATHS // 2, overrides=overrides) for overrides in ({}, *cases.values())]
    plain, *times = least_processor_time(*runs, count=9)
    yield from (f"{name}: {taken / plain:.2f} plain paths" for name, taken in zip(cases, times, strict=True))


def variance() -> Iterator[str]:
    model = indenture.load(CLO).compile()
    plain = model.simulate("correlated", paths=4_000_000, seed=1)
    for method, paths in (("plain", 4_000_000), ("stratified", 4_000_000), ("importance", 200_000)):
        result = (
            plain if method == "plain" else model.simulate("correlated", paths=paths, seed=1, sampling=method)
        )  # type: ignore[arg-type]
        costs = [(run["C.expected_loss"].se or 0) ** 2 * run.seconds for run in (plain, result)]
        losses = ", ".join(
            f"{note} {mean:.2e} (se {se:.1e})"
            for note in ("C", "B-1")
            for mean, se, _ in [result[f"{note}.expected_loss"]]
        )
        gain = costs[0] / costs[1]
        yield f"{method}, {paths:,} paths: {losses}; Class C's error in 1/{gain:,.1f} of the time"


# A child's peak memory starts from its parent's, so `memory` comes before anything large.
def haircuts() -> Iterator[str]:
    """Release 0.1's European CLO is the same deal, with its haircuts taken on the pool's totals."""
    by_loan = indenture.load(DEALS / "european_clo.deal")
    on_totals = indenture.load(Path(__file__).parents[1] / "tests/compatibility/0.1/european_clo.deal")
    slow, fast = least_processor_time(simulation(by_loan, PATHS // 4), simulation(on_totals, PATHS // 4))
    yield f"haircuts loan by loan: {slow / fast:.2f} paths with haircuts on the pool's totals"


SECTIONS: list[Callable[[], Iterator[str]]] = [
    check,
    memory,
    threads,
    scaling,
    gradient,
    grid,
    random_rates,
    haircuts,
    variance,
]

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            print(f"{section.__name__}:")
            for line in section():
                print(f"  {line}", flush=True)
