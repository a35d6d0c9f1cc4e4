"""Proofs of one deal's invariants: true ones are proved, and false ones and planted bugs are not."""

import textwrap
import time

import pytest
from support import DEALS, small_deal

import indenture
from indenture.compiler import clauses, movements
from indenture.dsl.diagnostics import InputError
from indenture.verify import prove

PATIENT = 300
"""A limit that a slow machine does not reach."""
BUILT_IN = [
    "cash is conserved",
    "no payment or balance is negative",
    "no claim is overpaid",
    "notes and fees roll forward",
]

BODY = """
note A: $600 at 5%
note B: $200 at 8%, deferrable
note Equity: $200, residual
fee trustee: $10 per year
account cash: collects interest, principal, recoveries
account reserve: opens with $20
test oc: pool.par / A.balance >= 120%
waterfall priority from cash:
  (a) pay trustee up to $8
  (b) pay interest on A, B pro rata
  (c) cure oc by pay principal of A
  (d) deposit to reserve up to $50 - reserve.balance
  (e) pay principal of A, B in order up to pool.principal
  (f) pay Equity
"""


def with_invariant(condition, extra="", **options):
    return small_deal(f'{BODY}{textwrap.dedent(extra)}\ninvariant "own": {condition}\n', **options)


def statuses(deal):
    return {proof.name: proof.status for proof in prove(deal, time_limit=PATIENT)}


def own(deal):
    return prove(deal, time_limit=PATIENT)[-1]


def replay(deal, proof, condition, folder):
    """Do with the detail what a user would."""
    _, _, rest = proof.detail.partition("\n")
    scenario, _, table = rest.partition("collections:\n")
    path = folder / "row.csv"
    path.write_text(textwrap.dedent(table) + "\n")
    again = indenture.parse(f"{deal.text}\n{scenario}", folder=DEALS)
    return again.run("counterexample", collections=path, columns=[condition]).exact(condition)


@pytest.mark.parametrize("name", ["benchmark_clo", "auto_abs", "auto_complete", "rmbs", "cmo_accrual"])
def test_a_shipped_deal_is_proved_from_every_state(name):
    proofs = prove(indenture.load(DEALS / f"{name}.deal"), time_limit=PATIENT)
    assert [proof.name for proof in proofs[:4]] == BUILT_IN
    for proof in proofs:
        assert proof.status == "proved", proof
        assert "arithmetic is exact, on real numbers" in proof.assumptions
        assert not any("closing" in line for line in proof.assumptions)
    if name == "benchmark_clo":
        assert proofs[4].name == "equity waits for senior interest"


@pytest.mark.parametrize("terms", ["", "rounding = half_even", "rounding = down\nodd_cent = first"])
def test_the_built_in_invariants_hold_over_the_language(terms):
    body = """
        index SOFR
        input swap: money = $0
        input called: truth = false
        note A: $500 at SOFR + 1%, simple interest on arrears
        note B: $200 at 6%, deferrable while period < 3
        note C: $100 at 7%
        note Equity: $200, residual
        fee manager: 1% of pool.opening_par per year, interest on arrears at 5%
        fee bonus: residual
        account cash: collects interest, principal, recoveries
        account reserve: opens with $20, earns SOFR
        ledger shortfall
        test oc: (pool.par + reserve.balance) / [A, B].balance >= 110%
        waterfall priority from cash:
          (a) receive swap
          (b) if called != (period > 3): sell pool at 97%
          (c) draw from reserve up to unpaid under priority (d) through (e) - available
          (d) pay current manager, arrears of manager, interest on arrears of manager in order
          (e) pay interest on A, B, C pro rata
          (f) cure oc by pay principal of A, B pro rata
          (F) pay principal of A, B, C pro rata by size up to pool.recoveries
          (g) write down C, B pro rata by pool.losses
          (h) add A.interest_unpaid to shortfall
          (i) if period < 3: reinvest up to pool.principal
          (j) pay losses on B, C in order
          (k) pay Equity until irr 10%
          (l) split:
                1 / 3 to bonus
                2 / 3 to Equity
    """
    assert statuses(small_deal(body, terms=terms)) == dict.fromkeys(BUILT_IN, "proved")


