"""The idealised table: how each rating's chance of default builds up over the years.

`credit` gives a rating's ten-year probability, which is the shipped table's last column.
"""

import csv
import math
import os
from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from pathlib import Path

from indenture.dsl.diagnostics import Span, error
from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.files.ratings import on_moodys_scale

SHIPPED_TABLE = Path(__file__).with_name("idealised_defaults.csv")

_CERTAIN_DEFAULT = max(RATING_FACTORS.values())


@dataclass(frozen=True)
class IdealisedTable:
    """Cumulative default probabilities."""

    path: str
    rows: dict[str, tuple[float, ...]]
    """By rating, best first: the probability by the end of each year."""

    @property
    def years(self) -> int:
        """How far the table goes."""
        return len(next(iter(self.rows.values())))

    def default_probability(self, rating: str, years: float) -> float:
        """The chance of default within some years.

        It is linear between whole years, and past the table's end the last year's hazard continues.
        A rating that is worse than every row defaults for certain within the first year.
        """
        curve = (0.0, *self.rows.get(rating, (1.0,)))
        last_year = len(curve) - 1
        if years < last_year:
            year = int(years)
            return curve[year] + (years - year) * (curve[year + 1] - curve[year])
        if curve[-1] == 1:
            return 1.0
        yearly_survival = (1 - curve[-1]) / (1 - curve[-2])
        return 1 - (1 - curve[-1]) * math.pow(yearly_survival, years - last_year)

    def at_factor(self, factor: float, years: float) -> float:
        """The same for a rating factor such as a pool's WARF, on the line between the two nearest ratings."""
        ratings = list(RATING_FACTORS)
        factors = list(RATING_FACTORS.values())
        factor = min(max(factor, factors[0]), _CERTAIN_DEFAULT)
        worse = max(bisect_left(factors, factor), 1)
        better = worse - 1
        share = (factor - factors[better]) / (factors[worse] - factors[better])
        low = self.default_probability(ratings[better], years)
        high = self.default_probability(ratings[worse], years)
        return low + share * (high - low)


@cache
def shipped_table() -> IdealisedTable:
    """The table that comes with the package."""
    return read_idealised(SHIPPED_TABLE)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a small file of rules, or an error that names it."""
    try:
        return Path(path).read_text(encoding="utf-8-sig")
    except OSError as problem:
        raise error(f"cannot read this file: {problem.strerror}", Span(os.fspath(path))) from None
    except ValueError:
        raise error("this is not UTF-8 text", Span(os.fspath(path))) from None


def read_idealised(path: str | os.PathLike[str]) -> IdealisedTable:
    """Read a CSV file in percent, with a row for each rating and a column for each year from the first."""
    file = os.fspath(path)
    lines = [
        Span(file, number, text=text)
        for number, text in enumerate(read_text(path).splitlines(), 1)
        if text.strip(", ") and not text.lstrip('" ').startswith("#")
    ]
    if not lines:
        raise error("this table is empty", Span(file))
    years = _read_headings(lines[0])

    rows: dict[str, tuple[float, ...]] = {}
    places: dict[str, Span] = {}
    for line in lines[1:]:
        (name, place), *cells = _cells(line)
        rating = on_moodys_scale(name)
        if rating is None:
            raise error(f"unknown rating `{name}`", place, "write one such as `B2` or `BB-`")
        if rating in rows:
            raise error(f"`{rating}` has a row already", place)
        if len(cells) != years:
            raise error(f"this row has {len(cells)} years, but the headings have {years}", line)
        rows[rating] = _read_curve(cells)
        places[rating] = line

    for rating, factor in RATING_FACTORS.items():
        if rating not in rows and factor < _CERTAIN_DEFAULT:
            raise error(f"this table has no row for `{rating}`", lines[0])
    rows = {rating: rows[rating] for rating in RATING_FACTORS if rating in rows}
    for better, worse in pairwise(rows):
        if any(low > high for low, high in zip(rows[better], rows[worse], strict=True)):
            raise error(f"`{worse}` defaults less than `{better}`, which is a better rating", places[worse])
    if max(curve[-1] for curve in rows.values()) <= 0.01:
        raise error("no rating has more than a 1% chance of default", lines[-1], "write 27.2% as 27.2")
    return IdealisedTable(file, rows)


def _cells(line: Span) -> list[tuple[str, Span]]:
    """Each cell's text and place."""
    try:
        texts = next(csv.reader([line.text]))
    except csv.Error as problem:
        raise error(f"cannot read this row: {problem}", line) from None
    cells = []
    start = 0
    for text in texts:
        start = max(line.text.find(text, start), start)
        cells.append((text.strip(), replace(line, column=start + 1, width=len(text))))
        start += len(text) + 1
    return cells


def _read_headings(line: Span) -> int:
    """How many years the table has."""
    hint = "write the headings `rating,y1,y2,y3` and so on"
    headings = _cells(line)[1:]
    if not headings:
        raise error("this table has no column for a year", line, hint)
    for year, (heading, place) in enumerate(headings, 1):
        if heading.casefold().strip("years _") != str(year):
            raise error(f"`{heading}` is not the heading of year {year}", place, hint)
    return len(headings)


def _read_curve(cells: list[tuple[str, Span]]) -> tuple[float, ...]:
    curve: list[float] = []
    for text, place in cells:
        try:
            probability = float(text.removesuffix("%")) / 100
        except ValueError:
            probability = math.nan
        if not 0 <= probability <= 1:
            raise error(f"`{text}` is not a percentage from 0 to 100", place)
        if curve and probability < curve[-1]:
            raise error("a cumulative default rate cannot fall", place)
        curve.append(probability)
    return tuple(curve)
