"""What must hold on every date of a run: the built-in invariants, and the deal's own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal, localcontext

from indenture.api.deal import Deal
from indenture.api.internals import assume
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import NOWHERE, Diagnostic, Span
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import MONEY, POOL_CASH, RATIO, TRUTH
from indenture.runtime.columns import Column
from indenture.runtime.reference.interpreter import Interpreter
from indenture.runtime.reference.run import interpreter_for
from indenture.runtime.reference.state import State
from indenture.runtime.trace import Entry, Event, Payment
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides
from indenture.scenario.review import review
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import CENT, PRECISION, ZERO
from indenture.verify.audit.auditor import NOISE, Audit
from indenture.verify.audit.books import Books

BUILT_IN = {
    "conservation": "cash in equals cash out plus the change in the accounts",
    "non-negativity": "no payment or balance is negative",
    "overpayment": "no claim or cap is exceeded",
    "roll-forward": "note, fee, ledger and pool balances roll forward",
    "priority": "no cash passes a claim that goes short, within its cap and condition",
    "pro-rata": "pro rata shares are proportional",
    "cure": "a cure pays enough and no more",
}
_CARRIED = ("principal", "deferred_interest", "written_down")


@dataclass(frozen=True)
class Violation:
    invariant: str
    """The name of a built-in invariant, or the title of one of the deal's own."""
    date: date
    message: str
    span: Span = NOWHERE
    built_in: bool = True

    def __str__(self) -> str:
        name = f"`{self.invariant}`" if self.built_in else f'"{self.invariant}"'
        return str(Diagnostic(f"invariant {name} fails on {self.date}: {self.message}", self.span))


@dataclass(frozen=True)
class Day:
    """One date of a run, with the state at the end of the date before it."""

    last: State
    state: State
    events: Sequence[Event]


def check_invariants(
    deal: Deal,
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    collections: Supply | None = None,
    seed: int = 0,
    path: int = 0,
) -> list[Violation]:
    """Run one scenario on the reference engine, and give each invariant's first violation."""
    found: dict[tuple[str, bool], Violation] = {}
    with localcontext(PRECISION):
        for day in days(assume(deal, scenario, overrides, collections), seed=seed, path=path):
            for violation in violations(day):
                found.setdefault((violation.invariant, violation.built_in), violation)
    return list(found.values())


def own_conditions(contract: Contract) -> list[n.Expr]:
    return [line.condition for block in contract.all(n.Invariant) for line in block.conditions]


def days(assumptions: Assumptions, *, own: bool = True, seed: int = 0, path: int = 0) -> Iterator[Day]:
    """Run date by date, inside `localcontext(PRECISION)`. `own` readies the deal's own invariants."""
    return follow(prepare(assumptions, own=own, seed=seed, path=path))


def prepare(assumptions: Assumptions, *, own: bool = True, seed: int = 0, path: int = 0) -> Interpreter:
    conditions = own_conditions(assumptions.contract) if own else []
    review(assumptions, conditions)
    draw = None
    if assumptions.random:
        from indenture.runtime.compiled.single_path import draw_path

        draw = draw_path(assumptions, seed, path)
    return interpreter_for(assumptions, [Column("", expr, TRUTH) for expr in conditions], draw)


def follow(interpreter: Interpreter) -> Iterator[Day]:
    last, seen = interpreter.state, 0
    for state in interpreter.dates():
        yield Day(last, state, interpreter.events[seen:])
        last, seen = state, len(interpreter.events)


def violations(day: Day) -> list[Violation]:
    """Every invariant that this date breaks. Call it inside `localcontext(PRECISION)`."""
    found: list[Violation] = []

    def fail(name: str, message: str, span: Span) -> None:
        found.append(Violation(name, day.state.period.end, message, span))

    assert day.state.opening
    books = Audit(day.state.opening, day.events, fail).run()
    for name, faults in (
        ("conservation", _conservation(day, books)),
        ("non-negativity", _signs(day)),
        ("roll-forward", _balances(day, books)),
        ("roll-forward", _pool(day, books)),
    ):
        for message, span in faults:
            fail(name, message, span)
    return [*found, *_own(day)]


_Faults = Iterator[tuple[str, Span]]


def _differ(what: str, found: Decimal, expected: Decimal, span: Span, within: Decimal = ZERO) -> _Faults:
    if abs(found - expected) > within + NOISE:
        yield f"{what} is {found:,.2f}, but should be {expected:,.2f}", span


