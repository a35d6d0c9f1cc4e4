import json
import os
import shlex
import shutil
import subprocess
import sys
from decimal import Decimal

import pytest
from support import DEALS, collections, small_deal

import indenture
from indenture.runtime.reference.clauses import Payer
from indenture.verify import assert_verified, check_invariants, verify
from indenture.verify.search import command_line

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
PATIENT = 300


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


def test_a_refutation_from_a_state_that_may_be_unreachable_is_labelled_and_is_no_failure():
    odd = 'invariant "x":\n  pool.principal <= pool.original_par\n'
    report = verify(small_deal(BODY + odd), cases=1, time_limit=PATIENT)
    assert (report.passed, report.counterexamples) == (True, ())
    assert "refuted, from a state that may be unreachable: x" in str(report)


@pytest.mark.parametrize("scenario", ["", "scenario base:\n  holiday = true\n"])
def test_the_solvers_counterexample_is_shrunk_saved_and_replayed(cli, tmp_path, monkeypatch, scenario):
    monkeypatch.chdir(tmp_path)
    needle = 'invariant "needle":\n  pool.interest != $1,234.56 or holiday\n'
    (tmp_path / "x.deal").write_text(small_deal(BODY + needle + scenario).text)
    status, out, _ = cli("verify", "x.deal", "--cases", 2, "--time-limit", PATIENT, "--format", "json")
    (found,) = json.loads(out)["counterexamples"]
    assert (status, found["invariant"], found["found_by"]) == (1, "needle", "solver")
    stated = {name: values for name, values in found["replay"]["collections"].items() if any(values)}
    assert stated == {"date": ["2027-01-15"], "interest": [1234.56], "par": [1000]}
    status, out, _ = cli(*shlex.split(found["replay"]["command"])[1:], "--format", "json")
    (row,) = json.loads(out)["rows"]
    # A is paid its 5% of $800, and the equity has the rest.
    assert (status, row["A.interest_paid"], row["Equity.paid"]) == (0, 40, 1194.56)


def test_a_tape_on_another_drive_is_named_in_full(cli, tmp_path, monkeypatch):
    def no_relative_path(path, start=None):
        raise ValueError("path is on mount 'D:', start on mount 'C:'")

    (tmp_path / "loans.csv").write_text("obligor,par,coupon,maturity\nAcme,1000,7.77%,2030-01-15\n")
    text = small_deal(BODY + 'invariant "odd":\n  pool.interest != $77.70\n').text
    (tmp_path / "x.deal").write_text(text.replace("par = $1,000", 'tape = "loans.csv"'))
    deal = indenture.load(tmp_path / "x.deal")
    (found,) = verify(deal, cases=2, time_limit=0).counterexamples
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", no_relative_path)
        command = found.replay.save(tmp_path / "out")
    saved = (tmp_path / "out" / "x-counterexample.deal").read_text()
    assert f'tape = "{(tmp_path / "loans.csv").resolve().as_posix()}"' in saved
    out = cli(*shlex.split(command)[1:], "--format", "json")[1]
    assert json.loads(out)["rows"][0]["pool.interest"] == 77.7


@pytest.mark.parametrize(
    ("windows", "override", "expected"),
    [
        (True, "A.size = $800", '"my deal-counterexample.deal" --scenario counterexample'),
        (False, "A.size = $800", '"my deal-counterexample.deal" --scenario counterexample'),
        (True, "cdr = 2%", '"my deal-counterexample.deal" --scenario counterexample'),
        (False, "cdr = 2%", '"my deal.deal" --set cdr=2%'),
        (True, "recovery_lag = 6 months", '"my deal.deal" --set "recovery_lag=6 months"'),
    ],
)
def test_a_replay_command_has_only_quotes_that_the_shell_takes_off(
    tmp_path, monkeypatch, windows, override, expected
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command_line, "_on_windows", lambda: windows)
    (tmp_path / "my deal.deal").write_text(small_deal(BODY + WAITS).text)
    (found,) = verify("my deal.deal", overrides=[override], cases=5, time_limit=0).counterexamples
    assert found.replay.save() == f'indenture run {expected} --collections "my deal-counterexample.csv"'
    if "--scenario" in expected:
        assert override in (tmp_path / "my deal-counterexample.deal").read_text()


@pytest.mark.parametrize(
    ("windows", "word", "quoted"),
    [(True, r"C:\a$\it's.deal", '"C:\\a$\\it\'s.deal"'), (False, "a$b.deal", "'a$b.deal'")],
)
def test_a_path_is_quoted_for_the_platform(monkeypatch, windows, word, quoted):
    monkeypatch.setattr(command_line, "_on_windows", lambda: windows)
    assert command_line.command_line(["run", word]) == f"run {quoted}"


def test_verify_and_diff_leave_nothing_in_the_working_folder(tmp_path):
    # Hypothesis writes its caches once in a process, so this needs a new one.
    script = """
import sys, indenture
from hypothesis import configuration
from indenture.verify import diff, verify
deal = indenture.parse(sys.argv[1])
assert verify(deal, cases=5, time_limit=0).runs == 5
assert not diff(deal, indenture.parse(deal.text.replace("5%", "6%")), cases=5, time_limit=0).alike
assert ".hypothesis" in str(getattr(folder := configuration.storage_directory(), "path", folder))
"""
    environment = {**os.environ, "HYPOTHESIS_STORAGE_DIRECTORY": ""}
    command = [sys.executable, "-c", script, small_deal(BODY).text]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert list(tmp_path.iterdir()) == []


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
