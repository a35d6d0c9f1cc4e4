"""What a page says of one date, beyond `runtime/narration.py`: remarks on clauses, and running balances."""

from collections.abc import Iterable
from decimal import Decimal

from indenture.dsl.diagnostics import Span
from indenture.report.tables import CENTS, shown
from indenture.runtime.narration import Narration, only, unpaid
from indenture.runtime.trace import Event, Payment, Reading
from indenture.scenario.values import ZERO


def clause_remark(narration: Narration, path: tuple[Span, ...]) -> str:
    """The tests that fail at this very clause, its cap and its cure, or else what it leaves unpaid."""
    events = narration.under(path)
    own = [event for event in events if event.clauses == path]
    parts = []
    failing = [reading.test for reading in only(Reading, own) if not reading.passes]
    if failing:
        parts.append(f"{', '.join(failing)} {'fails' if len(failing) == 1 else 'fail'}")
    for event in events:
        parts += [str(limit) for limit in narration.limits_after(event) if limit.clause == path[-1]]
    short = sum(map(unpaid, only(Payment, own)), ZERO)
    if short and not parts:
        parts.append(f"{shown(short, CENTS)} not paid here")
    return "; ".join(parts)


def move_cash(events: Iterable[Event], balances: dict[str, Decimal]) -> None:
    """Update the accounts' balances for the payments among some events."""
    for payment in only(Payment, events):
        if payment.source:
            balances[payment.source] -= payment.paid
        if not payment.source or payment.debt == "deposit":
            balances[payment.payee] += payment.paid
