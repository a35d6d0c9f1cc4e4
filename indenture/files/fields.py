"""Choose which of a tape's columns holds each field, and warn of columns that seem to have been missed."""

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches

from indenture.dsl.diagnostics import listing, suggest
from indenture.files import abs_ee, ratings, tape_values
from indenture.files.cells import Cell, fold, quoted, shown
from indenture.files.dates import is_date_or_month
from indenture.files.headings import (
    EVIDENCE_FIELDS,
    TAPE_FIELDS,
    Claim,
    heading_words,
    same_heading,
    tape_field,
)
from indenture.files.numbers import is_number, possible_values
from indenture.files.rates import RANGES, could_hold
from indenture.files.table import Column, Table

_FLAGS = {"true", "false", "yes", "no", "y", "n", "0", "1"}
_TELLING_VALUES = {
    "default": {"default", "defaulted", "indefault"},
    "amortisation": {"amortising", "amortizing", "annuity", "levelpay", "linear"},
}
"""Values that give a column away under any heading, as `Defaulted` does under `Loan Status`."""
_WORDS_FOR_THE_PAST = {"original", "orig", "initial", "beginning", "opening", "previous", "prior"}
_WORDS_FOR_CODES = {"code", "id", "number", "no", "indicator", "flag", "type", "method", "score", "count"}
_VAGUE_PAR_HEADINGS = ("principal", "amount", "loanamount", "exposure")
_OTHER_WAYS = {
    "spread": ", or `coupon_column` for a fixed rate",
    "maturity": ", or `term_column` for the months that are left",
}
_HIGHEST_PRICE = 1000
_SAMPLE_ROWS = 200


def candidates(
    table: Table, *, needs_maturity: bool, table_names: Collection[str] = ()
) -> dict[str, list[Column]]:
    """For each field that the tape has, the columns with an equal claim to it.

    Args:
        table: The tape.
        needs_maturity: Whether the deal gives no maturity of its own.
        table_names: The deal's tables in lower case, which an amortisation column may name.
    """
    columns = _mapped_columns(table)
    taken = {column for mapped in columns.values() for column in mapped}
    # A column with values outranks a blank one, whatever their headings.
    ranked: dict[str, dict[tuple[bool, int], list[Column]]] = {}
    for column in table.columns:
        claim = None if column in taken else _claim(table, column, table_names)
        if claim and claim.field not in columns:
            standing = (table.is_blank(column), claim.rank)
            ranked.setdefault(claim.field, {}).setdefault(standing, []).append(column)
    for field, by_standing in ranked.items():
        best_first = [by_standing[standing] for standing in sorted(by_standing)]
        columns[field] = _readable_ratings(table, best_first) if field == "rating" else best_first[0]
    columns = {field: columns[field] for field in TAPE_FIELDS if columns.get(field)}

    needed = [("par",), ("spread", "coupon")]
    if needs_maturity and "term" not in columns:
        needed.append(("maturity",))
    _require(table, columns, needed)
    return columns


def _headings_present(table: Table) -> str:
    headings = [column.heading.text[:40] for column in table.columns if column.heading.text]
    return f"the headings are {listing(headings[:80], 'and')}"


def _mapped_columns(table: Table) -> dict[str, list[Column]]:
    """The columns that the deal names. An empty heading says that the tape has no such column."""
    columns: dict[str, list[Column]] = {}
    for field, heading in table.layout.columns.items():
        columns[field] = [
            column for column in table.columns if heading and same_heading(column.heading.text, heading)
        ]
        if heading and not columns[field]:
            message = f"`{field}_column` names `{heading}`, which the tape does not have"
            help = suggest(heading, (column.heading.text for column in table.columns))
            table.fail(message, table.header, help=help or _headings_present(table))
    if table.header.line in table.faulty:
        table.raise_errors()
    return columns


