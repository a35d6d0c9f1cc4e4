"""One run from start to finish: what each note got, and balances and cash flows over time."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from indenture.analytics.pricing.returns import (
    average_life,
    irr_discounting,
    irr_or_total_loss,
    time_of_issue,
)
from indenture.dsl import nodes as n
from indenture.report.blocks import Chart, Section
from indenture.report.run import Run
from indenture.report.tables import DAY, PERCENT, TEXT, YEARS, Table, shown
from indenture.report.views import canvas, charts
from indenture.report.views.plots import active_dates, draw_balances, draw_cash
from indenture.scenario.values import HALF_CENT

_POOL = {
    "pool.interest": ("Interest", canvas.BLUE),
    "pool.principal": ("Principal", canvas.NAVY),
    "pool.recoveries": ("Recoveries", canvas.TEAL),
    "pool.sale_proceeds": ("Sale proceeds", "#a9d18e"),
}
_HIGHEST_IRR = 1e6


def outcome(run: Run) -> Section:
    """What each note was paid over the run, with its average life and IRR."""
    flows = run.flows
    columns = [("Class", TEXT), ("Opening balance", run.money)]
    columns += [(heading, run.money) for heading in ("Interest", "Principal", "Total paid", "Still owed")]
    columns += [("Repaid on", DAY), ("Average life", YEARS), ("IRR", PERCENT)]
    note = (
        f"Amounts are in {run.currency}. Interest includes deferred interest and residual cash, and what is "
        "still owed includes arrears and write-downs. A life, in years, is given for a note that is repaid. "
        "An IRR is yearly, on the opening balance and arrears, and is given once a note's cash is complete."
    )
    rows = [_outcome(run, item) for item in run.contract.all(n.Note)]
    lead = f"From {shown(flows.start)} to {shown(flows.dates[-1])}."
    if not run.assumptions.reaches_maturity:
        lead += " The collections stop before maturity, so what is still owed is not a loss."
    table = Table.from_columns("What each class is paid", columns, rows, note).trimmed()
    return Section("Outcome", [table], run.basis, lead)


def _outcome(run: Run, note: n.Note) -> list[object]:
    """One note's row of the table."""
    name = note.name.text
    flows = run.flows
    discounting = irr_discounting(flows.start, flows.dates)
    opening = run.amounts(f"opening({name}.balance)")[0]
    owed = run.still_owed(name)
    paid = flows[f"{name}.paid"]
    principal = flows[f"{name}.principal_paid"]
    repaid = not note.residual and owed < HALF_CENT and principal.max() >= 0.005
    # A residual note's size says nothing of its worth in mid-life.
    cost_unknown = note.residual and run.assumptions.mid_life
    complete = repaid or (run.assumptions.reaches_maturity and not cost_unknown)
    stake = opening + run.amounts(f"opening({name}.arrears)")[0]
    is_issued = run.contract.is_issued(note)
    proceeds = flows[f"{name}.issue_proceeds"] if is_issued else np.zeros(len(paid))
    irr = None
    if complete and (stake or proceeds.any()):
        irr = float(irr_or_total_loss(discounting, paid - proceeds, float(stake)))
    life = average_life(principal, discounting.years) if repaid else None
    if life is not None and is_issued:
        issued = flows[f"{name}.issued"]
        life -= time_of_issue(issued, discounting.years, principal.sum() - issued.sum())
    return [
        name,
        opening if opening or not note.residual else None,
        *(run.total(f"{name}.{part}") for part in ("interest_paid", "principal_paid", "paid")),
        None if note.residual else owed,
        flows.dates[np.flatnonzero(paid >= 0.005)[-1]] if repaid else None,
        life,
        irr if irr is not None and irr <= _HIGHEST_IRR else None,
    ]


def over_time(run: Run) -> Section:
    """Charts and tables of balances and cash flows by date."""
    flows = run.flows
    contract = run.contract
    notes = [note.name.text for note in contract.all(n.Note)]
    rated = [note.name.text for note in contract.all(n.Note) if not note.residual]
    held = [item.name.text for item in (*contract.all(n.Account), *contract.all(n.Ledger))]
    fees = [fee.name.text for fee in contract.all(n.Fee)]

    def chart(title: str, draw: Callable[..., charts.Key], **options: str) -> Chart:
        return Chart(title, partial(_single, partial(draw, flows=flows, contract=contract, **options)))

    def table(title: str, columns: Sequence[tuple[str, str]]) -> Table:
        rows = list(zip(flows.dates, *(flows.exact(column) for _, column in columns), strict=True))
        headings = [("Date", DAY), *((heading, run.money) for heading, _ in columns)]
        return Table.from_columns(title, headings, rows, f"Amounts are in {run.currency}.")

    def each(names: Sequence[str], figure: str) -> list[tuple[str, str]]:
        return [(name, f"{name}.{figure}") for name in names]

    pool = [(label, column) for column, (label, _) in _POOL.items() if column in flows]
    pool += [("Defaults", "pool.defaults"), ("Losses", "pool.losses")]
    if "pool.purchases" in flows:
        pool.append(("Purchases", "pool.purchases"))
    series = [
        table("Note balances", each(rated, "balance")),
        table("Interest and residual cash", each(notes, "interest_paid")),
        table("Principal paid", each(notes, "principal_paid")),
        table("Fees paid", each(fees, "paid")),
        table("Accounts and ledgers", each(held, "balance")),
        table("Pool", [*pool, ("Performing par", "pool.par")]),
    ]
    blocks = [
        chart("Note balances and performing par, after each date", draw_balances),
        chart("Interest and residual cash paid on each date", draw_cash, figure="interest_paid"),
        chart("Principal paid on each date", draw_cash, figure="principal_paid"),
        Chart("Collections and defaults", partial(_single, partial(_collections, run=run))),
    ]
    series = [item for item in series if len(item.columns) > 1]
    last = active_dates(flows, contract)[-1]
    lead = ""
    if last < flows.dates[-1]:
        lead = f"The charts stop on {shown(last)}. After that there is no pool, and the notes get no cash."
    return Section("Balances and cash flows", blocks, run.basis, lead, series)


def _single(draw: Callable[..., charts.Key]) -> Figure:
    """A figure of one panel, with its legend."""
    figure, (axes,) = canvas.panels(height=2.3)
    canvas.legend(figure, draw(axes))
    return figure


def _collections(axes: Axes, run: Run) -> charts.Key:
    flows = run.flows
    collected = [name for name in _POOL if name in flows and any(flows.exact(name))]
    series = {label: flows[name] for name, (label, _) in _POOL.items() if name in collected}
    dates = active_dates(flows, run.contract)
    key = charts.columns(axes, dates, series, dict(_POOL.values()), run.sign)
    return key + charts.overlay(axes, dates, "Defaults", flows["pool.defaults"], canvas.RED)
