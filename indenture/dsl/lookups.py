"""Check a lookup table's rows, and find the value for some keys."""

from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, Span, error, listing, suggest
from indenture.dsl.loan_vocabulary import KEY_UNITS
from indenture.dsl.printer import format_expr
from indenture.dsl.ratings import as_rating
from indenture.dsl.vocabulary import DATE, MONEY, RATING, RATIO, TEXT, TRUTH, Unit

_PLAIN_UNITS = {n.Number: RATIO, n.Money: MONEY, n.Truth: TRUTH, n.Text: TEXT, n.Date: DATE}
KEY_DUST = Decimal("1e-12")
"""A number this near to a key is at it."""

Weights = list[tuple[int, Decimal | None]]
"""The rows or columns that a key falls on, each with its share. A share of None is the whole."""


def text_key(text: str) -> str:
    """Texts are equal whatever their case and spacing."""
    return " ".join(text.casefold().split())


def plain_unit(expr: n.Expr) -> Unit:
    """The unit of a value that is written out, as in a table's row."""
    is_negative = isinstance(expr, n.Unary) and expr.operator == "-"
    unit = _PLAIN_UNITS.get(type(expr.operand if isinstance(expr, n.Unary) and is_negative else expr))
    if unit is None or (is_negative and unit not in (MONEY, RATIO)):
        hint = 'write a number, an amount, a date, `true`, `false` or text, such as `"BB-"`'
        raise error(f"`{format_expr(expr)}` is not a plain value", expr.span, hint)
    return unit


def plain_value(expr: n.Expr, unit: Unit, what: str) -> Any:
    """A value that is written out, and that must have this unit. Messages call it `what`."""
    written = plain_unit(expr)
    if isinstance(expr, n.Text) and unit == RATING:
        return as_rating(expr.value, expr.span)
    if written != unit:
        raise error(f"{what} must be {unit.phrase}, but this is {written.phrase}", expr.span)
    if isinstance(expr, n.Unary):
        return plain_value(expr.operand, unit, what).copy_negate()
    assert isinstance(expr, n.Number | n.Money | n.Truth | n.Text | n.Date)
    return expr.value


class Keys:
    """The keys of a table's rows, or of its columns."""

    def __init__(self, axis: n.Axis, written: Sequence[n.Expr]) -> None:
        if axis.unit.key not in KEY_UNITS:
            raise error(f"a table cannot be by `{axis.unit.text}`", axis.span, f"use {listing(KEY_UNITS)}")
        self.unit = KEY_UNITS[axis.unit.key]
        self.between = axis.between
        if self.between and (self.unit == TEXT or (self.unit, self.between) == (RATING, "interpolated")):
            raise error(f"a table by {axis.unit.key} cannot be {self.between}", axis.span)
        self.written = written
        self.values = [self._standard(plain_value(key, self.unit, "a key"), key.span) for key in written]
        self._positions: dict[Any, int] = {}
        for position, (value, key) in enumerate(zip(self.values, written, strict=True)):
            if self._positions.setdefault(value, position) != position:
                raise error(f"the key `{format_expr(key)}` is listed twice", key.span)
        if self.between:
            self._check_order()

    def _standard(self, key: Any, span: Span) -> Any:
        if self.unit == RATING:
            return as_rating(key, span)
        return text_key(key) if self.unit == TEXT else key

    def _check_order(self) -> None:
        for (earlier, later), key in zip(pairwise(self.values), self.written[1:], strict=True):
            if self.unit == RATING and later > earlier:
                raise error("ratings in a stepped table go from best to worst", key.span)
            if self.unit != RATING and later < earlier:
                raise error("the keys of a stepped or interpolated table must rise", key.span)

    def find(self, key: Any, span: Span) -> Weights:
        """Empty if the key is not in the table."""
        key = self._standard(key, span)
        if key in self._positions:
            return [(self._positions[key], None)]
        if self.unit == TEXT:
            return []
        if self.unit == RATING:
            reached = sum(value >= key for value in self.values)
            return [(reached - 1, None)] if reached and self.between else []
        reached = sum(value - key < KEY_DUST for value in self.values)
        if not reached:
            return []
        last = reached - 1
        if self.between == "stepped" or key - self.values[last] < KEY_DUST:
            return [(last, None)]
        if not self.between or reached == len(self.values):
            return []
        share = (key - self.values[last]) / (self.values[reached] - self.values[last])
        return [(last, 1 - share), (reached, share)]

    def hint(self, key: Any) -> str:
        """Help for a key that is not here."""
        spellings = [format_expr(written).strip('"') for written in self.written]
        if self.between:
            return f"its keys run from `{spellings[0]}` to `{spellings[-1]}`"
        return suggest(key, spellings) if self.unit == TEXT else ""


