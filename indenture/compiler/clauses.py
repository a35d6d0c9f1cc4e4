"""Lower clauses. Every payment is one movement of `min(cash, claim, caps)`, scaled by its conditions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce

from indenture.compiler.cures import Cure
from indenture.compiler.expressions import Cell, Movement, Reader
from indenture.compiler.ir import Value
from indenture.compiler.movements import Books, claim
from indenture.compiler.operations import TINY
from indenture.compiler.shares import share_out
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span
from indenture.dsl.scope import Payee
from indenture.dsl.vocabulary import POOL_HOLDINGS

_FIRST_STEPS = (1, 3)
"""A cure nearly always ends within its first steps, so the rest form regions of their own."""


class Regions:
    """Marks stretches of clauses that change nothing where a guard is 0, so that they can be skipped."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.guard: Value | None = None
        self._before: dict[Cell, Value] = {}

    def open(self, guard: Value) -> None:
        self.close()
        self.guard, self._before = guard, dict(self.reader.cells)

    def narrow(self, guard: Value) -> None:
        """Go on in a new region, whose guard is worked out, and so skipped, within this one."""
        cell = (object(), "guard")
        self.reader[cell] = guard
        self.close()
        self.open(self.reader.cells.pop(cell))

    def close(self) -> None:
        if self.guard:
            reader, g, zero = self.reader, self.reader.g, self.reader.g.number(0.0)
            region = len(g.values)
            for cell, value in reader.cells.items():
                # A cap is read, and its room set, whether or not anything is then paid.
                if cell[1] != "cap" and (cell in self._before or cell[1] not in ("room", "share")):
                    reader[cell] = g.apply(
                        "merge", self.guard, value, self._before.get(cell, zero), data=region
                    )
        self.guard = None


