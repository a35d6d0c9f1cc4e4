"""`indenture check`: report a deal's errors and warnings, describe its tapes and run its examples."""

import argparse
import sys
import textwrap
from pathlib import Path

from indenture.api.deal import load
from indenture.api.inspection import TapeSummary, tape_summaries
from indenture.cli import common
from indenture.dsl.diagnostics import Diagnostic
from indenture.report.tables import WIDTH, Table
from indenture.runtime.examples import ExampleResult
from indenture.verify.lint import static_checks

_MOST_HEADINGS_NAMED = 30
_AMORTISATION_PHRASES = {"bullet": "all at maturity (bullet)", "level_pay": "in level payments (level_pay)"}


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
    text: list[Table | str] = []
    for tape in tapes:
        text += [_columns_table(tape), _description(tape)]
    text.append(_verdict(deal.name, warnings, results))
    common.emit(
        arguments,
        text=text,
        csv=Table(["example", "passed"], [(result.title, result.passed) for result in results]),
        data={
            "deal": deal.name,
            "tapes": [vars(tape) for tape in tapes],
            "examples": [_example_data(result) for result in results],
            "warnings": [
                {"code": item.code, "message": item.message, "place": str(item.span)} for item in warnings
            ],
        },
    )
    if not all(result.passed for result in results):
        return 1
    return 1 if arguments.strict and warnings else 0


def _example_data(result: ExampleResult) -> dict[str, object]:
    failures = [failure.message for failure in result.failures]
    return {"title": result.title, "passed": result.passed, "failures": failures}


def _verdict(deal: str, warnings: list[Diagnostic], results: list[ExampleResult]) -> str:
    lines = [f"{'ok    ' if result.passed else 'FAILED'}  {result.title}" for result in results]
    parts = ["no errors"]
    if warnings:
        parts.append("1 warning" if len(warnings) == 1 else f"{len(warnings)} warnings")
    parts.append(f"{sum(result.passed for result in results)} of {len(results)} examples pass")
    lines.append(f"{deal}: {', '.join(parts)}")
    return "\n".join(lines)


def _columns_table(tape: TapeSummary) -> Table:
    rows = [(field, heading, tape.units.get(field, "")) for field, heading in tape.columns.items()]
    return Table(["field", "column", "read as"], rows, title=f"Tape {tape.file}", left=3)


def _description(tape: TapeSummary) -> str:
    lines = [f"{tape.loans:,} loans, {tape.obligors:,} obligors, par {tape.par:,.2f}"]
    if tape.defaulted_par:
        lines.append(f"a further {tape.defaulted_par:,.2f} is in default")

    averages = []
    if tape.average_spread is not None:
        averages.append(f"average spread {tape.average_spread:.3%}")
    if tape.average_coupon is not None:
        averages.append(f"average fixed coupon {tape.average_coupon:.3%}")
    averages.append(f"average life to maturity {tape.average_life:.2f} years")
    lines.append(", ".join(averages))

    for kind, par in tape.amortisation.items():
        phrase = _AMORTISATION_PHRASES.get(kind, f"by the table `{kind}`")
        lines.append(f"amortisation: {par / tape.par:.1%} of par repays {phrase}")
    if tape.ignored:
        line = f"not used: {', '.join(tape.ignored[:_MOST_HEADINGS_NAMED])}"
        if len(tape.ignored) > _MOST_HEADINGS_NAMED:
            line += f" and {len(tape.ignored) - _MOST_HEADINGS_NAMED} more"
        lines.append(line)
    return "\n".join(textwrap.fill(line, WIDTH) for line in lines)
