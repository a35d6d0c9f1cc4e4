"""Break-even default rates, as `indenture breakeven` prints them."""

from __future__ import annotations

from dataclasses import asdict, astuple, fields
from typing import TYPE_CHECKING

from indenture.report.tables import FINE, PERCENT, TEXT, Table
from indenture.report.terminal.output import Output, run_title

if TYPE_CHECKING:
    from indenture.analytics.structuring.breakeven import BreakEvens

_REMARKS = {
    "loses_at_zero": "loses with no defaults at all",
    "never_loses": "no loss at any CDR up to 100%",
    "no_balance": "has no balance to lose",
}


def breakeven_output(result: BreakEvens) -> Output:
    """Each note's break-even, with a remark on any that is not a plain one."""
    from indenture.analytics.structuring.breakeven import BreakEven

    notes = result.notes.items()
    table = Table.from_columns(
        "",
        [("note", TEXT), ("CDR", FINE), ("cumulative loss", PERCENT), ("cumulative defaults", PERCENT)],
        [[note, point.cdr, point.cumulative_loss, point.cumulative_defaults] for note, point in notes],
    )
    remarks = [f"{note}: {_REMARKS[point.outcome]}." for note, point in notes if point.outcome in _REMARKS]
    remarks += [
        f"{note}: loss does not rise steadily with CDR, and is nothing again at {point.whole_again:.2%}."
        for note, point in notes
        if point.whole_again is not None
    ]
    remarks.append("Cumulative figures are shares of the pool's par at the start.")
    lead = f"{run_title(result.deal, result.scenario)}: the flat CDR at each note's first loss"
    rates = {note: point.cdr for note, point in notes if point.cdr is not None}
    if rates:
        weakest = min(rates, key=rates.__getitem__)
        lead += f"\nThe lowest is that of {weakest}, at {rates[weakest]:{FINE}}."
    headings = ["note", *(field.name for field in fields(BreakEven))]
    return Output(
        text=[lead, table, "\n".join(remarks)],
        csv=Table(headings, [[note, *astuple(point)] for note, point in notes]),
        data={
            "deal": result.deal,
            "scenario": result.scenario,
            "step": result.step,
            "notes": {note: asdict(point) for note, point in notes},
        },
    )
