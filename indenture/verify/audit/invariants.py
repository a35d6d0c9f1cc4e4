"""What must hold on every date of a run: the built-in invariants, and the deal's own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal

from indenture.api.deal import Deal
from indenture.api.internals import assume
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import NOWHERE, Diagnostic, Span
from indenture.dsl.printer import format_expr
from indenture.dsl.reads import parts
from indenture.dsl.vocabulary import ISSUE_FIGURES, MONEY, POOL_CASH, RATIO, TRUTH
from indenture.runtime.columns import Column
from indenture.runtime.reference.interpreter import Interpreter
from indenture.runtime.reference.run import interpreter_for
from indenture.runtime.reference.state import State
from indenture.runtime.trace import Entry, Event, Payment
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.overrides import Overrides
from indenture.scenario.review import review
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import CENT, ZERO, exact_arithmetic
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
    """One invariant that is false on one date."""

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

    @property
    def opening(self) -> State:
        """After the date's collections and accruals, and before its first clause."""
        assert self.state.opening
        return self.state.opening


@exact_arithmetic
def check_invariants(
    deal: Deal,
    scenario: str | None = None,
    *,
    overrides: Overrides = None,
    collections: Supply | None = None,
    seed: int = 0,
    path: int = 0,
) -> list[Violation]:
    """Run one scenario on the reference engine, and give each invariant's first violation.

    Args:
        deal: A loaded deal.
        scenario: By default `base`, or else the deal's first.
        overrides: Settings that outrank the scenario's.
        collections: Collections to use in place of the pool model.
        seed: For a random scenario.
        path: Which of the seed's paths to run.
    """
    interpreter = prepare(assume(deal, scenario, overrides, collections), seed=seed, path=path)
    first: dict[tuple[str, bool], Violation] = {}
    for day in follow(interpreter):
        for violation in violations(day):
            first.setdefault((violation.invariant, violation.built_in), violation)
    return list(first.values())


def own_conditions(contract: Contract) -> list[n.Expr]:
    """Each line of each of the deal's `invariant` blocks."""
    return [line.condition for block in contract.all(n.Invariant) for line in block.conditions]


def prepare(assumptions: Assumptions, *, own: bool = True, seed: int = 0, path: int = 0) -> Interpreter:
    """Review a scenario, and set the interpreter at its start. `own` readies the deal's own invariants."""
    conditions = own_conditions(assumptions.contract) if own else []
    review(assumptions, conditions)
    draw = None
    if assumptions.random:
        from indenture.runtime.compiled.single_path import draw_path

        draw = draw_path(assumptions, seed, path)
    return interpreter_for(assumptions, [Column("", expr, TRUTH) for expr in conditions], draw)


def follow(interpreter: Interpreter) -> Iterator[Day]:
    """Run date by date, giving each date its own part of the trace."""
    last = interpreter.state
    events_before = 0
    for state in interpreter.dates():
        yield Day(last, state, interpreter.events[events_before:])
        last = state
        events_before = len(interpreter.events)


def violations(day: Day) -> list[Violation]:
    """Every invariant that this date breaks."""
    broken: list[Violation] = []

    def fail(name: str, message: str, span: Span) -> None:
        broken.append(Violation(name, day.state.period.end, message, span))

    books = Audit(day.opening, day.events, fail).run()
    for name, faults in (
        ("conservation", _total_cash(day)),
        ("conservation", _each_account(day, books)),
        ("non-negativity", _signs(day)),
        ("roll-forward", _balances(day, books)),
        ("roll-forward", _pool(day, books)),
    ):
        for message, span in faults:
            fail(name, message, span)
    return [*broken, *_own(day)]


_Faults = Iterator[tuple[str, Span]]
"""Each thing that is wrong, and where."""


def _differ(what: str, actual: Decimal, expected: Decimal, span: Span, within: Decimal = ZERO) -> _Faults:
    if abs(actual - expected) > within + NOISE:
        yield f"{what} is {actual:,.2f}, but should be {expected:,.2f}", span


def _total_cash(day: Day) -> _Faults:
    contract = day.state.contract
    cells = day.state.cells
    accounts = contract.all(n.Account)
    payments = [event for event in day.events if isinstance(event, Payment)]
    cash_in = sum((cells["pool", flow] for flow in POOL_CASH if flow in contract.collectors), ZERO)
    cash_in += cells["pool", "sale_proceeds"] + sum(cells[account.key, "earnings"] for account in accounts)
    cash_in += sum(event.paid for event in payments if event.debt == "receipt")
    cash_in += sum(cells[note.key, "issue_proceeds"] for note in contract.issued_notes)
    cash_out = sum((event.paid for event in payments if event.debt == "purchase"), ZERO)
    for party in (*contract.all(n.Note), *contract.all(n.Fee)):
        cash_out += cells[party.key, "interest_paid"] + cells[party.key, "principal_paid"]
    before = sum((day.last.cells[account.key, "balance"] for account in accounts), ZERO)
    after = sum((cells[account.key, "balance"] for account in accounts), ZERO)
    header = contract.all(n.Header)[0]
    yield from _differ("the cash in the accounts", after, before + cash_in - cash_out, header.span)


