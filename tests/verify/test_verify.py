import json
import shlex
import shutil
from decimal import Decimal

import pytest
from support import DEALS, collections, small_deal

import indenture
from indenture.runtime.reference.clauses import Payer
from indenture.verify import assert_verified, check_invariants, verify

BODY = """
input holiday: truth = false
note A: $800 at 5%
note Equity: residual
account cash: collects interest, principal, recoveries
test oc: pool.par / A.balance >= 110%
waterfall priority from cash:
  (a) if not holiday: pay interest on A
  (b) cure oc by pay principal of A
  (c) if period > 9: pay principal of A
  (d) pay Equity
"""
WAITS = 'invariant "equity waits":\n  Equity.paid > $0 implies A.interest_unpaid == $0\n'
QUICK = {"cases": 30, "time_limit": 0}


def test_a_counterexample_is_shrunk_to_what_matters_and_explained():
    report = verify(small_deal(BODY + WAITS), **QUICK)
    (found,) = report.counterexamples
    columns = found.replay.collections
    assert not report.passed
    assert (columns["holiday"], columns["defaults"], columns["principal"]) == ([True], [0], [0])
    assert found.replay.run().exact("A.interest_unpaid") == (40,)
    assert "(a) skipped: the condition is false" in found.explanation
    assert "(d) Equity residual" in found.explanation


def test_an_override_is_left_alone_and_a_search_is_not_called_a_proof():
    report = verify(small_deal(BODY + WAITS), overrides={"holiday": False}, **QUICK)
    assert report.passed
    assert "proved" not in str(report)
    assert "A search is not a proof" in str(report)


def test_coverage():
    report = verify(small_deal(BODY), **QUICK)
    assert [gap.text for gap in report.never_paid] == ["(c) if period > 9: pay principal of A"]
    assert [(gap.text, gap.always) for gap in report.never_flipped] == [("if period > 9", False)]


def test_the_search_is_steered_to_a_tests_boundary():
    narrow = 'invariant "x":\n  opening(oc.ratio) < 109.99% or opening(oc.ratio) >= 110%\n'
    assert not verify(small_deal(BODY + narrow), cases=100, time_limit=0).passed


def test_a_seed_repeats_the_search():
    first, again, other = (verify(small_deal(BODY), seed=seed, **QUICK) for seed in (1, 1, 2))
    assert first == again
    assert first.dates != other.dates


def test_a_fault_in_the_interpreter_is_found(monkeypatch):
    real = Payer.cure
    monkeypatch.setattr(Payer, "cure", lambda *given: real(*given) * Decimal("0.99"))
    report = verify(small_deal(BODY), **QUICK)
    assert [item.violation.invariant for item in report.counterexamples] == ["cure"]


def test_given_collections_are_tried():
    deal = small_deal(BODY + 'invariant "odd":\n  pool.interest != $12.34\n')
    assert verify(deal, **QUICK).passed
    assert not verify(deal, collections=collections(interest=[12.34]), **QUICK).passed


def test_the_assertion_reads_well_and_saves_on_request(tmp_path):
    with pytest.raises(AssertionError, match=r'(?s)invariant "equity waits" fails.*Replay: indenture run'):
        assert_verified(small_deal(BODY + WAITS), save_to=tmp_path, **QUICK)
    assert {path.suffix for path in tmp_path.iterdir()} == {".deal", ".csv"}
    assert assert_verified(small_deal(BODY), **QUICK).runs == 30


@pytest.mark.parametrize("files", ["", "files:\n  decimal_mark = comma\n"])
def test_the_command_saves_a_file_that_run_replays(cli, tmp_path, monkeypatch, files):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my deal.deal").write_text(small_deal(BODY + WAITS + files).text)
    (tmp_path / "my deal-counterexample.csv").write_text("mine")
    status, out, _ = cli("verify", "my deal.deal", "--cases", 30, "--time-limit", 0)
    assert status == 1
    assert (tmp_path / "my deal-counterexample.csv").read_text() == "mine"
    status, out, _ = cli(*shlex.split(out.splitlines()[-1])[1:], "--format", "json")
    (row,) = json.loads(out)["rows"]
    assert (status, row["A.interest_unpaid"], row["Equity.paid"]) == (0, 40, 80)


def test_a_failure_of_the_pool_model_is_saved_as_a_deal_that_finds_its_tape(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loans.csv").write_text("obligor,par,coupon,maturity\nAcme,1000,7.77%,2030-01-15\n")
    odd = 'invariant "odd":\n  pool.interest != $77.70\nscenario base:\n  cdr = 0%\n'
    (tmp_path / "x.deal").write_text(
        small_deal(BODY + odd).text.replace("par = $1,000", 'tape = "loans.csv"')
    )
    words = ("--cases", 5, "--time-limit", 0, "--save-to", "out", "--format", "json")
    (found,) = json.loads(cli("verify", "x.deal", *words)[1])["counterexamples"]
    assert found["scenarios"] == ["base"]
    assert found["replay"]["command"] == "indenture run out/x-counterexample.deal --scenario counterexample"
    out = cli(*found["replay"]["command"].split()[1:], "--format", "json")[1]
    assert json.loads(out)["rows"][0]["pool.interest"] == 77.7


def test_a_refutation_from_a_state_that_may_be_unreachable_is_labelled_and_is_no_failure(monkeypatch):
    from indenture.verify import proofs

    def refuted(doubt):
        found = [proofs.Proof(name="x", status="refuted", detail="y", may_be_unreachable=doubt)]
        monkeypatch.setattr(proofs, "prove", lambda deal, time_limit: found)
        return verify(small_deal(BODY), cases=1)

    assert refuted(True).passed
    assert "refuted, from a state that may be unreachable: x" in str(refuted(True))
    assert not refuted(False).passed


def test_proofs_are_reported(cli, tmp_path):
    (tmp_path / "x.deal").write_text(small_deal(BODY).text)
    status, out, _ = cli("verify", tmp_path / "x.deal", "--cases", 3)
    assert status == 0
    assert "  proved: " in out
    assert max(map(len, out.splitlines())) <= 80


@pytest.mark.parametrize(
    "words", [["--scenario", "nope"], ["--set", "nope=1"], ["--cases", "0"], ["--time-limit", "nan"]]
)
def test_bad_options_exit_2(cli, words):
    assert cli("verify", DEALS / "textbook_clo.deal", *words)[:2] == (2, "")


def test_a_deal_with_no_pool_model(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DEALS / "auto_abs.deal", ".")
    status, out, _ = cli("verify", "auto_abs.deal", "--cases", 12, "--time-limit", 0)
    assert (status, "12 runs" in out) == (0, True)


@pytest.mark.parametrize("path", sorted(DEALS.glob("*.deal")), ids=lambda path: path.stem)
def test_the_shipped_deals_break_no_invariant(path):
    deal = indenture.load(path)
    stress = [name for name in deal.scenarios if name in ("recession", "severe", "housing_bust")]
    if stress:
        assert check_invariants(deal, stress[0]) == []
    else:
        assert_verified(deal, next(iter(deal.scenarios), None), cases=5, time_limit=0)
