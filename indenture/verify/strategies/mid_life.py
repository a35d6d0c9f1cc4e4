"""Generate a start in mid-life, as a user might type it: some of the state, and not all."""

from collections.abc import Callable
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.settings import memory_length
from indenture.dsl.vocabulary import TRUTH
from indenture.scenario.carried_figures import carried_figures, hurdle_rates
from indenture.scenario.schedule import periods
from indenture.verify.strategies.choices import day, dot, number, op, setting
from indenture.verify.strategies.expressions import Scale


class MidLife:
    """Makes the lines of a start after the payment date whose number is `start`."""

    def __init__(self, scale: Scale, contract: Contract, start: int) -> None:
        self.scale = scale
        self.choices = scale.choices
        self.contract = contract
        self.start = start
        self._lines: dict[n.Expr, n.Setting] = {}

    @property
    def lines(self) -> list[n.Setting]:
        return list(self._lines.values())

    def _state(self, target: str | n.Expr, value: n.Expr) -> None:
        """A later line replaces an earlier one."""
        line = setting(target, value)
        self._lines[line.target] = line

    def _maybe(self, percent: int, target: n.Expr, make: Callable[[], n.Expr]) -> None:
        if self.choices.chance(percent):
            self._state(target, make())

    def _start_of(self, position: int) -> n.Expr:
        return day(periods(self.contract.terms)[position].start)

    def state_balances(self) -> None:
        """The date, and some of the balances, events and history that a trustee's report would give."""
        scale = self.scale
        self._state("start", self._start_of(self.start))
        self._maybe(70, dot("pool", "par"), lambda: scale.stock(40, 100))
        self._maybe(30, dot("pool", "pending_recoveries"), scale.flow)
        self._maybe(10, dot("pool", "original_par"), lambda: scale.stock(100, 150))
        for item in self.contract.names.values():
            if isinstance(item, n.Note):
                self._state_note(item)
            elif isinstance(item, n.Fee):
                self._maybe(0 if item.residual else 30, dot(item.name, "unpaid"), scale.flow)
            elif isinstance(item, n.Account | n.Ledger):
                self._maybe(50, dot(item.name, "balance"), scale.flow)
            elif isinstance(item, n.Event) and self.choices.chance(50):
                self._state(item.name, scale.literal(TRUTH))
        for memory in self.contract.memories():
            if memory_length(memory) and self.choices.chance(50):
                values = [scale.literal(self.contract.unit(memory)) for _ in range(memory_length(memory))]
                self._state(memory, n.List(items=tuple(values)) if len(values) > 1 else values[0])

    def _state_note(self, note: n.Note) -> None:
        scale = self.scale
        writes_down = any(isinstance(node, n.Write) for node in self.contract.nodes)
        self._maybe(60, dot(note.name, "balance"), lambda: scale.stock(2, 40))
        self._maybe(
            40 if note.deferrable else 0, dot(note.name, "deferred_interest"), lambda: scale.stock(0, 1)
        )
        self._maybe(30 if writes_down else 0, dot(note.name, "written_down"), scale.flow)
        self._maybe(0 if note.residual else 30, dot(note.name, "interest_unpaid"), scale.flow)
        self._maybe(50 if note.residual else 0, dot(note.name, "irr_balance"), lambda: scale.stock(0, 10))

    def state_details(self, rows: int, seed: int, path: int) -> None:
        """Some of what only an earlier run would know.

        Args:
            rows: The number of rows of collateral.
            seed: The seed of the run's random path.
            path: The number of that path.
        """
        self._state_carried_details()
        sells = any(isinstance(node, n.Sell) for node in self.contract.nodes)
        if sells and self.choices.chance(15):
            self._state(dot("pool", "sold"), n.Truth(value=True))
            for figure in ("par", "pending_recoveries"):
                self._state(dot("pool", figure), self.scale.cash(Decimal(0)))
        else:
            self._state_holdings(rows)
            self._state_earlier_defaults(rows)
        self._state_clock(seed, path)

    def _state_carried_details(self) -> None:
        choices = self.choices
        for owner, figure in carried_figures(self.contract):
            if figure == "arrears_interest" and choices.chance(50):
                unpaid = self.scale.flow()
                self._state(
                    dot(owner.name, "unpaid" if isinstance(owner, n.Fee) else "interest_unpaid"), unpaid
                )
                self._state(dot(owner.name, figure), op(choices.percent(0, 50), "of", unpaid))
            elif figure == "irr_balance" and choices.chance(50):
                hurdles = len(hurdle_rates(self.contract, owner))
                self._state(dot(owner.name, figure), _list(hurdles, lambda: self.scale.stock(0, 10)))
            elif figure == "occurred" and owner.name not in self._lines:
                self._maybe(30, dot(owner.name, figure), lambda: self.scale.literal(TRUTH))

    def _state_holdings(self, rows: int) -> None:
        choices = self.choices
        scale = self.scale
        self._maybe(30, dot("pool", "loan_par"), lambda: _list(rows, lambda: scale.stock(5, 30)))
        if choices.chance(35):
            count = choices.between(1, 3)
            later_dates = scale.dates[self.start + 1 :]
            self._state(dot("pool", "purchased_par"), _list(count, lambda: scale.stock(0, 10)))
            self._state(dot("pool", "purchased_spread"), _list(count, lambda: choices.percent(0, 9)))
            self._state(dot("pool", "purchased_price"), _list(count, lambda: choices.percent(70, 105)))
            self._state(
                dot("pool", "purchased_maturity"), _list(count, lambda: day(choices.pick(later_dates)))
            )

    def _state_earlier_defaults(self, rows: int) -> None:
        choices = self.choices
        if not choices.chance(40):
            return
        if choices.chance(20):
            self._state_one_default(rows)
            return
        # Each is a total, or a list by date.
        dates = choices.between(0, 3)

        def amounts(low: float, high: float) -> n.Expr:
            return _list(dates, lambda: self.scale.stock(low, high)) if dates else self.scale.stock(low, high)

        self._state(dot("pool", "pending_recoveries"), amounts(0, 2))
        if choices.chance(60):
            self._state(dot("pool", "defaulted_par"), amounts(2, 5))
            self._maybe(50, dot("pool", "defaulted_value"), lambda: amounts(0, 2))
        self._maybe(40, dot("pool", "advanced_interest"), lambda: amounts(0, 0.2))

    def _state_one_default(self, rows: int) -> None:
        """One loan's default, which is recovered on the second date."""
        par = self.scale.stock(2, 5)
        price = self.choices.percent(10, 90)
        nothing = self.scale.cash(Decimal(0))
        lists = {
            "pending_recoveries": (nothing, op(price, "of", par)),
            "defaulted_par": (nothing, par),
            "default_par": (par,),
            "default_row": (number(self.choices.between(1, rows)),),
            "default_dates": (number(2),),
            "default_price": (price,),
        }
        for figure, items in lists.items():
            self._state(dot("pool", figure), n.List(items=items))

    def _state_clock(self, seed: int, path: int) -> None:
        choices = self.choices
        if not choices.chance(50):
            return
        clock_position = choices.between(0, self.start)
        self._state(dot("clock", "start"), self._start_of(clock_position))
        self._maybe(40, dot("clock", "par"), lambda: self.scale.stock(80, 120))
        if choices.chance(30):
            self._state(dot("draws", "start"), self._start_of(choices.between(clock_position, self.start)))
            self._state(dot("draws", "seed"), number(seed))
            self._state(dot("draws", "path"), number(path))


def _list(count: int, make: Callable[[], n.Expr]) -> n.Expr:
    return n.List(items=tuple(make() for _ in range(count)))
