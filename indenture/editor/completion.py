"""What can be written at the cursor. The grammar says which keywords fit, and whether a name or a value does.

The line at the cursor seldom parses, so this works from its text, and takes names from the rest of the deal.
"""

import re
from collections.abc import Iterable, Iterator

import lark
from lsprotocol import types
from lsprotocol.types import CompletionItemKind as Kind

from indenture.dsl import grammar
from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import InputError
from indenture.dsl.imports import STANDARD_FOLDER
from indenture.dsl.loan_vocabulary import COLUMN_UNITS, LOAN_FIELDS, LOAN_FUNCTIONS
from indenture.dsl.parser import parse_fragment
from indenture.dsl.printer import format_declaration
from indenture.dsl.state_settings import DOTTED_SETTINGS, OWNED_TERMS, STATED
from indenture.dsl.typography import normalise
from indenture.dsl.units import _INPUT_UNITS
from indenture.dsl.vocabulary import (
    ATTRIBUTES,
    BUILT_INS,
    COLLECTIONS,
    DAY_COUNTS,
    FUNCTIONS,
    INDEX_SETTINGS,
    SCENARIO_SETTINGS,
)
from indenture.editor.drafts import Draft
from indenture.editor.positions import SourceText
from indenture.editor.symbols import block_rules, setting_rule

_Choice = tuple[str, Kind, str]
"""The text to write, its kind, and a few words on it."""

_LAST_WORD = re.compile(r"(?<![\w-])[\w-]*$")
_SUBJECT = re.compile(r"(\[[^][]*\]|(?<![\w-])[^\W\d][\w-]*)\.$")
_SETTING_BEGUN = re.compile(r"\s*(?:given\s+)?([\w.-]+)\s*=\s*", re.IGNORECASE)
_TARGET_BEGUN = re.compile(r"\s*(?:given\s+)?([\w-]+\.)?", re.IGNORECASE)
_CODE_ONLY = re.compile(r'[^"#]*("[^"]*"[^"#]*)*')
_BLOCKS: dict[str, tuple[type[n.Declaration], tuple[str, ...]]] = {
    # For the keyword that opens a block: its node, and the grammar's rules for the lines in it.
    "deal": (n.Header, ("setting",)),
    "collateral": (n.Collateral, ("setting",)),
    "files": (n.Files, ("setting",)),
    "scenario": (n.Scenario, ("setting",)),
    "example": (n.Example, ("assertion",)),
    "invariant": (n.Invariant, ("expr",)),
    "waterfall": (n.Waterfall, ("clause", "share")),
    "sequence": (n.Sequence, ("clause", "share")),
}
_KINDS_AFTER: dict[str, tuple[type[n.Named], ...]] = {
    r"from|deposit\s+to": (n.Account,),
    r"cure(\s+[\w-]+\s*,)*": (n.Test,),
    r"apply|by": (n.Sequence,),
    r"under": (n.Waterfall, n.Sequence),
    r"(interest|losses)\s+on|principal\s+of|write\s+(up|down)": (n.Note, n.Group),
    r"pay": (n.Fee, n.Note, n.Account, n.Group),
}


def completions(draft: Draft, source: SourceText, position: types.Position) -> list[types.CompletionItem]:
    """Each choice, with the edit that puts it in place of what has been typed of it."""
    row, cursor = source.locate(position)
    typed = source.rows[row][:cursor]
    if not _CODE_ONLY.fullmatch(normalise(typed)):
        return []
    block, rules = _enclosing_block(source, row, typed)
    last_word = _LAST_WORD.search(typed)
    start = last_word.start() if last_word else cursor
    starts = dict.fromkeys(_choices(draft, normalise(typed[:start]), block, rules), start)

    # A keyword can have several words, of which the first are already typed.
    for word in list(re.finditer(r"\b\w", typed[:start]))[-3:]:
        begun = typed[word.start() :].casefold()
        if any(keyword.startswith(begun) for keyword in grammar.spellings().values()):
            for choice in _keywords(_terminals_after(normalise(typed[: word.start()]), rules) or ()):
                if choice[0].startswith(begun):
                    starts[choice] = word.start()
    return [
        types.CompletionItem(
            text,
            kind=kind,
            detail=detail or None,
            text_edit=types.TextEdit(source.between(row, at, cursor), text),
        )
        for (text, kind, detail), at in starts.items()
    ]


def _enclosing_block(
    source: SourceText, row: int, typed: str
) -> tuple[type[n.Declaration] | None, tuple[str, ...]]:
    if not typed[:1].isspace():
        return None, ("declaration",)
    for above in reversed(source.rows[:row]):
        if keyword := re.match(r"\w+", above):
            return _BLOCKS.get(keyword[0].casefold(), (None, ()))
    return None, ()


def _choices(
    draft: Draft, before: str, block: type[n.Declaration] | None, rules: tuple[str, ...]
) -> Iterable[_Choice]:
    """`before` is the line up to the word at the cursor."""
    holds_settings = "setting" in rules or before.lstrip().casefold().startswith("given ")
    if block and holds_settings:
        if target := _TARGET_BEGUN.fullmatch(before):
            return _settings(draft, block, (target[1] or "").casefold())
        if (setting := _SETTING_BEGUN.fullmatch(before)) and (
            words := _setting_words(draft, block, setting[1])
        ):
            return _plain(words, Kind.EnumMember)
    if subject := _SUBJECT.search(before):
        return _figures(draft, subject[1])

    terminals = _terminals_after(before, rules)
    if terminals is None:
        # Most likely an expression that brackets have carried on from the row above.
        return _values(draft)
    choices = list(_keywords(terminals))
    if "MONEY" in terminals:
        choices += _values(draft)
    elif "NAME" in terminals:
        choices += _names(draft, before)
    if "DAY_COUNT" in terminals:
        choices += _plain(DAY_COUNTS, Kind.EnumMember)
    return choices


