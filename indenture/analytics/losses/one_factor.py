"""The loss of a finite, uneven tape under a one-factor Gaussian copula.

With N the normal distribution function, a loan defaults with probability
N((inverse_N(pd) - sqrt(correlation) * factor) / sqrt(1 - correlation)). Given the factor, loans are
independent, so their losses are convolved one at a time on a grid. The factor is then integrated out.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaln, log_ndtr, ndtr, ndtri

from indenture.analytics.arguments import CORRELATION, FRACTION, NOT_NEGATIVE, Floats, number, numbers, whole
from indenture.analytics.losses.discrete import Discrete, share_of
from indenture.analytics.losses.distribution import as_ratio, tidy
from indenture.analytics.losses.quadrature import factor_nodes
from indenture.analytics.losses.tranche import Tranche, one_tranche
from indenture.dsl.diagnostics import error

_EXACT_STEPS = 32_768
_ROUNDED_STEPS = 4_096
_MOST_STEPS = 10_000_000
_BLOCK = 65_536  # Floats convolved at a time: few enough to stay in cache.


class OneFactor(Discrete):
    """The loss of a tape that has one entry for each obligor.

    The result is exact if the obligors' losses share a unit that cuts their sum into at most `steps`.
    If not, each is split between its two neighbours on a grid of `steps`, keeping its mean: see
    `error_bound`. By default a unit is sought up to 32,768 steps, and the grid has 4,096.

    Args:
        par: Of each obligor.
        pd: The probability of default by the horizon: one for each obligor, or one for all.
        recovery: The share of par that a default recovers: one for each obligor, or one for all.
        correlation: Between any two obligors' latent variables.
        steps: The most steps in the grid of losses.
    """

    def __init__(
        self,
        par: ArrayLike,
        pd: ArrayLike,
        recovery: ArrayLike,
        correlation: float,
        *,
        steps: int | None = None,
    ) -> None:
        par, pd, recovery = _tape(par, pd, recovery)
        correlation = number("correlation", correlation, CORRELATION)
        steps = None if steps is None else whole("steps", steps, 1, _MOST_STEPS)
        self._summary = f"{par.size} obligors, {correlation=}"
        losses = par * (1 - recovery) / math.fsum(par)
        at_risk = (losses > 0) & (pd > 0)
        losses, pd = losses[at_risk], pd[at_risk]
        mean = _total(losses * pd)
        least = _total(losses[pd == 1])
        most = _total(losses)
        self._rounding = 0.0
        if least == most:
            super().__init__(np.array([most]), np.ones(1), mean, least, most)
            return

        # Certain losses only shift the rest.
        losses, pd = losses[pd < 1], pd[pd < 1]
        units = _whole_units(losses, steps or max(_EXACT_STEPS, losses.size))
        if units is None:
            steps = steps or _ROUNDED_STEPS
            units = losses / losses.sum() * steps
            self._rounding = (most - least) / steps * math.sqrt(pd @ (units % 1 * (1 - units % 1)))
        steps = round(units.sum())
        probabilities = _fold_excess(_mix(units, ndtri(pd), correlation), steps)
        grid = np.minimum(least + share_of(most - least, np.arange(steps + 1.0), steps), most)
        super().__init__(grid, probabilities, mean, least, most)

    def __repr__(self) -> str:
        return f"<OneFactor: {self._summary}>"

    @property
    def exact(self) -> bool:
        """Whether every obligor's loss lies on the grid."""
        return self._rounding == 0

    def error_bound(self, tranche: Tranche) -> float:
        """The most by which the grid can have moved `expected_loss(tranche)`."""
        # Noise of mean zero raises each stop loss by between 0 and half its deviation.
        return min(self._rounding / 2 / one_tranche(tranche).width, 1.0)


def _total(shares: Floats) -> float:
    """The sum of some shares of the pool, without float dust."""
    return min(tidy(math.fsum(shares)), 1.0)


