"""Purchases kept apart by the date on which they were bought.

This is for scenarios in which one balance cannot stand for them all: a loss curve, whose hazard depends on
how much was bought; advances; and `order = bma`. The state has the par that was bought at each age, and the
feeds have the figures of a unit of it.
"""

from typing import NamedTuple

from indenture.compiler.ir import Graph, Port, Value
from indenture.dsl.vocabulary import POOL_MEASURES

STARTING_LOANS = 0
"""The "age" under which the loans held at the start are fed. They are one unit to begin with."""

CURVE_DEFAULTS = "pool:curve_defaults"

_PERFORMING = ("interest", "scheduled_principal", "prepayments", "par", *POOL_MEASURES)


class Vintages(NamedTuple):
    """The shape of such a step. A scenario with another shape needs another compile."""

    oldest: int
    """The most dates for which a purchase is held."""
    advance_dates: int
    """On how many dates a servicer advances for a default, its own date included. Zero without advances."""
    loss_curve: bool


def feed_name(age: int, figure: str) -> str:
    return f"vintage {age}:{figure}"


def units_cell(age: int) -> tuple[str, str]:
    """The state that holds a vintage's par as it was bought, less what a loss curve has taken."""
    return "pool", f"vintage {age}"


def advanced(figure: str, delay: int) -> str:
    """Names the interest or the recoveries that are advanced so many dates after a default."""
    return f"{figure} advanced after {delay}"


class VintagePurchases:
    def __init__(self, graph: Graph, outputs: dict[Port, Value], shape: Vintages) -> None:
        self.graph = graph
        self.outputs = outputs
        self.shape = shape
        self.units = [graph.input("state", units_cell(age)) for age in range(shape.oldest + 1)]
        self.surviving = graph.number(1.0)
        self.advanced_recoveries = graph.number(0.0)
        """Still to come, after this date."""

    def total(self, figure: str) -> Value:
        signed = figure.startswith("interest")
        feeds = (
            self.graph.input("feed", feed_name(age, figure), signed=signed) for age in range(len(self.units))
        )
        return self.graph.total(units * feed for units, feed in zip(self.units, feeds, strict=True))

    def perform(self, figures: dict[str, Value]) -> None:
        """Add what every performing loan does on this date to the pool's figures."""
        graph = self.graph
        defaulting = graph.number(1.0)
        if self.shape.loss_curve:
            wanted = graph.input("feed", CURVE_DEFAULTS)
            opening_par = self.total("defaults")
            defaulting = wanted / graph.maximum(graph.maximum(opening_par, wanted), 1e-100)
            self.surviving = graph.unsigned(1.0 - defaulting)
        for figure in _PERFORMING:
            figures[figure] += self.surviving * self.total(figure)
        figures["defaults"] += defaulting * self.total("defaults")
        if not self.shape.advance_dates:
            figures["recoverable"] += defaulting * self.total("recoverable")
            return
        interest, _ = self._advance("interest", defaulting)
        recoveries, self.advanced_recoveries = self._advance("recoveries", defaulting)
        figures["interest"] += interest
        figures["recoveries"] += recoveries

    def _advance(self, figure: str, defaulting: Value) -> tuple[Value, Value]:
        """What is advanced on this date, and what is promised for later ones."""
        graph = self.graph
        last = self.shape.advance_dates - 1
        promised = []
        for delay in range(last + 1):
            amount = defaulting * self.total(advanced(figure, delay))
            if delay < last:
                amount += graph.input("state", ("pool", advanced(figure, delay)), signed=figure == "interest")
            promised.append(amount)
        today, *later = promised
        for delay, amount in enumerate(later):
            self.outputs[Port("state", ("pool", advanced(figure, delay)))] = amount
        return today, graph.total(later)

    def carry(self, purchases: Value) -> None:
        """Every vintage grows one date older, and this date's purchases become the youngest."""
        starting, *bought = (units * self.surviving for units in self.units)
        for age, units in enumerate([starting, purchases, *bought][: len(self.units)]):
            self.outputs[Port("state", units_cell(age))] = units
