"""Each static warning, on the smallest change to a clean deal that earns it."""

import json

import pytest
from support import DEALS, collections, small_deal

import indenture
from indenture.verify import static_checks

CLEAN = """
note A: $700 at 4%
note B: $200 at 7%, deferrable
note Equity: $100, residual
fee admin: 0.5% of pool.opening_par per year
fee incentive: residual
account income: collects interest
account capital: collects principal, recoveries
define cover = pool.par + capital.balance
test oc_a: cover / A.balance >= 125%
test oc_b: cover / [A, B].balance >= 105%
sequence notes:
  (i) pay principal of A
  (ii) pay deferred interest on B, principal of B in order
waterfall revenue from income:
  (a) pay admin
  (b) pay interest on A
  (c) cure oc_a by notes
  (d) pay interest on B
  (e) cure oc_b by notes
  (f) split:
        20% to incentive
        80% to Equity
waterfall redemption from capital:
  (1) pay unpaid under revenue (a) through (b)
  (2) apply notes
  (3) pay Equity
"""


def changed(*edits):
    text = CLEAN
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert text.count(old) == 1
        text = text.replace(old, new)
    return small_deal(text)


def found(*edits, **options):
    return [(item.code, item.span.text.strip()) for item in static_checks(changed(*edits), **options)]


WARNINGS = [
    ("unpaid-note", "note B", ("(d) pay interest on B", "(d) pay admin up to $1", "(a) pay admin",
                               "(a) pay admin up to $2", "deferrable", "deferrable while period < 3")),
    ("unpaid-note", "note B", ("deferred interest on B, principal of B in order", "principal of B")),
    ("unpaid-note", "note B", (", principal of B in order", "")),
    ("unpaid-note", "note X", ("note Equity", "note X: $5 at 9%\nnote Equity")),
    ("unpaid-fee", "fee audit", ("fee incentive", "fee audit: $1 per year\nfee incentive")),
    ("stranded-cash", "account capital", ("  (3) pay Equity\n", "")),
    ("stranded-cash", "account capital", ("(3) pay Equity", "(3) pay Equity up to $5")),
    ("stranded-cash", "account income", (", recoveries", "")),
    ("stranded-cash", "account reserve", ("define", "account reserve: opens with $5\ndefine")),
    ("unreachable-clause", "(4)", ("(3) pay Equity", "(3) pay Equity\n  (4) pay admin")),
    ("unreachable-clause", "(g)", ("80% to Equity", "80% to Equity\n  (g) pay admin")),
    ("unreachable-clause", "pay interest on A", ("  (c)", "  pay interest on A\n  (c)")),
    ("unreachable-clause", "(4)", ("(3) pay Equity", "(3) pay Equity\n  (4) draw from idle\naccount idle")),
    ("split-total", "(f)", ("80%", "70%")),
    ("split-total", "(f)", ("80%", "90%")),
    ("split-total", "(f)", ("80%", "rest", "define", "param rest = 85%\ndefine")),
    ("unused-test", "test oc_b", ("  (e) cure oc_b by notes\n", "")),
    ("unused-sequence", "sequence spare", ("sequence notes", "sequence spare:\n  pay admin\nsequence notes")),
    ("futile-cure", "(c)", ("oc_a by notes", "oc_a by pay principal of B")),
    ("futile-cure", "(e)", ("[A, B].balance", "[A, B].interest_due")),
    ("junior-first", "(b)", ("(b) pay interest on A", "(b) pay interest on B",
                             "(d) pay interest on B", "(d) pay interest on A")),
    ("junior-first", "(i)", ("(i) pay principal of A", "(i) pay principal of B",
                             "principal of B in order", "principal of A in order")),
    ("junior-first", "(4)", ("(3) pay Equity", "(3) pay Equity\n  (4) write down A, B in order by $1")),
    ("trigger-order", "test oc_a", ("125%", "102%")),
    ("trigger-order", "(c)", ("(c) cure oc_a", "(c) cure oc_b", "(e) cure oc_b", "(e) cure oc_a")),
    ("trigger-order", "test oc_b", ("[A, B].balance", "A.balance")),
    ("repeated-label", "(c) pay interest on B", ("(d)", "(c)")),
    ("label-order", "(d)", ("(c)", "(g)")),
    ("label-order", "(ii)", ("(i) ", "(iv) ")),
    ("notes-above-collateral", "note A", ("$700", "$7,000")),
    ("likely-units", "note A", ("at 4%", "at 3% + 130%")),
    ("likely-units", "note A", ("at 4%", "at 4")),
    ("likely-units", "note A", ("at 4%", "at 0.04%")),
    ("likely-units", "param spread", ("at 4%", "at 3% + spread", "define", "param spread = 130%\ndefine")),
    ("likely-units", "note B", ("$200", "$0.20")),
    ("likely-units", "test oc_b", ("105%", "1.05%")),
    ("likely-units", "(3)", ("(3) pay", "(3) pay Equity until irr 0.12%\n  (4) pay")),
    ("likely-units", "fee admin", ("0.5%", "50%")),
]  # fmt: skip


