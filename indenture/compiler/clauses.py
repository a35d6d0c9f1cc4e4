"""Lower a waterfall's clauses to IR.

Every payment is one movement of `gate * min(cash, claim, caps)`. The gate is the product of the conditions
around the clause, so a clause whose condition is false still runs, and pays zero.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, TypeVar, assert_never

from indenture.compiler.cures import Cure
from indenture.compiler.expressions import Cell, Movement, Reader
from indenture.compiler.ir import Value
from indenture.compiler.movements import Books, claim
from indenture.compiler.operations import TINY
from indenture.compiler.shares import share_out
from indenture.compiler.skipping import CAP, ROOM, SHARE, RegionMarker
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span
from indenture.dsl.scope import Payee
from indenture.dsl.vocabulary import POOL_HOLDINGS

_Party = TypeVar("_Party")

_NEW_REGION_AFTER_STEPS = (1, 3)
"""A cure nearly always ends within its first steps, so the rest form regions of their own."""


class _OwnCap(NamedTuple):
    """The cap of one payee, as its clause begins."""

    span: Span
    room: Value


@dataclass(frozen=True)
class Payer:
    """Lowers clauses, given all that encloses them. A nested clause gets a changed copy."""

    reader: Reader
    account: str
    """The key of the account that pays."""
    gate: Value
    """The product of the enclosing conditions: 0 or 1 in the hard form, and between them in the soft."""
    regions: RegionMarker | None = None
    clauses: tuple[Span, ...] = ()
    """The clauses under way, outermost first."""
    budgets: tuple[Cell, ...] = ()
    """The room left under each cap or share that is under way."""
    cure: Cure | None = None
    cure_context: "Payer | None" = None
    """The payer as the cure began, if all of its steps draw on one account."""
    cap_gate: Value | None = None
    """Inside a cure, whether its tests failed as it began. If none did, its caps count as never read."""
    again: bool = False
    """Whether `pay unpaid under` is running these clauses a second time."""
    dry: bool = False
    """Whether cash is no limit, because this only works out what the clauses claim."""

    def read(self, expr: n.Expr) -> Value:
        """An expression, in which `available` is the cash in the paying account."""
        return replace(self.reader, account=self.account).read(expr)

    @property
    def cash(self) -> Value:
        return self.reader.graph.positive(self.reader[self.account, "balance"])

    def within(self, kind: str, room: Value) -> "Payer":
        """A payer that can spend at most `room`. `kind` is `ROOM` for a cap, or `SHARE`."""
        cell = (object(), kind)
        self.reader[cell] = room
        return replace(self, budgets=(*self.budgets, cell))

    def when(self, condition: n.Expr | None) -> "Payer":
        """A payer that acts only where `condition` holds."""
        if condition is None:
            return self
        return replace(self, gate=self.gate * self.read(condition))

    @contextmanager
    def skippable(self, guard: Value) -> Iterator[None]:
        """Make a region of what is lowered inside, unless one is already open."""
        if not self.regions or self.regions.guard:
            yield
            return
        self.regions.open(guard)
        yield
        self.regions.close()

    # Clauses

    def run(self, clause: n.Clause) -> None:
        """Lower one clause: its condition, its account, its cap and then its action."""
        graph = self.reader.graph
        outer_heading = graph.clause
        graph.clause = self._heading(clause)
        payer = replace(self.when(clause.condition), clauses=(*self.clauses, clause.span))
        if clause.source:
            payer = replace(payer, account=clause.source.key)
        if clause.limit:
            payer = payer.within(ROOM, payer.room_under(clause.span, clause.limit))
        payer.act(clause.action)
        graph.clause = outer_heading

    def _heading(self, clause: n.Clause) -> str:
        """What a clause's values are tagged with. A nested one also names the clause that runs it."""
        if self.clauses and not self.dry:
            return f"{self.clauses[0].clause}: {clause.span.clause}"
        return clause.span.clause

    def room_under(self, clause: Span, limit: n.Expr) -> Value:
        """What can be paid under the cap of a clause, or of one payee in it.

        A clause can run more than once on a date. Each run pays at most the cap as it then reads, and all
        runs together at most the highest that it has read.
        """
        reader = self.reader
        graph = reader.graph
        cap = graph.positive(reader.round(self.read(limit)))
        highest_cap = graph.maximum(reader[clause, CAP], cap)
        paid = reader[clause, "paid"]
        is_reached = self.gate * (self.cap_gate or 1.0)
        reader[clause, CAP] = graph.blend(is_reached, highest_cap, reader[clause, CAP])
        if paid.constant == 0:
            return cap
        unused = reader.snap(graph.positive(highest_cap - paid))
        return graph.minimum(cap, unused)

    def act(self, action: n.Action) -> None:
        """Lower one action."""
        contract = self.reader.contract
        match action := n.concrete(action):
            case n.Pay():
                self.pay_claims(action)
            case n.Deposit():
                self.pay(contract.payees(action))
            case n.Reinvest():
                # Nothing is bought once the pool is sold.
                buyer = replace(self, gate=self.gate * self.reader["pool", "held"])
                buyer.pay([None])
            case n.Cure():
                self.run_cure(action)
            case n.Split():
                self.split(action)
            case n.Block() | n.Apply() | n.Rerun():
                payer = replace(self, again=self.again or isinstance(action, n.Rerun))
                for clause in contract.inner(action):
                    payer.run(clause)
            case n.Draw() | n.Receive() | n.Sell() | n.Book() | n.Write() if self.again:
                pass  # These owe nothing, so a second run does not repeat them.
            case n.Draw():
                self.draw(action)
            case n.Issue():
                self.issue(action)
            case n.Receive():
                self.receive(self.read(action.amount))
            case n.Sell():
                self.sell(action)
            case n.Book():
                self.book(action)
            case n.Write():
                self.write(action)
            case _:
                assert_never(action)

    def run_cure(self, action: n.Cure) -> None:
        """Run the remedy, with each payment held to what makes the tests pass."""
        contract = self.reader.contract
        tests = [contract.find(name, n.Test) for name in action.tests]
        cure = Cure(self.reader, tests, dry=self.dry)
        context = None if _uses_another_account(contract, action.remedy) else self
        payer = replace(self, cure=cure, cure_context=context, cap_gate=cure.failing())
        with self.skippable(payer.cure_guard()):
            payer.act(action.remedy)

    def cure_guard(self) -> Value:
        """Zero where the cure can pay no more: its tests pass, its condition is false or its cash is gone."""
        assert self.cure
        context = self.cure_context
        if context is None:
            return self.cure.failing()
        return self.cure.failing() * context.gate * self.reader.graph.less(0.0, context.cash)

    def split(self, split: n.Split) -> None:
        """Cut the cash on offer into shares, and run each share's clause on its own."""
        reader = self.reader
        graph = reader.graph
        offered = reduce(graph.minimum, (reader[cell] for cell in self.budgets), self.cash)
        fractions = [graph.minimum(graph.positive(self.read(share.fraction)), 1.0) for share in split.shares]
        amounts = [reader.round(fraction * offered) for fraction in fractions]
        # One share takes what the others leave, so that rounding neither makes nor loses a cent.
        odd_share = 0 if reader.contract.terms.odd_cent == "first" else len(amounts) - 1
        others = graph.total(amount for position, amount in enumerate(amounts) if position != odd_share)
        whole = reader.round(graph.total(fractions) * offered)
        amounts[odd_share] = reader.snap(graph.positive(whole - others))
        for share, amount in zip(split.shares, amounts, strict=True):
            self.within(SHARE, amount).run(share.clause)

    # Payments

    def pay_claims(self, action: n.Pay) -> None:
        contract = self.reader.contract
        own_caps: dict[Payee | None, _OwnCap] = {
            payee: _OwnCap(cap.span, self.room_under(cap.span, cap.limit))
            for payee, cap in contract.payee_caps(action).items()
        }
        for payees in _paid_together(contract.payees(action), action.sharing):
            self.pay(payees, action.hurdle, own_caps, by_size=action.sharing == "pro rata by size")

    def pay(
        self,
        payees: Sequence[Payee | None],
        hurdle: n.Expr | None = None,
        own_caps: Mapping[Payee | None, _OwnCap] | None = None,
        *,
        by_size: bool = False,
    ) -> None:
        """Lower one payment.

        Args:
            payees: Those who share it. None is a purchase of loans.
            hurdle: The IRR up to which residual notes are paid.
            own_caps: Those of single payees.
            by_size: Whether they share by their original sizes, and not by their claims.
        """
        reader = self.reader
        cure = self.cure
        if cure and self.cure_context:
            if cure.exhausted():
                return
            if self.regions and cure.steps in _NEW_REGION_AFTER_STEPS:
                self.regions.narrow(self.cure_guard())
        claims = [claim(reader, payee, hurdle) if payee else None for payee in payees]
        caps = [own_caps.get(payee) if own_caps else None for payee in payees]
        for position, (owed, cap) in enumerate(zip(claims, caps, strict=True)):
            if cap:
                claims[position] = reader.graph.least(owed, cap.room) if owed else cap.room
        most = self._most_payable(claims)
        if cure:
            most = cure.amount(most, self.cash, lambda probe: self.trial(payees, claims, probe))
        amount = self.gate * (most or self.cash)
        sizes = [reader.size(payee.party) for payee in payees if payee] if by_size else None
        shares = share_out(reader, amount, [owed or amount for owed in claims], sizes)
        self.move(Books(reader), amount, payees, shares)
        for cap, share in zip(caps, shares, strict=True):
            if cap:
                Books(reader).add((cap.span, "paid"), share)
        left = reader[self.account, "balance"]
        reader.movements.append(
            Movement(reader.graph.clause, amount, claims, shares, left, curing=bool(cure))
        )
        if cure:
            cure.paid(amount, payees, certain=self._is_as_the_cure_began() and not any(caps))

    def _most_payable(self, claims: Sequence[Value | None]) -> Value | None:
        """The least of the claims' total, the caps, the cash and the shares. None if there is no bound.

        A claim of None takes all that it is offered.
        """
        reader = self.reader
        graph = reader.graph
        claimed = claims[0] if len(claims) == 1 else reader.snap(graph.total(filter(None, claims)))
        bounds = []
        if claimed and None not in claims:
            bounds.append(claimed)
        bounds += self._budgets(ROOM)
        cash = self.cash
        if not self.dry:
            bounds.append(cash)
        most = reduce(graph.least, bounds) if bounds else None
        # A share is cut from the cash, so it often ties with it. The soft form must not shave it.
        for share in self._budgets(SHARE):
            most = graph.minimum(most, share) if most else share
        return most

    def _budgets(self, kind: str) -> list[Value]:
        return [self.reader[owner, figure] for owner, figure in self.budgets if figure == kind]

    def _is_as_the_cure_began(self) -> bool:
        """Whether no condition, cap or other account has come between the cure and this step."""
        context = self.cure_context
        return context is not None and self.gate is context.gate and self.budgets == context.budgets

    def trial(self, payees: Sequence[Payee | None], claims: Sequence[Value | None], probe: Value) -> Reader:
        """A copy of the figures after paying the unknown amount `probe`, for a cure to differentiate."""
        graph = self.reader.graph
        after = self.reader.fork()
        claimed = graph.maximum(graph.total(filter(None, claims)), TINY)
        shares = [probe * (owed / claimed) if owed and len(claims) > 1 else probe for owed in claims]
        self.move(Books(after, trial=True), probe, payees, shares)
        return after

    def move(
        self, books: Books, amount: Value, payees: Sequence[Payee | None], shares: Sequence[Value]
    ) -> None:
        """Book a payment: out of the account and its budgets, onto its clauses' totals, and to its payees."""
        books.take((self.account, "balance"), amount, covered=not self.dry)
        for cell in self.budgets:
            books.take(cell, amount)
        for span in dict.fromkeys(self.clauses):
            books.add((span, "paid"), amount)
        if self.again:
            books.add((self.clauses, "paid again"), amount)
        for payee, share in zip(payees, shares, strict=True):
            books.credit(payee, share)

    # Actions that a second run does not repeat

    def draw(self, action: n.Draw) -> None:
        """A draw is a payment from the other account to this one."""
        own_account = self.reader.contract.find(n.Name(text=self.account), n.Account)
        replace(self, account=action.account.key).pay([Payee(own_account, "all")])

    def receive(self, amount: Value) -> Value:
        """Put cash from outside the deal in the account, and give how much came."""
        reader = self.reader
        received = self.gate * reader.round(reader.graph.positive(amount))
        books = Books(reader)
        books.add((self.account, "balance"), received)
        books.add((self.clauses[-1], "paid"), received)
        return received

    def issue(self, action: n.Issue) -> None:
        """Add to a note's principal, and take in what its holders pay for that."""
        reader = self.reader
        par = reader.round(reader.graph.positive(self.read(action.amount)))
        proceeds = self.receive(par * self.read(action.price) if action.price else par)
        books = Books(reader)
        books.add((action.note.key, "issue_proceeds"), proceeds)
        for figure in ("principal", "issued"):
            books.add((action.note.key, figure), self.gate * par)

    def sell(self, action: n.Sell) -> None:
        """Take in the value of the pool's performing and defaulted loans, and leave it empty."""
        reader = self.reader
        graph = reader.graph
        if action.price:
            value = self.read(action.price) * reader["pool", "par"]
        else:
            value = reader["pool", "market_value"]
        proceeds = self.receive(graph.positive(value) + reader["pool", "defaulted_value"])
        Books(reader).add(("pool", "sale_proceeds"), proceeds)
        for figure in (*POOL_HOLDINGS, "held"):
            reader["pool", figure] *= graph.negate(self.gate)

    def book(self, action: n.Book) -> None:
        """Make an entry in a ledger. A reduction stops at zero."""
        reader = self.reader
        graph = reader.graph
        amount = reader.round(self.read(action.amount))
        balance = (action.ledger.key, "balance")
        match action.entry:
            case "set":
                reader[balance] = graph.blend(self.gate, amount, reader[balance])
            case "add":
                Books(reader).add(balance, self.gate * amount)
            case "reduce":
                reduction = graph.positive(graph.minimum(amount, reader[balance]))
                Books(reader).add(balance, self.gate * -reduction)
            case _:
                assert_never(action.entry)

    def write(self, action: n.Write) -> None:
        """Move an amount between notes' principal and what is written down on them."""
        reader = self.reader
        graph = reader.graph
        books = Books(reader)
        if action.direction == "down":
            source, target = "principal", "written_down"
        else:
            source, target = "written_down", "principal"
        all_notes = reader.contract.members(n.List(items=action.notes))
        left = self.gate * reader.round(graph.positive(self.read(action.amount)))
        for notes in _paid_together(all_notes, action.sharing):
            claims = [reader[note.key, source] for note in notes]
            amount = graph.least(left, reader.snap(graph.total(claims)))
            sizes = [reader.size(note) for note in notes] if action.sharing == "pro rata by size" else None
            shares = share_out(reader, amount, claims, sizes)
            for note, share in zip(notes, shares, strict=True):
                books.take((note.key, source), share)
                books.add((note.key, target), share)
            books.add((self.clauses[-1], "paid"), amount)
            left = reader.snap(graph.unsigned(left - amount))
            reader.movements.append(Movement(graph.clause, amount, claims, shares, left))


