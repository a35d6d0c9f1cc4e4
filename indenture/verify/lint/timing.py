"""Terms that are read at a moment when they cannot say what was meant."""

from collections.abc import Iterator

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.dependencies import Varies
from indenture.dsl.diagnostics import Diagnostic, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import HISTORY
from indenture.runtime.reference.state import State
from indenture.scenario.assumptions import Assumptions
from indenture.verify.lint.steps import Step

_AFTER_PAYING = ("paid", "interest_paid", "principal_paid", "unpaid", "interest_unpaid")


def check(assumptions: Assumptions, steps: list[Step]) -> Iterator[Diagnostic]:
    yield from _early(assumptions.contract, steps)
    yield from _moved(assumptions)


def _moved(assumptions: Assumptions) -> Iterator[Diagnostic]:
    """A comparison that a payment's move to a business day turns round."""
    contract, today = assumptions.contract, n.Name(text="date")
    for node in contract.nodes if contract.terms.calendar else ():
        if not (
            isinstance(node, n.Binary) and node.operator[0] in "<>=!" and today in (node.left, node.right)
        ):
            continue
        side, other = ("left", node.right) if node.left == today else ("right", node.left)
        if contract.varies(other) != Varies.NEVER or "scheduled_date" in contract.names:
            continue
        scheduled = node.but(**{side: n.Name(text="scheduled_date")})
        for position, period in enumerate(assumptions.periods):
            state = State(contract, assumptions, position, period)
            # A date that is written as the business day itself is meant so.
            if state.read(node) != state.read(scheduled) and state.read(other) != period.end:
                message = (
                    f"the payment due on {period.scheduled_end} is made on {period.end}, "
                    f"so this is {str(state.read(node)).lower()} for it"
                )
                yield warning(
                    "moved-date", message, node.span, "`scheduled_date` is the date before its move"
                )
                break


def _early(contract: Contract, steps: list[Step]) -> Iterator[Diagnostic]:
    for event in contract.all(n.Event):
        for term in (term for part in (event.when, event.until) if part for term in _live(contract, part)):
            paid = isinstance(term, n.Under) and term.measure == "paid"
            if paid or (isinstance(term, n.Attribute) and term.field.key in _AFTER_PAYING):
                text = format_expr(term)
                message = f"`{event.name.text}` reads `{text}` before any of this date's clauses has run"
                yield warning("early-reading", message, term.span, f"write `previous({text})`")
    first: dict[object, int] = {}
    last: dict[object, int] = {}
    for position, step in enumerate(steps):
        for span in step.spans:
            first.setdefault(span, position)
            last[span] = position
    for clause in dict.fromkeys(clause for step in steps for clause in step.path):
        own = (clause.condition, clause.limit, getattr(clause.action, "amount", None))
        for term in (term for part in own if part for term in _live(contract, part)):
            if isinstance(term, n.Under) and term.measure == "paid":
                starts = [first.get(cited.span, -1) for cited in contract.cited(term.citation)]
                if starts and min(starts) > last[clause.span] and term.span.line == clause.span.line:
                    message = f"`{format_expr(term)}` is always nothing here, as that comes later"
                    yield warning("early-reading", message, term.span)


def _live(contract: Contract, expr: n.Node) -> Iterator[n.Attribute | n.Under]:
    """The figures that an expression reads at its own moment, and not from the past or the opening."""
    named = contract.names.get(expr.key) if isinstance(expr, n.Name) else None
    if isinstance(named, n.Define):
        yield from _live(contract, named.value)
    elif isinstance(expr, n.Attribute | n.Under):
        yield expr
    elif not (isinstance(expr, n.Call) and expr.function.key in (*HISTORY, "opening")):
        for child in expr.arguments if isinstance(expr, n.Call) else expr.children():
            yield from _live(contract, child)
