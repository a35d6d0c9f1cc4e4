"""Limits such as `A.rating >= Aaa`, for a search. The rating is that of simulated expected loss."""

import re
from typing import NamedTuple

from indenture.analytics.ratings.case import Case
from indenture.analytics.ratings.method_files import Methods
from indenture.analytics.ratings.results import ImpliedRating
from indenture.analytics.ratings.simulation import has_random_defaults, idealised_loss, simulated_rating
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span, error
from indenture.files.ratings import on_moodys_scale
from indenture.runtime.results import Simulation
from indenture.scenario.assumptions import Assumptions

# A grade such as `BBB-` is not an expression, so the language's parser cannot read these.
_LIMIT = re.compile(
    r"\s*(?P<note>[^\s<>=]+)\.rating\s*(?P<operator>[<>=!]+)\s*(?P<rating>.*?)\s*", re.IGNORECASE
)


class RatingLimit(NamedTuple):
    """A class, and the least rating that it may have."""

    note: str
    rating: str
    methods: Methods

    def bound(self, case: Case) -> float:
        """The most that the class can be expected to lose. It moves with the class's life."""
        return idealised_loss(self.methods, self.rating, self._life(case))

    def implied(self, case: Case, result: Simulation) -> ImpliedRating:
        """The rating that `rate` gives on these paths."""
        return simulated_rating(result, self.note, self._life(case), self.methods)

    def _life(self, case: Case) -> float:
        if self.note in case.unrated:
            raise error(f"`{self.note}` has no rating: {case.unrated[self.note]}", Span("limits"))
        return case.life(self.note)


def read_rating_limit(assumptions: Assumptions, text: str, methods: Methods) -> RatingLimit | None:
    """None if the text is some other kind of limit."""
    match = _LIMIT.fullmatch(text)
    if not match:
        return None

    def place(part: str) -> Span:
        return Span("limits", 1, match.start(part) + 1, len(match[part]), text)

    note = assumptions.contract.find(n.Name(text=match["note"], span=place("note")), n.Note)
    if note.residual:
        raise error(f"`{note.name.text}` is residual, and so has no rating", place("note"))
    if match["operator"] != ">=":
        raise error("a limit on a rating needs `>=`", place("operator"), "write `A.rating >= Aaa`")
    rating = on_moodys_scale(match["rating"].strip('"'))
    if rating not in methods.table.rows:
        hint = "write one from `Aaa` to `Caa3`, or from `AAA` to `CCC-`"
        raise error(f"the idealised table has no rating `{match['rating']}`", place("rating"), hint)
    if not has_random_defaults(assumptions):
        message = (
            "a limit on a rating is on simulated expected loss, and this scenario's defaults are not random"
        )
        raise error(
            message, place("note"), "choose a scenario with `defaults = gaussian_copula`, for example"
        )
    return RatingLimit(note.name.text, rating, methods)
