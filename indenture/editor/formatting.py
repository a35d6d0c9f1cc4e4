"""Format a document as `indenture fmt` does."""

from lsprotocol import types

from indenture.dsl.diagnostics import InputError, InternalError
from indenture.dsl.parser import parse_file
from indenture.dsl.printer import format_file
from indenture.editor.workspace import Document


def formatting_edits(document: Document) -> list[types.TextEdit]:
    """There are none while a line does not parse, since the printer would leave it out."""
    source = document.source
    try:
        parsed = parse_file(source.text, document.path)
    except InputError:
        return []
    if parsed.errors:
        return []
    printed = format_file(parsed.file)
    if parse_file(printed, document.path).file != parsed.file:
        raise InternalError("formatting would change the deal's meaning")
    printed = printed.replace("\n", source.line_ending)
    return [] if printed == source.text else [types.TextEdit(source.whole(), printed)]
