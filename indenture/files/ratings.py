"""Credit ratings as the agencies write them, put on Moody's scale."""

import re

from indenture.dsl.ratings import rating_spelt
from indenture.files.cells import BadCell, Cell, fold, is_missing, shown

_IN_DEFAULT = ("D", "SD", "RD")
_UNRATED = {"", "nr", "wr", "wd", "notrated", "unrated", "withdrawn"}
_MASK = re.compile(
    r"\*+|#+|x+|pr|ce|private( rating)?|credit estimate|shadow|masked|redacted|confidential|withheld", re.I
)
# After the grade come marks such as `(sf)`, `-PD`, `/LD` for a limited default, and `*-` for a review.
_RATING = re.compile(
    r"(?:\(P\) ?)?(?P<grade>[A-DRS]+?(?: ?[123]| ?[-+])?)"
    r"(?: ?(?:\(?SF\)?|U|PI|- ?PD|/ ?LD|/? ?\*[-+]?|\(.*\)))*"
)


def _grade(cell: Cell) -> str:
    match = _RATING.fullmatch(re.sub("[–—−‑]", "-", shown(cell)[:40].upper()))
    return match["grade"].replace(" ", "") if match else ""


def on_moodys_scale(cell: Cell) -> str | None:
    """None if the cell is not a rating. One that says default counts as the lowest, `C`."""
    if says_default(cell):
        return "C"
    rating = rating_spelt(_grade(cell))
    return None if rating is None else str(rating)


def is_masked(cell: Cell) -> bool:
    """Whether a loan has a rating that the tape does not show, as trustees hide private ones."""
    return isinstance(cell, str) and bool(_MASK.fullmatch(cell))


def is_unrated(cell: Cell) -> bool:
    return is_missing(cell) or is_masked(cell) or fold(shown(cell)) in _UNRATED


def says_default(cell: Cell) -> bool:
    return _grade(cell) in _IN_DEFAULT


def read_rating(cell: Cell) -> str | None:
    if is_unrated(cell):
        return None
    if rating := on_moodys_scale(cell):
        return rating
    raise BadCell("is not a rating", "write one such as `B2` or `BB-` (Moody's, S&P or Fitch), or `NR`")
