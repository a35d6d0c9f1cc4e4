"""`indenture optimize`"""

import argparse

from indenture.cli import common
from indenture.cli.tables import Table
from indenture.dsl.diagnostics import Span, error
from indenture.dsl.vocabulary import MONEY, Unit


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
        help="such as 'E.expected_loss <= 2%%' or 'Sub.size >= $30m'",
    )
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
    found: dict[str, tuple[object, object]] = {}
    for word in words:
        name, _, rest = word.partition("=")
        ends = [end.strip() for end in rest.split(":")]
        if len(ends) != 2 or not all(ends):
            hint = "write e_trigger=102%:108%, and put a value with `$` in single quotes"
            raise error(f"`{word}` is not a name with its two bounds", Span("--vary"), hint)
        if name.strip() in found:
            raise error(f"`{name.strip()}` is varied twice", Span("--vary"))
        found[name.strip()] = ends[0], ends[1]
    return found


def _shown(value: float | None, unit: Unit, digits: int = 6) -> str:
    cents = unit == MONEY and value is not None and (digits < 12 or round(value, 2) == value)
    return "-" if value is None else format(value, ",.2f" if cents else f",.{digits}g")


def run(arguments: argparse.Namespace) -> int:
    from indenture.analytics.structuring.optimization import optimize

    vary, deal = _bounds(arguments.vary), common.open_deal(arguments.deal)
    common.output_format(arguments)
    names = ("maximize", "minimize", "limits", "overrides", "paths", "seed", "sampling", "level", "margin")
    options = {name: getattr(arguments, name) for name in (*names, "iterations", "threads")}
    result = optimize(deal, arguments.scenario, vary=vary, progress=True, **options)
    common.warn(result.warnings)
    problem, hard, goal = result._problem, result.simulation, result._problem.goals[0]
    chosen = [
        (
            item.name,
            *(_shown(x, item.unit, 12) for x in (item.low, item.high, item.start, result.values[item.name])),
        )
        for item in problem.variables
    ]
    estimates = [(f"{goal.text} at the start", goal, result.start_objective, None)]
    estimates += [(goal.text, goal, result.objective, None)]
    checked = [
        (
            text,
            _shown(value.mean, own.unit),
            _shown(value.se, own.unit, 2),
            "" if holds is None else "yes" if holds else "NO",
        )
        for text, own, value, holds in (
            *estimates,
            *(
                (x.text, own, x.value, x.holds)
                for x, own in zip(result.limits, problem.goals[1:], strict=True)
            ),
        )
    ]
    broken = sum(not limit.holds for limit in result.limits)
    verdict = (
        f"Limits broken on the hard engine: {broken}." if broken else "Every limit holds on the hard engine."
    )
    title = f"Hard engine, {hard.paths:,} fresh paths, seed {hard.seed}, {hard.sampling} sampling"
    rows: list[tuple[object, ...]] = [
        ("value", name, value, None, None) for name, value in result.values.items()
    ]
    rows += [("objective", goal.text, *result.objective[:2], None)]
    rows += [("limit", limit.text, *limit.value[:2], limit.holds) for limit in result.limits]
    rows += [("status", result.status, None, None, result.holds)]
    common.emit(
        arguments,
        text=[
            Table(["variable", "low", "high", "start", "chosen"], chosen),
            Table(
                ["figure", "value", "se", "holds"], checked, title=title if hard.paths > 1 else "Hard engine"
            ),
            f"{result.message[0].upper()}{result.message[1:]}." + f"\n{verdict}" * bool(result.limits),
        ],
        csv=Table(["kind", "name", "value", "se", "holds"], rows),
        data={name: getattr(result, name) for name in ("status", "message", "holds", "values", "start")}
        | {
            "objective": {"of": goal.text} | result.objective.to_dict(),
            "start_objective": result.start_objective.to_dict(),
            "limits": [
                {"limit": limit.text, "bound": limit.bound, "holds": limit.holds} | limit.value.to_dict()
                for limit in result.limits
            ],
            "check": {name: getattr(hard, name) for name in ("paths", "seed", "sampling")},
            "seconds": result.seconds,
        },
    )
    return int(not result.holds or result.status != "converged")
