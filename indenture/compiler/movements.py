"""What a claim amounts to, and what paying it changes."""

from indenture.compiler.expressions import Cell, Reader
from indenture.compiler.ir import Value
from indenture.dsl import nodes as n
from indenture.dsl.scope import Payee
from indenture.dsl.vocabulary import POOL_MEASURES

BALANCES = {
    "principal": "principal",
    "deferred": "deferred_interest",
    "losses": "written_down",
    "owed": "unpaid",
}
"""The figure that holds each kind of debt that is a whole balance. The other kinds are parts of `unpaid`."""


def claim(reader: Reader, payee: Payee, hurdle: n.Expr | None) -> Value | None:
    """None for a payee that takes all it is offered."""
    party, debt = payee
    if hurdle:
        return reader.graph.positive(reader.round(reader.hurdle_left(party, hurdle)))
    if debt == "all":
        return None
    return reader.graph.positive(reader.figure(party, BALANCES.get(debt, debt)))


class Books:
    """Changes a reader's figures. A `trial` stays linear in the amount, for the slope of a cure."""

    def __init__(self, reader: Reader, *, trial: bool = False) -> None:
        self.reader = reader
        self.graph = reader.graph
        self.trial = trial

    def add(self, cell: Cell, amount: Value) -> None:
        total = self.reader[cell] + amount
        self.reader[cell] = total if self.trial or total is amount else self.reader.snap(total)

    def take(self, cell: Cell, amount: Value, *, covered: bool = True) -> None:
        """`covered` says that the amount is no more than the figure."""
        left = self.reader[cell] - amount
        if not self.trial:
            left = self.reader.snap(self.graph.unsigned(left) if covered else left)
        self.reader[cell] = left

    def credit(self, payee: Payee | None, amount: Value) -> None:
        """The receiving side of a payment. A payee of None is a purchase of loans."""
        if payee is None:
            self._buy_loans(amount)
        elif isinstance(payee.party, n.Account):
            self.add((payee.party.key, "balance"), amount)
        else:
            self._repay(payee.party.key, payee.debt, amount)

    def _buy_loans(self, cash: Value) -> None:
        par = cash / self.graph.input("feed", "purchase:price")
        self.reader["pool", "par"] += par
        self.reader["pool", "purchases"] += par
        for measure in POOL_MEASURES:
            self.reader["pool", measure] += par * self.graph.input("feed", f"purchase:{measure}")

    def _repay(self, key: str, debt: str, amount: Value) -> None:
        reader = self.reader
        self.add((key, "principal_paid" if debt in ("principal", "losses") else "interest_paid"), amount)
        if debt == "all":
            return
        self.take((key, BALANCES.get(debt, "unpaid")), amount, covered=debt in BALANCES)
        if debt not in BALANCES and not self.trial:
            reader[key, "unpaid"] = self.graph.positive(reader[key, "unpaid"])
        # A general payment clears interest on arrears, then arrears, then this date's amount.
        if debt in ("owed", "arrears_interest") and reader[key, "arrears_interest"].constant != 0:
            left = self.graph.positive(reader[key, "arrears_interest"] - amount)
            reader[key, "arrears_interest"] = reader.snap(left)
        if debt == "current":
            self.take((key, "current"), amount)
        elif debt == "owed":
            reader[key, "current"] = self.graph.minimum(reader[key, "current"], reader[key, "unpaid"])
