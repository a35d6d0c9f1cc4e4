"""Measure threads, start-up, scaling, memory, gradients and variance reduction on the benchmark CLO.

python benchmarks/targets.py [SECTION ...]
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import indenture

DEALS = indenture.example_deals()
CLO = DEALS / "benchmark_clo.deal"
SIMULATE = ("simulate", str(CLO), "--scenario", "correlated", "--format", "json", "--paths")


def seconds(model: indenture.Model, paths: int = 100_000, threads: int = 1, **options: object) -> float:
    runs = (model.simulate("correlated", paths=paths, threads=threads, **options) for _ in range(3))  # type: ignore[arg-type]
    return min(run.seconds for run in runs)


def command(*words: str, cache: str | None = None) -> tuple[float, float]:
    """Wall seconds, and peak megabytes."""
    started = time.perf_counter()
    environment = os.environ | ({"INDENTURE_CACHE": cache} if cache else {})
    process = subprocess.Popen(
        [sys.executable, "-m", "indenture", *words],
        env=environment,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: indenture {' '.join(words)}")
    return time.perf_counter() - started, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def start_up() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as cache:
        yield f"first simulate ever, 1,000 paths: {command(*SIMULATE, '1000', cache=cache)[0]:.1f} s"
        yield f"cached simulate, 1,000 paths: {min(command(*SIMULATE, '1000', cache=cache)[0] for _ in range(5)):.2f} s"
        yield f"check: {min(command('check', str(CLO), cache=cache)[0] for _ in range(5)):.2f} s"
        for name in ("european_clo", "middle_market_clo"):
            words = SIMULATE[0], str(DEALS / f"{name}.deal"), *SIMULATE[2:], "1000"
            yield f"a further deal's first simulate, {name}: {command(*words, cache=cache)[0]:.1f} s"


def memory() -> Iterator[str]:
    command(*SIMULATE, "1000")
    for paths in (1_000_000, 10_000_000):
        wall, peak = command(*SIMULATE, str(paths))
        yield f"{paths:,} paths on every core: {wall:.1f} s in all, {peak:,.0f} MB"


def threads() -> Iterator[str]:
    model = indenture.load(CLO).compile()
    one, two = (seconds(model, 400_000, count) for count in (1, 2))
    yield f"one thread {400_000 / one:,.0f} paths/s, two {400_000 / two:,.0f}: {one / two:.2f}x"


def scaling() -> Iterator[str]:
    text, tape = CLO.read_text(), (DEALS / "benchmark_pool.csv").read_text().splitlines()
    model = indenture.load(CLO).compile()
    base = seconds(model, 40_960)
    yield f"10x paths: {seconds(model, 409_600) / base:.1f}x"
    with tempfile.TemporaryDirectory() as folder:
        rows = [row.split(",") for row in tape[1:]]
        copies = [
            ",".join([f"{name} {k}", str(int(par) // 10), *rest])
            for k in range(10)
            for name, par, *rest in rows
        ]
        Path(folder, "tape.csv").write_text("\n".join([tape[0], *copies]))
        yield f"10x loans: {seconds(indenture.load(CLO, tape=Path(folder, 'tape.csv')).compile(), 40_960) / base:.1f}x"
    longer = indenture.parse(
        text.replace("maturity = 2038-01-15", "maturity = 2146-01-15").replace("2030-07-15", "2138-07-15"),
        folder=DEALS,
    )
    yield f"10x dates, reinvesting throughout: {seconds(longer.compile(), 40_960) / base:.1f}x"
    clauses = text[text.index("waterfall interest_priority") : text.index("invariant")]
    again = "".join(clauses.replace("_priority", f"_priority_{k}") for k in range(9))
    yield f"10x clauses: {seconds(indenture.parse(text + again, folder=DEALS).compile(), 40_960) / base:.1f}x"


def gradient() -> Iterator[str]:
    model = indenture.load(CLO).compile()
    soft = seconds(model, 40_960, tau=0.01)
    yield f"a soft run costs {soft / seconds(model, 40_960):.1f} hard runs"
    for of in ("E.expected_loss", "Sub.mean_irr"):
        runs = [model.gradient(of, "correlated", paths=40_960, threads=1) for _ in range(3)]
        yield f"{of}, {len(runs[0].gradient)} slopes: {min(run.seconds for run in runs) / soft:.1f} soft runs"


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
        yield f"{method}, {paths:,} paths: {losses}; Class C's error in 1/{costs[0] / costs[1]:,.1f} of the time"


SECTIONS: list[Callable[[], Iterator[str]]] = [start_up, threads, scaling, gradient, variance, memory]

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            print(f"{section.__name__}:")
            for line in section():
                print(f"  {line}", flush=True)
