"""The loans held at the start of a run, as arrays of shape (dates, loans)."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from indenture.collateral import loan_terms
from indenture.compiler.kernels import Floats
from indenture.dsl.vocabulary import POOL_MEASURES
from indenture.files.loan import Loan
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.scenario.float_values import Figures
from indenture.scenario.schedule import payments_left
from indenture.scenario.values import ZERO, Length

Floating = tuple[str, Any]
"""An index, and the expression or number that floors it. Names a column of notional times year fraction."""


def speeds(figures: Figures, family: str, ages: Sequence[int]) -> Dual:
    """The share of par that defaults or prepays in each period, for loans of each age at the start."""
    keys = ("cdr", "mdr", "sda") if family == "defaults" else ("cpr", "smm", "psa", "abs")
    key = next(filter(figures.a.has, keys), keys[0])
    level = figures.timeline(key)[:, None]
    lengths = np.array([float(period.months) for period in figures.a.periods])[:, None]
    if key not in ("psa", "sda", "abs"):
        rates: Dual = 1 - (1 - level) ** (lengths / (12 if key == keys[0] else 1))
        return rates * np.ones(len(ages))
    # Summed exactly, so that a whole month stays whole.
    edges = np.array(
        list(accumulate((period.months for period in figures.a.periods), initial=ZERO)), dtype=float
    )
    starts, ends = edges[:-1, None], edges[1:, None]
    survival = Dual(1.0)
    for offset in range(int(np.ceil(lengths.max())) + 1):
        first = np.floor(starts) + offset
        part, month = (
            np.maximum(np.minimum(ends, first + 1) - np.maximum(starts, first), 0),
            first + 1 + np.array(ages),
        )
        if key == "abs":
            rate = level / dual.maximum(1 - level * (month - 1), dual.maximum(level, 1e-300))
        else:
            ramp = np.minimum(month, 30)
            rate = level * (
                0.002 * ramp if key == "psa" else 0.0002 * ramp - 0.000095 * np.clip(month - 60, 0, 60)
            )
        survival = survival * (1 - dual.minimum(rate, 1.0)) ** (part / (1 if key == "abs" else 12))
    return 1 - survival


def measure_weights(figures: Figures, price: Dual, is_ccc: Any, cost: Dual) -> dict[str, Dual]:
    """What a unit of par adds to each measure. A cost of NaN is not known."""
    a = figures.a
    price = figures.timeline("market_price")[:, None] if a.has("market_price") else price
    ccc = dual.where(is_ccc, 1.0, figures.timeline("ccc_share")[:, None])
    ccc_price = figures.timeline("ccc_price")[:, None] if a.has("ccc_price") else price
    discount = cost.value < float(a.constant("discount_threshold", loan_terms.DISCOUNT_THRESHOLD))
    weights = price, ccc, ccc * ccc_price, Dual(discount), dual.where(discount, cost, 0.0)
    return dict(zip(POOL_MEASURES, weights, strict=True))


class Lines:
    def __init__(self, figures: Figures, positions: Sequence[int]) -> None:
        """`positions` picks loans of the portfolio."""
        self.figures, self.a, self.positions = figures, figures.a, positions
        self.loans = [self.a.loans[k] for k in positions]

    def field(self, name: str, default: float = 0.0) -> Dual:
        """One field of every loan. It moves with a param if the deal gave it by one."""
        values = [default if (value := getattr(loan, name)) is None else float(value) for loan in self.loans]
        slopes: dict[str, Floats] = {}
        for column, k in enumerate(self.positions if self.figures.parameters else ()):
            expr = self.a.portfolio.terms[k].get(name)
            for parameter, slope in self.figures.value(expr).slopes.items() if expr else ():
                slopes.setdefault(parameter, np.zeros(len(values)))[column] = slope
        return Dual(values, slopes)

    @cached_property
    def par(self) -> Dual:
        par, a = self.field("par"), self.a
        if not (a.has("pool.par") and a.starting_par and self.figures.parameters):
            return par
        # The loans were scaled to the stated par, and only their shares of it are their own.
        scale = float(a.starting_par / a.described_par)
        described = [self.figures.value(terms["par"]) for terms in a.portfolio.terms if "par" in terms]
        whole = Dual(float(a.described_par), dual.stack(described).sum().slopes)
        scaled = Dual(par.value / scale, par.slopes) / whole * self.figures.constant("pool.par")
        return dual.where([loan.defaulted for loan in self.loans], par, scaled)

    def _by_kind(
        self, kind: Callable[[int, Loan], Hashable], compute: Callable[[int, Loan], Sequence[Any]]
    ) -> Floats:
        """A column for each loan, worked out once for each kind of loan."""
        known: dict[Hashable, Floats] = {}
        columns = []
        for k, loan in zip(self.positions, self.loans, strict=True):
            if (key := kind(k, loan)) not in known:
                known[key] = np.array(compute(k, loan), dtype=float)
            columns.append(known[key])
        return np.stack(columns, axis=1)

    def speeds(self, family: str) -> Dual:
        ages, which = np.unique([loan.age for loan in self.loans], return_inverse=True)
        return speeds(self.figures, family, ages.tolist())[:, which]

    @cached_property
    def years(self) -> Floats:
        stops = self.a.portfolio.stops_at_maturity
        return self._by_kind(
            lambda k, loan: (loan.day_count, stops[k] and loan.maturity),
            lambda k, loan: loan_terms.accrual_fractions(self.a, loan, stops[k]),
        )

    @cached_property
    def floating(self) -> dict[Floating, Any]:
        """Which loans are on each index and floor."""
        terms = self.a.portfolio.terms
        kinds = [
            (loan.index.casefold(), terms[k].get("floor", loan.floor)) if loan.index else None
            for k, loan in zip(self.positions, self.loans, strict=True)
        ]
        return {kind: np.array([other == kind for other in kinds]) for kind in dict.fromkeys(kinds) if kind}

    def coupon(self, skip: Sequence[str] = ()) -> Dual:
        """Gross of servicing, and without the indices in `skip`."""
        coupon = self.field("margin") * np.ones((len(self.a.periods), 1))
        for kind, on in self.floating.items():
            if kind[0] not in skip:
                coupon += floored(self.figures, kind, self.figures.timeline(kind[0])[:, None]) * on
        return coupon

    @cached_property
    def due(self) -> Dual:
        """The share of par that is scheduled for each date."""
        left = self._by_kind(
            lambda k, loan: (loan.maturity, loan.amortisation),
            lambda k, loan: loan_terms.scheduled_balances(self.a, loan),
        )
        before, after = Dual(left[:-1]), Dual(left[1:])
        level_pay = np.array([loan.amortisation.casefold() == "level_pay" for loan in self.loans])
        if level_pay.any():
            monthly = self.coupon() / 12
            annuity = level_pay & (np.abs(monthly.value) > 1e-12)
            # At a rate of zero the annuity's series stands in, for the sake of its slope.
            slight = monthly * (level_pay / 2)
            before, after = (
                dual.where(annuity, 1 - (1 + monthly) ** -(n.value * annuity), n * (1 - slight * (n + 1)))
                for n in (before, after)
            )
        return 1 - dual.quotient(after, before)

    @cached_property
    def recovery(self) -> Dual:
        own = self.field("recovery", np.nan)
        from_tape = (self.a.choice("recovery_rates") == "tape") & ~np.isnan(own.value)
        return dual.where(from_tape, own, self.figures.timeline("recovery")[:, None])

    @cached_property
    def weights(self) -> dict[str, Dual]:
        is_ccc = np.array([loan_terms.is_ccc(loan) for loan in self.loans])
        return measure_weights(
            self.figures, self.field("price"), is_ccc, self.field("purchase_price", np.nan)
        )

    def hazard(self) -> Dual:
        """Constant defaults."""
        hazard = self.speeds("defaults")
        if self.a.choice("order") != "bma":
            return hazard
        left = self._by_kind(
            lambda k, loan: loan.maturity,
            lambda k, loan: [
                payments_left(period.scheduled_start, loan.maturity) for period in self.a.periods
            ],
        )
        return hazard * (left > float(self.a.constant("recovery_lag", Length(ZERO)).in_months))

    def columns(
        self, hazard: Dual, measures: Sequence[str], varying: Sequence[str] = ()
    ) -> dict[Hashable, Dual]:
        """Each loan's flows. `opening` is its par before the date's defaults.

        An index in `varying` is left out of `interest`, and has a `Floating` column instead.
        """
        kept = (1 - hazard) * (1 - self.due)
        base = 1 - self.due if self.a.choice("order") == "bma" else kept
        prepaid = dual.minimum(base * self.speeds("prepayments"), kept)
        lasted = dual.running_product(kept - prepaid)
        opening, par = self.par * dual.shifted(lasted, 1.0), self.par * lasted
        survivors = opening * (1 - hazard)
        accruing = survivors * self.years
        found: dict[Hashable, Dual] = {
            "opening": opening,
            "interest": accruing * (self.coupon(varying) - self.field("servicing")),
            "scheduled_principal": survivors * self.due,
            "prepayments": opening * prepaid,
            "par": par,
        }
        found |= {measure: par * self.weights[measure] for measure in measures}
        return found | {kind: accruing * on for kind, on in self.floating.items() if kind[0] in varying}


def floored(figures: Figures, kind: Floating, level: Dual) -> Dual:
    floor = kind[1]
    if floor is None:
        return level
    return dual.maximum(level, figures.value(floor) if hasattr(floor, "span") else float(floor))
