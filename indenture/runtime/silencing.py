"""Leave out the warnings that the user has allowed, by `--allow CODE` or by `# allow: CODE` in the deal."""

import re
from collections.abc import Iterable, Iterator
from itertools import takewhile

from indenture.dsl.contract import Contract
from indenture.dsl.diagnostics import Diagnostic, Span, suggest, warning
from indenture.runtime.warning_codes import WARNING_CODES

_ALLOW = re.compile(r"#\s*allow:\s*([\w-]+(?:\s*,\s*[\w-]+)*)", re.IGNORECASE)
_UP_TO_THE_LAST_STRING = re.compile(r'^([^#"]*"[^"]*")+')
_DEAL_LINE = re.compile(r"\s*deal\s*[\"“]", re.IGNORECASE)


class Silencer:
    """Knows which warnings are allowed, and where.

    A comment covers its own line or the next, and all that is indented under that. One at the `deal` line
    covers everything, the deal's tables included.

    Args:
        text: The deal's text.
        path: The file that its spans name.
        allow: Codes that are allowed everywhere. An entry may hold several, parted by commas.
    """

    def __init__(self, text: str = "", path: str = "", allow: Iterable[str] = ()) -> None:
        self._lines = re.split(r"\r\n|\r|\n", text)
        self._path = path
        entries = [allow] if isinstance(allow, str) else allow
        self._asked = [code for entry in entries for code in _codes(entry)]

    def audible(self, warnings: Iterable[Diagnostic]) -> list[Diagnostic]:
        """The warnings that are not allowed, each once."""
        return [item for item in dict.fromkeys(warnings) if item.code not in self._allowed_at(item.span)]

    def unknown_codes(self) -> Iterator[Diagnostic]:
        """A warning for each allowed code that no warning has."""
        named = [(code, Span("--allow")) for code in self._asked]
        for row, line in enumerate(self._lines):
            named += [(code, Span(self._path, row + 1, text=line)) for code in _codes_in_comment(line)]
        for code, span in named:
            if code not in WARNING_CODES:
                hint = suggest(code, WARNING_CODES) or "a warning shows its code in brackets"
                yield warning("unknown-code", f"no warning has the code `{code}`", span, hint)

    def _allowed_at(self, span: Span) -> Iterator[str]:
        yield from self._asked
        lines = self._lines
        rows = [row for row, line in enumerate(lines) if _DEAL_LINE.match(line)]
        if span.file == self._path and 0 < span.line <= len(lines):
            rows += _with_enclosing_rows(lines, span.line - 1)
        for row in rows:
            comments_above = takewhile(_is_comment, reversed(lines[:row]))
            for line in (lines[row], *comments_above):
                yield from _codes_in_comment(line)


def audible_in(contract: Contract, warnings: Iterable[Diagnostic]) -> tuple[Diagnostic, ...]:
    """The warnings of a result: those that the deal's own comments do not allow, each once."""
    if not _ALLOW.search(contract.text):
        return tuple(dict.fromkeys(warnings))
    return tuple(Silencer(contract.text, contract.path).audible(warnings))


def _codes(listed: str) -> list[str]:
    return [code.strip().casefold() for code in listed.split(",") if code.strip()]


def _codes_in_comment(line: str) -> Iterator[str]:
    if "#" in line:
        for listed in _ALLOW.findall(_UP_TO_THE_LAST_STRING.sub("", line)):
            yield from _codes(listed)


def _with_enclosing_rows(lines: list[str], row: int) -> list[int]:
    rows = [row]
    for above in reversed(range(row)):
        line = lines[above]
        if line.strip() and not _is_comment(line) and _indentation(line) < _indentation(lines[rows[-1]]):
            rows.append(above)
    return rows


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _indentation(line: str) -> int:
    return len(line) - len(line.lstrip())
