"""Follow one date's trace through the deal's clauses, and ask of each payment whether it was right.

Nothing here works out a payment. It takes the amount from the trace and tests it against bounds.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import permutations
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span
from indenture.dsl.scope import Payee
from indenture.runtime.reference.state import State
from indenture.runtime.trace import Entry, Event, Payment
from indenture.scenario.values import CENT, ONE, ZERO
from indenture.verify.audit.books import ALL, Books

NOISE = Decimal("1e-9")
"""Far above the error of 50-digit arithmetic, and far below a cent."""


class _Ceiling(NamedTuple):
    """Bounds on a clause's total. They differ only for a share of a split, which can hold the odd cent."""

    span: Span
    low: Decimal
    high: Decimal


class _Place(NamedTuple):
    account: str
    path: tuple[Span, ...] = ()
    ceilings: tuple[_Ceiling, ...] = ()
    tests: tuple[n.Test, ...] = ()
    again: bool = False


class Audit:
    def __init__(
        self, opening: State, events: Iterable[Event], fail: Callable[[str, str, Span], None]
    ) -> None:
        """`fail` takes the name of an invariant, what went wrong, and where."""
        self.books, self.contract, self.fail = Books(opening), opening.contract, fail
        self.cells = self.books.cells
        self.events = deque(item for item in events if item.clauses and isinstance(item, Payment | Entry))
        self.cent = CENT if self.contract.terms.rounding else ZERO
        self.passing: dict[str, bool] = {}
        """Tests as they stand, until the books next change."""

    def run(self) -> Books:
        for waterfall in self.contract.all(n.Waterfall):
            place = _Place(waterfall.account.key)
            if waterfall.condition is None or self.books.read(waterfall.condition, place.account):
                for clause in waterfall.clauses:
                    self.clause(clause, place)
        for event in self.events:
            if amount := _amount(event):
                self.fail("priority", f"{amount:,.2f} moves out of turn", event.clauses[0])
        return self.books

    def take(self, place: _Place, name: str) -> Decimal:
        """The next amount in the trace, if it is this clause's and is for `name`."""
        event = self.events[0] if self.events else None
        owner = (
            event.payee if isinstance(event, Payment) else event.subject if isinstance(event, Entry) else ""
        )
        if event and event.clauses == place.path and owner.casefold() == name:
            return _amount(self.events.popleft())
        return ZERO

    def clause(self, clause: n.Clause, place: _Place) -> None:
        span = clause.span
        if clause.condition and not self.books.read(clause.condition, place.account):
            return
        place = place._replace(
            path=(*place.path, span), account=clause.source.key if clause.source else place.account
        )
        if clause.limit:
            cap = self.books.round(self.books.read(clause.limit, place.account))
            self.cells[span, "cap"] = highest = max(self.cells[span, "cap"], cap)
            self.passing.clear()
            most = min(highest, self.cells[span, "paid"] + cap)
            place = place._replace(ceilings=(*place.ceilings, _Ceiling(span, most, most)))
        self.action(clause.action, place)

    def room(self, place: _Place) -> tuple[Decimal, Decimal]:
        spent = [(ceiling, self.cells[ceiling.span, "paid"]) for ceiling in place.ceilings]
        low = min((ceiling.low - paid for ceiling, paid in spent), default=ALL)
        high = min((ceiling.high - paid for ceiling, paid in spent), default=ALL)
        return max(ZERO, low), max(ZERO, high)

    def action(self, action: n.Action, place: _Place) -> None:
        match action:
            case n.Pay(sharing="pro rata" | "pro rata by size"):
                self.payment(self.contract.payees(action), place, action)
            case n.Pay() | n.Deposit():
                for payee in self.contract.payees(action):
                    self.payment([payee], place, action if isinstance(action, n.Pay) else None)
            case n.Reinvest():
                self.payment([None], place)
            case n.Cure():
                tests = tuple(self.contract.find(name, n.Test) for name in action.tests)
                if self.failing(tests):
                    self.action(action.remedy, place._replace(tests=tests))
                while self.events and self.events[0].clauses[: len(place.path)] == place.path:
                    if amount := _amount(self.events.popleft()):
                        self.fail("cure", f"the cure pays {amount:,.2f} that no test needs", place.path[0])
            case n.Split():
                self.split(action, place)
            case n.Block() | n.Apply() | n.Rerun():
                for clause in self.contract.inner(action):
                    self.clause(clause, place._replace(again=place.again or isinstance(action, n.Rerun)))
            case n.Draw() if not place.again:
                taker = self.contract.find(n.Name(text=place.account), n.Account)
                self.payment([Payee(taker, "all")], place._replace(account=action.account.key))
            case _ if not place.again:
                self.entry(action, place)

    def split(self, split: n.Split, place: _Place) -> None:
        cash, odd = max(ZERO, self.cells[place.account, "balance"]), self.cent * len(split.shares)
        low, high = (min(cash, room) for room in self.room(place))
        fractions = [self.books.read(share.fraction, place.account) for share in split.shares]
        for share, written in zip(split.shares, fractions, strict=True):
            span, fraction = share.clause.span, min(ONE, max(ZERO, written))
            paid = self.cells[span, "paid"]
            ceiling = _Ceiling(span, paid + fraction * low - odd, paid + fraction * high + odd)
            self.clause(share.clause, place._replace(ceilings=(*place.ceilings, ceiling)))

    def payment(self, payees: Sequence[Payee | None], place: _Place, pay: n.Pay | None = None) -> None:
        names = [payee.party.name.text if payee else "pool" for payee in payees]
        paid = [self.take(place, name.casefold()) for name in names]
        total, cash, where = sum(paid, ZERO), self.cells[place.account, "balance"], place.path[0]
        if cash <= 0 and not any(paid):
            return
        claims = [self.books.claim(payee, pay.hurdle if pay else None) for payee in payees]
        low, high = self.room(place)
        who = ", ".join(f"`{name}`" for name in names)
        for name, claim, amount in zip(names, claims, paid, strict=True):
            if amount > claim + NOISE:
                self.fail("overpayment", f"`{name}` is paid {amount:,.2f} on a claim of {claim:,.2f}", where)
        if total > high + NOISE:
            self.fail("overpayment", f"{who} takes {total:,.2f} under a cap of {high:,.2f}", where)
        if total > max(ZERO, cash) + NOISE:
            self.fail("non-negativity", f"{total:,.2f} is paid from an account that holds {cash:,.2f}", where)
        owed = min(sum(claims, ZERO), low, cash)
        if place.tests:
            self.cure(payees, claims, total, owed, place)
        elif total < owed - NOISE:
            message = f"{who} gets {total:,.2f} of {owed:,.2f}, and the cash passes to later clauses"
            self.fail("priority", message, where)
        if pay and len(payees) > 1:
            notes = (payee.party for payee in payees if payee and isinstance(payee.party, n.Note))
            by_size = pay.sharing == "pro rata by size"
            weights = [self.books.state.assumptions.size(note) for note in notes] if by_size else claims
            self.proportions(list(zip(names, claims, weights, paid, strict=True)), where)
        for payee, amount in zip(payees, paid, strict=True):
            self.books.pay(place.account, payee, amount, place.path, place.again)
        if any(paid):
            self.passing.clear()

    def proportions(self, shares: list[tuple[str, Decimal, Decimal, Decimal]], where: Span) -> None:
        """Whoever goes short has had as much for their weight as anyone else."""
        odd = self.cent * len(shares) + NOISE
        for (name, claim, weight, paid), (other, _, its_weight, its_paid) in permutations(shares, 2):
            if paid < claim - odd and its_weight and (its_paid - odd) * weight > (paid + odd) * its_weight:
                message = (
                    f"`{name}` gets {paid:,.2f} for a weight of {weight:,.2f}, "
                    f"but `{other}` gets {its_paid:,.2f} for {its_weight:,.2f}"
                )
                self.fail("pro-rata", message, where)

    def failing(self, tests: Sequence[n.Test]) -> list[n.Test]:
        for test in tests:
            if test.key not in self.passing:
                self.passing[test.key] = self.books.state.coverage(test).passes
        return [test for test in tests if not self.passing[test.key]]

    def cure(
        self,
        payees: Sequence[Payee | None],
        claims: list[Decimal],
        total: Decimal,
        most: Decimal,
        place: _Place,
    ) -> None:
        """Try the amount, and a little less, on copies of the books."""
        if not total and most <= NOISE:
            return

        def after(amount: Decimal) -> Books:
            trial, whole = self.books.copy(), sum(claims)
            for payee, claim in zip(payees, claims, strict=True):
                share = amount * claim / whole if len(payees) > 1 and whole else amount
                trial.pay(place.account, payee, share, place.path, place.again)
            return trial

        tests, where = self.failing(place.tests), place.path[0]
        if left := [
            it for it in tests if total < most - NOISE and not after(total).state.coverage(it).passes
        ]:
            message = (
                f"the cure pays {total:,.2f} of a possible {most:,.2f}, and `{left[0].name.text}` still fails"
            )
            self.fail("cure", message, where)
        less = total - self.cent - Decimal("1e-6")
        if total > 0 and not any(less <= 0 or after(less).state.coverage(test).slack < 0 for test in tests):
            self.fail("cure", f"the cure pays {total:,.2f}, but less would have made its tests pass", where)

    def entry(self, action: n.Action, place: _Place) -> None:
        """Receipts, sales, write-downs and ledger entries, which take no cash from an account."""
        own = (place.path[-1], "paid")
        self.passing.clear()
        if isinstance(action, n.Receive | n.Sell):
            amount = self.take(place, place.account)
            self.cells[place.account, "balance"] += amount
            self.cells[own] += amount
            if isinstance(action, n.Sell):
                self.books.sell(amount)
        elif isinstance(action, n.Book):
            self.cells[action.ledger.key, "balance"] += self.take(place, action.ledger.key)
        elif isinstance(action, n.Write):
            for note in self.contract.members(n.List(items=action.notes)):
                amount = self.take(place, note.key)
                down = amount if action.direction == "down" else -amount
                self.cells[note.key, "principal"] -= down
                self.cells[note.key, "written_down"] += down
                self.cells[own] += amount


def _amount(event: Payment | Entry) -> Decimal:
    return event.paid if isinstance(event, Payment) else event.amount
