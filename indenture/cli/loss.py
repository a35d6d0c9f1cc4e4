"""`indenture loss`: tranche losses in closed form, on a deal's loans or on a stated distribution."""

import argparse
from collections.abc import Iterable
from typing import Any

from indenture import analytics
from indenture.analytics import LossDistribution, TapeLosses, Tranche
from indenture.analytics.arguments import FRACTION, number, whole
from indenture.analytics.losses.study import PoolLoss, study_losses
from indenture.analytics.structuring.capital_structure import loss_warnings
from indenture.api.deal import Deal
from indenture.cli import common
from indenture.dsl import limits
from indenture.dsl.diagnostics import InputError, error, listing
from indenture.dsl.literals import literal
from indenture.dsl.vocabulary import RATIO
from indenture.report.terminal.losses import loss_output

# Each distribution's class in `analytics`, and the options that it needs.
_DISTRIBUTIONS = {
    "beta": ("Beta", ("a", "b")),
    "binomial": ("Binomial", ("loans", "pd", "recovery")),
    "normal": ("NormalApproximation", ("loans", "pd", "recovery")),
    "vasicek": ("Vasicek", ("pd", "recovery", "correlation")),
    "one-factor": ("OneFactor", ("par", "pd", "recovery", "correlation")),
}
_VALUES = ("a", "b", "loans", "par", "pd", "recovery", "correlation")


def _numbers(text: str) -> float | list[float]:
    """One number, or several with commas between them."""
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
        cause = problem.diagnostics[0]
        raise argparse.ArgumentTypeError(f"in `{text}`, {cause.message}; {cause.help}".rstrip("; ")) from None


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


def _flags(names: Iterable[str]) -> str:
    return listing([f"--{name}" for name in names], "and")


def _own_loans(deal: Deal, arguments: argparse.Namespace, given: dict[str, Any]) -> TapeLosses:
    """The deal's own loans, with any `--recovery` and `--correlation` in `given` as overrides."""
    if stray := [name for name in given if name not in ("recovery", "correlation")]:
        hint = "choose a `--distribution`, or use `--set cdr=3% --set default_rates=scenario`"
        raise error(f"{_flags(stray)} cannot go with the deal's own loans", help=hint)
    stated = [f"{name}={literal(number(name, value, FRACTION), RATIO)}" for name, value in given.items()]
    return TapeLosses(deal, arguments.scenario, overrides=[*arguments.overrides, *stated])


def _own_pool(deal: Deal, tape: TapeLosses, arguments: argparse.Namespace) -> tuple[str, PoolLoss]:
    """A title for the deal's own loans, and their loss."""
    years = tape.years if arguments.years is None else arguments.years
    title = (
        f"{deal.name}, {tape.scenario or 'no scenario'}: its loans over {years:.4g} years, "
        f"at a correlation of {tape.correlation * 100:g}%"
    )
    return title, PoolLoss(tape.by(years), years, tape.by)


def _stated_pool(arguments: argparse.Namespace, given: dict[str, Any]) -> tuple[str, PoolLoss]:
    """A title for the `--distribution`, and its loss. `given` has its options."""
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
    build = getattr(analytics, name)
    years = arguments.years
    distribution = build(**given)

    def by(time: float) -> LossDistribution:
        import numpy as np

        # The hazard rate is constant, so survival to `time` is a power of survival to the horizon.
        pd = 1 - (1 - np.array(given["pd"])) ** (time / years)
        earlier: LossDistribution = build(**given | {"pd": pd})
        return earlier

    return repr(distribution).strip("<>"), PoolLoss(distribution, years, by if "pd" in given else None)


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal) if arguments.deal else None
    if not deal and (arguments.scenario or arguments.overrides):
        raise error("`--scenario` and `--set` need a deal")
    if not deal and arguments.tape:
        raise error("`--tape` needs a deal")
    given = {name: value for name, value in common.chosen(arguments, *_VALUES).items() if value is not None}
    states_loans = "par" in given or "loans" in given
    uses_own_loans = arguments.distribution is None or (
        arguments.distribution == "one-factor" and not states_loans
    )
    tape = _own_loans(deal, arguments, given) if deal and uses_own_loans else None
    if deal:
        attaches = not arguments.tranche
        common.warn(loss_warnings(deal, arguments.scenario, arguments.overrides, tape, attaches=attaches))
    if deal and tape:
        title, pool = _own_pool(deal, tape, arguments)
    else:
        title, pool = _stated_pool(arguments, given)
    tranches = dict(arguments.tranche or ())
    remarks = []
    if deal and not tranches:
        tranches = analytics.attachment_points(deal, arguments.scenario, overrides=arguments.overrides)
        remarks.append("Attachment points count par alone, with no excess spread, reserve or coverage test.")
        if absent := [note for note in deal.notes if note not in tranches]:
            remarks.append(f"Left out, with no balance or no par to cover it: {listing(absent, 'and')}.")
    options = common.chosen(arguments, "level", "paths", "seed")
    study = study_losses(pool, tranches, spread_rate=arguments.spreads, **options)
    common.show(arguments, loss_output(title, study, remarks))
