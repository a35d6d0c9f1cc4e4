"""Put two deals under the same assumptions, whatever scenarios each file holds."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path

from indenture.api.deal import Deal
from indenture.api.internals import contract_of, scenario_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.printer import format_expr, format_setting
from indenture.dsl.settings import target_key
from indenture.dsl.vocabulary import SCENARIO_SETTINGS
from indenture.verify.comparison.meaning import renamed
from indenture.verify.search.cases import Setup, literal
from indenture.verify.search.replay import moved
from indenture.verify.verification import runnable


def shared_setups(
    deals: tuple[Deal, Deal], spellings: tuple[Mapping[str, str], Mapping[str, str]], only: str | None
) -> Iterator[list[Setup]]:
    """Each scenario of either deal, as a setup for both. `spellings` turn one's names to the other's."""
    owned = [
        [it for it in runnable(deal) if only is None or it.name.key == only.casefold()] for deal in deals
    ]
    if not any(owned):
        yield [Setup(scenario_of(deal, only)) for deal in deals]
    seen = set()
    for side, deal in enumerate(deals):
        other = deals[1 - side]
        for scenario in sorted(owned[side], key=lambda it: it is not scenario_of(deal, None)):
            if scenario.name.key in seen:
                continue
            twin = contract_of(other).scenarios.get(scenario.name.key)
            mine, its = _settings(deal, scenario), _settings(other, twin)
            # Where both have the scenario, the params and note sizes that it sets are each deal's own terms.
            own_terms = {key: it for key, it in its.items() if is_term(other, key)}
            carried = {
                target_key(setting.target): setting
                for key, it in mine.items()
                if not (twin and is_term(deal, key))
                and (setting := _carry(deal, scenario, it, other, spellings[side]))
            }
            assumed = {
                key: moved(contract_of(other), it, contract_of(other).folder) for key, it in its.items()
            }
            if twin and carried | own_terms == assumed:
                seen.add(scenario.name.key)
                setup = Setup(twin)
            else:
                known = {*contract_of(deal).names, *(name.casefold() for name in spellings[side].values())}
                private = [
                    it for key, it in its.items() if key in contract_of(other).names and key not in known
                ]
                setup = Setup(
                    None, tuple(map(format_setting, (*private, *own_terms.values(), *carried.values())))
                )
            yield [Setup(scenario), setup][:: -1 if side else 1]


def is_term(deal: Deal, key: str) -> bool:
    param = isinstance(contract_of(deal).names.get(key), n.Param) and key not in SCENARIO_SETTINGS
    return param or key.endswith(".size")


def _settings(deal: Deal, scenario: n.Scenario | None) -> dict[str, n.Setting]:
    """What a scenario and its ancestors set, the strongest last."""
    found: dict[str, n.Setting] = {}
    for ancestor in contract_of(deal).lineage(scenario) if scenario else ():
        for setting in ancestor.settings:
            found.pop(target_key(setting.target), None)
            found[target_key(setting.target)] = setting
    return found


def _carry(
    deal: Deal, scenario: n.Scenario, setting: n.Setting, other: Deal, spelling: Mapping[str, str]
) -> n.Setting | None:
    """A setting in the other deal's words, or else as plain values. None if that deal has no use for it."""
    contract, key = contract_of(deal), target_key(setting.target)
    setting = renamed(moved(contract, setting, Path(contract_of(other).folder)), spelling)
    try:
        return contract_of(other).setting(format_setting(setting))
    except InputError:
        pass
    assumptions = Setup(scenario).assume(deal)
    rule = assumptions.rule(key)
    if rule.words or isinstance(setting.target, n.Call):
        return None
    values = assumptions.timeline(key) if rule.by_date else [assumptions.constant(key, Decimal(0))]
    texts = [literal(value, rule.unit, contract_of(other).terms.currency) for value in values]
    text = texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"
    try:
        return contract_of(other).setting(f"{format_expr(setting.target)} = {text}")
    except InputError:
        return None
