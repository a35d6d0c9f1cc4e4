"""Terms that are read at a moment when they cannot say what was meant."""

from collections.abc import Iterable, Iterator

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import Diagnostic, Span, warning
from indenture.dsl.effects import performed
from indenture.dsl.printer import format_expr
from indenture.dsl.reads import definition, parts
from indenture.dsl.vocabulary import HISTORY, ISSUE_FIGURES
from indenture.runtime.reference.state import State
from indenture.scenario.assumptions import Assumptions
from indenture.verify.lint.steps import Step

_KNOWN_AFTER_PAYING = ("paid", "interest_paid", "principal_paid", "unpaid", "interest_unpaid", *ISSUE_FIGURES)
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def check_timing(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    contract = assumptions.contract
    yield from _early_in_events(contract)
    yield from _early_in_clauses(contract, steps)
    if contract.terms.calendar and "scheduled_date" not in contract.names:
        for node in contract.nodes:
            if isinstance(node, n.Binary) and node.operator in _COMPARISONS:
                yield from _moved_date(assumptions, node)


def _moved_date(assumptions: Assumptions, comparison: n.Binary) -> Iterator[Diagnostic]:
    """Warn if a payment's move to a business day turns a comparison of `date` round."""
    contract = assumptions.contract
    paid_on = n.Name(text="date")
    due_on = n.Name(text="scheduled_date")
    if comparison.left == paid_on:
        threshold = comparison.right
        as_scheduled = comparison.but(left=due_on)
    elif comparison.right == paid_on:
        threshold = comparison.left
        as_scheduled = comparison.but(right=due_on)
    else:
        return
    if contract.varies(threshold) != Varies.NEVER:
        return
    for position, period in enumerate(assumptions.periods):
        state = State(contract, assumptions, position, period)
        outcome = state.read(comparison)
        # A date that is written as the business day itself is meant so.
        if outcome != state.read(as_scheduled) and state.read(threshold) != period.end:
            message = (
                f"the payment due on {period.scheduled_end} is made on {period.end}, "
                f"so this is {str(outcome).lower()} for it"
            )
            hint = "`scheduled_date` is the date before its move"
            yield warning("moved-date", message, comparison.span, hint)
            return


def _early_in_events(contract: Contract) -> Iterator[Diagnostic]:
    """An event is decided before the date's clauses, so it cannot see their payments."""
    for event in contract.all(n.Event):
        for figure in _live_figures(contract, [event.when, event.until]):
            if isinstance(figure, n.Under):
                too_early = figure.measure == "paid"
            else:
                too_early = figure.field.key in _KNOWN_AFTER_PAYING
            if too_early:
                text = format_expr(figure)
                message = f"`{event.name.text}` reads `{text}` before any of this date's clauses has run"
                yield warning("early-reading", message, figure.span, f"write `previous({text})`")


def _early_in_clauses(contract: Contract, steps: list[Step]) -> Iterator[Diagnostic]:
    """A clause that reads `paid under` another which has yet to run."""
    first_step: dict[Span, int] = {}
    last_step: dict[Span, int] = {}
    for position, step in enumerate(steps):
        for span in step.spans:
            first_step.setdefault(span, position)
            last_step[span] = position
    for clause in dict.fromkeys(clause for step in steps for clause in step.path):
        terms = [clause.condition, clause.limit, getattr(clause.action, "amount", None)]
        terms += [cap.limit for cap in contract.payee_caps(performed(clause.action)).values()]
        for figure in _live_figures(contract, terms):
            if not (isinstance(figure, n.Under) and figure.measure == "paid"):
                continue
            starts = [first_step.get(cited.span, -1) for cited in contract.cited(figure.citation)]
            # A defined term may serve later clauses too.
            written_here = figure.span.line == clause.span.line
            if written_here and starts and min(starts) > last_step[clause.span]:
                message = f"`{format_expr(figure)}` is always nothing here, as that comes later"
                yield warning("early-reading", message, figure.span)


def _live_figures(contract: Contract, terms: Iterable[n.Node | None]) -> Iterator[n.Attribute | n.Under]:
    """The figures that some terms read at their own moment, and not from the past or the opening."""
    for term in terms:
        if not isinstance(term, n.Expr):
            continue
        expr = definition(contract, term)
        if isinstance(expr, n.Attribute | n.Under):
            yield expr
        elif not (isinstance(expr, n.Call) and expr.function.key in (*HISTORY, "opening")):
            yield from _live_figures(contract, parts(expr))
