"""A deal's own loans, from its loan tape or its description, as a one-factor loss distribution."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from indenture.analytics.arguments import POSITIVE, number
from indenture.analytics.losses.continuous import Vasicek
from indenture.analytics.losses.distribution import LossDistribution
from indenture.analytics.losses.one_factor import OneFactor
from indenture.analytics.unread_settings import (
    collateral_terms,
    keys_read,
    unread_overrides,
)
from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, error, listing, warning
from indenture.dsl.state_settings import DEFAULT_CURVES, PURCHASED
from indenture.files.loan import Loan
from indenture.runtime.silencing import audible_in
from indenture.scenario import precedence
from indenture.scenario.assumptions import PREPAYMENT_SPEEDS, Assumptions
from indenture.scenario.holdings import Holding
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.review import review
from indenture.scenario.unused_settings import PARTIAL, UNUSED
from indenture.scenario.values import exact_arithmetic

_MAX_DISTINCT_OBLIGORS = 2_000
_RUN_ONLY_WARNINGS = (UNUSED, "granular-pool", "loss-timing", "no-default-rate", "over-limit")
"""What the review of a scenario says about a run, and is not true of this model."""
_ALWAYS_READ = ("start", "clock.start", "defaults", "default_rates", "recovery_rates", "correlation")
_STATED_POOL = ("pool.par", "pool.loan_par", *PURCHASED)
_OWN_RATES = (*PREPAYMENT_SPEEDS, "balloon_default")
"""Fields of a loan that this model has no place for."""
_CREDIT_TERMS = ("par", "loans", "term", "age", "maturity", "pd", "rating", "recovery")
"""The settings of a collateral block that this model reads."""


class _Row(NamedTuple):
    """What the model needs of one performing loan."""

    par: float
    recovery: float
    pd: float | None
    """Yearly. None takes the scenario's."""
    life: float
    """Years to the payment date on which the loan matures."""


