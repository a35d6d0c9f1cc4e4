"""Collections, curves and reports: tables with a row for each date."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from indenture.dsl.diagnostics import Diagnostic, Span, error, listing
from indenture.files import tape_values
from indenture.files.cells import Cell, fold, is_missing
from indenture.files.dates import is_date, read_dates
from indenture.files.headings import Heading, date_rank, heading_key, parse_heading, same_heading
from indenture.files.layout import Layout, Source
from indenture.files.numbers import check_currency, is_number, read_money, read_numbers
from indenture.files.rates import as_fractions, percent
from indenture.files.table import Column, Table
from indenture.files.totals import check_totals, take_totals

Value = Decimal | bool | date | None
_LOWEST_RATE, _HIGHEST_RATE = Decimal("-0.02"), Decimal("0.3")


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


def read_dated(source: Source, layout: Layout, *, kinds: Callable[[str], str | None]) -> DatedTable:
    """Read the columns for whose name `kinds` answers `money`, `ratio`, `rate`, `truth` or `date`.

    `kinds` is also tried on titles, and on headings without their unit, so it must have no side effects.
    One layout serves several files, so a column that it maps may be absent.
    """
    mapped = {heading_key(heading): name for name, heading in layout.columns.items()}

    def identify(heading: Heading) -> tuple[str, str] | None:
        plain = heading.name.replace("–", "-").replace("‑", "-")
        name = mapped.get(heading_key(heading.text))
        owner, point, term = plain.rpartition(".")
        joined = owner.replace(" ", "-") + point + term.replace(" ", "_")
        spellings = [name] if name else [heading.text, plain, plain.replace(" ", "_"), joined]
        for spelling in dict.fromkeys(spellings):
            if spelling and (kind := kinds(spelling)):
                return spelling, kind
        return None

    def rank(heading: Heading) -> int | None:
        name = mapped.get(heading_key(heading.text))
        return date_rank(heading.name) if name is None else -1 if name.casefold() == "date" else None

    def score(cells: Sequence[Cell]) -> int:
        texts = [cell for cell in cells if isinstance(cell, str) and cell and not is_number(cell)]
        headings = [parse_heading(text) for text in texts if not is_date(text)]
        known = [heading for heading in headings if rank(heading) is None and identify(heading)]
        points = len(known) + any(rank(heading) is not None for heading in headings)
        # `Date, 2024-05-15` is a title.
        return points if known or len(headings) == sum(cell != "" for cell in cells) else 0

    table = Table(source, layout, score)
    dated = _date_column(table, rank)
    found = {
        column: known for column in table.columns if column != dated and (known := identify(column.heading))
    }
    # A heading that the deal maps to a name displaces one that merely is that name.
    claimed = {name.casefold() for c, (name, _) in found.items() if heading_key(c.heading.text) in mapped}
    found = {
        column: (name, kind)
        for column, (name, kind) in found.items()
        if name.casefold() not in claimed or heading_key(column.heading.text) in mapped
    }
    unknown = [c.heading.text for c in table.columns if c != dated and c not in found and c.heading.text]
    found = {_without_false_hints(column, name): (name, kind) for column, (name, kind) in found.items()}
    amounts = [column for column, (_, kind) in found.items() if kind == "money"]
    totals = take_totals(table, dated, (), amounts)
    if not table.rows:
        table.raise_errors()
        table.fail("the table has headings but no rows", table.header)
    table.check_short_rows([dated, *found])
    table.check_scale(amounts)

    dates = _read_row_dates(table, dated)
    columns: dict[str, Sequence[Value]] = {}
    for column, (name, kind) in found.items():
        values = _read_values(table, column, name, kind)
        twin = next((other for other in columns if other.casefold() == name.casefold()), None)
        if twin is None:
            columns[name] = values
        elif columns[twin] != values:
            table.fail(f"two columns hold `{name}`, and they differ", table.header, column, "remove one")
        if kind == "money" and not any(word in name.casefold() for word in ("balance", "par", "pending")):
            check_totals(table, totals, column, [v if isinstance(v, Decimal) else None for v in values])
    for column in table.columns:
        if fold(column.heading.text) in ("currency", "ccy"):
            for row, cell in zip(table.rows, table.cells(column), strict=True):
                if isinstance(cell, str) and not is_missing(cell):
                    check_currency(table, cell, row, column)
    table.raise_errors()

    order = sorted((day, at) for at, day in enumerate(dates) if day)
    return DatedTable(
        file=table.grid.file,
        dates=tuple(day for day, _ in order),
        spans=tuple(table.span(table.rows[at]) for _, at in order),
        header=table.span(table.header),
        columns={name: tuple(values[at] for _, at in order) for name, values in columns.items()},
        unknown=tuple(unknown),
        warnings=tuple(table.warnings),
    )


def _without_false_hints(column: Column, name: str) -> Column:
    """The deal's own names, such as `ccc_pct.ratio` or `usd_swap`, say nothing of how a file is written."""
    own = name == column.heading.text and re.fullmatch(r"[\w.-]+", name)
    return Column(column.position, Heading(name, name)) if own else column


