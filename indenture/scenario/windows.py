"""Which earlier payment dates fall within a length of time, as in `trailing(x, 60 days)`."""

from datetime import date

from indenture.dsl.deal_terms import Terms
from indenture.scenario.schedule import Period, periods
from indenture.scenario.values import Length


def earlier_dates_within(terms: Terms, period: Period, length: Length) -> int:
    """How many payment dates before this one were less than `length` ago.

    Days run between the dates on which payments are made, and months between those on which they are due.
    """

    def day_of(payment: Period) -> date:
        return payment.scheduled_end if length.days is None else payment.end

    count = 0
    for earlier in reversed(periods(terms)[: max(0, period.number - 1)]):
        if length.after(day_of(earlier)) <= day_of(period):
            break
        count += 1
    return count