class LookupTable:
    """A `table ... by ...` that has been checked. Making one raises its first error."""

    def __init__(self, lookup: n.Lookup) -> None:
        self.name = lookup.name.text
        rows = [row for row in lookup.rows if row.key]
        if not rows:
            raise error(f"table `{self.name}` has no rows", lookup.span)
        self.axes = [Keys(lookup.axes[0], [row.key for row in rows if row.key])]
        headings = only_entry(lookup.rows, "columns")
        if len(lookup.axes) == 2 and headings:
            self.axes.append(Keys(lookup.axes[1], headings.values))
        elif len(lookup.axes) == 2:
            hint = "add a line such as `columns: 1, 2, 3`"
            raise error(f"table `{self.name}` does not give the keys of its columns", lookup.span, hint)
        elif headings:
            raise error("only a table by two keys has `columns`", headings.span)

        self.unit = plain_unit(rows[0].values[0])
        if self.unit not in (MONEY, RATIO) and any(axis.between == "interpolated" for axis in self.axes):
            raise error(f"{self.unit.phrase} cannot be interpolated", rows[0].values[0].span)
        self._width = len(headings.values) if headings else 1
        self.rows = [self._values(row) for row in rows]
        otherwise = only_entry(lookup.rows, "otherwise")
        self.otherwise = self._values(otherwise) if otherwise else None
        """The row for a first key that is not in the table."""

    def _values(self, row: n.Entry) -> list[Any]:
        if len(row.values) != self._width:
            raise error(f"this row needs {self._width} of its values, and has {len(row.values)}", row.span)
        return [plain_value(value, self.unit, "a table's value") for value in row.values]

    def value(self, keys: Sequence[Any], call: n.Call) -> Any:
        """The value for one key on each axis. An error points into `call`."""
        places = [argument.span for argument in call.arguments]
        found = [axis.find(key, span) for axis, key, span in zip(self.axes, keys, places, strict=True)]
        rows = [(self.rows[position], share) for position, share in found[0]]
        if not rows and self.otherwise:
            rows = [(self.otherwise, None)]
        if not rows:
            raise self._missing(self.axes[0], keys[0], places[0])
        columns: Weights = found[1] if len(found) == 2 else [(0, None)]
        if not columns:
            raise self._missing(self.axes[1], keys[1], places[1])
        along_rows = [
            (_blend([(row[position], share) for position, share in columns]), row_share)
            for row, row_share in rows
        ]
        return _blend(along_rows)

    def _missing(self, axis: Keys, key: Any, span: Span) -> InputError:
        shown = f"{float(key):.10g}" if isinstance(key, Decimal) else str(key)
        return error(f"`{shown}` is not in table `{self.name}`", span, axis.hint(key))


def _blend(parts: list[tuple[Any, Decimal | None]]) -> Any:
    if len(parts) == 1:
        return parts[0][0]
    return sum(value * share for value, share in parts)


def only_entry(entries: Sequence[n.Entry], role: str) -> n.Entry | None:
    """The `columns:` or the `otherwise:` line, if there is one."""
    matching = [entry for entry in entries if entry.role == role]
    if len(matching) > 1:
        raise error(f"`{role}` is given twice", matching[1].span)
    return matching[0] if matching else None
