"""Read the rows of a lookup table from a CSV file: a line of headings, then a key and its values on each."""

import csv
import re
from decimal import Decimal
from typing import NamedTuple

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, Span, error, listing, suggest
from indenture.dsl.lookups import text_key
from indenture.dsl.parser import parse_fragment
from indenture.dsl.vocabulary import CURRENCY_SIGNS

_SUFFIXES = {"percent": "%", "bps": "bps"}
_RATIO_UNIT = re.compile(
    r"(?P<percent>%|(?<![a-z])(?:pct|percent(?:age)?)(?![a-z]))"
    r"|(?<![a-z])(?:(?P<bps>bps?|basis points)|(?P<fractions>fractions?))(?![a-z])",
    re.IGNORECASE,
)
_CURRENCY = re.compile(rf"[$€£]|(?<![A-Za-z])(?:{'|'.join(CURRENCY_SIGNS)})(?![A-Za-z]{{3}})")
_MULTIPLE = re.compile(
    r"(?:[(\[$€£]|\bin |USD|EUR|GBP) ?['’]?"
    r"(?:(?P<thousands>k|000['’]?s?|thousands?)|(?P<millions>m|mm|mn|millions?)|(?P<billions>bn|billions?))"
    r" ?(?:[$€£]|USD|EUR|GBP)? ?(?:[)\]]|$)",
    re.IGNORECASE,
)
_POWERS_OF_TEN = {"thousands": 3, "millions": 6, "billions": 9}


class _Unit(NamedTuple):
    """How the bare numbers of a column are read."""

    scale: str = ""
    """`percent`, `bps` or `fractions`."""
    currency: str = ""
    """Its sign."""
    power_of_ten: int = 0


_AS_WRITTEN = _Unit()


def table_rows(lookup: n.Lookup, text: str, file: str) -> tuple[n.Entry, ...]:
    """The rows that `text`, the content of `file`, gives a table."""
    assert lookup.source
    lines = _lines(text, file)
    if len(lines) < 2:
        raise error("a table's file needs a line of headings, and then its rows", Span(file))
    if sum(len(cells) for cells, _ in lines) > limits.TABLE_CELLS:
        raise error(f"a table's file can have at most {limits.TABLE_CELLS:,} cells", Span(file))
    headings, heading_span = lines[0]
    wanted = _value_positions(lookup, headings, heading_span)
    key_unit, value_unit = _units(lookup, lines, wanted)

    rows = []
    if len(lookup.axes) == 2:
        keys = tuple(
            _key(headings[position], lookup.axes[1], heading_span, _AS_WRITTEN) for position in wanted
        )
        rows.append(n.Entry(role="columns", values=keys, span=heading_span))
    for cells, span in lines[1:]:
        if len(cells) != len(headings):
            raise error(f"this row has {len(cells)} cells, but there are {len(headings)} headings", span)
        # A row with no value leaves its key out of the table.
        if any(cells[position] for position in wanted):
            values = tuple(_value(cells[position], span, value_unit) for position in wanted)
            rows.append(n.Entry(key=_key(cells[0], lookup.axes[0], span, key_unit), values=values, span=span))
    return tuple(rows)


def _lines(text: str, file: str) -> list[tuple[list[str], Span]]:
    lines = []
    for number, line in enumerate(text.splitlines(), 1):
        span = Span(file, number, text=line)
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], strict=True), [])]
        except csv.Error:
            raise error("cannot read this line as CSV", span) from None
        if any(cells):
            lines.append((cells, span))
    return lines


