"""What a deal's terms mean, without their spelling, labels or order of declaration."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import NOWHERE
from indenture.files.loan import Loan

_APPEARANCE = frozenset({"span", "comments", "spelling", "label", "title", "symbol"})
"""Fields that change how a node looks, and not what it does."""
_NOT_NAMES = frozenset({"field", "function", "unit", "collects"})
"""Fields that hold the language's own words."""


def renamed(node: Any, names: Mapping[str, str]) -> Any:
    """A tree with some names, given by key, spelt another way."""
    if isinstance(node, tuple):
        return tuple(renamed(item, names) for item in node)
    if isinstance(node, n.Name):
        return node.but(text=names[node.key]) if node.key in names else node
    if not isinstance(node, n.Node) or isinstance(node, n.Header | n.Column | n.Axis) or not names:
        return node
    parts = (name for name in type(node).model_fields if name not in _APPEARANCE | _NOT_NAMES)
    return node.but(**{name: renamed(getattr(node, name), names) for name in parts})


class Meaning:
    """Two nodes with equal meanings, in deals whose other terms mean the same, do the same."""

    def __init__(self, contract: Contract, names: Mapping[str, str]) -> None:
        """`names` has another spelling for some of the contract's keys."""
        self.contract = contract
        self.names = names

    def key(self, key: str) -> str:
        """A name's key, in the spelling that the two deals share."""
        return self.names.get(key, key).casefold()

    def of(self, node: Any, without: tuple[str, ...] = ()) -> Any:
        """A value that is equal for nodes that do the same, leaving out the fields named in `without`."""
        if isinstance(node, tuple):
            return tuple(map(self.of, node))
        if not isinstance(node, n.Node):
            return node
        resolved = self._resolved(node)
        if resolved is not None:
            return resolved
        node = self._standard_form(node)
        parts = []
        for field in type(node).model_fields:
            if field not in _APPEARANCE and field not in without:
                value = getattr(node, field)
                parts.append(value if field in _NOT_NAMES else self.of(value))
        return type(node).__name__, *parts

    def _resolved(self, node: n.Node) -> Any:
        """The meaning of a node that refers to other parts of the deal. None for any other node."""
        contract = self.contract
        if isinstance(node, n.Name):
            return self.key(node.key)
        if isinstance(node, n.Attribute):
            return "sum", self._summed(node.subject), node.field.key
        if isinstance(node, n.Group):
            return self._members(node.name)
        if isinstance(node, n.Pay | n.Deposit):
            payees = tuple((self.key(party.key), debt) for party, debt in contract.payees(node))
            sharing = getattr(node, "sharing", None) if len(payees) > 1 else None
            own_caps = contract.payee_caps(node)
            limits = tuple(
                own_caps[payee].limit if payee in own_caps else None for payee in contract.payees(node)
            )
            return "pay", payees, sharing, self.of(getattr(node, "hurdle", None)), self.of(limits)
        if isinstance(node, n.Write):
            notes = self._members(n.List(items=node.notes))
            sharing = node.sharing if len(notes) > 1 else None
            return node.direction, notes, sharing, self.of(node.amount)
        if isinstance(node, n.Cure):
            return "cure", tuple(sorted(self.of(node.tests))), self.of(node.remedy)
        if isinstance(node, n.Citation):
            # Labels are appearance, so a cited clause is known by its position.
            clauses = [part for part in contract.block(node.block).walk() if isinstance(part, n.Clause)]
            positions = {clause.span: position for position, clause in enumerate(clauses)}
            return self.of(node.block), tuple(positions[clause.span] for clause in contract.cited(node))
        return None

    def _standard_form(self, node: n.Node) -> n.Node:
        """One way to write what the language allows in several, with defaults filled in."""
        if isinstance(node, n.Duration) and node.unit == "year":
            return n.Duration(count=node.count * 12, unit="month")
        if isinstance(node, n.Binary) and node.operator == "of":
            return node.but(operator="*")
        if isinstance(node, n.Note | n.Fee) and not node.residual:
            return node.but(day_count=node.day_count or self.contract.terms.day_count)
        if isinstance(node, n.Account):
            flows = sorted(flow for flow, account in self.contract.collectors.items() if account is node)
            return node.but(collects=tuple(n.Name(text=flow) for flow in flows))
        return node

    def _summed(self, subject: n.Expr) -> tuple[str, ...]:
        """What an attribute is summed over, in an order that does not depend on how it is written."""
        if isinstance(subject, n.Name) and not isinstance(self.contract.names.get(subject.key), n.Group):
            return (self.key(subject.key),)
        return tuple(sorted(self._members(subject)))

    def _members(self, expr: n.Expr) -> tuple[str, ...]:
        return tuple(self.key(party.key) for party in self.contract.members(expr))

    def loans(self, loans: Iterable[Loan]) -> Iterator[Loan]:
        """Each loan without its place in a file, and with its index in the shared spelling."""
        for loan in loans:
            index = self.key(loan.index.casefold()) if loan.index else None
            yield replace(loan, span=NOWHERE, index=index)
