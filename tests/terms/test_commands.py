"""Terms about loans in proofs, saved replays and tie-outs."""

import pytest

import indenture
from indenture.verify import diff

TAPE = "obligor,par,coupon,maturity,lien\nAsh,600,10%,2029-01-15,first\nBay,400,10%,2029-01-15,second\n"
DEAL = """deal "Small":
  closing = 2026-01-15
  first_payment = 2027-01-15
  maturity = 2029-01-15
  frequency = annual
  day_count = 30/360
collateral:
  tape = "tape.csv"
import "terms.deal"
note A: $700 at 0%
note E: residual
account cash: collects interest, principal, recoveries
test oc: senior_par / A.balance >= 90%
waterfall all from cash:
  (A) cure oc by pay principal of A
  (B) pay E
scenario base:
  cdr = 0%
  purchase.lien = "first"
"""
TERMS = 'column lien: text\ndefine senior_par = sum(loan.par where loan.lien == "first")\n'


@pytest.fixture
def folder(scratch):
    for name, text in {"tape.csv": TAPE, "terms.deal": TERMS, "small.deal": DEAL}.items():
        (scratch / name).write_text(text)
    return scratch


def test_a_proof_takes_a_term_as_any_figure(folder, cli):
    (folder / "small.deal").write_text(DEAL + 'invariant "equity waits":\n  E.paid > $0 implies oc.passes\n')
    status, out, _ = cli("verify", "small.deal", "--cases", "3")
    assert status == 0
    assert any("equity waits" in line and "proved" in line for line in out.splitlines()), out


def test_a_proof_sees_that_a_cure_by_purchases_stops(folder, cli):
    text = DEAL.replace("by pay principal of A", "by reinvest")
    text += "  purchase_price = 100%\n  purchase_spread = 5%\n  purchase_term = 5 years\n"
    (folder / "small.deal").write_text(
        text + 'invariant "takes all":\n  E.paid > $0 implies opening(oc.passes)\n'
    )
    status, out, _ = cli("verify", "small.deal", "--cases", "1", "--time-limit", "2")
    assert status == 1
    assert " proved: takes all" not in out


def test_a_saved_replay_holds_what_was_imported(folder, cli):
    (folder / "small.deal").write_text(DEAL + 'invariant "never falls":\n  senior_par >= $600\n')
    before = set(folder.glob("*.deal"))
    assert cli("verify", "small.deal", "--tape", "tape.csv", "--cases", "3", "--time-limit", "0")[0] == 1
    (saved,) = set(folder.glob("*.deal")) - before
    (folder / "terms.deal").unlink()
    assert 'purchase.lien = "first"' in saved.read_text()
    assert indenture.load(saved).run("base")["senior_par"][0] == 600


def test_deals_that_gather_differently_are_not_proved_alike(folder):
    old = indenture.load("small.deal")
    (folder / "terms.deal").write_text(TERMS.replace('"first"', '"second"'))
    assert diff(old, indenture.load("small.deal"), cases=2, time_limit=2).difference


def test_a_tie_out_reads_the_tape(folder, cli):
    (folder / "terms.deal").write_text(TERMS + "define biggest = largest(loan.par)\n")
    columns = "date,interest,principal,recoveries,par,A.principal_paid,biggest\n"
    for biggest, status in ((600, 0), (400, 1)):
        (folder / "report.csv").write_text(f"{columns}2027-01-15,100,0,0,1000,33.33,{biggest}\n")
        result = cli("tieout", "small.deal", "--report", "report.csv", "--collections", "report.csv")
        assert result[0] == status, result


def test_check_counts_a_declared_column_as_used(folder, cli):
    assert "not used" not in cli("check", "small.deal")[1]
