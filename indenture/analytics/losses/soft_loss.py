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
    """`tranche.loss(pool_loss)`, smoothed over about `tau` of the pool at each end.

    The softplus form never falls and stays from 0 to 1. The sigmoid form overshoots near each end.
    """
    if not isinstance(form, str) or form not in _FORMS:
        raise error(f"`form` must be {listing(_FORMS)}, not `{form}`", help=suggest(str(form), _FORMS))
    losses, tau = numbers("pool_loss", pool_loss, POOL_LOSS), number("tau", tau, POSITIVE)
    if not 1e-100 <= tau <= 1e100:
        raise error(f"`tau` must be from 1e-100 to 1e100, not {quoted(tau)}")
    return SoftLoss(*map(plain, _FORMS[form](one_tranche(tranche), losses, tau)))


def annealed_tau(step: ArrayLike, steps: float, *, start: float = 0.1, end: float = 0.001) -> Values:
    """The temperature, which falls geometrically from `start` at step 0 to `end` at step `steps`."""
    steps = number("steps", steps, POSITIVE)
    start, end = number("start", start, POSITIVE), number("end", end, POSITIVE)
    if end > start:
        raise error(f"`end` must not be above `start` ({quoted(start)}), not {quoted(end)}")
    done = numbers("step", step, Rule(f"from 0 to {steps:g}", lambda x: (x >= 0) & (x <= steps))) / steps
    return plain(start ** (1 - done) * end**done)


def _softplus(tranche: Tranche, losses: Floats, tau: float) -> tuple[Floats, ...]:
    a, d, width = (losses - tranche.attach) / tau, (losses - tranche.detach) / tau, tranche.width
    gap = -math.expm1(-width / tau)
    # softplus(a) - softplus(d) as one softplus, which does not cancel on a thin tranche or in the tail.
    inner = np.minimum(a, width / tau) + log_expit(np.abs(d)) + math.log(gap)
    value = np.minimum(np.logaddexp(0, inner) * tau / width, 1)
    return value, expit(a) * expit(-d) * gap / width, (value - expit(a)) / width, (expit(d) - value) / width


def _sigmoid(tranche: Tranche, losses: Floats, tau: float) -> tuple[Floats, ...]:
    a, d, width = (losses - tranche.attach) / tau, (losses - tranche.detach) / tau, tranche.width
    share, inside = (losses - tranche.attach) / width, expit(a) * expit(-d)
    # Without the last gate, a tranche that is wiped out would show no loss.
    value = inside * share + expit(d)
    through_attach = inside * expit(-a) * share / tau
    through_detach = expit(d) * expit(-d) * (1 - expit(a) * share) / tau
    return (
        value,
        through_attach + through_detach + inside / width,
        -through_attach - inside * (1 - share) / width,
        -through_detach - inside * share / width,
    )


_FORMS = {"softplus": _softplus, "sigmoid": _sigmoid}
