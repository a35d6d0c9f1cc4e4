"""Compound an overnight rate, such as SOFR or SONIA, over each period from its daily fixings.

A period's rate is `(product(1 + fixing * days / basis) - 1) * basis / all days`, with a factor for each
business day, where `days` run to the next one. With a look-back, each takes the fixing of so many business
days before it. With an observation shift too, the whole period moves back, so `days` are the fixing's own.
"""

from bisect import bisect_right
from collections.abc import Mapping
from datetime import date
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, Span, error, warning
from indenture.scenario.calendars import DAY, Calendar
from indenture.scenario.values import ONE


class Fixings:
    """One index's daily rates. A business day that has none takes the last one before it."""

    def __init__(self, index: n.Index, rates: Mapping[date, Decimal], span: Span) -> None:
        """`rates` are in order of date, and `span` is where a scenario names them."""
        terms = index.compounding
        assert terms
        self.name = index.name.text
        self.rates = rates
        self.span = span
        self.calendar = Calendar((terms.calendar,))
        self.basis = int(terms.day_count.removeprefix("act/"))
        self.look_back = terms.look_back
        self.shifted = terms.shifted
        self._days = list(rates)
        self._missing: set[date] = set()

    def compounded(self, start: date, end: date) -> Decimal:
        """The yearly rate from `start` up to, but not including, `end`."""
        calendar = self.calendar
        lag = self.look_back
        if self.shifted:
            start = calendar.back(start, lag)
            end = calendar.back(end, lag)
            lag = 0
        # A period that starts on a holiday starts at the rate of the business day before.
        observed = calendar.back(calendar.roll(start, -DAY), lag)
        if start == end:
            return self._fixing(observed)
        growth = ONE
        day = start
        while day < end:
            next_day = min(calendar.roll(day + DAY, DAY), end)
            growth *= 1 + self._fixing(observed) * (next_day - day).days / self.basis
            observed = calendar.roll(observed + DAY, DAY)
            day = next_day
        return (growth - 1) * self.basis / (end - start).days

    def _fixing(self, day: date) -> Decimal:
        if day in self.rates:
            return self.rates[day]
        earlier = bisect_right(self._days, day)
        if not earlier:
            hint = "its fixings must reach back to the start of the first period, less the look-back"
            raise error(f"`{self.name}` has no fixing on or before {day}", self.span, hint)
        self._missing.add(day)
        return self.rates[self._days[earlier - 1]]

    def gaps(self) -> list[Diagnostic]:
        """Warnings of the business days so far that had no fixing of their own."""
        warnings = []
        last = self._days[-1] if self._days else date.max
        if within := sorted(day for day in self._missing if day < last):
            others = f" and {len(within) - 1:,} later business days" if len(within) > 1 else ""
            message = f"`{self.name}` has no fixing on {within[0]}{others}, so the one before is used"
            warnings.append(warning("missing-fixing", message, self.span))
        if any(day > last for day in self._missing):
            message = f"the fixings of `{self.name}` end on {last}, so that one is used for every later day"
            hint = "add `until DATE, then RATE` to give the rate of later periods"
            warnings.append(warning("missing-fixing", message, self.span, hint))
        return warnings
