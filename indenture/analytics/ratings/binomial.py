"""Rate each class by the binomial expansion.

The pool stands as D equal loans that default independently with probability p. A class's expected loss is
the sum over j of its loss when j / D of the par defaults, times the binomial probability of j. The stress for
a rating changes only p, so one grid of runs serves every rating.
"""

import math

import numpy as np

from indenture.analytics.arguments import Floats
from indenture.analytics.ratings.case import Case
from indenture.analytics.ratings.default_runs import DefaultRuns
from indenture.analytics.ratings.method_files import Methods, Timing
from indenture.analytics.ratings.pool_measures import PoolMeasures
from indenture.analytics.ratings.results import (
    ImpliedRating,
    Measure,
    MethodRatings,
    NotApplicable,
    best_rating,
)

_MOST_LOANS = 1000
_NOTABLE_SHORTFALL = 0.01


def rate_by_binomial(
    case: Case, methods: Methods, pool: PoolMeasures, timing: Timing | None, threads: int | None
) -> MethodRatings:
    """`timing` replaces all of the method's own."""
    method = methods.binomial
    if pool.is_given("probability"):
        inputs = pool.measures("probability", "diversity", "warr")
    else:
        inputs = pool.measures("warf", "wal", "diversity", "warr")
        probability = methods.table.at_factor(inputs["warf"].value, inputs["wal"].value)
        inputs["probability"] = Measure(probability, "the idealised table")
    # A score is rounded down, once float dust is off it.
    loans = max(1, int(inputs["diversity"].value + 1e-9))
    if loans > _MOST_LOANS:
        raise NotApplicable(f"a diversity of {loans:,} is over the limit of {_MOST_LOANS:,}")

    timings = [timing] if timing else method.timings
    runs = DefaultRuns(case, inputs["warr"].value, timings, method.rate_paths, threads)
    default_rates = np.arange(loans + 1) / loans
    outcomes = runs.run(default_rates.tolist())
    expansion = _Expansion(
        methods,
        loans,
        inputs["probability"].value,
        timing_weights=np.array([1.0] if timing else method.timing_weights),
        rate_weights=np.array(method.rate_weights if len(runs.steps) > 1 else [1.0]),
    )

    remarks = [
        f"Equal loans: {loans}. {runs.summary}",
        *runs.remarks,
    ]
    harshest = max(method.stress.values())
    placed = expansion.mean(outcomes.defaults, harshest)
    wanted = min(1.0, expansion.probability * harshest)
    if placed < wanted * (1 - _NOTABLE_SHORTFALL):
        remarks.append(
            f"The pool runs off before some defaults fall due: under the harshest stress {placed:.2%} of par "
            f"defaults on average, and not {wanted:.2%}. Ratings may be too kind; try slower prepayments."
        )
    return MethodRatings(
        notes={name: expansion.rate(outcomes.losses[name], case.life(name)) for name in case.rated},
        inputs=inputs,
        remarks=tuple(remarks),
        files=(method.path, methods.table.path),
    )


def _binomial_chances(loans: int, probability: float) -> Floats:
    """Of each number of defaults. SciPy takes longer to import than the whole expansion takes to run."""
    defaults = np.arange(loans + 1)
    if probability in (0, 1):
        return np.asarray(defaults == loans * probability, dtype=float)
    log_ways = np.array([math.log(math.comb(loans, count)) for count in range(loans + 1)])
    chances: Floats = np.exp(
        log_ways + defaults * math.log(probability) + (loans - defaults) * math.log1p(-probability)
    )
    return chances


class _Expansion:
    """Weights figures of shape (numbers of defaults, timings, rate paths)."""

    def __init__(
        self, methods: Methods, loans: int, probability: float, timing_weights: Floats, rate_weights: Floats
    ) -> None:
        self.method = methods.binomial
        self.table = methods.table
        self.probability = probability
        self.timing_weights = timing_weights
        self.rate_weights = rate_weights
        self._chances = {
            stress: _binomial_chances(loans, min(1.0, probability * stress))
            for stress in (1.0, *self.method.stress.values())
        }

    def mean(self, figures: Floats, stress: float) -> float:
        """The expected value, with the default probability multiplied by `stress`."""
        return float(self._chances[stress] @ (figures @ self.rate_weights @ self.timing_weights))

    def rate(self, losses: Floats, life: float) -> ImpliedRating:
        """A class's rating, from its loss in each run."""
        stresses = self.method.stress
        hurdles = {
            rating: self.method.loss_share * self.table.default_probability(rating, life)
            for rating in stresses
        }

        def rating_of(figures: Floats, *, stressed: bool = True) -> tuple[str, str]:
            figures = np.broadcast_to(figures, losses.shape)
            cushions = {
                rating: hurdles[rating] - self.mean(figures, stress if stressed else 1.0)
                for rating, stress in stresses.items()
            }
            return best_rating(cushions)

        rating, shown = rating_of(losses)
        _, timings, rate_paths = losses.shape
        # What the rating would be without the stress, or under any one timing or rate path.
        alternatives = {
            "stress": [rating_of(losses, stressed=False)],
            "timings": [rating_of(losses[:, [timing]]) for timing in range(timings)],
            "rate_paths": [rating_of(losses[:, :, [path]]) for path in range(rate_paths)],
        }
        harmless = [key for key, others in alternatives.items() if set(others) == {(rating, shown)}]
        figure = self.mean(losses, stresses[shown])
        return ImpliedRating(
            implied_rating=rating,
            figure=figure,
            hurdle=hurdles[shown],
            cushion=hurdles[shown] - figure,
            life=life,
            expected_loss=self.mean(losses, 1.0),
            unverified=tuple(key for key in self.method.unverified if key not in harmless),
        )
