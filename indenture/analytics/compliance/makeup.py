"""The loans behind a term, named as the tape names them."""

from datetime import date
from decimal import Decimal
from pathlib import Path
from typing import Any

from indenture.analytics.compliance.results import Makeup, Member
from indenture.dsl import nodes as n
from indenture.dsl import reads
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import MONEY
from indenture.files.cells import is_missing, shown
from indenture.files.tape import Tape
from indenture.files.trades import id_column
from indenture.runtime import measurement
from indenture.runtime.measurement import Contribution, Measurement
from indenture.scenario.values import ZERO, Length

_POOL_SUMS = {"par": False, "defaulted_par": True}
"""The pool's figures that are plain sums of par, and whether each is of the loans in default."""


def loan_ids(tape: Tape, scheme: str = "") -> list[str]:
    """The id of each of a tape's loans, in a scheme if one is named. It is empty where there is none."""
    column = id_column(tape, scheme)
    if column is None:
        return [""] * len(tape.loans)
    return ["" if is_missing(cell) else shown(cell) for cell in tape.cells.cells(column)]


def makeup(measured: Measurement, expr: n.Expr, ids: list[str]) -> list[Makeup]:
    """One result for each sum or average that an expression reads. `ids` are those of the first assets."""
    contract = measured.contract
    loans = [asset.holding.loan for asset in measured.assets]

    def label(row: int) -> str:
        if row < len(ids) and ids[row]:
            return ids[row]
        return f"{Path(loans[row].span.file).name}:{loans[row].span.line}"

    def member(part: Contribution) -> Member:
        par = sum((loans[row].par for row in part.rows), ZERO)
        amount = None if part.amount is None else float(part.amount)
        return Member(part.name, tuple(map(label, part.rows)), float(par), _plain(part.value), amount)

    results = []
    for gathered in [*measured.makeup(expr), *_pool_sums(measured, expr)]:
        is_call = gathered.total is not None and isinstance(gathered.expr, n.Call)
        subject = gathered.expr.arguments[-1] if is_call and isinstance(gathered.expr, n.Call) else None
        results.append(
            Makeup(
                expression=format_expr(gathered.expr),
                total=None if gathered.total is None else float(gathered.total),
                members=list(map(member, gathered.contributions)),
                value_is_money=contract.unit(subject or gathered.expr) == MONEY,
                total_is_money=contract.unit(gathered.expr) == MONEY,
            )
        )
    return results


def _pool_sums(measured: Measurement, expr: n.Expr) -> list[measurement.Makeup]:
    """The loans behind `pool.par` and `pool.defaulted_par`, if a term of the pool reads them."""
    if measured.contract.level(expr):
        return []
    read = reads.nodes_read(measured.contract, [expr], through=(n.Define, n.Test))
    figures = {figure: node for node in read if (figure := reads.pool_figure(node)) and figure in _POOL_SUMS}
    sums = []
    for figure, node in figures.items():
        assert isinstance(node, n.Expr)
        loans = enumerate(asset.holding.loan for asset in measured.assets)
        parts = [
            Contribution(loan.obligor, (row,), loan.par, loan.par)
            for row, loan in loans
            if loan.par and loan.defaulted == _POOL_SUMS[figure]
        ]
        sums.append(measurement.Makeup(node, measured.read(node), parts))
    return sums


def _plain(value: Any) -> float | bool | str | date:
    """A value of the language as one of Python's. A rating is its name."""
    if isinstance(value, bool | date):
        return value
    if isinstance(value, Length):
        return f"{value.in_months:.2f} months"
    return float(value) if isinstance(value, Decimal) else str(value)
