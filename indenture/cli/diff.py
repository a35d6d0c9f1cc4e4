"""`indenture diff`: compare two encodings of a deal, and save a case that they pay differently."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from indenture.cli import common
from indenture.cli.verify import add_search, replay_data, search_options, tidy
from indenture.dsl.diagnostics import Span, error, warning
from indenture.report.tables import Table

if TYPE_CHECKING:
    from indenture.verify.comparison import Comparison, Difference


class _Row(NamedTuple):
    """A row of the CSV: a change in the text, or in a figure."""

    subject: str
    old: object
    new: object
    old_place: str = ""
    new_place: str = ""
    is_term: bool = False


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("deal", metavar="OLD", help="a deal file")
    parser.add_argument("new", metavar="NEW", help="another encoding, or the deal as amended")
    add_search(parser)


def run(arguments: argparse.Namespace) -> int:
    old = common.open_deal(arguments.deal)
    new = common.open_deal(arguments.new)
    # A bad `-o` is refused before the search, and not after it.
    output_format = common.output_format(arguments)
    if arguments.output and Path(arguments.output).resolve() == Path(arguments.new).resolve():
        raise error("this would overwrite one of the command's own inputs", Span(arguments.output))
    with tidy():
        from indenture.verify.comparison import diff

        report = diff(old, new, **search_options(arguments))

    text = [str(report)]
    difference_data = None
    if difference := report.difference:
        old_command = difference.old.save(arguments.save_to, name="difference")
        new_command = difference.new.save(arguments.save_to, name="difference")
        text.append(f"To replay:\n{old_command}\n{new_command}")
        difference_data = _difference_data(difference, old_command, new_command)
    if output_format == "csv":
        common.warn(warning("not-compared", sentence) for sentence in report.not_compared)
    changes = [
        _Row(
            change.subject, change.old, change.new, str(change.old_span), str(change.new_span), change.is_term
        )
        for change in report.changes
    ]
    common.emit(
        arguments,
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
    return 0 if report.alike else 1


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
