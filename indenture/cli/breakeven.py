"""`indenture breakeven`"""

import argparse
from dataclasses import asdict, astuple, fields

from indenture.analytics.structuring.breakeven import BreakEven, break_evens
from indenture.cli import common
from indenture.cli.tables import Table

_REMARKS = {
    "loses_at_zero": "loses with no defaults at all",
    "never_loses": "no loss at any CDR up to 100%",
    "no_balance": "has no balance to lose",
}


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    parser.add_argument(
        "--step",
        metavar="X",
        type=common.ratio,
        default=0.005,
        help="between the rates that are scanned before bisecting (default: 0.5%%)",
    )
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    result = break_evens(deal, arguments.scenario, overrides=arguments.overrides, step=arguments.step)
    common.warn(result.warnings)
    notes = result.notes.items()
    table = Table(
        ["note", "CDR", "cumulative loss", "cumulative defaults"],
        [[note, found.cdr, found.cumulative_loss, found.cumulative_defaults] for note, found in notes],
        ["", ".3%", ".2%", ".2%"],
        f"{result.deal}, {result.scenario or 'no scenario'}: the flat CDR at each note's first loss",
    )
    remarks = [f"{note}: {_REMARKS[found.outcome]}." for note, found in notes if found.outcome in _REMARKS]
    remarks += [
        f"{note}: loss does not rise steadily with CDR, and is nothing again at {found.whole_again:.2%}."
        for note, found in notes
        if found.whole_again is not None
    ]
    common.emit(
        arguments,
        text=[table, "\n".join([*remarks, "Cumulative figures are shares of the pool's par at the start."])],
        csv=Table(["note", *(x.name for x in fields(BreakEven))], [[note, *astuple(x)] for note, x in notes]),
        data={
            "deal": result.deal,
            "scenario": result.scenario,
            "step": result.step,
            "notes": {note: asdict(found) for note, found in notes},
        },
    )
