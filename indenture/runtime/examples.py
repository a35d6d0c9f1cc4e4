"""Run a deal's `example` blocks on the reference interpreter."""

from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from itertools import islice
from typing import Any

from indenture.collateral.pools import pool_for
from indenture.collateral.reference.pool import Pool
from indenture.dsl import nodes as n
from indenture.dsl.checker import reported_figure
from indenture.dsl.diagnostics import Diagnostic, Span, error
from indenture.dsl.printer import format_expr
from indenture.dsl.ratings import Rating
from indenture.dsl.settings import single
from indenture.dsl.units import COMPARISONS
from indenture.dsl.vocabulary import AMOUNT, CURRENCY_SIGNS, MONEY
from indenture.runtime.reference.interpreter import Interpreter
from indenture.runtime.reference.state import State
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.portfolio import Collateral
from indenture.scenario.review import review
from indenture.scenario.values import Length


@dataclass(frozen=True)
class ExampleResult:
    title: str
    failures: tuple[Diagnostic, ...]

    @property
    def passed(self) -> bool:
        return not self.failures


def run_example(
    collateral: Collateral, example: n.Example, scenario: n.Scenario | None, overrides: list[n.Setting]
) -> ExampleResult:
    """Run up to the example's date. A `given` line replaces a figure of the pool, or else is a setting."""
    givens = [line for line in example.lines if isinstance(line, n.Setting)]
    expectations = [line for line in example.lines if isinstance(line, n.Expect)]
    conditions = [line.condition for line in expectations]
    settings = [line for line in givens if not reported_figure(line.target)]
    assumptions = Assumptions(collateral, scenario, [*overrides, *settings])
    modelled = not assumptions.portfolio.gaps
    review(assumptions, conditions, modelled=modelled)
    if modelled and assumptions.random:
        raise error(
            "an example cannot run under a random scenario", example.span, "use `given` for the figures"
        )
    figures = {
        figure: assumptions.checked(single(line), AMOUNT, f"pool.{figure}")
        for line in givens
        if (figure := reported_figure(line.target))
    }
    position = date_position(assumptions, example.date, example.span)
    by_loan = bool(assumptions.contract.loan_calls(conditions))
    pool = (
        pool_for(assumptions, None, conditions, defaults_by_loan=by_loan) if modelled else Pool(assumptions)
    )
    dates = Interpreter(assumptions, pool, conditions).dates({position: figures})
    state = next(islice(dates, position, None))
    failures = (_failure(state, example, line) for line in expectations)
    return ExampleResult(example.title, tuple(filter(None, failures)))


def date_position(assumptions: Assumptions, day: date | None, span: Span) -> int:
    """The position in the run of a payment date, adjusted or not. None is the first."""
    for position, period in enumerate(assumptions.periods):
        if day in (None, period.end, period.scheduled_end):
            return position
    assert day
    nearest = min((period.end for period in assumptions.periods), key=lambda end: abs(end - day))
    raise error(f"{day} is not a payment date of this run", span, f"the nearest is {nearest}")


def _failure(state: State, example: n.Example, line: n.Expect) -> Diagnostic | None:
    """None if the expectation holds."""
    condition = line.condition
    detail = f"`{format_expr(condition)}` is false"
    holds = state.read(condition)
    if isinstance(condition, n.Binary) and condition.operator in COMPARISONS:
        actual = state.read(condition.left)
        expected = state.read(condition.right)
        if line.within:
            holds = holds or abs(actual - expected) <= state.read(line.within)
        money = state.contract.unit(condition.left) == MONEY
        sign = CURRENCY_SIGNS[state.contract.terms.currency] if money else ""
        relation = "" if condition.operator == "==" else f"{condition.operator} "
        found = f"`{format_expr(condition.left)}` is {_show(actual, sign)}"
        detail = f"expected {relation}{_show(expected, sign)}, but {found}"
        if isinstance(actual, Decimal):
            detail += f", a difference of {_show(actual - expected, sign)}"
    if holds:
        return None
    span = replace(condition.span, clause=f'example "{example.title}"')
    return Diagnostic(f"{detail} on {state.period.end}", span)


def _show(value: Any, sign: str) -> str:
    if isinstance(value, Length):
        return f"{float(value.in_months):g} months"
    if isinstance(value, str | Rating):
        return str(value)
    if not isinstance(value, Decimal):
        return str(value).lower()
    if not sign:
        return f"{float(value) * 100:.10g}%"
    minus = "-" if value < 0 else ""
    return f"{minus}{sign}{abs(value):,.2f}"
