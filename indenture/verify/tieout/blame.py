"""Which clauses make a figure, and where it stands in the order of payment."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span
from indenture.runtime import trace

_OWED = ("interest_unpaid", "unpaid", "arrears", "arrears_interest")
_MOVES = {
    "interest": ("paid", "interest_paid", *_OWED),
    "residual": ("paid", "interest_paid"),
    "deferred interest": ("paid", "interest_paid", "balance", "deferred_interest"),
    "principal": ("paid", "principal_paid", "balance", "principal"),
    "losses": ("paid", "principal_paid", "written_down"),
    "write": ("balance", "principal", "written_down"),
    "balance": ("balance",),
    "purchase": ("purchases", "par"),
    "sale": ("sale_proceeds", "par"),
}
"""The attributes of its subject that each kind of step changes."""
_KINDS = {"all": "residual", "deferred": "deferred interest", "principal": "principal", "losses": "losses"}
_TRACED = {"fee": "interest", "deposit": "balance", "receipt": "balance", "ledger": "balance"}
_PAID = ("paid", "interest_paid", "principal_paid")
_ACCRUED = ("interest_due", "due", "coupon", "earnings", "size")


class _Step(NamedTuple):
    """One thing that a waterfall can do to one note, fee, account or ledger, or to the pool."""

    clauses: tuple[Span, ...]
    subject: str
    kind: str

    @property
    def heading(self) -> str:
        """The innermost clause that is written in the waterfall itself, and not in what that runs."""
        found = self.clauses[0]
        for span in self.clauses[1:]:
            if not (span.clause.startswith(found.clause) and span.line > found.line):
                break
            found = span
        return found.clause if ", clause " in found.clause else f"{found.clause}, line {found.line}"


class Origin(NamedTuple):
    rank: tuple[int, bool, int]
    """Sorts by order of payment; then a payment before a balance; then a part before a total."""
    clauses: tuple[str, ...]


class Blame:
    def __init__(self, contract: Contract) -> None:
        self._contract = contract
        self._steps = [
            step
            for waterfall in contract.all(n.Waterfall)
            for clause in waterfall.clauses
            for step in self._expand(clause, (), waterfall.account.key)
        ]
        self._changing: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        for position, step in enumerate(self._steps):
            for field in _MOVES[step.kind]:
                self._changing[step.subject, field].append(position)

    def origins(
        self, broken: Sequence[n.Expr], tied: Iterable[n.Expr], events: Iterable[trace.Event]
    ) -> list[Origin]:
        """The origin of each `broken` figure, given one date's events and the figures that `tied` on it."""
        cleared = {position for expr in tied if _is_payment(expr) for position in self._positions(expr)}
        moved, claimed = set[_Step](), set[_Step]()
        for event in events:
            if isinstance(event, trace.Payment):
                kind = _TRACED.get(event.debt, event.debt)
                steps = {
                    _Step(event.clauses, "pool" if kind == "sale" else event.payee.casefold(), kind),
                    _Step(event.clauses, (event.source or event.payee).casefold(), "balance"),
                }
                moved |= steps if event.paid else set()
                claimed |= steps if event.due != 0 else set()
            elif isinstance(event, trace.Entry) and event.amount:
                kind = _TRACED.get(event.kind, "write")
                moved.add(_Step(event.clauses, event.subject.casefold(), kind))
        return [self._origin(expr, cleared, moved, claimed) for expr in broken]

    def _origin(self, expr: n.Expr, cleared: set[int], moved: set[_Step], claimed: set[_Step]) -> Origin:
        expr = self._meaning(expr)
        field = expr.field.key if isinstance(expr, n.Attribute) else ""
        of_pool = isinstance(expr, n.Attribute) and expr.subject == n.Name(text="pool")
        named = self._contract.names.get(expr.key) if isinstance(expr, n.Name) else None
        every = self._positions(expr)
        collected = field not in ("purchases", "sale_proceeds") and not any(
            self._steps[position] in moved for position in every
        )
        if (of_pool and collected) or isinstance(named, n.Input | n.Index):
            return Origin((-2, False, 0), ("the collections",))
        if field in _ACCRUED or isinstance(named, n.Event):
            return Origin((-1, False, 0), ("the start of the date",))
        if not every:
            return Origin((len(self._steps), True, 0), ("the end of the date",))
        suspects = [position for position in every if position not in cleared] or every
        for active in (moved, claimed):
            suspects = [position for position in suspects if self._steps[position] in active] or suspects
        if isinstance(expr, n.Attribute) and all(
            isinstance(self._contract.names.get(self._steps[position].subject), n.Account)
            for position in suspects
        ):
            # What is left in an account follows from every payment out of it.
            suspects = suspects[-1:]
        headings = dict.fromkeys(self._steps[position].heading for position in suspects)
        return Origin((suspects[0], not _is_payment(expr), len(every)), tuple(headings))

    def _meaning(self, expr: n.Expr) -> n.Expr:
        while isinstance(expr, n.Name) and isinstance(term := self._contract.names.get(expr.key), n.Define):
            expr = term.value
        return expr

    def _positions(self, expr: n.Expr) -> list[int]:
        """The steps that can change a figure. Empty for one that is only worked out from others."""
        contract = self._contract
        if isinstance(expr, n.Under):
            cited = {clause.span for clause in contract.cited(expr.citation)}
            return [position for position, step in enumerate(self._steps) if cited & set(step.clauses)]
        if not isinstance(expr, n.Attribute):
            return []
        subject = expr.subject
        single = isinstance(subject, n.Name) and not isinstance(contract.names.get(subject.key), n.Group)
        keys = (
            [subject.key]
            if single and isinstance(subject, n.Name)
            else [party.key for party in contract.members(subject)]
        )
        return sorted(position for key in keys for position in self._changing[key, expr.field.key])

    def _expand(self, clause: n.Clause, above: tuple[Span, ...], account: str) -> Iterator[_Step]:
        chain, account = (*above, clause.span), clause.source.key if clause.source else account
        action = clause.action.remedy if isinstance(clause.action, n.Cure) else clause.action
        match action:
            case n.Pay() | n.Deposit():
                for party, debt in self._contract.payees(action):
                    kind = "balance" if isinstance(party, n.Account) else _KINDS.get(debt, "interest")
                    yield _Step(chain, party.key, kind)
            case n.Draw():
                yield _Step(chain, action.account.key, "balance")
            case n.Reinvest() | n.Sell():
                yield _Step(chain, "pool", "sale" if isinstance(action, n.Sell) else "purchase")
            case n.Book():
                yield _Step(chain, action.ledger.key, "balance")
            case n.Write():
                for note in self._contract.members(n.List(items=action.notes)):
                    yield _Step(chain, note.key, "write")
        if isinstance(action, n.Pay | n.Deposit | n.Draw | n.Reinvest | n.Sell | n.Receive):
            yield _Step(chain, account, "balance")
        for inner in self._contract.inner(action):
            yield from self._expand(inner, chain, account)


def _is_payment(expr: n.Expr) -> bool:
    if isinstance(expr, n.Under):
        return expr.measure == "paid"
    return isinstance(expr, n.Attribute) and expr.field.key in _PAID
