"""Measure `check`, threads, scaling, memory, gradients and variance reduction on the benchmark CLO.

python benchmarks/targets.py [SECTION ...]
"""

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


def grid() -> Iterator[str]:
    model, rates = indenture.load(CLO).compile(), [k / 20 for k in range(1, 11)]
    model.grid({"cdr": rates})
    started = time.perf_counter()
    model.grid({"cdr": rates, "cpr": rates}, threads=1)
    yield f"{(time.perf_counter() - started) * 10:.0f} ms a scenario"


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
SECTIONS: list[Callable[[], Iterator[str]]] = [check, memory, threads, scaling, gradient, grid, variance]

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            print(f"{section.__name__}:")
            for line in section():
                print(f"  {line}", flush=True)
