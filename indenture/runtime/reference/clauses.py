"""Run clauses: move cash to claims, within conditions, caps and cures."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, NamedTuple, assert_never

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, Span
from indenture.dsl.scope import Payee
from indenture.dsl.vocabulary import POOL_HOLDINGS, POOL_MEASURES
from indenture.runtime import trace
from indenture.runtime.reference.shares import UNLIMITED, share_out
from indenture.runtime.reference.state import State
from indenture.scenario.values import CENT, ONE, ZERO, to_cents

_LEAST_SLOPE = Decimal("1e-20")
"""A payment that moves a test's slack by less than this for each unit paid does not help to cure it."""
_BALANCES = {"principal": "principal", "deferred": "deferred_interest", "losses": "written_down"}
"""The cell that holds each kind of debt that is not interest or a fee."""
_DEBT_WORDS = {
    "all": "residual",
    "deferred": "deferred interest",
    "principal": "principal",
    "losses": "losses",
}


class Ceiling(NamedTuple):
    """The most that the total paid under a capped clause may reach."""

    clause: Span
    total: Decimal


@dataclass
class _Allowance:
    """What a cap or a cure still makes due, were cash no limit. Only the trace reads it."""

    left: Decimal


@dataclass(frozen=True)
class Payer:
    """Where a clause runs: the paying account, and all that encloses the clause."""

    state: State
    account: str
    events: list[trace.Event]
    clauses: tuple[Span, ...] = ()
    """The clauses under way. Each counts every payment as made under it."""
    ceilings: tuple[Ceiling, ...] = ()
    caps: tuple[trace.Cap, ...] = ()
    allowances: tuple[_Allowance, ...] = ()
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
        if condition is None:
            return True
        holds = bool(self.read(condition))
        self.record(trace.Condition, holds)
        return holds

    @property
    def cash(self) -> Decimal:
        return max(ZERO, self.state.cells[self.account, "balance"])

    @property
    def room(self) -> Decimal:
        """The most that the caps around this clause still allow."""
        rooms = (ceiling.total - self.state.cells[ceiling.clause, "paid"] for ceiling in self.ceilings)
        return max(ZERO, min(rooms, default=UNLIMITED))

    @property
    def account_name(self) -> str:
        return self.state.contract.names[self.account].name.text

    def capped(self, span: Span, room: Decimal) -> "Payer":
        ceiling = Ceiling(span, self.state.cells[span, "paid"] + room)
        return replace(self, ceilings=(*self.ceilings, ceiling))

    def run(self, clause: n.Clause) -> None:
        span = clause.span
        payer = replace(self, clauses=(*self.clauses, span))
        if not payer.holds(clause.condition):
            return
        if clause.source:
            payer = replace(payer, account=clause.source.key)
        if clause.limit:
            cap, room = payer.read_cap(span, clause.limit)
            payer = replace(
                payer.capped(span, room),
                caps=(*payer.caps, trace.Cap(span, cap)),
                allowances=(*payer.allowances, _Allowance(room)),
            )
        payer.act(clause.action)

    def read_cap(self, span: Span, limit: n.Expr) -> tuple[Decimal, Decimal]:
        """The cap of a clause or of one payee, and the room that is left under it."""
        cells = self.state.cells
        cap = self.round(self.read(limit))
        # A cap such as `target - reserve.balance` already counts what was paid, so is not charged twice.
        cells[span, "cap"] = max(cells[span, "cap"], cap)
        return cap, min(cap, cells[span, "cap"] - cells[span, "paid"])

    def act(self, action: n.Action) -> None:
        if self.again and isinstance(action, n.Draw | n.Receive | n.Sell | n.Book | n.Write):
            return
        match action := n.concrete(action):
            case n.Pay():
                self.pay_claims(action, action.sharing or "in order", action.hurdle)
            case n.Deposit():
                self.pay_claims(action, "in order", None)
            case n.Reinvest():
                self.pay([None], [ZERO if self.state.cells["pool", "sold"] else UNLIMITED], "in order")
            case n.Cure():
                self.start_cure(action)
            case n.Split():
                self.split(action)
            case n.Block() | n.Apply() | n.Rerun():
                inside = replace(self, again=self.again or isinstance(action, n.Rerun))
                for clause in self.state.contract.inner(action):
                    inside.run(clause)
            case n.Draw():
                own_account = Payee(self.state.contract.find(n.Name(text=self.account), n.Account), "all")
                replace(self, account=action.account.key).pay([own_account], [UNLIMITED], "in order")
            case n.Issue():
                self.issue(action)
            case n.Receive():
                self.count_as_paid(self.receive("receipt", self.read(action.amount)))
            case n.Sell():
                self.sell(action)
            case n.Book():
                self.book(action)
            case n.Write():
                self.write(action)
            case _:
                assert_never(action)

    def count_as_paid(self, amount: Decimal) -> None:
        """For an action that takes no cash out of the account. Only its own clause counts the amount."""
        self.state.cells[self.clauses[-1], "paid"] += amount

    def pay_claims(self, action: n.Pay | n.Deposit, sharing: str, hurdle: n.Expr | None) -> None:
        payees = self.state.contract.payees(action)
        groups = [[payee] for payee in payees] if sharing == "in order" else [payees]
        caps = self.state.contract.payee_caps(action)
        rooms = {payee: max(ZERO, self.read_cap(*cap)[1]) for payee, cap in caps.items()}
        for group in groups:
            owed = [self.claim(payee, hurdle) for payee in group]
            claims = [min(debt, rooms.get(payee, UNLIMITED)) for payee, debt in zip(group, owed, strict=True)]
            shares = self.pay(group, claims, sharing, owed)
            for payee, share in zip(group, shares, strict=True):
                if payee in caps:
                    self.state.cells[caps[payee].span, "paid"] += share

    def claim(self, payee: Payee, hurdle: n.Expr | None) -> Decimal:
        party, debt = payee
        if hurdle:
            return max(ZERO, self.round(self.state.hurdle_left(party, hurdle)))
        if debt == "all":
            return UNLIMITED
        figure = "unpaid" if debt == "owed" else _BALANCES.get(debt, debt)
        owed: Decimal = self.state.figure(party, figure)
        return max(ZERO, owed)

    def split(self, split: n.Split) -> None:
        offered = min(self.cash, self.room)
        fractions = [min(ONE, max(ZERO, self.read(share.fraction))) for share in split.shares]
        amounts = [self.round(fraction * offered) for fraction in fractions]
        takes_odd_cent = 0 if self.state.contract.terms.odd_cent == "first" else -1
        amounts[takes_odd_cent] += self.round(sum(fractions) * offered) - sum(amounts)
        for share, amount in zip(split.shares, amounts, strict=True):
            self.capped(share.clause.span, amount).run(share.clause)

    def pay(
        self,
        payees: list[Payee] | list[None],
        claims: list[Decimal],
        sharing: str,
        owed: list[Decimal] | None = None,
    ) -> list[Decimal]:
        """The one way that cash leaves an account. It gives each payee's share.

        A payee of None is a purchase of loans. For the trace, `owed` has the claims before payees' own caps.
        """
        amount = min(sum(claims, ZERO), self.room, UNLIMITED if self.dry else self.cash)
        if self.curing and amount:
            amount = self.cure(payees, claims, amount)
        if amount == UNLIMITED:
            amount = self.cash
        weights = self.weights(payees, claims, sharing)
        shares = share_out(amount, claims, weights, self.state.contract.terms)
        payables = self.payables(claims, weights, shares)
        for payee, claim, whole, share, payable in zip(
            payees, claims, owed or claims, shares, payables, strict=True
        ):
            self.move(payee, share)
            name, debt = _describe(payee)
            due = None if whole == UNLIMITED else whole
            if payable is None and claim < whole:
                payable = claim
            self.record(
                trace.Payment, self.account_name, name, debt, due, share, self.cash, self.caps, payable
            )
        return shares

    def payables(
        self, claims: list[Decimal], weights: list[Decimal], shares: list[Decimal]
    ) -> Sequence[Decimal | None]:
        """For the trace: each claim's part of what the caps and cures around it make due."""
        if self.dry or not self.allowances:
            return [None] * len(claims)
        paid = sum(shares, ZERO)
        total = max(paid, min(sum(claims, ZERO), *(allowance.left for allowance in self.allowances)))
        for allowance in self.allowances:
            allowance.left -= total
        return shares if total == paid else share_out(total, claims, weights, self.state.contract.terms)

    def weights(self, payees: list[Any], claims: list[Decimal], sharing: str | None) -> list[Decimal]:
        if sharing == "pro rata by size":
            return [self.state.assumptions.size(payee.party) for payee in payees]
        return claims

    def start_cure(self, cure: n.Cure) -> None:
        tests = tuple(self.state.contract.find(name, n.Test) for name in cure.tests)
        readings = [self.state.test_figures(test) for test in tests]
        fails = not all(now.passes for now in readings)
        measuring = fails and not self.dry and trace.MEASURING_CURES.get()
        needed = self.cure_needs(cure, tests) if measuring else None
        for test, now in zip(tests, readings, strict=True):
            figures = now.numerator, now.denominator, now.trigger, now.passes
            self.record(trace.Reading, test.name.text, *figures, needed)
        if fails:
            allowances = self.allowances
            if needed is not None and needed != UNLIMITED:
                allowances += (_Allowance(needed),)
            replace(self, curing=tests, allowances=allowances).act(cure.remedy)

    def cure_needs(self, cure: n.Cure, tests: tuple[n.Test, ...]) -> Decimal | None:
        """For the trace: what a cure would pay with no limit of cash. Unlimited if that would not do."""
        trial = replace(self.state.fork(), warnings=[])
        tally = Span(clause="cure")
        payer = Payer(trial, self.account, [], (tally,), curing=tests, again=True, dry=True)
        # The trial may reach a step that the run never does, and what that reads is no part of the run.
        with self.state.assumptions.usage.paused(), suppress(InputError):
            payer.act(cure.remedy)
            cured = all(trial.test_figures(test).passes for test in tests)
            return trial.cells[tally, "paid"] if cured else UNLIMITED
        return None

    def cure(self, payees: list[Any], claims: list[Decimal], most: Decimal) -> Decimal:
        """The least that this step must pay. Slack is linear in it, so one trial gives the slope."""
        readings = [(test, self.state.test_figures(test)) for test in self.curing]
        trial = replace(self, state=self.state.fork())
        trial_amount = most if most.is_finite() else ONE
        for payee, claim in zip(payees, claims, strict=True):
            trial.move(payee, trial_amount if len(payees) == 1 else trial_amount * claim / sum(claims))
        needed = ZERO
        for test, now in readings:
            if now.passes:
                continue
            slope = (trial.state.test_figures(test).slack - now.slack) / trial_amount
            if slope <= _LEAST_SLOPE:
                return most
            need = self.round(-now.slack / slope)
            if now.slack + need * slope <= -now.dust:
                # Rounding left it a cent short.
                need += CENT
            needed = max(needed, need)
        return min(needed, most)

    def move(self, payee: Payee | None, amount: Decimal) -> None:
        """Both sides of a payment."""
        cells = self.state.cells
        cells[self.account, "balance"] -= amount
        for span in set(self.clauses):
            cells[span, "paid"] += amount
        if self.again and amount:
            cells[self.clauses, "paid again"] += amount
        if payee is None:
            self._buy_loans(amount)
        elif isinstance(payee.party, n.Account):
            cells[payee.party.key, "balance"] += amount
        else:
            self._repay(payee.party.key, payee.debt, amount)

    def _buy_loans(self, cash: Decimal) -> None:
        cells = self.state.cells
        par = cash / cells["purchase", "price"]
        cells["pool", "par"] += par
        cells["pool", "purchases"] += par
        for measure in POOL_MEASURES:
            cells["pool", measure] += par * cells["purchase", measure]

    def _repay(self, key: str, debt: str, amount: Decimal) -> None:
        cells = self.state.cells
        cells[key, "principal_paid" if debt in ("principal", "losses") else "interest_paid"] += amount
        if debt in _BALANCES:
            cells[key, _BALANCES[debt]] -= amount
        elif debt != "all":
            # A general payment clears interest on arrears, then arrears, then this date's amount.
            cells[key, "unpaid"] -= amount
            if debt in ("owed", "arrears_interest"):
                cells[key, "arrears_interest"] = max(ZERO, cells[key, "arrears_interest"] - amount)
            if debt == "current":
                cells[key, "current"] -= amount
            cells[key, "current"] = min(cells[key, "current"], cells[key, "unpaid"])

    def receive(self, what: str, amount: Decimal) -> Decimal:
        """The one way that cash enters the deal."""
        amount = max(ZERO, self.round(amount))
        self.state.cells[self.account, "balance"] += amount
        self.record(trace.Payment, None, self.account_name, what, amount, amount, self.cash)
        return amount

    def issue(self, action: n.Issue) -> None:
        """Add to a note's principal, and take in what its holders pay for that."""
        cells = self.state.cells
        note = self.state.contract.find(action.note, n.Note)
        par = max(ZERO, self.round(self.read(action.amount)))
        price = self.read(action.price) if action.price else ONE
        cells[note.key, "principal"] += par
        cells[note.key, "issued"] += par
        self.record(trace.Entry, note.name.text, "issue", par)
        proceeds = self.receive("issue proceeds", par * price)
        cells[note.key, "issue_proceeds"] += proceeds
        self.count_as_paid(proceeds)

    def sell(self, sale: n.Sell) -> None:
        cells = self.state.cells
        performing = (
            self.read(sale.price) * cells["pool", "par"] if sale.price else cells["pool", "market_value"]
        )
        proceeds = self.receive("sale", max(ZERO, performing) + cells["pool", "defaulted_value"])
        self.count_as_paid(proceeds)
        cells["pool", "sale_proceeds"] += proceeds
        for figure in POOL_HOLDINGS:
            cells["pool", figure] = ZERO
        cells["pool", "sold"] = ONE

    def book(self, entry: n.Book) -> None:
        """An entry in a ledger."""
        amount = self.round(self.read(entry.amount))
        balance = self.state.cells[entry.ledger.key, "balance"]
        if entry.entry == "set":
            change = amount - balance
        elif entry.entry == "add":
            change = amount
        else:
            change = -max(ZERO, min(amount, balance))
        self.state.cells[entry.ledger.key, "balance"] += change
        self.record(trace.Entry, self.state.contract.names[entry.ledger.key].name.text, "ledger", change)

    def write(self, action: n.Write) -> None:
        """Move principal to `written_down`, or back."""
        cells = self.state.cells
        contract = self.state.contract
        source, target = "principal", "written_down"
        if action.direction == "up":
            source, target = target, source
        members = contract.members(n.List(items=action.notes))
        notes = [Payee(contract.find(member.name, n.Note), source) for member in members]
        groups = [[note] for note in notes] if action.sharing in (None, "in order") else [notes]
        left = max(ZERO, self.round(self.read(action.amount)))
        for group in groups:
            claims = [cells[note.party.key, source] for note in group]
            amount = min(left, sum(claims, ZERO))
            shares = share_out(amount, claims, self.weights(group, claims, action.sharing), contract.terms)
            for (note, _), share in zip(group, shares, strict=True):
                cells[note.key, source] -= share
                cells[note.key, target] += share
                self.record(trace.Entry, note.name.text, f"write-{action.direction}", share)
            self.count_as_paid(amount)
            left -= amount


def dry_run(state: State, citation: n.Citation) -> Decimal:
    """What the cited clauses would pay if they ran now and cash were no limit."""
    tally = Span(clause="dry run")
    account = state.contract.find(citation.block, n.Waterfall).account.key
    payer = Payer(state.fork(), account, [], (tally,), again=True, dry=True)
    payer.state.opening = state.opening or state
    # One dry run can stand inside another, and they share the tally.
    before = payer.state.cells[tally, "paid"]
    for clause in state.contract.cited(citation, enclosed=True):
        payer.run(clause)
    return payer.state.cells[tally, "paid"] - before


def _describe(payee: Payee | None) -> tuple[str, str]:
    """Who was paid and for what, in the words of the trace."""
    if payee is None:
        return "pool", "purchase"
    party, debt = payee
    if isinstance(party, n.Account):
        return party.name.text, "deposit"
    return party.name.text, _DEBT_WORDS.get(debt, "fee" if isinstance(party, n.Fee) else "interest")
