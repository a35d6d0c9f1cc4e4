"""Read collections, curves and reports: tables with a row for each date."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import NamedTuple, cast

from indenture.dsl.diagnostics import Diagnostic, Span, error, listing
from indenture.files import tape_values
from indenture.files.by_row import Labels, TurnedGrid, turned
from indenture.files.cells import LATE_HEADER_ROWS, Cell, Number, fold, is_missing, quoted
from indenture.files.dates import is_date, read_dates
from indenture.files.headings import Heading, date_rank, heading_key, parse_heading, same_heading
from indenture.files.layout import UNITS, Layout, Source
from indenture.files.numbers import check_currency, is_number, read_money, read_numbers
from indenture.files.rates import BareNumber, as_fractions, bare_numbers, percent
from indenture.files.sources import load
from indenture.files.table import Column, Table
from indenture.files.totals import check_totals, take_totals

Value = Decimal | bool | date | None
Kinds = Callable[[str], str | None]

_LOWEST_RATE = Decimal("-0.02")
_HIGHEST_RATE = Decimal("0.3")
_LOWEST_PERCENTAGE = Decimal("0.01")
"""Rates are not published in percent with every value below this."""
_MAPPED_DATE_RANK = -1
_LAST_BRACKETS = re.compile(r"(?P<name>.+?) ?(?P<brackets>[(\[][^()\[\]]*[)\]])")
_TENOR = re.compile(r"\d{1,2} ?(m|mm|mn)", re.IGNORECASE)
_BALANCE_WORDS = {"balance", "par", "pending"}
"""A figure with one of these in its name is held at a date, so its total means nothing."""


class Printing(NamedTuple):
    """How a column of numbers is written."""

    last_digit: Decimal
    """The worth of the finest digit of any cell: 0.0001 for `5.25%`, and 1,000 for whole thousands."""
    is_percentage: bool
    """Whether it is in percent or basis points."""


@dataclass(frozen=True)
class DatedTable:
    file: str
    dates: tuple[date, ...]
    """In order, with none repeated."""
    spans: tuple[Span, ...]
    """One for each date."""
    header: Span
    columns: Mapping[str, tuple[Value, ...]]
    """By the name that `kinds` knew. Ratios are fractions, and a blank cell is None."""
    unknown: tuple[str, ...]
    """The headings that were not read."""
    warnings: tuple[Diagnostic, ...]
    printing: Mapping[str, Printing] = field(default_factory=dict)
    """For each column that holds a number."""
    unheaded: tuple[str, ...] = ()
    """The columns after the first that hold something, but have no heading."""
    unread_files: tuple[str, ...] = ()
    """What a folder holds besides tables."""


class _Figure(NamedTuple):
    """What a column holds."""

    name: str
    kind: str
    column: Column
    """With only those units in its heading that are not part of the name."""


def read_dated(source: Source, layout: Layout, *, kinds: Kinds, by_row: bool = False) -> DatedTable:
    """Read the dates of a table, and the columns that the caller knows.

    Args:
        source: A file or a frame.
        layout: What the deal says of its files. One layout serves several, so a column that it maps may be
            absent.
        kinds: Gives `money`, `ratio`, `rate`, `truth` or `date` for a name that it knows, and otherwise None.
            It is also tried on titles, and on headings without their units, so it must have no side effects.
        by_row: Whether the table may have one figure a row instead.
    """
    names = _Names(layout, kinds)
    table = _turned_if_by_row(source, layout, names) if by_row else Table(source, layout, names.score)
    date_column = _date_column(table, names)
    figures = names.figures([column for column in table.columns if column != date_column])
    read_positions = {date_column.position, *(figure.column.position for figure in figures)}
    unknown = [column.heading.text for column in table.columns if column.position not in read_positions]

    amounts = [figure.column for figure in figures if figure.kind == "money"]
    totals = take_totals(table, date_column, (), amounts)
    if not table.rows:
        table.raise_errors()
        table.fail("the table has headings but no rows", table.header)
    table.check_short_rows([date_column, *(figure.column for figure in figures)])
    table.check_scale(amounts)

    dates = _read_row_dates(table, date_column)
    columns: dict[str, Sequence[Value]] = {}
    for figure in figures:
        values = _read_values(table, figure)
        twin = next((name for name in columns if name.casefold() == figure.name.casefold()), None)
        if twin is None:
            columns[figure.name] = values
        elif columns[twin] != values:
            message = f"two columns hold `{figure.name}`, and they differ"
            table.fail(message, table.header, figure.column, "remove one")
        if figure.kind == "money" and not _BALANCE_WORDS.intersection(
            re.findall("[a-z]+", figure.name.casefold())
        ):
            flows = [value if isinstance(value, Decimal) else None for value in values]
            check_totals(table, totals, figure.column, flows)
    _check_currency_columns(table)
    table.raise_errors()
    printing = {figure.name: printed for figure in figures if (printed := _printing(table, figure))}
    _warn_of_unused_settings(table, names, date_column, figures)

    order = sorted((day, position) for position, day in enumerate(dates) if day)
    return DatedTable(
        file=table.grid.file,
        dates=tuple(day for day, _ in order),
        spans=tuple(table.span(table.rows[position]) for _, position in order),
        header=table.span(table.header),
        columns={name: tuple(values[position] for _, position in order) for name, values in columns.items()},
        unknown=tuple(heading for heading in unknown if heading),
        warnings=tuple(table.warnings),
        printing=printing,
        unheaded=tuple(
            str(column)
            for column in table.columns[1:]
            if not column.heading.text and not table.is_blank(column)
        ),
    )


class _Names:
    """Finds what each heading stands for."""

    def __init__(self, layout: Layout, kinds: Kinds) -> None:
        self.kinds = kinds
        self._mapped = {heading_key(heading): name for name, heading in layout.columns.items()}

    def mapped_name(self, heading: str) -> str | None:
        """The name that the deal gives a heading."""
        return self._mapped.get(heading_key(heading))

    def date_rank(self, heading: Heading) -> int | None:
        """How surely a column holds the rows' dates: lower is surer. None if it does not."""
        name = self.mapped_name(heading.text)
        if name is None:
            return date_rank(heading.name)
        return _MAPPED_DATE_RANK if name.casefold() == "date" else None

    def identify(self, column: Column) -> _Figure | None:
        text = column.heading.text
        mapped = self.mapped_name(text)
        if mapped and mapped != text:
            kind = self.kinds(mapped)
            return _Figure(mapped, kind, column) if kind else None
        if figure := self._as_written(column):
            return figure
        plain = column.heading.name.replace("–", "-").replace("‑", "-")
        owner, point, attribute = plain.rpartition(".")
        joined = owner.replace(" ", "-") + point + attribute.replace(" ", "_")
        for spelling in dict.fromkeys([plain, plain.replace(" ", "_"), joined]):
            if spelling and (kind := self.kinds(spelling)):
                return _Figure(spelling, kind, column)
        return None

    def _as_written(self, column: Column) -> _Figure | None:
        """The figure that a heading names in the deal's own words, with any units in brackets after them.

        Those words are never units: not the `(k)` of `paid under w (k)`, nor the `%` of `pool.par * 5%`.
        """
        # A spreadsheet is told by a leading `'` that `-A.paid` is not a formula.
        name = column.heading.text.removeprefix("'")
        units = column.unit_row
        while name and not self.kinds(name):
            parts = _LAST_BRACKETS.fullmatch(name)
            if not parts or parse_heading(parts["brackets"]).name:
                return None
            name = parts["name"]
            units = f"{parts['brackets']} {units}"
        kind = self.kinds(name) if name else None
        if not kind:
            return None
        heading = parse_heading(units.strip())._replace(text=column.heading.text, name=name)
        if name != column.heading.text and not column.heading.scale:
            heading = heading._replace(scale=0)  # The table found that its `(k)` is one of a run of letters.
        return _Figure(name, kind, Column(column.position, heading))

    def figures(self, columns: Sequence[Column]) -> list[_Figure]:
        figures = []
        for column in columns:
            figure = self.identify(column)
            # `Interest (%)` is a rate, and not the interest.
            is_rate_for_amount = figure and figure.kind == "money" and figure.column.heading.unit
            if figure and (not is_rate_for_amount or self.is_mapped(figure)):
                figures.append(figure)
        # A heading that the deal maps to a name displaces one that merely is that name.
        claimed = {figure.name.casefold() for figure in figures if self.is_mapped(figure)}
        return [
            figure for figure in figures if self.is_mapped(figure) or figure.name.casefold() not in claimed
        ]

    def is_mapped(self, figure: _Figure) -> bool:
        return self.mapped_name(figure.column.heading.text) is not None

    def is_figure(self, text: str) -> bool:
        return self._is_heading(text) and self.identify(Column(0, parse_heading(text))) is not None

    def is_date_label(self, text: str) -> bool:
        return self.date_rank(parse_heading(text)) is not None

    def heads_columns(self, cells: Sequence[Cell]) -> bool:
        """Whether a row has two known headings and no value, unlike `(a), A.paid, 9.00`."""
        filled = [cell for cell in cells if cell != ""]
        known = self.score(cells)
        return known > 2 or (known == 2 and not is_number(filled[-1]))

    def score(self, cells: Sequence[Cell]) -> int:
        """How many of a row's cells are known headings."""
        headings = [parse_heading(cell) for cell in cells if isinstance(cell, str) and self._is_heading(cell)]
        not_dates = [heading for heading in headings if self.date_rank(heading) is None]
        known = sum(self.identify(Column(0, heading)) is not None for heading in not_dates)
        if not known and len(headings) < sum(cell != "" for cell in cells):
            return 0  # `Date, 2024-05-15` is a title.
        names_the_date = len(not_dates) < len(headings)
        return known + int(names_the_date)

    def _is_heading(self, text: str) -> bool:
        """Whether a text is no value. Over a curve, `3m` is three months and not three million."""
        if not text:
            return False
        if self.mapped_name(text) or _TENOR.fullmatch(text):
            return True
        return not is_number(text) and not is_date(text)


