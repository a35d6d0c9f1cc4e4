"""One search at one temperature: SciPy's SLSQP on scaled variables, fed by the soft form and its adjoint."""

from collections.abc import Callable, Iterable, Sequence
from decimal import localcontext
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from indenture.analytics.arguments import Floats
from indenture.analytics.structuring.goals import Goal, Variable
from indenture.api.internals import assume, contract_of
from indenture.api.model import Model, requests_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic, InputError, error
from indenture.dsl.parser import parse_fragment
from indenture.dsl.settings import target_key
from indenture.runtime.compiled.executor import Executor
from indenture.runtime.compiled.gradient import differentiate
from indenture.runtime.compiled.objective import read_objective
from indenture.runtime.results import Estimate, Simulation
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.float_values import Figures
from indenture.scenario.overrides import read_overrides
from indenture.scenario.values import PRECISION

_UNUSABLE = 1e3
"""What the solver is told of a point at which the deal cannot run, so that it steps back."""


class Problem:
    """A point has each variable from 0 to 1 between its bounds. The first goal is the objective."""

    def __init__(
        self,
        model: Model,
        scenario: str | None,
        overrides: Sequence[n.Setting],
        variables: Sequence[Variable],
        goals: Sequence[Goal],
        options: dict[str, Any],
    ) -> None:
        self.model, self.scenario, self.overrides, self.options = model, scenario, overrides, options
        self.variables, self.goals = variables, goals
        self.low, high, start = np.array([(item.low, item.high, item.start) for item in variables]).T
        self.width = high - self.low
        self.start: Floats = (start - self.low) / self.width
        self.signs, self.bounds = np.array([(goal.sign, goal.bound) for goal in goals]).T
        self.warnings: list[Diagnostic] = []
        self.moved = np.zeros(len(variables), dtype=bool)
        """Whether any goal has shown a slope in each variable."""

    def values(self, point: Floats) -> dict[str, float]:
        """Rounded, so that the printed answer is the very one that was run.

        The solver must not see the rounding, so small amounts keep parts of a cent.
        """
        found = (self.low + np.clip(point, 0, 1) * self.width).tolist()
        places = np.maximum(10 - np.ceil(np.log10(self.width)), 2).astype(int).tolist()
        return {
            item.name: min(max(round(value, digits), item.low), item.high)
            for item, value, digits in zip(self.variables, found, places, strict=True)
        }

    def _settings(self, point: Floats) -> list[n.Setting]:
        return [*self.overrides, *read_overrides(contract_of(self.model.deal), self.values(point))]

    def assume(self, point: Floats) -> Assumptions:
        with localcontext(PRECISION):
            return assume(self.model.deal, self.scenario, self._settings(point))

    def run(self, point: Floats, **changes: Any) -> tuple[Simulation, list[Estimate]]:
        result = self.model.simulate(self.scenario, overrides=self._settings(point), **self.options | changes)
        assumptions = self.assume(point)
        return result, [goal.measure(result, assumptions) for goal in self.goals]

    def slopes(self, goal: Goal, point: Floats, tau: float) -> Floats:
        # A rate of exactly 0% or 100% may have no slope, though one just inside has.
        point = np.clip(point, 1e-6, 1 - 1e-6)
        if goal.constant:
            with localcontext(PRECISION):
                figures = Figures(self.assume(point), differentiate=True)
                known = figures.value(goal.constant).slopes
            return self._per_width(
                known.get(figures.parameters.get(item.key, ""), 0.0) for item in self.variables
            )
        # `Model.gradient` would also try a smaller tau, and a search wants this one's slopes as they are.
        requests, options = requests_of(self.model), self.options
        request, _ = requests.bind(self.scenario, self._settings(point), None, None, (), tau)
        draws = requests.sampling(request, options["paths"], options["seed"], options["sampling"])
        objective = read_objective(contract_of(self.model.deal), goal.weights)
        result = differentiate(request, draws, objective, options["level"], Executor(options["threads"]))
        found = {
            target_key(parse_fragment(name, "expr", "vary")): slope for name, slope in result.gradient.items()
        }
        for item in self.variables:
            about = [
                each for each in result.warnings if f"`{item.name}`".casefold() in each.message.casefold()
            ]
            if item.key not in found:
                cause = next((each.message for each in about if each.code == "no-slope"), "it has no slope")
                raise error(
                    f"cannot vary `{item.name}`: {cause}", help="try its values with `indenture grid`"
                )
            self.warnings += [each for each in about if each.code == "partial-slope"]
        return self._per_width(found[item.key] for item in self.variables)

    def _per_width(self, slopes: Iterable[Any]) -> Floats:
        scaled: Floats = self.width * list(slopes)
        return scaled


class Outcome(NamedTuple):
    point: Floats
    trouble: str
    """Empty if the solver converged."""
    feasible: bool


