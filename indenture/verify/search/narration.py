"""Tell what happened on the failing date of a counterexample, clause by clause."""

from decimal import Decimal
from typing import NamedTuple

from indenture.runtime.trace import Condition, Entry, Event, Payment, Reading
from indenture.verify.audit.invariants import Day


class _Row(NamedTuple):
    text: str
    due: Decimal | str = ""
    paid: Decimal | str = ""

    def __str__(self) -> str:
        cells = [cell if isinstance(cell, str) else f"{cell:,.2f}" for cell in (self.due, self.paid)]
        return f"{self.text:42}{cells[0]:>17}{cells[1]:>17}".rstrip()


def narrate(day: Day) -> str:
    """One date as a table, without the claims that were nothing."""
    rows = [_Row(str(day.state.period.end), "due", "paid")]
    last_heading = ""
    for event in day.events:
        row = _row(event)
        if row is None:
            continue
        heading, label = _heading_and_label(event)
        if heading != last_heading:
            rows.append(_Row(heading))
        last_heading = heading
        rows.append(row._replace(text=f"  {label} {row.text}" if label else f"  {row.text}"))
    return "\n".join(map(str, rows))


def _heading_and_label(event: Event) -> tuple[str, str]:
    """The waterfall's title, and the labels of the outermost and innermost clauses."""
    heading, _, label = event.clause.partition(", clause ")
    inner = event.clauses[-1].clause.partition(", clause ")[2] if len(event.clauses) > 1 else ""
    label = inner if inner.startswith(label) else f"{label} {inner}".strip()
    if not heading:
        heading = "collected" if isinstance(event, Payment) else "deferred"
    return heading, label


def _row(event: Event) -> _Row | None:
    if isinstance(event, Payment) and (event.paid or event.due):
        due = "all offered" if event.due is None else event.due
        return _Row(f"{event.payee} {event.debt}", due, event.paid)
    if isinstance(event, Reading) and not event.passes:
        ratio = event.numerator / event.denominator
        form = ".2%" if event.trigger < 100 else ",.2f"
        return _Row(f"{event.test} fails: {ratio:{form}} against {event.trigger:{form}}")
    if isinstance(event, Entry) and event.amount:
        return _Row(f"{event.subject} {event.kind}", event.amount)
    if isinstance(event, Condition) and not event.holds:
        return _Row("skipped: the condition is false")
    return None
