"""Find the collections at which an event or a clause's condition just flips, by bisection."""

from collections.abc import Iterator
from decimal import Decimal
from functools import cache
from itertools import islice, pairwise

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, Span
from indenture.runtime.trace import Condition
from indenture.verify.search.cases import Case, Phase, Space, round_to, shares
from indenture.verify.search.run_case import Play

_LADDERS = {
    "defaults": shares("0.001 0.3 3 40"),
    "principal": shares("0.1 10 90"),
    "interest": shares("0.01 3 40"),
}
_HALVINGS = 10
_USUAL = {"principal": Decimal("0.02"), "dates": 3}
"""Some principal, so that a change of order shows; and dates for a trigger to take effect."""


def boundary_cases(space: Space, most: int) -> Iterator[Case]:
    """A case on each side of up to `most` boundaries. Events come first."""

    def case(lever: str, level: Decimal) -> Case:
        return Case(phases=(Phase(**_USUAL | {lever: level}),))  # type: ignore[arg-type]

    @cache
    def held(lever: str, level: Decimal) -> frozenset[tuple[bool, int, Span]]:
        """Each event, and each condition, that is true on the last date."""
        try:
            *_, days = Play(space, case(lever, level), own=False)
        except InputError:
            return frozenset()
        found = set()
        for side, day in enumerate(days):
            for event in day.events if day else ():
                if isinstance(event, Condition) and event.holds:
                    found.add((True, side, event.clauses[-1]))
            for item in space.contracts[side].all(n.Event):
                if day and day.state.cells[item.key, "occurred"]:
                    found.add((False, side, item.span))
        return frozenset(found)

    flips = [
        (key, lever, low, high)
        for lever, ladder in (_LADDERS.items() if most else ())
        for low, high in pairwise(ladder)
        for key in held(lever, low) ^ held(lever, high)
    ]
    flips.sort(key=lambda flip: (flip[0][0], flip[0][2].line, flip[0][1], flip[1], flip[2]))

    def narrowed() -> Iterator[tuple[Case, Case]]:
        seen = set()
        for key, lever, low, high in flips:
            for _ in range(_HALVINGS):
                middle = round_to((low * high).sqrt(), 5)
                same = (key in held(lever, middle)) == (key in held(lever, low))
                low, high = (middle, high) if same else (low, middle)
            if (lever, low) not in seen:
                seen.add((lever, low))
                yield case(lever, low), case(lever, high)

    for pair in islice(narrowed(), most):
        yield from pair
