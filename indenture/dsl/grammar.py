"""Load the Lark grammar, and parse one logical line with it."""

import io
import sys
from functools import cache
from pathlib import Path

import lark
from lark.lexer import PatternRE, PatternStr, TerminalDef

from indenture.dsl import files, limits
from indenture.dsl.diagnostics import error
from indenture.dsl.lines import NO_HEADING, Heading, LogicalLine
from indenture.dsl.syntax_errors import explain

_START_RULES = [
    "declaration",
    "setting",
    "deal_setting",
    "row",
    "entry",
    "assertion",
    "clause",
    "share",
    "expr",
]
_SPACE = r"\s+"
_SPACE_OR_HYPHEN = r"[\s-]+"
_END_OF_WORD = r"(?![\w-])"


def _match_whole_words(terminal: TerminalDef) -> None:
    """Let a keyword match in any case and with any spacing, but never as the start of a longer name."""
    if isinstance(terminal.pattern, PatternStr) and terminal.pattern.value[0].isalpha():
        words = terminal.pattern.value.split()
        # `pro-rata` is a common spelling, but `interest-on` could be a name.
        gap = _SPACE_OR_HYPHEN if words[0] == "pro" else _SPACE
        terminal.pattern = PatternRE(gap.join(words) + _END_OF_WORD, ("i",))
        terminal.priority = len(words)


@cache
def _parser() -> lark.Lark:
    """The parser. Its tables are slow to build, so they are kept in the user's cache."""
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    own_source = Path(__file__).read_text("utf-8")
    entry = f"grammar-{files.digest(grammar, own_source, lark.__version__, sys.version)}"
    if stored := files.cache_read(entry):
        return lark.Lark.load(io.BytesIO(stored))
    parser = lark.Lark(
        grammar,
        parser="lalr",
        start=_START_RULES,
        propagate_positions=True,
        edit_terminals=_match_whole_words,
    )
    buffer = io.BytesIO()
    parser.save(buffer, exclude_options=["edit_terminals"])
    files.cache_write(entry, buffer.getvalue())
    return parser


@cache
def spellings() -> dict[str, str]:
    """Each keyword and sign of the language, by terminal name."""
    by_terminal = {}
    for terminal in _parser().terminals:
        pattern = terminal.pattern.value
        if pattern.endswith(_END_OF_WORD):
            keyword = pattern.removesuffix(_END_OF_WORD)
            by_terminal[terminal.name] = keyword.replace(_SPACE_OR_HYPHEN, " ").replace(_SPACE, " ")
        elif isinstance(terminal.pattern, PatternStr):
            by_terminal[terminal.name] = pattern
    return by_terminal


def parse_line(line: LogicalLine, start: str, heading: Heading = NO_HEADING) -> lark.Tree[lark.Token]:
    """The parse tree of a line under the grammar's rule `start`. `heading` goes into any error."""
    try:
        tree = _parser().parse(line.code, start=start)
    except lark.UnexpectedInput as problem:
        raise explain(problem, line, start, heading, spellings()) from None
    level = [tree]
    for _ in range(limits.NESTING):
        level = [child for node in level for child in node.children if isinstance(child, lark.Tree)]
        if not level:
            return tree
    message = f"an expression can nest at most {limits.NESTING} deep"
    raise error(message, line.span(heading), "name its parts with `define`")