def _tape(par: ArrayLike, pd: ArrayLike, recovery: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """The three columns, checked and of one length. Par is scaled so that the largest is 1."""
    par = numbers("par", par, NOT_NEGATIVE)
    if par.ndim != 1:
        raise error("`par` must be a list with one amount for each obligor")
    if not par.any():
        raise error("`par` must have an amount above 0")
    columns = []
    for name, given in (("pd", pd), ("recovery", recovery)):
        column = numbers(name, given, FRACTION)
        if column.ndim and column.shape != par.shape:
            size = " by ".join(map(str, column.shape))
            raise error(f"`{name}` must be one number or {par.size}, one for each `par`, not {size}")
        columns.append(np.broadcast_to(column, par.shape))
    return par / par.max(), columns[0], columns[1]


def _whole_units(losses: Floats, steps: int) -> Floats | None:
    """Each loss in the largest unit that they share, unless that makes more than `steps` in all."""
    if losses.sum() > (steps + 0.5) * losses.min():
        return None
    multiples = losses / losses.min()
    scale = 1
    for multiple in np.unique(multiples):
        ratio = as_ratio(float(multiple), steps)
        if ratio is None:
            return None
        scale = math.lcm(scale, ratio.denominator)
        if scale * multiples.sum() > steps + 0.5:
            return None
    return np.asarray(np.rint(multiples * scale))


def _mix(units: Floats, thresholds: Floats, correlation: float) -> Floats:
    """The probability of each whole number of units lost, over all values of the factor."""
    factors, weights = factor_nodes(thresholds, correlation)
    kinds, counts = np.unique(np.column_stack([units, thresholds]), axis=0, return_counts=True)
    kind_units, kind_thresholds = kinds.T
    total = np.zeros(int(np.ceil(units).sum()) + 1)
    block = max(1, _BLOCK // total.size)
    for start in range(0, factors.size, block):
        factor = factors[start : start + block]
        distances = (kind_thresholds[:, None] - math.sqrt(correlation) * factor) / math.sqrt(1 - correlation)
        total += _convolve(kind_units, counts, distances, total.size) @ weights[start : start + block]
    return total


def _convolve(units: Floats, counts: NDArray[np.integer], distances: Floats, size: int) -> Floats:
    """The probability of each number of units lost (rows), at each value of the factor (columns).

    `units` and `counts` are by kind of loan. `distances` has a row for each kind: the inverse normal of its
    probability of default at each value of the factor.
    """
    table = np.zeros((size, distances.shape[1]))
    table[0] = 1
    rows_used = 1
    loans_left = counts.astype(int)

    # The commonest kind of loan goes in at once, as a binomial.
    commonest = int(np.argmax(np.where(units % 1 == 0, counts, 0)))
    if units[commonest] % 1 == 0 and loans_left[commonest] > 1:
        loans = int(loans_left[commonest])
        stride = int(units[commonest])
        defaulting = np.arange(loans + 1)[:, None]
        log_ways = gammaln(loans + 1) - gammaln(defaulting + 1) - gammaln(loans - defaulting + 1)
        rows_used = loans * stride + 1
        loans_left[commonest] = 0
        table[:rows_used:stride] = np.exp(
            log_ways
            + defaulting * log_ndtr(distances[commonest])
            + (loans - defaulting) * log_ndtr(-distances[commonest])
        )

    defaults = ndtr(distances)
    survives = ndtr(-distances)
    for kind in np.repeat(np.arange(loans_left.size), loans_left):
        shift = int(units[kind])
        # A loss between two steps of the grid is shared between them.
        part = units[kind] % 1
        defaulted = table[:rows_used] * defaults[kind]
        table[:rows_used] *= survives[kind]
        if part:
            table[shift + 1 : shift + 1 + rows_used] += defaulted * part
            defaulted *= 1 - part
        table[shift : shift + rows_used] += defaulted
        rows_used += math.ceil(units[kind])
    return table


def _fold_excess(probabilities: Floats, steps: int) -> Floats:
    """Cut the grid at the tape's whole loss, keeping the mean.

    Splitting losses between steps can put weight beyond that. It is moved down to the last step, and weight
    from just below is moved up to make good the mean.
    """
    kept = probabilities[: steps + 1].copy()
    beyond = probabilities[steps + 1 :]
    excess = beyond @ np.arange(1, beyond.size + 1)
    kept[steps] += beyond.sum()
    for gap in range(1, steps + 1):
        if excess <= 0:
            break
        available = kept[steps - gap]
        moved = min(available, excess / gap)
        kept[steps - gap] -= moved
        kept[steps] += moved
        excess -= available * gap
    return kept