@pytest.mark.parametrize(
    "condition",
    [
        "Equity.paid > $0 implies A.interest_unpaid == $0",
        "Equity.paid > $0 implies reserve.balance >= $50",
        "Equity.paid > $0 implies oc.passes",
        "B.principal_paid > $0 implies A.balance == $0",
        "trustee.paid <= $8",
        "cash.balance == $0",
    ],
)
def test_a_true_invariant_is_proved(condition):
    assert own(with_invariant(condition)).status == "proved"


@pytest.mark.parametrize(
    "condition",
    [
        "A.interest_unpaid == $0",
        "Equity.paid > $0 implies trustee.unpaid == $0",
        "B.interest_paid > $0 implies A.interest_unpaid == $0",
        "Equity.paid != $1,234.56",
    ],
)
@pytest.mark.parametrize("terms", ["", "rounding = half_up"])
def test_a_false_invariant_is_refuted_from_closing_and_replays(condition, terms, tmp_path):
    deal = with_invariant(condition, terms=terms)
    proof = own(deal)
    assert (proof.status, proof.may_be_unreachable) == ("refuted", False)
    assert proof.detail.startswith(f"on 2027-01-15, from closing: `{condition}` is false")
    assert replay(deal, proof, condition, tmp_path) == (False,)


@pytest.mark.parametrize(
    ("condition", "extra", "stated"),
    [
        ("A.interest_due <= $30", "", "  A."),
        ("period < 4 or A.balance == $0", "", "start = 2029-01-15"),
        ("late implies Equity.paid == $0", "event late: when previous(A.interest_unpaid) > $0", "true"),
        ("trailing(trustee.paid, 3) <= $8", "", "trailing(trustee.paid, 3) = ["),
    ],
)
def test_a_counterexample_in_mid_life_is_labelled_and_replays(condition, extra, stated, tmp_path):
    deal = with_invariant(condition, extra)
    proof = own(deal)
    assert (proof.status, proof.may_be_unreachable) == ("refuted", True)
    assert "may be unreachable" in proof.detail
    assert stated in proof.detail or "previous(A.interest_unpaid) = $" in proof.detail
    assert replay(deal, proof, condition, tmp_path) == (False,)


def test_a_false_invariant_of_the_benchmark_is_refuted(tmp_path):
    condition = "A.principal_paid > $0 implies oc_b.fails"
    text = (DEALS / "benchmark_clo.deal").read_text() + f'\ninvariant "own": {condition}\n'
    deal = indenture.parse(text, folder=DEALS)
    proof = own(deal)
    assert (proof.status, proof.may_be_unreachable) == ("refuted", False)
    assert replay(deal, proof, condition, tmp_path) == (False,)


@pytest.mark.parametrize("condition", ["A.balance <= A.size", "reserve.balance <= $50"])
def test_what_holds_only_from_closing_is_proved_by_induction_and_says_so(condition):
    proof = own(with_invariant(condition))
    assert proof.status == "proved"
    assert "the run starts at closing, from the opening balances as written" in proof.assumptions


def test_induction_needs_the_first_date():
    # Once true this stays true, but it starts false.
    proof = own(with_invariant("reserve.balance >= $21"))
    assert (proof.status, proof.may_be_unreachable) == ("refuted", False)


def test_params_are_fixed_and_named_but_inputs_are_free():
    fixed = own(with_invariant("trustee.paid <= most", "param most = $8"))
    assert fixed.status == "proved"
    assert any("`most`" in line for line in fixed.assumptions)
    assert own(with_invariant("trustee.paid <= most", "input most: money = $8")).status == "refuted"


