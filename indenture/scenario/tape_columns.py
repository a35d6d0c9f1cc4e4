"""Keep each declared column of a tape, so that it is read once for all scenarios."""

from weakref import WeakKeyDictionary

from indenture.dsl import nodes as n
from indenture.files.declared_columns import DeclaredColumn, read_declared
from indenture.files.tape_cells import TapeCells

_READ: WeakKeyDictionary[TapeCells, dict[n.Column, DeclaredColumn]] = WeakKeyDictionary()


def tape_column(cells: TapeCells, declared: n.Column) -> DeclaredColumn:
    """One declared column of a tape."""
    columns = _READ.setdefault(cells, {})
    if declared not in columns:
        columns[declared] = read_declared(cells, declared)
    return columns[declared]
