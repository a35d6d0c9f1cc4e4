"""`indenture run`"""

import argparse
from collections.abc import Iterator, Sequence

from indenture.api.deal import Deal
from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.cli.tables import Table
from indenture.dsl import nodes as n
from indenture.runtime.flows import Flows


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    parser.add_argument("--engine", choices=("reference", "compiled"), help="default: reference")
    parser.add_argument(
        "--column", metavar="EXPR", action="append", default=[], help="show only these, such as A.balance"
    )
    add_path(parser)
    parser.add_argument("--tau", metavar="X", type=common.ratio, help="run the soft form at this temperature")
    common.add_output(parser)


def add_path(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", metavar="K", type=common.whole_number(0), help="for a random scenario")
    parser.add_argument(
        "--path", metavar="N", type=common.whole_number(0), default=0, help="which path of the seed"
    )


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    flows = deal.run(
        arguments.scenario,
        overrides=arguments.overrides,
        collections=arguments.collections,
        engine=arguments.engine,
        columns=arguments.column,
        seed=arguments.seed,
        path=arguments.path,
        tau=arguments.tau,
    )
    common.warn(flows.warnings)
    names = arguments.column or flows.columns
    cents = contract_of(deal).terms.rounding and arguments.tau is None
    rows = [dict(zip(("date", *names), row, strict=True)) for row in _rows(flows, names)]
    common.emit(
        arguments,
        text=[_by_date(flows, names, names, ",.2f", ".4%")] if arguments.column else _overview(deal, flows),
        csv=_by_date(flows, names, names, ".2f" if cents else ".6f", ".10f"),
        data={"deal": deal.name, "scenario": flows.scenario, "rows": rows},
    )


def _rows(flows: Flows, names: Sequence[str]) -> list[tuple[object, ...]]:
    return list(zip(flows.dates, *map(flows.exact, names), strict=True))


def _by_date(
    flows: Flows, names: Sequence[str], headings: Sequence[str], money: str, ratio: str, title: str = ""
) -> Table:
    units = {name.casefold(): unit for name, unit in flows.units.items()}
    formats = [money if units[name.casefold()] == "money" else ratio for name in names]
    return Table(["date", *headings], _rows(flows, names), ["", *formats], title)


def _overview(deal: Deal, flows: Flows) -> Iterator[Table | str]:
    yield f"{deal.name}, {flows.scenario or 'no scenario'}: {flows.dates[0]} to {flows.dates[-1]}"

    def total(name: str) -> float:
        return sum(float(cell or 0) for cell in flows.exact(name))

    rows = [
        (note, total(f"{note}.interest_paid"), total(f"{note}.principal_paid"), total(f"{note}.paid"), owed)
        for note, residual in ((note.name.text, note.residual) for note in contract_of(deal).all(n.Note))
        for owed in [
            None if residual else sum(float(flows.exact(f"{note}.{part}")[-1] or 0) for part in _OWED)
        ]
    ]
    yield Table(["note", "interest", "principal", "total paid", "still owed"], rows, ["", *[",.2f"] * 4])
    small = max((row[3] for row in rows), default=0) < 100_000
    rated = [note.name.text for note in contract_of(deal).all(n.Note) if not note.residual]
    for title, owners, figure in (
        ("Cash paid", deal.notes, "paid"),
        ("Balances", [*rated, "pool"], "balance"),
        ("Tests, at the end of each date", deal.tests, "ratio"),
    ):
        names = ["pool.par" if owner == "pool" else f"{owner}.{figure}" for owner in owners]
        if names:
            yield _by_date(flows, names, owners, ",.2f" if small else ",.0f", ".2%", title)


_OWED = ("balance", "interest_unpaid")
