"""Recompute a trustee's or servicer's report, and find the figures in which it differs from the deal."""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from decimal import ROUND_HALF_DOWN, Decimal
from functools import cache

from indenture.api.deal import Deal
from indenture.api.internals import contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, listing, suggest, warning
from indenture.dsl.vocabulary import FILE_SETTINGS, MONEY, RATIO, TRUTH, Unit
from indenture.files import DatedTable, Source, read_dated
from indenture.runtime import trace
from indenture.runtime.flows import Flows
from indenture.scenario.overrides import Overrides
from indenture.scenario.portfolio import files_layout
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import CENT, ZERO, exact_arithmetic
from indenture.verify.tieout.blame import Blame

__all__ = ["Break", "TieOut", "tie_out"]

# Spreadsheets drop trailing zeros, so a bare 1.2 is not taken to mean "to the nearest tenth".
_FEWEST_PLACES = 4
_MOST_PLACES = 8
_BLANK_DATES_NAMED = 3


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


@exact_arithmetic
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
    """Run the deal on the reference engine and compare it with a report.

    Raises `InputError` if nothing can be compared.

    Args:
        deal: The deal.
        report: A file or a frame with a row for each date, and columns headed by expressions.
        collections: What the pool paid, as for `Deal.run`. By default the deal's own pool model runs.
        scenario: As for `Deal.run`.
        overrides: As for `Deal.run`.
        tolerance: How far money may differ. By default it must agree to the cent.
        ratio_tolerance: How far ratios may differ. By default they must agree to the last digit printed.
    """
    tolerances = {
        MONEY: _tolerance(tolerance, "tolerance"),
        RATIO: _tolerance(ratio_tolerance, "ratio_tolerance"),
    }
    contract = contract_of(deal)
    table, expressions = _read_report(contract, report)
    flows = deal.run(scenario, overrides=overrides, collections=collections, columns=expressions)
    positions, unmatched_dates = _match_dates(table, flows)

    comparison = _Comparison(table, flows, positions, tolerances)
    for name, expression in expressions.items():
        comparison.compare_column(name, expression, contract.unit(expression))
    not_compared = [
        *_column_warnings(table, flows),
        *unmatched_dates.values(),
        *_blank_warnings(table, comparison.blank_rows),
    ]
    if not comparison.count:
        hint = "head its columns as `indenture run --format csv` does, and give a row for each payment date"
        problem = Diagnostic("nothing in the report can be compared", table.header, hint)
        raise InputError(*not_compared, problem)

    compared_positions = sorted({*comparison.tied, *comparison.breaks})
    return TieOut(
        breaks=_in_order(contract, flows, comparison),
        compared=comparison.count,
        dates=tuple(flows.dates[position] for position in compared_positions),
        largest_difference=comparison.largest_difference,
        unmatched_columns=table.unknown,
        unmatched_dates=tuple(unmatched_dates),
        blank_cells=sum(map(len, comparison.blank_rows.values())),
        warnings=(*_reading_warnings(contract, flows, table, collections is not None), *not_compared),
    )


class _Comparison:
    """A report's figures beside a run's. A position is that of a date in the run."""

    def __init__(
        self, table: DatedTable, flows: Flows, positions: dict[int, int], tolerances: dict[Unit, Decimal]
    ) -> None:
        self.table = table
        self.flows = flows
        self.positions = positions
        self.tolerances = tolerances
        self.tied: defaultdict[int, list[n.Expr]] = defaultdict(list)
        """The figures that agree, by position."""
        self.breaks: defaultdict[int, list[tuple[n.Expr, Break]]] = defaultdict(list)
        """The figures that differ, by position. Their clauses are not yet filled in."""
        self.blank_rows: dict[str, list[int]] = {}
        """By column."""
        self.count = 0
        self.largest_difference = ZERO
        self._spellings = {name.casefold(): name for name in flows.columns}

    def compare_column(self, name: str, expression: n.Expr, unit: Unit) -> None:
        cells = self.table.columns[name]
        last_digit = CENT if unit == MONEY else _last_digit(cells)
        for row, position in self.positions.items():
            expected = self.flows.exact(name)[position]
            reported = cells[row]
            assert not isinstance(expected, float) and not isinstance(reported, datetime.date)
            if reported is None:
                if expected is not None:
                    self.blank_rows.setdefault(name, []).append(row)
                continue

            self.count += 1
            difference = None
            agrees = expected == reported
            if isinstance(expected, Decimal) and isinstance(reported, Decimal):
                difference = _rounded_difference(reported, expected, last_digit)
                agrees = abs(difference) <= self.tolerances[unit]
                if unit == MONEY:
                    self.largest_difference = max(self.largest_difference, abs(difference))
            if agrees:
                self.tied[position].append(expression)
                continue
            mismatch = Break(
                date=self.flows.dates[position],
                column=self._spellings[name.casefold()],
                clause="",
                unit=str(unit),
                expected=expected,
                reported=reported,
                difference=difference,
            )
            self.breaks[position].append((expression, mismatch))


