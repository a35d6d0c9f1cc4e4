"""Check that the par in supplied collections rolls forward from each date to the next."""

from decimal import Decimal

from indenture.dsl.diagnostics import Span, warning
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.supplied_collections import PAR_MOVEMENTS, principal_kinds
from indenture.scenario.values import ONE

_LARGEST_GAP = ONE
"""Some reports print whole units of currency."""


def review_par_roll(assumptions: Assumptions) -> None:
    """Each row's par should be the last row's, less principal and defaults, with what moved without cash."""
    collections = assumptions.collections
    assert collections
    if collections.unsupplied & {"par", "principal", "defaults"}:
        return
    # A deal that reads a movement declares an input of that name, and the one column does for both.
    movements = {
        key: sign
        for figure, sign in PAR_MOVEMENTS.items()
        for key in (f"pool.{figure}", figure)
        if key in collections.columns
    }
    gaps: list[tuple[Span, str]] = []
    opening_par = assumptions.starting_par
    for row, (span, period) in enumerate(zip(collections.spans, assumptions.periods, strict=True)):
        cells = {key: values[row] for key, values in collections.columns.items()}
        expected = opening_par - sum(principal_kinds(cells)) - cells["pool.defaults"]
        expected += sum(
            sign * cells[key] for key, sign in movements.items() if isinstance(cells[key], Decimal)
        )
        par = cells["pool.par"]
        gap = abs(par - expected)
        if gap > _LARGEST_GAP:
            direction = "above" if par > expected else "below"
            gaps.append((span, f"on {period.end} it is {par:,.2f}, {gap:,.2f} {direction} {expected:,.2f}"))
        opening_par = par
    if gaps:
        moved = ", with what moved without cash" if movements else ""
        lines = [f"`par` is not opening par less principal and defaults{moved}:"]
        lines += [f"  {text}" for _, text in gaps]
        hint = (
            "give par that moves without cash as `capitalised_interest`, `repurchases` or `par_adjustments`"
        )
        first_span, _ = gaps[0]
        assumptions.warn(warning("par-roll", "\n".join(lines), first_span, hint))
