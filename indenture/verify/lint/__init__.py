"""Warnings about terms that are legal but probably wrong. Nothing here runs the deal."""

import re
from collections.abc import Iterable, Iterator
from decimal import localcontext
from itertools import takewhile

from indenture.api.deal import Deal
from indenture.api.inspection import check_scenarios
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, Span
from indenture.scenario.overrides import Overrides
from indenture.scenario.values import PRECISION
from indenture.verify.lint import amounts, cash, labels, ranking, timing, triggers
from indenture.verify.lint.steps import flatten

_ALLOW = re.compile(r"#\s*allow:\s*([\w-]+(?:\s*,\s*[\w-]+)*)", re.IGNORECASE)


def static_checks(
    deal: Deal, scenario: str | None = None, *, overrides: Overrides = None, allow: Iterable[str] = ()
) -> list[Diagnostic]:
    """Every warning on a deal's files, scenarios and terms, but those that `allow` or a comment silences."""
    contract = contract_of(deal)
    found = [*deal.warnings, *check_scenarios(deal, scenario, overrides)]
    with localcontext(PRECISION):
        assumptions, steps = assume(deal, scenario, overrides), flatten(contract)
        own = [
            *cash.check(assumptions, steps),
            *ranking.check(contract, steps),
            *triggers.check(assumptions, steps),
            *timing.check(assumptions, steps),
            *labels.check(contract),
            *amounts.check(assumptions, steps),
        ]
    said = {(item.code, item.span) for item in found}
    found += sorted(
        (item for item in own if (item.code, item.span) not in said),
        key=lambda item: (item.span.line, item.span.column),
    )
    silenced = {code.casefold() for code in ([allow] if isinstance(allow, str) else allow)}
    lines = contract.text.split("\n")
    return [
        item
        for item in dict.fromkeys(found)
        if item.code not in silenced and item.code not in _allowed(contract, lines, item.span)
    ]


def _allowed(contract: Contract, lines: list[str], span: Span) -> Iterator[str]:
    """A comment covers its own line or the next, and all that is indented under that.

    One at the `deal` line covers everything, the tapes included.
    """
    rows = [contract.all(n.Header)[0].span.line - 1]
    if span.file == contract.path and 0 < span.line <= len(lines):
        rows.append(span.line - 1)
        for row in reversed(range(span.line - 1)):
            if lines[row].strip()[:1] not in ("", "#") and _depth(lines[row]) < _depth(lines[rows[-1]]):
                rows.append(row)
    for row in rows:
        above = takewhile(lambda line: line.lstrip().startswith("#"), reversed(lines[:row]))
        for line in (re.sub(r'^([^#"]*"[^"]*")+', "", lines[row]), *above):
            for codes in _ALLOW.findall(line):
                yield from (code.strip().casefold() for code in codes.split(","))


def _depth(line: str) -> int:
    return len(line) - len(line.lstrip())
