"""Follow one date's trace through the deal's clauses, and ask of each payment whether it was right.

Nothing here works out a payment. It takes the amount from the trace and tests it against bounds.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from itertools import permutations
from typing import NamedTuple, assert_never

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span
from indenture.dsl.scope import Payee
from indenture.runtime.reference.state import State
from indenture.runtime.trace import Entry, Event, Payment
from indenture.scenario.values import CENT, ONE, ZERO
from indenture.verify.audit.books import UNLIMITED, Books

NOISE = Decimal("1e-9")
"""Far above the error of 50-digit arithmetic, and far below a cent."""
_A_LITTLE = Decimal("1e-6")
"""A cure must not work with this much less, beyond any cent of rounding."""


class _Ceiling(NamedTuple):
    """Bounds on a clause's total. They differ only for a share of a split, which can hold the odd cent."""

    span: Span
    low: Decimal
    high: Decimal


class _Place(NamedTuple):
    """Where the audit stands in a waterfall."""

    account: str
    path: tuple[Span, ...] = ()
    """The waterfall's clause, then each clause inside it."""
    ceilings: tuple[_Ceiling, ...] = ()
    tests: tuple[n.Test, ...] = ()
    """Those that are being cured."""
    again: bool = False
    """Whether a later clause is running this one a second time."""
    own_ceilings: tuple[tuple[Payee, _Ceiling], ...] = ()
    """Those of single payees, in the payment that is under way."""


class _Share(NamedTuple):
    """One payee's part in a pro rata payment."""

    name: str
    claim: Decimal
    weight: Decimal
    paid: Decimal


def amount_of(event: Payment | Entry) -> Decimal:
    return event.paid if isinstance(event, Payment) else event.amount


def _recipient(event: Payment | Entry) -> str:
    return event.payee if isinstance(event, Payment) else event.subject


