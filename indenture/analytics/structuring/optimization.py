"""Choose params for the best value of one metric under limits on others, and check the answer."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import localcontext
from typing import Any, Literal

import numpy as np

from indenture.analytics.arguments import NOT_NEGATIVE, Floats, number, whole
from indenture.analytics.losses.soft_loss import annealed_tau
from indenture.analytics.structuring.goals import Goal, read_goal, read_limit, read_variables
from indenture.analytics.structuring.solver import Outcome, Problem, Stage
from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.api.model import Model
from indenture.dsl.diagnostics import Diagnostic, error, warning
from indenture.numerics.sampling import Method
from indenture.runtime.results import Estimate, Simulation
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.values import PRECISION

Status = Literal["converged", "not converged", "infeasible"]

_STAGES, _REPEATS = 5, 3
_FRESH = 4
"""The check has this many times the paths of the search."""
_RARE = 0.01


@dataclass(frozen=True, kw_only=True)
class Limit:
    text: str
    bound: float
    value: Estimate
    """On the hard engine, with fresh paths."""
    holds: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class Optimum:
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
) -> Optimum:
    """Search within the bounds in `vary`, under `limits` such as `E.expected_loss <= 2%`.

    The search aims `margin` standard errors inside each limit, and takes at most `iterations` steps at each
    temperature. The answer is then run on the hard engine, with four times the paths and the next seed.
    """
    started, model = time.perf_counter(), deal.compile() if isinstance(deal, Deal) else deal
    objective = minimize if maximize is None else maximize
    if objective is None or not (maximize is None or minimize is None):
        raise error("give one metric to `maximize` or to `minimize`")
    paths, seed = whole("paths", paths, 1, 10**10), whole("seed", seed, 0, 2**53 - 1)
    margin, iterations = number("margin", margin, NOT_NEGATIVE), whole("iterations", iterations, 1, 10_000)
    settings = read_overrides(contract_of(model.deal), overrides)
    with localcontext(PRECISION):
        given = assume(model.deal, scenario, settings)
    goals = [read_goal(given, objective, 1 if maximize is None else -1)]
    goals += [read_limit(given, text) for text in ([limits] if isinstance(limits, str) else limits)]
    options: dict[str, Any] = {"seed": seed, "level": level, "threads": threads}
    problem = Problem(model, scenario, settings, read_variables(given, vary), goals, options)
    with localcontext(PRECISION):
        middle = problem.assume(np.full(len(problem.start), 0.5))
        random, copula = middle.random, middle.choice("defaults") != "constant"
    if random and paths < 100:
        raise error(f"a search on a random scenario needs at least 100 paths, not {paths}")
    rare = any(goal.is_loss and goal.sign > 0 and goal.bound < _RARE for goal in goals[1:])
    options["sampling"] = sampling or (
        "importance" if copula and rare else "stratified" if copula else "plain"
    )
    options["paths"] = paths if random else 1

    outcome = _anneal(problem, margin, 1e-4 if random else 1e-7, iterations, progress)
    fresh = {"seed": seed + 1, "paths": _FRESH * paths if random else 1}
    simulation, found = problem.run(outcome.point, **fresh)
    checked = tuple(
        Limit(text=goal.text, bound=goal.bound, value=value, holds=_holds(goal, value))
        for goal, value in zip(goals[1:], found[1:], strict=True)
    )
    status, message = _verdict(outcome, all(limit.holds for limit in checked))
    notices = [*simulation.warnings, *problem.warnings, *_doubts(problem, found, simulation.paths)]
    return Optimum(
        status=status,
        message=message,
        values=problem.values(outcome.point),
        objective=found[0],
        limits=checked,
        start=problem.values(problem.start),
        start_objective=problem.run(problem.start, **fresh)[1][0],
        simulation=simulation,
        seconds=time.perf_counter() - started,
        warnings=tuple({(item.code, item.message): item for item in notices}.values()),
        _problem=problem,
    )


def _holds(goal: Goal, value: Estimate) -> bool:
    return goal.sign * ((value.mean or 0.0) - goal.bound) <= 0


def _anneal(problem: Problem, margin: float, tolerance: float, iterations: int, progress: bool) -> Outcome:
    """Solve at each temperature, and again at the last while the hard engine finds a limit broken."""
    point, goals = problem.start, problem.goals
    hard = problem.run(point)[1]
    sound: list[tuple[float, float, Floats]] = []
    for step in range(_STAGES + _REPEATS):
        means, errors = np.array([(value.mean, value.se) for value in hard]).T
        if all(map(_holds, goals[1:], hard[1:])):
            # A point that is nearer to a limit than the margin may be better only for that.
            clear = problem.signs * (problem.bounds - means) >= _inside(problem, margin * errors, tolerance)
            sound += [(goals[0].sign * means[0], step, point)] if clear[1:].all() else []
        tau = float(annealed_tau(min(step, _STAGES - 1), _STAGES - 1))
        aims = problem.bounds - problem.signs * _inside(problem, margin * errors, tolerance)
        stage = Stage(problem, point, tau, means, aims)
        outcome = stage.solve(tolerance, iterations)
        point, hard = outcome.point, problem.run(outcome.point)[1]
        holds = all(map(_holds, goals[1:], hard[1:]))
        if progress:
            state = "" if holds else ", outside the limits"
            print(f"tau {tau:.2g}: {goals[0].text} = {hard[0].mean:,.6g}{state}", file=sys.stderr)
        if step >= _STAGES - 1 and (holds or not outcome.feasible):
            break
    if sound:
        cost, _, best = min(sound)
        noise = (hard[0].se or 0.0) + 100 * tolerance * stage.scales[0]
        if not holds or cost < goals[0].sign * (hard[0].mean or 0.0) - noise:
            return Outcome(best, "the hard engine prefers an earlier point, as it may where cash jumps", True)
    return outcome


def _inside(problem: Problem, errors: Floats, tolerance: float) -> Floats:
    """How far inside each limit to aim. The check's own error adds to that of the search."""
    size = np.abs(problem.bounds)
    sampling = np.minimum(errors * math.sqrt(1 + 1 / _FRESH), np.where(size > 0, size / 2, np.inf))
    found: Floats = sampling + 20 * tolerance * size
    return found


def _verdict(outcome: Outcome, holds: bool) -> tuple[Status, str]:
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


def _doubts(problem: Problem, found: Sequence[Estimate], paths: int) -> Iterable[Diagnostic]:
    for goal, value in zip(problem.goals[1:], found[1:], strict=True):
        if goal.sign > 0 and _holds(goal, value) and (value.upper_bound or -math.inf) > goal.bound:
            message = f"no path shows a loss, but {paths:,} paths are too few to confirm `{goal.text}`"
            yield warning("unconfirmed-limit", message, help="use more paths")
    for item, moved in zip(problem.variables, problem.moved, strict=True):
        if not moved:
            message = f"no slope in `{item.name}` was ever seen, so the search left it where it began"
            yield warning("flat-variable", message, help="try its values with `indenture grid`")
