"""Prices, yields and risk measures, as `indenture price` prints them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import listing
from indenture.report.tables import WHOLE, Table, money_form, without_minus_zero
from indenture.report.terminal.output import Output, run_title

if TYPE_CHECKING:
    from indenture.analytics.pricing.prices import NotePrice, Pricing


class _Column(NamedTuple):
    figure: str
    """A field of `NotePrice`."""
    heading: str
    form: str = ""
    scale: int = 1


_PRICES = (
    _Column("clean_price", "clean", ".4f", scale=100),
    _Column("accrued", "accrued", ".4f", scale=100),
    _Column("dirty_price", "dirty", ".4f", scale=100),
    _Column("yield_rate", "yield", ".4%"),
    _Column("discount_margin", "margin, bp", ",.2f", scale=10_000),
    _Column("value", "value", WHOLE),
)
_RISK = (
    _Column("wal", "life", ".2f"),
    _Column("macaulay_duration", "Macaulay", ".2f"),
    _Column("modified_duration", "modified", ".2f"),
    _Column("spread_duration", "spread", ".2f"),
    _Column("convexity", "convexity", ",.1f"),
)
_PRINCIPAL = (
    _Column("first_principal", "first"),
    _Column("last_principal", "last"),
    _Column("never_paid", "never paid", ",.2f"),
    _Column("market_value_oc", "market-value OC", ".2%"),
)
_EQUITY = (
    _Column("irr", "IRR", ".3%"),
    _Column("mean_irr", "mean IRR", ".3%"),
    _Column("multiple", "multiple", ".3f"),
)


def pricing_output(
    contract: Contract, result: Pricing, compounding: str | None, day_count: str | None
) -> Output:
    """`compounding` and `day_count` are as they were given to `price_notes`."""
    from indenture.analytics.pricing.prices import flat

    residual_notes = [note.name.text for note in contract.all(n.Note) if note.residual]
    conventions = (
        f"Yields compound {compounding or contract.terms.frequency}, "
        f"on {day_count or 'the day count of each note'}."
    )
    if residual_notes:
        conventions += "\nA residual note's yield is its IRR: annual, on act/365."
    records = [{"note": note} | flat(price) for note, price in result.notes.items()]
    headings = list(records[0]) if records else ["note"]
    data = {name: value for name, value in vars(result).items() if name != "warnings"}
    data["notes"] = {note: asdict(price) for note, price in result.notes.items()}
    return Output(
        text=_describe(result, residual_notes, conventions),
        csv=Table(headings, [list(record.values()) for record in records]),
        data=data,
    )


def _cell(value: object, column: _Column) -> str:
    if not isinstance(value, float):
        return str(value or "-")
    form = money_form(value) if column.form == WHOLE else column.form
    return without_minus_zero(format(value * column.scale, form))


def _table_if_any(notes: Mapping[str, NotePrice], columns: Sequence[_Column], title: str) -> Iterator[Table]:
    """No table, or one that leaves out each figure that no note has. A missing IRR is always shown."""

    def is_shown(figure: str) -> bool:
        return figure == "irr" or any(getattr(price, figure) is not None for price in notes.values())

    columns = [column for column in columns if is_shown(column.figure)]
    rows = []
    for note, price in notes.items():
        rows.append([note, *(_cell(getattr(price, column.figure), column) for column in columns)])
        errors = []
        for column in columns:
            error = price.se.get(column.figure)
            errors.append(f"({_cell(error, column)})" if error else "")
        if any(errors):
            rows.append(["", *errors])
    if columns and rows:
        yield Table(["note", *(column.heading for column in columns)], rows, title=title)


def _describe(result: Pricing, residual_notes: Sequence[str], conventions: str) -> Iterator[Table | str]:
    notes = result.notes
    equity = {note: notes[note] for note in residual_notes}
    debt = {note: price for note, price in notes.items() if note not in equity}
    paths = f"\n{result.paths:,} paths. Standard errors are in brackets." if result.paths else ""
    values = [price.value for price in notes.values() if price.value is not None]
    worth = ""
    if values:
        priced = "1 note is" if len(values) == 1 else f"{len(values)} notes are"
        worth = f"\n{priced} priced, at {sum(values):{money_form(sum(values))}} in all."
    yield f"{run_title(result.deal, result.scenario)}: settling on {result.settlement}{worth}{paths}"
    yield from _table_if_any(notes, _PRICES, "Prices per 100 of balance")
    yield conventions
    title = "Average life and durations, in years, with the cash flows held fixed"
    yield from _table_if_any(notes, _RISK, title)
    yield from _table_if_any(debt, _PRINCIPAL, "Principal")
    title = "Equity; the IRR is that of the mean cash flows" if result.paths else "Equity"
    yield from _table_if_any(equity, _EQUITY, title)
    if unpaid := [note for note, price in notes.items() if price.value is not None and price.irr is None]:
        yield f"No IRR or yield exists for {listing(unpaid, 'and')}: no cash is paid, or none is invested."
    if unsized := [note for note, price in notes.items() if price.value is None]:
        yield f"No price for {listing(unsized, 'and')}, with no balance. Give a yield to get a value."
    if result.nav is None:
        yield "NAV and market-value OC need prices: try `--set market_price=99%`."
    else:
        share = "" if result.nav_price is None else f", or {result.nav_price:.2%} of the residual notes"
        yield f"Pool and cash at market value: {result.market_value:,.2f}\nNAV: {result.nav:,.2f}{share}"
