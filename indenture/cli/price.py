"""`indenture price`: price the notes, or find their yields and margins."""

import argparse
from collections.abc import Callable, Sequence

from indenture.analytics.pricing.prices import price_notes
from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import error
from indenture.dsl.vocabulary import DAY_COUNTS, FREQUENCIES
from indenture.report.terminal.prices import pricing_output


def _has_no_unit(text: str) -> bool:
    return text.strip()[-1] in "0123456789."


def _points(text: str) -> float:
    """A price as a share of par, from `99.5` or `99.5%`."""
    value = common.ratio(text)
    bare = _has_no_unit(text)
    if bare and 0 < value <= 2:
        raise argparse.ArgumentTypeError(
            f"`{text}` is unclear as a price; write {value * 100:g} or {value:g}%"
        )
    value = common.ratio(f"{text.strip()}%") if bare else value
    if not 0 <= value <= 10:
        raise argparse.ArgumentTypeError(f"`{text}` is not a price from 0 to 1,000")
    return value


def _rate(text: str) -> float:
    """A yield or a margin. A bare number of 1 or more is refused, as it probably lacks its unit."""
    value = common.ratio(text)
    if abs(value) >= 1 and _has_no_unit(text):
        raise argparse.ArgumentTypeError(f"`{text}` needs a unit, as in {text}% or {text}bp")
    return value


def _quote(read: Callable[[str], float]) -> Callable[[str], tuple[str, float]]:
    """A reader of `X` or `NOTE=X`. The note is empty if none is named."""

    def quote(text: str) -> tuple[str, float]:
        note, _, level = text.rpartition("=")
        return note.strip(), read(level)

    return quote


def configure(parser: argparse.ArgumentParser) -> None:
    common.add_deal(parser, collections=True)
    for kind, read, example in (
        ("price", _points, "a clean price, as in 99.5 or E=92; the default is par"),
        ("yield", _rate, "as in 6%% or Sub=15%%"),
        ("margin", _rate, "a discount margin, as in 150bp or A=125bp"),
    ):
        parser.add_argument(
            f"--{kind}", metavar="[NOTE=]X", type=_quote(read), action="append", default=[], help=example
        )
    parser.add_argument("--settlement", metavar="DATE", type=common.day, help="default: the start of the run")
    parser.add_argument(
        "--compounding", choices=FREQUENCIES, help="of yields (default: the deal's frequency)"
    )
    parser.add_argument("--day-count", choices=DAY_COUNTS, help="of yields (default: each note's)")
    parser.add_argument("--index", metavar="NAME", help="that margins are over (default: each note's)")
    common.add_paths(parser, default=None)
    parser.add_argument(
        "--sampling", choices=("plain", "stratified", "importance"), default="plain", help="default: plain"
    )
    common.add_output(parser)


def _quotes(arguments: argparse.Namespace, notes: Sequence[n.Note]) -> list[dict[str, float]]:
    """Prices, yields and margins by note. One that names no note is for all that have none of their own."""
    given = {kind: getattr(arguments, kind) for kind in ("price", "yield", "margin")}
    names = [name.casefold() for quotes in given.values() for name, _ in quotes]
    for name in (name for quotes in given.values() for name, _ in quotes):
        if names.count(name.casefold()) > 1:
            twice = f"note `{name}` is quoted twice" if name else "two quotes are both for every note"
            raise error(twice, help="give one price, yield or margin for each note, as in `--price A=99.5`")
    by_kind = []
    for kind, quotes in given.items():
        unquoted = [note for note in notes if note.key not in names]
        if kind == "margin":
            unquoted = [note for note in unquoted if not note.residual]
        levels = {}
        for name, level in quotes:
            if name:
                levels[name] = level
            else:
                levels.update({note.name.text: level for note in unquoted})
        by_kind.append(levels)
    return by_kind


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    contract = contract_of(deal)
    prices, yields, margins = _quotes(arguments, contract.all(n.Note))
    options = common.chosen(arguments, "settlement", "compounding", "day_count", "index")
    options |= common.chosen(arguments, "overrides", "collections", "paths", "seed", "sampling", "threads")
    result = price_notes(
        deal, arguments.scenario, prices=prices, yields=yields, margins=margins, progress=True, **options
    )
    common.warn(result.warnings)
    common.show(arguments, pricing_output(contract, result, arguments.compounding, arguments.day_count))
