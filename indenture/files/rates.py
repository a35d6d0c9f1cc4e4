"""Whether the bare numbers in a tape's column are percentages, fractions or basis points."""

from decimal import Decimal
from statistics import median_low
from typing import NamedTuple

from indenture.files import abs_ee
from indenture.files.cells import Number, Row, quoted
from indenture.files.layout import UNITS
from indenture.files.numbers import read_numbers
from indenture.files.table import Column, Table


class Bounds(NamedTuple):
    """In percent."""

    low: float
    high: float

    def hold(self, size: Decimal, unit: str) -> bool:
        return self.low <= float(size * UNITS[unit] * 100) <= self.high


class Range(NamedTuple):
    """What the values of a field are like. Zeros are left out of every test but `allowed`."""

    usual: Bounds
    """Where every value usually lies."""
    median: Bounds
    """Where the median usually lies."""
    allowed: Bounds
    """Outside this a value is an error, however it is written."""
    units: tuple[str, ...] = ("percent", "fraction")
    rare: Bounds | None = None
    """Wider than `usual`, for a field whose real values are sometimes very small."""


_SIGNED = Bounds(-100, 100)
_SHARE = Bounds(0, 100)
_PRICE = Range(Bounds(2, 200), Bounds(10, 150), Bounds(0, 300))
RANGES = {
    "spread": Range(Bounds(0.1, 30), Bounds(0.1, 25), _SIGNED, tuple(UNITS)),
    "floor": Range(Bounds(0.1, 10), Bounds(0.1, 10), _SIGNED, tuple(UNITS), rare=Bounds(0.01, 10)),
    "coupon": Range(Bounds(0.1, 60), Bounds(0.3, 40), _SHARE),
    "servicing": Range(Bounds(0.01, 5), Bounds(0.05, 5), _SHARE, tuple(UNITS)),
    "pd": Range(_SHARE, Bounds(0.1, 100), _SHARE),
    **dict.fromkeys(("cdr", "cpr", "balloon_default"), Range(_SHARE, Bounds(0.1, 100), _SHARE)),
    "recovery": Range(Bounds(1.01, 100), Bounds(5, 100), _SHARE),
    "price": _PRICE,
    "purchase_price": _PRICE,
}
INTEREST_RATES = ("coupon", "spread", "floor", "servicing")
"""Fields that one tape tends to write in one unit, starting with those whose unit is plainest."""

_NEVER_ALL_TINY = ("spread", "coupon", "price", "purchase_price")
"""Fields in which a column of very small values is far more likely to be in the wrong unit."""

_UNIT_NAMES = {"percent": "percent", "fraction": "fractions", "bps": "basis points"}


class RateColumn(NamedTuple):
    values: list[Decimal | None]
    """As fractions."""
    unit: str
    """The unit that the column was written in."""
    has_bare_numbers: bool


class BareNumber(NamedTuple):
    """A number, other than zero, whose cell gives no unit."""

    row: Row
    value: Decimal


def bare_numbers(table: Table, numbers: list[Number | None]) -> list[BareNumber]:
    return [
        BareNumber(row, number.value)
        for row, number in zip(table.rows, numbers, strict=True)
        if number and number.value and not number.unit
    ]


def as_fractions(numbers: list[Number | None], unit: str) -> list[Decimal | None]:
    """A cell's own `%` or `bps` outranks the column's unit."""
    return [None if number is None else number.value * UNITS[number.unit or unit] for number in numbers]


def percent(value: Decimal) -> str:
    return f"{(value * 100).normalize():f}%"


