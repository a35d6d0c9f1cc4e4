"""Read a loan tape: choose a column for each field, read it, and make a loan of each row."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from dataclasses import field as dataclass_field
from datetime import date
from functools import partial

from indenture.dsl.diagnostics import Diagnostic, error, suggest
from indenture.files.cells import Cell
from indenture.files.current_rows import drop_departed_loans, keep_one_reporting_date
from indenture.files.fields import candidates, warn_of_another_balance, warn_of_near_misses
from indenture.files.headings import EVIDENCE_FIELDS, TAPE_FIELDS, heading_key, parse_heading, tape_field
from indenture.files.layout import Layout, Source
from indenture.files.loan import Loan
from indenture.files.rates import RANGES
from indenture.files.table import Column, Table
from indenture.files.tape_cells import TapeCells
from indenture.files.tape_columns import TapeColumns
from indenture.files.tape_loans import DealFacts, TapeLoans
from indenture.files.totals import check_totals, take_totals

_DESCRIPTIVE_FIELDS = ("index", "rating", "industry", "rate_type", "amortisation", "day_count")
"""A loan has these, and a row of totals does not."""


@dataclass(frozen=True)
class Tape:
    loans: tuple[Loan, ...]
    columns: Mapping[str, str]
    """The heading that each field was read from."""
    units: Mapping[str, str]
    """The unit that each rate, price or length of time was written in."""
    ignored: tuple[str, ...]
    """The headings that were not read."""
    warnings: tuple[Diagnostic, ...]
    unstated: tuple[frozenset[str], ...] = ()
    """For each loan, the fields that its row leaves for the deal to fill."""
    uses_default_index: bool = False
    cells: TapeCells = dataclass_field(kw_only=True, compare=False, repr=False)
    """Every column as it was written, in step with `loans`."""


def read_tape(
    source: Source,
    layout: Layout,
    *,
    indices: Sequence[str],
    default_index: str | None = None,
    default_maturity: date | None = None,
    maturity_setting: str = "",
    default_amortisation: str | None = None,
    closing: date | None = None,
    table_names: Collection[str] = (),
) -> Tape:
    """Read the loans in a file or frame.

    Args:
        source: The tape.
        layout: What the deal says of its columns, units and format.
        indices: The names of the deal's floating rates.
        default_index: For a floating loan that names none. Without it, the only one of `indices` serves.
        default_maturity: For a loan that has none. Without it, such a loan is an error.
        maturity_setting: How messages should name the default maturity, if not by its date.
        default_amortisation: What the deal will give the loans that state none. Without it, their
            instalments decide.
        closing: The day from which ages are counted, and remaining terms if the tape has no date of its own.
        table_names: The deal's tables in lower case, which an amortisation column may name.
    """
    _check_setting_names(layout)
    mapped_fields = {heading_key(heading): field for field, heading in layout.columns.items()}
    table = Table(source, layout, partial(_count_fields, mapped_fields))
    claims = candidates(table, needs_maturity=default_maturity is None, table_names=table_names)
    chosen = {field: columns[0] for field, columns in claims.items()}

    descriptive = [chosen[field] for field in _DESCRIPTIVE_FIELDS if field in chosen]
    totals = take_totals(table, chosen.get("maturity"), descriptive, claims["par"])
    if not table.rows:
        table.fail("the tape has headings but no loans", table.header)
        table.raise_errors()
    table.check_short_rows([column for field, column in chosen.items() if field not in EVIDENCE_FIELDS])
    table.check_scale([chosen["par"]])
    row_count = len(table.rows)
    selecting_fields = _select_rows(table, chosen, closing)

    columns = TapeColumns(table, claims, indices, table_names)
    if len(table.rows) == row_count:
        check_totals(table, totals, chosen["par"], columns.values["par"])
    deal = DealFacts(
        indices, closing, default_index, default_maturity, maturity_setting, default_amortisation
    )
    loans = TapeLoans(columns, deal)
    table.raise_errors()

    read = {
        field: column
        for field, column in chosen.items()
        if columns.was_read(field) or field in selecting_fields
    }
    used = [*read.values(), columns.second_rating]
    ignored = [column for column in table.columns if column not in used and column.heading.text]
    warn_of_near_misses(table, ignored, {*read, *_worked_out_fields(read)})
    warn_of_another_balance(table, ignored, chosen["par"])
    _warn_of_unused_settings(table, read)
    return Tape(
        loans=tuple(loans.loans),
        columns={field: column.heading.text for field, column in read.items()},
        units=columns.units,
        ignored=tuple(column.heading.text for column in ignored),
        warnings=tuple(table.warnings),
        unstated=tuple(loans.unstated),
        uses_default_index="index" in table.used_settings,
        cells=TapeCells(table, loans.rows),
    )


def _select_rows(table: Table, chosen: Mapping[str, Column], closing: date | None) -> set[str]:
    """Remove the rows that are no part of the pool, and give the fields that were consulted."""
    consulted = {"loan_id", "zero_balance"}
    row_count = len(table.rows)
    keep_one_reporting_date(table, chosen, closing)
    if len(table.rows) < row_count:
        consulted.add("as_of")
    if "zero_balance" in chosen:
        drop_departed_loans(table, chosen["zero_balance"], chosen["par"])
    if not table.rows:
        table.fail("every loan on the tape has a zero balance code", table.header)
        table.raise_errors()
    return consulted


def _check_setting_names(layout: Layout) -> None:
    for names, fields, suffix in ((layout.columns, TAPE_FIELDS, "column"), (layout.units, RANGES, "unit")):
        for name in names:
            if name not in fields:
                help = suggest(f"{name}_{suffix}", (f"{field}_{suffix}" for field in fields))
                raise error(f"a tape has no setting `{name}_{suffix}`", help=help)


def _count_fields(mapped_fields: Mapping[str, str], cells: Sequence[Cell]) -> int:
    """How many fields a row names. Evidence does not count, since `Report Date` is as often in a title."""
    fields = set()
    for cell in cells:
        if not isinstance(cell, str) or not cell:
            continue
        if heading_key(cell) in mapped_fields:
            fields.add(mapped_fields[heading_key(cell)])
        elif (claim := tape_field(parse_heading(cell).name)) and claim.field not in EVIDENCE_FIELDS:
            fields.add(claim.field)
    return len(fields)


def _worked_out_fields(read: Collection[str]) -> list[str]:
    sources = {"maturity": "term", "age": "origination"}
    return [field for field, source in sources.items() if source in read]


def _warn_of_unused_settings(table: Table, read: Mapping[str, Column]) -> None:
    table.warn_of_unused_file_settings()
    for field in table.layout.units:
        if field in read:
            table.warn_if_unused(f"{field}_unit", f"every number in {read[field]} has its own unit")
        else:
            table.warn_if_unused(f"{field}_unit", f"it has no column for `{field}`")
    for field, heading in table.layout.columns.items():
        if heading and field not in read:
            table.warn_if_unused(f"{field}_column", "its other columns leave no need for this one")