def test_a_date_that_a_scenario_gives_is_not_fixed_at_its_default():
    assert own(with_invariant("date < call", "input call: date = 2040-01-15")).status != "proved"


def test_each_condition_has_its_own_answer():
    deal = small_deal(f'{BODY}invariant "two":\n  cash.balance == $0\n  A.paid == $0\n')
    found = statuses(deal)
    assert (found["two: cash.balance == $0"], found["two: A.paid == $0"]) == ("proved", "refuted")


def leak_a_little(monkeypatch):
    credit = movements.Books.credit
    monkeypatch.setattr(movements.Books, "credit", lambda self, payee, x: credit(self, payee, x * 0.999999))


def share_too_little(monkeypatch):
    share_out = clauses.share_out

    def short(reader, amount, claims, sizes):
        first, *others = share_out(reader, amount, claims, sizes)
        return [reader.graph.minimum(first, 1e9) if others else first, *others]

    monkeypatch.setattr(clauses, "share_out", short)


def overdraw(monkeypatch):
    cash = clauses.Payer.cash.fget
    monkeypatch.setattr(clauses.Payer, "cash", property(lambda self: cash(self) + 0.01))


def overpay(monkeypatch):
    def generous(reader, payee, hurdle):
        owed = movements.claim(reader, payee, hurdle)
        return owed and owed * 1.000001

    monkeypatch.setattr(clauses, "claim", generous)


def pay_a_negative_cap(monkeypatch):
    # The mark alone is the bug: the simplifier then drops the floor under the cap.
    read = clauses.Payer.read
    monkeypatch.setattr(
        clauses.Payer, "read", lambda self, expr: self.reader.graph.unsigned(read(self, expr))
    )


def forget_to_reduce_principal(monkeypatch):
    take = movements.Books.take

    def forgetful(self, cell, amount, **options):
        if cell != ("b", "principal"):
            take(self, cell, amount, **options)

    monkeypatch.setattr(movements.Books, "take", forgetful)


@pytest.mark.parametrize(
    ("plant", "broken"),
    [
        (leak_a_little, "cash is conserved"),
        (share_too_little, "cash is conserved"),
        (overdraw, "no payment or balance is negative"),
        (overpay, "no claim is overpaid"),
        (pay_a_negative_cap, "no payment or balance is negative"),
        (forget_to_reduce_principal, "notes and fees roll forward"),
    ],
)
def test_a_bug_in_the_lowering_stops_the_proof(plant, broken, monkeypatch):
    plant(monkeypatch)
    proof = next(proof for proof in prove(small_deal(BODY), time_limit=20) if proof.name == broken)
    # The interpreter has no such bug, so it confirms no counterexample.
    assert proof.status == "unknown"
    assert not proof.detail.startswith("no answer within")


@pytest.mark.parametrize("limit", [0, 0.05])
def test_the_time_limit_holds_even_while_lowering(limit, monkeypatch):
    run = clauses.Payer.run
    monkeypatch.setattr(clauses.Payer, "run", lambda self, clause: time.sleep(0.2) or run(self, clause))
    proofs = prove(with_invariant("cash.balance == $0"), time_limit=limit)
    assert [proof.status for proof in proofs] == ["unknown"] * 5
    assert f"time limit of {limit} s" in proofs[0].detail


@pytest.mark.parametrize("limit", [-1, float("nan"), "20", None])
def test_a_bad_time_limit_is_refused(limit):
    with pytest.raises(InputError, match="`time_limit` must be a number of seconds"):
        prove(small_deal(BODY), time_limit=limit)


def test_collections_that_no_pool_could_pay_are_not_said_to_be_reachable():
    deal = small_deal("""
        note A: $800 at 5%
        account cash: collects principal
        waterfall w from cash:
          pay principal of A
        invariant "no more than was lent":
          pool.principal <= pool.original_par
    """)
    proof = prove(deal, time_limit=60)[-1]
    assert (proof.status, proof.may_be_unreachable) == ("refuted", True)
