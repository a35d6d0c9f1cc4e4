"""What a notebook shows for a deal and for each result."""

from collections.abc import Iterable, Sequence
from decimal import localcontext
from itertools import islice, product

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Diagnostic
from indenture.report.views import structure
from indenture.report.views.markup import templates
from indenture.report.views.summaries import DEBTS, ERROR, simulation_tables
from indenture.report.views.tables import CENTS, DAY, FINE, TEXT, Table, shown
from indenture.runtime.flows import Flows, flows_contract
from indenture.runtime.results import Gradient, Grid, Simulation
from indenture.scenario.assumptions import Assumptions
from indenture.scenario.values import PRECISION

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


def show_deal(deal: Deal) -> str:
    contract = contract_of(deal)
    with localcontext(PRECISION):
        notes = structure.capital_table(Assumptions(collateral_of(deal), None))
    subtitle = structure.terms_line(contract)
    subtitle += f" · scenarios: {', '.join(deal.scenarios)}" if deal.scenarios else ""
    return _show(deal.name, subtitle, [notes], deal.warnings, structure.priorities(contract))


def show_flows(flows: Flows) -> str:
    contract, tables = flows_contract(flows), []
    notes = contract.all(n.Note) if contract else []
    if notes:
        rows = [
            [
                name,
                *(flows[f"{name}.{part}"].sum() for part in ("interest_paid", "principal_paid", "paid")),
                None if residual else sum(flows[x][-1] for debt in DEBTS if (x := f"{name}.{debt}") in flows),
            ]
            for name, residual in ((note.name.text, note.residual) for note in notes)
        ]
        headings = ("Interest", "Principal", "Total paid", "Still owed")
        tables.append(Table("Totals", [("Class", TEXT), *((heading, CENTS) for heading in headings)], rows))
    names = [f"{note.name.text}.paid" for note in notes] + ["pool.par"] * ("pool.par" in flows)
    first = list(islice(zip(flows.dates, *map(flows.exact, names), strict=True), _ROWS))
    note = f"{len(first)} of {len(flows)} dates and {len(names)} of {len(flows.columns)} columns. "
    columns = [("Date", DAY), *((name, CENTS) for name in names)]
    tables.append(Table("By date", columns, first, note + "to_frame() gives them all."))
    subtitle = f"{flows.scenario or 'no scenario'} · {shown(flows.dates[0])} to {shown(flows.dates[-1])}"
    return _show(contract.title if contract else "Cash flows", subtitle, tables, flows.warnings)


def show_simulation(result: Simulation) -> str:
    subtitle = f"{result.scenario or 'no scenario'} · {result.paths:,} paths · seed {result.seed}"
    subtitle += "" if result.sampling == "plain" else f" · {result.sampling} sampling"
    subtitle += f" · soft form, tau {result.tau:g}" if result.tau else ""
    return _show(result.deal, subtitle, simulation_tables(result), result.warnings)


def show_gradient(result: Gradient) -> str:
    value = f"value {result.value:,.6g}" + (f" ± {result.value_se:,.2g}" if result.value_se else "")
    subtitle = f"{value} · soft form, tau {result.tau:g} · {result.paths:,} paths · seed {result.seed}"
    rows = [[name, slope, result.se[name]] for name, slope in result.gradient.items()]
    table = Table("", [("Parameter", TEXT), ("Slope per 1.0", ",.6g"), (ERROR, ",.2g")], rows)
    return _show("Gradient", subtitle, [table], result.warnings)


def show_grid(result: Grid) -> str:
    names = [name for name in result.values if name.endswith(".expected_loss")]
    rows = [
        [*(f"{v:g}" if isinstance(v, float) else str(v) for v in cell), *(result[x].flat[k] for x in names)]
        for k, cell in enumerate(islice(product(*result.axes.values()), _GRID_ROWS))
    ]
    columns = [*((name, TEXT) for name in result.axes), *((name.rpartition(".")[0], FINE) for name in names)]
    sizes = " × ".join(f"{len(values)} {name}" for name, values in result.axes.items())
    note = f"At most {_GRID_ROWS} combinations are shown. to_frame() gives them all, with every metric."
    return _show("Grid", sizes, [Table("Expected loss", columns, rows, note)], result.warnings)
