"""Let a gradient through the rows of a table, which is otherwise a series that nothing moves."""

from typing import NamedTuple

from indenture.compiler.ir import Graph, Program, Value
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.vocabulary import MONEY, RATIO


class InForce(NamedTuple):
    """Names a series that is 1 while a row holds."""

    table: str
    row: int


def open_tables(contract: Contract, program: Program) -> Program:
    """Read each row that is more than a plain number as a constant of its own."""
    if not contract.all(n.Table):
        return program
    g = Graph()

    def rewrite(value: Value, arguments: tuple[Value, ...]) -> Value | None:
        name = value.port.name if value.operation == "input" else None
        table = contract.names.get(name.key) if isinstance(name, n.Name) else None
        if not isinstance(table, n.Table) or contract.unit(table.name) not in (MONEY, RATIO):
            return None
        found = g.input(*value.port, signed=True)
        for k, row in enumerate(table.rows):
            if not isinstance(row.value, n.Value):
                own = g.input("constant", row.value, signed=True)
                found = g.select(g.input("series", InForce(table.key, k)), own, found)
        return found

    return program.rebuild(g, rewrite)
