"""What a `column` declaration says: its unit, its map of the tape's words, and what a blank means."""

from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import error, listing, suggest
from indenture.dsl.loan_vocabulary import COLUMN_UNITS, FIELDS_OF_THE_RUN
from indenture.dsl.lookups import only_entry, plain_value, text_key
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import Unit


def column_unit(column: n.Column) -> Unit:
    if column.unit.key not in COLUMN_UNITS:
        hint = suggest(column.unit.text, COLUMN_UNITS) or f"use {listing(COLUMN_UNITS)}"
        raise error(f"unknown unit `{column.unit.text}`", column.unit.span, hint)
    return COLUMN_UNITS[column.unit.key]


class ColumnRules:
    """A `column` that has been checked. Making one raises its first error. A value of None is not given."""

    def __init__(self, column: n.Column) -> None:
        self.column = column
        self.unit = column_unit(column)
        if column.name.key in FIELDS_OF_THE_RUN:
            hint = "choose another name; to say where a tape has it, use the `collateral:` block"
            raise error(
                f"`loan.{column.name.key}` is built in, and cannot be declared", column.name.span, hint
            )
        if column.scale and column.unit.key != "ratio":
            raise error(f"only a ratio can be in {column.scale}", column.span)
        if misplaced := only_entry(column.rows, "columns"):
            raise error("only a table by two keys has `columns`", misplaced.span)

        self.blank = plain_value(column.blank, self.unit, "a blank") if column.blank else None
        otherwise = only_entry(column.rows, "otherwise")
        self.otherwise = self._value(otherwise) if otherwise else None
        self.meanings: dict[str, Any] = {}
        """By the `text_key` of a cell."""
        for row in column.rows:
            if row.key:
                word = row.key.value if isinstance(row.key, n.Text) else format_expr(row.key)
                if text_key(word) in self.meanings:
                    raise error(f"`{word}` is listed twice", row.key.span)
                self.meanings[text_key(word)] = self._value(row)

    def _value(self, row: n.Entry) -> Any:
        if len(row.values) > 1:
            raise error("a word on the tape can have only one meaning", row.values[1].span)
        return plain_value(row.values[0], self.unit, f"`{self.column.name.text}`")
