"""What a scenario states of defaults from before its start, by the date on which each part arrives."""

from decimal import Decimal
from itertools import islice, zip_longest
from typing import NamedTuple

from indenture.dsl.diagnostics import error, listing, warning
from indenture.dsl.state_settings import DEFAULTS_BY_LOAN
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import CENT, HALF_CENT, ONE, ZERO


class StatedDefaults(NamedTuple):
    recoveries: Decimal
    interest: Decimal
    par: Decimal
    value: Decimal


class LoanDefault(NamedTuple):
    """Some of one loan's par, in default."""

    row: int
    """The loan's place in the pool."""
    par: Decimal
    prices: tuple[Decimal, ...]
    """What a unit of par has still to recover: now, and after each later date until it leaves the pool."""

    def after(self, dates: int) -> "LoanDefault":
        """The same default, so many dates later. It has no prices once it has left."""
        return self._replace(prices=self.prices[dates:])


def stated_by_loan(assumptions: Assumptions) -> list[LoanDefault]:
    """Whose the stated defaults are, as far as the scenario says."""
    pars, rows, dates, prices = map(assumptions.entries, DEFAULTS_BY_LOAN)
    if not any(pars):
        return []
    place = assumptions.place(DEFAULTS_BY_LOAN[0])
    if not len(pars) == len(rows) == len(dates) or len(prices) not in (len(pars), sum(dates)):
        raise error(f"{listing(DEFAULTS_BY_LOAN, 'and')} must each have one entry for each default", place)
    if max(rows) > len(assumptions.holdings):
        message = f"`pool.default_row` has {max(rows)}, but the pool has {len(assumptions.holdings)} rows"
        raise error(message, assumptions.place("pool.default_row"))
    totals = stated_by_date(assumptions)
    if max(dates) <= len(totals):
        unused_prices = iter(prices)
        defaults = []
        for par, row, count in zip(pars, rows, map(int, dates), strict=True):
            if len(prices) == len(pars):
                own_prices = (next(unused_prices),) * count
            else:
                own_prices = tuple(islice(unused_prices, count))
            defaults.append(LoanDefault(int(row) - 1, par, own_prices))
        if _agree(defaults, totals):
            return defaults
    message = "`pool.default_par` has no effect, since those defaults do not add up to the stated totals"
    hint = "terms about loans spread `pool.defaulted_par` over the loans; remove it, or make them agree"
    assumptions.warn(warning("spread-defaults", message, place, hint))
    return []


def unowned_by_date(
    defaults: list[LoanDefault], totals: list[StatedDefaults]
) -> list[tuple[Decimal, Decimal]]:
    """Before each date of `totals`, the par and the value in default that `defaults` give to no loan."""
    par = [sum((item.par for item in totals[date:]), ZERO) for date in range(len(totals))]
    value = [sum((item.value for item in totals[date:]), ZERO) for date in range(len(totals))]
    for default in defaults:
        for date, price in enumerate(default.prices):
            par[date] -= default.par
            value[date] -= default.par * price
    return list(zip(par, value, strict=True))


def _agree(defaults: list[LoanDefault], totals: list[StatedDefaults]) -> bool:
    """The loans' own defaults may be only a part of the totals."""
    for par, value in unowned_by_date(defaults, totals):
        if par < -HALF_CENT or value < -CENT or (par < HALF_CENT and value > CENT):
            return False
    return True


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
