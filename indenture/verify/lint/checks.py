"""Gather every warning on a deal, and leave out those that the user has allowed."""

import re
from collections.abc import Iterable, Iterator
from itertools import takewhile

from indenture.api.deal import Deal
from indenture.api.inspection import check_scenarios
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, Span
from indenture.scenario.overrides import Overrides
from indenture.scenario.values import exact_arithmetic
from indenture.verify.lint.amounts import check_amounts
from indenture.verify.lint.cash import check_cash
from indenture.verify.lint.labels import check_labels
from indenture.verify.lint.ranking import check_ranking
from indenture.verify.lint.steps import flatten
from indenture.verify.lint.timing import check_timing
from indenture.verify.lint.triggers import check_triggers

_ALLOW = re.compile(r"#\s*allow:\s*([\w-]+(?:\s*,\s*[\w-]+)*)", re.IGNORECASE)
_UP_TO_THE_LAST_STRING = re.compile(r'^([^#"]*"[^"]*")+')


@exact_arithmetic
def static_checks(
    deal: Deal, scenario: str | None = None, *, overrides: Overrides = None, allow: Iterable[str] = ()
) -> list[Diagnostic]:
    """Every warning on a deal's files, scenarios and terms, but those that `allow` or a comment silences.

    Args:
        deal: A loaded deal.
        scenario: Check this one alone, and take params and sizes from it. By default each is checked.
        overrides: Settings that outrank the scenario's.
        allow: The codes of warnings to leave out, such as `stranded-cash`.
    """
    contract = contract_of(deal)
    warnings = [*deal.warnings, *check_scenarios(deal, scenario, overrides)]
    assumptions = assume(deal, scenario, overrides)
    steps = flatten(contract)
    of_terms = [
        *check_cash(assumptions, steps),
        *check_ranking(contract, steps),
        *check_triggers(assumptions, steps),
        *check_timing(assumptions, steps),
        *check_labels(contract),
        *check_amounts(assumptions, steps),
    ]
    of_terms.sort(key=lambda warning: (warning.span.line, warning.span.column))
    given_by_runs = {(warning.code, warning.span) for warning in warnings}
    warnings += [warning for warning in of_terms if (warning.code, warning.span) not in given_by_runs]
    allowed = {code.casefold() for code in ([allow] if isinstance(allow, str) else allow)}
    lines = contract.text.split("\n")
    return [
        warning
        for warning in dict.fromkeys(warnings)
        if warning.code not in allowed and warning.code not in _allowed_at(contract, lines, warning.span)
    ]


def _allowed_at(contract: Contract, lines: list[str], span: Span) -> Iterator[str]:
    """The codes that comments allow at one place.

    A comment covers its own line or the next, and all that is indented under that. One at the `deal` line
    covers everything, the tapes included.
    """
    rows = [contract.all(n.Header)[0].span.line - 1]
    if span.file == contract.path and 0 < span.line <= len(lines):
        rows += _with_enclosing_rows(lines, span.line - 1)
    for row in rows:
        comments_above = takewhile(_is_comment, reversed(lines[:row]))
        for text in (_UP_TO_THE_LAST_STRING.sub("", lines[row]), *comments_above):
            for codes in _ALLOW.findall(text):
                yield from (code.strip().casefold() for code in codes.split(","))


def _with_enclosing_rows(lines: list[str], row: int) -> list[int]:
    rows = [row]
    for above in reversed(range(row)):
        line = lines[above]
        if line.strip() and not _is_comment(line) and _indentation(line) < _indentation(lines[rows[-1]]):
            rows.append(above)
    return rows


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _indentation(line: str) -> int:
    return len(line) - len(line.lstrip())
