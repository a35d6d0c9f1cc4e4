"""What a search is asked for: the variables with their bounds, the objective and the limits."""

from collections.abc import Mapping
from typing import NamedTuple

from indenture.analytics.ratings.limits import RatingLimit, read_rating_limit
from indenture.analytics.ratings.method_files import Methods
from indenture.dsl import nodes as n
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import Span, error
from indenture.dsl.parser import parse_fragment
from indenture.dsl.printer import format_expr
from indenture.dsl.settings import single
from indenture.dsl.vocabulary import MONEY, RATIO, Unit
from indenture.runtime.compiled.objective import read_objective
from indenture.runtime.results import LOSS_METRICS, Estimate, Simulation
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import read_overrides

_NOTE_FIGURES = ("size", "original_par")


class Variable(NamedTuple):
    """A param, size or setting that the search may move from `start`, between `low` and `high`."""

    name: str
    key: str
    low: float
    high: float
    start: float
    unit: Unit


class Goal(NamedTuple):
    """A weighted sum of metrics, or else an expression in params and sizes."""

    text: str
    weights: dict[str, float]
    constant: n.Expr | None
    unit: Unit
    sign: float
    """1 if less is better, and -1 if more is."""
    bound: float = 0.0
    rating: RatingLimit | None = None
    """For a limit on a rating, whose bound moves with the point: see `Problem.move_bounds`."""

    @property
    def is_loss(self) -> bool:
        """Whether any of its metrics measures loss."""
        return any(name.rpartition(".")[2] in LOSS_METRICS for name in self.weights)

    def measure(self, result: Simulation, assumptions: Assumptions) -> Estimate:
        """The goal's value in a simulation.

        The error of a sum is taken as the sum of its terms' errors, which is the most that it can be.
        """
        if self.constant:
            return Estimate(float(assumptions.read(self.constant)), 0.0)
        mean = se = unseen_loss = 0.0
        for name, weight in self.weights.items():
            estimate = result[name]
            if estimate.mean is None:
                raise error(
                    f"`{name}` does not exist, since the note has no size", help="keep its size above zero"
                )
            mean += weight * estimate.mean
            se += abs(weight) * (estimate.se or 0.0)
            unseen_loss += max(weight, 0.0) * (estimate.upper_bound or 0.0)
        return Estimate(mean, se, mean + unseen_loss if unseen_loss else None)


def read_variables(assumptions: Assumptions, vary: Mapping[str, tuple[object, object]]) -> list[Variable]:
    """Check `vary`. Each starts at its present value, if it has one, brought within its bounds."""
    contract = assumptions.contract
    variables: list[Variable] = []
    if not isinstance(vary, Mapping) or not vary:
        raise error("name at least one param to vary, with its bounds")
    for name, bounds in vary.items():
        expr = parse_fragment(name, "expr", "vary")
        key, rule, _, _ = contract.target(expr)
        if rule.unit not in (MONEY, RATIO):
            raise error(f"`{name}` is not an amount or a ratio, and so cannot be varied", expr.span)
        if isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) != 2:
            raise error(f"`{name}` needs a lower and an upper bound", Span("vary"))
        if any(key == other.key for other in variables):
            raise error(f"`{name}` is varied twice", expr.span)
        ends = (single(read_overrides(contract, {name: end})[0]) for end in bounds)
        low, high = (_fixed_number(assumptions, end) for end in ends)
        if not low < high:
            raise error(f"the lower bound of `{name}` must be below its upper bound", Span("vary"))
        if key in assumptions.settings:
            now = assumptions.timeline(key)[0]
        elif key.endswith(_NOTE_FIGURES):
            now = assumptions.read(expr)
        else:
            now = (low + high) / 2
        start = min(max(float(now), low), high)
        variables.append(Variable(name, key, low, high, start, rule.unit))
    return variables


def _fixed_number(assumptions: Assumptions, expr: n.Expr) -> float:
    if not _is_plain(expr):
        raise error(f"a bound must be a plain number or amount, not `{format_expr(expr)}`", expr.span)
    return float(assumptions.read(expr))


def _is_plain(expr: n.Expr) -> bool:
    return all(isinstance(node, n.Number | n.Money | n.Unary | n.Binary) for node in expr.walk())


def read_goal(assumptions: Assumptions, of: str | Mapping[str, float], sign: float) -> Goal:
    """The objective, or the left side of a limit: a metric, a weighted sum of them, or a constant."""
    contract = assumptions.contract
    if isinstance(of, str) and _is_constant(assumptions, of):
        expr = contract.expression(of, "limits")
        if contract.unit(expr) not in (MONEY, RATIO) or contract.varies(expr) != Varies.NEVER:
            raise error(f"`{of}` is not a metric, or an amount or ratio that is fixed at closing", expr.span)
        return Goal(of, {}, expr, contract.unit(expr), sign)
    notes = contract.all(n.Note)
    weights = {
        f"{notes[position].name.text}.{name}": weight
        for (position, name), weight in read_objective(contract, of).items()
    }
    text = (
        of if isinstance(of, str) else " + ".join(f"{weight:g} * {name}" for name, weight in weights.items())
    )
    is_money = all(name.endswith(".total_paid") for name in weights)
    return Goal(text, weights, None, MONEY if is_money else RATIO, sign)


def _is_constant(assumptions: Assumptions, text: str) -> bool:
    """Whether the text names no metric of a run, but only params and sizes."""
    nodes = parse_fragment(text, "expr", "limits").walk()
    return all(node.field.key in _NOTE_FIGURES for node in nodes if isinstance(node, n.Attribute))


def read_limit(assumptions: Assumptions, text: str, methods: Methods) -> Goal:
    """A limit such as `E.expected_loss <= 2%` or `A.rating >= Aaa`."""
    if rating := read_rating_limit(assumptions, text, methods):
        loss = read_goal(assumptions, f"{rating.note}.expected_loss", 1)
        return loss._replace(text=f"{rating.note}.rating >= {rating.rating}", rating=rating)
    expr = parse_fragment(text, "expr", "limits")
    if not (isinstance(expr, n.Binary) and expr.operator in ("<=", ">=")):
        hint = "write a limit such as `E.expected_loss <= 2%`, `A.rating >= Aaa` or `Sub.size >= $30m`"
        raise error(f"`{text}` is not a limit", expr.span, hint)
    goal = read_goal(assumptions, format_expr(expr.left), 1 if expr.operator == "<=" else -1)
    bound = _fixed_number(assumptions, expr.right)
    unit = assumptions.contract.unit(assumptions.contract.expression(format_expr(expr.right), "limits"))
    if unit != goal.unit:
        raise error(f"`{goal.text}` is {goal.unit.phrase}, but its limit is {unit.phrase}", expr.right.span)
    return goal._replace(text=format_expr(expr), bound=bound)
