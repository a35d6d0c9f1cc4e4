"""One payment date, clause by clause, as `indenture explain` prints it."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import fields
from datetime import date
from decimal import Decimal
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.printer import format_clause, format_declaration
from indenture.dsl.vocabulary import MONEY
from indenture.report.tables import CENTS, PERCENT, WIDTH, Table
from indenture.report.terminal.output import Output, run_title, summary
from indenture.runtime.flows import Flows
from indenture.runtime.narration import Limit, Narration, due, inner_label, is_skip, only, total_paid, unpaid
from indenture.runtime.trace import Entry, Event, Payment, Reading
from indenture.scenario.values import HALF_CENT

_FIGURE_WIDTH = 16
_LABEL_WIDTH = WIDTH - 3 * _FIGURE_WIDTH
_TEST_PARTS = ("numerator", "denominator", "trigger", "passes")


def further_columns(contract: Contract) -> list[str]:
    """The columns that `explanation` needs of a run, beyond the standard ones."""
    tests = [column for test in contract.running_tests for column in _opening_columns(test)]
    return [*tests, *_standing_columns(contract)]


def _opening_columns(test: n.Test) -> list[str]:
    return [f"opening({test.name.text}.{part})" for part in _TEST_PARTS]


def _standing_columns(contract: Contract) -> list[str]:
    events = [event.name.text for event in contract.all(n.Event)]
    return events + [f"{ledger.name.text}.balance" for ledger in contract.all(n.Ledger)]


def explanation(contract: Contract, flows: Flows, day: date) -> Output:
    """Explain one date of a run that has the `further_columns`."""
    position = flows.dates.index(day)
    opening_tests = []
    for test in contract.running_tests:
        figures: list[Any] = [flows.exact(column)[position] for column in _opening_columns(test)]
        opening_tests.append(Reading(day, (), test.name.text, *figures))
    narration = Narration([*opening_tests, *flows.trace], day)
    standing = {column: flows.exact(column)[position] for column in _standing_columns(contract)}

    records = [_record(event) for event in narration.events]
    headings = list(dict.fromkeys(key for record in records for key in record))
    rows = [[record.get(heading) for heading in headings] for record in records]
    return Output(
        text=[
            f"{run_title(contract.title, flows.scenario)}: {day}\n{_summary(contract, narration)}",
            "\n".join(_lines(contract, narration, standing)),
        ],
        csv=Table(headings, rows, [".6f"] * len(headings)),
        data={
            "deal": contract.title,
            "scenario": flows.scenario,
            "date": day,
            "events": records,
            "limits": [_limit_record(limit) for limit in narration.limits],
            "standing": standing,
        },
    )


def _summary(contract: Contract, narration: Narration) -> str:
    notes = {note.name.text for note in contract.all(n.Note)}
    to_notes = total_paid([payment for payment in only(Payment, narration.events) if payment.payee in notes])
    failing = dict.fromkeys(reading.test for reading in only(Reading, narration.events) if not reading.passes)
    collected = total_paid(narration.outside_clauses)
    from_outside = total_paid([item for item in only(Payment, narration.events) if item.source is None])
    brought_in = from_outside - collected
    return summary(
        f"The notes are paid {to_notes:,.2f}, and {collected:,.2f} is collected.",
        f"Clauses bring in {brought_in:,.2f} from receipts, issues and sales." if brought_in else "",
        f"Tests that fail before the payments, or at a cure: {', '.join(failing)}." if failing else "",
    )


def _record(event: Event) -> dict[str, object]:
    """An event as a row of CSV or an object of JSON."""
    record: dict[str, object] = {
        "event": type(event).__name__.lower(),
        "clause": event.clause,
        "through": event.clauses[-1].clause if len(event.clauses) > 1 else "",
    }
    for field in fields(event):
        if field.name not in ("date", "clauses", "caps", "payable"):
            record[field.name] = getattr(event, field.name)
    if isinstance(event, Payment):
        record["due"] = due(event)
        record["claim"] = event.due
        record["cap"] = event.caps[-1].amount if event.caps else None
        record["short"] = unpaid(event)
    return record


def _limit_record(limit: Limit) -> dict[str, object]:
    return limit._asdict() | {"clause": limit.clause.clause}


def _row(label: str, *figures: Decimal | float | str | None) -> str:
    """A label and up to three figures. After a long label, the figures go on the next line."""
    cells = ""
    for figure in figures:
        text = format(figure, CENTS) if isinstance(figure, Decimal | float) else figure or ""
        cells += text.rjust(_FIGURE_WIDTH)
    if len(label) > _LABEL_WIDTH:
        return f"{label}\n{' ' * _LABEL_WIDTH}{cells.rstrip()}"
    return label.ljust(_LABEL_WIDTH) + cells.rstrip()


def _wrapped(text: str) -> str:
    return textwrap.fill(text, WIDTH, subsequent_indent="      ", break_on_hyphens=False)


def _lines(contract: Contract, narration: Narration, standing: Mapping[str, Any]) -> Iterator[str]:
    yield _row("Collected", "", "received", "in account")
    for collection in only(Payment, narration.outside_clauses):
        yield _row(f"  {collection.debt}", "", collection.paid, collection.cash_left)
    if contract.running_tests:
        yield "\n" + _row("Tests before any payment", "numerator", "denominator", "ratio")
        for reading in only(Reading, narration.outside_clauses):
            yield _test_row(contract, reading, "  ")
    for waterfall in contract.all(n.Waterfall):
        yield from _waterfall_lines(contract, narration, waterfall)
    if deferrals := only(Entry, narration.outside_clauses):
        yield "\nInterest deferred"
        for deferral in deferrals:
            yield _row(f"  {deferral.subject}", deferral.amount)
    if standing:
        yield "\nEvents, and ledgers after the last clause"
        for name, value in standing.items():
            yield _row(f"  {name}", str(value).lower() if isinstance(value, bool) else value)


def _waterfall_lines(contract: Contract, narration: Narration, waterfall: n.Waterfall) -> Iterator[str]:
    yield "\n" + _wrapped(format_declaration(waterfall).removesuffix(":"))
    if not narration.runs(waterfall.span):
        yield "    does not run on this date"
        return
    yield _row("", "due", "paid", "cash left")
    for clause in waterfall.clauses:
        yield _wrapped(" ".join(filter(None, (clause.label, format_clause(clause)))))
        lines = []
        for event in narration.under((clause.span,)):
            if line := _event_line(contract, event, waterfall):
                lines.append(line)
            for limit in narration.limits_after(event):
                label = "" if limit.clause.clause == clause.span.clause else limit.clause.label
                lines.append(_wrapped("    " + f"{label} {limit}".lstrip()))
        yield from lines or ["    nothing is owed"]


def _event_line(contract: Contract, event: Event, waterfall: n.Waterfall) -> str | None:
    """None for an event that is not worth a line."""
    label = inner_label(event)
    indent = f"    {label} " if label else "    "
    if isinstance(event, Payment):
        is_nested = len(event.clauses) > 1
        if is_nested and not event.paid and due(event) == 0:
            return None
        label = event.payee if event.debt in ("fee", "residual") else f"{event.payee} {event.debt}"
        if event.source and event.source.casefold() != waterfall.account.key:
            # The cash that is left is then that of another account.
            label += f" from {event.source}"
        amount = due(event)
        return _row(indent + label, "all offered" if amount is None else amount, event.paid, event.cash_left)
    if isinstance(event, Reading):
        return _test_row(contract, event, indent)
    if isinstance(event, Entry):
        return _row(f"{indent}{event.subject} {event.kind}", event.amount)
    return f"{indent}skipped: the condition is false" if is_skip(event) else None


def _test_row(contract: Contract, reading: Reading, indent: str) -> str:
    test = contract.names[reading.test.casefold()]
    assert isinstance(test, n.Test)
    coverage = contract.coverage(test)
    label = f"{indent}{reading.test} {'passes' if reading.passes else 'FAILS'}"
    if coverage.denominator:
        ratio = f"{reading.numerator / reading.denominator:.2%}" if reading.denominator >= HALF_CENT else "-"
        return _row(f"{label} {reading.trigger:.2%}", reading.numerator, reading.denominator, ratio)
    form = CENTS if contract.unit(coverage.numerator) == MONEY else PERCENT
    return _row(f"{label} {reading.trigger:{form}}", f"{reading.numerator:{form}}")