@pytest.mark.parametrize(("code", "line", "edits"), WARNINGS)
def test_a_mistake_earns_one_warning_at_its_line(code, line, edits):
    ((said, text),) = found(*edits)
    assert (said, text[: len(line)]) == (code, line)


@pytest.mark.parametrize(
    "edits",
    [
        (),
        ("(3) pay Equity", "(3) if period > 2: pay Equity\n  (4) pay incentive"),
        ("(3) pay Equity", "(3) pay Equity until irr 12%\n  (4) pay incentive"),
        ("(3) pay Equity", "(3) pay Equity until irr 12% + 0.25%\n  (4) pay incentive"),
        ("(3) pay Equity", "(3) pay Equity\n  (4) receive $1\n  (5) pay admin"),
        ("(2) apply notes", "pay principal of B up to $10\n  (2) apply notes"),
        ("(3) pay Equity", "(3) pay Equity\n  (4) write down B, A in order by $1"),
        ("oc_b by notes", "oc_b by deposit to capital"),
        ("(f)", "(k)"),
        ("(i) ", "(ix) ", "(ii)", "(x)"),
        ("(i) ", "(z) ", "(ii)", "(aa)"),
        ("at 4%", "at 35% - 6 * 5%"),
        ("  (e) cure oc_b by notes\n", "",
         "(3) pay Equity", '(3) pay Equity\nexample "x":\n  expect oc_b.passes'),
        ("(3) pay", "(3) if not lost: pay", "define", "test eod: cover / A.balance >= 102%\n"
         "event lost: when eod.fails\ndefine"),
    ],
)  # fmt: skip
def test_ordinary_structures_earn_none(edits):
    assert found(*edits) == []


@pytest.mark.parametrize("path", sorted(DEALS.glob("*.deal")), ids=lambda path: path.stem)
def test_the_shipped_deals(path):
    assert [item.message for item in static_checks(indenture.load(path))] == []


@pytest.mark.parametrize(
    ("old", "new", "silenced"),
    [
        ("(f) split:", "(f) split:  # allow: split-total", True),
        ("  (f)", "  # Allow: unused-test, split-total\n  # The rest is kept.\n  (f)", True),
        ("waterfall revenue", "# allow: split-total\nwaterfall revenue", True),
        ("(f) split:", "(f) split:  # allow: unused-test", False),
        ("(e) cure oc_b by notes", "(e) cure oc_b by notes  # allow: split-total", False),
        ("waterfall revenue", 'waterfall revenue "# allow: split-total"', False),
    ],
)
def test_a_comment_silences_its_own_line_or_block(old, new, silenced):
    assert bool(found("80%", "70%", old, new)) != silenced


