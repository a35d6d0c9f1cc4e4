"""A file's outline: its declarations, and the clauses under each waterfall and sequence."""

from collections.abc import Iterator

from lsprotocol import types
from lsprotocol.types import SymbolKind

from indenture.dsl import nodes as n
from indenture.dsl.printer import format_clause, format_declaration
from indenture.editor.drafts import Draft
from indenture.editor.positions import SourceText

_KINDS: dict[type[n.Node], SymbolKind] = {
    n.Header: SymbolKind.Module,
    n.Import: SymbolKind.File,
    n.Param: SymbolKind.Constant,
    n.Define: SymbolKind.Variable,
    n.Input: SymbolKind.Variable,
    n.Index: SymbolKind.Variable,
    n.Column: SymbolKind.Field,
    n.Note: SymbolKind.Class,
    n.Test: SymbolKind.Boolean,
    n.Event: SymbolKind.Event,
    n.Waterfall: SymbolKind.Function,
    n.Sequence: SymbolKind.Function,
    n.Clause: SymbolKind.Method,
    n.Scenario: SymbolKind.Namespace,
}


def outline(draft: Draft, source: SourceText) -> list[types.DocumentSymbol]:
    return [_entry(declaration, source) for declaration in draft.written.declarations]


def inner_clauses(node: n.Node) -> Iterator[n.Clause]:
    """The clauses that are written directly under a waterfall, a sequence or another clause."""
    for child in node.children():
        if isinstance(child, n.Clause):
            yield child
        else:
            yield from inner_clauses(child)


def _entry(node: n.Declaration | n.Clause, source: SourceText) -> types.DocumentSymbol:
    selection = source.range(node.span)
    detail = None
    if isinstance(node, n.Clause):
        name = f"{node.label or ''} {format_clause(node)}".strip() or "in order:"
    elif isinstance(node, n.Named | n.Scenario | n.Column):
        name = node.name.text
        detail = format_declaration(node)
        selection = source.range(node.name.span)
    else:
        name = format_declaration(node).removesuffix(":")
    last_row = max(source.row_of(part.span) for part in node.walk())
    extent = types.Range(types.Position(source.row_of(node.span), 0), source.end_of(last_row))
    children = [_entry(clause, source) for clause in inner_clauses(node)]
    kind = _KINDS.get(type(node), SymbolKind.Object)
    return types.DocumentSymbol(name, kind, extent, selection, detail=detail, children=children)
