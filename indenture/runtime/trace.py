"""The trace of a run: the events that the reference interpreter records, clause by clause."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from indenture.dsl.diagnostics import Span

MEASURING_CURES = ContextVar("measuring_cures", default=False)


@contextmanager
def measuring_cures() -> Iterator[None]:
    """Have the runs within record what each cure needs. It is off by default, since it runs each twice."""
    token = MEASURING_CURES.set(True)
    try:
        yield
    finally:
        MEASURING_CURES.reset(token)


class Cap(NamedTuple):
    """A clause's `up to`, with its value as the clause began."""

    clause: Span
    amount: Decimal


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened on a payment date."""

    date: date
    clauses: tuple[Span, ...]
    """The waterfall's clause, then each clause that it ran in turn. Empty for a collection."""

    @property
    def clause(self) -> str:
        """The legal heading, such as `Section 11.1(a)(i), clause (D)`."""
        return self.clauses[0].clause if self.clauses else ""


@dataclass(frozen=True, slots=True)
class Payment(Event):
    """Cash moved, or a claim that got none."""

    source: str | None
    """The paying account. None for cash that comes from outside the deal."""
    payee: str
    debt: str
    """`interest`, `deferred interest`, `principal`, `losses`, `fee`, `residual`, `deposit` or
    `purchase`; for cash from outside, what it is."""
    due: Decimal | None
    """The claim, before any cap or cure amount. None if it is for all that is offered."""
    paid: Decimal
    cash_left: Decimal
    """In the paying account; for cash from outside, in the account that took it."""
    caps: tuple[Cap, ...] = field(default=(), compare=False)
    """Those of the clauses around it, outermost first."""
    payable: Decimal | None = field(default=None, compare=False)
    """The part of the claim that caps and cures leave, were cash no limit. None if neither applies."""


@dataclass(frozen=True, slots=True)
class Reading(Event):
    """A test, as a cure read it."""

    test: str
    numerator: Decimal
    denominator: Decimal
    trigger: Decimal
    passes: bool
    cure_needs: Decimal | None = field(default=None, compare=False)
    """What the cure must pay for all of its tests to pass, which is infinite if no amount would do. None if
    they pass, and outside `measuring_cures`."""


@dataclass(frozen=True, slots=True)
class Entry(Event):
    """A change that moves no cash: a ledger entry, a write-down or write-up, a deferral, or par issued."""

    subject: str
    kind: str
    amount: Decimal


@dataclass(frozen=True, slots=True)
class Condition(Event):
    """An `if` on the last of `clauses`, which for a conditional waterfall is the waterfall itself."""

    holds: bool
