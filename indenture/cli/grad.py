"""`indenture grad`: the slopes of a metric in every param, note size and setting."""

import argparse
from collections import Counter

from indenture.cli import common
from indenture.report.tables import Table
from indenture.runtime.results import Gradient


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
    with common.cluster(arguments.scheduler) as client:
        result = deal.compile().gradient(
            Counter(arguments.of),
            arguments.scenario,
            tau=arguments.tau,
            paths=arguments.paths,
            seed=arguments.seed,
            overrides=arguments.overrides,
            collections=arguments.collections,
            sampling=arguments.sampling,
            level=arguments.level,
            threads=arguments.threads,
            client=client,
            progress=True,
        )
    common.warn(result.warnings)
    objective = " + ".join(arguments.of)
    headings = ["parameter", "slope", "se"]
    rows = [(name, slope, result.se[name]) for name, slope in result.gradient.items()]
    text: list[Table | str] = [
        _summary(objective, result),
        Table(headings, rows, ["", ",.6g", ",.2g"], "Slopes per 1.0: divide by 10,000 for a basis point"),
    ]
    if result.collections:
        text.append(_collections_table(result))
    fields = ("value", "value_se", "seconds", "paths", "seed", "tau", "gradient", "se", "collections")
    data = {"of": objective} | {name: getattr(result, name) for name in fields}
    common.emit(arguments, text=text, csv=Table(headings, rows), data=data)


def _summary(objective: str, result: Gradient) -> str:
    value = f"{objective} = {result.value:,.10g}"
    if result.value_se:
        value += f" (se {result.value_se:.2g})"
    return f"{value}\n{result.paths:,} paths in {result.seconds:.2f} s, tau {result.tau:g}"


def _collections_table(result: Gradient) -> Table:
    by_date = zip(*result.collections.values(), strict=True)
    rows = [(number, *slopes) for number, slopes in enumerate(by_date, 1)]
    formats = ["", *(",.6g" for _ in result.collections)]
    return Table(["row", *result.collections], rows, formats, "Slopes in the collections")
