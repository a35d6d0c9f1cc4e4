"""`indenture price`"""

import argparse
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict

from indenture.analytics.pricing.prices import NotePrice, Pricing, flat, price_notes
from indenture.api.internals import contract_of
from indenture.cli import common
from indenture.cli.tables import Table
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import error, listing
from indenture.dsl.vocabulary import DAY_COUNTS, FREQUENCIES

# Each figure's heading, what it is multiplied by, and its format.
_SHOWN = {
    "clean_price": ("clean", 100, ".4f"),
    "accrued": ("accrued", 100, ".4f"),
    "dirty_price": ("dirty", 100, ".4f"),
    "yield_rate": ("yield", 1, ".4%"),
    "discount_margin": ("margin, bp", 10_000, ",.2f"),
    "value": ("value", 1, ",.0f"),
    "wal": ("life", 1, ".2f"),
    "macaulay_duration": ("Macaulay", 1, ".2f"),
    "modified_duration": ("modified", 1, ".2f"),
    "spread_duration": ("spread", 1, ".2f"),
    "convexity": ("convexity", 1, ",.1f"),
    "first_principal": ("first", 1, ""),
    "last_principal": ("last", 1, ""),
    "never_paid": ("never paid", 1, ",.2f"),
    "market_value_oc": ("market-value OC", 1, ".2%"),
    "irr": ("IRR", 1, ".3%"),
    "mean_irr": ("mean IRR", 1, ".3%"),
    "multiple": ("multiple", 1, ".3f"),
}
_PRICES = ("clean_price", "accrued", "dirty_price", "yield_rate", "discount_margin", "value")
_RISK = ("wal", "macaulay_duration", "modified_duration", "spread_duration", "convexity")
_PRINCIPAL = ("first_principal", "last_principal", "never_paid", "market_value_oc")


def _points(text: str) -> float:
    value, bare = common.ratio(text), text.strip()[-1] in "0123456789."
    if bare and 0 < value <= 2:
        raise argparse.ArgumentTypeError(
            f"`{text}` is unclear as a price; write {value * 100:g} or {value:g}%"
        )
    value = common.ratio(f"{text.strip()}%") if bare else value
    if not 0 <= value <= 10:
        raise argparse.ArgumentTypeError(f"`{text}` is not a price from 0 to 1,000")
    return value


def _rate(text: str) -> float:
    value = common.ratio(text)
    if abs(value) >= 1 and text.strip()[-1] in "0123456789.":
        raise argparse.ArgumentTypeError(f"`{text}` needs a unit, as in {text}% or {text}bp")
    return value


def _quote(read: Callable[[str], float]) -> Callable[[str], tuple[str, float]]:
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
    found = []
    for kind, quotes in given.items():
        rest = [x.name.text for x in notes if x.key not in names and not (x.residual and kind == "margin")]
        found.append({note: level for name, level in quotes for note in ([name] if name else rest)})
    return found


def run(arguments: argparse.Namespace) -> None:
    deal = common.open_deal(arguments.deal)
    notes = contract_of(deal).all(n.Note)
    prices, yields, margins = _quotes(arguments, notes)
    names = "settlement compounding day_count index overrides collections paths seed sampling threads"
    options = {name: getattr(arguments, name) for name in names.split()}
    result = price_notes(
        deal, arguments.scenario, prices=prices, yields=yields, margins=margins, progress=True, **options
    )
    common.warn(result.warnings)
    basis = (
        f"Yields compound {arguments.compounding or contract_of(deal).terms.frequency}, "
        f"on {arguments.day_count or 'the day count of each note'}."
    )
    rows = [{"note": note} | flat(price) for note, price in result.notes.items()]
    common.emit(
        arguments,
        text=_describe(result, [note.name.text for note in notes if note.residual], basis),
        csv=Table(list(rows[0]) if rows else ["note"], [list(row.values()) for row in rows]),
        data={name: value for name, value in vars(result).items() if name != "warnings"}
        | {"notes": {note: asdict(price) for note, price in result.notes.items()}},
    )


def _cell(value: object, name: str) -> str:
    _, scale, form = _SHOWN[name]
    if not isinstance(value, float):
        return str(value or "-")
    text = format(value * scale, ",.2f" if form == ",.0f" and value < 100_000 else form)
    return text if text.strip("-0.,%") else text.removeprefix("-")


def _tables(notes: Mapping[str, NotePrice], figures: Sequence[str], title: str) -> Iterator[Table]:
    """No table, or one that leaves out each figure that no note has."""
    figures = [x for x in figures if x == "irr" or any(getattr(p, x) is not None for p in notes.values())]
    rows = []
    for note, price in notes.items():
        rows.append([note, *(_cell(getattr(price, name), name) for name in figures)])
        errors = [f"({_cell(price.se[name], name)})" if price.se.get(name) else "" for name in figures]
        rows += [["", *errors]] * any(errors)
    if figures and rows:
        yield Table(["note", *(_SHOWN[name][0] for name in figures)], rows, title=title)


def _describe(result: Pricing, equity: Sequence[str], basis: str) -> Iterator[Table | str]:
    paths = f"\n{result.paths:,} paths. Standard errors are in brackets." if result.paths else ""
    yield f"{result.deal}, {result.scenario or 'no scenario'}: settling on {result.settlement}{paths}"
    notes = result.notes
    yield from _tables(notes, _PRICES, "Prices per 100 of balance")
    yield basis + "\nA residual note's yield is its IRR: annual, on act/365." * bool(equity)
    yield from _tables(notes, _RISK, "Average life and durations, in years, with the cash flows held fixed")
    yield from _tables({x: p for x, p in notes.items() if x not in equity}, _PRINCIPAL, "Principal")
    title = "Equity; the IRR is that of the mean cash flows" if result.paths else "Equity"
    yield from _tables({note: notes[note] for note in equity}, ("irr", "mean_irr", "multiple"), title)
    if unpaid := [note for note, price in notes.items() if price.value is not None and price.irr is None]:
        yield f"No IRR or yield exists for {listing(unpaid, 'and')}: no cash is paid, or none is invested."
    if unsized := [note for note, price in notes.items() if price.value is None]:
        yield f"No price for {listing(unsized, 'and')}, with no balance. Give a yield to get a value."
    if result.nav is None:
        yield "NAV and market-value OC need prices: try `--set market_price=99%`."
    else:
        share = "" if result.nav_price is None else f", or {result.nav_price:.2%} of the residual notes"
        yield f"Pool and cash at market value: {result.market_value:,.2f}\nNAV: {result.nav:,.2f}{share}"
