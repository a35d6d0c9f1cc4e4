"""What a scenario states of defaults from before its start, by the date on which each part arrives."""

from decimal import Decimal
from itertools import zip_longest
from typing import NamedTuple

from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import ONE, ZERO


class StatedDefaults(NamedTuple):
    recoveries: Decimal
    interest: Decimal
    par: Decimal
    value: Decimal


def stated_by_date(assumptions: Assumptions) -> list[StatedDefaults]:
    """From the run's first date. It can be longer than the run."""
    recoveries = _amounts(assumptions, "pool.pending_recoveries")
    interest = _amounts(assumptions, "pool.advanced_interest")
    par = _amounts(assumptions, "pool.defaulted_par")
    if recoveries and not par:
        price = assumed_defaulted_price(assumptions)
        par = [amount / price for amount in recoveries]
    value = _amounts(assumptions, "pool.defaulted_value") or recoveries
    return [StatedDefaults(*row) for row in zip_longest(recoveries, interest, par, value, fillvalue=ZERO)]


def assumed_price_setting(assumptions: Assumptions) -> str | None:
    """The setting that turns stated recoveries into defaulted par, which is then worth just those."""
    with assumptions.usage.paused():
        return next((key for key in ("defaulted_price", "recovery") if assumptions.timeline(key)[0]), None)


def assumed_defaulted_price(assumptions: Assumptions) -> Decimal:
    key = assumed_price_setting(assumptions)
    with assumptions.usage.paused():
        return Decimal(assumptions.timeline(key)[0]) if key else ONE


def _amounts(assumptions: Assumptions, key: str) -> list[Decimal]:
    return [
        share * assumptions.read(assumptions.entry_expression(key, position))
        for position, share in enumerate(assumptions.awaited_shares(key))
    ]
