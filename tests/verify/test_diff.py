import json
import shlex

import pytest
from support import DEALS, small_deal
from verify.misencodings import MISTAKES, mistaken, pair, replays_differently

import indenture
from indenture.verify import assert_alike, diff

BODY = """
index SOFR
param spread = 1%
note A: $600 at SOFR + spread
note B: $200 at 7%
note Equity: residual
fee admin: 1% of pool.opening_par per year
account income: collects interest
account capital: collects principal, recoveries
define cover = pool.par + capital.balance
test oc: cover / [A, B].balance >= 110%
waterfall revenue from income:
  (a) pay admin
  (b) pay interest on A, B in order
  (c) cure oc by pay principal of A
  (d) pay Equity
waterfall redemption from capital:
  (a) pay unpaid under revenue (a) through (b)
  (b) pay principal of A, B in order
  (c) pay Equity
scenario base:
  SOFR = 4%
  cdr = 2%
"""
POOL = "par = $1,000\ncoupon = SOFR + 4%\nmaturity = 2030-01-15"
OLD = small_deal(BODY, collateral=POOL)
RENAMES = (
    "income", "ia", "capital", "pa", "cover", "par_value", "oc", "par_test", "revenue", "first",
    "SOFR", "Base_rate", "admin", "costs", "Equity", "Sub", "(a)", "(i)", "(b)", "(ii)",
    "repar_valueies", "recoveries",
)  # fmt: skip


