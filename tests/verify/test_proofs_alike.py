"""Proofs that two deals pay alike."""

import textwrap

import pytest
from support import DEALS, small_deal

import indenture
from indenture.verify import prove_alike
from indenture.verify.proofs.solver import Solver

PATIENT = 300

BODY = """
param spread = 5%
input call: date = 2040-01-15
table target:
  2026-01-15: $50
  2029-01-15: $40
note A: $600 at spread
note B: $200 at 8%, deferrable
note Equity: $200, residual
fee trustee: $10 per year
account cash: collects interest, principal, recoveries
account reserve: opens with $20
ledger missed
define backing = pool.par + pool.pending_recoveries + reserve.balance
define stressed = cumulative(pool.defaults + missed.balance) > $100
event turbo: when stressed or date >= call
test oc: backing / A.balance >= 120%
waterfall priority from cash:
  (a) pay trustee up to $8
  (b) pay interest on A, B pro rata
  (c) cure oc by pay principal of A
  (d) deposit to reserve up to target - reserve.balance
  (e) if turbo: pay principal of A, B in order
  (f) add A.interest_unpaid to missed
  (g) pay Equity
scenario base:
  cdr = 2%
scenario wide:
  spread = 7%
"""


def edited(text, *edits):
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return text


def compare(*edits, **options):
    return prove_alike(small_deal(BODY), small_deal(edited(BODY, *edits), **options), time_limit=PATIENT)


@pytest.fixture
def no_z3(monkeypatch):
    monkeypatch.setattr(Solver, "ask", lambda self, script: pytest.fail("this should need no solver"))


@pytest.mark.parametrize(
    "edits",
    [
        [],
        [("cash", "funds"), ("reserve", "buffer"), ("missed", "tally"), ("turbo", "fast")],
        [("backing", "cover"), ("stressed", "bad"), ("(a)", "(z)"), ("priority", "order_of_payment")],
        [("cash", "swap"), ("reserve", "cash"), ("swap", "reserve")],
        [("ledger missed\n", ""), ("param spread", "ledger missed\nparam spread")],
        [("A, B in order", "A\n  (e2) if turbo: pay principal of B")],
    ],
)
def test_the_same_program_is_proved_at_once(edits, no_z3):
    proof = compare(*edits)
    assert proof.status == "proved"
    assert "arithmetic is exact, on real numbers" in proof.assumptions


def test_the_benchmark_with_other_names_is_proved_at_once(no_z3):
    old = indenture.load(DEALS / "benchmark_clo.deal")
    text = edited(old.text, ("_proceeds", "_account"), ("adjusted_par", "numerator"), ("(xi)", "(last)"))
    assert prove_alike(old, indenture.parse(text, folder=DEALS), time_limit=PATIENT).status == "proved"


@pytest.mark.parametrize(
    "edit",
    [
        (
            "pool.par + pool.pending_recoveries + reserve.balance",
            "reserve.balance + pool.pending_recoveries + pool.par",
        ),
        ("up to $8", "up to min($8, available)"),
        ("A, B pro rata", "B, A pro rata"),
        ("cure oc by pay principal of A", "if oc.fails: cure oc by pay principal of A"),
    ],
)
def test_other_words_for_the_same_payments_are_proved(edit):
    assert compare(edit).status == "proved"


@pytest.mark.parametrize(
    "edit",
    [
        ("up to $8", "up to $8.01"),
        ("A, B pro rata", "A, B in order"),
        ("120%", "121%"),
        ("  (c) cure oc by pay principal of A\n", ""),
    ],
)
def test_a_changed_payment_is_refuted_from_closing_and_replays(edit, tmp_path):
    proof = compare(edit)
    assert (proof.status, proof.may_be_unreachable) == ("refuted", False)
    payee = proof.detail.split("`")[1]
    scenario, table = proof.detail.partition("\n")[2].split("collections:\n")
    (tmp_path / "row.csv").write_text(textwrap.dedent(table))
    old, new = (
        small_deal(text + scenario).run("counterexample", collections=tmp_path / "row.csv")[f"{payee}.paid"][
            0
        ]
        for text in (BODY, edited(BODY, edit))
    )
    assert abs(old - new) >= 0.005


@pytest.mark.parametrize(
    ("edit", "reason"),
    [
        (("$600", "$601"), "the size of `A` differs"),
        (("Equity: $200", "Equity: $201"), "the size of `Equity` differs"),
        (("spread = 5%", "spread = 5.1%"), "the param `spread` differs"),
        (("2029-01-15: $40", "2029-01-15: $41"), "the table `target` differs"),
        (("opens with $20", "opens with $21"), "the opening balances differ"),
        (("ledger missed", "ledger missed: opens with $1"), "the opening balances differ"),
        (("2040-01-15", "2028-01-15"), "the input `call` differs"),
        (("cdr = 2%", "cdr = 3%"), "the scenario `base` differs"),
        (("trustee", "agent"), "only one of the deals has the fee `trustee`"),
        (("ledger missed", "ledger missed\nparam recovery = 40%"), "the param `recovery`"),
    ],
)
def test_a_difference_outside_the_date_prevents_a_proof(edit, reason):
    proof = compare(edit)
    assert proof.status == "unknown"
    assert reason in proof.detail


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"collateral": "par = $1,001"}, "the collateral differs"),
        ({"collateral": "par = $1,000\ncoupon = 9%\nterm = 3 years"}, "the collateral differs"),
        ({"maturity": "2031-01-15"}, "`maturity` differs"),
        ({"terms": "rounding = half_up"}, "`rounding` differs"),
    ],
)
def test_other_collateral_or_dates_prevent_a_proof(options, reason):
    proof = compare(**options)
    assert proof.status == "unknown"
    assert reason in proof.detail


@pytest.mark.parametrize(
    "edit",
    [
        ("at spread", "at 5%"),  # Alike but for the scenario that moves the param.
        ("add A.interest_unpaid", "add B.interest_unpaid"),  # Alike on the date, but not on the next.
        ("8%, deferrable", "8%"),
        ("date >= call", "date > call"),
        ("if turbo:", "if turbo and period != 3:"),
    ],
)
def test_a_difference_that_shows_only_later_prevents_a_proof(edit):
    new = small_deal(edited(BODY, edit))
    proof = prove_alike(small_deal(BODY), new, time_limit=3)
    assert proof.status != "proved"
