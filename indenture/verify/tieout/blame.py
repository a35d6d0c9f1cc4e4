"""Which clauses make a figure, and where it stands in the order of payment.

A tie-out uses this to put its breaks in order, so that the first one shown is the likely cause of the rest.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span
from indenture.dsl.effects import FIGURES, POOL, Change, Effect, effects, paying_account
from indenture.dsl.reads import declared, definition, pool_figure
from indenture.runtime import trace

_CHANGE_BY_TRACED_DEBT = {
    "interest": Change.INTEREST,
    "fee": Change.INTEREST,
    "residual": Change.RESIDUAL,
    "deferred interest": Change.DEFERRED_INTEREST,
    "principal": Change.PRINCIPAL,
    "losses": Change.LOSSES,
    "purchase": Change.PURCHASE,
    "sale": Change.SALE,
}
"""Any other payment is a deposit, receipt or collection, which moves an account's balance."""
_PAID = ("paid", "interest_paid", "principal_paid")
_ACCRUED = ("interest_due", "due", "coupon", "earnings", "size")

# Positions before the first step.
_COLLECTIONS = -2
_START_OF_DATE = -1


class _Step(NamedTuple):
    """One thing that a waterfall can do to one note, fee, account or ledger, or to the pool."""

    clauses: tuple[Span, ...]
    effect: Effect

    @property
    def heading(self) -> str:
        """The innermost clause that is written in the waterfall itself, and not in what that runs."""
        innermost = self.clauses[0]
        for span in self.clauses[1:]:
            if not (span.clause.startswith(innermost.clause) and span.line > innermost.line):
                break
            innermost = span
        return innermost.clause if innermost.label else f"{innermost.clause}, line {innermost.line}"


class Rank(NamedTuple):
    """Sorts by order of payment; then a payment before a balance; then a part before a total."""

    position: int
    is_balance: bool = False
    steps: int = 0
    """How many steps can change the figure."""


class Origin(NamedTuple):
    """Where a figure is made."""

    rank: Rank
    clauses: tuple[str, ...]


class _Activity(NamedTuple):
    """What the steps did on one date."""

    moved: set[_Step]
    claimed: set[_Step]
    """Those that had a claim, whether or not it was paid."""


class Blame:
    """Traces the figures of one deal to its clauses."""

    def __init__(self, contract: Contract) -> None:
        self._contract = contract
        self._steps = [
            step
            for waterfall in contract.all(n.Waterfall)
            for clause in waterfall.clauses
            for step in self._expand(clause, (), waterfall.account.key)
        ]
        self._changing: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        """For each subject and attribute, the positions of the steps that change it."""
        for position, step in enumerate(self._steps):
            for figure in FIGURES[step.effect.change]:
                self._changing[step.effect.subject, figure].append(position)

    def _expand(self, clause: n.Clause, above: tuple[Span, ...], outer_account: str) -> Iterator[_Step]:
        path = (*above, clause.span)
        account = paying_account(clause, outer_account)
        for effect in effects(self._contract, clause.action, account):
            yield _Step(path, effect)
        for inner in self._contract.inner(clause.action):
            yield from self._expand(inner, path, account)

    def origins(
        self, broken: Sequence[n.Expr], tied: Iterable[n.Expr], events: Iterable[trace.Event]
    ) -> list[Origin]:
        """The origin of each `broken` figure, given one date's events and the figures that `tied` on it."""
        cleared = {position for expr in tied if _is_payment(expr) for position in self._positions(expr)}
        activity = _activity(events)
        return [self._origin(definition(self._contract, expr), cleared, activity) for expr in broken]

    def _origin(self, expr: n.Expr, cleared: set[int], activity: _Activity) -> Origin:
        declaration = declared(self._contract, expr)
        positions = self._positions(expr)
        any_moved = any(self._steps[position] in activity.moved for position in positions)
        reported_by_pool = pool_figure(expr) not in (None, "purchases", "sale_proceeds") and not any_moved
        if reported_by_pool or isinstance(declaration, n.Input | n.Index):
            return Origin(Rank(_COLLECTIONS), ("the collections",))
        is_accrued = isinstance(expr, n.Attribute) and expr.field.key in _ACCRUED
        if is_accrued or isinstance(declaration, n.Event):
            return Origin(Rank(_START_OF_DATE), ("the start of the date",))
        if not positions:
            return Origin(Rank(len(self._steps), is_balance=True), ("the end of the date",))
        # Narrow the suspects by each kind of evidence in turn, unless that would leave none.
        suspects = [position for position in positions if position not in cleared] or positions
        for active in (activity.moved, activity.claimed):
            suspects = [position for position in suspects if self._steps[position] in active] or suspects
        if isinstance(expr, n.Attribute) and all(map(self._changes_an_account, suspects)):
            # What is left in an account follows from every payment out of it.
            suspects = suspects[-1:]
        headings = dict.fromkeys(self._steps[position].heading for position in suspects)
        return Origin(Rank(suspects[0], not _is_payment(expr), len(positions)), tuple(headings))

    def _changes_an_account(self, position: int) -> bool:
        return isinstance(self._contract.names.get(self._steps[position].effect.subject), n.Account)

    def _positions(self, expr: n.Expr) -> list[int]:
        """The steps that can change a figure. Empty for one that is only worked out from others."""
        contract = self._contract
        if isinstance(expr, n.Under):
            cited = {clause.span for clause in contract.cited(expr.citation)}
            return [position for position, step in enumerate(self._steps) if cited & set(step.clauses)]
        if not isinstance(expr, n.Attribute):
            return []
        subject = expr.subject
        if isinstance(subject, n.Name) and not isinstance(declared(contract, subject), n.Group):
            keys = [subject.key]
        else:
            keys = [party.key for party in contract.members(subject)]
        return sorted(position for key in keys for position in self._changing[key, expr.field.key])


def _activity(events: Iterable[trace.Event]) -> _Activity:
    activity = _Activity(set(), set())
    for event in events:
        if isinstance(event, trace.Payment):
            change = _CHANGE_BY_TRACED_DEBT.get(event.debt, Change.BALANCE)
            payee = POOL if change == Change.SALE else event.payee.casefold()
            account = (event.source or event.payee).casefold()
            steps = {
                _Step(event.clauses, Effect(payee, change)),
                _Step(event.clauses, Effect(account, Change.BALANCE)),
            }
            if event.paid:
                activity.moved.update(steps)
            if event.due != 0:
                activity.claimed.update(steps)
        elif isinstance(event, trace.Entry) and event.amount:
            change = Change.BALANCE if event.kind == "ledger" else Change.WRITE
            activity.moved.add(_Step(event.clauses, Effect(event.subject.casefold(), change)))
    return activity


def _is_payment(expr: n.Expr) -> bool:
    if isinstance(expr, n.Under):
        return expr.measure == "paid"
    return isinstance(expr, n.Attribute) and expr.field.key in _PAID
