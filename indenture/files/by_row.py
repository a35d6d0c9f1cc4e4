"""Turn a report with one figure a row into a table with one figure a column.

Two shapes are known. In the first, one row gives the dates, and each other row a figure's name and its value
under each date. In the second, every row has a date, a name and a value.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from indenture.dsl.diagnostics import Span, error
from indenture.files.cells import HEADER_ROWS, MAX_COLUMNS, Cell, Grid, Row, fold, quoted, shown, too_many
from indenture.files.dates import is_date
from indenture.files.headings import heading_key, parse_heading
from indenture.files.numbers import is_number

_VALUE_HEADINGS = ("value", "amount", "reported")
_LAST_COLUMN_OF_NAMES = 3
"""Names may come after a date, a section and a line number."""


class Labels(NamedTuple):
    """How to tell what the name in a cell stands for."""

    is_figure: Callable[[str], bool]
    is_date: Callable[[str], bool]


class _Source(NamedTuple):
    """A cell of the file as it was saved."""

    row: Row
    position: int

    @property
    def cell(self) -> Cell:
        return _cell(self.row, self.position)


class _Series(NamedTuple):
    """One column of the turned table."""

    heading: str
    place: _Source
    values: Sequence[_Source | None]


@dataclass(frozen=True, slots=True)
class TurnedGrid(Grid):
    """A grid whose rows were columns. Its spans point into the file as it was saved."""

    places: Mapping[tuple[int, int], Span] = field(default_factory=dict)
    """By a row's `line` and a cell's position. A row's first cell stands for the whole of it."""

    def span(self, row: Row, position: int | None = None) -> Span:
        return self.places.get((row.line, position or 0)) or self.places[row.line, 0]


def turned(grid: Grid, labels: Labels) -> Grid | None:
    """The grid with a row for each date, or None if no column of it names figures."""
    known = Counter(
        position
        for row in grid.rows
        for position, cell in enumerate(row.cells[: _LAST_COLUMN_OF_NAMES + 1])
        if isinstance(cell, str) and cell and labels.is_figure(cell)
    )
    if not known:
        return None
    names_at = known.most_common(1)[0][0]
    return _from_date_row(grid, labels, names_at) or _from_date_column(grid, labels, names_at)


def _cell(row: Row, position: int) -> Cell:
    return row.cells[position] if position < len(row.cells) else ""


def _filled_after(row: Row, position: int) -> list[int]:
    return [later for later in range(position + 1, len(row.cells)) if row.cells[later] != ""]


def _date_row(grid: Grid, labels: Labels, names_at: int) -> Row | None:
    """The first row of dates that is labelled as one, or else the first that has only dates."""
    unlabelled = None
    for row in grid.rows[:HEADER_ROWS]:
        label = shown(_cell(row, names_at))
        cells = [row.cells[position] for position in _filled_after(row, names_at)]
        if not any(map(is_date, cells)) or (label and labels.is_figure(label)):
            continue
        if label and labels.is_date(label):
            return row
        # An amount can pass for a spreadsheet's day number.
        if unlabelled is None and all(is_date(cell) and not is_number(cell) for cell in cells):
            unlabelled = row
    # A row such as `Closing Date` dates nothing, so only one that heads the figures will do.
    if unlabelled and "date" not in fold(shown(_cell(unlabelled, names_at))):
        return unlabelled
    return None


def _from_date_row(grid: Grid, labels: Labels, names_at: int) -> Grid | None:
    date_row = _date_row(grid, labels, names_at)
    if date_row is None:
        return None
    dated_at = _filled_after(date_row, names_at)

    def series(row: Row, heading: str) -> _Series:
        return _Series(heading, _Source(row, names_at), [_Source(row, position) for position in dated_at])

    date_label = shown(_cell(date_row, names_at))
    columns = [series(date_row, date_label if date_label and labels.is_date(date_label) else "date")]
    titles = [] if columns[0].heading == date_label else [date_row._replace(cells=[date_label])]
    for row in grid.rows:
        if row is date_row:
            continue
        label = shown(_cell(row, names_at))
        filled = _filled_after(row, names_at)
        has_values = any(
            is_number(row.cells[position]) or is_date(row.cells[position]) for position in filled
        )
        is_figure = bool(label) and labels.is_figure(label)
        if is_figure and (stray := [position for position in filled if position not in dated_at]):
            hint = "give each column a date, and put quotation marks around a number that holds commas"
            raise error(f"{quoted(row.cells[stray[0]])} is under no date", grid.span(row, stray[0]), hint)
        # Words above the first figure, and a section's name, are titles.
        if is_figure or has_values or (filled and len(columns) > 1):
            columns.append(series(row, label or f"line {row.line}"))
        else:
            titles.append(row)
    _refuse_scale(grid, [_Source(row, position) for row in titles for position in range(len(row.cells))])
    return _as_grid(grid, titles, columns)


