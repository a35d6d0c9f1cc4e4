"""What each note is paid over a scenario, for comparing a pool before and after a trade."""

from decimal import Decimal
from typing import NamedTuple

from indenture.analytics.compliance.results import NoteCash
from indenture.analytics.compliance.unsettled import principal_account
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic
from indenture.runtime.columns import columns
from indenture.runtime.flows import Flows
from indenture.runtime.reference.run import interpret
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.review import review
from indenture.scenario.values import ZERO

_DEBTS = ("balance", "interest_unpaid", "written_down")


class Projection(NamedTuple):
    notes: dict[str, NoteCash]
    final_principal_cash: Decimal
    warnings: list[Diagnostic]


def project(assumptions: Assumptions) -> Projection:
    """Run a scenario in which nothing is random."""
    contract = assumptions.contract
    wanted = columns(contract, [])
    review(assumptions, [column.expr for column in wanted])
    flows = interpret(assumptions, wanted)
    return Projection(
        {note.name.text: _note_cash(flows, note) for note in contract.all(n.Note)},
        _amounts(flows, f"{principal_account(contract)}.balance")[-1],
        [*assumptions.warnings, *flows.warnings],
    )


def _amounts(flows: Flows, column: str) -> list[Decimal]:
    return [Decimal(cell or 0) for cell in flows.exact(column)]


def _note_cash(flows: Flows, note: n.Note) -> NoteCash:
    name = note.name.text
    paid = _amounts(flows, f"{name}.paid")
    debts = [f"{name}.{debt}" for debt in _DEBTS]
    owed = sum((_amounts(flows, debt)[-1] for debt in debts if debt in flows), ZERO)
    return NoteCash(
        interest=float(sum(_amounts(flows, f"{name}.interest_paid"))),
        principal=float(sum(_amounts(flows, f"{name}.principal_paid"))),
        total_paid=float(sum(paid)),
        still_owed=None if note.residual else float(owed),
        paid=dict(zip(flows.dates, map(float, paid), strict=True)),
    )
