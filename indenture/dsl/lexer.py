"""A Pygments lexer for deal files. Its rules are those of the TextMate grammar beside it."""

import json
import re
from pathlib import Path
from typing import Any, ClassVar

from pygments import token
from pygments.lexer import RegexLexer, bygroups

GRAMMAR = Path(__file__).with_name("deal.tmLanguage.json")

_TOKENS = {
    "comment": token.Comment.Single,
    "constant.language": token.Keyword.Constant,
    "constant.numeric": token.Number,
    "entity.name.tag": token.Name.Label,
    "entity.name.type": token.Name.Class,
    "keyword": token.Keyword,
    "keyword.operator": token.Operator,
    "keyword.operator.word": token.Operator.Word,
    "meta.space": token.Whitespace,
    "punctuation": token.Punctuation,
    "storage": token.Keyword.Declaration,
    "string": token.String.Double,
    "support": token.Name.Builtin,
    "variable": token.Name,
    "variable.other.property": token.Name.Attribute,
}


def _token(scope: str) -> Any:
    """The Pygments token for a TextMate scope, by the longest prefix that it has."""
    prefixes = [prefix for prefix in _TOKENS if scope.startswith(f"{prefix}.")]
    return _TOKENS[max(prefixes, key=len)]


def _rule(pattern: dict[str, Any]) -> tuple[str, Any]:
    # TextMate sees one line at a time, so a phrase must not run over a line's end here either.
    match = pattern["match"].replace(r"\s+", r"[^\S\n]+")
    if "captures" in pattern:
        return match, bygroups(*(_token(group["name"]) for group in pattern["captures"].values()))
    return match, _token(pattern["name"])


class DealLexer(RegexLexer):  # type: ignore[misc]
    name = "Indenture"
    aliases = ("deal", "indenture")
    filenames = ("*.deal",)
    flags = re.MULTILINE
    tokens: ClassVar[dict[str, list[tuple[str, Any]]]] = {
        "root": [*map(_rule, json.loads(GRAMMAR.read_text("utf-8"))["patterns"]), (r"\s+", token.Whitespace)]
    }
