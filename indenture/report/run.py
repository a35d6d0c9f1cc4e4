"""One run of a deal, with the further columns that a report reads."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import CURRENCY_SIGNS
from indenture.report.summaries import DEBTS
from indenture.report.tables import money_form
from indenture.runtime.flows import Flows
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import ZERO


def further_columns(contract: Contract) -> list[str]:
    """The columns that a report needs of a run, beyond the standard ones."""
    columns = [f"previous({account.name.text}.balance)" for account in contract.all(n.Account)]
    for note in contract.all(n.Note):
        columns += [f"opening({note.name.text}.{figure})" for figure in ("balance", "arrears")]
    for test in contract.running_tests:
        parts = [f"{test.name.text}.{part}" for part in ("numerator", "denominator", "trigger", "passes")]
        if test.when:
            parts.append(format_expr(test.when))
        columns += [*parts, *(f"opening({part})" for part in parts)]
    return columns


@dataclass(frozen=True)
class Run:
    """What the sections of a report are made from."""

    assumptions: Assumptions
    flows: Flows
    day: date
    """The payment date that is shown in full."""
    basis: str
    """Which path this is, if the scenario is random."""

    @property
    def contract(self) -> Contract:
        return self.assumptions.contract

    @property
    def currency(self) -> str:
        return self.contract.terms.currency

    @property
    def sign(self) -> str:
        """The currency's sign, such as `$`."""
        return CURRENCY_SIGNS[self.currency]

    @property
    def money(self) -> str:
        """The format for this deal's amounts."""
        return money_form(self.assumptions.original_par)

    def amounts(self, column: str) -> list[Decimal]:
        """A column by date, with zero where it has no value."""
        return [Decimal(cell or 0) for cell in self.flows.exact(column)]

    def total(self, column: str) -> Decimal:
        """A column's sum over all dates."""
        return sum(self.amounts(column), ZERO)

    def still_owed(self, note: str) -> Decimal:
        """A note's balance, arrears and write-downs after the last date."""
        debts = [f"{note}.{part}" for part in DEBTS]
        return sum((self.amounts(debt)[-1] for debt in debts if debt in self.flows), ZERO)

    @property
    def position(self) -> int:
        """Of the date that is shown in full."""
        return self.flows.dates.index(self.day)

    def today(self, column: str) -> Decimal:
        """A column on the date that is shown in full."""
        return self.amounts(column)[self.position]
