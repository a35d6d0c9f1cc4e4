"""Which of a tape's columns holds each field."""

import re
from collections.abc import Collection, Sequence
from difflib import get_close_matches

from indenture.dsl.diagnostics import listing, suggest
from indenture.files.cells import fold, is_missing, shown, words
from indenture.files.headings import TAPE_FIELDS, same_heading, tape_field
from indenture.files.numbers import is_number, possible_values
from indenture.files.table import Column, Table


def candidates(table: Table, *, needs_maturity: bool) -> dict[str, list[Column]]:
    """For each field that the tape has, the columns with an equal claim to it."""
    layout = table.layout
    headings = [column.heading.text for column in table.columns if column.heading.text]
    present = f"the headings are {listing((text[:40] for text in headings[:80]), 'and')}"
    found: dict[str, list[Column]] = {}
    for field, heading in layout.columns.items():
        # An empty heading says that the tape has no such column, whatever it seems to have.
        found[field] = [c for c in table.columns if heading and same_heading(c.heading.text, heading)]
        if heading and not found[field]:
            message = f"`{field}_column` names `{heading}`, which the tape does not have"
            table.fail(message, table.header, help=suggest(heading, headings) or present)
    if table.header.line in table.faulty:
        table.raise_errors()

    taken = {column for columns in found.values() for column in columns}
    ranked: dict[str, dict[tuple[bool, int], list[Column]]] = {}
    for column in table.columns:
        if column not in taken and (claim := _claim(table, column)) and claim[0] not in found:
            ranked.setdefault(claim[0], {}).setdefault((table.is_blank(column), claim[1]), []).append(column)
    found |= {field: ranks[min(ranks)] for field, ranks in ranked.items()}
    found = {field: found[field] for field in TAPE_FIELDS if found.get(field)}

    needed = [("par",), ("spread", "coupon"), *([("maturity",)] if needs_maturity else [])]
    missing = [fields for fields in needed if not any(field in found for field in fields)]
    for fields in missing:
        likely = [text for text in headings if _resembles(text, fields[0])] or ["Heading"]
        help = f"""{layout.advise(f"{fields[0]}_column", f'"{likely[0]}"')}; {present}"""
        table.fail(f"the tape has no column for {listing(fields)}", table.header, help=help)
    if missing:
        table.raise_errors()
    return found


def _claim(table: Table, column: Column) -> tuple[str, int] | None:
    """What the heading names, unless the values show that it means something else."""
    claim = tape_field(column.heading.name)
    if claim is None:
        return None
    key, cells = fold(column.heading.name), [cell for cell in table.cells(column) if not is_missing(cell)]
    if claim[0] == "index":
        names = [cell for cell in cells if not is_number(cell)]
        if len(names) < len(cells) and all(re.match("(?i).*total", shown(cell)) for cell in names):
            return None  # The index's level, or a row number.
    if claim[0] == "par" and column.heading.unit:
        return None  # A share of the pool.
    if key == "fixedrate" and cells and all(fold(shown(cell)) in _FLAGS for cell in cells):
        return "rate_type", 0
    if key == "marketvalue" and any(
        min(possible_values(cell), default=0) > 1000 for cell in cells[:-1] or cells
    ):
        return None  # An amount, not a price.
    return claim


_FLAGS = {"true", "false", "yes", "no", "y", "n", "0", "1"}
_CUES = {
    "default": {"default", "defaulted", "indefault"},
    "amortisation": {"amortising", "amortizing", "annuity", "levelpay", "linear"},
}


def _resembles(heading: str, field: str) -> bool:
    parts = words(re.sub("(?<=[a-z])(?=[A-Z])", " ", heading[:200]))
    return field in parts or bool(get_close_matches("".join(parts), [fold(field)], cutoff=0.8))


def _holds(table: Table, column: Column, field: str) -> bool:
    """Whether a column's words give it away, as `Defaulted` does under `Loan Status`."""
    cues = _CUES.get(field)
    return bool(
        cues and any(isinstance(cell, str) and fold(cell[:40]) in cues for cell in table.cells(column))
    )


def warn_of_near_misses(table: Table, ignored: Sequence[Column], used: Collection[str]) -> None:
    """A field that is left out changes the results without any error, so say if it seems to be there."""
    for field in TAPE_FIELDS:
        if field in used or field in table.layout.columns or field == "count":
            continue
        for column in ignored:
            heading = column.heading
            if (
                (_resembles(heading.text, field) or _holds(table, column, field))
                and not tape_field(heading.name)
                and not table.is_blank(column)
            ):
                advice = table.layout.advise(f"{field}_column", f'"{heading.text}"', '""')
                message = f"{column} was not read, and the tape has no other column for `{field}`"
                table.warn(
                    "column", message, table.header, column, f"to read it or to leave it out, {advice}"
                )
                break
