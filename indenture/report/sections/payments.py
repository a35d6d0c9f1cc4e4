"""One payment date: the priority of payments with its cash, and where that cash went."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from decimal import Decimal
from functools import partial

from matplotlib.figure import Figure

from indenture.dsl import nodes as n
from indenture.report.blocks import Chart, Diagram, Section, Stepper
from indenture.report.narration import clause_remark, move_cash
from indenture.report.run import Run
from indenture.report.tables import CENTS, TEXT, Table, brief, shown
from indenture.report.views import canvas, charts
from indenture.report.views.plots import note_colours
from indenture.report.views.structure import Priority, priorities
from indenture.runtime.narration import Narration, due, held_back, only, total_paid, unpaid
from indenture.runtime.trace import Entry, Payment
from indenture.scenario.values import HALF_CENT, ZERO

_SOURCES = {
    "interest": "Interest collected",
    # Collections that do not tell the kinds of principal apart count it all as scheduled.
    "scheduled principal": "Principal collected",
    "prepayments": "Principal collected",
    "earnings": "Earnings on accounts",
    "receipt": "Other receipts",
    "sale": "Sale of the pool",
}


def _brought_forward(run: Run, position: int) -> dict[str, Decimal]:
    names = (account.name.text for account in run.contract.all(n.Account))
    return {name: Decimal(run.flows.exact(f"previous({name}.balance)")[position] or 0) for name in names}


def with_figures(blank: Sequence[Priority], run: Run, narration: Narration, position: int) -> list[Priority]:
    """A copy of the deal's `priorities`, with the cash of the date at `position`, which `narration` is of."""
    balances = _brought_forward(run, position)
    move_cash(narration.outside_clauses, balances)
    diagram = [replace(priority, steps=list(map(copy, priority.steps))) for priority in blank]
    for priority in diagram:
        if isinstance(priority.block, n.Sequence):
            for step in priority.steps:
                events = narration.through(step.path[-1])
                step.moved = total_paid(events)
                limits = (limit for event in events for limit in narration.limits_after(event))
                step.remark = "; ".join(str(limit) for limit in limits if limit.clause == step.path[-1])
        elif narration.runs(priority.block.span):
            account = run.contract.names[priority.block.account.key].name.text
            _follow(priority, narration, balances, account)
        else:
            priority.idle = True
            priority.remark = "does not run on this date"
    return diagram


def priority_of_payments(run: Run, controls: Stepper) -> Section:
    """Every clause, with the cash that it moved on the report's date."""
    diagram = with_figures(priorities(run.contract), run, Narration(run.flows.trace, run.day), run.position)
    rows = []
    for priority in diagram:
        for step in priority.steps:
            indent = "    " * (len(step.path) - 1)
            rows.append([priority.title, step.label, indent + step.text, step.moved, step.remark])
    columns = [("Priority", TEXT), ("Label", TEXT), ("Clause", TEXT), ("Cash moved", CENTS), ("Remark", TEXT)]
    note = "A clause's amount includes those of the clauses that it nests or calls."
    lead = f"The payments of {shown(run.day)}, in {run.currency}."
    blocks = (controls, Diagram(diagram, Table.from_columns("", columns, rows, note)))
    return Section("Priority of payments", blocks, run.basis, lead)


def _follow(priority: Priority, narration: Narration, balances: dict[str, Decimal], account: str) -> None:
    """Put the date's figures on a waterfall that pays from `account`, and move `balances` on to its end."""
    priority.remark = f"starts with {shown(balances[account], CENTS)}"
    levels = []
    for step in priority.steps:
        events = narration.under(step.path)
        step.moved = total_paid(events)
        step.remark = clause_remark(narration, step.path)
        before = balances[account]
        # A nested clause's cash has already moved with that of its parent.
        if len(step.path) == 1:
            move_cash(events, balances)
        levels.append((before, balances[account]))
    most = max(map(max, levels))
    for step, (before, after) in zip(priority.steps, levels, strict=True):
        step.stream = (float(before / most), float(after / most)) if most >= HALF_CENT else None


