"""Lay out the narration of a counterexample's failing date as a short table."""

from decimal import Decimal
from typing import NamedTuple

from indenture.runtime.narration import Narration, due, inner_label, is_skip
from indenture.runtime.trace import Entry, Event, Payment, Reading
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
    narration = Narration(day.events, day.state.period.end)
    for event in narration.events:
        row = _row(event)
        if row is None:
            continue
        heading, label = _heading_and_label(event)
        if heading != last_heading:
            rows.append(_Row(heading))
        last_heading = heading
        rows.append(row._replace(text=f"  {label} {row.text}" if label else f"  {row.text}"))
        rows += [_Row(f"    {limit}") for limit in narration.limits_after(event)]
    return "\n".join(map(str, rows))


def _heading_and_label(event: Event) -> tuple[str, str]:
    """The waterfall's title, and the labels of the outermost and innermost clauses."""
    if not event.clauses:
        return "collected" if isinstance(event, Payment) else "deferred", ""
    outer = event.clauses[0]
    title = outer.clause.removesuffix(f", clause {outer.label}")
    inner = inner_label(event)
    return title, inner if inner.startswith(outer.label) else f"{outer.label} {inner}".strip()


def _row(event: Event) -> _Row | None:
    if isinstance(event, Payment) and (event.paid or event.due):
        amount = due(event)
        return _Row(f"{event.payee} {event.debt}", "all offered" if amount is None else amount, event.paid)
    if isinstance(event, Reading) and not event.passes:
        ratio = event.numerator / event.denominator
        form = ".2%" if event.trigger < 100 else ",.2f"
        return _Row(f"{event.test} fails: {ratio:{form}} against {event.trigger:{form}}")
    if isinstance(event, Entry) and event.amount:
        return _Row(f"{event.subject} {event.kind}", event.amount)
    if is_skip(event):
        return _Row("skipped: the condition is false")
    return None
