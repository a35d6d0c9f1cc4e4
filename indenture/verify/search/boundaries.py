"""Find the collections at which an event or a clause's condition just flips, by bisection."""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal
from functools import cache
from itertools import islice, pairwise
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, Span
from indenture.runtime.trace import Condition
from indenture.verify.search.cases import Phase, SearchCase, Space, round_to, shares
from indenture.verify.search.run_case import Play

_LADDERS = {
    "defaults": shares("0.001 0.3 3 40"),
    "principal": shares("0.1 10 90"),
    "interest": shares("0.01 3 40"),
}
"""For each figure of a phase that is used as a lever, the levels between which a flip is looked for."""
_HALVINGS = 10
_USUAL = Phase(dates=3, principal=Decimal("0.02"))
"""Some principal, so that a change of order shows; and dates for a trigger to take effect."""


class _Switch(NamedTuple):
    """An event, or the condition of a clause, in one of the deals."""

    is_condition: bool
    side: int
    span: Span


class _Flip(NamedTuple):
    """A switch that is on at one of two levels of a lever, and off at the other."""

    switch: _Switch
    lever: str
    low: Decimal
    high: Decimal

    def order(self) -> tuple[bool, int, int, str, Decimal]:
        return self.switch.is_condition, self.switch.span.line, self.switch.side, self.lever, self.low


def boundary_cases(space: Space, most: int) -> Iterator[SearchCase]:
    """A case on each side of up to `most` boundaries. Events come first."""
    if most:
        for pair in islice(_boundaries(space), most):
            yield from pair


def _boundaries(space: Space) -> Iterator[tuple[SearchCase, SearchCase]]:
    @cache
    def switched_on(lever: str, level: Decimal) -> set[_Switch]:
        return _switched_on(space, _case(lever, level))

    flips = [
        _Flip(switch, lever, low, high)
        for lever, ladder in _LADDERS.items()
        for low, high in pairwise(ladder)
        for switch in switched_on(lever, low) ^ switched_on(lever, high)
    ]
    seen = set()
    for switch, lever, low, high in sorted(flips, key=_Flip.order):
        for _ in range(_HALVINGS):
            middle = round_to((low * high).sqrt(), 5)
            if (switch in switched_on(lever, middle)) == (switch in switched_on(lever, low)):
                low = middle
            else:
                high = middle
        if (lever, low) not in seen:
            seen.add((lever, low))
            yield _case(lever, low), _case(lever, high)


def _case(lever: str, level: Decimal) -> SearchCase:
    change: dict[str, Any] = {lever: level}
    return SearchCase(phases=(replace(_USUAL, **change),))


def _switched_on(space: Space, case: SearchCase) -> set[_Switch]:
    """Each event, and each condition, that is true on the case's last date."""
    try:
        *_, last_days = Play(space, case, own=False)
    except InputError:
        return set()
    switches = set()
    for side, day in enumerate(last_days):
        if day is None:
            continue
        for traced in day.events:
            if isinstance(traced, Condition) and traced.holds:
                switches.add(_Switch(is_condition=True, side=side, span=traced.clauses[-1]))
        for event in space.contracts[side].all(n.Event):
            if day.state.cells[event.key, "occurred"]:
                switches.add(_Switch(is_condition=False, side=side, span=event.span))
    return switches
