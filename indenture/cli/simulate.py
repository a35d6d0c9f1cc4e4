"""`indenture simulate`"""

import argparse
from collections.abc import Iterator, Mapping

from indenture.api.model import simulate_book
from indenture.cli import common
from indenture.cli.tables import Table
from indenture.dsl.diagnostics import error
from indenture.runtime.results import LOSS_METRICS, METRICS, Estimate, Simulation

_HEADINGS = {
    "total_paid": ("total paid", ",.0f"),
    "wal": ("life", ".3f"),
    "mean_irr": ("mean IRR", ".3%"),
    "irr_of_mean": ("IRR of mean", ".3%"),
    "expected_loss": ("expected", ".5%"),
    "probability_of_loss": ("probability", ".4%"),
    "loss_deviation": ("deviation", ".3%"),
    "value_at_risk": ("value at risk", ".2%"),
    "expected_shortfall": ("shortfall", ".2%"),
}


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
    deals = {path: common.open_deal(path) for path in (arguments.deal, *arguments.others)}
    names = ("overrides", "paths", "seed", "sampling", "level", "threads")
    options = {name: getattr(arguments, name) for name in names}
    options["progress"] = True
    with common.cluster(arguments.scheduler) as client:
        if not arguments.others:
            model = deals[arguments.deal].compile()
            result = model.simulate(
                arguments.scenario,
                collections=arguments.collections,
                tau=arguments.tau,
                client=client,
                **options,
            )
            common.warn(result.warnings)
            common.emit(arguments, text=_describe(result), csv=_flat(result.notes), data=result.to_dict())
            return
        if arguments.collections or arguments.tau is not None:
            raise error("`--with` cannot go with `--collections` or `--tau`")
        book = simulate_book(deals, arguments.scenario, client=client, **options)
    common.warn(item for result in book.deals.values() for item in result.warnings)
    whole = {"all notes": book.loss}
    rows = {
        f"{path}: {note}": found
        for path, result in book.deals.items()
        for note, found in result.notes.items()
    }
    common.emit(
        arguments,
        text=[
            *(part for result in book.deals.values() for part in _describe(result)),
            _table(whole, LOSS_METRICS, "The book"),
        ],
        csv=_flat(rows | whole),
        data={
            "deals": {path: result.to_dict() for path, result in book.deals.items()},
            "loss": {name: value.to_dict() for name, value in book.loss.items()},
        },
    )


def _flat(notes: Mapping[str, Mapping[str, Estimate]]) -> Table:
    headings = [
        "note",
        *(f"{metric}{suffix}" for metric in METRICS for suffix in ("", "_se")),
        "loss_upper_bound",
    ]
    rows = [
        [
            note,
            *(part for metric in METRICS for part in found.get(metric, (None, None))[:2]),
            found["expected_loss"].upper_bound,
        ]
        for note, found in notes.items()
    ]
    return Table(headings, rows)


def _table(notes: Mapping[str, Mapping[str, Estimate]], metrics: tuple[str, ...], title: str) -> Table:
    rows = []
    for note, found in notes.items():
        cells = [_shown(found[metric], _HEADINGS[metric][1]) for metric in metrics]
        rows += [[note, *(mean for mean, _ in cells)], ["", *(se for _, se in cells)]]
    return Table(
        ["note", *(_HEADINGS[metric][0] for metric in metrics)],
        [row for row in rows if any(row)],
        title=title,
    )


def _shown(value: Estimate, form: str) -> tuple[str, str]:
    if value.mean is None:
        return "-", ""
    if value.upper_bound:
        return f"< {value.upper_bound * 100:.2g}%", ""
    if form == ",.0f" and abs(value.mean) < 100_000:
        form = ",.2f"
    # A rare loss must not print as zero.
    rare = form.endswith("%") and 0 < value.mean < 10.0 ** -(int(form[1]) + 1)
    mean, se = (
        f"{figure * 100:.1e}%" if rare else format(figure, form) for figure in (value.mean, value.se or 0.0)
    )
    return mean, f"({se})" if value.se else ""


def _describe(result: Simulation) -> Iterator[Table | str]:
    how = "" if result.sampling == "plain" else f", {result.sampling} sampling"
    how += f", tau {result.tau:g}" if result.tau else ""
    yield (
        f"{result.deal}, {result.scenario or 'no scenario'}\n"
        f"{result.paths:,} paths in {result.seconds:.2f} s, seed {result.seed}{how}\n"
        "Standard errors are in brackets."
    )
    yield _table(result.notes, tuple(metric for metric in _HEADINGS if metric not in LOSS_METRICS), "Cash")
    yield _table(
        result.notes, LOSS_METRICS, f"Loss, as a share of each note; tail at {result.level * 100:g}%"
    )
    if any(found["expected_loss"].upper_bound for found in result.notes.values()):
        yield "`<` is a 95% upper bound: no path showed a loss. Try `--sampling importance`."
    if result.tests:
        marks = sorted(
            {(len(result.dates) - 1) * part // 8 for part in (1, 2, 3, 4)} | {len(result.dates) - 1}
        )
        rows = [[test, *found.ever[marks]] for test, found in result.tests.items()]
        headings = ["test", *(str(result.dates[t]) for t in marks)]
        yield Table(
            headings, rows, ["", *[".2%"] * len(marks)], "Probability that a test has failed by each date"
        )
