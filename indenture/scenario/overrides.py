"""Turn `--set` options and Python values into scenario settings."""

import datetime
from collections.abc import Iterable, Mapping

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error
from indenture.dsl.literals import as_decimal, literal
from indenture.dsl.parser import parse_fragment
from indenture.dsl.vocabulary import DURATION, MONEY, Unit

Overrides = Mapping[str, object] | Iterable[str | n.Setting] | None
"""Either `{"cdr": 0.05, "recovery_lag": "6 months"}` or lines such as `["cdr=5%"]`."""


def read_overrides(contract: Contract, overrides: Overrides) -> list[n.Setting]:
    """Parse and check overrides, and report all the lines that fail together.

    Args:
        contract: The deal that they are for.
        overrides: Values by setting, or lines as a scenario would write them.
    """
    lines: Iterable[str | n.Setting]
    if isinstance(overrides, Mapping):
        origin = "overrides"
        lines = [_setting_line(contract, name, value) for name, value in overrides.items()]
    else:
        origin = "--set"
        lines = [overrides] if isinstance(overrides, str) else overrides or ()
    settings = []
    problems: list[Diagnostic] = []
    for line in lines:
        try:
            settings.append(line if isinstance(line, n.Setting) else contract.setting(line, origin))
        except InputError as problem:
            problems += problem.diagnostics
    if problems:
        raise InputError(*problems)
    return settings


def _setting_line(contract: Contract, name: str, value: object) -> str:
    unit = contract.target(parse_fragment(name, "expr", "overrides")).rule.unit
    return f"{name} = {_value_text(name, value, unit, contract.terms.currency)}"


def _value_text(name: str, value: object, unit: Unit | None, currency: str) -> str:
    """A user's value as deal text. A bare number is never taken for a duration or a truth."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str | bool | datetime.date):
        return literal(value)
    if isinstance(value, Iterable):
        return literal([_value_text(name, item, unit, currency) for item in value])
    try:
        number = as_decimal(value)
    except ValueError:
        raise error(f"`{name}` cannot be {value!r}", Span("overrides")) from None
    if unit == DURATION:
        raise error(f"`{name}` needs a unit", Span("overrides"), f'pass text such as "{value} months"')
    return literal(number, MONEY if unit == MONEY else None, currency)
