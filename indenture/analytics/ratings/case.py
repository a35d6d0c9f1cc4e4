"""The deal and scenario that are being rated, and how they fare with no defaults."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from indenture.analytics.arguments import Floats
from indenture.analytics.starting_balance import starting_balance
from indenture.analytics.unread_settings import places
from indenture.api.internals import assume, contract_of
from indenture.api.model import Model
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic
from indenture.dsl.state_settings import DEFAULT_CURVES
from indenture.runtime.flows import Flows
from indenture.scenario.assumptions import DEFAULT_SPEEDS
from indenture.scenario.overrides import read_overrides
from indenture.scenario.review import review
from indenture.scenario.unused_settings import COPULA_SETTINGS, UNUSED, excusing
from indenture.scenario.values import HALF_CENT

DEFAULT_SETTINGS = ("defaults", *DEFAULT_SPEEDS, *DEFAULT_CURVES, "loss_timing", *COPULA_SETTINGS)
"""How a scenario gives its own defaults."""

_STATE_SETTINGS = ("pool.loan_state", "pool.purchased_state", "migration.column")
"""These start a migrating loan in a state other than that of its own rating."""

_MOST_LOANS_TO_INTERPRET = 1000
"""Up to here, one run of the interpreter is quicker than compiling another kernel."""


class Case:
    """A deal under one scenario, with the user's overrides."""

    def __init__(self, model: Model, scenario: str | None, settings: Sequence[n.Setting]) -> None:
        self.model = model
        self.scenario = scenario
        self.settings = settings
        self.contract = contract_of(model.deal)
        self.assumptions = assume(model.deal, scenario, settings)
        review(self.assumptions)
        self.warnings: list[Diagnostic] = []
        self.was_simulated = False
        """Whether the scenario has run as it stands, and so has named the settings that nothing reads."""
        self.period_years: Floats = np.array(
            [float(period.months) / 12 for period in self.assumptions.periods]
        )

        self.rated: dict[str, n.Note] = {}
        self.unrated: dict[str, str] = {}
        """By name, with the reason."""
        for note in self.contract.all(n.Note):
            if note.residual:
                self.unrated[note.name.text] = "it is residual, and so is promised nothing"
            elif starting_balance(self.assumptions, note) < HALF_CENT:
                self.unrated[note.name.text] = "it has no balance"
            else:
                self.rated[note.name.text] = note

    @property
    def states_are_stated(self) -> bool:
        """Whether the scenario gives loans their ratings at the start, in place of the collateral's."""
        assumptions = self.assumptions
        if not (assumptions.migrates and assumptions.transition_matrix.of_ratings):
            return False
        return any(map(assumptions.has, _STATE_SETTINGS))

    @property
    def nothing_random(self) -> dict[str, object]:
        """Overrides under which every path is the same."""
        overrides: dict[str, object] = {f"{key}.volatility": 0 for key in self.assumptions.volatile_indices}
        if self.assumptions.choice("defaults") != "constant":
            overrides["defaults"] = "constant"
        return overrides

    def overridden(self, replacements: dict[str, object]) -> list[n.Setting]:
        """The user's overrides, and then a method's."""
        return [*self.settings, *read_overrides(self.contract, replacements)]

    def keep_warnings(self, warnings: Iterable[Diagnostic], replaced: Iterable[str]) -> None:
        """Keep a run's warnings, but for those about settings that a method replaced or made up."""
        users_lines = {setting.span.text for setting in self.settings}
        excused = [*replaced, *_STATE_SETTINGS] if self.states_are_stated else replaced
        for notice in excusing(warnings, places(self.assumptions, excused)):
            if notice.code == UNUSED and self.was_simulated:
                continue
            if notice.code == "restarted-clock":
                # A method's own timings are meant to count from the start.
                self.warnings += [own for own in self.assumptions.warnings if own.code == notice.code]
            elif notice.span.file != "overrides" or notice.span.text in users_lines:
                self.warnings.append(notice)

    @cached_property
    def _without_defaults(self) -> Flows:
        # A rate of zero by another name would change a param called `cdr`, which the deal itself may read.
        speed = next((key for key in DEFAULT_SPEEDS if key not in self.contract.names), "cdr")
        is_large = len(self.assumptions.loans) > _MOST_LOANS_TO_INTERPRET
        return self.model.deal.run(
            self.scenario,
            overrides=self.overridden(self.nothing_random | {speed: 0}),
            columns=["pool.par", *(f"{name}.balance" for name in self.rated)],
            engine="compiled" if is_large else "reference",
        )

    def life(self, name: str) -> float:
        """A class's weighted average life with no defaults, in years of twelve calendar months."""
        balance = float(starting_balance(self.assumptions, self.rated[name]))
        flows = self._without_defaults
        lent = np.full(len(flows), balance)
        if self.contract.is_issued(self.rated[name]):
            lent += flows[f"{name}.issued"].cumsum()
        # Deferred interest adds to the balance, but is not principal.
        outstanding = np.minimum(flows[f"{name}.balance"], lent)
        return self._years_outstanding(outstanding / lent[-1], first_share=balance / lent[-1])

    @property
    def pool_life(self) -> float:
        """The years for which the starting par is at risk with no defaults, purchases included."""
        return self._years_outstanding(
            self._without_defaults["pool.par"] / float(self.assumptions.starting_par)
        )

    def _years_outstanding(self, closing_shares: Floats, first_share: float = 1.0) -> float:
        opening_shares = np.append(first_share, closing_shares[:-1])
        return float(opening_shares @ self.period_years)
