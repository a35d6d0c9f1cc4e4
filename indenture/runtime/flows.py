"""The result of running one scenario."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import TYPE_CHECKING

from indenture.dsl.diagnostics import Diagnostic, error, suggest
from indenture.dsl.vocabulary import TRUTH, Unit
from indenture.runtime import presentation
from indenture.runtime.trace import Event, Payment
from indenture.scenario.schedule import Period

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

    from indenture.dsl.contract import Contract

Cell = Decimal | float | bool | None


class Flows:
    """One value for each column and date. Columns are named as in the language, in any letter case."""

    def __init__(
        self,
        *,
        scenario: str | None,
        periods: Sequence[Period],
        values: Mapping[str, Sequence[Cell]],
        units: Mapping[str, Unit],
        trace: Iterable[Event] = (),
        warnings: Iterable[Diagnostic] = (),
    ) -> None:
        self.scenario = scenario
        self.start = periods[0].start
        """Closing, or the payment date after which a run in mid-life begins."""
        self.dates = tuple(period.end for period in periods)
        self._scheduled = {period.end: period.scheduled_end for period in periods}
        self.columns = tuple(values)
        self.units = {name: str(unit) for name, unit in units.items()}
        self.trace = tuple(trace)
        """Every payment, test reading and entry, by clause. Only the reference engine keeps one."""
        self.warnings = tuple(dict.fromkeys(warnings))
        self._contract: Contract | None = None
        self._state_lines: Callable[[int], list[str]] | None = None
        self._values = {name.casefold(): tuple(cells) for name, cells in values.items()}

    def __len__(self) -> int:
        return len(self.dates)

    def __contains__(self, name: str) -> bool:
        return name.casefold() in self._values

    def __repr__(self) -> str:
        return f"<Flows of {self.scenario or 'no scenario'}: {len(self)} dates, {len(self.columns)} columns>"

    def _repr_html_(self) -> str:
        return presentation.notebook_html("flows", self)

    def plot(self, *columns: str) -> Figure:
        """A Matplotlib figure of some columns by date, or else of balances and cash paid."""
        return presentation.plot("flows", self, columns)

    def payment_date(self, day: date | None) -> date:
        """The run's date that `day` names, before or after its move to a business day. None is the first."""
        if day is None:
            return self.dates[0]
        nearest = min(self.dates, key=lambda end: abs(end - day))
        if day not in (nearest, self._scheduled.get(nearest)):
            raise error(f"{day} is not a payment date of this run", help=f"the nearest is {nearest}")
        return nearest

    def state_on(self, day: date | str) -> list[str]:
        """All that the run carries past a date, as lines for `overrides`.

        With them, and the same scenario and any collections, a run starts after that date and continues this
        one to the cent. They include this run's own overrides.

        Args:
            day: A payment date before maturity, as a date or as `2028-01-15`.
        """
        paid_on = self.payment_date(_as_date(day))
        if self._state_lines is None or self._contract is None:
            raise error("a run in the soft form has no exact state", help="run it without `tau`")
        if self._scheduled[paid_on] == self._contract.terms.maturity:
            raise error(f"{paid_on} is the deal's last date, so no run can start after it")
        return self._state_lines(self.dates.index(paid_on))

    def exact(self, name: str) -> tuple[Cell, ...]:
        """A column as the engine gave it: Decimals from the reference engine, and None for no value."""
        if name not in self:
            hint = suggest(name, self.columns) or "ask for it with `columns=`"
            raise KeyError(f"no column `{name}`; {hint}")
        return self._values[name.casefold()]

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        """A column as floats, with NaN for no value. A truth value gives an array of bool."""
        import numpy as np

        values = [np.nan if cell is None else float(cell) for cell in self.exact(name)]
        units = {column.casefold(): unit for column, unit in self.units.items()}
        return np.array(values, dtype=bool if units[name.casefold()] == TRUTH else float)

    def to_frame(self) -> pd.DataFrame:
        """A row for each date."""
        import pandas as pd

        index = pd.DatetimeIndex(self.dates, name="date")
        return pd.DataFrame({name: self[name] for name in self.columns}, index)

    def trace_frame(self) -> pd.DataFrame:
        """One row for each payment in the trace."""
        import pandas as pd

        fields = ("date", "clause", "source", "payee", "debt", "due", "paid", "cash_left")
        payments = (event for event in self.trace if isinstance(event, Payment))
        rows = [[getattr(payment, field) for field in fields] for payment in payments]
        frame = pd.DataFrame(rows, columns=list(fields))
        return frame.astype({"date": "datetime64[s]", "due": float, "paid": float, "cash_left": float})


def _as_date(day: date | str) -> date:
    """Also takes a datetime, or a pandas or NumPy date."""
    try:
        return date.fromisoformat(str(day)[: len("2028-01-15")])
    except ValueError:
        raise error(f"`{day}` is not a date", help="write it as 2028-01-15") from None


def link_to_run(flows: Flows, contract: Contract, state_lines: Callable[[int], list[str]] | None) -> None:
    """For `Deal.run`: give flows their deal, and a function from a date's position to the state after it."""
    flows._contract = contract
    flows._state_lines = state_lines


def flows_contract(flows: Flows) -> Contract | None:
    """For the other packages: the deal that a run was of."""
    return flows._contract


def clear_cells(flows: Flows, name: str, positions: Iterable[int]) -> None:
    """For `Deal.run`: say that a column has no value on the dates at these positions."""
    cells = list(flows.exact(name))
    for position in positions:
        cells[position] = None
    flows._values[name.casefold()] = tuple(cells)
