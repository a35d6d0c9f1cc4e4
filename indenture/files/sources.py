"""Tell what kind of table a source is from its content, and turn it into rows of cells."""

import codecs
import os
from dataclasses import replace
from typing import NamedTuple

from indenture.dsl.diagnostics import Diagnostic, InputError, Span
from indenture.dsl.text import decode, read_bytes
from indenture.files.cells import MAX_BYTES, Grid, Score
from indenture.files.delimited import read_delimited
from indenture.files.frames import read_frame
from indenture.files.json_tables import is_json, read_json
from indenture.files.layout import Layout, Source
from indenture.files.workbook import read_workbook

_ZIP_SIGNATURE = b"PK\x03\x04"
_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


class Loaded(NamedTuple):
    grid: Grid
    warnings: list[Diagnostic]
    used_settings: set[str]


def load(source: Source | Loaded, layout: Layout, score: Score) -> Loaded:
    if isinstance(source, Loaded):
        return source
    if not isinstance(source, str | os.PathLike):
        return Loaded(read_frame(source), [], set())
    file = os.fspath(source)
    data = read_bytes(source, MAX_BYTES)
    if data.startswith(_ZIP_SIGNATURE):
        return Loaded(read_workbook(data, file, layout, score), [], {"sheet"})
    text, warnings = _decode(data, file, layout)
    grid = read_json(text, file, score) if is_json(text) else read_delimited(text, file, score)
    return Loaded(grid, warnings, set() if data.startswith(_BYTE_ORDER_MARKS) else {"encoding"})


def _decode(data: bytes, file: str, layout: Layout) -> tuple[str, list[Diagnostic]]:
    """Decode as for a deal file, but with help that suits a table."""
    advice = "save it as UTF-8, or name its code page: " + layout.advise("encoding", '"cp1252"')
    try:
        text, warnings = decode(data, file, layout.encoding)
    except InputError as refusal:
        if layout.encoding and not _is_encoding(layout.encoding):
            raise
        cause = refusal.diagnostics[0]
        help = advice if _is_bad_byte(cause.span) else "save the table as CSV or xlsx"
        raise InputError(replace(cause, help=help)) from None
    if not layout.encoding:
        warnings = [replace(item, help=advice) for item in warnings]
    return text, warnings


def _is_encoding(name: str) -> bool:
    try:
        b"text".decode(name, "ignore")
    except (LookupError, ValueError):
        return False
    return True


def _is_bad_byte(span: Span) -> bool:
    """Whether a refusal points into text. That of a binary file points nowhere, or at a zero byte."""
    return bool(span.line) and "\0" not in span.text
