"""Run clauses: move cash to claims, within conditions, caps and cures."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span
from indenture.dsl.scope import Payee
from indenture.dsl.vocabulary import POOL_HOLDINGS, POOL_MEASURES
from indenture.runtime import trace
from indenture.runtime.reference.shares import UNLIMITED, share_out
from indenture.runtime.reference.state import State
from indenture.scenario.values import CENT, ONE, ZERO, to_cents

_HELPS = Decimal("1e-20")
_BALANCES = {"principal": "principal", "deferred": "deferred_interest", "losses": "written_down"}


@dataclass(frozen=True)
class Payer:
    state: State
    account: str
    events: list[trace.Event]
    clauses: tuple[Span, ...] = ()
    """The clauses under way. Each counts every payment as made under it."""
    ceilings: tuple[tuple[Span, Decimal], ...] = ()
    """For each cap under way, the most that its clause's total may reach."""
    curing: tuple[n.Test, ...] = ()
    again: bool = False
    """A second run pays claims only. It books, draws and sells nothing."""
    dry: bool = False
    """A dry run finds what clauses claim, by paying as if the cash were there."""

    def read(self, expr: n.Expr) -> Any:
        return replace(self.state, account=self.account).read(expr)

    def round(self, amount: Decimal) -> Decimal:
        return to_cents(amount, self.state.contract.terms.rounding)

    def record(self, kind: type[trace.Event], *details: Any) -> None:
        self.events.append(kind(self.state.period.end, self.clauses, *details))

    def holds(self, condition: n.Expr | None) -> bool:
        holds = condition is None or bool(self.read(condition))
        if condition is not None:
            self.record(trace.Condition, holds)
        return holds

    @property
    def cash(self) -> Decimal:
        return max(ZERO, self.state.cells[self.account, "balance"])

    @property
    def room(self) -> Decimal:
        cells = self.state.cells
        return max(ZERO, min((most - cells[span, "paid"] for span, most in self.ceilings), default=UNLIMITED))

    def capped(self, span: Span, room: Decimal) -> "Payer":
        return replace(self, ceilings=(*self.ceilings, (span, self.state.cells[span, "paid"] + room)))

    def run(self, clause: n.Clause) -> None:
        payer, cells, span = (
            replace(self, clauses=(*self.clauses, clause.span)),
            self.state.cells,
            clause.span,
        )
        if not payer.holds(clause.condition):
            return
        if clause.source:
            payer = replace(payer, account=clause.source.key)
        if clause.limit:
            # A cap such as `target - reserve.balance` already counts what was paid, so is not charged twice.
            cap = self.round(payer.read(clause.limit))
            cells[span, "cap"] = max(cells[span, "cap"], cap)
            payer = payer.capped(span, min(cap, cells[span, "cap"] - cells[span, "paid"]))
        payer.act(clause.action)

    def act(self, action: n.Action) -> None:
        contract = self.state.contract
        match action:
            case n.Pay() | n.Deposit():
                payees, hurdle = contract.payees(action), getattr(action, "hurdle", None)
                sharing = getattr(action, "sharing", None) or "in order"
                for group in [[payee] for payee in payees] if sharing == "in order" else [payees]:
                    self.pay(group, [self.claim(payee, hurdle) for payee in group], sharing)
            case n.Reinvest():
                self.pay([None], [ZERO if self.state.cells["pool", "sold"] else UNLIMITED], "in order")
            case n.Cure():
                tests = tuple(contract.find(name, n.Test) for name in action.tests)
                found = [self.state.coverage(test) for test in tests]
                for test, figures in zip(tests, found, strict=True):
                    self.record(trace.Reading, test.name.text, *figures[:3], figures.passes)
                if not all(figures.passes for figures in found):
                    replace(self, curing=tests).act(action.remedy)
            case n.Split():
                self.split(action)
            case n.Block() | n.Apply() | n.Rerun():
                for clause in contract.inner(action):
                    replace(self, again=self.again or isinstance(action, n.Rerun)).run(clause)
            case _ if not self.again:
                self.act_once(action)

    def claim(self, payee: Payee, hurdle: n.Expr | None) -> Decimal:
        party, debt = payee
        if hurdle:
            return max(
                ZERO,
                self.round(
                    self.state.cells[(party.key, hurdle), "hurdle"] - self.state.figure(party, "paid")
                ),
            )
        if debt == "all":
            return UNLIMITED
        owed: Decimal = self.state.figure(party, {"owed": "unpaid", **_BALANCES}.get(debt, debt))
        return max(ZERO, owed)

    def split(self, split: n.Split) -> None:
        offered = min(self.cash, self.room)
        fractions = [min(ONE, max(ZERO, self.read(share.fraction))) for share in split.shares]
        amounts = [self.round(fraction * offered) for fraction in fractions]
        odd = 0 if self.state.contract.terms.odd_cent == "first" else -1
        amounts[odd] += self.round(sum(fractions) * offered) - sum(amounts)
        for share, amount in zip(split.shares, amounts, strict=True):
            self.capped(share.clause.span, amount).run(share.clause)

    def pay(self, payees: list[Payee] | list[None], claims: list[Decimal], sharing: str) -> None:
        """The one way that cash leaves an account. A payee of None is a purchase of loans."""
        amount = min(sum(claims, ZERO), self.room, UNLIMITED if self.dry else self.cash)
        if self.curing and amount:
            amount = self.cure(payees, claims, amount)
        if amount == UNLIMITED:
            amount = self.cash
        shares = share_out(amount, claims, self.weights(payees, claims, sharing), self.state.contract.terms)
        for payee, claim, share in zip(payees, claims, shares, strict=True):
            self.move(payee, share)
            name, debt = _describe(payee)
            source = self.state.contract.names[self.account].name.text
            self.record(
                trace.Payment, source, name, debt, None if claim == UNLIMITED else claim, share, self.cash
            )

    def weights(self, payees: list[Any], claims: list[Decimal], sharing: str | None) -> list[Decimal]:
        if sharing == "pro rata by size":
            return [self.state.assumptions.size(payee.party) for payee in payees]
        return claims

    def cure(self, payees: list[Any], claims: list[Decimal], most: Decimal) -> Decimal:
        """The least that this step must pay. Slack is linear in it, so one trial gives the slope."""
        failing = [(test, found) for test in self.curing if not (found := self.state.coverage(test)).passes]
        trial, probe = replace(self, state=self.state.fork()), most if most.is_finite() else ONE
        for payee, claim in zip(payees, claims, strict=True):
            trial.move(payee, probe if len(payees) == 1 else probe * claim / sum(claims))
        needed = ZERO
        for test, found in failing:
            slope = (trial.state.coverage(test).slack - found.slack) / probe
            need = self.round(-found.slack / slope) if slope > _HELPS else most
            if slope > _HELPS and found.slack + need * slope <= -found.dust:
                need += CENT
            needed = max(needed, need)
        return min(needed, most)

    def move(self, payee: Payee | None, amount: Decimal) -> None:
        cells = self.state.cells
        cells[self.account, "balance"] -= amount
        for span in set(self.clauses):
            cells[span, "paid"] += amount
        if self.again and amount:
            cells[self.clauses, "paid again"] += amount
        if payee is None:
            par = amount / self.state.assumptions.dated("purchase_price")[self.state.position].value
            for figure in ("par", "purchases", *POOL_MEASURES):
                cells["pool", figure] += par * (cells["purchase", figure] if figure in POOL_MEASURES else ONE)
            return
        key, debt = payee.party.key, payee.debt
        if isinstance(payee.party, n.Account):
            cells[key, "balance"] += amount
            return
        cells[key, "principal_paid" if debt in ("principal", "losses") else "interest_paid"] += amount
        if debt in _BALANCES:
            cells[key, _BALANCES[debt]] -= amount
        elif debt != "all":
            # A general payment clears interest on arrears, then arrears, then this date's amount.
            cells[key, "unpaid"] -= amount
            if debt in ("owed", "arrears_interest"):
                cells[key, "arrears_interest"] = max(ZERO, cells[key, "arrears_interest"] - amount)
            current = cells[key, "current"] - (amount if debt == "current" else ZERO)
            cells[key, "current"] = min(current, cells[key, "unpaid"])

    def act_once(self, action: n.Action) -> None:
        cells, contract = self.state.cells, self.state.contract
        match action:
            case n.Draw():
                payee = Payee(contract.find(n.Name(text=self.account), n.Account), "all")
                replace(self, account=action.account.key).pay([payee], [UNLIMITED], "in order")
            case n.Receive():
                cells[self.clauses[-1], "paid"] += self.receive("receipt", self.read(action.amount))
            case n.Sell():
                value = (
                    self.read(action.price) * cells["pool", "par"]
                    if action.price
                    else cells["pool", "market_value"]
                )
                proceeds = self.receive("sale", max(ZERO, value) + cells["pool", "pending_recoveries"])
                cells[self.clauses[-1], "paid"] += proceeds
                cells["pool", "sale_proceeds"] += proceeds
                cells.update({("pool", figure): ZERO for figure in POOL_HOLDINGS})
                cells["pool", "sold"] = ONE
            case n.Book():
                amount, key = self.round(self.read(action.amount)), (action.ledger.key, "balance")
                if action.entry == "set":
                    change = amount - cells[key]
                else:
                    change = amount if action.entry == "add" else -max(ZERO, min(amount, cells[key]))
                cells[key] += change
                self.record(trace.Entry, contract.names[action.ledger.key].name.text, "ledger", change)
            case n.Write():
                self.write(action)

    def receive(self, what: str, amount: Decimal) -> Decimal:
        amount = max(ZERO, self.round(amount))
        self.state.cells[self.account, "balance"] += amount
        name = self.state.contract.names[self.account].name.text
        self.record(trace.Payment, None, name, what, amount, amount, self.cash)
        return amount

    def write(self, action: n.Write) -> None:
        cells, contract = self.state.cells, self.state.contract
        source, target = ("principal", "written_down")[:: 1 if action.direction == "down" else -1]
        notes = [
            Payee(contract.find(note.name, n.Note), source)
            for note in contract.members(n.List(items=action.notes))
        ]
        left = max(ZERO, self.round(self.read(action.amount)))
        for group in [[note] for note in notes] if action.sharing in (None, "in order") else [notes]:
            claims = [cells[note.party.key, source] for note in group]
            amount = min(left, sum(claims, ZERO))
            shares = share_out(amount, claims, self.weights(group, claims, action.sharing), contract.terms)
            for (note, _), share in zip(group, shares, strict=True):
                cells[note.key, source] -= share
                cells[note.key, target] += share
                self.record(trace.Entry, note.name.text, f"write-{action.direction}", share)
            cells[self.clauses[-1], "paid"] += amount
            left -= amount


def dry_run(state: State, citation: n.Citation) -> Decimal:
    """What the cited clauses would pay if they ran now and cash were no limit."""
    total = Span(clause="dry run")
    account = state.contract.find(citation.block, n.Waterfall).account.key
    payer = Payer(state.fork(), account, [], (total,), again=True, dry=True)
    payer.state.opening = state.opening or state
    before = payer.state.cells[total, "paid"]
    for clause in state.contract.cited(citation, enclosed=True):
        payer.run(clause)
    return payer.state.cells[total, "paid"] - before


def _describe(payee: Payee | None) -> tuple[str, str]:
    if payee is None:
        return "pool", "purchase"
    party, debt = payee
    if isinstance(party, n.Account):
        return party.name.text, "deposit"
    owed = "fee" if isinstance(party, n.Fee) else "interest"
    words = {"all": "residual", "deferred": "deferred interest", "principal": "principal", "losses": "losses"}
    return party.name.text, words.get(debt, owed)
