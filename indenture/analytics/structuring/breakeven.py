"""The flat default rate at which each note first loses."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from indenture.analytics.arguments import Rule, number
from indenture.analytics.bisection import Bracket, bisect_together
from indenture.analytics.unread_settings import places
from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, listing, warning
from indenture.dsl.state_settings import DEFAULT_CURVES
from indenture.files.progress import on_terminal
from indenture.runtime.results import Grid, _find
from indenture.runtime.silencing import audible_in
from indenture.scenario.assumptions import DEFAULT_SPEEDS, Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.precedence import described_speed
from indenture.scenario.review import review
from indenture.scenario.unused_settings import COPULA_SETTINGS, excusing
from indenture.scenario.values import exact_arithmetic

if TYPE_CHECKING:
    import pandas as pd

    from indenture.api.model import Model

_STEP = Rule("from 0.0001 to 0.25", lambda step: (step >= 0.0001) & (step <= 0.25), is_fraction=True)
_TOLERANCE = 1e-7
_KEEP = ("pool.losses", "pool.defaults")


@dataclass(frozen=True, kw_only=True)
class BreakEven:
    """One note's break-even. Only `breaks` and `loses_at_zero` have figures."""

    outcome: Literal["breaks", "loses_at_zero", "never_loses", "no_balance"]
    cdr: float | None = None
    """The least rate found at which the note loses. It does not at 1e-7 less."""
    cumulative_loss: float | None = None
    """The pool's, at `cdr`, as a share of its performing par at the start."""
    cumulative_defaults: float | None = None
    whole_again: float | None = None
    """The first scanned rate above `cdr` at which the note has no loss, if there is one."""


@dataclass(frozen=True, kw_only=True, repr=False)
class BreakEvens:
    """Every note's break-even. Index it by a note's name."""

    deal: str
    scenario: str | None
    step: float
    notes: dict[str, BreakEven]
    warnings: tuple[Diagnostic, ...]

    def __repr__(self) -> str:
        return f"<BreakEvens of {self.deal!r}, {self.scenario or 'no scenario'}>"

    def __getitem__(self, note: str) -> BreakEven:
        return _find(self.notes, note)

    def to_frame(self) -> pd.DataFrame:
        """A row for each note."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.notes.values()), pd.Index(list(self.notes), name="note"))


@exact_arithmetic
def break_evens(
    deal: Deal | Model, scenario: str | None = None, *, overrides: Overrides = None, step: float = 0.005
) -> BreakEvens:
    """Scan flat CDRs from 0 to 100%, then bisect below each note's first loss.

    A note loses when its `expected_loss` is above zero. The rest of the scenario is kept, but for anything
    random, and `warnings` names what is set aside.

    Args:
        deal: A deal, or one that is already compiled.
        scenario: By default `base`, or else the first.
        overrides: Settings that replace the scenario's.
        step: The most by which the scanned rates are apart.
    """
    model = deal.compile() if isinstance(deal, Deal) else deal
    contract = contract_of(model.deal)
    step = number("step", step, _STEP)
    settings = read_overrides(contract, overrides)
    assumptions = assume(model.deal, scenario, settings)
    review(assumptions)
    flattening = _Flattening(assumptions, settings)
    replacements = read_overrides(contract, flattening.replacements)
    par = float(assumptions.starting_par) or math.nan

    def run(rates: Iterable[float]) -> Grid:
        return model.grid(
            {"cdr": list(rates)},
            scenario,
            overrides=[*settings, *replacements],
            keep=_KEEP,
            progress=on_terminal(),
        )

    rates: list[float] = np.linspace(0, 1, math.ceil(1 / step - 1e-9) + 1).round(12).tolist()
    scan = run(rates)
    by_note = {}
    brackets: dict[str, Bracket] = {}
    for note in model.deal.notes:
        losing = _loses(scan, note)
        if np.isnan(scan[f"{note}.probability_of_loss"]).all():
            by_note[note] = BreakEven(outcome="no_balance")
        elif not any(losing):
            by_note[note] = BreakEven(outcome="never_loses")
        else:
            first_loss = losing.index(True)
            brackets[note] = rates[max(first_loss - 1, 0)], rates[first_loss]

    cdrs = _bisect(run, brackets)
    last = run(list(cdrs.values()) or [0.0])
    for lane, (note, cdr) in enumerate(cdrs.items()):
        scanned = zip(rates, _loses(scan, note), strict=True)
        losses, defaults = (float(last.flows[name][lane].sum()) / par for name in _KEEP)
        by_note[note] = BreakEven(
            outcome="breaks" if cdr else "loses_at_zero",
            cdr=cdr,
            cumulative_loss=losses if math.isfinite(losses) else None,
            cumulative_defaults=defaults if math.isfinite(defaults) else None,
            whole_again=next((rate for rate, lost in scanned if rate > cdr and not lost), None),
        )
    # The run need not repeat what has been set aside, nor speak of settings that the user did not give.
    explained = places(assumptions, flattening.keys) | {setting.span for setting in replacements}
    return BreakEvens(
        deal=model.deal.name,
        scenario=assumptions.name,
        step=rates[1],
        notes={note: by_note[note] for note in model.deal.notes},
        warnings=audible_in(contract, [*flattening.warnings, *excusing(last.warnings, explained)]),
    )


def _loses(grid: Grid, note: str) -> list[bool]:
    """Whether the note loses at each of the grid's rates."""
    return [bool(probability > 0) for probability in grid[f"{note}.probability_of_loss"]]


