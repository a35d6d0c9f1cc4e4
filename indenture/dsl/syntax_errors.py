"""Put a failure of the grammar into the user's words, with help for the common mistakes."""

import re
from collections.abc import Mapping

import lark

from indenture.dsl.diagnostics import InputError, error, listing, suggest
from indenture.dsl.lines import Heading, LogicalLine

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
_OPERATORS |= {"above", "below", "at or above", "at or below"}
_NUMBER_HELP = "write numbers as in `1.25%` or `$1,250,000.00`, and put a space after a comma that ends one"
_COMMON_MISTAKES = (
    # What stands before the fault, what stands from it on, and the help.
    (r"", r"=[<>]", "write `>=` or `<=`"),
    (r"\d,\d*", r"[\d%]", _NUMBER_HELP),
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
    (r"\(.*,\s*(by|where)\s+", r"\w", "put no comma before `where` or `by`"),
    (r"\b(aa|a|bbb|bb|b|ccc)[-+]", r"[:,)]|$", 'put a rating with a sign in quotes, as in `"BB-"`'),
    (
        r"\bpay\s.*\bup\s+to\s.*",
        r",",
        "put one payee's own cap in brackets, as in `pay A (up to $1), B in order`",
    ),
    (r"", r"//", "a comment starts with `#`"),
)
_WORD = re.compile(r'"[^"]*"?|[$€£]?\w[\w.,%-]*\w%?|\S')
_LOOK_BEHIND = 200
"""Characters before a fault that are searched, so that a very long line is still quick."""


def explain(
    problem: lark.UnexpectedInput,
    line: LogicalLine,
    start: str,
    heading: Heading,
    spellings: Mapping[str, str],
) -> InputError:
    """The error for a line that does not follow the rule `start`. `spellings` gives each keyword's text."""
    code = line.code
    at_end = isinstance(problem, lark.UnexpectedToken) and problem.token.type == "$END"
    position = len(code) if at_end else problem.pos_in_stream or 0
    word = _WORD.match(code, position)
    unexpected = word.group() if word else ""
    row = code.count("\n", 0, position) + 1
    column = position - code.rfind("\n", 0, position)
    span = line.span_at(row, column, len(unexpected), heading)
    if unexpected.startswith('"') and unexpected.count('"') == 1:
        return error("this text has no closing quote", span)

    stopped_parser = getattr(problem, "interactive_parser", None)
    terminals = stopped_parser.accepts() if stopped_parser else set()
    keywords = sorted({spellings[name] for name in terminals if name in spellings})
    starts_declaration = start == "declaration" and not code[:position].strip()
    message = f"unexpected `{unexpected}`" if unexpected else "this line ends too soon"
    hint = _likely_mistake(code, position, unexpected, keywords)
    return error(message, span, hint or _expected(terminals, keywords, starts_declaration))


def _expected(terminals: set[str], keywords: list[str], starts_declaration: bool) -> str:
    """What could have stood at the fault, given the `terminals` that the parser would take there."""
    if "MONEY" in terminals:
        choices = ["a value"]
        if "residual" in keywords:
            choices.append("`residual`")
    elif starts_declaration:
        choices = ["a declaration such as `note`, `account` or `waterfall`"]
    else:
        if "*" in keywords:
            choices = [f"`{keyword}`" for keyword in keywords if keyword not in _OPERATORS]
            choices.append("an operator")
        else:
            choices = [f"`{keyword}`" for keyword in keywords]
        choices += sorted({_DESCRIPTIONS[name] for name in terminals if name in _DESCRIPTIONS})
    if not choices:
        return ""
    *others, last = choices
    return f"expected {', '.join(others)} or {last}" if others else f"expected {last}"


def _likely_mistake(code: str, position: int, unexpected: str, keywords: list[str]) -> str:
    """Help for a mistake that people often make, or an empty string."""
    before = code[:position]
    for behind, ahead, hint in _COMMON_MISTAKES:
        if re.match(ahead, code[position:], re.I) and re.search(f"{behind}$", before[-_LOOK_BEHIND:], re.I):
            return hint
    if unexpected == "=" and "==" in keywords:
        return "compare with `==`"
    if unexpected.casefold() in ("k", "m", "mm", "bn") and before[-1:].isdigit():
        return "money starts with its sign, as in `$310m`"
    up_to_fault = before + unexpected[:1]
    if re.search(r"\d-\w*$|[%)\]]-$", up_to_fault) and "-" not in keywords:
        return "minus needs a space on each side"
    if re.search(r"\d[.,]$", up_to_fault) and code[position + 1 : position + 2].isdigit():
        return _NUMBER_HELP
    if keywords in ([".", "="], ["(", ".", "="]):
        return "a setting is written `NAME = VALUE`"
    first_words = [keyword.split()[0] for keyword in keywords if keyword[0].isalpha()]
    if unexpected.casefold() in first_words:
        phrases = [keyword for keyword in keywords if keyword.split()[0] == unexpected.casefold()]
        return f"expected {listing(phrases)}"
    return suggest(unexpected, first_words) if len(unexpected) > 2 else ""
