"""Mark the stretches of clauses that most dates do not need, such as a cure, so that they can be skipped.

Such a stretch is a region. It has a guard, and changes nothing on a path where that is 0. At its end each
figure becomes `merge(guard, new, old)`, from which `regions.py` later finds the work to skip.
"""

from indenture.compiler.expressions import Cell, Reader
from indenture.compiler.ir import Value

CAP = "cap"
"""The figure that holds the highest cap that a clause has had on this date."""
ROOM = "room"
"""The figure that holds what can still be paid under a cap, while its clause runs."""
SHARE = "share"
"""The figure that holds what is left of one share of a `split`, while its clause runs."""


class RegionMarker:
    """Opens and closes regions as clauses are lowered. At most one is open at a time."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.guard: Value | None = None
        """That of the open region, if there is one."""
        self._cells_before: dict[Cell, Value] = {}

    def open(self, guard: Value) -> None:
        self.close()
        self.guard = guard
        self._cells_before = dict(self.reader.cells)

    def narrow(self, guard: Value) -> None:
        """Go on in a new region, whose guard is worked out, and so skipped, within this one."""
        cell = (object(), "guard")
        self.reader[cell] = guard
        self.close()
        self.open(self.reader.cells.pop(cell))

    def close(self) -> None:
        if self.guard is None:
            return
        graph = self.reader.graph
        zero = graph.number(0.0)
        region_id = len(graph.values)
        for cell, new in self.reader.cells.items():
            if self._keeps_value_when_skipped(cell):
                old = self._cells_before.get(cell, zero)
                self.reader[cell] = graph.apply("merge", self.guard, new, old, data=region_id)
        self.guard = None

    def _keeps_value_when_skipped(self, cell: Cell) -> bool:
        """A cap is read, and a new room or share is set, whether or not anything is then paid."""
        _, figure = cell
        if figure in (ROOM, SHARE):
            return cell in self._cells_before
        return figure != CAP
