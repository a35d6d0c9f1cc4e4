"""`indenture optimize`: choose params for the best value of a metric, under limits."""

import argparse

from indenture.cli import common
from indenture.cli.rate import add_method_files
from indenture.dsl.diagnostics import Span, error
from indenture.report.terminal.optimum import optimum_output


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    goal = parser.add_mutually_exclusive_group(required=True)
    for word in ("maximize", "minimize"):
        goal.add_argument(
            f"--{word}",
            f"--{word.replace('z', 's')}",
            metavar="NAME.METRIC",
            help="a metric such as Sub.irr_of_mean, or a weighted sum",
        )
    parser.add_argument(
        "--vary",
        metavar="NAME=LOW:HIGH",
        action="append",
        required=True,
        help="a param, size or setting and its bounds, as in e_trigger=102%%:108%%; quote a value with `$`",
    )
    parser.add_argument(
        "--limit",
        metavar="LIMIT",
        action="append",
        default=[],
        dest="limits",
        help="such as 'E.expected_loss <= 2%%', 'A.rating >= Aaa' or 'Sub.size >= $30m'",
    )
    add_method_files(parser)
    common.add_paths(parser)
    parser.add_argument(
        "--sampling",
        choices=("plain", "stratified", "importance"),
        help="of the copula's factor (default: importance if a loss is limited below 1%%, else stratified)",
    )
    common.add_level(parser)
    parser.add_argument(
        "--margin",
        metavar="X",
        type=common.ratio,
        default=3.0,
        help="aim this many standard errors inside each limit (default: 3)",
    )
    parser.add_argument(
        "--iterations",
        metavar="N",
        type=common.whole_number(1),
        default=40,
        help="at each temperature (default: %(default)s)",
    )
    common.add_output(parser)


def _bounds(words: list[str]) -> dict[str, tuple[object, object]]:
    bounds: dict[str, tuple[object, object]] = {}
    for word in words:
        name, _, rest = word.partition("=")
        ends = [end.strip() for end in rest.split(":")]
        if len(ends) != 2 or not all(ends):
            hint = "write e_trigger=102%:108%, and put a value with `$` in single quotes"
            raise error(f"`{word}` is not a name with its two bounds", Span("--vary"), hint)
        if name.strip() in bounds:
            raise error(f"`{name.strip()}` is varied twice", Span("--vary"))
        bounds[name.strip()] = ends[0], ends[1]
    return bounds


def run(arguments: argparse.Namespace) -> int:
    from indenture.analytics.structuring.optimization import optimize

    vary = _bounds(arguments.vary)
    deal = common.open_deal(arguments.deal)
    # A bad ending is better refused before a long search than after it.
    common.output_format(arguments)
    goals = common.chosen(arguments, "maximize", "minimize", "limits", "margin", "level", "method_files")
    options = common.chosen(arguments, "overrides", "paths", "seed", "sampling", "iterations", "threads")
    result = optimize(deal, arguments.scenario, vary=vary, progress=True, **goals, **options)
    common.warn(result.warnings)
    common.show(arguments, optimum_output(result))
    return 0 if result.holds and result.status == "converged" else 1
