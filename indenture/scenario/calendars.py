"""Which days are business days, in one market or in several at once."""

from calendar import FRIDAY, MONDAY, SATURDAY, SUNDAY, THURSDAY
from collections.abc import Callable, Container
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

DAY = timedelta(days=1)
_WEEK = timedelta(days=7)
_FIRST_JUNETEENTH = 2022
"""The first year in which the Federal Reserve and the bond market closed for it."""
_FIRST_OPEN_GOOD_FRIDAY = 1996
_BOND_MARKET_CLOSURES = (date(2004, 6, 11), date(2012, 10, 30), date(2018, 12, 5))
"""Two national days of mourning, and Hurricane Sandy."""


@dataclass(frozen=True)
class Calendar:
    """A day is a business day if it is a weekday, and is a holiday in none of the markets."""

    markets: tuple[str, ...]
    """Each is one of the language's `CALENDARS`."""
    extra_holidays: tuple[date, ...] = ()

    def is_business_day(self, day: date) -> bool:
        if day.weekday() > FRIDAY or day in self.extra_holidays:
            return False
        return not any(day in _holidays(market, day.year) for market in self.markets)

    def roll(self, day: date, step: timedelta) -> date:
        """The day itself if it is a business day, or else the nearest one in the direction of `step`."""
        while not self.is_business_day(day):
            day += step
        return day

    def back(self, day: date, business_days: int) -> date:
        """So many business days before a day."""
        for _ in range(business_days):
            day = self.roll(day - DAY, -DAY)
        return day


@cache
def _holidays(market: str, year: int) -> Container[date]:
    if market == "weekends":
        return ()
    if market in _OWN_RULES:
        return _OWN_RULES[market](year)
    return _published_holidays(market)


@cache
def _published_holidays(market: str) -> Container[date]:
    import holidays

    if market == "target":
        return holidays.financial_holidays("ECB")
    if market == "uk_settlement":
        return holidays.country_holidays("GB", subdiv="ENG")
    return holidays.country_holidays("US")


def _federal_reserve(year: int) -> set[date]:
    """A holiday on a Sunday is kept on the Monday, but one on a Saturday is not kept at all."""
    closed = {
        _first_on_or_after(date(year, 1, 15), MONDAY),  # Martin Luther King Jr. Day
        _first_on_or_after(date(year, 2, 15), MONDAY),  # Washington's Birthday
        _first_on_or_after(date(year, 5, 25), MONDAY),  # Memorial Day
        _first_on_or_after(date(year, 9, 1), MONDAY),  # Labor Day
        _first_on_or_after(date(year, 10, 8), MONDAY),  # Columbus Day
        _first_on_or_after(date(year, 11, 22), THURSDAY),  # Thanksgiving
    }
    for day in (date(year, 1, 1), date(year, 11, 11), *_kept_on_a_friday(year)):
        closed.add(day + DAY if day.weekday() == SUNDAY else day)
    return closed


def _kept_on_a_friday(year: int) -> list[date]:
    """The holidays for which the bond market closes a day early, if they fall on a Saturday."""
    days = [date(year, 7, 4), date(year, 12, 25)]
    if year >= _FIRST_JUNETEENTH:
        days.append(date(year, 6, 19))
    return days


def _government_securities(year: int) -> set[date]:
    """The days on which SIFMA recommends that the market is closed all day."""
    closed = _federal_reserve(year) | set(_BOND_MARKET_CLOSURES)
    closed.update(day - DAY for day in _kept_on_a_friday(year) if day.weekday() == SATURDAY)
    good_friday = _good_friday(year)
    # The employment report comes out on a month's first Friday, and the market opens for it.
    if good_friday.day > 7 or year < _FIRST_OPEN_GOOD_FRIDAY:
        closed.add(good_friday)
    return closed


def _sofr(year: int) -> set[date]:
    """SOFR is not published on Good Friday, even if the bond market opens."""
    return _government_securities(year) | {_good_friday(year)}


def _good_friday(year: int) -> date:
    import holidays

    # England keeps it in every year.
    english = holidays.country_holidays("GB", subdiv="ENG", years=year, language="en_GB")
    return english.get_named("Good Friday")[0]


def _first_on_or_after(day: date, weekday: int) -> date:
    return day + (weekday - day.weekday()) * DAY % _WEEK


_OWN_RULES: dict[str, Callable[[int], set[date]]] = {
    "us_federal_reserve": _federal_reserve,
    "us_government_securities": _government_securities,
    "us_sofr": _sofr,
}
