"""One run, as `indenture run` prints it."""

from collections.abc import Iterator, Sequence

from indenture.analytics.compliance.units import unit_of_figure
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.report.summaries import DEBTS
from indenture.report.tables import Table
from indenture.report.terminal.output import Output, run_title, summary
from indenture.runtime.flows import Flows

_SMALL_DEAL = 100_000
"""A deal that pays no note this much is shown to the cent."""


def flows_output(contract: Contract, flows: Flows, chosen: Sequence[str], *, soft: bool) -> Output:
    """An overview, or else the `chosen` columns. CSV and JSON have every column unless some are chosen."""
    names = chosen or flows.columns
    in_cents = contract.terms.rounding and not soft
    rows = [dict(zip(("date", *names), row, strict=True)) for row in _rows(flows, names)]
    money = ".2f" if in_cents else ".6f"
    csv_formats = [money if unit == "money" else ".10f" for unit in _units(flows, names)]
    return Output(
        text=[_by_date(contract, flows, names, names, ",.2f", 4)] if chosen else _overview(contract, flows),
        csv=Table(["date", *names], _rows(flows, names), ["", *csv_formats]),
        data={"deal": contract.title, "scenario": flows.scenario, "rows": rows},
    )


def _rows(flows: Flows, names: Sequence[str]) -> list[tuple[object, ...]]:
    return list(zip(flows.dates, *map(flows.exact, names), strict=True))


def _units(flows: Flows, names: Sequence[str]) -> list[str]:
    units = {name.casefold(): unit for name, unit in flows.units.items()}
    return [units[name.casefold()] for name in names]


def _by_date(
    contract: Contract,
    flows: Flows,
    names: Sequence[str],
    headings: Sequence[str],
    money: str,
    places: int,
    title: str = "",
) -> Table:
    """A table for a terminal. `money` is a format, and other figures have `places` decimals."""
    formats = []
    for name, unit in zip(names, _units(flows, names), strict=True):
        if unit == "money":
            formats.append(money)
        elif unit == "ratio" and unit_of_figure(contract, contract.expression(name)) == "number":
            formats.append(f",.{places}f")
        else:
            formats.append(f".{places}%")
    return Table(["date", *headings], _rows(flows, names), ["", *formats], title)


def _total(flows: Flows, name: str) -> float:
    return sum(float(cell or 0) for cell in flows.exact(name))


def _note_row(flows: Flows, note: n.Note) -> tuple[object, ...]:
    name = note.name.text
    paid = (_total(flows, f"{name}.{figure}") for figure in ("interest_paid", "principal_paid", "paid"))
    return name, *paid, None if note.residual else _at_the_end(flows, name, "balance", "interest_unpaid")


def _at_the_end(flows: Flows, note: str, *figures: str) -> float:
    """The sum of some of a note's figures after the last date."""
    columns = (f"{note}.{figure}" for figure in figures)
    return sum(float(flows.exact(column)[-1] or 0) for column in columns if column in flows)


def _debts_in_brief(contract: Contract, flows: Flows) -> str:
    debts = [note.name.text for note in contract.all(n.Note) if not note.residual]
    unpaid = [name for name in debts if _at_the_end(flows, name, *DEBTS) >= 0.005]
    if unpaid:
        return f"Not paid in full by then: {', '.join(unpaid)}."
    return "Every note with a claim is paid in full." if debts else ""


def _tests_in_brief(contract: Contract, flows: Flows) -> str:
    """The tests that fail first. One that is cured within its date does not show in these columns."""
    passes = {test.name.text: flows.exact(f"{test.name.text}.passes") for test in contract.running_tests}
    for position, day in enumerate(flows.dates):
        if failing := [name for name, by_date in passes.items() if not by_date[position]]:
            return f"The first date to end with a failed test is {day}: {', '.join(failing)}."
    return "No date ends with a failed test." if passes and not contract.on_request else ""


def _overview(contract: Contract, flows: Flows) -> Iterator[Table | str]:
    title = f"{run_title(contract.title, flows.scenario)}: {flows.dates[0]} to {flows.dates[-1]}"
    yield "\n".join(
        filter(None, (title, summary(_debts_in_brief(contract, flows), _tests_in_brief(contract, flows))))
    )
    notes = contract.all(n.Note)
    headings = ["note", "interest", "principal", "total paid", "still owed"]
    yield Table(headings, [_note_row(flows, note) for note in notes], ["", *[",.2f"] * 4])

    paid = {note.name.text: f"{note.name.text}.paid" for note in notes}
    balances = {note.name.text: f"{note.name.text}.balance" for note in notes if not note.residual}
    ratios = {test.name.text: f"{test.name.text}.ratio" for test in contract.running_tests}
    small = all(_total(flows, column) < _SMALL_DEAL for column in paid.values())
    money = ",.2f" if small else ",.0f"
    sections = {
        "Cash paid": paid,
        "Balances": {**balances, "pool": "pool.par"},
        "Tests, at the end of each date": ratios,
    }
    for title, columns in sections.items():
        if columns:
            yield _by_date(contract, flows, list(columns.values()), list(columns), money, 2, title)
