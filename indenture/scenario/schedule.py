"""Payment dates, business days and day counts."""

import calendar
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from functools import cache
from itertools import accumulate

from indenture.dsl.deal_terms import Terms

_DAY = timedelta(days=1)
_FRIDAY = 4


@dataclass(frozen=True, slots=True)
class Period:
    """The time up to one payment date. `start` and `end` are adjusted for business days."""

    number: int
    start: date
    end: date
    scheduled_start: date
    scheduled_end: date
    months: Decimal

    @property
    def cutoff(self) -> date:
        """What is dated up to here has happened by this payment, whichever way the date was rolled."""
        return max(self.end, self.scheduled_end)

    @property
    def opening_instant(self) -> "Period":
        """The moment at which this period starts, as a period of no length."""
        return Period(
            self.number - 1, self.start, self.start, self.scheduled_start, self.scheduled_start, Decimal(0)
        )

    def year_fraction(self, day_count: str) -> Decimal:
        if day_count.startswith("30"):
            return year_fraction(self.scheduled_start, self.scheduled_end, day_count)
        return year_fraction(self.start, self.end, day_count)


def year_fraction(start: date, end: date, day_count: str) -> Decimal:
    """The years between two dates on a day count."""
    if day_count == "act/act":
        total = Decimal(0)
        for year in range(start.year, end.year + 1):
            days = (min(end, date(year + 1, 1, 1)) - max(start, date(year, 1, 1))).days
            total += Decimal(days) / (365 + calendar.isleap(year))
        return total
    if day_count.startswith("act"):
        return Decimal((end - start).days) / int(day_count.removeprefix("act/"))
    first = min(start.day, 30)
    last = min(end.day, 30) if first == 30 or day_count == "30e/360" else end.day
    return Decimal(30 * _month_gap(start, end) + last - first) / 360


def add_months(day: date, months: int, day_of_month: int | None = None) -> date:
    """The same day so many months later, or the month's last day if it is too short."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    return date(year, month + 1, min(day_of_month or day.day, calendar.monthrange(year, month + 1)[1]))


def months_between(start: date, end: date) -> Decimal:
    """Whole calendar months, plus the odd days over thirty."""
    if end < start:
        return -months_between(end, start)
    whole = _month_gap(start, end)
    if add_months(start, whole) == end or (_is_month_end(start) and _is_month_end(end)):
        return Decimal(whole)
    odd_days = min(end.day, 30) - min(start.day, 30)
    if odd_days:
        return whole + Decimal(odd_days) / 30
    # The 30th and the 31st are the same day of a 30-day month, but must not give a period of no length.
    return whole + Decimal(end.day - start.day) / 2 / 30


def payments_left(after: date, maturity: date) -> int:
    """How many monthly payments, counted back from `maturity`, fall after a date."""
    payments = _month_gap(after, maturity)
    if maturity.day > after.day and not _is_month_end(after):
        payments += 1
    return max(0, payments)


def _month_gap(start: date, end: date) -> int:
    return 12 * (end.year - start.year) + end.month - start.month


def _is_month_end(day: date) -> bool:
    return (day + _DAY).day == 1


@cache
def periods(terms: Terms) -> tuple[Period, ...]:
    """Every period of a deal's life. The last ends at maturity, and may be short."""
    first = terms.first_payment
    maturity = terms.maturity
    on_month_ends = _is_month_end(first) and _is_month_end(maturity) and first.day != maturity.day
    payment_day = terms.payment_day or (31 if on_month_ends else first.day)
    scheduled = [terms.closing, first]
    lengths = [months_between(terms.closing, first)]
    while scheduled[-1] < maturity:
        regular = add_months(first, terms.months * len(lengths), payment_day)
        if regular <= maturity:
            lengths.append(Decimal(terms.months))
        else:
            lengths.append(min(months_between(scheduled[-1], maturity), terms.months - Decimal("0.01")))
        scheduled.append(min(regular, maturity))
    adjusted = [terms.closing, *(max(terms.closing, adjust(day, terms)) for day in scheduled[1:])]
    return tuple(
        Period(
            number, adjusted[number - 1], adjusted[number], scheduled[number - 1], scheduled[number], months
        )
        for number, months in enumerate(lengths, 1)
    )


def arrivals(run: Sequence[Period], months: Decimal) -> list[int]:
    """For each date, the position of the first one at least `months` later. `len(run)` stands for never."""
    elapsed = list(accumulate(period.months for period in run))
    # A stub's length has no end in decimals, so sums that should be equal can differ in the last place.
    wanted = months - Decimal("1e-20")
    return [bisect_left(elapsed, now + wanted, position) for position, now in enumerate(elapsed)]


def adjust(day: date, terms: Terms) -> date:
    """Move a date to a business day, as the deal says."""
    if terms.calendar is None:
        return day
    is_holiday = _holidays(terms.calendar)

    def roll(step: timedelta) -> date:
        moved = day
        while moved.weekday() > _FRIDAY or is_holiday(moved):
            moved += step
        return moved

    following = roll(_DAY)
    crosses = terms.business_day == "modified_following" and following.month != day.month
    return roll(-_DAY) if crosses or terms.business_day == "preceding" else following


@cache
def _holidays(name: str) -> Callable[[date], bool]:
    if name == "weekends":
        return lambda day: False
    import holidays

    if name == "target":
        return holidays.financial_holidays("ECB").__contains__
    if name == "uk_settlement":
        return holidays.country_holidays("GB", subdiv="ENG").__contains__
    return holidays.country_holidays("US").__contains__
