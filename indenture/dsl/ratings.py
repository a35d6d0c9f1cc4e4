"""Credit ratings as values of the language. The agencies' scales are spellings of one ladder."""

from indenture.dsl.diagnostics import Span, error
from indenture.dsl.vocabulary import RATING_FACTORS

_MOODYS = (*RATING_FACTORS, "D")
_S_AND_P = (
    "AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-", "BB+", "BB", "BB-",
    "B+", "B", "B-", "CCC+", "CCC", "CCC-", "CC", "C", "D",
)  # fmt: skip
_IN_DEFAULT = 0
_LOWEST = 1
_HIGHEST = len(_MOODYS) - 1


class Rating(int):
    """How many notches a rating is above `D`, so a better rating is a larger one."""

    def __str__(self) -> str:
        return _MOODYS[_HIGHEST - self]

    __repr__ = __str__

    def notched(self, notches: int) -> "Rating":
        """Moved up, or down if `notches` is negative. It stops at `Aaa` and at `C`, and `D` does not move."""
        if self == _IN_DEFAULT:
            return self
        return Rating(min(_HIGHEST, max(_LOWEST, self + notches)))


_BY_SPELLING = {
    spelling.casefold(): Rating(_HIGHEST - position)
    for scale in (_MOODYS, _S_AND_P)
    for position, spelling in enumerate(scale)
} | dict.fromkeys(("sd", "rd"), Rating(_IN_DEFAULT))


def rating_spelt(text: str) -> Rating | None:
    """None if the text is no rating on either scale."""
    return _BY_SPELLING.get(text.strip().casefold())


def as_rating(value: Rating | str, span: Span) -> Rating:
    """A rating, or text that spells one. `span` is where any error points."""
    if isinstance(value, Rating):
        return value
    rating = rating_spelt(value)
    if rating is None:
        raise error(f"unknown rating `{value}`", span, 'write one such as `B2` or `"BB-"`')
    return rating
