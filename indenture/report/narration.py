"""What happened on one payment date, read from the interpreter's trace.

This is the one reading of a trace for display. `terminal/explanation.py` lays it out for `indenture explain`,
and `sections/payments.py` for a page and a workbook.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from typing import TypeVar

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span
from indenture.report.tables import CENTS, shown
from indenture.runtime.trace import Condition, Event, Payment, Reading
from indenture.scenario.values import HALF_CENT, ZERO

_Kind = TypeVar("_Kind", bound=Event)


class Narration:
    """One date's events, grouped by the clause that caused them."""

    def __init__(self, trace: Iterable[Event], day: date) -> None:
        self.events = [event for event in trace if event.date == day]
        self.outside_clauses: list[Event] = []
        """The collections that come before the first clause, and the deferrals after the last."""
        self._by_outer_clause: dict[Span, list[Event]] = defaultdict(list)
        for event in self.events:
            if event.clauses:
                self._by_outer_clause[event.clauses[0]].append(event)
            else:
                self.outside_clauses.append(event)

    def runs(self, waterfall: n.Waterfall) -> bool:
        """Whether a waterfall runs on this date: it has no condition, or its condition holds."""
        return not any(map(is_skip, self.under((waterfall.span,))))

    def under(self, path: tuple[Span, ...]) -> list[Event]:
        """The events of a clause and of those that it nests or calls.

        `path` is a waterfall's clause, and then each clause within it, down to the one that is wanted.
        """
        return [event for event in self._by_outer_clause[path[0]] if event.clauses[: len(path)] == path]

    def through(self, clause: Span) -> list[Event]:
        """The events of a sequence's clause, from every place that calls it."""
        return [event for event in self.events if clause in event.clauses]

    def shortfall_remark(self, path: tuple[Span, ...]) -> str:
        """The tests that fail at this very clause, or else what it leaves unpaid. Empty if neither."""
        events = [event for event in self.under(path) if event.clauses == path]
        failing = [reading.test for reading in only(Reading, events) if not reading.passes]
        if failing:
            return f"{', '.join(failing)} {'fails' if len(failing) == 1 else 'fail'}"
        short = sum(map(unpaid, only(Payment, events)), ZERO)
        return f"{shown(short, CENTS)} not paid here" if short else ""


def only(kind: type[_Kind], events: Iterable[Event]) -> list[_Kind]:
    """The events of one kind, in order."""
    return [event for event in events if isinstance(event, kind)]


def is_skip(event: Event) -> bool:
    """Whether the event is a condition that was false."""
    return isinstance(event, Condition) and not event.holds


def total_paid(events: Sequence[Event]) -> Decimal:
    """The cash that some events moved."""
    return sum((payment.paid for payment in only(Payment, events)), ZERO)


def unpaid(payment: Payment) -> Decimal:
    """What a payment left owing. Only interest and fees count, since principal is not due on any one date."""
    short = (payment.due or ZERO) - payment.paid
    return short if payment.debt in ("interest", "fee") and short >= HALF_CENT else ZERO


def move_cash(events: Iterable[Event], balances: dict[str, Decimal]) -> None:
    """Update the accounts' balances for the payments among some events."""
    for payment in only(Payment, events):
        if payment.source:
            balances[payment.source] -= payment.paid
        if not payment.source or payment.debt == "deposit":
            balances[payment.payee] += payment.paid