def _turned_if_by_row(source: Source, layout: Layout, names: _Names) -> Table:
    loaded = load(source, layout, names.score)
    has_headings = any(names.heads_columns(row.cells) for row in loaded.grid.rows[:LATE_HEADER_ROWS])
    if not has_headings and (grid := turned(loaded.grid, Labels(names.is_figure, names.is_date_label))):
        loaded = loaded._replace(grid=grid)
    # `Table` passes its source to `load`, which gives back one that is already loaded.
    return Table(cast(Source, loaded), layout, names.score)


def _date_column(table: Table, names: _Names) -> Column:
    ranks = {
        column: rank for column in table.columns if (rank := names.date_rank(column.heading)) is not None
    }
    best = [column for column in ranks if ranks[column] == min(ranks.values())]
    first = table.columns[0]
    # A frame's index has no heading, in the frame or in the file that it was saved to.
    is_index = first.heading.text in ("", "Unnamed: 0", "index") and any(map(is_date, table.cells(first)))
    if is_index and (not best or ranks[best[0]] > 1):
        return first
    if not best:
        headings = [column.heading.text[:40] for column in table.columns if column.heading.text]
        dated = [column for column in table.columns if table.rows and is_date(table.cells(column)[0])]
        example = dated[0].heading.text if dated else "Heading"
        help = "head one `date`, or " + table.layout.advise("date_column", f'"{example}"')
        message = f"there is no column of dates among {listing(headings[:12], 'and')}"
        raise error(message, table.span(table.header), help)

    chosen, *rivals = best
    for rival in rivals:
        if table.cells(rival) != table.cells(chosen):
            if same_heading(chosen.heading.text, rival.heading.text):
                help = "remove one"
            else:
                help = table.layout.advise(
                    "date_column", f'"{chosen.heading.text}"', f'"{rival.heading.text}"'
                )
            message = f"{chosen} and {rival} could each be the date, and they differ"
            raise error(message, table.span(table.header, rival), help)
    return chosen


