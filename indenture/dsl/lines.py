"""Group text into logical lines, nested by indentation, with their comments.

A row is a line as an editor shows it. A logical line is one row, or several if brackets carry it on.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from indenture.dsl import limits
from indenture.dsl.diagnostics import Diagnostic, Span, error, warning
from indenture.dsl.nodes import Comments

_CODE = re.compile(r'(?:[^"#]+|"[^"]*"?)*')
_BRACKET_OR_STRING = re.compile(r'"[^"]*"?|[][()]')
_DECLARATION = re.compile(
    r"(\w+\s+(\"[^\"]*\"|[\w-]+)|collateral)\s*(:|=(?!=))|(waterfall|example)\s+[\w\"]", re.I
)
_TAB_WIDTH = 4
_STATED_LIST = re.compile(r"\s*pool\.\w+\s*=\s*\[", re.IGNORECASE)
_TOO_LONG = f"a line can have at most {limits.LINE_LENGTH:,} characters"


class Heading(NamedTuple):
    """Where a line stands in the legal document. These become `Span.clause` and `Span.label`."""

    text: str = ""
    label: str = ""

    def under(self, label: str) -> "Heading":
        """The heading of a labelled clause inside this one."""
        # A waterfall's own title may end in a clause, as in "Section 5, clause (a)".
        joint = "" if ", clause " in self.text else ", clause "
        return Heading(self.text + joint + label, self.label + label)


NO_HEADING = Heading()


@dataclass
class LogicalLine:
    file: str
    number: int
    """Of its first row."""
    indent: int
    rows: list[str]
    code: str
    """The text without comments. It has newlines where brackets carried it on."""
    comments: Comments
    broken: bool = False
    """Whether it has a bracket that is never closed, which has already been reported."""
    children: list["LogicalLine"] = field(default_factory=list)

    def span(self, heading: Heading = NO_HEADING) -> Span:
        """The code of its first row."""
        first_row = self.code.split("\n")[0]
        return self.span_at(1, self.indent + 1, len(first_row.strip()), heading)

    def span_at(self, row: int, column: int, width: int, heading: Heading) -> Span:
        """A place in this line, whose first row is row 1."""
        number = self.number + row - 1
        return Span(self.file, number, column, width, self.rows[row - 1], heading.text, heading.label)


def outline(
    text: str, file: str, errors: list[Diagnostic], warnings: list[Diagnostic]
) -> tuple[list[LogicalLine], Comments]:
    """The top-level lines, and the comments that follow the last of them."""
    rows = [_expand_indent(row) for row in text.split("\n")]
    if len(rows) > limits.LINES:
        raise error(f"a deal can have at most {limits.LINES:,} lines", Span(file, limits.LINES + 1))
    warnings += _long_comments(rows, file)
    top_level: list[LogicalLine] = []
    ancestors: list[LogicalLine] = []
    comments_above: list[str] = []
    position = 0
    while position < len(rows):
        code, comment = _split_comment(rows[position])
        if not code.strip():
            comments_above.append(comment)
            position += 1
            continue
        count, unclosed = _extent(rows, position, file)
        line = _logical_line(file, position + 1, rows[position : position + count], comments_above)
        if unclosed:
            line.broken = True
            errors.append(unclosed)
        # A stated pool has an entry for each loan, so there only each of its rows is held to the limit.
        parts = rows[position : position + count] if _STATED_LIST.match(line.code) else [line.code]
        if any(len(_split_comment(part)[0]) > limits.LINE_LENGTH for part in parts):
            raise error(_TOO_LONG, line.span())
        _attach(line, top_level, ancestors, errors)
        comments_above = []
        position += count
    return top_level, Comments(tuple(comments_above))


def _long_comments(rows: list[str], file: str) -> list[Diagnostic]:
    """Comments that run past the limit on a line. They change no result, so the deal still opens."""
    hint = "its comment takes this one past that; spread the comment over several lines"
    return [
        warning("long-line", _TOO_LONG, Span(file, number, limits.LINE_LENGTH + 1, 1, row), hint)
        for number, row in enumerate(rows, 1)
        if len(row.rstrip()) > limits.LINE_LENGTH and _split_comment(row)[1]
    ]


def _logical_line(file: str, number: int, rows: list[str], comments_above: list[str]) -> LogicalLine:
    codes, remarks = zip(*map(_split_comment, rows), strict=True)
    # The printer may break the line elsewhere, so comments inside it move above it.
    inner_comments = [remark for remark in remarks[:-1] if remark]
    comments = Comments(before=(*comments_above, *inner_comments), after=remarks[-1])
    indent = len(codes[0]) - len(codes[0].lstrip())
    return LogicalLine(file, number, indent, rows, "\n".join(codes), comments)


def _expand_indent(row: str) -> str:
    body = row.lstrip(" \t")
    indent = row[: len(row) - len(body)]
    return indent.expandtabs(_TAB_WIDTH) + body


def _split_comment(row: str) -> tuple[str, str]:
    """A row's code and its comment, either of which may be empty."""
    code = _CODE.match(row)
    assert code
    return code.group().rstrip(), row[code.end() :].rstrip()


def _extent(rows: list[str], start: int, file: str) -> tuple[int, Diagnostic | None]:
    """How many rows the logical line at `start` takes, and an error if a bracket in it is never closed."""
    open_brackets: list[Span] = []
    for position in range(start, len(rows)):
        code, _ = _split_comment(rows[position])
        if position > start and _DECLARATION.match(code):
            break
        for mark in _BRACKET_OR_STRING.finditer(code):
            if mark.group() in ("(", "["):
                open_brackets.append(Span(file, position + 1, mark.start() + 1, 1, rows[position]))
            elif mark.group() in (")", "]") and open_brackets:
                open_brackets.pop()
        if not open_brackets:
            return position - start + 1, None
    span = open_brackets[0]
    return span.line - start, Diagnostic(f"this `{span.text[span.column - 1]}` is never closed", span)


def _attach(
    line: LogicalLine, top_level: list[LogicalLine], ancestors: list[LogicalLine], errors: list[Diagnostic]
) -> None:
    """Put a line under the nearest line above it that is indented less."""
    while ancestors and ancestors[-1].indent >= line.indent:
        ancestors.pop()
    siblings = ancestors[-1].children if ancestors else top_level
    if siblings and siblings[0].indent != line.indent and not any(above.broken for above in siblings):
        message = "this line is not indented like the others in its block"
        errors.append(Diagnostic(message, line.span(), f"line it up with line {siblings[0].number}"))
    if len(ancestors) >= limits.NESTING:
        raise error(f"blocks can nest at most {limits.NESTING} deep", line.span())
    siblings.append(line)
    ancestors.append(line)
