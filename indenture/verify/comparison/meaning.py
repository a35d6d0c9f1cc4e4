"""What a deal's terms mean, without their spelling, labels or order of declaration."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.vocabulary import BUILT_INS, SCENARIO_SETTINGS

_APPEARANCE = frozenset({"span", "comments", "spelling", "label", "title", "symbol"})
_NOT_NAMES = frozenset({"field", "function", "unit", "collects"})
"""Fields that hold the language's own words."""
_VALUES = (n.Param, n.Define, n.Table)


def renamed(node: Any, names: Mapping[str, str]) -> Any:
    """A tree with some names, given by key, spelt another way."""
    if isinstance(node, tuple):
        return tuple(renamed(item, names) for item in node)
    if isinstance(node, n.Name):
        return node.but(text=names[node.key]) if node.key in names else node
    if not isinstance(node, n.Node) or isinstance(node, n.Header) or not names:
        return node
    parts = (name for name in type(node).model_fields if name not in _APPEARANCE | _NOT_NAMES)
    return node.but(**{name: renamed(getattr(node, name), names) for name in parts})


class Meaning:
    """Two nodes with equal meanings, in deals whose other terms mean the same, do the same."""

    def __init__(self, contract: Contract, names: Mapping[str, str]) -> None:
        self.contract, self.names = contract, names

    def key(self, key: str) -> str:
        return self.names.get(key, key).casefold()

    def of(self, node: Any, without: tuple[str, ...] = ()) -> Any:
        contract = self.contract
        match node:
            case tuple():
                return tuple(map(self.of, node))
            case n.Name():
                return self.key(node.key)
            case n.Duration(unit="year"):
                return self.of(n.Duration(count=node.count * 12, unit="month"))
            case n.Binary(operator="of"):
                node = node.but(operator="*")
            case n.Attribute(subject=n.Name(key=key)) if not isinstance(contract.names.get(key), n.Group):
                return "sum", (self.key(key),), node.field.key
            case n.Attribute():
                return "sum", tuple(sorted(self._members(node.subject))), node.field.key
            case n.Group():
                return self._members(node.name)
            case n.Pay() | n.Deposit():
                payees = tuple((self.key(party.key), debt) for party, debt in contract.payees(node))
                sharing = getattr(node, "sharing", None) if len(payees) > 1 else None
                return "pay", payees, sharing, self.of(getattr(node, "hurdle", None))
            case n.Write():
                notes = self._members(n.List(items=node.notes))
                return node.direction, notes, node.sharing if len(notes) > 1 else None, self.of(node.amount)
            case n.Cure():
                return "cure", tuple(sorted(self.of(node.tests))), self.of(node.remedy)
            case n.Citation():
                clauses = (it.span for it in contract.block(node.block).walk() if isinstance(it, n.Clause))
                places = {span: position for position, span in enumerate(clauses)}
                return self.of(node.block), tuple(places[clause.span] for clause in contract.cited(node))
            case n.Note() | n.Fee() if not node.residual:
                node = node.but(day_count=node.day_count or contract.terms.day_count)
            case n.Account():
                flows = sorted(flow for flow, taker in contract.collectors.items() if taker is node)
                node = node.but(collects=tuple(n.Name(text=flow) for flow in flows))
        if not isinstance(node, n.Node):
            return node
        parts = [name for name in type(node).model_fields if name not in _APPEARANCE and name not in without]
        return type(node).__name__, *(
            getattr(node, name) if name in _NOT_NAMES else self.of(getattr(node, name)) for name in parts
        )

    def _members(self, expr: n.Expr) -> tuple[str, ...]:
        return tuple(self.key(party.key) for party in self.contract.members(expr))

    def loans(self, loans: Any) -> Iterator[object]:
        for loan in loans:
            yield replace(loan, span=None, index=loan.index and self.key(loan.index.casefold()))


def match_names(old: Contract, new: Contract) -> dict[str, str]:
    """The old spelling of each name that the new deal seems only to have renamed, by its new key.

    What is left once names agree is paired by meaning, and then in order of declaration.
    """

    def strangers(contract: Contract, other: Contract) -> list[n.Named]:
        # A name that is also a setting or a built-in does more than name.
        taken = {*other.names, *SCENARIO_SETTINGS, *BUILT_INS}
        return [item for item in contract.names.values() if item.key not in taken]

    gone, come = strangers(old, new), strangers(new, old)
    names: dict[str, str] = {}

    def pair(before: n.Named, after: n.Named) -> None:
        names[after.key] = before.name.text
        gone.remove(before)
        come.remove(after)

    def in_order(kind: type[n.Named]) -> None:
        befores, afters = ([item for item in side if isinstance(item, kind)] for side in (gone, come))
        for before, after in zip(befores, afters, strict=True) if len(befores) == len(afters) else ():
            if kind not in (n.Input, *_VALUES) or old.unit(before.name) == new.unit(after.name):
                pair(before, after)

    in_order(n.Note)
    while True:
        blind = Meaning(old, {item.key: "?" for item in gone})
        its_blind = Meaning(new, names | {item.key: "?" for item in come})
        waiting: dict[object, list[n.Named]] = {}
        for item in gone:
            waiting.setdefault((item.kind, blind.of(item)), []).append(item)
        twins = [(item, waiting.get((item.kind, its_blind.of(item)), [])) for item in come]
        # A pair that is beyond doubt can tell the doubtful ones apart in the next round.
        sure = [(item, found) for item, found in twins if len(found) == 1]
        matched = [(found.pop(0), item) for item, found in sure or [it for it in twins if it[1]][:1] if found]
        if not matched:
            break
        for before, after in matched:
            pair(before, after)
    for kind in dict.fromkeys(type(item) for item in gone):
        in_order(kind)
    return names