def _read_row_dates(table: Table, column: Column) -> list[date | None]:
    dates = read_dates(table, column)
    lines: dict[date, int] = {}
    for row, day in zip(table.rows, dates, strict=True):
        if is_missing(row.cells[column.position]):
            table.fail("this row has no date", row, column)
        elif day and lines.setdefault(day, row.line) != row.line:
            if isinstance(table.grid, TurnedGrid):
                table.reject(row, column, "repeats an earlier date", "give each date once")
            else:
                table.reject(
                    row, column, f"repeats the date on line {lines[day]}", "keep one row for each date"
                )
    return dates


def _read_values(table: Table, figure: _Figure) -> Sequence[Value]:
    match figure.kind:
        case "money":
            return read_money(table, figure.column)
        case "date":
            return read_dates(table, figure.column)
        case "truth":
            return table.read(figure.column, tape_values.truth)
        case "ratio" | "rate":
            return _read_ratios(table, figure)
    raise ValueError(f"unknown kind of column: {figure.kind!r}")


def _stated_unit(table: Table, figure: _Figure) -> str:
    """The unit that the deal or the heading gives to a column's bare numbers, if either does."""
    units = {name.casefold(): unit for name, unit in table.layout.units.items()}
    return units.get(figure.name.casefold()) or figure.column.heading.unit


