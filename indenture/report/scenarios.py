"""Choose and run the other scenarios that a report lets its reader switch to."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from indenture.api.deal import Deal
from indenture.api.internals import assume
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.report.run import Run

_MOST_SCENARIOS = 12
_MOST_DATES = 2_500
"""Of all the scenarios together. It bounds the size of the page."""
_MOST_LOAN_DATES = 5_000_000
"""Rows of collateral times dates, over all the other scenarios. It bounds the time that they take."""


@dataclass
class OtherScenarios:
    runs: list[Run] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    """By name, why."""


def other_scenarios(
    deal: Deal, main: Run, settings: list[n.Setting], asked: Iterable[str] | None, run: Callable[[str], Run]
) -> OtherScenarios:
    """Run the scenarios that were asked for, or else as many of the deal's own as suit a page.

    Args:
        deal: The deal of the report.
        main: The run that the report is about.
        settings: Overrides, which apply to every scenario.
        asked: Names, or None to choose.
        run: Runs a scenario by its name.
    """
    others = OtherScenarios()
    if asked is not None:
        spellings = [asked] if isinstance(asked, str) else asked
        names = dict.fromkeys(assume(deal, name, settings).name for name in spellings)
        others.runs = [run(name) for name in names if name and name != main.assumptions.name]
        return others
    if main.assumptions.collections:
        return others

    dates = len(main.flows)
    loan_dates = max(1, dates * len(main.assumptions.portfolio.loans))
    room = min(_MOST_SCENARIOS - 1, _MOST_DATES // dates - 1, _MOST_LOAN_DATES // loan_dates)
    for name in deal.scenarios:
        if name == main.assumptions.name:
            continue
        try:
            if assume(deal, name, settings).random:
                others.left_out[name] = "it is random"
            elif len(others.runs) >= room:
                others.left_out[name] = "the report would be too large or slow"
            else:
                others.runs.append(run(name))
        except InputError as problem:
            others.left_out[name] = problem.diagnostics[0].message
    return others
