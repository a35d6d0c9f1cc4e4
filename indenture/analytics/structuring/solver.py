"""One search at one temperature: SciPy's SLSQP on scaled variables, fed by the soft form and its adjoint."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from indenture.analytics.arguments import Floats
from indenture.analytics.ratings.case import Case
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
from indenture.scenario.float_values import FloatValues
from indenture.scenario.overrides import read_overrides

OBJECTIVE = 0
LIMITS = slice(1, None)
"""Positions among the goals, and in every array that has a value for each goal."""

_UNUSABLE = 1e3
"""What the solver is told of a point at which the deal cannot run, so that it steps back."""


class Problem:
    """The deal as a function of a point, which has each variable from 0 to 1 between its bounds."""

    def __init__(
        self,
        model: Model,
        scenario: str | None,
        overrides: Sequence[n.Setting],
        variables: Sequence[Variable],
        goals: Sequence[Goal],
        options: dict[str, Any],
    ) -> None:
        self.model = model
        self.scenario = scenario
        self.overrides = overrides
        self.options = options
        self.variables = variables
        self.goals = goals
        self.objective = goals[OBJECTIVE]
        self.limits = goals[LIMITS]
        self.low, high, start = np.array(
            [(variable.low, variable.high, variable.start) for variable in variables]
        ).T
        self.width = high - self.low
        self.start: Floats = (start - self.low) / self.width
        self.signs, self.bounds = np.array([(goal.sign, goal.bound) for goal in goals]).T
        self.warnings: list[Diagnostic] = []
        self._cases: dict[bytes, Case] = {}
        self.moved = np.zeros(len(variables), dtype=bool)
        """Whether any goal has shown a slope in each variable."""

    def values(self, point: Floats) -> dict[str, float]:
        """Rounded, so that the printed answer is the very one that was run.

        The solver must not see the rounding, so small amounts keep parts of a cent.
        """
        unrounded = (self.low + np.clip(point, 0, 1) * self.width).tolist()
        places = np.maximum(10 - np.ceil(np.log10(self.width)), 2).astype(int).tolist()
        return {
            variable.name: min(max(round(value, digits), variable.low), variable.high)
            for variable, value, digits in zip(self.variables, unrounded, places, strict=True)
        }

    def _settings(self, point: Floats) -> list[n.Setting]:
        return [*self.overrides, *read_overrides(contract_of(self.model.deal), self.values(point))]

    def assume(self, point: Floats) -> Assumptions:
        """The scenario at a point."""
        return assume(self.model.deal, self.scenario, self._settings(point))

    def case(self, point: Floats) -> Case:
        """What is rated at a point."""
        if point.tobytes() not in self._cases:
            self._cases[point.tobytes()] = Case(self.model, self.scenario, self._settings(point))
        return self._cases[point.tobytes()]

    def move_bounds(self, point: Floats) -> None:
        """Give each limit on a rating the idealised loss at its class's life, as that is at this point."""
        if not any(goal.rating for goal in self.limits):
            return
        case = self.case(point)
        self.goals = [
            goal._replace(bound=goal.rating.bound(case)) if goal.rating else goal for goal in self.goals
        ]
        self.limits = self.goals[LIMITS]
        self.bounds = np.array([goal.bound for goal in self.goals])

    def run(self, point: Floats, **changes: Any) -> tuple[Simulation, list[Estimate]]:
        """Simulate a point, and measure each goal. `changes` replace options of `Model.simulate`."""
        result = self.model.simulate(self.scenario, overrides=self._settings(point), **self.options | changes)
        assumptions = self.assume(point)
        return result, [goal.measure(result, assumptions) for goal in self.goals]

    def slopes(self, goal: Goal, point: Floats, tau: float) -> Floats:
        """The soft form's gradient of one goal, in the point's own units."""
        # A rate of exactly 0% or 100% may have no slope, though one just inside has.
        point = np.clip(point, 1e-6, 1 - 1e-6)
        if goal.constant:
            figures = FloatValues(self.assume(point), differentiate=True)
            known = figures.value(goal.constant).slopes
            return self._per_width(
                known.get(figures.parameters.get(variable.key, ""), 0.0) for variable in self.variables
            )
        # `Model.gradient` would also try a smaller tau, and a search wants this one's slopes as they are.
        requests = requests_of(self.model)
        options = self.options
        request, _ = requests.bind(self.scenario, self._settings(point), None, None, (), tau)
        draws = requests.sampling(request, options["paths"], options["seed"], options["sampling"])
        objective = read_objective(contract_of(self.model.deal), goal.weights)
        result = differentiate(request, draws, objective, options["level"], Executor(options["threads"]))
        by_key = {
            target_key(parse_fragment(name, "expr", "vary")): slope for name, slope in result.gradient.items()
        }
        for variable in self.variables:
            about = [notice for notice in result.warnings if notice.subject.casefold() == variable.key]
            if variable.key not in by_key:
                cause = next(
                    (notice.message for notice in about if notice.code == "no-slope"), "it has no slope"
                )
                raise error(
                    f"cannot vary `{variable.name}`: {cause}", help="try its values with `indenture grid`"
                )
            self.warnings += [notice for notice in about if notice.code == "partial-slope"]
        return self._per_width(by_key[variable.key] for variable in self.variables)

    def _per_width(self, slopes: Iterable[Any]) -> Floats:
        scaled: Floats = self.width * list(slopes)
        return scaled


