"""A cure that is curved only through a defined term for `available` opens, but never in silence."""

import pytest
from support import small_deal

import indenture

DEAL = """
note A: $900 at 5%
note Sub: residual
fee servicing: $500 per payment
account cash: collects interest, principal
define half = available / 2
test oc: (pool.par - {owed}) / A.balance >= 115%
waterfall W from cash:
  (a) cure oc by pay principal of A
  (b) pay servicing up to {cap}
  (c) pay Sub
"""


def deal(cap, owed="unpaid under W (b)"):
    return small_deal(DEAL.format(cap=cap, owed=owed), collateral="par = $1000\ncoupon = 40%\nterm = 9 years")


def hints(deal):
    return [item.help for item in deal.warnings if item.code == "inexact-cure"]


def test_it_is_refused_when_written_out():
    with pytest.raises(indenture.InputError, match="cannot solve this cure"):
        deal("available / 2")


def test_it_is_warned_of_through_a_term_and_the_compiler_names_the_cause():
    hidden = deal("half")
    assert hints(hidden) == ["write `opening(unpaid under W (b))` to fix that term for the date"]
    with pytest.raises(indenture.InputError, match="`oc` is not linear in `pay principal of A`"):
        hidden.compile().source()


def test_the_help_mends_it():
    mended = deal("half", "opening(unpaid under W (b))")
    assert hints(mended) == []
    assert "def step" in mended.compile().source()
