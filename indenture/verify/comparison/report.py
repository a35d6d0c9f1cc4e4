"""What `diff` gives back, and how it reads on a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Literal, assert_never

from indenture.verify.comparison.payments import Difference
from indenture.verify.comparison.random_runs import RandomRun
from indenture.verify.comparison.terms import Change
from indenture.verify.search.runner import plural, proof_lines, wrapped

if TYPE_CHECKING:
    from indenture.verify.proofs import Proof

Status = Literal["identical", "proved", "searched", "different"]

_MOST_SHOWN = 12
"""Changes of one subject. A new tape would otherwise fill the screen."""


@dataclass(frozen=True)
class Comparison:
    """How two deals differ, in their terms and in what they pay."""

    status: Status
    """`identical` terms pay alike. `searched` means only that no difference was found."""
    renamed: Mapping[str, str]
    """The new name for each old one."""
    changes: tuple[Change, ...]
    difference: Difference | None
    """The smallest case that the search or the solver found. None if only a random run shows one."""
    proof: Proof | None
    seed: int
    runs: int
    """How many cases the search ran."""
    dates: int
    """How many payment dates they held."""
    random_runs: tuple[RandomRun, ...] = ()
    """The random scenarios that were simulated, because the pools differ."""
    not_compared: tuple[str, ...] = ()
    """A sentence for each thing that the verdict leaves out."""

    @property
    def alike(self) -> bool:
        """Whether no payment is known to differ."""
        return self.status != "different"

    def __str__(self) -> str:
        return "\n\n".join(self._paragraphs())

    def _paragraphs(self) -> Iterator[str]:
        if self.renamed:
            pairs = ", ".join(f"{old} -> {new}" for old, new in self.renamed.items())
            yield wrapped(f"Taken as renamed: {pairs}")
        if terms := [change for change in self.changes if change.is_term]:
            yield "\n".join(["Terms that differ", *_change_lines(terms)])
        if others := [change for change in self.changes if not change.is_term]:
            yield "\n".join(["Scenarios and invariants that differ", *_change_lines(others)])
        if self.proof:
            yield "\n".join(["Proof", *proof_lines([self.proof])])
        yield from map(str, self.random_runs)
        if self.not_compared:
            yield "\n".join(["Not compared", *(wrapped(f"- {item}", "  ") for item in self.not_compared)])
        yield str(self.difference) if self.difference else wrapped(self._verdict())

    def _verdict(self) -> str:
        search = f"{plural(self.runs, 'run')} and {plural(self.dates, 'date')}, seed {self.seed}"
        match self.status:
            case "identical":
                return "They pay alike on the same assumptions: their terms are identical."
            case "proved":
                return f"They pay alike: proved, and no difference in {search}."
            case "searched":
                return f"No difference in payments was found in {search}. This is searched, not proved."
            case "different":
                if any(run.differs for run in self.random_runs):
                    return f"They pay differently on random paths, seed {self.seed}."
                return "They pay differently, as the solver's counterexample shows."
            case _:
                assert_never(self.status)


def _change_lines(changes: list[Change]) -> Iterator[str]:
    for subject, group in groupby(changes, lambda change: change.subject):
        of_subject = list(group)
        yield f"  {subject}"
        for change in of_subject[:_MOST_SHOWN]:
            if change.old:
                yield f"  {change.old_span.line or '':5} - {change.old}"
            if change.new:
                yield f"  {change.new_span.line or '':5} + {change.new}"
        if len(of_subject) > _MOST_SHOWN:
            yield f"          and {len(of_subject) - _MOST_SHOWN:,} more"