def _sources_and_uses(
    run: Run, payments: Iterable[Payment]
) -> tuple[dict[str, Decimal], dict[str, Decimal], dict[str, str]]:
    """The date's sources of cash, its uses, and a colour for each use that is a payment. All are by label."""
    notes = note_colours(run.contract)
    sources: dict[str, Decimal] = defaultdict(Decimal)
    uses: dict[str, Decimal] = defaultdict(Decimal)
    colours: dict[str, str] = {}
    for name, amount in _brought_forward(run, run.position).items():
        sources[f"Brought forward in {name}"] = amount
    for payment in payments:
        if payment.debt == "deposit" or not payment.paid:
            continue
        if payment.source is None:
            sources[_SOURCES.get(payment.debt, payment.debt.capitalize())] += payment.paid
        else:
            label = _use(payment, to_note=payment.payee in notes)
            uses[label] += payment.paid
            other_colour = canvas.TEAL if payment.debt == "purchase" else canvas.GREY
            colours[label] = notes.get(payment.payee, other_colour)
    for account in run.contract.all(n.Account):
        uses[f"Carried forward in {account.name.text}"] = run.today(f"{account.name.text}.balance")
    return _without_dust(sources), _without_dust(uses), colours


def _without_dust(amounts: dict[str, Decimal]) -> dict[str, Decimal]:
    return {label: amount for label, amount in amounts.items() if amount >= HALF_CENT}


def cash_on_date(run: Run) -> Section:
    """Where the cash of the report's date came from, and where it went."""
    events = Narration(run.flows.trace, run.day).events
    payments = only(Payment, events)
    sources, uses, colours = _sources_and_uses(run, payments)
    blocks: list[Table | Chart] = []
    if uses:
        blocks.append(Chart("Where the cash went", partial(_uses, uses, colours, run.sign)))
    rows = [
        *([label, amount, ""] for label, amount in sources.items()),
        *([label, "", amount] for label, amount in uses.items()),
        ["Total", sum(sources.values(), ZERO), sum(uses.values(), ZERO)],
    ]
    columns = [("Item", TEXT), (f"Sources ({run.currency})", CENTS), (f"Uses ({run.currency})", CENTS)]
    note = "Transfers between the deal's own accounts are left out."
    blocks.append(Table.from_columns("Sources and uses", columns, rows, note, total=True))
    entries = [
        [event.subject, event.kind, event.clause or "after the last clause", event.amount]
        for event in only(Entry, events)
        if event.amount
    ]
    if entries:
        columns = [("Note or ledger", TEXT), ("Entry", TEXT), ("Clause", TEXT), ("Amount", CENTS)]
        blocks.append(Table.from_columns("Entries that move no cash", columns, entries))
    lead = f"In scenario {run.assumptions.name}." if run.assumptions.name else ""
    return Section(f"Cash on {shown(run.day)}", blocks, run.basis, lead, [_payments(payments)])


def _use(payment: Payment, to_note: bool) -> str:
    if payment.debt == "purchase":
        return "Reinvested in the pool"
    return f"{payment.payee} {payment.debt}" if to_note else f"Fee: {payment.payee}"


def _uses(uses: dict[str, Decimal], colours: dict[str, str], sign: str) -> Figure:
    figure, (axes,) = canvas.panels(height=0.23 * len(uses))
    amounts = {label: float(amount) for label, amount in uses.items()}
    total = sum(amounts.values())
    labels = [f"{brief(amount, sign)}  ({shown(amount / total, '.1%')})" for amount in amounts.values()]
    charts.bars(axes, amounts, [colours.get(label, canvas.RULE) for label in uses], labels)
    return figure


def _payments(payments: Sequence[Payment]) -> Table:
    rows = [
        [
            payment.clause,
            payment.source or "",
            payment.payee,
            payment.debt,
            payment.due,
            due(payment),
            payment.paid,
            unpaid(payment),
            payment.cash_left,
        ]
        for payment in payments
        if payment.clauses and (payment.paid or unpaid(payment) or held_back(payment))
    ]
    columns = [(heading, TEXT) for heading in ("Clause", "From", "To", "For")]
    columns += [(heading, CENTS) for heading in ("Claim", "Due", "Paid", "Short", "Cash left")]
    note = (
        "A claim is before any cap or cure amount, and has no figure if it is for all that is offered. "
        "What is due is the claim within them."
    )
    return Table.from_columns("Every payment on the date", columns, rows, note)