def _terminals_after(before: str, rules: tuple[str, ...]) -> set[str] | None:
    """The terminals that the grammar takes after the start of a line. None if no rule takes that start."""
    for rule in rules:
        parser = grammar._parser().parse_interactive(before, start=rule)
        try:
            parser.exhaust_lexer()
        except lark.UnexpectedInput:
            continue
        return set(parser.accepts())  # type: ignore[no-untyped-call]
    return None


def _plain(texts: Iterable[str], kind: Kind) -> Iterator[_Choice]:
    return ((text, kind, "") for text in texts)


def _keywords(terminals: Iterable[str]) -> Iterator[_Choice]:
    spelt = (grammar.spellings().get(terminal, "") for terminal in terminals)
    keywords = [keyword for keyword in spelt if keyword[:1].isalpha()]
    if "COLLECTS" in terminals:
        keywords.append("collects")
    return _plain(sorted(keywords), Kind.Keyword)


def _declared(draft: Draft, kinds: tuple[type[n.Named], ...]) -> Iterator[_Choice]:
    for declaration in draft.names.values():
        if isinstance(declaration, kinds):
            yield declaration.name.text, Kind.Variable, format_declaration(declaration)


def _values(draft: Draft) -> Iterator[_Choice]:
    for declaration in draft.names.values():
        if not isinstance(declaration, n.Waterfall | n.Sequence):
            yield declaration.name.text, Kind.Variable, format_declaration(declaration)
    yield from ((name, Kind.Constant, unit) for name, unit in BUILT_INS.items() if name not in draft.names)
    yield from _plain(("pool", "loan"), Kind.Module)
    yield from _plain((*FUNCTIONS, *LOAN_FUNCTIONS), Kind.Function)


def _names(draft: Draft, before: str) -> Iterable[_Choice]:
    """The names that fit where the grammar wants a bare name."""

    def follows(pattern: str) -> bool:
        return re.search(rf"(?<![\w-])({pattern})\s*$", before, re.IGNORECASE) is not None

    if follows(r"^\w+") and not follows("import"):
        return ()  # A new name is being declared.
    if follows("import"):
        return _plain(sorted(path.stem for path in STANDARD_FOLDER.glob("*.deal")), Kind.Module)
    if follows(r"extends|^example\s.*\sunder"):
        return _plain((scenario.name.text for scenario in draft.scenarios.values()), Kind.Variable)
    if follows(r"collects(\s+\w+\s*,)*"):
        return _plain(COLLECTIONS, Kind.EnumMember)
    if follows(r"^(column|input)\s+[\w-]+\s*:"):
        return _plain(COLUMN_UNITS if follows(r"^column.*") else _INPUT_UNITS, Kind.Unit)
    for pattern, kinds in _KINDS_AFTER.items():
        if follows(pattern):
            return _declared(draft, kinds)
    return _declared(draft, (n.Named,))


def _figures(draft: Draft, subject: str) -> Iterator[_Choice]:
    """What can follow `subject` and a dot."""
    declaration = draft.names.get(subject.casefold())
    if subject.casefold() == "loan" and not declaration:
        yield from (
            (name, Kind.Field, unit) for name, unit in LOAN_FIELDS.items() if name not in draft.columns
        )
        for column in draft.columns.values():
            yield column.name.text, Kind.Field, format_declaration(column)
        return
    kind = declaration.kind if declaration else subject.casefold()
    if kind == "group" or subject.startswith("["):
        try:
            kind = draft.members(parse_fragment(subject, "expr", draft.path))[0].kind
        except InputError:
            return
    yield from _plain(ATTRIBUTES.get(kind, ()), Kind.Field)


def _settings(draft: Draft, block: type[n.Declaration], owner: str) -> Iterator[_Choice]:
    """The settings of a block. `owner` is empty, or a first word with its dot."""
    if rules := block_rules(block):
        yield from _plain(rules, Kind.Property)
    elif not owner:
        yield from _declared(draft, (n.Param, n.Input, n.Index))
        yield from _plain((*SCENARIO_SETTINGS, *DOTTED_SETTINGS), Kind.Property)
    else:
        dotted = [*DOTTED_SETTINGS, *(f"purchase.{column}" for column in draft.columns)]
        yield from _plain((key.removeprefix(owner) for key in dotted if key.startswith(owner)), Kind.Property)
        declaration = draft.names.get(owner[:-1])
        kind = declaration.kind if declaration else owner[:-1]
        terms = INDEX_SETTINGS if kind == "index" else OWNED_TERMS.get(kind, {})
        yield from _plain((*STATED.get(kind, {}), *terms), Kind.Property)


def _setting_words(draft: Draft, block: type[n.Declaration], target: str) -> tuple[str, ...]:
    try:
        rule = setting_rule(draft, block, parse_fragment(target, "expr", draft.path))
    except InputError:
        return ()
    return rule.words if rule else ()
