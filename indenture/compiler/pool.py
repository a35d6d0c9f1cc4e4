"""The part of the pool that depends on the waterfall: purchases, recoveries on their way, and a sale.

The loans held at the start do not depend on it, so their flows arrive as feeds.
"""

from indenture.compiler.expressions import Reader
from indenture.compiler.ir import Port, Value
from indenture.dsl import nodes as n
from indenture.dsl.vocabulary import POOL_CASH, POOL_HOLDINGS, POOL_MEASURES

DELAYS = {
    "recoveries": "recovery_lag",
    "defaults": "recovery_lag",
    "purchases": "purchase_term",
    "margin": "purchase_term",
}
"""The setting that gives the length of each queue."""


class PoolStep:
    def __init__(self, reader: Reader, outputs: dict[Port, Value]) -> None:
        self.reader, self.g, self.outputs = reader, reader.g, outputs
        kinds = {type(node) for node in reader.contract.nodes}
        self.buys, self.sells = n.Reinvest in kinds, n.Sell in kinds
        self.bought = self.margin = self.g.number(0.0)

    def state(self, name: str, *, signed: bool = False) -> Value:
        return self.g.input("state", ("pool", name), signed=signed)

    def feed(self, name: str, *, signed: bool = False) -> Value:
        return self.g.input("feed", name, signed=signed)

    def perform(self) -> None:
        """Put this date's figures in the reader."""
        g, reader = self.g, self.reader
        names = (*POOL_CASH, *POOL_HOLDINGS, "defaults", "recoverable")
        figures = {name: self.feed(f"pool:{name}", signed=name == "interest") for name in names}
        defaults = figures["defaults"] * g.input("series", "defaults are queued")
        if self.buys:
            defaults += self._purchases(figures)

        arrived, pending = self._queue("recoveries", figures.pop("recoverable"))
        figures["recoveries"] += arrived
        figures["pending_recoveries"] += pending
        _, defaulted = self._queue("defaults", defaults)
        figures["defaulted_par"] += defaulted
        marked = defaulted * self.feed("pool:defaulted_price")
        figures["defaulted_value"] += g.select(g.input("series", "defaults are priced"), marked, pending)
        figures["interest"] = g.positive(figures["interest"])

        reader["pool", "held"] = held = self.state("held") if self.sells else g.number(1.0)
        figures = {name: value * held for name, value in figures.items()}
        recoverable = figures["recoveries"] + figures["pending_recoveries"] - self.state("pending_recoveries")
        figures |= {"losses": figures["defaults"] - recoverable, "opening_par": self.state("par")}
        for name, value in figures.items():
            reader["pool", name] = reader.round(value) if name in POOL_CASH else value

    def _purchases(self, figures: dict[str, Value]) -> Value:
        """Add what purchases pay, and give their defaults. All of them decay alike, so one balance serves."""
        g = self.g
        opening, hazard = self.state("bought"), self.feed("purchase:hazard")
        defaults = opening * hazard
        survivors, margin = (
            g.unsigned(opening - defaults),
            self.state("margin", signed=True) * g.negate(hazard),
        )
        lasted = self.feed("purchase:survival")
        maturing = g.minimum(g.input("delayed", "purchases") * lasted, survivors)
        left, speed = g.unsigned(survivors - maturing), self.feed("purchase:prepayment")
        prepaid = left * speed
        self.bought = g.unsigned(left - prepaid)
        self.margin = (margin - g.input("delayed", "margin", signed=True) * lasted) * g.negate(speed)

        index = self.feed("purchase:index", signed=True)
        figures["interest"] += (survivors * index + margin) * g.input(
            "series", self.reader.contract.terms.day_count
        )
        figures["defaults"] += defaults
        figures["recoverable"] += defaults * self.feed("purchase:recovery")
        figures["scheduled_principal"] += maturing
        figures["prepayments"] += prepaid
        figures["par"] += self.bought
        for measure in POOL_MEASURES:
            figures[measure] += self.bought * self.feed(f"purchase:{measure}")
        return defaults

    def _queue(self, name: str, amount: Value) -> tuple[Value, Value]:
        """What arrives on this date, and what is still on its way."""
        g = self.g
        self.outputs[Port("queued", name)] = amount
        arrived = g.select(g.input("series", "recovers at once"), amount, g.input("delayed", name))
        waiting = g.positive(self.state(f"queued {name}") + (amount - arrived))
        self.outputs[Port("state", ("pool", f"queued {name}"))] = waiting
        return arrived, waiting

    def carry(self) -> None:
        """Take the date's purchases, and any sale, to the next date."""
        reader = self.reader
        purchases = reader["pool", "purchases"] * self.g.input("series", "purchases are modelled")
        margin = purchases * self.feed("purchase:spread", signed=True)
        self.outputs |= {Port("queued", "purchases"): purchases, Port("queued", "margin"): margin}
        carried = {name: reader["pool", name] for name in ("par", "pending_recoveries", "held")}
        carried |= {"bought": self.bought + purchases, "margin": self.margin + margin}
        self.outputs |= {Port("state", ("pool", name)): value for name, value in carried.items()}
