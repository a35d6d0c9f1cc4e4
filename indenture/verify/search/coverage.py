"""Which clauses paid, and which conditions went both ways, over all the runs of a search."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Span
from indenture.dsl.printer import format_clause, format_expr
from indenture.runtime.trace import Condition, Entry, Payment, Reading
from indenture.scenario.values import HALF_CENT
from indenture.verify.audit.auditor import amount_of
from indenture.verify.audit.invariants import Day


@dataclass(frozen=True)
class Gap:
    """A clause that never paid, or a condition that never flipped."""

    text: str
    span: Span
    always: bool | None = None
    """For a condition, the one value that it took. None if it was never read."""


class SearchCoverage:
    """How much of a deal the search has exercised."""

    def __init__(self, contract: Contract) -> None:
        self.contract = contract
        self.paid: set[Span] = set()
        self.outcomes: defaultdict[Span, set[bool]] = defaultdict(set)
        """The values that each test, event and condition has taken."""

    def add(self, day: Day) -> None:
        read_by_cures = set()
        for traced in day.events:
            if isinstance(traced, Condition):
                self.outcomes[traced.clauses[-1]].add(traced.holds)
            elif isinstance(traced, Reading):
                read_by_cures.add(traced.test)
                self.outcomes[self.contract.names[traced.test.casefold()].span].add(traced.passes)
            elif isinstance(traced, Payment | Entry) and abs(amount_of(traced)) >= HALF_CENT:
                self.paid.update(traced.clauses)
        for event in self.contract.all(n.Event):
            self.outcomes[event.span].add(bool(day.state.cells[event.key, "occurred"]))
        for test in self.contract.running_tests:
            # As the date opens, `paid under` is still nothing, so a cure's own reading comes first.
            if not self._has_flipped(test.span) and test.name.text not in read_by_cures:
                for state in (day.opening, day.state):
                    self.outcomes[test.span].add(replace(state, warnings=[]).test_figures(test).passes)

    def _has_flipped(self, span: Span) -> bool:
        return self.outcomes[span] == {True, False}

    def never_paid(self) -> Iterator[Gap]:
        for clause in self.contract.nodes:
            if isinstance(clause, n.Clause) and clause.span not in self.paid:
                text = format_clause(clause)
                yield Gap(f"{clause.label} {text}" if clause.label else text, clause.span)

    def never_flipped(self) -> Iterator[Gap]:
        for node in self.contract.nodes:
            if isinstance(node, n.Test | n.Event):
                text = f"{node.kind} {node.name.text}"
            elif isinstance(node, n.Clause | n.Waterfall) and node.condition:
                text = f"if {format_expr(node.condition)}"
            else:
                continue
            if not self._has_flipped(node.span):
                yield Gap(text, node.span, always=next(iter(self.outcomes[node.span]), None))
