"""Choose params for the best value of one metric under limits on others, and check the answer."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from indenture.analytics.arguments import NOT_NEGATIVE, Floats, number, whole
from indenture.analytics.losses.soft_loss import annealed_tau
from indenture.analytics.ratings.method_files import MethodPaths, read_methods
from indenture.analytics.structuring.goals import Goal, Variable, read_goal, read_limit, read_variables
from indenture.analytics.structuring.solver import LIMITS, OBJECTIVE, Outcome, Problem, Stage
from indenture.analytics.unread_settings import (
    places,
)
from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.api.model import Model
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, error, listing, warning
from indenture.numerics.sampling import Method
from indenture.runtime.results import Estimate, Simulation
from indenture.runtime.silencing import audible_in
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.unused_settings import excusing
from indenture.scenario.values import exact_arithmetic

Status = Literal["converged", "not converged", "infeasible"]

_STAGES = 5
"""How many temperatures are solved at."""
_REPEATS = 3
"""How many more times the last may be."""
_FRESH = 4
"""The check has this many times the paths of the search."""
_RARE = 0.01
"""A limit on loss below this calls for importance sampling."""


@dataclass(frozen=True, kw_only=True)
class Limit:
    """One limit, checked at the answer."""

    text: str
    bound: float
    value: Estimate
    """On the hard engine, with fresh paths."""
    holds: bool
    implied_rating: str | None = None
    """For a limit on a rating: the class's, as a model implies it. `value` and `bound` are then losses."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Optimum:
    """The answer of a search, and how it fares on the hard engine."""

    status: Status
    message: str
    values: dict[str, float]
    """The answer, which can be passed on as `overrides`."""
    objective: Estimate
    """On the hard engine, with fresh paths."""
    limits: tuple[Limit, ...]
    start: dict[str, float] = field(repr=False)
    start_objective: Estimate = field(repr=False)
    """On the same fresh paths."""
    simulation: Simulation = field(repr=False)
    """The whole of the hard run."""
    seconds: float = field(repr=False)
    warnings: tuple[Diagnostic, ...] = field(repr=False)
    _problem: Problem = field(repr=False)

    @property
    def holds(self) -> bool:
        """Whether every limit holds on the hard engine."""
        return all(limit.holds for limit in self.limits)


def problem_of(result: Optimum) -> Problem:
    """For the other packages: the variables and goals that a search was given."""
    return result._problem


