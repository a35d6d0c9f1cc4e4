"""Sort a migrating pool's purchases into classes, and find the shape of the step that holds them.

A *class* is purchases with the same spread, and the same weights whenever they are held together. The step
keeps the par of each class in each state: see `compiler/migrating_purchases.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from indenture.collateral.migration.layout import NO_BLOCK
from indenture.collateral.migration.process import Process
from indenture.collateral.migration.weights import Measure, Source
from indenture.compiler.kernels import Floats
from indenture.compiler.loan_sums import feed_name
from indenture.compiler.migrating_purchases import MigratingShape, Weight, class_feed, weight_feed
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.scenario.state_prices import MARKETS

_MOST_CLASSES = 64


@dataclass
class _Class:
    figures: Floats
    """By date: the block of each measure, and then each of the plain figures."""
    last_held: int
    is_bought: Floats
    """By date and market."""


class Purchases:
    def __init__(
        self,
        process: Process,
        sources: Sequence[Source],
        measures: Sequence[Measure],
        if_defaulted: Mapping[str, Floats],
    ) -> None:
        self.process = process
        self.assumptions = assumptions = process.assumptions
        self.tables: dict[str, Floats] = {}
        """The feeds that depend on the market alone, by date and market."""
        self.shape = MigratingShape()
        if not assumptions.buys:
            return
        self._dates = np.arange(len(assumptions.periods))
        self._places = len(assumptions.holdings) + np.arange(len(self._dates) * len(MARKETS)).reshape(
            -1, len(MARKETS)
        )
        """The position in `sources` of the purchase of each date and market."""
        self._first_state = process.migration.purchase_credit.first_state
        self._weight_numbers: dict[bytes, int] = {}
        self._routes = self._reachable_routes()

        prices = [source.holding.loan.purchase_price for source in sources[len(assumptions.holdings) :]]
        self.tables["purchase:price"] = np.array(prices, dtype=float).reshape(self._places.shape)
        spreads = np.array([float(source.holding.loan.margin) for source in sources])
        plain = {"spread": np.broadcast_to(spreads, (len(self._dates), len(sources))), **if_defaulted}
        classes = self._classes(
            [*(measure.blocks[1:] for measure in measures), *plain.values()], len(measures)
        )
        for number, members in enumerate(classes):
            self.tables[class_feed(number, "is bought")] = members.is_bought
            for column, figure in enumerate(plain, len(measures)):
                self.tables[class_feed(number, figure)] = members.figures[:, [column] * len(MARKETS)]
        weights = []
        for column, measure in enumerate(measures):
            weights += self._weights(measure, [members.figures[:, column] for members in classes])
        self.shape = MigratingShape(
            self._routes, self._first_state, process.migration.first_sold, len(classes), tuple(weights)
        )

    def _reachable_routes(self) -> tuple[tuple[int, ...], ...]:
        """For each state that a purchase can reach, where it can go next."""
        possible: np.ndarray = np.asarray(self.process.matrices.any(0))
        reached = np.arange(self.process.states) == self._first_state
        for _ in range(self.process.states):
            reached |= possible[reached, :-1].any(0)
        return tuple(tuple(np.flatnonzero(row).tolist()) for row in possible * reached[:, None])

    def _classes(self, columns: list[np.ndarray], measure_count: int) -> list[_Class]:
        """A purchase joins the first class that it matches. A class that has matured matches any."""
        maturities = self.assumptions.arrivals("purchase_term")
        first = self._places[0, 0]
        by_purchase = np.stack([column[:, first:] for column in columns], axis=-1).astype(float)
        classes: list[_Class] = []
        for (date, market), place in np.ndenumerate(self._places):
            figures = by_purchase[:, place - first]
            for members in classes:
                both_held = slice(date + 1, members.last_held + 1)
                if np.array_equal(figures[both_held], members.figures[both_held]):
                    break
            else:
                members = _Class(np.zeros_like(figures), date, np.zeros(self._places.shape))
                members.figures[:, :measure_count] = NO_BLOCK
                classes.append(members)
            members.figures[date + 1 :] = figures[date + 1 :]
            members.last_held = maturities[date]
            members.is_bought[date, market] = 1.0
            if len(classes) > _MOST_CLASSES:
                message = f"the compiled engine can migrate at most {_MOST_CLASSES} kinds of purchase at once"
                hint = "purchases differ in their spread, and in what terms about loans read of them"
                raise error(message, self.assumptions.place("purchase_term"), hint)
        return classes

    def _weights(self, measure: Measure, blocks_by_class: list[Floats]) -> list[Weight]:
        """Feed what a purchase adds on its own date, and what each class adds in each state."""
        weights = []
        blocks_when_bought = measure.blocks[self._dates[:, None] + 1, self._places]
        for figure, table in measure.over_levels().items():
            name = f"purchase:{figure}" if figure in POOL_MEASURES else feed_name(figure, "of a purchase")
            self.tables[name] = table[blocks_when_bought, np.arange(len(MARKETS)), self._first_state]
            for number, blocks in enumerate(blocks_by_class):
                by_date = table[blocks.astype(int)]
                for state in np.flatnonzero(by_date.any((0, 1))).tolist():
                    if self._routes[state]:
                        weights.append(Weight(figure, number, state, self._feed_number(by_date[..., state])))
        return weights

    def _feed_number(self, table: Floats) -> int:
        """Equal weights share a feed."""
        number = self._weight_numbers.setdefault(table.tobytes(), len(self._weight_numbers))
        self.tables[weight_feed(number)] = table
        return number
