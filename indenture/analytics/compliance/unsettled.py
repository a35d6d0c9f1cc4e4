"""A scenario whose principal cash may be negative, as unsettled purchases can leave it."""

from indenture.dsl.contract import Contract
from indenture.dsl.vocabulary import MONEY, Rule
from indenture.scenario.assumptions import Assumptions


def principal_account(contract: Contract) -> str | None:
    """The name of the account that collects principal. Trades are paid from it and into it."""
    account = contract.collectors.get("scheduled_principal")
    return account.name.text if account else None


class UnsettledAssumptions(Assumptions):
    """An overdrawn account pays nothing, so in a run its next receipts go to make it good."""

    def rule(self, key: str) -> Rule:
        account = principal_account(self.contract)
        if account and key == f"{account.casefold()}.balance":
            return Rule(MONEY)
        return super().rule(key)
