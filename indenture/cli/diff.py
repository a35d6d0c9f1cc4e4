"""`indenture diff`"""

import argparse
from dataclasses import asdict
from pathlib import Path

from indenture.cli import common
from indenture.cli.tables import Table
from indenture.cli.verify import add_search, replay_data, search_options, tidy
from indenture.dsl.diagnostics import Span, error


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("deal", metavar="OLD", help="a deal file")
    parser.add_argument("new", metavar="NEW", help="another encoding, or the deal as amended")
    add_search(parser)


def run(arguments: argparse.Namespace) -> int:
    old, new = common.open_deal(arguments.deal), common.open_deal(arguments.new)
    common.output_format(arguments)
    if arguments.output and Path(arguments.output).resolve() == Path(arguments.new).resolve():
        raise error("this would overwrite one of the command's own inputs", Span(arguments.output))
    with tidy():
        from indenture.verify.comparison import diff

        report = diff(old, new, **search_options(arguments))
    text, data = [str(report)], None
    headings = ["subject", "old", "new", "old_place", "new_place", "is_term"]
    rows = [
        (it.subject, it.old, it.new, str(it.old_span), str(it.new_span), it.is_term) for it in report.changes
    ]
    paid = []
    if found := report.difference:
        replays = {"old": found.old, "new": found.new}
        commands = {
            side: replay.save(arguments.save_to, name="difference") for side, replay in replays.items()
        }
        text.append("\n".join(["To replay:", *commands.values()]))
        paid = [
            (f"paid to {name} on {found.date}", a, b, found.old_clause, found.new_clause, False)
            for name, (a, b) in found.amounts.items()
        ]
        data = {
            "date": found.date,
            "old_clause": found.old_clause,
            "new_clause": found.new_clause,
            "amounts": {name: {"old": a, "new": b} for name, (a, b) in found.amounts.items()},
            **{side: replay_data(replay, commands[side]) for side, replay in replays.items()},
        }
    common.emit(
        arguments,
        text=text,
        csv=Table(headings, [*rows, *paid], ["", ".2f", ".2f"]),
        data={
            **{
                name: getattr(report, name)
                for name in ("status", "alike", "renamed", "seed", "runs", "dates")
            },
            "changes": [dict(zip(headings, row, strict=True)) for row in rows],
            "difference": data,
            "proof": report.proof and asdict(report.proof),
        },
    )
    return int(not report.alike)
