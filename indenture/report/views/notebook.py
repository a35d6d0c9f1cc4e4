"""What a notebook shows for a deal and for each result."""

from collections.abc import Iterable, Sequence
from itertools import islice, product

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic
from indenture.report.summaries import DEBTS, ERROR, simulation_tables, unusual_methods
from indenture.report.tables import CENTS, DAY, FINE, TEXT, Table, shown
from indenture.report.views import structure
from indenture.report.views.markup import templates
from indenture.runtime.flows import Flows, flows_contract
from indenture.runtime.results import Gradient, Grid, Simulation
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import exact_arithmetic

_ROWS = 12
_GRID_ROWS = 30


def _show(
    title: str,
    subtitle: str,
    tables: Iterable[Table],
    warnings: Iterable[Diagnostic],
    priorities: Sequence[structure.Priority] = (),
) -> str:
    page = templates().get_template("notebook.html")
    return page.render(
        title=title, subtitle=subtitle, tables=tables, warnings=warnings, priorities=priorities
    )


@exact_arithmetic
def show_deal(deal: Deal) -> str:
    """The notes, and the priority of payments."""
    contract = contract_of(deal)
    notes = structure.capital_table(Assumptions(collateral_of(deal), None))
    subtitle = structure.terms_line(contract)
    subtitle += f" · scenarios: {', '.join(deal.scenarios)}" if deal.scenarios else ""
    return _show(deal.name, subtitle, [notes], deal.warnings, structure.priorities(contract))


def show_flows(flows: Flows) -> str:
    """Each note's totals, and the first dates."""
    contract = flows_contract(flows)
    notes = contract.all(n.Note) if contract else []
    tables = [_totals(flows, notes)] if notes else []
    names = [f"{note.name.text}.paid" for note in notes]
    if "pool.par" in flows:
        names.append("pool.par")
    first = list(islice(zip(flows.dates, *map(flows.exact, names), strict=True), _ROWS))
    note = f"{len(first)} of {len(flows)} dates and {len(names)} of {len(flows.columns)} columns. "
    columns = [("Date", DAY), *((name, CENTS) for name in names)]
    tables.append(Table.from_columns("By date", columns, first, note + "to_frame() gives them all."))
    subtitle = f"{flows.scenario or 'no scenario'} · {shown(flows.dates[0])} to {shown(flows.dates[-1])}"
    return _show(contract.title if contract else "Cash flows", subtitle, tables, flows.warnings)


def _totals(flows: Flows, notes: Sequence[n.Note]) -> Table:
    rows = []
    for note in notes:
        name = note.name.text
        paid = [flows[f"{name}.{part}"].sum() for part in ("interest_paid", "principal_paid", "paid")]
        debts = [f"{name}.{part}" for part in DEBTS]
        owed = None if note.residual else sum(flows[debt][-1] for debt in debts if debt in flows)
        rows.append([name, *paid, owed])
    amounts = [(heading, CENTS) for heading in ("Interest", "Principal", "Total paid", "Still owed")]
    return Table.from_columns("Totals", [("Class", TEXT), *amounts], rows)


def show_simulation(result: Simulation) -> str:
    """The summary of a simulation."""
    subtitle = f"{result.scenario or 'no scenario'} · {result.paths:,} paths · seed {result.seed}"
    subtitle = " · ".join([subtitle, *unusual_methods(result, "soft form, tau")])
    return _show(result.deal, subtitle, simulation_tables(result), result.warnings)


def show_gradient(result: Gradient) -> str:
    """Each slope, with its standard error."""
    value = f"value {result.value:,.6g}" + (f" ± {result.value_se:,.2g}" if result.value_se else "")
    subtitle = f"{value} · soft form, tau {result.tau:g} · {result.paths:,} paths · seed {result.seed}"
    rows = [[name, slope, result.se[name]] for name, slope in result.gradient.items()]
    table = Table.from_columns("", [("Parameter", TEXT), ("Slope per 1.0", ",.6g"), (ERROR, ",.2g")], rows)
    return _show("Gradient", subtitle, [table], result.warnings)


def show_grid(result: Grid) -> str:
    """Expected losses for the first combinations."""
    names = [name for name in result.values if name.endswith(".expected_loss")]
    rows = []
    for position, combination in enumerate(islice(product(*result.axes.values()), _GRID_ROWS)):
        labels = [f"{value:g}" if isinstance(value, float) else str(value) for value in combination]
        rows.append([*labels, *(result[name].flat[position] for name in names)])
    columns = [*((name, TEXT) for name in result.axes), *((name.rpartition(".")[0], FINE) for name in names)]
    sizes = " × ".join(f"{len(values)} {name}" for name, values in result.axes.items())
    note = f"At most {_GRID_ROWS} combinations are shown. to_frame() gives them all, with every metric."
    return _show("Grid", sizes, [Table.from_columns("Expected loss", columns, rows, note)], result.warnings)
