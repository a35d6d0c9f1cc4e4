"""Every word that is not reserved can be a name, and means just what another name would."""

import pytest
from support import collections, small_deal

import indenture
from indenture.dsl import vocabulary as v
from indenture.dsl.collateral_settings import COLLATERAL_SETTINGS
from indenture.dsl.grammar import spellings

# From docs/language.md, and not from the code, since this list may never grow.
RESERVED = {"if", "not", "true", "false", "residual", "day_count", "pool", "date", "available"}
RESERVED_FOR = {
    "sequence": {"pay", "apply", "reinvest"},
    **{kind: {"current"} for kind in ("note", "fee", "account")},
}

KEYWORDS = [phrase for phrase in spellings().values() if phrase[0].isalpha()]
WORDS = sorted(
    {
        *(word for phrase in KEYWORDS for word in (*phrase.split(), "-".join(phrase.split()))),
        *(
            "collects",
            "day",
            "days",
            "month",
            "months",
            "year",
            "years",
            "bp",
            "k",
            "m",
            "bn",
            "act",
            "purchase",
        ),
        *v.BUILT_INS,
        *v.FUNCTIONS,
        *v.DEAL_SETTINGS,
        *COLLATERAL_SETTINGS,
        *v.SCENARIO_SETTINGS,
        *v.INDEX_SETTINGS,
        *(field for fields in v.ATTRIBUTES.values() for field in fields),
        *map(str, v.Unit),
    }
    - RESERVED
)

# For each kind: its declaration, clauses that use it in several positions, and what `Z` is then paid.
USES = {
    "note": (
        "note @: $10 at 10%",
        ["pay interest on @ through @", "pay principal of Y, @ in order up to @.size", "pay Z up to @.paid"],
        11,
    ),
    "fee": (
        "fee @: $2 per year",
        ["pay @ up to $1", "pay @, interest on Y pro rata", "pay Z up to [@].paid"],
        2,
    ),
    "account": (
        "account @: opens with $5",
        ["pay @ up to $1", "draw from @ up to $2", "from @: pay Z up to @.balance"],
        4,
    ),
    "define": ("define @ = $3", ["if @ > $0 and @ == @: pay Z up to min(@, 2 of @) - -@"], 6),
    "param": ("param @ = $3", ["if @ > $0: pay Z up to (if true then @ else @) + @"], 14),
    "input": ("input @: money", ["if not @ < $0: pay Z up to @ + 100% of @"], 14),
    "test": (
        "test @: X.balance >= cumulative(X.earnings) + $1 + opening(X.balance)",
        ["if @.fails: cure @, @ by deposit to X up to $0", "pay Z up to -@.slack"],
        1,
    ),
    "sequence": (
        "sequence @:\n  (a) pay Z up to $2",
        ["cure T by @", "apply @", "pay Z up to paid under @ (a)"],
        4,
    ),
    "waterfall": (
        "waterfall @ from X:\n  (a) pay Z up to $2",
        ["pay unpaid under @ (a)", "pay Z up to paid under @ - unpaid under @"],
        4,
    ),
}


def deal_using(kind, words):
    declaration, clauses, _ = USES[kind]
    return "\n".join(
        [
            "note Y: $0 at 0%\nnote Z: residual\naccount X\naccount C: opens with $1m\ntest T: 1 >= 2",
            "waterfall W from C:",
            *(f"  {clause}".replace("@", word) for word in words for clause in clauses),
            *(declaration.replace("@", word) for word in words),
            "scenario base:",
            *(f"  {word} = $7" for word in words if kind in ("param", "input")),
        ]
    )


def is_also_a_setting(kind, word):
    return kind in ("param", "input") and word in v.SCENARIO_SETTINGS and v.SCENARIO_SETTINGS[word].unit


@pytest.mark.parametrize("kind", USES)
def test_every_free_word_names_it(kind):
    words = [
        word for word in WORDS if word not in RESERVED_FOR.get(kind, ()) and not is_also_a_setting(kind, word)
    ]
    deal = small_deal(
        deal_using(kind, words), collateral="par = $0\ncoupon = 0%\nterm = 9 years", maturity="2027-01-15"
    )
    assert deal.run().exact("Z.paid") == (USES[kind][2] * len(words),)


def test_every_word_names_a_scenario():
    body = "param p = $0\nnote Z: residual\naccount C: opens with $1m\nwaterfall W from C:\n  pay Z up to p\n"
    for count, word in enumerate(WORDS):
        body += f"scenario {word}:\n  p = ${count}\nscenario s{count} extends {word}:\n"
        body += f'example "{word}" under {word} on 2027-01-15:\n  expect Z.paid == ${count}\n'
    assert [result.passed for result in small_deal(body).examples()] == [True] * len(WORDS)


@pytest.mark.parametrize("kind", ["param", "input"])
def test_a_setting_s_name_is_free_in_the_setting_s_own_unit(kind):
    values = {"ratio": "1", "duration": "1 year", "date": "2026-01-15", "truth": "false"}
    body = "note Z: residual\naccount C\nwaterfall W from C:\n  pay Z\n"
    names = [name for name, rule in v.SCENARIO_SETTINGS.items() if rule.unit]
    for name in names:
        unit = v.SCENARIO_SETTINGS[name].unit
        value = "1%" if name == "abs" else values[unit]
        body += f"{kind} {name}{f': {unit}' * (kind == 'input')} = {value}\n"
        body += f"define is_{name} = {name} == {value}\n"
    flows = small_deal(body).run(collections=collections(interest=[0]))
    assert [name for name in names if flows.exact(f"is_{name}") != (True,)] == []


@pytest.mark.parametrize("word", sorted(RESERVED))
def test_a_reserved_word_is_refused(word):
    with pytest.raises(indenture.InputError, match=f"`{word}` is a reserved word"):
        small_deal(f"note {word}: $1 at 0%\naccount C\nledger L\nwaterfall W from C:\n  set L to $0")
