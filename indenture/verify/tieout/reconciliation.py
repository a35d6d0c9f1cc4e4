"""Recompute a trustee's or servicer's report, and find where it parts from the deal."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_DOWN, Decimal, localcontext
from functools import cache

from indenture.api.deal import Deal
from indenture.api.internals import contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, listing, suggest, warning
from indenture.dsl.vocabulary import MONEY, RATIO, TRUTH
from indenture.files import DatedTable, Source, read_dated
from indenture.runtime import trace
from indenture.runtime.flows import Flows
from indenture.scenario.overrides import Overrides
from indenture.scenario.portfolio import layout
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import CENT, PRECISION, ZERO
from indenture.verify.tieout.blame import Blame

__all__ = ["Break", "TieOut", "tie_out"]

# Spreadsheets drop trailing zeros, so a bare 1.2 is not taken to mean "to the nearest tenth".
_FEWEST_PLACES, _MOST_PLACES = 4, 8


@dataclass(frozen=True, kw_only=True)
class Break:
    """A reported figure that the deal does not give."""

    date: datetime.date
    column: str
    clause: str
    """The clause that makes the figure. Several are joined by semicolons, in the order of payment."""
    unit: str
    """`money`, `ratio` or `truth`."""
    expected: Decimal | bool | None
    """None for a test's ratio while its denominator is nothing."""
    reported: Decimal | bool
    difference: Decimal | None
    """Reported less expected. None unless both are numbers."""
    first: bool = False
    """Whether this is the earliest break, by date and then by order of payment."""


@dataclass(frozen=True, kw_only=True)
class TieOut:
    """What was compared, what broke, and what could not be compared."""

    breaks: tuple[Break, ...]
    """By date, then by order of payment."""
    compared: int
    """How many figures. Always at least one."""
    dates: tuple[datetime.date, ...]
    largest_difference: Decimal
    """Among the amounts of money, whether or not it is within the tolerance."""
    unmatched_columns: tuple[str, ...]
    unmatched_dates: tuple[datetime.date, ...]
    blank_cells: int
    warnings: tuple[Diagnostic, ...]

    @property
    def passed(self) -> bool:
        """Whether every figure that was compared agrees."""
        return not self.breaks

    @property
    def complete(self) -> bool:
        """Whether every column, date and cell of the report was compared."""
        return not (self.unmatched_columns or self.unmatched_dates or self.blank_cells)

    @property
    def first_break(self) -> Break | None:
        return self.breaks[0] if self.breaks else None


def tie_out(
    deal: Deal,
    *,
    report: Source,
    collections: Supply | None = None,
    scenario: str | None = None,
    overrides: Overrides = None,
    tolerance: Decimal | float = 0,
    ratio_tolerance: Decimal | float = 0,
) -> TieOut:
    """Run the deal on the reference engine and compare it with `report`, a file or a frame.

    Money must agree to the cent, and ratios to the last digit that the report prints, give or take
    `tolerance` and `ratio_tolerance`. Raises `InputError` if nothing can be compared.
    """
    allowed = {
        MONEY: _tolerance(tolerance, "tolerance"),
        RATIO: _tolerance(ratio_tolerance, "ratio_tolerance"),
    }
    contract = contract_of(deal)
    table, exprs = _read_report(contract, report)
    flows = deal.run(scenario, overrides=overrides, collections=collections, columns=exprs)
    positions, strays = _match_dates(table, flows)
    spelt = {name.casefold(): name for name in flows.columns}

    breaks: defaultdict[int, list[tuple[n.Expr, Break]]] = defaultdict(list)
    tied: defaultdict[int, list[n.Expr]] = defaultdict(list)
    blanks: dict[str, list[int]] = {}
    largest = ZERO
    with localcontext(PRECISION):
        for name, expr in exprs.items():
            unit, cells = contract.unit(expr), table.columns[name]
            digit = CENT if unit == MONEY else _last_digit(cells)
            for row, position in positions.items():
                expected, reported = flows.exact(name)[position], cells[row]
                assert not isinstance(expected, float) and not isinstance(reported, datetime.date)
                if reported is None:
                    if expected is not None:
                        blanks.setdefault(name, []).append(row)
                    continue
                difference, agrees = None, expected == reported
                if isinstance(expected, Decimal) and isinstance(reported, Decimal):
                    # Half a digit is the report's own rounding, whichever way it went.
                    difference = ((reported - expected) / digit).to_integral(ROUND_HALF_DOWN) * digit + 0
                    agrees = abs(difference) <= allowed[unit]
                    largest = max(largest, abs(difference)) if unit == MONEY else largest
                if agrees:
                    tied[position].append(expr)
                    continue
                found = Break(
                    date=flows.dates[position],
                    column=spelt[name.casefold()],
                    clause="",
                    unit=str(unit),
                    expected=expected,
                    reported=reported,
                    difference=difference,
                )
                breaks[position].append((expr, found))

    passed_over = [*_column_warnings(table, flows), *strays.values(), *_blank_warnings(table, blanks)]
    compared = sum(map(len, tied.values())) + sum(map(len, breaks.values()))
    if not compared:
        hint = "head its columns as `indenture run --format csv` does, and give a row for each payment date"
        raise InputError(
            *passed_over, Diagnostic("nothing in the report can be compared", table.header, hint)
        )
    return TieOut(
        breaks=_in_order(contract, flows, breaks, tied),
        compared=compared,
        dates=tuple(flows.dates[position] for position in sorted({*tied, *breaks})),
        largest_difference=largest,
        unmatched_columns=table.unknown,
        unmatched_dates=tuple(strays),
        blank_cells=sum(map(len, blanks.values())),
        warnings=(*flows.warnings, *table.warnings, *passed_over),
    )