class TapeLosses:
    """The performing loans at the start of a scenario, under a one-factor Gaussian copula.

    `warnings` names each thing in the scenario that this leaves out, and each override that it does not read.

    Args:
        deal: From `load` or `parse`.
        scenario: By default `base`, or else the first.
        overrides: Settings that replace the scenario's.
    """

    @exact_arithmetic
    def __init__(self, deal: Deal, scenario: str | None = None, *, overrides: Overrides = None) -> None:
        settings = read_overrides(contract_of(deal), overrides)
        assumptions = assume(deal, scenario, settings)
        review(assumptions)
        holdings = [held for held in assumptions.holdings if held.loan.par and not held.loan.defaulted]
        loans = [held.loan for held in holdings]
        if not loans:
            raise error("the pool has no performing loans", assumptions.place("pool.par"))
        months = accumulate(period.months for period in assumptions.periods)
        self._period_ends = [float(elapsed) / 12 for elapsed in months]
        self.correlation = float(assumptions.constant("correlation", 0))
        by_obligor: dict[object, list[Holding]] = defaultdict(list)
        for position, held in enumerate(holdings):
            by_obligor[held.loan.obligor.casefold() or position].append(held)
        self._obligors = [[self._row(assumptions, held) for held in group] for group in by_obligor.values()]
        self._counts = [max(held.loan.count or 0 for held in group) for group in by_obligor.values()]
        """How many equal obligors each stands for. 0 for a granular line."""
        self._rates = _scenario_rates(assumptions) if any(row.pd is None for row in self._rows()) else []
        self._check_pool_is_supported(loans)
        self.scenario = assumptions.name
        self.years = max(row.life for row in self._rows())
        """When the last loan matures, or the deal does."""
        warnings = (
            *(item for item in assumptions.warnings if item.code not in _RUN_ONLY_WARNINGS),
            *self._left_out(assumptions, loans),
            *_ineffective_overrides(assumptions, holdings, settings),
        )
        self.warnings = audible_in(assumptions.contract, warnings)

    def __repr__(self) -> str:
        return f"<TapeLosses: {sum(self._counts) or 'granular'} obligors, correlation={self.correlation}>"

    def _rows(self) -> Iterator[_Row]:
        return (row for rows in self._obligors for row in rows)

    def _row(self, assumptions: Assumptions, held: Holding) -> _Row:
        loan = held.loan
        recovery = _own_recovery(assumptions, held)
        ends = zip(self._period_ends, assumptions.periods, strict=True)
        ends_after_maturity = (end for end, period in ends if period.cutoff >= loan.maturity)
        return _Row(
            par=float(loan.par),
            recovery=float(assumptions.dated("recovery")[0].value) if recovery is None else recovery,
            pd=_own_pd(assumptions, held),
            life=next(ends_after_maturity, self._period_ends[-1]),
        )

    def _check_pool_is_supported(self, loans: list[Loan]) -> None:
        """Refuse a pool that has no closed form, or whose obligors are too many and various."""
        granular = [loan for loan in loans if loan.count is None]
        credits = {(row.recovery, row.pd, row.life) for row in self._rows()}
        if granular and (len(granular) < len(loans) or len(credits) > 1):
            message = "a granular line has a closed form only if the whole pool is like it"
            raise error(message, granular[0].span, "give it a number of `loans`")
        if len({tuple(rows) for rows in self._obligors}) > _MAX_DISTINCT_OBLIGORS:
            message = f"the one-factor result takes at most {_MAX_DISTINCT_OBLIGORS:,} different obligors"
            raise error(message, loans[0].span, "so many are close to the Vasicek distribution; use that")

    def _left_out(self, assumptions: Assumptions, loans: list[Loan]) -> Iterator[Diagnostic]:
        """A warning of each way in which this model departs from the scenario."""
        omitted = _omitted_settings(assumptions)
        if assumptions.choice("defaults") in ("student_t_copula", "migration"):
            omitted.append(assumptions.choice("defaults"))
        if assumptions.choice("defaults.term_structure") != "flat":
            omitted.append("defaults.term_structure")
        if any(loan.amortisation.casefold() != "bullet" for loan in loans):
            omitted.append("amortisation")
        omitted += [field for field in _OWN_RATES if any(getattr(loan, field) for loan in loans)]
        if any(isinstance(node, n.Reinvest) for node in assumptions.contract.nodes):
            omitted.append("reinvest")
        messages = [f"the one-factor result leaves out {listing(omitted, 'and')}"] if omitted else []
        if len(set(assumptions.timeline("recovery"))) > 1:
            messages.append("`recovery` varies by date, and the first date's is used for all")
        if any(len({row.life for row in rows}) > 1 for rows in self._obligors):
            messages.append("an obligor's loans mature apart, but default as one at their mean probability")
        if len(loans) < sum(bool(loan.par) for loan in assumptions.loans):
            messages.append("loans that are in default already are left out, and so are their recoveries")
        if not assumptions.has("correlation"):
            messages.append("the scenario gives no `correlation`, so obligors default independently")
        if not any(self._rates) and not any(row.pd for row in self._rows()):
            messages.append("no loan has a `pd`, a rating or a `cdr` above zero, so none defaults")
        if assumptions.choice("defaults") == "constant" and any(row.pd is not None for row in self._rows()):
            messages.append("loans default at their own `pd` or rating here, and not at the scenario's rate")
        for message in messages:
            yield warning("left-out", message, assumptions.place("defaults"))

    def _probability(self, pd: float | None, years: float) -> float:
        """Of default within `years`, at a yearly `pd`, or else at the scenario's rates."""
        if pd is not None:
            return float(1 - (1 - pd) ** years)
        spans = np.diff(np.minimum([0.0, *self._period_ends], years))
        return float(1 - np.prod((1 - np.array(self._rates)) ** spans))

    def by(self, years: float) -> LossDistribution:
        """The loss within `years` of the start, as a fraction of performing par."""
        years = number("years", years, POSITIVE)
        obligors = [self._obligor(rows, years) for rows in self._obligors]
        if not any(self._counts):
            _, probability, recovery = obligors[0]
            return Vasicek(probability, recovery, self.correlation)
        pars, probabilities, recoveries = np.array(obligors).T
        columns = (pars / self._counts, probabilities, recoveries)
        pars, probabilities, recoveries = (np.repeat(column, self._counts) for column in columns)
        return OneFactor(pars, probabilities, recoveries, self.correlation)

    def _obligor(self, rows: list[_Row], years: float) -> tuple[float, float, float]:
        """An obligor's par, its probability of default within `years`, and its recovery."""
        worst_pd = max({row.pd for row in rows}, key=lambda pd: self._probability(pd, self._period_ends[-1]))
        par = sum(row.par for row in rows)
        exposures = [row.par * (1 - row.recovery) for row in rows]
        probabilities = [self._probability(worst_pd, min(years, row.life)) for row in rows]
        probability = np.average(probabilities, weights=exposures) if any(exposures) else 0.0
        recovery = rows[0].recovery if len(rows) == 1 else max(1 - sum(exposures) / par, 0.0)
        return par, min(float(probability), 1.0), recovery


