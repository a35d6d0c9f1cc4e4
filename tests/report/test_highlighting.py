"""The lexer is built from the TextMate grammar, so these hold both to the language."""

import json
import re

import pytest
from pygments import token
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from support import DEALS

from indenture.dsl import vocabulary
from indenture.dsl.grammar import spellings
from indenture.dsl.lexer import GRAMMAR, DealLexer
from indenture.dsl.loan_vocabulary import LOAN_FUNCTIONS


def tokens(text):
    return [(kind, value) for kind, value in DealLexer().get_tokens(text) if value.strip()]


def listed(*scopes):
    """The words that the TextMate grammar lists under some scopes."""
    words = set()
    for pattern in json.loads(GRAMMAR.read_text("utf-8"))["patterns"]:
        scope = pattern.get("name") or pattern["captures"]["1"]["name"]
        plain = pattern["match"].replace(r"[\s-]+", " ").replace(r"\s+", " ")
        if scope.startswith(scopes) and (group := re.search(r"\((?:\?:)?([a-z_ ]+(?:\|[a-z_ ]+)+)\)", plain)):
            words |= set(group[1].split("|"))
    return words


def test_the_grammar_lists_just_the_words_of_the_language():
    keywords = {word for word in spellings().values() if word[0].isalpha()} | {"collects"}
    assert listed("keyword", "storage", "constant.language") == keywords
    assert listed("support") == {
        *vocabulary.FUNCTIONS,
        *LOAN_FUNCTIONS,
        *vocabulary.BUILT_INS,
        "pool",
        "loan",
    }


def test_each_spelling_is_one_token():
    for spelling in (*spellings().values(), *vocabulary.DAY_COUNTS):
        for text in (spelling, spelling.upper()):
            kind, value = tokens(f"{text} x")[0]
            assert value == text
            assert any(kind in family for family in (token.Keyword, token.Operator, token.Punctuation)), text


def test_a_few_lines():
    text = 'note A-2a: €1.5bn at 25bp # "x"\n  (iv)(B) pay-off.paid pro-rata max(x) "a # b" 2030-07-15'
    assert tokens(text) == [
        (token.Keyword.Declaration, "note"), (token.Name.Class, "A-2a"), (token.Punctuation, ":"),
        (token.Number, "€1.5bn"), (token.Keyword, "at"), (token.Number, "25bp"),
        (token.Comment.Single, '# "x"'),
        (token.Name.Label, "(iv)(B)"), (token.Name, "pay-off"), (token.Punctuation, "."),
        (token.Name.Attribute, "paid"), (token.Keyword, "pro-rata"), (token.Name.Builtin, "max"),
        (token.Punctuation, "("), (token.Name, "x"), (token.Punctuation, ")"),
        (token.String.Double, '"a # b"'), (token.Number, "2030-07-15"),
    ]  # fmt: skip


@pytest.mark.parametrize("file", sorted(DEALS.glob("*.deal")), ids=lambda file: file.stem)
def test_every_character_of_a_deal_is_known(file):
    assert [value for kind, value in tokens(file.read_text("utf-8")) if kind is token.Error] == []


def test_pygments_finds_the_lexer():
    assert isinstance(get_lexer_by_name("deal"), DealLexer)
    assert isinstance(get_lexer_for_filename("clo.deal"), DealLexer)
