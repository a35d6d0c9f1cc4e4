"""`indenture loss`"""

import argparse
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from indenture import analytics
from indenture.analytics import LossDistribution, Tranche
from indenture.analytics.arguments import FRACTION, number, whole
from indenture.api.deal import Deal
from indenture.cli import common
from indenture.cli.tables import Table
from indenture.dsl import limits
from indenture.dsl.diagnostics import InputError, error, listing

_DISTRIBUTIONS = {
    "beta": ("Beta", ("a", "b")),
    "binomial": ("Binomial", ("loans", "pd", "recovery")),
    "normal": ("NormalApproximation", ("loans", "pd", "recovery")),
    "vasicek": ("Vasicek", ("pd", "recovery", "correlation")),
    "one-factor": ("OneFactor", ("par", "pd", "recovery", "correlation")),
}
_VALUES = ("a", "b", "loans", "par", "pd", "recovery", "correlation")
_HEADINGS = {
    "attach": "attach",
    "detach": "detach",
    "expected_loss": "expected loss",
    "probability_of_loss": "chance of loss",
    "value_at_risk": "value at risk",
    "fair_spread": "spread, bp",
    "mean": "mean",
    "se": "standard error",
    "deviation": "deviation",
    "paths_with_loss": "paths hit",
}


class _Pool(NamedTuple):
    title: str
    distribution: LossDistribution
    years: float | None
    by: Callable[[float], LossDistribution] | None
    """The loss by an earlier time, if the distribution has a clock."""


def _numbers(text: str) -> float | list[float]:
    parts = text.split(",")
    if any(len(part) > 1 and part.isdigit() and part.startswith("0") for part in parts[1:]):
        raise argparse.ArgumentTypeError(f"the commas in `{text}` part values; leave them out of thousands")
    values = [common.ratio(part) for part in parts]
    return values if len(values) > 1 else values[0]


def _tranche(text: str) -> tuple[str, Tranche]:
    attach, colon, detach = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"`{text}` is not ATTACH:DETACH, as in 5%:10%")
    try:
        return text, Tranche(common.ratio(attach), common.ratio(detach))
    except InputError as problem:
        found = problem.diagnostics[0]
        raise argparse.ArgumentTypeError(f"in `{text}`, {found.message}; {found.help}".rstrip("; ")) from None


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser)
    deal = next(action for action in parser._actions if action.dest == "deal")
    deal.nargs, deal.required = "?", False
    add = parser.add_argument
    add("--distribution", choices=_DISTRIBUTIONS, help="default: one-factor, on the deal's own loans")
    add(
        "--tranche", metavar="ATTACH:DETACH", type=_tranche, action="append", help="default: the deal's notes"
    )
    add("--a", metavar="X", type=common.ratio, help="of beta")
    add("--b", metavar="X", type=common.ratio, help="of beta")
    add("--loans", metavar="N", type=common.whole_number(1), help="how many equal loans")
    add("--par", metavar="A,B,...", type=_numbers, help="of each obligor, for one-factor")
    add("--pd", metavar="X", type=_numbers, help="by the horizon; for one-factor, may be one for each par")
    add("--recovery", metavar="X", type=_numbers, help="for one-factor, may be one for each par")
    add("--correlation", metavar="X", type=common.ratio)
    add("--years", metavar="X", type=common.ratio, help="the horizon (default: the life of the deal's loans)")
    add("--level", metavar="X", type=common.ratio, default=0.99, help="of value at risk (default: 99%%)")
    add("--spreads", metavar="RATE", type=common.ratio, help="add fair spreads, discounting at this rate")
    add("--paths", metavar="N", type=common.whole_number(2), help="add a Monte Carlo allocation")
    add("--seed", metavar="K", type=common.whole_number(0), default=0, help="default: %(default)s")
    common.add_output(parser)


def _flags(names: Any) -> str:
    return listing([f"--{name}" for name in names], "and")


def _own_pool(deal: Deal, arguments: argparse.Namespace, given: dict[str, Any]) -> _Pool:
    if stray := [name for name in given if name not in ("recovery", "correlation")]:
        hint = "choose a `--distribution`, or use `--set cdr=3% --set default_rates=scenario`"
        raise error(f"{_flags(stray)} cannot go with the deal's own loans", help=hint)
    stated = [
        f"{name}={number(name, value, FRACTION):.15f}".rstrip("0") + "0" for name, value in given.items()
    ]
    tape = analytics.TapeLosses(deal, arguments.scenario, overrides=[*arguments.overrides, *stated])
    common.warn(tape.warnings)
    years = tape.years if arguments.years is None else arguments.years
    title = (
        f"{deal.name}, {tape.scenario or 'no scenario'}: its loans over {years:.4g} years, "
        f"at a correlation of {tape.correlation * 100:g}%"
    )
    return _Pool(title, tape.by(years), years, tape.by)


