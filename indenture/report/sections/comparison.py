"""What each class is paid, and still owed, in each of several scenarios."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic
from indenture.report.blocks import Section
from indenture.report.run import Run
from indenture.report.scenarios import OtherScenarios
from indenture.report.tables import TEXT, Table, shown
from indenture.report.views.markup import place
from indenture.scenario.values import HALF_CENT

Audible = Callable[[Iterable[Diagnostic]], Sequence[Diagnostic]]
"""Leaves out the warnings that are silenced."""


def comparison(main: Run, others: OtherScenarios, audible: Audible, *, overridden: bool) -> Section:
    """A row for each scenario, the report's own first."""
    runs = [main, *others.runs]
    notes = main.contract.all(n.Note)

    def table(title: str, names: list[str], amount: Callable[[Run, str], Decimal], note: str = "") -> Table:
        rows = [[_label(run, main), *(amount(run, name) for name in names)] for run in runs]
        columns = [("Scenario", TEXT), *((name, main.money) for name in names)]
        return Table.from_columns(title, columns, rows, note)

    left_out = "; ".join(f"{name} ({reason})" for name, reason in others.left_out.items())
    blocks = [
        table(
            "Total paid to each class",
            [note.name.text for note in notes],
            lambda run, name: run.total(f"{name}.paid"),
            f"Left out: {left_out}." if left_out else "",
        )
    ]
    debts = [note.name.text for note in notes if not note.residual]
    if any(run.still_owed(name) >= HALF_CENT for run in runs for name in debts):
        blocks.append(table("Still owed at the end", debts, Run.still_owed))
    warnings = [
        [run.assumptions.name, place(item), item.message]
        for run in others.runs
        for item in audible(run.flows.warnings)
        if item not in main.flows.warnings
    ]
    if warnings:
        columns = [("Scenario", TEXT), ("Where", TEXT), ("Warning", TEXT)]
        blocks.append(Table.from_columns("Warnings of the other scenarios", columns, warnings))
    lead = f"Amounts are in {main.currency}."
    if overridden:
        lead += " The overrides apply to every scenario."
    return Section("Scenarios", blocks, lead=lead)


def _label(run: Run, main: Run) -> str:
    label = run.assumptions.name or "none"
    if run.basis:
        label += ", one path"
    if run.flows.start != main.flows.start:
        label += f", from {shown(run.flows.start)}"
    return label