def _from_date_column(grid: Grid, labels: Labels, names_at: int) -> Grid | None:
    for start, header in enumerate(grid.rows[:HEADER_ROWS]):
        headings = {position: shown(cell) for position, cell in enumerate(header.cells) if cell != ""}
        if labels.is_figure(headings.pop(names_at, "")):
            return None
        dates_at = [position for position, heading in headings.items() if labels.is_date(heading)]
        others = [position for position in headings if position not in dates_at]
        if len(others) > 1:
            others = [at for at in others if fold(parse_heading(headings[at]).name) in _VALUE_HEADINGS]
        if len(dates_at) == 1 and len(others) == 1 and _cell(header, names_at) != "":
            _refuse_scale(grid, [_Source(header, others[0])])
            columns = _gather(grid, header, grid.rows[start + 1 :], (dates_at[0], names_at, others[0]))
            return _as_grid(grid, grid.rows[:start], columns)
    return None


def _gather(grid: Grid, header: Row, rows: Sequence[Row], positions: tuple[int, int, int]) -> list[_Series]:
    """The dates, and then each figure, from rows with a date, a name and a value at these positions."""
    date_at, name_at, value_at = positions
    dates: dict[str, _Source] = {}
    names: dict[str, _Source] = {}
    values: dict[tuple[str, str], _Source] = {}
    for row in rows:
        if stray := _filled_after(row, len(header.cells) - 1):
            hint = "put quotation marks around a number that holds commas"
            raise error(f"{quoted(row.cells[stray[0]])} is under no heading", grid.span(row, stray[0]), hint)
        day = shown(_cell(row, date_at))
        name = heading_key(shown(_cell(row, name_at)))
        dates.setdefault(day, _Source(row, date_at))
        names.setdefault(name, _Source(row, name_at))
        earlier = values.setdefault((day, name), _Source(row, value_at))
        if earlier.cell != _cell(row, value_at):
            message = f"line {earlier.row.line} gives another value for this figure on this date"
            raise error(message, grid.span(row, value_at), "keep one")
    columns = [_Series(shown(header.cells[date_at]), _Source(header, date_at), list(dates.values()))]
    for name, place in names.items():
        heading = shown(place.cell) or f"line {place.row.line}"
        columns.append(_Series(heading, place, [values.get((day, name)) for day in dates]))
    return columns


def _refuse_scale(grid: Grid, headings: Sequence[_Source]) -> None:
    """A heading over every figure does not say which of them are in thousands, or in percent."""
    for source in headings:
        heading = parse_heading(shown(source.cell))
        if heading.scale or (heading.unit and source.position):
            hint = "put the unit after each figure's name, as in `A.balance (thousands)`"
            message = f"{quoted(source.cell)} gives a unit, but not the figures that are in it"
            raise error(message, grid.span(source.row, source.position), hint)


def _as_grid(grid: Grid, titles: Sequence[Row], columns: Sequence[_Series]) -> Grid:
    if len(columns) > MAX_COLUMNS:
        raise too_many("figures", MAX_COLUMNS, Span(grid.file))
    rows: list[Row] = []
    places: dict[tuple[int, int], Span] = {}

    def add_row(cells: list[Cell], sources: Sequence[_Source | None]) -> None:
        line = len(rows) + 1
        rows.append(Row(line, cells))
        for position, source in enumerate(sources):
            if source:
                places[line, position] = grid.span(source.row, source.position)

    # The headings must come within the first rows.
    for title in titles[: HEADER_ROWS - 1]:
        add_row([" ".join(map(shown, title.cells))], [_Source(title, 0)])
    add_row([column.heading for column in columns], [column.place for column in columns])
    for of_date in zip(*(column.values for column in columns), strict=True):
        add_row([source.cell if source else "" for source in of_date], of_date)
    return TurnedGrid(grid.file, rows, epoch=grid.epoch, places=places)
