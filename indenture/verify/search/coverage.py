"""Which clauses paid, and which conditions went both ways, over all the runs of a search."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span
from indenture.dsl.printer import format_clause, format_expr
from indenture.runtime.trace import Condition, Payment, Reading
from indenture.scenario.values import HALF_CENT
from indenture.verify.audit.invariants import Day


@dataclass(frozen=True)
class Gap:
    """A clause that never paid, or a condition that never flipped."""

    text: str
    span: Span
    always: bool | None = None
    """For a condition, the one value that it took. None if it was never read."""


class Coverage:
    def __init__(self, contract: Contract) -> None:
        self.contract = contract
        self.paid: set[Span] = set()
        self.outcomes: defaultdict[Span, set[bool]] = defaultdict(set)

    def add(self, day: Day) -> None:
        for event in day.events:
            if isinstance(event, Condition):
                self.outcomes[event.clauses[-1]].add(event.holds)
            elif isinstance(event, Reading):
                self.outcomes[self.contract.names[event.test.casefold()].span].add(event.passes)
            elif abs(event.paid if isinstance(event, Payment) else getattr(event, "amount", 0)) >= HALF_CENT:
                self.paid.update(event.clauses)
        assert day.state.opening
        for item in self.contract.names.values():
            if isinstance(item, n.Event):
                self.outcomes[item.span].add(bool(day.state.cells[item.key, "occurred"]))
            elif isinstance(item, n.Test) and len(self.outcomes[item.span]) < 2:
                # As the date opens, `paid under` is still nothing, so a cure's own reading comes first.
                cured = any(isinstance(it, Reading) and it.test == item.name.text for it in day.events)
                for state in () if cured else (day.state.opening, day.state):
                    self.outcomes[item.span].add(replace(state, warnings=[]).coverage(item).passes)

    @property
    def clauses(self) -> list[n.Clause]:
        return [node for node in self.contract.nodes if isinstance(node, n.Clause)]

    def never_paid(self) -> Iterator[Gap]:
        for clause in self.clauses:
            if clause.span not in self.paid:
                yield Gap(" ".join(filter(None, (clause.label, format_clause(clause)))), clause.span)

    @property
    def conditions(self) -> Sequence[tuple[str, Span]]:
        found = []
        for node in self.contract.nodes:
            if isinstance(node, n.Test | n.Event):
                found.append((f"{node.kind} {node.name.text}", node.span))
            elif isinstance(node, n.Clause | n.Waterfall) and node.condition:
                found.append((f"if {format_expr(node.condition)}", node.span))
        return found

    def never_flipped(self) -> Iterator[Gap]:
        for text, span in self.conditions:
            if len(self.outcomes[span]) < 2:
                yield Gap(text, span, next(iter(self.outcomes[span]), None))