@dataclass(frozen=True)
class Payer:
    reader: Reader
    account: str
    gate: Value
    regions: Regions | None = None
    clauses: tuple[Span, ...] = ()
    budgets: tuple[Cell, ...] = ()
    """The room left under each cap or share that is under way."""
    cure: Cure | None = None
    cure_context: "Payer | None" = None
    """The payer as the cure began, if all of its steps draw on one account."""
    cap_gate: Value | None = None
    again: bool = False
    dry: bool = False

    def read(self, expr: n.Expr) -> Value:
        return replace(self.reader, account=self.account).read(expr)

    @property
    def cash(self) -> Value:
        return self.reader.g.positive(self.reader[self.account, "balance"])

    def within(self, kind: str, room: Value) -> "Payer":
        cell = (object(), kind)
        self.reader[cell] = room
        return replace(self, budgets=(*self.budgets, cell))

    def when(self, condition: n.Expr | None) -> "Payer":
        return replace(self, gate=self.gate * self.read(condition)) if condition else self

    @contextmanager
    def skippable(self, guard: Value) -> Iterator[None]:
        if not self.regions or self.regions.guard:
            yield
            return
        self.regions.open(guard)
        yield
        self.regions.close()

    def run(self, clause: n.Clause) -> None:
        reader, g, span = self.reader, self.reader.g, clause.span
        heading = g.clause
        g.clause = span.clause if not self.clauses or self.dry else f"{self.clauses[0].clause}: {span.clause}"
        payer = replace(self.when(clause.condition), clauses=(*self.clauses, span))
        if clause.source:
            payer = replace(payer, account=clause.source.key)
        if clause.limit:
            cap = g.positive(reader.round(payer.read(clause.limit)))
            highest, paid = g.maximum(reader[span, "cap"], cap), reader[span, "paid"]
            reader[span, "cap"] = g.blend(payer.gate * (self.cap_gate or 1.0), highest, reader[span, "cap"])
            room = cap if paid.constant == 0 else g.minimum(cap, reader.snap(g.positive(highest - paid)))
            payer = payer.within("room", room)
        payer.act(clause.action)
        g.clause = heading

    def act(self, action: n.Action) -> None:
        reader, contract = self.reader, self.reader.contract
        match action:
            case n.Pay() | n.Deposit():
                payees, hurdle = contract.payees(action), getattr(action, "hurdle", None)
                sharing = getattr(action, "sharing", None) or "in order"
                for group in [[payee] for payee in payees] if sharing == "in order" else [payees]:
                    self.pay(group, hurdle, by_size=sharing == "pro rata by size")
            case n.Reinvest():
                replace(self, gate=self.gate * reader["pool", "held"]).pay([None])
            case n.Cure():
                self.run_cure(action)
            case n.Split():
                self.split(action)
            case n.Block() | n.Apply() | n.Rerun():
                for clause in contract.inner(action):
                    replace(self, again=self.again or isinstance(action, n.Rerun)).run(clause)
            case _ if not self.again:
                self.act_once(action)

    def run_cure(self, action: n.Cure) -> None:
        contract = self.reader.contract
        cure = Cure(self.reader, [contract.find(name, n.Test) for name in action.tests], dry=self.dry)
        own_cash = not any(isinstance(step, n.Draw) for step in _steps(self.reader, action.remedy))
        payer = replace(self, cure=cure, cure_context=self if own_cash else None, cap_gate=cure.failing())
        with self.skippable(payer.cure_guard()):
            payer.act(action.remedy)

    def cure_guard(self) -> Value:
        assert self.cure
        g, start = self.reader.g, self.cure_context
        return self.cure.failing() * start.gate * g.less(0.0, start.cash) if start else self.cure.failing()

    def split(self, split: n.Split) -> None:
        reader, g = self.reader, self.reader.g
        offered = reduce(g.minimum, (reader[cell] for cell in self.budgets), self.cash)
        fractions = [g.minimum(g.positive(self.read(share.fraction)), 1.0) for share in split.shares]
        amounts = [reader.round(fraction * offered) for fraction in fractions]
        odd = 0 if reader.contract.terms.odd_cent == "first" else len(amounts) - 1
        others = g.total(amount for position, amount in enumerate(amounts) if position != odd)
        amounts[odd] = reader.snap(g.positive(reader.round(g.total(fractions) * offered) - others))
        for share, amount in zip(split.shares, amounts, strict=True):
            self.within("share", amount).run(share.clause)

    def pay(
        self, payees: Sequence[Payee | None], hurdle: n.Expr | None = None, *, by_size: bool = False
    ) -> None:
        reader, g, cure, start = self.reader, self.reader.g, self.cure, self.cure_context
        if cure and start and cure.exhausted():
            return
        if cure and cure.steps in _FIRST_STEPS and self.regions and start:
            self.regions.narrow(self.cure_guard())
        claims = [claim(reader, payee, hurdle) if payee else None for payee in payees]
        bounds = [reader.snap(g.total(filter(None, claims))) if len(claims) > 1 else claims[0]] * (
            None not in claims
        )
        bounds += [reader[cell] for cell in self.budgets if cell[1] == "room"] + [self.cash] * (not self.dry)
        most = reduce(g.least, filter(None, bounds)) if bounds else None
        # A share is cut from the cash, so it often ties with it. The soft form must not shave it.
        for cell in self.budgets:
            if cell[1] == "share":
                most = g.minimum(most, reader[cell]) if most else reader[cell]
        if cure:
            most = cure.amount(most, self.cash, lambda probe: self.trial(payees, claims, probe))
        amount = self.gate * (most or self.cash)
        sizes = [reader.size(payee.party) for payee in payees if payee] if by_size else None
        shares = share_out(reader, amount, [claim or amount for claim in claims], sizes)
        self.move(Books(reader), amount, payees, shares)
        left = reader[self.account, "balance"]
        reader.movements.append(Movement(g.clause, amount, claims, shares, left, curing=bool(cure)))
        if cure:
            cure.paid(
                amount,
                payees,
                certain=bool(start and (self.gate, self.budgets) == (start.gate, start.budgets)),
            )

    def trial(self, payees: Sequence[Payee | None], claims: Sequence[Value | None], probe: Value) -> Reader:
        g, reader = self.reader.g, self.reader.fork()
        total = g.maximum(g.total(filter(None, claims)), TINY)
        shares = [probe * (claim / total) if claim and len(claims) > 1 else probe for claim in claims]
        self.move(Books(reader, trial=True), probe, payees, shares)
        return reader

    def move(
        self, books: Books, amount: Value, payees: Sequence[Payee | None], shares: Sequence[Value]
    ) -> None:
        books.take((self.account, "balance"), amount, covered=not self.dry)
        for cell in self.budgets:
            books.take(cell, amount)
        for span in dict.fromkeys(self.clauses):
            books.add((span, "paid"), amount)
        if self.again:
            books.add((self.clauses, "paid again"), amount)
        for payee, share in zip(payees, shares, strict=True):
            books.credit(payee, share)

    def act_once(self, action: n.Action) -> None:
        reader, g, books = self.reader, self.reader.g, Books(self.reader)
        match action:
            case n.Draw():
                payee = Payee(reader.contract.find(n.Name(text=self.account), n.Account), "all")
                replace(self, account=action.account.key).pay([payee])
            case n.Receive():
                self.receive(self.read(action.amount))
            case n.Sell():
                value = (
                    self.read(action.price) * reader["pool", "par"]
                    if action.price
                    else reader["pool", "market_value"]
                )
                books.add(
                    ("pool", "sale_proceeds"),
                    self.receive(g.positive(value) + reader["pool", "pending_recoveries"]),
                )
                for figure in (*POOL_HOLDINGS, "held"):
                    reader["pool", figure] *= g.negate(self.gate)
            case n.Book():
                amount, cell = reader.round(self.read(action.amount)), (action.ledger.key, "balance")
                if action.entry == "set":
                    reader[cell] = g.blend(self.gate, amount, reader[cell])
                else:
                    change = amount if action.entry == "add" else -g.positive(g.minimum(amount, reader[cell]))
                    books.add(cell, self.gate * change)
            case n.Write():
                self.write(action)

    def receive(self, amount: Value) -> Value:
        received = self.gate * self.reader.round(self.reader.g.positive(amount))
        for cell in ((self.account, "balance"), (self.clauses[-1], "paid")):
            Books(self.reader).add(cell, received)
        return received

    def write(self, action: n.Write) -> None:
        reader, g, books = self.reader, self.reader.g, Books(self.reader)
        source, target = ("principal", "written_down")[:: 1 if action.direction == "down" else -1]
        notes = reader.contract.members(n.List(items=action.notes))
        left = self.gate * reader.round(g.positive(self.read(action.amount)))
        for group in [[note] for note in notes] if action.sharing in (None, "in order") else [notes]:
            claims = [reader[note.key, source] for note in group]
            amount = g.least(left, reader.snap(g.total(claims)))
            sizes = [reader.size(note) for note in group] if action.sharing == "pro rata by size" else None
            shares = share_out(reader, amount, claims, sizes)
            for note, share in zip(group, shares, strict=True):
                books.take((note.key, source), share)
                books.add((note.key, target), share)
            books.add((self.clauses[-1], "paid"), amount)
            left = reader.snap(g.unsigned(left - amount))
            reader.movements.append(Movement(g.clause, amount, claims, shares, left))