def _bisect(run: Callable[[Iterable[float]], Grid], brackets: dict[str, Bracket]) -> dict[str, float]:
    """Narrow each note's pair of rates, of which only the higher loses, and give the higher."""

    def loses(rates: list[float]) -> dict[str, list[bool]]:
        grid = run(rates)
        return {note: _loses(grid, note) for note in brackets}

    return {note: high for note, (_, high) in bisect_together(brackets, loses, _TOLERANCE).items()}


class _Flattening:
    """What must be set aside for a scenario to have one flat CDR and nothing random."""

    def __init__(self, assumptions: Assumptions, overrides: Sequence[n.Setting]) -> None:
        self.assumptions = assumptions
        self.replacements: dict[str, object] = {}
        self.warnings: list[Diagnostic] = []
        self.keys = {"cdr"}
        """The settings that no longer count."""
        self._set_aside_copula()
        self._set_aside_own_speeds()
        for index in assumptions.contract.all(n.Index):
            key = f"{index.key}.volatility"
            if assumptions.constant(key):
                self.replacements[key] = 0
                self._set_aside(key, f"break-evens keep `{index.name.text}` on its curve, with no volatility")
        for key in filter(assumptions.has, ("mdr", "sda", *DEFAULT_CURVES)):
            self._set_aside(key, f"break-evens use a flat `cdr` in place of `{key}`")
        if assumptions.default_curve:
            self.keys.add("loss_timing")
        if assumptions.has("cdr"):
            varies = len(set(assumptions.timeline("cdr"))) > 1
            is_override = any(assumptions.settings["cdr"] is setting for setting in overrides)
            if varies or is_override:
                self._set_aside("cdr", "break-evens search for a flat `cdr`, and so leave out this one")

    def _set_aside(self, key: str, message: str) -> None:
        self.keys.add(key)
        self.warnings.append(warning("set-aside", message, self.assumptions.place(key)))

    def _set_aside_own_speeds(self) -> None:
        loans = self.assumptions.sample_loans
        if any(described_speed(loan, DEFAULT_SPEEDS) and not loan.defaulted for loan in loans):
            self.replacements["default_rates"] = "scenario"
            message = (
                "break-evens apply one rate to every loan, and so leave out the loans' own default rates"
            )
            self._set_aside("default_rates", message)

    def _set_aside_copula(self) -> None:
        copula = self.assumptions.choice("defaults")
        if copula == "constant":
            return
        self.replacements["defaults"] = "constant"
        self.keys.update(COPULA_SETTINGS)
        message = f"break-evens apply one rate to every loan, and so leave out `{copula}`"
        if dropped := [key for key in COPULA_SETTINGS if self.assumptions.has(key)]:
            message += f" with its {listing(dropped, 'and')}"
        performing = [loan for loan in self.assumptions.sample_loans if not loan.defaulted]
        has_own_rates = any(loan.pd is not None or loan.rating for loan in performing)
        if has_own_rates and self.assumptions.choice("default_rates") == "tape":
            message += ", and the loans' own `pd` or rating, which outranks `cdr` in this scenario"
        self._set_aside("defaults", message)