class Outcome(NamedTuple):
    """Where a search ended, and whether that meets the limits."""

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
        self.problem = problem
        self.tau = tau
        self.point = point
        self._means: dict[bytes, Floats | None] = {point.tobytes(): self._run(point)}
        self._slopes: dict[tuple[int, bytes], Floats] = {}
        soft = self._means[point.tobytes()]
        assert soft is not None
        # A limit is scaled by its bound, or else by its value, or else not at all.
        fallback = np.where(hard != 0, hard, 1.0)
        self.scales = np.abs(np.where(problem.bounds != 0, problem.bounds, fallback))
        steepest = float(np.linalg.norm(self._goal_slopes(OBJECTIVE, point)))
        self.scales[OBJECTIVE] = max(steepest, 1e-3 * abs(soft[OBJECTIVE])) or 1.0
        # The soft form is biased, so each limit is moved by what it is off by here.
        self.offsets = self._squashed(aims) + self._squashed(soft) - self._squashed(hard)
        self.offsets[OBJECTIVE] = self._squashed(soft)[OBJECTIVE]

    def _run(self, point: Floats) -> Floats:
        _, estimates = self.problem.run(point, tau=self.tau)
        return np.array([estimate.mean for estimate in estimates])

    def _squashed(self, values: Floats) -> Floats:
        scaled = values / self.scales
        scaled[LIMITS] = np.arcsinh(scaled[LIMITS])
        return scaled

    def means(self, point: Floats) -> Floats | None:
        """Each goal's soft value, remembered by point. None if the deal cannot run there."""
        if point.tobytes() not in self._means:
            try:
                self._means[point.tobytes()] = self._run(point)
            except InputError:
                self._means[point.tobytes()] = None
        return self._means[point.tobytes()]

    def costs(self, point: Floats) -> Floats:
        """Each goal's cost, to be made small."""
        means = self.means(point)
        if means is None:
            return np.full(len(self.scales), _UNUSABLE)
        costs: Floats = self.problem.signs * (self._squashed(means) - self.offsets)
        return costs

    def _goal_slopes(self, number: int, point: Floats) -> Floats:
        if (number, point.tobytes()) not in self._slopes:
            self._slopes[number, point.tobytes()] = self.problem.slopes(
                self.problem.goals[number], point, self.tau
            )
            self.problem.moved |= self._slopes[number, point.tobytes()] != 0
        return self._slopes[number, point.tobytes()]

    def slopes(self, number: int, point: Floats) -> Floats:
        """The gradient of one goal's cost."""
        means = self.means(point)
        if means is None:
            return np.zeros(len(point))
        scale = (
            np.hypot(self.scales[number], means[number]) if number != OBJECTIVE else self.scales[OBJECTIVE]
        )
        scaled: Floats = self._goal_slopes(number, point) * self.problem.signs[number] / scale
        return scaled

    def solve(self, tolerance: float, iterations: int) -> Outcome:
        """Descend. If that ends outside the limits, find the nearest point to them, and descend again."""
        outcome = self._descend(self.point, tolerance, iterations)
        if outcome.feasible:
            return outcome
        tried = [np.frombuffer(key).copy() for key in self._means]
        start = min(tried, key=lambda point: (self._excess(point), self.costs(point)[OBJECTIVE]))
        nearest = self._nearest(start, tolerance, iterations)
        if not self._meets(nearest, tolerance):
            return Outcome(nearest, "", False)
        outcome = self._descend(nearest, tolerance, iterations)
        return (
            outcome if outcome.feasible else Outcome(nearest, outcome.trouble or "it left the limits", True)
        )

    def _meets(self, point: Floats, tolerance: float) -> bool:
        return bool((self.costs(point)[LIMITS] <= 10 * tolerance).all())

    def _excess(self, point: Floats) -> float:
        """The sum of the squares of the amounts by which limits are broken."""
        return float((np.maximum(self.costs(point)[LIMITS], 0) ** 2).sum())

    def _minimise(self, cost: Callable[[Floats], float], start: Floats, **options: Any) -> Any:
        return minimize(cost, start, method="SLSQP", bounds=[(0, 1)] * len(start), **options)

    def _descend(self, start: Floats, tolerance: float, iterations: int) -> Outcome:
        """One run of SLSQP on the objective's cost, under the limits."""
        limits = range(1, len(self.scales))
        constraints = {
            "type": "ineq",
            "fun": lambda point: -self.costs(point)[LIMITS],
            "jac": lambda point: -np.array([self.slopes(number, point) for number in limits]),
        }
        solution = self._minimise(
            lambda point: self.costs(point)[OBJECTIVE],
            start,
            jac=lambda point: self.slopes(OBJECTIVE, point),
            constraints=[constraints] if limits else [],
            options={"ftol": tolerance, "maxiter": iterations},
        )
        if self.means(solution.x) is None:
            return Outcome(
                start, "it reached values at which the deal cannot run", self._meets(start, tolerance)
            )
        trouble = "" if solution.success else str(solution.message).lower()
        return Outcome(solution.x, trouble, self._meets(solution.x, tolerance))

    def _nearest(self, start: Floats, tolerance: float, iterations: int) -> Floats:
        """The point that breaks the limits by the least."""

        def slopes(point: Floats) -> Floats:
            broken = [
                (number, cost)
                for number, cost in enumerate(self.costs(point))
                if number != OBJECTIVE and cost > 0
            ]
            return sum(
                (2 * cost * self.slopes(number, point) for number, cost in broken), np.zeros(len(point))
            )

        options = {"ftol": tolerance**2, "maxiter": iterations}
        nearest: Floats = self._minimise(self._excess, start, jac=slopes, options=options).x
        return min(nearest, start, key=self._excess)
