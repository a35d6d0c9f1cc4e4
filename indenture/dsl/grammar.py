"""Load the Lark grammar, and put its failures into the user's words."""

import io
import re
import sys
from functools import cache
from pathlib import Path

import lark
from lark.lexer import PatternRE, PatternStr, TerminalDef

from indenture.dsl import files, limits
from indenture.dsl.diagnostics import InputError, error, listing, suggest
from indenture.dsl.lines import LogicalLine

_STARTS = ["declaration", "setting", "row", "assertion", "clause", "share", "expr"]
_GAP, _END = r"[\s-]+", r"(?![\w-])"
_DESCRIPTIONS = {
    "NAME": "a name",
    "STRING": "text in double quotes",
    "DATE": "a date such as 2026-01-15",
    "LABEL": "a label such as (A)",
    "DAY_COUNT": "a day count such as act/360",
    "COLLECTS": "`collects`",
    "_MORE": "`,`",
    "$END": "the end of the line",
    "<END-OF-FILE>": "the end of the line",
}
_OPERATORS = {"+", "-", "*", "/", "of", "<", "<=", ">", ">=", "==", "!=", "and", "or", "implies", ".", "("}
_NUMBERS = "write numbers as in `1.25%` or `$1,250,000.00`, and put a space after a comma that ends one"
_SLIPS = (
    # What stands before the fault, what stands from it on, and the help.
    (r"", r"=[<>]", "write `>=` or `<=`"),
    (r"\d,\d*", r"[\d%]", _NUMBERS),
    (r"[$€£][\d.,]+\s+", r"(k|mm?|bn|thousand|million|billion)\b", "write amounts as in `$310m` or `$1.5bn`"),
    (r"\d", r"x\b", "write a multiple as `1.2` or `120%`"),
    (r"[a-z]-\d+", r"(%|\.\d)", "minus needs a space on each side"),
    (r"\bpay\s+(.*\s)?interest\s+", r"(to|of|for)\b", "write `interest on NOTE`"),
    (r"\bpay\s+(.*\s)?principal\s+", r"(to|on|for)\b", "write `principal of NOTE`"),
    (r"\bpay\s+[\w-]+\s+", r"(interest|principal)\b", "write `interest on NOTE` or `principal of NOTE`"),
    (r"\bpay\s.*", r"and\b", "put commas between payees, then add `pro rata` or `in order`"),
    (r"", r"pari[\s-]+passu", "write `pro rata`"),
    (r"", r"sequential", "write `in order`"),
    (r"\bpay\s+", r"[$€£\d]", "name the payee first, as in `pay NAME up to $60k`"),
    (r"", r"deposit\s+[$€£\d]", "name the account first, as in `deposit to NAME up to $60k`"),
    (r"\b(pay|cure|deposit|draw|apply|reinvest)\b.*", r"(if|when)\b", "put it first: `if CONDITION: ...`"),
    (r"^\s*", r"\w+\)", "labels look like `(A)`, `(iv)` or `1.`"),
    (r"", r"per\s+annum", "write `per year`"),
    (r"", r"per\s+(month|quarter|period)", "write `per payment`, or the yearly amount `per year`"),
    (r"[a-z]-\d+\.", r"\d", "minus needs a space on each side"),
    (r"\b(pay|on|of)\s+", r"\[", "list payees without brackets, as in `interest on A, B pro rata`"),
    (r"^example\b.*\d\s+", r"under\b", "put `under SCENARIO` before `on DATE`"),
    (r"", r"//", "a comment starts with `#`"),
)
_WORD = re.compile(r'"[^"]*"?|[$€£]?\w[\w.,%-]*\w%?|\S')


def _whole_words(terminal: TerminalDef) -> None:
    if isinstance(terminal.pattern, PatternStr) and terminal.pattern.value[0].isalpha():
        words = terminal.pattern.value.split()
        # `pro-rata` is a common spelling, but `interest-on` could be a name.
        gap = _GAP if words[0] == "pro" else r"\s+"
        terminal.pattern = PatternRE(gap.join(words) + _END, ("i",))
        terminal.priority = len(words)


