"""Rename a term, a scenario or a column in every file that uses it, unless a deal's meaning would change.

Plain causes are refused by name. Then each deal is checked again with the edits made: it must have the same
tree, with each word referring to the same thing, and no new error or warning.
"""

import os
from collections import Counter
from collections.abc import Iterator

from lsprotocol import types

from indenture.api.deal import Deal
from indenture.api.internals import collateral_of
from indenture.dsl import nodes as n
from indenture.dsl.collateral_settings import AMORTISATIONS
from indenture.dsl.diagnostics import Diagnostic, InputError, error
from indenture.dsl.loan_vocabulary import LOAN_FIELDS, LOAN_FUNCTIONS
from indenture.dsl.parser import parse_fragment
from indenture.dsl.settings import target_key
from indenture.dsl.state_settings import DOTTED_SETTINGS
from indenture.dsl.vocabulary import (
    BUILT_INS,
    FILE_SUFFIXES,
    FUNCTIONS,
    RESERVED,
    RESERVED_BY_KIND,
    SCENARIO_SETTINGS,
)
from indenture.editor.drafts import STANDARD, Draft, file_key, file_path
from indenture.editor.findings import full_findings
from indenture.editor.symbols import Symbol, declaration_of, words
from indenture.editor.workspace import Document, Workspace


def renamable(workspace: Workspace, document: Document, position: types.Position) -> tuple[Symbol, n.Name]:
    """What is named at a position, and the name as it stands there. Raises if no deal declares it."""
    if under_cursor := workspace.word_at(document, position):
        draft, word = under_cursor
        if word.symbol and declaration_of(draft, word.symbol):
            return word.symbol, word.name
    raise error("only a name that the deal declares can be renamed")


def rename(
    workspace: Workspace, document: Document, position: types.Position, new_text: str
) -> types.WorkspaceEdit:
    """The edits that rename what is at a position. Raises an `InputError` that says why, if none can."""
    symbol, _ = renamable(workspace, document, position)
    new_name = _as_name(new_text)
    drafts = _affected(workspace, document, symbol)
    edits: dict[str, list[types.TextEdit]] = {}
    changed: dict[str, str] = {}
    for draft in drafts:
        _refuse_unread_uses(draft, symbol, new_name)
        if new_name.key != symbol.key:
            _refuse_new_name(draft, symbol, new_name)
            _refuse_outside_uses(draft, symbol, new_name)
        for file, names in _uses_by_file(draft, symbol).items():
            if file.startswith(STANDARD):
                raise error(f"`{names[0].text}` is in a standard file, which cannot be changed")
            source = workspace.source(draft, file)
            file_edits = [types.TextEdit(source.range(name.span), new_name.text) for name in names]
            edits.setdefault(workspace.uri(file), file_edits)
            changed.setdefault(file_key(file), source.replaced(file_edits))
    for draft in drafts:
        _refuse_changed_meaning(draft, workspace.check(draft.path, changed), symbol, new_name)
    return types.WorkspaceEdit(changes=edits)


def _as_name(text: str) -> n.Name:
    if text.casefold() in RESERVED:
        raise error(f"`{text}` is a reserved word")
    try:
        name = parse_fragment(text, "expr", "the new name")
    except InputError:
        name = None
    if not isinstance(name, n.Name) or name.text != text:
        raise error(f"`{text}` is not a name: use a letter, and then letters, digits, `_` or `-`")
    return name


def _uses_by_file(draft: Draft, symbol: Symbol) -> dict[str, list[n.Name]]:
    uses: dict[str, list[n.Name]] = {}
    for word in words(draft):
        if word.symbol == symbol:
            uses.setdefault(word.name.span.file, []).append(word.name)
    return uses


def _affected(workspace: Workspace, document: Document, symbol: Symbol) -> list[Draft]:
    """The document, and each file that imports one in which the name must change. Deals come first."""
    own = workspace.check(document.path)
    files = _uses_by_file(own, symbol)
    shared = [file for file in files if own.is_library or file != own.path]
    if not shared or any(file.startswith(STANDARD) for file in shared):
        return [own]
    edited = set(map(file_key, files))
    others = workspace.importing_files(os.path.dirname(file_path(shared[0])))
    affected: list[Draft] = []
    while reached := [draft for draft in others if draft not in affected and edited & draft.texts.keys()]:
        affected += reached
        edited.update(file_key(file) for draft in reached for file in _uses_by_file(draft, symbol))
    return sorted(affected, key=lambda draft: draft.is_library)


def _refuse_unread_uses(draft: Draft, symbol: Symbol, new_name: n.Name) -> None:
    if not draft.is_whole or draft.lost & {symbol.key, new_name.key}:
        file = os.path.basename(draft.path)
        raise error(f"mend the errors in `{file}` first: a line that cannot be read may use this name")


