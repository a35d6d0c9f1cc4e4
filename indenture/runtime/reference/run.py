"""Collect the interpreter's states into a table of flows."""

from collections.abc import Sequence
from dataclasses import replace

from indenture.collateral.reference.loans import Draw
from indenture.collateral.reference.pool import ModelledPool, SuppliedPool
from indenture.runtime.columns import Column
from indenture.runtime.flows import Cell, Flows
from indenture.runtime.reference.interpreter import Interpreter
from indenture.runtime.reference.state import State
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import HALF_CENT


def interpreter_for(
    assumptions: Assumptions, columns: Sequence[Column] = (), draw: Draw | None = None
) -> Interpreter:
    pool = SuppliedPool(assumptions) if assumptions.collections else ModelledPool(assumptions, draw)
    return Interpreter(
        assumptions, pool, [column.expr for column in columns], draw.timelines if draw else None
    )


def interpret(assumptions: Assumptions, columns: Sequence[Column], draw: Draw | None = None) -> Flows:
    interpreter = interpreter_for(assumptions, columns, draw)
    values: dict[str, list[Cell]] = {column.name: [] for column in columns}
    for state in interpreter.dates():
        # A column that divides by zero moves no cash, so it raises no warning.
        quiet = replace(state, warnings=[])
        for column in columns:
            values[column.name].append(_cell(quiet, column))
    return Flows(
        scenario=assumptions.name,
        periods=assumptions.periods,
        values=values,
        units={column.name: column.unit for column in columns},
        trace=interpreter.events,
        warnings=interpreter.state.warnings,
    )


def _cell(state: State, column: Column) -> Cell:
    if column.denominator and state.read(column.denominator) < HALF_CENT:
        return None
    value: Cell = state.read(column.expr)
    return value
