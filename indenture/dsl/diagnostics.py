"""Errors and warnings that point at the user's text."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Literal

_QUOTED_WIDTH = 160
_ROOM_AFTER_CARET = 40
_UNPRINTED_CODES = ("curved-cure",)
"""Codes of errors that are for programs alone: `--allow` cannot take them."""


@dataclass(frozen=True, slots=True)
class Span:
    """A place in a file. Lines and columns count from 1, and 0 means not known."""

    file: str = ""
    line: int = 0
    column: int = 0
    width: int = 0
    text: str = ""
    """The whole line, for quoting."""
    clause: str = ""
    """The legal heading, such as `Section 11.1(a)(i), clause (D)`."""
    label: str = ""
    """The labels that end the heading, such as `(D)(i)`. Empty outside a labelled clause."""

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line, self.column) if part)
        return ", ".join(part for part in (place, self.clause) if part)


NOWHERE = Span()


@dataclass(frozen=True, slots=True)
class Diagnostic:
    """One error or warning, with its place and how to mend it."""

    message: str
    span: Span = NOWHERE
    help: str = ""
    severity: Literal["error", "warning"] = "error"
    code: str = ""
    """Names the kind of warning, as `--allow` takes it."""
    subject: str = field(default="", compare=False, repr=False)
    """The name that a warning is about, where a program needs to know it."""

    def __str__(self) -> str:
        span = self.span
        code = f"[{self.code}]" if self.code and self.code not in _UNPRINTED_CODES else ""
        lines = [f"{self.severity}{code}: {self.message}"]
        margin = " " * len(str(span.line))
        if str(span):
            lines.append(f"{margin}--> {span}")
        if span.text and span.line:
            lines += _quotation(span, margin)
        if self.help:
            lines.append(f"help: {self.help}")
        return "\n".join(lines)


def _quotation(span: Span, margin: str) -> list[str]:
    """The user's line, or the part of a long one that holds the span, with carets under the span."""
    skipped = max(0, span.column - _QUOTED_WIDTH + _ROOM_AFTER_CARET)
    shown = span.text[skipped : skipped + _QUOTED_WIDTH]
    shown = "".join(character if character.isprintable() else " " for character in shown)
    lines = [f"{span.line} | {shown.rstrip()}"]
    if span.column:
        indent = span.column - 1 - skipped
        carets = max(1, min(span.width, len(shown) - indent))
        lines.append(f"{margin} | {' ' * indent}{'^' * carets}")
    return lines


class InputError(Exception):
    """The user's deal, table or option cannot be used. `diagnostics` holds every cause found."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics = diagnostics

    def __str__(self) -> str:
        return "\n\n".join(map(str, self.diagnostics))


class InternalError(Exception):
    """A fault in indenture itself, never in the user's input."""


def error(message: str, span: Span = NOWHERE, help: str = "") -> InputError:
    """An error with one cause, ready to raise."""
    return InputError(Diagnostic(message, span, help))


def warning(code: str, message: str, span: Span = NOWHERE, help: str = "") -> Diagnostic:
    """A warning of the kind `code`."""
    return Diagnostic(message, span, help, "warning", code)


class Suggestion(str):
    """Help that names a replacement. It reads as any other help, and an editor can apply it."""

    written: str
    """What the user wrote, at or after the start of the diagnostic's span."""
    replacement: str


def with_fix(help: str, written: str, replacement: str) -> Suggestion:
    """The text `help`, which remembers that `written` should become `replacement`."""
    suggestion = Suggestion(help)
    suggestion.written = written
    suggestion.replacement = replacement
    return suggestion


def suggest(word: str, choices: Iterable[str]) -> str:
    """Help for a misspelt name, or an empty string if nothing is close."""
    spellings = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), spellings, n=5, cutoff=0.6)
    # Swapped letters are the likeliest slip: `crd` is `cdr`, not `cpr`.
    close.sort(key=lambda choice: sorted(choice) != sorted(word.casefold()))
    if not close:
        return ""
    likeliest = spellings[close[0]]
    return with_fix(f"did you mean `{likeliest}`?", word, likeliest)


def listing(words: Iterable[str], conjunction: str = "or") -> str:
    """Quote words as a list in a sentence."""
    quoted = [f"`{word}`" for word in words]
    if len(quoted) < 2:
        return "".join(quoted)
    return f"{', '.join(quoted[:-1])} {conjunction} {quoted[-1]}"
