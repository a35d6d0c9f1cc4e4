"""Recompute a trustee's or servicer's report, and find the figures in which it differs from the deal."""

import datetime
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cache
from typing import NamedTuple

from indenture.api.deal import Deal
from indenture.api.internals import assume, contract_of
from indenture.dsl import nodes as n
from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, InputError, Span, error, listing, suggest, warning
from indenture.dsl.vocabulary import DURATION, FILE_SETTINGS, MONEY, RATIO, TRUTH
from indenture.files import DatedTable, Source
from indenture.files.history import read_history
from indenture.runtime import trace
from indenture.runtime.flows import Cell, Flows
from indenture.runtime.silencing import audible_in
from indenture.scenario.overrides import Overrides, read_overrides
from indenture.scenario.portfolio import files_layout
from indenture.scenario.supplied_collections import Supply
from indenture.scenario.values import CENT, ZERO, exact_arithmetic
from indenture.verify.tieout.blame import Blame
from indenture.verify.tieout.restating import Balance, opening_lines, reported_balances, restated_run
from indenture.verify.tieout.tolerances import Allowance, Tolerance, allowance, by_column, tolerance_of

__all__ = ["Break", "TieOut", "tie_out"]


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
    plain: bool = False
    """Whether a ratio is a plain number, such as a factor or a count of days, and not a percentage."""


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
    unread_files: tuple[str, ...] = ()
    """What a folder of reports holds besides tables."""
    restated: tuple[str, ...] = ()
    """The columns that each date started from."""
    strict: bool = False

    @property
    def passed(self) -> bool:
        """Whether every figure that was compared agrees and, if the tie-out is strict, all of them were."""
        return not self.breaks and (self.complete or not self.strict)

    @property
    def complete(self) -> bool:
        """Whether every file, column, date and cell of the report was compared."""
        return not (self.unmatched_columns or self.unmatched_dates or self.blank_cells or self.unread_files)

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
    tolerance: Allowance = 0,
    ratio_tolerance: Allowance = 0,
    column_tolerances: Mapping[str, Allowance] | None = None,
    strict: bool = False,
    restate: bool = False,
) -> TieOut:
    """Run the deal on the reference engine and compare it with a report.

    Raises `InputError` if nothing can be compared.

    Args:
        deal: The deal.
        report: A file, a folder of files or a frame. Its figures are named by expressions, and it has a row
            for each date or a row for each figure.
        collections: What the pool paid, as for `Deal.run`. By default the deal's own pool model runs.
        scenario: As for `Deal.run`.
        overrides: As for `Deal.run`.
        tolerance: How far money may differ. By default it must agree to the cent. With `"printed"`, each
            column must agree to the last digit that it prints.
        ratio_tolerance: The same for ratios. By default they must agree to the last digit printed, counting
            from four to eight decimals.
        column_tolerances: The same for single columns, by name. These outrank the other two.
        strict: Whether anything that is not compared keeps the tie-out from passing.
        restate: Whether each date starts from the balances that the report gives for the date before.
    """
    by_unit = {MONEY: allowance(tolerance, "tolerance"), RATIO: allowance(ratio_tolerance, "ratio_tolerance")}
    contract = contract_of(deal)
    table, expressions = _read_report(contract, report)
    own_allowances = by_column(expressions, files_layout(contract), column_tolerances or {})
    tolerances = {}
    for name, expression in expressions.items():
        unit = contract.unit(expression)
        allowed = own_allowances.get(name, by_unit.get(unit, ZERO))
        tolerances[name] = tolerance_of(table, name, unit, allowed)

    settings = read_overrides(contract, overrides)
    balances: list[Balance] = []
    opening_row = None
    if restate:
        balances = _balances(contract, table, expressions, tolerances, par=collections is not None)
        first = assume(deal, scenario, settings).periods[0]
        starts = (first.start, first.scheduled_start)
        opening_row = next((row for row, day in enumerate(table.dates) if day in starts), None)
        if opening_row is not None:
            settings += read_overrides(contract, opening_lines(contract, table, opening_row, balances))

    run_names = {name: _run_name(contract, name) for name in expressions}
    flows = deal.run(scenario, overrides=settings, collections=collections, columns=run_names.values())
    positions, unmatched_dates = _match_dates(table, flows, opening_row)
    compared = flows
    if restate:
        rows = {position: row for row, position in positions.items()}
        assumptions = assume(deal, scenario, settings, collections)
        compared = restated_run(assumptions, list(run_names.values()), table, rows, balances)
        # The interpreter's own warnings are of the restated dates.
        kept = [item for item in flows.warnings if item.code != "zero-divisor"]
        flows.warnings = (*kept, *compared.warnings)

    comparison = _Comparison(table, flows, positions)
    for name, expression in expressions.items():
        column = _Column(name, expression, str(contract.unit(expression)), tolerances[name])
        comparison.compare(column, compared.exact(run_names[name]))
    not_compared = [
        *_column_warnings(table, flows),
        *unmatched_dates.values(),
        *_blank_warnings(table, comparison.blank_rows),
    ]
    if not comparison.count:
        hint = "name its figures as `indenture run --format csv` does, and give each payment date"
        problem = Diagnostic("nothing in the report can be compared", table.header, hint)
        raise InputError(*not_compared, problem)

    compared_positions = sorted({*comparison.tied, *comparison.breaks})
    return TieOut(
        breaks=_in_order(contract, compared, comparison),
        compared=comparison.count,
        dates=tuple(flows.dates[position] for position in compared_positions),
        largest_difference=comparison.largest_difference,
        unmatched_columns=(*table.unknown, *table.unheaded),
        unmatched_dates=tuple(unmatched_dates),
        blank_cells=sum(map(len, comparison.blank_rows.values())),
        warnings=audible_in(
            contract, [*_reading_warnings(contract, flows, table, collections is not None), *not_compared]
        ),
        unread_files=table.unread_files,
        restated=tuple(comparison.spelling(balance.column) for balance in balances),
        strict=strict,
    )