def _own_pd(assumptions: Assumptions, held: Holding) -> float | None:
    """The loan's yearly default probability, or None if it takes the scenario's."""
    own = precedence.own_default_probability(assumptions, held)
    return float(own.value) if own else None


def _own_recovery(assumptions: Assumptions, held: Holding) -> float | None:
    """The loan's recovery, or None if it takes the scenario's."""
    own = precedence.own_recovery(assumptions, held)
    return float(own.value) if own else None


def _omitted_settings(assumptions: Assumptions) -> list[str]:
    """The settings that would move the pool's loss in a simulation, but that this model has no place for."""
    keys = [key for key in ("industry_correlation", "recovery_volatility") if assumptions.constant(key)]
    speeds = filter(assumptions.has, (*PREPAYMENT_SPEEDS, "balloon.default"))
    return keys + [key for key in speeds if any(assumptions.timeline(key))]


def _ineffective_overrides(
    assumptions: Assumptions, holdings: list[Holding], overrides: list[n.Setting]
) -> Iterator[Diagnostic]:
    """A warning of each override that the model does not read, or that the loans' own figures outrank."""
    # Those that are omitted have their own warning.
    keys = [*_ALWAYS_READ, *_STATED_POOL, *_omitted_settings(assumptions)]
    whole_par = sum(held.loan.par for held in holdings)
    for key, own_figure, rival, remedy in (
        ("cdr", _own_pd, "`pd` or rating", "default_rates"),
        ("mdr", _own_pd, "`pd` or rating", "default_rates"),
        ("recovery", _own_recovery, "recovery", "recovery_rates"),
    ):
        reached = [held.loan for held in holdings if own_figure(assumptions, held) is None]
        is_override = assumptions.has(key) and any(assumptions.settings[key] is item for item in overrides)
        if reached or is_override:
            keys.append(key)
        if is_override and len(reached) < len(holdings):
            share = sum(loan.par for loan in reached) / whole_par
            effect = f"reaches only {share:.1%} of the pool's par" if reached else "has no effect"
            message = f"`{key}` {effect}, since a loan's own {rival} outranks it"
            hint = f"set `{remedy} = scenario` to apply it to every loan"
            yield warning(PARTIAL if reached else UNUSED, message, assumptions.place(key), hint)
    read = keys_read(assumptions, keys, collateral_terms(assumptions, _CREDIT_TERMS))
    yield from unread_overrides(assumptions, overrides, read, "the one-factor loss of the pool")


def _scenario_rates(assumptions: Assumptions) -> list[float]:
    """The yearly default rate in each period."""
    for key in filter(assumptions.has, ("sda", *DEFAULT_CURVES)):
        raise error(f"`{key}` gives a loan no default probability", assumptions.place(key), "use `cdr`")
    if assumptions.has("mdr"):
        return [1 - (1 - float(rate)) ** 12 for rate in assumptions.timeline("mdr")]
    return [float(rate) for rate in assumptions.timeline("cdr")]
