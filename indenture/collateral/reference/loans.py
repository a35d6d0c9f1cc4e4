"""The loans held at the start of a run, one by one and date by date."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import accumulate

from indenture.collateral.loan_terms import (
    DISCOUNT_THRESHOLD,
    accrual_fractions,
    defaulted_recovery,
    is_ccc,
    loan_months,
    scheduled_balances,
)
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.files.loan import Loan
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.schedule import payments_left
from indenture.scenario.values import ONE, ZERO, Length

Figures = defaultdict[str, Decimal]


@dataclass(frozen=True)
class Draw:
    """One path of a random scenario."""

    hazards: Mapping[int, Sequence[Decimal]] | None
    """For each loan and date, the share of its opening par that defaults. None if defaults are constant."""
    purchase_hazards: Sequence[Decimal] | None
    timelines: Mapping[str, Sequence[Decimal]]
    """Recovery rates and indices that differ from the scenario's own on this path."""


class Loans:
    def __init__(self, assumptions: Assumptions, draw: Draw | None) -> None:
        self.a, self.draw = assumptions, draw or Draw(None, None, {})
        self.bma = assumptions.choice("order") == "bma"
        self.arrivals = assumptions.arrivals("recovery_lag")
        self.dates = range(len(assumptions.periods))
        self.figures: list[Figures] = [defaultdict(Decimal) for _ in range(len(self.dates) + 1)]
        """By date. The last entry is the state at the start, so that position -1 reaches it."""
        self.purchase_hazards: list[Decimal] = []
        self._speeds: dict[tuple[str, int, int], Decimal] = {}
        self._run()

    def level(self, key: str, t: int) -> Decimal:
        value: Decimal = (
            self.draw.timelines[key][t] if key in self.draw.timelines else self.a.dated(key)[t].value
        )
        return value

    def speed(self, family: str, age: int, t: int) -> Decimal:
        """The share of par that defaults or prepays in a period, for a loan of this age at the start."""
        if (family, age, t) not in self._speeds:
            keys = ("cdr", "mdr", "sda") if family == "defaults" else ("cpr", "smm", "psa", "abs")
            key = next(filter(self.a.has, keys), keys[0])
            level, survival = self.level(key, t), ONE
            for month, part in loan_months(self.a.periods, t, age):
                rate, months = _rate(key, level, month)
                survival *= (1 - min(rate, ONE)) ** (part / months)
            self._speeds[family, age, t] = 1 - survival
        return self._speeds[family, age, t]

    def _run(self) -> None:
        a = self.a
        held = [(k, loan) for k, loan in enumerate(a.loans) if not loan.defaulted]
        for loan in a.loans:
            if loan.defaulted:
                self.default(loan.par, defaulted_recovery(a, loan), -1, a.first_recovery, loan.price)
        stated = a.constant("pool.pending_recoveries", ZERO)
        self.expect(stated, -1, a.first_recovery)
        par = {k: loan.par for k, loan in held}
        plans = {k: self._plan(loan, a.portfolio.stops_at_maturity[k]) for k, loan in held}
        lag = a.constant("recovery_lag", Length(ZERO)).in_months
        for _, loan in held:
            self.hold(loan, loan.par, -1)
        for t in self.dates:
            timed = self._timed_hazard(t, sum(par.values(), ZERO))
            drawn = self.draw.purchase_hazards
            self.purchase_hazards.append(
                drawn[t] if drawn else self.speed("defaults", 0, t) if timed is None else timed
            )
            for k, loan in held:
                if not par[k]:
                    continue
                hazard = self.speed("defaults", loan.age, t) if timed is None else timed
                if self.draw.hazards:
                    hazard = self.draw.hazards[k][t]
                elif self.bma and payments_left(a.periods[t].scheduled_start, loan.maturity) <= lag:
                    hazard = ZERO
                par[k] = self._perform(loan, par[k], hazard, plans[k], t)

    def _timed_hazard(self, t: int, par: Decimal) -> Decimal | None:
        if not self.a.has("cumulative_loss"):
            return None
        share = self.level("loss_timing", t) * self.a.periods[t].months / 12
        defaults = (
            self.a.constant("cumulative_loss") * self.a.starting_par * share / (1 - self.level("recovery", t))
        )
        return min(ONE, defaults / par) if par else ZERO

    def _plan(self, loan: Loan, stops: bool) -> list[tuple[Decimal, Decimal]]:
        """For each date, the interest on a unit of par and the share of par that is scheduled."""
        a, plan = self.a, []
        index = loan.index.casefold() if loan.index else None
        balances = scheduled_balances(a, loan)

        def coupon(level: Decimal) -> Decimal:
            return (
                loan.margin + (level if loan.floor is None else max(level, loan.floor))
                if index
                else loan.margin
            )

        for t, fraction in enumerate(accrual_fractions(a, loan, stops)):
            before, after = balances[t], balances[t + 1]
            # Instalments follow the scenario's curve, also on a path whose index strays from it.
            monthly = coupon(a.dated(index)[t].value if index else ZERO) / 12
            if loan.amortisation.casefold() == "level_pay" and monthly:
                before, after = (1 - (1 + monthly) ** -int(left) for left in (before, after))
            rate = coupon(self.level(index, t) if index else ZERO) - loan.servicing
            plan.append((rate * fraction, 1 - after / before if before else ONE))
        return plan

    def _perform(
        self, loan: Loan, par: Decimal, hazard: Decimal, plan: list[tuple[Decimal, Decimal]], t: int
    ) -> Decimal:
        rate, due = plan[t]
        defaults = par * hazard
        scheduled = (par - defaults) * due
        left = par - defaults - scheduled
        prepaid = min(left, (par * (1 - due) if self.bma else left) * self.speed("prepayments", loan.age, t))
        figures = self.figures[t]
        figures["defaults"] += defaults
        figures["interest"] += (par - defaults) * rate
        figures["scheduled_principal"] += scheduled
        figures["prepayments"] += prepaid
        self.hold(loan, left - prepaid, t)
        if defaults and self.a.constant("advances"):
            self._advance(defaults, self.recovery(loan, t), plan, t)
        elif defaults:
            self.default(defaults, self.recovery(loan, t), t, self.arrivals[t])
        return left - prepaid

    def _advance(self, par: Decimal, recovery: Decimal, plan: list[tuple[Decimal, Decimal]], t: int) -> None:
        """The servicer keeps up a defaulted loan's payments until it is liquidated."""
        end = self.arrivals[t]
        balances = list(
            accumulate((1 - due for _, due in plan[t:end]), lambda left, kept: left * kept, initial=par)
        )
        for date, balance in zip(self.dates[t:], balances, strict=False):
            self.figures[date]["interest"] += balance * plan[date][0]
            if date < end:
                self.expect(balance * plan[date][1], t, date)
        self.expect(max(ZERO, balances[-1] - par * (1 - recovery)), t, end)
        self.await_recovery(par, recovery, t, end)

    def recovery(self, loan: Loan, t: int) -> Decimal:
        own = loan.recovery if self.a.choice("recovery_rates") == "tape" else None
        return self.level("recovery", t) if own is None else own

    def default(
        self, par: Decimal, recovery: Decimal, t: int, arrival: int, price: Decimal | None = None
    ) -> None:
        self.expect(par * recovery, t, arrival)
        self.await_recovery(par, recovery if price is None else price, t, arrival)

    def await_recovery(self, par: Decimal, price: Decimal, t: int, arrival: int) -> None:
        for date in range(t, arrival):
            marked = self.level("defaulted_price", max(date, 0)) if self.a.has("defaulted_price") else price
            self.figures[date]["defaulted_par"] += par
            self.figures[date]["defaulted_value"] += par * marked

    def expect(self, amount: Decimal, t: int, arrival: int) -> None:
        for date in range(t, arrival):
            self.figures[date]["pending_recoveries"] += amount
        if arrival in self.dates:
            self.figures[arrival]["recoveries"] += amount

    def hold(self, loan: Loan | None, par: Decimal, t: int) -> None:
        self.figures[t]["par"] += par
        for figure, weight in zip(POOL_MEASURES, self.weights(loan, max(t, 0)), strict=True):
            if weight:
                self.figures[t][figure] += par * weight

    def weights(self, loan: Loan | None, t: int) -> tuple[Decimal, ...]:
        """What a unit of par adds to each of `POOL_MEASURES`. A loan of None is a purchase."""
        a = self.a
        price = (loan.price or ZERO) if loan else self.level("purchase_price", t)
        price = self.level("market_price", t) if a.has("market_price") else price
        ccc = ONE if loan and is_ccc(loan) else self.level("ccc_share", t)
        cost = loan.purchase_price if loan else self.level("purchase_price", t)
        discount = cost is not None and cost < a.constant("discount_threshold", DISCOUNT_THRESHOLD)
        ccc_price = self.level("ccc_price", t) if a.has("ccc_price") else price
        return price, ccc, ccc * ccc_price, Decimal(discount), cost if cost and discount else ZERO


def _rate(key: str, level: Decimal, month: int) -> tuple[Decimal, int]:
    """A rate in the loan's `month`, and how many months it is quoted for."""
    if key == "psa":
        return level * Decimal("0.002") * min(month, 30), 12
    if key == "sda":
        decline = Decimal("0.000095") * max(0, min(month, 120) - 60)
        return level * (Decimal("0.0002") * min(month, 30) - decline), 12
    if key == "abs":
        left = 1 - level * (month - 1)
        return (level / left if left > level else ONE), 1
    return level, 12 if key in ("cdr", "cpr") else 1
