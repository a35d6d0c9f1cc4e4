"""Lower a function over loans as an unknown, for proofs. What holds for any value holds for the true one."""

from collections.abc import Hashable
from typing import NamedTuple

from indenture.compiler.expressions import Reader
from indenture.compiler.ir import Value
from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.contract import Contract
from indenture.dsl.vocabulary import MONEY, RATIO, TRUTH, Unit


class FreeFigure(NamedTuple):
    """Names the unknown. Two are one figure only if they ask the same of the same loans and the same cash."""

    meaning: Hashable
    unit: Unit
    at_start: bool
    inputs: tuple[Hashable, ...]
    """The date's purchases so far, whether the pool is held, and each term of the pool that it reads."""


def free_figure(reader: Reader, call: n.Call) -> Value:
    contract = reader.contract
    inputs = [reader["pool", "purchases"], reader["pool", "held"]]

    def meaning(written: n.Expr) -> Hashable:
        expr = reads.definition(contract, written)
        if not contract.level(expr) and contract.unit(expr) in (MONEY, RATIO, TRUTH):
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
    figure = FreeFigure(asked, contract.unit(call), reader.dry_run is None, tuple(inputs))
    return reader.graph.input("feed", figure, signed=True)


def _declaration(contract: Contract, expr: n.Expr) -> n.Node | None:
    field = reads.loan_field(contract, expr)
    return contract.columns.get(field) if field else reads.declared(contract, expr)
