"""Each invariant holds on a sound interpreter, and fails on one with a bug planted in it."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest
from support import collections, small_deal

from indenture.collateral.reference.pool import ModelledPool
from indenture.runtime.reference import clauses
from indenture.runtime.reference.clauses import Payer
from indenture.runtime.reference.interpreter import Interpreter
from indenture.verify import check_invariants
from indenture.verify.audit.invariants import BUILT_IN

BODY = """
note A-1: $500 at 4%
note A-2: $200 at 7%
note B: $150 at 10%, deferrable
note Equity: $150, residual
fee admin: $10 per payment
fee incentive: residual
account cash: collects interest, principal, recoveries
test oc: pool.par / [A-1, A-2].balance >= 135%
waterfall priority from cash:
  (a) pay admin up to $6
  (b) pay interest on A-1, A-2 pro rata
  (c) cure oc by pay principal of A-1, A-2 pro rata
  (d) pay interest on B
  (e) if period > 2: pay principal of A-1, A-2, B pro rata by size up to $100
  (f) split:
        20% to incentive
        80% to Equity
scenario base:
  cdr = [7%, 2%, 0%, 50%]
"""
POOL = "par = $1,000\ncoupon = 13%\nmaturity = 2035-01-15"


def broken(terms=""):
    return {item.invariant for item in check_invariants(small_deal(BODY, terms=terms, collateral=POOL))}


@pytest.mark.parametrize("terms", ["", "rounding = half_up", "rounding = down\nodd_cent = first"])
def test_a_sound_interpreter_breaks_nothing(terms):
    assert broken(terms) == set()


def leaks(real):
    def move(self, payee, amount):
        real(self, payee, amount)
        self.state.cells[self.account, "balance"] -= amount / 10**6

    return move


def forgets_principal(real):
    def move(self, payee, amount):
        real(self, payee, amount)
        if payee.debt == "principal":
            self.state.cells[payee.party.key, "principal"] += amount

    return move


def plus(extra):
    return lambda real: lambda *given: real(*given) + Decimal(extra)


def off_by(extra):
    def plant(real):
        def cure(self, payees, claims, most):
            return max(0, min(most, real(self, payees, claims, most) + Decimal(extra)))

        return cure

    return plant


def skips(label):
    return lambda real: lambda self, clause: None if clause.label == label else real(self, clause)


def loses_par(real):
    def perform(self, t):
        figures = real(self, t).copy()
        figures["par"] *= Decimal("0.999")
        return figures

    return perform


def compounds_twice(real):
    def defer(self, state):
        real(self, state)
        state.cells["b", "deferred_interest"] *= 2

    return defer


BUGS = {
    "cash leaks": ("conservation", Payer, "move", leaks),
    "an account is overdrawn": (
        "non-negativity", Payer, "cash", lambda real: property(lambda self: real.fget(self) + 1)
    ),
    "claims are too large": ("overpayment", Payer, "claim", plus("0.02")),
    "caps are ignored": ("overpayment", Payer, "capped", lambda _: lambda self, *_: self),
    "principal is not reduced": ("roll-forward", Payer, "move", forgets_principal),
    "deferred interest doubles": ("roll-forward", Interpreter, "_defer", compounds_twice),
    "par vanishes": ("roll-forward", ModelledPool, "perform", loses_par),
    "a senior clause is skipped": ("priority", Payer, "run", skips("(b)")),
    "a senior claim is short": ("priority", Payer, "claim", plus("-0.02")),
    "conditions are ignored": ("priority", Payer, "holds", lambda _: lambda *_: True),
    "shares are equal": (
        "pro-rata", clauses, "share_out",
        lambda real: lambda amount, claims, _, terms: real(amount, claims, [1] * len(claims), terms),
    ),
    "size is ignored": ("pro-rata", Payer, "weights", lambda _: lambda self, payees, claims, _: claims),
    "a cure pays too much": ("cure", Payer, "cure", off_by("0.03")),
    "a cure pays too little": ("cure", Payer, "cure", off_by("-0.03")),
    "a cure is skipped": ("cure", Payer, "run", skips("(c)")),
}  # fmt: skip


@pytest.mark.parametrize("terms", ["", "rounding = half_up"])
@pytest.mark.parametrize("bug", BUGS)
def test_a_planted_bug_is_caught(monkeypatch, bug, terms):
    invariant, owner, name, plant = BUGS[bug]
    monkeypatch.setattr(owner, name, plant(getattr(owner, name)))
    assert invariant in broken(terms)


def test_every_invariant_has_a_planted_bug():
    assert {bug[0] for bug in BUGS.values()} == set(BUILT_IN)


def test_a_doctored_trace_is_caught(monkeypatch):
    real = Payer.record

    def record(self, kind, *details):
        real(self, kind, *details)
        if getattr(self.events[-1], "payee", "") == "admin":
            self.events[-1] = replace(self.events[-1], paid=Decimal(-1))

    monkeypatch.setattr(Payer, "record", record)
    assert broken() >= {"non-negativity", "conservation", "roll-forward"}


def test_the_deals_own_invariant_names_its_date_and_figures():
    deal = small_deal("""
        note A: $800 at 5%
        note Equity: residual
        account cash: collects interest, principal, recoveries
        waterfall priority from cash:
          pay Equity up to $10
          pay interest on A
        invariant "equity waits":
          cumulative(Equity.paid) > $10 implies A.interest_unpaid == $0
    """)
    assert check_invariants(deal, collections=collections(interest=[50, 50])) == []
    (found,) = check_invariants(deal, collections=collections(interest=[50, 45, 0]))
    assert (found.invariant, found.date, found.built_in) == ("equity waits", date(2028, 1, 15), False)
    assert found.message == "`cumulative(Equity.paid)` is 20.00, `A.interest_unpaid` is 5.00"
