"""What happened on one payment date, read from the interpreter's trace.

This is the one reading of a trace for people. `explain`, the report page and `verify`'s counterexamples
only lay it out.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple, TypeVar

from indenture.dsl.diagnostics import Span
from indenture.runtime.trace import Cap, Condition, Entry, Event, Payment, Reading
from indenture.scenario.values import HALF_CENT, ZERO

_Kind = TypeVar("_Kind", bound=Event)
_FALLING_DUE = ("interest", "fee")
"""The debts that fall due by themselves. Any other is due only as far as a cap or a cure makes it."""


class Limit(NamedTuple):
    """What a cap or a cure called for on one date, and what came of it."""

    clause: Span
    kind: str
    """`cap` or `cure`."""
    amount: Decimal | None
    """The cap's value, or what the cure needed. None for a cure that no amount would complete."""
    paid: Decimal
    short: Decimal | None
    """What was due within the limit, and was not paid."""
    held_back: Decimal = ZERO
    """The interest and fees that were owed beyond a cap."""

    def __str__(self) -> str:
        if self.amount is None:
            return f"no amount would cure it; {self.paid:,.2f} paid"
        parts = [f"{'cap' if self.kind == 'cap' else 'the cure needs'} {self.amount:,.2f}"]
        if self.short:
            parts.append(f"{self.short:,.2f} short")
        if self.held_back:
            parts.append(f"{self.held_back:,.2f} owed above it")
        return "; ".join(parts)


class Narration:
    """One date's events, grouped by the clause that caused them, less the steps that no cure reached."""

    def __init__(self, trace: Iterable[Event], day: date) -> None:
        recorded = [event for event in trace if event.date == day]
        self.limits: list[Limit] = []
        self._limits_ending_at: dict[int, list[Limit]] = defaultdict(list)
        """By the `id` of the last event that is shown of each. Two events can be equal."""
        unreached = self._read_cures(recorded)
        self.events = [event for position, event in enumerate(recorded) if position not in unreached]
        self._read_caps(recorded, unreached)

        self.outside_clauses: list[Event] = []
        """The collections that come before the first clause, and the deferrals after the last."""
        self._by_outer_clause: dict[Span, list[Event]] = defaultdict(list)
        for event in self.events:
            if event.clauses:
                self._by_outer_clause[event.clauses[0]].append(event)
            else:
                self.outside_clauses.append(event)

    def _add_limit(self, limit: Limit, last: Event) -> None:
        self.limits.append(limit)
        self._limits_ending_at[id(last)].append(limit)

    def _read_cures(self, events: Sequence[Event]) -> set[int]:
        """Add each cure's limit. Give the positions of the steps after the last one that moved anything."""
        unreached: set[int] = set()
        for first, reading in enumerate(events):
            if not isinstance(reading, Reading) or not reading.clauses or first in unreached:
                continue
            if (
                first
                and isinstance(events[first - 1], Reading)
                and events[first - 1].clauses == reading.clauses
            ):
                continue  # A further test of the same cure.
            end = first
            while end < len(events) and _is_under(events[end], reading.clauses):
                end += 1
            own = events[first:end]
            readings = [item for item in only(Reading, own) if item.clauses == reading.clauses]
            if all(item.passes for item in readings):
                continue
            last = first + len(readings) - 1
            for position in range(last, end):
                if _moves_anything(events[position]):
                    last = position
            unreached.update(range(last + 1, end))
            paid = total_paid([payment for payment in only(Payment, own) if payment.source])
            needed = reading.cure_needs
            if needed is None:
                continue
            if needed.is_infinite():
                needed = None
            short = None if needed is None else _without_dust(needed - paid)
            self._add_limit(Limit(reading.clauses[-1], "cure", needed, paid, short), events[last])
        return unreached

    def _read_caps(self, events: Sequence[Event], unreached: set[int]) -> None:
        """Add the limit of each cap whose clause has an event that is shown."""
        # A sequence's capped clause can run from several places, and each is a cap of its own.
        payments_by_cap: dict[tuple[Cap, tuple[Span, ...]], list[Payment]] = defaultdict(list)
        last_shown: dict[tuple[Span, ...], Event] = {}
        for position, event in enumerate(events):
            if position not in unreached:
                last_shown |= {event.clauses[: depth + 1]: event for depth in range(len(event.clauses))}
            if isinstance(event, Payment):
                for cap in reversed(event.caps):
                    path = event.clauses[: event.clauses.index(cap.clause) + 1]
                    payments_by_cap[cap, path].append(event)
        for (cap, path), payments in payments_by_cap.items():
            if path in last_shown:
                short = sum(map(unpaid, payments), ZERO)
                beyond = sum(map(held_back, payments), ZERO)
                limit = Limit(cap.clause, "cap", cap.amount, total_paid(payments), short, beyond)
                self._add_limit(limit, last_shown[path])

    def limits_after(self, event: Event) -> list[Limit]:
        """The caps and cures of which this event is the last."""
        return self._limits_ending_at.get(id(event), [])

    def runs(self, waterfall: Span) -> bool:
        """Whether a waterfall runs on this date: it has no condition, or its condition holds."""
        return not any(map(is_skip, self.under((waterfall,))))

    def under(self, path: tuple[Span, ...]) -> list[Event]:
        """The events of a clause and of those that it nests or calls.

        `path` is a waterfall's clause, and then each clause within it, down to the one that is wanted.
        """
        return [event for event in self._by_outer_clause[path[0]] if _is_under(event, path)]

    def through(self, clause: Span) -> list[Event]:
        """The events of a sequence's clause, from every place that calls it."""
        return [event for event in self.events if clause in event.clauses]


def _is_under(event: Event, path: tuple[Span, ...]) -> bool:
    return event.clauses[: len(path)] == path


def _moves_anything(event: Event) -> bool:
    if isinstance(event, Payment):
        return bool(event.paid)
    return isinstance(event, Entry) and bool(event.amount)


def _without_dust(amount: Decimal) -> Decimal:
    return amount if amount >= HALF_CENT else ZERO


def only(kind: type[_Kind], events: Iterable[Event]) -> list[_Kind]:
    """The events of one kind, in order."""
    return [event for event in events if isinstance(event, kind)]


def is_skip(event: Event) -> bool:
    """Whether the event is a condition that was false."""
    return isinstance(event, Condition) and not event.holds


def total_paid(events: Sequence[Event]) -> Decimal:
    """The cash that some events moved."""
    return sum((payment.paid for payment in only(Payment, events)), ZERO)


def due(payment: Payment) -> Decimal | None:
    """The claim, within any cap or cure amount. None if it is for all that is offered."""
    return payment.due if payment.payable is None else payment.payable


def unpaid(payment: Payment) -> Decimal:
    """What was due and was not paid."""
    if payment.payable is None and payment.debt not in _FALLING_DUE:
        return ZERO
    return _without_dust((due(payment) or ZERO) - payment.paid)


def held_back(payment: Payment) -> Decimal:
    """The interest or fee that was owed beyond a cap."""
    if not payment.caps or payment.debt not in _FALLING_DUE:
        return ZERO
    return _without_dust((payment.due or ZERO) - (due(payment) or ZERO))


def inner_label(event: Event) -> str:
    """The label, such as `(D)(2)`, of a clause within the waterfall's. Empty if it has none of its own."""
    innermost = event.clauses[-1]
    return innermost.label if innermost.clause != event.clause else ""
