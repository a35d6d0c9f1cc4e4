"""The long run: python tests/fuzz/long.py --deals 10000 --numba 300"""

import argparse
import gc
import os
import sys
import tempfile
import time
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from functools import lru_cache, partial
from multiprocessing import get_context
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from fuzz import pool_properties as pool
from fuzz import properties as p
from fuzz.harness import numbered
from fuzz.pool_harness import KINDS, features, pool_case
from fuzz.setting_properties import unread_settings
from fuzz.shrink import shrink

from indenture.dsl import grammar
from indenture.dsl.contract import Contract

ALWAYS = (p.printing, p.engines, p.conservation)
IN_TURN = (
    p.allocation,
    p.simplifier,
    p.invariants,
    p.soft,
    p.allocation,
    p.scaling,
    p.comments,
    p.mutation,
    p.invariants,
)
"""These are slower, so each deal takes one of them."""
OF_POOLS = (
    p.engines,
    pool.restart,
    unread_settings,
    pool.loss_curve,
    pool.parts,
    pool.splitting,
    pool.own_csv,
)


OUTCOMES = ("passed", "tied", "skipped", "failed")


def planned(number, through_numba, large):
    """A case, and the properties that it is held to."""
    extra = IN_TURN[number % len(IN_TURN)]
    rounding = False if extra is p.scaling else None
    trial = numbered(number, rounding=rounding, small=number % large != 0, random=through_numba or None)
    return trial, (*ALWAYS, extra, p.numba) if through_numba else (*ALWAYS, extra)


def outcome(check, trial):
    """One of `OUTCOMES`, or the exception that the property raised."""
    try:
        return "tied" if check(trial) else "passed"
    except pool.NotApplicable:
        return "skipped"
    except Exception as problem:
        return problem


def shrunk(check, trial, problem):
    """The text of the smallest case that fails in the same way, and of its failure."""

    def fails(case):
        case.run()
        return type(outcome(check, trial.of(case))) is type(problem)

    case = trial.case if check is p.mutation else shrink(trial.case, fails)
    return f"{case}\n{''.join(traceback.format_exception(outcome(check, trial.of(case)), limit=-3))}"


@dataclass
class Tally:
    """What some deals showed."""

    deals: int = 0
    outcomes: Counter = field(default_factory=Counter)
    """By outcome and property."""
    seconds: Counter = field(default_factory=Counter)
    """Of the processor, by property."""
    with_purchases: Counter = field(default_factory=Counter)

    @property
    def failures(self):
        return sum(count for (result, _), count in self.outcomes.items() if result == "failed")

    def add(self, other):
        self.deals += other.deals
        self.outcomes.update(other.outcomes)
        self.seconds.update(other.seconds)
        self.with_purchases.update(other.with_purchases)

    def __str__(self):
        lines = [f"{'property':16}" + "".join(f"{heading:>8}" for heading in (*OUTCOMES, "CPU s"))]
        for name, spent in self.seconds.items():
            counts = "".join(f"{self.outcomes[result, name]:8}" for result in OUTCOMES)
            lines.append(f"{name:16}{counts}{spent:8.1f}")
        lines.append(f"{self.deals:,} deals, {self.seconds.total() / max(1, self.deals):.3f} CPU s each")
        if self.with_purchases:
            lines.append(f"cases with purchases, by what else they have: {dict(self.with_purchases)}")
        return "\n".join(lines)


def run_deal(options, number):
    """Hold one deal to its properties. Failures are printed at once."""
    tally = Tally(deals=1)
    clock = time.process_time()
    if options.pools:
        trial, checks = pool_case(number, options.model), OF_POOLS
    else:
        through_numba = number * options.numba % options.deals < options.numba
        trial, checks = planned(number, through_numba, options.large)
    tally.seconds["generate"] += time.process_time() - clock
    for check in checks:
        clock = time.process_time()
        problem = outcome(check, trial)
        tally.seconds[check.__name__] += time.process_time() - clock
        tally.outcomes["failed" if isinstance(problem, Exception) else problem, check.__name__] += 1
        if isinstance(problem, Exception):
            print(f"deal {number} fails {check.__name__}: {problem!r}"[:400], flush=True)
            if options.shrink:
                print(shrunk(check, trial, problem), flush=True)
    if options.pools and "reference" in vars(trial) and "purchases" in features(trial):
        tally.with_purchases.update(features(trial))
    return tally


def prepare_process():
    """Collect garbage seldom, and parse a text once. Trees never change, so no property can tell."""
    gc.set_threshold(200_000)
    parser = grammar._parser()
    parser.parse = lru_cache(2048)(parser.parse)
    Contract.setting = lru_cache(256)(Contract.setting)
    Contract.expression = lru_cache(256)(Contract.expression)


def tallies(options):
    """One for each deal, in order."""
    numbers = range(options.first, options.first + options.deals)
    if options.processes == 1:
        prepare_process()
        yield from map(partial(run_deal, options), numbers)
        return
    with ProcessPoolExecutor(options.processes, get_context("spawn"), prepare_process) as workers:
        yield from workers.map(partial(run_deal, options), numbers)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--deals", type=int, default=10_000)
    parser.add_argument("--numba", type=int, default=300, help="how many of them to compile")
    parser.add_argument("--first", type=int, default=0, help="the number of the first deal")
    parser.add_argument("--large", type=int, default=10, help="one deal in this many is full size")
    parser.add_argument("--shrink", action="store_true", help="cut each failure down, and print it")
    parser.add_argument("--pools", action="store_true", help="run the properties of pools and scenarios")
    parser.add_argument("--model", choices=sorted(set(KINDS)), help="with --pools, give every case this one")
    parser.add_argument("--processes", type=int, default=1, help="how many share the deals")
    total = Tally()
    for tally in tallies(parser.parse_args()):
        total.add(tally)
        if total.deals % 500 == 0:
            progress = f"{total.deals:,} deals, {total.failures} failures, {total.seconds.total():.0f} s"
            print(progress, file=sys.stderr)
    print(total)
    return 1 if total.failures else 0


if __name__ == "__main__":
    # Hundreds of kernels that will never run again should not fill the user's cache.
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("INDENTURE_CACHE", scratch)
        sys.exit(main())
