"""What the pool holds of each loan, and the cells of a tape beside its loans."""

from decimal import Decimal

import pytest

import indenture
from indenture.api.internals import assume, collateral_of
from indenture.collateral.pools import pool_for

DEAL = """deal "Positions":
  closing = 2026-01-15
  first_payment = 2027-01-15
  maturity = 2031-01-15
  frequency = annual
  day_count = 30/360
collateral:
  tape = "tape.csv"
note R: residual
account cash: collects interest, principal, recoveries
waterfall w from cash:
  (a) pay R
scenario base:
  cdr = 10%
  recovery = 50%
  recovery_lag = 1 year
"""
TAPE = """obligor,par,coupon,maturity,defaulted,region
P,500,10%,2028-01-15,no,north
Repaid,0,,,no,east
Q,300,10%,2031-01-15,yes,south
Total,800,,,,
"""


@pytest.fixture
def deal(tmp_path):
    (tmp_path / "tape.csv").write_text(TAPE)
    (tmp_path / "a.deal").write_text(DEAL)
    return indenture.load(tmp_path / "a.deal")


def test_cells_are_in_step_with_loans(deal):
    [tape] = collateral_of(deal).tapes.values()
    region = tape.cells.columns[-1]
    assert tape.cells.cells(region) == ["north", "south"]
    assert tape.cells.span(1, region).line == 4


def test_positions_follow_defaults_until_their_recovery(deal):
    pool = pool_for(assume(deal, None), defaults_by_loan=True)

    def held():
        return [round(par, 6) for item in pool.positions() for par in (item.par, item.defaulted_par)]

    assert held() == [500, 0, 0, 300]
    pool.perform(0)
    assert held() == [450, 50, 0, 0]
    pool.perform(1)
    assert held() == [0, Decimal(45), 0, 0]
