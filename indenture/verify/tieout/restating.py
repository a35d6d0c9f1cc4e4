"""Run a deal so that each date starts from the balances that the report gives for the date before.

The rest of the state (what the report leaves out, history, hurdles and the pool model) carries on.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span, error
from indenture.dsl.literals import literal
from indenture.dsl.reads import declared, definition, pool_figure
from indenture.dsl.vocabulary import MONEY
from indenture.files import DatedTable
from indenture.runtime.columns import extra_column
from indenture.runtime.flows import Cell, Flows
from indenture.runtime.reference.run import interpreter_for, read_cell
from indenture.runtime.reference.state import CELL_OF_FIGURE, State
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.carried_figures import Carried, carried_figures
from indenture.scenario.values import ZERO


class Balance(NamedTuple):
    """A column of the report that gives something which lasts from one date to the next."""

    column: str
    carried: Carried | None
    """None for `pool.par`."""
    last_digit: Decimal


def reported_balances(
    contract: Contract, expressions: Mapping[str, n.Expr], last_digits: Mapping[str, Decimal], *, par: bool
) -> list[Balance]:
    """The columns that a date can start from. `par` says whether `pool.par` can be one."""
    carried = {figure.key: figure for figure in carried_figures(contract)}
    balances = []
    for column, written in expressions.items():
        expr = definition(contract, written)
        key = ""
        if isinstance(expr, n.Attribute) and isinstance(expr.subject, n.Name):
            key = f"{expr.subject.key}.{expr.field.key}"
        elif isinstance(event := declared(contract, expr), n.Event):
            key = f"{event.key}.occurred"
        if key in carried or (par and pool_figure(expr) == "par"):
            balances.append(Balance(column, carried.get(key), last_digits[column]))
    return balances


def opening_lines(contract: Contract, table: DatedTable, row: int, balances: Sequence[Balance]) -> list[str]:
    """The balances in the row for the run's start, as lines of a scenario."""
    lines = []
    for balance in balances:
        value = table.columns[balance.column][row]
        if value is not None:
            _refuse_negative(balance, value, table.spans[row])
            name = balance.carried.name if balance.carried else "pool.par"
            lines.append(f"{name} = {literal(value, MONEY, contract.terms.currency)}")
    return lines


def restated_run(
    assumptions: Assumptions,
    names: Sequence[str],
    table: DatedTable,
    rows: Mapping[int, int],
    balances: Sequence[Balance],
) -> Flows:
    """The columns `names` on each date. `rows` has the report's row for each position in the run."""
    columns = [extra_column(assumptions.contract, name) for name in names]
    drawn = None
    if assumptions.random:
        from indenture.runtime.compiled.single_path import draw_path

        drawn = draw_path(assumptions, *(assumptions.stated_path or (None if assumptions.migrates else 0, 0)))
    interpreter = interpreter_for(assumptions, columns, drawn)
    values: dict[str, list[Cell]] = {column.name: [] for column in columns}
    for state in interpreter.dates():
        quiet = replace(state, warnings=[])
        for column in columns:
            values[column.name].append(read_cell(quiet, column))
        if (row := rows.get(state.position)) is None:
            continue
        # A note's balance includes its deferred interest, so the part is set before the whole.
        for balance in sorted(balances, key=_is_whole_balance):
            reported = table.columns[balance.column][row]
            if isinstance(reported, Decimal | bool):
                _refuse_negative(balance, reported, table.spans[row])
                _restate(state, balance, Decimal(reported))
    return Flows(
        scenario=assumptions.name,
        periods=assumptions.periods,
        values=values,
        units={column.name: column.unit for column in columns},
        trace=interpreter.events,
        warnings=interpreter.state.warnings,
    )


def _is_whole_balance(balance: Balance) -> bool:
    return balance.carried is not None and balance.carried.figure in ("balance", "interest_unpaid", "unpaid")


def _refuse_negative(balance: Balance, value: object, span: Span) -> None:
    is_ledger = balance.carried and isinstance(balance.carried.owner, n.Ledger)
    if isinstance(value, Decimal) and value < 0 and not is_ledger:
        raise error(f"`{balance.column}` is {value:,}, and no date can start from a negative balance", span)


def _restate(state: State, balance: Balance, reported: Decimal) -> None:
    cells = state.cells
    if balance.carried is None:
        if abs(cells["pool", "par"] - reported) > balance.last_digit / 2:
            cells["pool", "par"] = reported
        return
    owner, figure = balance.carried
    key = owner.key
    if abs(state.figure(owner, figure) - reported) <= balance.last_digit / 2:
        # They agree, and the run's own figure has the digits that the report dropped.
        return
    if isinstance(owner, n.Note) and figure == "balance":
        cells[key, "deferred_interest"] = min(cells[key, "deferred_interest"], reported)
        cells[key, "principal"] = max(ZERO, reported - cells[key, "deferred_interest"])
        return
    cell = CELL_OF_FIGURE.get(figure, figure)
    cells[key, cell] = reported
    if cell == "unpaid":
        for part in ("current", "arrears_interest"):
            cells[key, part] = min(cells[key, part], reported)