@exact_arithmetic
def optimize(
    deal: Deal | Model,
    scenario: str | None = None,
    *,
    vary: Mapping[str, tuple[object, object]],
    maximize: str | Mapping[str, float] | None = None,
    minimize: str | Mapping[str, float] | None = None,
    limits: Iterable[str] = (),
    overrides: Overrides = None,
    paths: int = 10_000,
    seed: int = 0,
    sampling: Method | None = None,
    level: float = 0.99,
    margin: float = 3.0,
    iterations: int = 40,
    threads: int | None = None,
    progress: bool = False,
    method_files: MethodPaths = (),
) -> Optimum:
    """Search for the values that give the best objective within some limits.

    The search runs on the soft form, at falling temperatures. The answer is then run on the hard engine, with
    four times the paths and the next seed.

    Args:
        deal: A deal, or one that is already compiled.
        scenario: By default `base`, or else the first.
        vary: The lower and upper bound of each param, size or setting to choose.
        maximize: A metric such as `Sub.irr_of_mean`, or a mapping from metrics to weights.
        minimize: The same, to make small. Give this or `maximize`.
        limits: Such as `E.expected_loss <= 2%`, `Sub.size >= $30m` or `A.rating >= Aaa`. A rating is the one
            that `rate` implies from simulated expected loss.
        overrides: Settings that replace the scenario's. One that is also varied gives the starting value.
        paths: How many to search on, if the scenario is random.
        seed: Of the search's paths.
        sampling: By default `importance` if a loss is limited below 1%, and else `stratified`.
        level: The confidence of the tail measures.
        margin: How many standard errors inside each limit to aim.
        iterations: The most steps at each temperature.
        threads: By default, one for each core.
        progress: Whether to print each temperature's result on standard error.
        method_files: For limits on ratings, as for `rate`.
    """
    started = time.perf_counter()
    model = deal.compile() if isinstance(deal, Deal) else deal
    objective = minimize if maximize is None else maximize
    if objective is None or not (maximize is None or minimize is None):
        raise error("give one metric to `maximize` or to `minimize`")
    paths = whole("paths", paths, 1, 10**10)
    seed = whole("seed", seed, 0, 2**53 - 1)
    margin = number("margin", margin, NOT_NEGATIVE)
    iterations = whole("iterations", iterations, 1, 10_000)
    settings = read_overrides(contract_of(model.deal), overrides)
    given = assume(model.deal, scenario, settings)
    goals = [read_goal(given, objective, 1 if maximize is None else -1)]
    methods = read_methods(method_files)
    goals += [read_limit(given, text, methods) for text in ([limits] if isinstance(limits, str) else limits)]
    options: dict[str, Any] = {"seed": seed, "level": level, "threads": threads}
    problem = Problem(model, scenario, settings, read_variables(given, vary), goals, options)
    problem.move_bounds(problem.start)
    middle = problem.assume(np.full(len(problem.start), 0.5))
    random = middle.random
    if random and paths < 100:
        raise error(f"a search on a random scenario needs at least 100 paths, not {paths}")
    options["sampling"] = sampling or _default_sampling(middle, problem.limits)
    options["paths"] = paths if random else 1

    tolerance = 1e-4 if random else 1e-7
    outcome = _anneal(problem, margin, tolerance, iterations, progress)
    fresh = {"seed": seed + 1, "paths": _FRESH * paths if random else 1}
    simulation, estimates = problem.run(outcome.point, **fresh)
    checked, unconfirmed = _check_limits(problem, outcome.point, simulation, estimates[LIMITS])
    status, message = _verdict(outcome, all(limit.holds for limit in checked))
    _, at_start = problem.run(problem.start, **fresh)
    # A varied setting is replaced in every run, but the search did start from it.
    starts = places(given, (variable.key for variable in problem.variables))
    notices = [
        *excusing(simulation.warnings, starts),
        *_set_aside(given, settings, problem.variables),
        *problem.warnings,
        *unconfirmed,
        *_doubts(problem, estimates, simulation.paths),
    ]
    return Optimum(
        status=status,
        message=message,
        values=problem.values(outcome.point),
        objective=estimates[OBJECTIVE],
        limits=checked,
        start=problem.values(problem.start),
        start_objective=at_start[OBJECTIVE],
        simulation=simulation,
        seconds=time.perf_counter() - started,
        warnings=audible_in(
            contract_of(model.deal), {(item.code, item.message): item for item in notices}.values()
        ),
        _problem=problem,
    )


def _check_limits(
    problem: Problem, point: Floats, simulation: Simulation, values: Sequence[Estimate]
) -> tuple[tuple[Limit, ...], list[Diagnostic]]:
    """Each limit at the answer, and warnings of ratings that the paths are too few to confirm."""
    problem.move_bounds(point)
    case = problem.case(point) if any(goal.rating for goal in problem.limits) else None
    limits = []
    unconfirmed = []
    for goal, value in zip(problem.limits, values, strict=True):
        holds = _holds(goal, value)
        implied_rating = None
        if goal.rating and case:
            implied = goal.rating.implied(case, simulation)
            implied_rating = implied.implied_rating
            if holds and implied.figure > goal.bound:
                holds = False
                message = f"`{goal.text}` is not confirmed: {implied.remark}"
                unconfirmed.append(warning("unconfirmed-limit", message, help="use more paths"))
            if implied.unverified:
                message = f"unverified figures decide `{goal.text}`: {listing(implied.unverified, 'and')}"
                unconfirmed.append(warning("unverified-figure", message))
        limits.append(
            Limit(text=goal.text, bound=goal.bound, value=value, holds=holds, implied_rating=implied_rating)
        )
    return tuple(limits), unconfirmed


def _default_sampling(assumptions: Assumptions, limits: Sequence[Goal]) -> Method:
    if assumptions.choice("defaults") == "constant":
        return "plain"
    limits_a_rare_loss = any(goal.is_loss and goal.sign > 0 and goal.bound < _RARE for goal in limits)
    return "importance" if limits_a_rare_loss else "stratified"