@cache
def _parser() -> lark.Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    entry = (
        f"grammar-{files.digest(grammar, Path(__file__).read_text('utf-8'), lark.__version__, sys.version)}"
    )
    if stored := files.cache_read(entry):
        return lark.Lark.load(io.BytesIO(stored))
    parser = lark.Lark(
        grammar, parser="lalr", start=_STARTS, propagate_positions=True, edit_terminals=_whole_words
    )
    buffer = io.BytesIO()
    parser.save(buffer, exclude_options=["edit_terminals"])
    files.cache_write(entry, buffer.getvalue())
    return parser


@cache
def spellings() -> dict[str, str]:
    """Each keyword and sign of the language, by terminal name."""
    found = {}
    for terminal in _parser().terminals:
        pattern = terminal.pattern.value
        if pattern.endswith(_END):
            found[terminal.name] = pattern.removesuffix(_END).replace(_GAP, " ").replace(r"\s+", " ")
        elif isinstance(terminal.pattern, PatternStr):
            found[terminal.name] = pattern
    return found


def parse_line(line: LogicalLine, start: str, heading: str = "") -> lark.Tree[lark.Token]:
    try:
        tree = _parser().parse(line.code, start=start)
    except lark.UnexpectedInput as problem:
        raise _explain(problem, line, start, heading) from None
    level = [tree]
    for _ in range(limits.NESTING):
        level = [child for node in level for child in node.children if isinstance(child, lark.Tree)]
        if not level:
            return tree
    raise error(
        f"an expression can nest at most {limits.NESTING} deep",
        line.span(clause=heading),
        "name its parts with `define`",
    )


def _explain(problem: lark.UnexpectedInput, line: LogicalLine, start: str, heading: str) -> InputError:
    code = line.code
    at_end = isinstance(problem, lark.UnexpectedToken) and problem.token.type == "$END"
    position = len(code) if at_end else problem.pos_in_stream or 0
    match = _WORD.match(code, position)
    found = match.group() if match else ""
    row, column = code.count("\n", 0, position) + 1, position - code.rfind("\n", 0, position)
    span = line.span(row, column, len(found), heading)
    if found.startswith('"') and found.count('"') == 1:
        return error("this text has no closing quote", span)

    stopped = getattr(problem, "interactive_parser", None)
    accepted = stopped.accepts() if stopped else set()
    words = sorted({spellings()[name] for name in accepted if name in spellings()})
    if "MONEY" in accepted:
        wanted = ["a value"] + (["`residual`"] if "residual" in words else [])
    elif start == "declaration" and not code[:position].strip():
        wanted = ["a declaration such as `note`, `account` or `waterfall`"]
    else:
        wanted = [f"`{word}`" for word in words if "*" not in words or word not in _OPERATORS]
        wanted += ["an operator"] * ("*" in words)
        wanted += sorted({_DESCRIPTIONS[name] for name in accepted if name in _DESCRIPTIONS})
    what = f"unexpected `{found}`" if found else "this line ends too soon"
    expected = f"expected {', '.join(wanted[:-1])}{' or ' * (len(wanted) > 1)}{wanted[-1]}" if wanted else ""
    return error(what, span, _hint(code, position, found, words) or expected)


def _hint(code: str, position: int, found: str, words: list[str]) -> str:
    before = code[:position]
    for behind, ahead, hint in _SLIPS:
        if re.match(ahead, code[position:], re.I) and re.search(f"{behind}$", before[-200:], re.I):
            return hint
    if found == "=" and "==" in words:
        return "compare with `==`"
    if found.casefold() in ("k", "m", "mm", "bn") and before[-1:].isdigit():
        return "money starts with its sign, as in `$310m`"
    if re.search(r"\d-\w*$|[%)\]]-$", before + found[:1]) and "-" not in words:
        return "minus needs a space on each side"
    if re.search(r"\d[.,]$", before + found[:1]) and code[position + 1 : position + 2].isdigit():
        return _NUMBERS
    if words == [".", "="] or words == ["(", ".", "="]:
        return "a setting is written `NAME = VALUE`"
    first_words = {word.split()[0]: word for word in words if word[0].isalpha()}
    if found.casefold() in first_words:
        return f"expected {listing(word for word in words if word.split()[0] == found.casefold())}"
    return suggest(found, first_words) if len(found) > 2 else ""
