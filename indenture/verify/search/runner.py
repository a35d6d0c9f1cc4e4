"""Drive a search, and count what it did."""

import math
from collections.abc import Callable
from itertools import chain

from indenture.dsl.diagnostics import InputError, error
from indenture.scenario.supplied_collections import Supply
from indenture.verify.proof import proof_lines
from indenture.verify.search.boundaries import boundary_cases
from indenture.verify.search.cases import SearchCase, Space
from indenture.verify.search.drawing import draw_cases
from indenture.verify.search.run_case import Play
from indenture.verify.wording import plural, wrapped

__all__ = ["Search", "check_options", "plural", "proof_lines", "wrapped"]

_CASES_A_BOUNDARY = 15
"""One boundary is bisected for this many drawn cases."""


def check_options(cases: int, seed: int, time_limit: float) -> None:
    """Refuse a bad value of an option that `verify` and `diff` share."""
    for name, value, least in (("cases", cases, 1), ("seed", seed, 0)):
        if not isinstance(value, int) or value < least:
            raise error(f"`{name}` must be a whole number of at least {least}, not {value!r}")
    if not (isinstance(time_limit, int | float) and 0 <= time_limit < math.inf):
        raise error(f"`time_limit` must be a number of seconds, not {time_limit!r}")


class Search:
    """Plays many cases from one space. `own` readies the deals' own invariants."""

    def __init__(self, space: Space, *, own: bool) -> None:
        self.space = space
        self.own = own
        self.runs = 0
        self.dates = 0
        self.refused: list[InputError] = []

    def run(self, count: int, seed: int, supplied: Supply | None, judge: Callable[[Play], bool]) -> None:
        """Try any supplied collections, then `count` drawn cases, then cases at boundaries.

        `judge` plays each case, and says whether to stop.
        """
        given = [SearchCase(supplied=supplied)] if supplied is not None else []
        at_boundaries = boundary_cases(self.space, count // _CASES_A_BOUNDARY)
        for case in chain(given, draw_cases(self.space, count, seed), at_boundaries):
            try:
                play = Play(self.space, case, own=self.own)
                stop = judge(play)
            except InputError as problem:
                # A drawn setting can clash with the deal's own. What the user wrote must run.
                if not case.is_drawn:
                    raise
                self.refused.append(problem)
                continue
            self.runs += 1
            self.dates += play.played
            if stop:
                return
        if len(self.refused) > self.runs:
            raise self.refused[0]
