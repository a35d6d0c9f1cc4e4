"""Drive a search, and count what it did."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from textwrap import fill, indent
from typing import TYPE_CHECKING

from indenture.dsl.diagnostics import InputError, error
from indenture.scenario.supplied_collections import Supply
from indenture.verify.search.boundaries import boundary_cases
from indenture.verify.search.cases import Case, Space
from indenture.verify.search.drawing import draw_cases
from indenture.verify.search.run_case import Play

if TYPE_CHECKING:
    from indenture.verify.proofs import Proof

_CASES_A_BOUNDARY = 15


def check_options(cases: int, seed: int, time_limit: float) -> None:
    for name, value, least in (("cases", cases, 1), ("seed", seed, 0)):
        if not isinstance(value, int) or value < least:
            raise error(f"`{name}` must be a whole number of at least {least}, not {value!r}")
    if not (isinstance(time_limit, int | float) and 0 <= time_limit < math.inf):
        raise error(f"`time_limit` must be a number of seconds, not {time_limit!r}")


class Search:
    """Use inside `localcontext(PRECISION)`."""

    def __init__(self, space: Space, *, own: bool) -> None:
        self.space, self.own = space, own
        self.runs = self.dates = 0
        self.refused: list[InputError] = []

    def run(self, count: int, seed: int, supplied: Supply | None, judge: Callable[[Play], bool]) -> None:
        """`judge` plays each case, and says whether to stop."""
        given = [Case(supplied=supplied)] if supplied is not None else []
        edges = boundary_cases(self.space, count // _CASES_A_BOUNDARY)
        for case in chain(given, draw_cases(self.space, count, seed), edges):
            try:
                play = Play(self.space, case, own=self.own)
                stop = judge(play)
            except InputError as problem:
                # A drawn setting can clash with the deal's own. What the user wrote must run.
                if not (case.phases or case.settings):
                    raise
                self.refused.append(problem)
                continue
            self.runs += 1
            self.dates += play.played
            if stop:
                return
        if len(self.refused) > self.runs:
            raise self.refused[0]


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def wrapped(text: str, margin: str = "") -> str:
    return fill(
        text,
        80,
        initial_indent=margin,
        subsequent_indent=margin + "  " * bool(margin),
        break_on_hyphens=False,
    )


def proof_lines(proofs: Iterable["Proof"]) -> Iterator[str]:
    """Each outcome, and then each assumption once."""
    proofs = list(proofs)
    for proof in proofs:
        doubt = (
            ", from a state that may be unreachable"
            if proof.status == "refuted" and proof.may_be_unreachable
            else ""
        )
        yield wrapped(f"{proof.status}{doubt}: {proof.name}", "  ")
        if proof.status != "proved" and proof.detail:
            yield indent(proof.detail, "      ")
    proved = [proof for proof in proofs if proof.status == "proved"]
    for number, assumption in enumerate(dict.fromkeys(it for proof in proved for it in proof.assumptions)):
        users = [proof.name for proof in proved if assumption in proof.assumptions]
        only = "" if len(users) == len(proved) else f" (for {'; '.join(users)})"
        yield from ["  What is proved assumes that:"] * (not number)
        yield wrapped(f"- {assumption}{only}", "    ")
