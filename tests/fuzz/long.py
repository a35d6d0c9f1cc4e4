"""The long run: python tests/fuzz/long.py --deals 10000 --numba 300"""

import argparse
import gc
import os
import sys
import tempfile
import time
import traceback
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from fuzz import pool_properties as pool
from fuzz import properties as p
from fuzz.harness import numbered
from fuzz.pool_harness import KINDS, features, pool_case
from fuzz.setting_properties import unread_settings
from fuzz.shrink import shrink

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


def show(check, trial, problem):
    def fails(case):
        case.run()
        return type(outcome(check, trial.of(case))) is type(problem)

    case = trial.case if check is p.mutation else shrink(trial.case, fails)
    print(case)
    traceback.print_exception(outcome(check, trial.of(case)), limit=-3, file=sys.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--deals", type=int, default=10_000)
    parser.add_argument("--numba", type=int, default=300, help="how many of them to compile")
    parser.add_argument("--first", type=int, default=0, help="the number of the first deal")
    parser.add_argument("--large", type=int, default=10, help="one deal in this many is full size")
    parser.add_argument("--shrink", action="store_true", help="cut each failure down, and print it")
    parser.add_argument("--pools", action="store_true", help="run the properties of pools and scenarios")
    parser.add_argument("--model", choices=sorted(set(KINDS)), help="with --pools, give every case this one")
    options = parser.parse_args()
    counts = {name: Counter() for name in OUTCOMES}
    seconds = Counter()
    with_purchases = Counter()
    gc.set_threshold(200_000)
    for count, number in enumerate(range(options.first, options.first + options.deals), 1):
        clock = time.process_time()
        if options.pools:
            trial, checks = pool_case(number, options.model), OF_POOLS
        else:
            through_numba = number * options.numba % options.deals < options.numba
            trial, checks = planned(number, through_numba, options.large)
        seconds["generate"] += time.process_time() - clock
        for check in checks:
            clock = time.process_time()
            problem = outcome(check, trial)
            seconds[check.__name__] += time.process_time() - clock
            counts["failed" if isinstance(problem, Exception) else problem][check.__name__] += 1
            if isinstance(problem, Exception):
                print(f"deal {number} fails {check.__name__}: {problem!r}"[:400], flush=True)
                if options.shrink:
                    show(check, trial, problem)
        if options.pools and "reference" in vars(trial) and "purchases" in features(trial):
            with_purchases.update(features(trial))
        if count % 500 == 0:
            print(
                f"{count:,} deals, {counts['failed'].total()} failures, {seconds.total():.0f} s",
                file=sys.stderr,
            )
    print(f"{'property':16}" + "".join(f"{heading:>8}" for heading in (*OUTCOMES, "CPU s")))
    for name, spent in seconds.items():
        print(f"{name:16}" + "".join(f"{counts[result][name]:8}" for result in OUTCOMES) + f"{spent:8.1f}")
    if with_purchases:
        print("cases with purchases, by what else they have:", dict(with_purchases))
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    # Hundreds of kernels that will never run again should not fill the user's cache.
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("INDENTURE_CACHE", scratch)
        sys.exit(main())
