"""Warn of slopes that belong to the soft form's `tau`, and not to the deal."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from indenture.compiler.kernels import Floats
from indenture.dsl.diagnostics import Diagnostic, listing, warning
from indenture.runtime.compiled.estimates import Moments
from indenture.runtime.results import Gradient

_TOLERANCE = 0.1
"""Every slope has some bias of order `tau`. A smaller change than this share of it is only that."""
_DUST = 1e-15
_FALSE_ALARM = 0.001
"""The chance that noise alone makes one slope seem to move."""
_LEAST_STANDARD_ERRORS = 3.29
"""The normal distribution's two-sided quantile at `_FALSE_ALARM`. Student's is never below it."""
_USUAL_TAU = 0.01


class Changes(NamedTuple):
    """How each slope changes at another `tau`, on the same draws."""

    before: dict[str, float]
    after: dict[str, float]
    se: dict[str, float]
    """Of the change, which shared draws make smaller than that of either slope."""
    batches: int

    @classmethod
    def of(cls, names: Sequence[str], before: Floats, after: Floats, weights: Floats) -> "Changes":
        """From each batch's weighted sums at each `tau`, with shape (batches, slopes)."""
        moments = Moments.of((after - before).T / weights, weights, replicate=1)
        return cls(
            before=dict(zip(names, (before.sum(0) / weights.sum()).tolist(), strict=True)),
            after=dict(zip(names, (after.sum(0) / weights.sum()).tolist(), strict=True)),
            se=dict(zip(names, moments.se.tolist(), strict=True)),
            batches=len(weights),
        )

    def exceeds(self, name: str, size: float) -> bool:
        """Whether a slope changes by more than `size`, and by more than noise explains (a paired t-test)."""
        change = abs(self.after[name] - self.before[name])
        if not (change > max(size, _DUST) and change > _LEAST_STANDARD_ERRORS * self.se[name]):
            return False
        from scipy.special import stdtrit

        return bool(change > stdtrit(self.batches - 1, 1 - _FALSE_ALARM / 2) * self.se[name])

    def relative(self, name: str) -> float:
        """A slope's change, over the larger of its two values."""
        before, after = self.before[name], self.after[name]
        return abs(after - before) / max(abs(before), abs(after))


def on_one_path(gradient: Gradient, sharper: Gradient) -> list[Diagnostic]:
    """With no averaging over paths to hide a gate, a trigger near by can swamp a slope.

    Args:
        gradient: Of a scenario that is not random.
        sharper: The same at a tenth of its `tau`.
    """
    moved = [
        name
        for name, slope in gradient.gradient.items()
        if not math.isclose(slope, sharper.gradient.get(name, slope), rel_tol=_TOLERANCE, abs_tol=_DUST)
    ]
    if not moved:
        return []
    message = f"the slope in {listing(moved, 'and')} changes by over 10% at a tenth of this `tau`"
    hint = "the scenario runs close to a trigger; for the slope just here, use a smaller `tau`"
    return [warning("smoothing", message, help=hint)]


def on_random_paths(gradient: Gradient, changes_at: Callable[[float], Changes]) -> list[Diagnostic]:
    """Where equal loans default whole, a metric is a staircase, and no number of paths averages that away.

    Args:
        gradient: Of a random scenario.
        changes_at: Runs some of its paths again at another `tau`.
    """
    errors = {name: se for name, se in gradient.se.items() if se is not None}
    if not errors:
        # One batch has no standard errors, and so claims no accuracy.
        return []
    sizes = {name: abs(gradient.gradient[name]) for name in errors}
    tolerances = {name: max(errors[name], _TOLERANCE * sizes[name]) for name in errors}
    # For each other `tau`, how far each slope may move there.
    allowed = {gradient.tau / 3: tolerances}
    if gradient.tau < _USUAL_TAU:
        # Past the usual `tau`, a wider form's own bias would raise false alarms.
        allowed[min(3 * gradient.tau, _USUAL_TAU)] = tolerances
    if gradient.tau < _USUAL_TAU / 10:
        # A narrow gate can fall between two steps. The slope is then zero at every `tau` near by.
        allowed[_USUAL_TAU] = {name: errors[name] for name in errors if sizes[name] <= 3 * errors[name]}
    for tau, limits in allowed.items():
        if not limits:
            continue
        changes = changes_at(tau)
        moved = [name for name, limit in limits.items() if changes.exceeds(name, limit)]
        if moved:
            return [_moved_warning(moved, tau, changes)]
    return []


def _moved_warning(moved: Sequence[str], tau: float, changes: Changes) -> Diagnostic:
    """Name the slopes, and give the figures of the one that moves most."""
    worst = max(moved, key=changes.relative)
    message = (
        f"the slope in {listing(moved, 'and')} moves with `tau` by more than its error: on a sample of "
        f"the paths, that in `{worst}` goes from {changes.before[worst]:.2g} "
        f"to {changes.after[worst]:.2g} at a `tau` of {tau:.2g}"
    )
    hint = (
        "the metric may rise in steps, as when equal loans default whole; "
        "compare two runs of `simulate` on one seed, over the change that you have in mind"
    )
    return warning("smoothing", message, help=hint)
