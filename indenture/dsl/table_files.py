"""Read the rows of a lookup table from a CSV file: a line of headings, then a key and its values on each."""

import csv

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, Span, error, listing, suggest
from indenture.dsl.lookups import text_key
from indenture.dsl.parser import parse_fragment

_SUFFIXES = {"percent": "%", "bps": "bps"}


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
    suffix = _SUFFIXES.get(lookup.source.scale or "", "")

    rows = []
    if len(lookup.axes) == 2:
        keys = tuple(_key(headings[position], lookup.axes[1], heading_span) for position in wanted)
        rows.append(n.Entry(role="columns", values=keys, span=heading_span))
    for cells, span in lines[1:]:
        if len(cells) != len(headings):
            raise error(f"this row has {len(cells)} cells, but there are {len(headings)} headings", span)
        # A row with no value leaves its key out of the table.
        if any(cells[position] for position in wanted):
            values = tuple(_value(cells[position], span, suffix) for position in wanted)
            rows.append(n.Entry(key=_key(cells[0], lookup.axes[0], span), values=values, span=span))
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


def _key(cell: str, axis: n.Axis, span: Span) -> n.Expr:
    return _text(cell, span) if axis.unit.key in ("rating", "text") else _value(cell, span, "")


def _text(cell: str, span: Span) -> n.Text:
    if not cell or '"' in cell:
        raise error("a cell of a table cannot be blank, or hold a quotation mark", span)
    return n.Text(value=cell, span=span)


def _value(cell: str, span: Span, suffix: str) -> n.Expr:
    """A plain value as a deal would write it, or else text. `suffix` is for a bare number."""
    try:
        value = parse_fragment(cell + suffix if cell[-1:].isdigit() else cell, "expr", span.file)
    except InputError:
        return _text(cell, span)
    if isinstance(value, n.Unary) and isinstance(value.operand, n.Number | n.Money):
        return value.but(operand=value.operand.but(span=span), span=span)
    return value.but(span=span) if isinstance(value, n.Value) else _text(cell, span)