def _tolerance(value: object, name: str) -> Decimal:
    try:
        if (number := Decimal(str(value))).is_finite() and number >= 0:
            return number
    except ArithmeticError:
        pass
    raise error(f"`{name}` must be a number that is zero or more, not `{value}`")


def _figure(contract: Contract, heading: str) -> n.Expr:
    """What a heading stands for. Raises if it is no figure of the deal."""
    expr = contract.expression(heading, "heading")
    if not any(isinstance(node, n.Name) for node in expr.walk()):
        raise error("it names nothing in the deal")
    if contract.unit(expr) not in (MONEY, RATIO, TRUTH):
        raise error("only money, ratios and truth values are compared")
    return expr


def _read_report(contract: Contract, report: Source) -> tuple[DatedTable, dict[str, n.Expr]]:
    @cache
    def figure(heading: str) -> n.Expr | None:
        try:
            return _figure(contract, heading)
        except InputError:
            return None

    def kind(heading: str) -> str | None:
        return str(contract.unit(expr)) if (expr := figure(heading)) else None

    table = read_dated(report, layout(contract, next(iter(contract.all(n.Files)), None)), kinds=kind)
    return table, {name: expr for name in table.columns if (expr := figure(name))}


def _last_digit(cells: Iterable[object]) -> Decimal:
    """The size of the last digit that a column of ratios prints."""
    places = max((-int(cell.as_tuple().exponent) for cell in cells if isinstance(cell, Decimal)), default=0)
    return Decimal(1).scaleb(-min(max(places, _FEWEST_PLACES), _MOST_PLACES))


def _match_dates(table: DatedTable, flows: Flows) -> tuple[dict[int, int], dict[datetime.date, Diagnostic]]:
    """Each row's position in the run, and a warning for each row that has none."""
    positions, strays = {}, {}
    for row, (day, span) in enumerate(zip(table.dates, table.spans, strict=True)):
        try:
            positions[row] = flows.dates.index(flows.payment_date(day))
        except InputError as problem:
            hint = problem.diagnostics[0].help
            if not flows.start < day <= flows.dates[-1]:
                hint += f"; the run covers the dates after {flows.start}, up to {flows.dates[-1]}"
            message = f"{day} is not a payment date of this run, so its row is not compared"
            strays[day] = warning("unmatched-date", message, Span(span.file, span.line), hint)
    return positions, strays


def _column_warnings(table: DatedTable, flows: Flows) -> Iterator[Diagnostic]:
    taken = {name.casefold() for name in table.columns}
    free = [name for name in flows.columns if name.casefold() not in taken]
    for heading in table.unknown:
        hint = suggest(heading, free) or "to compare it, map it to a figure in the deal's `files:` block"
        message = f"column `{heading}` matches no figure of the deal, so it is not compared"
        yield warning("unmatched-column", message, Span(table.header.file, table.header.line), hint)


def _blank_warnings(table: DatedTable, blanks: dict[str, list[int]]) -> Iterator[Diagnostic]:
    for name, rows in blanks.items():
        days = listing((str(table.dates[row]) for row in rows[:3]), "and").replace("`", "")
        more = f", and on {len(rows) - 3} more" * (len(rows) > 3)
        span = table.spans[rows[0]]
        message = f"`{name}` is blank, and so is not compared, on {days}{more}"
        yield warning("blank-cell", message, Span(span.file, span.line))


def _in_order(
    contract: Contract,
    flows: Flows,
    breaks: dict[int, list[tuple[n.Expr, Break]]],
    tied: defaultdict[int, list[n.Expr]],
) -> tuple[Break, ...]:
    events: defaultdict[datetime.date, list[trace.Event]] = defaultdict(list)
    for event in flows.trace:
        events[event.date].append(event)
    blame, ordered = Blame(contract), list[Break]()
    for position in sorted(breaks):
        exprs, found = zip(*breaks[position], strict=True)
        origins = blame.origins(exprs, tied[position], events[flows.dates[position]])
        for origin, item in sorted(zip(origins, found, strict=True), key=lambda pair: pair[0].rank):
            ordered.append(replace(item, clause="; ".join(origin.clauses), first=not ordered))
    return tuple(ordered)
