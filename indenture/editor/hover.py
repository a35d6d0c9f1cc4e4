"""What is shown over a name: its definition, the comment above that, and its unit."""

import re
from itertools import takewhile
from pathlib import PurePath

from indenture.dsl import nodes as n
from indenture.dsl.diagnostics import listing
from indenture.dsl.printer import format_declaration, format_expr
from indenture.dsl.vocabulary import Rule
from indenture.editor.drafts import Draft, file_key
from indenture.editor.symbols import Declaring, Word, declaration_of


def hover_text(draft: Draft, word: Word) -> str:
    """Markdown that describes a word, or an empty string if nothing is known of it."""
    declaration = declaration_of(draft, word.symbol)
    unit = draft.unit_if_known(word.value) if word.value else None
    paragraphs = []
    if declaration:
        paragraphs.append(_as_code(_definition(declaration)))
    elif word.value and unit:
        paragraphs.append(_as_code(format_expr(word.value)))
    elif word.rule:
        paragraphs.append(_accepted(word.rule))
    if unit:
        paragraphs.append(f"Unit: {unit}")
    if declaration and file_key(declaration.span.file) != file_key(word.name.span.file):
        paragraphs.append(f"From `{PurePath(declaration.span.file).name}`, line {declaration.span.line}")
    return "\n\n".join(paragraphs)


def _definition(declaration: Declaring) -> str:
    """A declaration's first line, under the comments that stand directly above it."""
    comments = list(takewhile(bool, reversed(declaration.comments.before)))
    lines = [*reversed(comments), f"{format_declaration(declaration)}  {declaration.comments.after}".rstrip()]
    if isinstance(declaration, n.Scenario):
        lines += [setting.span.text for setting in declaration.settings]
    return "\n".join(lines)


def _as_code(text: str) -> str:
    """A fenced block, which no backticks in the user's text can end."""
    longest_run = max(map(len, re.findall("`+", text)), default=0)
    fence = "`" * max(3, longest_run + 1)
    return f"{fence}deal\n{text}\n{fence}"


def _accepted(rule: Rule) -> str:
    if rule.words:
        return f"A setting: {listing(rule.words)}."
    takes = rule.unit.phrase if rule.unit else "a name"
    return f"A setting: {takes}, which can vary by date." if rule.by_date else f"A setting: {takes}."
