"""Tables in JSON: a list of records, JSON Lines, and the other shapes that programs export."""

import json
import re
from decimal import Decimal
from typing import Any

from indenture.dsl.diagnostics import Span, error, listing
from indenture.files.cells import MAX_COLUMNS, MAX_ROWS, Cell, Grid, Number, Row, Score, tidy, too_many

Record = dict[str, Any]

_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_SPACE = re.compile(r"\s*")
_SHAPE_HELP = 'write a list of records, as in `[{"par": 1000, "coupon": "6%"}]`'


def is_json(text: str) -> bool:
    return bool(_START.match(text))


def read_json(text: str, file: str, score: Score) -> Grid:
    """The keys are the headings. A key inside another is named as in `obligor.name`."""
    try:
        documents = _documents(text, file)
        document = documents[0] if len(documents) == 1 else documents
        records = [_flatten(record) for record in _records(document, file, score)]
    except json.JSONDecodeError as cause:
        span = Span(file, cause.lineno, cause.colno, 1, text.split("\n")[cause.lineno - 1])
        raise error(f"this is not valid JSON: {cause.msg.lower().removesuffix(' at')}", span) from None
    except RecursionError:
        raise error("this JSON is nested too deeply", Span(file), _SHAPE_HELP) from None
    if len(records) > MAX_ROWS:
        raise too_many("rows", MAX_ROWS, Span(file))
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) > MAX_COLUMNS:
        raise too_many("columns", MAX_COLUMNS, Span(file))

    rows = [Row(0, [tidy(key) for key in keys])]
    for number, record in enumerate(records, 1):
        cells = [_cell(record.get(key)) for key in keys]
        if any(cell != "" for cell in cells):
            rows.append(Row(number, cells))
    return Grid(file, rows, counts_records=True)


def _documents(text: str, file: str) -> list[Any]:
    """Each value at the top of the file. JSON Lines has one to a line."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> Record:
        record: Record = {}
        for key, value in pairs:
            if record.setdefault(key, value) != value:
                raise error(f"a record gives `{key[:60]}` two values", Span(file), "remove one")
        return record

    decoder = json.JSONDecoder(
        parse_float=_number, parse_int=_number, parse_constant=str, object_pairs_hook=without_repeats
    )
    documents: list[Any] = []
    position = 0
    while True:
        space = _SPACE.match(text, position)
        assert space
        if space.end() == len(text):
            return documents
        document, position = decoder.raw_decode(text, space.end())
        documents.append(document)


def _number(text: str) -> Number | str:
    """A number too long or too large to be any figure stays text."""
    if len(text) > 80 or re.search(r"[eE][-+]?\d{3}", text):
        return text
    return Number(Decimal(text))


def _records(document: Any, file: str, score: Score) -> list[Record]:
    """Find the table in a document, whatever its shape."""
    if isinstance(document, list):
        if all(isinstance(item, dict) for item in document):
            return document
        if all(isinstance(item, list) for item in document):
            return _from_rows(document[0], document[1:], file)
        raise error("this JSON list holds something other than records", Span(file), _SHAPE_HELP)

    values = list(document.values())
    if isinstance(document.get("columns"), list) and _is_list_of(list, document.get("data")):
        return _from_rows(document["columns"], document["data"], file)
    if tables := _lists_of_records(document):
        return _choose_table(tables, file, score)
    if _is_list_of(list, values):
        if len({len(column) for column in values}) > 1:
            raise error("the lists in this JSON differ in length", Span(file), _SHAPE_HELP)
        return _from_rows(list(document), list(zip(*values, strict=True)), file)
    if _is_list_of(dict, values):
        if score(list(document)) <= score(list(values[0])):
            return values  # Records, each under its own name.
        # Columns, each with its values by row, as pandas writes them.
        labels = dict.fromkeys(label for column in values for label in column)
        return [{key: column.get(label) for key, column in document.items()} for label in labels]
    return [document]


def _is_list_of(kind: type, value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(item, kind) for item in value)


def _lists_of_records(document: Record) -> dict[str, list[Record]]:
    return {key: value for key, value in _flatten(document).items() if _is_list_of(dict, value)}


def _choose_table(tables: dict[str, list[Record]], file: str, score: Score) -> list[Record]:
    scores = {key: score(list(_flatten(records[0]))) for key, records in tables.items()}
    likely = [key for key, points in scores.items() if points >= 2]
    if len(likely) > 1:
        raise error(f"{listing(likely, 'and')} could each be the table", Span(file), "keep one to a file")
    return tables[max(scores, key=lambda key: scores[key])]


def _from_rows(headings: list[Any], rows: list[Any], file: str) -> list[Record]:
    if not _is_list_of(str, headings) or len(set(headings)) < len(headings):
        raise error("this JSON does not start with a heading for each column", Span(file), _SHAPE_HELP)
    for number, row in enumerate(rows, 1):
        if len(row) != len(headings):
            message = f"this record has {len(row)} values, but there are {len(headings)} headings"
            raise error(message, Span(file, clause=f"record {number}"))
    return [dict(zip(headings, row, strict=True)) for row in rows]


def _flatten(record: Record, prefix: str = "") -> Record:
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flatten(value, f"{prefix}{key}.")
        else:
            flat[prefix + key] = value
    return flat


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, Number | bool):
        return value
    return "[...]" if value else ""
