"""Turn `--set` options and Python values into scenario settings."""

import datetime
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error
from indenture.dsl.parser import parse_fragment
from indenture.dsl.vocabulary import CURRENCY_SIGNS, DURATION, MONEY, Unit

Overrides = Mapping[str, object] | Iterable[str | n.Setting] | None
"""Either `{"cdr": 0.05, "recovery_lag": "6 months"}` or lines such as `["cdr=5%"]`."""


def read_overrides(contract: Contract, overrides: Overrides) -> list[n.Setting]:
    lines: list[tuple[str | n.Setting, str]]
    if isinstance(overrides, Mapping):
        lines = [
            (f"{name} = {_text(contract, name, value)}", "overrides") for name, value in overrides.items()
        ]
    else:
        lines = [(line, "--set") for line in ([overrides] if isinstance(overrides, str) else overrides or ())]
    settings = []
    problems: list[Diagnostic] = []
    for line, origin in lines:
        try:
            settings.append(line if isinstance(line, n.Setting) else contract.setting(line, origin))
        except InputError as problem:
            problems += problem.diagnostics
    if problems:
        raise InputError(*problems)
    return settings


def _text(contract: Contract, name: str, value: object) -> str:
    unit = contract.target(parse_fragment(name, "expr", "overrides")).rule.unit
    return _literal(value, unit, CURRENCY_SIGNS[contract.terms.currency], name)


def _literal(value: object, unit: Unit | None, sign: str, name: str) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, Iterable):
        return f"[{', '.join(_literal(item, unit, sign, name) for item in value)}]"
    if not isinstance(value, Real | Decimal) or not Decimal(str(value)).is_finite():
        raise error(f"`{name}` cannot be {value!r}", Span("overrides"))
    number = Decimal(str(value))
    # Padding keeps an amount with three decimals from looking like thousands.
    digits = format(abs(number), f".{min(40, max(4, -int(number.as_tuple().exponent)))}f")
    if unit == DURATION:
        raise error(f"`{name}` needs a unit", Span("overrides"), f'pass text such as "{value} months"')
    return "-" * (number < 0) + sign * (unit == MONEY) + digits
