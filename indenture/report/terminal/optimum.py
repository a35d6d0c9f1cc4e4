"""The answer of a search and its check on the hard engine, as `indenture optimize` prints them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from indenture.dsl.vocabulary import MONEY, Unit
from indenture.report.tables import CENTS, TEXT, Table, significant
from indenture.report.terminal.output import Output, summary

if TYPE_CHECKING:
    from indenture.analytics.structuring.optimization import Limit, Optimum
    from indenture.analytics.structuring.solver import Problem
    from indenture.runtime.results import Estimate

_ALL_DIGITS = 12


def optimum_output(result: Optimum) -> Output:
    """The chosen values, the objective and the limits."""
    from indenture.analytics.ratings.results import LABEL
    from indenture.analytics.structuring.optimization import problem_of

    problem = problem_of(result)
    objective = problem.objective.text
    rows: list[tuple[object, ...]] = []
    rows += [("value", name, value, None, None) for name, value in result.values.items()]
    rows.append(("objective", objective, result.objective.mean, result.objective.se, None))
    rows += [("limit", limit.text, limit.value.mean, limit.value.se, limit.holds) for limit in result.limits]
    for limit in result.limits:
        if limit.implied_rating:
            rows.append((f"rating {LABEL}", limit.text, limit.implied_rating, None, limit.holds))
    rows.append(("status", result.status, None, None, result.holds))
    data = {
        "status": result.status,
        "message": result.message,
        "holds": result.holds,
        "values": result.values,
        "start": result.start,
        "objective": {"of": objective} | result.objective.to_dict(),
        "start_objective": result.start_objective.to_dict(),
        "limits": [_limit_data(limit, LABEL) for limit in result.limits],
        "check": {name: getattr(result.simulation, name) for name in ("paths", "seed", "sampling")},
        "seconds": result.seconds,
    }
    return Output(
        _describe(result, problem, LABEL), Table(["kind", "name", "value", "se", "holds"], rows), data
    )


def _limit_data(limit: Limit, rating_label: str) -> dict[str, object]:
    data: dict[str, object] = {"limit": limit.text, "bound": limit.bound, "holds": limit.holds}
    data.update(limit.value.to_dict())
    if limit.implied_rating:
        data.update(implied_rating=limit.implied_rating, basis=rating_label)
    return data


def _figure(value: float | None, unit: Unit, digits: int) -> str:
    """Money is shown to the cent, unless all the digits are wanted and it has parts of a cent."""
    if value is None:
        return "-"
    if unit == MONEY and (digits < _ALL_DIGITS or round(value, 2) == value):
        return format(value, CENTS)
    return significant(value, f",.{digits}g")


def _checked_row(label: str, estimate: Estimate, unit: Unit, holds: str = "") -> list[str]:
    return [label, _figure(estimate.mean, unit, 6), _figure(estimate.se, unit, 2), holds]


def _describe(result: Optimum, problem: Problem, rating_label: str) -> Iterator[Table | str]:
    yield _summary(result, problem)
    rows = []
    for variable in problem.variables:
        values = (variable.low, variable.high, variable.start, result.values[variable.name])
        rows.append([variable.name, *(_figure(value, variable.unit, _ALL_DIGITS) for value in values)])
    yield Table(["variable", "low", "high", "start", "chosen"], rows)

    objective = problem.objective
    rows = [
        _checked_row(f"{objective.text} at the start", result.start_objective, objective.unit),
        _checked_row(objective.text, result.objective, objective.unit),
    ]
    for limit, goal in zip(result.limits, problem.limits, strict=True):
        rows.append(_checked_row(limit.text, limit.value, goal.unit, "yes" if limit.holds else "NO"))
    check = result.simulation
    title = "Hard engine"
    if check.paths > 1:
        title += f", {check.paths:,} fresh paths, seed {check.seed}, {check.sampling} sampling"
    yield Table(["figure", "value", "se", "holds"], rows, title=title)

    rated = [
        [limit.text, limit.implied_rating, limit.value.mean, limit.bound]
        for limit in result.limits
        if limit.implied_rating
    ]
    if rated:
        headings = ["limit", "implied", "expected loss", "at most"]
        yield Table(headings, rated, [TEXT, TEXT, ".5%", ".5%"], title=f"Each rating is {rating_label}")


def _summary(result: Optimum, problem: Problem) -> str:
    objective = problem.objective
    start = _figure(result.start_objective.mean, objective.unit, 6)
    chosen = _figure(result.objective.mean, objective.unit, 6)
    lines = [summary(f"{objective.text} goes from {start} to {chosen}.")]
    lines.append(f"{result.message[0].upper()}{result.message[1:]}.")
    if broken := sum(not limit.holds for limit in result.limits):
        lines.append(f"Limits broken on the hard engine: {broken}.")
    elif result.limits:
        lines.append("Every limit holds on the hard engine.")
    return "\n".join(lines)
