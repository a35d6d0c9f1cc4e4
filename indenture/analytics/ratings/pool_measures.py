"""The measures of the pool that the methods read: from the user, the deal's own terms, or its loans."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from indenture.analytics.arguments import FRACTION, NOT_NEGATIVE, POSITIVE, Rule, number
from indenture.analytics.ratings.case import Case
from indenture.analytics.ratings.loan_measures import LoanMeasures
from indenture.analytics.ratings.results import Measure, NotApplicable
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError, error, listing, suggest, warning

_FACTOR = Rule("from 1 to 10,000", lambda values: (values >= 1) & (values <= 10_000))
_COUNT = Rule("a finite number, 1 or more", lambda values: np.isfinite(values) & (values >= 1))
_RULES = {
    "warf": _FACTOR,
    "wal": Rule("above 0 and at most 100 years", lambda values: (values > 0) & (values <= 100)),
    "diversity": POSITIVE,
    "warr": FRACTION,
    "probability": FRACTION,
    "spwarf": _FACTOR,
    "drd": NOT_NEGATIVE,
    "odm": _COUNT,
    "idm": _COUNT,
    "rdm": _COUNT,
    "sdr": FRACTION,
}
_IN_THE_MONITOR = {"wal": "sp_wal", "warr": "sp_warr"}


class PoolMeasures:
    """Works out each measure when a method first asks for it."""

    def __init__(self, case: Case, options: Mapping[str, float], definitions: Path) -> None:
        self.case = case
        self._options = {}
        for name, value in options.items():
            if name not in _RULES:
                raise error(
                    f"unknown measure `{name}`", help=suggest(name, _RULES) or f"use {listing(_RULES)}"
                )
            self._options[name] = number(name, value, _RULES[name])
        self._read: set[str] = set()
        self._loans = LoanMeasures(case, definitions)

    def is_given(self, name: str) -> bool:
        """Whether the user gave this measure."""
        return name in self._options

    def unread_options(self) -> list[str]:
        return [name for name in self._options if name not in self._read]

    def measures(self, *names: str, for_monitor: bool = False) -> dict[str, Measure]:
        """Some measures by name. If any cannot be had, the method does not apply.

        The monitor has a life and a recovery of its own, which a deal calls `sp_wal` and `sp_warr`.
        """
        if not self.case.assumptions.starting_par:
            raise NotApplicable("the pool has no performing par")
        measures = {}
        missing: dict[str, list[str]] = {}
        for name in names:
            try:
                measures[name] = self._measure(name, for_monitor)
            except NotApplicable as reason:
                missing.setdefault(str(reason), []).append(f"--{name}")
        if missing:
            reasons = (f"{reason}, so give {listing(options, 'and')}" for reason, options in missing.items())
            raise NotApplicable("; ".join(reasons))
        self._read.update(names)
        return measures

    def _measure(self, name: str, for_monitor: bool) -> Measure:
        if name in self._options:
            return Measure(self._options[name], "the options")
        own_name = _IN_THE_MONITOR.get(name, name) if for_monitor else name
        declared = self.case.contract.names
        term = declared.get(own_name) or declared.get(name)
        if isinstance(term, n.Define | n.Param | n.Input):
            measure = Measure(self._loans.deal_term(term), "the deal's terms")
        elif name == "warr":
            measure = self._recovery()
        else:
            measure = Measure(self._loans.standard_term(own_name), "the loans")
        try:
            number(name, measure.value, _RULES[name])
        except InputError:
            cause = f"`{name}` from {measure.source} is {measure.value:g}, and must be {_RULES[name].wanted}"
            raise NotApplicable(cause) from None
        return self._with_purchases(measure) if name == "wal" else measure

    def _with_purchases(self, life: Measure) -> Measure:
        """A deal that reinvests keeps its par at risk for longer than the loans that it holds now."""
        if self.case.assumptions.buys and self.case.pool_life > life.value:
            return Measure(self.case.pool_life, f"a run with purchases ({life.source} give {life.value:.2f})")
        return life

    def _recovery(self) -> Measure:
        """The mean of the loans' own, by par. The scenario's fills gaps, and an override outranks both."""
        assumptions = self.case.assumptions
        performing = [loan for loan in assumptions.loans if loan.par and not loan.defaulted]
        is_overridden = assumptions.layers.get("recovery") == assumptions.override_layer
        if is_overridden or all(loan.recovery is None for loan in performing):
            return Measure(self._scenario_recovery(), "the scenario")
        recovered = sum(
            float(loan.par) * (self._scenario_recovery() if loan.recovery is None else float(loan.recovery))
            for loan in performing
        )
        return Measure(round(recovered / float(assumptions.starting_par), 12), "the loans")

    def _scenario_recovery(self) -> float:
        assumptions = self.case.assumptions
        if not assumptions.has("recovery"):
            raise NotApplicable("some loans have no recovery, and the scenario sets none")
        by_date = assumptions.timeline("recovery")
        if len(set(by_date)) > 1:
            message = "these methods need one `recovery` for all dates, and so take the lowest"
            self.case.warnings.append(warning("set-aside", message, assumptions.place("recovery")))
        return float(min(by_date))