def _set_aside(
    assumptions: Assumptions, overrides: Sequence[n.Setting], variables: Sequence[Variable]
) -> Iterable[Diagnostic]:
    """A warning of each varied setting that the user overrode, or that had a different value by date."""
    for variable in variables:
        if not assumptions.has(variable.key):
            continue
        if len(set(assumptions.timeline(variable.key))) > 1:
            message = f"the search gives `{variable.name}` one value for all dates, in place of these"
        elif any(assumptions.settings[variable.key] is setting for setting in overrides):
            message = f"`{variable.name}` is varied, so this value only says where the search starts"
        else:
            continue
        yield warning("set-aside", message, assumptions.place(variable.key))


def _holds(goal: Goal, value: Estimate) -> bool:
    return goal.sign * ((value.mean or 0.0) - goal.bound) <= 0


def _anneal(problem: Problem, margin: float, tolerance: float, iterations: int, progress: bool) -> Outcome:
    """Solve at each temperature, and again at the last while the hard engine finds a limit broken."""
    point = problem.start
    objective = problem.objective
    _, hard = problem.run(point)
    # The cost, step and position of each point that is well inside every limit on the hard engine.
    sound: list[tuple[float, float, Floats]] = []
    for step in range(_STAGES + _REPEATS):
        means, errors = np.array([(value.mean, value.se) for value in hard]).T
        if all(map(_holds, problem.limits, hard[LIMITS])):
            # A point that is nearer to a limit than the margin may be better only for that.
            clear = problem.signs * (problem.bounds - means) >= _inside(problem, margin * errors, tolerance)
            if clear[LIMITS].all():
                sound.append((objective.sign * means[OBJECTIVE], step, point))
        tau = float(annealed_tau(min(step, _STAGES - 1), _STAGES - 1))
        aims = problem.bounds - problem.signs * _inside(problem, margin * errors, tolerance)
        stage = Stage(problem, point, tau, means, aims)
        outcome = stage.solve(tolerance, iterations)
        point = outcome.point
        problem.move_bounds(point)
        _, hard = problem.run(point)
        holds = all(map(_holds, problem.limits, hard[LIMITS]))
        if progress:
            state = "" if holds else ", outside the limits"
            print(f"tau {tau:.2g}: {objective.text} = {hard[OBJECTIVE].mean:,.6g}{state}", file=sys.stderr)
        if step >= _STAGES - 1 and (holds or not outcome.feasible):
            break
    if sound:
        cost, _, best = min(sound)
        noise = (hard[OBJECTIVE].se or 0.0) + 100 * tolerance * stage.scales[OBJECTIVE]
        if not holds or cost < objective.sign * (hard[OBJECTIVE].mean or 0.0) - noise:
            return Outcome(best, "the hard engine prefers an earlier point, as it may where cash jumps", True)
    return outcome


def _inside(problem: Problem, errors: Floats, tolerance: float) -> Floats:
    """How far inside each limit to aim. The check's own error adds to that of the search."""
    size = np.abs(problem.bounds)
    sampling = np.minimum(errors * math.sqrt(1 + 1 / _FRESH), np.where(size > 0, size / 2, np.inf))
    distance: Floats = sampling + 20 * tolerance * size
    return distance


def _verdict(outcome: Outcome, holds: bool) -> tuple[Status, str]:
    """The status and its message. `holds` is whether the hard engine finds every limit met."""
    if not (outcome.feasible or holds):
        return (
            "infeasible",
            "no values within the bounds were found that meet every limit; these come closest",
        )
    if not outcome.feasible:
        return "not converged", "the solver did not converge: it found no room for a margin inside the limits"
    if outcome.trouble:
        return "not converged", f"the solver did not converge: {outcome.trouble}"
    return "converged", "the solver converged to a local optimum"


def _doubts(problem: Problem, estimates: Sequence[Estimate], paths: int) -> Iterable[Diagnostic]:
    """Warnings of limits that the paths cannot confirm, and of variables that never moved."""
    for goal, value in zip(problem.limits, estimates[LIMITS], strict=True):
        if goal.rating:
            continue
        if goal.sign > 0 and _holds(goal, value) and (value.upper_bound or -math.inf) > goal.bound:
            message = f"no path shows a loss, but {paths:,} paths are too few to confirm `{goal.text}`"
            yield warning("unconfirmed-limit", message, help="use more paths")
    for variable, moved in zip(problem.variables, problem.moved, strict=True):
        if not moved:
            message = f"no slope in `{variable.name}` was ever seen, so the search left it where it began"
            yield warning("flat-variable", message, help="try its values with `indenture grid`")
