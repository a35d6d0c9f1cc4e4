"""Lower the state that a run starts from: as at closing, unless the scenario states it."""

from typing import NamedTuple

from indenture.compiler.calendar_series import stated_days
from indenture.compiler.expressions import Reader
from indenture.compiler.ir import Value
from indenture.compiler.vintages import STARTING_LOANS, units_cell
from indenture.dsl import nodes as n
from indenture.dsl.settings import memory_length, target_key
from indenture.dsl.vocabulary import DATE, POOL_HOLDINGS


class Stated(NamedTuple):
    """Names a constant: a figure that a scenario may state, or with `flag`, whether it does."""

    key: str
    position: int = 0
    """Which entry, if the figure is a list."""
    flag: bool = False


class StartingState:
    """Fills a reader with the figures just before the first date."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.graph = reader.graph
        self.zero = self.graph.number(0.0)

    def fill(self, memories: list[n.Call]) -> None:
        for owner in self.reader.contract.names.values():
            self._fill_owner(owner)
        self._fill_hurdles()
        self._fill_pool()
        self._fill_history(memories)

    def _stated(self, key: str, default: Value, position: int = 0) -> Value:
        given = self.graph.input("constant", Stated(key, position), signed=True)
        return self.graph.select(self.graph.input("constant", Stated(key, flag=True)), given, default)

    def _stated_previous(self, call: n.Call, first: Value) -> Value:
        key = target_key(call)
        if self.reader.contract.unit(call) != DATE:
            return self._stated(key, first)
        given = self.graph.input("series", stated_days(call), signed=True)
        return self.graph.select(self.graph.input("constant", Stated(key, flag=True)), given, first)

    def _amount(self, owner: n.Named, figure: str, default: Value | None = None) -> Value:
        return self.reader.round(self._stated(f"{owner.key}.{figure}", default or self.zero))

    def _fill_owner(self, owner: n.Named) -> None:
        reader = self.reader
        key = owner.key
        if isinstance(owner, n.Note):
            deferred = self._amount(owner, "deferred_interest")
            written_down = self._amount(owner, "written_down")
            balance = self._amount(owner, "balance", reader.size(owner) + deferred - written_down)
            reader[key, "deferred_interest"] = deferred
            reader[key, "written_down"] = written_down
            reader[key, "principal"] = reader.snap(self.graph.positive(balance - deferred))
            reader[key, "unpaid"] = self._amount(owner, "interest_unpaid")
            reader[key, "arrears_interest"] = self._amount(owner, "arrears_interest")
        elif isinstance(owner, n.Fee):
            reader[key, "unpaid"] = self._amount(owner, "unpaid")
            reader[key, "arrears_interest"] = self._amount(owner, "arrears_interest")
        elif isinstance(owner, n.Account | n.Ledger):
            opening = reader.read(owner.opening) if owner.opening else None
            reader[key, "balance"] = self._amount(owner, "balance", opening)
        elif isinstance(owner, n.Event):
            reader[key, "occurred"] = self._stated(f"{key}.occurred", self.zero)

    def _fill_hurdles(self) -> None:
        earlier_notes: list[str] = []
        for note, rate in self.reader.contract.hurdles:
            position = earlier_notes.count(note.key)
            earlier_notes.append(note.key)
            owed = self._stated(f"{note.key}.irr_balance", self.reader.size(note), position)
            self.reader[(note.key, rate), "hurdle"] = owed

    def _fill_pool(self) -> None:
        reader = self.reader
        for figure in POOL_HOLDINGS:
            reader["pool", figure] = self.graph.input("feed", f"start:{figure}")
        reader["pool", "opening_par"] = reader["pool", "par"]
        reader["pool", "held"] = self.graph.negate(self._stated("pool.sold", self.zero))
        reader[units_cell(STARTING_LOANS)] = 1.0

    def _fill_history(self, memories: list[n.Call]) -> None:
        reader = self.reader
        # One call's starting value can rest on another's, which may itself be stated.
        reader.restate = self._stated_previous
        for call in memories:
            if call.function.key != "previous":
                positions = range(memory_length(call))
                reader.memory[call] = [self._stated(target_key(call), self.zero, at) for at in positions]
        for call in memories:
            remembered = reader.memory[call] if call in reader.memory else [reader.read(call)]
            for position, value in enumerate(remembered):
                reader[call, str(position)] = value