def _steps(reader: Reader, action: n.Action) -> Iterator[n.Action]:
    """Every action that this one runs. A clause with its own account shows as a draw on it."""
    yield action
    for clause in reader.contract.inner(action):
        if clause.source:
            yield n.Draw(account=clause.source)
        yield from _steps(reader, clause.action)


def run_waterfall(reader: Reader, waterfall: n.Waterfall) -> None:
    g = reader.g
    g.clause = waterfall.title or waterfall.name.text
    payer = Payer(reader, waterfall.account.key, g.number(1.0), Regions(reader)).when(waterfall.condition)
    whole = n.Block(clauses=waterfall.clauses)
    if waterfall.condition and not any(isinstance(step, n.Cure) for step in _steps(reader, whole)):
        with payer.skippable(payer.gate):
            payer.act(whole)
    else:
        payer.act(whole)


def dry_run(reader: Reader, citation: n.Citation) -> Value:
    """What the cited clauses would pay if they ran now and cash were no limit."""
    total, g = Span(clause="dry run"), reader.g
    account = reader.contract.find(citation.block, n.Waterfall).account.key
    payer = Payer(reader.fork(), account, g.number(1.0), clauses=(total,), again=True, dry=True)
    payer.reader.opening, payer.reader[total, "paid"] = reader.opening or reader, 0.0
    for clause in reader.contract.cited(citation, enclosed=True):
        payer.run(clause)
    return payer.reader[total, "paid"]
