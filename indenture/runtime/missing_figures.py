"""Keep what supplied collections do not say out of a run's results.

The engines carry a stand-in for a column that is left out and for an input that is blank. The review refuses
a run that reads the first, and the interpreter one that reads the second.
"""

from collections.abc import Iterable, Sequence

from indenture.dsl.diagnostics import error
from indenture.dsl.reads import pool_figure
from indenture.runtime.columns import Column
from indenture.runtime.flows import Flows, clear_cells
from indenture.runtime.reference.run import interpret
from indenture.scenario.assumptions import Assumptions


def unsupplied_columns(
    assumptions: Assumptions, columns: Sequence[Column], asked: Iterable[str]
) -> list[str]:
    """The standard columns of pool figures that the collections leave out, unless they are `asked` for."""
    if not assumptions.collections:
        return []
    unsupplied = assumptions.collections.unsupplied
    asked_keys = {name.casefold() for name in asked}
    return [
        column.name
        for column in columns
        if pool_figure(column.expr) in unsupplied and column.name.casefold() not in asked_keys
    ]


def check_blank_inputs(
    assumptions: Assumptions, columns: Sequence[Column], *, one_path: bool
) -> Flows | None:
    """Before a compiled run, have the interpreter show that no payment depends on a blank input.

    Gives the interpreter's run, or None if no input is blank.

    Args:
        assumptions: Those of the run.
        columns: Its results.
        one_path: Whether the run is the interpreter's own: hard, and with nothing that differs by path.
    """
    collections = assumptions.collections
    if not collections or not collections.blanks:
        return None
    if assumptions.random or not one_path:
        key, row = min(collections.blanks, key=lambda blank: blank[::-1])
        name = assumptions.contract.names[key].name.text
        message = f"`{name}` is blank on {assumptions.periods[row].end}, and this run could depend on it"
        hint = "a soft form, or paths that differ, need a value on every date"
        raise error(message, collections.spans[row], hint)
    return interpret(assumptions, columns)


def copy_blanks(checked: Flows, flows: Flows) -> None:
    """Clear each cell of a compiled run that has no value in the interpreter's."""
    for name in checked.columns:
        blank = [position for position, cell in enumerate(checked.exact(name)) if cell is None]
        clear_cells(flows, name, blank)
