"""Quick fixes: take the spelling that the help suggests, mend a common slip, or allow a warning."""

import re
from collections.abc import Iterable, Iterator

from lsprotocol import types

from indenture.dsl.diagnostics import Diagnostic, Suggestion
from indenture.dsl.vocabulary import CURRENCY_SIGNS
from indenture.editor.findings import is_in, published
from indenture.editor.workspace import Document, Workspace
from indenture.runtime.warning_codes import WARNING_CODES

_SLIPS = (
    # What stands where an error starts, and what to try in its place.
    (r"=([<>])", r"\1="),
    (r"=", "=="),
    (r"//", "#"),
    (r"pari[\s-]+passu", "pro rata"),
    (r"sequential(ly)?", "in order"),
    (r"per\s+annum", "per year"),
    (r"(to|of|for)\b", "on"),
    (r"(to|on|for)\b", "of"),
    (r"(\w+)-(\w+)", r"\1 - \2"),
)
_NAME = r"[^\W\d][\w-]*"
_USUAL_FIGURES = {"test": "passes", "fee": "due"}
_BARE_NUMBER = r"\d+(\.\d+)?(?![\w.%])"

_Fix = tuple[str, types.TextEdit]
"""Its title and its edit."""


def quick_fixes(
    workspace: Workspace, document: Document, findings: Iterable[Diagnostic], selection: types.Range
) -> list[types.CodeAction]:
    """The fixes for the findings on the selected rows."""
    actions = []
    for finding in findings:
        if not is_in(document, finding):
            continue
        shown = published(workspace, document, finding)
        if not selection.start.line <= shown.range.start.line <= selection.end.line:
            continue
        fixes = list(_suggested(document, finding, shown.range))
        if finding.severity == "error" and not fixes:
            fixes += _mended_slips(workspace, document, finding, shown.range)
        elif finding.severity == "warning" and finding.code in WARNING_CODES and finding.span.column:
            fixes.append(_allowing(document, finding))
        for title, edit in fixes:
            change = types.WorkspaceEdit(changes={document.uri: [edit]})
            actions.append(types.CodeAction(title, types.CodeActionKind.QuickFix, [shown], edit=change))
    return actions


def _suggested(document: Document, finding: Diagnostic, place: types.Range) -> Iterator[_Fix]:
    suggestion = finding.help
    if not isinstance(suggestion, Suggestion) or not suggestion.written:
        return
    source = document.source
    row, start = source.locate(place.start)
    whole_word = re.compile(rf"(?<![\w-]){re.escape(suggestion.written)}(?![\w-])", re.IGNORECASE)
    if written := whole_word.search(source.rows[row], start):
        edit = types.TextEdit(source.between(row, *written.span()), suggestion.replacement)
        yield f"Change to `{suggestion.replacement}`", edit


def _mended_slips(
    workspace: Workspace, document: Document, finding: Diagnostic, place: types.Range
) -> Iterator[_Fix]:
    """Try each slip that fits the text, and offer those that leave the line with fewer errors."""
    source = document.source
    row, start = source.locate(place.start)
    draft = workspace.draft(document)
    slips = list(_SLIPS)
    if terms := getattr(draft, "terms", None):  # An error in the `deal` block leaves none.
        slips.append((_BARE_NUMBER, CURRENCY_SIGNS[terms.currency] + r"\g<0>"))
    name = re.compile(_NAME).match(source.rows[row], start)
    if name and (declaration := draft.names.get(name[0].casefold())):
        slips.append((_NAME, r"\g<0>." + _USUAL_FIGURES.get(declaration.kind, "balance")))

    def count_on_line(errors: Iterable[Diagnostic]) -> int:
        return sum(is_in(document, error) and error.span.line == finding.span.line for error in errors)

    for pattern, template in slips:
        if slip := re.compile(pattern, re.IGNORECASE).match(source.rows[row], start):
            edit = types.TextEdit(source.between(row, *slip.span()), slip.expand(template))
            mended = workspace.check(document.path, {document.key: source.replaced([edit])})
            still_parses = mended.lost <= draft.lost
            if still_parses and count_on_line(mended.errors) < count_on_line(draft.errors):
                yield f"Change to `{edit.new_text}`", edit


def _allowing(document: Document, finding: Diagnostic) -> _Fix:
    source = document.source
    row = source.row_of(finding.span)
    typed = source.rows[row]
    indent = typed[: len(typed) - len(typed.lstrip())]
    comment = f"{indent}# allow: {finding.code}{source.line_ending}"
    return f"Allow `{finding.code}` here", types.TextEdit(source.between(row, 0, 0), comment)