def _rounded_difference(reported: Decimal, expected: Decimal, last_digit: Decimal) -> Decimal:
    """Half a digit is the report's own rounding, whichever way it went, and so counts as nothing."""
    digits = ((reported - expected) / last_digit).to_integral(ROUND_HALF_DOWN)
    return digits * last_digit + 0  # Adding zero turns -0.00 into 0.00.


def _reading_warnings(
    contract: Contract, flows: Flows, table: DatedTable, has_collections: bool
) -> list[Diagnostic]:
    """The warnings of the run and of the report. A `files:` setting that either one used is not unused."""
    shared = {span for key, span in files_layout(contract).spans.items() if key in FILE_SETTINGS}
    used = shared - {item.span for item in table.warnings}
    if has_collections:
        used |= shared - {item.span for item in flows.warnings}
    return [item for item in (*flows.warnings, *table.warnings) if item.span not in used]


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
    """The report, and the expression that heads each column that was read."""

    @cache
    def figure(heading: str) -> n.Expr | None:
        try:
            return _figure(contract, heading)
        except InputError:
            return None

    def kind(heading: str) -> str | None:
        return str(contract.unit(expr)) if (expr := figure(heading)) else None

    table = read_dated(report, files_layout(contract), kinds=kind)
    return table, {name: expr for name in table.columns if (expr := figure(name))}


def _last_digit(cells: Iterable[object]) -> Decimal:
    """The size of the last digit that a column of ratios prints."""
    places = max((-int(cell.as_tuple().exponent) for cell in cells if isinstance(cell, Decimal)), default=0)
    return Decimal(1).scaleb(-min(max(places, _FEWEST_PLACES), _MOST_PLACES))


def _match_dates(table: DatedTable, flows: Flows) -> tuple[dict[int, int], dict[datetime.date, Diagnostic]]:
    """Each row's position in the run, and a warning for each row that has none."""
    positions = {}
    unmatched = {}
    for row, (day, span) in enumerate(zip(table.dates, table.spans, strict=True)):
        try:
            positions[row] = flows.dates.index(flows.payment_date(day))
        except InputError as problem:
            hint = problem.diagnostics[0].help
            if not flows.start < day <= flows.dates[-1]:
                hint += f"; the run covers the dates after {flows.start}, up to {flows.dates[-1]}"
            message = f"{day} is not a payment date of this run, so its row is not compared"
            unmatched[day] = warning("unmatched-date", message, Span(span.file, span.line), hint)
    return positions, unmatched


def _column_warnings(table: DatedTable, flows: Flows) -> Iterator[Diagnostic]:
    taken = {name.casefold() for name in table.columns}
    unreported = [name for name in flows.columns if name.casefold() not in taken]
    for heading in table.unknown:
        hint = (
            suggest(heading, unreported) or "to compare it, map it to a figure in the deal's `files:` block"
        )
        message = f"column `{heading}` matches no figure of the deal, so it is not compared"
        yield warning("unmatched-column", message, Span(table.header.file, table.header.line), hint)


def _blank_warnings(table: DatedTable, blanks: dict[str, list[int]]) -> Iterator[Diagnostic]:
    for name, rows in blanks.items():
        days = listing((str(table.dates[row]) for row in rows[:_BLANK_DATES_NAMED]), "and").replace("`", "")
        if len(rows) > _BLANK_DATES_NAMED:
            days += f", and on {len(rows) - _BLANK_DATES_NAMED} more"
        span = table.spans[rows[0]]
        message = f"`{name}` is blank, and so is not compared, on {days}"
        yield warning("blank-cell", message, Span(span.file, span.line))


def _in_order(contract: Contract, flows: Flows, comparison: _Comparison) -> tuple[Break, ...]:
    """The breaks by date and then by order of payment, each with its clauses."""
    events: defaultdict[datetime.date, list[trace.Event]] = defaultdict(list)
    for event in flows.trace:
        events[event.date].append(event)
    blame = Blame(contract)
    ordered: list[Break] = []
    for position in sorted(comparison.breaks):
        expressions, breaks = zip(*comparison.breaks[position], strict=True)
        origins = blame.origins(expressions, comparison.tied[position], events[flows.dates[position]])
        for origin, item in sorted(zip(origins, breaks, strict=True), key=lambda pair: pair[0].rank):
            ordered.append(replace(item, clause="; ".join(origin.clauses), first=not ordered))
    return tuple(ordered)
