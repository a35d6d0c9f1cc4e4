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


def claim(reader: Reader, payee: Payee, hurdle: n.Expr | None) -> Value | None:
    """None for a payee that takes all it is offered."""
    party, debt = payee
    if hurdle:
        return reader.g.positive(
            reader.round(reader[(party.key, hurdle), "hurdle"] - reader.figure(party, "paid"))
        )
    return None if debt == "all" else reader.g.positive(reader.figure(party, BALANCES.get(debt, debt)))


class Books:
    """Changes a reader's figures. A `trial` stays linear in the amount, for the slope of a cure."""

    def __init__(self, reader: Reader, *, trial: bool = False) -> None:
        self.reader, self.trial = reader, trial

    def add(self, cell: Cell, amount: Value) -> None:
        total = self.reader[cell] + amount
        self.reader[cell] = total if self.trial or total is amount else self.reader.snap(total)

    def take(self, cell: Cell, amount: Value, *, covered: bool = True) -> None:
        """`covered` says that the amount is no more than the figure."""
        left = self.reader[cell] - amount
        if not self.trial:
            left = self.reader.snap(self.reader.g.unsigned(left) if covered else left)
        self.reader[cell] = left

    def credit(self, payee: Payee | None, amount: Value) -> None:
        """A payee of None is a purchase of loans."""
        reader, g = self.reader, self.reader.g
        if payee is None:
            par = amount / g.input("feed", "purchase:price")
            for figure in ("par", "purchases", *POOL_MEASURES):
                weight = g.input("feed", f"purchase:{figure}") if figure in POOL_MEASURES else 1.0
                reader["pool", figure] += par * weight
            return
        key, debt = payee.party.key, payee.debt
        if isinstance(payee.party, n.Account):
            self.add((key, "balance"), amount)
            return
        self.add((key, "principal_paid" if debt in ("principal", "losses") else "interest_paid"), amount)
        if debt == "all":
            return
        self.take((key, BALANCES.get(debt, "unpaid")), amount, covered=debt in BALANCES)
        if debt not in BALANCES and not self.trial:
            reader[key, "unpaid"] = g.positive(reader[key, "unpaid"])
        if debt in ("owed", "arrears_interest") and reader[key, "arrears_interest"].constant != 0:
            reader[key, "arrears_interest"] = reader.snap(
                g.positive(reader[key, "arrears_interest"] - amount)
            )
        if debt == "current":
            self.take((key, "current"), amount)
        elif debt == "owed":
            reader[key, "current"] = g.minimum(reader[key, "current"], reader[key, "unpaid"])
