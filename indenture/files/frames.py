"""Pandas frames."""

from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any

from indenture.dsl.diagnostics import Span, error
from indenture.files.cells import MAX_COLUMNS, MAX_ROWS, Cell, Grid, Number, Row, tidy, too_many

FRAME = "<frame>"


def read_frame(frame: Any) -> Grid:
    """The headings are on line 0 and rows count from 1. An index that says something is a column."""
    import numpy
    import pandas

    if not isinstance(frame, pandas.DataFrame):
        raise error(f"a table must be a file's path or a pandas frame, not a `{type(frame).__name__}`")
    if len(frame) > MAX_ROWS:
        raise too_many("rows", MAX_ROWS, Span(FRAME))
    if len(frame.columns) > MAX_COLUMNS:
        raise too_many("columns", MAX_COLUMNS, Span(FRAME))

    def cell(value: Any) -> Cell:
        if isinstance(value, str):
            return tidy(value)
        if isinstance(value, bool | numpy.bool_):
            return bool(value)
        if pandas.isna(value) is True:
            return ""
        if isinstance(value, numpy.datetime64):
            value = pandas.Timestamp(value)
        if isinstance(value, date):
            return value.date() if isinstance(value, datetime) else value
        if isinstance(value, Real | Decimal):
            try:
                # `str` gives the shortest digits for the value's own width, float32 too.
                return Number(Decimal(str(value).removesuffix(".0")))
            except ArithmeticError:
                pass
        return tidy(str(value))

    def cells(series: Any) -> list[Cell]:
        narrow = str(series.dtype).lower() in ("float16", "float32")
        return [cell(value) for value in (series.array if narrow else series.tolist())]

    headings: list[Cell] = [
        tidy(".".join(str(part) for part in name if part != "") if isinstance(name, tuple) else str(name))
        for name in frame.columns
    ]
    columns = [cells(frame.iloc[:, at]) for at in range(len(headings))]
    for level, name in reversed(list(enumerate(frame.index.names))):
        values = cells(frame.index.get_level_values(level))
        if name is not None or not all(isinstance(value, Number) for value in values):
            headings.insert(0, "" if name is None else tidy(str(name)))
            columns.insert(0, values)
    rows = [Row(line, list(row)) for line, row in enumerate(zip(*columns, strict=True), 1)]
    return Grid(FRAME, [Row(0, headings), *(row for row in rows if any(cell != "" for cell in row.cells))])