def _stated_pool(arguments: argparse.Namespace, given: dict[str, Any]) -> _Pool:
    kind = arguments.distribution
    if kind is None:
        hint = "try `indenture loss --distribution beta --a 2 --b 50 --tranche 5%:10%`"
        raise error("give a deal or a `--distribution`", help=hint)
    if kind == "one-factor" and "loans" in given and "par" not in given:
        given["par"] = [1.0] * whole("loans", given.pop("loans"), 1, limits.LOANS)
    if isinstance(given.get("par"), float):
        given["par"] = [given["par"]]
    name, wanted = _DISTRIBUTIONS[kind]
    if missing := [key for key in wanted if key not in given]:
        raise error(f"the {kind} distribution needs {_flags(missing)}")
    if stray := [key for key in given if key not in wanted]:
        raise error(f"the {kind} distribution does not take {_flags(stray)}")
    if arguments.years is not None and arguments.spreads is None:
        raise error("`--years` has no effect here without `--spreads`", help="`--pd` is by the horizon")
    build, years = getattr(analytics, name), arguments.years
    distribution = build(**given)

    def by(time: float) -> LossDistribution:
        import numpy as np

        found: LossDistribution = build(**given | {"pd": 1 - (1 - np.array(given["pd"])) ** (time / years)})
        return found

    return _Pool(repr(distribution).strip("<>"), distribution, years, by if "pd" in given else None)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal) if arguments.deal else None
    if not deal and (arguments.scenario or arguments.overrides):
        raise error("`--scenario` and `--set` need a deal")
    given = {name: value for name in _VALUES if (value := getattr(arguments, name)) is not None}
    sized = "par" in given or "loans" in given
    own = arguments.distribution is None or (arguments.distribution == "one-factor" and not sized)
    pool = _own_pool(deal, arguments, given) if deal and own else _stated_pool(arguments, given)
    tranches, remarks = dict(arguments.tranche or ()), []
    if deal and not tranches:
        tranches = analytics.attachment_points(deal, arguments.scenario, overrides=arguments.overrides)
        remarks.append("Attachment points count par alone, with no excess spread, reserve or coverage test.")
        if absent := [note for note in deal.notes if note not in tranches]:
            remarks.append(f"Left out, with no balance or no par to cover it: {listing(absent, 'and')}.")
    found, level = pool.distribution, arguments.level
    total = {"mean": found.mean, "deviation": found.deviation, "value_at_risk": found.quantile(level)}
    rows: dict[str, dict[str, Any]] = {
        name: {
            "attach": tranche.attach,
            "detach": tranche.detach,
            "expected_loss": found.expected_loss(tranche),
            "probability_of_loss": found.tail_probability(tranche.attach),
            "value_at_risk": tranche.loss(total["value_at_risk"]),
        }
        for name, tranche in tranches.items()
    }
    if isinstance(found, analytics.OneFactor) and not found.exact and tranches:
        for name, tranche in tranches.items():
            rows[name]["error_bound"] = found.error_bound(tranche)
        bound = max(row["error_bound"] for row in rows.values())
        remarks.append(f"Losses are put on a grid, which moves an expected loss by at most {_share(bound)}.")
    if arguments.spreads is not None:
        if pool.by is None or pool.years is None:
            raise error("fair spreads need `--years`, and a distribution that has a `--pd`")
        spreads = analytics.fair_spreads(pool.by, tranches, years=pool.years, rate=arguments.spreads)
        for row, spread in zip(rows.values(), spreads, strict=True):
            row["fair_spread"] = spread
    if arguments.paths:
        options = {"paths": arguments.paths, "seed": arguments.seed, "level": level}
        for row, x in zip(
            rows.values(), analytics.simulate_allocation(found, tranches, **options), strict=True
        ):
            row["simulated"] = {name: getattr(x, name) for name in x.__slots__ if name != "tranche"}
    flat: list[dict[str, Any]] = [
        {"tranche": name}
        | {key: value for key, value in row.items() if key != "simulated"}
        | {f"simulated_{key}": value for key, value in row.get("simulated", {}).items()}
        for name, row in rows.items()
    ] or [total]
    common.emit(
        arguments,
        text=[*_describe(pool, total, rows, arguments), *["\n".join(remarks)] * bool(remarks)],
        csv=Table(list(flat[0]), [list(row.values()) for row in flat]),
        data={"years": pool.years, "level": level, "pool": total, "tranches": rows},
    )


def _share(value: Any) -> str:
    """A rare loss must not print as zero."""
    return f"{value * 100:.3e}%" if 0 < value < 1e-5 else f"{value:.4%}"


def _table(rows: dict[str, dict[str, Any]], title: str) -> Table:
    def cell(row: dict[str, Any], name: str) -> str:
        if name == "mean" and row["upper_bound"]:
            return f"< {_share(row['upper_bound'])}"
        if name == "fair_spread":
            return f"{row[name] * 10_000:,.2f}"
        form = {"attach": ".2%", "detach": ".2%", "paths_with_loss": ","}.get(name)
        return format(row[name], form) if form else _share(row[name])

    names = [name for name in next(iter(rows.values())) if name in _HEADINGS]
    cells = [[label, *(cell(row, name) for name in names)] for label, row in rows.items()]
    return Table(["tranche", *(_HEADINGS[name] for name in names)], cells, title=title)


def _describe(
    pool: _Pool, total: dict[str, Any], rows: dict[str, dict[str, Any]], arguments: argparse.Namespace
) -> Iterator[Table | str]:
    mean, deviation, risk = map(_share, total.values())
    level = f"{arguments.level * 100:g}%"
    yield f"{pool.title}\nPool loss: mean {mean}, deviation {deviation}, {level} quantile {risk}"
    if rows:
        yield _table(rows, f"Loss, as a share of each tranche; value at risk at {level}")
    if rows and arguments.paths:
        title = f"On {arguments.paths:,} paths, seed {arguments.seed}; `<` is a 95% upper bound"
        yield _table({name: row["simulated"] for name, row in rows.items()}, title)