def _balances(
    contract: Contract,
    table: DatedTable,
    expressions: Mapping[str, n.Expr],
    tolerances: Mapping[str, Tolerance],
    *,
    par: bool,
) -> list[Balance]:
    last_digits = {name: tolerance.last_digit for name, tolerance in tolerances.items()}
    balances = reported_balances(contract, expressions, last_digits, par=par)
    if not balances:
        hint = "add the closing balance of a note or an account, such as `A.balance`"
        raise error("the report gives no balance for a date to start from", table.header, hint)
    return balances


class _Column(NamedTuple):
    """A column of the report."""

    name: str
    expression: n.Expr
    unit: str
    tolerance: Tolerance


class _Comparison:
    """A report's figures beside a run's. A position is that of a date in the run."""

    def __init__(self, table: DatedTable, flows: Flows, positions: dict[int, int]) -> None:
        self.table = table
        self.dates = flows.dates
        self.positions = positions
        self.tied: defaultdict[int, list[n.Expr]] = defaultdict(list)
        """The figures that agree, by position."""
        self.breaks: defaultdict[int, list[tuple[n.Expr, Break]]] = defaultdict(list)
        """The figures that differ, by position. Their clauses are not yet filled in."""
        self.blank_rows: dict[str, list[int]] = {}
        """By column."""
        self.count = 0
        self.largest_difference = ZERO
        self._spellings = {name.casefold(): name for name in flows.columns}

    def spelling(self, name: str) -> str:
        """A column's name as the deal writes it."""
        return self._spellings.get(name.casefold(), name)

    def compare(self, column: _Column, computed: Sequence[Cell]) -> None:
        """Compare one column with the run's value on each date."""
        cells = self.table.columns[column.name]
        for row, position in self.positions.items():
            expected = computed[position]
            reported = cells[row]
            assert not isinstance(expected, float) and not isinstance(reported, datetime.date)
            if reported is None:
                if expected is not None:
                    self.blank_rows.setdefault(column.name, []).append(row)
                continue

            self.count += 1
            difference = None
            agrees = expected == reported
            if isinstance(expected, Decimal) and isinstance(reported, Decimal):
                difference = column.tolerance.difference(reported, expected)
                agrees = abs(difference) <= column.tolerance.allowed
                if column.unit == MONEY:
                    # A coarse column's rounding is no break, but it is still a difference.
                    to_the_cent = Tolerance(CENT, ZERO).difference(reported, expected)
                    self.largest_difference = max(self.largest_difference, abs(to_the_cent))
                    difference = to_the_cent
            if agrees:
                self.tied[position].append(column.expression)
                continue
            mismatch = Break(
                date=self.dates[position],
                column=self.spelling(column.name),
                clause="",
                unit=column.unit,
                expected=expected,
                reported=reported,
                difference=difference,
                plain=self._is_plain(column),
            )
            self.breaks[position].append((column.expression, mismatch))

    def _is_plain(self, column: _Column) -> bool:
        expr = column.expression
        is_rate = isinstance(expr, n.Attribute) and expr.field.key in ("ratio", "trigger", "coupon")
        return column.unit == RATIO and not is_rate and not self.table.printing[column.name].is_percentage


def _reading_warnings(
    contract: Contract, flows: Flows, table: DatedTable, has_collections: bool
) -> list[Diagnostic]:
    """The warnings of the run and of the report. A `files:` setting that either one used is not unused."""
    shared = {span for key, span in files_layout(contract).spans.items() if key in FILE_SETTINGS}
    used = shared - {item.span for item in table.warnings}
    if has_collections:
        used |= shared - {item.span for item in flows.warnings}
    return [item for item in (*flows.warnings, *table.warnings) if item.span not in used]


def _run_name(contract: Contract, heading: str) -> str:
    """The expression that a run reads for a heading. A duration is compared as a number of days."""
    is_duration = contract.unit(contract.expression(heading, "heading")) == DURATION
    return f"({heading}) / 1 day" if is_duration else heading


def _figure(contract: Contract, heading: str) -> n.Expr:
    """What a heading stands for. Raises if it is no figure of the deal."""
    expr = contract.expression(_run_name(contract, heading), "heading")
    if not any(isinstance(node, n.Name) for node in expr.walk()):
        raise error("it names nothing in the deal")
    if contract.unit(expr) not in (MONEY, RATIO, TRUTH):
        raise error("only money, ratios, durations and truth values are compared")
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

    table = read_history(report, files_layout(contract), kinds=kind)
    return table, {name: expr for name in table.columns if (expr := figure(name))}


def _match_dates(
    table: DatedTable, flows: Flows, opening_row: int | None
) -> tuple[dict[int, int], dict[datetime.date, Diagnostic]]:
    """Each row's position in the run, and a warning for each that has none, but for the run's opening row."""
    positions = {}
    unmatched = {}
    for row, (day, span) in enumerate(zip(table.dates, table.spans, strict=True)):
        if row == opening_row:
            continue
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
    for column in table.unheaded:
        message = f"{column} has no heading, so it is not compared"
        yield warning("unmatched-column", message, Span(table.header.file, table.header.line))


def _blank_warnings(table: DatedTable, blanks: dict[str, list[int]]) -> Iterator[Diagnostic]:
    for name, rows in blanks.items():
        days = listing((str(table.dates[row]) for row in rows), "and").replace("`", "")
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
