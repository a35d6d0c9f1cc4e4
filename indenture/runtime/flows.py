"""The result of running one scenario."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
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
        nearest = min(self.dates, key=lambda end: abs(end - day)) if day else self.dates[0]
        if day and day not in (nearest, self._scheduled.get(nearest)):
            raise error(f"{day} is not a payment date of this run", help=f"the nearest is {nearest}")
        return nearest

    def exact(self, name: str) -> tuple[Cell, ...]:
        """A column as the engine gave it: Decimals from the reference engine, and None for no value."""
        if name not in self:
            raise KeyError(
                f"no column `{name}`; {suggest(name, self.columns) or 'ask for it with `columns=`'}"
            )
        return self._values[name.casefold()]

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        """A column as floats, with NaN for no value. A truth value gives an array of bool."""
        import numpy as np

        cells = self.exact(name)
        truth = any(
            unit == TRUTH and column.casefold() == name.casefold() for column, unit in self.units.items()
        )
        return np.array(
            [np.nan if cell is None else float(cell) for cell in cells], dtype=bool if truth else float
        )

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(
            {name: self[name] for name in self.columns}, pd.DatetimeIndex(self.dates, name="date")
        )

    def trace_frame(self) -> pd.DataFrame:
        """One row for each payment in the trace."""
        import pandas as pd

        fields = ("date", "clause", "source", "payee", "debt", "due", "paid", "cash_left")
        rows = [
            [getattr(event, field) for field in fields] for event in self.trace if isinstance(event, Payment)
        ]
        frame = pd.DataFrame(rows, columns=list(fields))
        return frame.astype({"date": "datetime64[s]", "due": float, "paid": float, "cash_left": float})


def flows_contract(flows: Flows) -> Contract | None:
    """For the other packages: the deal that a run was of."""
    return flows._contract
