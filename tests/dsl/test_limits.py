"""A deal past a stated limit is refused with its place. Several of these would otherwise never finish."""

import pytest
from support import small_deal

import indenture

BASE = "note Sub: residual\naccount cash: collects interest\nwaterfall W from cash:\n  pay Sub\n"


def chain(count, step):
    """Definitions, each of which uses the one before."""
    return "define x0 = pool.par\n" + "".join(
        f"define x{k + 1} = {step.format(f'x{k}')}\n" for k in range(count)
    )


def sequences(count):
    """Each applies the one before twice."""
    return "sequence s0:\n  pay Sub\n" + "".join(
        f"sequence s{k + 1}:\n  apply s{k}\n  apply s{k}\n" for k in range(count)
    )


CASES = {
    "lines": ("\n" * 20_000, {}, "at most 20,000 lines"),
    "line length": ("define x = " + "1" * 20_000, {}, "at most 20,000 characters"),
    "clauses": ("  pay Sub\n" * 2_000, {}, "at most 2,000 clauses"),
    "a long sum": ("define x = 1" + " + 1" * 4_000, {}, "nest at most 100 deep"),
    "calls": ("define x = " + "abs(" * 2_000 + "1" + ")" * 2_000, {}, "nest at most 100 deep"),
    "blocks": ("".join(" " * (2 + k) + "in order:\n" for k in range(120)), {}, "nest at most 100 deep"),
    "definitions": (chain(80, "{} + $1"), {}, "nests more than 150 deep"),
    "definitions, last first": ("".join(chain(600, "{}").splitlines(True)[::-1]), {}, "more than 150 deep"),
    "doubling definitions": (chain(40, "{0} + {0}"), {}, "more than 500,000 terms"),
    "doubling sequences": (sequences(40), {}, "more than 500,000 terms"),
    "dates": ("", {"maturity": "2151-03-15", "frequency": "monthly"}, "at most 1,500 dates"),
    "holidays": ("", {"maturity": "2101-01-15", "terms": "calendar = target"}, "only up to 2100"),
    "window": ("define x = trailing(pool.par, 121)", {}, "from 1 to 120"),
    "loans": ("", {"collateral": "par = $1m\nloans = 200001"}, "at most 200,000 loans"),
    "a number": ("define x = $1,000,000bn", {}, "too large"),
}


@pytest.mark.parametrize("case", CASES)
def test_past_a_limit(case):
    text, options, message = CASES[case]
    with pytest.raises(indenture.InputError, match=message) as refusal:
        small_deal(BASE + text, **options)
    assert all(diagnostic.span.line for diagnostic in refusal.value.diagnostics)


def test_just_within_the_limits():
    text = chain(70, "{} + $1") + "define y = trailing(x70, 120)\ndefine z = " + "abs(" * 95 + "1" + ")" * 95
    deal = small_deal(BASE + text, collateral="par = $1m\ncoupon = 0%\nterm = 9 years\nloans = 200000")
    flows = deal.run()
    assert flows.exact("y")[-1] == 4 * 1_000_070
    assert flows.exact("z")[-1] == 1


def test_a_file_of_nonsense_gets_fifty_errors():
    with pytest.raises(indenture.InputError) as refusal:
        indenture.parse("lorem ipsum\n" * 5_000)
    assert len(refusal.value.diagnostics) == 50


@pytest.mark.parametrize("template", ["#{}\n", "define x = 1  #{}\n", "define x = (1 +  #{}\n  1)\n"])
def test_a_comment_that_takes_a_line_past_the_limit_is_warned_of(template, tmp_path):
    def long_lines(length):
        path = tmp_path / "long.deal"
        padding = "c" * (length - template.index("{"))
        path.write_text(template.format(padding) + small_deal(BASE).text, encoding="utf-8")
        warnings = indenture.load(path).warnings
        return [(item.span.line, item.span.column) for item in warnings if item.code == "long-line"]

    assert long_lines(20_000) == []
    assert long_lines(20_001) == [(1, 20_001)]
