"""Turn a pandas frame into rows of cells."""

from datetime import date, datetime
from decimal import Decimal
from numbers import Real
from typing import Any

from indenture.dsl.diagnostics import Span, error
from indenture.files.cells import MAX_COLUMNS, MAX_ROWS, Cell, Grid, Number, Row, tidy, too_many

FRAME = "<frame>"
"""Stands for the file's name in messages."""


def read_frame(frame: Any) -> Grid:
    """The headings are on line 0 and rows count from 1. An index that says something is a column."""
    import pandas

    if not isinstance(frame, pandas.DataFrame):
        raise error(f"a table must be a file's path or a pandas frame, not a `{type(frame).__name__}`")
    if len(frame) > MAX_ROWS:
        raise too_many("rows", MAX_ROWS, Span(FRAME))
    if len(frame.columns) > MAX_COLUMNS:
        raise too_many("columns", MAX_COLUMNS, Span(FRAME))

    headings: list[Cell] = []
    columns: list[list[Cell]] = []
    for level, name in enumerate(frame.index.names):
        cells = _cells(frame.index.get_level_values(level))
        only_numbers_the_rows = name is None and all(isinstance(cell, Number) for cell in cells)
        if not only_numbers_the_rows:
            headings.append("" if name is None else tidy(str(name)))
            columns.append(cells)
    for position, name in enumerate(frame.columns):
        headings.append(_heading(name))
        columns.append(_cells(frame.iloc[:, position]))

    rows = [Row(0, headings)]
    for line, row in enumerate(zip(*columns, strict=True), 1):
        if any(cell != "" for cell in row):
            rows.append(Row(line, list(row)))
    return Grid(FRAME, rows)


def _heading(name: Any) -> str:
    """A heading of several levels, such as `("A", "paid")`, is `A.paid`."""
    if isinstance(name, tuple):
        return tidy(".".join(str(part) for part in name if part != ""))
    return tidy(str(name))


def _cells(series: Any) -> list[Cell]:
    import numpy
    import pandas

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

    # `tolist` is quicker, but would widen a narrow float and so add digits.
    is_narrow = str(series.dtype).lower() in ("float16", "float32")
    values = series.array if is_narrow else series.tolist()
    return [cell(value) for value in values]
