"""The part of the pool that depends on the waterfall: purchases, recoveries on their way, and a sale.

The loans held at the start do not depend on it, so their flows arrive as feeds.
"""

from indenture.compiler.expressions import Reader
from indenture.compiler.ir import Port, Value
from indenture.compiler.migrating_purchases import MigratingPurchases, MigratingShape
from indenture.compiler.pooled_purchases import SUMS, PooledPurchases
from indenture.compiler.vintages import VintagePurchases, Vintages
from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import POOL_CASH, POOL_HOLDINGS

DELAYS = {
    **dict.fromkeys(("recoveries", "defaults"), "recovery_lag"),
    **dict.fromkeys(("purchases", *SUMS), "purchase_term"),
}
"""The setting that gives the length of each queue."""

_FED = (*POOL_CASH, *POOL_HOLDINGS, "defaults", "recoverable")
"""`recoverable` is what this date's defaults will recover, once the lag has passed."""

PurchaseShape = Vintages | MigratingShape
"""Given to a step that cannot keep its purchases as a few running sums."""


class PoolStep:
    def __init__(self, reader: Reader, outputs: dict[Port, Value], shape: PurchaseShape | None) -> None:
        self.reader = reader
        self.graph = reader.graph
        self.outputs = outputs
        actions = {type(node) for node in reader.contract.nodes}
        self.sells = n.Sell in actions
        self.awaiting_par = self.graph.number(0.0)
        """Of the loans that have defaulted in this run, and are not yet recovered."""
        self.purchases: PooledPurchases | VintagePurchases | MigratingPurchases | None = None
        if isinstance(shape, MigratingShape):
            self.purchases = MigratingPurchases(self.graph, outputs, reader.contract.terms.day_count, shape)
        elif shape:
            self.purchases = VintagePurchases(self.graph, outputs, shape)
        elif n.Reinvest in actions:
            self.purchases = PooledPurchases(self.graph, outputs, reader.contract.terms.day_count)

    def _state(self, name: str) -> Value:
        return self.graph.input("state", ("pool", name))

    def perform(self) -> None:
        """Put this date's figures in the reader."""
        graph = self.graph
        reader = self.reader
        figures = {name: graph.input("feed", f"pool:{name}", signed=name == "interest") for name in _FED}
        if self.purchases:
            self.purchases.perform(figures)
        self._await_recoveries(figures)
        if isinstance(self.purchases, MigratingPurchases):
            figures["defaults"] += self.purchases.written_off
        figures["interest"] = graph.positive(figures["interest"])

        # `held` is 1 until the pool is sold, and 0 after.
        held = self._state("held") if self.sells else graph.number(1.0)
        reader["pool", "held"] = held
        figures = {name: value * held for name, value in figures.items()}
        newly_expected = (
            figures["recoveries"] + figures["pending_recoveries"] - self._state("pending_recoveries")
        )
        figures["losses"] = figures["defaults"] - newly_expected
        figures["opening_par"] = self._state("par")
        for name, value in figures.items():
            reader["pool", name] = reader.round(value) if name in POOL_CASH else value

    def _await_recoveries(self, figures: dict[str, Value]) -> None:
        """Queue this date's defaults, and add the recoveries that arrive and the loans that still wait."""
        graph = self.graph
        arrived, pending = self.queue("recoveries", figures.pop("recoverable"))
        if self.purchases:
            pending += self.purchases.advanced_recoveries
        figures["recoveries"] += arrived
        figures["pending_recoveries"] += pending

        modelled_defaults = figures["defaults"] * graph.input("series", "pool is modelled")
        _, defaulted_par = self.queue("defaults", modelled_defaults)
        self.awaiting_par = defaulted_par
        figures["defaulted_par"] += defaulted_par
        at_price = defaulted_par * graph.input("feed", "pool:defaulted_price")
        figures["defaulted_value"] += graph.select(
            graph.input("series", "defaults are priced"), at_price, pending
        )

    def queue(self, name: str, amount: Value, *, signed: bool = False) -> tuple[Value, Value]:
        """What arrives on this date, and what is still on its way."""
        graph = self.graph
        self.outputs[Port("queued", name)] = amount
        arrived = graph.select(
            graph.input("series", "recovers at once"), amount, graph.input("delayed", name, signed=signed)
        )
        waiting = graph.input("state", ("pool", f"queued {name}"), signed=signed) + (amount - arrived)
        if not signed:
            waiting = graph.positive(waiting)
        self.outputs[Port("state", ("pool", f"queued {name}"))] = waiting
        return arrived, waiting

    def carry(self) -> None:
        """Take the date's purchases, and any sale, to the next date."""
        reader = self.reader
        if self.purchases:
            self.purchases.carry(reader["pool", "purchases"] * self.graph.input("series", "pool is modelled"))
        for name in ("par", "pending_recoveries", "held"):
            self.outputs[Port("state", ("pool", name))] = reader["pool", name]
