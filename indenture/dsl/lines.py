"""Group text into logical lines, nested by indentation, with their comments."""

import re
from dataclasses import dataclass, field

from indenture.dsl import limits
from indenture.dsl.diagnostics import Diagnostic, Span, error
from indenture.dsl.nodes import Comments

_CODE = re.compile(r'(?:[^"#]+|"[^"]*"?)*')
_BRACKET = re.compile(r'"[^"]*"?|[][()]')
_DECLARATION = re.compile(
    r"(\w+\s+(\"[^\"]*\"|[\w-]+)|collateral)\s*(:|=(?!=))|(waterfall|example)\s+[\w\"]", re.I
)
_TAB = 4


@dataclass
class LogicalLine:
    file: str
    number: int
    indent: int
    raw: list[str]
    code: str
    """The text without comments. It has newlines where brackets carried it on."""
    comments: Comments
    broken: bool = False
    children: list["LogicalLine"] = field(default_factory=list)

    def span(self, row: int = 1, column: int = 0, width: int = 0, clause: str = "") -> Span:
        """A place given relative to this line. With no column, the whole of its first row."""
        if not column:
            column, width = self.indent + 1, len(self.code.split("\n")[0].strip())
        return Span(self.file, self.number + row - 1, column, width, self.raw[row - 1], clause)


def outline(text: str, file: str, errors: list[Diagnostic]) -> tuple[list[LogicalLine], Comments]:
    """The top-level lines, and the comments that follow the last of them."""
    rows = [_expand_indent(row) for row in text.split("\n")]
    if len(rows) > limits.LINES:
        raise error(f"a deal can have at most {limits.LINES:,} lines", Span(file, limits.LINES + 1))
    top: list[LogicalLine] = []
    open_lines: list[LogicalLine] = []
    pending: list[str] = []
    position = 0
    while position < len(rows):
        code, comment = _split_comment(rows[position])
        if not code.strip():
            pending.append(comment)
            position += 1
            continue
        count, problem = _extent(rows, position, file)
        raw = rows[position : position + count]
        codes, remarks = zip(*map(_split_comment, raw), strict=True)
        comments = Comments((*pending, *filter(None, remarks[:-1])), remarks[-1])
        indent = len(code) - len(code.lstrip())
        line = LogicalLine(file, position + 1, indent, raw, "\n".join(codes), comments, bool(problem))
        if problem:
            errors.append(problem)
        if len(line.code) > limits.LINE_LENGTH:
            raise error(f"a line can have at most {limits.LINE_LENGTH:,} characters", line.span())
        _attach(line, top, open_lines, errors)
        pending = []
        position += count
    return top, Comments(tuple(pending))


def _expand_indent(row: str) -> str:
    body = row.lstrip(" \t")
    return row[: len(row) - len(body)].expandtabs(_TAB) + body


def _split_comment(row: str) -> tuple[str, str]:
    match = _CODE.match(row)
    assert match
    return match.group().rstrip(), row[match.end() :].rstrip()


def _extent(rows: list[str], start: int, file: str) -> tuple[int, Diagnostic | None]:
    """How many rows the logical line at `start` takes."""
    opened: list[Span] = []
    for position in range(start, len(rows)):
        code = _split_comment(rows[position])[0]
        if position > start and _DECLARATION.match(code):
            break
        for match in _BRACKET.finditer(code):
            if match.group() in "([":
                opened.append(Span(file, position + 1, match.start() + 1, 1, rows[position]))
            elif match.group() in ")]" and opened:
                opened.pop()
        if not opened:
            return position - start + 1, None
    span = opened[0]
    return span.line - start, Diagnostic(f"this `{span.text[span.column - 1]}` is never closed", span)


def _attach(
    line: LogicalLine, top: list[LogicalLine], open_lines: list[LogicalLine], errors: list[Diagnostic]
) -> None:
    while open_lines and open_lines[-1].indent >= line.indent:
        open_lines.pop()
    siblings = open_lines[-1].children if open_lines else top
    if siblings and siblings[0].indent != line.indent and not any(above.broken for above in siblings):
        errors.append(
            Diagnostic(
                "this line is not indented like the others in its block",
                line.span(),
                f"line it up with line {siblings[0].number}",
            )
        )
    if len(open_lines) >= limits.NESTING:
        raise error(f"blocks can nest at most {limits.NESTING} deep", line.span())
    siblings.append(line)
    open_lines.append(line)