def _printing(table: Table, figure: _Figure) -> Printing | None:
    if figure.kind not in ("money", "ratio", "rate"):
        return None
    is_money = figure.kind == "money"
    numbers = [number for number in read_numbers(table, figure.column, money=is_money) if number]
    if not numbers:
        return None
    stated = "" if is_money else _stated_unit(table, figure)
    units = [UNITS[number.unit or stated or "fraction"] for number in numbers]
    digits = [
        unit.scaleb(min(0, int(number.value.as_tuple().exponent)))
        for number, unit in zip(numbers, units, strict=True)
    ]
    return Printing(min(digits).scaleb(figure.column.heading.scale if is_money else 0), min(units) < 1)


def _read_ratios(table: Table, figure: _Figure) -> list[Decimal | None]:
    """A bare number is a fraction, unless the deal or the heading gives another unit."""
    numbers = read_numbers(table, figure.column)
    key = figure.name.casefold()
    unit = _stated_unit(table, figure)
    if any(number and not number.unit for number in numbers):
        table.used_settings.add(f"{key}_unit")
    bare = bare_numbers(table, numbers)
    if bare and not unit:
        _check_fractions(table, figure, numbers, bare)
    return as_fractions(numbers, unit or "fraction")


def _check_fractions(
    table: Table, figure: _Figure, numbers: list[Number | None], bare: list[BareNumber]
) -> None:
    """Refuse bare numbers that cannot be fractions, and warn of rates that could as well be in percent."""
    help = "add `%` to each number, or " + table.layout.advise(
        f"{figure.name}_unit", "percent", "fraction", "bps"
    )
    too_large = []
    if figure.kind == "rate":
        too_large = [number for number in bare if not _LOWEST_RATE <= number.value <= _HIGHEST_RATE]
    marked = [abs(number.value * UNITS[number.unit]) for number in numbers if number and number.unit]
    if not too_large and any(marked):
        # Among percentages, a number that has lost its `%` is a hundred times too large.
        limit = 20 * max(marked)
        too_large = [number for number in bare if abs(number.value) > limit]
    largest = max(bare, key=lambda number: abs(number.value))
    if too_large:
        row, value = too_large[0]
        table.fail_column(
            row, figure.column, f"has no unit, and as a fraction would be {percent(value)}", help
        )
    elif figure.kind == "rate" and not any(marked) and abs(largest.value) >= _LOWEST_PERCENTAGE:
        cell = quoted(largest.row.cells[figure.column.position])
        readings = f"was read as {percent(largest.value)}, but could be {percent(largest.value / 100)}"
        table.warn("unit", f"{cell} in {figure.column} {readings}", largest.row, figure.column, help)


def _check_currency_columns(table: Table) -> None:
    for column in table.columns:
        if fold(column.heading.text) in ("currency", "ccy"):
            for row, cell in zip(table.rows, table.cells(column), strict=True):
                if isinstance(cell, str) and not is_missing(cell):
                    check_currency(table, cell, row, column)


def _warn_of_unused_settings(
    table: Table, names: _Names, date_column: Column, figures: list[_Figure]
) -> None:
    """Warn of the settings for this table's own figures. The rest may be meant for another file."""
    table.warn_of_unused_file_settings()
    if not names.mapped_name(date_column.heading.text):
        table.warn_if_unused("date_column", f"it has no such heading, so {date_column} was read")
    for figure in figures:
        key = figure.name.casefold()
        if not names.is_mapped(figure):
            table.warn_if_unused(f"{key}_column", f"it has no such heading, so {figure.column} was read")
        if figure.kind in ("ratio", "rate"):
            table.warn_if_unused(f"{key}_unit", f"every number in {figure.column} has its own unit")
