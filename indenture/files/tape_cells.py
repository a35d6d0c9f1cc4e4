"""Every column of a tape as it was written, with one row for each loan."""

from collections.abc import Sequence

from indenture.dsl.diagnostics import Span
from indenture.files.cells import Cell, Row
from indenture.files.table import Column, Table


class TapeCells:
    """Row `i` is that of `Tape.loans[i]`. Totals, notes and rows that gave no loan are gone."""

    def __init__(self, table: Table, rows: Sequence[Row]) -> None:
        self._table = table.with_rows(rows)

    @property
    def columns(self) -> Sequence[Column]:
        """All of them, read or not. A column's heading is `column.heading.text`."""
        return self._table.columns

    def cells(self, column: Column) -> list[Cell]:
        return self._table.cells(column)

    def span(self, row: int, column: Column | None = None) -> Span:
        """Where a loan's row is, or one cell of it."""
        return self._table.span(self._table.rows[row], column)

    def table(self) -> Table:
        """A table of these rows for `read_money`, `read_dates` and the like, with no error or warning yet."""
        return self._table.with_rows(self._table.rows)
