"""Unroll a setting such as `14% for 3 years, then 3%` into one value for each date."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import NOWHERE, Diagnostic, Span, error, listing, warning
from indenture.dsl.printer import format_expr
from indenture.dsl.reads import declared
from indenture.files import DatedTable, read_dated
from indenture.scenario.fixings import Fixings
from indenture.scenario.portfolio import files_layout
from indenture.scenario.schedule import Period
from indenture.scenario.values import ZERO, Evaluator

_GENERAL_HEADINGS = ("rate", "value")
"""A curve's column may have one of these headings in place of the name that it sets."""
_LONGEST_HOLIDAY_IN_DAYS = 10


class Dated(NamedTuple):
    """A setting's value on one date."""

    value: Any
    expr: n.Expr | None = None
    span: Span = NOWHERE
    blend: tuple[tuple[float, n.Expr | None], ...] | None = None
    """In place of `expr`: the expressions of which the value is a weighted sum."""


def in_force(dates: Sequence[date], day: date) -> int | None:
    """The position of the last of `dates` that is not after `day`."""
    position = bisect_right(dates, day)
    return position - 1 if position else None


def unroll(
    constants: Evaluator, setting: n.Setting, run: Sequence[Period], warnings: list[Diagnostic]
) -> list[Dated]:
    """A setting's value in each period.

    Args:
        constants: Evaluates the setting's expressions.
        setting: Its segments are the parts between each `then`.
        run: The periods. A `for` counts from the start of the first.
        warnings: Any warnings are added to this list.
    """
    values: list[Dated] = []
    start = run[0].scheduled_start
    boundary = start
    last_until = date.min
    for position, segment in enumerate(setting.segments):
        periods = run[len(values) :]
        if segment.length:
            end = _end_of_length(constants, start, segment.length)
            if position:
                warnings.append(_later_for(start, boundary, end, segment.length.span))
            boundary = end
            periods = [period for period in periods if period.scheduled_end <= boundary]
        elif segment.until:
            boundary = constants.read(segment.until)
            if boundary < last_until:
                message = f"{boundary} is before {last_until}, so this value never holds"
                raise error(message, segment.until.span)
            last_until = boundary
            periods = [period for period in periods if min(period.end, period.scheduled_end) <= boundary]
        elif isinstance(segment.value, n.List) and segment is not setting.segments[-1]:
            periods = periods[: len(segment.value.items)]
            if periods:
                boundary = periods[-1].scheduled_end
        values += _segment(constants, setting.target, segment.value, periods, warnings)
    return values


def _end_of_length(constants: Evaluator, start: date, length: n.Expr) -> date:
    if constants.read(length).in_months < 0:
        raise error("what follows `for` cannot be negative", length.span)
    end: date = constants.read(n.Binary(operator="+", left=n.Date(value=start), right=length))
    return end


def _later_for(start: date, boundary: date, end: date, span: Span) -> Diagnostic:
    """In English a second `for` often counts from the first. Here it does not, so say so, or refuse it."""
    rule = f"`for` counts from {start}"
    hint = "write `until DATE` to name the last date"
    if end <= boundary:
        raise error(f"{rule}, so this value never holds", span, hint)
    return warning("later-for", f"{rule}, so this value holds after {boundary} and up to {end}", span, hint)


def _segment(
    constants: Evaluator, target: n.Expr, value: n.Expr, run: Sequence[Period], warnings: list[Diagnostic]
) -> list[Dated]:
    """One segment's value in each of its periods. It is a list, a table, a file or a single value."""

    def dated(expr: n.Expr) -> Dated:
        return Dated(constants.read(expr), expr, expr.span)

    contract = constants.contract
    if isinstance(value, n.List):
        items = [dated(item) for item in value.items]
        if target == n.Name(text="loss_timing"):
            return _by_year(items, run)
        return [items[min(position, len(items) - 1)] for position in range(len(run))]

    table = contract.names.get(value.key) if isinstance(value, n.Name) else None
    if isinstance(table, n.Table):
        rows = {row.date: dated(row.value) for row in table.rows}
    elif isinstance(value, n.Text):
        rows = _curve(contract, target, value, warnings)
    else:
        return [dated(value)] * len(run)

    index = declared(contract, target)
    if isinstance(index, n.Index) and index.compounding:
        fixings = Fixings(index, {day: row.value for day, row in rows.items()}, value.span)
        rates = [Dated(fixings.compounded(period.start, period.end), None, value.span) for period in run]
        if isinstance(value, n.Text):
            # A table has a row only where the rate changes.
            warnings += fixings.gaps()
        return rates

    # Any other index is fixed as its period starts. Anything else is read on the payment date.
    is_index = _is_index(contract, target)
    dates = list(rows)
    values = []
    for period in run:
        day = max(period.start, period.scheduled_start) if is_index else period.cutoff
        position = in_force(dates, day)
        if position is None:
            hint = "an index is fixed at the start of each period" if is_index else ""
            raise error(f"`{format_expr(target)}` has no value on or before {day}", value.span, hint)
        values.append(rows[dates[position]])
    return values