def _each_account(day: Day, books: Books) -> _Faults:
    contract = day.state.contract
    cells = day.state.cells
    for account in contract.all(n.Account):
        balance = account.key, "balance"
        name = account.name.text
        flows = (flow for flow, taker in contract.collectors.items() if taker.key == account.key)
        collected = sum(cells["pool", flow] for flow in flows) + cells[account.key, "earnings"]
        expected = day.last.cells[balance] + collected
        yield from _differ(f"`opening({name}.balance)`", day.opening.cells[balance], expected, account.span)
        yield from _differ(f"`{name}.balance`", cells[balance], books.cells[balance], account.span)


def _signs(day: Day) -> _Faults:
    contract = day.state.contract
    cells = day.state.cells
    for event in day.events:
        if isinstance(event, Payment) and event.paid < -NOISE:
            yield f"`{event.payee}` is paid {event.paid:,.2f}", event.clauses[0] if event.clauses else NOWHERE
    for party in contract.names.values():
        if isinstance(party, n.Note | n.Fee | n.Account):
            for figure in (*_CARRIED, "balance", "unpaid"):
                if (value := cells.get((party.key, figure), ZERO)) < -NOISE:
                    yield f"`{party.name.text}.{figure}` is {value:,.2f}", party.span
    for figure in ("par", "pending_recoveries", "defaults", *POOL_CASH):
        if cells["pool", figure] < -NOISE:
            yield f"`pool.{figure}` is {cells['pool', figure]:,.2f}", contract.all(n.Collateral)[0].span


def _balances(day: Day, books: Books) -> _Faults:
    """From the last date's end to this one's opening, and from there through the trace to its end."""
    last = day.last.cells
    opening = day.opening.cells
    ending = day.state.cells
    audited = books.cells
    for event in day.events:
        if isinstance(event, Entry) and event.kind == "deferral":
            audited[event.subject.casefold(), "unpaid"] -= event.amount
            audited[event.subject.casefold(), "deferred_interest"] += event.amount
    for owner in day.state.contract.names.values():
        if not isinstance(owner, n.Note | n.Fee | n.Ledger):
            continue
        key = owner.key
        name = owner.name.text
        accrued = opening[key, "current"] + opening[key, "arrears_interest"] - last[key, "arrears_interest"]
        carried = ("balance",) if isinstance(owner, n.Ledger) else (*_CARRIED, "unpaid")
        for figure in carried:
            brought_forward = last[key, figure] + (accrued if figure == "unpaid" else ZERO)
            word = "interest_unpaid" if figure == "unpaid" and isinstance(owner, n.Note) else figure
            yield from _differ(f"`opening({name}.{word})`", opening[key, figure], brought_forward, owner.span)
            yield from _differ(f"`{name}.{word}`", ending[key, figure], audited[key, figure], owner.span)
        for figure in ("interest_paid", "principal_paid", *ISSUE_FIGURES):
            yield from _differ(f"`{name}.{figure}`", ending[key, figure], audited[key, figure], owner.span)


def _pool(day: Day, books: Books) -> _Faults:
    state = day.state
    opening = day.opening.cells
    last_par = day.last.cells["pool", "par"]
    span = state.contract.all(n.Collateral)[0].span
    yield from _differ("`pool.opening_par`", opening["pool", "opening_par"], last_par, span)
    # Supplied collections state their own par, and a run warns if it does not roll.
    if not state.assumptions.collections:
        gone = sum(opening["pool", flow] for flow in ("scheduled_principal", "prepayments", "defaults"))
        rounding = 2 * CENT if state.contract.terms.rounding else ZERO
        yield from _differ("`opening(pool.par)`", opening["pool", "par"], last_par - gone, span, rounding)
    yield from _differ("`pool.par`", state.cells["pool", "par"], books.cells["pool", "par"], span)


def _own(day: Day) -> Iterator[Violation]:
    """The violations of the deal's own invariants."""
    state = replace(day.state, warnings=[])
    for block in state.contract.all(n.Invariant):
        for line in block.conditions:
            condition = line.condition
            if state.read(condition):
                continue
            message = ", ".join(dict.fromkeys(_values_read(state, condition))) or "it is false"
            yield Violation(block.title, state.period.end, message, condition.span, built_in=False)


def figures_named(expr: n.Node) -> Iterator[n.Expr]:
    """The operands of a condition's arithmetic and logic, other than its written values."""
    if isinstance(expr, n.Binary | n.Unary | n.Conditional):
        for operand in parts(expr):
            yield from figures_named(operand)
    elif isinstance(expr, n.Expr) and not isinstance(expr, n.Value):
        yield expr


def _values_read(state: State, condition: n.Expr) -> Iterator[str]:
    for figure in figures_named(condition):
        value = state.read(figure)
        number_format = {MONEY: ",.2f", RATIO: ".10g"}.get(state.contract.unit(figure))
        if number_format:
            yield f"`{format_expr(figure)}` is {value:{number_format}}"
        elif isinstance(value, bool | date):
            yield f"`{format_expr(figure)}` is {str(value).lower()}"