def test_a_scenarios_warning_can_be_silenced():
    scenario = "(3) pay Equity\nscenario base:\n  A.balance = $900"
    assert found("(3) pay Equity", scenario) == [("above-size", "A.balance = $900")]
    assert found("(3) pay Equity", scenario, allow=["above-size"]) == []
    assert found("(3) pay Equity", scenario + " # allow: above-size") == []
    whole = indenture.parse("# allow: above-size\n" + changed("(3) pay Equity", scenario).text)
    assert static_checks(whole) == []


def test_strict_and_allow(cli, tmp_path):
    deal = tmp_path / "stranded.deal"
    deal.write_text((DEALS / "auto_abs.deal").read_text() + "account spare: opens with $1m\n")
    status, out, err = cli("check", deal)
    assert (status, "1 warning," in out, "warning[stranded-cash]" in err) == (0, True, True)
    assert cli("check", deal, "--strict")[0] == 1
    assert cli("check", deal, "--strict", "--allow", "stranded-cash")[::2] == (0, "")
    assert json.loads(cli("check", deal, "--format", "json")[1])["warnings"][0]["code"] == "stranded-cash"


@pytest.mark.parametrize(
    ("old", "inside", "outside", "spelt_out"),
    [
        ("at 4%", "at 0.29", "at 0.3", "at 30%"),
        ("125%", "9.9", "10", "1000%"),
        ("(3) pay", "(3) sell pool at 1.9\n  (4) pay", "(3) sell pool at 2\n  (4) pay",
         "(3) sell pool at 200%\n  (4) pay"),
        ("(3) pay", "(3) pay Equity until irr 0.99\n  (4) pay", "(3) pay Equity until irr 1\n  (4) pay",
         "(3) pay Equity until irr 100%\n  (4) pay"),
    ],
)  # fmt: skip
def test_a_run_and_check_use_the_same_thresholds(old, inside, outside, spelt_out):
    def warned(new):
        deal = changed(old, new)
        by_run = deal.run(collections=collections(interest=[80])).warnings
        return [[item.code for item in each].count("likely-units") for each in (by_run, static_checks(deal))]

    assert warned(inside) == [0, 0]
    assert warned(outside) == [1, 1]
    # A percent sign shows that the size was meant, so only `check` asks.
    assert warned(spelt_out) == [0, 1]


TIMED = """
note A: $800 at 5%
note Sub: residual
account cash: collects interest, principal, recoveries
{}
waterfall w from cash:
  (a) {}pay interest on A
  (b) pay principal of A
  (c) pay Sub
"""


@pytest.mark.parametrize(
    ("declaration", "condition", "codes"),
    [
        ("event missed: when A.interest_unpaid > $0", "if not missed: ", ["early-reading"]),
        ("event missed: when previous(A.interest_unpaid) > $0", "if not missed: ", []),
        ("", "if paid under w (b) == $0: ", ["early-reading"]),
        ("", "if paid under w (a) through (b) == $0: ", []),
        # 15 January 2028 is a Saturday.
        ("", "if date <= 2028-01-15: ", ["moved-date"]),
        ("", "if date >= 2028-01-15 and scheduled_date <= 2029-01-15: ", []),
        ("", "if date == 2028-01-17 or date == maturity: ", []),
        (
            "index SOFR\nparam fixed = 3.85\nscenario base:\n  SOFR = 4%",
            "if SOFR - fixed < 1%: ",
            ["likely-units"],
        ),
    ],
)
def test_a_term_that_is_read_at_the_wrong_moment_or_scale(declaration, condition, codes):
    deal = small_deal(TIMED.format(declaration, condition), terms="calendar = weekends")
    assert [item.code for item in static_checks(deal)] == codes


def test_a_futile_cure_of_interest_due_names_the_figure_to_use():
    (on_interest,) = static_checks(changed("[A, B].balance", "[A, B].interest_due"))
    (on_par,) = static_checks(changed("oc_a by notes", "oc_a by pay principal of B"))
    assert "use `.pro_forma_interest`" in on_interest.help
    assert "pro_forma_interest" not in on_par.help
