"""Payment dates and day counts."""

import calendar
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from functools import cache
from itertools import accumulate

from indenture.dsl.deal_terms import Terms
from indenture.dsl.vocabulary import ICMA
from indenture.scenario.calendars import DAY, Calendar


@dataclass(frozen=True, slots=True)
class Cycle:
    """The dates on which a deal would pay if it had no odd first or last period."""

    first_payment: date
    months: int
    payment_day: int

    def nth(self, count: int) -> date:
        """So many periods after the first payment's month. `count` can be negative."""
        return add_months(self.first_payment, self.months * count, self.payment_day)

    def icma_years(self, start: date, end: date) -> Decimal:
        """Act/act ICMA: each regular period is an equal part of a year, shared equally among its days."""
        count = _month_gap(self.first_payment, start) // self.months - 1
        whole_periods = Decimal(0)
        while self.nth(count) < end:
            opens = self.nth(count)
            closes = self.nth(count + 1)
            days_inside = max(0, (min(end, closes) - max(start, opens)).days)
            whole_periods += Decimal(days_inside) / (closes - opens).days
            count += 1
        return whole_periods * self.months / 12


@dataclass(frozen=True, slots=True)
class Period:
    """The time up to one payment date. `start` and `end` are adjusted for business days."""

    number: int
    start: date
    end: date
    scheduled_start: date
    scheduled_end: date
    months: Decimal
    cycle: Cycle

    @property
    def cutoff(self) -> date:
        """What is dated up to here has happened by this payment, whichever way the date was rolled."""
        return max(self.end, self.scheduled_end)

    @property
    def opening_instant(self) -> "Period":
        """The moment at which this period starts, as a period of no length."""
        return replace(
            self,
            number=self.number - 1,
            end=self.start,
            scheduled_end=self.scheduled_start,
            months=Decimal(0),
        )

    def _accrual_dates(self, day_count: str) -> tuple[date, date]:
        if day_count.startswith("30") or day_count == ICMA:
            return self.scheduled_start, self.scheduled_end
        return self.start, self.end

    def year_fraction(self, day_count: str) -> Decimal:
        return self.accrued_by(date.max, day_count)

    def accrued_by(self, day: date, day_count: str) -> Decimal:
        """The part of the period's year fraction that comes before a day."""
        start, end = self._accrual_dates(day_count)
        end = min(end, max(start, day))
        if day_count == ICMA:
            return self.cycle.icma_years(start, end)
        return year_fraction(start, end, day_count)

    def share_before(self, day: date, day_count: str) -> Decimal:
        """That part as a share of the whole. A payment date, due or made, stands for the payment itself."""
        if day in (self.end, self.scheduled_end):
            return Decimal(1)
        if day in (self.start, self.scheduled_start):
            return Decimal(0)
        whole = self.year_fraction(day_count)
        return self.accrued_by(day, day_count) / whole if whole else Decimal(day > self.end)


def year_fraction(start: date, end: date, day_count: str) -> Decimal:
    """The years between two dates on a day count. Outside a deal's periods, ICMA's is taken as ISDA's."""
    if day_count in ("act/act", ICMA):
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
    return (day + DAY).day == 1


@cache
def periods(terms: Terms) -> tuple[Period, ...]:
    """Every period of a deal's life. The last ends at maturity, and may be short."""
    first = terms.first_payment
    maturity = terms.maturity
    on_month_ends = _is_month_end(first) and _is_month_end(maturity) and first.day != maturity.day
    cycle = Cycle(first, terms.months, terms.payment_day or (31 if on_month_ends else first.day))
    life: list[Period] = []
    start = scheduled_start = terms.closing
    for scheduled_end, months in _scheduled_dates(terms, cycle):
        end = max(terms.closing, adjust(scheduled_end, terms))
        if life and life[-1].end == end:
            # Two dates that move to one day are one date.
            life[-1] = replace(life[-1], scheduled_end=scheduled_end, months=life[-1].months + months)
        else:
            life.append(Period(len(life) + 1, start, end, scheduled_start, scheduled_end, months, cycle))
        start = end
        scheduled_start = scheduled_end
    return tuple(life)


def _scheduled_dates(terms: Terms, cycle: Cycle) -> Iterator[tuple[date, Decimal]]:
    """Each date on which a payment is due, with the months since the one before."""
    last = terms.first_payment
    yield last, months_between(terms.closing, last)
    count = 0
    while last < terms.maturity:
        count += 1
        regular = cycle.nth(count)
        if regular <= terms.maturity:
            yield regular, Decimal(terms.months)
        else:
            yield terms.maturity, min(months_between(last, terms.maturity), terms.months - Decimal("0.01"))
        last = regular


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
    business_days = Calendar(terms.calendars, terms.holidays or ())
    following = business_days.roll(day, DAY)
    crosses = terms.business_day == "modified_following" and following.month != day.month
    return business_days.roll(day, -DAY) if crosses or terms.business_day == "preceding" else following
