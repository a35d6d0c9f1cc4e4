"""The flat default rate at which each note first loses."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from decimal import localcontext
from typing import TYPE_CHECKING, Literal

import numpy as np

from indenture.analytics.arguments import Rule, number
from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.runtime.results import Grid, _find
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.review import review
from indenture.scenario.values import PRECISION

if TYPE_CHECKING:
    import pandas as pd

    from indenture.api.model import Model

_STEP = Rule("from 0.0001 to 0.25", lambda x: (x >= 0.0001) & (x <= 0.25), True)
_TOLERANCE = 1e-7
_KEEP = ("pool.losses", "pool.defaults")


@dataclass(frozen=True, kw_only=True)
class BreakEven:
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
        import pandas as pd

        return pd.DataFrame(map(asdict, self.notes.values()), pd.Index(list(self.notes), name="note"))


def break_evens(
    deal: Deal | Model, scenario: str | None = None, *, overrides: Overrides = None, step: float = 0.005
) -> BreakEvens:
    """Scan flat CDRs from 0 to 100% at most `step` apart, then bisect below each note's first loss.

    A note loses when its `expected_loss` is above zero. The rest of the scenario is kept.
    """
    model = deal.compile() if isinstance(deal, Deal) else deal
    deal, step = model.deal, number("step", step, _STEP)
    settings = read_overrides(contract_of(deal), overrides)
    with localcontext(PRECISION):
        a = assume(deal, scenario, settings)
        review(a)
        steady, warnings = _steady(a, settings)
        par = float(a.starting_par) or math.nan
    settings += read_overrides(contract_of(deal), steady)

    def run(rates: Iterable[float]) -> Grid:
        return model.grid({"cdr": list(rates)}, scenario, overrides=settings, keep=_KEEP)

    def loses(grid: Grid, note: str) -> list[bool]:
        return [bool(chance > 0) for chance in grid[f"{note}.probability_of_loss"]]

    rates: list[float] = np.linspace(0, 1, math.ceil(1 / step - 1e-9) + 1).round(12).tolist()
    scan, found = run(rates), {}
    brackets: dict[str, tuple[float, float]] = {}
    for note in deal.notes:
        if np.isnan(scan[f"{note}.probability_of_loss"]).all():
            found[note] = BreakEven(outcome="no_balance")
        elif not any(losing := loses(scan, note)):
            found[note] = BreakEven(outcome="never_loses")
        else:
            brackets[note] = rates[max(losing.index(True) - 1, 0)], rates[losing.index(True)]
    while middles := {note: (a + b) / 2 for note, (a, b) in brackets.items() if b - a > _TOLERANCE}:
        grid = run(middles.values())
        for lane, (note, middle) in enumerate(middles.items()):
            low, high = brackets[note]
            brackets[note] = (low, middle) if loses(grid, note)[lane] else (middle, high)

    last = run([high for _, high in brackets.values()] or [0.0])
    for lane, (note, (_, cdr)) in enumerate(brackets.items()):
        whole = (rate for rate, lost in zip(rates, loses(scan, note), strict=True) if rate > cdr and not lost)
        losses, defaults = (float(last.flows[name][lane].sum()) / par for name in _KEEP)
        found[note] = BreakEven(
            outcome="breaks" if cdr else "loses_at_zero",
            cdr=cdr,
            cumulative_loss=losses if math.isfinite(losses) else None,
            cumulative_defaults=defaults if math.isfinite(defaults) else None,
            whole_again=next(whole, None),
        )
    warnings += [item for item in last.warnings if not (steady and item.code == "unused-setting")]
    return BreakEvens(
        deal=deal.name,
        scenario=a.name,
        step=rates[1],
        notes={note: found[note] for note in deal.notes},
        warnings=tuple(warnings),
    )


def _steady(a: Assumptions, overrides: list[n.Setting]) -> tuple[dict[str, object], list[Diagnostic]]:
    """Settings that take the chance out of a scenario, and a warning of each thing that is set aside."""
    settings: dict[str, object] = {}
    warnings = []

    def set_aside(key: str, message: str) -> None:
        warnings.append(warning("set-aside", message, a.place(key)))

    if (model := a.choice("defaults")) != "constant":
        settings["defaults"] = "constant"
        set_aside("defaults", f"break-evens apply one rate to every loan, and so leave out `{model}`")
    for index in a.contract.all(n.Index):
        if a.constant(key := f"{index.key}.volatility"):
            settings[key] = 0
            set_aside(key, f"break-evens keep `{index.name.text}` on its curve, with no volatility")
    for key in filter(a.has, ("mdr", "sda", "cumulative_loss")):
        set_aside(key, f"break-evens use a flat `cdr` in place of `{key}`")
    if a.has("cdr") and (len(set(a.timeline("cdr"))) > 1 or any(a.settings["cdr"] is x for x in overrides)):
        set_aside("cdr", "break-evens search for a flat `cdr`, and so leave out this one")
    return settings, warnings