def read_rates(table: Table, column: Column, field: str, unit_elsewhere: str | None = None) -> RateColumn:
    """Read a column of rates or prices.

    Args:
        table: The tape.
        column: The column to read.
        field: What it holds, as a key of `RANGES`.
        unit_elsewhere: The unit of the bare numbers in the tape's other interest rates, if they agree.
    """
    numbers = read_numbers(table, column)
    bare = bare_numbers(table, numbers)
    unit = table.layout.units.get(field)
    # A column with no numbers, such as the coupons of a pool that all floats, is no reason to drop its unit.
    if not any(numbers) or any(number and not number.unit for number in numbers):
        table.used_settings.add(f"{field}_unit")
    if not bare:
        own_units = (number.unit for number in numbers if number and number.unit)
        unit = next(own_units, unit or column.heading.unit or "fraction")
    elif unit:
        _UnitEvidence(table, column, field, bare).check_setting(unit)
    else:
        unit = _UnitEvidence(table, column, field, bare).infer(unit_elsewhere)
    if unit is None:
        return RateColumn([None] * len(numbers), "", False)

    values = as_fractions(numbers, unit)
    low, high = RANGES[field].allowed
    for row, value in zip(table.rows, values, strict=True):
        if value is not None and not low <= value * 100 <= high:
            table.reject(row, column, f"is {percent(value)}, outside the range of {low}% to {high}%")
    return RateColumn(values, unit, bool(bare))


def could_hold(field: str, sizes: list[Decimal]) -> bool:
    """Whether numbers of these sizes are like a field's in any unit."""
    return any(_median_fits(field, median_low(sizes), unit) for unit in RANGES[field].units)


def _median_fits(field: str, median: Decimal, unit: str) -> bool:
    bounds = RANGES[field].median
    if field == "pd" and unit == "fraction":
        bounds = bounds._replace(low=0)  # A probability is a fraction unless there is a sign that it is not.
    return bounds.hold(median, unit)


