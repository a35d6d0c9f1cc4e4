"""Unroll a setting such as `14% for 3 years, then 3%` into one value for each date."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import NOWHERE, Diagnostic, Span, error, warning
from indenture.dsl.printer import format_expr
from indenture.files import read_dated
from indenture.scenario.portfolio import layout
from indenture.scenario.schedule import Period
from indenture.scenario.values import ZERO, Evaluator


class Dated(NamedTuple):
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
    found: list[Dated] = []
    start = boundary = run[0].scheduled_start
    last_until = date.min
    for position, segment in enumerate(setting.segments):
        rest = run[len(found) :]
        if segment.length:
            if constants.read(segment.length).in_months < 0:
                raise error("what follows `for` cannot be negative", segment.length.span)
            end = constants.read(n.Binary(operator="+", left=n.Date(value=start), right=segment.length))
            if position:
                # In English a second `for` often counts from the first, so never take it in silence.
                counts, hint = f"`for` counts from {start}", "write `until DATE` to name the last date"
                if end <= boundary:
                    raise error(f"{counts}, so this value never holds", segment.length.span, hint)
                message = f"{counts}, so this value holds after {boundary} and up to {end}"
                warnings.append(warning("later-for", message, segment.length.span, hint))
            boundary = end
            rest = [period for period in rest if period.scheduled_end <= boundary]
        elif segment.until:
            boundary = constants.read(segment.until)
            if boundary < last_until:
                raise error(
                    f"{boundary} is before {last_until}, so this value never holds", segment.until.span
                )
            last_until = boundary
            rest = [period for period in rest if min(period.end, period.scheduled_end) <= boundary]
        elif isinstance(segment.value, n.List) and segment is not setting.segments[-1]:
            rest = rest[: len(segment.value.items)]
            boundary = rest[-1].scheduled_end if rest else boundary
        found += _segment(constants, setting.target, segment.value, rest, warnings)
    return found


def _segment(
    constants: Evaluator, target: n.Expr, value: n.Expr, run: Sequence[Period], warnings: list[Diagnostic]
) -> list[Dated]:
    def dated(expr: n.Expr) -> Dated:
        return Dated(constants.read(expr), expr, expr.span)

    contract = constants.contract
    table = contract.names.get(value.key) if isinstance(value, n.Name) else None
    if isinstance(value, n.List):
        items = [dated(item) for item in value.items]
        if target == n.Name(text="loss_timing"):
            return _by_year(items, run)
        return [items[min(position, len(items) - 1)] for position in range(len(run))]
    if isinstance(table, n.Table):
        dates, rows = [row.date for row in table.rows], [dated(row.value) for row in table.rows]
    elif isinstance(value, n.Text):
        dates, rows = _curve(contract, target, value, warnings)
    else:
        return [dated(value)] * len(run)
    # An index is fixed as its period starts. Anything else is read on the payment date.
    fixing = isinstance(target, n.Name) and isinstance(contract.names.get(target.key), n.Index)
    found = []
    for period in run:
        day = max(period.start, period.scheduled_start) if fixing else period.cutoff
        row = in_force(dates, day)
        if row is None:
            hint = "an index is fixed at the start of each period" * fixing
            raise error(f"`{format_expr(target)}` has no value on or before {day}", value.span, hint)
        found.append(rows[row])
    return found


def _by_year(shares: list[Dated], run: Sequence[Period]) -> list[Dated]:
    """Each period's yearly rate. One that straddles two years takes from both."""
    found, start = [], ZERO
    years = [Decimal(12 * year) for year in range(len(shares))]
    for period in run:
        end = start + period.months
        overlaps = [max(ZERO, min(end, first + 12) - max(start, first)) for first in years]
        total = sum(share.value * months for share, months in zip(shares, overlaps, strict=True))
        blend = (
            (float(months / period.months), share.expr)
            for share, months in zip(shares, overlaps, strict=True)
        )
        found.append(Dated(total / period.months, None, shares[0].span, tuple(blend)))
        start = end
    return found


def _curve(
    contract: Contract, target: n.Expr, path: n.Text, warnings: list[Diagnostic]
) -> tuple[list[date], list[Dated]]:
    name, unit = format_expr(target), contract.target(target).rule.unit
    is_index = isinstance(contract.names.get(name.casefold()), n.Index)
    kind = "rate" if is_index else str(unit)
    source = contract.folder / path.value
    if "\0" in path.value or not source.exists():
        raise error(f"cannot find the file `{source}`", path.span)
    headings = (name.casefold(), "rate", "value")
    options = layout(contract, next(iter(contract.all(n.Files)), None))
    table = read_dated(
        source, options, kinds=lambda heading: kind if heading.casefold() in headings else None
    )
    columns = {heading.casefold(): values for heading, values in table.columns.items()}
    values = columns.get(name.casefold()) or (next(iter(columns.values())) if len(columns) == 1 else None)
    if values is None:
        hint = f'if it has another heading, add `{name}_column = "..."` to a `files:` block'
        raise error(f"this file has no `{name}` column", table.header, hint)
    for value, span in zip(values, table.spans, strict=True):
        if value is None:
            raise error(f"`{name}` is blank", span)
    warnings += table.warnings
    return list(table.dates), [
        Dated(value, None, span) for value, span in zip(values, table.spans, strict=True)
    ]
