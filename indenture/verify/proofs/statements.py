"""What is proved of a date. Each statement is written twice: as terms, and as a check on the interpreter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import NamedTuple

from indenture.compiler.expressions import Cell
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import NOWHERE, Span
from indenture.dsl.literals import literal
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import MONEY, RATIO, TRUTH, Unit
from indenture.runtime.reference.state import State
from indenture.runtime.trace import Payment
from indenture.scenario.values import ZERO
from indenture.verify.audit.invariants import Day, figures_named
from indenture.verify.proofs.dates import SymbolicDate
from indenture.verify.proofs.terms import Term
from indenture.verify.search.stated_date import PRICE

_NOISE = Decimal("1e-20")
"""The interpreter keeps fifty digits."""


@dataclass(frozen=True)
class Statement:
    name: str
    invariant: str
    """The auditor's name for the same thing, or the title of the deal's own invariant."""
    goals: Callable[[SymbolicDate], Iterator[Term]]
    """The conditions to prove."""
    faults: Callable[[Day], Iterator[str]]
    """Each way in which one of the interpreter's dates breaks it."""
    own: bool = False
    """Whether the deal itself states it."""
    span: Span = NOWHERE
    assumes: tuple[str, ...] = ()


def statements(contract: Contract) -> list[Statement]:
    """The built-in statements, then each line of the deal's own invariants."""
    simple_arrears = any(note.arrears == "simple" for note in contract.all(n.Note))
    of_arrears: tuple[str, ...] = ()
    if simple_arrears or any(fee.arrears_rate for fee in contract.all(n.Fee)):
        of_arrears = ("as the date starts, interest on arrears is no more than all that is unpaid",)
    built_in = [
        Statement("cash is conserved", "conservation", _conserved, _not_conserved),
        Statement("no payment or balance is negative", "non-negativity", _not_negative, _negative),
        Statement("no claim is overpaid", "overpayment", _within_claims, _overpaid),
        Statement(
            "notes and fees roll forward",
            "roll-forward",
            _rolls_forward,
            _not_rolled_forward,
            assumes=of_arrears,
        ),
    ]
    own = [_own(block, line.condition) for block in contract.all(n.Invariant) for line in block.conditions]
    return built_in + own


def _shown(day: Day, value: Decimal | bool, unit: Unit = MONEY) -> str:
    places = 4 if unit == MONEY else 14
    return literal(Decimal(f"{value:.{places}f}"), unit, day.state.contract.terms.currency)


def _total(state: State, cells: list[Cell]) -> Decimal:
    return sum((state.cells[cell] for cell in cells), ZERO)


# Cash is conserved


class _CashCells(NamedTuple):
    accounts: list[Cell]
    received: list[Cell]
    paid: list[Cell]
    """To notes and fees."""


def _cash_cells(contract: Contract) -> _CashCells:
    accounts = contract.all(n.Account)
    clauses = (node for node in contract.nodes if isinstance(node, n.Clause))
    received: list[Cell] = [("pool", flow) for flow in contract.collectors]
    received += [(account.key, "earnings") for account in accounts]
    received += [(clause.span, "paid") for clause in clauses if isinstance(clause.action, n.Receive | n.Sell)]
    parties = (*contract.all(n.Note), *contract.all(n.Fee))
    paid: list[Cell] = [
        (party.key, figure) for party in parties for figure in ("interest_paid", "principal_paid")
    ]
    return _CashCells([(account.key, "balance") for account in accounts], received, paid)


def _conserved(date: SymbolicDate) -> Iterator[Term]:
    algebra = date.algebra
    cash = _cash_cells(date.contract)
    sources = [*map(date.opening, cash.accounts), *(date[cell] for cell in cash.received)]
    uses = [date[cell] for cell in (*cash.accounts, *cash.paid)]
    uses += _purchase_costs(date)
    yield algebra.equal(algebra.total(sources), algebra.total(uses))


def _purchase_costs(date: SymbolicDate) -> Iterator[Term]:
    """The cash spent on each purchase. Its par is that cash over the price, so the two usually cancel."""
    price = date.input(PRICE)
    purchases = [date["pool", "purchases"]]
    while purchases:
        par = purchases.pop()
        if par.operation == "add":
            purchases += par.arguments
        elif par.operation == "divide" and par.arguments[1] is price:
            yield par.arguments[0]
        else:
            yield date.algebra.multiply(par, price)


def _not_conserved(day: Day) -> Iterator[str]:
    cash = _cash_cells(day.state.contract)
    sources = _total(day.last, cash.accounts) + _total(day.state, cash.received)
    uses = _total(day.state, cash.accounts + cash.paid)
    if purchases := day.state.cells["pool", "purchases"]:
        uses += purchases * day.state.assumptions.dated("purchase_price")[0].value
    if abs(sources - uses) > _NOISE:
        yield f"the deal held or received {_shown(day, sources)}, but paid or kept {_shown(day, uses)}"


# No payment or balance is negative


def admissible(date: SymbolicDate, variable: Term, value: Term) -> Iterator[Term]:
    """That a value is one of those over which a variable of the state ranges."""
    algebra = date.algebra
    if variable.low == 0:
        yield algebra.at_most(algebra.zero, value)
    if variable.truth and not value.truth:
        yield algebra.either(algebra.equal(value, algebra.zero), algebra.equal(value, algebra.one))
    if variable.whole:
        yield algebra.equal(algebra.cents(value, "nearest"), value)


