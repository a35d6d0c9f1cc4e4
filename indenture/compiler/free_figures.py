"""Lower a function over loans as an unknown, for proofs. What holds for any value holds for the true one."""

from collections.abc import Hashable
from dataclasses import dataclass

from indenture.compiler.expressions import Reader
from indenture.compiler.ir import Value
from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Varies
from indenture.dsl.linear_sums import is_sum_of_par
from indenture.dsl.vocabulary import DATE, MONEY, RATIO, TRUTH, Unit


@dataclass(frozen=True)
class FreeFigure:
    """Names the unknown. Two are one figure only if they ask the same of the same loans and the same cash."""

    meaning: Hashable
    unit: Unit
    at_start: bool
    inputs: tuple[Hashable, ...]
    """The value of each figure of the date that it depends on."""


def free_figure(reader: Reader, call: n.Call) -> Value:
    contract = reader.contract
    purchases = reader["pool", "purchases"]
    held = reader["pool", "held"]
    inputs: list[Value] = []

    def meaning(written: n.Expr) -> Hashable:
        expr = reads.definition(contract, written)
        unit = contract.unit(expr)
        is_chosen_date = unit == DATE and contract.varies(expr) == Varies.BY_PATH
        if not contract.level(expr) and (unit in (MONEY, RATIO, TRUTH) or is_chosen_date):
            inputs.append(reader.read(expr))
            return "input"
        return structure(expr)

    def structure(expr: n.Expr) -> Hashable:
        if isinstance(expr, n.Attribute | n.Name | n.Value):
            return expr, _declaration(contract, expr)
        parts = [meaning(part) for part in reads.parts(expr) if isinstance(part, n.Expr)]
        if isinstance(expr, n.Call):
            return expr.function, reads.lookup_called(contract, expr), bool(expr.where), bool(expr.by), *parts
        return type(expr), getattr(expr, "operator", None), *parts

    asked = structure(call)

    def unknown(part: str, unit: Unit, *also_reads: Value) -> Value:
        figure = FreeFigure((part, asked), unit, reader.dry_run is None, (*inputs, *also_reads))
        return reader.graph.input("feed", figure, signed=True)

    if is_sum_of_par(contract, call):
        # A cure can solve for a purchase's effect on such a sum, so the proof must see that slope.
        return (unknown("collected", contract.unit(call)) + purchases * unknown("bought", RATIO)) * held
    return unknown("whole", contract.unit(call), purchases, held)


def _declaration(contract: Contract, expr: n.Expr) -> n.Node | None:
    field = reads.loan_field(contract, expr)
    return contract.columns.get(field) if field else reads.declared(contract, expr)