def run_waterfall(reader: Reader, waterfall: n.Waterfall) -> None:
    """Lower one waterfall, changing the figures in `reader`."""
    graph = reader.graph
    graph.clause = waterfall.title or waterfall.name.text
    payer = Payer(reader, waterfall.account.key, gate=graph.number(1.0), regions=RegionMarker(reader))
    payer = payer.when(waterfall.condition)
    whole = n.Block(clauses=waterfall.clauses)
    # Regions do not nest, so a waterfall with a cure in it leaves the skipping to the cure.
    if waterfall.condition and not _has_cure(reader.contract, whole):
        with payer.skippable(payer.gate):
            payer.act(whole)
    else:
        payer.act(whole)


def dry_run(reader: Reader, citation: n.Citation) -> Value:
    """What the cited clauses would pay if they ran now and cash were no limit."""
    # They run inside a made-up clause, whose total is the answer.
    outer_clause = Span(clause="dry run")
    account = reader.contract.find(citation.block, n.Waterfall).account.key
    scratch = reader.fork()
    scratch.opening = reader.opening or reader
    payer = Payer(scratch, account, reader.graph.number(1.0), clauses=(outer_clause,), again=True, dry=True)
    scratch[outer_clause, "paid"] = 0.0
    for clause in reader.contract.cited(citation, enclosed=True):
        payer.run(clause)
    return scratch[outer_clause, "paid"]


def _paid_together(parties: list[_Party], sharing: n.Sharing | None) -> list[list[_Party]]:
    """The groups that each share one movement: every party alone if in order, and all at once if pro rata."""
    if sharing in (None, "in order"):
        return [[party] for party in parties]
    return [parties]


def _uses_another_account(contract: Contract, action: n.Action) -> bool:
    """Whether an action, or any clause that it runs, draws on an account or names its own."""
    return isinstance(action, n.Draw) or any(
        clause.source or _uses_another_account(contract, clause.action) for clause in contract.inner(action)
    )


def _has_cure(contract: Contract, action: n.Action) -> bool:
    return isinstance(action, n.Cure) or any(
        _has_cure(contract, clause.action) for clause in contract.inner(action)
    )
