"""One run of a deal, with the further columns that a report reads."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import CURRENCY_SIGNS
from indenture.report.views.tables import money_form
from indenture.runtime.flows import Flows
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import ZERO


def further_columns(contract: Contract) -> list[str]:
    found = [f"previous({account.name.text}.balance)" for account in contract.all(n.Account)]
    for note in contract.all(n.Note):
        found += [f"opening({note.name.text}.{figure})" for figure in ("balance", "arrears")]
    for test in contract.all(n.Test):
        parts = [f"{test.name.text}.{part}" for part in ("numerator", "denominator", "trigger", "passes")]
        parts += [format_expr(test.when)] if test.when else []
        found += [*parts, *(f"opening({part})" for part in parts)]
    return found


@dataclass(frozen=True)
class Run:
    a: Assumptions
    flows: Flows
    day: date
    """The payment date that is shown in full."""
    basis: str
    """Which path this is, if the scenario is random."""

    @property
    def contract(self) -> Contract:
        return self.a.contract

    @property
    def currency(self) -> str:
        return self.contract.terms.currency

    @property
    def sign(self) -> str:
        return CURRENCY_SIGNS[self.currency]

    @property
    def money(self) -> str:
        return money_form(self.a.original_par)

    def amounts(self, column: str) -> list[Decimal]:
        return [Decimal(cell or 0) for cell in self.flows.exact(column)]

    def total(self, column: str) -> Decimal:
        return sum(self.amounts(column), ZERO)

    def today(self, column: str) -> Decimal:
        return self.amounts(column)[self.flows.dates.index(self.day)]
