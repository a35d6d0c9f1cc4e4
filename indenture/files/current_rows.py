"""Keep only the rows that make up the pool.

A servicer's history has a row for each loan in each month, and lists loans that have left the pool.
"""

import re
from collections.abc import Mapping
from datetime import date

from indenture.files.cells import Row, is_missing, quoted, shown
from indenture.files.dates import read_dates
from indenture.files.numbers import possible_values
from indenture.files.table import Column, Table, others

_DATES_NAMED = 4
_NO_CODE = re.compile(r"(0+|99)(\.0+)?")
"""Code 99 is `unavailable`."""


def keep_one_reporting_date(table: Table, columns: Mapping[str, Column], closing: date | None) -> None:
    """Remove all but one month's rows from a history of loans, and warn of any loan that still repeats.

    Args:
        table: The tape.
        columns: The column of each field.
        closing: The deal's closing date. The last report by then is kept, or else the first after it.
    """
    id_column = columns.get("loan_id")
    date_column = columns.get("as_of")
    if id_column and not _repeats(table, id_column):
        return
    if date_column and len(set(table.filled_cells(date_column))) > 1:
        with table.leniently():
            dates = read_dates(table, date_column, allow_months=True)
        if id_column:
            _keep_one_month(table, id_column, date_column, dates, closing)
        elif len(set(dates) - {None}) > 1:
            message = f"the rows are as of {_name_dates(dates)}, and all were added to the pool"
            advice = table.layout.advise("loan_id_column", '"Heading"')
            help = f"if loans repeat, keep one date's rows, or {advice}"
            table.warn("repeated-loan", message, table.header, date_column, help)
    if id_column and (repeats := _repeats(table, id_column)):
        row = repeats[0]
        loan = f"{quoted(row.cells[id_column.position])} in {id_column}"
        rest = others(repeat.line for repeat in repeats)
        message = f"{loan} is on an earlier row too, and both were added to the pool{rest}"
        advice = table.layout.advise("loan_id_column", '""')
        help = f"remove one or, if they are parts of one loan, {advice}"
        table.warn("repeated-loan", message, row, id_column, help)


def drop_departed_loans(table: Table, code_column: Column, par_column: Column) -> None:
    """Remove the rows with a zero balance code, which says why a loan has left the pool."""
    kept = []
    with_par = []
    for row in table.rows:
        code = row.cells[code_column.position]
        if is_missing(code) or _NO_CODE.fullmatch(shown(code)):
            kept.append(row)
        elif any(par > 0 for par in possible_values(row.cells[par_column.position])):
            with_par.append(row)
    table.rows = kept
    if with_par:
        rest = others(row.line for row in with_par)
        message = f"this loan has a zero balance code, so its par was left out{rest}"
        help = "to keep such loans, " + table.layout.advise("zero_balance_column", '""')
        table.warn("zero-balance", message, with_par[0], code_column, help)


def _repeats(table: Table, id_column: Column) -> list[Row]:
    """The rows whose loan is on an earlier row too."""
    seen = set()
    repeats = []
    for row in table.rows:
        cell = row.cells[id_column.position]
        if cell in seen and not is_missing(cell):
            repeats.append(row)
        seen.add(cell)
    return repeats


def _keep_one_month(
    table: Table, id_column: Column, date_column: Column, dates: list[date | None], closing: date | None
) -> None:
    loan_ids = [shown(cell) for cell in table.cells(id_column)]
    dates_by_loan: dict[str, set[date]] = {}
    for loan_id, day in zip(loan_ids, dates, strict=True):
        if day and not is_missing(loan_id):
            dates_by_loan.setdefault(loan_id, set()).add(day)
    if all(len(days) == 1 for days in dates_by_loan.values()):
        return

    known = [day for day in dates if day]
    by_closing = [day for day in known if closing is None or day <= closing]
    chosen = max(by_closing) if by_closing else min(known)

    def is_current(loan_id: str, day: date) -> bool:
        # Loans may be reported on different days of the month. One that is absent has left the pool.
        if (day.year, day.month) != (chosen.year, chosen.month):
            return False
        days = (
            other for other in dates_by_loan.get(loan_id, ()) if other.replace(day=1) == day.replace(day=1)
        )
        return day == min(days, key=lambda other: abs(other - chosen), default=day)

    rows = zip(table.rows, loan_ids, dates, strict=True)
    kept = [row for row, loan_id, day in rows if day is None or is_current(loan_id, day)]
    message = (
        f"the tape has the same loans as of {_name_dates(dates)}, "
        f"so only {len(kept):,} of its {len(table.rows):,} rows were read: those as of {chosen}"
    )
    table.warn("repeated-loan", message, table.header, date_column, "to use another date, keep only its rows")
    table.rows = kept


def _name_dates(dates: list[date | None]) -> str:
    days = sorted({day for day in dates if day})
    if len(days) > _DATES_NAMED:
        return f"{len(days):,} dates from {days[0]} to {days[-1]}"
    return f"{', '.join(map(str, days[:-1]))} and {days[-1]}"
