"""Every figure that `indenture loss` gives for one distribution of pool loss and some tranches."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from indenture.analytics.losses.allocation import simulate_allocation
from indenture.analytics.losses.distribution import LossDistribution
from indenture.analytics.losses.one_factor import OneFactor
from indenture.analytics.losses.spreads import fair_spreads
from indenture.analytics.losses.tranche import Tranche
from indenture.dsl.diagnostics import error


class PoolLoss(NamedTuple):
    """A pool's loss by a horizon of `years`."""

    distribution: LossDistribution
    years: float | None
    by: Callable[[float], LossDistribution] | None
    """The loss by an earlier time, if the distribution has a default probability to scale."""


@dataclass(frozen=True)
class LossStudy:
    """Figures by name. A tranche's losses are shares of the tranche."""

    years: float | None
    level: float
    paths: int | None
    seed: int
    pool: dict[str, float]
    tranches: dict[str, dict[str, Any]]
    simulated: dict[str, dict[str, Any]]
    """By tranche. Empty if no paths were asked for."""


def study_losses(
    pool: PoolLoss,
    tranches: Mapping[str, Tranche],
    *,
    level: float,
    spread_rate: float | None,
    paths: int | None,
    seed: int,
) -> LossStudy:
    """Work out the pool's loss and each tranche's.

    Args:
        pool: The distribution of the pool's loss.
        tranches: By name.
        level: The confidence of the value at risk.
        spread_rate: If given, add fair spreads, discounted at this rate.
        paths: If given, add a Monte Carlo allocation on this many paths.
        seed: Of those paths.
    """
    distribution = pool.distribution
    pool_at_risk = float(distribution.quantile(level))
    by_tranche: dict[str, dict[str, Any]] = {}
    for name, tranche in tranches.items():
        by_tranche[name] = {
            "attach": tranche.attach,
            "detach": tranche.detach,
            "expected_loss": distribution.expected_loss(tranche),
            "probability_of_loss": distribution.tail_probability(tranche.attach),
            "value_at_risk": tranche.loss(pool_at_risk),
        }
        if isinstance(distribution, OneFactor) and not distribution.exact:
            by_tranche[name]["error_bound"] = distribution.error_bound(tranche)
    if spread_rate is not None:
        if pool.by is None or pool.years is None:
            raise error("fair spreads need `--years`, and a distribution that has a `--pd`")
        spreads = fair_spreads(pool.by, tranches, years=pool.years, rate=spread_rate)
        for name, spread in zip(tranches, spreads, strict=True):
            by_tranche[name]["fair_spread"] = spread
    simulated = {}
    if paths:
        losses = simulate_allocation(distribution, tranches, paths=paths, seed=seed, level=level)
        for name, loss in zip(tranches, losses, strict=True):
            figures = [field.name for field in fields(loss) if field.name != "tranche"]
            simulated[name] = {figure: getattr(loss, figure) for figure in figures}
    whole_pool = {
        "mean": distribution.mean,
        "deviation": distribution.deviation,
        "value_at_risk": pool_at_risk,
    }
    return LossStudy(pool.years, level, paths, seed, whole_pool, by_tranche, simulated)
