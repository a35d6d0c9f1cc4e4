"""What the other packages may ask of a `Deal`, beyond its public methods.

These are functions and not members, so that they stay out of the public interface.
"""

from typing import Protocol

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.portfolio import Collateral
from indenture.scenario.supplied_collections import Supply


class LoadedDeal(Protocol):
    """A `Deal`. It is described here and not imported, since `Deal` itself uses this module."""

    _contract: Contract
    _collateral: Collateral


def contract_of(deal: LoadedDeal) -> Contract:
    """The deal's checked syntax tree."""
    return deal._contract


def collateral_of(deal: LoadedDeal) -> Collateral:
    """The deal's collateral blocks, with their tapes."""
    return deal._collateral


def scenario_of(deal: LoadedDeal, name: n.Name | str | None) -> n.Scenario | None:
    """The scenario with this name. With no name it is `base`, or else the first, if there is any."""
    contract = contract_of(deal)
    if name is None:
        return contract.scenarios.get("base") or next(iter(contract.scenarios.values()), None)
    if isinstance(name, str):
        name = n.Name(text=name or " ", span=Span(contract.path))
    return contract.scenario(name)


def assume(
    deal: LoadedDeal, scenario: str | None, overrides: Overrides = None, collections: Supply | None = None
) -> Assumptions:
    """Bind a scenario to the deal. `review` the result before a run."""
    settings = read_overrides(contract_of(deal), overrides)
    return Assumptions(collateral_of(deal), scenario_of(deal, scenario), settings, collections)
