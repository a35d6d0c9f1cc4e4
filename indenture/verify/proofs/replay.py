"""A counterexample as a scenario and one row of collections, and its run on the reference interpreter."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from indenture.collateral.reference.pool import SuppliedPool
from indenture.compiler.expressions import Cell
from indenture.compiler.ir import Port
from indenture.dsl import nodes as n
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import memory_length
from indenture.dsl.vocabulary import CURRENCY_SIGNS, DATE, MONEY, POOL_CASH, RATIO, TRUTH, Unit
from indenture.runtime.reference.interpreter import Interpreter
from indenture.runtime.reference.state import State
from indenture.runtime.trace import Event
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import read_overrides
from indenture.scenario.review import review
from indenture.scenario.values import ONE, ZERO
from indenture.verify.proofs.dates import POOL_FIGURES, PRICE, Date
from indenture.verify.proofs.terms import Term

PAR, DEFAULTS = Port("feed", "pool:par"), Port("feed", "pool:defaults")
ROLL = (PAR, DEFAULTS, Port("feed", "pool:scheduled_principal"), Port("feed", "pool:prepayments"))


@dataclass(frozen=True)
class Case:
    position: int
    state: Mapping[Term, Decimal]
    """What is left out is as at closing."""
    feeds: Mapping[Term, Decimal]
    """What is left out is its default, or else zero. The pool's par rolls forward."""

    @property
    def from_closing(self) -> bool:
        return not (self.position or self.state)


class Run(NamedTuple):
    before: State
    after: State
    events: list[Event]


def unit(date: Date, port: Port) -> Unit:
    """Of a variable."""
    contract, name = date.contract, port.name
    if date.variables[port].truth:
        return TRUTH
    if isinstance(name, tuple):
        return contract.unit(name[0]) if isinstance(name[0], n.Call) else MONEY
    if isinstance(name, str) and name in contract.names:
        return contract.unit(contract.names[name].name)
    return MONEY if str(name).startswith(("pool:", "start:")) else RATIO


def literal(date: Date, value: Any, kind: Unit) -> str:
    """As a deal file would write it, with every digit."""
    if kind == TRUTH:
        return str(bool(value)).lower()
    number = Decimal(value).normalize()
    if kind != MONEY:
        return f"{(number * 100).normalize() + 0:f}%"
    places = max(0, -int(number.as_tuple().exponent))
    # Three decimals would look like thousands.
    places = {1: 2, 3: 4}.get(places, places)
    return f"{'-' * (number < 0)}{CURRENCY_SIGNS[date.contract.terms.currency]}{abs(number):,.{places}f}"


class Replay:
    def __init__(self, date: Date, case: Case) -> None:
        self.date, self.contract = date, date.contract
        self.period = date.a.periods[case.position]
        given = {**case.state, **case.feeds}
        self.values = {port: given[term] for port, term in date.variables.items() if term in given}
        self.settings = [f"start = {self.period.start}", *self._balances(), *self._history(), *self._inputs()]
        read = {
            *POOL_CASH,
            "defaults",
            "par",
            "pending_recoveries",
            *self.contract.pool_figures(date.lowering.extra),
        }
        self.row = {
            figure: self.values.get(Port("feed", f"pool:{figure}"), ZERO)
            for figure in POOL_FIGURES
            if figure in read
        }
        if PAR not in self.values:
            self.row["par"] = max(ZERO, self.rolled_par)
        elif DEFAULTS not in date.variables:
            # The deal does not read defaults, so they can account for any par that is missing.
            self.row["defaults"] = max(ZERO, self.rolled_par - self.row["par"])

    @property
    def rolled_par(self) -> Decimal:
        """The opening par at closing, less this date's principal and defaults."""
        gone = (self.row[figure] for figure in ("scheduled_principal", "prepayments", "defaults"))
        return self.date.a.starting_par - sum(gone, ZERO)

    def _state(self, cell: Cell) -> Decimal | None:
        return self.values.get(Port("state", cell))

    def _balances(self) -> Iterator[str]:
        stated: dict[str, Decimal | None] = {}
        for key, item in self.contract.names.items():
            name = item.name.text
            if isinstance(item, n.Note):
                principal, deferred = self._state((key, "principal")), self._state((key, "deferred_interest"))
                stated[f"{name}.balance"] = None if principal is None else principal + (deferred or ZERO)
                stated[f"{name}.deferred_interest"] = deferred
                stated[f"{name}.interest_unpaid"] = self._state((key, "unpaid"))
                stated[f"{name}.written_down"] = self._state((key, "written_down"))
            elif isinstance(item, n.Fee | n.Account | n.Ledger):
                figure = "unpaid" if isinstance(item, n.Fee) else "balance"
                stated[f"{name}.{figure}"] = self._state((key, figure))
            elif isinstance(item, n.Event) and (occurred := self._state((key, "occurred"))) is not None:
                yield f"{name} = {literal(self.date, occurred, TRUTH)}"
        for note, rate in self.contract.hurdles:
            if (owed := self._state(((note.key, rate), "hurdle"))) is not None:
                stated[f"{note.name.text}.irr_balance"] = owed
        stated |= {
            f"pool.{figure}": self._state(("pool", figure)) for figure in ("par", "pending_recoveries")
        }
        for name, value in stated.items():
            if value is not None:
                yield f"{name} = {literal(self.date, value, MONEY)}"

    def _history(self) -> Iterator[str]:
        for call in self.contract.memories(self.date.lowering.extra):
            kept = [self._state((call, str(k))) for k in range(memory_length(call))]
            if any(value is not None for value in kept):
                items = [literal(self.date, value or ZERO, self.contract.unit(call)) for value in kept]
                text = ", ".join(items)
                yield f"{format_expr(call)} = {f'[{text}]' if len(items) > 1 else text}"

    def _inputs(self) -> Iterator[str]:
        for key, item in self.contract.names.items():
            value = self.values.get(Port("feed", key))
            if isinstance(item, n.Input | n.Index) and (
                value is not None or not getattr(item, "default", None)
            ):
                kind = self.contract.unit(item.name)
                if kind in (MONEY, RATIO, TRUTH):
                    yield f"{item.name.text} = {literal(self.date, value or ZERO, kind)}"
                else:
                    yield f"{item.name.text} = {self.contract.terms.closing if kind == DATE else '0 days'}"
        buys = any(isinstance(node, n.Reinvest) for node in self.contract.nodes)
        if buys and "purchase_price" not in self.contract.names:
            yield f"purchase_price = {literal(self.date, self.values.get(PRICE, ONE), RATIO)}"

    def run(self) -> Run:
        """Raises what `Deal.run` would, if a user could not give these figures."""
        row = {f"pool.{figure}": [value] for figure, value in self.row.items()}
        a = Assumptions(self.date.a.collateral, None, read_overrides(self.contract, self.settings), row)
        review(a)
        interpreter = Interpreter(a, SuppliedPool(a), self.date.lowering.extra)
        before = interpreter.state
        return Run(before, next(interpreter.dates()), interpreter.events)

    def text(self) -> str:
        """A block for the deal file, then a file for `--collections`."""
        headings = [f"pool.{figure}" if figure in self.contract.names else figure for figure in self.row]
        lines = [
            "scenario counterexample:",
            *(f"  {setting}" for setting in self.settings),
            "collections:",
            f"  date,{','.join(headings)}",
            f"  {self.period.end},{','.join(f'{value.normalize():f}' for value in self.row.values())}",
        ]
        return "\n".join(lines)
