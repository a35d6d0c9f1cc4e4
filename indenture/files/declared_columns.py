"""Read a column of a tape that the deal declares with `column`."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.columns import ColumnRules
from indenture.dsl.diagnostics import NOWHERE, Diagnostic, InputError, error, listing, suggest
from indenture.dsl.lookups import text_key
from indenture.dsl.ratings import Rating, as_rating
from indenture.dsl.vocabulary import DATE, MONEY, RATING, TEXT, TRUTH
from indenture.files import ratings, tape_values
from indenture.files.cells import BadCell, Cell, fold, is_missing, shown
from indenture.files.dates import read_dates
from indenture.files.numbers import read_money, read_numbers
from indenture.files.rates import as_fractions, bare_numbers
from indenture.files.table import Column, Table
from indenture.files.tape_cells import TapeCells

MISSING_COLUMN = "missing-column"
_FILE_UNITS = {"percent": "percent", "bps": "bps", "fractions": "fraction"}


class DeclaredColumn(NamedTuple):
    values: list[Any]
    """One for each loan. None is a blank to which the deal gives no meaning."""
    warnings: list[Diagnostic]
    heading: str


def read_declared(tape: TapeCells, declared: n.Column) -> DeclaredColumn:
    """The column's value for each loan. Raises if the tape lacks it, or has a cell that does not suit it."""
    rules = ColumnRules(declared)
    table = tape.table()
    column = _find(table, declared)
    values: list[Any] = []
    unmapped = []
    for position, cell in enumerate(table.cells(column)):
        meaning = rules.meanings.get(text_key(shown(cell)))
        if meaning is None and not is_missing(cell):
            meaning = rules.otherwise
            if meaning is None:
                unmapped.append(position)
        values.append(meaning)

    rest = table.with_rows([table.rows[position] for position in unmapped])
    if unmapped:
        for position, value in zip(unmapped, _read_cells(rest, column, rules), strict=True):
            values[position] = value
    rest.raise_errors()
    return DeclaredColumn(
        [rules.blank if value is None else value for value in values], rest.warnings, column.heading.text
    )


def _find(table: Table, declared: n.Column) -> Column:
    """By its exact heading, or else without case and punctuation, or else also without any unit."""
    wanted = declared.name.text if declared.heading is None else declared.heading
    ways_to_match: list[Callable[[Column], bool]] = [
        lambda column: column.heading.text == wanted,
        lambda column: fold(column.heading.text) == fold(wanted),
        lambda column: fold(column.heading.name) == fold(wanted),
    ]
    for matches in ways_to_match:
        columns = list(filter(matches, table.columns))
        if len(columns) > 1:
            raise error(f"the tape `{table.grid.file}` has more than one column `{wanted}`", declared.span)
        if columns:
            return columns[0]
    hint = suggest(wanted, (column.heading.text for column in table.columns))
    hint = hint or 'if it has another heading there, add `, from "HEADING"`'
    message = f"the tape `{table.grid.file}` has no column `{wanted}`"
    raise InputError(
        Diagnostic(message, declared.name.span, hint, code=MISSING_COLUMN, subject=declared.name.key)
    )


def _read_cells(table: Table, column: Column, rules: ColumnRules) -> Sequence[Any]:
    if rules.unit == TEXT:
        return table.read(column, _refuse_unlisted(rules) if rules.meanings else tape_values.name_reader())
    if rules.unit == TRUTH:
        return table.read(column, _truth)
    if rules.unit == RATING:
        return table.read(column, _rating)
    if rules.unit == DATE:
        return read_dates(table, column)
    if rules.unit == MONEY:
        return read_money(table, column)
    return _read_ratios(table, column, rules.column)


def _refuse_unlisted(rules: ColumnRules) -> Callable[[Cell], str]:
    def refuse(cell: Cell) -> str:
        hint = f"it lists {listing(rules.meanings, 'and')}; add this word, or an `otherwise:` line"
        raise BadCell(f"is not a word that `column {rules.column.name.text}` lists", hint)

    return refuse


def _truth(cell: Cell) -> bool:
    value = tape_values.flag(cell)
    if value is None:
        raise BadCell(
            "is neither true nor false", "write `yes` or `no`, or list its meaning under the `column`"
        )
    return value


def _rating(cell: Cell) -> Rating | None:
    spelling = "D" if ratings.says_default(cell) else ratings.read_rating(cell)
    return as_rating(spelling, NOWHERE) if spelling else None


def _read_ratios(table: Table, column: Column, declared: n.Column) -> list[Decimal | None]:
    numbers = read_numbers(table, column)
    unit = _FILE_UNITS[declared.scale] if declared.scale else column.heading.unit
    if declared.unit.key == "number":
        unit = "fraction"
    if not unit and (above_one := [bare for bare in bare_numbers(table, numbers) if abs(bare.value) > 1]):
        hint = f"add `, in percent` or `, in fractions` to `column {declared.name.text}`"
        table.fail_column(above_one[0].row, column, "has no unit, and would be over 100%", hint)
    return as_fractions(numbers, unit or "fraction")
