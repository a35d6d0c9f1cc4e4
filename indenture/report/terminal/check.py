"""A deal's tapes, examples and verdict, as `indenture check` prints them."""

import textwrap

from indenture.api.inspection import TapeSummary
from indenture.dsl.diagnostics import Diagnostic
from indenture.report.tables import WIDTH, Table
from indenture.report.terminal.output import Output
from indenture.runtime.examples import ExampleResult

_MOST_HEADINGS_NAMED = 30
_AMORTISATION_PHRASES = {"bullet": "all at maturity (bullet)", "level_pay": "in level payments (level_pay)"}


def check_output(
    deal: str, tapes: list[TapeSummary], warnings: list[Diagnostic], results: list[ExampleResult]
) -> Output:
    """How each tape was read, then each example's result, then a line that sums up."""
    text: list[Table | str] = []
    if tapes:
        # A tape's tables would push the verdict down the screen.
        text.append(_verdict(deal, warnings, results).splitlines()[-1])
    for tape in tapes:
        text += [_columns_table(tape), _description(tape)]
    text.append(_verdict(deal, warnings, results))
    return Output(
        text=text,
        csv=Table(["example", "passed"], [(result.title, result.passed) for result in results]),
        data={
            "deal": deal,
            "tapes": [vars(tape) for tape in tapes],
            "examples": [_example_data(result) for result in results],
            "warnings": [
                {"code": item.code, "message": item.message, "place": str(item.span)} for item in warnings
            ],
        },
    )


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
    performing_loans = tape.loans - tape.defaulted_loans
    lines = [f"{performing_loans:,} loans, {tape.performing_obligors:,} obligors, par {tape.par:,.2f}"]
    if tape.defaulted_loans:
        noun = "loan" if tape.defaulted_loans == 1 else "loans"
        lines[0] = f"performing: {lines[0]}"
        lines.append(f"in default: {tape.defaulted_loans:,} more {noun}, par {tape.defaulted_par:,.2f}")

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
