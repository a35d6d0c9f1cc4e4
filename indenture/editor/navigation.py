"""Go to a name's definition or to an imported file, and find a name's uses."""

from lsprotocol import types

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import Span
from indenture.editor.drafts import STANDARD, file_key
from indenture.editor.symbols import declaration_of, words
from indenture.editor.workspace import Document, Workspace


def definition(workspace: Workspace, document: Document, position: types.Position) -> types.Location | None:
    """Where the name at a position is declared, or the start of the file that its line imports."""
    if under_cursor := workspace.word_at(document, position):
        draft, word = under_cursor
        declaration = declaration_of(draft, word.symbol)
        return workspace.location(draft, declaration.name.span) if declaration else None
    draft = workspace.draft(document)
    for item in draft.written.declarations:
        if isinstance(item, n.Import) and document.source.row_of(item.span) == position.line:
            file = f"{STANDARD}{item.path}.deal" if item.standard else str(draft.folder / item.path)
            if file_key(file) in draft.texts:
                return workspace.location(draft, Span(file, 1, 1))
    return None


def references(
    workspace: Workspace, document: Document, position: types.Position, *, with_declaration: bool
) -> list[types.Location]:
    """Each use of the name at a position, in the open deals that hold this file and in all they import."""
    under_cursor = workspace.word_at(document, position)
    symbol = under_cursor[1].symbol if under_cursor else None
    if symbol is None:
        return []
    locations = {}
    for draft in workspace.drafts_with(document):
        declaration = declaration_of(draft, symbol)
        for word in words(draft):
            is_declaration = declaration is not None and word.name.span == declaration.name.span
            if word.symbol == symbol and (with_declaration or not is_declaration):
                span = word.name.span
                locations[file_key(span.file), span.line, span.column] = workspace.location(draft, span)
    return list(locations.values())
