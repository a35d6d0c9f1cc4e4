"""One payment date from stated balances, which is the form of a solver's counterexample.

The solver knows a figure by its port in the compiled step. This module turns such figures into what a
user would type: the lines of a scenario, and one row of collections.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from indenture.compiler.expressions import Cell
from indenture.compiler.ir import Port
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.literals import literal
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import memory_length
from indenture.dsl.vocabulary import DATE, MONEY, POOL_CASH, POOL_HOLDINGS, RATIO, TRUTH, Unit
from indenture.scenario.values import HALF_CENT, ONE, ZERO

POOL_FIGURES = tuple(dict.fromkeys((*POOL_CASH, "defaults", *POOL_HOLDINGS)))
PRICE = Port("feed", "purchase:price")
PAR = Port("feed", "pool:par")
DEFAULTS = Port("feed", "pool:defaults")
LEAVES_PAR = (DEFAULTS, Port("feed", "pool:scheduled_principal"), Port("feed", "pool:prepayments"))
"""What takes par out of the pool."""

_ALWAYS_REPORTED = (*POOL_CASH, "defaults", "par", "pending_recoveries")


class StatedFigure(NamedTuple):
    """A balance as the date starts, or something that the date is fed: a collection, an input or a price."""

    ports: tuple[Port | None, ...]
    """Its port in each deal. Two deals may name an account differently, and one may lack it."""
    value: Decimal

    @property
    def is_balance(self) -> bool:
        return any(port.kind == "state" for port in self.ports if port)


@dataclass(frozen=True)
class StatedDate:
    """A balance that is left out is as at closing. A feed that is left out is its default, or else zero."""

    position: int
    """How many payment dates come before it."""
    figures: tuple[StatedFigure, ...]
    defaults_are_read: bool
    """If no deal reads the pool's defaults, they can account for any par that is missing."""

    def values(self, side: int) -> dict[Port, Decimal]:
        """The figures of one deal."""
        return {port: figure.value for figure in self.figures if (port := figure.ports[side])}

    def is_reachable(self, starting_par: Decimal) -> bool:
        """Whether it starts from closing, with collections that the pool could pay."""
        if self.position or any(figure.is_balance for figure in self.figures):
            return False
        feeds = self._rolled_forward(starting_par)
        return abs(_par_left(starting_par, feeds) - feeds[PAR]) < HALF_CENT

    def collections(self, starting_par: Decimal, figures_read: Iterable[str]) -> dict[str, list[Decimal]]:
        """One row of supplied collections, which is the same for every deal."""
        feeds = self._rolled_forward(starting_par)
        reported = {*_ALWAYS_REPORTED, *figures_read}
        return {
            f"pool.{figure}": [feeds.get(Port("feed", f"pool:{figure}"), ZERO)]
            for figure in POOL_FIGURES
            if figure in reported
        }

    def _rolled_forward(self, starting_par: Decimal) -> dict[Port, Decimal]:
        """The figures, with par or defaults filled in so that par rolls forward if it can."""
        feeds = self.values(0)
        if PAR not in feeds:
            feeds[PAR] = max(ZERO, _par_left(starting_par, feeds))
        elif not self.defaults_are_read:
            feeds[DEFAULTS] = max(ZERO, _par_left(starting_par, feeds) - feeds[PAR])
        return feeds

    def scenario_lines(self, contract: Contract, side: int, start: date) -> tuple[str, ...]:
        """The settings that put one deal in this state on `start`, the first day of the period."""
        writer = _ScenarioWriter(contract, self.values(side))
        return f"start = {start}", *writer.events(), *writer.balances(), *writer.history(), *writer.inputs()


def _par_left(starting_par: Decimal, feeds: dict[Port, Decimal]) -> Decimal:
    return starting_par - sum((feeds.get(port, ZERO) for port in LEAVES_PAR), ZERO)


class _ScenarioWriter:
    def __init__(self, contract: Contract, values: dict[Port, Decimal]) -> None:
        self.contract = contract
        self.values = values

    def _state(self, cell: Cell) -> Decimal | None:
        return self.values.get(Port("state", cell))

    def _text(self, value: Decimal, unit: Unit) -> str:
        return literal(value, unit, self.contract.terms.currency)

    def events(self) -> Iterator[str]:
        for event in self.contract.all(n.Event):
            occurred = self._state((event.key, "occurred"))
            if occurred is not None:
                yield f"{event.name.text} = {self._text(occurred, TRUTH)}"

    def balances(self) -> Iterator[str]:
        stated: dict[str, Decimal | None] = {}
        for key, item in self.contract.names.items():
            name = item.name.text
            if isinstance(item, n.Note):
                principal = self._state((key, "principal"))
                deferred = self._state((key, "deferred_interest"))
                stated[f"{name}.balance"] = None if principal is None else principal + (deferred or ZERO)
                stated[f"{name}.deferred_interest"] = deferred
                stated[f"{name}.interest_unpaid"] = self._state((key, "unpaid"))
                stated[f"{name}.written_down"] = self._state((key, "written_down"))
            elif isinstance(item, n.Fee):
                stated[f"{name}.unpaid"] = self._state((key, "unpaid"))
            elif isinstance(item, n.Account | n.Ledger):
                stated[f"{name}.balance"] = self._state((key, "balance"))
        for note, rate in self.contract.hurdles:
            owed = self._state(((note.key, rate), "hurdle"))
            if owed is not None:
                stated[f"{note.name.text}.irr_balance"] = owed
        for figure in ("par", "pending_recoveries"):
            stated[f"pool.{figure}"] = self._state(("pool", figure))
        for name, value in stated.items():
            if value is not None:
                yield f"{name} = {self._text(value, MONEY)}"

    def history(self) -> Iterator[str]:
        """What `previous`, `trailing` and the like remember of earlier dates."""
        conditions = [line.condition for block in self.contract.all(n.Invariant) for line in block.conditions]
        for call in self.contract.memories(conditions):
            remembered = [self._state((call, str(age))) for age in range(memory_length(call))]
            if all(value is None for value in remembered):
                continue
            texts = [self._text(value or ZERO, self.contract.unit(call)) for value in remembered]
            text = texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
            yield f"{format_expr(call)} = {text}"

    def inputs(self) -> Iterator[str]:
        for key, item in self.contract.names.items():
            if not isinstance(item, n.Input | n.Index):
                continue
            value = self.values.get(Port("feed", key))
            if value is None and isinstance(item, n.Input) and item.default:
                continue
            unit = self.contract.unit(item.name)
            if unit in (MONEY, RATIO, TRUTH):
                yield f"{item.name.text} = {self._text(value or ZERO, unit)}"
            elif unit == DATE:
                yield f"{item.name.text} = {self.contract.terms.closing}"
            else:
                yield f"{item.name.text} = 0 days"
        buys = any(isinstance(node, n.Reinvest) for node in self.contract.nodes)
        if buys and "purchase_price" not in self.contract.names:
            yield f"purchase_price = {self._text(self.values.get(PRICE, ONE), RATIO)}"
