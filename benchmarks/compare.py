"""Time the benchmark CLO on our engine and on four others, in one run on one core.

    python benchmarks/compare.py [--only numpy,c] [--avx2]

It stops if any of them disagrees with ours. `--avx2` keeps every engine to what a Haswell processor has.
"""

import argparse
import os
import platform
import sys
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
if "--avx2" in sys.argv:
    # Each library reads its setting as it is imported.
    os.environ["NUMBA_CPU_NAME"] = "haswell"
    os.environ["NUMBA_CPU_FEATURES"] = "+avx2,+fma,+bmi2"
    os.environ["NPY_DISABLE_CPU_FEATURES"] = "X86_V4 AVX512_ICL AVX512_SPR"
    os.environ["XLA_FLAGS"] = "--xla_cpu_max_isa=AVX2"

import baselines
import numpy as np
from numpy_model import Collateral, Metrics

import indenture
from indenture.api.model import Model, requests_of
from indenture.compiler.kernels import Floats, aligned
from indenture.numerics.sampling import Sampling, normals
from indenture.report.tables import Table
from indenture.runtime.compiled.executor import Executor
from indenture.runtime.compiled.measures import FIGURES, Measures
from indenture.runtime.compiled.plan import Plan, Worker
from indenture.runtime.compiled.simulation import BATCH, CHUNK, SimulationJob, simulate

PATHS = 2 * CHUNK
LONGER = 8
"""Our whole run ends by working out its estimates, so it takes this many times the paths."""
ENGINES: dict[str, tuple[str, Callable[[Plan], baselines.Step], int]] = {
    "numpy": ("NumPy, 4,096 paths at a time", baselines.numpy_step, CHUNK),
    "jax": ("JAX scan", baselines.jax_step, 1024),
    "scalar": ("scalar Numba, skipping cures", baselines.scalar_step, BATCH),
    "straight": ("scalar Numba, branch-free", partial(baselines.scalar_step, skips=False), BATCH),
    "c": ("C, -O3 -march=native", baselines.c_step, BATCH),
}


def best(works: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Each one's least processor time, in microseconds a path. They take turns, so noise slows all alike."""
    times = dict.fromkeys(works, np.inf)
    for _ in range(rounds):
        for name, work in works.items():
            started = time.process_time()
            work()
            seconds = time.process_time() - started
            times[name] = min(times[name], seconds / PATHS * 1e6)
    return times


def on_each(run: baselines.Step, feeds: list[Floats], start: Floats) -> None:
    for feed in feeds:
        run(feed, start)


def cut(feed: Floats, width: int) -> list[Floats]:
    parts = [aligned(*feed.shape[:2], width) for _ in range(PATHS // width)]
    for k, part in enumerate(parts):
        part[:] = feed[..., k * width : (k + 1) * width]
    return parts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(ENGINES))
    parser.add_argument("--rounds", type=int, default=25)
    parser.add_argument("--avx2", action="store_true")
    options = parser.parse_args()

    model = Model(indenture.load(indenture.example_deals() / "benchmark_clo.deal"), "generated")
    plan = Plan(requests_of(model).bind("correlated", None, None, None, (), None)[0])
    drawn = plan.draw(Sampling(PATHS, 1), 0, PATHS)
    # Every engine gets its paths in the order that suits skipping: by factor, within each chunk.
    paths = drawn.take(np.lexsort((drawn.factor, drawn.numbers // CHUNK)))
    whole, stepper, drawer = Worker(plan, PATHS), Worker(plan, BATCH), Worker(plan, BATCH)
    whole.run(paths)
    start, dates = plan.start_state(whole.feed), len(plan.assumptions.periods)
    result = model.simulate("correlated", paths=PATHS, seed=1)

    collateral, metrics = Collateral(plan), Metrics(plan)
    np.testing.assert_allclose(
        collateral(paths.factor, normals(paths.streams, collateral.keys)), whole.feed, 1e-9, 1e-5
    )
    expected = [
        [result[f"{note}.{name}"].mean for name in ("total_paid", "expected_loss", "mean_irr")]
        for note in result.notes
    ]
    np.testing.assert_allclose(metrics(whole.state, whole.output), expected, 1e-9, 1e-9)

    def our_step(feeds: list[Floats]) -> None:
        for stepper.feed in feeds:
            stepper.step(start)

    measures = Measures(plan, BATCH)
    figures = np.empty((BATCH, len(FIGURES), len(measures.notes)))
    results = list(zip(cut(whole.output, BATCH), cut(whole.state[None], BATCH), strict=True))

    def our_metrics() -> None:
        weights, positions = np.ones(BATCH), np.arange(BATCH)
        for output, (state,) in results:
            measures.add(output, state[measures.stake_rows], weights)
            measures.finish(state, weights, positions, figures)
            measures.count(output, weights)

    batches = [paths.take(slice(first, first + BATCH)) for first in range(0, PATHS, BATCH)]
    generator = np.random.Generator(np.random.SFC64(1))

    def draw() -> Floats:
        return collateral(
            np.sort(generator.standard_normal(CHUNK)),
            generator.standard_normal((len(collateral.keys), CHUNK)),
        )

    # Making a job is set-up, which no baseline is charged for either.
    job = SimulationJob(plan.request, Sampling(LONGER * PATHS, 1), keep={}, per_path=False)
    chunks = range(PATHS // CHUNK)
    final, cash = whole.state[:, :CHUNK].copy(), whole.output[..., :CHUNK].copy()
    works: dict[str, Callable[[], Any]] = {
        "step": partial(our_step, cut(whole.feed, BATCH)),
        "metrics": our_metrics,
        "collateral": lambda: [drawer.feed_paths(batch).paths for batch in batches],
        "whole": lambda: simulate(job, 0.99, Executor(threads=1)),
        "drawing": lambda: [draw().shape for _ in chunks],
        "measuring": lambda: [metrics(final, cash) for _ in chunks],
    }
    labels = []
    for name in options.only.split(","):
        label, build, width = ENGINES[name]
        run, feeds = build(plan), cut(whole.feed, width)
        for k, feed in enumerate(feeds):
            for found, wanted in zip(run(feed, start), (whole.state, whole.output), strict=True):
                np.testing.assert_allclose(
                    found, wanted[..., k * width : (k + 1) * width], 1e-9, 1e-4, err_msg=label
                )
        works[label] = partial(on_each, run, feeds, start)
        labels.append(label)

    times = best(works, options.rounds)
    ours = times["step"], times["collateral"], times["whole"] / LONGER
    rows: list[list[object]] = [["indenture", ours[0] / dates * 1000, 1.0, ours[1], 1.0, ours[2], 1.0]]
    for label in labels:
        step, drawing = times[label], times["drawing"]
        total = step + drawing + times["measuring"]
        rows.append(
            [label, step / dates * 1000, step / ours[0], drawing, drawing / ours[1], total, total / ours[2]]
        )
    print(
        f"{platform.platform()}, {PATHS:,} paths, {dates} dates, {len(plan.kernel.step.values):,} IR values"
    )
    print("Step: ns a path a date. Collateral and whole run: microseconds a path. `x` is the time over ours.")
    print("A baseline's whole run is its step plus the NumPy collateral and metrics.\n")
    headings = ["engine", "step", "x", "collateral", "x", "whole", "x"]
    print(Table(headings, rows, ["", ",.0f", ".2f", ".1f", ".1f", ".1f", ".1f"]).to_text())
    print(f"\nOur metrics, read from cold memory, take {times['metrics'] / ours[2]:.0%} of our whole run.")


if __name__ == "__main__":
    main()
