"""`indenture grad`"""

import argparse

from indenture.cli import common
from indenture.cli.tables import Table


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    parser.add_argument(
        "--of",
        metavar="NAME.METRIC",
        action="append",
        required=True,
        help="a metric such as E.expected_loss, or a sum such as 'A.wal + 2 * B.wal'; repeats add up",
    )
    parser.add_argument("--tau", metavar="X", type=common.ratio, default=0.01, help="default: %(default)s")
    common.add_paths(parser)
    common.add_engine(parser)
    common.add_output(parser)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    names = ("tau", "paths", "seed", "overrides", "collections", "sampling", "level", "threads")
    with common.cluster(arguments.scheduler) as client:
        result = deal.compile().gradient(
            {text: arguments.of.count(text) for text in arguments.of},
            arguments.scenario,
            client=client,
            progress=True,
            **{name: getattr(arguments, name) for name in names},
        )
    common.warn(result.warnings)
    of = " + ".join(arguments.of)
    headings, rows = (
        ["parameter", "slope", "se"],
        [(name, slope, result.se[name]) for name, slope in result.gradient.items()],
    )
    error = f" (se {result.value_se:.2g})" if result.value_se else ""
    text: list[Table | str] = [
        f"{of} = {result.value:,.10g}{error}\n"
        f"{result.paths:,} paths in {result.seconds:.2f} s, tau {result.tau:g}",
        Table(headings, rows, ["", ",.6g", ",.2g"], "Slopes per 1.0: divide by 10,000 for a basis point"),
    ]
    if result.collections:
        by_date = list(zip(*result.collections.values(), strict=True))
        numbered = [(row, *slopes) for row, slopes in enumerate(by_date, 1)]
        text.append(
            Table(
                ["row", *result.collections],
                numbered,
                ["", *[",.6g"] * len(by_date[0])],
                "Slopes in the collections",
            )
        )
    kept = ("value", "value_se", "seconds", "paths", "seed", "tau", "gradient", "se", "collections")
    common.emit(
        arguments,
        text=text,
        csv=Table(headings, rows),
        data={"of": of} | {name: getattr(result, name) for name in kept},
    )