class Audit:
    """One date's audit. `fail` takes the name of an invariant, what went wrong, and where."""

    def __init__(
        self, opening: State, events: Iterable[Event], fail: Callable[[str, str, Span], None]
    ) -> None:
        self.books = Books(opening)
        self.cells = self.books.cells
        self.contract = opening.contract
        self.fail = fail
        self.events = deque(event for event in events if event.clauses and isinstance(event, Payment | Entry))
        """The part of the trace that no clause has yet accounted for."""
        self.cent = CENT if self.contract.terms.rounding else ZERO
        self.passing: dict[str, bool] = {}
        """Tests as they stand, until the books next change."""

    def run(self) -> Books:
        """Audit every waterfall, and give the books as they stand at the end."""
        for waterfall in self.contract.all(n.Waterfall):
            place = _Place(waterfall.account.key)
            if waterfall.condition is None or self.books.read(waterfall.condition, place.account):
                for clause in waterfall.clauses:
                    self.clause(clause, place)
        for event in self.events:
            if amount := amount_of(event):
                self.fail("priority", f"{amount:,.2f} moves out of turn", event.clauses[0])
        return self.books

    def take(self, place: _Place, key: str) -> Decimal:
        """The next amount in the trace, if it is this clause's and is for `key`. Otherwise zero."""
        if self.events:
            event = self.events[0]
            if event.clauses == place.path and _recipient(event).casefold() == key:
                return amount_of(self.events.popleft())
        return ZERO

    def clause(self, clause: n.Clause, place: _Place) -> None:
        span = clause.span
        if clause.condition and not self.books.read(clause.condition, place.account):
            return
        account = clause.source.key if clause.source else place.account
        place = place._replace(path=(*place.path, span), account=account)
        if clause.limit:
            place = place._replace(ceilings=(*place.ceilings, self.ceiling(span, clause.limit, place)))
        self.action(clause.action, place)

    def ceiling(self, span: Span, limit: n.Expr, place: _Place) -> _Ceiling:
        """Read the cap of a clause, or of one payee."""
        # Over all its runs on a date, a clause pays no more than the highest cap that any of them read.
        cap = self.books.round(self.books.read(limit, place.account))
        highest_cap = max(self.cells[span, "cap"], cap)
        self.cells[span, "cap"] = highest_cap
        self.passing.clear()
        most = min(highest_cap, self.cells[span, "paid"] + cap)
        return _Ceiling(span, most, most)

    def room(self, place: _Place) -> tuple[Decimal, Decimal]:
        """The least and the most that the caps around this place may still let through."""
        low = high = UNLIMITED
        for ceiling in place.ceilings:
            paid = self.cells[ceiling.span, "paid"]
            low = min(low, ceiling.low - paid)
            high = min(high, ceiling.high - paid)
        return max(ZERO, low), max(ZERO, high)

    def action(self, action: n.Action, place: _Place) -> None:
        action = n.concrete(action)
        # A second run only pays. It does not draw, receive or book again.
        if place.again and isinstance(action, n.Draw | n.Receive | n.Sell | n.Book | n.Write):
            return
        match action:
            case n.Pay():
                payees = self.contract.payees(action)
                caps = self.contract.payee_caps(action).items()
                place = place._replace(
                    own_ceilings=tuple((payee, self.ceiling(*cap, place)) for payee, cap in caps)
                )
                if action.sharing in ("pro rata", "pro rata by size"):
                    self.payment(payees, place, action)
                else:
                    for payee in payees:
                        self.payment([payee], place, action)
            case n.Deposit():
                for payee in self.contract.payees(action):
                    self.payment([payee], place)
            case n.Reinvest():
                self.payment([None], place)
            case n.Draw():
                taker = self.contract.find(n.Name(text=place.account), n.Account)
                self.payment([Payee(taker, "all")], place._replace(account=action.account.key))
            case n.Cure():
                self.cure(action, place)
            case n.Split():
                self.split(action, place)
            case n.Block() | n.Apply():
                for clause in self.contract.inner(action):
                    self.clause(clause, place)
            case n.Rerun():
                for clause in self.contract.inner(action):
                    self.clause(clause, place._replace(again=True))
            case n.Issue():
                self.issue(action, place)
            case n.Receive():
                self.receipt(place)
            case n.Sell():
                self.books.sell(self.receipt(place))
            case n.Book():
                self.passing.clear()
                self.cells[action.ledger.key, "balance"] += self.take(place, action.ledger.key)
            case n.Write():
                self.write(action, place)
            case _:
                assert_never(action)

    def cure(self, cure: n.Cure, place: _Place) -> None:
        tests = tuple(self.contract.find(name, n.Test) for name in cure.tests)
        if self.failing(tests):
            self.action(cure.remedy, place._replace(tests=tests))
        while self.events and self.events[0].clauses[: len(place.path)] == place.path:
            if amount := amount_of(self.events.popleft()):
                self.fail("cure", f"the cure pays {amount:,.2f} that no test needs", place.path[0])

    def split(self, split: n.Split, place: _Place) -> None:
        """Each share is a clause whose cap is its fraction of the cash, give or take the odd cents."""
        cash = max(ZERO, self.cells[place.account, "balance"])
        odd_cents = self.cent * len(split.shares)
        low, high = (min(cash, room) for room in self.room(place))
        fractions = [self.books.read(share.fraction, place.account) for share in split.shares]
        for share, written in zip(split.shares, fractions, strict=True):
            span = share.clause.span
            fraction = min(ONE, max(ZERO, written))
            paid = self.cells[span, "paid"]
            ceiling = _Ceiling(span, paid + fraction * low - odd_cents, paid + fraction * high + odd_cents)
            self.clause(share.clause, place._replace(ceilings=(*place.ceilings, ceiling)))

    def payment(self, payees: Sequence[Payee | None], place: _Place, pay: n.Pay | None = None) -> None:
        """Check and book one payment, to one payee or pro rata. A payee of None is a purchase of loans."""
        names = [payee.party.name.text if payee else "pool" for payee in payees]
        amounts = [self.take(place, name.casefold()) for name in names]
        cash = self.cells[place.account, "balance"]
        if cash <= 0 and not any(amounts):
            return
        total = sum(amounts, ZERO)
        claims = [self.books.claim(payee, pay.hurdle if pay else None) for payee in payees]
        for capped, ceiling in place.own_ceilings:
            if capped in payees:
                position = payees.index(capped)
                room = max(ZERO, ceiling.high - self.cells[ceiling.span, "paid"])
                claims[position] = min(claims[position], room)
                self.cells[ceiling.span, "paid"] += amounts[position]
        least_room, most_room = self.room(place)
        where = place.path[0]
        who = ", ".join(f"`{name}`" for name in names)

        for name, claim, amount in zip(names, claims, amounts, strict=True):
            if amount > claim + NOISE:
                self.fail("overpayment", f"`{name}` is paid {amount:,.2f} on a claim of {claim:,.2f}", where)
        if total > most_room + NOISE:
            self.fail("overpayment", f"{who} takes {total:,.2f} under a cap of {most_room:,.2f}", where)
        if total > max(ZERO, cash) + NOISE:
            self.fail("non-negativity", f"{total:,.2f} is paid from an account that holds {cash:,.2f}", where)
        payable = min(sum(claims, ZERO), least_room, cash)
        if place.tests:
            self.cure_amount(payees, claims, total, payable, place)
        elif total < payable - NOISE:
            message = f"{who} gets {total:,.2f} of {payable:,.2f}, and the cash passes to later clauses"
            self.fail("priority", message, where)
        if pay and len(payees) > 1:
            weights = self.sizes(payees) if pay.sharing == "pro rata by size" else claims
            self.proportions(
                [_Share(*row) for row in zip(names, claims, weights, amounts, strict=True)], where
            )

        for payee, amount in zip(payees, amounts, strict=True):
            self.books.pay(place.account, payee, amount, place.path, place.again)
        if any(amounts):
            self.passing.clear()

    def sizes(self, payees: Sequence[Payee | None]) -> list[Decimal]:
        notes = (payee.party for payee in payees if payee and isinstance(payee.party, n.Note))
        return [self.books.state.assumptions.size(note) for note in notes]

    def proportions(self, shares: list[_Share], where: Span) -> None:
        """Whoever goes short must have had as much for their weight as anyone else."""
        odd_cents = self.cent * len(shares) + NOISE
        for share, other in permutations(shares, 2):
            goes_short = share.paid < share.claim - odd_cents
            if not (goes_short and other.weight):
                continue
            if (other.paid - odd_cents) * share.weight > (share.paid + odd_cents) * other.weight:
                message = (
                    f"`{share.name}` gets {share.paid:,.2f} for a weight of {share.weight:,.2f}, "
                    f"but `{other.name}` gets {other.paid:,.2f} for {other.weight:,.2f}"
                )
                self.fail("pro-rata", message, where)

    def failing(self, tests: Sequence[n.Test]) -> list[n.Test]:
        for test in tests:
            if test.key not in self.passing:
                self.passing[test.key] = self.books.state.test_figures(test).passes
        return [test for test in tests if not self.passing[test.key]]

    def cure_amount(
        self,
        payees: Sequence[Payee | None],
        claims: list[Decimal],
        total: Decimal,
        payable: Decimal,
        place: _Place,
    ) -> None:
        """Check that a cure paid enough and no more: try its `total`, and a little less, on copies."""
        if not total and payable <= NOISE:
            return
        all_claims = sum(claims)

        def after_paying(amount: Decimal) -> State:
            trial = self.books.copy()
            for payee, claim in zip(payees, claims, strict=True):
                share = amount * claim / all_claims if len(payees) > 1 and all_claims else amount
                trial.pay(place.account, payee, share, place.path, place.again)
            return trial.state

        tests = self.failing(place.tests)
        where = place.path[0]
        if total < payable - NOISE:
            still_failing = [test for test in tests if not after_paying(total).test_figures(test).passes]
            if still_failing:
                name = still_failing[0].name.text
                message = f"the cure pays {total:,.2f} of a possible {payable:,.2f}, and `{name}` still fails"
                self.fail("cure", message, where)
        if total > 0:
            less = total - self.cent - _A_LITTLE
            if not any(less <= 0 or after_paying(less).test_figures(test).slack < 0 for test in tests):
                message = f"the cure pays {total:,.2f}, but less would have made its tests pass"
                self.fail("cure", message, where)

    def receipt(self, place: _Place) -> Decimal:
        """Book cash that comes from outside the deal, and give the amount."""
        self.passing.clear()
        amount = self.take(place, place.account)
        self.cells[place.account, "balance"] += amount
        self.cells[place.path[-1], "paid"] += amount
        return amount

    def issue(self, issue: n.Issue, place: _Place) -> None:
        """The par must be what the clause calls for, and the cash its price."""
        books = self.books
        called_for = max(ZERO, books.round(books.read(issue.amount, place.account)))
        price = max(ZERO, books.read(issue.price, place.account)) if issue.price else ONE
        par = self.take(place, issue.note.key)
        proceeds = self.receipt(place)
        if abs(par - called_for) > NOISE:
            self.fail("roll-forward", f"{par:,.2f} is issued, and not {called_for:,.2f}", place.path[0])
        if abs(proceeds - par * price) > self.cent + NOISE:
            message = f"an issue of {par:,.2f} at {price:.4%} brings in {proceeds:,.2f}"
            self.fail("conservation", message, place.path[0])
        for figure, amount in (("principal", par), ("issued", par), ("issue_proceeds", proceeds)):
            self.cells[issue.note.key, figure] += amount

    def write(self, write: n.Write, place: _Place) -> None:
        self.passing.clear()
        for note in self.contract.members(n.List(items=write.notes)):
            amount = self.take(place, note.key)
            written_down = amount if write.direction == "down" else -amount
            self.cells[note.key, "principal"] -= written_down
            self.cells[note.key, "written_down"] += written_down
            self.cells[place.path[-1], "paid"] += amount
