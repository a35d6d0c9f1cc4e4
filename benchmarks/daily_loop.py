"""Time what an analyst does all day, as whole processes, against a start.

    python benchmarks/daily_loop.py [--rounds N] [MEASURE ...]

A start is a `simulate` of 1,000 paths of the benchmark CLO that has been run before. Times are processor
time, which other work on the machine disturbs least. The measures take turns, and each keeps its least.
"""

import argparse
import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import indenture
from indenture.report.tables import Table

RANDOM = ("--scenario", "correlated")
_FIRST_TRIGGER = re.compile(r"^(test .*>= *)([\d.]+)%", re.MULTILINE)


class Desk:
    """A copy of the example deals, and a cache of its own."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.deals = Path(shutil.copytree(indenture.example_deals(), folder / "deals"))
        self.benchmark = self.deals / "benchmark_clo.deal"
        self._serials = itertools.count(1)

    def run(self, *words: object, cache: str = "cache") -> float:
        """Run a command, and give its seconds."""
        before = os.times()
        subprocess.run(
            [sys.executable, "-m", "indenture", *map(str, words)],
            env=os.environ | {"INDENTURE_CACHE": str(self.folder / cache)},
            capture_output=True,
            check=True,
        )
        after = os.times()
        return after.children_user + after.children_system - before.children_user - before.children_system

    def edited(self, name: str) -> Path:
        """A deal whose step has never been seen: a test's trigger, which is part of the code, has moved."""
        nudge = next(self._serials) / 1000
        text = (self.deals / f"{name}.deal").read_text("utf-8")
        text, edits = _FIRST_TRIGGER.subn(lambda test: f"{test[1]}{float(test[2]) + nudge:.3f}%", text, 1)
        assert edits, f"{name} has no trigger to edit"
        path = self.deals / "edited.deal"
        path.write_text(text, "utf-8")
        return path

    def empty_cache(self) -> str:
        return f"cache_{next(self._serials)}"


def start(desk: Desk) -> float:
    """a start"""
    return desk.run("simulate", desk.benchmark, *RANDOM, "--paths", 1000)


def edit(desk: Desk) -> float:
    """simulate 1,000 paths after an edit"""
    return desk.run("simulate", desk.edited("benchmark_clo"), *RANDOM, "--paths", 1000)


def edit_european(desk: Desk) -> float:
    """the same, for the European CLO"""
    return desk.run("simulate", desk.edited("european_clo"), *RANDOM, "--paths", 1000)


def run_compiled(desk: Desk) -> float:
    """run --engine compiled after an edit"""
    return desk.run("run", desk.edited("benchmark_clo"), "--engine", "compiled")


def first_grad(desk: Desk) -> float:
    """the first grad of a deal, 2,000 paths"""
    return desk.run("grad", desk.edited("benchmark_clo"), "--of", "E.expected_loss", *RANDOM, "--paths", 2000)


def first_ever(desk: Desk) -> float:
    """the first simulate ever"""
    return desk.run("simulate", desk.benchmark, *RANDOM, "--paths", 1000, cache=desk.empty_cache())


def grid(desk: Desk) -> float:
    """grid of 2,000 scenarios"""
    default_rates = ",".join(f"{tenths / 10}%" for tenths in range(0, 200, 4))
    recoveries = ",".join(f"{percent}%" for percent in range(40, 80))
    axes = ("--vary", f"cdr={default_rates}", "--vary", f"recovery={recoveries}")
    return desk.run("grid", desk.benchmark, *axes)


def breakeven(desk: Desk) -> float:
    """breakeven"""
    return desk.run("breakeven", desk.benchmark)


def binomial(desk: Desk) -> float:
    """rate by the binomial expansion"""
    return desk.run("rate", desk.benchmark, "--method", "binomial")


TARGETS: dict[Callable[[Desk], float], float | None] = {
    grid: 1.5,
    breakeven: 1.5,
    binomial: 1.5,
    edit: 1.5,
    edit_european: 1.5,
    run_compiled: None,
    first_grad: 3.0,
    first_ever: None,
}
"""Each measure, and the most starts that it should take."""


def main() -> None:
    by_name = {measure.__name__: measure for measure in TARGETS}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=", ".join(by_name))
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    if unknown := set(options.measures) - set(by_name):
        parser.error(f"no such measure: {', '.join(sorted(unknown))}")
    measures = [start, *(by_name[name] for name in options.measures or by_name)]

    with tempfile.TemporaryDirectory() as folder:
        desk = Desk(Path(folder))
        # This compiles the kernels that all deals share.
        for measure in measures:
            if measure is not first_ever:
                measure(desk)
        rounds = [[measure(desk) for measure in measures] for _ in range(options.rounds)]
    seconds = [min(times) for times in zip(*rounds, strict=True)]
    rows: list[list[object]] = [
        [measure.__doc__, taken, taken / seconds[0], TARGETS.get(measure)]
        for measure, taken in zip(measures, seconds, strict=True)
    ]
    print(Table(["work", "seconds", "starts", "target"], rows, ["", ".2f", ".2f", ".1f"]).to_text())


if __name__ == "__main__":
    main()
