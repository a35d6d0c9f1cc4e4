"""`indenture rate`: each class's rating and cushion, as implied by a model."""

import argparse

from indenture.cli import common
from indenture.report.terminal.ratings import ratings_output

_MEASURES = {
    "warf": "the weighted average rating factor",
    "wal": "the weighted average life, in years",
    "diversity": "the diversity score, D",
    "warr": "the weighted average recovery rate",
    "probability": "the binomial expansion's default probability, p, in place of WARF and WAL",
    "spwarf": "the monitor's weighted average rating factor",
    "drd": "the monitor's default rate dispersion",
    "odm": "the monitor's obligor diversity",
    "idm": "the monitor's industry diversity",
    "rdm": "the monitor's regional diversity",
    "sdr": "the scenario default rate for AAA, in place of the monitor's formula",
}


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    parser.add_argument(
        "--method",
        choices=("simulation", "binomial", "breakeven"),
        action="append",
        dest="methods",
        help="run only this method; it can be repeated (default: all three)",
    )
    add_method_files(parser)
    parser.add_argument(
        "--timing",
        metavar="X,X,...",
        type=_shares,
        help="one timing in place of the methods' own: the share of defaults in each year",
    )
    measures = parser.add_argument_group("measures of the pool, which outrank the deal's terms and the tape")
    for name, meaning in _MEASURES.items():
        measures.add_argument(f"--{name}", metavar="X", type=common.ratio, help=meaning)
    common.add_paths(parser, default=100_000)
    parser.add_argument(
        "--sampling",
        choices=("plain", "stratified", "importance"),
        help="of the copula's factor (default: importance)",
    )
    common.add_output(parser)


def add_method_files(parser: argparse.ArgumentParser) -> None:
    """`--method-file`."""
    parser.add_argument(
        "--method-file",
        metavar="PATH",
        action="append",
        default=[],
        dest="method_files",
        help="a method (.toml), an idealised table (.csv), measures (.deal) or a folder; it can be repeated",
    )


def _shares(text: str) -> list[float]:
    return [common.ratio(share) for share in text.strip("[]").split(",")]


def run(arguments: argparse.Namespace) -> int:
    from indenture.analytics.ratings.method_files import METHODS
    from indenture.analytics.ratings.rating import rate

    deal = common.open_deal(arguments.deal)
    # A bad ending is better refused before the runs than after them.
    common.output_format(arguments)
    pool = {name: value for name, value in common.chosen(arguments, *_MEASURES).items() if value is not None}
    options = common.chosen(arguments, "overrides", "method_files", "timing")
    options |= common.chosen(arguments, "paths", "seed", "sampling", "threads")
    result = rate(deal, arguments.scenario, methods=arguments.methods or METHODS, pool=pool, **options)
    common.warn(result.warnings)
    common.show(arguments, ratings_output(result))
    return 0 if any(method.notes for method in result.methods.values()) else 1
