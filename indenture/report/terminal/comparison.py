"""Two deals compared, as `indenture diff` prints them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, NamedTuple

from indenture.report.tables import Table
from indenture.report.terminal.output import Output
from indenture.report.terminal.verification import replay_data

if TYPE_CHECKING:
    from indenture.verify.comparison import Comparison, Difference

_VERDICTS = {
    "identical": "On the same assumptions, no payment can differ.",
    "proved": "The solver shows that no payment differs.",
    "searched": "The search saw no payment differ.",
    "different": "Some payments differ.",
}


class _Row(NamedTuple):
    """A row of the CSV: a change in the text, or in a figure."""

    subject: str
    old: object
    new: object
    old_place: str = ""
    new_place: str = ""
    is_term: bool = False


def comparison_output(report: Comparison, commands: Sequence[str]) -> Output:
    """If the report has a difference, `commands` replay it in the old deal and in the new."""
    changed_terms = sum(change.is_term for change in report.changes)
    text = [f"{_VERDICTS[report.status]} Changes to the terms: {changed_terms}.", str(report)]
    difference_data = None
    if report.difference:
        old_command, new_command = commands
        text.append(f"To replay:\n{old_command}\n{new_command}")
        difference_data = _difference_data(report.difference, old_command, new_command)
    changes = [
        _Row(
            change.subject, change.old, change.new, str(change.old_span), str(change.new_span), change.is_term
        )
        for change in report.changes
    ]
    return Output(
        text=text,
        csv=Table(list(_Row._fields), [*changes, *_payment_rows(report)], ["", ".2f", ".2f"]),
        data={
            "status": report.status,
            "alike": report.alike,
            "renamed": report.renamed,
            "seed": report.seed,
            "runs": report.runs,
            "dates": report.dates,
            "changes": [row._asdict() for row in changes],
            "difference": difference_data,
            "proof": asdict(report.proof) if report.proof else None,
            "random_runs": [asdict(random_run) for random_run in report.random_runs],
            "not_compared": report.not_compared,
        },
    )


def _payment_rows(report: Comparison) -> Iterator[_Row]:
    if difference := report.difference:
        for payee, (old, new) in difference.amounts.items():
            subject = f"paid to {payee} on {difference.date}"
            yield _Row(subject, old, new, difference.old_clause, difference.new_clause)
    for random_run in report.random_runs:
        scenario = random_run.scenario or "the random scenario"
        if random_run.own_assumptions:
            scenario += " as each file writes it"
        for note, (old_mean, new_mean) in random_run.total_paid.items():
            yield _Row(f"mean paid to {note} in {scenario}", old_mean, new_mean)


def _difference_data(difference: Difference, old_command: str, new_command: str) -> dict[str, object]:
    return {
        "date": difference.date,
        "old_clause": difference.old_clause,
        "new_clause": difference.new_clause,
        "amounts": {payee: {"old": old, "new": new} for payee, (old, new) in difference.amounts.items()},
        "old": replay_data(difference.old, old_command),
        "new": replay_data(difference.new, new_command),
    }
