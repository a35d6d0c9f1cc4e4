"""Time `run`, `report` and `breakeven` on a tape of 50,000 level-pay loans over 360 dates.

python benchmarks/large_tapes.py [COMMAND ...]

Each figure is the processor time of a whole process, and its ratio to a cached 1,000-path `simulate` of the
benchmark CLO. The exit status is 1 if a target is missed.
"""

import os
import random
import subprocess
import sys
import tempfile
from datetime import date
from pathlib import Path
from typing import NamedTuple

import indenture

LOANS = 50_000
MOST_TIMES_SIMULATE = {"run": 5, "report": 15, "breakeven": 15}
MOST_MEGABYTES = 1_000
SCENARIOS = ("base", "psa")

DEAL = """deal "Large tape":
  closing = 2026-01-25
  first_payment = 2026-02-25
  maturity = 2056-01-25
  frequency = monthly
  day_count = 30/360
collateral:
  tape = "tape.csv"
  amortisation = level_pay
  servicing = 0.25%
note A: 90% of pool.original_par at 4%
note B: 6% of pool.original_par at 5%
note R: residual
account cash: collects interest, principal, recoveries
waterfall payments from cash:
  (a) pay interest on A
  (b) pay interest on B
  (c) pay principal of A, B in order up to max($0, A.balance + B.balance - 96% of pool.par)
  (d) pay R
scenario base:
  cpr = 8%
  cdr = 1%
  recovery = 60%
  recovery_lag = 12 months
scenario psa extends base:
  psa = 150%
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def write_deal(folder: Path, loans: int) -> Path:
    """A pool in which hardly two loans share a rate and a maturity."""
    draws = random.Random(1)
    rows = ["Loan Number,Current Balance,Interest Rate,Maturity Date,Loan Age"]
    for number in range(loans):
        age = draws.randrange(120)
        months_left = draws.choice((180, 240, 360, 360, 360)) - age - 1
        maturity = date(2026 + months_left // 12, months_left % 12 + 1, draws.randint(1, 28))
        par = draws.lognormvariate(12.3, 0.5)
        rows.append(f"L{number},{par:.2f},{draws.uniform(4.5, 8.5):.3f}%,{maturity},{age}")
    folder.mkdir(exist_ok=True)
    (folder / "tape.csv").write_text("\n".join(rows) + "\n")
    (folder / "large.deal").write_text(DEAL)
    return folder / "large.deal"


def cost(*words: object) -> Cost:
    arguments = [sys.executable, "-m", "indenture", *map(str, words)]
    process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(arguments)}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3))


def measure(folder: Path, commands: list[str]) -> bool:
    """Print each figure, and say whether every target is met."""
    clo = indenture.example_deals() / "benchmark_clo.deal"
    simulate = ("simulate", clo, "--scenario", "correlated", "--format", "json", "--paths", 1000)
    yardstick = min(cost(*simulate).seconds for _ in range(2))
    print(f"cached simulate: {yardstick:.2f} s", flush=True)
    large = write_deal(folder / "large", LOANS)
    tenth = write_deal(folder / "tenth", LOANS // 10)
    all_met = True
    for command in commands:
        output = ("--output", folder / "report.html") if command == "report" else ()
        if command != "run":
            cost(command, tenth, *output)  # Fills the cache of compiled kernels.
        for scenario in SCENARIOS:
            small = cost(command, tenth, "--scenario", scenario, *output)
            full = cost(command, large, "--scenario", scenario, *output)
            ratio = full.seconds / yardstick
            growth = full.seconds / small.seconds
            met = ratio <= MOST_TIMES_SIMULATE[command] and full.megabytes < MOST_MEGABYTES and growth <= 10
            all_met = all_met and met
            verdict = "met" if met else "MISSED"
            print(
                f"{command}, {scenario}: {full.seconds:.1f} s, {ratio:.1f} times simulate, "
                f"{full.megabytes:.0f} MB, {growth:.1f} times a tenth of the loans: {verdict}",
                flush=True,
            )
    return all_met


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(0 if measure(Path(temporary), sys.argv[1:] or list(MOST_TIMES_SIMULATE)) else 1)
