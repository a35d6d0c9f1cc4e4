"""Tranche loss with its two kinks smoothed, and its derivatives in closed form."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit

from indenture.analytics.arguments import (
    POOL_LOSS,
    POSITIVE,
    Floats,
    Rule,
    Values,
    number,
    numbers,
    plain,
    quoted,
)
from indenture.analytics.losses.tranche import Tranche, one_tranche
from indenture.dsl.diagnostics import error, listing, suggest


@dataclass(frozen=True, slots=True)
class SoftLoss:
    """A share of the tranche, and its derivatives in the pool's loss and the tranche's two ends."""

    value: Values
    slope: Values
    attach_slope: Values
    detach_slope: Values


def soft_loss(
    tranche: Tranche, pool_loss: ArrayLike, *, tau: float, form: Literal["softplus", "sigmoid"] = "softplus"
) -> SoftLoss:
    """`tranche.loss(pool_loss)`, smoothed at each end.

    Args:
        tranche: The tranche that bears the loss.
        pool_loss: A fraction of the pool, or an array of them.
        tau: About how much of the pool each end is smoothed over.
        form: `softplus` never falls and stays from 0 to 1. `sigmoid` overshoots near each end.
    """
    if not isinstance(form, str) or form not in _FORMS:
        raise error(f"`form` must be {listing(_FORMS)}, not `{form}`", help=suggest(str(form), _FORMS))
    losses = numbers("pool_loss", pool_loss, POOL_LOSS)
    tau = number("tau", tau, POSITIVE)
    if not 1e-100 <= tau <= 1e100:
        raise error(f"`tau` must be from 1e-100 to 1e100, not {quoted(tau)}")
    return SoftLoss(*map(plain, _FORMS[form](one_tranche(tranche), losses, tau)))


def annealed_tau(step: ArrayLike, steps: float, *, start: float = 0.1, end: float = 0.001) -> Values:
    """A temperature that falls geometrically.

    Args:
        step: From 0 to `steps`, or an array of such.
        steps: The step at which the fall ends.
        start: The temperature at step 0.
        end: The temperature at step `steps`.
    """
    steps = number("steps", steps, POSITIVE)
    start = number("start", start, POSITIVE)
    end = number("end", end, POSITIVE)
    if end > start:
        raise error(f"`end` must not be above `start` ({quoted(start)}), not {quoted(end)}")
    within_steps = Rule(f"from 0 to {steps:g}", lambda values: (values >= 0) & (values <= steps))
    done = numbers("step", step, within_steps) / steps
    return plain(start ** (1 - done) * end**done)


def _softplus(tranche: Tranche, losses: Floats, tau: float) -> tuple[Floats, ...]:
    """(softplus(past_attach) - softplus(past_detach)) * tau / width, with its three derivatives."""
    past_attach = (losses - tranche.attach) / tau
    past_detach = (losses - tranche.detach) / tau
    width = tranche.width
    gap = -math.expm1(-width / tau)
    # The difference is written as one softplus, which does not cancel on a thin tranche or in the tail.
    inner = np.minimum(past_attach, width / tau) + log_expit(np.abs(past_detach)) + math.log(gap)
    value = np.minimum(np.logaddexp(0, inner) * tau / width, 1)
    slope = expit(past_attach) * expit(-past_detach) * gap / width
    attach_slope = (value - expit(past_attach)) / width
    detach_slope = (expit(past_detach) - value) / width
    return value, slope, attach_slope, detach_slope


def _sigmoid(tranche: Tranche, losses: Floats, tau: float) -> tuple[Floats, ...]:
    """The straight line across the tranche, gated by a sigmoid at each end, with its three derivatives."""
    past_attach = (losses - tranche.attach) / tau
    past_detach = (losses - tranche.detach) / tau
    width = tranche.width
    share = (losses - tranche.attach) / width
    inside = expit(past_attach) * expit(-past_detach)
    # Without the last gate, a tranche that is wiped out would show no loss.
    value = inside * share + expit(past_detach)
    through_attach = inside * expit(-past_attach) * share / tau
    through_detach = expit(past_detach) * expit(-past_detach) * (1 - expit(past_attach) * share) / tau
    slope = through_attach + through_detach + inside / width
    attach_slope = -through_attach - inside * (1 - share) / width
    detach_slope = -through_detach - inside * share / width
    return value, slope, attach_slope, detach_slope


_FORMS = {"softplus": _softplus, "sigmoid": _sigmoid}