class Stage:
    """Each goal as a cost of about 1: the objective, and then each limit, which holds at or below zero.

    A limit's cost is an inverse hyperbolic sine, which is a logarithm for a loss far above its bound.
    """

    def __init__(self, problem: Problem, point: Floats, tau: float, hard: Floats, aims: Floats) -> None:
        """`hard` has each goal's hard value at `point`, and `aims` what each limit is to reach."""
        self.problem, self.tau, self.point = problem, tau, point
        self._means: dict[bytes, Floats | None] = {point.tobytes(): self._run(point)}
        self._slopes: dict[tuple[int, bytes], Floats] = {}
        soft = self._means[point.tobytes()]
        assert soft is not None
        self.scales = np.abs(np.where(problem.bounds != 0, problem.bounds, np.where(hard != 0, hard, 1.0)))
        steepest = float(np.linalg.norm(self._goal_slopes(0, point)))
        self.scales[0] = max(steepest, 1e-3 * abs(soft[0])) or 1.0
        # The soft form is biased, so each limit is moved by what it is off by here.
        self.offsets = self._squashed(aims) + self._squashed(soft) - self._squashed(hard)
        self.offsets[0] = self._squashed(soft)[0]

    def _run(self, point: Floats) -> Floats:
        return np.array([found.mean for found in self.problem.run(point, tau=self.tau)[1]])

    def _squashed(self, values: Floats) -> Floats:
        scaled = values / self.scales
        return np.concatenate([scaled[:1], np.arcsinh(scaled[1:])])

    def means(self, point: Floats) -> Floats | None:
        if point.tobytes() not in self._means:
            try:
                self._means[point.tobytes()] = self._run(point)
            except InputError:
                self._means[point.tobytes()] = None
        return self._means[point.tobytes()]

    def costs(self, point: Floats) -> Floats:
        means = self.means(point)
        if means is None:
            return np.full(len(self.scales), _UNUSABLE)
        found: Floats = self.problem.signs * (self._squashed(means) - self.offsets)
        return found

    def _goal_slopes(self, k: int, point: Floats) -> Floats:
        if (k, point.tobytes()) not in self._slopes:
            self._slopes[k, point.tobytes()] = self.problem.slopes(self.problem.goals[k], point, self.tau)
            self.problem.moved |= self._slopes[k, point.tobytes()] != 0
        return self._slopes[k, point.tobytes()]

    def slopes(self, k: int, point: Floats) -> Floats:
        means = self.means(point)
        if means is None:
            return np.zeros(len(point))
        scale = np.hypot(self.scales[k], means[k]) if k else self.scales[0]
        found: Floats = self._goal_slopes(k, point) * self.problem.signs[k] / scale
        return found

    def solve(self, tolerance: float, iterations: int) -> Outcome:
        outcome = self._descend(self.point, tolerance, iterations)
        if outcome.feasible:
            return outcome
        tried = [np.frombuffer(key).copy() for key in self._means]
        start = min(tried, key=lambda point: (self._excess(point), self.costs(point)[0]))
        nearest = self._nearest(start, tolerance, iterations)
        if not self._meets(nearest, tolerance):
            return Outcome(nearest, "", False)
        outcome = self._descend(nearest, tolerance, iterations)
        return (
            outcome if outcome.feasible else Outcome(nearest, outcome.trouble or "it left the limits", True)
        )

    def _meets(self, point: Floats, tolerance: float) -> bool:
        return bool((self.costs(point)[1:] <= 10 * tolerance).all())

    def _excess(self, point: Floats) -> float:
        return float((np.maximum(self.costs(point)[1:], 0) ** 2).sum())

    def _minimise(self, cost: Callable[[Floats], float], start: Floats, **options: Any) -> Any:
        return minimize(cost, start, method="SLSQP", bounds=[(0, 1)] * len(start), **options)

    def _descend(self, start: Floats, tolerance: float, iterations: int) -> Outcome:
        limits = range(1, len(self.scales))
        constraints = {
            "type": "ineq",
            "fun": lambda point: -self.costs(point)[1:],
            "jac": lambda point: -np.array([self.slopes(k, point) for k in limits]),
        }
        found = self._minimise(
            lambda point: self.costs(point)[0],
            start,
            jac=lambda point: self.slopes(0, point),
            constraints=[constraints] if limits else [],
            options={"ftol": tolerance, "maxiter": iterations},
        )
        if self.means(found.x) is None:
            return Outcome(
                start, "it reached values at which the deal cannot run", self._meets(start, tolerance)
            )
        trouble = "" if found.success else str(found.message).lower()
        return Outcome(found.x, trouble, self._meets(found.x, tolerance))

    def _nearest(self, start: Floats, tolerance: float, iterations: int) -> Floats:
        """The point that breaks the limits by the least."""

        def slopes(point: Floats) -> Floats:
            broken = [(k, cost) for k, cost in enumerate(self.costs(point)) if k and cost > 0]
            return sum((2 * cost * self.slopes(k, point) for k, cost in broken), np.zeros(len(point)))

        options = {"ftol": tolerance**2, "maxiter": iterations}
        found: Floats = self._minimise(self._excess, start, jac=slopes, options=options).x
        return min(found, start, key=self._excess)