def _not_negative(date: SymbolicDate) -> Iterator[Term]:
    algebra = date.algebra
    for movement in date.lowering.reader.movements:
        for value in (movement.amount, *movement.shares, movement.left):
            yield algebra.at_most(algebra.zero, date.step.terms[value])
    for cell in _cash_cells(date.contract).received:
        yield algebra.at_most(algebra.zero, date[cell])
    for port, carried in date.carried.items():
        yield from admissible(date, date.input(port), carried)


def _negative(day: Day) -> Iterator[str]:
    for event in day.events:
        if isinstance(event, Payment) and min(event.paid, event.cash_left) < -_NOISE:
            yield f"{event.clause} pays {_shown(day, event.paid)} to `{event.payee}`"
    for (owner, figure), value in day.state.cells.items():
        party = day.state.contract.names.get(owner) if isinstance(owner, str) else None
        if isinstance(party, n.Note | n.Fee | n.Account) and value < -_NOISE:
            yield f"`{party.name.text}` ends with {_shown(day, value)} as its {figure.replace('_', ' ')}"


# No claim is overpaid


def _within_claims(date: SymbolicDate) -> Iterator[Term]:
    terms = date.step.terms
    for movement in date.lowering.reader.movements:
        for share, claim in zip(movement.shares, movement.claims, strict=True):
            if claim:
                yield date.algebra.at_most(terms[share], terms[claim])


def _overpaid(day: Day) -> Iterator[str]:
    for event in day.events:
        if isinstance(event, Payment) and event.due is not None and event.paid > event.due + _NOISE:
            yield f"{event.clause} pays {_shown(day, event.paid)} on a claim of {_shown(day, event.due)}"


# Notes and fees roll forward


class _Debt(NamedTuple):
    """A note's principal, or the interest of a note or fee."""

    party: n.Named
    brought_forward: list[Cell]
    falling_due: list[Cell]
    """For principal, what is issued."""
    paid_or_carried: list[Cell]
    is_interest: bool = True


def _debts(contract: Contract) -> Iterator[_Debt]:
    parties: list[n.Note | n.Fee] = [*contract.all(n.Note), *contract.all(n.Fee)]
    for party in parties:
        key = party.key
        if isinstance(party, n.Note):
            lent: list[Cell] = [(key, "principal"), (key, "written_down")]
            yield _Debt(party, lent, [(key, "issued")], [*lent, (key, "principal_paid")], is_interest=False)
        if not party.residual:
            deferred: Cell = (key, "deferred_interest")
            yield _Debt(
                party, [deferred], [(key, "due")], [deferred, (key, "unpaid"), (key, "interest_paid")]
            )


def _rolls_forward(date: SymbolicDate) -> Iterator[Term]:
    algebra = date.algebra
    for debt in _debts(date.contract):
        owed = [*map(date.opening, debt.brought_forward), *(date[cell] for cell in debt.falling_due)]
        goal = algebra.equal(algebra.total(owed), algebra.total(date[cell] for cell in debt.paid_or_carried))
        if debt.is_interest:
            # Interest on arrears is a part of what is unpaid. That is assumed of the state, so it must last.
            part = debt.party.key, "arrears_interest"
            whole = debt.party.key, "unpaid"
            goal = algebra.both(goal, algebra.at_most(date[part], date[whole]))
            goal = algebra.either(algebra.less(date.opening(whole), date.opening(part)), goal)
        yield goal


def _not_rolled_forward(day: Day) -> Iterator[str]:
    for debt in _debts(day.state.contract):
        owed = _total(day.last, debt.brought_forward) + _total(day.state, debt.falling_due)
        accounted_for = _total(day.state, debt.paid_or_carried)
        if abs(owed - accounted_for) > _NOISE:
            claim = f"`{debt.party.name.text}` was owed {_shown(day, owed)}"
            yield f"{claim}, but {_shown(day, accounted_for)} is paid or carried forward"


# The deal's own invariants


def _own(block: n.Invariant, condition: n.Expr) -> Statement:
    name = block.title if len(block.conditions) == 1 else f"{block.title}: {format_expr(condition)}"
    goals = partial(_holds, condition)
    faults = partial(_fails, condition)
    return Statement(name, block.title, goals, faults, own=True, span=condition.span)


def _holds(condition: n.Expr, date: SymbolicDate) -> Iterator[Term]:
    yield date.algebra.less(date.algebra.zero, date.step.terms[date.lowering.readings[condition]])


def _fails(condition: n.Expr, day: Day) -> Iterator[str]:
    if day.state.read(condition):
        return
    values = []
    for figure in dict.fromkeys(figures_named(condition)):
        unit = day.state.contract.unit(figure)
        if unit in (MONEY, RATIO, TRUTH):
            values.append(f"`{format_expr(figure)}` is {_shown(day, day.state.read(figure), unit)}")
    reason = f", as {', '.join(values)}" if values else ""
    yield f"`{format_expr(condition)}` is false{reason}"