def _value_positions(lookup: n.Lookup, headings: list[str], span: Span) -> list[int]:
    assert lookup.source
    positions = list(range(1, len(headings)))
    chosen = lookup.source.heading
    if not positions:
        raise error(
            "a table's file needs a column of keys and one of values", span, "separate them by commas"
        )
    if len(lookup.axes) == 2:
        if chosen is not None:
            raise error("a table by two keys reads every column", lookup.source.span)
        return positions
    if chosen is not None:
        positions = [position for position in positions if text_key(headings[position]) == text_key(chosen)]
    if len(positions) != 1:
        hint = suggest(chosen or "", headings[1:]) or f'add `column "..."`, with {listing(headings[1:])}'
        raise error(f"cannot tell which column of `{span.file}` has the values", lookup.source.span, hint)
    return positions


def _units(lookup: n.Lookup, lines: list[tuple[list[str], Span]], wanted: list[int]) -> tuple[_Unit, _Unit]:
    """The unit of the keys in the first column, and that of the values."""
    assert lookup.source
    headings, span = lines[0]
    key_unit = _unit_in(headings[0])
    heading = headings[wanted[0]]
    if len(lookup.axes) == 2:
        # The other headings are keys, so the corner may speak of the first column or of the values.
        has_numbers = lookup.axes[0].unit.key not in ("rating", "text")
        if has_numbers and key_unit != _AS_WRITTEN and any(cells[0][-1:].isdigit() for cells, _ in lines[1:]):
            hint = "take it out of the heading, and write it in each cell that it is for"
            raise error(f"cannot tell whether the unit in `{headings[0]}` is for keys or values", span, hint)
        heading = "" if has_numbers else headings[0]
    value_unit = _unit_in(heading)
    declared = lookup.source.scale
    if not declared:
        return key_unit, value_unit
    if value_unit not in (_AS_WRITTEN, _Unit(declared)):
        message = f"this table is `in {declared}`, but its heading `{heading}` has another unit"
        raise error(message, lookup.source.span, f"remove `in {declared}`, or correct the heading")
    return key_unit, _Unit(declared)


def _unit_in(heading: str) -> _Unit:
    """What a heading such as `Rate (%)` or `Limit ($000)` says of the numbers under it."""
    if ratio := _RATIO_UNIT.search(heading):
        return _Unit(str(ratio.lastgroup))
    currency = _CURRENCY.search(heading)
    multiple = _MULTIPLE.search(heading)
    return _Unit(
        currency=CURRENCY_SIGNS.get(currency[0], currency[0]) if currency else "",
        power_of_ten=_POWERS_OF_TEN[str(multiple.lastgroup)] if multiple else 0,
    )


def _key(cell: str, axis: n.Axis, span: Span, unit: _Unit) -> n.Expr:
    return _text(cell, span) if axis.unit.key in ("rating", "text") else _value(cell, span, unit)


def _text(cell: str, span: Span) -> n.Text:
    if not cell or '"' in cell:
        raise error("a cell of a table cannot be blank, or hold a quotation mark", span)
    return n.Text(value=cell, span=span)


def _value(cell: str, span: Span, unit: _Unit) -> n.Expr:
    """A plain value as a deal would write it, or else text. A cell with a unit of its own keeps that."""
    written = cell
    power_of_ten = 0
    if cell[-1:].isdigit():
        written = re.sub(r"^-?(?=[\d.])", rf"\g<0>{unit.currency}", cell) + _SUFFIXES.get(unit.scale, "")
        power_of_ten = unit.power_of_ten
    try:
        value = parse_fragment(written, "expr", span.file)
    except InputError:
        return _text(cell, span)
    if isinstance(value, n.Unary) and isinstance(value.operand, n.Number | n.Money):
        return value.but(operand=_scaled(value.operand, power_of_ten).but(span=span), span=span)
    if isinstance(value, n.Number | n.Money):
        value = _scaled(value, power_of_ten)
    return value.but(span=span) if isinstance(value, n.Value) else _text(cell, span)


def _scaled(number: n.Number | n.Money, power_of_ten: int) -> n.Expr:
    if not power_of_ten:
        return number
    return number.but(value=Decimal(f"{number.value:f}e{power_of_ten}"), spelling="")