def _is_index(contract: Contract, target: n.Expr) -> bool:
    return isinstance(declared(contract, target), n.Index)


def _by_year(shares: list[Dated], run: Sequence[Period]) -> list[Dated]:
    """Each period's yearly rate, from one share a year. A period that straddles two years takes from both."""
    rates = []
    year_starts = [Decimal(12 * year) for year in range(len(shares))]
    start = ZERO
    for period in run:
        end = start + period.months
        overlaps = [
            max(ZERO, min(end, year_start + 12) - max(start, year_start)) for year_start in year_starts
        ]
        parts = list(zip(shares, overlaps, strict=True))
        total = sum(share.value * months for share, months in parts)
        blend = tuple((float(months / period.months), share.expr) for share, months in parts)
        rates.append(Dated(total / period.months, None, shares[0].span, blend))
        start = end
    return rates


def _curve(contract: Contract, target: n.Expr, path: n.Text, warnings: list[Diagnostic]) -> dict[date, Dated]:
    """The values in a curve's file, in order of date."""
    name = format_expr(target)
    table = _read_curve(contract, target, path)
    columns = {heading.casefold(): values for heading, values in table.columns.items()}
    values = columns.get(name.casefold())
    if values is None and len(columns) == 1:
        [values] = columns.values()
    if values is None:
        hint = f'if it has another heading, add `{name}_column = "..."` to a `files:` block'
        raise error(f"this file has no `{name}` column", table.header, hint)

    cells = list(zip(table.dates, values, table.spans, strict=True))
    rows = {day: Dated(value, None, span) for day, value, span in cells if value is not None}
    fixings = list(rows)
    for day, value, span in cells:
        if value is None and not (_is_index(contract, target) and _is_holiday(fixings, day)):
            raise error(f"`{name}` is blank", span)

    warnings += table.warnings
    mapping = files_layout(contract).spans.get(f"{name.casefold()}_column")
    if mapping and name.casefold() not in columns:
        cause = f"it has no such heading, so {listing(table.columns)} was read"
        message = f"`{name.casefold()}_column` has no effect on `{table.file}`: {cause}"
        warnings.append(warning("unused-setting", message, mapping))
    return rows


def _read_curve(contract: Contract, target: n.Expr, path: n.Text) -> DatedTable:
    source = contract.folder / path.value
    if "\0" in path.value or not source.exists():
        raise error(f"cannot find the file `{source}`", path.span)
    key = format_expr(target).casefold()
    kind = "rate" if _is_index(contract, target) else str(contract.target(target).rule.unit)
    options = files_layout(contract)
    if key in options.units:
        # `SOFR_unit` holds for the curve of SOFR, whatever its column is headed.
        options = replace(
            options, units={**options.units, **dict.fromkeys(_GENERAL_HEADINGS, options.units[key])}
        )
    headings = (key, *_GENERAL_HEADINGS)
    return read_dated(source, options, kinds=lambda heading: kind if heading.casefold() in headings else None)


def _is_holiday(fixings: list[date], day: date) -> bool:
    """Whether a day with no fixing closely follows one, which then holds, or comes before them all."""
    position = in_force(fixings, day)
    if position is None:
        return bool(fixings)
    return (day - fixings[position]).days <= _LONGEST_HOLIDAY_IN_DAYS