def _conservation(day: Day, books: Books) -> _Faults:
    contract, cells = day.state.contract, day.state.cells
    accounts, header = contract.all(n.Account), contract.all(n.Header)[0].span
    payments = [event for event in day.events if isinstance(event, Payment)]
    cash_in = sum((cells["pool", flow] for flow in POOL_CASH if flow in contract.collectors), ZERO)
    cash_in += cells["pool", "sale_proceeds"] + sum(cells[account.key, "earnings"] for account in accounts)
    cash_in += sum(event.paid for event in payments if event.debt == "receipt")
    parties = [*contract.all(n.Note), *contract.all(n.Fee)]
    cash_out = sum((event.paid for event in payments if event.debt == "purchase"), ZERO)
    cash_out += sum(
        cells[party.key, kind] for party in parties for kind in ("interest_paid", "principal_paid")
    )
    before, after = (
        sum((state.cells[account.key, "balance"] for account in accounts), ZERO)
        for state in (day.last, day.state)
    )
    yield from _differ("the cash in the accounts", after, before + cash_in - cash_out, header)
    for account in accounts:
        key, name = (account.key, "balance"), account.name.text
        flows = (flow for flow, taker in contract.collectors.items() if taker.key == account.key)
        collected = sum(cells["pool", flow] for flow in flows) + cells[account.key, "earnings"]
        assert day.state.opening
        opening = day.state.opening.cells[key]
        yield from _differ(
            f"`opening({name}.balance)`", opening, day.last.cells[key] + collected, account.span
        )
        yield from _differ(f"`{name}.balance`", cells[key], books.cells[key], account.span)


def _signs(day: Day) -> _Faults:
    contract, cells = day.state.contract, day.state.cells
    for event in day.events:
        if isinstance(event, Payment) and event.paid < -NOISE:
            yield f"`{event.payee}` is paid {event.paid:,.2f}", event.clauses[0] if event.clauses else NOWHERE
    for item in contract.names.values():
        if isinstance(item, n.Note | n.Fee | n.Account):
            for figure in (*_CARRIED, "balance", "unpaid"):
                if (value := cells.get((item.key, figure), ZERO)) < -NOISE:
                    yield f"`{item.name.text}.{figure}` is {value:,.2f}", item.span
    for figure in ("par", "pending_recoveries", "defaults", *POOL_CASH):
        if cells["pool", figure] < -NOISE:
            yield f"`pool.{figure}` is {cells['pool', figure]:,.2f}", contract.all(n.Collateral)[0].span


def _balances(day: Day, books: Books) -> _Faults:
    """From the last date's end to this one's opening, and from there through the trace to its end."""
    last, opening, cells, kept = day.last.cells, day.state.opening, day.state.cells, books.cells
    assert opening
    for event in day.events:
        if isinstance(event, Entry) and event.kind == "deferral":
            kept[event.subject.casefold(), "unpaid"] -= event.amount
            kept[event.subject.casefold(), "deferred_interest"] += event.amount
    for item in day.state.contract.names.values():
        if not isinstance(item, n.Note | n.Fee | n.Ledger):
            continue
        key, name = item.key, item.name.text
        accrued = opening.cells[key, "current"] + opening.cells[key, "arrears_interest"]
        accrued -= last[key, "arrears_interest"]
        for figure in ("balance",) if isinstance(item, n.Ledger) else (*_CARRIED, "unpaid"):
            start = last[key, figure] + (accrued if figure == "unpaid" else ZERO)
            word = "interest_unpaid" if figure == "unpaid" and isinstance(item, n.Note) else figure
            yield from _differ(f"`opening({name}.{word})`", opening.cells[key, figure], start, item.span)
            yield from _differ(f"`{name}.{word}`", cells[key, figure], kept[key, figure], item.span)
        for figure in ("interest_paid", "principal_paid"):
            yield from _differ(f"`{name}.{figure}`", cells[key, figure], kept[key, figure], item.span)


def _pool(day: Day, books: Books) -> _Faults:
    state, before = day.state, day.last.cells["pool", "par"]
    assert state.opening
    cells, span = state.opening.cells, state.contract.all(n.Collateral)[0].span
    yield from _differ("`pool.opening_par`", cells["pool", "opening_par"], before, span)
    # Supplied collections state their own par, and a run warns if it does not roll.
    if not state.assumptions.collections:
        gone = sum(cells["pool", flow] for flow in ("scheduled_principal", "prepayments", "defaults"))
        rounded = 2 * CENT if state.contract.terms.rounding else ZERO
        yield from _differ("`opening(pool.par)`", cells["pool", "par"], before - gone, span, rounded)
    yield from _differ("`pool.par`", state.cells["pool", "par"], books.cells["pool", "par"], span)


def _own(day: Day) -> Iterator[Violation]:
    state = replace(day.state, warnings=[])
    for block in state.contract.all(n.Invariant):
        for line in block.conditions:
            condition = line.condition
            if state.read(condition):
                continue
            message = ", ".join(dict.fromkeys(_figures(state, condition))) or "it is false"
            yield Violation(block.title, state.period.end, message, condition.span, built_in=False)


def _figures(state: State, expr: n.Node) -> Iterator[str]:
    """The value of each term that a condition names."""
    if isinstance(expr, n.Binary | n.Unary | n.Conditional):
        for child in expr.children():
            yield from _figures(state, child)
    elif isinstance(expr, n.Expr) and not isinstance(expr, n.Value):
        value, form = state.read(expr), {MONEY: ",.2f", RATIO: ".10g"}.get(state.contract.unit(expr))
        if form or isinstance(value, bool | date):
            yield f"`{format_expr(expr)}` is {format(value, form) if form else str(value).lower()}"
