"""`indenture explain`"""

import argparse
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import fields
from decimal import Decimal
from itertools import groupby

from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.cli.run import add_path
from indenture.cli.tables import WIDTH, Table
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.printer import format_clause, format_declaration
from indenture.dsl.vocabulary import MONEY
from indenture.runtime.trace import Condition, Entry, Event, Payment, Reading

_FIGURE = 16
_LABEL = WIDTH - 3 * _FIGURE


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    parser.add_argument("--date", metavar="DATE", type=common.day, help="a payment date; default: the first")
    add_path(parser)
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    contract = contract_of(deal)
    parts = ("numerator", "denominator", "trigger", "passes")
    tested = [[f"opening({test}.{part})" for part in parts] for test in deal.tests]
    standing = [item.name.text for item in contract.all(n.Event)]
    standing += [f"{item.name.text}.balance" for item in contract.all(n.Ledger)]
    flows = deal.run(
        arguments.scenario,
        overrides=arguments.overrides,
        collections=arguments.collections,
        columns=[*(name for names in tested for name in names), *standing],
        seed=arguments.seed,
        path=arguments.path,
    )
    common.warn(flows.warnings)
    day = flows.payment_date(arguments.date)
    opening = [
        Reading(day, (), test, *(flows.exact(name)[flows.dates.index(day)] for name in names))  # type: ignore[arg-type]
        for test, names in zip(deal.tests, tested, strict=True)
    ]
    events = [*opening, *(event for event in flows.trace if event.date == day)]
    ends = {name: flows.exact(name)[flows.dates.index(day)] for name in standing}
    closing = [
        _row(f"  {name}", str(value).lower() if isinstance(value, bool) else value)
        for name, value in ends.items()
    ]
    lines = [
        *_lines(contract, events),
        *["\nEvents, and ledgers after the last clause"] * bool(ends),
        *closing,
    ]
    records = [_record(event) for event in events]
    headings = list(dict.fromkeys(key for record in records for key in record))
    common.emit(
        arguments,
        text=[f"{deal.name}, {flows.scenario or 'no scenario'}: {day}", "\n".join(lines)],
        csv=Table(
            headings, [[record.get(key) for key in headings] for record in records], [".6f"] * len(headings)
        ),
        data={
            "deal": deal.name,
            "scenario": flows.scenario,
            "date": day,
            "events": records,
            "standing": ends,
        },
    )


def _record(event: Event) -> dict[str, object]:
    own = {
        field.name: getattr(event, field.name)
        for field in fields(event)
        if field.name not in ("date", "clauses")
    }
    through = event.clauses[-1].clause if len(event.clauses) > 1 else ""
    return {"event": type(event).__name__.lower(), "clause": event.clause, "through": through, **own}


def _row(label: str, *figures: Decimal | float | str | None) -> str:
    cells = "".join(
        (f"{figure:,.2f}" if isinstance(figure, Decimal | float) else figure or "").rjust(_FIGURE)
        for figure in figures
    )
    return (f"{label}\n{' ' * _LABEL}" if len(label) > _LABEL else label.ljust(_LABEL)) + cells.rstrip()


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="      ", break_on_hyphens=False)


def _lines(contract: Contract, events: Sequence[Event]) -> Iterator[str]:
    outside = [event for event in events if not event.clauses]
    yield _row("Collected", "", "received", "in account")
    for event in outside:
        if isinstance(event, Payment):
            yield _row(f"  {event.debt}", "", event.paid, event.cash_left)
    if contract.all(n.Test):
        yield "\n" + _row("Tests before any payment", "numerator", "denominator", "ratio")
        yield from (_reading(contract, event, "  ") for event in outside if isinstance(event, Reading))
    by_clause = {
        span: list(group) for span, group in groupby(events, lambda event: event.clauses[:1]) if span
    }
    for waterfall in contract.all(n.Waterfall):
        yield "\n" + _wrapped(format_declaration(waterfall).removesuffix(":"))
        if any(
            isinstance(event, Condition) and not event.holds for event in by_clause.get((waterfall.span,), ())
        ):
            yield "    does not run on this date"
            continue
        yield _row("", "due", "paid", "cash left")
        for clause in waterfall.clauses:
            yield _wrapped(" ".join(filter(None, (clause.label, format_clause(clause)))))
            yield from _clause_lines(contract, by_clause.get((clause.span,), ()), waterfall.account.key)
    if deferrals := [event for event in outside if isinstance(event, Entry)]:
        yield "\nInterest deferred"
        yield from (_row(f"  {event.subject}", event.amount) for event in deferrals)


def _clause_lines(contract: Contract, events: Sequence[Event], account: str) -> Iterator[str]:
    shown = False
    for event in events:
        step = event.clauses[-1].clause.rpartition(", clause ")[2] if len(event.clauses) > 1 else ""
        indent = "    " + (
            f"{step} " if step and event.clauses[-1].clause != event.clause and step[-1] in ")." else ""
        )
        if isinstance(event, Payment) and (event.paid or event.due != 0 or len(event.clauses) == 1):
            label = event.payee if event.debt in ("fee", "residual") else f"{event.payee} {event.debt}"
            # The cash that is left is then that of another account.
            label += f" from {event.source}" * bool(event.source and event.source.casefold() != account)
            yield _row(
                indent + label, "all offered" if event.due is None else event.due, event.paid, event.cash_left
            )
        elif isinstance(event, Reading):
            yield _reading(contract, event, indent)
        elif isinstance(event, Entry):
            yield _row(f"{indent}{event.subject} {event.kind}", event.amount)
        elif isinstance(event, Condition) and not event.holds:
            yield f"{indent}skipped: the condition is false"
        else:
            continue
        shown = True
    if not shown:
        yield "    nothing is owed"


def _reading(contract: Contract, event: Reading, indent: str) -> str:
    test = contract.names[event.test.casefold()]
    assert isinstance(test, n.Test)
    coverage, verdict = contract.coverage(test), "passes" if event.passes else "FAILS"
    if coverage.denominator:
        ratio = f"{event.numerator / event.denominator:.2%}" if event.denominator >= Decimal("0.005") else "-"
        return _row(
            f"{indent}{event.test} {verdict} {event.trigger:.2%}", event.numerator, event.denominator, ratio
        )
    form = ",.2f" if contract.unit(coverage.numerator) == MONEY else ".2%"
    return _row(f"{indent}{event.test} {verdict} {event.trigger:{form}}", f"{event.numerator:{form}}")
