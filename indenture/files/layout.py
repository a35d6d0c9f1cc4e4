"""What a deal says about how its files are laid out."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TYPE_CHECKING, TypeAlias, Union

from indenture.dsl.diagnostics import Span, error, listing

if TYPE_CHECKING:
    import pandas

Source: TypeAlias = Union[str, os.PathLike[str], "pandas.DataFrame"]

UNITS = {"percent": Decimal("0.01"), "fraction": Decimal(1), "bps": Decimal("0.0001")}
"""What a 1 in each unit is as a fraction."""


@dataclass(frozen=True)
class Layout:
    """The settings of a `collateral:` or `files:` block that say how to read a table."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """The heading of each field that the deal maps."""
    units: Mapping[str, str] = field(default_factory=dict)
    """`percent`, `fraction` or `bps`, for a field's bare numbers."""
    date_order: str | None = None
    """`day_first` or `month_first`."""
    decimal_mark: str | None = None
    """`point` or `comma`."""
    encoding: str | None = None
    sheet: str | None = None
    currency: str | None = None
    """The deal's ISO code."""
    option_prefix: str = ""
    """The name of the block that holds these settings, for help texts."""
    spans: Mapping[str, Span] = field(default_factory=dict, compare=False)
    """Where the deal gives each setting, by its name in lower case, for warnings that it had no effect."""

    def __post_init__(self) -> None:
        settings = [(f"{name}_unit", unit, tuple(UNITS)) for name, unit in self.units.items()]
        if self.date_order is not None:
            settings.append(("date_order", self.date_order, ("day_first", "month_first")))
        if self.decimal_mark is not None:
            settings.append(("decimal_mark", self.decimal_mark, ("point", "comma")))
        for name, value, choices in settings:
            if value not in choices:
                raise error(f"`{name}` cannot be `{value}`", help=f"write {listing(choices)}")

    def advise(self, setting: str, *values: str) -> str:
        """Help that names a setting, the values it might take and where it goes."""
        place = f"the deal's `{self.option_prefix}:` block" if self.option_prefix else "the deal"
        return f"write {listing(f'{setting} = {value}' for value in values)} in {place}"
