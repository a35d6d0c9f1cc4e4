"""What is proved of a date. Each statement is written twice: as terms, and as a check on the interpreter."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from indenture.compiler.expressions import Cell
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.printer import format_expr
from indenture.dsl.vocabulary import MONEY, RATIO, TRUTH, Unit
from indenture.runtime.trace import Payment
from indenture.scenario.values import ZERO
from indenture.verify.proofs.dates import PRICE, Date
from indenture.verify.proofs.replay import Run, literal
from indenture.verify.proofs.terms import Term

_NOISE = Decimal("1e-20")
"""The interpreter keeps fifty digits."""


@dataclass(frozen=True)
class Statement:
    name: str
    goals: Callable[[Date], Iterator[Term]]
    faults: Callable[[Date, Run], Iterator[str]]
    own: bool = False
    """Whether the deal itself states it."""
    assumes: tuple[str, ...] = ()


def conditions(contract: Contract) -> list[n.Expr]:
    return [line.condition for block in contract.all(n.Invariant) for line in block.conditions]


def statements(contract: Contract) -> list[Statement]:
    simple = [note.arrears == "simple" for note in contract.all(n.Note)]
    simple += [bool(fee.arrears_rate) for fee in contract.all(n.Fee)]
    arrears = ("as the date starts, interest on arrears is no more than all that is unpaid",) * any(simple)
    found = [
        Statement("cash is conserved", _conserved, _not_conserved),
        Statement("no payment or balance is negative", _not_negative, _negative),
        Statement("no claim is overpaid", _within_claims, _overpaid),
        Statement("notes and fees roll forward", _rolls_forward, _not_rolled_forward, assumes=arrears),
    ]
    for block in contract.all(n.Invariant):
        for line in block.conditions:
            name = block.title + f": {format_expr(line.condition)}" * (len(block.conditions) > 1)
            found.append(
                Statement(name, partial(_holds, line.condition), partial(_fails, line.condition), own=True)
            )
    return found


def _shown(date: Date, value: Decimal | bool, kind: Unit = MONEY) -> str:
    return literal(date, Decimal(f"{value:.{4 if kind == MONEY else 14}f}"), kind)


def _cash_cells(contract: Contract) -> tuple[list[Cell], list[Cell], list[Cell]]:
    """The accounts, the cash that comes in, and the cash that goes to notes and fees."""
    accounts = contract.all(n.Account)
    clauses = (node for node in contract.nodes if isinstance(node, n.Clause))
    received: list[Cell] = [("pool", flow) for flow in contract.collectors]
    received += [(account.key, "earnings") for account in accounts]
    received += [(clause.span, "paid") for clause in clauses if isinstance(clause.action, n.Receive | n.Sell)]
    parties = (*contract.all(n.Note), *contract.all(n.Fee))
    paid: list[Cell] = [
        (party.key, figure) for party in parties for figure in ("interest_paid", "principal_paid")
    ]
    return [(account.key, "balance") for account in accounts], received, paid


def _conserved(date: Date) -> Iterator[Term]:
    x, (accounts, received, paid) = date.algebra, _cash_cells(date.contract)
    sources = [*map(date.opening, accounts), *(date[cell] for cell in received)]
    uses = [date[cell] for cell in (*accounts, *paid)]
    price, purchases = date.input(PRICE), [date["pool", "purchases"]]
    while purchases:
        par = purchases.pop()
        if par.operation == "add":
            purchases += par.arguments
        else:
            cancels = par.operation == "divide" and par.arguments[1] is price
            uses.append(par.arguments[0] if cancels else x.multiply(par, price))
    yield x.equal(x.total(sources), x.total(uses))


def _not_conserved(date: Date, run: Run) -> Iterator[str]:
    accounts, received, paid = _cash_cells(date.contract)
    before, after = run.before.cells, run.after.cells
    sources = sum((before[cell] for cell in accounts), ZERO) + sum(after[cell] for cell in received)
    uses = after["pool", "purchases"] * run.after.assumptions.dated("purchase_price")[0].value
    uses += sum(after[cell] for cell in (*accounts, *paid))
    if abs(sources - uses) > _NOISE:
        yield f"the deal held or received {_shown(date, sources)}, but paid or kept {_shown(date, uses)}"


def admissible(date: Date, variable: Term, value: Term) -> Iterator[Term]:
    """That a value is one of those over which a variable of the state ranges."""
    x = date.algebra
    if variable.low == 0:
        yield x.at_most(x.zero, value)
    if variable.truth and not value.truth:
        yield x.either(x.equal(value, x.zero), x.equal(value, x.one))
    if variable.whole:
        yield x.equal(x.cents(value, "nearest"), value)


def _not_negative(date: Date) -> Iterator[Term]:
    x = date.algebra
    for movement in date.lowering.reader.movements:
        for value in (movement.amount, *movement.shares, movement.left):
            yield x.at_most(x.zero, date.step.terms[value])
    for cell in _cash_cells(date.contract)[1]:
        yield x.at_most(x.zero, date[cell])
    for port, carried in date.carried.items():
        yield from admissible(date, date.input(port), carried)


def _negative(date: Date, run: Run) -> Iterator[str]:
    for event in run.events:
        if isinstance(event, Payment) and min(event.paid, event.cash_left) < -_NOISE:
            yield f"{event.clause} pays {_shown(date, event.paid)} to `{event.payee}`"
    for (owner, figure), value in run.after.cells.items():
        party = date.contract.names.get(owner) if isinstance(owner, str) else None
        if isinstance(party, n.Note | n.Fee | n.Account) and value < -_NOISE:
            yield f"`{party.name.text}` ends with {_shown(date, value)} as its {figure.replace('_', ' ')}"


def _within_claims(date: Date) -> Iterator[Term]:
    terms = date.step.terms
    for movement in date.lowering.reader.movements:
        for share, claim in zip(movement.shares, movement.claims, strict=True):
            if claim:
                yield date.algebra.at_most(terms[share], terms[claim])


def _overpaid(date: Date, run: Run) -> Iterator[str]:
    for event in run.events:
        if isinstance(event, Payment) and event.due is not None and event.paid > event.due + _NOISE:
            yield f"{event.clause} pays {_shown(date, event.paid)} on a claim of {_shown(date, event.due)}"


def _debts(contract: Contract) -> Iterator[tuple[n.Named, list[Cell], list[Cell], list[Cell]]]:
    """For each debt: what the last date left, what this one adds, and where it all ends up."""
    for party in (*contract.all(n.Note), *contract.all(n.Fee)):
        key = party.key
        if isinstance(party, n.Note):
            lent: list[Cell] = [(key, "principal"), (key, "written_down")]
            yield party, lent, [], [*lent, (key, "principal_paid")]
        if not getattr(party, "residual", False):
            deferred: Cell = (key, "deferred_interest")
            yield party, [deferred], [(key, "due")], [deferred, (key, "unpaid"), (key, "interest_paid")]


def _rolls_forward(date: Date) -> Iterator[Term]:
    x = date.algebra
    for party, left, added, ends in _debts(date.contract):
        owed = x.total([*map(date.opening, left), *(date[cell] for cell in added)])
        goal = x.equal(owed, x.total(date[cell] for cell in ends))
        if added:
            # Interest on arrears is a part of what is unpaid. That is assumed of the state, so it must last.
            part, whole = (party.key, "arrears_interest"), (party.key, "unpaid")
            goal = x.both(goal, x.at_most(date[part], date[whole]))
            goal = x.either(x.less(date.opening(whole), date.opening(part)), goal)
        yield goal


def _not_rolled_forward(date: Date, run: Run) -> Iterator[str]:
    before, after = run.before.cells, run.after.cells
    for party, left, added, ends in _debts(date.contract):
        owed = sum((before[cell] for cell in left), ZERO) + sum(after[cell] for cell in added)
        found = sum((after[cell] for cell in ends), ZERO)
        if abs(owed - found) > _NOISE:
            claim = f"`{party.name.text}` was owed {_shown(date, owed)}"
            yield f"{claim}, but {_shown(date, found)} is paid or carried forward"


def _holds(condition: n.Expr, date: Date) -> Iterator[Term]:
    x = date.algebra
    yield x.less(x.zero, date.step.terms[date.lowering.readings[condition]])


def _fails(condition: n.Expr, date: Date, run: Run) -> Iterator[str]:
    if not run.after.read(condition):
        units = {figure: date.contract.unit(figure) for figure in _figures(condition)}
        shown = [
            f"`{format_expr(figure)}` is {_shown(date, run.after.read(figure), kind)}"
            for figure, kind in units.items()
            if kind in (MONEY, RATIO, TRUTH)
        ]
        yield f"`{format_expr(condition)}` is false" + f", as {', '.join(shown)}" * bool(shown)


def _figures(expr: n.Node) -> Iterator[n.Expr]:
    if isinstance(expr, n.Name | n.Attribute | n.Call | n.Under):
        yield expr
    else:
        for child in expr.children():
            yield from _figures(child)
