"""Purchases that migrate, kept as the par of each class in each state.

A *class* is purchases that have the same spread and weights. On each path, feeds give the share that moves
from each state to each other. Each date's addition also waits in a queue, and what is left of it in each
state is taken off when those loans mature.
"""

from typing import NamedTuple

from indenture.compiler.ir import Graph, Port, Value
from indenture.dsl.vocabulary import POOL_MEASURES

SOLD_SHARE = "purchase:sold share"
SALE_PRICE_FIGURE = "sale price"


class Weight(NamedTuple):
    """What a unit of a class's par in one state adds to a figure."""

    figure: str
    purchase_class: int
    state: int
    feed: int


class MigratingShape(NamedTuple):
    """The shape of such a step. A scenario with another shape needs another compile."""

    routes: tuple[tuple[int, ...], ...] = ()
    """For each state, those that a purchase can move to from it. Default is one past the last."""
    first_state: int = 0
    first_sold: int = 0
    """The best state whose loans the manager sells, or the number of states."""
    classes: int = 0
    weights: tuple[Weight, ...] = ()
    """Those that are not zero."""


def move_feed(before: int, after: int) -> str:
    return f"purchase:from {before} to {after}"


def maturing_feed(state: int) -> str:
    return f"purchase:maturing in {state}"


def class_feed(number: int, figure: str) -> str:
    return f"purchase:class {number}, {figure}"


def weight_feed(number: int) -> str:
    return f"purchase:weight {number}"


def _queue(number: int) -> str:
    return f"class {number}"


def _cell(number: int, state: int) -> tuple[str, str]:
    return "pool", f"class {number} in state {state}"


ByState = dict[int, Value]


class MigratingPurchases:
    def __init__(
        self, graph: Graph, outputs: dict[Port, Value], day_count: str, shape: MigratingShape
    ) -> None:
        self.graph = graph
        self.outputs = outputs
        self.day_count = day_count
        self.shape = shape
        self.states = [state for state, routes in enumerate(shape.routes) if routes]
        self.par: list[ByState] = []
        """For each class, after the date's collections."""
        self.defaults: list[Value] = []
        self.written_off = graph.input("feed", "pool:written_off")
        """What sales below par have lost, on the starting loans and on purchases."""
        self.advanced_recoveries = graph.number(0.0)
        """There are none, since migration cannot go with advances."""

    def _feed(self, name: str, *, signed: bool = False) -> Value:
        return self.graph.input("feed", name, signed=signed)

    def perform(self, figures: dict[str, Value]) -> None:
        """Add what earlier purchases do on this date to the pool's figures."""
        if not self.shape.classes:
            return
        sales = [self._perform_class(number, figures) for number in range(self.shape.classes)]
        proceeds = self._weighed(SALE_PRICE_FIGURE, sales, signed=False)
        figures["prepayments"] += proceeds
        sold = self.graph.total(par for by_state in sales for par in by_state.values())
        self.written_off += self.graph.positive(sold - proceeds)
        for measure in POOL_MEASURES:
            figures[measure] += self._weighed(measure, self.par, signed=False)

    def _perform_class(self, number: int, figures: dict[str, Value]) -> ByState:
        """Gives the par that is sold in each state."""
        graph = self.graph
        first_sold = self.shape.first_sold
        better = [state for state in self.states if state < first_sold]
        worse = [state for state in self.states if state >= first_sold]
        defaults = self._arriving(number, self.states, len(self.shape.routes))
        self.defaults.append(defaults)

        earning = graph.number(0.0)
        sold: ByState = {}
        closing: ByState = {}
        for state in self.states:
            par = self._arriving(number, better, state)
            arriving_from_worse = self._arriving(number, worse, state)
            earning += par + arriving_from_worse
            if state >= first_sold:
                sold[state] = par * self._feed(SOLD_SHARE)
                par = graph.unsigned(par - sold[state])
            par += arriving_from_worse
            maturing = graph.minimum(
                graph.input("delayed", _queue(number)) * self._feed(maturing_feed(state)), par
            )
            left = graph.unsigned(par - maturing)
            prepaid = left * self._feed("purchase:prepayment")
            closing[state] = graph.unsigned(left - prepaid)
            figures["scheduled_principal"] += maturing
            figures["prepayments"] += prepaid
            figures["par"] += closing[state]
        self.par.append(closing)

        coupon = self._feed("purchase:index", signed=True) + self._feed(
            class_feed(number, "spread"), signed=True
        )
        figures["interest"] += earning * coupon * graph.input("series", self.day_count)
        figures["defaults"] += defaults
        figures["recoverable"] += defaults * self._feed("purchase:recovery")
        return sold

    def _arriving(self, number: int, from_states: list[int], after: int) -> Value:
        return self.graph.total(
            self.graph.input("state", _cell(number, before)) * self._feed(move_feed(before, after))
            for before in from_states
            if after in self.shape.routes[before]
        )

    def _weighed(self, figure: str, par: list[ByState], *, signed: bool) -> Value:
        by_feed: dict[int, list[Value]] = {}
        for weight in self.shape.weights:
            if weight.figure == figure:
                by_feed.setdefault(weight.feed, []).append(par[weight.purchase_class][weight.state])
        return self.graph.total(
            self.graph.total(amounts) * self._feed(weight_feed(feed), signed=signed)
            for feed, amounts in by_feed.items()
        )

    def held(self, figure: str) -> Value:
        """A weighted sum of all the performing par, without this date's purchases."""
        return self._feed(f"pool:{figure}", signed=True) + self._weighed(figure, self.par, signed=True)

    def defaulting(self, figure: str) -> Value:
        """A weighted sum of all the par that defaults on this date."""
        return self._feed(f"pool:{figure}", signed=True) + self.graph.total(
            defaults * self._feed(class_feed(number, figure), signed=True)
            for number, defaults in enumerate(self.defaults)
        )

    def carry(self, purchases: Value) -> None:
        """Add this date's purchases to their class."""
        for number, by_state in enumerate(self.par):
            added = purchases * self._feed(class_feed(number, "is bought"))
            self.outputs[Port("queued", _queue(number))] = added
            for state, par in by_state.items():
                is_first = state == self.shape.first_state
                self.outputs[Port("state", _cell(number, state))] = par + added if is_first else par
