"""What the name of a transition matrix's state means: which ratings it holds, if it is a rating at all."""

import re
from collections.abc import Sequence

from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.files.ratings import on_moodys_scale, says_default

LADDER = tuple(RATING_FACTORS)
"""Every rating on Moody's scale, best first."""

_MOODYS_LETTERS = {
    "AA": "Aa", "A": "A", "BAA": "Baa", "BBB": "Baa", "BA": "Ba", "BB": "Ba", "B": "B",
    "CAA": "Caa", "CCC": "Caa",
}  # fmt: skip
"""For each letter grade that has three notches, in capitals."""
_AND_BELOW = re.compile(r"(?i)(.+?) (?:and|or|&) (?:below|lower|worse)")
_AND_ABOVE = re.compile(r"(?i)(.+?) (?:and|or|&) (?:above|higher|better)")
_JOINS = re.compile(r"(?i) to |[-–/_]")


def ratings_of_states(names: Sequence[str]) -> list[tuple[str, ...]]:
    """The ratings that each state holds, best first. There are none if its name is not a rating.

    `BB` is one notch beside `BB+` or `BB-`, and otherwise all three.
    """
    by_state = [_ratings_named(name) for name in names]
    spelt_out = {
        rating
        for name, ratings in zip(names, by_state, strict=True)
        if not _letter_grade(name)
        for rating in ratings
    }
    for position, name in enumerate(names):
        notches = _letter_grade(name)
        if spelt_out.intersection(notches):
            _, middle, _ = notches
            by_state[position] = (middle,)
    return by_state


def _letter_grade(text: str) -> tuple[str, ...]:
    """The three notches of a grade such as `Baa` or `BBB`."""
    letters = _MOODYS_LETTERS.get(text.strip().upper())
    return tuple(f"{letters}{notch}" for notch in (1, 2, 3)) if letters else ()


def _one_grade(text: str) -> tuple[str, ...]:
    rating = None if says_default(text.strip()) else on_moodys_scale(text.strip())
    return _letter_grade(text) or ((rating,) if rating else ())


def _ratings_named(name: str) -> tuple[str, ...]:
    """Of one grade, or of a range such as `CCC/C`, `Caa-C` or `B3 and below`."""
    if ratings := _one_grade(name):
        return ratings
    ends = [(name[: join.start()], name[join.end() :]) for join in _JOINS.finditer(name)]
    if below := _AND_BELOW.fullmatch(name):
        ends = [(below[1], LADDER[-1])]
    elif above := _AND_ABOVE.fullmatch(name):
        ends = [(LADDER[0], above[1])]
    for first, last in ends:
        if _one_grade(first) and _one_grade(last):
            places = [LADDER.index(rating) for rating in (*_one_grade(first), *_one_grade(last))]
            return LADDER[min(places) : max(places) + 1]
    return ()
