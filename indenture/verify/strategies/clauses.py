"""Waterfalls and sequences: a usual priority of payments, with clauses of every kind mixed in."""

from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import partial
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import MONEY, RATIO
from indenture.verify.strategies.choices import dot, name, number, op
from indenture.verify.strategies.expressions import Expressions

_ON_NOTES = ("interest on", "principal of") * 3 + (
    "deferred interest on", "losses on", "current interest on", "arrears of", "interest on arrears of",
)  # fmt: skip
_ON_FEES = (None, None, None, "current", "arrears of", "interest on arrears of")
_LABELS = (
    [f"({letter})" for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"],
    [f"({numeral})" for numeral in ("i", "ii", "iii", "iv", "v", "vi")],
    [f"{digit}." for digit in range(1, 7)],
)
_MOST_REPEATED = 14
"""Citations and sequences are written out in full, so this many clauses in one keeps a deal cheap."""


class Clauses:
    """Makes the clauses of one deal, from the names that `Structure` has declared so far."""

    def __init__(self, expressions: Expressions) -> None:
        self.expressions = expressions
        self.choices = expressions.choices
        self.notes: list[str] = []
        self.fees: list[str] = []
        self.accounts: list[str] = []
        self.ledgers: list[str] = []
        self.residuals: list[str] = []
        self.equity: str | None = None
        """The residual note, if it has a size."""
        self.group: str | None = None
        self.curable: list[str] = []
        self.sequences: list[n.Sequence] = []
        self.remedies: list[n.Sequence] = []
        self._cited: dict[n.Citation, tuple[n.Clause, ...]] = {}

    # Blocks

    def sequence(self, title: str, *, remedy: bool) -> n.Sequence:
        choices = self.choices
        account = self.accounts[0]
        if remedy and choices.chance(60):
            debts = choices.pick((("principal of",), ("interest on", "deferred interest on", "principal of")))
            steps = [self._pay(debt, note) for note in self.notes for debt in debts]
            clauses = [
                self.clause(step, 8)
                for step in steps[: choices.between(3, 4 if self.expressions.scale.small else 9)]
            ]
            if choices.chance(30):
                clauses.insert(choices.between(0, len(clauses)), self._step(account, 1))
        else:
            make = self._step if remedy else self.any
            clauses = [make(account, 1) for _ in range(choices.between(1, 4))]
        sequence = n.Sequence(
            name=name(title),
            title=choices.maybe(30, lambda: "Note Payment Sequence"),
            clauses=_labelled(clauses),
        )
        self.sequences.append(sequence)
        if remedy:
            self.remedies.append(sequence)
        self._cite(title, sequence.clauses, owed=False)
        return sequence

    def waterfall(self, title: str, account: str, condition: n.Expr | None) -> n.Waterfall:
        choices = self.choices
        clauses: tuple[n.Clause, ...] = ()
        unusual = partial(self.any, account, 1 if self.expressions.scale.small else 2)
        for usual in self._usual(account):
            extras: list[Callable[[], n.Clause]] = [unusual for _ in range(choices.pick((0, 0, 0, 1, 1, 2)))]
            for make in (*extras, usual):
                clauses = _labelled([*clauses, make()][: len(_LABELS[0])])
                self._cite(title, clauses, owed=True, whole=False)
        self._cite(title, clauses, owed=True)
        heading = choices.maybe(40, lambda: f"Section 11.{choices.between(1, 9)}")
        return n.Waterfall(
            name=name(title), title=heading, account=name(account), condition=condition, clauses=clauses
        )

    def _usual(self, account: str) -> Iterable[Callable[[], n.Clause]]:
        """Makers of the usual clauses in order: a fee, interest and cures, a sale, principal and the rest."""
        choices = self.choices
        steps: list[Callable[[], n.Action]] = []
        if self.fees:
            steps.append(partial(self._pay, None, self.fees[0]))
        for note in self.notes:
            steps.append(partial(self._pay, "interest on", note))
            if self.curable and choices.chance(50):
                steps.append(partial(self._cure, account))
        for step in steps:
            if choices.chance(self.expressions.scale.odds(70)):
                yield lambda step=step: self.clause(step(), 10)  # type: ignore[misc]
        if choices.chance(15):
            yield self._sale
        if choices.chance(70):
            limit = choices.maybe(70, lambda: op(dot("pool", "principal"), "+", dot("pool", "recoveries")))
            yield lambda: n.Clause(action=self._pay_notes("principal of"), limit=limit)
        if self.residuals and choices.chance(75):
            yield lambda: self.clause(self._residual(), 20)
        else:
            yield lambda: self.any(account, 2)

    def _cite(self, title: str, clauses: tuple[n.Clause, ...], *, owed: bool, whole: bool = True) -> None:
        """Let later clauses cite a run of these."""
        choices = self.choices
        prefix = ""
        cited = clauses
        if not whole:
            while isinstance(cited[-1].action, n.Block) and choices.chance(50):
                prefix += cited[-1].label or ""
                cited = cited[-1].action.clauses
            if prefix:
                cited = cited[choices.between(0, len(cited) - 1) :]
                cited = cited[: choices.between(1, len(cited))]
            else:
                cited = cited[-choices.between(1, 4) :]
        first = prefix + (cited[0].label or "")
        last = prefix + (cited[-1].label or "")
        labels = {} if whole else {"first": first, "last": last if last != first else None}
        citation = n.Citation(block=name(title), **labels)
        self._cited[citation] = clauses[-1:] if prefix else cited
        self.expressions.paid.append(citation)
        if owed and self._cheap(self._cited[citation]):
            self.expressions.owed.append(citation)

    def _written_out(self, clauses: Iterable[n.Clause]) -> Iterable[n.Node]:
        """Every node of these clauses, and of those that they apply or cite."""
        for node in (node for clause in clauses for node in clause.walk()):
            yield node
            if isinstance(node, n.Apply):
                yield from self._written_out(self._cited[n.Citation(block=node.sequence)])
            elif isinstance(node, n.Rerun) or (isinstance(node, n.Under) and node.measure != "paid"):
                yield from self._written_out(self._cited[node.citation])

    def _cheap(self, clauses: Iterable[n.Clause]) -> bool:
        return sum(isinstance(node, n.Clause) for node in self._written_out(clauses)) <= _MOST_REPEATED

    def _can_run(self, clauses: tuple[n.Clause, ...], account: str, *, again: bool = False) -> bool:
        """Whether these are cheap, and never move cash from this account to itself."""
        moves = (n.Deposit,) if again else (n.Deposit, n.Draw)
        nodes = list(self._written_out(clauses))
        cheap = sum(isinstance(node, n.Clause) for node in nodes) <= _MOST_REPEATED
        return cheap and not any(isinstance(node, moves) and node.account.text == account for node in nodes)

    # Clauses

    def clause(self, action: n.Action, odds: int, *, capped: bool = False) -> n.Clause:
        """The action, with a condition and a cap at these odds."""
        choices = self.choices
        expressions = self.expressions
        condition = choices.maybe(odds, lambda: self.read(expressions.truth))
        takes_cap = not isinstance(action, n.Split | n.Receive | n.Sell | n.Write | n.Book)
        cap_odds = 80 if capped else odds
        limit = choices.maybe(cap_odds if takes_cap else 0, lambda: self._cap(action))
        return n.Clause(condition=condition, action=action, limit=limit)

    def read(self, make: Callable[[], n.Expr]) -> n.Expr:
        """An expression that may read `available`."""
        self.expressions.in_clause = True
        expr = make()
        self.expressions.in_clause = False
        return expr

    def _cap(self, action: n.Action) -> n.Expr:
        if isinstance(action, n.Deposit) and self.choices.chance(50):
            return op(self.expressions.scale.stock(0, 4), "-", dot(action.account, "balance"))
        return self.read(self.expressions.amount)

    def _sourced(self, account: str, make: Callable[[str], n.Action], odds: int) -> n.Clause:
        """A clause that now and then pays from another account."""
        source = self.choices.maybe(10, lambda: self.choices.pick(self.accounts))
        action = make(source or account)
        greedy = isinstance(action, n.Deposit | n.Reinvest) or (
            isinstance(action, n.Pay) and any(claim.debt == "principal of" for claim in action.claims)
        )
        clause = self.clause(action, odds, capped=greedy)
        return clause.but(source=name(source)) if source else clause

    def any(self, account: str, depth: int) -> n.Clause:
        """A clause of any kind, with blocks nested at most `depth` deep."""
        return self._sourced(account, lambda payer: self._action(payer, depth), 30)

    def _action(self, account: str, depth: int) -> n.Action:
        choices = self.choices
        expressions = self.expressions
        can_nest = depth > 0

        def block() -> n.Action:
            return n.Block(clauses=tuple(self.any(account, depth - 1) for _ in range(choices.between(1, 3))))

        return choices.one_of(
            (14, lambda: self._payment(account)),
            (3 if self.curable else 0, lambda: self._cure(account)),
            (4 if can_nest else 0, block),
            (3 if can_nest else 0, lambda: self._split(account, depth - 1)),
            (2, lambda: self._apply(account, self.sequences)),
            (4, lambda: self._rerun(account)),
            (2 if self.equity else 0, self._hurdle),
            (2, lambda: n.Receive(amount=self.read(expressions.amount))),
            (3, self._issue),
            (3, self._write),
            (4 if self.ledgers else 0, self._book),
        )

    def _payment(self, account: str) -> n.Action:
        choices = self.choices
        others = [name(other) for other in self.accounts if other != account]
        return choices.one_of(
            (4, lambda: self._pay_notes(choices.pick(_ON_NOTES))),
            (4, lambda: self._pay_several(account)),
            (3 if others else 0, lambda: n.Deposit(account=choices.pick(others))),
            (2 if others else 0, lambda: n.Draw(account=choices.pick(others))),
            (2, n.Reinvest),
        )

    def _step(self, account: str, depth: int) -> n.Clause:
        """A clause that a cure can run."""
        choices = self.choices
        if depth and choices.chance(20):
            steps = tuple(self._step(account, 0) for _ in range(choices.between(1, 3)))
            return self.clause(n.Block(clauses=steps), 40)
        return self._sourced(account, self._remedy, 20)

    def _remedy(self, account: str) -> n.Action:
        action = self._pay_notes("principal of") if self.choices.chance(35) else self._payment(account)
        by_size = isinstance(action, n.Pay) and action.sharing == "pro rata by size"
        return action.but(sharing="in order") if by_size else action

    def _cure(self, account: str) -> n.Action:
        choices = self.choices
        remedy = (
            self._apply(account, self.remedies, self._remedy) if choices.chance(60) else self._remedy(account)
        )
        return n.Cure(
            tests=tuple(map(name, choices.some(self.curable, 1, choices.pick((1, 2, 3))))), remedy=remedy
        )

    def _apply(
        self, account: str, sequences: list[n.Sequence], otherwise: Callable[[str], n.Action] | None = None
    ) -> n.Action:
        chosen = self.choices.pick(sequences) if sequences else None
        if chosen and self._can_run(chosen.clauses, account):
            return n.Apply(sequence=chosen.name)
        return (otherwise or self._payment)(account)

    def _rerun(self, account: str) -> n.Action:
        citation = self.choices.pick(list(self._cited)) if self._cited else None
        if citation and self._can_run(self._cited[citation], account, again=True):
            return n.Rerun(citation=citation)
        return self._payment(account)

    def _pay(self, debt: Any, payee: str) -> n.Action:
        return n.Pay(claims=(n.Claim(debt=debt, payee=name(payee)),))

    def _residual(self) -> n.Action:
        return self._pay(None, self.choices.pick(self.residuals))

    def _hurdle(self) -> n.Action:
        assert self.equity
        rate = self.choices.percent(-10, 30) if self.choices.chance(70) else self.expressions.constant(RATIO)
        return self._pay(None, self.equity).but(hurdle=rate)

    def _several_notes(self) -> tuple[list[n.Name | n.Range], Any]:
        choices = self.choices
        start = choices.between(0, len(self.notes) - 1)
        run = n.Range(first=name(self.notes[0]), last=name(self.notes[-1]))
        members: list[n.Name | n.Range] = choices.one_of(
            (3, lambda: [run]),
            (2, lambda: [run.but(first=name(self.notes[start]))]),
            (3, lambda: list(map(name, choices.some(self.notes, 1, 3)))),
            (1 if self.group else 0, lambda: [name(self.group or "")]),
        )
        return members, choices.pick(("in order", "in order", "pro rata", "pro rata", "pro rata by size"))

    def _pay_notes(self, debt: Any) -> n.Action:
        members, sharing = self._several_notes()
        claims = [
            n.Claim(debt=None if position else debt, payee=member) for position, member in enumerate(members)
        ]
        if self.equity and debt in ("principal of", "losses on") and self.choices.chance(15):
            claims.append(n.Claim(payee=name(self.equity)))
        return n.Pay(claims=tuple(claims), sharing=sharing)

    def _pay_several(self, account: str) -> n.Action:
        choices = self.choices
        sharing: Any = choices.pick(("pro rata", "in order"))
        # Fees come first, since a payee with no words of its own takes those before it.
        fee_debts = [(choices.pick(_ON_FEES), fee) for fee in choices.some(self.fees, 0, 2)]
        pairs: list[tuple[Any, str]] = [(debt, fee) for debt, fee in fee_debts if not debt]
        pairs += [(debt, fee) for debt, fee in fee_debts if debt]
        for note in choices.some(self.notes, 0 if pairs else 1, 2):
            parts = ("current interest on", "arrears of", "interest on arrears of", "principal of")
            chosen = choices.some(parts, 2, 3) if choices.chance(20) else [choices.pick(_ON_NOTES)]
            pairs += [(debt, note) for debt in chosen]
        greedy = [*self.residuals, *(other for other in self.accounts if other != account)]
        if sharing == "in order" and greedy and not any(debt for debt, _ in pairs):
            pairs += [(None, payee) for payee in choices.some(greedy, 0, 1)]

        def own_cap() -> n.Expr | None:
            return choices.maybe(20, lambda: self.read(self.expressions.amount))

        claims = tuple(n.Claim(debt=debt, payee=name(payee), limit=own_cap()) for debt, payee in pairs)
        return n.Pay(claims=claims, sharing=sharing if len(claims) > 1 else None)

    def _split(self, account: str, depth: int) -> n.Action:
        choices = self.choices
        first = choices.fraction(0, 100)
        fractions: list[n.Expr] = choices.one_of(
            (3, lambda: [number(first), number(1 - first)]),
            (2, lambda: [op(number(1), "/", number(3))] * 3),
            (1, lambda: [number(first * Decimal("0.4")), choices.percent(0, 60)]),
            (2, lambda: [share := self.read(self.expressions.ratio), op(number(1), "-", share)]),
            (1, lambda: [self.read(self.expressions.ratio) for _ in range(choices.between(1, 3))]),
        )

        def clause() -> n.Clause:
            if self.residuals and choices.chance(40):
                return n.Clause(action=self._residual())
            return self.any(account, depth)

        return n.Split(shares=tuple(n.Share(fraction=fraction, clause=clause()) for fraction in fractions))

    def _issue(self) -> n.Action:
        choices = self.choices
        note = choices.pick([*self.notes, *filter(None, [self.equity])])
        price = choices.maybe(
            50, lambda: choices.percent(90, 105) if choices.chance(70) else self.read(self.expressions.ratio)
        )
        return n.Issue(amount=self.read(self.expressions.amount), note=name(note), price=price)

    def _write(self) -> n.Action:
        choices = self.choices
        members, sharing = self._several_notes()
        if choices.chance(30):
            members = [name(choices.pick(self.notes))]
            sharing = None
        direction: Any = choices.pick(("down", "down", "up"))
        amount = dot("pool", "losses") if choices.chance(40) else self.read(self.expressions.amount)
        return n.Write(direction=direction, notes=tuple(members), sharing=sharing, amount=amount)

    def _book(self) -> n.Action:
        entry: Any = self.choices.pick(("add", "add", "reduce", "set"))
        ledger = name(self.choices.pick(self.ledgers))
        return n.Book(entry=entry, ledger=ledger, amount=self.read(lambda: self.expressions.of(MONEY)))

    def _sale(self) -> n.Clause:
        choices = self.choices
        expressions = self.expressions
        when = choices.one_of(
            (2, lambda: op(name("date"), ">=", name("maturity"))),
            (2, lambda: op(dot("pool", "par"), "<", expressions.scale.stock(20, 70))),
            (1, lambda: op(op(name("period"), ">", number(2)), "and", self.read(expressions.truth))),
        )
        price = choices.maybe(
            50, lambda: choices.percent(60, 105) if choices.chance(70) else self.read(expressions.ratio)
        )
        return n.Clause(condition=when, action=n.Sell(price=price))


def _labelled(clauses: Iterable[n.Clause], level: int = 0) -> tuple[n.Clause, ...]:
    def label(clause: n.Clause, text: str) -> n.Clause:
        if clause.label:
            return clause
        action = clause.action
        if isinstance(action, n.Block):
            action = action.but(clauses=_labelled(action.clauses, level + 1))
        return clause.but(label=text, action=action)

    return tuple(map(label, clauses, _LABELS[level]))
