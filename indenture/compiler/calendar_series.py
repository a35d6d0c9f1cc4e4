"""Inputs of a step that the calendar decides, and that no expression in the deal stands for.

Each is written as an expression all the same, which the interpreter's `State` works out for every date.
"""

from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.deal_terms import Terms
from indenture.dsl.vocabulary import DATES_WITHIN, SHARE_BEFORE, STATED_DAYS

_ONE_DAY = n.Duration(count=Decimal(1), unit="day")


def days_from_closing(terms: Terms, day: n.Expr) -> n.Expr:
    """A step holds a date as this number."""
    since = n.Binary(operator="-", left=day, right=n.Date(value=terms.closing), span=day.span)
    return n.Binary(operator="/", left=since, right=_ONE_DAY, span=day.span)


def stated_days(previous: n.Call) -> n.Expr:
    """The days from closing of the date that a scenario states for a `previous`, or else zero."""
    return _call(STATED_DAYS, previous)


def share_before(day: n.Expr, day_count: str) -> n.Expr:
    """The share of a period's accrual that comes before a day."""
    return _call(SHARE_BEFORE, day, n.Text(value=day_count))


def dates_within(length: n.Duration) -> n.Expr:
    """How many earlier payment dates were less than this long ago."""
    return _call(DATES_WITHIN, length)


def _call(function: str, *arguments: n.Expr) -> n.Expr:
    return n.Call(function=n.Name(text=function), arguments=arguments, span=arguments[0].span)
