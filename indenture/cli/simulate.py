"""`indenture simulate`: run Monte Carlo paths of one deal, or of several on shared draws."""

import argparse

from indenture.api.books import simulate_book
from indenture.cli import common
from indenture.dsl.diagnostics import error
from indenture.report.terminal.simulation import book_output, simulation_output


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    common.add_paths(parser)
    common.add_engine(parser)
    parser.add_argument("--tau", metavar="X", type=common.ratio, help="run the soft form at this temperature")
    parser.add_argument(
        "--with",
        metavar="DEAL",
        action="append",
        default=[],
        dest="others",
        help="run this deal on the same paths",
    )
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.others and arguments.tape:
        raise error("`--with` cannot go with `--tape`", help="name each deal's tape in its own file")
    deals = {path: common.open_deal(path) for path in (arguments.deal, *arguments.others)}
    options = common.chosen(arguments, "overrides", "paths", "seed", "sampling", "level", "threads")
    with common.cluster(arguments.scheduler) as client:
        options.update(client=client, progress=True)
        if arguments.others:
            if arguments.collections or arguments.tau is not None:
                raise error("`--with` cannot go with `--collections` or `--tau`")
            book = simulate_book(deals, arguments.scenario, **options)
            for path, of_deal in book.deals.items():
                common.warn(of_deal.warnings, deals[path])
            output = book_output(book)
        else:
            options.update(common.chosen(arguments, "collections", "tau"))
            result = deals[arguments.deal].compile().simulate(arguments.scenario, **options)
            common.warn(result.warnings)
            output = simulation_output(result)
    common.show(arguments, output)
