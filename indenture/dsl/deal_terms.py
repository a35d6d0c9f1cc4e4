"""Read the `deal` block: dates, calendar, currency and rounding."""

import datetime
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from indenture.dsl import limits
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, error, listing
from indenture.dsl.printer import format_expr
from indenture.dsl.scope import Scope
from indenture.dsl.settings import block_target, listed_values, single, target_key, word
from indenture.dsl.vocabulary import (
    CURRENCY_SIGNS,
    DEAL_SETTINGS,
    FREQUENCIES,
    Rule,
)

_REQUIRED = ("closing", "first_payment", "maturity", "frequency", "day_count")
_CURRENCY_OF_SIGN = {"$": "USD", "€": "EUR", "£": "GBP"}
_DAYS_A_MONTH = 30.4375


@dataclass(frozen=True)
class Terms:
    """The settings of the `deal` block."""

    closing: datetime.date
    first_payment: datetime.date
    maturity: datetime.date
    frequency: str
    day_count: str
    currency: str = "USD"
    payment_day: int | None = None
    calendar: str | None = None
    """Several are parted by commas, in alphabetical order."""
    business_day: str = "following"
    rounding: str | None = None
    odd_cent: str = "last"
    holidays: tuple[datetime.date, ...] | None = None
    """Those beyond the calendar's own."""

    @property
    def calendars(self) -> tuple[str, ...]:
        return tuple(self.calendar.split(", ")) if self.calendar else ()

    @property
    def months(self) -> int:
        """Months between regular payment dates."""
        return FREQUENCIES[self.frequency]


def read_terms(scope: Scope, header: n.Header, attempt: Callable[[], AbstractContextManager[None]]) -> Terms:
    """Check the `deal` block. `attempt` collects an error in one setting, so that the next is read too."""
    values: dict[str, Any] = {}
    settings = {target_key(setting.target): setting for setting in header.settings}
    for key, setting in settings.items():
        with attempt():
            rule = block_target(scope, DEAL_SETTINGS, setting.target).rule
            values[key] = _value(key, setting, rule)
    if missing := [key for key in _REQUIRED if key not in settings and key not in scope.lost]:
        raise error(f"the deal does not give its {listing(missing, 'and')}", header.span)
    if not values.keys() >= set(_REQUIRED):
        raise InputError

    amounts = [node for node in scope.file.walk() if isinstance(node, n.Money)]
    values.setdefault("currency", _CURRENCY_OF_SIGN[amounts[0].symbol] if amounts else "USD")
    terms = Terms(**values)
    problems = [
        Diagnostic(f"`{format_expr(amount)}` is not in the deal's currency, {terms.currency}", amount.span)
        for amount in amounts
        if amount.symbol != CURRENCY_SIGNS[terms.currency]
    ]
    problems += _date_problems(terms, settings)
    if problems:
        raise InputError(*problems)
    return terms


def _date_problems(terms: Terms, settings: Mapping[str, n.Setting]) -> Iterator[Diagnostic]:
    if terms.first_payment <= terms.closing:
        yield Diagnostic("the first payment must come after closing", settings["first_payment"].span)
    if terms.holidays and "calendar" not in settings:
        hint = "add `calendar = weekends`, or name a market"
        yield Diagnostic("`holidays` are added to a `calendar`", settings["holidays"].span, hint)
    maturity = settings["maturity"].span
    periods_after_first = (terms.maturity - terms.first_payment).days / _DAYS_A_MONTH / terms.months
    if terms.maturity < terms.first_payment:
        yield Diagnostic("maturity cannot come before the first payment", maturity)
    elif periods_after_first >= limits.DATES:
        yield Diagnostic(f"a deal can have at most {limits.DATES:,} dates", maturity)
    elif terms.calendar not in (None, "weekends") and terms.maturity.year > limits.CALENDAR_YEAR:
        message = f"the holidays of `{terms.calendar}` are known only up to {limits.CALENDAR_YEAR}"
        yield Diagnostic(message, maturity, "use `calendar = weekends`")


def _value(key: str, setting: n.Setting, rule: Rule) -> object:
    if key not in ("calendar", "holidays"):
        return word(setting, rule) if rule.words else _literal(setting, rule)
    each = [setting.but(segments=(n.Segment(value=item),)) for item in listed_values(setting)]
    if key == "calendar":
        return ", ".join(sorted({word(item, rule) for item in each}))
    return tuple(sorted({_literal(item, rule) for item in each}))


def _literal(setting: n.Setting, rule: Rule) -> Any:
    value, name = single(setting), format_expr(setting.target)
    if rule.whole:
        if not (isinstance(value, n.Number) and value.value in range(1, 32)):
            raise error(f"`{name}` must be a day of the month, from 1 to 31", value.span)
        return int(value.value)
    if not isinstance(value, n.Date):
        raise error(f"`{name}` must be a date such as 2026-01-15", value.span)
    return value.value
