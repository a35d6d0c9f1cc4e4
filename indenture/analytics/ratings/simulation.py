"""Rate each class by its simulated expected loss, against the idealised table."""

import math

from indenture.analytics.ratings.case import Case
from indenture.analytics.ratings.method_files import Methods
from indenture.analytics.ratings.results import ImpliedRating, MethodRatings, NotApplicable, best_rating
from indenture.numerics.sampling import Method, Sampling
from indenture.runtime.results import Simulation
from indenture.scenario.assumptions import Assumptions

_DOUBTFUL_ERRORS = 2
"""A loss within this many standard errors of a hurdle could be on its other side."""


def has_random_defaults(assumptions: Assumptions) -> bool:
    return assumptions.choice("defaults") != "constant"


def rate_by_simulation(
    case: Case, methods: Methods, paths: int, seed: int, sampling: Method | None, threads: int | None
) -> MethodRatings:
    """Simulate the scenario as it stands. Sampling is by importance, where a factor is drawn."""
    if not has_random_defaults(case.assumptions):
        raise NotApplicable(
            "this scenario's defaults are not random; choose one such as `defaults = gaussian_copula`"
        )
    assumptions = case.assumptions
    factor_is_given = assumptions.migrates and assumptions.has("migration.factor")
    draws_a_factor = assumptions.uses_copula and not factor_is_given
    result = case.model.simulate(
        case.scenario,
        overrides=case.settings,
        paths=paths,
        seed=seed,
        sampling=sampling or ("importance" if draws_a_factor else "plain"),
        threads=threads,
    )
    case.warnings += result.warnings
    case.was_simulated = True
    return MethodRatings(
        notes={name: simulated_rating(result, name, case.life(name), methods) for name in case.rated},
        remarks=(
            f"{result.paths:,} paths, seed {result.seed}, {result.sampling} sampling. Default rates, "
            "correlations and recoveries are the scenario's, with no stress.",
        ),
        files=(methods.simulation.path, methods.table.path),
    )


def idealised_loss(methods: Methods, rating: str, life: float) -> float:
    """The most that a class of this rating and life can be expected to lose."""
    return methods.simulation.loss_share * methods.table.default_probability(rating, life)


def simulated_rating(result: Simulation, name: str, life: float, methods: Methods) -> ImpliedRating:
    """One class's rating: on its expected loss, or on a bound if too few paths show a loss."""
    loss = result[f"{name}.expected_loss"]
    mean = loss.mean or 0.0
    error_margin = _DOUBTFUL_ERRORS * (loss.se or 0.0)
    hurdles = {rating: idealised_loss(methods, rating, life) for rating in methods.table.rows}

    def rating_of(value: float) -> tuple[str, str]:
        return best_rating({rating: hurdle - value for rating, hurdle in hurdles.items()})

    is_bound = _losing_paths(result, name) < methods.simulation.fewest_losses
    figure = mean
    remark = ""
    if is_bound:
        # Whatever the paths have missed could be a total loss.
        unseen = Sampling(result.paths, result.seed, _SAMPLINGS[result.sampling]).unseen_chance
        figure = min(mean + error_margin + unseen, 1.0)
        remark = "too few paths show a loss, so its 95% upper bound is rated"
        hoped_for, hoped_hurdle = rating_of(mean + error_margin)
        room = hurdles[hoped_hurdle] - mean - error_margin
        if hoped_for != rating_of(figure)[0] and room > 0:
            thousands = math.ceil(1.05 * result.paths * unseen / room / 1000)
            remark += f"; about {1000 * thousands:,} paths could confirm {hoped_for}"
    else:
        best, _ = rating_of(mean - error_margin)
        worst, _ = rating_of(mean + error_margin)
        if best != worst:
            remark = f"two standard errors span {best} to {worst}"

    rating, shown = rating_of(figure)
    return ImpliedRating(
        implied_rating=rating,
        figure=figure,
        hurdle=hurdles[shown],
        cushion=hurdles[shown] - figure,
        life=life,
        expected_loss=mean,
        se=loss.se,
        is_upper_bound=is_bound,
        unverified=methods.simulation.unverified,
        remark=remark,
    )


_SAMPLINGS: dict[str, Method] = {"plain": "plain", "stratified": "stratified", "importance": "importance"}


def _losing_paths(result: Simulation, name: str) -> float:
    """How many equally weighted paths with a loss the estimate is worth."""
    chance = result[f"{name}.probability_of_loss"]
    if not chance.mean or chance.se is None:
        return 0.0
    counted = chance.mean * result.paths
    if result.sampling != "importance" or not chance.se:
        return round(counted, 6)
    # A count of rare events has a relative error of one over its root.
    return max(counted, (chance.mean / chance.se) ** 2)
