"""Put two deals under the same assumptions, whatever scenarios each file holds."""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from indenture.api.deal import Deal
from indenture.api.internals import contract_of, scenario_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.printer import format_expr, format_setting
from indenture.dsl.settings import target_key
from indenture.dsl.vocabulary import SCENARIO_SETTINGS
from indenture.verify.comparison.meaning import renamed
from indenture.verify.comparison.names import DealPair
from indenture.verify.search.cases import Setup, literal
from indenture.verify.search.replay import moved
from indenture.verify.verification import runnable


class _Translation(NamedTuple):
    """One deal's scenario, for the other deal."""

    setup: Setup
    is_own: bool
    """Whether the other deal has a scenario of that name which assumes the same."""


def shared_setups(deals: DealPair, only: str | None, pinned: Sequence[n.Setting]) -> Iterator[list[Setup]]:
    """Each scenario of either deal, as a setup for the old deal and one for the new.

    Args:
        deals: The two deals.
        only: The name of the one scenario to use, or None for all.
        pinned: Settings to add to each, in the old deal's names.
    """
    old_scenarios, new_scenarios = _scenarios(deals.old, only), _scenarios(deals.new, only)
    if not (old_scenarios or new_scenarios):
        yield _with_pinned(
            deals, Setup(scenario_of(deals.old, only)), Setup(scenario_of(deals.new, only)), pinned
        )
    same_in_both = set()
    for scenario in old_scenarios:
        translation = _translate(deals.old, scenario, deals.new, deals.to_new)
        if translation.is_own:
            same_in_both.add(scenario.name.key)
        yield _with_pinned(deals, Setup(scenario), translation.setup, pinned)
    for scenario in new_scenarios:
        if scenario.name.key not in same_in_both:
            translation = _translate(deals.new, scenario, deals.old, deals.to_old)
            yield _with_pinned(deals, translation.setup, Setup(scenario), pinned)


def own_setups(deals: DealPair, only: str | None, pinned: Sequence[n.Setting]) -> Iterator[list[Setup]]:
    """Each scenario that both deals have but write differently, as each deal's own version of it."""
    new_scenarios = {scenario.name.key: scenario for scenario in _scenarios(deals.new, only)}
    for scenario in _scenarios(deals.old, only):
        namesake = new_scenarios.get(scenario.name.key)
        if namesake and not _translate(deals.old, scenario, deals.new, deals.to_new).is_own:
            yield _with_pinned(deals, Setup(scenario), Setup(namesake), pinned)


def is_term(deal: Deal, key: str) -> bool:
    """Whether a setting is one of the deal's terms, a param or a note's size, and not an assumption."""
    is_param = isinstance(contract_of(deal).names.get(key), n.Param) and key not in SCENARIO_SETTINGS
    return is_param or key.endswith(".size")


def _scenarios(deal: Deal, only: str | None) -> list[n.Scenario]:
    """The scenarios to run, with the deal's default one first."""
    chosen = [scenario for scenario in runnable(deal) if only is None or scenario.name.key == only.casefold()]
    default = scenario_of(deal, None)
    return sorted(chosen, key=lambda scenario: scenario is not default)


def _with_pinned(deals: DealPair, old: Setup, new: Setup, pinned: Sequence[n.Setting]) -> list[Setup]:
    old_lines = tuple(format_setting(setting) for setting in pinned)
    new_lines = tuple(format_setting(renamed(setting, deals.to_new)) for setting in pinned)
    return [old._replace(lines=old.lines + old_lines), new._replace(lines=new.lines + new_lines)]


def _translate(source: Deal, scenario: n.Scenario, target: Deal, spelling: Mapping[str, str]) -> _Translation:
    """A scenario of `source`, for `target`. `spelling` has the target's name for each renamed key."""
    contract = contract_of(target)
    namesake = contract.scenarios.get(scenario.name.key)
    own = _settings(target, namesake)
    # Where both have the scenario, the params and note sizes that it sets are each deal's own terms.
    own_terms = {key: setting for key, setting in own.items() if is_term(target, key)}
    carried = {}
    for key, setting in _settings(source, scenario).items():
        if namesake and is_term(source, key):
            continue
        if translated := _carry(source, scenario, setting, target, spelling):
            carried[target_key(translated.target)] = translated

    own_with_plain_paths = {key: moved(contract, setting, contract.folder) for key, setting in own.items()}
    if namesake and carried | own_terms == own_with_plain_paths:
        return _Translation(Setup(namesake), is_own=True)
    # The source cannot give a value to an input that only the target has.
    known_to_source = {*contract_of(source).names, *(name.casefold() for name in spelling.values())}
    private = [
        setting for key, setting in own.items() if key in contract.names and key not in known_to_source
    ]
    lines = tuple(map(format_setting, (*private, *own_terms.values(), *carried.values())))
    return _Translation(Setup(None, lines), is_own=False)


def _settings(deal: Deal, scenario: n.Scenario | None) -> dict[str, n.Setting]:
    """What a scenario and its ancestors set, the strongest last."""
    settings: dict[str, n.Setting] = {}
    if scenario is None:
        return settings
    for ancestor in contract_of(deal).lineage(scenario):
        for setting in ancestor.settings:
            key = target_key(setting.target)
            settings.pop(key, None)
            settings[key] = setting
    return settings


def _carry(
    source: Deal, scenario: n.Scenario, setting: n.Setting, target: Deal, spelling: Mapping[str, str]
) -> n.Setting | None:
    """A setting in the target's words, or else as plain values. None if the target has no use for it."""
    contract = contract_of(target)
    key = target_key(setting.target)
    setting = renamed(moved(contract_of(source), setting, Path(contract.folder)), spelling)
    try:
        return contract.setting(format_setting(setting))
    except InputError:
        pass
    assumptions = Setup(scenario).assume(source)
    rule = assumptions.rule(key)
    if rule.words or isinstance(setting.target, n.Call):
        return None
    values = assumptions.timeline(key) if rule.by_date else [assumptions.constant(key, Decimal(0))]
    texts = [literal(value, rule.unit, contract.terms.currency) for value in values]
    text = texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"
    try:
        return contract.setting(f"{format_expr(setting.target)} = {text}")
    except InputError:
        return None
