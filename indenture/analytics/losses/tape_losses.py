"""A deal's own loans as a one-factor loss distribution."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import localcontext
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from indenture.analytics.arguments import POSITIVE, number
from indenture.analytics.losses.continuous import Vasicek
from indenture.analytics.losses.distribution import LossDistribution
from indenture.analytics.losses.one_factor import OneFactor
from indenture.api.deal import Deal
from indenture.api.internals import assume
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, error, listing, warning
from indenture.dsl.vocabulary import RATING_FACTORS
from indenture.files.loan import Loan
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides
from indenture.scenario.review import review
from indenture.scenario.values import PRECISION

_MOST_KINDS = 2_000
_KEPT_WARNINGS = ("mixed-obligor", "matured-loan", "no-recovery", "likely-units", "unstated-balance")


class _Row(NamedTuple):
    par: float
    recovery: float
    pd: float | None
    """Yearly. None takes the scenario's."""
    life: float
    """Years to the payment date on which the loan matures."""


class TapeLosses:
    """The performing loans at the start of a scenario, under a one-factor Gaussian copula.

    `warnings` names each thing in the scenario that this leaves out.
    """

    def __init__(self, deal: Deal, scenario: str | None = None, *, overrides: Overrides = None) -> None:
        with localcontext(PRECISION):
            a = assume(deal, scenario, overrides)
            review(a)
            loans = [loan for loan in a.loans if loan.par and not loan.defaulted]
            if not loans:
                raise error("the pool has no performing loans", a.place("pool.par"))
            self._ends = [float(months) / 12 for months in accumulate(period.months for period in a.periods)]
            self.correlation = float(a.constant("correlation", 0))
            groups: dict[object, list[Loan]] = defaultdict(list)
            for position, loan in enumerate(loans):
                groups[loan.obligor.casefold() or position].append(loan)
            self._obligors = [[self._row(a, loan) for loan in group] for group in groups.values()]
            self._counts = [max(loan.count or 0 for loan in group) for group in groups.values()]
            self._rates = _scenario_rates(a) if any(x.pd is None for x in self._rows()) else []
            self._check_kinds(loans)
            self.scenario = a.name
            self.years = max(row.life for row in self._rows())
            """When the last loan matures, or the deal does."""
            kept = (item for item in a.warnings if item.code in _KEPT_WARNINGS)
            self.warnings: tuple[Diagnostic, ...] = (*kept, *self._left_out(a, loans))

    def __repr__(self) -> str:
        return f"<TapeLosses: {sum(self._counts) or 'granular'} obligors, correlation={self.correlation}>"

    def _rows(self) -> Iterator[_Row]:
        return (row for rows in self._obligors for row in rows)

    def _row(self, a: Assumptions, loan: Loan) -> _Row:
        rated = 1 - (1 - RATING_FACTORS[loan.rating] / 10_000) ** 0.1 if loan.rating else None
        pd = rated if loan.pd is None else float(loan.pd)
        own = loan.recovery if a.choice("recovery_rates") == "tape" else None
        due = (
            end for end, period in zip(self._ends, a.periods, strict=True) if period.cutoff >= loan.maturity
        )
        return _Row(
            par=float(loan.par),
            recovery=float(a.dated("recovery")[0].value if own is None else own),
            pd=None if a.choice("default_rates") == "scenario" else pd,
            life=next(due, self._ends[-1]),
        )

    def _check_kinds(self, loans: list[Loan]) -> None:
        granular = [loan for loan in loans if loan.count is None]
        if granular and (len(granular) < len(loans) or len({row[1:] for row in self._rows()}) > 1):
            message = "a granular line has a closed form only if the whole pool is like it"
            raise error(message, granular[0].span, "give it a number of `loans`")
        if len({tuple(rows) for rows in self._obligors}) > _MOST_KINDS:
            message = f"the one-factor result takes at most {_MOST_KINDS:,} different obligors"
            raise error(message, loans[0].span, "so many are close to the Vasicek distribution; use that")

    def _left_out(self, a: Assumptions, loans: list[Loan]) -> Iterator[Diagnostic]:
        keys = ("industry_correlation", "recovery_volatility")
        omitted = [key for key in keys if a.constant(key)]
        omitted += ["student_t_copula"] * (a.choice("defaults") == "student_t_copula")
        omitted += [key for key in ("cpr", "smm", "psa", "abs") if a.has(key) and any(a.timeline(key))]
        omitted += ["amortisation"] * any(loan.amortisation.casefold() != "bullet" for loan in loans)
        omitted += ["reinvest"] * any(isinstance(node, n.Reinvest) for node in a.contract.nodes)
        messages = [f"the one-factor result leaves out {listing(omitted, 'and')}"] * bool(omitted)
        if len(set(a.timeline("recovery"))) > 1:
            messages.append("`recovery` varies by date, and the first date's is used for all")
        if any(len({row.life for row in rows}) > 1 for rows in self._obligors):
            messages.append("an obligor's loans mature apart, but default as one at their mean probability")
        if len(loans) < sum(bool(loan.par) for loan in a.loans):
            messages.append("loans that are in default already are left out, and so are their recoveries")
        if not a.has("correlation"):
            messages.append("the scenario gives no `correlation`, so obligors default independently")
        if not any(self._rates) and not any(row.pd for row in self._rows()):
            messages.append("no loan has a `pd`, a rating or a `cdr` above zero, so none defaults")
        if a.choice("defaults") == "constant" and any(row.pd is not None for row in self._rows()):
            messages.append("loans default at their own `pd` or rating here, and not at the scenario's rate")
        for message in messages:
            yield warning("left-out", message, a.place("defaults"))

    def _probability(self, pd: float | None, years: float) -> float:
        if pd is not None:
            return float(1 - (1 - pd) ** years)
        spans = np.diff(np.minimum([0.0, *self._ends], years))
        return float(1 - np.prod((1 - np.array(self._rates)) ** spans))

    def by(self, years: float) -> LossDistribution:
        """The loss within `years` of the start, as a fraction of performing par."""
        years, obligors = number("years", years, POSITIVE), []
        for rows in self._obligors:
            worst = max({row.pd for row in rows}, key=lambda pd: self._probability(pd, self._ends[-1]))
            par, exposures = sum(row.par for row in rows), [row.par * (1 - row.recovery) for row in rows]
            chances = [self._probability(worst, min(years, row.life)) for row in rows]
            chance = np.average(chances, weights=exposures) if any(exposures) else 0.0
            recovery = rows[0].recovery if len(rows) == 1 else max(1 - sum(exposures) / par, 0.0)
            obligors.append((par, min(float(chance), 1.0), recovery))
        if not any(self._counts):
            return Vasicek(obligors[0][1], obligors[0][2], self.correlation)
        table = np.array(obligors)
        table[:, 0] /= self._counts
        pars, pds, recoveries = np.repeat(table, self._counts, axis=0).T
        return OneFactor(pars, pds, recoveries, self.correlation)


def _scenario_rates(a: Assumptions) -> list[float]:
    """The yearly default rate in each period."""
    for key in filter(a.has, ("sda", "cumulative_loss")):
        raise error(f"`{key}` gives a loan no default probability", a.place(key), "use `cdr`")
    if a.has("mdr"):
        return [1 - (1 - float(rate)) ** 12 for rate in a.timeline("mdr")]
    return [float(rate) for rate in a.timeline("cdr")]