def _date_column(table: Table, rank: Callable[[Heading], int | None]) -> Column:
    ranks = {column: r for column in table.columns if (r := rank(column.heading)) is not None}
    best = [column for column in ranks if ranks[column] == min(ranks.values())]
    first = table.columns[0]
    # A frame's index has no heading, in the frame or in the file that it was saved to.
    unnamed = first.heading.text in ("", "Unnamed: 0", "index") and any(map(is_date, table.cells(first)))
    if unnamed and (not best or ranks[best[0]] > 1):
        return first
    if not best:
        headings = [column.heading.text for column in table.columns if column.heading.text]
        dates = [c.heading.text for c in table.columns if table.rows and is_date(table.cells(c)[0])]
        help = "head one `date`, or " + table.layout.advise("date_column", f'"{(dates or ["Heading"])[0]}"')
        message = f"there is no column of dates among {listing((h[:40] for h in headings[:12]), 'and')}"
        raise error(message, table.span(table.header), help)
    for other in best[1:]:
        if table.cells(other) != table.cells(best[0]):
            names = [column.heading.text for column in (best[0], other)]
            help = table.layout.advise("date_column", *(f'"{name}"' for name in names))
            message = f"{best[0]} and {other} could each be the date, and they differ"
            raise error(
                message, table.span(table.header, other), "remove one" if same_heading(*names) else help
            )
    return best[0]


def _read_row_dates(table: Table, column: Column) -> list[date | None]:
    dates = read_dates(table, column)
    lines: dict[date, int] = {}
    for row, day in zip(table.rows, dates, strict=True):
        if is_missing(row.cells[column.position]):
            table.fail("this row has no date", row, column)
        elif day and lines.setdefault(day, row.line) != row.line:
            table.reject(row, column, f"repeats the date on line {lines[day]}", "keep one row for each date")
    return dates


def _read_values(table: Table, column: Column, name: str, kind: str) -> Sequence[Value]:
    if kind == "money":
        return read_money(table, column)
    if kind == "date":
        return read_dates(table, column)
    if kind == "truth":
        return table.read(column, tape_values.truth)
    if kind not in ("ratio", "rate"):
        raise ValueError(f"unknown kind of column: {kind!r}")
    numbers = read_numbers(table, column)
    units = {field.casefold(): unit for field, unit in table.layout.units.items()}
    unit = units.get(name.casefold()) or column.heading.unit
    bare = [
        (row, n.value) for row, n in zip(table.rows, numbers, strict=True) if n and n.value and not n.unit
    ]
    if bare and not unit:
        help = "add `%` to each number, or " + table.layout.advise(
            f"{name}_unit", "percent", "fraction", "bps"
        )
        high = (
            [pair for pair in bare if not _LOWEST_RATE <= pair[1] <= _HIGHEST_RATE] if kind == "rate" else []
        )
        marked = [abs(v) for n in numbers if n and n.unit and (v := as_fractions([n], "fraction")[0])]
        # Among percentages, a number that has lost its sign is a hundred times too large.
        high = high or [pair for pair in bare if marked and abs(pair[1]) > 20 * max(marked)]
        if high:
            row, value = high[0]
            table.fail_column(row, column, f"has no unit, and as a fraction would be {percent(value)}", help)
    return as_fractions(numbers, unit or "fraction")
