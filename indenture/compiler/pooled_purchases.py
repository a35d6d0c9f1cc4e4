"""Purchases kept as a few running sums, which serves whenever they all default and prepay alike.

Each sum is of par times something that is fixed on the day of purchase, such as the spread or the price.
It decays with the par. Each date's addition also waits in a queue, and what is left of it is taken off
when those loans mature. So a later price or spread never rewrites an earlier one.
"""

from indenture.compiler.ir import Graph, Port, Value

PER_PAR = " per par"
PER_COST = " per cost"
"""A purchase adds its par times one feed, and its cost times another, to a measure of value."""

SUMS = {
    "margin": "purchase:spread",
    "cost": "purchase:price",
    "discount par": "purchase:discount_par",
    "discount cost": "purchase:discount_cost",
}
"""The sums beside par itself, each with the feed that gives its weight on the day of purchase."""


class PooledPurchases:
    def __init__(self, graph: Graph, outputs: dict[Port, Value], day_count: str) -> None:
        self.graph = graph
        self.outputs = outputs
        self.day_count = day_count
        self.par = graph.number(0.0)
        self.sums: dict[str, Value] = {}
        self.advanced_recoveries = graph.number(0.0)
        """There are none, since advances need `VintagePurchases`."""

    def _feed(self, name: str, *, signed: bool = False) -> Value:
        return self.graph.input("feed", f"purchase:{name}", signed=signed)

    def perform(self, figures: dict[str, Value]) -> None:
        """Add what earlier purchases do on this date to the pool's figures."""
        graph = self.graph
        hazard = self._feed("hazard")
        survival = self._feed("survival")
        prepayment = self._feed("prepayment")

        opening = graph.input("state", ("pool", "bought"))
        defaults = opening * hazard
        survivors = graph.unsigned(opening - defaults)
        maturing = graph.minimum(graph.input("delayed", "purchases") * survival, survivors)
        left = graph.unsigned(survivors - maturing)
        prepaid = left * prepayment
        self.par = graph.unsigned(left - prepaid)

        after_defaults = {}
        for name in SUMS:
            signed = name == "margin"
            after_defaults[name] = graph.input("state", ("pool", name), signed=signed) * graph.negate(hazard)
            matured = graph.input("delayed", name, signed=signed) * survival
            closing = (after_defaults[name] - matured) * graph.negate(prepayment)
            self.sums[name] = closing if signed else graph.positive(closing)

        yearly_interest = survivors * self._feed("index", signed=True) + after_defaults["margin"]
        figures["interest"] += yearly_interest * graph.input("series", self.day_count)
        figures["defaults"] += defaults
        figures["recoverable"] += defaults * self._feed("recovery")
        figures["scheduled_principal"] += maturing
        figures["prepayments"] += prepaid
        figures["par"] += self.par
        figures["ccc_par"] += self.par * self._feed("ccc_par")
        figures["discount_par"] += self.sums["discount par"]
        figures["discount_cost"] += self.sums["discount cost"]
        for measure in ("market_value", "ccc_value"):
            figures[measure] += self.par * self._feed(measure + PER_PAR)
            figures[measure] += self.sums["cost"] * self._feed(measure + PER_COST)

    def carry(self, purchases: Value) -> None:
        """Add this date's purchases."""
        self.outputs[Port("queued", "purchases")] = purchases
        self.outputs[Port("state", ("pool", "bought"))] = self.par + purchases
        for name, weight in SUMS.items():
            added = purchases * self.graph.input("feed", weight, signed=name == "margin")
            self.outputs[Port("queued", name)] = added
            self.outputs[Port("state", ("pool", name))] = self.sums[name] + added
