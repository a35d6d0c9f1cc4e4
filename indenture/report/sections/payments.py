"""One payment date: the priority of payments with its cash, and where that cash went."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from decimal import Decimal
from functools import partial

from matplotlib.figure import Figure

from indenture.dsl import nodes as n
from indenture.report.blocks import Chart, Diagram, Section
from indenture.report.run import Run
from indenture.report.views import canvas, charts
from indenture.report.views.plots import note_colours
from indenture.report.views.structure import Priority, priorities
from indenture.report.views.tables import CENTS, TEXT, Table, brief, shown
from indenture.runtime.trace import Condition, Entry, Event, Payment, Reading
from indenture.scenario.values import HALF_CENT, ZERO

_SOURCES = {
    "interest": "Interest collected",
    "earnings": "Earnings on accounts",
    "receipt": "Other receipts",
    "sale": "Sale of the pool",
}


def _events(run: Run) -> list[Event]:
    return [event for event in run.flows.trace if event.date == run.day]


def _brought_forward(run: Run) -> dict[str, Decimal]:
    names = (account.name.text for account in run.contract.all(n.Account))
    return {name: run.today(f"previous({name}.balance)") for name in names}


def _paid(events: Iterable[Event]) -> Decimal:
    return sum((event.paid for event in events if isinstance(event, Payment)), ZERO)


def priority_of_payments(run: Run) -> Section:
    events, cash, found = _events(run), _brought_forward(run), priorities(run.contract)
    _replay((event for event in events if not event.clauses), cash)
    for priority in found:
        if isinstance(priority.block, n.Waterfall):
            account = run.contract.names[priority.block.account.key].name.text
            _follow(priority, events, cash, account)
        else:
            for step in priority.steps:
                step.moved = _paid(event for event in events if step.path[-1] in event.clauses)
    rows = [
        [priority.title, step.label, "    " * (len(step.path) - 1) + step.text, step.moved, step.remark]
        for priority in found
        for step in priority.steps
    ]
    columns = [("Priority", TEXT), ("Label", TEXT), ("Clause", TEXT), ("Cash moved", CENTS), ("Remark", TEXT)]
    lead = (
        f"Each clause in order, with the cash that it moved on {shown(run.day)}, in {run.currency}. "
        "A clause's amount includes those of the clauses that it nests or calls."
    )
    return Section("Priority of payments", [Diagram(found, Table("", columns, rows))], run.basis, lead)


def _replay(events: Iterable[Event], cash: dict[str, Decimal]) -> None:
    for event in events:
        if isinstance(event, Payment):
            if event.source:
                cash[event.source] -= event.paid
            if not event.source or event.debt == "deposit":
                cash[event.payee] += event.paid


def _follow(priority: Priority, events: Sequence[Event], cash: dict[str, Decimal], account: str) -> None:
    """Put one date's figures on a waterfall, and move `cash` on to its end."""
    if any(_skips(event) and event.clauses == (priority.block.span,) for event in events):
        priority.idle, priority.remark = True, "does not run on this date"
        return
    priority.remark = f"starts with {shown(cash[account], CENTS)}"
    by_clause = defaultdict(list)
    for event in events:
        by_clause[event.clauses[:1]].append(event)
    levels = []
    for step in priority.steps:
        own = [event for event in by_clause[step.path[:1]] if event.clauses[: len(step.path)] == step.path]
        step.moved, step.remark = _paid(own), _remark([e for e in own if e.clauses == step.path])
        before = cash[account]
        if len(step.path) == 1:
            _replay(own, cash)
        levels.append((before, cash[account]))
    most = max(map(max, levels))
    for step, (before, after) in zip(priority.steps, levels, strict=True):
        step.stream = (float(before / most), float(after / most)) if most >= HALF_CENT else None


def _skips(event: Event) -> bool:
    return isinstance(event, Condition) and not event.holds


def _remark(events: Sequence[Event]) -> str:
    failing = [event.test for event in events if isinstance(event, Reading) and not event.passes]
    if failing:
        return f"{', '.join(failing)} {'fails' if len(failing) == 1 else 'fail'}"
    short = sum((_unpaid(event) for event in events if isinstance(event, Payment)), ZERO)
    return f"{shown(short, CENTS)} not paid here" if short else ""


def _unpaid(payment: Payment) -> Decimal:
    """Interest and fees are due now. Principal is a claim on whatever comes."""
    short = (payment.due or ZERO) - payment.paid
    return short if payment.debt in ("interest", "fee") and short >= HALF_CENT else ZERO


def cash_on_date(run: Run) -> Section:
    events, notes = _events(run), note_colours(run.contract)
    sources: dict[str, Decimal] = defaultdict(Decimal)
    uses: dict[str, Decimal] = defaultdict(Decimal)
    colours: dict[str, str] = {}
    for name, amount in _brought_forward(run).items():
        sources[f"Brought forward in {name}"] = amount
    for event in events:
        if not isinstance(event, Payment) or event.debt == "deposit" or not event.paid:
            continue
        if event.source is None:
            # Collections that do not tell the kinds of principal apart count it all as scheduled.
            whole = event.debt in ("scheduled principal", "prepayments")
            label = "Principal collected" if whole else _SOURCES.get(event.debt, event.debt.capitalize())
            sources[label] += event.paid
        else:
            uses[label := _use(event, event.payee in notes)] += event.paid
            colours[label] = notes.get(event.payee, canvas.TEAL if event.debt == "purchase" else canvas.GREY)
    for account in run.contract.all(n.Account):
        uses[f"Carried forward in {account.name.text}"] = run.today(f"{account.name.text}.balance")
    sources, uses = ({k: v for k, v in side.items() if v >= HALF_CENT} for side in (sources, uses))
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
    blocks.append(Table("Sources and uses", columns, rows, note, total=True))
    entries = [
        [event.subject, event.kind, event.clause or "after the last clause", event.amount]
        for event in events
        if isinstance(event, Entry) and event.amount
    ]
    if entries:
        columns = [("Note or ledger", TEXT), ("Entry", TEXT), ("Clause", TEXT), ("Amount", CENTS)]
        blocks.append(Table("Entries that move no cash", columns, entries))
    return Section(f"Cash on {shown(run.day)}", blocks, run.basis, series=[_payments(events)])


def _use(payment: Payment, to_note: bool) -> str:
    if payment.debt == "purchase":
        return "Reinvested in the pool"
    return f"{payment.payee} {payment.debt}" if to_note else f"Fee: {payment.payee}"


def _uses(uses: dict[str, Decimal], colours: dict[str, str], sign: str) -> Figure:
    figure, (axes,) = canvas.panels(height=0.23 * len(uses))
    amounts = {label: float(amount) for label, amount in uses.items()}
    labels = [f"{brief(x, sign)}  ({shown(x / sum(amounts.values()), '.1%')})" for x in amounts.values()]
    charts.bars(axes, amounts, [colours.get(label, canvas.RULE) for label in uses], labels)
    return figure


def _payments(events: Sequence[Event]) -> Table:
    rows = [
        [event.clause, event.source or "", event.payee, event.debt, event.due, event.paid, event.cash_left]
        for event in events
        if isinstance(event, Payment) and event.clauses and (event.paid or _unpaid(event))
    ]
    columns = [(heading, TEXT) for heading in ("Clause", "From", "To", "For")]
    columns += [(heading, CENTS) for heading in ("Claim", "Paid", "Cash left")]
    note = "A claim is before any cap or cure amount, and has no figure if it is for all that is offered."
    return Table("Every payment on the date", columns, rows, note)
