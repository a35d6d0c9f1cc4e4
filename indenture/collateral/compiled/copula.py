"""The one-factor copula: default thresholds, and the survival of lines that have very many loans.

A loan has defaulted by a date once its variable, sqrt(c) Z + sqrt(1 - c) e, is below that date's threshold.
Z is the path's systematic factor. The formulas are in docs/models.md.
"""

from collections.abc import Callable, Sequence

import numpy as np

from indenture.collateral.compiled.loan_fields import as_array
from indenture.collateral.compiled.speeds import period_rates
from indenture.compiler import cache
from indenture.compiler.kernels import Floats, Integers
from indenture.numerics import dual
from indenture.numerics.dual import Dual
from indenture.numerics.sampling import Paths, keys, normals
from indenture.scenario.assumptions import DEFAULT_SPEEDS
from indenture.scenario.float_values import FloatValues
from indenture.scenario.holdings import Holding
from indenture.scenario.idealised import shipped_table
from indenture.scenario.precedence import idealised_rating, own_default_probability

_KERNELS = "indenture.collateral.compiled.granular_kernels"
_ARGUMENTS = "f8[::1], f8, i8[::1], f8[::1], f8[::1], f8[::1], f8[:, ::1], f8[:, ::1]"


class Copula:
    """The correlation, and the default thresholds that follow from each loan's default probability."""

    def __init__(self, floats: FloatValues) -> None:
        assumptions = floats.assumptions
        self.floats = floats
        self.degrees_of_freedom = None
        if assumptions.choice("defaults") == "student_t_copula":
            self.degrees_of_freedom = float(assumptions.constant("degrees_of_freedom"))
        self.correlation = floats.constant("correlation")
        self.factor_loading = self.correlation**0.5
        self.own_loading = (1 - self.correlation) ** 0.5
        self._years = np.cumsum([float(period.months) / 12 for period in assumptions.periods])[:, None]

    def default_probability(self, holdings: Sequence[Holding]) -> Dual:
        """Of each loan, by each date: from its own yearly probability, or else from the scenario's rate."""
        floats = self.floats
        own = as_array(floats, [own_default_probability(floats.assumptions, held) for held in holdings])
        lacking = np.isnan(own.value)
        survival = (1 - dual.where(lacking, 0.0, own)) ** self._years
        if lacking.any():
            at_scenario_speed = dual.running_product(1 - period_rates(floats, DEFAULT_SPEEDS, [0]))
            survival = dual.where(lacking, at_scenario_speed, survival)
        return self._from_idealised_table(holdings, 1 - survival)

    def _from_idealised_table(self, holdings: Sequence[Holding], flat: Dual) -> Dual:
        """Replace the flat hazard's probabilities, for the loans that take their rating's term structure."""
        ratings = [idealised_rating(self.floats.assumptions, held) for held in holdings]
        probability = flat
        for rating in set(filter(None, ratings)):
            by_date = [[shipped_table().default_probability(rating, years)] for years in self._years[:, 0]]
            probability = dual.where([own == rating for own in ratings], by_date, probability)
        return probability

    def thresholds(self, probability: Dual) -> Dual:
        return dual.quantile(probability, self.degrees_of_freedom)

    def line_thresholds(self, held: Holding) -> Dual:
        """Of shape (dates, 1), for one granular line."""
        return self.thresholds(self.default_probability([held]))

    def scale(self, paths: Paths) -> Floats:
        """What the Student-t copula multiplies every threshold by, on each path."""
        if self.degrees_of_freedom is None:
            return np.ones(len(paths.streams))
        from scipy.special import chdtri, ndtr

        upper_tail = np.clip(ndtr(normals(paths.streams, keys(["chi-square"]))[0]), 1e-300, 1 - 2**-53)
        scale: Floats = np.sqrt(chdtri(self.degrees_of_freedom, upper_tail) / self.degrees_of_freedom)
        return scale

    def survival(self, thresholds: Dual, factor: Floats, scale: Floats) -> Dual:
        """The share of a granular line that has not defaulted, by date and path."""
        own_thresholds = thresholds / self.own_loading
        if self.degrees_of_freedom is not None:
            own_thresholds *= scale
        return dual.normal_cdf(self.factor_loading / self.own_loading * factor - own_thresholds)


class PurchaseKernels:
    """The hazard and survival of purchases by path, in one fast pass, when only defaults are random."""

    def __init__(self, copula: Copula, thresholds: Dual, bought_on: Integers, not_prepaid: Dual) -> None:
        self.thresholds = thresholds[:, 0] / copula.own_loading
        self.loading = copula.factor_loading / copula.own_loading
        self.not_prepaid = not_prepaid
        self._tables = (
            np.ascontiguousarray(self.thresholds.value),
            float(self.loading.value),
            bought_on,
            np.ascontiguousarray(not_prepaid.value),
        )

    def sampler(self) -> Callable[..., None]:
        """A function of (factor, scale, hazard, survival) that writes the last two."""
        return cache.partial(cache.library(_KERNELS, "purchases", f"void({_ARGUMENTS})"), *self._tables)

    def pull(
        self, factor: Floats, scale: Floats, hazard_cotangent: Floats, survival_cotangent: Floats
    ) -> list[tuple[Dual, Floats]]:
        """Each table with its cotangent, given those of the two feeds."""
        reverse = cache.library(_KERNELS, "purchases_reverse", f"f8({_ARGUMENTS}, f8[:, :, ::1], f8[:, ::1])")
        scratch = np.empty((2, *hazard_cotangent.shape))
        by_date = np.zeros((2, len(hazard_cotangent)))
        loading_cotangent = reverse(
            *self._tables, factor, scale, hazard_cotangent, survival_cotangent, scratch, by_date
        )
        thresholds_cotangent, not_prepaid_cotangent = by_date
        return [
            (self.thresholds, thresholds_cotangent),
            (self.not_prepaid, not_prepaid_cotangent),
            (self.loading, np.asarray(loading_cotangent)),
        ]
