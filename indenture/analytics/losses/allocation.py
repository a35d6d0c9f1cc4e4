"""Monte Carlo allocation of pool losses to tranches."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from indenture.analytics.arguments import FRACTION, Floats, Seed, generator, number, quoted, whole
from indenture.analytics.losses.distribution import MOST_PATHS, LossDistribution
from indenture.analytics.losses.tranche import Tranche, tranche_list
from indenture.dsl.diagnostics import error


@dataclass(frozen=True, slots=True)
class TrancheLoss:
    """Simulated losses, as shares of the tranche."""

    tranche: Tranche
    mean: float
    se: float
    """The standard error of `mean`. It is unreliable when few paths have a loss."""
    deviation: float
    value_at_risk: float
    paths_with_loss: int
    upper_bound: float | None
    """When no path has a loss, a bound on the true mean at 95% confidence."""


def simulate_allocation(
    distribution: Any,
    tranches: Iterable[Tranche] | Mapping[str, Tranche],
    *,
    paths: int = 100_000,
    seed: Seed = None,
    level: float = 0.99,
) -> list[TrancheLoss]:
    """Draw pool losses, and give each tranche's, in order.

    Args:
        distribution: A loss distribution, or a SciPy one with its parameters.
        tranches: A list of them, or a mapping by name.
        paths: How many losses to draw.
        seed: A whole number or a NumPy generator. None gives new draws each time.
        level: The confidence of the value at risk.
    """
    tranches = tranche_list(tranches)
    paths = whole("paths", paths, 2, MOST_PATHS)
    level = number("level", level, FRACTION)
    pool_losses = _draw(distribution, paths, generator(seed))
    if outside := np.count_nonzero((pool_losses < 0) | (pool_losses > 1)):
        warnings.warn(
            f"{outside:,} of {paths:,} pool losses lay outside 0 to 1 and were cut to that range; "
            "losses are fractions of the pool",
            stacklevel=2,
        )
        pool_losses = np.clip(pool_losses, 0, 1)
    pool_at_risk = np.quantile(pool_losses, level, method="inverted_cdf")
    results = []
    for tranche in tranches:
        losses = np.asarray(tranche.loss(pool_losses))
        deviation = float(losses.std(ddof=1))
        hits = int(np.count_nonzero(losses))
        results.append(
            TrancheLoss(
                tranche,
                mean=float(losses.mean()),
                se=deviation / math.sqrt(paths),
                deviation=deviation,
                value_at_risk=float(tranche.loss(pool_at_risk)),
                paths_with_loss=hits,
                # The probability of loss at which so many paths would all miss one time in twenty.
                upper_bound=None if hits else -math.expm1(math.log(0.05) / paths),
            )
        )
    return results


def _draw(distribution: Any, paths: int, random: np.random.Generator) -> Floats:
    """One pool loss for each path, from our own distribution or either of SciPy's two kinds."""
    if isinstance(distribution, LossDistribution):
        return distribution.sample(paths, seed=random)
    help = "pass one with its parameters, such as `Beta(2, 50)` or `scipy.stats.beta(2, 50)`"
    try:
        if hasattr(distribution, "rvs"):
            draws = distribution.rvs(size=paths, random_state=random)
        elif hasattr(distribution, "icdf"):
            draws = distribution.sample(paths, rng=random)
        else:
            raise error(f"expected a distribution, not {quoted(distribution)}", help=help)
    except (TypeError, ValueError) as cause:
        raise error(f"cannot draw from `distribution`: {cause}", help=help) from None
    losses = np.asarray(draws, dtype=np.float64)
    if losses.shape != (paths,):
        raise error("`distribution` must give one pool loss for each path", help=help)
    if np.isnan(losses).any():
        raise error("`distribution` gave a pool loss of `nan`", help="check its parameters")
    return losses
