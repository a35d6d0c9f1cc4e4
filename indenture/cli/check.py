"""`indenture check`"""

import argparse
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

from indenture.api.deal import load
from indenture.api.inspection import TapeSummary, tape_summaries
from indenture.cli import common
from indenture.cli.tables import WIDTH, Table
from indenture.verify.lint import static_checks

_NAMED = 30


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    parser.add_argument("--strict", action="store_true", help="exit with 1 if there is any warning")
    parser.add_argument(
        "--allow", metavar="CODE", action="append", default=[], help="silence the warnings with this code"
    )
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    # `open_deal` finds the examples from any folder, but prints warnings before they can be silenced.
    deal = load(arguments.deal) if Path(arguments.deal).exists() else common.open_deal(arguments.deal)
    allowed = [code.strip() for codes in arguments.allow for code in codes.split(",")]
    warnings = static_checks(deal, arguments.scenario, overrides=arguments.overrides, allow=allowed)
    common.warn(warnings)
    results = deal.examples(overrides=arguments.overrides)
    for result in results:
        for failure in result.failures:
            print(failure, end="\n\n", file=sys.stderr)
    tapes = tape_summaries(deal)
    passed = sum(result.passed for result in results)
    lines = [f"{'ok    ' if result.passed else 'FAILED'}  {result.title}" for result in results]
    count = f"{len(warnings)} warning{'s' * (len(warnings) > 1)}, " if warnings else ""
    lines.append(f"{deal.name}: no errors, {count}{passed} of {len(results)} examples pass")
    common.emit(
        arguments,
        text=[*(part for tape in tapes for part in _describe(tape)), "\n".join(lines)],
        csv=Table(["example", "passed"], [(result.title, result.passed) for result in results]),
        data={
            "deal": deal.name,
            "tapes": [vars(tape) for tape in tapes],
            "examples": [
                {
                    "title": result.title,
                    "passed": result.passed,
                    "failures": [item.message for item in result.failures],
                }
                for result in results
            ],
            "warnings": [
                {"code": item.code, "message": item.message, "place": str(item.span)} for item in warnings
            ],
        },
    )
    return int(passed < len(results) or (arguments.strict and bool(warnings)))


def _describe(tape: TapeSummary) -> Iterator[Table | str]:
    rows = [(field, heading, tape.units.get(field, "")) for field, heading in tape.columns.items()]
    yield Table(["field", "column", "read as"], rows, title=f"Tape {tape.file}", left=3)
    lines = [f"{tape.loans:,} loans, {tape.obligors:,} obligors, par {tape.par:,.2f}"]
    lines += [f"a further {tape.defaulted_par:,.2f} is in default"] * bool(tape.defaulted_par)
    averages = {"spread": tape.average_spread, "fixed coupon": tape.average_coupon}
    lines.append(
        "".join(f"average {name} {value:.3%}, " for name, value in averages.items() if value is not None)
        + f"average life to maturity {tape.average_life:.2f} years"
    )
    more = f" and {len(tape.ignored) - _NAMED} more" * (len(tape.ignored) > _NAMED)
    lines += [f"not used: {', '.join(tape.ignored[:_NAMED])}{more}"] * bool(tape.ignored)
    yield "\n".join(textwrap.fill(line, WIDTH) for line in lines)
