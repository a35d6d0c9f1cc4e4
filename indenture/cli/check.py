"""`indenture check`"""

import argparse
import sys
import textwrap
from collections.abc import Iterator

from indenture.cli import common
from indenture.cli.tables import WIDTH, Table
from indenture.runtime.inspection import TapeSummary, check_scenarios, tape_summaries


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> int:
    deal = common.open_deal(arguments.deal)
    warnings = check_scenarios(deal, arguments.scenario, arguments.overrides)
    common.warn(warnings)
    results = deal.examples(overrides=arguments.overrides)
    for result in results:
        for failure in result.failures:
            print(failure, end="\n\n", file=sys.stderr)
    tapes = tape_summaries(deal)
    passed = sum(result.passed for result in results)
    lines = [f"{'ok    ' if result.passed else 'FAILED'}  {result.title}" for result in results]
    lines.append(f"{deal.name}: no errors, {passed} of {len(results)} examples pass")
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
                {"code": item.code, "message": item.message, "place": str(item.span)}
                for item in (*deal.warnings, *warnings)
            ],
        },
    )
    return int(passed < len(results))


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
    lines += [f"{len(tape.ignored)} columns are not used"] * bool(tape.ignored)
    yield "\n".join(textwrap.fill(line, WIDTH) for line in lines)
