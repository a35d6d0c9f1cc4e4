"""Read a column of a tape that the deal declares with `column`."""

import re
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
from indenture.files.cells import BadCell, Cell, fold, is_missing, quoted, shown
from indenture.files.dates import read_dates
from indenture.files.numbers import read_money, read_numbers
from indenture.files.rates import as_fractions, bare_numbers, percent
from indenture.files.table import Column, Table
from indenture.files.tape_cells import TapeCells

MISSING_COLUMN = "missing-column"
_FILE_UNITS = {"percent": "percent", "bps": "bps", "fractions": "fraction"}
_PUNCTUATION_IN_WORDS = re.compile(r"(?<!\d)[.,'’](?!\d)")
_ZERO_DECIMALS = re.compile(r"(?<=\d)\.0+$")
"""Exports write `1.0` for the code `1` when its column has blanks."""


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
        word = text_key(shown(cell))
        meaning = rules.meanings.get(word if word in rules.meanings else _ZERO_DECIMALS.sub("", word))
        if meaning is None and not is_missing(cell):
            meaning = rules.otherwise
            if meaning is None:
                unmapped.append(position)
        values.append(meaning)

    rest = table.with_rows([table.rows[position] for position in unmapped])
    if unmapped:
        for position, value in zip(unmapped, _read_cells(rest, column, rules), strict=True):
            values[position] = value
    if rules.unit == TEXT and "na" not in rules.meanings:
        _warn_of_na(table, column)
    rest.raise_errors()
    warnings = [*table.warnings, *rest.warnings]
    return DeclaredColumn(
        [rules.blank if value is None else value for value in values], warnings, column.heading.text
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
        return (
            table.read(column, _refuse_unlisted(rules))
            if rules.meanings
            else _read_texts(table, column, rules)
        )
    if rules.unit == TRUTH:
        return table.read(column, _truth)
    if rules.unit == RATING:
        return table.read(column, _rating)
    if rules.unit == DATE:
        return read_dates(table, column)
    if rules.unit == MONEY:
        return read_money(table, column)
    return _read_ratios(table, column, rules.column)


def _read_texts(table: Table, column: Column, rules: ColumnRules) -> list[str | None]:
    """Punctuation is part of a text, since `BB+` is not `BB-`. Only obligors and industries are names."""
    field = rules.column.name.key
    if field in ("obligor", "industry"):
        return table.read(column, tape_values.name_reader(industry=field == "industry"))
    texts = table.read(column, lambda cell: None if is_missing(cell) else shown(cell))
    _warn_of_near_spellings(table, column, texts)
    return texts


def _warn_of_near_spellings(table: Table, column: Column, texts: Sequence[str | None]) -> None:
    first_spellings: dict[str, str] = {}
    for row, text in zip(table.rows, texts, strict=True):
        if text is None:
            continue
        first = first_spellings.setdefault(text_key(_PUNCTUATION_IN_WORDS.sub("", text)), text)
        if text_key(first) != text_key(text):
            message = f"{quoted(text)} and {quoted(first)} in {column} are read as different texts"
            table.warn("column", message, row, column, "if they are one, spell them alike")
            return


def _warn_of_na(table: Table, column: Column) -> None:
    """`NA` is a usual word for a blank, and also for North America."""
    for row, cell in zip(table.rows, table.cells(column), strict=True):
        if cell == "NA":
            hint = "if it is a value, list its meaning under the `column`"
            table.warn("column", f"`NA` in {column} was read as a blank", row, column, hint)
            return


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
    bare = bare_numbers(table, numbers)
    hint = f"add `, in percent` or `, in fractions` to `column {declared.name.text}`"
    if not unit and (above_one := [number for number in bare if abs(number.value) > 1]):
        table.fail_column(above_one[0].row, column, "has no unit, and would be over 100%", hint)
    elif bare and not unit and any(number and number.unit in ("percent", "bps") for number in numbers):
        message = f"a bare number in {column} was read as {percent(bare[0].value)}, though others have a unit"
        table.warn("unit", message, bare[0].row, column, hint)
    elif bare and declared.scale and column.heading.unit and column.heading.unit != unit:
        message = f"{column} was read in {declared.scale}, as the deal says, but its heading has another unit"
        table.warn("unit", message, bare[0].row, column)
    return as_fractions(numbers, unit or "fraction")
