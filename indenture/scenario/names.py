"""Obligors and industries as values that match any spelling of the same name.

Other texts keep their punctuation, since `BB+` is not `BB-`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from indenture.dsl import nodes as n
from indenture.dsl.lookups import LookupTable
from indenture.files.tape_values import name_key

NAME_FIELDS = ("obligor", "industry")


class Name(str):
    """An obligor or an industry, as it is spelt."""

    field: str
    key: str
    """What all its spellings have in common."""


@lru_cache(maxsize=1 << 17)
def _name(field: str, text: str) -> Name:
    name = Name(text)
    name.field = field
    name.key = name_key(text, industry=field == "industry")
    return name


def as_name(field: str, value: Any) -> Any:
    """Plain text as a name, for one of `NAME_FIELDS`. Any other value is left as it is."""
    return _name(field, value) if type(value) is str else value


def as_names_if_any(values: list[Any]) -> list[Any]:
    """Text that stands beside a name, as the other branch of an `if` does, is a name too."""
    if not values or not isinstance(values[0], str):
        return values
    name = next((value for value in values if isinstance(value, Name)), None)
    return values if name is None else [as_name(name.field, value) for value in values]


def comparable(left: Any, right: Any) -> tuple[Any, Any]:
    """The two sides of a comparison. If either is a name, both lose their spelling."""
    name = left if isinstance(left, Name) else right
    if not (isinstance(name, Name) and isinstance(left, str) and isinstance(right, str)):
        return left, right
    return _name(name.field, left).key, _name(name.field, right).key


def spelt_as_in(table: LookupTable, keys: Sequence[Any]) -> list[Any]:
    """The keys of a look-up, with each name as the table spells it."""
    spelt = []
    for axis, key in zip(table.axes, keys, strict=True):
        matching = []
        if isinstance(key, Name):
            texts = (written.value for written in axis.written if isinstance(written, n.Text))
            matching = [text for text in texts if _name(key.field, text).key == key.key]
        spelt.append(matching[0] if matching else key)
    return spelt