def _refuse_new_name(draft: Draft, symbol: Symbol, new_name: n.Name) -> None:
    text = new_name.text
    if clash := declaration_of(draft, symbol._replace(key=new_name.key)):
        place = f"line {clash.span.line} of `{os.path.basename(clash.span.file)}`"
        raise error(f"`{text}` is already declared, on {place}")
    if symbol.space == "column":
        if new_name.key in LOAN_FIELDS or f"purchase.{new_name.key}" in DOTTED_SETTINGS:
            raise error(f"`{text}` would hide the built-in `loan.{new_name.key}`")
    elif symbol.space == "name":
        declaration = draft.names.get(symbol.key)
        if declaration and new_name.key in RESERVED_BY_KIND.get(declaration.kind, ()):
            raise error(f"`{text}` is a reserved word")
        if target_key(new_name) in SCENARIO_SETTINGS:
            raise error(f"`{text}` is a scenario setting")
        owners_of_settings = [setting.partition(".")[0] for setting in DOTTED_SETTINGS]
        built_in = {*BUILT_INS, *FUNCTIONS, *LOAN_FUNCTIONS, *AMORTISATIONS, *owners_of_settings, "loan"}
        if new_name.key in built_in:
            raise error(f"`{text}` would hide the built-in word of that name")


def _refuse_outside_uses(draft: Draft, symbol: Symbol, new_name: n.Name) -> None:
    """Refuse a name that also means something to the engine, or to a tape or another table."""
    declaration = declaration_of(draft, symbol)
    if declaration is None:
        return
    text = declaration.name.text
    if isinstance(declaration, n.Column):
        if symbol.key in LOAN_FIELDS:
            raise error(f"column `{text}` replaces the built-in `loan.{symbol.key}`")
        if declaration.heading is None:
            raise error(f'`{text}` is also the heading on the tape: add `, from "{text}"` to it first')
    if isinstance(declaration, n.Param | n.Input | n.Index):
        if symbol.key in SCENARIO_SETTINGS:
            raise error(f"`{text}` is also a scenario setting, which it would no longer set")
        if any(_is_read_from_file(node, declaration) for node in draft.file.walk()):
            raise error(f"`{text}` is read from a file, in which its name picks the column")
    if symbol.space == "name":
        about_columns = {key + suffix for key in (symbol.key, new_name.key) for suffix in FILE_SUFFIXES}
        for setting in (setting for block in draft.all(n.Files) for setting in block.settings):
            if target_key(setting.target) in about_columns:
                raise error(f"the setting `{target_key(setting.target)}` in `files:` depends on the name")
    if isinstance(declaration, n.Table) and {symbol.key, new_name.key} & set(_amortisations_on_tapes(draft)):
        raise error("a tape names the table by which its loans repay")


def _is_read_from_file(node: n.Node, declaration: n.Named) -> bool:
    if not isinstance(node, n.Setting) or node.target != declaration.name:
        return False
    return any(isinstance(segment.value, n.Text) for segment in node.segments)


def _amortisations_on_tapes(draft: Draft) -> Iterator[str]:
    if draft.is_sound:
        for tape in collateral_of(Deal(draft)).tapes.values():
            if "amortisation" in tape.columns:
                yield from (loan.amortisation.casefold() for loan in tape.loans)


def _refuse_changed_meaning(before: Draft, after: Draft, symbol: Symbol, new_name: n.Name) -> None:
    file = os.path.basename(before.path)
    renamed = symbol._replace(key=new_name.key)
    if _shape(before, symbol) != _shape(after, renamed):
        raise error(f"`{new_name.text}` already means something else in `{file}`")
    if _default_scenario(before) != _default_scenario(after):
        raise error("that would change which scenario runs by default: `base`, or else the first")

    problems_before = Counter(map(_identity, _problems(before)))
    problems_after = _problems(after)
    new_problems = Counter(map(_identity, problems_after)) - problems_before
    for problem in problems_after:
        if _identity(problem) in new_problems:
            raise error(f"`{file}` would have a new {problem.severity}: {problem.message}")


def _problems(draft: Draft) -> list[Diagnostic]:
    return full_findings(draft, with_examples=False) if draft.is_sound else list(draft.errors)


def _identity(problem: Diagnostic) -> tuple[object, ...]:
    """What a rename leaves alone in a finding. Its message and its column can change."""
    return problem.severity, problem.code, problem.span.file, problem.span.line


def _shape(draft: Draft, symbol: Symbol) -> tuple[list[type[n.Node]], list[bool]]:
    """The kinds of a deal's nodes, and which of its words refer to a symbol."""
    return [type(node) for node in draft.file.walk()], [word.symbol == symbol for word in words(draft)]


def _default_scenario(draft: Draft) -> int:
    """Its position among the scenarios."""
    return list(draft.scenarios).index("base") if "base" in draft.scenarios else 0
