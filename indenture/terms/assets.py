"""Each line of the pool, with its value in each column that the deal declares."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.columns import ColumnRules
from indenture.files.tape_cells import TapeCells
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.holdings import Holding
from indenture.scenario.purchase_fields import purchase_field
from indenture.scenario.tape_columns import tape_column


class Asset(NamedTuple):
    holding: Holding
    column: Callable[[n.Column], Any]
    """Gives its value in a declared column, or None for a blank. A tape's column is read at its first use."""

    def with_par(self, par: Decimal) -> "Asset":
        return self._replace(holding=replace(self.holding, loan=replace(self.holding.loan, par=par)))


class TapeRows:
    """Gives the loans of one tape their columns."""

    def __init__(self, assumptions: Assumptions, cells: TapeCells) -> None:
        """What is doubtful in a column is added to the warnings of `assumptions`."""
        self.assumptions = assumptions
        self.cells = cells
        self._values: dict[str, list[Any]] = {}

    def asset(self, holding: Holding, row: int) -> Asset:
        """`row` is the loan's place among the tape's."""
        return Asset(holding, partial(self._value, row))

    def _value(self, row: int, declared: n.Column) -> Any:
        key = declared.name.key
        if key not in self._values:
            column = tape_column(self.cells, declared)
            self._values[key] = column.values
            for warning in column.warnings:
                self.assumptions.warn(warning)
        return self._values[key][row]


def starting_assets(assumptions: Assumptions) -> list[Asset]:
    """One for each of `assumptions.holdings`."""
    collateral = assumptions.collateral
    holdings = assumptions.holdings
    assets: list[Asset] = []
    for block, settings in collateral.blocks:
        if "tape" not in settings:
            assets.append(Asset(holdings[len(assets)], _blank))
            continue
        tape = collateral.tape(block)
        rows = TapeRows(assumptions, tape.cells)
        first = len(assets)
        assets += [rows.asset(holdings[first + row], row) for row in range(len(tape.loans))]
    return assets + [purchased_asset(assumptions, held) for held in holdings[len(assets) :]]


def purchased_asset(assumptions: Assumptions, holding: Holding) -> Asset:
    """A loan that `reinvest` bought. The scenario gives its columns."""
    return Asset(holding, lambda declared: purchase_field(assumptions, declared.name.key))


def _blank(declared: n.Column) -> Any:
    """A line that the deal describes has no tape, so all its columns are blank."""
    return ColumnRules(declared).blank
