"""Whether a bare number is a percentage, a fraction or basis points."""

from decimal import Decimal
from statistics import median_low
from typing import NamedTuple

from indenture.files.cells import Number, quoted
from indenture.files.layout import UNITS
from indenture.files.numbers import read_numbers
from indenture.files.table import Column, Table


class Range(NamedTuple):
    """All in percent."""

    each: tuple[float, float]
    """Where every value but zero plausibly lies."""
    middle: tuple[float, float]
    """Where the median plausibly lies."""
    allowed: tuple[int, int]
    """Outside this a value is an error, however it is written."""
    units: tuple[str, ...] = ("percent", "fraction")


_PRICE = Range((2, 200), (10, 150), (0, 300))
RANGES = {
    "spread": Range((0.1, 30), (0.1, 25), (-100, 100), tuple(UNITS)),
    "floor": Range((0.1, 10), (0.1, 10), (-100, 100), tuple(UNITS)),
    "coupon": Range((0.1, 60), (0.3, 40), (0, 100)),
    "servicing": Range((0.01, 5), (0.05, 5), (0, 100), tuple(UNITS)),
    "pd": Range((0, 100), (0.1, 100), (0, 100)),
    "recovery": Range((1.01, 100), (5, 100), (0, 100)),
    "price": _PRICE,
    "purchase_price": _PRICE,
}
_SAID = {"percent": "percent", "fraction": "fractions", "bps": "basis points"}


def as_fractions(numbers: list[Number | None], unit: str) -> list[Decimal | None]:
    """A cell's own `%` or `bps` outranks the column's unit."""
    return [None if number is None else number.value * UNITS[number.unit or unit] for number in numbers]


def percent(value: Decimal) -> str:
    return f"{(value * 100).normalize():f}%"


def read_rates(table: Table, column: Column, field: str) -> tuple[list[Decimal | None], str]:
    """A tape's column as fractions, and the unit that it was written in."""
    numbers = read_numbers(table, column)
    unit = table.layout.units.get(field) or _unit(table, column, field, numbers)
    if unit is None:
        return [None] * len(numbers), ""
    values = as_fractions(numbers, unit)
    low, high = RANGES[field].allowed
    for row, value in zip(table.rows, values, strict=True):
        if value is not None and not low <= value * 100 <= high:
            table.reject(row, column, f"is {percent(value)}, outside the range of {low}% to {high}%")
    return values, unit


def _plausible(field: str, sizes: list[Decimal], unit: str) -> tuple[bool, bool]:
    """Whether the median is plausible in this unit, and whether every value is."""
    each, (low, high) = RANGES[field].each, RANGES[field].middle
    if field == "pd" and unit == "fraction":
        low = 0  # A probability is a fraction unless there is a sign that it is not.
    least, middle, most = (float(n * UNITS[unit] * 100) for n in (min(sizes), median_low(sizes), max(sizes)))
    return low <= middle <= high, each[0] <= least and most <= each[1]


def _unit(table: Table, column: Column, field: str, numbers: list[Number | None]) -> str | None:
    bare = [
        (row, n.value) for row, n in zip(table.rows, numbers, strict=True) if n and n.value and not n.unit
    ]
    stated = column.heading.unit
    if not bare:
        return next((number.unit for number in numbers if number and number.unit), stated or "fraction")
    sizes = [abs(value) for _, value in bare]
    verdicts = {unit: _plausible(field, sizes, unit) for unit in UNITS}
    likely = [unit for unit in RANGES[field].units if verdicts[unit][0]]
    fitting = [unit for unit in likely if verdicts[unit][1]]
    if stated and (verdicts[stated][0] or not likely):
        return stated
    if not stated and len(fitting) == 1:
        return fitting[0]
    row, value = bare[0]
    choices = fitting or likely or list(RANGES[field].units)
    if stated:
        choices = [stated, *choices]
        cause = f"is in {_SAID[stated]} by the heading, but the column looks like {_SAID[choices[1]]}"
    elif fitting:
        cause = "could be " + " or ".join(percent(value * UNITS[unit]) for unit in fitting)
    elif likely:
        row, value = next(pair for pair in bare if not _plausible(field, [abs(pair[1])], likely[0])[1])
        reading = f"would be {percent(value * UNITS[likely[0]])}"
        cause = f"{reading} if it is in {_SAID[likely[0]]}, as the rest of the column seems to be"
    else:
        cause = f"is not a plausible {quoted(field)} in any unit"
    help = table.layout.advise(f"{field}_unit", *choices)
    table.fail_column(row, column, cause, help if fitting else f"correct it or, if it is right, {help}")
    return None
