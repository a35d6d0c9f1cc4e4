"""One run from start to finish: what each note got, and balances and cash flows over time."""

from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import brentq

from indenture.dsl import nodes as n
from indenture.report.blocks import Chart, Section
from indenture.report.run import Run
from indenture.report.views import canvas, charts
from indenture.report.views.plots import active_dates, draw_balances, draw_cash
from indenture.report.views.summaries import DEBTS
from indenture.report.views.tables import DAY, PERCENT, TEXT, YEARS, Table, shown
from indenture.scenario.values import HALF_CENT, ZERO

_POOL = {
    "pool.interest": ("Interest", canvas.BLUE),
    "pool.principal": ("Principal", canvas.NAVY),
    "pool.recoveries": ("Recoveries", canvas.TEAL),
    "pool.sale_proceeds": ("Sale proceeds", "#a9d18e"),
}
_RATES = (-0.999999, 1e6)


def outcome(run: Run) -> Section:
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
    if not run.a.reaches_maturity:
        lead += " The collections stop before maturity, so what is still owed is not a loss."
    table = Table("What each class is paid", columns, rows, note).trimmed()
    return Section("Outcome", [table], run.basis, lead)


def _outcome(run: Run, note: n.Note) -> list[object]:
    name, flows = note.name.text, run.flows
    years = np.array([(day - flows.start).days / 365 for day in flows.dates])
    opening = run.amounts(f"opening({name}.balance)")[0]
    debts = [f"{name}.{part}" for part in DEBTS]
    owed = [
        sum(parts, ZERO)
        for parts in zip(*(run.amounts(debt) for debt in debts if debt in flows), strict=True)
    ]
    paid, principal = flows[f"{name}.paid"], flows[f"{name}.principal_paid"]
    repaid = not note.residual and owed[-1] < HALF_CENT and principal.max() >= 0.005
    # A residual note's size says nothing of its worth in mid-life.
    complete = repaid or (run.a.reaches_maturity and not (note.residual and run.a.mid_life))
    stake = opening + run.amounts(f"opening({name}.arrears)")[0]
    return [
        name,
        opening if opening or not note.residual else None,
        *(run.total(f"{name}.{part}") for part in ("interest_paid", "principal_paid", "paid")),
        None if note.residual else owed[-1],
        flows.dates[np.flatnonzero(paid >= 0.005)[-1]] if repaid else None,
        principal @ years / principal.sum() if repaid else None,
        _irr(stake, paid, years) if complete and stake else None,
    ]


def _irr(stake: Decimal, cash: np.ndarray, years: np.ndarray) -> float | None:
    def surplus(growth: float) -> float:
        return float(cash @ np.exp(np.minimum(-growth * years, 600))) - float(stake)

    low, high = np.log1p(_RATES)
    if surplus(low) <= 0:
        return -1.0
    return None if surplus(high) > 0 else float(np.expm1(brentq(surplus, low, high, xtol=1e-14)))


def over_time(run: Run) -> Section:
    flows, contract = run.flows, run.contract
    notes = [note.name.text for note in contract.all(n.Note)]
    rated = [note.name.text for note in contract.all(n.Note) if not note.residual]
    held = [item.name.text for item in (*contract.all(n.Account), *contract.all(n.Ledger))]
    fees = [fee.name.text for fee in contract.all(n.Fee)]

    def chart(title: str, draw: Callable[..., charts.Key], **options: str) -> Chart:
        return Chart(title, partial(_single, partial(draw, flows=flows, contract=contract, **options)))

    def table(title: str, columns: Sequence[tuple[str, str]]) -> Table:
        rows = list(zip(flows.dates, *(flows.exact(column) for _, column in columns), strict=True))
        headings = [("Date", DAY), *((heading, run.money) for heading, _ in columns)]
        return Table(title, headings, rows, f"Amounts are in {run.currency}.")

    def each(names: Sequence[str], figure: str) -> list[tuple[str, str]]:
        return [(name, f"{name}.{figure}") for name in names]

    pool = [(label, column) for column, (label, _) in _POOL.items() if column in flows]
    pool += [("Defaults", "pool.defaults"), ("Losses", "pool.losses")]
    pool += [("Purchases", "pool.purchases")] * ("pool.purchases" in flows)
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
    lead = f"The charts stop on {shown(last)}. After that there is no pool, and the notes get no cash."
    return Section("Balances and cash flows", blocks, run.basis, lead * (last < flows.dates[-1]), series)


def _single(draw: Callable[..., charts.Key]) -> Figure:
    figure, (axes,) = canvas.panels(height=2.3)
    canvas.legend(figure, draw(axes))
    return figure


def _collections(axes: Axes, run: Run) -> charts.Key:
    flows = run.flows
    series = {label: flows[name] for name, (label, _) in _POOL.items() if name in flows and flows[name].any()}
    dates = active_dates(flows, run.contract)
    key = charts.columns(axes, dates, series, dict(_POOL.values()), run.sign)
    return key + charts.overlay(axes, dates, "Defaults", flows["pool.defaults"], canvas.RED)