class _UnitEvidence:
    """What the sizes of a column's bare numbers say of their unit."""

    def __init__(self, table: Table, column: Column, field: str, bare: list[BareNumber]) -> None:
        self.table = table
        self.column = column
        self.field = field
        self.bare = bare
        self.range = RANGES[field]
        sizes = [abs(number.value) for number in bare]
        self.smallest = min(sizes)
        self.median = median_low(sizes)
        self.largest = max(sizes)
        self.likely = [unit for unit in self.range.units if _median_fits(field, self.median, unit)]
        """The units in which the median is usual."""
        self.fitting = [unit for unit in self.likely if self._all_within(self.range.usual, unit)]
        """The units in which every value is usual too."""
        widest = self.range.rare or self.range.usual
        self.possible = [unit for unit in self.range.units if self._all_within(widest, unit)]
        """The units in which every value could be real."""

    def _all_within(self, bounds: Bounds, unit: str) -> bool:
        return bounds.hold(self.smallest, unit) and bounds.hold(self.largest, unit)

    def _too_large(self, unit: str) -> bool:
        return not self.range.usual._replace(low=0).hold(self.largest, unit)

    def check_setting(self, unit: str) -> None:
        """Warn if the deal's unit does not suit the values or the heading, and another unit would."""
        reason = f"as `{self.field}_unit` says"
        if self._too_large(unit) and self.possible:
            largest = max(self.bare, key=lambda number: abs(number.value))
            self._warn(largest, unit, self.possible[0], reason)
        elif unit not in self.likely and self.column.heading.unit in self.fitting:
            self._warn(self.bare[0], unit, self.column.heading.unit, reason)
        elif unit not in self.likely and self.fitting and self.field in _NEVER_ALL_TINY:
            self._warn(self.bare[0], unit, self.fitting[0], reason)

    def infer(self, unit_elsewhere: str | None) -> str | None:
        """The column's unit. None after an error."""
        # The SEC asks for fractions, though a few filers write percentages.
        could_be_fractions = "fraction" in self.likely or not self._too_large("fraction")
        if abs_ee.is_element(self.column.heading.text) and could_be_fractions:
            return "fraction"
        if self.column.heading.unit:
            return self._by_heading(self.column.heading.unit, unit_elsewhere)
        if self.range.rare and (unit := self._small_values(unit_elsewhere)):
            return unit
        if len(self.fitting) == 1:
            self._warn_of_other_reading(self.fitting[0], unit_elsewhere)
            return self.fitting[0]
        if unit_elsewhere in self.fitting:
            return unit_elsewhere
        self._refuse()
        return None

    def _by_heading(self, stated: str, unit_elsewhere: str | None) -> str | None:
        if _median_fits(self.field, self.median, stated) or not self.likely:
            return stated
        if self.range.rare and stated in self.possible:
            if stated != unit_elsewhere and self.fitting:
                self._warn(self.bare[0], stated, self.fitting[0], "as the heading says")
            return stated
        units = self.fitting or self.likely
        cause = (
            f"is in {_UNIT_NAMES[stated]} by the heading, but the column looks like {_UNIT_NAMES[units[0]]}"
        )
        self._fail(self.bare[0], cause, [stated, *units])
        return None

    def _small_values(self, unit_elsewhere: str | None) -> str | None:
        """The unit of a column that could hold unusually small values, as a floor of 0.05% is."""
        if unit_elsewhere in self.possible and unit_elsewhere != "bps":
            if self.fitting and unit_elsewhere not in self.fitting:
                self._warn(self.bare[0], unit_elsewhere, self.fitting[0], "like the tape's other rates")
            return unit_elsewhere
        if not self.fitting and len(self.possible) == 1:
            return self.possible[0]
        return None

    def _warn_of_other_reading(self, unit: str, unit_elsewhere: str | None) -> None:
        """Warn if the one usual unit is not the only one that the tape gives reason to think of."""
        number = self.bare[0]
        if unit_elsewhere in self.possible and unit_elsewhere not in (unit, "bps"):
            self._warn(number, unit, unit_elsewhere, "unlike the tape's other rates")
        elif self.range.rare and unit == "fraction" and "percent" in self.possible:
            self._warn(number, unit, "percent", "by its size alone")
        elif self.field == "servicing" and unit == "bps" and unit_elsewhere != "bps":
            message = f"{self._reading(number, unit)}, but could be an amount or a code"
            leave_out = self.table.layout.advise("servicing_column", '""')
            help = f"{self.table.layout.advise('servicing_unit', 'bps')} or, to leave it out, {leave_out}"
            self.table.warn("unit", message, number.row, self.column, help)

    def _reading(self, number: BareNumber, unit: str) -> str:
        cell = quoted(number.row.cells[self.column.position])
        return f"{cell} in {self.column} was read as {percent(number.value * UNITS[unit])}"

    def _warn(self, number: BareNumber, unit: str, other_unit: str, reason: str) -> None:
        other_reading = percent(number.value * UNITS[other_unit])
        message = f"{self._reading(number, unit)}, {reason}, but could be {other_reading}"
        help = self.table.layout.advise(f"{self.field}_unit", unit, other_unit)
        self.table.warn("unit", message, number.row, self.column, help)

    def _refuse(self) -> None:
        number = self.bare[0]
        if self.fitting:
            readings = (percent(number.value * UNITS[unit]) for unit in self.fitting)
            self._fail(number, "could be " + " or ".join(readings), self.fitting)
        elif self.likely:
            unit = self.likely[0]
            number = next(odd for odd in self.bare if not self.range.usual.hold(abs(odd.value), unit))
            reading = f"would be {percent(number.value * UNITS[unit])}"
            cause = f"{reading} if it is in {_UNIT_NAMES[unit]}, as the rest of the column seems to be"
            # Help must not lead to a reading in which a value is far too large.
            modest = [unit for unit in self.range.units if not self._too_large(unit)]
            self._fail(number, cause, modest[:1] if self._too_large(unit) and modest else self.likely)
        else:
            self._fail(number, f"is not a plausible {quoted(self.field)} in any unit", list(self.range.units))

    def _fail(self, number: BareNumber, cause: str, units: list[str]) -> None:
        help = self.table.layout.advise(f"{self.field}_unit", *units)
        if not self.fitting:
            help = f"correct it or, if it is right, {help}"
        self.table.fail_column(number.row, self.column, cause, help)
