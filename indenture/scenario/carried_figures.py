"""The figures of a deal's notes, fees, accounts, ledgers and events that last from one date to the next."""

from collections.abc import Iterator
from typing import NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.vocabulary import SCENARIO_SETTINGS


class Carried(NamedTuple):
    owner: n.Named
    figure: str
    """As a scenario states it, such as `interest_unpaid`."""

    @property
    def key(self) -> str:
        return f"{self.owner.key}.{self.figure}"

    @property
    def name(self) -> str:
        """What a scenario writes before the `=`."""
        if isinstance(self.owner, n.Event) and self.owner.key not in SCENARIO_SETTINGS:
            return self.owner.name.text
        return f"{self.owner.name.text}.{self.figure}"


def carried_figures(contract: Contract) -> Iterator[Carried]:
    """Each one that this deal can have, in the order of its declarations."""
    for owner in contract.names.values():
        for figure in _figures_of(contract, owner):
            yield Carried(owner, figure)


def hurdle_rates(contract: Contract, note: n.Named) -> list[n.Expr]:
    """The rate of each IRR hurdle of a note, in written order. A list in `irr_balance` follows this order."""
    return [rate for holder, rate in contract.hurdles if holder.key == note.key]


def _figures_of(contract: Contract, owner: n.Named) -> Iterator[str]:
    if isinstance(owner, n.Note):
        yield "balance"
        yield from contract.extra_balances(owner)
        yield "interest_unpaid"
        if owner.arrears == "simple":
            yield "arrears_interest"
        if hurdle_rates(contract, owner):
            yield "irr_balance"
    elif isinstance(owner, n.Fee):
        yield "unpaid"
        if owner.arrears_rate:
            yield "arrears_interest"
    elif isinstance(owner, n.Account | n.Ledger):
        yield "balance"
    elif isinstance(owner, n.Event):
        yield "occurred"
