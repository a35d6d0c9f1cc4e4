"""Collect the interpreter's states into a table of flows."""

from collections.abc import Sequence
from dataclasses import replace

from indenture.collateral.drawn_path import DrawnPath
from indenture.collateral.pools import pool_for
from indenture.dsl.vocabulary import TRUTH
from indenture.runtime.columns import Column
from indenture.runtime.flows import Cell, Flows
from indenture.runtime.reference.interpreter import Interpreter
from indenture.runtime.reference.state import State
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.supplied_collections import BlankInput
from indenture.scenario.unused_settings import unused_settings
from indenture.scenario.values import HALF_CENT


def interpreter_for(
    assumptions: Assumptions, columns: Sequence[Column] = (), path: DrawnPath | None = None
) -> Interpreter:
    extra = [column.expr for column in columns]
    pool = pool_for(assumptions, path, extra, defaults_by_loan=bool(assumptions.contract.loan_calls(extra)))
    return Interpreter(assumptions, pool, extra, path.timelines if path else None)


def interpret(assumptions: Assumptions, columns: Sequence[Column], path: DrawnPath | None = None) -> Flows:
    """Run every date. A random scenario needs a `path`."""
    interpreter = interpreter_for(assumptions, columns, path)
    values: dict[str, list[Cell]] = {column.name: [] for column in columns}
    for state in interpreter.dates():
        # A column that divides by zero moves no cash, so it raises no warning.
        quiet = replace(state, warnings=[])
        for column in columns:
            values[column.name].append(read_cell(quiet, column))
    unused = unused_settings(assumptions, [column.expr for column in columns])
    return Flows(
        scenario=assumptions.name,
        periods=assumptions.periods,
        values=values,
        units={column.name: column.unit for column in columns},
        trace=interpreter.events,
        warnings=[*unused, *interpreter.state.warnings],
    )


def read_cell(state: State, column: Column) -> Cell:
    """A column's value at the end of a date. None for a ratio of nothing, or a number with a blank input."""
    try:
        if column.denominator and state.read(column.denominator) < HALF_CENT:
            return None
        value: Cell = state.read(column.expr)
    except BlankInput:
        if column.unit == TRUTH:
            # An array of truth values has no way to say that one is missing.
            raise
        return None
    return value