def edited(*edits):
    text = OLD.text
    for old, new in zip(edits[::2], edits[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return indenture.parse(text)


def compare(*edits, time_limit=0):
    return diff(OLD, edited(*edits), cases=30, time_limit=time_limit)


@pytest.mark.parametrize(
    "edits",
    [
        ("(d) pay Equity", "# The rest.\n  (z)   PAY equity  # All of it."),
        ("param spread = 1%\n", "", "scenario base", "param spread = 100bp\nscenario base"),
        ("[A, B].balance", "Rated.balance", "fee admin", "group Rated: A through B\nfee admin"),
        ("1% of pool", "0.01 * pool", "at 7%", "at 7%, 30/360",
         "principal, recoveries", "recoveries, principal"),
        RENAMES,
    ],
)  # fmt: skip
def test_appearance_is_no_difference(edits):
    report = compare(*edits)
    assert (report.status, report.changes) == ("identical", ())


def test_renames_are_listed_and_followed():
    report = compare(*RENAMES, "110%", "111%")
    assert report.renamed["income"] == "ia"
    assert report.renamed["Equity"] == "Sub"
    assert [change.subject for change in report.changes] == ["test oc"]
    assert set(report.difference.amounts) == {"A principal", "Equity"}
    assert report.difference.new_clause == "first, clause (c)"


def test_moving_a_label_changes_what_is_cited():
    report = compare("(b) pay interest", "(x) pay interest", "(c) cure", "(b) cure")
    assert [change.subject for change in report.changes] == ["waterfall redemption"]
    assert report.status != "identical"


def test_another_wording_is_searched_or_proved_and_says_which():
    edits = ("(b) pay interest on A, B in order", "pay interest on A\n  (b) pay interest on B")
    searched, proved = compare(*edits), compare(*edits, *RENAMES, time_limit=30)
    assert (searched.status, proved.status) == ("searched", "proved")
    assert "searched, not proved" in " ".join(str(searched).split())


def test_scenarios_are_assumptions_but_the_params_that_they_set_are_terms():
    report = compare("cdr = 2%", "cdr = 9%")
    assert (report.status, [change.is_term for change in report.changes]) == ("identical", [False])
    assert (
        compare("cdr = 2%", "cpr = 9%", "pool.par + capital.balance", "capital.balance + pool.par").status
        == "searched"
    )
    # A point on 600.
    assert compare("cdr = 2%", "cdr = 2%\n  spread = 2%").difference.amounts["A interest"] == (30, 36)


@pytest.mark.parametrize(
    "edits",
    [
        ("SOFR + 4%", "SOFR + 4.1%"),
        ("SOFR + 4%", "SOFR + 4.1%", "scenario base", "scenario other"),
        ("first_payment = 2027-01-15", "first_payment = 2027-01-16"),
        ("maturity = 2030-01-15\n  frequency", "maturity = 2029-01-15\n  frequency"),
        ("(d) pay Equity", "(d) if not trapped: pay Equity", "index", "input trapped: truth = false\nindex"),
        ("(a) pay admin", "pay audit\n  (a) pay admin", "index", "fee audit: $1 once\nindex", "cdr", "cpr"),
        ("$", "£"),
    ],
)
def test_a_difference_is_saved_and_replays(cli, tmp_path, monkeypatch, edits):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.deal").write_text(OLD.text)
    (tmp_path / "new.deal").write_text(edited(*edits).text, encoding="utf-8")
    status, out, _ = cli("diff", "old.deal", "new.deal", "--cases", 20, "--time-limit", 0)
    assert status == 1
    old, new = (
        [
            [value for name, value in row.items() if name == "date" or name.endswith(".paid")]
            for row in json.loads(cli(*shlex.split(command)[1:], "--format", "json")[1])["rows"]
        ]
        for command in out.splitlines()[-2:]
    )
    assert (old != new) == (edits[0] != "$")


def test_a_changed_tape_is_a_changed_term(scratch):
    old = indenture.load("deals/european_clo.deal")
    lines = (scratch / "deals" / "european_pool.csv").read_text().splitlines(keepends=True)
    (scratch / "short.csv").write_text("".join(lines[:-1]))
    report = diff(old, indenture.load("deals/european_clo.deal", tape="short.csv"), cases=1, time_limit=0)
    assert [(change.subject, change.new) for change in report.changes] == [("collateral", "")]
    assert not report.alike
    copy = shlex.split(report.difference.new.save("out"))[2]
    assert 'tape = "../short.csv"' in (scratch / copy).read_text(encoding="utf-8")


def test_the_assertion_and_the_exit_status(cli):
    with pytest.raises(AssertionError, match="The first clause that differs"):
        assert_alike(OLD, edited("at 7%", "at 8%"), cases=1)
    status, out, _ = cli("diff", DEALS / "rmbs.deal", DEALS / "rmbs.deal", "--format", "json")
    assert (status, json.loads(out)["status"]) == (0, "identical")
    assert cli("diff", DEALS / "rmbs.deal", DEALS / "rmbs.deal", "--scenario", "nope")[0] == 2


def test_every_misencoding_still_applies_to_its_deal():
    assert len({mistaken(mistake) for mistake in MISTAKES}) == len(MISTAKES) >= 25


@pytest.mark.parametrize(
    ("mistake", "clause"),
    [
        ("class D cure dropped", "Section 11.1(a)(i), clause (J)"),
        ("citation one clause short", "principal_priority, clause (1)"),
        ("money market class on 30/360", "Section 2.8(a), clause (iii)"),
        ("class A-2 in order", "Section 2.8(d), clause (ii)"),
        ("wrong class in priority principal", "Section 2.8(a), clause (vi)"),
        ("C repaid before B", "distributions, clause (3)"),
        ("test inverted", "priority, clause (e)"),
    ],
)
def test_diff_catches_a_misencoding_at_its_clause(mistake, clause):
    difference = diff(*pair(mistake), cases=60, time_limit=0).difference
    assert difference.old_clause == clause
    assert replays_differently(difference)


def test_a_small_change_in_an_event_s_level_is_found():
    event = "event stopped: when cumulative(pool.defaults) > {}% of pool.original_par\nindex"
    old, new = (
        edited("index", event.format(level), "(d) pay Equity", "(d) if not stopped: pay Equity")
        for level in (1.31, 1.33)
    )
    assert replays_differently(diff(old, new, cases=30, time_limit=0).difference)


def test_a_tape_and_a_curve_on_another_drive(cli, tmp_path, monkeypatch):
    def on_another_drive(path, start=None):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    for side, coupon in (("old", "at 7%"), ("new", "at 8%")):
        folder = tmp_path / side
        folder.mkdir()
        (folder / "tape.csv").write_text("par,coupon,maturity\n1000,8%,2030-01-15\n")
        (folder / "sofr.csv").write_text("date,SOFR\n2026-01-01,4%\n2030-01-01,4%\n")
        text = OLD.text.replace(POOL.replace("\n", "\n  "), 'tape = "tape.csv"').replace("at 7%", coupon)
        assert "tape.csv" in text
        (folder / "x.deal").write_text(text.replace("SOFR = 4%", 'SOFR = "sofr.csv"'))
    with monkeypatch.context() as patch:
        patch.setattr("os.path.relpath", on_another_drive)
        files = (tmp_path / "old" / "x.deal", tmp_path / "new" / "x.deal")
        status, out, _ = cli("diff", *files, "--cases", 1, "--save-to", tmp_path / "saved")
    assert status == 1
    for command in out.splitlines()[-2:]:
        assert cli(*shlex.split(command)[1:])[0] == 0
