"""Loan tapes: choose a column for each field, read it, and make a loan of each row."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Any

from indenture.dsl.diagnostics import Diagnostic, error, listing, suggest
from indenture.files import tape_values
from indenture.files.cells import Cell, Row, is_missing, quoted, shown
from indenture.files.dates import read_dates
from indenture.files.fields import candidates, warn_of_near_misses
from indenture.files.headings import (
    TAPE_FIELDS,
    heading_key,
    parse_heading,
    same_heading,
    tape_field,
)
from indenture.files.layout import Layout, Source
from indenture.files.loan import Loan
from indenture.files.numbers import check_currency, read_money, read_numbers
from indenture.files.rates import RANGES, read_rates
from indenture.files.table import Column, Table, others
from indenture.files.totals import check_totals, take_totals

_DESCRIPTIVE = ("index", "rating", "industry", "rate_type", "amortisation", "day_count")


@dataclass(frozen=True)
class Tape:
    loans: tuple[Loan, ...]
    columns: Mapping[str, str]
    """The heading that each field was read from."""
    units: Mapping[str, str]
    """The unit that each rate or price was written in."""
    ignored: tuple[str, ...]
    """The headings that were not read."""
    warnings: tuple[Diagnostic, ...]


def read_tape(
    source: Source,
    layout: Layout,
    *,
    indices: Sequence[str],
    default_index: str | None = None,
    default_maturity: date | None = None,
) -> Tape:
    """A floating loan that names no index takes `default_index`, or else the only one of `indices`."""
    for names, known, setting in ((layout.columns, TAPE_FIELDS, "column"), (layout.units, RANGES, "unit")):
        for name in names:
            if name not in known:
                help = suggest(f"{name}_{setting}", (f"{field}_{setting}" for field in known))
                raise error(f"a tape has no setting `{name}_{setting}`", help=help)
    mapped = {heading_key(heading): field for field, heading in layout.columns.items()}

    def score(cells: Sequence[Cell]) -> int:
        texts = [cell for cell in cells if isinstance(cell, str) and cell]
        fields = {
            mapped.get(heading_key(t)) or (tape_field(parse_heading(t).name) or ("",))[0] for t in texts
        }
        return len(fields - {""})

    table = Table(source, layout, score)
    rivals = candidates(table, needs_maturity=default_maturity is None)
    chosen = {field: columns[0] for field, columns in rivals.items()}
    marks = [chosen[field] for field in _DESCRIPTIVE if field in chosen]
    totals = take_totals(table, chosen.get("maturity"), marks, rivals["par"])
    if not table.rows:
        table.fail("the tape has headings but no loans", table.header)
        table.raise_errors()
    table.check_short_rows(list(chosen.values()))
    table.check_scale([chosen["par"]])

    reader = _Reader(table, chosen, indices, default_index, default_maturity)
    for field, columns in rivals.items():
        reader.read_field(field, columns)
    check_totals(table, totals, chosen["par"], reader.values["par"])
    loans = reader.loans()
    table.raise_errors()

    ignored = [column for column in table.columns if column not in chosen.values() and column.heading.text]
    warn_of_near_misses(table, ignored, chosen)
    return Tape(
        loans=loans,
        columns={field: column.heading.text for field, column in chosen.items()},
        units=reader.units,
        ignored=tuple(column.heading.text for column in ignored),
        warnings=tuple(table.warnings),
    )


class _Reader:
    def __init__(
        self,
        table: Table,
        chosen: Mapping[str, Column],
        indices: Sequence[str],
        default_index: str | None,
        default_maturity: date | None,
    ) -> None:
        self.table, self.chosen, self.indices = table, chosen, indices
        self.default_index = default_index or (indices[0] if len(indices) == 1 else None)
        self.default_maturity = default_maturity
        self.values: dict[str, list[Any]] = {}
        self.units: dict[str, str] = {}
        self.doubts: dict[tuple[str, str], list[Row]] = {}

    def read_field(self, field: str, columns: Sequence[Column]) -> None:
        """Read the first column, and require that any other which could be the field agrees with it."""
        table = self.table
        first, *rest = columns
        values = self.values[field] = self._read(field, first)
        for other in rest:
            pairs = zip(table.rows, values, self._read(field, other), strict=True)
            if differing := [row for row, a, b in pairs if a != b and row.line not in table.faulty]:
                row, names = differing[0], (first.heading.text, other.heading.text)
                cells = " and ".join(quoted(row.cells[column.position]) for column in (first, other))
                message = f"{first} and {other} could each be the {field}, and differ here: {cells}"
                help = table.layout.advise(f"{field}_column", *(f'"{name}"' for name in names))
                help = "rename or remove one" if same_heading(*names) else help
                table.fail(message + others(len(differing)), row, other, help)

    def _read(self, field: str, column: Column) -> list[Any]:
        table = self.table
        if field in RANGES:
            rates, unit = read_rates(table, column, field)
            self.units.setdefault(field, unit)
            return rates
        match field:
            case "par":
                amounts = read_money(table, column)
                for row, amount in zip(table.rows, amounts, strict=True):
                    if amount is not None and amount < 0:
                        table.reject(row, column, "is negative")
                return amounts
            case "maturity":
                return read_dates(table, column)
            case "age" | "count":
                return self._whole_numbers(column, least=int(field == "count"))
            case "index":
                return self._indices(column)
            case "obligor" | "industry":
                return table.read(column, tape_values.first_spelling(industry=field == "industry"))
            case "rate_type":
                return table.read(column, tape_values.is_fixed(column.heading.text))
            case "currency":
                signs = table.read(column, lambda cell: "" if is_missing(cell) else shown(cell))
                for row, sign in zip(table.rows, signs, strict=True):
                    check_currency(table, sign or "", row, column)
                return signs
        parse = {
            "rating": tape_values.rating,
            "default": tape_values.defaulted,
            "amortisation": tape_values.amortisation,
            "day_count": tape_values.day_count,
        }[field]
        return table.read(column, parse)

    def _whole_numbers(self, column: Column, least: int) -> list[int | None]:
        numbers = read_numbers(self.table, column)
        for row, number in zip(self.table.rows, numbers, strict=True):
            if number and (number.unit or number.value < least or number.value != int(number.value)):
                self.table.reject(row, column, f"is not a whole number of {least} or more")
        return [int(number.value) if number else None for number in numbers]

    def _indices(self, column: Column) -> list[str | None]:
        names = self.table.read(column, tape_values.index_name(self.indices))
        spellings: dict[tuple[str, str], Row] = {}
        for row, name in zip(self.table.rows, names, strict=True):
            if name:
                spellings.setdefault((name, shown(row.cells[column.position])), row)
        first: dict[str, str] = {}
        for (name, text), row in spellings.items():
            if tape_values.tenor(text) and tape_values.tenor(
                first.setdefault(name, text)
            ) != tape_values.tenor(text):
                message = f"{quoted(first[name])} and {quoted(text)} were both read as `{name}`"
                help = "to keep them apart, declare an index for each, with names that end as in `_3M`"
                self.table.warn("index", message, row, column, help)
        return names

    def loans(self) -> tuple[Loan, ...]:
        table, loans = self.table, []
        named = any(self.values.get("obligor", ()))
        for row, values in zip(table.rows, zip(*self.values.values(), strict=True), strict=True):
            if row.line in table.faulty:
                continue
            fields = dict(zip(self.values, values, strict=True))
            if loan := self._loan(row, fields):
                loans.append(loan)
                if named and not loan.obligor:
                    self._doubt("obligor", "this row names no obligor, so it defaults on its own", row)
        for (code, message), rows in self.doubts.items():
            table.warn(code, message + others(len(rows)), rows[0])
        return tuple(loans)

    def _doubt(self, code: str, message: str, row: Row) -> None:
        self.doubts.setdefault((code, message), []).append(row)

    def _loan(self, row: Row, fields: dict[str, Any]) -> Loan | None:
        get = fields.get
        par, maturity = get("par"), get("maturity") or self.default_maturity
        try:
            if par is None:
                raise _Incomplete("this row has no par", "par")
            if maturity is None:
                raise _Incomplete("this loan has no maturity", "maturity")
            margin, index = self._rate(row, fields)
        except _Incomplete as gap:
            # A loan that has been repaid often stays on the tape without its terms.
            if par != 0:
                self.table.fail(gap.message, row, self.chosen.get(gap.field), gap.help)
            return None
        if "maturity" in fields and not get("maturity"):
            self._doubt("maturity", f"this loan has no maturity, so it takes the deal's {maturity}", row)
        if (
            get("rating") == "C"
            and not get("default")
            and "D" in shown(row.cells[self.chosen["rating"].position])
        ):
            self._doubt("rating", "this loan is rated as in default, but not marked as defaulted", row)
        return Loan(
            obligor=get("obligor") or "",
            par=par,
            maturity=maturity,
            margin=margin,
            index=index,
            floor=get("floor") if index else None,
            servicing=get("servicing") or Decimal(0),
            day_count=get("day_count"),
            amortisation=get("amortisation") or "bullet",
            age=get("age") or 0,
            pd=get("pd"),
            rating=get("rating"),
            recovery=get("recovery"),
            industry=get("industry"),
            price=get("price"),
            purchase_price=get("purchase_price"),
            defaulted=bool(get("default")),
            count=get("count") or 1,
            span=self.table.span(row),
        )

    def _rate(self, row: Row, fields: dict[str, Any]) -> tuple[Decimal, str | None]:
        """The spread and index of a floating loan, or the coupon of a fixed one."""
        spread, coupon, index, fixed = map(fields.get, ("spread", "coupon", "index", "rate_type"))
        if index == tape_values.FIXED:
            if fixed is False:
                raise _Incomplete("this loan is marked as both floating and fixed", "index")
            fixed = True
        if spread is None and coupon is None:
            raise _Incomplete("this loan has neither a spread nor a coupon", "coupon" if fixed else "spread")
        if fixed is None and index is None and coupon is not None and not spread:
            fixed = spread is None or coupon != 0
            if fixed and spread is not None:
                self._doubt(
                    "rate-type", "this loan has a coupon and a zero spread, so it was read as fixed", row
                )
        if fixed:
            if coupon is not None:
                return coupon, None
            if "coupon" in fields or not spread:
                raise _Incomplete("this fixed-rate loan has no coupon", "coupon")
            self._doubt("rate-type", "this loan is fixed, so its spread was read as its whole coupon", row)
            return spread, None
        if spread is None:
            help = "give its spread or, if the rate is fixed, write `fixed` as its rate type or index"
            raise _Incomplete("this floating-rate loan has a coupon but no spread", "spread", help)
        if index := index or self.default_index:
            return spread, index
        if self.indices:
            help = f"give the tape an `index` column that says {listing(self.indices)}"
            raise _Incomplete("this loan has a spread but names no index", "index", help)
        help = "declare one, as in `index SOFR`, or head the column `coupon` if the rate is fixed"
        raise _Incomplete("this loan has a spread, but the deal has no index", "spread", help)


class _Incomplete(Exception):
    def __init__(self, message: str, field: str, help: str = "") -> None:
        super().__init__(message)
        self.message, self.field, self.help = message, field, help
