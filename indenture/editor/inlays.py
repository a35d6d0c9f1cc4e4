"""What each clause pays on one date of one scenario, from the trace of the reference interpreter."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from indenture.api.deal import Deal
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InputError, Span, error
from indenture.dsl.vocabulary import CURRENCY_SIGNS
from indenture.editor.outline import inner_clauses
from indenture.runtime.narration import Narration, is_skip, only, unpaid
from indenture.runtime.trace import Entry, Event, Payment
from indenture.scenario.values import HALF_CENT, ZERO, exact_arithmetic

_NOTHING_DONE: dict[type[n.Action], str] = {
    n.Receive: "receives nothing",
    n.Sell: "receives nothing",
    n.Draw: "draws nothing",
    n.Write: "no change",
    n.Book: "no change",
}


class Shown(NamedTuple):
    """The run that the user's settings choose. An empty text is the default."""

    scenario: str = ""
    date: str = ""


class Inlay(NamedTuple):
    span: Span
    label: str


@exact_arithmetic
def inlays(contract: Contract, shown: Shown) -> list[Inlay]:
    """A label for each waterfall and clause. If the run cannot be made, each waterfall says why."""
    waterfalls = contract.all(n.Waterfall)
    try:
        wanted_day = _as_date(shown.date)
        flows = Deal(contract).run(shown.scenario or None)
        day = flows.payment_date(wanted_day)
    except InputError as problem:
        cause = problem.diagnostics[0]
        label = "; ".join(filter(None, (f"no amounts: {cause.message}", cause.help)))
        return [Inlay(waterfall.span, label) for waterfall in waterfalls]

    title = ", ".join(filter(None, (flows.scenario, str(day))))
    if any(warning.code == "one-path" for warning in flows.warnings):
        title += ", one random path"
    narration = Narration(flows.trace, day)
    labels = _Labels(contract)
    results = []
    for waterfall in waterfalls:
        if not narration.runs(waterfall.span):
            results.append(Inlay(waterfall.span, f"{title}: does not run"))
            continue
        results.append(Inlay(waterfall.span, title))
        for clause, path in _paths(waterfall, ()):
            label = labels.of(clause, narration.under(path), with_shortfall=True)
            outer_paths = (path[:depth] for depth in range(1, len(path)))
            if any(_is_skipped(outer[-1], narration.under(outer)) for outer in outer_paths):
                label = "skipped"
            results.append(Inlay(clause.span, label))
    for sequence in contract.all(n.Sequence):
        results.append(Inlay(sequence.span, f"{title}: all uses together"))
        for clause, _ in _paths(sequence, ()):
            # One claim can go short at several uses, so its shortfalls cannot be added up.
            label = labels.of(clause, narration.through(clause.span), with_shortfall=False)
            results.append(Inlay(clause.span, label))
    return results


def _as_date(text: str) -> date | None:
    try:
        return date.fromisoformat(text) if text else None
    except ValueError:
        raise error(f"`{text}` is not a date such as 2026-04-15") from None


def _paths(node: n.Node, above: tuple[Span, ...]) -> Iterator[tuple[n.Clause, tuple[Span, ...]]]:
    """Each clause under a node, with the spans of the clauses from the outermost down to it."""
    for clause in inner_clauses(node):
        path = (*above, clause.span)
        yield clause, path
        yield from _paths(clause, path)


def _is_skipped(clause: Span, events: Sequence[Event]) -> bool:
    """Whether a clause's condition was false each time that it was reached."""
    return bool(events) and all(is_skip(event) and event.clauses[-1] == clause for event in events)


class _Labels:
    """Puts a clause's events into a few words."""

    def __init__(self, contract: Contract) -> None:
        self._sign = CURRENCY_SIGNS[contract.terms.currency]
        self._drawing = set()
        """The clauses that bring cash into the paying account from another."""
        for node in contract.file.walk():
            if isinstance(node, n.Clause):
                action = node.action.remedy if isinstance(node.action, n.Cure) else node.action
                if isinstance(action, n.Draw):
                    self._drawing.add(node.span)

    def of(self, clause: n.Clause, events: Sequence[Event], *, with_shortfall: bool) -> str:
        if _is_skipped(clause.span, events):
            return "skipped"
        payments = list(only(Payment, events))
        totals: dict[str, Decimal] = {}
        for payment in payments:
            verb = self._verb(payment)
            totals[verb] = totals.get(verb, ZERO) + payment.paid
        for entry in only(Entry, events):
            if entry.clauses[-1] == clause.span:
                subject = f"{entry.subject} {entry.kind}"
                totals[subject] = totals.get(subject, ZERO) + entry.amount
        parts = [f"{verb} {self._money(total)}" for verb, total in totals.items() if abs(total) >= HALF_CENT]
        if not parts:
            parts.append(_NOTHING_DONE.get(type(clause.action), "pays nothing"))
        short = sum(map(unpaid, payments), ZERO)
        if with_shortfall and isinstance(clause.action, n.Pay) and short >= HALF_CENT:
            parts.append(f"{self._money(short)} short")
        return ", ".join(parts)

    def _verb(self, payment: Payment) -> str:
        if payment.source is None:
            return "receives"
        return "draws" if payment.clauses[-1] in self._drawing else "pays"

    def _money(self, amount: Decimal) -> str:
        minus = "-" if amount < 0 else ""
        return f"{minus}{self._sign}{abs(amount):,.2f}"
