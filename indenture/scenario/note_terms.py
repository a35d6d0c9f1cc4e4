"""What a scenario's constants make of a note's own terms: when its coupon steps, and how many bonds it is."""

from datetime import date
from decimal import Decimal
from itertools import pairwise

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import RATIO, Rule
from indenture.scenario.scenario_values import ScenarioValues
from indenture.scenario.schedule import Period
from indenture.scenario.values import ONE, ZERO

_BONDS = Rule(RATIO, low=1, whole=True)


def review_note_terms(scenario: ScenarioValues) -> None:
    """Refuse steps that are out of order, and a number of bonds that is not whole."""
    for note in scenario.contract.all(n.Note):
        if note.bonds:
            scenario.checked(note.bonds, _BONDS, "bonds")
        for earlier, later in pairwise(note.steps):
            day: date = scenario.read(later.start)
            if day < scenario.read(earlier.start):
                message = f"{day} is before {scenario.read(earlier.start)}, so the rate before it never holds"
                raise error(message, later.start.span)


def coupon_shares(scenario: ScenarioValues, note: n.Note, period: Period) -> list[Decimal]:
    """For each of a note's `coupons`, the share of a period's accrual that is at that rate."""
    day_count = note.day_count or scenario.contract.terms.day_count
    boundaries = [ZERO]
    for step in note.steps:
        boundaries.append(max(boundaries[-1], period.share_before(scenario.read(step.start), day_count)))
    return [end - start for start, end in pairwise([*boundaries, ONE])]
