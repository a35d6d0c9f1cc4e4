"""Pair the names of two deals, so that a renamed note or account is still compared with itself."""

from collections.abc import Mapping
from typing import NamedTuple

from indenture.api.deal import Deal, parse
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import InputError
from indenture.dsl.printer import format_file
from indenture.dsl.vocabulary import BUILT_INS, SCENARIO_SETTINGS
from indenture.verify.comparison.meaning import Meaning, renamed

_WITH_A_UNIT = (n.Input, n.Param, n.Define, n.Table)
_UNKNOWN = "?"
"""Stands for every name that has no partner yet."""


class DealPair(NamedTuple):
    """Two deals, and how each spells the names that were changed."""

    old: Deal
    new: Deal
    to_old: Mapping[str, str]
    """The old spelling, by the new key."""
    to_new: Mapping[str, str]
    """The new spelling, by the old key."""

    @classmethod
    def of(cls, old: Deal, new: Deal) -> "DealPair":
        to_old = _Matcher(contract_of(old), contract_of(new)).match()
        declared = contract_of(new).names
        to_new = {name.casefold(): declared[key].name.text for key, name in to_old.items()}
        return cls(old, new, to_old, to_new)

    def respelt(self) -> "DealPair":
        """The pair with the new deal written in the old one's names, if it can be."""
        if not self.to_old:
            return self
        contract = contract_of(self.new)
        text = format_file(renamed(contract.file, self.to_old))
        try:
            new = parse(text, folder=contract.folder, tape=collateral_of(self.new).replacement)
        except InputError:
            # Its tape may spell an index the new way.
            return self
        return DealPair(self.old, new, {}, {})


class _Matcher:
    """Pairs the names that only one deal has: by meaning, and then in order of declaration."""

    def __init__(self, old: Contract, new: Contract) -> None:
        self.old = old
        self.new = new
        self.removed = _only_in(old, new)
        self.added = _only_in(new, old)
        self.to_old: dict[str, str] = {}

    def match(self) -> dict[str, str]:
        """The old spelling of each name that the new deal seems only to have renamed, by its new key."""
        self._pair_in_order(n.Note)
        while pairs := self._alike_in_meaning():
            for old_item, new_item in pairs:
                self._pair(old_item, new_item)
        for kind in dict.fromkeys(type(item) for item in self.removed):
            self._pair_in_order(kind)
        return self.to_old

    def _pair(self, old_item: n.Named, new_item: n.Named) -> None:
        self.to_old[new_item.key] = old_item.name.text
        self.removed.remove(old_item)
        self.added.remove(new_item)

    def _pair_in_order(self, kind: type[n.Named]) -> None:
        removed = [item for item in self.removed if isinstance(item, kind)]
        added = [item for item in self.added if isinstance(item, kind)]
        if len(removed) != len(added):
            return
        for old_item, new_item in zip(removed, added, strict=True):
            if kind not in _WITH_A_UNIT or self.old.unit(old_item.name) == self.new.unit(new_item.name):
                self._pair(old_item, new_item)

    def _alike_in_meaning(self) -> list[tuple[n.Named, n.Named]]:
        """The pairs that are beyond doubt, or else one guess. They can settle others in the next round."""
        old_meaning = Meaning(self.old, {item.key: _UNKNOWN for item in self.removed})
        new_meaning = Meaning(self.new, self.to_old | {item.key: _UNKNOWN for item in self.added})
        removed_by_meaning: dict[object, list[n.Named]] = {}
        for item in self.removed:
            removed_by_meaning.setdefault((item.kind, old_meaning.of(item)), []).append(item)
        choices = []
        for item in self.added:
            if candidates := removed_by_meaning.get((item.kind, new_meaning.of(item))):
                choices.append((item, candidates))
        certain = [(item, candidates) for item, candidates in choices if len(candidates) == 1]
        pairs = []
        for new_item, candidates in certain or choices[:1]:
            # Two new names can have one candidate, which the first of them takes.
            if candidates:
                pairs.append((candidates.pop(0), new_item))
        return pairs


def _only_in(contract: Contract, other: Contract) -> list[n.Named]:
    # A name that is also a setting or a built-in does more than name.
    taken = {*other.names, *SCENARIO_SETTINGS, *BUILT_INS}
    return [
        item for item in contract.names.values() if item.key not in taken and not isinstance(item, n.Lookup)
    ]
