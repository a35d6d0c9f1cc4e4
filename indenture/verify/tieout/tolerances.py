"""How closely each column of a report must agree with the deal."""

from collections.abc import Iterable, Mapping
from decimal import ROUND_HALF_DOWN, Decimal
from typing import NamedTuple

from indenture.dsl.diagnostics import error, suggest
from indenture.dsl.vocabulary import MONEY, Unit
from indenture.files import DatedTable
from indenture.files.headings import heading_key
from indenture.files.layout import Layout
from indenture.scenario.values import CENT, ZERO

PRINTED = "printed"
"""In place of a number: agree to the last digit that the column prints."""

# Spreadsheets drop trailing zeros, so a bare 1.2 is not taken to mean "to the nearest tenth" unless asked.
_COARSEST_RATIO = Decimal("1e-4")
_FINEST_RATIO = Decimal("1e-8")
_FINEST_PRINTED = Decimal("1e-12")
"""Digits beyond this are a float's noise."""

Allowance = Decimal | float | str


class Tolerance(NamedTuple):
    last_digit: Decimal
    """Differences are rounded to this."""
    allowed: Decimal

    def difference(self, reported: Decimal, expected: Decimal) -> Decimal:
        """Half a digit is the report's own rounding, whichever way it went, and so counts as nothing."""
        gap = (reported - expected) / self.last_digit
        # A figure within a hair of the half is on it, since floats can print either neighbour.
        hair = Decimal("0.0001").copy_sign(gap)
        digits = (gap - hair).to_integral(ROUND_HALF_DOWN)
        return digits * self.last_digit + 0  # Adding zero turns -0.00 into 0.00.


def allowance(value: object, name: str) -> Decimal | None:
    """A tolerance that the user gave as `name`. None stands for the printed precision."""
    if isinstance(value, str) and value.casefold() == PRINTED:
        return None
    try:
        if (number := Decimal(str(value))).is_finite() and number >= 0:
            return number
    except ArithmeticError:
        pass
    raise error(
        f"`{name}` must be a number that is zero or more, not `{value}`", help=f"or write `{PRINTED}`"
    )


def by_column(
    names: Iterable[str], layout: Layout, given: Mapping[str, Allowance]
) -> dict[str, Decimal | None]:
    """The allowances for single columns, each of which is named as a figure or by its mapped heading."""
    columns = {heading_key(name): name for name in names}
    for name, heading in layout.columns.items():
        if heading_key(name) in columns:
            columns.setdefault(heading_key(heading), columns[heading_key(name)])
    allowances = {}
    for name, value in given.items():
        if heading_key(name) not in columns:
            message = f"there is a tolerance for `{name}`, but the report has no such figure"
            raise error(message, help=suggest(name, columns.values()))
        allowances[columns[heading_key(name)]] = allowance(value, name)
    return allowances


def tolerance_of(table: DatedTable, name: str, unit: Unit, allowed: Decimal | None) -> Tolerance:
    """The tolerance of one column, given its allowance."""
    printed = table.printing[name].last_digit if name in table.printing else CENT
    if allowed is None:
        return Tolerance(max(printed, CENT if unit == MONEY else _FINEST_PRINTED), ZERO)
    if unit == MONEY:
        return Tolerance(CENT, allowed)
    return Tolerance(min(max(printed, _FINEST_RATIO), _COARSEST_RATIO), allowed)