def _require(table: Table, columns: Collection[str], needed: list[tuple[str, ...]]) -> None:
    """Refuse a tape that has none of the fields in one of the groups that are needed."""
    missing = [fields for fields in needed if not any(field in columns for field in fields)]
    for fields in missing:
        likely = [
            (field, column.heading.text)
            for field in fields
            for column in table.columns
            if _resembles(table, column, field)
        ]
        if likely:
            field, heading = likely[0]
            advice = table.layout.advise(f"{field}_column", f'"{heading}"')
        else:
            advice = table.layout.advise(f"{fields[0]}_column", '"Heading"')
            advice += _OTHER_WAYS.get(fields[0], "")
        message = f"the tape has no column for {listing(fields)}"
        table.fail(message, table.header, help=f"{advice}; {_headings_present(table)}")
    if missing:
        table.raise_errors()


def _claim(table: Table, column: Column, table_names: Collection[str]) -> Claim | None:
    """What the heading names, unless the values show that it means something else."""
    claim = tape_field(column.heading.name)
    if claim is None:
        return None
    key = fold(column.heading.name)
    cells = table.filled_cells(column)
    if claim.field == "index" and _holds_numbers(cells):
        return None  # The index's level, or a row number.
    if claim.field in ("par", "instalment") and column.heading.unit:
        return None  # A share of the pool.
    if key == "fixedrate" and cells and all(fold(shown(cell)) in _FLAGS for cell in cells):
        return Claim("rate_type", 0)
    if claim.field == "amortisation" and cells:
        # On mortgage tapes, `Amortization Type` is `FRM` or `ARM`.
        distinct = {shown(cell).casefold() for cell in cells}
        if all(map(tape_values.is_rate_type, distinct)) and distinct.isdisjoint(table_names):
            return Claim("rate_type", 1)
    if key == "servicer" and not column.heading.unit and not any(map(_could_be_rate, cells)):
        return None  # Who services the loan, by name or by number.
    if key == "marketvalue":
        # The last row may be a total, which is an amount even under prices.
        rows_above_total = cells[:-1] or cells
        if any(min(possible_values(cell), default=0) > _HIGHEST_PRICE for cell in rows_above_total):
            return None  # An amount, not a price.
    if claim.field in ("as_of", "origination") and not any(map(is_date_or_month, cells)):
        return None
    if key in ("date", "period", "month") and len(set(cells)) > max(1, len(cells) // 2):
        return None  # A reporting date is shared by many rows, and the date of a trade is not.
    if claim.field == "instalment" and not any(map(is_number, cells)):
        return None
    return claim


def _holds_numbers(cells: list[Cell]) -> bool:
    """Whether there are numbers, and no text but the label of a total."""
    texts = [cell for cell in cells if not is_number(cell)]
    return len(texts) < len(cells) and all("total" in shown(cell).lower() for cell in texts)


def _could_be_rate(cell: Cell) -> bool:
    """Whether a cell is a number with a unit or a fractional part, which a code is not."""
    if not is_number(cell):
        return False
    has_unit = bool(re.search("%|bp", shown(cell).lower()))
    return has_unit or any(value != int(value) for value in possible_values(cell))


def _readable_ratings(table: Table, best_first: list[list[Column]]) -> list[Column]:
    """The best columns that hold nothing but ratings, or else the best, whose errors will be given."""
    best = best_first[0][0]
    for columns in best_first:
        if not table.is_blank(columns[0]) and _first_non_rating(table, columns[0]) is None:
            if (odd := _first_non_rating(table, best)) is not None:
                message = f"{quoted(odd)} in {best} is not a rating, so {columns[0]} was read in its place"
                table.warn("rating", message, table.header, best)
            return columns
    return best_first[0]


def _first_non_rating(table: Table, column: Column) -> Cell | None:
    for cell in dict.fromkeys(table.cells(column)):
        if not ratings.is_unrated(cell) and not ratings.on_moodys_scale(cell):
            return cell
    return None


def second_moodys_rating(table: Table, chosen: Column) -> Column | None:
    """The column of the loans' own Moody's ratings, if their borrowers' ratings were chosen over it."""
    if "rating" in table.layout.columns:
        return None
    for column in table.columns:
        is_loan_rating = re.fullmatch(
            "(moodys?|mdy)(current|credit|facility)?rating", fold(column.heading.name)
        )
        if is_loan_rating and column != chosen and _first_non_rating(table, column) is None:
            return column
    return None


def _resembles(table: Table, column: Column, field: str) -> bool:
    """Whether a column could be a field, by its heading and its values. Help names only such columns."""
    heading = column.heading.text
    parts = heading_words(heading)
    is_close = bool(get_close_matches("".join(parts), [fold(field)], cutoff=0.8))
    if (field not in parts and not is_close) or abs_ee.is_element(heading):
        return False
    cells = table.filled_cells(column)[:_SAMPLE_ROWS]
    if not cells:
        return False
    if field in RANGES:
        return _WORDS_FOR_CODES.isdisjoint(parts) and _could_hold_rates(field, cells)
    match field:
        case "par":
            return _WORDS_FOR_THE_PAST.isdisjoint(parts) and any(map(is_number, cells))
        case "maturity":
            return any(map(is_date_or_month, cells))
        case "rating":
            return any(map(ratings.on_moodys_scale, cells))
        case "obligor":
            # `Obligor Country` is shared by many obligors, who would then default as one.
            return is_close or parts[-1] in ("obligor", "name", "id", "number", "code", "key", "group")
        case "age":
            return {"borrower", "obligor", "customer", "vehicle", "property"}.isdisjoint(parts)
        case "index":
            return not _holds_numbers(cells)
    return True


def _could_hold_rates(field: str, cells: list[Cell]) -> bool:
    sizes = [abs(value) for cell in cells for value in possible_values(cell) if value]
    has_units = any("%" in shown(cell) for cell in cells)
    return bool(sizes) and (has_units or could_hold(field, sizes) or field == "floor")


def _has_telling_values(table: Table, column: Column, field: str) -> bool:
    values = _TELLING_VALUES.get(field)
    if not values:
        return False
    return any(isinstance(cell, str) and fold(cell[:40]) in values for cell in set(table.cells(column)))


def warn_of_near_misses(table: Table, ignored: Sequence[Column], used: Collection[str]) -> None:
    """A field that is left out changes the results without any error, so say if it seems to be there."""
    unknown = [column for column in ignored if not tape_field(column.heading.name)]
    for field in TAPE_FIELDS:
        if field in used or field in table.layout.columns or field in ("count", *EVIDENCE_FIELDS):
            continue
        for column in unknown:
            if _resembles(table, column, field) or _has_telling_values(table, column, field):
                advice = table.layout.advise(f"{field}_column", f'"{column.heading.text}"', '""')
                message = f"{column} was not read, and the tape has no other column for `{field}`"
                help = f"to read it or to leave it out, {advice}"
                table.warn("column", message, table.header, column, help)
                break


def warn_of_another_balance(table: Table, ignored: Sequence[Column], par: Column) -> None:
    """`Loan Amount` is often what was lent, with what is still owed in another column."""
    if "par" in table.layout.columns or fold(par.heading.name) not in _VAGUE_PAR_HEADINGS:
        return
    for column in ignored:
        parts = set(heading_words(column.heading.text))
        names_a_balance = parts & {"balance", "bal", "upb", "outstanding"} and not parts & _WORDS_FOR_THE_PAST
        if names_a_balance and any(map(is_number, table.cells(column))):
            help = table.layout.advise("par_column", f'"{par.heading.text}"', f'"{column.heading.text}"')
            message = f"{par} was read as the par, but {column} could be what is still owed"
            table.warn("column", message, table.header, column, help)
            return
