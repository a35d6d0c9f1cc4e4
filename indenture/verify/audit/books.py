"""An auditor's own books for one date, kept from the trace and not by the interpreter's clauses."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span
from indenture.dsl.scope import Payee
from indenture.dsl.vocabulary import POOL_HOLDINGS, POOL_MEASURES
from indenture.runtime.reference.state import State
from indenture.scenario.values import ONE, ZERO, to_cents

UNLIMITED = Decimal("Infinity")
"""A claim on all that is offered, or the room under no cap."""
_BALANCES = {"principal": "principal", "deferred": "deferred_interest", "losses": "written_down"}
"""The figure that holds each debt which is a balance of its own."""
_OLDEST_FIRST = ("arrears_interest", "arrears", "current")
"""The parts of unpaid interest, in the order in which a payment clears them."""


class Books:
    """The figures sit in a `State`, so that the deal's expressions can be read against them."""

    def __init__(self, state: State) -> None:
        self.state = replace(state, cells=state.cells.copy(), opening=state.opening or state, warnings=[])
        self.cells = self.state.cells

    def copy(self) -> "Books":
        return Books(self.state)

    def read(self, expr: n.Expr, account: str) -> Any:
        """An expression's value, where `available` is the cash in `account`."""
        self.state.account = account
        return self.state.read(expr)

    def round(self, amount: Decimal) -> Decimal:
        return to_cents(amount, self.state.contract.terms.rounding)

    def _unpaid_parts(self, key: str) -> dict[str, Decimal]:
        """Arrears have no figure of their own: they are the rest of what is unpaid."""
        parts = {part: self.cells[key, part] for part in ("arrears_interest", "current")}
        return parts | {"arrears": self.cells[key, "unpaid"] - sum(parts.values())}

    def claim(self, payee: Payee | None, hurdle: n.Expr | None = None) -> Decimal:
        """What a payee may take. A payee of None is a purchase of loans."""
        if payee is None:
            return ZERO if self.cells["pool", "sold"] else UNLIMITED
        key = payee.party.key
        if hurdle:
            paid = self.cells[key, "interest_paid"] + self.cells[key, "principal_paid"]
            owed = self.round(self.cells[(key, hurdle), "hurdle"] + self.cells[key, "issue_proceeds"] - paid)
        elif payee.debt in _OLDEST_FIRST:
            owed = self._unpaid_parts(key)[payee.debt]
        elif payee.debt == "all":
            owed = UNLIMITED
        else:
            owed = self.cells[key, _BALANCES.get(payee.debt, "unpaid")]
        return max(ZERO, owed)

    def pay(
        self, account: str, payee: Payee | None, amount: Decimal, path: tuple[Span, ...], again: bool
    ) -> None:
        """Book a payment under each clause of `path`. `again` says that a later clause reran it."""
        if not amount:
            return
        self.cells[account, "balance"] -= amount
        for span in set(path):
            self.cells[span, "paid"] += amount
        if again:
            self.cells[path, "paid again"] += amount
        if payee is None:
            self._buy(amount)
        elif isinstance(payee.party, n.Account):
            self.cells[payee.party.key, "balance"] += amount
        else:
            self._settle(payee.party.key, payee.debt, amount)

    def _buy(self, cash: Decimal) -> None:
        par = cash / self.cells["purchase", "price"]
        weights = {"par": ONE, "purchases": ONE} | {key: self.cells["purchase", key] for key in POOL_MEASURES}
        for figure, weight in weights.items():
            self.cells["pool", figure] += par * weight

    def _settle(self, key: str, debt: str, amount: Decimal) -> None:
        self.cells[key, "principal_paid" if debt in ("principal", "losses") else "interest_paid"] += amount
        if debt in _BALANCES:
            self.cells[key, _BALANCES[debt]] -= amount
        elif debt != "all":
            parts = self._unpaid_parts(key)
            self.cells[key, "unpaid"] -= amount
            left = amount
            for part in _OLDEST_FIRST if debt == "owed" else (debt,):
                cleared = min(left, parts[part])
                left -= cleared
                if part != "arrears":
                    self.cells[key, part] -= cleared

    def sell(self, proceeds: Decimal) -> None:
        self.cells["pool", "sale_proceeds"] += proceeds
        self.cells["pool", "sold"] = ONE
        for figure in POOL_HOLDINGS:
            self.cells["pool", figure] = ZERO
