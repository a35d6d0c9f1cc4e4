"""Read reports or collections as one history: a table in either direction, or a folder of such tables."""

import os
from datetime import date
from pathlib import Path

from indenture.dsl.diagnostics import Diagnostic, Span, error, warning
from indenture.files.dated import DatedTable, Kinds, Printing, Value, read_dated
from indenture.files.layout import Layout, Source

_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".json", ".xlsx")
_HIDDEN = (".", "~$")
"""How the names begin of hidden files, and of those that a spreadsheet keeps while a workbook is open."""


def read_history(source: Source, layout: Layout, *, kinds: Kinds) -> DatedTable:
    """As `read_dated`, but a table may have one figure a row, and the source may be a folder."""
    if not (isinstance(source, str | os.PathLike) and os.path.isdir(source)):
        return read_dated(source, layout, kinds=kinds, by_row=True)
    folder = os.fspath(source)
    try:
        entries = sorted(path for path in Path(folder).iterdir() if not path.name.startswith(_HIDDEN))
    except OSError as cause:
        raise error(f"cannot read `{folder}`: {str(cause.strerror).lower()}", Span(folder)) from None
    files = [path for path in entries if path.suffix.casefold() in _TABLE_ENDINGS and path.is_file()]
    if not files:
        raise error("this folder holds no table", Span(folder), "save each one as CSV, JSON or xlsx")
    tables = [read_dated(path, layout, kinds=kinds, by_row=True) for path in files]
    unread = tuple(str(path) for path in entries if path not in files)
    return _joined(folder, tables, layout, unread)


def _joined(folder: str, tables: list[DatedTable], layout: Layout, unread: tuple[str, ...]) -> DatedTable:
    """A figure that one table lacks is blank on its dates. Two tables may share a date if they agree."""
    spans: dict[date, Span] = {}
    spellings: dict[str, str] = {}
    cells: dict[str, dict[date, tuple[Value, Span]]] = {}
    printing: dict[str, Printing] = {}
    for table in tables:
        spans = dict(zip(table.dates, table.spans, strict=True)) | spans
        for spelling, values in table.columns.items():
            name = spellings.setdefault(spelling.casefold(), spelling)
            column = cells.setdefault(name, {})
            for day, value, span in zip(table.dates, values, table.spans, strict=True):
                if value is None:
                    continue
                earlier, earlier_span = column.setdefault(day, (value, span))
                if earlier != value:
                    message = f"`{name}` on {day} is {value} here, but {earlier} in `{earlier_span.file}`"
                    raise error(message, span, "keep one report for each date")
            if printed := table.printing.get(spelling):
                printing[name] = min(printed, printing.get(name, printed))

    dates = sorted(spans)
    warnings = _warnings(tables, layout)
    warnings += [
        warning("unread-file", "this is not a table, and was not read", Span(path)) for path in unread
    ]
    return DatedTable(
        file=folder,
        dates=tuple(dates),
        spans=tuple(spans[day] for day in dates),
        header=Span(folder),
        columns={
            name: tuple(column[day][0] if day in column else None for day in dates)
            for name, column in cells.items()
        },
        unknown=tuple(dict.fromkeys(heading for table in tables for heading in table.unknown)),
        warnings=tuple(warnings),
        printing=printing,
        unheaded=tuple(dict.fromkeys(column for table in tables for column in table.unheaded)),
        unread_files=unread,
    )


def _warnings(tables: list[DatedTable], layout: Layout) -> list[Diagnostic]:
    """Those of every table. A setting is unused only if no table used it, and that is said once."""
    settings = set(layout.spans.values())
    unused = settings.intersection(*({item.span for item in table.warnings} for table in tables))
    of_settings = [item for item in tables[0].warnings if item.span in unused]
    return of_settings + [item for table in tables for item in table.warnings if item.span not in settings]
